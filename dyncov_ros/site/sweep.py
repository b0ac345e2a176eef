"""Finding the corners in sight of a point by sweeping light over a grid, row by row.

The work grows with what can be seen, and not with the size of the map. A beam is a range of leans,
a lean being the columns crossed per row. Points are (column, row), in cells.
"""

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import kernel, subroutine
from dyncov_ros.site.segments import TOLERANCE

# A lean that stands for the horizontal.
LEVEL = 1e18


@subroutine
def _first_from(values: Floats, start: int, stop: int, least: float) -> int:
    """The index of the first of the sorted `values[start:stop]` that is not below `least`."""
    while start < stop:
        middle = (start + stop) // 2
        if values[middle] < least:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def sweep(
    run_rows: Ints,
    run_lefts: Floats,
    run_rights: Floats,
    corner_rows: Ints,
    corner_columns: Floats,
    x: float,
    y: float,
    first_row: int,
    direction: int,
    least_lean: float,
    most_lean: float,
    beams: Floats,
    seen: Ints,
) -> int:
    """Put in `seen` the corners that a beam from (x, y) lights, and return their number.

    The beam starts in `first_row` and goes up, or down if `direction` is -1. Runs of obstacle cells
    and corners are sorted by row and column; `*_rows` give where each row's begin. `beams` is
    working space, with three values for each run.
    """
    beams[0, 0], beams[0, 1], beams[0, 2] = first_row, least_lean, most_lean
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        row, low, last = int(beams[waiting, 0]), beams[waiting, 1], beams[waiting, 2]
        if not 0 <= row < len(run_rows) - 2:
            continue
        far_edge = row + (direction + 1) // 2
        far = (far_edge - y) * direction
        # In its first row, a run's shadow must reach past the horizontal.
        near = max(far - 1, 1 / LEVEL**2)
        leftmost = x + low * (far if low < 0 else near)
        run = _first_from(run_rights, run_rows[row], run_rows[row + 1], leftmost)
        while low <= last:
            # The light goes on from `low` as far as the next run's shadow.
            high, beyond = last, 2 * LEVEL
            if run < run_rows[row + 1]:
                left, right = run_lefts[run] + TOLERANCE - x, run_rights[run] - TOLERANCE - x
                high = min(last, left / (near if left < 0 else far))
                beyond = right / (far if right < 0 else near)
            if low <= high:
                stop = corner_rows[far_edge + 1]
                corner = _first_from(corner_columns, corner_rows[far_edge], stop, x + low * far)
                while corner < stop and corner_columns[corner] <= x + high * far:
                    seen[count] = corner
                    corner, count = corner + 1, count + 1
                beams[waiting, 0], beams[waiting, 1], beams[waiting, 2] = row + direction, low, high
                waiting += 1
            low, run = max(low, beyond), run + 1
    return count
