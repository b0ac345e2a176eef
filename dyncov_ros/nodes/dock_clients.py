"""The last half metre to a dock, by Nav2's docking server or by a Create 3's own behaviour."""

import math
import queue
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data

from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.action_caller import ActionCaller, Outcome, error_of
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import MAP_FRAME, pose_to_ros
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.goals import DockAction, DockGoal, DockResult
from dyncov_ros.protocol.messages import Pose

_POLL_S = 0.05
# A Create 3 publishes its dock_status once a second.
_STATUS_WAIT_S = 5.0


class DockClient(ABC):
    """Answers each DockGoal that is not cancelled or replaced with one DockResult."""

    # How far before the dock, and facing it, the executor must have brought the robot.
    approach_m: float

    def __init__(
        self, node: AgentNode[Any], robot: str, dock: ActionCaller, undock: ActionCaller
    ) -> None:
        self._node, self._robot = node, robot
        self._callers = {DockAction.DOCK: dock, DockAction.UNDOCK: undock}
        self._goals: queue.Queue[DockGoal] = queue.Queue()
        self._waiting: DockGoal | None = None
        self._free_since_s = 0.0
        node.every(_POLL_S, self._poll)

    def handle(self, goal: DockGoal) -> None:
        self._goals.put(goal)

    def cancel_all_and_wait(self) -> None:
        self.handle(DockGoal(0, DockAction.CANCEL, "", 0.0, 0.0, 0.0))
        for caller in self._callers.values():
            caller.cancel_and_wait()

    def _poll(self) -> None:
        while not self._goals.empty():
            goal = self._goals.get()
            self._waiting = None if goal.action is DockAction.CANCEL else goal
            self._free_since_s = self._now()
            for caller in self._callers.values():
                caller.cancel()
        # A base rejects one of its two actions while it still cancels the other.
        if any(caller.is_busy for caller in self._callers.values()):
            self._free_since_s = self._now()
        elif self._waiting and self._begin(self._waiting):
            self._waiting = None

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _answer(self, goal: DockGoal, reason: str = "") -> None:
        result = DockResult(goal.number, not reason, reason)
        self._node.receive(Address(Topic.DOCK_RESULT, self._robot), result)

    def _fail(self, goal: DockGoal, outcome: Outcome, cause: str) -> None:
        what = "failed" if outcome is Outcome.SUCCEEDED else outcome.value
        reason = f"{self._callers[goal.action].name} {what}"
        self._answer(goal, f"{reason}: {cause}" if cause else reason)

    @abstractmethod
    def _begin(self, goal: DockGoal) -> bool:
        """Call the action or answer at once; or return False, to be asked again."""


class Nav2Docking(DockClient):
    """DockRobot and UndockRobot, as opennav_docking serves them.

    Humble's server reverses blindly at each UndockRobot, and nothing tells us if the robot is
    docked. So the executor must ask for one only where it is.
    """

    # The staging pose of its SimpleChargingDock. The server drives there itself if it differs.
    approach_m = 0.7

    def __init__(
        self,
        node: AgentNode[Any],
        robot: str,
        base: str,
        map_frame: Callable[[], str],
        dock_type: str,
        by_name: bool,
    ) -> None:
        # Until Jazzy, the docking server was no part of Nav2.
        actions = _actions(
            "DockRobot", "nav2", "opennav-docking", "nav2_msgs", "opennav_docking_msgs"
        )
        self._dock, self._undock = actions.DockRobot, actions.UndockRobot
        self._map_frame, self._dock_type, self._by_name = map_frame, dock_type, by_name
        dock = ActionCaller(node, self._dock, f"{base}/dock_robot")
        super().__init__(
            node, robot, dock, ActionCaller(node, self._undock, f"{base}/undock_robot")
        )

    def _begin(self, goal: DockGoal) -> bool:
        if goal.action is DockAction.DOCK:
            self._ask_to_dock(goal, partial(self._report, goal))
        else:
            self._ask_to_undock(partial(self._after_undock, goal))
        return True

    def _ask_to_dock(self, goal: DockGoal, ended: Callable[[Outcome, Any], None]) -> None:
        header, pose = self._node.header(self._map_frame()), Pose(goal.x, goal.y, goal.yaw)
        request = self._dock.Goal(
            use_dock_id=self._by_name,
            dock_id=goal.dock,
            dock_pose=PoseStamped(header=header, pose=pose_to_ros(pose)),
            dock_type=self._dock_type,
            navigate_to_staging_pose=goal.action is DockAction.DOCK,
        )
        self._callers[DockAction.DOCK].call(request, ended)

    def _ask_to_undock(self, ended: Callable[[Outcome, Any], None]) -> None:
        self._callers[DockAction.UNDOCK].call(self._undock.Goal(dock_type=self._dock_type), ended)

    def _after_undock(self, goal: DockGoal, outcome: Outcome, result: Any) -> None:
        """Since Jazzy, SimpleChargingDock takes a robot for free until it has docked it once.

        Docking it where it stands teaches it otherwise, whether or not that ends in a charge.
        """
        if _is_dropped(outcome, result):
            self._ask_to_dock(goal, lambda *_: self._ask_to_undock(partial(self._report, goal)))
        else:
            self._report(goal, outcome, result)

    def _report(self, goal: DockGoal, outcome: Outcome, result: Any) -> None:
        if outcome is Outcome.SUCCEEDED and result.success:
            self._answer(goal)
        elif outcome is Outcome.REJECTED:
            self._fail(goal, outcome, "it is not active yet")
        elif goal.action is DockAction.UNDOCK and _is_dropped(outcome, result):
            self._fail(goal, outcome, "it does not find the robot in a dock")
        else:
            self._fail(goal, outcome, error_of(result, self._dock, self._undock))


def _is_dropped(outcome: Outcome, result: Any) -> bool:
    """Whether the server saw no need to undock, and left the result at its defaults."""
    return outcome is Outcome.ABORTED and result.success and not result.error_code


class Create3Docking(DockClient):
    """Dock and Undock of iRobot's Create 3, the base of the TurtleBot 4.

    It finds the dock by infrared, so it is told no pose. It rejects a goal that holds already,
    which crashes create3_republisher, so each goal waits for a new dock_status.
    """

    approach_m = 0.6

    def __init__(self, node: AgentNode[Any], robot: str, base: str) -> None:
        actions = _actions("Dock", "create3", "irobot-create-msgs", "irobot_create_msgs")
        self._kinds = {DockAction.DOCK: actions.Dock, DockAction.UNDOCK: actions.Undock}
        self._docked: bool | None = None
        self._sees_dock, self._heard_s = True, -math.inf
        dock = ActionCaller(node, actions.Dock, f"{base}/dock")
        super().__init__(node, robot, dock, ActionCaller(node, actions.Undock, f"{base}/undock"))
        status, self._topic = (
            import_module("irobot_create_msgs.msg").DockStatus,
            f"{base}/dock_status",
        )
        node.create_subscription(status, self._topic, self._hear, qos_profile_sensor_data)

    def _hear(self, status: Any) -> None:
        self._sees_dock, self._heard_s = status.dock_visible, self._now()
        self._tell(status.is_docked)

    def _tell(self, docked: bool) -> None:
        if docked != self._docked:
            self._docked = docked
            self._node.receive(Address(Topic.DOCKED, self._robot), docked)

    def _begin(self, goal: DockGoal) -> bool:
        if self._heard_s <= self._free_since_s:
            if self._now() < self._free_since_s + _STATUS_WAIT_S:
                return False
            self._answer(goal, f"{self._topic} is silent; is base_namespace right?")
        elif self._docked == (goal.action is DockAction.DOCK):
            self._answer(goal)
        else:
            request = self._kinds[goal.action].Goal()
            self._callers[goal.action].call(request, partial(self._report, goal))
        return True

    def _report(self, goal: DockGoal, outcome: Outcome, result: Any) -> None:
        # The result of a goal that failed may be the republisher's own, with nothing filled in.
        if outcome is Outcome.SUCCEEDED:
            self._tell(result.is_docked)
        if outcome in (Outcome.ABSENT, Outcome.LOST):
            self._fail(goal, outcome, "")
        elif self._docked == (goal.action is DockAction.DOCK):
            self._answer(goal)
        elif self._docked:
            self._fail(goal, outcome, "it is still on the dock")
        else:
            self._fail(
                goal, outcome, "it is not on the dock" if self._sees_dock else "it sees no dock"
            )


def dock_client(
    node: AgentNode[Any], robot: str, base: str, map_frame: Callable[[], str] = lambda: MAP_FRAME
) -> DockClient | None:
    """The client that the node's parameters ask for; None for a plain drive to the dock's pose."""
    kind = node.parameter("docking", "drive", "What docks the robot.", "drive", "nav2", "create3")
    dock_type = node.parameter("dock_type", "", "Nav2's dock plugin, if it has several.")
    by_name = node.parameter("dock_by_name", False, "Take docks' poses from Nav2's database.")
    if kind == "nav2":
        return Nav2Docking(node, robot, base, map_frame, dock_type, by_name)
    return Create3Docking(node, robot, base) if kind == "create3" else None


def _actions(needed: str, kind: str, apt_name: str, *packages: str) -> Any:
    """The actions of the first of `packages` that has the one `needed`."""
    for package in packages:
        try:
            actions = import_module(f"{package}.action")
        except ImportError:
            continue
        if hasattr(actions, needed):
            return actions
    raise DyncovError(
        f"docking {kind} needs the action {needed}: install ros-$ROS_DISTRO-{apt_name}"
    )
