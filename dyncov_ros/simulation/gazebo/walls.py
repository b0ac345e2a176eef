"""Covering a map's walls with few boxes, since each one slows every physics step."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dyncov_ros.arrays import Bools
from dyncov_ros.site.occupancy import OCCUPIED, UNKNOWN, OccupancyMap

# A ragged wall takes far fewer boxes if they may reach into the unknown space behind it.
_BACKING_M = 0.5


class Box(NamedTuple):
    """The cells `[bottom:top, left:right]`."""

    left: int
    bottom: int
    right: int
    top: int


def wall_boxes(occupancy: OccupancyMap) -> list[Box]:
    """Boxes that cover every occupied cell and no free one. They may overlap."""
    bare = occupancy.cells == OCCUPIED
    backing = min(int(_BACKING_M / occupancy.resolution_m), max(bare.shape))
    near_wall = ndimage.maximum_filter(bare, size=2 * backing + 1)
    allowed = bare | (near_wall & (occupancy.cells == UNKNOWN))
    boxes = []
    for row, column in np.argwhere(bare).tolist():
        if bare[row, column]:
            box = _best_box(allowed, bare, row, column)
            bare[box.bottom : box.top, box.left : box.right] = False
            boxes.append(box)
    return boxes


def _best_box(allowed: Bools, bare: Bools, row: int, column: int) -> Box:
    """Of the allowed boxes that rise from this cell's row, the one that covers most bare cells."""
    left, right = 0, allowed.shape[1]
    candidates: list[Box] = []
    for top in range(row, row + _run(allowed[row:, column])):
        reach_left = column + 1 - _run(allowed[top, left : column + 1][::-1])
        reach_right = column + _run(allowed[top, column:right])
        if candidates and (reach_left, reach_right) == (left, right):
            candidates.pop()
        left, right = reach_left, reach_right
        candidates.append(Box(left, row, right, top + 1))
    best = max(candidates, key=lambda box: bare[row : box.top, box.left : box.right].sum())
    rows, columns = np.nonzero(bare[row : best.top, best.left : best.right])
    return Box(
        best.left + int(columns.min()),
        row,
        best.left + int(columns.max()) + 1,
        row + int(rows.max()) + 1,
    )


def _run(cells: Bools) -> int:
    """How many cells are true before the first false one."""
    first = int(cells.argmin())
    return len(cells) if cells[first] else first
