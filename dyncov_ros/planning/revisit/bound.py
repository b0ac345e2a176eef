"""A lower bound on the worst revisit at any size, which holds for walks of any length."""

import math

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.fleet_bound import least_length_m, poi_distances

_THRESHOLDS = 8
_MOST_PLACES_CLOSED = 500


def least_score(
    problem: Problem, yardsticks: Floats, tours: Tours, budget: Budget, *, repeats: bool
) -> float:
    """No plan keeps every revisit below this multiple of its yardstick, which may be infinite.

    `tours`, feasible or not, only guide the computation. Without `repeats`, the bound is about
    cycles that visit each POI once.
    """
    apart = shortest_ways_m(problem)[: problem.poi_count, : problem.poi_count]
    visits, speeds = problem.visits[:, : problem.poi_count], 1 / problem.robots["seconds_per_metre"]
    sizes = problem.robots["team_size"]
    # The most robots that may take turns at one POI, and the speed of them all together.
    turns, fleet_mps = sizes.sum() if problem.scenario.share_pois else sizes.max(), sizes @ speeds
    fixed_s = visits["margin_s"].min(axis=0)
    # A robot that stands forgoes this much of its way.
    fixed_m = (speeds[:, None] * visits["margin_s"]).min(axis=0)
    nearest_m = np.array([np.delete(row, poi).min() for poi, row in enumerate(apart)])
    # A POI waits while its robot goes to another and back. A lone robot has to go to every one.
    trip_m = apart.max(axis=1) if len(speeds) == 1 else nearest_m
    scores = [((2 * trip_m / speeds.max() + fixed_s + fixed_s.min()) / yardsticks).max() / turns]

    # Each visit takes its time, and the way from the place before it.
    count = problem.poi_count
    approach_m = np.minimum(nearest_m, problem.distances[count:, :count].min(0, initial=math.inf))
    free_mps = fleet_mps - ((sizes * speeds)[:, None] * visits["load"]).min(axis=0).sum()
    if free_mps > 0:
        scores.append(((approach_m + fixed_m) / yardsticks).sum() / free_mps)

    # Within the longest revisit of any POIs, the robots go once round them all.
    known_m = sum(map(problem.length_m, tours))
    round_m = least_length_m(problem, apart, known_m, budget) + fixed_m.sum()
    driving_mps = fleet_mps if repeats or free_mps <= 0 else free_mps
    scores.append(round_m / driving_mps / yardsticks.max())
    thresholds = np.unique(yardsticks[np.isfinite(yardsticks)])
    for threshold in thresholds[:: -(len(thresholds) // _THRESHOLDS + 1)]:
        urgent = np.flatnonzero(yardsticks <= threshold)
        if len(urgent) > len(speeds):
            among = apart if len(urgent) == count else apart[np.ix_(urgent, urgent)]
            round_m = _forest_m(among, len(speeds)) + fixed_m[urgent].sum()
            pair_s = 2 * (_spacing_m(among, len(speeds) + 1) / speeds.max() + fixed_s[urgent].min())
            scores.append(max(round_m / fleet_mps, pair_s / turns) / threshold)
    if not repeats:
        scores.append(problem.scenario.min_period_s / yardsticks.min() / turns)
    return float(max(scores)) * (1 - 1e-9)


def shortest_ways_m(problem: Problem) -> Floats:
    """Distances that no detour by other places undercuts, as one on a map may by a little."""
    if problem.travel.is_straight:
        return problem.distances
    if len(problem.places) > _MOST_PLACES_CLOSED:
        return poi_distances(problem)
    apart = problem.distances.copy()
    for row in apart:
        np.minimum(apart, row[:, None] + row, out=apart)
    return apart


def _forest_m(apart: Floats, trees: int) -> float:
    """The length of the shortest spanning forest, by Prim's method."""
    outside = np.arange(1, len(apart))
    reach_m, branches_m = apart[0, 1:].copy(), []
    while len(outside):
        nearest = int(reach_m.argmin())
        branches_m.append(reach_m[nearest])
        reach_m = np.delete(np.minimum(reach_m, apart[outside[nearest], outside]), nearest)
        outside = np.delete(outside, nearest)
    return float(np.sort(branches_m)[: len(apart) - trees].sum())


def _spacing_m(apart: Floats, count: int) -> float:
    """There are `count` places this far from each other: Gonzalez's farthest-point choice."""
    away_m = apart[apart[0].argmax()]
    for _ in range(count - 2):
        away_m = np.minimum(away_m, apart[away_m.argmax()])
    return float(away_m.max())
