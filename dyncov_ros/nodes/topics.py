"""The message type and the quality of service of each topic."""

from typing import NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data

from dyncov_ros.nodes.convert import (
    BATTERY,
    BYTES,
    FORECAST,
    NUMBER,
    POSITIONS,
    TEXT,
    Codec,
    codec_of,
)
from dyncov_ros.protocol import goals, messages, results, scan
from dyncov_ros.protocol.agent import Topic

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Every message arrives, even those sent before the two nodes had found each other.
LOGGED = QoSProfile(depth=64, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=10)
BURSTS = QoSProfile(depth=100)
SENSOR = qos_profile_sensor_data
# Each sample counts, unlike each pose, and a bag that is played sends them in bursts.
SENSOR_BURSTS = QoSProfile(depth=1000, reliability=SENSOR.reliability)
# The protocol repeats what is lost. Were DDS to do so too, a report would go out at the next try's
# power, and one lost answer would hold up those behind it.
UNREPEATED = QoSProfile(depth=100, reliability=SENSOR.reliability)
# These steer the robot and promise nothing, so they never wait for its state to be saved.
PROMPT_TOPICS = {Topic.VELOCITY, Topic.GOAL, Topic.DOCK_GOAL, Topic.TX_POWER, Topic.SERVICE}


def publisher_qos(qos: QoSProfile) -> QoSProfile:
    """A reliable publisher suits every subscriber, and repeats nothing to best-effort ones."""
    if qos is UNREPEATED:
        return BURSTS
    return RELIABLE if qos.reliability == SENSOR.reliability else qos


class TopicSpec(NamedTuple):
    codec: Codec
    qos: QoSProfile
    # Whether messages come from outside the mission, and so from outside a lockstep too.
    external: bool = False


TOPIC_SPECS = {
    Topic.CHANNEL_MAP: TopicSpec(FORECAST, LATCHED),
    Topic.PLAN: TopicSpec(codec_of(messages.IssuedPlan), LATCHED),
    Topic.FLEET: TopicSpec(codec_of(messages.FleetState), LATCHED),
    Topic.OVERVIEW: TopicSpec(codec_of(messages.Overview), LATCHED),
    Topic.BACKLOG: TopicSpec(codec_of(messages.BacklogUpdate), LOGGED),
    Topic.SAMPLES: TopicSpec(codec_of(messages.SampleBatch), LATCHED),
    Topic.SAMPLES_STORED: TopicSpec(codec_of(messages.SampleReceipt), LATCHED),
    Topic.REPORTS: TopicSpec(codec_of(messages.Report), UNREPEATED),
    Topic.RSSI: TopicSpec(codec_of(messages.Sample), SENSOR_BURSTS, external=True),
    Topic.ACK: TopicSpec(codec_of(messages.Ack), UNREPEATED),
    Topic.UPLINK: TopicSpec(codec_of(messages.Report), BURSTS),
    Topic.DOWNLINK: TopicSpec(codec_of(messages.Ack), BURSTS),
    Topic.SIGNAL_LEVEL: TopicSpec(NUMBER, SENSOR),
    Topic.TX_POWER: TopicSpec(NUMBER, LATCHED),
    Topic.ASSOCIATION: TopicSpec(TEXT, LATCHED),
    Topic.SCAN: TopicSpec(codec_of(scan.Scan), SENSOR),
    Topic.BATTERY: TopicSpec(BATTERY, SENSOR),
    Topic.TRUE_CHARGE: TopicSpec(NUMBER, RELIABLE),
    Topic.POSE: TopicSpec(codec_of(messages.Pose), SENSOR),
    Topic.NEIGHBOURS: TopicSpec(POSITIONS, RELIABLE),
    Topic.VELOCITY: TopicSpec(codec_of(messages.Velocity), RELIABLE),
    Topic.WHEELS: TopicSpec(codec_of(messages.Velocity), RELIABLE),
    Topic.DOCK_GOAL: TopicSpec(codec_of(goals.DockGoal), RELIABLE),
    Topic.DOCK_RESULT: TopicSpec(codec_of(goals.DockResult), RELIABLE),
    Topic.EVENT: TopicSpec(codec_of(messages.Event), LOGGED),
    Topic.SEPARATION: TopicSpec(codec_of(messages.Separation), LOGGED),
    Topic.STATUS: TopicSpec(codec_of(messages.RobotStatus), LOGGED),
    Topic.CONNECTIVITY: TopicSpec(codec_of(messages.ConnectivityReport), LOGGED),
    Topic.VISIT: TopicSpec(codec_of(messages.Visit), LOGGED),
    Topic.LAP: TopicSpec(codec_of(messages.Lap), LOGGED),
    Topic.SERVICE: TopicSpec(codec_of(messages.ServiceEvent), RELIABLE),
    Topic.MEASURED_BACKLOG: TopicSpec(codec_of(messages.MeasuredBacklog), SENSOR, external=True),
    Topic.PLANNER_COMMANDS: TopicSpec(TEXT, RELIABLE),
    Topic.INCIDENTS: TopicSpec(codec_of(messages.Incident), LOGGED),
    Topic.WORK_GOAL: TopicSpec(codec_of(results.WorkGoal), RELIABLE),
    Topic.WORK_RESULT: TopicSpec(codec_of(results.WorkResult), RELIABLE),
    Topic.UPLOADS: TopicSpec(codec_of(results.Uploads), LATCHED),
    Topic.UPLOADED: TopicSpec(codec_of(results.Receipt), LOGGED),
    Topic.CARRIER_UP: TopicSpec(BYTES, UNREPEATED),
    Topic.CARRIER_DOWN: TopicSpec(BYTES, UNREPEATED),
    Topic.RECEIVED: TopicSpec(codec_of(results.Receipt), LOGGED),
    Topic.OBSERVATIONS: TopicSpec(codec_of(results.Observation), LOGGED),
}
