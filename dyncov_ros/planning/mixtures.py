"""Likely ways to form teams, each with tours to begin a search from."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, combinations, product, zip_longest

import numpy as np

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import demands
from dyncov_ros.planning.costing import lap_of, plan_from_cycles
from dyncov_ros.planning.delivery import without_results
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.revisit.score import (
    score_of,
    yardsticks_s,
)
from dyncov_ros.planning.revisit.walks import cycles_along, single_visits
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.teams import Teams, by_robot, teamed, teams_in

_MOST_CYCLE_COUNTS = 12
_CLUSTERING_S_PER_POI = 4e-4
_MOST_CYCLES_MERGED = 40


@dataclass(frozen=True, order=True)
class Mixture:
    """A tour for each robot, equal within a team. These sort from best to worst.

    `score` is the worst share of a limit while one is broken, and else the objective's, if any.
    """

    breaks_limits: bool
    score: float
    energy_j: float
    tours: Tours


def mixture_of(problem: Problem, tours: Tours) -> Mixture:
    plan = plan_from_cycles(problem, cycles_along(problem, tours))
    if plan.status == "degraded":
        share = demands(problem, plan.robots).worst_share(problem.scenario)
        return Mixture(True, max(share, 1.0) + 0.01 * len(plan.notes), plan.objective_j, tours)
    score = score_of(problem.scenario, plan) * (problem.scenario.objective == "revisit")
    return Mixture(False, float(f"{score:.9g}"), plan.objective_j, tours)


def suggested(problem: Problem, seed: int, budget: Budget) -> list[Mixture]:
    """For some numbers of cycles, the shortest ones with the robots spread over them."""
    count = len(problem.robots)
    most = max(min(count, problem.poi_count // max(problem.robots["min_stops"][0], 1)), 1)
    counts = np.geomspace(1, most, _MOST_CYCLE_COUNTS).round().astype(int).tolist()
    counts = range(1, most + 1) if most <= _MOST_CYCLE_COUNTS else sorted(set(counts))
    seconds = min(_CLUSTERING_S_PER_POI * problem.poi_count, budget.left_s / len(counts))
    # Robots of each kind come first, the most versatile kind before the others.
    kinds = sorted(problem.vehicle_types, key=lambda kind: problem.visits["barred"][kind[0]].sum())
    ranked = [robot for robot in chain(*zip_longest(*kinds)) if robot is not None]
    unlimited, found = routes_only(problem), []
    for cycles in counts:
        leaders = tuple((robot,) for robot in ranked[:cycles])
        joint = teamed(unlimited, leaders)
        if not joint.visits["barred"][:, : problem.poi_count].all(axis=0).any():
            search = Search(joint, seed)
            search.improve(budget.part(seconds))
            tours = _staffed(problem, dict(zip(ranked, search.best.tours, strict=False)), ranked)
            found.append(mixture_of(problem, tours))
    return sorted(found)


def merged(problem: Problem, tours: Tours) -> Iterator[Tours]:
    """Again and again, join the two cycles, and their teams, for which that adds least length."""
    count, barred = problem.poi_count, problem.visits["barred"]
    tours = tuple(tuple(p for p in tour if p < count) for tour in single_visits(problem, tours))

    @cache
    def patched(one: Tour, other: Tour) -> tuple[float, Tour]:
        options = []
        for turned in (other, other[::-1]):
            a, b, apart = np.array(one)[:, None], np.array(turned), problem.distances
            a_next, b_next = np.roll(a, -1), np.roll(b, -1)
            added_m = apart[a, b_next] + apart[b, a_next] - apart[a, a_next] - apart[b, b_next]
            i, j = (int(k) + 1 for k in np.unravel_index(added_m.argmin(), added_m.shape))
            options.append((float(added_m.min()), one[:i] + turned[j:] + turned[:j] + one[i:]))
        return min(options)

    while len(teams := teams_in(tours)) <= _MOST_CYCLES_MERGED:
        options = [
            (*patched(tours[one[0]], tours[other[0]]), one + other)
            for one, other in combinations((team for team in teams if tours[team[0]]), 2)
            if not barred[np.ix_(one + other, tours[one[0]] + tours[other[0]])].any()
        ]
        if not options:
            return
        _, tour, team = min(options)
        tours = tuple(tour if robot in team else own for robot, own in enumerate(tours))
        yield tours


def routes_only(problem: Problem, *, may_idle: bool = False) -> Problem:
    """A relaxation without backlogs, rests or limits on time, in which only the routes count."""
    scenario = without_results(problem.scenario)
    return problem.under(
        replace(
            scenario,
            pois=tuple(replace(p, growth_rate=0.0, max_revisit_s=math.inf) for p in scenario.pois),
            max_period_s=math.inf,
            min_period_s=0.0,
            allow_idle_robots=may_idle,
        )
    )


def _staffed(problem: Problem, tours: dict[int, Tour], robots: list[int]) -> Tours:
    """Each of `robots` that has no tour joins the one that it helps and that most needs help."""
    yardsticks, count = yardsticks_s(problem.scenario), problem.poi_count
    kinds = by_robot(problem.vehicle_types, [kind[0] for kind in problem.vehicle_types])
    teams = {tour: [robot] for robot, tour in tours.items() if tour}
    laps: dict[tuple[Tour, int], float] = {}

    def score(tour: Tour, team: list[int]) -> float:
        for kind in {kinds[robot] for robot in team}:
            if (tour, kind) not in laps:
                urgent_s = min(yardsticks[place] for place in tour if place < count)
                laps[tour, kind] = lap_of(problem, kind, tour).period_s / urgent_s
        return max(laps[tour, kinds[robot]] for robot in team) / len(team)

    for robot in (robot for robot in robots if not tours.get(robot)):
        choices = [
            (score(tour, [*team, robot]) < score(tour, team), score(tour, team), tour)
            for tour, team in teams.items()
            if not problem.visits["barred"][robot, list(tour)].any()
        ]
        helps, _, tour = max(choices, default=(False, 0.0, ()))
        tours[robot] = tour if helps or not problem.scenario.allow_idle_robots else ()
        if tours[robot]:
            teams[tour].append(robot)
    return tuple(tours[robot] for robot in range(len(tours)))


def every_way(problem: Problem) -> Iterator[Teams]:
    """Each way to form teams, once: the partitions of a multiset of kinds of robot."""

    def ways(left: Teams, largest: tuple[int, ...]) -> Iterator[Teams]:
        if not any(left):
            yield ()
            return
        # Teams come in falling order, so the next has a robot of the first kind that is left.
        first = next(kind for kind, robots in enumerate(left) if robots)
        ranges = [range(len(robots), -(kind != first), -1) for kind, robots in enumerate(left)]
        for counts in (counts for counts in product(*ranges) if counts <= largest):
            team = tuple(sorted(chain(*(r[:n] for r, n in zip(left, counts, strict=True)))))
            rest = tuple(robots[count:] for robots, count in zip(left, counts, strict=True))
            yield from ((team, *others) for others in ways(rest, counts))

    return ways(problem.vehicle_types, tuple(map(len, problem.vehicle_types)))
