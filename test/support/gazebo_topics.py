"""Gazebo's end of the tests' bridge. Gazebo's own Python runs it: gazebo_topics.py BRIDGE_JSON

Each line that it reads or writes is a JSON list of an entry's index and a message's values. For a
lazy entry, the value that it reads says whether to subscribe.
"""

import base64
import json
import sys
import threading
from functools import partial

from gz.msgs11.clock_pb2 import Clock
from gz.msgs11.image_pb2 import RGB_INT8, Image
from gz.msgs11.odometry_pb2 import Odometry
from gz.msgs11.twist_pb2 import Twist
from gz.transport14 import Node

KINDS = {kind.DESCRIPTOR.full_name: kind for kind in (Clock, Image, Odometry, Twist)}
# Every node wakes for each message on /clock, so only one physics step in five is passed on.
CLOCK_STEP_NS = 50_000_000
writing = threading.Lock()


def tell(index, message):
    if isinstance(message, Clock):
        if message.sim.nsec % CLOCK_STEP_NS:
            return
        values = [message.sim.sec, message.sim.nsec]
    else:
        values = [message.header.stamp.sec, message.header.stamp.nsec]
    if isinstance(message, Odometry):
        frame = next(item.value[0] for item in message.header.data if item.key == "frame_id")
        at, turn = message.pose.position, message.pose.orientation
        values += [frame, at.x, at.y, turn.x, turn.y, turn.z, turn.w]
    elif isinstance(message, Image):
        assert message.pixel_format_type == RGB_INT8
        values += [message.width, message.height, base64.b64encode(message.data).decode()]
    with writing:
        print(json.dumps([index, *values]), flush=True)


def main(entries):
    node, publishers = Node(), {}

    def subscribe(index):
        entry = entries[index]
        node.subscribe(KINDS[entry["gz_type_name"]], entry["gz_topic_name"], partial(tell, index))

    for index, entry in enumerate(entries):
        if entry["direction"] == "ROS_TO_GZ":
            publishers[index] = node.advertise(entry["gz_topic_name"], KINDS[entry["gz_type_name"]])
        elif not entry.get("lazy"):
            subscribe(index)
    for index, *values in map(json.loads, sys.stdin):
        if index in publishers:
            publishers[index].publish(Twist(linear={"x": values[0]}, angular={"z": values[1]}))
        elif values[0]:
            subscribe(index)
        else:
            node.unsubscribe(entries[index]["gz_topic_name"])


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
