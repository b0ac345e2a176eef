"""A server for actions that have no source in the scenario. This one keeps a sweep of the lidar.

    python examples/work_server.py --ros-args -r __ns:=/r1

serves `actions: {sweep: {bytes: 5000, unit: m, alert_below: 0.5}}` for the robot r1, from the
topic /r1/scan. The sweep becomes a CSV file, and the distance of the nearest object a reading.
"""

import contextlib
import queue

import rclpy
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import ExternalShutdownException, MultiThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from dyncov_ros.nodes.interfaces import ensure_interfaces

# Only needed where pip installed the package, and not colcon.
ensure_interfaces()

from dyncov_ros.action import Work  # noqa: E402


class Sweeper(Node):
    def __init__(self):
        super().__init__("sweeper")
        self.scans = queue.Queue()
        self.create_subscription(LaserScan, "scan", self.hear, qos_profile_sensor_data)
        self.server = ActionServer(
            self,
            Work,
            "payload/work",
            self.work,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def hear(self, scan):
        if self.scans.empty():
            self.scans.put(scan)

    def work(self, goal):
        if goal.request.action != "sweep":
            goal.abort()
            return Work.Result(text=f"cannot do {goal.request.action}")
        # The robot has just come to rest, so what was heard on the way is dropped.
        self.scans = queue.Queue()
        while rclpy.ok() and not goal.is_cancel_requested:
            with contextlib.suppress(queue.Empty):
                return self.report(goal, self.scans.get(timeout=0.1))
        goal.canceled()
        return Work.Result()

    def report(self, goal, scan):
        echoes = {
            scan.angle_min + index * scan.angle_increment: distance
            for index, distance in enumerate(scan.ranges)
            if scan.range_min <= distance <= scan.range_max
        }
        rows = "".join(f"{angle:.4f},{distance:.3f}\n" for angle, distance in echoes.items())
        goal.succeed()
        return Work.Result(
            value_known=bool(echoes),
            value=min(echoes.values(), default=0.0),
            text=f"{len(echoes)} echoes at {goal.request.poi}",
            data=f"angle_rad,range_m\n{rows}".encode(),
            format="csv",
        )


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Sweeper(), MultiThreadedExecutor(num_threads=2))
