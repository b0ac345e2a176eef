"""What a node that drives a robot needs: its pose, and its base or its Nav2."""

import time
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TypeVar

from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import MAP_FRAME, STAMPED_VELOCITY, codec_of
from dyncov_ros.nodes.keepout import KeepoutMask
from dyncov_ros.nodes.nav2_client import Nav2Client
from dyncov_ros.nodes.pose_sources import POSE_SOURCES, PoseSource
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Topic
from dyncov_ros.protocol.messages import Pose, Velocity
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.drive import Drive, VelocityDrive
from dyncov_ros.robot.goal_drive import GoalDrive
from dyncov_ros.scenario.closure import Polygon

_Agent = TypeVar("_Agent", bound=Agent)
_FROZEN_S = 1.0
_FLUSH_S = 0.2


class RobotNode(AgentNode[_Agent]):
    def __init__(self, name: str, persistent: bool = False) -> None:
        super().__init__(name, persistent)
        self.robot = robot = self.robot_parameter()
        self.travel = travel_on(self.scenario.site)
        # The first path on a map takes seconds, which must not pass while the robot is moving.
        self.travel.path(self.scenario.pois[0].position, self.scenario.pois[-1].position)
        kind = self.parameter("drive", "cmd_vel", "How the robot is moved.", "cmd_vel", "nav2")
        stamped = self.parameter("stamped", False, "Send TwistStamped instead of Twist.")
        source = self.parameter("pose_source", "odom", "Where the pose comes from.", *POSE_SOURCES)
        frame = self.parameter("base_frame", "base_link", "The robot's frame in tf.")
        space = self.parameter("base_namespace", "", "Of the base and Nav2; empty for the name.")
        grace_s = self.parameter("goal_grace_s", 60.0, "Added to each Nav2 goal's time limit.")
        tolerance_m = self.parameter("goal_tolerance_m", 0.35, "How near a Nav2 goal must end.")
        own = f"{self.fleet_prefix}/{robot.name}"
        self.base = base = f"/{space.strip('/')}".rstrip("/") if space else own

        pose, goal = Address(Topic.POSE, robot.name), Address(Topic.GOAL, robot.name)
        self._velocity = Address(Topic.VELOCITY, robot.name)
        self._time_moved_at = time.monotonic()
        self._nav2: Nav2Client | None = None
        self._keepout: KeepoutMask | None = None
        self.custom_addresses = [self._velocity, goal, Address(Topic.GOAL_RESULT, robot.name)]
        self._poses: PoseSource | None = None
        if not self.lockstep:
            self._poses = PoseSource(self, robot, source, base, frame, partial(self.receive, pose))
            self.custom_addresses.append(pose)
        if kind == "nav2":
            self._nav2 = Nav2Client(self, f"{base}/navigate_to_pose", robot.name, self.map_frame)
            self.send_by(goal, self._nav2.handle)
            drive = GoalDrive(self.scenario, robot, self.travel, grace_s, tolerance_m)
            self._keepout = KeepoutMask(self, base, self.map_frame, drive)
            self.drive: Drive = drive
        else:
            codec = STAMPED_VELOCITY if stamped else codec_of(Velocity)
            self.advertise(self._velocity, f"{base}/cmd_vel", codec, frame)
            self.drive = VelocityDrive(self.scenario, robot, self.travel)

    def map_frame(self) -> str:
        """What the robot calls the map, such as r1/map."""
        return self._poses.map_frame if self._poses else MAP_FRAME

    def show_closures(self, closed: Sequence[Polygon], pose: Pose | None) -> None:
        """To Nav2, if that drives the robot."""
        if self._keepout:
            self._keepout.show(closed, pose.position if pose else None)

    def step(self, now: float, inbox: list[Envelope]) -> list[Envelope]:
        if now != self.now:
            self._time_moved_at = time.monotonic()
        return super().step(now, inbox)

    def send(self, envelopes: Iterable[Envelope]) -> None:
        # While the clock stands, no pose can grow stale and no drive can time out.
        frozen = not self.lockstep and time.monotonic() > self._time_moved_at + _FROZEN_S
        super().send(
            Envelope(address, Velocity() if frozen and address == self._velocity else body)
            for address, body in envelopes
        )

    def stand_still(self) -> None:
        if not self._nav2:
            self.send([Envelope(self._velocity, Velocity())])

    def make_safe(self) -> None:
        self.stand_still()
        if self._nav2:
            self._nav2.cancel_all_and_wait()
        time.sleep(_FLUSH_S)

    def close(self) -> None:
        # First, since saving may be what failed.
        self.stand_still()
        try:
            super().close()
        finally:
            self.make_safe()
