"""Choosing which robots share cycles: from one robot a cycle to one cycle for all.

Ways to form teams come from the natural clusters, and from merging the cycles of the best plan
without sharing. Ever longer searches thin them out. A small fleet has few, so all can be bounded.
"""

import itertools
import math
from dataclasses import dataclass, replace

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import OPTIMALITY_GAP, is_closed
from dyncov_ros.planning.delivery import places_of
from dyncov_ros.planning.methods import plan_apart
from dyncov_ros.planning.mixtures import (
    Mixture,
    every_way,
    merged,
    mixture_of,
    routes_only,
    suggested,
)
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.fleet_bound import fleet_bound_j
from dyncov_ros.planning.revisit.bound import least_score
from dyncov_ros.planning.revisit.score import (
    Outcome,
    limits_s,
    needs_walks,
    yardsticks_s,
)
from dyncov_ros.planning.revisit.walks import single_visits
from dyncov_ros.planning.teams import Teams, by_robot, by_team, is_exact, teamed, teams_in

# Ways to form teams that are each bounded, which is all those of eight robots that are alike.
_MOST_WAYS = 22
# Shares of the time that is left: for clusters, for no sharing, for each of two heats, and for the
# best way.
_CLUSTERING, _APART, _HEAT, _BEST = 0.05, 0.25, 0.25, 0.75
# So many ways come from clusters and so many from merging, and so many are in the second heat.
_CLUSTERED, _MERGED, _FINALISTS = 3, 5, 3
_RANKING_S_PER_POI = 2e-3
_MOST_POIS_RANKED_IN_FULL = 20
_NOTHING_PROVED = Outcome((), False)


def plan_shared(
    problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
) -> Outcome:
    """The best mixture that `budget` allows."""
    trials, count = _Trials(problem, seed), len(problem.robots)
    brief_s = _RANKING_S_PER_POI * problem.poi_count * (1 + 4 * needs_walks(problem))
    if start and set(range(problem.poi_count)) <= {*places_of(itertools.chain(*start))}:
        trials.add(teams_in(start), start)
    found = suggested(problem, seed, budget.part(_CLUSTERING * budget.left_s))
    fewest = sorted(found, key=lambda mixture: len(set(mixture.tours)))[:1]
    for mixture in found[:_CLUSTERED] + fewest:
        trials.add(teams_in(mixture.tours), mixture.tours)
    trials.add(problem.vehicle_types)

    apart = trials.add(tuple((robot,) for robot in range(count)))
    trials.run(apart, "search", budget.part(min(_APART * budget.left_s, 10 * brief_s)))
    chain = list(merged(problem, apart.best.tours)) if apart.best else []
    for tours in chain[:: len(chain) // (_MERGED + 1) + 1]:
        trials.add(teams_in(tours), tours)
    every = list(itertools.islice(every_way(problem), _MOST_WAYS + 1))
    is_complete = len(every) <= _MOST_WAYS
    for teams in every if is_complete and problem.poi_count <= _MOST_POIS_RANKED_IN_FULL else ():
        trials.add(teams)
    trials.heat([way for way in trials.ways.values() if not way.best], brief_s, budget)
    leader = trials.ranked[0]
    # Sharing next to never saves energy, so the time is better spent on the proof.
    if not (leader is apart and apart.best and not apart.best.score):
        trials.heat(trials.ranked[:_FINALISTS], 4 * brief_s, budget)

    trials.run(trials.ranked[0], solver, budget.part(_BEST * budget.left_s))
    if is_complete and solver != "search":
        trials.bound_all(every, solver, budget)
    if not trials.ranked[0].is_settled and not trials.is_beaten(apart):
        trials.run(apart, "search", budget.part())
    return trials.outcome(is_complete and len(trials.ways) == len(every), budget)


@dataclass
class _Way:
    """A way to form teams: its first and its best tours so far, and what is proved of it."""

    teams: Teams
    joint: Problem
    start: Tours | None
    first: Mixture | None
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
        known, first = self.ways.get(key), mixture_of(self._problem, tours) if tours else None
        is_better = known and first and not known.best and not (known.first and known.first < first)
        if known is None or is_better:
            start = by_team(teams, tours) if tours else None
            way = self.ways[key] = _Way(teams, teamed(self._problem, teams), start, first)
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

    def heat(self, ways: list[_Way], most_s: float, budget: Budget) -> None:
        """Search each of `ways` for equally long."""
        share = budget.part(_HEAT * budget.left_s)
        for index, way in enumerate(ways):
            if not (share.spent and self.ranked and way.start is None) and not self.is_beaten(way):
                self.run(way, "search", share.part(min(most_s, share.left_s / (len(ways) - index))))

    def bound_all(self, every: list[Teams], solver: Solver, budget: Budget) -> None:
        """Try to show of each other way that it is no better, once the best is settled."""
        for index, teams in enumerate(every):
            leader = self.ranked[0]
            is_hopeless = leader.best is not None and leader.best.breaks_limits
            if budget.spent or not (leader.is_settled or is_hopeless):
                return
            way = self.add(teams)
            for method in ("search", solver)[way.best is not None :]:
                if not self.is_beaten(way):
                    seconds = budget.left_s / min(len(every) - index, 4)
                    brief_s = min(seconds, _RANKING_S_PER_POI * self._problem.poi_count)
                    self.run(way, method, budget.part(brief_s if method == "search" else seconds))

    def is_beaten(self, way: _Way) -> bool:
        best = self.ranked[0].best if self.ranked else None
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
            bound_j = fleet_bound_j(routes_only(problem, may_idle=True), tours, share)
        scopes = []
        if is_complete:
            proofs = [way.proved for way in self.ways.values() if way.proved.bound_j < math.inf]
            least = max(least, min((proof.least_score for proof in proofs), default=0.0))
            score = math.inf if best.breaks_limits else best.score * (1 + OPTIMALITY_GAP)
            rivals = [proof for proof in proofs if proof.least_score <= score]
            bound_j = max(bound_j, min((proof.bound_j for proof in rivals), default=math.inf))
            scopes = sorted({proof.scope for proof in proofs if proof.scope})
        return Outcome(best.tours, not best.breaks_limits, bound_j, least, "; ".join(scopes[:1]))
