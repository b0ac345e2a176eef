"""When a robot will be where, and with how much charge. Every such estimate comes from here."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeVar

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.planning.motion import path_s, spent_j
from dyncov_ros.planning.plan import Stop
from dyncov_ros.protocol.messages import Task
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.travel import Travel

_LEGS_KEPT = 20_000
_Place = TypeVar("_Place", Dock, Stop)


class Leg(NamedTuple):
    """A drive. Where the map has none, it is not `possible`, and its way is the straight line."""

    way: tuple[Point, ...]
    seconds: float
    joules: float
    possible: bool = True


class Call(NamedTuple):
    """A task on a timeline. `used_j` is all that the model says is spent by the time of leaving."""

    task: Task
    arrive_s: float
    leave_s: float
    used_j: float


class Timeline:
    """For one robot, on the paths that it would really drive."""

    def __init__(self, robot: Robot, travel: Travel) -> None:
        self.robot, self.travel = robot, travel
        self._legs: dict[tuple[float, ...], Leg] = {}

    def use(self, travel: Travel) -> None:
        """Find all ways anew, as when an area is closed."""
        self.travel, self._legs = travel, {}

    def set_pace(self, speed_mps: float, stop_overhead_s: float) -> None:
        """Go by what the robot has measured of its driving."""
        if (speed_mps, stop_overhead_s) != (self.robot.max_speed_mps, self.robot.stop_overhead_s):
            self.robot = replace(
                self.robot, max_speed_mps=speed_mps, stop_overhead_s=stop_overhead_s
            )
            self._legs = {}

    def follow(
        self, start: Point, time_s: float, tasks: Iterable[Task], on_route: bool = False
    ) -> Iterator[Call]:
        """The calls of a robot that sets off from `start` at `time_s`.

        It reaches each task after the first by its planned leg, and the first too if `on_route`.
        """
        robot, used_j = self.robot, 0.0
        for task in tasks:
            stop, goal = task.stop, task.stop.position
            if on_route:
                seconds = task.leg_s
                joules = spent_j(robot, seconds, length_m((start, *stop.via, goal)), 0.0)
            else:
                _, seconds, joules, _ = self.leg(start, goal)
            used_j += joules + (0.0 if stop.dock else robot.stopped_power_w * stop.dwell_s)
            arrive_s = time_s + seconds
            start, time_s, on_route = goal, arrive_s + stop.dwell_s, True
            yield Call(task, arrive_s, time_s, used_j)

    def leg(self, start: Point, goal: Point) -> Leg:
        """The drive between two places, with a quarter turn for setting off."""
        # A real pose trembles, and a path on a map is too dear to find at every step.
        key = (round(start[0], 1), round(start[1], 1), *goal)
        if key not in self._legs:
            if len(self._legs) >= _LEGS_KEPT:
                self._legs.clear()
            self._legs[key] = self._measure(start, goal)
        return self._legs[key]

    def nearest(self, start: Point, places: Iterable[_Place]) -> _Place | None:
        """The one with the shortest drive from `start`, if any can be reached."""
        best, best_s = None, math.inf
        for place in sorted(places, key=lambda place: math.dist(start, place.position)):
            if self.least_s(start, place.position) >= best_s:
                break
            leg = self.leg(start, place.position)
            if leg.possible and leg.seconds < best_s:
                best, best_s = place, leg.seconds
        return best

    def least_s(self, start: Point, goal: Point) -> float:
        """A bound below the leg's time, by which a search can pass over most paths."""
        return math.dist(start, goal) / self.robot.max_speed_mps

    def _measure(self, start: Point, goal: Point) -> Leg:
        robot, possible = self.robot, True
        try:
            way = self.travel.path(start, goal)
        except InputError:
            way, possible = (start, goal), False
        metres = length_m(way)
        if metres < 0.1:
            return Leg(way, 0.0, 0.0, possible)
        seconds = path_s(robot, way) + math.pi / 2 / robot.max_turn_rate_radps
        return Leg(way, seconds, spent_j(robot, seconds, metres, 0.0), possible)


def length_m(way: Sequence[Point]) -> float:
    return math.dist(*way) if len(way) == 2 else sum(math.dist(*part) for part in pairwise(way))
