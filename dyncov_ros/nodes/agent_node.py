"""The shell that puts an agent on DDS.

Callbacks only queue things. The agent runs in the main thread, so that however long it solves
or fits, the node keeps receiving and answering. A third thread saves its state.
"""

import logging
import queue
import secrets
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.convert import MAP_FRAME, Codec, stamp_of
from dyncov_ros.nodes.lockstep import TurnTaker
from dyncov_ros.nodes.markers import MarkerFactory
from dyncov_ros.nodes.queues import Inbox, Job, Saver
from dyncov_ros.nodes.topics import LOGGED, PROMPT_TOPICS, RELIABLE, TOPIC_SPECS, publisher_qos
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity
from dyncov_ros.protocol.clock import ForwardClock
from dyncov_ros.protocol.state_file import load_state, snapshot_state
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario.robot import Robot

_log = logging.getLogger(__name__)
_Agent = TypeVar("_Agent", bound=Agent)
_Value = TypeVar("_Value")
_TICK_S = 0.05
_SHOW_EVERY_S = 0.5
_CLASH_CHECK_S = 5.0
# While the agent solves, fits or awaits a clock, each topic may queue this many times its depth.
_INBOX_DEPTHS = 100


class AgentNode(Node, Generic[_Agent]):
    """A subclass declares its parameters, builds its agent and hands it to `host`."""

    agent: _Agent

    def __init__(self, name: str, persistent: bool = False) -> None:
        super().__init__(name)
        self.scenario_path = self.parameter("scenario", "", "Path of the scenario file.")
        if not self.scenario_path:
            raise InputError(f"{name}: the parameter scenario must name a scenario file")
        self.scenario = load_scenario(self.scenario_path)
        self.lockstep = self.parameter("lockstep", False, "Take turns that the simulator gives.")
        self.simulated = self.lockstep or self.get_parameter("use_sim_time").value
        self.state_dir = self.parameter("state_dir", "", "Outlives restarts.") if persistent else ""
        # Tells this life from earlier ones. A lockstep has no restarts, and is to be repeatable.
        self.epoch = 0 if self.lockstep else secrets.randbits(32)
        # What goes before each of the fleet's names: empty, or such as /patrol.
        self.fleet_prefix: str = self.get_namespace().rstrip("/")
        self.draw = MarkerFactory(self.scenario)
        self.stopping = threading.Event()
        self.now = 0.0
        self.mail: dict[Address, deque[Any]] = defaultdict(deque)
        self._inbox = Inbox()
        # Not a SimpleQueue, whose get can block for ever after a signal, on Python 3.11 and 3.12.
        self._jobs: queue.Queue[Job] = queue.Queue()
        self._senders: dict[Address, Callable[[Any], None]] = {}
        self._health = Health(Severity.WARN, "starting")
        self._warnings: set[str] = set()
        self._shown_at = 0.0
        self._wants_turn = False
        self._mission_clock = ForwardClock()

    def parameter(self, name: str, default: _Value, description: str, *choices: str) -> _Value:
        """Declare a parameter that is fixed at start-up, and return its value."""
        constraints = f"one of {', '.join(choices)}" if choices else ""
        descriptor = ParameterDescriptor(
            description=description, read_only=True, additional_constraints=constraints
        )
        value: _Value = self.declare_parameter(name, default, descriptor).value
        if choices and value not in choices:
            raise InputError(f"{self.get_name()}: parameter {name} must be {constraints}: {value}")
        return value

    def robot_parameter(self) -> Robot:
        """Make this a robot's node, whose namespace is one level below the fleet's."""
        self.fleet_prefix, _, own = self.get_namespace().rpartition("/")
        names = [robot.name for robot in self.scenario.robots]
        name = self.parameter("robot", own, "Which robot this is.", *names)
        return self.scenario.robots[names.index(name)]

    def host(self, agent: _Agent, member: str, custom_addresses: Iterable[Address] = ()) -> None:
        """Take up the agent's saved state, and give it its publishers and subscriptions."""
        self.agent, self.member = agent, member
        self._saver = Saver(self.fail) if self.state_dir else None
        if self.state_dir:
            self._state_path = Path(self.state_dir, f"{member}.json")
            if self._state_path.exists():
                _log.info("taking up the state in %s", self._state_path)
            self._mission_clock = load_state(self._state_path, agent)
        for address in set(agent.speaks).difference(custom_addresses):
            self.advertise(address, self.fleet_prefix + address.path)
        for address in set(agent.listens).difference(custom_addresses):
            self.subscribe(address, self.fleet_prefix + address.path)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self._markers = self.create_publisher(MarkerArray, f"{self.fleet_prefix}/markers", RELIABLE)
        self.every(1.0, self._diagnose)
        self.every(_CLASH_CHECK_S, self._warn_of_clashes)

    def advertise(
        self, address: Address, name: str, codec: Codec | None = None, frame: str = MAP_FRAME
    ) -> None:
        spec = TOPIC_SPECS[address.topic]
        ros_type, to_ros, _ = codec or spec.codec
        qos = LOGGED if self.lockstep else publisher_qos(spec.qos)
        publisher = self.create_publisher(ros_type, name, qos)

        def send(body: Any) -> None:
            message = to_ros(body)
            if hasattr(message, "header"):
                message.header = self.header(frame)
            if hasattr(message, "simulated"):
                message.simulated = self.simulated
            publisher.publish(message)

        self._senders[address] = send

    def subscribe(self, address: Address, name: str) -> None:
        spec = TOPIC_SPECS[address.topic]

        def decode(message: Any) -> None:
            if getattr(message, "simulated", False) and not self.simulated:
                advice = "if this node belongs to it, set use_sim_time"
                self.warn_once(f"ignoring a simulation's messages on {name}; {advice}")
                return
            try:
                self.receive(address, spec.codec.from_ros(message))
            except ValueError as error:
                _log.warning("ignoring a message on %s: %s", name, error)

        qos = LOGGED if self.lockstep and not spec.external else spec.qos
        self.create_subscription(spec.codec.ros_type, name, decode, qos)

    def send_by(self, address: Address, sender: Callable[[Any], None]) -> None:
        self._senders[address] = sender

    def header(self, frame: str = MAP_FRAME) -> Header:
        stamp = stamp_of(self.now) if self.lockstep else self.get_clock().now().to_msg()
        return Header(stamp=stamp, frame_id=frame)

    def receive(self, address: Address, body: Any) -> None:
        """Queue an envelope for the agent. Any thread may call this."""
        spec = TOPIC_SPECS.get(address.topic)
        if self.lockstep and not (spec and spec.external):
            self.later(lambda: self.mail[address].append(body))
        else:
            self._inbox.put(
                Envelope(address, body), _INBOX_DEPTHS * (spec.qos.depth if spec else 1)
            )
            self._wake()

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        """A timer on the wall clock, which runs on while a simulation is paused."""
        self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def later(self, job: Job) -> None:
        """Run `job` in the agent's thread, between two steps."""
        self._jobs.put(job)

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            _log.warning("%s", message)

    def serve(self, kind: Any, name: str, action: Callable[[Any], object], done: str) -> None:
        """A service that runs `action` between two steps of the agent, and says how it went.

        With no text for when it is `done`, the answer is what `action` returns.
        """

        def reply(future: Future, success: bool, message: str) -> None:
            future.set_result((success, message))
            if self.executor:
                self.executor.wake()

        def run(request: Any, future: Future) -> None:
            try:
                said = action(request)
            except DyncovError as error:
                reply(future, False, str(error))
            else:
                self._once_saved(partial(reply, future, True, done or str(said)))
            self._wants_turn = True

        async def answer(request: Any, response: Any) -> Any:
            future = Future(executor=self.executor)
            self.later(partial(run, request, future))
            response.success, response.message = await future
            return response

        group = ReentrantCallbackGroup()
        self.create_service(kind, f"{self.fleet_prefix}/{name}", answer, callback_group=group)

    def work(self) -> None:
        """Run the agent until the node is asked to stop."""
        if not self.lockstep:
            while self.do_jobs():
                self.tick()
            return
        listens = [a for a in self.agent.listens if not TOPIC_SPECS[a.topic].external]
        turns = TurnTaker(self, self.member, listens)
        while self.do_jobs():
            if self._wants_turn or self._inbox:
                turns.ask()
            if turn := turns.take():
                self._wants_turn = False
                turns.done(self.step(*turn), self.agent.wake_at)

    def do_jobs(self, wait_s: float = _TICK_S) -> bool:
        """Wait a little for callbacks, do what they queued, and return whether to go on."""
        try:
            self._jobs.get(timeout=max(wait_s, 0.0))()
            for _ in range(self._jobs.qsize()):
                self._jobs.get_nowait()()
        except queue.Empty:
            pass
        if time.monotonic() > self._shown_at + _SHOW_EVERY_S:
            self._shown_at, self._health = time.monotonic(), self.agent.health()
            if self._markers.get_subscription_count() and (markers := self.markers()):
                self._markers.publish(MarkerArray(markers=markers))
        return not self.stopping.is_set()

    def tick(self) -> None:
        if not self.get_clock().ros_time_is_active:
            now = self._mission_clock.read_wall()
            if self.agent.wall_offset_s != self._mission_clock.wall_offset_s:
                self.agent.wall_offset_s = self._mission_clock.wall_offset_s
                self.agent.unsaved = True
            self.step(now, [])
        # Simulated time reads zero until the first /clock message, which is no rewind.
        elif source_s := self.get_clock().now().nanoseconds * 1e-9:
            self.step(self._mission_clock.read(source_s), [])

    def step(self, now: float, inbox: list[Envelope]) -> list[Envelope]:
        self.now = now
        envelopes = self.agent.step(now, inbox + self._inbox.take())
        self._dispatch(envelopes)
        return envelopes

    def send(self, envelopes: Iterable[Envelope]) -> None:
        """Publish now. The saver's thread calls this too."""
        for address, body in envelopes:
            self._senders[address](body)

    def markers(self) -> list[Marker]:
        """What RViz is to show of this node."""
        return []

    def fail(self, error: Exception) -> None:
        """End the work with an error that was raised in another thread."""

        def reraise() -> None:
            raise error

        self.later(reraise)

    def interrupt(self) -> None:
        self.stopping.set()
        self._wake()

    def make_safe(self) -> None:
        """Stop what would go on by itself. Any thread may call this, with the agent mid-step."""

    def close(self) -> None:
        """Leave things safe, whatever ended the work."""
        self._dispatch(self.agent.halt())
        if self._saver:
            self._saver.close()

    def _wake(self) -> None:
        if self._jobs.empty():
            self.later(lambda: None)

    def _dispatch(self, envelopes: list[Envelope]) -> None:
        self.send(e for e in envelopes if e.address.topic in PROMPT_TOPICS)
        held = [e for e in envelopes if e.address.topic not in PROMPT_TOPICS]
        if held or self.agent.unsaved:
            self._once_saved(partial(self.send, held))

    def _once_saved(self, job: Job) -> None:
        if not self._saver:
            job()
        elif self.agent.unsaved:
            write = snapshot_state(self._state_path, self.agent, self._mission_clock)
            self._saver.submit(write, job)
        else:
            self._saver.submit(None, job)

    def _warn_of_clashes(self) -> None:
        """Such as our plan with Nav2's. DDS keeps the two apart, but tools and bags cannot."""
        ours = {publisher.topic_name for publisher in self.publishers}
        for subscription in self.subscriptions:
            self._warn_of_other_releases(subscription.topic_name)
        for name, types in self.get_topic_names_and_types():
            if name in ours and len(types) > 1:
                kinds = " and ".join(sorted(types))
                advice = "check stamped" if name.endswith("cmd_vel") else "use namespace:=patrol"
                self.warn_once(f"{name} carries both {kinds}; {advice}")

    def _warn_of_other_releases(self, topic: str) -> None:
        """DDS pairs types by name, and misreads other fields. Humble has no hashes to compare."""
        ends = self.get_publishers_info_by_topic(topic) + self.get_subscriptions_info_by_topic(
            topic
        )
        ours = [end for end in ends if end.topic_type.startswith("dyncov_ros/")]
        hashes = {str(getattr(end, "topic_type_hash", "")) for end in ours}
        if sum(text.startswith("RIHS") for text in hashes) > 1:
            self.warn_once(f"{topic} has nodes of two releases of dyncov_ros; install one on all")

    def _diagnose(self) -> None:
        level, message, values = self._health
        if self._inbox.dropped:
            values += (("messages dropped", self._inbox.dropped),)
        status = DiagnosticStatus(
            level=bytes([level]),
            name=f"dyncov_ros: {f'{self.fleet_prefix}/{self.member}'[1:]}",
            message=message,
            hardware_id=self.member.rpartition("/")[0] or "station",
            values=[KeyValue(key=key, value=str(value)) for key, value in values],
        )
        self._diagnostics.publish(DiagnosticArray(header=self.header(""), status=[status]))
