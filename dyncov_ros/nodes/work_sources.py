"""Where the result of an action comes from: a topic, a Trigger service or an action server."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from dyncov_ros.action import Work
from dyncov_ros.errors import InputError
from dyncov_ros.hardware.pictures import File, picture_file
from dyncov_ros.hardware.readings import read_field
from dyncov_ros.nodes.action_caller import ActionCaller, Outcome
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import seconds_of
from dyncov_ros.protocol.results import WorkGoal
from dyncov_ros.wording import listed

_PICTURE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
# How long a publisher or server may take to appear.
_ABSENT_S = 5.0
# How long a latched topic has to say something new, before its last value is taken to hold.
_LATCHED_S = 2.0


class Data(NamedTuple):
    """`file` makes the file, which may take a while, or raises InputError."""

    value: float | None = None
    text: str = ""
    file: Callable[[], File] | None = None


class Source(ABC):
    """Works on one goal at a time. All of its methods are called in the callback thread.

    `lacking` says what it is waiting for. That and its errors follow `name` in a reason.
    """

    def __init__(self, node: AgentNode[Any], name: str) -> None:
        self.name, self.lacking = name, ""
        self._node = node
        self._since_s = 0.0

    def begin(self, goal: WorkGoal) -> None:
        self._since_s = self._now()

    @abstractmethod
    def poll(self) -> Data | None:
        """The data, once it is there. Raises InputError if the work has failed."""

    @abstractmethod
    def end(self) -> None:
        """Let go of the goal, whether it is done or not."""

    def _now(self) -> float:
        return float(self._node.get_clock().now().nanoseconds * 1e-9)

    def _miss(self, what: str) -> None:
        self.lacking = f"there is no {what}; is it running, and base_namespace right?"
        if self._now() > self._since_s + _ABSENT_S:
            raise InputError(self.lacking)


class _Listener(Source):
    """Takes the first message that is newer than the goal.

    It subscribes only meanwhile, so that a camera sends nothing between stops.
    """

    def __init__(self, node: AgentNode[Any], name: str) -> None:
        super().__init__(node, name)
        self._subscriptions: list[Any] = []
        self._message: Any = None

    def poll(self) -> Data | None:
        if not self._subscriptions:
            if publishers := self._node.get_publishers_info_by_topic(self.name):
                self.lacking = "nothing new was published"
                self._listen(publishers)
            else:
                self._miss("publisher")
        message, self._message = self._message, None
        return None if message is None else self._data(message)

    def end(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        self._message = None

    def _listen(self, publishers: list[Any]) -> None:
        self._subscribe(publishers, DurabilityPolicy.VOLATILE, self._hear)

    def _subscribe(
        self, publishers: list[Any], durability: DurabilityPolicy, hear: Callable[[Any], None]
    ) -> None:
        # Reliable where it can be, since one lost packet loses a whole picture.
        offers = {publisher.qos_profile.reliability for publisher in publishers}
        reliable = offers == {ReliabilityPolicy.RELIABLE}
        reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=1, reliability=reliability, durability=durability)
        kind = _message_type({publisher.topic_type for publisher in publishers})
        self._subscriptions.append(self._node.create_subscription(kind, self.name, hear, qos))

    def _hear(self, message: Any) -> None:
        stamp_s = _stamp_s(message)
        if stamp_s and stamp_s < self._since_s:
            age = f"{self._now() - stamp_s:.1f} s old"
            self.lacking = f"its latest stamp is {age}; check the clocks and use_sim_time"
        else:
            self._message = message

    @abstractmethod
    def _data(self, message: Any) -> Data | None:
        """None to wait for the next message."""


class Snapshot(_Listener):
    def _listen(self, publishers: list[Any]) -> None:
        for publisher in publishers:
            if publisher.topic_type not in _PICTURE_TYPES:
                raise InputError(f"it carries {publisher.topic_type}, which is not a picture")
        super()._listen(publishers)

    def _data(self, message: Any) -> Data | None:
        if not len(message.data):
            self.lacking = "its pictures are empty"
            return None
        return Data(file=partial(picture_file, message))


class Reading(_Listener):
    """A latched message without a stamp is a state, such as a door's, and holds until the next."""

    def __init__(self, node: AgentNode[Any], name: str, field: str | None) -> None:
        super().__init__(node, name)
        self._field = field
        self._state: Any = None

    def poll(self) -> Data | None:
        if self._message is None and self._now() > self._since_s + _LATCHED_S:
            self._message, self._state = self._state, None
        return super().poll()

    def end(self) -> None:
        super().end()
        self._state = None

    def _listen(self, publishers: list[Any]) -> None:
        super()._listen(publishers)
        latched = DurabilityPolicy.TRANSIENT_LOCAL
        if latching := [each for each in publishers if each.qos_profile.durability == latched]:
            self._subscribe(latching, latched, self._hear_latched)

    def _hear_latched(self, message: Any) -> None:
        if _stamp_s(message):
            self._hear(message)
        else:
            self._state = message

    def _data(self, message: Any) -> Data | None:
        value = read_field(message, self._field)
        if isinstance(value, str):
            return Data(text=value)
        if math.isfinite(value):
            return Data(value)
        self.lacking = f"it reads {value}"
        return None


class Service(Source):
    def __init__(self, node: AgentNode[Any], name: str) -> None:
        super().__init__(node, name)
        self._client = node.create_client(Trigger, name)
        self._answer: Future | None = None

    def poll(self) -> Data | None:
        if self._answer is None and self._client.service_is_ready():
            self._answer, self.lacking = self._client.call_async(Trigger.Request()), "no answer"
        if self._answer is None:
            self._miss("std_srvs/Trigger server")
        elif self._answer.done():
            response = self._answer.result()
            if not response.success:
                raise InputError(response.message or "it answers that it has failed")
            return Data(text=response.message)
        return None

    def end(self) -> None:
        if self._answer is not None:
            self._client.remove_pending_request(self._answer)
        self._answer = None


class Server(Source):
    """The user's own server of the action Work."""

    def __init__(self, node: AgentNode[Any], name: str) -> None:
        super().__init__(node, name)
        self.caller = ActionCaller(node, Work, name)
        self._ended: list[tuple[Outcome, Any]] = []

    def begin(self, goal: WorkGoal) -> None:
        self.lacking = "no result"
        request = Work.Goal(poi=goal.poi, action=goal.action)
        self.caller.call(request, lambda outcome, result: self._ended.append((outcome, result)))

    def poll(self) -> Data | None:
        if not self._ended:
            return None
        outcome, result = self._ended.pop()
        if outcome is not Outcome.SUCCEEDED:
            raise InputError(getattr(result, "text", "") or f"it {outcome.value}")
        if result.value_known and not math.isfinite(result.value):
            raise InputError(f"it reads {result.value}")

        def file() -> File:
            return File(result.format.lower().lstrip(".") or "bin", bytes(result.data))

        value = result.value if result.value_known else None
        return Data(value, result.text, file if len(result.data) else None)

    def end(self) -> None:
        self.caller.cancel()
        self._ended.clear()


def _stamp_s(message: Any) -> float:
    """0 for a message that does not say when it was measured."""
    header = getattr(message, "header", None)
    return seconds_of(header.stamp) if isinstance(header, Header) else 0.0


def _message_type(names: set[str]) -> Any:
    if len(names) > 1:
        raise InputError(f"it carries both {listed(sorted(names))}")
    (name,) = names
    module, _, kind = name.replace("/", ".").rpartition(".")
    try:
        return getattr(import_module(module), kind)
    except (ImportError, AttributeError, ValueError):
        raise InputError(f"its type {name} is unknown here; source its workspace") from None
