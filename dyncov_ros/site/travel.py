"""How far it is between places, and which way to go."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from dyncov_ros.arrays import Bools, Floats, Point
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.scenario import Site


class Travel:
    """Travel in the open, along straight lines."""

    def distances(self, places: Sequence[Place]) -> Floats:
        """The symmetric matrix of path lengths. An unreachable place is an InputError."""
        points = np.array([place.position for place in places]).reshape(-1, 2)
        return np.asarray(cdist(points, points))

    def path(self, start: Point, goal: Point) -> tuple[Point, ...]:
        """The corners of the way from `start` to `goal`, both included."""
        return (start, goal)

    def reachable(self, start: Point, points: Floats) -> Bools:
        """Which of `points` a robot at `start` can drive to and stand at."""
        return np.ones(len(points), dtype=bool)

    def is_clear(self, start: Point, goal: Point) -> bool:
        """Whether a robot can drive straight from `start` to `goal`."""
        return True


def travel_on(site: Site) -> Travel:
    """The travel that `site` allows."""
    return Travel()
