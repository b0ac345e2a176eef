"""A mission's plans: the first, and keeping it in step with a changed problem.

All work here is limited by steps and not by the clock, so that a mission can be repeated.
"""

import math
import threading
from dataclasses import replace
from functools import partial

from dyncov_ros.errors import InputError
from dyncov_ros.planning.allotment import allotted, with_reliefs
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import demands, mismatches
from dyncov_ros.planning.closures import closed_pois, usual_travel
from dyncov_ros.planning.costing import plan_from_cycles, tour_cost_j
from dyncov_ros.planning.delivery import places_of, with_share_of_limits
from dyncov_ros.planning.infeasibility import evident_infeasibilities
from dyncov_ros.planning.legs import yaw_of
from dyncov_ros.planning.mixtures import mixture_of
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, Tour, Tours, with_stops_of
from dyncov_ros.planning.revisit.minimax import Descent
from dyncov_ros.planning.revisit.score import Outcome, limits_s, needs_walks, score_of, yardsticks_s
from dyncov_ros.planning.revisit.search import WalkSearch
from dyncov_ros.planning.revisit.uploads import retuned
from dyncov_ros.planning.revisit.walks import cycles_along, single_visits, walks_of
from dyncov_ros.planning.search.search import DISTURBANCE, Search
from dyncov_ros.planning.servable import completed, for_servable, servable
from dyncov_ros.planning.sharing import plan_shared
from dyncov_ros.planning.solve import attempt, plan_of, solve, with_advice
from dyncov_ros.planning.teams import by_robot, by_team, in_order_of, teamed, teams_in
from dyncov_ros.scenario.scenario import Scenario

_SECONDS_PER_POI = 0.002
_MOST_SECONDS = 1.5
# The first plan, and any search over walks, may take this many times the work of a replan.
_FIRST, _WALKS = 6, 5
_MOST_FIRST_S = 4.0
# Walks that need this share of a limit will not fit by giving up a margin.
_HOPELESS_SHARE = 1.15
_UPLOAD_KEYS = ("max_delay_s", "max_backlog", "storage_bytes")
# Up to this size the first plan is also proved, which then takes little.
_MOST_POIS_PROVED = 25
# Shares of each limit: what walks aim at, above which the first ones get more work, and up to which
# running ones are left alone.
_AIMED_SHARE, _TIGHT_SHARE, _TOLERATED_SHARE = 0.9, 0.95, 0.97


def first_plan(problem: Problem, *, cancel: threading.Event | None = None) -> Plan:
    """A mission's first plan. It fails as `solve` does, unless the scenario has a plan."""
    part = servable(problem)
    # What a closure shuts off is left out for now, and anything else is an error.
    is_whole = part is not None and part.poi_count == problem.poi_count
    if problem.travel.closed and not is_whole:
        return best_effort(problem.variant(timing="driven"), cancel=cancel)
    if part and is_whole and not evident_infeasibilities(part):
        # Walks that are planned for ideal timing next to never hold as driven.
        model = problem.variant(timing="driven") if needs_walks(problem) else problem
        plan = best_effort(model, cancel=cancel)
        if plan.status != "degraded":
            return plan
    return solve(problem, repeatable=True, cancel=cancel)


def best_effort(problem: Problem, *, cancel: threading.Event | None = None) -> Plan:
    """A plan from scratch for little work: `degraded` where nothing fits, and never an error."""
    return for_servable(problem, partial(_from_scratch, cancel=cancel))


def _from_scratch(problem: Problem, cancel: threading.Event | None) -> Plan:
    small = problem.poi_count <= _MOST_POIS_PROVED
    solver: Solver = "auto" if small else "search"
    seconds = _MOST_FIRST_S / 2 if small else min(_FIRST * _seconds(problem), _MOST_FIRST_S)
    budget = Budget(seconds, repeatable=True, cancel=cancel)
    if _may_share(problem):
        # Sharing next to never saves energy.
        if problem.scenario.objective == "energy":
            plan = _from_scratch(problem.variant(share_pois=False), cancel)
            if plan.status != "degraded":
                return replace(plan, status="feasible", lower_bound_j=0.0)
        outcome = _first_shared(problem, 0, budget)
    elif needs_walks(problem):
        outcome = _first_walks(problem, budget)
    elif evident_infeasibilities(problem):
        search = Search(problem)
        search.improve(budget.part(_seconds(problem)))
        outcome = Outcome(search.best.tours, False)
    else:
        outcome = attempt(problem, solver, 0, None, budget)
    plan = plan_of(problem, outcome)
    return plan if plan.status == "degraded" else with_advice(problem, plan, budget)


def check_fits(scenario: Scenario, plan: Plan) -> None:
    """Raise an InputError that names what differs, unless `plan` is one of `scenario`.

    Whether it keeps the limits is for `reprice` to say.
    """
    # A plan may do without the POIs that are always closed.
    planned = {stop.poi for cycle in plan.robots for stop in cycle.stops}
    closed = set(closed_pois(usual_travel(scenario.site), scenario.pois, scenario.robots)) - planned
    pois = tuple(poi for poi in scenario.pois if poi.name not in closed)
    if differences := list(mismatches(replace(scenario, pois=pois or scenario.pois), plan)):
        raise InputError(f"the plan is not one of this scenario: {'; '.join(differences)}")


def reprice(problem: Problem, plan: Plan) -> Plan | None:
    """The same routes with the dwells, powers, uploads and energies that `problem` gives them.

    The result is `degraded` if it breaks a limit. It is None unless `plan` has exactly the
    problem's robots, and gives every POI that can be served to a robot that can serve it.
    """
    if sorted(c.name for c in plan.robots) != sorted(r.name for r in problem.scenario.robots):
        return None
    problem = with_stops_of(problem, plan)
    part = servable(problem)
    if part is None:
        return None if any(cycle.stops for cycle in plan.robots) else completed(problem, None)
    kept = _repriced(part, plan)
    return kept and in_order_of(plan, completed(problem, kept))


def replan(problem: Problem, current: Plan, *, seed: int = 0) -> Plan:
    """A good plan near `current`, in a fixed amount of work. If none fits, a `degraded` one."""
    planner = partial(_replanned, current=current, seed=seed)
    return in_order_of(current, for_servable(with_stops_of(problem, current), planner))


def _repriced(problem: Problem, plan: Plan) -> Plan | None:
    names = {robot.name for robot in problem.scenario.robots}
    working = [cycle for cycle in plan.robots if cycle.stops]
    if not {c.name for c in working} <= names <= {c.name for c in plan.robots}:
        return None
    routes = {c.leader or c.name: {s.poi for s in c.stops if s.is_poi} for c in working}
    pois = sorted(poi for route in routes.values() for poi in route)
    if pois != sorted(poi.name for poi in problem.scenario.pois):
        return None
    walks = walks_of(problem, plan)
    if len({p for walk in walks for p in places_of(walk) if p < problem.poi_count}) < len(pois):
        return None
    return _priced(problem, retuned(problem, walks, _AIMED_SHARE))


def _replanned(problem: Problem, current: Plan, seed: int) -> Plan:
    relieved = with_reliefs(problem, current)
    kept = _repriced(problem, relieved)
    if kept and kept.status == "degraded":
        kept = None
    if kept and relieved is not current:
        return kept
    before = retuned(problem, walks_of(problem, relieved), _AIMED_SHARE)
    mend = _mended_teams if _may_share(problem) else _mended
    found = _priced(problem, mend(problem, before, relieved, kept, seed))
    if kept and problem.scenario.objective == "revisit":
        gains = found.status != "degraded" and saving(problem.scenario, kept, found) > DISTURBANCE
        return found if gains else kept
    return found


def _mended(problem: Problem, before: Tours, current: Plan, kept: Plan | None, seed: int) -> Tours:
    budget = Budget(_seconds(problem), repeatable=True)
    if needs_walks(problem):
        tours = _mended_walks(problem, before, kept, seed, budget.extra(_WALKS * budget.seconds))
    else:
        before = single_visits(problem, before)
        tours = _mended_cycles(problem, before, current, seed, budget)
    return _familiar(problem, before, allotted(problem, tours, before))


def _may_share(problem: Problem) -> bool:
    return problem.scenario.share_pois and len(problem.robots) > 1


def _first_shared(problem: Problem, seed: int, parent: Budget) -> Outcome:
    """Teams and their tours from scratch, for work of their own."""
    budget = parent.extra(min(2 * _FIRST * _seconds(problem), _MOST_FIRST_S))
    outcome = plan_shared(problem, "search", seed, None, budget)
    if not needs_walks(problem):
        return outcome
    teams = teams_in(outcome.tours)
    # For the least energy, walks without sharing have been tried already.
    is_tried = problem.scenario.objective == "energy" and len(teams) == len(outcome.tours)
    if is_tried and not outcome.fits:
        return outcome
    walks = _first_walks(teamed(problem, teams), budget, by_team(teams, outcome.tours))
    return Outcome(by_robot(teams, walks.tours), walks.fits)


def _mended_teams(
    problem: Problem, before: Tours, current: Plan, kept: Plan | None, seed: int
) -> Tours:
    """The running teams with mended tours, unless other teams are clearly better."""
    teams = teams_in(before)
    joint = teamed(problem, teams)
    joint_kept = kept and _priced(joint, by_team(teams, before))
    tours = _mended(joint, by_team(teams, before), current, joint_kept, seed)
    mended = mixture_of(problem, by_robot(teams, tours))
    if not (mended.breaks_limits or mended.score):
        return mended.tours
    tours = allotted(
        problem, _first_shared(problem, seed, Budget(0, repeatable=True)).tours, before
    )
    teams = teams_in(tours)
    # A team that has the POIs of an old cycle keeps to its route, where that is as good.
    olds = tuple(max(before, key=lambda old: len({*old} & {*tours[t[0]]})) for t in teams)
    familiar = _familiar(teamed(problem, teams), olds, by_team(teams, tours))
    fresh = mixture_of(problem, by_robot(teams, familiar))
    gains = (fresh.breaks_limits, fresh.score * (1 + DISTURBANCE))
    return fresh.tours if gains < (mended.breaks_limits, mended.score) else mended.tours


def saving(scenario: Scenario, kept: Plan, found: Plan) -> float:
    """By what share `found` is better than `kept` in what the objective minimises."""
    old, new = kept.objective_j, found.objective_j
    if scenario.objective == "revisit":
        old, new = score_of(scenario, kept), score_of(scenario, found)
    return 1 - new / old if old else 0.0


def _seconds(problem: Problem) -> float:
    return min(_SECONDS_PER_POI * problem.poi_count, _MOST_SECONDS)


def _priced(problem: Problem, tours: Tours) -> Plan:
    return plan_from_cycles(problem, cycles_along(problem, tours))


def _walk_search(
    problem: Problem, start: Tours, seed: int, share: float, *, running: bool
) -> WalkSearch:
    """The least energy would take all of each limit, so walks first get down to `share`."""
    scenario = problem.scenario
    if scenario.objective == "revisit":
        return WalkSearch(problem, seed, start, yardsticks_s(scenario), 0.0, running=running)
    return WalkSearch(problem, seed, start, limits_s(scenario), share, running=running)


def _with_margins(problem: Problem, needed: float = 0.0) -> list[Problem]:
    """The problem with a margin on its limits for results, if it has any, and then as it is."""
    if not (problem.delivers or problem.has_loggers) or needed >= 1:
        return [problem]
    share = max(_AIMED_SHARE, needed * (1 + 1e-6))
    return [problem.under(with_share_of_limits(problem.scenario, share)), problem]


def _first_walks(problem: Problem, parent: Budget, start: Tours | None = None) -> Outcome:
    """Walks from scratch. They take work of their own, and only end early with `parent`."""
    if start is None:
        cycles = Search(problem)
        cycles.improve(parent.extra(_seconds(problem)))
        start = cycles.best.tours
    for model in _with_margins(problem):
        budget = parent.extra(min(_WALKS * _FIRST * _seconds(problem), 4 * _MOST_FIRST_S))
        search = _walk_search(model, retuned(model, start), 0, _AIMED_SHARE, running=False)
        search.run(budget, 5, until_it_fits=True)
        start = search.best.walks
        if search.fits:
            break
        shares = demands(problem, cycles_along(problem, start)).shares(problem.scenario)
        is_margin_short = max(shares[key] for key in _UPLOAD_KEYS) > _AIMED_SHARE
        if not (is_margin_short and max(shares.values()) < _HOPELESS_SHARE):
            return Outcome(start, False)
    search.run(budget.part(budget.seconds / 3), 2)
    if search.fits and search.best.score > _TIGHT_SHARE and problem.scenario.objective == "energy":
        search.run(budget.part(), 6)
    return Outcome(search.best.walks, search.fits)


def _mended_walks(
    problem: Problem, before: Tours, kept: Plan | None, seed: int, budget: Budget
) -> Tours:
    share = min(max(kept.worst_revisit_share if kept else 0.0, _AIMED_SHARE), _TOLERATED_SHARE)
    shares = demands(problem, kept.robots).shares(problem.scenario) if kept else {}
    model = _with_margins(problem, max(shares.get(key, 0.0) for key in _UPLOAD_KEYS))[0]
    search = _walk_search(model, before, seed, share, running=True)
    if not kept:
        # A robot that has left or joined calls for more than a visit at a time can do.
        once = single_visits(problem, before)
        cycles = Search(problem, seed, once, running=[False] * len(once))
        cycles.mend(budget.part(budget.seconds / _WALKS))
        search.offer(retuned(model, cycles.best.tours))
        search.run(budget.extra(budget.seconds), 2, until_it_fits=True)
    if not search.fits:
        fresh = allotted(problem, _first_walks(problem, budget).tours, before)
        search.offer(fresh)
        if not search.fits and model is not problem:
            search, nearest = _walk_search(problem, before, seed, share, running=True), search.best
            search.offer(nearest.walks)
            search.offer(fresh)
    search.run(budget.part(budget.seconds / (_WALKS if kept else 1)), 1)
    return search.best.walks


def _mended_cycles(
    problem: Problem, before: Tours, current: Plan, seed: int, budget: Budget
) -> Tours:
    planned = {c.name: len({s.poi for s in c.stops if s.is_poi}) for c in current.robots}
    # A robot that is new, or that has lost a POI, gets a new cycle in any case.
    running = [
        planned.get(robot.name) == sum(place < problem.poi_count for place in tour)
        for robot, tour in zip(problem.scenario.robots, before, strict=True)
    ]
    search = Search(problem, seed, before, running=running)
    search.mend(budget)
    if problem.scenario.objective == "energy" or search.best.breaks_limits:
        return search.best.tours
    descent = Descent(problem, seed, search.best.tours, seconds=budget.seconds / 4)
    descent.offer(Search(problem, seed, before).best.tours)
    descent.run(budget.extra(3 * budget.seconds), 4, afresh=False)
    # Of the plans that are nearly as fresh, the one that disturbs least.
    capped = descent.capped(descent.score * (1 + DISTURBANCE / 2))
    search = Search(capped, seed, before, running=running)
    search.mend(budget.extra(budget.seconds))
    fits = not search.best.breaks_limits and descent.is_feasible(search.best.tours)
    return search.best.tours if fits else descent.tours


def _familiar(problem: Problem, before: Tours, after: Tours) -> Tours:
    """`after`, with each robot's old route where it has the same POIs and is nearly as good."""
    tours = list(after)
    # Only where nothing but a tour's own energy counts can it be judged, or turned, by itself.
    alone = problem.scenario.objective == "energy" and not needs_walks(problem)
    best = None if alone and not problem.docks else _priced(problem, after)
    for robot, (old, new) in enumerate(zip(before, after, strict=True)):
        old_pois, new_pois = (
            {p for p in places_of(t) if p < problem.poi_count} for t in (old, new)
        )
        same = old_pois == new_pois and not problem.visits["barred"][robot, places_of(old)].any()
        if best is None:
            tours[robot] = old if same and _is_as_good(problem, robot, old, new) else new
        elif same and old != new:
            trial = _priced(problem, (*tours[:robot], old, *tours[robot + 1 :]))
            tours[robot] = old if _is_no_loss(problem.scenario, best, trial, robot) else new
        if tours[robot] != old and not needs_walks(problem):
            tours[robot] = _resembling(problem, old, new)
    return tuple(tours)


def _is_as_good(problem: Problem, robot: int, old: Tour, new: Tour) -> bool:
    old_j, new_j = tour_cost_j(problem, robot, old), tour_cost_j(problem, robot, new)
    if math.isinf(new_j) and set(old) == set(new):
        old_j, new_j = problem.length_m(old), problem.length_m(new)
    return math.isfinite(old_j) and old_j <= new_j * (1 + DISTURBANCE)


def _is_no_loss(scenario: Scenario, best: Plan, trial: Plan, robot: int) -> bool:
    """Whether `trial` breaks no more than `best`, and is nearly as fresh and as lean."""
    if trial.status == "degraded" and not set(trial.notes) <= set(best.notes):
        return False
    if scenario.objective == "revisit":
        if score_of(scenario, trial) > score_of(scenario, best) * (1 + DISTURBANCE / 4):
            return False
    elif trial.worst_revisit_share > max(best.worst_revisit_share * 1.005, _TOLERATED_SHARE):
        return False
    return trial.robots[robot].energy_j <= best.robots[robot].energy_j * (1 + DISTURBANCE)


def _resembling(problem: Problem, old: Tour, new: Tour) -> Tour:
    """`new`, with the first stop and the direction of `old` as far as they cost nothing."""
    shared = [place for place in old if place in new]
    if not shared:
        return new
    first = new.index(shared[0])
    forwards = new[first:] + new[:first]
    legs = set(zip(shared, shared[1:] + shared[:1], strict=True))

    def legs_kept(tour: Tour) -> int:
        order = [place for place in tour if place in old]
        return len(legs.intersection(zip(order, order[1:] + order[:1], strict=True)))

    backwards = forwards[:1] + forwards[:0:-1]
    # Where POIs have headings, one direction takes more turning than the other.
    has_headings = problem.driven and any(yaw_of(problem.places[p]) is not None for p in new)
    return forwards if has_headings else max(forwards, backwards, key=legs_kept)
