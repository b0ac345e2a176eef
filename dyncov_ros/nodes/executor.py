"""The executor node."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from dyncov_ros.nodes.dock_clients import dock_client
from dyncov_ros.nodes.payload import Payload
from dyncov_ros.nodes.robot_node import RobotNode
from dyncov_ros.protocol.agent import Address, Envelope, Topic
from dyncov_ros.protocol.goals import DockAction, DockGoal, DockResult
from dyncov_ros.protocol.messages import MODE_VERBS, Mode
from dyncov_ros.protocol.results import WorkGoal, outbox_folder
from dyncov_ros.robot.executor import Executor

_RADIOS = ("simulated", "iw", "topic")
_REPEAT_STOP_S = 0.5


class ExecutorNode(RobotNode[Executor]):
    def __init__(self) -> None:
        super().__init__("executor", persistent=True)
        name = self.robot.name
        radio = self.parameter("radio", "topic", "What carries the reports.", *_RADIOS)
        self._simulated = radio == "simulated"
        self._transmitter = ""
        self._dock = None
        if not self._simulated:
            self._dock = dock_client(self, name, self.base, self.map_frame)
            self._connect_charging()
        self._connect_payload()
        approach_m = self._dock.approach_m if self._dock else 0.0
        executor = Executor(
            self.scenario, self.robot, self.drive, self._simulated, self.epoch, approach_m
        )
        self.host(executor, f"{name}/executor", self.custom_addresses)
        self._outbox = outbox_folder(Path(self.state_dir), name) if self.state_dir else None
        if self._outbox:
            executor.work.take_stock(self._outbox)
        for verb, mode in MODE_VERBS.items():
            self.serve(Trigger, f"{name}/{verb}", partial(self._command, mode), "done")
        if not self.lockstep:
            self.every(_REPEAT_STOP_S, lambda: self.later(self._hold))

    def receive(self, address: Address, body: Any) -> None:
        if address.topic is Topic.ASSOCIATION:
            self._transmitter = body
        super().receive(address, body)

    def step(self, now: float, inbox: list[Envelope]) -> list[Envelope]:
        envelopes = super().step(now, inbox)
        self.show_closures(self.agent.closed, self.agent.pose)
        names, self.agent.work.discarded = self.agent.work.discarded, []
        for path in [self._outbox / name for name in names] if self._outbox else ():
            self._once_saved(partial(path.unlink, missing_ok=True))
        return envelopes

    def send(self, envelopes: Iterable[Envelope]) -> None:
        super().send(e for e in envelopes if not self._keeps(e.body))

    def markers(self) -> list[Marker]:
        pose, name = self.agent.pose, self.robot.name
        if pose is None:
            return []
        # The simulator draws its robots itself, since it knows where they are between turns.
        body = [] if self._simulated else self.draw.robot(name, pose)
        return body + self.draw.status(self.robot, self.agent.status, self._transmitter)

    def make_safe(self) -> None:
        super().make_safe()
        if self._dock:
            self._dock.cancel_all_and_wait()
        self._payload.cancel_all_and_wait()

    def _connect_charging(self) -> None:
        """To a real base. The simulator plays battery and dock on the fleet's own topics."""
        topics = (Topic.BATTERY, Topic.DOCK_GOAL, Topic.DOCK_RESULT)
        battery, goal, result = (Address(topic, self.robot.name) for topic in topics)

        def arrived(asked: DockGoal) -> None:
            """With a plain drive, to stand at the dock's pose is to be docked."""
            if asked.action is not DockAction.CANCEL:
                self.receive(result, DockResult(asked.number, succeeded=True))

        self.subscribe(battery, f"{self.base}/battery_state")
        self.send_by(goal, self._dock.handle if self._dock else arrived)
        self.custom_addresses += [battery, goal, result, Address(Topic.DOCKED, self.robot.name)]

    def _connect_payload(self) -> None:
        """To the robot's own sensors and tools. The simulator does the work that is left."""
        camera = self.parameter("camera", False, "Take real snapshots in a simulation.")
        name = self.robot.name
        self._real_actions = {
            key: action
            for key, action in self.scenario.actions_of(self.robot).items()
            if not self._simulated or (camera and action.snapshot)
        }
        self._payload = Payload(self, name, self.base, self._real_actions)
        if not self._simulated:
            self.custom_addresses += [
                Address(t, name) for t in (Topic.WORK_GOAL, Topic.WORK_RESULT)
            ]

    def _keeps(self, body: Any) -> bool:
        """Hand a goal to the payload, and return whether the simulator is not to hear of it."""
        if not isinstance(body, WorkGoal):
            return False
        is_real = not self._simulated or body.action in self._real_actions
        if is_real or not body.action:
            self._payload.handle(body)
        return is_real

    def _command(self, mode: Mode, _: Trigger.Request) -> None:
        self.agent.command(mode)

    def _hold(self) -> None:
        """A base may still be obeying an executor that was killed. A paused one is left free."""
        if self.agent.status.activity in ("no pose", "no plan"):
            self.stand_still()
