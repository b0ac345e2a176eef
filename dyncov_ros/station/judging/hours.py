"""The working hours, which are the only ones that are judged."""

import math
from collections.abc import Sequence
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Plan
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.calendar import Interval
from dyncov_ros.scenario.scenario import Scenario, Site
from dyncov_ros.wording import Clock

# On the way home a robot also turns, gives way and queues, which may double the time.
_HOMING_FACTOR = 2
# For docking or parking, and the margin that a robot keeps.
_DOCKING_S = 120.0


def clock_of(scenario: Scenario, began_s: float = 0.0) -> Clock:
    """For times that count from `began_s` on the station's clock.

    A simulation has clock times only if its scenario speaks of any.
    """
    calendar = scenario.calendar
    epoch_s = calendar.epoch_s(began_s)
    timed = scenario.working_hours or any(closure.during for closure in scenario.site.closures)
    if epoch_s and not (timed or scenario.simulation.start):
        return Clock()
    return Clock(epoch_s + began_s, ZoneInfo(calendar.zone_name) if calendar.zone_name else None)


class Hours:
    """The scenario's working hours, in times that count from `began_s` on the wall clock."""

    def __init__(self, scenario: Scenario, began_s: float = 0.0) -> None:
        self._scenario, self._always = scenario, scenario.hours.always
        # From when each timetable holds, and the time on its clock at time 0.
        self._timetables = [(-math.inf, scenario.hours, began_s)]
        self._longest_stop_s = 0.0

    def note_scenario(self, now: float, scenario: Scenario, began_s: float) -> None:
        if (scenario.hours, began_s) != self._timetables[-1][1:]:
            self._timetables.append((now, scenario.hours, began_s))
        self._scenario = scenario
        self._always &= scenario.hours.always

    def note_plan(self, plan: Plan) -> None:
        stops = (stop for cycle in plan.robots for stop in cycle.stops if not stop.dock)
        stops_s = (stop.dwell_s + stop.upload_s for stop in stops)
        self._longest_stop_s = max([self._longest_stop_s, *stops_s])

    def parts(
        self, from_s: float, until_s: float, closed: Sequence[Interval] = ()
    ) -> list[Interval]:
        """What is left of a span without the time off and the `closed` intervals."""
        if until_s <= from_s:
            return []
        parts = [(from_s, until_s)] if self._always else self._working(from_s, until_s)
        for closed_s, opened_s in closed:
            sides = (((a, min(b, closed_s)), (max(a, opened_s), b)) for a, b in parts)
            parts = [(a, b) for pair in sides for a, b in pair if a < b]
        return parts

    def seconds(self, from_s: float, until_s: float) -> float:
        return sum(end_s - start_s for start_s, end_s in self.parts(from_s, until_s))

    def time_off(self, end_s: float) -> list[Interval]:
        edges = [0.0, *(edge for part in self.parts(0.0, end_s) for edge in part), end_s]
        return [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]

    def closing_s(self, time_s: float) -> float:
        _, timetable, shift_s = [each for each in self._timetables if each[0] <= time_s][-1]
        return timetable.next_end(time_s + shift_s) - shift_s

    def last_call_s(self, closing_s: float) -> float:
        """Up to when a robot could surely make a visit, and be gone by `closing_s`."""
        if closing_s == math.inf:
            return closing_s
        scenario = self._scenario
        docks, pois = (
            tuple(p.position for p in places) for places in (scenario.docks, scenario.pois)
        )
        slowest_mps = min(robot.max_speed_mps for robot in scenario.robots)
        drive_s = _farthest_m(scenario.site, docks, pois) / slowest_mps
        return closing_s - self._longest_stop_s - _HOMING_FACTOR * drive_s - _DOCKING_S

    def _working(self, from_s: float, until_s: float) -> list[Interval]:
        parts: list[Interval] = []
        ends_s = [*(since_s for since_s, _, _ in self._timetables[1:]), math.inf]
        for (since_s, timetable, shift_s), ended_s in zip(self._timetables, ends_s, strict=True):
            first_s, last_s = max(from_s, since_s), min(until_s, ended_s)
            for start_s, end_s in timetable.between(first_s + shift_s, last_s + shift_s):
                # The span's own ends are handed back as they came, since shifting rounds them.
                start_s = first_s if start_s == first_s + shift_s else start_s - shift_s
                end_s = last_s if end_s == last_s + shift_s else end_s - shift_s
                if parts and parts[-1][1] == start_s:
                    start_s, _ = parts.pop()
                parts.append((start_s, end_s))
        return parts


@lru_cache(maxsize=4)
def _farthest_m(site: Site, docks: tuple[Point, ...], pois: tuple[Point, ...]) -> float:
    """The longest way to a dock."""
    if not docks:
        return 0.0
    lengths = travel_on(site).lengths([*docks, *pois])[: len(docks)]
    return float(lengths[np.isfinite(lengths)].max())
