"""What every way of getting a robot to a stop has in common, and steering it by velocity."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.goals import GoalResult
from dyncov_ros.protocol.messages import Pose, Velocity
from dyncov_ros.robot.follower import REACTION_S, PathFollower, Steering, face, turn_to
from dyncov_ros.robot.parking import parking_places
from dyncov_ros.robot.passing import Swerving
from dyncov_ros.robot.traffic import Conflict, Traffic
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel

# A routine yields the time by which it must run again, and is closed to interrupt it.
Routine = Generator[float, None, None]
Attempt = Generator[float, None, bool]
Send = Callable[[Topic, Any], None]

POSE_TIMEOUT_S = 1.0
_STALL_S = 60.0
_STALL_IN_TRAFFIC_S = 180.0
_STUCK_IN_RETREAT_S = 25.0
_BLOCKED = "blocked by another robot"
_PROGRESS = 0.05  # metres or radians
_ASTRAY_M = 0.5
_ROUGHLY_FACING_RAD = 0.2


@dataclass
class SensorState:
    """The latest that a robot has heard from its own sensors."""

    now: float = 0.0
    pose: Pose = Pose(0.0, 0.0, 0.0)  # noqa: RUF009
    pose_s: float = -math.inf
    neighbours: tuple[Point, ...] = ()
    goal_result: GoalResult | None = None

    @property
    def located(self) -> bool:
        return self.now - self.pose_s <= POSE_TIMEOUT_S

    def read(self, topic: Topic, body: Any) -> None:
        if topic is Topic.POSE and math.isfinite(body.x + body.y + body.yaw):
            self.pose, self.pose_s = body, self.now
        elif topic is Topic.NEIGHBOURS:
            self.neighbours = tuple(other for other in body if math.isfinite(sum(other)))
        elif topic is Topic.GOAL_RESULT:
            self.goal_result = max(body, self.goal_result or body, key=lambda r: r.number)


class Drive(ABC):
    """A way of getting a robot from place to place.

    `waited_s` is all the time lost to other robots so far. `trouble` says in a few words what
    holds the robot up, or why its last drive failed. It is not `ready` while it cannot even try.
    `corners_passed` goes up wherever a drawing of the robot's track needs a point.
    """

    listens: tuple[Topic, ...]
    speaks: tuple[Topic, ...]

    def __init__(self, scenario: Scenario, robot: Robot, travel: Travel) -> None:
        self._scenario, self._robot, self.travel = scenario, robot, travel
        self.corners_passed = 0
        self.waited_s = 0.0
        self.trouble = ""
        self.ready = True

    def use(self, travel: Travel) -> None:
        """Find all ways anew, as when an area is closed."""
        self.travel = travel

    @abstractmethod
    def go(
        self,
        sensors: SensorState,
        send: Send,
        goal: Point,
        way: Sequence[Point] | None,
        yaw: float | None = None,
        brief: bool = False,
        onward: Point | None = None,
    ) -> Attempt:
        """Drive to `goal`, along `way` if given, and return whether the robot got there.

        It turns to `yaw` on arrival. With `brief`, the goal was blocked last time, and is given up
        within seconds if it still is. `onward` is where the robot will go next.
        """

    def get_out(self, sensors: SensorState, send: Send, way: Sequence[Point]) -> Attempt:
        """Follow a way out of what is closed."""
        return self.go(sensors, send, way[-1], way)

    def park(self, sensors: SensorState, send: Send, near: Point | None = None) -> Attempt:
        """Go and stand out of other robots' way: beside `near`, or else close to here."""
        here, taken = sensors.pose.position, sensors.neighbours
        # Robots that queue at one place choose before they see each other, so each has its own.
        rank = [robot.name for robot in self._scenario.robots].index(self._robot.name)
        places = parking_places(self._scenario, self.travel, near or here, () if near else taken)
        place = next(islice(places, rank if near else 0, None), None)
        if place is None or math.dist(place, here) <= self._scenario.mission.stop_tolerance_m:
            return place is not None
        return (yield from self.go(sensors, send, place, None, brief=True))

    def _way_from_here(self, sensors: SensorState, goal: Point) -> Sequence[Point] | None:
        try:
            return self.travel.path(sensors.pose.position, goal)
        except InputError:
            return None


class VelocityDrive(Drive):
    """Steers by the pose, and gives up after a minute without progress, or three in traffic."""

    listens = (Topic.POSE, Topic.NEIGHBOURS)
    speaks = (Topic.VELOCITY,)

    def __init__(self, scenario: Scenario, robot: Robot, travel: Travel) -> None:
        super().__init__(scenario, robot, travel)
        self.use(travel)

    def use(self, travel: Travel) -> None:
        super().use(travel)
        self._traffic = Traffic(self._scenario, self._robot, travel)
        self._swerving = Swerving(self._robot, self._traffic.apart_m, travel)

    def go(
        self,
        sensors: SensorState,
        send: Send,
        goal: Point,
        way: Sequence[Point] | None,
        yaw: float | None = None,
        brief: bool = False,
        onward: Point | None = None,
    ) -> Attempt:
        if way is None or math.dist(way[0], sensors.pose.position) > _ASTRAY_M:
            way = self._way_from_here(sensors, goal)
        self.trouble = ""
        self._traffic.set_off(sensors.now, goal, brief)
        try:
            if not (yield from self._reach(sensors, send, self._follow(way))):
                self.trouble = self.trouble or "makes no progress"
                return False
            self.trouble = ""
            return yaw is None or (yield from self._turn(sensors, send, yaw))
        finally:
            send(Topic.VELOCITY, Velocity())

    def _turn(self, sensors: SensorState, send: Send, yaw: float) -> Attempt:
        overall = _Progress(sensors.now)
        while turn := face(self._robot, sensors.pose, yaw):
            error_rad = abs(turn_to(yaw, sensors.pose.yaw))
            overall.note(sensors.now, error_rad)
            # Some bases do not move at the slow rates with which a turn ends.
            if error_rad < _ROUGHLY_FACING_RAD and sensors.now > overall.since_s + 5 * REACTION_S:
                break
            if sensors.now > overall.since_s + _STALL_S:
                self.trouble = "cannot turn"
                return False
            send(Topic.VELOCITY, turn.velocity)
            yield sensors.now + turn.hold_s
        return True

    def _reach(self, sensors: SensorState, send: Send, follower: PathFollower | None) -> Attempt:
        traffic, top_mps, waited_s = self._traffic, self._robot.max_speed_mps, self.waited_s
        overall = _Progress(sensors.now)
        lately = _Progress(sensors.now + self._robot.stop_overhead_s)
        # When the robot expected to arrive, before another first held it up.
        due_s = math.inf
        while follower:
            now, steering = sensors.now, self._steer(sensors, follower)
            arrival_s = now + follower.remaining_m / top_mps
            if self.trouble:
                self.waited_s = max(self.waited_s, waited_s + arrival_s - due_s)
            if steering is None:
                return True
            overall.note(now, follower.remaining_m)
            lately.note(now, follower.remaining_m)
            patience_s = _STALL_S if due_s == math.inf else _STALL_IN_TRAFFIC_S
            if now > overall.since_s + patience_s + 2 * overall.setback / top_mps:
                return False

            conflict = self._look(sensors, follower.ahead)
            if conflict:
                self.trouble, due_s = _BLOCKED, min(due_s, arrival_s)
            if conflict and conflict.hopeless:
                return False
            if conflict and conflict.detour:
                follower, lately = self._follow(conflict.detour), _Progress(now)
                yield now
            elif self.trouble and (aside := traffic.way_aside(follower, conflict, lately.since_s)):
                yield from self._give_way(sensors, send, aside, follower.ahead, bool(conflict))
                follower = self._follow(self._way_from_here(sensors, follower.ahead[-1]))
                lately = _Progress(sensors.now)
            elif (yield from self._step(sensors, send, follower, steering, conflict)):
                self.trouble, due_s = _BLOCKED, min(due_s, arrival_s)
                follower = self._rejoin(sensors, follower)
            elif not conflict:
                self.trouble = ""
        self.trouble = "the map has no way there"
        return False

    def _give_way(
        self,
        sensors: SensorState,
        send: Send,
        aside: Sequence[Point],
        ahead: Sequence[Point],
        until_clear: bool,
    ) -> Routine:
        """Make for a bay and wait there; with `until_clear`, only while the way `ahead` is not."""
        traffic, follower, progress = self._traffic, self._follow(aside), _Progress(sensors.now)
        least_s = sensors.now + traffic.stuck_s / 3
        self.corners_passed += 1
        while follower and (steering := self._steer(sensors, follower)):
            progress.note(sensors.now, follower.remaining_m)
            conflict = self._look(sensors, [*follower.behind[::-1], *ahead], waiting=True)
            if until_clear and sensors.now > least_s and (not conflict or conflict.hopeless):
                return
            if conflict and conflict.detour:
                return
            if sensors.now > progress.since_s + _STUCK_IN_RETREAT_S:
                return
            if (yield from self._step(sensors, send, follower, steering, None)):
                follower = self._rejoin(sensors, follower)
        send(Topic.VELOCITY, Velocity())
        self.corners_passed += 1
        way, since_s = self._way_from_here(sensors, ahead[-1]) or ahead, sensors.now
        while sensors.now < since_s + _STALL_IN_TRAFFIC_S:
            yield sensors.now + 2 * REACTION_S
            conflict = self._look(sensors, way[1:], waiting=True)
            if not conflict or conflict.hopeless or conflict.detour or traffic.is_pressed(since_s):
                break
        self.corners_passed += 1

    def _steer(self, sensors: SensorState, follower: PathFollower) -> Steering | None:
        corner, steering = follower.corner, follower.steer(sensors.pose)
        self.corners_passed += follower.corner - corner
        return steering

    def _look(
        self, sensors: SensorState, ahead: Sequence[Point], waiting: bool = False
    ) -> Conflict | None:
        self._traffic.look(sensors.now, sensors.pose.position, sensors.neighbours)
        return self._traffic.conflict(ahead, waiting)

    def _step(
        self,
        sensors: SensorState,
        send: Send,
        follower: PathFollower,
        steering: Steering,
        conflict: Conflict | None,
    ) -> Attempt:
        """Take one step of control, and return whether other robots overruled the follower."""
        traffic, (velocity, hold_s) = self._traffic, steering
        if conflict and conflict.halts:
            instead: Velocity | None = Velocity()
        else:
            instead = self._swerving.overrule(
                sensors.now, sensors.pose, velocity, follower.aim, traffic.neighbours
            )
        send(Topic.VELOCITY, instead or velocity)
        yield sensors.now + min(hold_s, REACTION_S / 2 if instead else traffic.look_again_s)
        return instead is not None

    def _rejoin(self, sensors: SensorState, follower: PathFollower) -> PathFollower | None:
        """After a swerve: straight on to the next corner, or by a new way if a wall is between."""
        if not follower.has_strayed(sensors.pose.position):
            return follower
        if not self.travel.is_clear(sensors.pose.position, follower.aim):
            return self._follow(self._way_from_here(sensors, follower.ahead[-1]))
        follower.rejoin(sensors.pose.position)
        return follower

    def _follow(self, way: Sequence[Point] | None) -> PathFollower | None:
        tolerance_m = self._scenario.mission.stop_tolerance_m
        return PathFollower(way, self._robot, tolerance_m) if way else None


class _Progress:
    """When what remains, of a way or a turn, last fell to a new low, and how far it rose since."""

    def __init__(self, now: float) -> None:
        self.since_s, self._least, self.setback = now, math.inf, 0.0

    def note(self, now: float, remaining: float) -> None:
        if remaining < self._least - _PROGRESS:
            self.since_s, self._least, self.setback = max(now, self.since_s), remaining, 0.0
        self.setback = max(self.setback, remaining - self._least)
