"""Running the search: rounds of annealing, in two threads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.planning.budget import THREADS, Budget
from dyncov_ros.planning.cost_model import energy_j, period_s
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.search.anneal import SCHEDULE, anneal
from dyncov_ros.planning.search.cooling import Cooling
from dyncov_ros.planning.search.regions import Region, groups_of, halvings, region_of
from dyncov_ros.planning.search.state import (
    Instance,
    Rng,
    Trial,
    extras_of,
    instance_of,
    new_rng,
    state_of,
    tours_in,
)

_GROWTH = 1.3
_LONG_CYCLE = 150
_DRIVEN_EFFORT = 1.3
_ARRIVALS = 6
_STERNER = 4.0
# Temperatures, in legs: to start from scratch, from a good solution or near it, and to end with.
_HOT, _WARM, _COOL, _COLD = 1.5, 0.8, 0.15, 0.07
_FREEZING_SHARE = 0.04
# By thread, where the long legs at docks make regrouping dear.
_FROM_DOCKS = (2.0, 3.0)
# On a large site, which robots serve which region is settled only at a higher temperature.
_POIS_PER_WARMTH, _MOST_WARMTH = 150, 6.0
# A large plan is annealed whole for this share of a round, and then by regions.
_OPENING = 0.25
# The least time for a region in one epoch.
_REGION_S, _FEWEST_EPOCHS, _MOST_EPOCHS = 0.06, 6, 100
# A run that is to go on later forgets its best after this share, or it would return to its start.
_FORGOTTEN = 0.7
# A robot is disturbed only to save this share of a typical cycle's cost, and a POI changes hands
# only to save this share of a typical leg's.
DISTURBANCE = 0.02
_MOVE = 0.05


@dataclass(frozen=True, order=True)
class Found:
    """A solution, and the penalty that its run ended with. These sort from best to worst."""

    breaks_limits: bool
    score: float
    tours: Tours
    penalty: float = field(default=0.0, compare=False)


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
        is_long = problem.poi_count >= _LONG_CYCLE * len(problem.robots)
        self._has_long_cycles = is_long and not self._keeps_order
        if start is not None and running is not None:
            self._price_changes(start, running)
        per_metre_j = problem.robots["weight"] * problem.robots["driving_j_per_metre"]
        self._crossing_j = per_metre_j.max() * problem.distances[0].max()
        self._empty: Tours = ((),) * len(problem.robots)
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
        return self._measured(self._scored(self._start))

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
        before, coolings = self.best, [_cooling(heat) for heat in heats]
        self._rounds += 1
        if self._suits_regions(budget):
            # Which robots serve which part of the site is settled on the whole of it.
            opening = [cooling.stretch(0, _OPENING) for cooling in coolings]
            opened = min(self._race(start, opening, budget.part(_OPENING * budget.seconds)))
            results = [opened, self._by_regions(opened, coolings[0].stretch(_OPENING, 1), budget)]
        else:
            results = self._race(start, coolings, budget)
        self.best = min(before, *results)
        return results

    def _race(self, start: Tours, coolings: list[Cooling], budget: Budget) -> list[Found]:
        jobs = [partial(self._descend, start, *job) for job in enumerate(coolings)]
        return [self._measured(found) for found in budget.shared_out(jobs)]

    def _descend(self, start: Tours, thread: int, cooling: Cooling, budget: Budget) -> Found:
        """Anneal; and where cycles are long, give their order to Lin-Kernighan."""
        problem, rng = self._problem, new_rng(self._seed, self._rounds, thread)
        if not self._has_long_cycles:
            return self._anneal(self._whole(start), cooling, rng, budget)
        from dyncov_ros.planning.search.long_cycle import shortened

        only_order = len(start) == 1 and not problem.driven
        share = 0.0 if only_order and len(problem.places) == problem.poi_count else 0.7
        found = self._anneal(self._whole(start), cooling, rng, budget.part(share * budget.left_s))
        tours, stops_left = [], sum(map(len, found.tours))
        for tour in found.tours:
            part = budget.part(budget.left_s * len(tour) / max(stops_left, 1))
            is_worth_it = len(tour) >= _LONG_CYCLE / 4 and not part.spent
            tours.append(shortened(problem, tour, rng, part) if is_worth_it else tour)
            stops_left -= len(tour)
        return min(found, self._scored(tuple(tours)))

    def _suits_regions(self, budget: Budget) -> bool:
        """Robots that wait for each other at a dock, or that keep their orders, stay together."""
        problem, regions = self._problem, 2 ** halvings(self.best.tours)
        is_coupled = self._keeps_order or any(
            dock.slots < len(problem.robots)
            for dock in problem.scenario.docks[: len(problem.docks)]
        )
        has_time = budget.seconds * THREADS >= _FEWEST_EPOCHS * regions * _REGION_S
        is_plain = not (is_coupled or self._has_long_cycles or self.best.breaks_limits)
        return regions > 1 and has_time and is_plain

    def _by_regions(self, start: Found, cooling: Cooling, budget: Budget) -> Found:
        """Anneal in epochs, each of which cuts the plan into regions in a new way."""
        tours, times = list(start.tours), halvings(self.best.tours)
        epochs = max(min(int(budget.left_s * THREADS / (2**times * _REGION_S)), _MOST_EPOCHS), 1)
        draws = np.random.default_rng(new_rng(self._seed, self._rounds))
        extras = extras_of(self._problem)

        def job(robots: Ints, epoch: int, penalty: float, budget: Budget) -> Found:
            region = region_of(self._instance, extras, tuple(tours), robots)
            rng = new_rng(self._seed, self._rounds, epoch, robots[0])
            stretch = cooling.stretch(epoch / epochs, (epoch + 1) / epochs)
            found = self._anneal(region, stretch, rng, budget, penalty)
            is_lost = found.breaks_limits and not start.breaks_limits
            return replace(
                found, tours=region.in_the_whole(region.tours if is_lost else found.tours)
            )

        penalty = start.penalty
        for epoch in takewhile(lambda _: not budget.spent, range(epochs)):
            groups = groups_of(tuple(tours), extras.legs.poses[:, :2], times, draws)
            jobs = [partial(job, robots, epoch, penalty) for robots in groups]
            results = budget.part(budget.left_s / (epochs - epoch)).shared_out(jobs)
            for robots, found in zip(groups, results, strict=True):
                for robot, tour in zip(robots, found.tours, strict=True):
                    tours[robot] = tour
            penalty = float(np.median([found.penalty for found in results]))
        return self._measured(self._scored(tuple(tours)))

    def _measured(self, found: Found) -> Found:
        """`found`, scored again if it has legs on a map whose corners were not known."""
        table = self._problem.leg_table
        if self._problem.driven and sum(map(table.measure, found.tours)):
            return self._scored(found.tours)
        return found

    def _scored(self, tours: Tours) -> Found:
        """`tours` with the POIs that they lack."""
        rng = new_rng(self._seed, self._rounds, 0)
        return self._anneal(self._whole(tours), _cooling(_COLD), rng, Budget(0))

    def _whole(self, tours: Tours) -> Region:
        places = np.arange(len(self._problem.places))
        return Region(self._instance, extras_of(self._problem), tours, places)

    def _anneal(
        self, region: Region, cooling: Cooling, rng: Rng, budget: Budget, penalty: float = 0.0
    ) -> Found:
        """The best solution; or if `cooling` is to go on later, the best of its last slices."""
        problem, instance, unit_j = self._problem, region.instance, self._unit_j
        pois, robots = len(instance.neighbours), len(region.tours)
        first, current, best = (state_of(instance, region.tours) for _ in range(3))
        unassigned, bidders = (np.zeros(size, dtype=np.uint32) for size in (pois, robots + 1))
        trial = Trial(*first, unassigned, bidders, rng)
        cycle_j = unit_j * max(problem.poi_count / len(problem.robots), 2)
        schedule = np.zeros(1, dtype=SCHEDULE)
        schedule["penalty"], schedule["lowest_penalty"] = penalty or 2 * cycle_j, 0.1 * cycle_j
        schedule["ranking_penalty"] = max(1e4 * cycle_j, 1e3 * self._crossing_j)
        if self._rounds and self.best.breaks_limits:
            # Start sterner in each round, until one finds a plan.
            sterner = schedule["penalty"] * _STERNER ** min(self._rounds - 1, 20)
            schedule["penalty"] = np.minimum(sterner, schedule["ranking_penalty"])
        schedule["best_cost"] = schedule["best_excess"] = math.inf
        step_s = (3 + 0.002 * pois + 0.05 * robots) * 1e-6 * _DRIVEN_EFFORT**problem.driven
        forgets = cooling.freezing == 0
        for warmth, seconds in cooling.slices(budget):
            if forgets and budget.used_s > _FORGOTTEN * budget.seconds:
                schedule["best_cost"], forgets = math.inf, False
            schedule["temperature"], steps = unit_j * warmth, math.ceil(seconds / step_s)
            anneal(instance, region.extras, trial, current, best, schedule, steps)
            budget.charge(steps * step_s)
        cost, excess = schedule["best_cost"].item(), schedule["best_excess"].item()
        return Found(
            excess > 0,
            cost + schedule["ranking_penalty"].item() * excess,
            tours_in(best),
            schedule["penalty"].item(),
        )


def _cooling(heat: float) -> Cooling:
    return Cooling(heat, _COLD, _FREEZING_SHARE)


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
