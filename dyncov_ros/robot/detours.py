"""A robot's ways round the closures that are in force, and what they put out of its reach."""

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.battery import Gauge
from dyncov_ros.robot.charging import Charging
from dyncov_ros.robot.drive import Drive, Routine, SensorState
from dyncov_ros.robot.keep_out import KeepOut
from dyncov_ros.robot.logbook import Logbook
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.polygons import gaps_to
from dyncov_ros.site.travel import Travel

# A robot whose docks are all shut off stops work with this share of its usable battery left.
_KEPT_WITHOUT_DOCK = 0.3


class Detours:
    """`open_travel` has the ways with nothing closed."""

    def __init__(
        self,
        scenario: Scenario,
        keep_out: KeepOut,
        logbook: Logbook,
        sensors: SensorState,
        drive: Drive,
        timeline: Timeline,
        charging: Charging,
        open_travel: Travel,
    ) -> None:
        self._docks, self._keep_out, self._logbook = scenario.docks, keep_out, logbook
        self._sensors, self._drive, self._timeline = sensors, drive, timeline
        self._charging, self._open_travel = charging, open_travel
        self._avoided: tuple[Polygon, ...] = ()

    @property
    def next_change_s(self) -> float:
        """When a closure next begins or ends, on the robot's clock."""
        return self._logbook.from_wall_s(self._keep_out.until_s)

    def take_up_changes(self, is_busy: bool) -> bool:
        """Return whether the robot must find new ways now.

        Work in hand is finished first, unless the robot stands in what is closed.
        """
        keep_out = self._keep_out
        keep_out.review(self._logbook.to_wall_s(self._sensors.now))
        if keep_out.closed == self._avoided:
            return False
        here = np.array([self._sensors.pose.position])
        if is_busy and not any(gaps_to(polygon, here)[0] <= 0 for polygon in keep_out.closed):
            return False
        self._avoided = keep_out.closed
        return True

    def find_ways(self) -> Routine:
        if set(self._avoided) == set(self._timeline.travel.closed):
            return
        # This may take seconds, so the robot is brought to a stand first.
        yield self._sensors.now
        travel, reach = with_closed(self._open_travel, self._avoided), self._charging.range
        self._drive.use(travel)
        self._timeline.use(travel)
        reach.shut_off = [dock.name for dock in self._docks if not self.can_reach(dock.position)]
        reach.rule_out(())
        self._charging.adopt()

    def can_reach(self, place: Point) -> bool:
        timeline, here = self._timeline, self._sensors.pose.position
        return not timeline.travel.closed or timeline.leg(here, place).possible

    def must_await_dock(self, gauge: Gauge) -> bool:
        """Whether all the robot's docks are shut off, and it must save its charge to reach one."""
        reach, robot = self._charging.range, self._timeline.robot
        if not (reach.binds and reach.shut_off):
            return False
        if any(dock.name not in reach.shut_off for dock in reach.docks):
            return False
        timeline, here = Timeline(robot, self._open_travel), self._sensors.pose.position
        way_j = min(timeline.leg(here, dock.position).joules for dock in reach.docks)
        # It may have to stand for a long time.
        kept_j = gauge.drain * way_j + _KEPT_WITHOUT_DOCK * robot.usable_battery_j
        return gauge.above_reserve_j < kept_j
