"""Where simulated robots are set down."""

import math

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.mission.follower import bearing
from dyncov_ros.mission.messages import Pose
from dyncov_ros.planning.plan import Plan
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel


def starting_poses(scenario: Scenario, plan: Plan, travel: Travel) -> dict[str, Pose]:
    """A robot's `start`, or else its first stop. An idle robot is parked near the station."""
    cycles = {cycle.name: cycle.stops for cycle in plan.robots}
    poses = {}
    for robot in scenario.robots:
        stops = cycles.get(robot.name)
        if robot.start:
            poses[robot.name] = Pose(*(*robot.start, 0.0)[:3])
        elif stops:
            first, second = stops[0], stops[1 % len(stops)]
            yaw = bearing(first.position, (*second.via, second.position)[0])
            poses[robot.name] = Pose(first.x, first.y, yaw)
    for robot in scenario.robots:
        if robot.name not in poses:
            taken = [pose.position for pose in poses.values()]
            poses[robot.name] = Pose(*_parking_place(scenario, travel, taken), 0.0)
    return poses


def _parking_place(scenario: Scenario, travel: Travel, taken: list[Point]) -> Point:
    """The nearest free place to the station or, if walls shut that off, to a POI."""
    station = np.array(scenario.link.station[:2])
    pois = [poi.position for poi in scenario.pois]
    nearest = min(pois, key=lambda poi: math.dist(poi, station))
    apart_m = 3 * scenario.site.robot_radius_m + 0.3
    offsets = apart_m * (np.indices((15, 15)).reshape(2, -1).T - 7.0)
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
    candidates = np.vstack([station + offsets[1:], nearest + offsets])
    for x, y in candidates[travel.reachable(nearest, candidates)].tolist():
        if all(math.dist((x, y), other) >= apart_m * 0.99 for other in (*taken, *pois)):
            return (x, y)
    return nearest
