"""The simulator node: motion, /clock and the true channel."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable
from pathlib import Path

from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from visualization_msgs.msg import Marker

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.charge_lamps import ChargeLamps
from dyncov_ros.nodes.convert import MAP_FRAME, stamp_of
from dyncov_ros.nodes.lockstep import TurnGiver
from dyncov_ros.nodes.topics import RELIABLE
from dyncov_ros.protocol.agent import Address, Envelope, Topic
from dyncov_ros.protocol.results import Receipt, incoming_folder, outbox_folder
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.simulation.lockstep import Scheduler
from dyncov_ros.simulation.simulation import executor_name, member_names
from dyncov_ros.simulation.world import KinematicWorld, RemoteWorld, World

_log = logging.getLogger(__name__)
_COMMAND_TIMEOUT_S = 0.5
_FRAME_S = 0.025
_LONGEST_STEP_S = 0.1
_JOIN_NOTICE_S = 60.0
_LOOKOUT_S = 0.25


class SimulatorNode(AgentNode[World]):
    def __init__(self) -> None:
        super().__init__("simulator")
        motion = self.parameter("motion", "kinematic", "What moves robots.", "kinematic", "gazebo")
        self._speed = self.parameter("speed", 0.0, "Most simulated seconds a second; 0: no limit.")
        if not 0 <= self._speed < math.inf:
            raise InputError(f"simulator: parameter speed must be 0 or more, not {self._speed}")
        self._fleet_dir = self.parameter("state_dir", "", "The other nodes', to carry files in.")
        self.simulated = True
        self._own_clock = motion == "kinematic"
        self._clock_sent_at = 0.0
        if self._own_clock:
            timeout_s = math.inf if self.lockstep else _COMMAND_TIMEOUT_S
            world: World = KinematicWorld(self.scenario, travel_on(self.scenario.site), timeout_s)
            self._clock_publisher = self.create_publisher(Clock, "/clock", RELIABLE)
        else:
            world = RemoteWorld(self.scenario, _COMMAND_TIMEOUT_S)
        self.host(world, "simulator")
        self.every(_LOOKOUT_S, self._check_alone)

    def header(self, frame: str = MAP_FRAME) -> Header:
        if self._own_clock:
            return Header(stamp=stamp_of(self.now), frame_id=frame)
        return super().header(frame)

    def send(self, envelopes: Iterable[Envelope]) -> None:
        for envelope in envelopes:
            if envelope.address.topic is Topic.RECEIVED:
                self._deliver(envelope.body)
            super().send([envelope])

    def _deliver(self, receipt: Receipt) -> None:
        """The world has counted a parcel's bytes through the radio. A real file now follows."""
        parcel, folder = receipt.parcel, Path(self._fleet_dir)
        if not (self._fleet_dir and parcel.sha256 and parcel.is_sound):
            return
        incoming = incoming_folder(folder, receipt.robot)
        try:
            incoming.mkdir(parents=True, exist_ok=True)
            # A parcel may be sent twice. A link is whole at once, however large the file.
            with contextlib.suppress(FileExistsError):
                (incoming / parcel.name).hardlink_to(
                    outbox_folder(folder, receipt.robot) / parcel.name
                )
        except OSError as error:
            _log.warning("cannot carry %s to %s: %s", parcel.name, incoming, error.strerror)

    def work(self) -> None:
        if self.lockstep:
            self._run_in_lockstep()
        elif self._own_clock:
            self._run_freely()
        else:
            lamps = ChargeLamps(self, self.scenario)
            while self.do_jobs():
                self.tick()
                lamps.show(self.agent, self.now)
                self.send(self.agent.sense(self.now, ()))

    def _check_alone(self) -> None:
        """Give way to a real robot or station that starts in this domain after the simulation."""
        reports = self.fleet_prefix + Address(Topic.REPORTS).path
        # A simulated robot reports through the simulator.
        senders = {end.node_name for end in self.get_publishers_info_by_topic(reports)}
        shared = [reports] if "executor" in senders else []
        single = [Address(Topic.POSE, robot.name) for robot in self.scenario.robots]
        # Without a lockstep, a station that was restarted counts twice until DDS forgets it.
        single += [Address(Topic.BACKLOG)] if self.lockstep else []
        names = [self.fleet_prefix + address.path for address in single]
        shared += [name for name in names if self.count_publishers(name) > 1]
        if shared:
            advice = "start the simulation again, and it will keep apart"
            self.fail(DyncovError(f"another mission or robot publishes {shared[0]}; {advice}"))

    def _run_freely(self) -> None:
        """Keep time whatever the other nodes do, as the real world would."""
        robots = [robot.name for robot in self.scenario.robots]
        frame_s = min(_FRAME_S, _LONGEST_STEP_S / (self._speed or 1.0))
        due = time.monotonic()
        while self.do_jobs(due - time.monotonic()):
            if time.monotonic() >= due:
                due = max(due, time.monotonic() - frame_s) + frame_s
                self.now += frame_s * (self._speed or 1.0)
                self._clock_publisher.publish(Clock(clock=stamp_of(self.now)))
                self.send(self.agent.sense(self.now, robots))
            self.step(self.now, [])

    def _run_in_lockstep(self) -> None:
        members = member_names(self.scenario)
        turns = TurnGiver(self, members, self.agent.listens)
        notice_at = time.monotonic() + _JOIN_NOTICE_S
        while missing := [member for member in members if member not in turns.joined]:
            if time.monotonic() > notice_at:
                notice_at += _JOIN_NOTICE_S
                _log.warning("still waiting for %s", ", ".join(missing))
            if not self.do_jobs():
                return
        robots = {executor_name(robot.name): robot.name for robot in self.scenario.robots}
        scheduler = Scheduler(self.agent, {m: turns.joined[m] for m in members}, robots)
        while self._pace(scheduler, turns):
            sensed, mail = scheduler.begin()
            self._set_time(scheduler.now)
            self.send(sensed)
            for member, envelopes in mail.items():
                turns.give(member, scheduler.now, envelopes)
            for member in mail:
                while (answer := turns.collect(member)) is None:
                    if not self.do_jobs():
                        return
                scheduler.finish(member, *answer)
            self.send(scheduler.end())

    def _pace(self, scheduler: Scheduler, turns: TurnGiver) -> bool:
        """Wait until the next step is due at the speed asked for. Returns whether to go on."""
        began_at, began_s = time.monotonic(), self.now
        while True:
            while turns.asking:
                scheduler.wake(turns.asking.pop(), self.now)
            if not self._speed:
                return not self.stopping.is_set()
            self._set_time(
                min(began_s + (time.monotonic() - began_at) * self._speed, scheduler.next_time)
            )
            wait_s = (scheduler.next_time - self.now) / self._speed
            if wait_s <= 0 or not self.do_jobs(min(wait_s, _FRAME_S)):
                return not self.stopping.is_set()

    def _set_time(self, now: float) -> None:
        self.now = now
        # Turns carry the exact time. /clock is for onlookers, and need not keep up with them.
        if time.monotonic() > self._clock_sent_at + _FRAME_S:
            self._clock_sent_at = time.monotonic()
            self._clock_publisher.publish(Clock(clock=stamp_of(now)))

    def markers(self) -> list[Marker]:
        poses = {r.name: self.agent.pose_of(r.name, self.now) for r in self.scenario.robots}
        return [m for name, pose in poses.items() if pose for m in self.draw.robot(name, pose)]
