"""Getting past other robots without talking to them.

Both keep right. Where there is no room for that, the one further west backs off along the way
that it came, twice as far each time, until there is.
"""

import math
from collections import deque
from collections.abc import Sequence

from dyncov_ros.arrays import Point
from dyncov_ros.mission.follower import REACTION_S, bearing, turn_rate, turn_to
from dyncov_ros.mission.messages import Pose, Velocity
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.travel import Travel

_GAP_M = 0.15
_SPEED_MPS = 0.4
_STEER_ON_THE_MOVE_RAD = 0.5
_BLOCKED_S = 6.0
_CRUMB_M = 0.25
# Right before left at each angle, and well before: two robots must not choose the same side.
_SWERVES_RAD = sorted(
    (math.radians(angle) for angle in range(-105, 106, 15) if angle),
    key=lambda angle: abs(angle) + (angle > 0) * 1.2,
)


def sensing_range_m(radius_m: float, speed_mps: float) -> float:
    """How far a robot must see another, centre to centre, to stop in time at this speed."""
    return 2 * radius_m + _GAP_M + 1.0 + 2 * speed_mps * max(speed_mps, 1.0)


class Passing:
    """Overrules the path follower near other robots, for the length of one drive."""

    def __init__(self, robot: Robot, radius_m: float, travel: Travel) -> None:
        self._robot, self._travel = robot, travel
        self._apart_m = 2 * radius_m + _GAP_M
        self._speed_mps = min(robot.max_speed_mps, _SPEED_MPS)
        self._trail: deque[Point] = deque(maxlen=400)
        self._crumbs_to_retrace = 0
        self._retreat_m = 1.0
        self._anchor: tuple[float, Point] | None = None

    def steer(
        self, now: float, pose: Pose, aim: Point, neighbours: Sequence[Point]
    ) -> Velocity | None:
        """The velocity that gets the robot past its neighbours; None if none is in the way."""
        here = pose.position
        if self._crumbs_to_retrace:
            return self._retreat(pose, neighbours)
        self._drop_crumbs(here)
        heading, distance_m = bearing(here, aim), math.dist(here, aim)
        reach_m = sensing_range_m(0.0, self._robot.max_speed_mps)
        if self._is_free(here, heading, min(distance_m, reach_m), neighbours):
            self._anchor = None
            return None
        if self._is_blocked(now, here) and here < min(neighbours, key=lambda n: math.dist(n, here)):
            self._crumbs_to_retrace = round(self._retreat_m / _CRUMB_M)
            self._retreat_m *= 2
            self._anchor = None
        return self._swerve(pose, heading, min(distance_m, 1.5 * self._apart_m), neighbours)

    def _swerve(
        self, pose: Pose, heading: float, reach_m: float, neighbours: Sequence[Point]
    ) -> Velocity:
        here = pose.position
        if self._is_free(here, heading, reach_m, neighbours):
            return self._head(pose, heading, neighbours)
        for angle in _SWERVES_RAD:
            step = _ahead(here, heading + angle, _CRUMB_M)
            if self._is_free(here, heading + angle, reach_m, neighbours) and self._travel.is_clear(
                here, step
            ):
                return self._head(pose, heading + angle, neighbours)
        return Velocity()

    def _retreat(self, pose: Pose, neighbours: Sequence[Point]) -> Velocity:
        while self._trail and math.dist(pose.position, self._trail[-1]) < _CRUMB_M / 2:
            self._trail.pop()
            self._crumbs_to_retrace = max(self._crumbs_to_retrace - 1, 0)
        if self._trail:
            heading = bearing(pose.position, self._trail[-1])
            if self._is_free(pose.position, heading, _CRUMB_M, neighbours):
                return self._head(pose, heading, neighbours)
        self._crumbs_to_retrace = 0
        return Velocity()

    def _head(self, pose: Pose, heading: float, neighbours: Sequence[Point]) -> Velocity:
        error = turn_to(heading, pose.yaw)
        step_m = self._speed_mps * REACTION_S
        moving = abs(error) < _STEER_ON_THE_MOVE_RAD and self._is_free(
            pose.position, pose.yaw, step_m, neighbours, slack_m=_GAP_M / 3
        )
        return Velocity(self._speed_mps * moving, turn_rate(self._robot, error))

    def _is_free(
        self,
        here: Point,
        heading: float,
        reach_m: float,
        neighbours: Sequence[Point],
        slack_m: float = 0.0,
    ) -> bool:
        """Whether this straight run keeps its distance from, or leads away from, each neighbour."""
        for other in neighbours:
            along_m = math.dist(here, other) * math.cos(bearing(here, other) - heading)
            nearest = _ahead(here, heading, min(along_m, reach_m))
            if along_m > 0 and math.dist(nearest, other) < self._apart_m - slack_m:
                return False
        return True

    def _is_blocked(self, now: float, here: Point) -> bool:
        if self._anchor is None or math.dist(self._anchor[1], here) > self._speed_mps * 2:
            self._anchor = (now, here)
        return now - self._anchor[0] > _BLOCKED_S

    def _drop_crumbs(self, here: Point) -> None:
        if not self._trail:
            self._trail.append(here)
        while math.dist(self._trail[-1], here) > _CRUMB_M:
            self._trail.append(_ahead(self._trail[-1], bearing(self._trail[-1], here), _CRUMB_M))


def _ahead(origin: Point, heading: float, distance_m: float) -> Point:
    return (origin[0] + distance_m * math.cos(heading), origin[1] + distance_m * math.sin(heading))
