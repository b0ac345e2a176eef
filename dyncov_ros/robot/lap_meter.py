"""Measuring a robot's laps by the energy model of equations (3) to (6), and its real pace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.planning.motion import headings, path_s, spent_j
from dyncov_ros.protocol.activity import AT_REST, FOR_CHARGE, Activity
from dyncov_ros.protocol.messages import Lap, Orders, Pace
from dyncov_ros.scenario.robot import Robot

_FEWEST_LEGS = 2.5
_SPEED_SPAN_S = 0.35
_FORGETTING = 0.96
# Within this share of the driving time, a robot is as the scenario says.
_PACE_TOLERANCE = 0.015


@dataclass
class PaceFit:
    """Least squares of each leg's delay on its length. Older legs count ever less.

    The slope is a lower speed, and the intercept an overhead at each stop.
    """

    legs: float = 0.0
    metres: float = 0.0
    metres_squared: float = 0.0
    delay_s: float = 0.0
    delay_metres: float = 0.0
    expected_s: float = 0.0
    cruising_s: float = 0.0

    def add(self, metres: float, expected_s: float, taken_s: float, top_mps: float) -> None:
        # One leg on which the way was barred says little about the next.
        usual_s = expected_s + self.delay_s / self.legs if self.legs >= _FEWEST_LEGS else math.inf
        delay_s = min(taken_s, 3 * max(usual_s, expected_s) + 5) - expected_s
        terms = (1.0, metres, metres**2, delay_s, delay_s * metres, expected_s, metres / top_mps)
        for (name, total), term in zip(list(vars(self).items()), terms, strict=True):
            setattr(self, name, _FORGETTING * total + term)

    def pace(self, robot: Robot) -> Pace:
        if self.legs < _FEWEST_LEGS:
            return Pace()
        if abs(self.delay_s) <= _PACE_TOLERANCE * self.expected_s:
            return Pace(robot.max_speed_mps, robot.stop_overhead_s)
        most = max(self.delay_s, 0.0) / self.metres if self.metres else 0.0
        spread = self.metres_squared - self.metres**2 / self.legs
        # Where legs are all alike, only the top speed that was seen tells the two apart.
        slope = self.cruising_s / self.metres - 1 / robot.max_speed_mps if self.metres else 0.0
        if spread > 0.01 * self.metres_squared:
            slope = (self.delay_metres - self.delay_s * self.metres / self.legs) / spread
        slope = min(max(slope, 0.0), most)
        overhead_s = robot.stop_overhead_s + (self.delay_s - slope * self.metres) / self.legs
        return Pace(1 / (1 / robot.max_speed_mps + slope), max(overhead_s, 0.0))


@dataclass
class _Tally:
    began_s: float
    stops: int = 0
    missed: bool = False
    visited: bool = False
    distance_m: float = 0.0
    energy_j: float = 0.0
    tx_energy_j: float = 0.0
    charging_s: float = 0.0


class LapMeter:
    """A lap runs from one arrival until the robot arrives again with all its stops done."""

    def __init__(self, robot: Robot, fit: PaceFit) -> None:
        self._robot, self._fit = robot, fit
        self._last: tuple[float, Point] | None = None
        self._lap: _Tally | None = None
        self._facing: float | None = None
        self._mark: tuple[float, Point] = (-math.inf, (0.0, 0.0))
        self.energy_j = self.lap_s = self._top_mps = 0.0

    def advance(
        self, now: float, position: Point, driving: bool, activity: Activity, planned: bool
    ) -> float:
        """Account for the time since the previous call, and return its energy by the model.

        A lap is billed for no time on a dock, nor for a trip to one that is not `planned`.
        """
        then, origin = self._last or (now, position)
        self._last, robot, lap = (now, position), self._robot, self._lap
        seconds, metres = now - then, math.dist(origin, position) if driving else 0.0
        standing_w = robot.waiting_power_w if activity in AT_REST else robot.stopped_power_w
        joules = spent_j(robot, seconds, metres, 0.0) if driving else standing_w * seconds
        if (span_s := now - self._mark[0]) >= _SPEED_SPAN_S:
            self._top_mps = max(self._top_mps, math.dist(self._mark[1], position) / span_s)
            self._mark = (now, position)
        billed_j = 0.0 if activity is Activity.CHARGING else joules
        self.energy_j += billed_j
        is_for_charge = activity in FOR_CHARGE
        if lap and (planned or not is_for_charge):
            lap.energy_j += billed_j
            lap.distance_m += metres
        if lap and is_for_charge and not (planned and driving):
            lap.charging_s += seconds
        return joules

    def transmit(self, joules: float) -> None:
        self.energy_j += joules
        if self._lap:
            self._lap.energy_j += joules
            self._lap.tx_energy_j += joules

    def time_leg(self, way: Sequence[Point] | None, yaw: float | None, taken_s: float) -> None:
        """Learn from a drive along `way`. Without one, it was disturbed and tells nothing."""
        facing, self._facing = self._facing, None
        top_mps, self._top_mps = self._top_mps or self._robot.max_speed_mps, 0.0
        if way:
            self._facing = [facing, *headings(way)][-1] if yaw is None else yaw
        if way and facing is not None:
            metres = sum(math.dist(*part) for part in pairwise(way))
            self._fit.add(metres, path_s(self._robot, way, facing, yaw), taken_s, top_mps)

    def arrive(self, now: float, orders: Orders, reached: bool, at_poi: bool) -> Lap | None:
        """Count the end of a drive, and return the lap that it completes, if any."""
        done, lap = None, self._lap
        if lap:
            lap.stops += 1
            lap.missed |= not reached
            lap.visited |= reached and at_poi
            if lap.stops >= len(orders.tasks):
                done, self._lap = self._close(lap, now, orders) if lap.visited else None, None
        self._lap = self._lap or _Tally(now)
        return done

    def abandon_lap(self) -> None:
        self._lap, self._facing, self.lap_s = None, None, 0.0

    def _close(self, lap: _Tally, now: float, orders: Orders) -> Lap:
        self.lap_s = now - lap.began_s
        speed_mps = self._fit.pace(self._robot).max_speed_mps or self._robot.max_speed_mps
        return Lap(
            began_s=lap.began_s,
            ended_s=now,
            distance_m=lap.distance_m,
            speed_mps=0.0 if lap.missed else speed_mps,
            energy_j=lap.energy_j,
            tx_energy_j=lap.tx_energy_j,
            planned_period_s=orders.period_s,
            planned_energy_j=orders.energy_j,
            charging_s=lap.charging_s,
        )
