"""Who goes first, among robots that do not talk to each other.

A robot waits outside an aisle that another is coming down. Of two that meet inside, the one
further west backs out. A robot that stands is driven round, by a detour that may be as long as
the wait has been. If nothing moves, each steps aside after a random time, which ends any tie.
"""

import math
import random
from collections.abc import Sequence
from typing import NamedTuple

from dyncov_ros.arrays import Point
from dyncov_ros.robot.floor import Floor, beyond, project
from dyncov_ros.robot.follower import REACTION_S, PathFollower, bearing
from dyncov_ros.robot.passing import (
    Neighbour,
    Tracker,
    ahead,
    sensing_range_m,
    separation_m,
    stopping_m,
)
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel

_BACK_OUT_M = 40.0
# How long to wait for a robot that stands on the goal, or on the only way to it.
_PATIENCE_AT_GOAL_S = 12.0
_PATIENCE_ON_WAY_S = 60.0
_BRIEF_PATIENCE_S = 2.0
# One that was seen to arrive there is at work, and will move on.
_WORKING_FACTOR = 3.0
_STUCK_S = (4.0, 9.0)
_SEARCH_INTERVAL_S = 2.0


class Conflict(NamedTuple):
    """What to do about a robot in the way: stand, make room, take a `detour`, or give up."""

    halts: bool = False
    yields: bool = False
    detour: list[Point] | None = None
    hopeless: bool = False


class Traffic:
    """One robot's view. Call `set_off` for each drive, and `look` before each question."""

    def __init__(self, scenario: Scenario, robot: Robot, travel: Travel) -> None:
        radius_m, self._speed_mps = scenario.site.robot_radius_m, robot.max_speed_mps
        self.apart_m = separation_m(radius_m)
        self._top_mps = max(other.max_speed_mps for other in scenario.robots)
        self._sight_m = sensing_range_m(radius_m, scenario.robots)
        self._alert_m = 2 * (self.apart_m + max(map(stopping_m, scenario.robots)))
        self._standoff_m = 2 * self.apart_m + stopping_m(robot)
        self._stops = [stop.position for stop in (*scenario.pois, *scenario.docks)]
        self._walled = not travel.is_straight
        self._floor = Floor(travel, self.apart_m)
        self._tracker = Tracker(self._top_mps, 3 * self.apart_m)
        self._random = random.Random(robot.name)
        self._now = self._looked_s = self._no_bay_until_s = self.stuck_s = 0.0
        self._here = self._goal = (0.0, 0.0)
        self._brief = self._halted = False

    @property
    def neighbours(self) -> list[Neighbour]:
        return self._tracker.neighbours

    @property
    def nearest_m(self) -> float:
        gaps_m = (math.dist(self._here, other.position) for other in self.neighbours)
        return min(gaps_m, default=math.inf)

    @property
    def look_again_s(self) -> float:
        """How long the robot may drive on without another look."""
        if not self.neighbours:
            return math.inf
        spare_s = (self.nearest_m - self._alert_m) / (self._speed_mps + self._top_mps)
        # Among walls, it must not miss the mouth of an aisle.
        most_s = min(self.apart_m / self._speed_mps, 2.0) if self._walled else math.inf
        return max(min(spare_s, most_s), REACTION_S)

    def set_off(self, now: float, goal: Point, brief: bool) -> None:
        self._now, self._goal, self._brief = now, goal, brief
        self.stuck_s = self._random.uniform(*_STUCK_S)

    def look(self, now: float, here: Point, positions: Sequence[Point]) -> None:
        self._looked_s, self._now, self._here = self._now, now, here
        self._tracker.update(now, here, positions)

    def is_pressed(self, since_s: float) -> bool:
        """Whether a robot has come and stood by this one's bay, which may be in its way."""
        return any(
            since_s < other.since_s < self._now - self.stuck_s / 2 and self._is_close(other)
            for other in self.neighbours
        )

    def conflict(self, ahead: Sequence[Point], waiting: bool = False) -> Conflict | None:
        """What keeps the robot from going on through the corners `ahead`.

        One that is `waiting` already does so until the other is well out of the aisle.
        """
        if not (on_way := self._on_way(way := [self._here, *ahead])):
            return None
        narrows_m = self._floor.narrows_m(way, self._sight_m + self.apart_m)
        mouth_m = min(narrows_m, default=math.inf)
        inside = mouth_m < self.apart_m / 3
        for along_m, heading, other in on_way:
            if not waiting and min(along_m, mouth_m) > self._standoff_m:
                break
            close = self._is_close(other)
            if other.stands(self._now):
                if self._now >= other.next_search_s and not self._holds_goal(other):
                    # A long search takes a while, in which the robot must not roll on.
                    self._halted = other.cost_s > _SEARCH_INTERVAL_S and not self._halted
                    if self._halted:
                        return Conflict(halts=True)
                    if detour := self._detour(way, min(along_m, mouth_m), along_m, other):
                        return Conflict(detour=detour)
                other.cost_s += self._now - self._looked_s
                return Conflict(close, not inside, hopeless=other.cost_s > self._patience_s(other))
            oncoming = other.heading is not None and math.cos(other.heading - heading) < 0
            margin_m = self.apart_m * (1.5 if waiting else 0.34)
            if oncoming and any(abs(narrow_m - along_m) < margin_m for narrow_m in narrows_m):
                return Conflict(close, not inside or _west(self._here) < _west(other.position))
        return None

    def way_aside(
        self, follower: PathFollower, conflict: Conflict | None, stuck_since_s: float
    ) -> list[Point] | None:
        """The way to a bay, if it is for this robot to make room and there is one."""
        # A robot that has the right of way leaves the other the time to go first.
        stuck = self._now > stuck_since_s + self.stuck_s * (2 if conflict else 1)
        if self._now < self._no_bay_until_s or not (stuck or (conflict and conflict.yields)):
            return None
        self.stuck_s = self._random.uniform(*_STUCK_S)
        here, way = self._here, [self._here, *follower.ahead]
        onward = next((point for point in way if math.dist(point, here) > self.apart_m), way[-1])
        others, on_way = [other.position for other in self.neighbours], self._on_way(way)
        # The others may go on as this robot came, or straight on, from here or from where they are.
        lanes = [[*follower.behind, *way], [here, ahead(here, bearing(onward, here), _BACK_OUT_M)]]
        for _, heading, other in on_way:
            lanes.append([other.position, ahead(other.position, heading, -2 * self._sight_m)])
        stops = [stop for stop in self._stops if math.dist(stop, here) < 2 * self._standoff_m]
        lanes += [[point, point] for point in (*others, *stops)]
        # Robots that queue behind this one will have to back out too.
        for obstacles in (others, [other.position for _, _, other in on_way]):
            if found := self._floor.way_aside(here, lanes, obstacles, _BACK_OUT_M):
                return found
        self._no_bay_until_s = self._now + self.stuck_s
        return None

    def _on_way(self, way: Sequence[Point]) -> list[tuple[float, float, Neighbour]]:
        """The robots on `way`, nearest first: how far along each is, and the way's heading."""
        found = []
        for other in self.neighbours:
            off_m, along_m, heading = project(other.position, way)
            if off_m < self.apart_m and along_m > 0:
                found.append((along_m, heading, other))
        return sorted(found, key=lambda each: each[0])

    def _is_close(self, other: Neighbour) -> bool:
        return math.dist(self._here, other.position) < 2 * self.apart_m

    def _holds_goal(self, other: Neighbour) -> bool:
        return math.dist(other.position, self._goal) < self.apart_m

    def _patience_s(self, other: Neighbour) -> float:
        if self._brief and other.heading is None:
            return _BRIEF_PATIENCE_S
        seconds = _PATIENCE_AT_GOAL_S if self._holds_goal(other) else _PATIENCE_ON_WAY_S
        return seconds if other.heading is None else _WORKING_FACTOR * seconds

    def _detour(
        self, way: Sequence[Point], from_m: float, along_m: float, other: Neighbour
    ) -> list[Point] | None:
        """A way round `other`, which stands `along_m` ahead and leaves no room after `from_m`."""
        other.next_search_s = self._now + max(_SEARCH_INTERVAL_S, other.cost_s / 2)
        standing = [each.position for each in self.neighbours if each.stands(self._now)]
        # The detour joins the way where there is room again, and so beyond a plugged aisle.
        while len(rest := beyond(way, along_m := along_m + self.apart_m)) > 1:
            crowded = any(math.dist(rest[0], each) < 2 * self.apart_m for each in standing)
            if not (crowded or self._floor.narrows_m(rest, self.apart_m)):
                break
        span_m = (max(from_m - 4 * self.apart_m, 0.0), along_m)
        extra_m = 4 * self.apart_m + self._speed_mps * other.cost_s
        detour = self._floor.way_round(way, span_m, standing, extra_m)
        if detour:
            other.next_search_s = self._now + REACTION_S
        return detour


def _west(point: Point) -> float:
    """Less is further west. Skewed, so that robots in an aisle that runs north still agree."""
    return point[0] + 0.37 * point[1]
