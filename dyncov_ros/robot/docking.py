"""Getting onto a dock and off it, and knowing which of the two a robot is."""

import logging
import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Protocol

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.activity import Activity
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.charging import DockFaults
from dyncov_ros.protocol.goals import DockAction, DockGoal, DockResult
from dyncov_ros.protocol.messages import Booking, EventKind, Pose
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.battery import Gauge, GaugeState
from dyncov_ros.robot.drive import Attempt, Routine, Send, SensorState
from dyncov_ros.robot.transmitter import wait_until
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)
_ANSWER_S = 120.0
# A dock that gives nothing, or is taken, for this long has failed.
_CONFIRM_S = 20.0
# A try that fails is repeated after half the time that the trouble has lasted, within these bounds.
_RETRY_S = (4.0, 150.0)


class Host(Protocol):
    """What docking and charging need of the patrol."""

    activity: Activity

    @property
    def is_off_hours(self) -> bool: ...

    def enter(self, activity: Activity) -> None: ...

    def drive_to(self, goal: Point, yaw: float | None = None, brief: bool = False) -> Attempt: ...

    def park(self, near: Point | None) -> Attempt: ...

    def seek_link(self) -> Routine: ...

    def note_event(self, kind: EventKind, place: str) -> None: ...


@dataclass
class DockingState:
    """A robot is `low` from its own decision to charge until it has enough.

    The times of the `booking` are on the robot's clock.
    """

    gauge: GaugeState = field(default_factory=GaugeState)
    docked: str = ""
    docked_s: float = 0.0
    low: bool = False
    booking: Booking = field(default_factory=Booking)


class Docking:
    """Docking proper begins `approach_m` before the dock, with a DockGoal.

    `failure` is the dock at which the robot last tried in vain, and when, until it next charges.
    """

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        state: DockingState,
        sensors: SensorState,
        host: Host,
        send: Send,
        approach_m: float,
    ) -> None:
        self._robot, self._timeline, self.state = timeline.robot, timeline, state
        self._sensors, self._host, self._send, self.approach_m = sensors, host, send, approach_m
        self._docks = {dock.name: dock for dock in scenario.docks}
        state.docked = state.docked if state.docked in self._docks else ""
        self.gauge = Gauge(self._robot, state.gauge)
        self.faults = DockFaults()
        self.failure: tuple[str, float] | None = None
        self.result: DockResult | None = None
        self.base_says_docked: bool | None = None
        self.is_stuck = False
        self.retry_s: dict[str, float] = {}
        self._trouble_since_s: dict[str, float] = {}
        self._goals, self._goal_is_open = 0, False
        self._resting_place: Point | None = None
        # Until it has driven, a robot may be on a dock without knowing.
        self._may_be_docked = bool(approach_m and self._docks)

    @property
    def dock(self) -> Dock | None:
        """The one that the robot is on."""
        return self._docks.get(self.state.docked)

    @property
    def needs_no_pose(self) -> bool:
        """A TurtleBot 4 stops its lidar on the dock, and then has none."""
        return bool(self.approach_m and (self.state.docked or self._goal_is_open))

    def sense(self) -> None:
        """Judge by the base's word, else by the pose, else by the battery and the saved state."""
        sensors, dock = self._sensors, self.dock
        if not self.approach_m or self._goal_is_open:
            return
        here = sensors.pose.position if sensors.located else None
        is_docked = self.base_says_docked
        if is_docked is None and dock:
            self._resting_place = self._resting_place or here
            has_moved = here and not self._is_near(here, self._resting_place or here)
            # It may also have been carried off while the executor was down.
            is_away = here and math.dist(here, dock.position) > 0.8 * self.approach_m
            is_docked = not (has_moved or is_away)
        elif is_docked is None and self._may_be_docked:
            on_one = any(here and self._is_near(here, d.position) for d in self._docks.values())
            is_docked = on_one if here else self.gauge.says_charging
        if bool(is_docked) != bool(dock):
            self._note_docked(self._likeliest() if is_docked else None)
        if (dock := self.dock) and not here:
            sensors.pose = Pose(dock.x, dock.y, dock.yaw_rad or 0.0)

    def attach(self, dock: Dock) -> Routine:
        """Drive to the dock and get onto it. If that fails, `retry_s` says when to try again."""
        host, sensors, yaw = self._host, self._sensors, dock.yaw_rad
        if yaw is None and self.approach_m:
            x, y = self._timeline.leg(sensors.pose.position, dock.position).way[-2]
            yaw = math.atan2(dock.y - y, dock.x - x)
        goal = _behind(dock.position, yaw or 0.0, self.approach_m)
        host.enter(Activity.GOING_TO_DOCK)
        if not (yield from host.drive_to(goal, yaw, brief=dock.name in self._trouble_since_s)):
            is_taken = any(math.dist(other, dock.position) < 0.5 for other in sensors.neighbours)
            self._give_up(dock, "taken" if is_taken else "the way to it is blocked")
            return
        host.enter(Activity.DOCKING)
        self._may_be_docked = bool(self.approach_m)
        result = yield from self._ask(DockAction.DOCK, dock)
        if result.succeeded:
            self._note_docked(dock)
        else:
            self._give_up(dock, result.reason)

    def confirm(self) -> Routine:
        """Stay only on a dock that charges. A battery takes a moment to say so."""
        sensors, gauge, dock = self._sensors, self.gauge, self.dock
        if not dock:
            return
        is_new = self._host.activity is Activity.DOCKING
        since_s = sensors.now
        while gauge.unsupplied or (is_new and gauge.says_charging is False):
            if sensors.now >= since_s + _CONFIRM_S:
                break
            yield sensors.now + 1.0
        if gauge.unsupplied:
            self._trouble_since_s.setdefault(dock.name, since_s)
            self._give_up(dock, "it does not charge")
            yield from self.detach()
        else:
            self.failure = None
            self.faults.note_success(dock.name, sensors.now)
            self._trouble_since_s.pop(dock.name, None)

    def detach(self) -> Routine:
        """Get off the dock, however many tries that takes. A robot on none is sent no goal."""
        sensors, since_s = self._sensors, self._sensors.now
        while dock := self.dock:
            self._host.enter(Activity.UNDOCKING)
            result = yield from self._ask(DockAction.UNDOCK, dock)
            if result.succeeded:
                self._note_docked(None)
                break
            if not self.is_stuck:
                _log.warning("%s cannot leave %s: %s", self._robot.name, dock.name, result.reason)
            self.is_stuck = True
            yield from wait_until(sensors, sensors.now + _pause_s(sensors.now - since_s))
        self._may_be_docked = False
        while not sensors.located:
            yield sensors.now

    def forget_troubles(self) -> None:
        """The stay is over, and the next begins with a clean slate."""
        self._trouble_since_s.clear()

    def _is_near(self, here: Point, place: Point) -> bool:
        return math.dist(here, place) < self.approach_m / 2

    def _likeliest(self) -> Dock | None:
        """The dock nearest to the last pose or, without one, to the robot's start."""
        has_been_located = self._sensors.pose_s > -math.inf
        near = self._sensors.pose.position if has_been_located else self._robot.start
        docks = [d for d in self._docks.values() if near or d.admits(self._robot.name)]
        return min(
            docks, key=lambda d: math.dist(d.position, near[:2]) if near else 0, default=None
        )

    def _note_docked(self, dock: Dock | None) -> None:
        before, state, sensors = self.dock, self.state, self._sensors
        state.docked, state.docked_s = dock.name if dock else "", sensors.now
        self.is_stuck, self._resting_place = False, None
        if self.base_says_docked is not None:
            self.base_says_docked = dock is not None
        if dock and not sensors.located:
            sensors.pose = Pose(dock.x, dock.y, dock.yaw_rad or 0.0)
        if before and self._host.activity is Activity.CHARGING:
            self._host.enter(Activity.UNDOCKING)
        if changed := dock or before:
            self._host.note_event("dock" if dock else "undock", changed.name)

    def _give_up(self, dock: Dock, reason: str) -> None:
        now = self._sensors.now
        lasted_s = now - self._trouble_since_s.setdefault(dock.name, now)
        self.retry_s[dock.name] = now + _pause_s(lasted_s)
        if reason != "taken" or lasted_s >= _CONFIRM_S:
            if not self.failure or self.failure[0] != dock.name:
                _log.warning("%s cannot charge at %s: %s", self._robot.name, dock.name, reason)
            self.failure = (dock.name, now)
            self.faults.note_failure(dock.name, now)
            self._host.note_event("skip", dock.name)

    def _ask(self, action: DockAction, dock: Dock) -> Generator[float, None, DockResult]:
        sensors = self._sensors
        self._goals += 1
        yaw = sensors.pose.yaw if dock.yaw_rad is None else dock.yaw_rad
        number, until_s = self._goals, sensors.now + _ANSWER_S
        self._send(Topic.DOCK_GOAL, DockGoal(number, action, dock.name, dock.x, dock.y, yaw))
        self._goal_is_open = True
        try:
            while not (self.result and self.result.number == number):
                if sensors.now >= until_s:
                    return DockResult(number, False, "no answer")
                yield until_s
            self._goal_is_open = False
            return self.result
        finally:
            if self._goal_is_open:
                cancel = DockGoal(number, DockAction.CANCEL, dock.name, dock.x, dock.y, yaw)
                self._send(Topic.DOCK_GOAL, cancel)
            self._goal_is_open = False


def _pause_s(lasted_s: float) -> float:
    return min(max(lasted_s / 2, _RETRY_S[0]), _RETRY_S[1])


def _behind(place: Point, yaw: float, distance_m: float) -> Point:
    return (place[0] - distance_m * math.cos(yaw), place[1] - distance_m * math.sin(yaw))
