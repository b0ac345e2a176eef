"""One lap in conda-forge's Gazebo: python -m support.gazebo_mission PREFIX SCENARIO OUTPUT

Gazebo discovers by multicast, so run this in a network namespace of its own. conda-forge has no
ros_gz_bridge. `Bridge` takes its place, from the same configuration file.
"""

import base64
import json
import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, Twist
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from std_msgs.msg import Header
from support.ros import Observer

from dyncov_ros.nodes import processes
from dyncov_ros.nodes.fleet import Deployment, check_files, fleet_nodes
from dyncov_ros.simulation.gazebo.files import write_gazebo_files

LAP_AND_WAY_HOME_S = 110
KINDS = {
    f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}": kind
    for kind in (Clock, Image, Odometry, Twist)
}


def gazebo_environment(prefix):
    """What activating that conda environment would set, and rendering without a graphics card."""
    return {
        "HOME": os.environ["HOME"],
        "PATH": f"{prefix}/bin:{os.defpath}",
        "OGRE2_RESOURCE_PATH": f"{prefix}/lib/OGRE-Next",
        "GZ_IP": "127.0.0.1",
        "LIBGL_ALWAYS_SOFTWARE": "1",
        "__EGL_VENDOR_LIBRARY_DIRS": "/usr/share/glvnd/egl_vendor.d",
    }


class Bridge:
    """The ROS end. It leaves out the lamps, whose message only ros_gz_interfaces has."""

    def __init__(self, node, prefix, configuration):
        entries = yaml.safe_load(configuration.read_text())
        entries = [entry for entry in entries if entry["ros_type_name"] in KINDS]
        script = Path(__file__).with_name("gazebo_topics.py")
        self.process = subprocess.Popen(
            [prefix / "bin/python", "-P", script, json.dumps(entries)],
            env=gazebo_environment(prefix),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._publishers, self._wanted = {}, {}
        for index, entry in enumerate(entries):
            kind, topic = KINDS[entry["ros_type_name"]], entry["ros_topic_name"]
            if entry["direction"] == "ROS_TO_GZ":
                node.create_subscription(kind, topic, partial(self._drive, index), 10)
            else:
                self._publishers[index] = node.create_publisher(kind, topic, 10)
            if entry.get("lazy"):
                self._wanted[index] = False
        node.create_timer(0.2, self._follow_subscribers)
        threading.Thread(target=self._publish, daemon=True).start()

    def _tell(self, *values):
        print(json.dumps(values), file=self.process.stdin, flush=True)

    def _drive(self, index, twist):
        self._tell(index, twist.linear.x, twist.angular.z)

    def _follow_subscribers(self):
        for index, wanted in self._wanted.items():
            if wanted != bool(self._publishers[index].get_subscription_count()):
                self._wanted[index] = not wanted
                self._tell(index, not wanted)

    def _publish(self):
        for index, seconds, nanoseconds, *values in map(json.loads, self.process.stdout):
            publisher = self._publishers[index]
            stamp = Time(sec=seconds, nanosec=nanoseconds)
            publisher.publish(message_of(publisher.msg_type, stamp, values))


def message_of(kind, stamp, values):
    if kind is Clock:
        return Clock(clock=stamp)
    if kind is Image:
        width, height, pixels = values
        shape = {"width": width, "height": height, "step": 3 * width, "encoding": "rgb8"}
        return Image(header=Header(stamp=stamp), data=base64.b64decode(pixels), **shape)
    frame, x, y, *turn = values
    odometry = Odometry(header=Header(stamp=stamp, frame_id=frame))
    odometry.pose.pose.position = Point(x=x, y=y)
    odometry.pose.pose.orientation = Quaternion(**dict(zip("xyzw", turn, strict=True)))
    return odometry


def main(prefix, path, output):
    scenario = check_files(path)
    world, configuration = write_gazebo_files(scenario, output)
    nodes = fleet_nodes(
        path, scenario, Deployment(world="gazebo", hours=LAP_AND_WAY_HOME_S / 3600, output=output)
    )
    command = [prefix / "bin/gz", "sim", "-r", "-s", "--headless-rendering", world]
    gazebo = processes.start(command, gazebo_environment(prefix))
    observer = Observer()
    bridge = Bridge(observer.node, prefix, configuration)
    try:
        ended, status = processes.run_until_one_ends(nodes, os.environ)
    finally:
        processes.stop([bridge.process, gazebo])
        observer.close()
    return status if ended.role == "finishes" else f"{ended.name} ended with status {status}"


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main(*map(Path, sys.argv[1:])))
