"""The shape that all mission logic shares, so that one loop or many nodes can run it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, IntEnum
from typing import Any, NamedTuple


class Topic(Enum):
    """The value is the ROS topic, below the robot's name if there is one."""

    CHANNEL_MAP = "channel_map"
    PLAN = "plan"
    FLEET = "fleet"
    OVERVIEW = "overview"
    SEPARATION = "separation"
    BACKLOG = "backlog"
    SAMPLES = "samples"
    SAMPLES_STORED = "samples_stored"
    REPORTS = "reports"
    RSSI = "rssi"
    PLANNER_COMMANDS = "planner_commands"
    INCIDENTS = "incidents"
    RECEIVED = "parcels_received"
    OBSERVATIONS = "observations"

    ACK = "ack"
    UPLINK = "radio/uplink"
    DOWNLINK = "radio/downlink"
    SIGNAL_LEVEL = "radio/rssi_dbm"
    TX_POWER = "radio/tx_power_w"
    ASSOCIATION = "radio/transmitter"
    SCAN = "radio/scan"
    POSE = "odom"
    BATTERY = "battery_state"
    TRUE_CHARGE = "simulation/battery_wh"
    NEIGHBOURS = "neighbours"
    VELOCITY = "cmd_vel"
    WHEELS = "wheel_cmd_vel"
    GOAL = "goal"
    GOAL_RESULT = "goal_result"
    DOCK_GOAL = "dock_goal"
    DOCK_RESULT = "dock_result"
    DOCKED = "docked"
    EVENT = "event"
    STATUS = "status"
    CONNECTIVITY = "connectivity"
    VISIT = "visit"
    LAP = "lap"
    SERVICE = "payload/service"
    MEASURED_BACKLOG = "payload/backlog"
    WORK_GOAL = "work_goal"
    WORK_RESULT = "work_result"
    UPLOADS = "uploads"
    UPLOADED = "uploaded"
    CARRIER_UP = "carrier/up"
    CARRIER_DOWN = "carrier/down"

    # Enum's own hash is Python code, which a simulation would run for every envelope.
    __hash__ = object.__hash__


class Address(NamedTuple):
    topic: Topic
    robot: str = ""

    @property
    def path(self) -> str:
        return f"/{self.robot}/{self.topic.value}" if self.robot else f"/{self.topic.value}"


class Envelope(NamedTuple):
    address: Address
    body: Any


class Severity(IntEnum):
    OK = 0
    WARN = 1
    ERROR = 2


class Health(NamedTuple):
    level: Severity
    message: str
    values: tuple[tuple[str, object], ...] = ()


class Agent(ABC):
    """Logic that is handed the time and its mail, and answers with mail.

    `step` may be called at any time, and must be called when there is mail or at `wake_at`.
    While `unsaved` is set, `state()` must be stored before the answer is sent on.
    Mission time ignores steps of the wall clock, which reads `now + wall_offset_s`. It resumes no
    earlier than `resumes_s`.
    """

    def __init__(self, listens: Sequence[Address], speaks: Sequence[Address]) -> None:
        self.listens = tuple(listens)
        self.speaks = tuple(speaks)
        self.wake_at = 0.0
        self.unsaved = False
        self.wall_offset_s = self.resumes_s = 0.0
        self._outbox: list[Envelope] = []

    def step(self, now: float, inbox: Sequence[Envelope] = ()) -> list[Envelope]:
        self.wake_at = math.inf
        self._act(now, inbox)
        return self.take_outbox()

    def take_outbox(self) -> list[Envelope]:
        envelopes, self._outbox = self._outbox, []
        return envelopes

    @abstractmethod
    def health(self) -> Health:
        """How the agent is doing, for /diagnostics."""

    def halt(self) -> list[Envelope]:
        """Stop for good, and return the envelopes that leave things safe."""
        return []

    def state(self) -> dict[str, Any]:
        """What must outlive a restart, as JSON that the agent does not touch again.

        Under `parts` it may hold documents by name that never change, and are written only once.
        """
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take up what `state` returned in an earlier life."""

    @abstractmethod
    def _act(self, now: float, inbox: Sequence[Envelope]) -> None: ...

    def _send(self, topic: Topic, body: Any, robot: str = "") -> None:
        self._outbox.append(Envelope(Address(topic, robot), body))

    def _wake_by(self, time_s: float) -> None:
        self.wake_at = min(self.wake_at, time_s)
