"""Finding the prizes that give the highest lower bound."""

import logging
import math

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.proof.labelling import EXACT, Effort
from dyncov_ros.planning.proof.master import Master, Relaxation
from dyncov_ros.planning.proof.pricer import Column, Duals, Pricer

_log = logging.getLogger(__name__)

# How far a prize, which is about 1, may move in one step.
_REACH = 0.1
_EFFORTS = (Effort(0.1, 8), Effort(0.35, 16), Effort(1.0, 24), EXACT)
_FULL_PRICING_EVERY = 8
# The prizes have settled when they could gain no more than this share of the gap that is left.
_SETTLED = 0.1
_LEAST_TOLERANCE = 1e-7


class ColumnGeneration:
    """Pricing climbs the efforts as each finds no more, and only EXACT yields a bound."""

    def __init__(self, pricer: Pricer, columns: list[Column], prizes: Floats) -> None:
        self._pricer = pricer
        may_idle = pricer.problem.scenario.allow_idle_robots
        self._master = Master(len(prizes), pricer.fleet, may_idle)
        self._master.add(columns)
        kinds = len(pricer.fleet)
        self._centre = np.concatenate([prizes, np.zeros(kinds)])
        self._reach = np.repeat([_REACH, 10.0 * len(prizes)], [len(prizes), kinds])
        self._centre_value = -math.inf
        self.best: Duals | None = None

    def converge(self, target: float, memory: int, coarse: bool, budget: Budget) -> bool:
        """Raise the bound towards `target` while each POI may remember up to `memory` others.

        A `coarse` run settles for less, to have some bound soon. Returns whether more memory and
        time could raise it further.
        """
        level, rounds = 0, 0
        while not budget.spent:
            relaxation = self._master.solve(self._centre, self._reach, budget)
            if relaxation is None:
                return False
            self._pricer.favour(relaxation.used)
            effort, all_roots = _EFFORTS[level], level > 0 or rounds % _FULL_PRICING_EVERY == 0
            prices = self._pricer.price(
                relaxation.prizes, relaxation.rents, effort, budget, all_roots=all_roots
            )
            value, rounds = prices.duals.bound, rounds + 1
            _log.debug(
                "%.2f s: effort %d, %.3f of %.3f", budget.used_s, level, value, relaxation.value
            )
            if value == -math.inf:
                return False
            if effort == EXACT and (self.best is None or value > self.best.bound):
                self.best = prices.duals
            new = self._master.add(prices.columns)
            tolerance = max(_SETTLED * (target - relaxation.value), _LEAST_TOLERANCE)
            tolerance *= (2 if effort == EXACT else 1) * (3 if coarse and level > 0 else 1)
            if not self._has_settled(relaxation, value, tolerance, new) and value < target:
                level = max(level - 1, 0)
            elif effort == EXACT:
                return value < target and any(column.has_loops for column in relaxation.used)
            elif (
                value < target and level < 2 and self._pricer.forbid_loops(relaxation.used, memory)
            ):
                self._master.drop(self._pricer.is_forbidden)
                self._centre_value, level = -math.inf, 0
            else:
                level += 1
        return False

    def _has_settled(
        self, relaxation: Relaxation, value: float, tolerance: float, new: int
    ) -> bool:
        """Move the box if that pays. True if neither new columns nor moving on would help much."""
        priced_out = relaxation.value - value <= tolerance or new == 0
        gain = value - self._centre_value
        if priced_out or gain >= 0.1 * (relaxation.value - self._centre_value):
            self._centre[: len(relaxation.prizes)] = relaxation.prizes
            self._centre_value = value
        return priced_out and (not relaxation.boxed or gain < tolerance / 2)
