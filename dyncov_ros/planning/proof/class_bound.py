"""A closer bound for large fleets: the cheapest forest, with a class of cycle for each leg.

Join each cycle's root to one extra node, in place of one of its two legs, and a plan becomes a
spanning tree. The cheapest tree under a `Tariff` is thus a bound. Lagrangian multipliers stand for
what the tree leaves out: each POI has two legs (Held and Karp, 1970), and these are of one class.
`SmallSets` adds cuts. The tariff's prices follow Kingma and Ba's Adam (2015), as their scales
differ widely.

The steps look at near legs only. A value counts as a bound only after a look at all legs.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import kernel
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.cycle_classes import CycleClasses, Tariff
from dyncov_ros.planning.proof.fleet_bound import poi_distances, shortest_tree
from dyncov_ros.planning.proof.small_sets import SmallSets

_NEAR = 7
_MOST_STEPS = 20_000
# The shares of the budget after which all legs are looked at.
_LOOKS = (0.02, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0)
# First step sizes, where a POI costs about 1, and the share of them that is left at the end.
_PRICE_STEP, _DEGREE_STEP, _CLASS_STEP, _LAST_SHARE = 0.008, 0.05, 0.2, 0.01
_CUT_STEP, _STEPS_BETWEEN_CUTS = 0.12, 100
# A small set holds up to this share of a mean cycle: larger ones would get no price.
_SMALL_SHARE, _LARGEST_SET = 0.4, 12
_STEP_S_PER_LEG = 2e-8


def class_bound_j(problem: Problem, tours: Tours, cost_j: float, budget: Budget) -> float:
    """For a problem without docks. `tours`, which cost `cost_j`, only guide the computation."""
    if cost_j <= 0:
        return 0.0
    classes = CycleClasses(problem, tours, cost_j)
    few = min(max(round(_SMALL_SHARE * problem.poi_count / len(tours)), 3), _LARGEST_SET)
    forest = _Forest(poi_distances(problem), classes, few)
    mean, square = np.zeros_like(classes.prices), np.zeros_like(classes.prices)
    best, looks = 0.0, list(_LOOKS)
    for step in range(_MOST_STEPS + 1):
        done = 1.0 if budget.spent else max(budget.used_s / budget.seconds, step / _MOST_STEPS)
        tariff, is_look = classes.tariff(), step == 0 or done >= looks[0]
        if is_look or step % _STEPS_BETWEEN_CUTS == 0:
            forest.renew_cuts(partial(classes.undercharge, tariff))
        if is_look:
            forest.add_missing_legs(tariff)
            looks = [share for share in looks if share > done]
        value = forest.grow(tariff)
        best = max(best, value) if is_look else best
        if not looks:
            break
        share = _LAST_SHARE**done
        slopes = classes.slopes(tariff, *forest.use())
        mean += (slopes - mean) / 5
        square += max(0.01, 1 / (step + 1)) * (slopes**2 - square)
        classes.move(_PRICE_STEP * share * mean / (np.sqrt(square) + 1e-9))
        forest.move(share)
        budget.charge(3e-4 + _STEP_S_PER_LEG * forest.switching.size)
    return best / classes.scale * (1 - 1e-7)


class _Forest:
    """The legs that are looked at, the multipliers, and the cheapest tree when it was last grown.

    `switching` is by leg, end and class. A leg pays it, and each leg of that class at that end gets
    half of it back: nothing in all, if the cycle goes on in its class. Pairs have no such price.
    """

    def __init__(self, apart: Floats, classes: CycleClasses, few: int) -> None:
        count, self._is_pair = len(apart), classes.is_pair
        self._apart, self._legs = apart, np.zeros((0, 2), dtype=np.int64)
        self.switching = np.zeros((0, 2, len(self._is_pair)))
        self._refunds = np.zeros((count, len(self._is_pair)))
        self._multipliers, self._direction = np.zeros((2, count))
        self._taken, self._classes, self._roots = np.zeros((3, count), dtype=np.int64)
        self._cuts = SmallSets(count, few)
        near = min(_NEAR, count - 1)
        self._add(np.arange(count)[:, None], np.argpartition(apart, near)[:, : near + 1])

    def _add(self, pois: Ints, others: Ints) -> None:
        count = len(self._apart)
        codes = np.minimum(pois, others) * count + np.maximum(pois, others)
        new = np.setdiff1d(codes[pois != others], self._legs @ [count, 1])
        self._legs = np.concatenate([self._legs, np.column_stack(np.divmod(new, count))])
        self.switching = np.pad(self.switching, ((0, len(new)), (0, 0), (0, 0)))
        self._lengths_m = self._apart[tuple(self._legs.T)].astype(float)
        self._ends = np.argsort(self._legs.ravel(), kind="stable")
        self._first_ends = np.searchsorted(self._legs.ravel()[self._ends], np.arange(count + 1))

    def _end_costs(self, tariff: Tariff) -> Floats:
        return tariff.stops / 2 - self._refunds + self._multipliers[:, None]

    def renew_cuts(self, undercharge: Callable[[int, Floats], Floats]) -> None:
        self._cuts.renew(self._legs)
        self._cuts.cap(self._legs, self._lengths_m, undercharge)

    def add_missing_legs(self, tariff: Tariff) -> None:
        """Add the legs that the cheapest tree over all legs may need under this tariff."""
        count, ends = len(self._apart), self._end_costs(tariff)
        known = np.eye(count, dtype=bool)
        known[tuple(self._legs.T)] = known[tuple(self._legs.T[::-1])] = True
        costs, closing = np.empty((count, count)), np.arange(count)
        for poi in range(count):
            legs = np.outer(self._apart[poi], tariff.metre) + ends + ends[poi]
            legs[known[poi]] = 1e100
            costs[poi], closing[poi] = legs.min(axis=1), (legs + tariff.roots[poi]).min(1).argmin()
        parents = shortest_tree(costs, np.zeros(count))[1]
        self._add(np.arange(count)[:, None], np.column_stack([parents, closing]))

    def grow(self, tariff: Tariff) -> float:
        """The Lagrangian's value over the known legs. Root edges are numbered after the legs."""
        count, legs = len(self._apart), len(self._legs)
        costs, classes = np.full(legs + count, math.inf), np.zeros(legs + count, dtype=np.int64)
        closing, taken = np.zeros((2, count), dtype=np.int64)
        prices = tariff.metre, self._end_costs(tariff), tariff.roots
        tolls = self._cuts.tolls(legs), ~self._is_pair
        _cost_edges(
            self._legs, self._lengths_m, self.switching, prices, tolls, costs, classes, closing
        )
        _kruskal(self._legs, np.argsort(costs), np.arange(count + 1), taken)
        self._roots, self._classes = taken - legs, classes[taken]
        self._taken = np.where(self._roots < 0, taken, closing[np.maximum(self._roots, 0)])
        offset = tariff.offset + self._cuts.offset - 2 * self._multipliers.sum()
        return float(costs[taken].sum() + offset)

    def use(self) -> tuple[Floats, Floats, Floats]:
        """The tree's metres in each class; and by POI and class, its stops and its roots."""
        roots, is_root = np.zeros(self._refunds.shape), self._roots >= 0
        roots[self._roots[is_root], self._classes[is_root]] = 1.0
        cells = self._legs[self._taken] * roots.shape[1] + self._classes[:, None]
        stops = np.bincount(cells.ravel(), minlength=roots.size).reshape(roots.shape) / 2
        metres = np.bincount(self._classes, self._lengths_m[self._taken], roots.shape[1])
        return metres.astype(float), stops, roots

    def move(self, share: float) -> None:
        """Follow the subgradient, with this share of the first step."""
        degrees = np.bincount(self._legs[self._taken].ravel(), minlength=len(self._apart))
        self._direction += (degrees - 2 - self._direction) / 2
        self._multipliers += _DEGREE_STEP * share * self._direction
        goes_on = ~self._is_pair[self._classes]
        used = self._taken[goes_on], self._classes[goes_on]
        self._cuts.move(np.bincount(used[0], minlength=len(self._legs)), _CUT_STEP * share)
        ends = self._ends, self._first_ends
        _move_switching(self._legs, ends, used, _CLASS_STEP * share, self.switching, self._refunds)


@kernel
def _cost_edges(
    legs: Ints,
    lengths_m: Floats,
    switching: Floats,
    prices: tuple[Floats, Floats, Floats],
    tolls: tuple[Floats, np.ndarray],
    costs: Floats,
    classes: Ints,
    closing: Ints,
) -> None:
    """The cheapest class of each leg; and for each POI as a root, the cheapest leg that closes."""
    (metre, ends, roots), (toll, pays_toll) = prices, tolls
    for leg in range(len(legs)):
        one, other = legs[leg, 0], legs[leg, 1]
        for k in range(len(metre)):
            cost = metre[k] * lengths_m[leg] + ends[one, k] + ends[other, k]
            cost += switching[leg, 0, k] + switching[leg, 1, k] + toll[leg] * pays_toll[k]
            if cost < costs[leg]:
                costs[leg], classes[leg] = cost, k
            for root in (one, other):
                edge = len(legs) + root
                if cost + roots[root, k] < costs[edge]:
                    costs[edge], classes[edge], closing[root] = cost + roots[root, k], k, leg


@kernel
def _kruskal(legs: Ints, order: Ints, leaders: Ints, taken: Ints) -> None:
    count = 0
    for edge in order:
        is_leg = edge < len(legs)
        one, other = (legs[edge, 0], legs[edge, 1]) if is_leg else (edge - len(legs), len(taken))
        while leaders[one] != one:
            leaders[one] = one = leaders[leaders[one]]
        while leaders[other] != other:
            leaders[other] = other = leaders[leaders[other]]
        if one != other:
            leaders[one], taken[count] = other, edge
            count += 1
            if count == len(taken):
                return


@kernel
def _move_switching(
    legs: Ints,
    ends: tuple[Ints, Ints],
    used: tuple[Ints, Ints],
    step: float,
    switching: Floats,
    refunds: Floats,
) -> None:
    (by_poi, first), (taken, classes) = ends, used
    for index in range(len(taken)):
        for side in range(2):
            switching[taken[index], side, classes[index]] += step
    for index in range(len(taken)):
        for side in range(2):
            poi, k, total = legs[taken[index], side], classes[index], 0.0
            for at in range(first[poi], first[poi + 1]):
                leg, end = by_poi[at] >> 1, by_poi[at] & 1
                switching[leg, end, k] = max(switching[leg, end, k] - step / 2, 0.0)
                total += switching[leg, end, k]
            refunds[poi, k] = total / 2
