"""Getting a robot to a stop by asking a navigation stack, such as Nav2."""

import logging
import math
from collections.abc import Generator, Sequence
from itertools import pairwise

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.goals import Goal, GoalResult
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.robot.drive import POSE_TIMEOUT_S, Attempt, Drive, Send, SensorState
from dyncov_ros.robot.transmitter import wait_until
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.polygons import gaps_to
from dyncov_ros.site.travel import Travel

_log = logging.getLogger(__name__)
_GRACE_S = 60.0
# Nav2's goal checker allows 0.25 m, and the robot rolls on a little as it brakes and turns.
_TOLERANCE_M = 0.35
_TRIES = 2
_PAUSE_S = 1.0
_SLOWEST_SHARE = 0.25
# A stack plans its own path, which agrees with ours in the large but not corner by corner.
_LOOKAHEAD_M = 1.0
_UNDER_WAY_M = 0.2
# Nav2 pads the footprint, and rounds both it and a closure to cells.
_ROUNDING_M = 0.2
# Where to look for room, around a robot that is too near a closure.
_AROUND = np.array(
    [
        (share * math.cos(angle), share * math.sin(angle))
        for share in np.linspace(0.1, 2, 20)
        for angle in np.linspace(0, math.tau, 24, endpoint=False)
    ]
)


class GoalDrive(Drive):
    """Sends one goal per stop. The robot has arrived if that goal succeeds, and its pose agrees.

    A goal that fails is sent once more. While the stack takes no goals, the drive waits.

    The stack takes a closure for a wall, and cannot move a robot that touches one. So a robot
    within `touch_m` first steps clear, and only then `is_under_way`.
    """

    listens = (Topic.POSE, Topic.GOAL_RESULT)
    speaks = (Topic.GOAL,)

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        travel: Travel,
        grace_s: float = _GRACE_S,
        tolerance_m: float = _TOLERANCE_M,
    ) -> None:
        super().__init__(scenario, robot, travel)
        for name, value in (("goal_grace_s", grace_s), ("goal_tolerance_m", tolerance_m)):
            if not value >= 0:
                raise InputError(f"{name}: must be at least 0")
        self._grace_s = grace_s
        self._tolerance_m = max(tolerance_m, scenario.mission.stop_tolerance_m)
        self._goals = 0
        self.touch_m = scenario.site.robot_radius_m + _ROUNDING_M
        self.is_under_way = False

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
        if self._gaps_m(np.array([sensors.pose.position]))[0] <= self.touch_m:
            yield from self.get_out(sensors, send, self.travel.way_out(sensors.pose.position, goal))
        self.is_under_way = True
        try:
            return (yield from self._reach(sensors, send, goal, way, yaw, brief, onward))
        finally:
            self.is_under_way = False

    def get_out(self, sensors: SensorState, send: Send, way: Sequence[Point]) -> Attempt:
        """Aim beyond the end of `way`, since a goal is reached from some way off."""
        wanted_m = self.touch_m + self._tolerance_m
        places = way[-1] + wanted_m * _AROUND
        places = np.vstack([way[-1], places[self.travel.drivable(places)]])
        roomiest = places[np.argsort(-self._gaps_m(places).clip(max=wanted_m), kind="stable")]
        in_sight = ((x, y) for x, y in roomiest.tolist() if self.travel.is_clear(way[-1], (x, y)))
        return (yield from self._reach(sensors, send, next(in_sight, way[-1]), brief=True))

    def _gaps_m(self, points: Floats) -> Floats:
        """From each point to the nearest closure."""
        gaps = [gaps_to(polygon, points) for polygon in self.travel.closed]
        return np.asarray(np.min([np.full(len(points), math.inf), *gaps], axis=0))

    def _reach(
        self,
        sensors: SensorState,
        send: Send,
        goal: Point,
        way: Sequence[Point] | None = None,
        yaw: float | None = None,
        brief: bool = False,
        onward: Point | None = None,
    ) -> Attempt:
        here = sensors.pose.position
        if way is None or math.dist(way[0], here) > self._tolerance_m:
            way = self._path(here, goal)
        if yaw is None:
            yaw = self._free_heading(way, onward, sensors.pose.yaw)
        metres = sum(math.dist(*leg) for leg in pairwise(way))
        allowed_s = self._grace_s + metres / (_SLOWEST_SHARE * self._robot.max_speed_mps)
        place, failures = f"({goal[0]:.2f}, {goal[1]:.2f})", 0
        self.trouble = ""
        try:
            while True:
                asked_s = sensors.now
                result = yield from self._ask(sensors, send, Pose(*goal, yaw), allowed_s)
                if result and result.unavailable:
                    self._wait_for_stack(result.reason)
                    # What failed just before is put down to the outage.
                    failures = 0
                else:
                    self._resume()
                    self.trouble = yield from self._judge(sensors, goal, result, allowed_s)
                    if not self.trouble:
                        return True
                    failures += 1
                    if brief or result is None or failures == _TRIES:
                        _log.warning("giving up on %s: %s", place, self.trouble)
                        return False
                    _log.warning("trying %s once more: %s", place, self.trouble)
                yield from wait_until(sensors, sensors.now + _PAUSE_S)
                self.waited_s += sensors.now - asked_s
        finally:
            if not self.ready:
                self.ready, self.trouble = True, ""

    def _ask(
        self, sensors: SensorState, send: Send, pose: Pose, allowed_s: float
    ) -> Generator[float, None, GoalResult | None]:
        """Send one goal, and return its result; None if there is none in time."""
        self._goals += 1
        number, start, deadline_s = self._goals, sensors.pose.position, sensors.now + allowed_s
        send(Topic.GOAL, Goal(number, pose))
        try:
            while not (sensors.goal_result and sensors.goal_result.number == number):
                if sensors.now >= deadline_s:
                    return None
                if math.dist(sensors.pose.position, start) > _UNDER_WAY_M:
                    self._resume()
                yield deadline_s
            return sensors.goal_result
        finally:
            send(Topic.GOAL, Goal(number, None))

    def _judge(
        self, sensors: SensorState, goal: Point, result: GoalResult | None, allowed_s: float
    ) -> Generator[float, None, str]:
        """Why the robot has not arrived; empty if it has."""
        if result is None:
            return f"Nav2 did not get there in {allowed_s:.0f} s"
        if not result.succeeded:
            return result.reason or "Nav2 aborted the goal"
        # The result may overtake the pose.
        settled_s = sensors.now + POSE_TIMEOUT_S
        while (miss_m := math.dist(sensors.pose.position, goal)) > self._tolerance_m:
            if sensors.now >= settled_s:
                allowed = f"goal_tolerance_m is {self._tolerance_m:g}"
                return f"Nav2 reports success, but the robot is {miss_m:.2f} m away; {allowed}"
            yield settled_s
        return ""

    def _wait_for_stack(self, reason: str) -> None:
        trouble = f"waiting for Nav2: {reason}"
        if trouble != self.trouble:
            _log.warning("%s", trouble)
        self.ready, self.trouble = False, trouble

    def _resume(self) -> None:
        if not self.ready:
            _log.info("Nav2 is taking goals")
            self.ready, self.trouble = True, ""

    def _free_heading(self, way: Sequence[Point], onward: Point | None, present: float) -> float:
        """A goal must have a heading. Facing the next leg is a turn that the robot needs anyway."""
        if onward is not None and math.dist(way[-1], onward) > self._tolerance_m:
            return _bearing(self._path(way[-1], onward))
        if math.dist(way[0], way[-1]) > self._tolerance_m:
            return math.remainder(_bearing(way[::-1]) + math.pi, math.tau)
        return present

    def _path(self, start: Point, goal: Point) -> Sequence[Point]:
        """Where our map has no path, the stack may still find one."""
        try:
            return self.travel.path(start, goal) or (start, goal)
        except InputError:
            return (start, goal)


def _bearing(path: Sequence[Point]) -> float:
    """From the start of `path` to the point that lies the lookahead along it."""
    (x0, y0), (x, y), left_m = path[0], path[-1], _LOOKAHEAD_M
    for a, b in pairwise(path):
        if (length_m := math.dist(a, b)) >= left_m:
            x, y = (p + (q - p) * left_m / length_m for p, q in zip(a, b, strict=True))
            break
        left_m -= length_m
    return math.atan2(y - y0, x - x0)
