"""Cuts for the class bound: a few POIs have fewer legs between them than their number.

Without these, the forest spends its roots on small outlying groups, and serves the rest as if by
one long cycle. The cuts are found as the bound goes, and get multipliers like its other
constraints, which is Lucena's relax-and-cut (2005).

A plan breaks such a cut, by one leg, only where the set consists of whole cycles. These are then
short, and the tariff undercharges them. So the bound holds as long as no POI's share of the
multipliers is more than its share of that undercharge.
"""

from collections.abc import Callable

import numpy as np

from dyncov_ros.arrays import Floats, Ints

# The steps over which the use of legs is averaged, and the least use that counts.
_MEMORY, _FAINT = 60, 0.02
_LEAST_EXCESS = 0.1


class SmallSets:
    """Sets of up to `few` POIs. Legs of pairs are not counted, nor those that were never in use."""

    def __init__(self, poi_count: int, few: int) -> None:
        self._few = few
        self._members = np.zeros((0, poi_count), dtype=bool)
        self._multipliers, self._mean_use = np.zeros((2, 0))
        self._was_used = np.zeros(0, dtype=bool)
        self._sizes, self._sets, self._legs = np.zeros((3, 0), dtype=np.int64)

    @property
    def offset(self) -> float:
        return float(self._multipliers @ (1 - self._sizes))

    def tolls(self, leg_count: int) -> Floats:
        return np.bincount(self._legs, self._multipliers[self._sets], leg_count).astype(float)

    def move(self, use: Ints, step: float) -> None:
        """Follow the subgradient, given how often each leg is taken."""
        self._mean_use = np.pad(self._mean_use, (0, len(use) - len(self._mean_use)))
        self._mean_use += (use - self._mean_use) / _MEMORY
        excess = np.bincount(self._sets, use[self._legs], len(self._sizes)) - self._sizes + 1
        self._multipliers = np.maximum(self._multipliers + step * excess, 0.0)

    def renew(self, legs: Ints) -> None:
        """Drop the sets without a price, and add those that recent forests have overfilled."""
        prices = dict.fromkeys(self._overfilled(legs), 0.0)
        for index in np.flatnonzero(self._multipliers):
            prices[tuple(np.flatnonzero(self._members[index]).tolist())] = self._multipliers[index]
        self._members = np.zeros((len(prices), self._members.shape[1]), dtype=bool)
        for row, members in zip(self._members, prices, strict=True):
            row[list(members)] = True
        self._multipliers, self._sizes = np.array([*prices.values()]), self._members.sum(axis=1)
        self._was_used = np.pad(self._was_used, (0, len(self._mean_use) - len(self._was_used)))
        self._was_used |= self._mean_use > _FAINT
        used = np.flatnonzero(self._was_used)
        self._sets, inside = np.nonzero(self._members[:, legs[used]].all(axis=2))
        self._legs = used[inside]

    def cap(
        self, legs: Ints, lengths_m: Floats, undercharge: Callable[[int, Floats], Floats]
    ) -> None:
        """Lower the multipliers until the bound holds, by `CycleClasses.undercharge`."""
        for size in range(self._few, 2, -1):
            holds = (self._sizes >= size) & (self._multipliers > 0)
            inside, longest_m = self._legs[holds[self._sets]], np.zeros(self._members.shape[1])
            np.maximum.at(longest_m, legs[inside], lengths_m[inside, None])
            shares = (self._multipliers / self._sizes)[holds] @ self._members[holds]
            kept = np.clip(undercharge(size, longest_m) / np.maximum(shares, 1e-100), 0.0, 1.0)
            self._multipliers[holds] *= np.where(self._members[holds], kept, 1.0).min(axis=1)

    def _overfilled(self, legs: Ints) -> list[tuple[int, ...]]:
        """From each POI a set grows by the POI that is most tied to it, and keeps its fullest."""
        ties: dict[int, dict[int, float]] = {}
        for leg in np.flatnonzero(self._mean_use > _FAINT).tolist():
            one, other = legs[leg].tolist()
            use = float(self._mean_use[leg])
            ties.setdefault(one, {})[other] = ties.setdefault(other, {})[one] = use
        found = []
        for seed, first in ties.items():
            members, pull = [seed], dict(first)
            excess, most, size = 0.0, _LEAST_EXCESS, 0
            while pull and len(members) < self._few:
                members.append(max(pull, key=pull.__getitem__))
                excess += pull.pop(members[-1]) - 1
                if excess > most:
                    most, size = excess, len(members)
                for other, use in ties[members[-1]].items():
                    if other not in members:
                        pull[other] = pull.get(other, 0.0) + use
            if size:
                found.append(tuple(sorted(members[:size])))
        return found
