"""The robot's pose in the map frame, from odometry, a pose topic or tf."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from std_msgs.msg import Header

from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import MAP_FRAME, pose_from_ros, seconds_of
from dyncov_ros.nodes.rotation import yaw_of
from dyncov_ros.nodes.topics import SENSOR
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.robot.drive import POSE_TIMEOUT_S
from dyncov_ros.scenario.robot import Robot

POSE_SOURCES = ("odom", "pose", "tf")
_TF_PERIOD_S = 0.05
_TF_PATIENCE_S = 10.0
# Poses queue up while a node starts, so a few old ones say nothing about the clocks.
_OLD_PATIENCE_S = 3.0


class PoseSource:
    """Calls `found` with each fresh pose. `base` is the namespace of the robot's own topics.

    `map_frame` is what this robot calls the map, which may have a prefix, as in `r1/map`.
    """

    def __init__(
        self,
        node: AgentNode[Any],
        robot: Robot,
        source: str,
        base: str,
        base_frame: str,
        found: Callable[[Pose], None],
    ) -> None:
        self.map_frame = MAP_FRAME
        self._node, self._robot, self._found = node, robot, found
        self._old_since = math.inf
        if source == "tf":
            self._poll_tf(base, base_frame)
        elif source == "odom":
            node.create_subscription(Odometry, f"{base}/odom", self._take_odometry, SENSOR)
        else:
            node.create_subscription(PoseStamped, f"{base}/pose", self._take_pose, SENSOR)

    def _take_odometry(self, message: Odometry) -> None:
        self._take(message.header, pose_from_ros(message.pose.pose))

    def _take_pose(self, message: PoseStamped) -> None:
        self._take(message.header, pose_from_ros(message.pose))

    def _take(self, header: Header, pose: Pose) -> None:
        stamp_s, now = seconds_of(header.stamp), self._node.get_clock().now().nanoseconds * 1e-9
        frame, robot = header.frame_id.lstrip("/"), self._robot
        if stamp_s and now - stamp_s > POSE_TIMEOUT_S:
            self._old_since = min(self._old_since, time.monotonic())
            if time.monotonic() > self._old_since + _OLD_PATIENCE_S:
                self._node.warn_once(
                    "ignoring poses with old stamps; if all are, check use_sim_time and clocks"
                )
            return
        self._old_since = math.inf
        if frame.rpartition("/")[2] == MAP_FRAME:
            self.map_frame = frame
            self._found(pose)
        else:
            if robot.start is None:
                self._node.warn_once(
                    f"{robot.name} has no start, so its odometry counts from (0, 0)"
                )
            self._found(_compose(Pose(*(*(robot.start or ()), 0.0, 0.0, 0.0)[:3]), pose))

    def _poll_tf(self, base: str, base_frame: str) -> None:
        try:
            from tf2_ros import Buffer, TransformException, TransformListener
        except ImportError as error:
            advice = "install ros-$ROS_DISTRO-tf2-ros-py"
            raise DyncovError(f"pose_source tf needs tf2_ros: {advice}") from error
        # Given the node, the buffer forgets what it holds when the clock is rewound.
        listener = TransformListener(Buffer(node=self._node), self._node)
        prefixes = ("", base_frame.rpartition("/")[0], base)
        maps = list(dict.fromkeys(f"{prefix}/{MAP_FRAME}".lstrip("/") for prefix in prefixes))
        seen_at = time.monotonic()

        def poll() -> None:
            nonlocal seen_at
            for frame in maps:
                try:
                    stamped = listener.buffer.lookup_transform(frame, base_frame, Time())
                except TransformException:
                    continue
                seen_at = time.monotonic()
                shift, rotation = stamped.transform.translation, stamped.transform.rotation
                self._take(stamped.header, Pose(shift.x, shift.y, yaw_of(rotation)))
                return
            if time.monotonic() > seen_at + _TF_PATIENCE_S:
                advice = "is the robot localised, and are base_frame and base_namespace right?"
                self._node.warn_once(
                    f"tf does not lead from {' or '.join(maps)} to {base_frame}: {advice}"
                )

        self._node.every(_TF_PERIOD_S, poll)


def _compose(origin: Pose, pose: Pose) -> Pose:
    cos, sin = math.cos(origin.yaw), math.sin(origin.yaw)
    x, y = origin.x + cos * pose.x - sin * pose.y, origin.y + sin * pose.x + cos * pose.y
    return Pose(x, y, origin.yaw + pose.yaw)
