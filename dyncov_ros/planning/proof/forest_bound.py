"""A lower bound on the total length of the cycles, after Held and Karp.

Take one leg out of each cycle and a spanning forest remains. So the cycles are no shorter than the
shortest forest plus one short leg for each of its trees. Tolls on the POIs change every plan's
length alike, and are adjusted until the forest meets each POI about twice, as a plan does.
"""

import math
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import kernel
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem
from dyncov_ros.site.travel import Travel

_MOST_STEPS = 400
_PATIENCE = 8
_STEP_S_PER_PAIR = 1e-9


def poi_distances(problem: Problem) -> Floats:
    """The shortest way between each two POIs, directly or by a virtual POI."""
    count = problem.poi_count
    apart = problem.distances[:count, :count]
    # Only paths on a map can be a little longer than a detour.
    if type(problem.travel) is not Travel:
        for virtual in problem.distances[count:, :count]:
            apart = np.minimum(apart, virtual[:, None] + virtual)
    return np.ascontiguousarray(apart)


def least_length_m(problem: Problem, apart: Floats, known_m: float, budget: Budget) -> float:
    """No plan drives less in all. `known_m`, the length of some cycles, sizes the steps."""
    scenario, count = problem.scenario, problem.poi_count
    most = min(len(scenario.robots), count // scenario.min_stops)
    fewest = 1 if scenario.allow_idle_robots else most
    relax = partial(_shortest_forest, apart, fewest, most, scenario.min_stops)
    tolls, drift = np.zeros(count), np.zeros(count)
    best, boldness, stalled = 0.0, 1.0, 0
    for _ in range(_MOST_STEPS):
        length_m, extra_legs = relax(tolls)
        budget.charge(_STEP_S_PER_PAIR * count**2 + 4e-5)
        stalled = 0 if length_m > best else stalled + 1
        best = max(best, length_m)
        if stalled == _PATIENCE:
            boldness, stalled = boldness / 2, 0
        drift = extra_legs + 0.5 * drift
        if (
            budget.spent
            or boldness < 1e-3
            or not extra_legs.any()
            or best >= known_m
            or not drift.any()
        ):
            break
        tolls += boldness * (known_m - length_m) / (drift @ drift) * drift
    return best * (1 - 1e-9)


def _shortest_forest(
    apart: Floats, fewest: int, most: int, min_stops: int, tolls: Floats
) -> tuple[float, Ints]:
    """The least over the number of cycles, and how many legs more than two meet at each POI."""
    count = len(tolls)
    tree_m, nearest_m = np.full(count, math.inf), np.full((count, 2), math.inf)
    parents, nearest = np.zeros(count, dtype=np.int64), np.zeros((count, 2), dtype=np.int64)
    _span(apart, tolls, np.arange(count), tree_m, parents, nearest_m, nearest)
    # The leg taken out may be a cycle's longest, which is no shorter than the second shortest leg
    # at any of its POIs; or than the shortest, where a cycle can be there and back.
    rank = int(min_stops > 2 or (most == 1 and count > 2))
    closing_m, closing = nearest_m[:, rank], nearest[:, rank]
    # Some cycle has the POI where that is longest. The others, at best, share out the shortest.
    order = np.argsort(closing_m, kind="stable")
    closers = np.append(order[-1], order[min_stops - 1 :: min_stops])
    branches = 1 + np.argsort(tree_m[1:], kind="stable")
    cycles = np.arange(fewest, most + 1)
    totals = tree_m[branches].cumsum()[count - cycles - 1] + closing_m[closers].cumsum()[cycles - 1]
    chosen = cycles[totals.argmin()]
    kept, closed = branches[: count - chosen], closers[:chosen]
    ends = np.concatenate([kept, parents[kept], closed, closing[closed]])
    return float(totals.min() - 2 * tolls.sum()), np.bincount(ends, minlength=count) - 2


@kernel
def _span(
    apart: Floats,
    tolls: Floats,
    outside: Ints,
    tree_m: Floats,
    parents: Ints,
    nearest_m: Floats,
    nearest: Ints,
) -> None:
    """Prim's shortest spanning tree from POI 0, noting each POI's two shortest legs on the way."""
    position = 0
    for left in range(len(tolls) - 1, 0, -1):
        newest = outside[position]
        outside[position] = outside[left]
        shortest_m = math.inf
        for index in range(left):
            poi = outside[index]
            leg_m = apart[newest, poi] + tolls[newest] + tolls[poi]
            if leg_m < tree_m[poi]:
                tree_m[poi], parents[poi] = leg_m, newest
            if tree_m[poi] < shortest_m:
                shortest_m, position = tree_m[poi], index
            for end, other in ((poi, newest), (newest, poi)):
                if leg_m < nearest_m[end, 1]:
                    nearest_m[end, 1], nearest[end, 1] = leg_m, other
                    if leg_m < nearest_m[end, 0]:
                        nearest_m[end, 1], nearest[end, 1] = nearest_m[end, 0], nearest[end, 0]
                        nearest_m[end, 0], nearest[end, 0] = leg_m, other
