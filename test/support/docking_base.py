"""Bases that dock as the sources of the Create 3, the TurtleBot 4 and opennav_docking say."""

import math
from importlib import import_module

from rclpy.action import ActionServer, GoalResponse
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import BatteryState
from support.base import Base

DOCK = {"name": "charger", "x": -2.0, "y": 0.0, "yaw_rad": 3.14, "charging_power_w": 100}
AT_DOCK = (DOCK["x"], DOCK["y"], math.pi)


class DockingBase(Base):
    """`calls` has each goal that it was sent, and `faults` what would have harmed a real one."""

    def __init__(self, node, docked, failing_undocks=0):
        super().__init__(node, speed=3.0, frame="map")
        self.calls, self.faults, self._failing_undocks = [], [], failing_undocks
        self.docked = docked
        if docked:
            self.place(*AT_DOCK)
        self._battery = node.create_publisher(BatteryState, "/r1/battery_state", 10)
        node.create_timer(0.1, self._sense)

    def _obey(self, message):
        if self.docked and (message.linear.x or message.angular.z):
            self.faults.append("driven on the dock")
        super()._obey(message)

    def _sense(self):
        self._battery.publish(BatteryState(percentage=0.75, current=2.0 if self.docked else -1.0))

    def _dock(self, handle, result):
        self.calls.append("dock")
        self.docked = math.dist(self.pose.position, AT_DOCK[:2]) < 1.0
        if self.docked:
            self.place(*AT_DOCK)
        return self._end(handle, result, self.docked)

    def _undock(self, handle, result, reverse_m):
        self.calls.append("undock")
        if not self.docked:
            self.faults.append("told to undock off the dock")
        if self.calls.count("undock") <= self._failing_undocks:
            return self._end(handle, result, False)
        x, y, yaw = self.pose.x, self.pose.y, self.pose.yaw
        self.place(x - reverse_m * math.cos(yaw), y - reverse_m * math.sin(yaw), yaw)
        self.docked = False
        return self._end(handle, result, True)

    def _end(self, handle, result, succeeded):
        (handle.succeed if succeeded else handle.abort)()
        for name, value in {"success": succeeded, "is_docked": self.docked}.items():
            if hasattr(result, name):
                setattr(result, name, value)
        return result


class TurtleBot4(DockingBase):
    """Its lidar stops on the dock, so it has no pose there, nor for 2 s after it has left."""

    def __init__(self, node, docked, failing_undocks=0):
        self._located_s = 0.0
        actions = import_module("irobot_create_msgs.action")
        kind = import_module("irobot_create_msgs.msg").DockStatus
        status = node.create_publisher(kind, "/r1/dock_status", qos_profile_sensor_data)
        super().__init__(node, docked, failing_undocks)
        node.create_timer(
            0.3, lambda: status.publish(kind(is_docked=self.docked, dock_visible=True))
        )
        dock, undock = actions.Dock, actions.Undock
        self._servers = [
            ActionServer(
                node,
                dock,
                "/r1/dock",
                lambda goal: self._dock(goal, dock.Result()),
                goal_callback=self._consider_docking,
            ),
            ActionServer(
                node, undock, "/r1/undock", lambda goal: self._undock(goal, undock.Result(), 0.4)
            ),
        ]

    def _consider_docking(self, _):
        if self.docked:
            self.faults.append("told to dock on the dock")
        return GoalResponse.REJECT if self.docked else GoalResponse.ACCEPT

    def _tick(self):
        if getattr(self, "docked", True):
            self._located_s = self.clock_s + 2.0
        self.publishes_pose = self.clock_s > self._located_s
        super()._tick()


class HumbleDocking(DockingBase):
    """opennav_docking 0.0.2, which reverses at each UndockRobot without asking where it is."""

    def __init__(self, node, docked, failing_undocks=0):
        super().__init__(node, docked, failing_undocks)
        actions = import_module("nav2_msgs.action")
        dock, undock = actions.DockRobot, actions.UndockRobot
        self._servers = [
            ActionServer(
                node, dock, "/r1/dock_robot", lambda goal: self._dock(goal, dock.Result())
            ),
            ActionServer(
                node,
                undock,
                "/r1/undock_robot",
                lambda goal: self._undock(goal, undock.Result(), 0.7),
            ),
        ]
