"""For how long a robot is out of the station's reach, and so cannot hear a command."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.planning.cost_model import SLACK
from dyncov_ros.planning.motion import legs_s
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.teams import at_one_pace, teams_in
from dyncov_ros.scenario.robot import Robot

# The channel map is asked at about this many points between the stops of a plan.
_POINTS = 600


def with_reach(problem: Problem, plan: Plan) -> Plan:
    """`plan`, whose cycles are in the order of the robots, with their `out_of_reach_s`."""
    robots, cycles = problem.scenario.robots, list(plan.robots)
    teams = [team for team in teams_in([c.leader for c in cycles]) if cycles[team[0]].stops]
    step_m = sum(cycles[team[0]].length_m for team in teams) / _POINTS
    names = (place.name for place in problem.places)
    at_stops_w = dict(zip(names, problem.needed_power_w.tolist(), strict=True))
    for team in teams:
        pace = at_one_pace([robots[robot] for robot in team])
        times_s, needed_w = _needs(problem, pace, cycles[team[0]], at_stops_w, step_m)
        for robot in team:
            heard = needed_w <= robots[robot].max_tx_power_w * (1 + SLACK)
            cycles[robot] = replace(cycles[robot], out_of_reach_s=_longest_gap_s(times_s, heard))
    return replace(plan, robots=tuple(cycles))


def _needs(
    problem: Problem, robot: Robot, cycle: Cycle, at_stops_w: dict[str, float], step_m: float
) -> tuple[Floats, Floats]:
    """The lap as driven, in spans: the time of each, and the power that is heard throughout it."""
    stops = cycle.stops
    ways = [(stops[i - 1].position, *stop.via, stop.position) for i, stop in enumerate(stops)]
    drives_s = legs_s(robot, ways, [stop.yaw_rad for stop in stops])
    stays_s = [stop.dwell_s + stop.upload_s for stop in stops]
    rest_at = next((order for order, stop in enumerate(stops) if stop.dock), -1)
    stays_s[rest_at] += max(cycle.driven_period_s - sum(drives_s) - sum(stays_s), 0.0)
    points = [_along(way, step_m) for way in ways]
    # Without a map, nothing is known between the stops.
    between_w = np.full(sum(map(len, points)), math.inf)
    if problem.channel is not None and len(between_w):
        gains_db = problem.channel.predict(np.vstack(points)).safe_gain_db
        between_w = problem.scenario.link.needed_power_w(gains_db)
    by_way_w = np.split(between_w, np.cumsum([len(each) for each in points])[:-1])
    times_s, needed_w = [], []
    for order, stop in enumerate(stops):
        ends_w = [at_stops_w[stops[order - 1].poi], *by_way_w[order], at_stops_w[stop.poi]]
        times_s += [drives_s[order] / (len(ends_w) - 1)] * (len(ends_w) - 1) + [stays_s[order]]
        needed_w += [*map(max, pairwise(ends_w)), ends_w[-1]]
    return np.array(times_s), np.array(needed_w)


def _along(way: tuple[tuple[float, float], ...], step_m: float) -> Floats:
    """Evenly spaced points between the ends of a way: at least one, unless it has no length."""
    corners = np.array(way, dtype=float)
    metres = np.append(0.0, np.hypot(*np.diff(corners, axis=0).T).cumsum())
    count = max(round(metres[-1] / step_m), 2) if metres[-1] > 0 else 1
    at_m = metres[-1] * np.arange(1, count) / count
    return np.column_stack([np.interp(at_m, metres, axis) for axis in corners.T])


def _longest_gap_s(times_s: Floats, heard: Bools) -> float:
    first = int(heard.argmax())
    times_s, heard = np.roll(times_s, -first), np.roll(heard, -first)
    return float(np.bincount(heard.cumsum(), times_s * ~heard).max())
