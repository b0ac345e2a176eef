"""From a problem to the best plan that the time allows."""

import threading
from typing import Literal

from dyncov_ros.errors import NoPlanFoundError
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import plan_from_tours, tours_of
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.search.search import Search

Solver = Literal["auto", "search", "exact", "paper"]
DEFAULT_TIME_LIMIT_S = 30.0


def solve(
    problem: Problem,
    *,
    solver: Solver = "auto",
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    start: Plan | None = None,
    repeatable: bool = False,
    cancel: threading.Event | None = None,
) -> Plan:
    """The plan of least weighted energy that is found within `time_limit_s`."""
    search = Search(problem, seed, tours_of(problem, start) if start else None)
    budget = Budget(time_limit_s, repeatable=repeatable, cancel=cancel)
    search.improve(budget.part(min(0.01 * problem.poi_count, 4.0)), afresh=True)
    plan = plan_from_tours(problem, search.best.tours)
    if plan.status == "degraded":
        raise NoPlanFoundError("no plan was found. In the nearest, " + "; ".join(plan.notes))
    return plan
