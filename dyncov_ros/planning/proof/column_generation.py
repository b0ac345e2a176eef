"""Column generation: finding the duals that give the highest lower bound.

The restricted master is the linear relaxation of choosing one cycle for each robot. Its duals are
stabilised by the boxstep method of Marsten, Hogan and Blankenship (1975).
"""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import highspy
import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.proof.labelling import EXACT, Effort
from dyncov_ros.planning.proof.pricer import Column, Lagrangian, Pricer

_MOST_COLUMNS_PER_ROW = 25
_log = logging.getLogger(__name__)
# How far a dual, which is about 1, may move in one step.
_REACH = 0.1
_EFFORTS = (Effort(0.1, 8), Effort(0.35, 16), EXACT)
_FULL_PRICING_EVERY = 8
# The duals have settled when they could gain no more than this share of the gap that is left.
_SETTLED = 0.1
_LEAST_TOLERANCE = 1e-7
# Once pricing has less than _NEAR to gain, listing cycles gets the time of the last pricings.
_NEAR, _PRICINGS_KEPT = 0.6, 3.5


@dataclass(frozen=True)
class Relaxation:
    """`duals` are by POI and `fleet_duals` by vehicle type. `boxed` if the box binds."""

    value: float
    duals: Floats
    fleet_duals: Floats
    used: list[Column]
    boxed: bool


class Master:
    """The program, with its duals held in a box so that they do not swing (the boxstep method).

    Its first columns are a shortfall and an excess for each row, whose costs are the box's sides.
    """

    def __init__(self, poi_count: int, fleet: list[int], may_idle: bool) -> None:
        self._poi_count = poi_count
        self._rows = poi_count + len(fleet)
        self._columns: list[Column] = []
        self._known: set[tuple[int, tuple[int, ...]]] = set()
        self._highs = highspy.Highs()
        for option, value in (("output_flag", False), ("presolve", "off"), ("simplex_strategy", 4)):
            self._highs.setOptionValue(option, value)
        for count in [1] * poi_count:
            self._highs.addRow(count, count, 0, [], [])
        for count in fleet:
            self._highs.addRow(0 if may_idle else count, count, 0, [], [])
        for sign in (1.0, -1.0):
            for row in range(self._rows):
                self._highs.addCol(0.0, 0.0, highspy.kHighsInf, 1, [row], [sign])

    def add(self, columns: Iterable[Column]) -> int:
        """Add those that are new, and return how many."""
        before = len(self._columns)
        for column in columns:
            if (column.vehicle_type, column.nodes) not in self._known:
                self._known.add((column.vehicle_type, column.nodes))
                self._columns.append(column)
                visits = Counter(node for node in column.nodes if node < self._poi_count)
                visits[self._poi_count + column.vehicle_type] = 1
                rows, times = list(visits), list(map(float, visits.values()))
                self._highs.addCol(column.cost, 0.0, highspy.kHighsInf, len(rows), rows, times)
        return len(self._columns) - before

    def drop(self, unwanted: Callable[[Column], bool]) -> None:
        self._delete([index for index, column in enumerate(self._columns) if unwanted(column)])

    def solve(self, centre: Floats, reach: Floats, budget: Budget) -> Relaxation | None:
        """Solve with the duals within `reach` of `centre`. None if that fails."""
        highs, slacks = self._highs, 2 * self._rows
        sides = np.concatenate([centre + reach, reach - centre])
        highs.changeColsCost(slacks, np.arange(slacks, dtype=np.int32), sides)
        highs.setOptionValue("simplex_iteration_limit", 200 * self._rows)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            _log.debug("the master starts afresh after %s", highs.getModelStatus())
            highs.clearSolver()
            highs.run()
        steps = max(highs.getInfo().simplex_iteration_count, 0) + 20
        budget.charge(1e-3 + 2e-8 * steps * (len(self._columns) + 10 * self._rows))
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        shares, row_duals = np.array(solution.col_value), np.array(solution.row_dual)
        relaxation = Relaxation(
            value=highs.getObjectiveValue(),
            duals=row_duals[: self._poi_count],
            fleet_duals=row_duals[self._poi_count :],
            used=[self._columns[index] for index in np.flatnonzero(shares[slacks:] > 1e-6)],
            boxed=bool(shares[:slacks].max() > 1e-7),
        )
        if len(self._columns) > _MOST_COLUMNS_PER_ROW * self._rows:
            reduced = np.array(solution.col_dual)[slacks:]
            self._delete(np.flatnonzero(reduced > max(np.median(reduced), 1e-6)).tolist())
        return relaxation

    def _delete(self, indices: list[int]) -> None:
        self._highs.deleteCols(len(indices), np.array(indices, dtype=np.int32) + 2 * self._rows)
        for index in reversed(indices):
            column = self._columns.pop(index)
            self._known.remove((column.vehicle_type, column.nodes))


class ColumnGeneration:
    """Pricing climbs the efforts as each finds no more, and only EXACT yields a bound."""

    def __init__(self, pricer: Pricer, columns: list[Column], duals: Floats) -> None:
        self._pricer = pricer
        may_idle = pricer.problem.scenario.allow_idle_robots
        self._master = Master(len(duals), pricer.fleet, may_idle)
        self._master.add(columns)
        vehicle_types = len(pricer.fleet)
        self._centre = np.concatenate([duals, np.zeros(vehicle_types)])
        self._reach = np.repeat([_REACH, 10.0 * len(duals)], [len(duals), vehicle_types])
        self._centre_value = -math.inf
        self.best: Lagrangian | None = None

    def converge(self, target: float, ng_size: int, coarse: bool, budget: Budget) -> bool:
        """Raise the bound towards `target` while each POI may remember up to `ng_size` others.

        A `coarse` run settles for less, to have some bound soon. Returns whether more ng_size and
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
                relaxation.duals, relaxation.fleet_duals, effort, budget, all_roots=all_roots
            )
            value, rounds = prices.lagrangian.bound, rounds + 1
            _log.debug(
                "%.2f s: effort %d, %.3f of %.3f", budget.used_s, level, value, relaxation.value
            )
            if value == -math.inf:
                return False
            if effort == EXACT and (self.best is None or value > self.best.bound):
                self.best = prices.lagrangian
            is_near = effort == EXACT and relaxation.value - value < _NEAR
            if is_near and budget.left_s < _PRICINGS_KEPT * self._pricer.exact_s:
                return False
            new = self._master.add(prices.columns)
            tolerance = max(_SETTLED * (target - relaxation.value), _LEAST_TOLERANCE)
            tolerance *= (2 if effort == EXACT else 1) * (3 if coarse and level > 0 else 1)
            if not self._has_settled(relaxation, value, tolerance, new) and value < target:
                level = max(level - 1, 0)
            elif effort == EXACT:
                return value < target and any(column.has_loops for column in relaxation.used)
            elif value < target and self._pricer.forbid_loops(relaxation.used, ng_size):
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
            self._centre[: len(relaxation.duals)] = relaxation.duals
            self._centre_value = value
        return priced_out and (not relaxation.boxed or gain < tolerance / 2)
