"""A robot's charge, from its battery's readings and the energy model together.

A Kalman filter (Kalman, 1960) counts the charge by the model and corrects it by the readings. It
also learns how each of the two errs, so that neither a weak battery nor a sagging voltage misleads.
"""

import math
from dataclasses import dataclass, field

from dyncov_ros.protocol.messages import NO_BATTERY, Battery
from dyncov_ros.scenario.robot import JOULES_PER_WH, Robot

# What is estimated: the charge; the use of the battery over the model's; the share of a dock's
# power that arrives; and how much the reading is off under load, and on a charger.
_CHARGE, _DRAIN, _UPTAKE, _SAG, _LIFT = _ALL = range(5)
# The standard deviation of each at first, and what a whole battery's turnover adds to it.
_DOUBT = (1.0, 0.3, 0.5, 0.08, 0.08)
_DRIFT = (0.02, 0.05, 1.0, 0.03, 0.03)
# Readings that follow each other sooner than this share their errors.
_READING_INTERVAL_S = 10.0
# Many batteries read in whole percents.
_LEAST_NOISE = 0.01
# A reading that is so many deviations off is believed only once it has persisted.
_WILD, _PERSISTS_S, _PERSISTS_READINGS = 4.0, 30.0, 4
_STATUS_LASTS_S = 60.0
_FULL, _SATURATED = 0.97, 0.995
# A charger that is set to spare the battery, or a worn battery, stops between here and full.
_PLATEAU = 0.7
_STALLED_UPTAKE = 0.2


@dataclass
class GaugeState:
    """The estimates, their covariance, and the variance of a reading."""

    RETIRED = ("modelled", "observed")

    charge: float = 1.0
    errors: list[float] = field(default_factory=lambda: [1.0, 1.0, 0.0, 0.0])
    covariance: list[list[float]] = field(
        default_factory=lambda: [[_DOUBT[i] ** 2 * (i == j) for j in _ALL] for i in _ALL]
    )
    noise: float = 0.02**2
    confirmed: bool = False


class Gauge:
    """Charges are shares of the capacity. Without `battery_wh`, the battery is always full."""

    def __init__(self, robot: Robot, state: GaugeState) -> None:
        self._robot, self._state = robot, state
        self.capacity_j = (robot.battery_wh or math.inf) * JOULES_PER_WH
        self._now: float | None = None
        self._dock_w, self._moving = 0.0, False
        self._status, self._status_s = Battery(math.nan), -math.inf
        # The model's figures since the last reading that was taken in.
        self._used = self._offered = 0.0
        self._next_reading_s = -math.inf
        self._wild: list[tuple[float, float]] = []
        self._peak = 0.0

    @property
    def charge(self) -> float:
        return min(max(self._state.charge, 0.0), 1.0)

    @property
    def battery_wh(self) -> float:
        capacity_wh = self._robot.battery_wh
        return NO_BATTERY if capacity_wh is None else self.charge * capacity_wh

    @property
    def above_reserve_j(self) -> float:
        return (self.charge - self._robot.battery_reserve) * self.capacity_j

    @property
    def drain(self) -> float:
        """How much faster the battery empties than the model says, once that is beyond doubt."""
        drain, variance = self._error(_DRAIN), self._state.covariance[_DRAIN][_DRAIN]
        return max(drain, 0.25) if (drain - 1) ** 2 > 4 * variance else 1.0

    @property
    def says_charging(self) -> bool | None:
        """The battery's own word, if it has lately given one."""
        is_fresh = (self._now or 0.0) <= self._status_s + _STATUS_LASTS_S
        return self._status.charging if is_fresh else None

    @property
    def missing_j(self) -> float:
        """What a dock could still add."""
        if self._robot.battery_wh is None or (self._is_stalled and not self.unsupplied):
            return 0.0
        return (1 - self.charge) * self.capacity_j

    @property
    def full(self) -> bool:
        return self.missing_j <= (1 - _FULL) * self.capacity_j

    @property
    def unsupplied(self) -> bool:
        """Whether the dock that the robot is on gives nothing."""
        if self._dock_w and self._is_discharging:
            return self.charge < _FULL or self._robot.battery_wh is None
        return self._is_stalled and self.charge < max(_PLATEAU, self._peak - (1 - _FULL))

    def advance(self, now: float, spent_j: float, dock_w: float, moving: bool) -> None:
        """Account for the time since the last call, on a dock of this power or, with 0, off it."""
        seconds, state = 0.0 if self._now is None else now - self._now, self._state
        self._now, self._moving = now, moving
        if dock_w != self._dock_w:
            self._dock_w, self._peak, self._next_reading_s = dock_w, 0.0, now
            self._start_afresh(_UPTAKE, 1.0)
        if dock_w and not self._is_discharging:
            offered = seconds * dock_w / self.capacity_j
            self._offered += offered
            state.charge += self._error(_UPTAKE) * offered
        elif self._robot.battery_wh:
            self._used += spent_j / self.capacity_j
            state.charge = self.charge - self._error(_DRAIN) * spent_j / self.capacity_j

    def read(self, reading: Battery) -> None:
        now = self._now or 0.0
        if self._dock_w and reading.holding != self._status.holding:
            self._start_afresh(_UPTAKE, 0.0 if reading.holding else 1.0)
        self._status, self._status_s = reading, now
        if self._robot.battery_wh and 0 <= reading.charge <= 1 and now >= self._next_reading_s:
            if self._dock_w and reading.charge >= _SATURATED:
                # The charger's voltage may be hiding any charge below.
                self._state.charge, self._offered = self.charge, 0.0
            else:
                self._take_in(now, reading.charge)

    @property
    def _is_discharging(self) -> bool:
        return self.says_charging is False and not self._status.holding

    @property
    def _is_stalled(self) -> bool:
        takes_nothing = self._status.holding or self._error(_UPTAKE) < _STALLED_UPTAKE
        return bool(self._dock_w) and takes_nothing

    def _error(self, which: int) -> float:
        return self._state.errors[which - 1]

    def _start_afresh(self, which: int, value: float) -> None:
        """Forget all that is known of one estimate."""
        self._predict()
        state = self._state
        estimates = [state.charge, *state.errors]
        estimates[which] = value
        state.charge, *state.errors = estimates
        for other in _ALL:
            state.covariance[which][other] = state.covariance[other][which] = 0.0
        state.covariance[which][which] = _DOUBT[which] ** 2

    def _predict(self) -> None:
        """Let the doubt grow by what the model has counted."""
        used, offered, rows = self._used, self._offered, self._state.covariance
        self._used = self._offered = 0.0
        rows[_CHARGE] = [c - used * d + offered * u for c, d, u in zip(*rows[:3], strict=True)]
        for row in rows:
            row[_CHARGE] += offered * row[_UPTAKE] - used * row[_DRAIN]
        for which, row in enumerate(rows):
            row[which] += _DRIFT[which] ** 2 * (offered if which == _UPTAKE else used + offered)

    def _take_in(self, now: float, reading: float) -> None:
        self._predict()
        state = self._state
        on_charger = self.says_charging or (self._dock_w and self.says_charging is None)
        offset = _SAG if self._moving else _LIFT if on_charger else None
        shared = [row[_CHARGE] + (row[offset] if offset else 0.0) for row in state.covariance]
        variance = shared[_CHARGE] + (shared[offset] if offset else 0.0) + state.noise
        surprise = reading - state.charge - (self._error(offset) if offset else 0.0)
        if surprise**2 > _WILD**2 * variance:
            if self._persists(now, reading, _WILD * math.sqrt(variance)):
                # The battery was swapped, or something else is not as it was learnt.
                self._start_afresh(_CHARGE, reading)
                for which in (_SAG, _LIFT):
                    self._start_afresh(which, 0.0)
                self._take_in(now, reading)
            return
        state.confirmed |= state.covariance[_CHARGE][_CHARGE] < _DOUBT[_CHARGE] ** 2 / 2
        gains = [each / variance for each in shared]
        estimates = zip([state.charge, *state.errors], gains, strict=True)
        charge, *state.errors = (value + gain * surprise for value, gain in estimates)
        state.covariance = [
            [entry - gain * other for entry, other in zip(row, shared, strict=True)]
            for row, gain in zip(state.covariance, gains, strict=True)
        ]
        noise = 0.95 * state.noise + 0.05 * surprise**2 * state.noise / variance
        state.charge, state.noise = min(max(charge, 0.0), 1.0), max(noise, _LEAST_NOISE**2)
        self._peak = max(self._peak, state.charge) if self._is_stalled else 0.0
        self._wild, self._next_reading_s = [], now + _READING_INTERVAL_S

    def _persists(self, now: float, reading: float, alike: float) -> bool:
        """Until a second reading has borne out the first, the later one is believed."""
        self._wild = [each for each in self._wild if abs(each[1] - reading) < alike]
        self._wild.append((now, reading))
        self._next_reading_s = now + 1.0
        lasted = len(self._wild) >= _PERSISTS_READINGS and now >= self._wild[0][0] + _PERSISTS_S
        return lasted or not self._state.confirmed
