"""What freshness costs: energy against the worst revisit, and both against the fleet's size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.infeasibility import unservable
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.revisit.score import (
    Outcome,
    has_own_limits,
    limits_s,
    score_of,
    with_limits,
    yardsticks_s,
)
from dyncov_ros.planning.solve import attempt, plan_of
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

_BETWEEN = 4
_MORE_ROBOTS = 2
_MOST_FLEETS = 7


@dataclass(frozen=True)
class Fleet:
    """The plans of either objective for so many robots. None where no plan was found."""

    robots: int
    leanest: Plan | None
    freshest: Plan | None


@dataclass(frozen=True)
class TradeOff:
    """`front` is for the scenario's own fleet, from the freshest plan to the leanest.

    `in_shares` says that all POIs have limits, by which their revisits are judged.
    """

    robots: int
    front: tuple[Plan, ...]
    fleets: tuple[Fleet, ...]
    in_shares: bool


def trade_off(problem: Problem, own: Plan | None, seed: int, budget: Budget) -> TradeOff:
    """Search within `budget` for each point. `own` is the scenario's plan, if it has one."""
    scenario, robots = problem.scenario, len(problem.robots)
    sizes = np.linspace(1, robots + _MORE_ROBOTS, _MOST_FLEETS).round().astype(int)
    others = sorted(set(sizes.tolist()) - {robots})
    searches_left = count(2 * len(others) + 2 + _BETWEEN, -1)

    def search(variant: Problem, start: Plan | None, cap: float = math.inf) -> Plan | None:
        share = budget.part(budget.left_s / next(searches_left))
        if unservable(variant):
            return None
        outcome = attempt(_capped(variant, cap), "search", seed, start, share)
        return plan_of(variant, Outcome(outcome.tours, True)) if outcome.fits else None

    def fleet(size: int, start: Plan | None = None) -> Fleet:
        members = _robots(problem, size)
        leanest = search(problem.variant(robots=members, objective="energy"), start)
        freshest = search(problem.variant(robots=members, objective="revisit"), start or leanest)
        return Fleet(size, *_ends(scenario, [plan for plan in (start, leanest, freshest) if plan]))

    ends = fleet(robots, own)
    plans = [plan for plan in (ends.freshest, ends.leanest) if plan]
    scores = [score_of(scenario, plan) for plan in plans]
    if plans and 0 < scores[0] < 0.99 * scores[1]:
        start = plans[0]
        for score in np.geomspace(scores[0], scores[1], _BETWEEN + 2)[1:-1]:
            start = search(problem.variant(objective="energy"), start, float(score)) or start
            plans.append(start)
    fleets = [
        Fleet(robots, *_ends(scenario, plans)),
        *(fleet(size) for size in others if not budget.cancelled),
    ]
    fleets.sort(key=lambda fleet: fleet.robots)
    in_shares = has_own_limits(scenario) and bool(limits_s(scenario).max() < math.inf)
    return TradeOff(robots, tuple(_front(scenario, plans)), tuple(fleets), in_shares)


def _robots(problem: Problem, size: int) -> tuple[Robot, ...]:
    """The first robots of the scenario, and then more like its last."""
    robots = problem.scenario.robots
    taken = {robot.name for robot in robots}
    names = (name for number in count(len(robots) + 1) if (name := f"r{number}") not in taken)
    more = (replace(robots[-1], name=next(names), start=None) for _ in range(size - len(robots)))
    return (*robots[:size], *more)


def _capped(problem: Problem, score: float) -> Problem:
    scenario = problem.scenario
    if not has_own_limits(scenario):
        return problem.variant(max_period_s=min(score, scenario.max_period_s))
    return with_limits(problem, np.minimum(limits_s(scenario), score * yardsticks_s(scenario)))


def _front(scenario: Scenario, plans: list[Plan]) -> Iterator[Plan]:
    """The plans that no other beats in both respects."""
    least_j = math.inf
    for plan in sorted(
        plans, key=lambda plan: (round(score_of(scenario, plan), 9), plan.objective_j)
    ):
        if plan.objective_j < least_j * (1 - 1e-9):
            least_j = plan.objective_j
            yield plan


def _ends(scenario: Scenario, plans: list[Plan]) -> tuple[Plan | None, Plan | None]:
    front = list(_front(scenario, plans))
    return (front[-1], front[0]) if front else (None, None)
