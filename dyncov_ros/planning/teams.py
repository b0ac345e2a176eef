"""Robots that share a cycle, evenly spaced: the cyclic strategy of Chevaleyre (2004).

Robots with the same tour are a team. Solvers see a team as one robot, which keeps the pace of its
slowest member, and whose laps may be as many times longer as it has members.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from dyncov_ros.planning.motion import spent_j
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.scenario.robot import Robot

_Item = TypeVar("_Item")
# Each team's robots, as indices into the scenario's. The first is its leader.
Teams = tuple[tuple[int, ...], ...]

_LEAST = ("max_speed_mps", "max_turn_rate_radps", "max_acceleration_mps2", "service_rate")
_LEAST_ROOM = ("max_tx_power_w", "storage_bytes")
_MOST = ("stop_overhead_s", "stability_margin")
_DRAINS = ("moving_power_w", "stopped_power_w", "energy_per_metre_j", "waiting_power_w")


def teams_in(tours: Sequence[Any]) -> Teams:
    """The robots grouped by what they have of `tours`. One that has nothing is on its own."""
    teams: dict[Any, list[int]] = {}
    for robot, tour in enumerate(tours):
        teams.setdefault(tour or robot, []).append(robot)
    return tuple(map(tuple, teams.values()))


def teams_of(problem: Problem, plan: Plan) -> Teams:
    """The problem's robots, grouped as the plan has them."""
    leaders = {cycle.name: cycle.leader for cycle in plan.robots if problem.scenario.share_pois}
    return teams_in([leaders.get(robot.name) for robot in problem.scenario.robots])


def by_robot(teams: Teams, by_team: Sequence[_Item]) -> tuple[_Item, ...]:
    items = {robot: item for team, item in zip(teams, by_team, strict=True) for robot in team}
    return tuple(items[robot] for robot in range(len(items)))


def by_team(teams: Teams, tours: Tours) -> Tours:
    return tuple(tours[team[0]] for team in teams)


def teamed(problem: Problem, teams: Teams) -> Problem:
    """The problem with one robot in place of each team."""
    scenario = problem.scenario
    groups = [[scenario.robots[robot] for robot in team] for team in teams]
    robots = tuple(_stand_in(group, bool(problem.docks)) for group in groups)
    pois = tuple(
        replace(poi, service_rate={g[0].name: min(map(poi.service_rate_of, g)) for g in groups})
        if poi.service_rate
        else poi
        for poi in scenario.pois
    )
    barred = problem.visits["barred"]
    return replace(
        problem,
        scenario=replace(scenario, robots=robots, pois=pois, share_pois=False),
        team_sizes=tuple(map(len, teams)),
        team_bars=np.array([barred[list(team)].any(axis=0) for team in teams]),
    )


def is_exact(problem: Problem, teams: Teams) -> bool:
    """Whether `teamed` allows all that the teams can do. With energy limits, it errs on safety."""
    kinds = {robot: kind for kind, robots in enumerate(problem.vehicle_types) for robot in robots}
    are_alike = all(len({kinds[robot] for robot in team}) == 1 for team in teams)
    return are_alike or not (problem.docks or np.isfinite(problem.robots["budget_j"]).any())


def at_one_pace(robots: Sequence[Robot]) -> Robot:
    """The first robot, held back to what all of them can do."""
    least = {key: min(getattr(robot, key) for robot in robots) for key in _LEAST + _LEAST_ROOM}
    most = {key: max(getattr(robot, key) for robot in robots) for key in _MOST}
    return replace(robots[0], **least, **most)


def _stand_in(robots: Sequence[Robot], charges: bool) -> Robot:
    """Its weighted energy is the team's. Where laps charge, it draws what the hungriest does."""
    if len(robots) == 1:
        return robots[0]
    drains = np.array([[getattr(robot, key) for key in _DRAINS] for robot in robots], dtype=float)
    weights = np.array([robot.weight for robot in robots], dtype=float)
    typical = drains.max(axis=0) if charges else weights @ drains / weights.sum()
    typical = np.clip(typical, drains.min(axis=0), drains.max(axis=0))
    # No member uses more than this many times the stand-in's energy.
    hungers = np.divide(drains, typical, out=np.ones_like(drains), where=typical > 0).max(axis=1)
    budgets_j = np.array([robot.energy_budget_j for robot in robots]) / np.maximum(hungers, 1.0)
    weakest = min(robots, key=lambda robot: robot.usable_battery_j)
    moving_w, stopped_w, per_metre_j, resting_w = typical.tolist()
    return replace(
        at_one_pace(robots),
        moving_power_w=moving_w,
        stopped_power_w=stopped_w,
        energy_per_metre_j=per_metre_j,
        resting_power_w=min(resting_w, stopped_w),
        energy_budget_j=float(budgets_j.min()),
        battery_wh=weakest.battery_wh,
        battery_reserve=weakest.battery_reserve,
        weight=float(weights.sum()),
    )


def members_cycles(
    problem: Problem, team: Sequence[int], stand_in: Robot, cycle: Cycle, driving_s: float
) -> list[Cycle]:
    """The team's `cycle` for each of its robots, with that robot's own energy and offset."""
    robots = [problem.scenario.robots[robot] for robot in team]
    if len(robots) == 1:
        return [cycle]
    docked_s = sum(stop.dwell_s + stop.upload_s for stop in cycle.stops if stop.dock)
    standing_s = sum(stop.dwell_s + stop.upload_s for stop in cycle.stops) - docked_s
    senders = sum(stop.tx_power_w > 0 for stop in cycle.stops)
    standing_s += senders * problem.robots["retry_s"][0]
    # A rest at a dock is free, unless robots have to wait for its slots.
    rest_s = (cycle.period_s - driving_s - standing_s) * (not problem.docks)

    def own_j(robot: Robot) -> float:
        return (
            spent_j(robot, driving_s, cycle.length_m, standing_s) + robot.waiting_power_w * rest_s
        )

    return [
        replace(
            cycle,
            name=robot.name,
            energy_j=float(cycle.energy_j + own_j(robot) - own_j(stand_in)),
            leader=robots[0].name,
            offset_s=cycle.period_s * rank / len(robots),
        )
        for rank, robot in enumerate(robots)
    ]


def in_order_of(before: Plan, plan: Plan) -> Plan:
    """`plan`, with each team in the order that it had, so that no robot has to overtake."""
    offsets_s = {cycle.name: cycle.offset_s for cycle in before.robots if cycle.stops}
    cycles = list(plan.robots)
    for team in teams_in([cycle.leader for cycle in cycles]):
        order = sorted(team, key=lambda robot: offsets_s.get(cycles[robot].name, np.inf))
        for rank, robot in enumerate(order if len(team) > 1 else ()):
            offset_s = cycles[robot].period_s * rank / len(team)
            cycles[robot] = replace(cycles[robot], leader=cycles[order[0]].name, offset_s=offset_s)
    return replace(plan, robots=tuple(cycles))
