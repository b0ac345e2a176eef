"""All the real cycles that can be part of a plan within some gap of a lower bound."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.planning.budget import THREADS, Budget
from dyncov_ros.planning.problem import Tours
from dyncov_ros.planning.proof.enumeration import GAVE_UP, grow_paths, trace_cycles
from dyncov_ros.planning.proof.graph import most_stops, set_prizes
from dyncov_ros.planning.proof.labelling import COMPLETE, END, price
from dyncov_ros.planning.proof.labels import LABEL
from dyncov_ros.planning.proof.pricer import Duals, Pricer

# These bound the memory, at about 130 MB for each thread's paths and as much for the pool.
_MOST_PATHS = 2**20
_MOST_CYCLES = 500_000


@dataclass(frozen=True)
class Pool:
    """Cycles by rising surplus. A plan costs the duals' base plus the surpluses of its cycles.

    A row of `cycles` holds nodes and then END; an idle robot's holds nothing else.
    """

    kinds: Ints
    sets: Ints
    surpluses: Floats
    cycles: np.ndarray

    def tours(self, chosen: list[int], pricer: Pricer) -> Tours:
        """The tours of the cycles at these indices, one for each robot."""
        waiting = [list(kind) for kind in pricer.problem.kinds]
        tours = {}
        for index in chosen:
            places = pricer.places[self.cycles[index][self.cycles[index] != END]]
            first = places.argmin() if len(places) else 0
            tours[waiting[self.kinds[index]].pop(0)] = tuple(np.roll(places, -first).tolist())
        return tuple(tours[robot] for robot in sorted(tours))


def list_cycles(pricer: Pricer, duals: Duals, gap: float, budget: Budget) -> Pool | None:
    """The cycles with a surplus below `gap`, or None if time or room runs out."""
    problem = pricer.problem
    width = most_stops(problem) + 1
    for graph in pricer.graphs:
        set_prizes(graph, duals.prizes)
    tasks = [(kind, root) for kind, roots in enumerate(pricer.roots) for root in roots.tolist()]

    def share(thread: int, meter: Ints) -> list[Pool] | None:
        labels = pricer.labels[thread]._replace(meter=meter)
        paths, ends = np.empty(_MOST_PATHS, dtype=LABEL), np.empty(_MOST_PATHS, dtype=np.int64)
        table, parts, total = np.empty(2 * _MOST_PATHS, dtype=np.int64), [], 0
        for kind, root in tasks[thread::THREADS]:
            graph, cutoff = pricer.graphs[kind], float(duals.floors[kind] + gap)
            finds = pricer.new_finds(1, cutoff)
            price(graph, labels, np.array([root]), COMPLETE, finds)
            if finds.least[0] == -np.inf:
                return None
            count = grow_paths(graph, labels, root, cutoff, paths, ends, table)
            closed = 1 + np.flatnonzero(ends[1 : max(count, 1)] == root)
            total += len(closed)
            if count == GAVE_UP or total > _MOST_CYCLES / THREADS:
                return None
            closed = closed[paths["stops"][closed] < width]
            sets = np.column_stack([paths["low"][closed], paths["high"][closed]]) | graph.bits[root]
            # The path that has not left the root holds the other half of what the root costs.
            surpluses = paths["cost"][closed] + paths["cost"][0] - duals.floors[kind]
            cycles = trace_cycles(paths, root, closed, width)
            parts.append(Pool(np.full(len(closed), kind), sets, surpluses, cycles))
        return parts

    shares = budget.metered([partial(share, thread) for thread in range(THREADS)])
    if None in shares:
        return None
    kinds = np.repeat(np.arange(len(pricer.fleet)), pricer.fleet)
    kinds = kinds[(-duals.floors[kinds] < gap) & problem.scenario.allow_idle_robots]
    no_sets, no_cycles = np.zeros((len(kinds), 2), np.int64), np.full((len(kinds), width), END)
    idle = Pool(kinds, no_sets, -duals.floors[kinds], no_cycles.astype(np.int16))
    return _merged([idle, *(part for parts in shares for part in parts or ())])


def _merged(parts: list[Pool]) -> Pool:
    """Of cycles that differ only in their virtual POI, the cheapest is enough."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    kinds, sets, surpluses, cycles = map(np.concatenate, columns)
    order = np.lexsort((surpluses, *sets.T, kinds))
    keys = np.column_stack([kinds, sets])[order]
    first = np.diff(keys, axis=0, prepend=-1).any(axis=1) | ~keys[:, 1:].any(axis=1)
    order = order[first][np.argsort(surpluses[order[first]], kind="stable")]
    return Pool(kinds[order], sets[order], np.maximum(surpluses[order], 0.0), cycles[order])
