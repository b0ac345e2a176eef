"""Planning walks, for urgent POIs or for deadlines: sharing the time between the methods."""

import math

import numpy as np

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.cost_model import SLACK
from dyncov_ros.planning.costing import OPTIMALITY_GAP, is_closed
from dyncov_ros.planning.delivery import rates_of, without_results
from dyncov_ros.planning.infeasibility import undeliverable
from dyncov_ros.planning.optimise import search_and_prove
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.revisit.bound import least_score
from dyncov_ros.planning.revisit.exhaustive import best_walks, is_small
from dyncov_ros.planning.revisit.minimax import Descent
from dyncov_ros.planning.revisit.score import Outcome, limits_s, with_limits, yardsticks_s
from dyncov_ros.planning.revisit.search import WalkSearch
from dyncov_ros.planning.revisit.uploads import retuned
from dyncov_ros.planning.revisit.walks import cycles_along, has_repeats, single_visits
from dyncov_ros.planning.search.search import Search

# A proof covers walks of this many stops, or as many as the best one has.
MOST_STOPS = 16
_MOST_STOPS_TO_REFUTE = 48
# Rounds in a row without a gain after which a search ends: with a plan, and without one.
_STALLS, _STALLS_WITHOUT_PLAN = 4, 7


def plan_patrol(
    problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
) -> Outcome:
    """The best walks for the scenario's objective that `budget` allows."""
    patrol = _Patrol(problem, solver, seed, start, budget)
    if not patrol.find_any():
        return Outcome(patrol.search.best.walks, False, math.inf if patrol.is_refuted else 0.0)
    if problem.scenario.objective == "revisit":
        patrol.lower_score()
    patrol.lower_energy()
    scopes = [f"walks of up to {patrol.most_stops} stops"] * bool(patrol.most_stops)
    scopes += ["uploads of all that is held, or all that is urgent"] * patrol.assumes_uploads
    scope = ", with ".join(scopes)
    return Outcome(patrol.search.best.walks, True, patrol.bound_j, patrol.least_score, scope)


def _least_upload_j(problem: Problem) -> float:
    """What it takes to upload one result of each POI, on the best link that any robot has."""
    if not problem.delivers:
        return 0.0
    robots, rates = problem.robots[:, None], rates_of(problem.scenario.link)
    powers_w = problem.needed_power_w.min() * rates["power_factor"]
    per_byte_j = robots["weight"] * (robots["stopped_power_w"] + powers_w) * rates["s_per_byte"]
    per_byte_j = per_byte_j[powers_w <= robots["max_tx_power_w"] * (1 + SLACK)]
    return float(
        per_byte_j.min() * sum(map(problem.scenario.expected_bytes, problem.scenario.pois))
    )


class _Patrol:
    """`most_stops` is above 0 once a bound holds only for walks up to that length.

    `assumes_uploads` says that one holds only for the ways of sending that `delivery` has.
    """

    def __init__(
        self, problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
    ) -> None:
        self._problem, self._solver, self._seed, self._budget = problem, solver, seed, budget
        self._yardsticks = yardsticks_s(problem.scenario)
        self._enumerates = solver != "search" and is_small(problem)
        self._goal = math.inf
        self._takes_time = problem.delivers and bool(problem.scenario.link.rates)
        self.assumes_uploads = False
        is_plain = start and not any(map(has_repeats, start))
        self._cycles = Search(
            problem, seed, single_visits(problem, start or ()) if is_plain else None
        )
        self._cycles.sketch(budget)
        first = retuned(problem, self._cycles.best.tours)
        self.search = WalkSearch(problem, seed, first, self._yardsticks, math.inf)
        if start:
            self._offer(start)
        self.is_refuted, self.bound_j, self.least_score, self.most_stops = False, 0.0, 0.0, 0

    def find_any(self) -> bool:
        """Search for walks within the limits, or else for a proof that there are none."""
        problem, budget, search = self._problem, self._budget, self.search
        self.is_refuted = not search.fits and (
            bool(undeliverable(problem)) or self._least_score(limits_s(problem.scenario)) > 1
        )
        if problem.docks and not search.fits:
            # Only that search chooses docks, and has robots take turns at them.
            self._cycles.run(budget.part(budget.left_s / 4))
            self._offer(self._cycles.best.tours)
        search.run(budget.part(budget.left_s / 4), 2, until_it_fits=True)
        for most_stops in (MOST_STOPS, _MOST_STOPS_TO_REFUTE):
            if self._enumerates and not (search.fits or self.is_refuted):
                share = budget.part(budget.left_s / 3)
                args = problem, self._yardsticks, most_stops, share
                if verdict := best_walks(*args, score=math.inf, energy_j=math.inf):
                    search.offer(verdict.walks or search.best.walks)
                    self.is_refuted = verdict.walks is None and verdict.is_general
                    # Uploads that are split in other ways might still fit.
                    self.is_refuted &= not self._takes_time
        if not self.is_refuted:
            search.run(budget.part(0.8 * budget.left_s), _STALLS_WITHOUT_PLAN, until_it_fits=True)
        return search.fits

    def lower_score(self) -> None:
        problem, budget, search = self._problem, self._budget, self.search
        self.least_score = self._least_score(self._yardsticks)
        search.aim_at(self.least_score)
        if not self._cycles.best.breaks_limits:
            descent = Descent(problem, self._seed, self._cycles.best.tours)
            descent.run(budget.part(budget.left_s / 6), 3)
            self._offer(descent.tours)
        search.run(budget.part(budget.left_s / 8), 2)
        if self._enumerates and (least := self._enumerate(search.best.score, None)) is not None:
            self.least_score = max(self.least_score, least)
        if not is_closed(search.best.score, self.least_score):
            search.run(budget.part(0.8 * budget.left_s), _STALLS)
            self._enumerates = False
        self._goal = search.best.score

    def lower_energy(self) -> None:
        budget, search = self._budget, self.search
        search.aim_at(self._goal)
        search.run(budget.part(budget.left_s / 8), 1)
        if self._enumerates:
            self.bound_j = self._enumerate(self._goal, self._energy_j()) or 0.0
        if math.isinf(self._goal) and not is_closed(self._energy_j(), self.bound_j):
            self._try_single_visits()
        if not is_closed(self._energy_j(), self.bound_j):
            search.run(budget.part(), _STALLS)

    def _try_single_visits(self) -> None:
        """Leaving visits out only saves energy, so cycles without the limits bound all walks."""
        problem, budget, scenario = self._problem, self._budget, self._problem.scenario
        if not self._cycles.best.breaks_limits:
            self._cycles.run(budget.part(budget.left_s / 3))
            self._offer(self._cycles.best.tours)
        # Without dwells that grow with the period, a round is no longer than the worst revisit.
        is_plain = not (problem.visits["load"].any() or problem.docks or scenario.min_period_s)
        relaxed = problem.under(without_results(scenario))
        relaxed = with_limits(relaxed, np.full(problem.poi_count, math.inf)).variant(
            max_period_s=limits_s(scenario).max() if is_plain else math.inf
        )
        repeats = any(map(has_repeats, self.search.best.walks))
        solver = "search" if repeats else self._solver
        share = budget.part(budget.left_s / (20 if repeats else 2))
        leanest = search_and_prove(relaxed, Search(relaxed, self._seed), solver, share)
        self._offer(leanest.tours or self.search.best.walks)
        # A robot that must wait anyway would save by driving on, if standing took more.
        robots, waits = problem.robots, scenario.min_period_s or problem.docks
        if not (waits and (robots["stopped_power_w"] > robots["moving_power_w"]).any()):
            self.bound_j = leanest.bound_j + (0.0 if waits else _least_upload_j(problem))

    def _offer(self, walks: Tours) -> None:
        self.search.offer(retuned(self._problem, walks))

    def _enumerate(self, score: float, energy_j: float | None) -> float | None:
        """Try all walks, and return the least score or energy, or None if time ran out."""
        most_stops = max(MOST_STOPS, *map(len, self.search.best.walks))
        share = self._budget.part(self._budget.left_s * (0.9 if self._solver == "exact" else 0.5))
        args = self._problem, self._yardsticks, most_stops, share
        verdict = best_walks(*args, score=score, energy_j=energy_j)
        if verdict is None:
            return None
        self.search.offer(verdict.walks or self.search.best.walks)
        self.assumes_uploads = self._takes_time
        if not verdict.is_general:
            self.most_stops = min(self.most_stops or most_stops, most_stops)
        return verdict.value * (1 - OPTIMALITY_GAP / 4)

    def _least_score(self, yardsticks: np.ndarray) -> float:
        share = self._budget.extra(max(self._budget.seconds / 20, 0.01), repeatable=True)
        return least_score(self._problem, yardsticks, self._cycles.best.tours, share, repeats=True)

    def _energy_j(self) -> float:
        cycles = cycles_along(self._problem, self.search.best.walks)
        return float(self._problem.robots["weight"] @ [cycle.energy_j for cycle in cycles])
