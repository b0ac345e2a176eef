"""Everything outside the mission's own logic: the robots' hardware, the docks and the channel."""

import heapq
import math
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations, count
from typing import Any

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Plan
from dyncov_ros.protocol.activity import AT_REST
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.goals import DockGoal
from dyncov_ros.protocol.messages import (
    Ack,
    Battery,
    Event,
    Pose,
    Report,
    RobotStatus,
    Separation,
    Velocity,
)
from dyncov_ros.readers.channel import true_channel_of
from dyncov_ros.robot.passing import sensing_range_m, separation_m
from dyncov_ros.scenario.robot import JOULES_PER_WH, Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.simulation.body import Body
from dyncov_ros.simulation.payload import SimulatedPayload
from dyncov_ros.simulation.power import Docks, SimulatedBattery
from dyncov_ros.simulation.radio import SimulatedRadio
from dyncov_ros.simulation.starts import starting_poses
from dyncov_ros.site.travel import Travel

_SHORTEST_LOOK_S = 0.2
_SEPARATION_STEP_M = 0.01
_BATTERY_INTERVAL_S = 1.0
_STAND = Velocity()
_CARGO_TOPICS = (Topic.WORK_GOAL, Topic.UPLOADS, Topic.TX_POWER)


@dataclass
class _Hardware:
    """One robot. After a stop, its base `owes_s` before it obeys, and keeps the command `held`."""

    robot: Robot
    radio: SimulatedRadio
    battery: SimulatedBattery | None
    overhead_s: float
    payload: SimulatedPayload
    power_w: float = 0.0
    owes_s: float = 0.0
    held: Velocity = _STAND
    neighbours: tuple[Point, ...] = ()
    association: str = ""


class World(Agent):
    """Radios, batteries, docks, faults, a sensor for nearby robots and a watchdog on commands.

    A subclass supplies the motion. A robot whose commands stop for `command_timeout_s` stands.
    """

    def __init__(self, scenario: Scenario, command_timeout_s: float) -> None:
        self._scenario, self._command_timeout_s = scenario, command_timeout_s
        truth, channel = scenario.simulation, true_channel_of(scenario)
        self._fleet = {
            robot.name: _Hardware(
                robot,
                SimulatedRadio(scenario, robot, channel),
                SimulatedBattery(robot, truth) if robot.battery_wh or scenario.docks else None,
                robot.stop_overhead_s + truth.stop_overhead_s,
                SimulatedPayload(scenario, robot.name),
            )
            for robot in scenario.robots
        }
        heard = [Topic.VELOCITY, Topic.UPLINK, Topic.ACK]
        spoken = [Topic.NEIGHBOURS, Topic.SIGNAL_LEVEL, Topic.DOWNLINK]
        self._carriers = list(self._fleet) if scenario.has_results else []
        if self._carriers:
            heard += _CARGO_TOPICS
            spoken += [Topic.WORK_RESULT, Topic.UPLOADED]
        if scenario.docks:
            heard.append(Topic.DOCK_GOAL)
            spoken.append(Topic.DOCK_RESULT)
        if scenario.link.stations:
            spoken.append(Topic.ASSOCIATION)
        powered = [robot.name for robot in scenario.robots if robot.battery_wh]
        super().__init__(
            listens=[Address(Topic.PLAN)]
            + [Address(topic, name) for name in self._fleet for topic in heard]
            + [Address(topic, name) for name in powered for topic in (Topic.EVENT, Topic.STATUS)],
            speaks=[Address(t) for t in (Topic.REPORTS, Topic.SEPARATION, Topic.RECEIVED)]
            + [Address(topic, name) for name in self._fleet for topic in spoken]
            + [Address(Topic.TRUE_CHARGE, name) for name in powered]
            + [Address(Topic.BATTERY, name) for name, own in self._fleet.items() if own.battery],
        )
        self.collisions = truth.collisions
        self._docks = Docks(scenario)
        spans = (*truth.breakdowns, *truth.dock_faults)
        self._changes_s = sorted({0.0, *(t for s in spans for t in (s.from_s, s.until_s))})
        self._review_s = 0.0
        self._in_flight: list[tuple[float, int, Envelope]] = []
        self._posted = count()
        self._broken: set[str] = set()
        self._flat: set[str] = set()
        self._news: set[str] = set()
        self._commanded_s: dict[str, float] = {}
        self._release_s: dict[str, float] = {}
        self._stops: set[Point] = set()
        top_mps = max(robot.max_speed_mps for robot in scenario.robots)
        self._sensing_m = sensing_range_m(scenario.site.robot_radius_m, scenario.robots)
        self._closing_mps = 2 * top_mps
        self._look_s = 0.0
        self._closest_m = math.inf
        self._closest: Separation | None = None

    @abstractmethod
    def pose_of(self, robot: str, now: float) -> Pose | None: ...

    def battery_of(self, robot: str, now: float) -> Battery | None:
        battery = self._drain(robot, now)
        return battery.reading(now) if battery else None

    def sense(self, now: float, robots: Collection[str]) -> list[Envelope]:
        """What the sensors of these robots read now, and of others that have news."""
        if now >= self._review_s:
            self._review(now)
        if self.collisions and (robots or now >= self._look_s):
            self._look_around(now, robots)
        if robots or self._news:
            for name in sorted(self._news.union(robots) - self._broken):
                self._read_sensors(name, now)
            self._news.clear()
        return self.take_outbox()

    def health(self) -> Health:
        if self._broken:
            names = (name + " (flat)" * (name in self._flat) for name in sorted(self._broken))
            return Health(Severity.WARN, f"broken down: {', '.join(names)}")
        return Health(Severity.OK, "ok")

    def halt(self) -> list[Envelope]:
        for name in self._fleet:
            self._drive(name, 0.0, _STAND)
        return self.take_outbox()

    @abstractmethod
    def _drive(self, robot: str, now: float, velocity: Velocity) -> None: ...

    @abstractmethod
    def _read_sensors(self, robot: str, now: float) -> None: ...

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        for (topic, name), body in inbox:
            if topic is Topic.PLAN:
                self._note_plan(now, body.plan)
            elif topic in _CARGO_TOPICS:
                self._handle_cargo(name, now, topic, body)
            elif topic is Topic.EVENT or topic is Topic.STATUS:
                self._audit(name, now, body)
            elif name not in self._broken and (pose := self.pose_of(name, now)):
                if topic is Topic.VELOCITY:
                    self._command(name, now, body)
                elif topic is Topic.UPLINK:
                    self._uplink(name, now, pose.position, body)
                elif topic is Topic.ACK:
                    self._downlink(name, now, pose.position, body)
                elif topic is Topic.DOCK_GOAL:
                    self._dock(name, now, pose, body)
        if self._command_timeout_s < math.inf:
            for name, since_s in list(self._commanded_s.items()):
                if now - since_s > self._command_timeout_s:
                    self._command(name, now, _STAND)
        for name, time_s in tuple(self._release_s.items()):
            if time_s > now:
                self._wake_by(time_s)
            else:
                del self._release_s[name]
                self._drive(name, now, self._fleet[name].held)
        for name in self._carriers:
            payload = self._fleet[name].payload
            if now >= payload.wake_at:
                self._upload(name, now)
                if result := payload.finish(now):
                    self._send(Topic.WORK_RESULT, result, name)
            self._wake_by(payload.wake_at)
        while self._in_flight and self._in_flight[0][0] <= now:
            self._outbox.append(heapq.heappop(self._in_flight)[2])
        if self._in_flight:
            self._wake_by(self._in_flight[0][0])
        if self._closest:
            self._send(Topic.SEPARATION, self._closest)
            self._closest = None
        self._wake_by(self._review_s)
        if self.collisions and self._commanded_s:
            self._wake_by(self._look_s)

    def _note_plan(self, now: float, plan: Plan) -> None:
        self._stops = {place.position for place in (*self._scenario.pois, *self._scenario.docks)}
        self._stops.update(stop.position for cycle in plan.robots for stop in cycle.stops)

    def _audit(self, name: str, now: float, news: Event | RobotStatus) -> None:
        """Tell the recorder the true charge at a robot's news, and let one that waits rest."""
        if battery := self._drain(name, now):
            self._send(Topic.TRUE_CHARGE, battery.energy_j / JOULES_PER_WH, name)
            if isinstance(news, RobotStatus):
                battery.resting = news.activity in AT_REST

    def _command(self, name: str, now: float, velocity: Velocity) -> None:
        own, pose = self._fleet[name], self.pose_of(name, now)
        if pose is None:
            return
        moving = bool(velocity.linear_mps or velocity.angular_radps)
        own.radio.moved_to(now, pose.position)
        if battery := self._drain(name, now):
            battery.moving = moving
        if moving:
            self._commanded_s[name] = now
            if velocity.linear_mps and name in self._docks.docked:
                del self._docks.docked[name]
                self._connect(name, now)
            if own.owes_s:
                self._release_s[name], own.owes_s = now + own.owes_s, 0.0
        elif name in self._commanded_s:
            del self._commanded_s[name]
            if own.overhead_s and name not in self._release_s and self._is_at_stop(pose.position):
                own.owes_s = own.overhead_s
        was_moving, own.held = own.held != _STAND, velocity
        if moving != was_moving and own.payload.has_parcels:
            self._upload(name, now)
        if name not in self._release_s:
            self._drive(name, now, velocity)

    def _is_at_stop(self, position: Point) -> bool:
        near_m = self._scenario.mission.stop_tolerance_m
        return any(math.dist(position, stop) <= near_m for stop in self._stops)

    def _uplink(self, name: str, now: float, position: Point, report: Report) -> None:
        own = self._fleet[name]
        outages = [outage for outage in self._scenario.simulation.outages if outage.covers(now)]
        # A burst of reports is one transmission.
        if own.battery and not (own.battery.charging_w or report.more):
            own.battery.draw(report.tx_power_w * self._scenario.link.tx_duration_s)
        if own.radio.uplink(now, position, report) and not outages:
            self._post(now + own.radio.delay_s, Envelope(Address(Topic.REPORTS), report))
        if own.radio.association != own.association:
            own.association = own.radio.association
            self._send(Topic.ASSOCIATION, own.association, name)
        if not report.more and (level_dbm := own.radio.level_dbm(now, position)) is not None:
            self._send(Topic.SIGNAL_LEVEL, level_dbm, name)

    def _downlink(self, name: str, now: float, position: Point, ack: Ack) -> None:
        radio = self._fleet[name].radio
        down = any(outage.covers(now) for outage in self._scenario.simulation.outages)
        delay_s = radio.delay_s
        if not down and radio.downlink(now, position, ack):
            self._post(now + delay_s, Envelope(Address(Topic.DOWNLINK, name), ack))

    def _handle_cargo(self, name: str, now: float, topic: Topic, body: Any) -> None:
        own = self._fleet[name]
        if topic is Topic.WORK_GOAL:
            own.payload.begin(now, body)
            return
        self._book_upload(name, now)
        if topic is Topic.UPLOADS:
            own.payload.queue(body)
        else:
            own.power_w = body
        self._upload(name, now)

    def _upload(self, name: str, now: float) -> None:
        """Bring a robot's uploads up to now, and find how fast they go from here."""
        own, pose, bytes_per_s = self._fleet[name], self.pose_of(name, now), 0.0
        self._book_upload(name, now)
        is_down = any(outage.covers(now) for outage in self._scenario.simulation.outages)
        if pose and own.payload.has_parcels and not (is_down or name in self._broken):
            bytes_per_s = own.radio.bytes_per_s(now, pose.position, own.power_w)
        own.payload.set_rate(now, bytes_per_s, moving=own.held != _STAND)

    def _book_upload(self, name: str, now: float) -> None:
        own = self._fleet[name]
        sending_s, receipts = own.payload.advance(now)
        if own.battery and not own.battery.charging_w:
            own.battery.draw(own.power_w * sending_s)
        for receipt in receipts:
            delay_s = own.radio.delay_s
            self._post(now + delay_s, Envelope(Address(Topic.RECEIVED), receipt))
            self._post(now + 2 * delay_s, Envelope(Address(Topic.UPLOADED, name), receipt))

    def _post(self, due_s: float, envelope: Envelope) -> None:
        heapq.heappush(self._in_flight, (due_s, next(self._posted), envelope))

    def _dock(self, name: str, now: float, pose: Pose, goal: DockGoal) -> None:
        if result := self._docks.answer(name, now, pose, goal):
            self._connect(name, now)
            self._send(Topic.DOCK_RESULT, result, name)

    def _connect(self, name: str, now: float) -> None:
        """Give the battery what its dock supplies now, if it is on one."""
        battery, power_w = self._drain(name, now), self._docks.charging_w(name, now)
        if battery and battery.charging_w != power_w:
            battery.charging_w = power_w
            self._news.add(name)

    def _drain(self, name: str, now: float) -> SimulatedBattery | None:
        """The robot's battery, brought up to `now`."""
        battery = self._fleet[name].battery
        if battery and (pose := self.pose_of(name, now)):
            battery.advance(now, pose.position)
        return battery

    def _review(self, now: float) -> None:
        """Begin and end the faults that are due, and find the batteries that have run flat."""
        self._changes_s = [time_s for time_s in self._changes_s if time_s > now]
        self._review_s = min(self._changes_s, default=math.inf)
        for name, own in self._fleet.items():
            if own.battery and name not in self._flat:
                self._connect(name, now)
                if own.battery.energy_j <= 0:
                    self._flat.add(name)
                    self._send(Topic.BATTERY, own.battery.reading(now), name)
                left_s = max(own.battery.least_left_s, _SHORTEST_LOOK_S)
                self._review_s = min(self._review_s, now + left_s)
        breakdowns = self._scenario.simulation.breakdowns
        broken = self._flat.union(b.robot for b in breakdowns if b.covers(now))
        for name in sorted(broken - self._broken):
            self._command(name, now, _STAND)
        self._news |= self._broken - broken
        self._broken = broken

    def _is_solid(self, name: str) -> bool:
        """Each slot of a dock that has several is a bay of its own, out of the others' way."""
        dock = self._docks.docked.get(name)
        return dock is None or dock.slots == 1

    def _look_around(self, now: float, robots: Collection[str]) -> None:
        """Show `robots` their neighbours, and any robot on the move one that comes into sight."""
        poses = ((name, self.pose_of(name, now)) for name in self._fleet)
        positions = {name: pose.position for name, pose in poses if pose}
        solid = [(name, there) for name, there in positions.items() if self._is_solid(name)]
        due, gap_m = now >= self._look_s, self._sensing_m
        for name in positions if due else positions.keys() & robots:
            own, here = self._fleet[name], positions[name]
            others = [(math.dist(here, there), there) for other, there in solid if other != name]
            near = tuple(there for metres, there in others if metres <= self._sensing_m)
            gap_m = min([gap_m, *(abs(metres - self._sensing_m) for metres, _ in others)])
            alarmed = name in self._commanded_s and len(near) > len(own.neighbours)
            if near != own.neighbours and (alarmed or name in robots):
                own.neighbours = near
                self._news.add(name)
                self._send(Topic.NEIGHBOURS, near, name)
        if due:
            # Sight is so much longer than a robot needs that it may see another a little late.
            self._look_s = now + (gap_m + self._sensing_m / 4) / self._closing_mps

    def _note_separation(self, time_s: float, metres: float, pair: tuple[str, str]) -> None:
        if metres > self._closest_m - _SEPARATION_STEP_M:
            return
        # The slots of one dock share a position, where robots that come and go seem to touch.
        near_m = separation_m(self._scenario.site.robot_radius_m)
        shared = [dock.position for dock in self._scenario.docks if dock.slots > 1]
        poses = filter(None, (self.pose_of(name, time_s) for name in pair))
        if all(math.dist(pose.position, dock) > near_m for pose in poses for dock in shared):
            self._closest_m = metres
            self._closest = Separation(time_s, metres, pair)


class KinematicWorld(World):
    """Moves the robots itself. It sets them down, and gives them a pose, at the first plan."""

    def __init__(
        self, scenario: Scenario, travel: Travel, command_timeout_s: float = math.inf
    ) -> None:
        super().__init__(scenario, command_timeout_s)
        self.speaks = (*self.speaks, *(Address(Topic.POSE, name) for name in self._fleet))
        self._travel = travel
        self._bodies: dict[str, Body] = {}
        pairs = list(combinations(self._fleet, 2))
        self._pairs_of = {name: [pair for pair in pairs if name in pair] for name in self._fleet}
        self._apart_until_s = dict.fromkeys(pairs, 0.0)

    def pose_of(self, robot: str, now: float) -> Pose | None:
        return self._bodies[robot].pose_at(now) if self._bodies else None

    def _note_plan(self, now: float, plan: Plan) -> None:
        super()._note_plan(now, plan)
        if not self._bodies:
            poses = starting_poses(self._scenario, plan, self._travel, self.collisions)
            factor = self._scenario.simulation.speed_factor
            self._bodies = {n: Body(h.robot, factor, poses[n], now) for n, h in self._fleet.items()}
            self._news.update(self._fleet)
            self._wake_by(now)

    def _read_sensors(self, robot: str, now: float) -> None:
        if self._bodies:
            self._send(Topic.POSE, self._bodies[robot].pose_at(now), robot)
            if battery := self.battery_of(robot, now):
                self._send(Topic.BATTERY, battery, robot)

    def _drive(self, robot: str, now: float, velocity: Velocity) -> None:
        if self._bodies:
            self._measure_separation(robot, now)
            self._bodies[robot].command(now, velocity)

    def _measure_separation(self, robot: str, now: float) -> None:
        """Go over the motion since the last commands, in steps too short to miss a new record."""
        for pair in self._pairs_of[robot] if self._closest_m >= _SEPARATION_STEP_M else ():
            time_s = self._apart_until_s[pair]
            if time_s >= now:
                continue
            one, other = self._bodies[pair[0]], self._bodies[pair[1]]
            while time_s < now:
                closing_mps = one.speed_bound_mps(time_s) + other.speed_bound_mps(time_s)
                metres = math.dist(one.pose_at(time_s).position, other.pose_at(time_s).position)
                self._note_separation(time_s, metres, pair)
                spare_m = max(metres - self._closest_m, 0.0) + _SEPARATION_STEP_M
                sure_s = time_s + spare_m / (one.top_speed_mps + other.top_speed_mps)
                # Far apart, the distance changes too smoothly to hide anything in a longer step.
                time_s += max(spare_m, metres / 30) / closing_mps if closing_mps else math.inf
                # From `now` on, either may get another command.
                time_s = max(min(time_s, now), sure_s)
            self._apart_until_s[pair] = time_s


class RemoteWorld(World):
    """Leaves the motion to Gazebo: takes poses from it, and passes checked commands on."""

    def __init__(self, scenario: Scenario, command_timeout_s: float) -> None:
        super().__init__(scenario, command_timeout_s)
        self.listens = (*(Address(Topic.POSE, name) for name in self._fleet), *self.listens)
        self.speaks = (*self.speaks, *(Address(Topic.WHEELS, name) for name in self._fleet))
        self.collisions = True
        self._poses: dict[str, Pose] = {}
        self._told: dict[str, tuple[float, bool | None]] = {}

    def pose_of(self, robot: str, now: float) -> Pose | None:
        return self._poses.get(robot)

    def sense(self, now: float, robots: Collection[str]) -> list[Envelope]:
        # Time waits for nobody here, so every robot's sensors are always read.
        return super().sense(now, self._poses.keys())

    def _read_sensors(self, robot: str, now: float) -> None:
        told_s, charging = self._told.get(robot, (-math.inf, None))
        battery = self.battery_of(robot, now)
        if battery and (battery.charging != charging or now >= told_s + _BATTERY_INTERVAL_S):
            self._told[robot] = (now, battery.charging)
            self._send(Topic.BATTERY, battery, robot)

    def _drive(self, robot: str, now: float, velocity: Velocity) -> None:
        self._send(Topic.WHEELS, velocity, robot)

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        for (topic, name), pose in inbox:
            if topic is Topic.POSE:
                self._poses[name] = pose
                for other in sorted(self._poses.keys() - {name}):
                    metres = math.dist(pose.position, self._poses[other].position)
                    self._note_separation(now, metres, (other, name))
        super()._act(now, inbox)
