"""The simulated radio: nothing passes between a robot and the station unless (2) holds."""

import math
import zlib
from collections import deque

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.channel.synthetic import TrueChannel
from dyncov_ros.protocol.messages import Ack, Report
from dyncov_ros.robot.link_evidence import sender_power_dbm
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

# Multipath changes within centimetres, so a robot that has moved this far meets a new fade.
_COHERENCE_M = 0.05
_FLICKER_DB = 1.0


class SimulatedRadio:
    """One robot's link. It `is_perfect` until the first orders have arrived and been confirmed."""

    def __init__(self, scenario: Scenario, robot: Robot, channel: TrueChannel) -> None:
        self._link, self._robot, self._channel = scenario.link, robot, channel
        self._sender_power_dbm = sender_power_dbm(scenario)
        seed = [scenario.simulation.seed, zlib.crc32(robot.name.encode())]
        self._rng = np.random.default_rng(seed)
        self._faded_at: Point = (math.inf, math.inf)
        self._gain_db = 0.0
        self.is_perfect, self._has_orders = True, False
        self._network = scenario.simulation.network
        self._outages = [each for each in scenario.simulation.outages if not each.access_point_up]
        # Losses have their own draws, so that they leave the fading as it is.
        self._losses = np.random.default_rng([*seed, 1])
        self._trail: deque[tuple[float, Point]] = deque()
        self._stations = scenario.link.all_stations
        self._station: int | None = 0 if len(self._stations) == 1 else None
        self._roaming_margin_db = scenario.simulation.roaming_margin_db

    @property
    def association(self) -> str:
        """The transmitter in use, as a driver would name it; empty with only one station."""
        if self._station is None or len(self._stations) == 1:
            return ""
        return self._stations[self._station].transmitter or self._stations[self._station].name

    @property
    def delay_s(self) -> float:
        return 0.0 if self.is_perfect else self._network.delay_s

    def moved_to(self, now: float, position: Point) -> None:
        if math.dist(position, self._faded_at) > _COHERENCE_M:
            self._faded_at = (math.inf, math.inf)
        if self._network.reconnect_s:
            self._trail.append((now, position))
            while len(self._trail) > 1 and self._trail[1][0] <= now - self._network.reconnect_s:
                self._trail.popleft()

    def uplink(self, now: float, position: Point, report: Report) -> bool:
        """Whether this report arrives."""
        self._has_orders |= bool(report.orders_id)
        return self._passes(now, position, min(report.tx_power_w, self._robot.max_tx_power_w))

    def downlink(self, now: float, position: Point, ack: Ack) -> bool:
        """The station reaches as far as the robot does at full power."""
        passes = self._passes(now, position, self._robot.max_tx_power_w)
        self.is_perfect &= not (self._has_orders and ack.number)
        return passes

    def bytes_per_s(self, now: float, position: Point, power_w: float) -> float:
        """How fast an upload goes. What is lost has to be sent again."""
        if not (power_w and self.is_associated(now, position)):
            return 0.0
        snr_db = self._link.snr_db(min(power_w, self._robot.max_tx_power_w), self._gain_db)
        return self._link.bytes_per_s(snr_db) * (1 - self._network.loss)

    def is_associated(self, now: float, position: Point) -> bool:
        """Whether the robot is in reach, and was so `reconnect_s` ago."""
        if not self._connected(position, self._robot.max_tx_power_w):
            return False
        then_s = now - self._network.reconnect_s
        if any(each.from_s <= now and then_s < each.until_s for each in self._outages):
            return False
        then = self._position_at(then_s, now, position) if self._trail else position
        if math.dist(then, position) <= _COHERENCE_M:
            return True
        # An association outlasts the flicker of multipath, so only the mean gain can end it.
        mean_db = self._channel.best_mean_db
        is_as_good = mean_db(then) >= mean_db(position) - _FLICKER_DB
        return is_as_good or self._suffices(self._robot.max_tx_power_w, mean_db(then))

    def _position_at(self, time_s: float, now: float, position: Point) -> Point:
        times_s, points = zip(*self._trail, (now, position), strict=True)
        x, y = (np.interp(time_s, times_s, axis) for axis in zip(*points, strict=True))
        return (float(x), float(y))

    def _passes(self, now: float, position: Point, power_w: float) -> bool:
        if self.is_perfect:
            return True
        is_lost = self._network.loss > 0 and self._losses.random() < self._network.loss
        is_heard = self._connected(position, power_w) and not is_lost
        return is_heard and (not self._network.reconnect_s or self.is_associated(now, position))

    def level_dbm(self, now: float, position: Point) -> float | None:
        """The station's signal as the robot reads it; None out of the robot's own reach."""
        if not self.is_associated(now, position):
            return None
        own_dbm = self._stations[self._station or 0].sender_power_dbm
        return self._gain_db + (self._sender_power_dbm if own_dbm is None else own_dbm)

    def _connected(self, position: Point, power_w: float) -> bool:
        if math.dist(position, self._faded_at) > _COHERENCE_M:
            self._faded_at, self._gain_db = position, self._roam(position)
        return self._suffices(power_w, self._gain_db)

    def _suffices(self, power_w: float, gain_db: float) -> bool:
        return power_w > 0 and power_w >= self._link.needed_power_w(gain_db) * (1 - 1e-9)

    def _roam(self, position: Point) -> float:
        """Draw the gain here. The radio keeps its station until that fails or is well outdone."""
        channel, station = self._channel, self._station
        best = 0 if len(self._stations) == 1 else channel.best_station(position)
        if station is not None and station != best:
            stays = channel.lead_db(position, best, station) <= self._roaming_margin_db
            gain_db = channel.gain_db(position, self._rng, station) if stays else -math.inf
            if self._suffices(self._robot.max_tx_power_w, gain_db):
                return gain_db
        self._station = best
        return channel.gain_db(position, self._rng, best)
