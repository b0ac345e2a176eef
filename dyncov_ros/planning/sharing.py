"""Choosing which robots share cycles: from one robot a cycle to one cycle for all.

The natural clusters for each number of cycles suggest a way to form teams. Short searches rank
these, and the best gets most of the time. A small fleet has few ways, so all can be bounded.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, product, zip_longest

import numpy as np

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import demands
from dyncov_ros.planning.costing import OPTIMALITY_GAP, is_closed, lap_of, plan_from_cycles
from dyncov_ros.planning.delivery import without_results
from dyncov_ros.planning.methods import plan_apart
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.proof.fleet_bound import fleet_bound_j
from dyncov_ros.planning.revisit.bound import least_score
from dyncov_ros.planning.revisit.score import (
    Outcome,
    limits_s,
    needs_walks,
    score_of,
    yardsticks_s,
)
from dyncov_ros.planning.revisit.walks import cycles_along, single_visits
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.teams import Teams, by_robot, by_team, is_exact, teamed, teams_in

# Ways to form teams that are each bounded, which is all those of eight robots that are alike.
_MOST_WAYS = 22
_MOST_CYCLE_COUNTS = 12
# Shares of the time that is left: to find clusters, to rank the ways, and for the best one.
_CLUSTERING, _RANKING, _BEST = 0.08, 0.3, 0.75
_CLUSTERING_S_PER_POI, _RANKING_S_PER_POI = 4e-4, 2e-3
_MOST_POIS_RANKED_IN_FULL = 20
# A second way gets time of its own if a short search left it within this share of the best.
_RIVAL = 0.05
_NOTHING_PROVED = Outcome((), False)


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
    unlimited, found = _unlimited(problem), []
    for cycles in counts:
        leaders = tuple((robot,) for robot in ranked[:cycles])
        joint = teamed(unlimited, leaders)
        if not joint.visits["barred"][:, : problem.poi_count].all(axis=0).any():
            search = Search(joint, seed)
            search.improve(budget.part(seconds))
            tours = _staffed(problem, dict(zip(ranked, search.best.tours, strict=False)), ranked)
            found.append(mixture_of(problem, tours))
    return sorted(found)


def plan_shared(
    problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
) -> Outcome:
    """The best mixture that `budget` allows."""
    trials = _Trials(problem, seed)
    if start and sum(map(len, start)):
        trials.add(teams_in(start), start)
    for mixture in suggested(problem, seed, budget.part(_CLUSTERING * budget.left_s)):
        trials.add(teams_in(mixture.tours), mixture.tours)
    every_way = list(islice(_every_way(problem), _MOST_WAYS + 1))
    is_complete = len(every_way) <= _MOST_WAYS
    trials.add(tuple((robot,) for robot in range(len(problem.robots))))
    trials.add(problem.vehicle_types)
    if is_complete and problem.poi_count <= _MOST_POIS_RANKED_IN_FULL:
        for teams in every_way:
            trials.add(teams)

    ranking, ways = budget.part(_RANKING * budget.left_s), list(trials.ways.values())
    for index, way in enumerate(ways):
        seconds = _RANKING_S_PER_POI * problem.poi_count * (1 + 4 * needs_walks(problem))
        if not (ranking.spent and trials.ranked):
            trials.run(
                way, "search", ranking.part(min(seconds, ranking.left_s / (len(ways) - index)))
            )
    first, *others = trials.ranked
    rivals = [way for way in others[:2] if _is_close(way.best, first.best)]
    share = _BEST / (1 + len(rivals) / 2)
    trials.run(first, solver, budget.part(share * budget.left_s))
    for index, way in enumerate(rivals):
        trials.run(way, solver, budget.part(budget.left_s / (1.5 + len(rivals) - index)))
    if is_complete and solver != "search":
        trials.bound_all(every_way, solver, budget)
    if not trials.ranked[0].is_settled:
        trials.run(trials.ranked[0], "search", budget.part())
    return trials.outcome(is_complete and len(trials.ways) == len(every_way), budget)


@dataclass
class _Way:
    """A way to form teams: its best tours so far, and what is proved of it."""

    teams: Teams
    joint: Problem
    start: Tours | None
    best: Mixture | None = None
    proved: Outcome = _NOTHING_PROVED

    @property
    def is_settled(self) -> bool:
        best, proved = self.best, self.proved
        if math.isinf(proved.bound_j) or best is None or best.breaks_limits:
            return math.isinf(proved.bound_j)
        is_freshest = not best.score or is_closed(best.score, proved.least_score)
        return is_freshest and is_closed(best.energy_j, proved.bound_j)


class _Trials:
    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed = problem, seed
        self._kinds = by_robot(problem.vehicle_types, range(len(problem.vehicle_types)))
        self.ways: dict[Teams, _Way] = {}

    @property
    def ranked(self) -> list[_Way]:
        tried = [(way.best, index, way) for index, way in enumerate(self.ways.values()) if way.best]
        return [way for _, _, way in sorted(tried)]

    def add(self, teams: Teams, tours: Tours | None = None) -> _Way:
        """Ways that differ only in which of two like robots goes where are one."""
        key = tuple(sorted(tuple(sorted(self._kinds[robot] for robot in team)) for team in teams))
        if key not in self.ways:
            start = by_team(teams, tours) if tours else None
            way = self.ways[key] = _Way(teams, teamed(self._problem, teams), start)
            allowed = ~way.joint.visits["barred"][:, : self._problem.poi_count]
            if not allowed.any(axis=0).all():
                way.proved = Outcome((), False, math.inf)
        return self.ways[key]

    def run(self, way: _Way, solver: Solver, budget: Budget) -> None:
        if way.is_settled:
            return
        outcome = plan_apart(way.joint, solver, self._seed, way.start, budget)
        found = mixture_of(self._problem, by_robot(way.teams, outcome.tours))
        if way.best is None or found < way.best:
            way.best, way.start = found, outcome.tours
        if is_exact(self._problem, way.teams):
            # A bound on the energy is about plans as fresh as its own, and so about fresher ones.
            way.proved = replace(
                outcome,
                bound_j=max(outcome.bound_j, way.proved.bound_j),
                least_score=max(outcome.least_score, way.proved.least_score),
                scope=outcome.scope or way.proved.scope,
            )

    def bound_all(self, every_way: list[Teams], solver: Solver, budget: Budget) -> None:
        """Try to show of each other way that it is no better, once the best is settled."""
        for index, teams in enumerate(every_way):
            leader = self.ranked[0]
            is_hopeless = leader.best is not None and leader.best.breaks_limits
            if budget.spent or not (leader.is_settled or is_hopeless):
                return
            way = self.add(teams)
            for method in ("search", solver)[way.best is not None :]:
                if not self._is_beaten(way):
                    seconds = budget.left_s / min(len(every_way) - index, 4)
                    brief_s = min(seconds, _RANKING_S_PER_POI * self._problem.poi_count)
                    self.run(way, method, budget.part(brief_s if method == "search" else seconds))

    def _is_beaten(self, way: _Way) -> bool:
        best = self.ranked[0].best
        if best is None or best.breaks_limits:
            return False
        if best.score:
            return way.proved.least_score > best.score * (1 + OPTIMALITY_GAP)
        return is_closed(best.energy_j, way.proved.bound_j)

    def outcome(self, is_complete: bool, budget: Budget) -> Outcome:
        best = self.ranked[0].best
        assert best
        problem, share = (
            self._problem,
            budget.extra(max(budget.seconds / 40, 0.01), repeatable=True),
        )
        tours = single_visits(problem, tuple(dict.fromkeys(best.tours)))
        least = bound_j = 0.0
        if best.breaks_limits:
            is_refuted = least_score(
                problem, limits_s(problem.scenario), tours, share, repeats=True
            )
            bound_j = math.inf if is_refuted > 1 else 0.0
        elif best.score:
            least = least_score(problem, yardsticks_s(problem.scenario), tours, share, repeats=True)
        elif not (problem.docks or problem.scenario.min_period_s):
            bound_j = fleet_bound_j(_unlimited(problem, may_idle=True), tours, share)
        scopes = []
        if is_complete:
            proofs = [way.proved for way in self.ways.values() if way.proved.bound_j < math.inf]
            least = max(least, min((proof.least_score for proof in proofs), default=0.0))
            rivals = [p for p in proofs if p.least_score <= best.score * (1 + OPTIMALITY_GAP)]
            bound_j = max(bound_j, min((proof.bound_j for proof in rivals), default=math.inf))
            scopes = sorted({proof.scope for proof in proofs if proof.scope})
        return Outcome(best.tours, not best.breaks_limits, bound_j, least, "; ".join(scopes[:1]))


def _is_close(other: Mixture | None, best: Mixture | None) -> bool:
    if other is None or best is None or other.breaks_limits != best.breaks_limits:
        return False
    if best.score:
        return other.score <= best.score * (1 + _RIVAL)
    return other.energy_j <= best.energy_j * (1 + _RIVAL)


def _unlimited(problem: Problem, *, may_idle: bool = False) -> Problem:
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


def _every_way(problem: Problem) -> Iterator[Teams]:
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
