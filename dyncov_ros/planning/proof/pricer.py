"""Pricing and listing the cycles of all vehicle types, in two threads."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.planning.budget import THREADS, Budget
from dyncov_ros.planning.costing import lap_of
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.proof.graph import (
    bits_of,
    favour,
    graph_of,
    longest_cycle,
    node_order,
    set_duals,
)
from dyncov_ros.planning.proof.labelling import END, EXACT, Effort, Finds, price, price_in_rounds
from dyncov_ros.planning.proof.labels import Labels, new_labels

_FIRST_NG_SIZE = 3
# How many of the nearest POIs the ng-sets may have in the rounds that guide the last.
_GUIDE_SIZES, _LARGEST_UNGUIDED = (_FIRST_NG_SIZE, 7, 14), 8
_PROMISING = 0.3
# Paths in one thread's lists: 88 bytes each.
LABEL_ROOM = 2_400_000


@dataclass(frozen=True)
class Column:
    """A cycle of nodes, which may repeat, for one vehicle type."""

    vehicle_type: int
    nodes: tuple[int, ...]
    cost: float

    @property
    def has_loops(self) -> bool:
        return len(set(self.nodes)) < len(self.nodes)


@dataclass(frozen=True)
class Lagrangian:
    """Duals for the POIs, and the lower bound that they give if pricing was EXACT.

    Whatever the duals, a plan costs their sum plus each cycle's cost less its duals. That is at
    least its vehicle type's floor, so the bound does not rest on a linear program's tolerances.
    `base` has every cycle at its floor; `bound` allows for a POI being the root of one cycle only.
    For that reason too, the other cycles of a plan add at least `others` to the base, by the
    vehicle type of the one that is left out.
    """

    bound: float
    base: float
    duals: Floats
    floors: Floats
    others: Floats


@dataclass(frozen=True)
class Prices:
    columns: list[Column]
    lagrangian: Lagrangian


class Pricer:
    """The graphs of a problem. Costs are joules of the objective times `scale`."""

    def __init__(self, problem: Problem, scale: float, tours: Tours | None = None) -> None:
        """`tours`, if any, show near which periods a relaxation should be tight."""
        self.problem, self.scale = problem, scale
        self.fleet = [len(vehicle_type) for vehicle_type in problem.vehicle_types]
        self.places = node_order(problem)
        self._nodes = np.argsort(self.places)
        apart = problem.distances[np.ix_(self.places, self.places[: problem.poi_count])]
        self._ranks = apart.argsort(axis=1, kind="stable").argsort(axis=1)
        self._remembered = self._ranks <= _FIRST_NG_SIZE
        periods_s = np.minimum(problem.visits["max_period_s"][0], 1e12)
        for robot, tour in enumerate(tours if tours and problem.newer_keys else ()):
            if tour:
                periods_s[list(tour)] = lap_of(problem, robot, tour).period_s
        if problem.driven:
            problem.leg_table.measure_near()
        self.graphs = [
            graph_of(problem, vehicle_type[0], scale, periods_s)
            for vehicle_type in problem.vehicle_types
        ]
        self.roots = [np.flatnonzero(np.isfinite(graph.roots["joules"])) for graph in self.graphs]
        # How long the last EXACT pricing took. Listing cycles takes that long at least.
        self.exact_s = 0.0
        self._favoured: set[tuple[int, int]] = set()
        self._favour(_gabriel_arcs(apart[: problem.poi_count]))
        self._promising = [np.ones(len(roots), dtype=bool) for roots in self.roots]
        self._width = max(map(longest_cycle, self.graphs))
        counter = np.zeros(2, dtype=np.int64)
        room = LABEL_ROOM // len(self.places)
        self._rooms = [
            [new_labels(self.graphs[0], size, counter) for size in (room, room // 2)]
            for _ in range(THREADS)
        ]

    def rooms(self, thread: int, counter: Ints) -> list[Labels]:
        """A thread's room for its paths, and a smaller one for every other round of them."""
        return [each._replace(counter=counter) for each in self._rooms[thread]]

    @property
    def ng_sets(self) -> Ints:
        return bits_of(self._remembered)

    def rounds(self) -> list[Ints]:
        """Ever larger ng-sets, up to the present ones. Small sets need no others to guide them."""
        mean_size = self._remembered.sum(axis=1).mean()
        sizes = _GUIDE_SIZES if mean_size > _LARGEST_UNGUIDED else ()
        guides = [self._remembered & (self._ranks <= size) for size in sizes]
        return [*map(bits_of, guides), self.ng_sets]

    def nodes_of(self, tour: Tour) -> tuple[int, ...]:
        return tuple(self._nodes[list(tour)].tolist())

    def price(
        self, duals: Floats, fleet_duals: Floats, effort: Effort, budget: Budget, *, all_roots: bool
    ) -> Prices:
        """Look for cycles whose cost less their duals is below their vehicle type's dual.

        Unless `all_roots`, those roots are skipped whose cycles were far above it when last tried.
        """
        for graph in self.graphs:
            set_duals(graph, duals)
        least = [
            np.full(len(roots), fleet_dual)
            for roots, fleet_dual in zip(self.roots, fleet_duals, strict=True)
        ]
        # Looking a little past the fleet's dual shows which roots are worth trying again.
        beyond = 0.0 if effort == EXACT else _PROMISING
        rounds = self.rounds() if effort == EXACT else [self.ng_sets]

        def share(thread: int, counter: Ints) -> list[Column]:
            columns, rooms = [], self.rooms(thread, counter)
            for vehicle_type, graph in enumerate(self.graphs):
                wanted = np.flatnonzero(self._promising[vehicle_type] | all_roots)
                mine = wanted[(thread + vehicle_type) % THREADS :: THREADS]
                finds = self.new_finds(len(mine), fleet_duals[vehicle_type] + beyond)
                roots = self.roots[vehicle_type][mine]
                if len(rounds) > 1:
                    price_in_rounds(graph, rounds, rooms, roots, EXACT, finds)
                else:
                    price(graph, rounds[0], rooms[0], None, roots, effort, finds)
                least[vehicle_type][mine] = np.minimum(finds.least, fleet_duals[vehicle_type])
                promising[vehicle_type][mine] = finds.least < fleet_duals[vehicle_type] + beyond
                found = finds.costs < fleet_duals[vehicle_type] + beyond / 4
                for cost, cycle in zip(finds.costs[found], finds.cycles[found], strict=True):
                    nodes = cycle[: (cycle == END).argmax()]
                    cost += duals[nodes[nodes < len(duals)]].sum()
                    columns.append(Column(vehicle_type, tuple(nodes.tolist()), float(cost)))
            return columns

        promising = [flags.copy() for flags in self._promising]
        started_s = budget.used_s
        shares = budget.counted([partial(share, thread) for thread in range(THREADS)])
        self.exact_s = budget.used_s - started_s if effort == EXACT else self.exact_s
        self._promising = [
            new if all_roots and beyond else new | old
            for new, old in zip(promising, self._promising, strict=True)
        ]
        columns = [column for columns in shares for column in columns]
        return Prices(columns, self._lagrangian(duals, least))

    def _lagrangian(self, duals: Floats, least: list[Floats]) -> Lagrangian:
        idle = 0.0 if self.problem.scenario.allow_idle_robots else np.inf
        cheapest = []
        for count, roots, costs in zip(self.fleet, self.roots, least, strict=True):
            shared = costs[roots >= len(duals)].min(initial=idle)
            cheapest.append(np.sort(np.append(costs, [shared] * count))[:count])
        floors = np.array([costs[0] for costs in cheapest])
        if floors.min() == -np.inf:
            return Lagrangian(-np.inf, -np.inf, duals, floors, floors)
        bound = float(duals.sum() + sum(costs.sum() for costs in cheapest))
        base = float(duals.sum() + floors @ self.fleet)
        others = bound - base - np.array([costs[-1] - costs[0] for costs in cheapest])
        return Lagrangian(bound, base, duals, floors, others)

    def new_finds(self, roots: int, cutoff: float) -> Finds:
        cycles = np.empty((roots, 2, self._width), dtype=np.int64)
        return Finds(np.full(roots, cutoff), np.full((roots, 2), np.inf), cycles)

    def favour(self, columns: list[Column]) -> None:
        """Have even the least effort try the arcs of these columns."""
        for column in columns:
            self._favour(zip(column.nodes, column.nodes[1:] + column.nodes[:1], strict=True))

    def _favour(self, arcs: Iterable[tuple[int, int]]) -> None:
        for arc in arcs:
            if arc not in self._favoured and max(arc) < self.problem.poi_count:
                self._favoured.add(arc)
                for graph in self.graphs:
                    favour(graph, *arc)
                    favour(graph, *reversed(arc))

    def forbid_loops(self, columns: list[Column], largest: int) -> bool:
        """Widen ng-sets so that each column loses its shortest loop. Returns whether any grew."""
        before = self._remembered.sum()
        for column in columns:
            for node, between in sorted(_loops(column.nodes), key=lambda loop: len(loop[1])):
                forgetful = [other for other in between if not self._remembered[other, node]]
                if self._remembered[forgetful].sum(axis=1).max(initial=0) < largest:
                    self._remembered[forgetful, node] = True
                    break
        return bool(self._remembered.sum() > before)

    def is_forbidden(self, column: Column) -> bool:
        return any(self._remembered[between, node].all() for node, between in _loops(column.nodes))


def _gabriel_arcs(apart: Floats) -> list[tuple[int, int]]:
    """The pairs with no POI between them (Gabriel and Sokal, 1969). These join clusters."""
    squares = apart**2
    clear = np.array([(row[:, None] + squares).min(axis=0) >= row for row in squares])
    return [(one, other) for one, other in np.argwhere(np.triu(clear, 1)).tolist()]


def _loops(nodes: tuple[int, ...]) -> list[tuple[int, list[int]]]:
    """Each return to a node, with the nodes in between."""
    loops, seen = [], dict[int, int]()
    for index, node in enumerate(nodes):
        if node in seen:
            loops.append((node, list(nodes[seen[node] + 1 : index])))
        seen[node] = index
    return loops
