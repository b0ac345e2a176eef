"""What can be reached in a straight line over drivable cells. Points are (column, row)."""

import math

import numpy as np
from scipy import ndimage

from dyncov_ros.arrays import Bools, Floats, Ints
from dyncov_ros.site.segments import TOLERANCE, mark_in_sight
from dyncov_ros.site.sweep import LEVEL, sweep


class Sight:
    """Lines of sight, and the `corners` that jut into the area, sorted by row and column.

    A shortest path only grazes a corner, so lines that would run into its obstacle are left out.
    """

    def __init__(self, drivable: Bools) -> None:
        room = ndimage.distance_transform_cdt(drivable, metric="chessboard")
        self._room = np.minimum(room, 255).astype(np.uint8)
        all_rows = np.arange(len(drivable) + 2)

        rising = drivable[:-1, :-1] & drivable[1:, 1:]
        falling = drivable[1:, :-1] & drivable[:-1, 1:]
        rows, columns = np.nonzero(rising != falling)
        self.corners = np.column_stack([columns + 1.0, rows + 1.0])
        # The sign of the slope of the lines that graze each corner.
        self._slants = np.where(rising[rows, columns], 1, -1)
        self._corner_rows = np.searchsorted(rows + 1, all_rows)
        self._corner_columns = self.corners[:, 0].copy()

        rows, ends = np.nonzero(np.diff(drivable, prepend=True, append=True))
        self._runs: tuple[Ints, Floats, Floats] = (
            np.searchsorted(rows[::2], all_rows),
            ends[::2].astype(float),
            ends[1::2].astype(float),
        )

    def sees(self, point: Floats, targets: Floats) -> Bools:
        """Which of `targets` are in sight of `point`."""
        seen = np.empty(len(targets), dtype=bool)
        mark_in_sight(self._room, point[0], point[1], targets, seen)
        return seen

    def corners_from(self, point: Floats) -> Ints:
        """The corners that a line from `point` can graze."""
        point = np.where(abs(point - point.round()) < TOLERANCE, point.round(), point)
        row = int(point[1])
        level = self._level(point, self._corner_rows[row]) if point[1] == row else np.empty(0, int)
        above, below = (self._lit(point, direction, -LEVEL, LEVEL) for direction in (1, -1))
        return np.concatenate([below, level, above])

    def later_corners(self, corner: int) -> Ints:
        """The corners after `corner` such that one line grazes both."""
        point = self.corners[corner]
        leans = (0.0, LEVEL) if self._slants[corner] > 0 else (-LEVEL, 0.0)
        return np.concatenate([self._level(point, corner + 1), self._lit(point, 1, *leans)])

    def _level(self, point: Floats, first: int) -> Ints:
        """The corners in sight along the grid line under `point`, from the `first` on."""
        in_row = self.corners[first : self._corner_rows[int(point[1]) + 1]]
        return first + np.flatnonzero(self.sees(point, in_row))

    def _lit(self, point: Floats, direction: int, least_lean: float, most_lean: float) -> Ints:
        x, y = float(point[0]), float(point[1])
        first_row = math.floor(y) if direction > 0 else math.ceil(y) - 1
        beams = np.empty((len(self._runs[1]) + 1, 3))
        seen = np.empty(len(self.corners), dtype=np.int64)
        tables = (*self._runs, self._corner_rows, self._corner_columns)
        count = sweep(*tables, x, y, first_row, direction, least_lean, most_lean, beams, seen)
        seen = seen[:count]
        return seen[(self._corner_columns[seen] - x) * direction * self._slants[seen] >= 0]
