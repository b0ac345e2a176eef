"""Judging one battery against its reserve, by readings that may be wild."""

import math
from dataclasses import replace

from dyncov_ros.scenario.robot import JOULES_PER_WH, Robot
from dyncov_ros.station.judging.causes import Clues, Keep
from dyncov_ros.station.judging.series import Highs
from dyncov_ros.station.verdict import Breach, drained

# No battery that a fleet can run on empties this many times faster than its robot's top power.
_FASTEST_DRAIN = 4
# Gauges read in steps, and sag under load, by up to this share of the capacity.
_GAUGE_STEP = 0.05
# A fall that nothing explains is believed once it has lasted this long.
_LASTING_S = 60.0


class ChargeWatch:
    """A reading that falls faster than a battery can is believed only if it lasts.

    A simulation's readings are `exact`. `depth` has the share of the battery that was used up.
    """

    def __init__(self, robot: Robot, keep: Keep, exact: bool) -> None:
        self._keep, self._exact = keep, exact
        self._believed: tuple[float, float] | None = None
        self._doubted: list[tuple[float, float]] = []
        self._breach: Breach | None = None
        self.depth = Highs()
        self.fit(robot)

    def fit(self, robot: Robot) -> None:
        """Take the robot as the scenario now describes it."""
        self._robot, self._capacity_wh = robot, robot.battery_wh or 0.0
        driving_w = robot.moving_power_w + robot.energy_per_metre_j * robot.max_speed_mps
        top_w = max(driving_w, robot.stopped_power_w) + robot.max_tx_power_w
        self._fastest_wh_per_s = _FASTEST_DRAIN * top_w / JOULES_PER_WH
        self._step_wh = math.inf if self._exact else _GAUGE_STEP * self._capacity_wh
        self._reserve_wh = robot.battery_reserve * self._capacity_wh

    def read(self, time_s: float, battery_wh: float) -> None:
        # Neither NO_BATTERY nor NaN is a reading.
        if not (self._capacity_wh and battery_wh >= 0):
            return
        doubted = self._doubted
        # No charge comes back so fast either, so those were wild.
        while doubted and battery_wh > doubted[-1][1] + 2 * self._step_wh:
            doubted.pop()
        then_s, before_wh = self._believed or (time_s, self._reserve_wh)
        fall_wh = self._step_wh + self._fastest_wh_per_s * abs(time_s - then_s)
        if not doubted and battery_wh >= before_wh - fall_wh:
            self._believe(time_s, battery_wh)
        elif not doubted or time_s < doubted[0][0] + _LASTING_S:
            doubted.append((time_s, battery_wh))
        else:
            first, *later = doubted
            doubted.clear()
            self._believe(*first)
            for reading in (*later, (time_s, battery_wh)):
                self.read(*reading)

    def end(self, end_s: float) -> str:
        """Judge what is still open. Returns a doubt about the last readings, if there is one."""
        low = [drained(self._robot, battery_wh, time_s) for time_s, battery_wh in self._doubted]
        for reading, breach in zip(self._doubted, low, strict=True):
            if breach is None:
                self._believe(*reading)
        self._recover(end_s)
        return f"the last battery reading of {self._robot.name} fell all at once" * any(low)

    def _believe(self, time_s: float, battery_wh: float) -> None:
        self._believed = (time_s, battery_wh)
        if time_s < 0:
            return
        self.depth.add(time_s, 1 - battery_wh / self._capacity_wh)
        if battery_wh > self._reserve_wh and self._breach is None:
            return
        breach, known = drained(self._robot, battery_wh, time_s), self._breach
        if breach is None:
            self._recover(time_s)
        elif known is None or breach.worst < known.worst:
            self._breach = replace(breach, from_s=known.from_s if known else time_s)

    def _recover(self, time_s: float) -> None:
        if self._breach:
            until_s = max(time_s, self._breach.until_s)
            self._keep(replace(self._breach, until_s=until_s), Clues(frozenset([self._robot.name])))
            self._breach = None
