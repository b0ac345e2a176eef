"""Which closures are in force when. Station and robots work that out alike, each by itself."""

import math
import zlib
from collections.abc import Sequence
from itertools import combinations

from dyncov_ros.scenario.calendar import Calendar
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.robot import Robot

# The way out of a closure may be this much longer than the closure is wide.
_DETOURS = 1.5
# To stop, find the way and turn.
_REACTION_S = 15.0


def closures_id(closures: Sequence[Closure], time_zone: str, whole: bool) -> int:
    """Names all of the station's closures, or the first few. It is never 0.

    They reach a robot one in each answer, with the id of the list so far. From that the robot can
    tell which list the new one extends, and whether more follow.
    """
    return zlib.crc32(repr((tuple(closures), time_zone, whole)).encode()) or 1


class ClosingTimes:
    """A closure comes into force early enough for the slowest robot to be out by its start.

    Times are those of the site's wall clock.
    """

    def __init__(
        self, closures: Sequence[Closure], calendar: Calendar, robots: Sequence[Robot]
    ) -> None:
        slowest_mps = min(robot.max_speed_mps for robot in robots)
        self._times = [
            (closure, calendar.timetable(closure.during), _lead_s(closure, slowest_mps))
            for closure in closures
        ]

    def in_force(self, time_s: float) -> tuple[Closure, ...]:
        return tuple(
            closure
            for closure, timetable, lead_s in self._times
            if timetable.interval_from(time_s)[0] - lead_s <= time_s
        )

    def next_change_s(self, time_s: float) -> float:
        changes_s = [math.inf]
        for _, timetable, lead_s in self._times:
            start_s, end_s = timetable.interval_from(time_s)
            changes_s.append(start_s - lead_s if start_s - lead_s > time_s else end_s)
        return min(changes_s)


def _lead_s(closure: Closure, speed_mps: float) -> float:
    width_m = max(math.dist(*pair) for pair in combinations(closure.polygon, 2))
    return _REACTION_S + _DETOURS * width_m / speed_mps
