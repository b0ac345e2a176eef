"""From a problem to the best plan that the time allows."""

import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import get_args

from dyncov_ros.compiled import is_compiled
from dyncov_ros.errors import DyncovError, InfeasibleError, InputError, NoPlanFoundError
from dyncov_ros.planning.allotment import allotted
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import broken_limits
from dyncov_ros.planning.costing import OPTIMALITY_GAP, is_closed, plan_from_cycles
from dyncov_ros.planning.infeasibility import (
    evident_infeasibilities,
    undeliverable,
    unservable,
    virtual_poi_caveat,
)
from dyncov_ros.planning.methods import plan_apart
from dyncov_ros.planning.mixtures import merged, mixture_of, suggested
from dyncov_ros.planning.options import DEFAULT_TIME_LIMIT_S, Solver
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.remedies import Remedies
from dyncov_ros.planning.revisit.minimax import Descent
from dyncov_ros.planning.revisit.score import (
    Outcome,
    has_own_limits,
    limits_s,
    needs_walks,
    score_of,
    yardsticks_s,
)
from dyncov_ros.planning.revisit.uploads import retuned
from dyncov_ros.planning.revisit.walks import cycles_along, walks_of
from dyncov_ros.planning.search.anneal import anneal
from dyncov_ros.planning.servable import for_servable, servable
from dyncov_ros.planning.sharing import plan_shared
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)
_MOST_REPEATABLE_S = 4.0
_REMEDY_S = 1.0
# Kept back from the time limit, to price, check and write the plan.
_FINISHING_S_PER_POI = 1.2e-4
_MOST_FAULTS_SHOWN = 3
# A plan is lopsided where its longest period is this many times the mean, and other cycles bring
# it down to this share. The search for those takes this long, by the time limit.
_LOPSIDED, _FRESHER = 1.5, 0.8
_ALTERNATIVE_S_PER_POI, _ALTERNATIVE_S = 1.5e-3, (0.15, 0.75)
_MOST_POIS_FOR_ALTERNATIVE = 1500
# Shared cycles get a note if they bring the worst revisit down to this share.
_FRESHER_IF_SHARED = 0.98
_MOST_MERGED, _MOST_POIS_CLUSTERED = 5, 200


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
    """The best plan for the scenario's objective within `time_limit_s`, compiling aside.

    `solver` is one of: `auto`, which searches and then proves what it can; `search`, which skips
    the proof; `exact`, which gives the proof all the time that it can use; and `paper`, the
    paper's own MILP, which takes neither `start` nor `repeatable` into account. A `repeatable` run
    is limited by work, about 4 s of it at most, and gives the same plan however busy the machine
    is. Setting `cancel`, or Ctrl-C, returns the best plan so far.

    Raises InfeasibleError if it is proved that there is no plan, and otherwise NoPlanFoundError
    if none was found. Their messages say what would help.
    """
    if solver not in get_args(Solver):
        raise InputError(f"solver: must be one of {', '.join(get_args(Solver))}, not {solver!r}")
    if not 0 < time_limit_s < math.inf:
        raise InputError(f"time_limit_s: must be a finite number above 0, not {time_limit_s}")
    if solver == "paper" and problem.scenario.objective == "revisit":
        raise InputError("the paper's program knows no objective: revisit; use --solver auto")
    if solver == "paper" and problem.scenario.share_pois and len(problem.robots) > 1:
        raise InputError("the paper's program knows no share_pois; use --solver auto")
    repeatable &= solver != "paper"
    seconds = min(time_limit_s, _MOST_REPEATABLE_S) if repeatable else time_limit_s
    budget = Budget(seconds, repeatable=repeatable, cancel=cancel)
    if reasons := unservable(problem) or evident_infeasibilities(servable(problem) or problem):
        raise InfeasibleError("\n  ".join(["no plan can meet the limits.", *reasons]))
    planner = partial(_solve, solver=solver, seed=seed, start=start, budget=budget)
    return budget.until_ctrl_c(partial(for_servable, problem, planner))


def attempt(
    problem: Problem, solver: Solver, seed: int, start: Plan | None, budget: Budget
) -> Outcome:
    """Run the method that the scenario's keys call for. It gives tours even where none fit."""
    walks = walks_of(problem, start) if start else None
    if problem.scenario.share_pois and len(problem.robots) > 1:
        return plan_shared(problem, solver, seed, walks, budget)
    return plan_apart(problem.variant(share_pois=False), solver, seed, walks, budget)


def plan_of(problem: Problem, outcome: Outcome) -> Plan:
    """Price and check the tours, and say what is proved of them."""
    cycles = cycles_along(problem, allotted(problem, outcome.tours))
    bound_j = outcome.bound_j if outcome.fits else None
    plan = plan_from_cycles(problem, cycles, bound_j)
    if bound_j and bound_j > plan.objective_j * (1 + OPTIMALITY_GAP) + 1e-12:
        _log.warning("the lower bound is dropped: this plan costs less, so it cannot be right")
        plan = plan_from_cycles(problem, cycles, 0.0)
    if problem.scenario.objective == "revisit" and plan.status != "degraded":
        plan = _with_revisit_bound(problem.scenario, plan, outcome.least_score)
    scope = [f"the status and the lower bounds refer to {outcome.scope}"] if outcome.scope else []
    return replace(plan, notes=(*plan.notes, *scope))


def _with_revisit_bound(scenario: Scenario, plan: Plan, least_score: float) -> Plan:
    """The bound on the score, put in terms of the figure that decides the score."""
    score, yardsticks = score_of(scenario, plan), yardsticks_s(scenario)
    least = min(least_score, score)
    if not is_closed(score, least):
        plan = replace(plan, status="feasible")
    if has_own_limits(scenario) and limits_s(scenario).max() < math.inf:
        return replace(plan, lower_bound_share=least)
    # A score above 1 can only be that of a POI without a limit, whose yardstick is the longest.
    yardstick_s = yardsticks.max() if least > 1 else yardsticks.min()
    return replace(plan, lower_bound_s=min(float(least * yardstick_s), plan.worst_revisit_s))


def with_advice(problem: Problem, plan: Plan, budget: Budget) -> Plan:
    """`plan`, with notes on what its scenario's timing or objective leaves out."""
    tours = retuned(problem, walks_of(problem, plan))
    advice = (*_as_driven(problem, tours), *_if_lopsided(problem, plan, tours, budget))
    advice += tuple(_if_shared(problem, plan, tours, budget))
    return replace(plan, notes=(*plan.notes, *advice))


def _solve(problem: Problem, solver: Solver, seed: int, start: Plan | None, budget: Budget) -> Plan:
    kept_s = _FINISHING_S_PER_POI * problem.poi_count + _alternative_s(problem, budget)
    share = budget.part(max(budget.left_s - kept_s * (not budget.repeatable), budget.left_s / 2))
    outcome = attempt(problem, solver, seed, start, share)
    if not outcome.fits:
        outcome = _explained(problem, outcome, budget)
    plan = plan_of(problem, outcome)
    if plan.status == "degraded":
        raise DyncovError(f"the planner's own check failed: {'; '.join(plan.notes)}")
    return with_advice(problem, plan, budget)


def _as_driven(problem: Problem, tours: Tours) -> Iterator[str]:
    if not problem.driven:
        driven = problem.variant(timing="driven")
        if faults := broken_limits(driven, cycles_along(driven, tours)):
            yield f"warning: as driven, {_some(faults)}. Set timing: driven to plan for that"


def _alternative_s(problem: Problem, budget: Budget) -> float:
    """How long to look for what `objective: revisit` would give."""
    longest_s = min(max(budget.seconds / 20, _ALTERNATIVE_S[0]), _ALTERNATIVE_S[1])
    seconds = min(_ALTERNATIVE_S_PER_POI * problem.poi_count, longest_s)
    return seconds if problem.poi_count <= _MOST_POIS_FOR_ALTERNATIVE else 0.0


def _if_lopsided(problem: Problem, plan: Plan, tours: Tours, budget: Budget) -> Iterator[str]:
    mean_s = sum(cycle.period_s for cycle in plan.robots) / len(plan.robots)
    scenario, longest_s = problem.scenario, plan.worst_revisit_s
    is_plain = not (needs_walks(problem) or any(cycle.leader for cycle in plan.robots))
    if scenario.objective != "energy" or not is_plain or longest_s <= _LOPSIDED * mean_s:
        return
    # A note is not worth many seconds, which is also what compiling the search would take.
    seconds, other = _alternative_s(problem, budget) * is_compiled(anneal), plan
    is_thorough = 0 < seconds == _ALTERNATIVE_S_PER_POI * problem.poi_count
    if seconds:
        descent = Descent(problem, 0, tours, first_cut=1 - mean_s / longest_s, seconds=seconds / 6)
        descent.run(budget.extra(seconds, repeatable=is_thorough), afresh=False)
        other = plan_from_cycles(problem, cycles_along(problem, descent.tours))
    if other.worst_revisit_s < _FRESHER * longest_s:
        more = other.objective_j / plan.objective_j - 1 if plan.objective_j else 0.0
        yield (
            f"some POIs wait {longest_s:.4g} s; with objective: revisit none waits more than about "
            f"{other.worst_revisit_s:.4g} s, for {max(more, 0):.0%} more energy"
        )
    elif not is_thorough:
        yield (
            f"the longest period is {longest_s:.0f} s and the mean {mean_s:.0f} s; "
            "objective: revisit may even them out, for more energy"
        )


def _if_shared(problem: Problem, plan: Plan, tours: Tours, budget: Budget) -> Iterator[str]:
    scenario, seconds = problem.scenario, _alternative_s(problem, budget)
    is_open = scenario.objective == "revisit" and not scenario.share_pois and len(plan.robots) > 1
    if not (is_open and seconds):
        return
    shared = problem.variant(share_pois=True)
    chain = list(merged(shared, tours))
    mixtures = [mixture_of(shared, each) for each in chain[:: -(len(chain) // _MOST_MERGED + 1)]]
    if problem.poi_count <= _MOST_POIS_CLUSTERED:
        mixtures += suggested(shared, 0, budget.extra(seconds, repeatable=True))
    for best in sorted(mixtures)[:1]:
        gain = 1 - best.score / (score_of(scenario, plan) or 1.0)
        if not best.breaks_limits and gain > 1 - _FRESHER_IF_SHARED:
            yield f"with share_pois: true, the worst revisit is about {gain:.0%} shorter"


def _explained(problem: Problem, outcome: Outcome, budget: Budget) -> Outcome:
    """Raise an error that says why there is no plan and what would help, unless that finds one."""
    proved = math.isinf(outcome.bound_j)
    if not (outcome.tours or proved):
        raise NoPlanFoundError(
            "the paper's program found no plan in time. Raise --time-limit, or use --solver auto."
        )
    extra = budget.extra(max(_REMEDY_S, min(budget.left_s, 5 * _REMEDY_S)), repeatable=True)
    nearest = outcome.tours or attempt(problem, "search", 0, None, extra.part(0.05)).tours
    remedies = Remedies(problem, nearest, extra)
    advice = remedies.lines()
    if remedies.lucky_tours and not proved:
        return replace(outcome, tours=remedies.lucky_tours, fits=True)
    model = "as driven" if problem.driven else "even with ideal timing"
    lines = [f"no plan can meet the limits, {model}.", *undeliverable(problem)]
    lines += virtual_poi_caveat(problem)
    if not proved:
        lines = [
            f"no plan was found in time with {problem.scenario.timing} timing, though one may "
            "exist: a higher --time-limit may find it."
        ]
    if faults := broken_limits(problem, cycles_along(problem, nearest)):
        lines.append(f"In the nearest plan, {_some(faults)}.")
    raise (InfeasibleError if proved else NoPlanFoundError)("\n  ".join(lines + advice))


def _some(faults: list[str]) -> str:
    hidden = len(faults) - _MOST_FAULTS_SHOWN
    return "; ".join(faults[:_MOST_FAULTS_SHOWN] + [f"and {hidden} more"] * (hidden > 0))
