"""A robot base on the test bench: real ROS topics over a body that obeys them for ever."""

import threading

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from support.mission import robot

from dyncov_ros.nodes.convert import pose_to_ros, stamp_of
from dyncov_ros.protocol.messages import Pose, Velocity
from dyncov_ros.simulation.body import Body

STEP_S = 0.025


class Base:
    """Its odometry starts at zero. With `speed`, it owns the clock and runs that much faster."""

    def __init__(self, node, space="/r1", stamped=False, speed=None, frame="odom"):
        self._node, self._speed, self._frame = node, speed, frame
        self._body = Body(robot(max_turn_rate_radps=3.0), 1.0, Pose(0.0, 0.0, 0.0), 0.0)
        self._time_s = 0.0
        self.clock_s = 1000.0
        self.clock_runs = self.publishes_pose = True
        self.stamp_age_s = 0.0
        self.commands, self.on_pose = [], []
        self._odometry = node.create_publisher(Odometry, f"{space}/odom", 10)
        self._poses = node.create_publisher(PoseStamped, f"{space}/pose", 10)
        self._clock = node.create_publisher(Clock, "/clock", 10)
        node.create_subscription(
            TwistStamped if stamped else Twist, f"{space}/cmd_vel", self._obey, 10
        )
        node.create_timer(STEP_S, self._tick)

    @property
    def pose(self):
        return self._body.pose_at(self._time_s)

    @property
    def moving(self):
        return self._body.velocity != Velocity()

    @property
    def cruising(self):
        return self._body.velocity.linear_mps > 0.9

    def place(self, x, y, yaw=0.0):
        self._body = Body(robot(max_turn_rate_radps=3.0), 1.0, Pose(x, y, yaw), self._time_s)

    def _obey(self, message):
        self.commands.append((self.clock_s, message))
        twist = getattr(message, "twist", message)
        self._body.command(self._time_s, Velocity(twist.linear.x, twist.angular.z))

    def _tick(self):
        step_s = STEP_S * (self._speed or 1) * self.clock_runs
        self._time_s += step_s
        self.clock_s += step_s
        if self._speed:
            self._clock.publish(Clock(clock=stamp_of(self.clock_s)))
        else:
            self.clock_s = self._node.get_clock().now().nanoseconds * 1e-9
        if self.publishes_pose:
            header = Header(stamp=stamp_of(self.clock_s - self.stamp_age_s), frame_id=self._frame)
            odometry = Odometry(header=header)
            odometry.pose.pose = pose_to_ros(self.pose)
            self._odometry.publish(odometry)
            self._poses.publish(PoseStamped(header=header, pose=odometry.pose.pose))
            for callback in self.on_pose:
                callback(header, odometry.pose.pose)


def run_for_ever():
    from support.ros import Observer

    Base(Observer().node)
    threading.Event().wait()
