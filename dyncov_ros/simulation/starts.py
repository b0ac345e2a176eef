"""Where simulated robots are set down."""

import bisect
import math

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.robot.follower import bearing
from dyncov_ros.robot.parking import parking_places
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.spacing import shares_of_lap


def starting_poses(scenario: Scenario, plan: Plan, travel: Travel, apart: bool) -> dict[str, Pose]:
    """A robot's `start`, or else its first stop. An idle robot is parked near a dock or a station.

    With `apart`, a robot passes over stops at which it would touch another.
    """
    cycles = {cycle.name: _from_its_place(cycle) for cycle in plan.robots}
    apart_m = 3 * scenario.site.robot_radius_m + 0.3
    poses = {r.name: Pose(*(*r.start, 0.0)[:3]) for r in scenario.robots if r.start}
    for name in (robot.name for robot in scenario.robots if not robot.start):
        stops, taken = cycles.get(name, ()), [pose.position for pose in poses.values()]
        for stop, after in zip(stops, stops[1:] + stops[:1], strict=True):
            if not apart or all(math.dist(stop.position, other) >= apart_m for other in taken):
                yaw = bearing(stop.position, (*after.via, after.position)[0])
                poses[name] = Pose(stop.x, stop.y, yaw)
                break
    idle = [robot.name for robot in scenario.robots if robot.name not in poses]
    for number, name in enumerate(idle):
        near, taken = _home(scenario, travel, number), [pose.position for pose in poses.values()]
        poses[name] = Pose(*next(parking_places(scenario, travel, near, taken), near), 0.0)
    return poses


def _from_its_place(cycle: Cycle) -> tuple[Stop, ...]:
    """The stops of a shared cycle, from the first that this robot is due at."""
    if not cycle.offset_s:
        return cycle.stops
    first = bisect.bisect_left(shares_of_lap(cycle), 1 - cycle.offset_s / cycle.period_s)
    return cycle.stops[first:] + cycle.stops[:first]


def _home(scenario: Scenario, travel: Travel, number: int) -> Point:
    """Each dock in turn; or else a station or, if walls shut that off, the POI nearest to it."""
    if scenario.docks:
        return scenario.docks[number % len(scenario.docks)].position
    pois = [poi.position for poi in scenario.pois]
    station = next(iter(scenario.link.station_positions().values()), pois[0])
    nearest = min(pois, key=lambda poi: math.dist(poi, station))
    return station if travel.reachable(nearest, np.array([station]))[0] else nearest
