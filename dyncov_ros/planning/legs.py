"""What turning, speeding up and braking add to a cycle, in a form that kernels can use.

In the open, everything follows from the positions. On a map each leg's way must be found, at about
a millisecond apiece, so only legs between near places and those asked for are measured.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints, Point
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning import motion
from dyncov_ros.scenario.poi import Dock, Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.travel import Travel

_X, _Y, YAW = range(3)
_NEAR_LEGS_IN_ALL = 2000
_FEWEST_NEAR_LEGS = 5

angle_between = inlined(motion.angle_between)
ramps_s = inlined(motion.ramps_s)


@bundle
class Legs(NamedTuple):
    """`poses` has each place's x, y and yaw, which is NaN where any will do.

    On a map, `headings[a, b]` is the one in which the way from a to b begins, and `corners_s` has
    `motion.corners_s` by way of moving and leg, or 0 until measured. In the open both are empty.
    A leg that is not measured takes no turn, but `unmeasured_share` of its time on top: with none,
    no cycle can be quicker than it seems.
    """

    distances: Floats
    poses: Floats
    headings: Floats
    corners_s: Floats
    unmeasured_share: float = 0.0


def motion_key(robot: Robot) -> tuple[float, ...]:
    """Equal for robots that take equally long over any way."""
    return (robot.max_speed_mps, robot.max_acceleration_mps2, robot.max_turn_rate_radps)


def yaw_of(place: Place) -> float | None:
    return place.yaw_rad if isinstance(place, Poi | Dock) else None


def way_between(travel: Travel, start: Point, goal: Point) -> tuple[Point, ...]:
    """`travel.path`, but the same both ways where two paths are equally short."""
    if travel.is_straight:
        return (start, goal)
    return _path(travel, start, goal) if start <= goal else _path(travel, goal, start)[::-1]


@lru_cache(maxsize=20_000)
def _path(travel: Travel, start: Point, goal: Point) -> tuple[Point, ...]:
    return travel.path(start, goal)


class LegTable:
    """The `legs` between some places for some robots, which fill up as they are measured."""

    def __init__(
        self,
        travel: Travel,
        places: Sequence[Place],
        distances: Floats,
        parts: Ints,
        robots: Sequence[Robot],
    ) -> None:
        self._travel, self._places, self._parts = travel, places, parts
        self._robots = list({motion_key(robot): robot for robot in robots}.values())
        size = 0 if travel.is_straight else len(places)
        poses = np.array([(*place.position, yaw_of(place)) for place in places], dtype=float)
        tables = np.zeros((size, size)), np.zeros((len(self._robots), size, size))
        self.legs = Legs(distances, poses, *tables)
        self._has_near_legs = not size

    def measure(self, tour: Sequence[int]) -> bool:
        """Measure the legs of a cycle. Returns whether any was new."""
        return self._measure(zip(tour, (*tour[1:], *tour[:1]), strict=True))

    def measure_near(self) -> None:
        """Measure all legs among few places, and among many those to each one's nearest."""
        if not self._has_near_legs:
            count = 1 + max(_NEAR_LEGS_IN_ALL // len(self._places), _FEWEST_NEAR_LEGS)
            for place, row in enumerate(self.legs.distances):
                self._measure((place, near) for near in row.argsort(kind="stable")[:count])
            self._has_near_legs = True

    def _measure(self, pairs: Iterable[tuple[int, int]]) -> bool:
        distances, _, headings, corners_s, _ = self.legs
        any_new = False
        for one, other in pairs if headings.size else ():
            is_way = distances[one, other] > 0 and self._parts[one] == self._parts[other]
            if is_way and corners_s[0, one, other] == 0:
                ends = self._places[one].position, self._places[other].position
                way = way_between(self._travel, *ends)
                along = motion.headings(way)
                headings[one, other], headings[other, one] = along[0], along[-1] + math.pi
                seconds = [motion.corners_s(robot, way) for robot in self._robots]
                corners_s[:, one, other] = corners_s[:, other, one] = seconds
                any_new = True
        return any_new


@inlined
def heading(legs: Legs, start: int, goal: int) -> float:
    """The heading in which a leg begins: NaN if it has no length, or is not measured."""
    if len(legs.headings):
        return legs.headings[start, goal] if legs.corners_s[0, start, goal] > 0 else math.nan
    east_m = legs.poses[goal, _X] - legs.poses[start, _X]
    north_m = legs.poses[goal, _Y] - legs.poses[start, _Y]
    return math.atan2(north_m, east_m) if east_m != 0 or north_m != 0 else math.nan


@inlined
def leg_loss_s(legs: Legs, robot: Any, start: int, goal: int) -> float:
    """What a leg takes beyond its time at top speed, but for the turns at its ends."""
    seconds = legs.corners_s[robot["motion"], start, goal] if len(legs.headings) else 0.0
    if seconds == 0:
        cruise_s = legs.distances[start, goal] * robot["seconds_per_metre"]
        seconds = ramps_s(cruise_s, robot["full_ramps_s"])
        seconds += cruise_s * legs.unmeasured_share if len(legs.headings) else 0.0
    return seconds + robot["stop_overhead_s"]


@inlined
def last_facing(legs: Legs, tour: Any) -> float:
    """The heading at the last stop of `tour`, in which a lap begins."""
    for order in range(len(tour) - 1, -1, -1):
        if not math.isnan(legs.poses[tour[order], YAW]):
            return legs.poses[tour[order], YAW]
        if legs.distances[tour[order - 1], tour[order]] > 0:
            return heading(legs, tour[order], tour[order - 1]) + math.pi
    return math.nan


@inlined
def leg_manoeuvre(
    legs: Legs, robot: Any, start: int, goal: int, facing: float
) -> tuple[float, float]:
    """`leg_loss_s` with the turns, for a robot that sets off `facing` so; and its heading after."""
    turned_rad = 0.0
    if legs.distances[start, goal] > 0:
        outward = heading(legs, start, goal)
        turned_rad += angle_between(facing, outward)
        facing = heading(legs, goal, start) + math.pi if len(legs.headings) else outward
    if not math.isnan(legs.poses[goal, YAW]):
        turned_rad += angle_between(facing, legs.poses[goal, YAW])
        facing = legs.poses[goal, YAW]
    return leg_loss_s(legs, robot, start, goal) + turned_rad * robot["seconds_per_rad"], facing


@subroutine
def manoeuvring_s(legs: Legs, robot: Any, tour: Any) -> float:
    """What driving round `tour` takes beyond its time at top speed. Places may repeat."""
    total_s, facing = 0.0, last_facing(legs, tour)
    for order in range(len(tour)):
        seconds, facing = leg_manoeuvre(legs, robot, tour[order - 1], tour[order], facing)
        total_s += seconds
    return total_s
