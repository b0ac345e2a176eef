"""The linear relaxation of choosing one cycle for each robot, over the cycles known so far."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import highspy
import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.proof.pricer import Column

_MOST_COLUMNS_PER_ROW = 25


@dataclass(frozen=True)
class Relaxation:
    """`prizes` are the POIs' duals and `rents` those of the kinds. `boxed` if the box binds."""

    value: float
    prizes: Floats
    rents: Floats
    used: list[Column]
    boxed: bool


class Master:
    """The program, with its prizes held in a box so that they do not swing (the boxstep method).

    Its first columns are a shortfall and a surplus for each row, whose costs are the box's sides.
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
            if (column.kind, column.nodes) not in self._known:
                self._known.add((column.kind, column.nodes))
                self._columns.append(column)
                visits = Counter(node for node in column.nodes if node < self._poi_count)
                visits[self._poi_count + column.kind] = 1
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
        steps = max(highs.getInfo().simplex_iteration_count, 0) + 20
        budget.charge(1e-3 + 2e-8 * steps * (len(self._columns) + 10 * self._rows))
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        shares, duals = np.array(solution.col_value), np.array(solution.row_dual)
        relaxation = Relaxation(
            value=highs.getObjectiveValue(),
            prizes=duals[: self._poi_count],
            rents=duals[self._poi_count :],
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
            self._known.remove((column.kind, column.nodes))
