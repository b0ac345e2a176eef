"""The message type and the quality of service of each topic."""

from typing import NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from dyncov_ros.mission import messages
from dyncov_ros.mission.agent import Topic
from dyncov_ros.mission.forecast import Forecast
from dyncov_ros.nodes.convert import NUMBER, POSITIONS, Codec, codec_of

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Every message arrives, even those sent before the two nodes had found each other.
LOGGED = QoSProfile(depth=64, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=10)
SENSOR = qos_profile_sensor_data
# Each sample counts, unlike each pose, and a bag that is played sends them in bursts.
SENSOR_BURSTS = QoSProfile(depth=1000, reliability=SENSOR.reliability)


class Wire(NamedTuple):
    codec: Codec
    qos: QoSProfile
    # Whether messages come from outside the mission, and so from outside a lockstep too.
    external: bool = False


WIRES = {
    Topic.CHANNEL_MAP: Wire(codec_of(Forecast), LATCHED),
    Topic.PLAN: Wire(codec_of(messages.IssuedPlan), LATCHED),
    Topic.FLEET: Wire(codec_of(messages.FleetState), LATCHED),
    Topic.BACKLOG: Wire(codec_of(messages.BacklogUpdate), LOGGED),
    Topic.SAMPLES: Wire(codec_of(messages.SampleBatch), LATCHED),
    Topic.SAMPLES_STORED: Wire(codec_of(messages.SampleReceipt), LATCHED),
    Topic.REPORTS: Wire(codec_of(messages.Report), QoSProfile(depth=100)),
    Topic.RSSI: Wire(codec_of(messages.Sample), SENSOR_BURSTS, external=True),
    Topic.ACK: Wire(codec_of(messages.Ack), RELIABLE),
    Topic.UPLINK: Wire(codec_of(messages.Report), RELIABLE),
    Topic.DOWNLINK: Wire(codec_of(messages.Ack), RELIABLE),
    Topic.LEVEL: Wire(NUMBER, SENSOR),
    Topic.TX_POWER: Wire(NUMBER, LATCHED),
    Topic.POSE: Wire(codec_of(messages.Pose), SENSOR),
    Topic.NEIGHBOURS: Wire(POSITIONS, RELIABLE),
    Topic.VELOCITY: Wire(codec_of(messages.Velocity), RELIABLE),
    Topic.WHEELS: Wire(codec_of(messages.Velocity), RELIABLE),
    Topic.STATUS: Wire(codec_of(messages.RobotStatus), LOGGED),
    Topic.CONNECTIVITY: Wire(codec_of(messages.ConnectivityReport), LOGGED),
    Topic.VISIT: Wire(codec_of(messages.Visit), LOGGED),
    Topic.LAP: Wire(codec_of(messages.Lap), LOGGED),
    Topic.SERVICE: Wire(codec_of(messages.ServiceEvent), RELIABLE),
    Topic.MEASURED_BACKLOG: Wire(codec_of(messages.MeasuredBacklog), SENSOR, external=True),
}
