"""The working hours, which are the only ones that are judged."""

import math
from collections.abc import Sequence
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.calendar import Interval
from dyncov_ros.scenario.scenario import Scenario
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
    """The scenario's working hours, in times that count from `began_s` on the station's clock."""

    def __init__(self, scenario: Scenario, began_s: float = 0.0) -> None:
        self._scenario, self._timetable, self._began_s = scenario, scenario.hours, began_s

    def parts(
        self, from_s: float, until_s: float, closed: Sequence[Interval] = ()
    ) -> list[Interval]:
        """What is left of a span without the time off and the `closed` intervals."""
        parts = [(from_s, until_s)] if from_s < until_s else []
        if parts and not self._timetable.always:
            shift_s = self._began_s
            first_s, last_s = from_s + shift_s, until_s + shift_s
            # The span's own ends are handed back as they came, since shifting rounds them.
            parts = [
                (from_s if a == first_s else a - shift_s, until_s if b == last_s else b - shift_s)
                for a, b in self._timetable.between(first_s, last_s)
            ]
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
        return self._timetable.next_end(time_s + self._began_s) - self._began_s

    def last_call_s(self, closing_s: float) -> float:
        """Up to when a robot could surely make a visit, and be gone by `closing_s`."""
        return closing_s if closing_s == math.inf else closing_s - self._homing_s

    @cached_property
    def _homing_s(self) -> float:
        scenario, metres = self._scenario, 0.0
        if docks := len(scenario.docks):
            points = [place.position for place in (*scenario.docks, *scenario.pois)]
            lengths = travel_on(scenario.site).lengths(points)[:docks]
            metres = float(lengths[np.isfinite(lengths)].max())
        drive_s = metres / min(robot.max_speed_mps for robot in scenario.robots)
        return max(poi.visit_s for poi in scenario.pois) + _HOMING_FACTOR * drive_s + _DOCKING_S
