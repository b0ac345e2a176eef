"""A site that walls or closures cut into parts, and which part each robot works in."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints, Point
from dyncov_ros.errors import InputError
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.travel import Travel

NO_PART = -1


def ways_between(travel: Travel, places: Sequence[Place]) -> tuple[Floats, Ints]:
    """Finite distances, and each place's part. One that is shut in has a number below NO_PART.

    No robot may drive from one part to another, so any length will do that undercuts no way.
    """
    points = [place.position for place in places]
    lengths = np.array(travel.lengths(points), dtype=float)
    np.fill_diagonal(lengths, 0.0)
    has_way = np.isfinite(lengths)
    lengths[~has_way] = 2 * lengths[has_way].max() + 1
    is_shut_in = travel.parts(np.array(points)) == 0
    return lengths, np.where(is_shut_in, NO_PART - 1 - np.arange(len(points)), has_way.argmax(1))


def parts_of_robots(
    travel: Travel, places: Sequence[Place], parts: Ints, poi_count: int, robots: Sequence[Robot]
) -> Ints:
    """The part of each robot's start. Those without one go where a robot has the most POIs."""
    usable = [part for part in parts.tolist() if part > NO_PART]
    if travel.is_straight or not usable:
        return np.zeros(len(robots), dtype=np.int64)
    own = [
        _part_at(travel, places, parts, (robot.start[0], robot.start[1])) if robot.start else None
        for robot in robots
    ]
    pois, staff = Counter(usable[: (parts[:poi_count] > NO_PART).sum() or 1]), Counter(own)
    for index in (index for index, part in enumerate(own) if part is None):
        own[index] = max(pois, key=lambda part: (not staff[part], pois[part] / (staff[part] + 1)))
        staff[own[index]] += 1
    return np.array(own, dtype=np.int64)


def within_reach(travel: Travel, pois: Sequence[Place], points: Floats) -> Bools:
    """Which of `points` have a way to some POI."""
    left, reached = np.array([poi.position for poi in pois]), np.zeros(len(points), dtype=bool)
    while len(left):
        start, others = (float(left[0, 0]), float(left[0, 1])), left[1:]
        reached |= travel.reachable(start, points)
        left = others[~travel.reachable(start, others)] if len(others) else others
    return reached


def _part_at(travel: Travel, places: Sequence[Place], parts: Ints, start: Point) -> int:
    for part in np.unique(parts[parts > NO_PART]).tolist():
        try:
            travel.path(start, places[int((parts == part).argmax())].position)
        except InputError:
            continue
        return int(part)
    if travel.drivable(np.array([start]))[0]:
        return NO_PART
    # A robot may have been heard from a place that the map calls blocked.
    away_m = [math.dist(start, place.position) for place in places]
    return int(parts[np.where(parts > NO_PART, away_m, math.inf).argmin()])
