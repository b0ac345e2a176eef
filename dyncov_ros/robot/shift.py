"""A robot's working hours: when it must turn for home, and until when it stays there."""

import math

from dyncov_ros.arrays import Point
from dyncov_ros.robot.charging import Charging
from dyncov_ros.robot.drive import Routine, SensorState
from dyncov_ros.robot.itinerary import Itinerary
from dyncov_ros.robot.keep_out import KeepOut
from dyncov_ros.robot.logbook import Logbook

# The way home is allowed this much more time than the timeline gives it.
_HOME_MARGIN = 1.1
# A robot means to be at its dock this long before closing, which is what docking may take.
_HOME_EARLY_S = 30.0
# An opening or a closing that is this near counts as reached.
_MOMENT_S = 2.0


class Shift:
    """All times are on the robot's clock."""

    def __init__(
        self, keep_out: KeepOut, logbook: Logbook, sensors: SensorState, charging: Charging
    ) -> None:
        self._keep_out, self._logbook = keep_out, logbook
        self._sensors, self._charging = sensors, charging
        self._awaited_s: float | None = None

    @property
    def is_off(self) -> bool:
        now = self._sensors.now
        return self._awaited_s is not None or self._hours_s(now)[0] > now

    @property
    def opening_has_moved(self) -> bool:
        """Whether the robot waits for the wrong time, since the station's clock has been set."""
        awaited_s = self._awaited_s or math.inf
        return awaited_s < math.inf and abs(self._hours_s(awaited_s)[0] - awaited_s) > _HOME_EARLY_S

    def has_time_until(self, time_s: float, place: Point) -> bool:
        """Whether the working hours let the robot be busy at that place until then."""
        now = self._sensors.now
        opening_s, closing_s = self._hours_s(now)
        if opening_s > now + _MOMENT_S:
            return False
        return closing_s == math.inf or time_s + self._way_home_s(place) <= closing_s

    def home_by_s(self, place: Point) -> float:
        """When to leave `place` so as to be on a dock by closing."""
        closing_s = self._hours_s(self._sensors.now)[1]
        if closing_s == math.inf or not (home_s := self._way_home_s(place)):
            return closing_s
        return closing_s - home_s - _HOME_EARLY_S

    def next_opening_s(self, tour: Itinerary, set_off_s: float) -> float | None:
        """When work resumes, if the robot cannot serve another POI and be home by closing."""
        if self._keep_out.hours.always:
            return None
        now = self._sensors.now
        opening_s, closing_s = self._hours_s(now)
        if opening_s > now + _MOMENT_S:
            return opening_s
        calls = tour.calls(self._sensors.pose.position, set_off_s)
        call = next(call for call in calls if call.task.stop.is_poi)
        is_in_time = call.leave_s <= self.home_by_s(call.task.stop.position)
        return None if is_in_time else self._hours_s(closing_s + _MOMENT_S)[0]

    def rest_until(self, opening_s: float) -> Routine:
        self._awaited_s = opening_s
        try:
            yield from self._charging.pause(None, opening_s)
        finally:
            self._awaited_s = None

    def _way_home_s(self, place: Point) -> float:
        return _HOME_MARGIN * self._charging.way_home_s(place)

    def _hours_s(self, time_s: float) -> tuple[float, float]:
        """The working hours that hold then, or else the next."""
        logbook = self._logbook
        opening_s, closing_s = self._keep_out.hours.interval_from(logbook.to_wall_s(time_s))
        return logbook.from_wall_s(opening_s), logbook.from_wall_s(closing_s)
