"""Running the search: rounds of annealing, in two threads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dyncov_ros.planning.budget import THREADS, Budget
from dyncov_ros.planning.cost_model import energy_j, period_s
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.search.anneal import SCHEDULE, anneal
from dyncov_ros.planning.search.long_cycle import shortened
from dyncov_ros.planning.search.state import (
    Instance,
    Trial,
    extras_of,
    instance_of,
    new_rng,
    state_of,
    tours_in,
)

_SLICE_S = 0.01
_GROWTH = 1.3
_LONG_CYCLE = 150
_DRIVEN_EFFORT = 1.3
_ARRIVALS = 6
_STERNER = 4.0
# Temperatures, in legs: to start from scratch, from a good solution or near it, and to end with.
_HOT, _WARM, _COOL, _COLD, _FROZEN = 1.5, 0.8, 0.15, 0.07, 0.005
_FREEZING_SHARE = 0.04
# By thread, where the long legs at docks make regrouping dear.
_FROM_DOCKS = (2.0, 3.0)
# On a large site, which robots serve which region is settled only at a higher temperature.
_POIS_PER_WARMTH, _MOST_WARMTH = 150, 6.0
# A robot is disturbed only to save this share of a typical cycle's cost, and a POI changes hands
# only to save this share of a typical leg's.
DISTURBANCE = 0.02
_MOVE = 0.05


@dataclass(frozen=True, order=True)
class Found:
    """A solution. These sort from best to worst, the feasible ones first."""

    breaks_limits: bool
    score: float
    tours: Tours


class Search:
    """A seeded search that can be given more time again and again. It keeps its best."""

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        start: Tours | None = None,
        *,
        running: Sequence[bool] | None = None,
    ) -> None:
        """With `running`, departures from `start` have a price.

        It says of each robot whether it would keep its orders if its cycle stayed as it is.
        """
        self._problem = problem
        self._instance = instance_of(problem)
        self._seed = seed
        self._rounds = 0
        self._unit_j = _leg_cost_j(problem, self._instance)
        self._keeps_order = running is not None
        if start is not None and running is not None:
            self._price_changes(start, running)
        per_metre_j = problem.robots["weight"] * problem.robots["driving_j_per_metre"]
        self._crossing_j = per_metre_j.max() * problem.distances[0].max()
        self._step_s = (3 + 0.002 * problem.poi_count + 0.05 * len(problem.robots)) * 1e-6
        self._empty: Tours = ((),) * len(problem.robots)
        if problem.driven:
            self._step_s *= _DRIVEN_EFFORT
        self._start = start or self._empty
        self._heats = [_WARM] * THREADS
        if start is None and problem.docks:
            self._heats = list(_FROM_DOCKS)
        elif start is None:
            warmth = min(max(problem.poi_count / _POIS_PER_WARMTH, 1.0), _MOST_WARMTH)
            self._heats = [_WARM * warmth**0.75, _WARM * warmth]
        self._fresh: list[Found] = []
        self._round_s = 2e-5 * max(problem.poi_count, 16) ** 2

    @cached_property
    def best(self) -> Found:
        """The best solution so far: at first the start, with the POIs that it lacks."""
        if self._problem.driven:
            self._problem.leg_table.measure_near()
        return self._measured(self._anneal(self._start, _COLD, Budget(0), 0))

    @property
    def thorough_s(self) -> float:
        """About how long it takes to find the optimum of a small problem."""
        return 15 * self._round_s

    @property
    def has_converged(self) -> bool:
        """Whether runs from scratch keep arriving at the best solution."""
        score = self.best.score
        arrivals = sum(found.score <= score + 1e-9 * abs(score) for found in self._fresh)
        return arrivals >= (_ARRIVALS if not self.best.breaks_limits else 2 * _ARRIVALS)

    def sketch(self, budget: Budget) -> None:
        """A first, short round. Its work is fixed, so it is done even if the clock has run out."""
        seconds = min(5e-4 * self._problem.poi_count, 0.3)
        fixed = budget.extra(seconds, repeatable=True)
        self.improve(budget.part(seconds) if budget.repeatable else fixed)

    def run(self, budget: Budget) -> None:
        """Anneal in ever longer rounds until `budget` is spent or the search has converged."""
        while not (budget.spent or self.has_converged):
            seconds = self._round_s * _GROWTH ** (len(self._fresh) / THREADS)
            last = budget.left_s < 2.5 * seconds
            self.improve(budget.part(math.inf if last else seconds), afresh=not last)

    def improve(self, budget: Budget, *, afresh: bool = False) -> None:
        """Anneal once in each thread, from the best so far or afresh, until `budget` is spent."""
        if afresh:
            self._fresh += self._round(self._empty, [max(_HOT, h) for h in self._heats], budget)
        else:
            self._round(self.best.tours, self._heats, budget)

    def mend(self, budget: Budget) -> None:
        """Like `improve`, but one thread stays so cool that it changes only what is amiss."""
        self._round(self.best.tours, [_COOL, _WARM], budget)

    def _price_changes(self, before: Tours, running: Sequence[bool]) -> None:
        instance, count = self._instance, self._problem.poi_count
        cycle_j = self._unit_j * count / len(before)
        instance.fleet["move_j"] = _MOVE * self._unit_j
        # A new POI has moved, whichever robot takes it.
        instance.former_robots[:count] = len(before)
        for robot, tour in enumerate(before):
            pois = [place for place in tour if place < count]
            instance.former_robots[pois] = robot
            instance.fleet["former_pois"][robot] = len(pois)
            instance.fleet["disturbance_j"][robot] = running[robot] * DISTURBANCE * cycle_j

    def _round(self, start: Tours, heats: list[float], budget: Budget) -> list[Found]:
        before = self.best
        self._rounds += 1
        jobs = [
            partial(self._descend, start, heat, budget.part(charged=thread == 0), thread)
            for thread, heat in enumerate(heats)
        ]
        results = [self._measured(found) for found in budget.side_by_side(jobs)]
        self.best = min(before, *results)
        return results

    def _descend(self, start: Tours, heat: float, budget: Budget, thread: int) -> Found:
        """Anneal; and where cycles are long, give their order to Lin-Kernighan."""
        problem = self._problem
        if problem.poi_count < _LONG_CYCLE * len(start) or self._keeps_order:
            return self._anneal(start, heat, budget, thread)
        only_order = len(start) == 1 and not problem.driven
        share = 0.0 if only_order and len(problem.places) == problem.poi_count else 0.7
        found = self._anneal(start, heat, budget.part(share * budget.left_s), thread)
        rng, stops_left = new_rng(self._seed, self._rounds, thread), sum(map(len, found.tours))
        tours = []
        for tour in found.tours:
            part = budget.part(budget.left_s * len(tour) / max(stops_left, 1))
            is_worth_it = len(tour) >= _LONG_CYCLE / 4 and not part.spent
            tours.append(shortened(problem, tour, rng, part) if is_worth_it else tour)
            stops_left -= len(tour)
        return min(found, self._anneal(tuple(tours), _COLD, Budget(0), thread))

    def _measured(self, found: Found) -> Found:
        """`found`, scored again if it has legs on a map whose corners were not known."""
        table = self._problem.leg_table
        if self._problem.driven and sum(map(table.measure, found.tours)):
            return self._anneal(found.tours, _COLD, Budget(0), 0)
        return found

    def _anneal(self, start: Tours, heat: float, budget: Budget, thread: int) -> Found:
        problem, unit_j = self._problem, self._unit_j
        first, current, best = (state_of(problem, start) for _ in range(3))
        unassigned = np.zeros(problem.poi_count, dtype=np.uint32)
        trial = Trial(
            *first,
            unassigned,
            np.zeros(len(start) + 1, dtype=np.uint32),
            new_rng(self._seed, self._rounds, thread),
        )
        extras = extras_of(problem)
        cycle_j = unit_j * max(problem.poi_count / len(problem.robots), 2)
        schedule = np.zeros(1, dtype=SCHEDULE)
        schedule["penalty"], schedule["lowest_penalty"] = 2 * cycle_j, 0.1 * cycle_j
        schedule["ranking_penalty"] = max(1e4 * cycle_j, 1e3 * self._crossing_j)
        if self._rounds and self.best.breaks_limits:
            # Start sterner in each round, until one finds a plan.
            sterner = schedule["penalty"] * _STERNER ** min(self._rounds - 1, 20)
            schedule["penalty"] = np.minimum(sterner, schedule["ranking_penalty"])
        schedule["best_cost"] = schedule["best_excess"] = math.inf
        steps = max(int(min(_SLICE_S, budget.seconds / 30) / self._step_s), 1)
        while True:
            progress = min(budget.used_s / budget.seconds, 1.0) if budget.seconds else 1.0
            warmth = heat * (_COLD / heat) ** progress
            schedule["temperature"] = unit_j * (
                warmth if progress < 1 - _FREEZING_SHARE else _FROZEN
            )
            anneal(
                self._instance, extras, trial, current, best, schedule, 0 if budget.spent else steps
            )
            budget.charge(steps * self._step_s)
            if budget.spent:
                break
        cost, excess = schedule["best_cost"].item(), schedule["best_excess"].item()
        return Found(excess > 0, cost + schedule["ranking_penalty"].item() * excess, tours_in(best))


def _leg_cost_j(problem: Problem, instance: Instance) -> float:
    """About what the leg to a near POI adds to the objective: the scale of the search's moves."""
    near = instance.neighbours.astype(int)
    legs_m = np.take_along_axis(problem.distances[: len(near)], near, axis=1).mean(axis=0)
    # Where POIs lie in heaps, the nearest say nothing of the legs that matter.
    leg_m = max(legs_m[1:5].mean(), 0.02 * legs_m[-1]) if len(near) > 1 else 0.0
    robots, visits = problem.robots, problem.visits[:, : problem.poi_count]
    load = min(float(visits["load"].sum(axis=1).mean()) / len(robots), 0.9)
    moving_j = energy_j(robots, leg_m, period_s(robots, leg_m, load, 0.0), 0.0)
    # Where moving is free, the differences between robots and between TX powers remain.
    fixed_j = robots["tx_duration_s"] * np.median(visits["tx_power_w"], axis=1)
    fixed_j += robots["stopped_power_w"] * visits["margin_s"].mean(axis=1)
    return float(np.median(robots["weight"] * (moving_j + 0.05 * fixed_j))) or 1.0
