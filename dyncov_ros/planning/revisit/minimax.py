"""The least worst revisit of cycles that visit each POI once, which is their longest period.

It is the least cap on the period that leaves a plan. So the planner's own search is given ever
lower caps, and its proof shows that a cap leaves none.
"""

import math
from dataclasses import replace

import numpy as np

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.cost_model import SLACK
from dyncov_ros.planning.costing import OPTIMALITY_GAP, Incumbent, is_closed, laps_of, total_cost_j
from dyncov_ros.planning.optimise import search_and_prove
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.graph import is_within_reach
from dyncov_ros.planning.revisit.bound import least_score
from dyncov_ros.planning.revisit.score import (
    Outcome,
    has_unequal_limits,
    limits_s,
    with_limits,
    yardsticks_s,
)
from dyncov_ros.planning.search.search import Search

# By what share the cap undercuts the best period so far: at first, from a start, and at least.
_FIRST_CUT, _WARM_CUT, _LEAST_CUT = 0.2, 0.08, 0.004
_STALLS = 10
_GROWTH = 1.25
_SHORTEST_PROOF_S = 0.1
_HALVINGS = 6
# The share of the time that is kept for lowering the energy at the best period.
_ENERGY_SHARE = 0.12


class Descent:
    """A search for a lower score, which can be given more time again and again.

    `score` is infinite while `tours` break a limit. `seconds` is the work of the first attempt.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        tours: Tours,
        *,
        first_cut: float = _FIRST_CUT,
        seconds: float | None = None,
    ) -> None:
        self._problem, self._seed = problem, seed
        self._yardsticks = yardsticks_s(problem.scenario)
        self._cut, self._attempts, self._stalls = first_cut, 0, 0
        self._attempt_s = seconds or 2e-4 * problem.poi_count
        self.tours, self.score, self.least_score = tours, math.inf, 0.0
        self.offer(tours)

    @property
    def settled(self) -> bool:
        return is_closed(self.score, self.least_score)

    def is_feasible(self, tours: Tours) -> bool:
        return math.isfinite(total_cost_j(self._problem, tours))

    def offer(self, tours: Tours) -> bool:
        """Keep `tours` if they are feasible and no worse. Returns whether they are better."""
        before = self.score
        if self.is_feasible(tours):
            score = max(
                lap.period_s
                / self._problem.robots["team_size"][robot]
                / min(self._yardsticks[p] for p in tours[robot] if p < len(self._yardsticks))
                for robot, (lap, _) in laps_of(self._problem, tours).items()
            )
            if score <= before:
                self.tours, self.score = tours, float(score)
        return self.score < before * (1 - 1e-9)

    def run(self, budget: Budget, stalls: int = _STALLS, *, afresh: bool = True) -> None:
        """Lower the cap until `budget` is spent, or `stalls` attempts in a row gain nothing."""
        while not (budget.spent or self.settled or self._stalls >= stalls):
            self._attempts += 1
            cap = max(self.score * (1 - self._cut), self.least_score * (1 + OPTIMALITY_GAP / 2))
            search = Search(self.capped(cap), self._seed + 1000 * self._attempts, self.tours)
            search.improve(budget.part(self._attempt_s), afresh=afresh and self._stalls % 3 == 2)
            self._stalls = 0 if self.offer(search.best.tours) else self._stalls + 1
            if search.best.breaks_limits or self._stalls:
                self._cut = max(self._cut / 2, _LEAST_CUT)
                self._attempt_s = min(self._attempt_s * _GROWTH, search.thorough_s / 8)

    def prove(self, budget: Budget) -> None:
        """Show that a cap just below the best leaves no plan; or else bisect for one that does."""
        from dyncov_ros.planning.proof.prove import find_any

        too_hard, halvings = math.inf, 0
        while not self.settled and budget.left_s > _SHORTEST_PROOF_S and halvings < _HALVINGS:
            cap = self.score * (1 - OPTIMALITY_GAP / 2)
            if cap >= too_hard:
                cap, halvings = (self.least_score + 2 * too_hard) / 3, halvings + 1
            incumbent = Incumbent(self.capped(cap))
            find_any(incumbent, budget.part(budget.left_s / 3))
            if math.isinf(incumbent.bound_j):
                self.least_score = cap
            elif not (incumbent.tours and self.offer(incumbent.tours)):
                too_hard = cap

    def capped(self, score: float) -> Problem:
        """The problem in which no plan has a higher score.

        The score is about the expected laps, so this keeps no contingency within any revisit limit.
        """
        problem, scenario = self._problem, self._problem.scenario
        caps_s = np.clip(score * self._yardsticks, SLACK, limits_s(scenario))
        if has_unequal_limits(scenario):
            return replace(with_limits(problem, caps_s), keeps_contingency=False)
        return replace(problem.variant(max_period_s=float(caps_s[0])), keeps_contingency=False)


def least_worst_revisit(
    problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
) -> Outcome:
    """The shortest longest period that `budget` allows, and at that the least energy."""
    search = Search(problem, seed, start)
    # The search for the least energy would undo the balance of a start that fits.
    is_warm = start is not None and not search.best.breaks_limits and all(start)
    if not is_warm:
        search.sketch(budget)
    tours = search.best.tours
    if search.best.breaks_limits:
        first = search_and_prove(problem, search, solver, budget.part(0.6 * budget.left_s))
        if first.tours is None:
            return Outcome(search.best.tours, False, first.bound_j)
        tours = first.tours

    descent = Descent(problem, seed, tours, first_cut=_WARM_CUT if is_warm else _FIRST_CUT)
    yardsticks = yardsticks_s(problem.scenario)
    share = budget.extra(max(budget.seconds / 20, 0.01), repeatable=True)
    descent.least_score = least_score(problem, yardsticks, tours, share, repeats=False)
    stage = budget.part((1 - _ENERGY_SHARE) * budget.left_s)
    if solver != "search" and is_within_reach(problem):
        descent.run(stage.part(min(0.6 * stage.left_s, 3 * search.thorough_s)))
        descent.prove(stage.part(stage.left_s * (1.0 if solver == "exact" else 0.7)))
    descent.run(stage, 2 * _STALLS)

    capped, solver = descent.capped(descent.score), solver if descent.settled else "search"
    leanest = search_and_prove(capped, Search(capped, seed, descent.tours), solver, budget.part())
    tours = leanest.tours if leanest.tours and descent.is_feasible(leanest.tours) else descent.tours
    return Outcome(tours, True, leanest.bound_j, descent.least_score)
