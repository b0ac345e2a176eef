"""Which robot takes which cycle, where the objective does not care."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.errors import InputError
from dyncov_ros.planning.delivery import places_of
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.scenario.robot import Robot

# Breaks ties between robots that are equally near, or whose start is not known.
_TIE_M = 1e-6


def allotted(problem: Problem, tours: Tours, before: Tours | None = None) -> Tours:
    """Robots that can stand in for each other swap tours.

    They keep as many places of `before` as they can, and then drive least to reach their tours.
    """
    robots, swapped = problem.scenario.robots, list(tours)
    for group in problem.vehicle_types:
        if len(group) > 1 and (before or any(robots[robot].start for robot in group)):
            olds = [set(places_of(before[robot]) if before else ()) for robot in group]
            kept = np.array(
                [[len(old & {*places_of(tours[giver])}) for giver in group] for old in olds]
            )
            routes = [places_of(tours[robot]) for robot in group]
            stops = [[problem.places[place].position for place in route] for route in routes]
            away_m = _approaches_m(problem, [robots[robot] for robot in group], stops)
            costs = away_m - (away_m.sum() + 1) * kept - _TIE_M * np.eye(len(group))
            for taker, giver in _matched(costs):
                swapped[group[taker]] = tours[group[giver]]
    return tuple(swapped)


def with_reliefs(problem: Problem, plan: Plan) -> Plan:
    """`plan`, with the cycles of robots that have left passed to near, able, free ones."""
    present = {robot.name for robot in problem.scenario.robots}
    working = {cycle.name for cycle in plan.robots if cycle.stops}
    orphans = [cycle for cycle in plan.robots if cycle.stops and cycle.name not in present]
    spare = [robot for robot in problem.scenario.robots if robot.name not in working]
    if not (orphans and spare):
        return plan
    stops = [[stop.position for stop in cycle.stops] for cycle in orphans]
    away_m = _approaches_m(problem, spare, stops)
    index = {place.name: number for number, place in enumerate(problem.places)}
    barred = problem.visits["barred"][
        [robot.name not in working for robot in problem.scenario.robots]
    ]
    routes = [
        [index[s.poi] for s in cycle.stops if s.poi in index and not s.dock] for cycle in orphans
    ]
    unfit = np.column_stack([barred[:, route].any(axis=1) for route in routes])
    pairs = _matched(away_m + (away_m.sum() + 1) * unfit)
    heirs = {
        orphans[cycle].name: spare[robot].name for robot, cycle in pairs if not unfit[robot, cycle]
    }
    if not heirs:
        return plan
    cycles = [
        replace(cycle, name=heirs.get(cycle.name, cycle.name))
        for cycle in plan.robots
        if cycle.name not in heirs.values()
    ]
    return replace(plan, robots=tuple(cycles))


def _approaches_m(problem: Problem, robots: Sequence[Robot], cycles: list[list[Point]]) -> Floats:
    """By robot and cycle: the way from the robot's start to the stop that looks nearest."""
    away_m = np.zeros((len(robots), len(cycles)))
    for row, robot in zip(away_m, robots, strict=True):
        if robot.start:
            start = (robot.start[0], robot.start[1])
            row[:] = [_approach_m(problem, start, stops) if stops else 0.0 for stops in cycles]
    return away_m


def _approach_m(problem: Problem, start: Point, stops: list[Point]) -> float:
    nearest = min(stops, key=lambda stop: math.dist(start, stop))
    try:
        way = problem.travel.path(start, nearest)
    except InputError:
        # A robot may have been heard from a place that the map calls blocked.
        way = (start, nearest)
    return sum(math.dist(*leg) for leg in pairwise(way))


def _matched(costs: Floats) -> list[tuple[int, int]]:
    """Rows paired with columns at the least total cost."""
    # Loading this takes a good part of a short `dyncov plan`, and few scenarios need it.
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))
