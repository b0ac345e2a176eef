"""Route enumeration: all the cycles that can be in a plan within some gap of a lower bound.

After Baldacci, Christofides and Mingozzi (2008). Paths grow from a root one stop at a time. Of
those with the same POIs and the same end only the shortest is kept, and only while some ng-path
could complete it below the cutoff. Where the graph is a relaxation, the cost model then prices each
cycle; and where the shortest order need not be the best, all orders are kept.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.planning.budget import ALLOWED, DONE, THREADS, Budget
from dyncov_ros.planning.cost_model import Records, add_up, cost_j
from dyncov_ros.planning.legs import Legs
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.graph import Graph, most_stops, set_duals
from dyncov_ros.planning.proof.labelling import COMPLETE, END, lowest_node, price_in_rounds
from dyncov_ros.planning.proof.labels import LABEL, NO_SLOT, Labels, extend, join, remembers, start
from dyncov_ros.planning.proof.pricer import Lagrangian, Pricer

GAVE_UP = -1
_FIRST_TABLE = 1024
# These bound the memory, at about 130 MB for each thread's paths and as much for the pool.
_MOST_PATHS = 2**20
_MOST_CYCLES = 500_000


@kernel
def grow_paths(
    graph: Graph, labels: Labels, root: int, cutoff: float, paths: Records, ends: Ints, table: Ints
) -> int:
    """Fill `paths` and their `ends`; those that end at the root again are cycles.

    `labels` must hold the root's COMPLETE labelling. With an empty hash `table`, no path replaces
    another. Returns the count, or GAVE_UP.
    """
    return _grow_paths(graph, labels, root, cutoff, paths, ends, table)


@subroutine
def _grow_paths(
    graph: Graph, labels: Labels, root: int, cutoff: float, paths: Records, ends: Ints, table: Ints
) -> int:
    start(graph, root, paths[0])
    ends[0] = root
    count, size, index = 1, _FIRST_TABLE, 0
    table[:size] = 0
    lowest = lowest_node(graph, root)
    while index < count:
        path, last = paths[index], ends[index]
        if count + len(graph.arcs) >= len(paths) or labels.counter[DONE] > labels.counter[ALLOWED]:
            return GAVE_UP
        if len(table) and 2 * (count + len(graph.arcs)) > size:
            size *= 2
            table[:size] = 0
            for known in range(1, count):
                table[_find(paths, ends, table, size, paths[known], ends[known])] = known
        for node in range(lowest - 1, graph.nearest.shape[1] if last != root or not index else 0):
            node = root if node < lowest else node
            longer = paths[count]
            if node == last or labels.sealed[node] == 0 or remembers(graph, path, node):
                continue
            labels.counter[DONE] += 6
            if not extend(graph, root, path, last, node, longer):
                continue
            if join(graph, labels, root, longer, node, cutoff, True)[1] == NO_SLOT:
                continue
            longer["slot_before"] = index
            labels.counter[DONE] += 30
            if not len(table):
                ends[count], count = node, count + 1
                continue
            cell = _find(paths, ends, table, size, longer, node)
            if table[cell] == 0:
                table[cell], ends[count] = count, node
                count += 1
            elif longer["seconds"] < paths[table[cell]]["seconds"]:
                paths[table[cell]] = longer
        index += 1
    return count


@kernel
def _true_costs(legs: Legs, robot: Records, visits: Records, tours: Ints, costs: Floats) -> None:
    """The weighted energy of each row of `tours`, which is filled up with END."""
    for row in range(len(tours)):
        size = 0
        while size < tours.shape[1] and tours[row, size] != END:
            size += 1
        costs[row] = cost_j(robot[0], add_up(legs, robot[0], visits, tours[row, :size]), 0.0)


def _order_matters(problem: Problem) -> bool:
    """Whether a longer tour can cost less: by its turns, or by leaving less time to rest."""
    robots = problem.robots
    driving_w = robots["driving_j_per_metre"] / robots["seconds_per_metre"]
    rest_is_dear = (
        problem.scenario.min_period_s > 0 and (robots["stopped_power_w"] > driving_w).any()
    )
    return problem.driven or bool(rest_is_dear)


@inlined
def _find(paths: Records, ends: Ints, table: Ints, size: int, path: Any, end: int) -> int:
    """The cell of the hash table that holds a path like this one, or else the one for it."""
    mixed = (path["low"] * 0x2545F4914F6CDD1D + path["high"] + (end << 20)) * 0x5851F42D4C957F2D
    cell = ((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D >> 32) & (size - 1)
    while table[cell] != 0:
        known = paths[table[cell]]
        if (
            ends[table[cell]] == end
            and known["low"] == path["low"]
            and known["high"] == path["high"]
        ):
            break
        cell = (cell + 1) & (size - 1)
    return cell


def trace_cycles(paths: Records, root: int, closed: Ints, width: int) -> np.ndarray:
    """The nodes of each closed path, a row each, filled up with END."""
    cycles = np.full((len(closed), width), END, dtype=np.int16)
    rows, slots = np.arange(len(closed)), closed
    for column in range(width):
        cycles[rows, column] = paths["node_before"][slots]
        going = cycles[rows, column] != root
        rows, slots = rows[going], paths["slot_before"][slots[going]]
    return cycles


@dataclass(frozen=True)
class Pool:
    """Cycles by rising reduced cost. A plan costs the Lagrangian's base plus those of its cycles.

    A row of `cycles` holds nodes and then END; an idle robot's holds nothing else.
    """

    vehicle_types: Ints
    sets: Ints
    reduced_costs: Floats
    cycles: np.ndarray

    def tours(self, chosen: list[int], pricer: Pricer) -> Tours:
        """The tours of the cycles at these indices, one for each robot."""
        waiting = [list(vehicle_type) for vehicle_type in pricer.problem.vehicle_types]
        tours = {}
        for index in chosen:
            places = pricer.places[self.cycles[index][self.cycles[index] != END]]
            first = places.argmin() if len(places) else 0
            tours[waiting[self.vehicle_types[index]].pop(0)] = tuple(
                np.roll(places, -first).tolist()
            )
        return tuple(tours[robot] for robot in sorted(tours))


def list_cycles(pricer: Pricer, lagrangian: Lagrangian, gap: float, budget: Budget) -> Pool | None:
    """The cycles of all plans within `gap` of the base, or None if time or room runs out."""
    problem = pricer.problem
    width, cutoffs = most_stops(problem) + 1, lagrangian.floors + gap - lagrangian.others
    for graph in pricer.graphs:
        set_duals(graph, lagrangian.duals)
    tasks = [
        (vehicle_type, root)
        for vehicle_type, roots in enumerate(pricer.roots)
        for root in roots.tolist()
    ]

    def share(thread: int, counter: Ints) -> list[Pool] | None:
        rooms, rounds = pricer.rooms(thread, counter), pricer.rounds()
        paths, ends = np.empty(_MOST_PATHS, dtype=LABEL), np.empty(_MOST_PATHS, dtype=np.int64)
        table = np.empty(0 if _order_matters(problem) else 2 * _MOST_PATHS, dtype=np.int64)
        parts, total = [], 0
        for vehicle_type, root in tasks[thread::THREADS]:
            graph, cutoff = pricer.graphs[vehicle_type], float(cutoffs[vehicle_type])
            finds = pricer.new_finds(1, cutoff)
            price_in_rounds(graph, rounds, rooms, np.array([root]), COMPLETE, finds)
            if finds.least[0] == -np.inf:
                return None
            count = grow_paths(graph, rooms[0], root, cutoff, paths, ends, table)
            closed = 1 + np.flatnonzero(ends[1 : max(count, 1)] == root)
            closed = closed[paths["stops"][closed] < width]
            if count == GAVE_UP:
                return None
            # The path that has not left the root holds the other half of what the root costs.
            costs = paths["cost"][closed] + paths["cost"][0]
            cycles = trace_cycles(paths, root, closed, width)
            if problem.newer_keys:
                true_costs = _scaled_costs(pricer, vehicle_type, cycles)
                costs = np.maximum(costs, true_costs - paths["dual_sum"][closed])
                kept = costs < cutoff
                closed, costs, cycles = closed[kept], costs[kept], cycles[kept]
            total += len(closed)
            if total > _MOST_CYCLES / THREADS:
                return None
            sets = np.column_stack([paths["low"][closed], paths["high"][closed]]) | graph.bits[root]
            reduced_costs = costs - lagrangian.floors[vehicle_type]
            parts.append(Pool(np.full(len(closed), vehicle_type), sets, reduced_costs, cycles))
        return parts

    shares = budget.counted([partial(share, thread) for thread in range(THREADS)])
    if None in shares:
        return None
    vehicle_types = np.repeat(np.arange(len(pricer.fleet)), pricer.fleet)
    vehicle_types = vehicle_types[
        (-lagrangian.floors[vehicle_types] < gap) & problem.scenario.allow_idle_robots
    ]
    no_sets, no_cycles = (
        np.zeros((len(vehicle_types), 2), np.int64),
        np.full((len(vehicle_types), width), END),
    )
    idle = Pool(
        vehicle_types, no_sets, -lagrangian.floors[vehicle_types], no_cycles.astype(np.int16)
    )
    return _merged([idle, *(part for parts in shares for part in parts or ())])


def _scaled_costs(pricer: Pricer, vehicle_type: int, cycles: np.ndarray) -> Floats:
    """What these cycles of nodes really cost, on the pricer's scale."""
    problem, costs = pricer.problem, np.zeros(len(cycles))
    robot = problem.vehicle_types[vehicle_type][0]
    tours = np.where(cycles == END, END, pricer.places[cycles])
    _true_costs(
        problem.leg_table.legs, problem.robots[[robot]], problem.visits[robot], tours, costs
    )
    costs[np.isfinite(costs)] *= pricer.scale
    return costs


def _merged(parts: list[Pool]) -> Pool:
    """Of cycles that differ only in their order or their root, the cheapest is enough."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    vehicle_types, sets, reduced_costs, cycles = map(np.concatenate, columns)
    order = np.lexsort((reduced_costs, *sets.T, vehicle_types))
    keys = np.column_stack([vehicle_types, sets])[order]
    first = np.diff(keys, axis=0, prepend=-1).any(axis=1) | ~keys[:, 1:].any(axis=1)
    order = order[first][np.argsort(reduced_costs[order[first]], kind="stable")]
    return Pool(
        vehicle_types[order], sets[order], np.maximum(reduced_costs[order], 0.0), cycles[order]
    )
