"""Planning for the POIs that some robot can serve, with the robots that can serve some POI."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dyncov_ros.planning.costing import cycles_of, plan_from_cycles
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.reach import with_reach


def servable(problem: Problem) -> Problem | None:
    """The problem without the other POIs and robots. None if that leaves nothing."""
    allowed = ~problem.visits["barred"][:, : problem.poi_count]
    pois, robots = allowed.any(axis=0), allowed.any(axis=1)
    if not pois.any():
        return None
    if not pois.all():
        problem = problem.with_only(np.flatnonzero(pois).tolist())
    if not robots.all():
        useful = tuple(problem.scenario.robots[robot] for robot in np.flatnonzero(robots))
        problem = problem.variant(robots=useful)
    return problem


def for_servable(problem: Problem, planner: Callable[[Problem], Plan]) -> Plan:
    """What `planner` makes of the servable part, as a finished plan of the whole."""
    part = servable(problem)
    return completed(problem, planner(part) if part else None)


def completed(problem: Problem, plan: Plan | None) -> Plan:
    """The other robots are idle. A plan that leaves out POIs is degraded, and names them."""
    planned = {cycle.name: cycle for cycle in plan.robots} if plan else {}
    idle = cycles_of(problem, ((),) * len(problem.robots))
    cycles = tuple(planned.get(cycle.name, cycle) for cycle in idle)
    if plan is None or problem.visits["barred"][:, : problem.poi_count].all(axis=0).any():
        return with_reach(problem, plan_from_cycles(problem, cycles))
    return with_reach(problem, replace(plan, robots=cycles))
