"""Compiled tests of straight segments against a grid. Points are (column, row), in cells."""

import math

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.compiled import kernel, subroutine

# In cells. Converting between world and grid must not decide whether a segment touches a cell.
TOLERANCE = 1e-6


@subroutine
def _in_sight(room: NDArray[np.uint8], x0: float, y0: float, x1: float, y1: float) -> bool:
    """Whether a segment stays on cells that have room. It may run along their edges.

    `room` counts king's moves to the nearest cell without room, so open floor is crossed in leaps.
    """
    steep = abs(y1 - y0) > abs(x1 - x0)
    if steep:
        x0, y0, x1, y1 = y0, x0, y1, x1
    if abs(x1 - x0) < 2 * TOLERANCE:
        return True
    slope = (y1 - y0) / (x1 - x0)
    left, right = min(x0, x1), max(x0, x1)
    first, last = int(left + TOLERANCE), int(right - TOLERANCE)
    column, direction = (first, 1) if x0 < x1 else (last, -1)
    while first <= column <= last:
        entry = y0 + slope * (max(column, left) - x0)
        leave = y0 + slope * (min(column + 1, right) - x0)
        low, high = int(min(entry, leave) + TOLERANCE), int(max(entry, leave) - TOLERANCE)
        one = int(room[column, low] if steep else room[low, column])
        other = int(room[column, high] if steep else room[high, column])
        # The rows cross over where the segment runs along an edge; then either side will do.
        if (max(one, other) if low > high else min(one, other)) == 0:
            return False
        column += direction * max(min(one, other) - 1, 1)
    return True


@kernel
def mark_in_sight(
    room: NDArray[np.uint8], x: float, y: float, targets: Floats, seen: Bools
) -> None:
    """Set `seen` to whether each of `targets` can be reached straight from (x, y)."""
    for index in range(len(targets)):
        seen[index] = _in_sight(room, x, y, targets[index, 0], targets[index, 1])


@subroutine
def _gap_to_cell(x: float, y: float, across: float, up: float) -> float:
    """How near the segment from (x, y) by (across, up) comes to the unit cell at the origin."""
    nearest = math.inf
    for end in range(2):
        outside_x = max(abs(x + end * across - 0.5) - 0.5, 0.0)
        outside_y = max(abs(y + end * up - 0.5) - 0.5, 0.0)
        nearest = min(nearest, outside_x**2 + outside_y**2)
    squared_length = across**2 + up**2
    if squared_length == 0:
        return math.sqrt(nearest)
    if (
        abs(x + across / 2 - 0.5) <= abs(across) / 2 + 0.5
        and abs(y + up / 2 - 0.5) <= abs(up) / 2 + 0.5
        and abs((0.5 - x) * up - (0.5 - y) * across) <= (abs(across) + abs(up)) / 2
    ):
        return 0.0
    for corner in range(4):
        to_x, to_y = corner % 2 - x, corner // 2 - y
        share = min(max((to_x * across + to_y * up) / squared_length, 0.0), 1.0)
        nearest = min(nearest, (to_x - share * across) ** 2 + (to_y - share * up) ** 2)
    return math.sqrt(nearest)


@kernel
def clearance(blocked: Bools, x0: float, y0: float, x1: float, y1: float, enough: float) -> float:
    """The exact distance from a segment to any blocked cell or the grid's edge, up to `enough`."""
    rows, columns = blocked.shape
    left, right, bottom, top = min(x0, x1), max(x0, x1), min(y0, y1), max(y0, y1)
    nearest = min(enough, left, bottom, columns - right, rows - top)
    if nearest <= 0 or math.isnan(x0 + y0 + x1 + y1):
        return 0.0
    for column in range(int(left - nearest), min(int(right + nearest) + 1, columns)):
        low, high = bottom, top
        if right - left > TOLERANCE:
            slope = (y1 - y0) / (x1 - x0)
            entry = y0 + slope * (max(column - nearest, left) - x0)
            leave = y0 + slope * (min(column + 1 + nearest, right) - x0)
            low, high = max(min(entry, leave), bottom), min(max(entry, leave), top)
        for row in range(int(low - nearest), min(int(high + nearest) + 1, rows)):
            if blocked[row, column]:
                nearest = min(nearest, _gap_to_cell(x0 - column, y0 - row, x1 - x0, y1 - y0))
                if nearest == 0:
                    return 0.0
    return nearest
