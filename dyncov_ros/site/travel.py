"""How far it is between places, and which way to go."""

import math
from collections.abc import Sequence

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints, Point
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.occupancy import OccupancyMap


class Travel:
    """Travel in the open, along straight lines."""

    occupancy: OccupancyMap | None = None
    is_straight = True
    # The polygons that are closed.
    closed: tuple[Polygon, ...] = ()
    # The side of the cells that `drivable` tells apart.
    cell_m = math.inf

    def __init__(self, radius_m: float = 0.3) -> None:
        self.radius_m = radius_m

    def lengths(self, points: Sequence[Point]) -> Floats:
        """The symmetric matrix of path lengths, infinite where there is no way."""
        x, y = np.array(points, dtype=float).reshape(-1, 2).T
        # Not SciPy's cdist, whose import would take a tenth of a short `dyncov plan`.
        lengths = np.empty((len(x), len(x)))
        for index, row in enumerate(lengths):
            np.hypot(x - x[index], y - y[index], out=row)
        return lengths

    def distances(self, places: Sequence[Place]) -> Floats:
        """The `lengths` between places. One that cannot be reached is an InputError."""
        return self.lengths([place.position for place in places])

    def path(self, start: Point, goal: Point) -> tuple[Point, ...]:
        """The corners of the way from `start` to `goal`, both included. No way is an InputError.

        From inside a closure, it begins with the way out.
        """
        return (start, goal)

    def way_out(self, start: Point, towards: Point | None = None) -> tuple[Point, ...]:
        """The shortest way out of the closures, on the side of `towards` if there is such a way.

        It is only `(start,)` for a robot that is outside them, or has nowhere to go.
        """
        return (start,)

    def reachable(self, start: Point, points: Floats) -> Bools:
        """Which of `points` a robot at `start` can drive to and stand at.

        One that is inside a closure leaves by the shortest way first.
        """
        return np.ones(len(points), dtype=bool)

    def parts(self, points: Floats) -> Ints:
        """A number for each point, equal where a way joins them, and 0 where no robot can stand."""
        return np.ones(len(points), dtype=np.int64)

    def drivable(self, points: Floats) -> Bools:
        """Which of `points` lie in cells that are clear throughout. Quick, for very many points."""
        return np.ones(len(points), dtype=bool)

    def check_reach(self, places: Sequence[Place], robots: Sequence[Robot]) -> None:
        """Raise InputError unless a robot can get to each place, and each robot to some place."""

    def is_clear(self, start: Point, goal: Point) -> bool:
        """Whether a robot can drive straight from `start` to `goal`."""
        return True
