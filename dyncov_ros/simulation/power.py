"""Simulated batteries, and the docks that charge them."""

import math
import random
import struct

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.goals import DockAction, DockGoal, DockResult
from dyncov_ros.protocol.messages import Battery, Pose
from dyncov_ros.robot.follower import turn_to
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import JOULES_PER_WH, Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.simulation_settings import GaugeErrors, SimulationSettings

# What a dock's guides make up for, beyond mission.stop_tolerance_m.
_GUIDED_M = 0.05
_GUIDED_RAD = 0.35
_GLITCH_S = 3.0
_FLOAT32 = struct.Struct("f")


class SimulatedGauge:
    """What a battery's driver makes of its charge."""

    def __init__(self, errors: GaugeErrors, seed: str) -> None:
        self._errors, self._random = errors, random.Random(seed)
        self._next_glitch(0.0)

    def read(self, now: float, charge: float, is_loaded: bool) -> float:
        errors = self._errors
        while now >= self._glitch_s + _GLITCH_S:
            self._next_glitch(self._glitch_s + _GLITCH_S)
        if now >= self._glitch_s:
            return self._wild
        noise = self._random.gauss(0.0, errors.noise) if errors.noise else 0.0
        return min(max(charge - errors.sag * is_loaded + noise, 0.0), 1.0)

    def _next_glitch(self, after_s: float) -> None:
        per_s = self._errors.glitches_per_hour / 3600
        self._glitch_s = after_s + self._random.expovariate(per_s) if per_s else math.inf
        self._wild = self._random.choice([0.0, self._random.random()])


class SimulatedBattery:
    """Drained by the energy model of equation (3). Call `advance` before changing its state."""

    def __init__(self, robot: Robot, truth: SimulationSettings) -> None:
        weak = (each.drain_factor for each in truth.weak_batteries if each.robot == robot.name)
        self._robot, self._drain_factor = robot, next(weak, 1.0)
        self._capacity_j = (robot.battery_wh or math.inf) * JOULES_PER_WH
        self._gauge = SimulatedGauge(truth.gauge, f"{truth.seed} {robot.name}")
        self._last: tuple[float, Point] | None = None
        self.energy_j = self._capacity_j * truth.start_charge_of(robot.name)
        self.moving = self.resting = False
        self.charging_w = 0.0

    def reading(self, now: float) -> Battery:
        charge = self.energy_j / self._capacity_j
        if self._robot.battery_wh:
            charge = self._gauge.read(now, charge, self.moving)
        # sensor_msgs/BatteryState has single precision. Rounded here, it arrives as it left.
        return Battery(_FLOAT32.unpack(_FLOAT32.pack(charge))[0], self.charging_w > 0)

    @property
    def least_left_s(self) -> float:
        """The soonest that it can be flat, whatever the robot does."""
        robot = self._robot
        driving_w = robot.moving_power_w + robot.energy_per_metre_j * robot.max_speed_mps
        most_w = self._drain_factor * (max(driving_w, robot.stopped_power_w) + robot.max_tx_power_w)
        return self.energy_j / most_w if most_w else math.inf

    def advance(self, now: float, position: Point) -> None:
        then, origin = self._last or (now, position)
        self._last, robot = (now, position), self._robot
        if self.charging_w:
            self.energy_j = min(self.energy_j + self.charging_w * (now - then), self._capacity_j)
        else:
            standing_w = robot.waiting_power_w if self.resting else robot.stopped_power_w
            self.draw((robot.moving_power_w if self.moving else standing_w) * (now - then))
        if origin != position:
            self.draw(robot.energy_per_metre_j * math.dist(origin, position))

    def draw(self, joules: float) -> None:
        self.energy_j = max(self.energy_j - self._drain_factor * joules, 0.0)


class Docks:
    """Who is on which dock, and what it gets there."""

    def __init__(self, scenario: Scenario) -> None:
        self._docks = {dock.name: dock for dock in scenario.docks}
        self._faults = scenario.simulation.dock_faults
        self._tolerance_m = scenario.mission.stop_tolerance_m + _GUIDED_M
        self.docked: dict[str, Dock] = {}

    def answer(self, robot: str, now: float, pose: Pose, goal: DockGoal) -> DockResult | None:
        if goal.action is DockAction.CANCEL:
            return None
        if goal.action is DockAction.UNDOCK:
            self.docked.pop(robot, None)
            return DockResult(goal.number, True)
        reason = self._refusal(robot, now, pose, goal.dock)
        if not reason:
            self.docked[robot] = self._docks[goal.dock]
        return DockResult(goal.number, not reason, reason)

    def charging_w(self, robot: str, now: float) -> float:
        dock = self.docked.get(robot)
        return dock.charging_power_w if dock and "dead" not in self._faults_of(dock, now) else 0.0

    def _refusal(self, robot: str, now: float, pose: Pose, name: str) -> str:
        dock = self._docks.get(name)
        if dock is None:
            return "no such dock"
        if not dock.admits(robot):
            return "it is for other robots"
        if self.docked.get(robot) is dock:
            return ""
        faults = self._faults_of(dock, now)
        if "taken" in faults or sum(d is dock for d in self.docked.values()) >= dock.slots:
            return "taken"
        if "blocked" in faults:
            return "blocked"
        if math.dist(pose.position, dock.position) > self._tolerance_m:
            return "too far from the dock"
        if dock.yaw_rad is not None and abs(turn_to(dock.yaw_rad, pose.yaw)) > _GUIDED_RAD:
            return "not facing the dock"
        return ""

    def _faults_of(self, dock: Dock, now: float) -> list[str]:
        return [f.fault for f in self._faults if f.dock == dock.name and f.covers(now)]
