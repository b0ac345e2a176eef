"""The exact method: duals by column generation, then the best choice among the cheap cycles."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import OPTIMALITY_GAP, Incumbent, laps_of, tour_cost_j
from dyncov_ros.planning.problem import Tours
from dyncov_ros.planning.proof.enumeration import list_cycles
from dyncov_ros.planning.proof.labelling import EXACT
from dyncov_ros.planning.proof.partition import best_partition, is_worth_cutting
from dyncov_ros.planning.proof.pricer import Column, Lagrangian, Pricer
from dyncov_ros.planning.proof.single_tour import is_single_tour, prove_single_tour

_log = logging.getLogger(__name__)

# Costs here are scaled so that the best plan costs 1 for each POI.
_NG_SIZES = (8, 15, 24)
# Larger ng-sets pay only with time for this many pricings at the present ones.
_PRICINGS_TO_WIDEN = 15
_NEARLY_CLOSED = 2.0
_FIRST_GAP = 0.6
_GAP_GROWTH = 1.6
# A listing takes longer the wider its gap, and is worth nothing unless it ends.
_FEW_PRICINGS, _HURRIED_GAP = 4, 0.4
# A large pool grows sixfold with such a step, so a longer one is likely to run out of room.
_CAREFUL_STEP, _CAREFUL_AFTER_S = 0.4, 1.0
_ROUNDING = 1e-9
_CLEARLY_POSITIVE = 1e-6


def prove(incumbent: Incumbent, budget: Budget) -> None:
    """Raise the bound and improve the tours until they meet, or time or room runs out."""
    if is_single_tour(incumbent.problem) and not budget.repeatable:
        prove_single_tour(incumbent, budget)
        return
    if incumbent.tours is None:
        find_any(incumbent, budget)
    if incumbent.tours is not None and not incumbent.settled:
        prove_from(incumbent, incumbent.tours, budget)


def prove_from(incumbent: Incumbent, guide: Tours, budget: Budget) -> None:
    """Like `prove`, with the first duals taken from `guide`, which may break limits."""
    problem = incumbent.problem
    costs_j = {
        robot: problem.robots[robot]["weight"] * lap.energy_j
        for robot, (lap, _) in laps_of(problem, guide).items()
    }
    if not sum(costs_j.values()) > 0:
        return
    scale = problem.poi_count / float(sum(costs_j.values()))
    pricer = Pricer(problem, scale, guide)
    cycles = {
        robot: Column(vehicle_type, pricer.nodes_of(guide[robot]), scale * costs_j[robot])
        for vehicle_type, robots in enumerate(problem.vehicle_types)
        for robot in robots
        if guide[robot]
    }
    duals = _fair_shares(pricer, list(cycles.values()))
    columns = [cycles[k] for k in cycles if tour_cost_j(problem, k, guide[k]) < math.inf]
    target = problem.poi_count * (1 - OPTIMALITY_GAP / 2)
    for lagrangian, last in _rising_bounds(pricer, columns, duals, target, budget):
        _raise_bound(incumbent, lagrangian.bound, scale)
        # While the duals can still improve, closing the gap gets as long as they have had.
        share = budget.part(math.inf if last else min(max(budget.used_s, 0.3), budget.left_s / 4))
        if last or lagrangian.base > incumbent.cost_j * scale - _NEARLY_CLOSED:
            _close_gap(incumbent, pricer, lagrangian, scale, share)
        if incumbent.settled:
            return


def _raise_bound(incumbent: Incumbent, bound: float, scale: float) -> None:
    incumbent.raise_bound((bound - _ROUNDING * incumbent.problem.poi_count) / scale)


def _close_gap(
    incumbent: Incumbent, pricer: Pricer, lagrangian: Lagrangian, scale: float, budget: Budget
) -> None:
    """List the cycles within a growing gap. Each gap without a better plan raises the bound."""
    given, longest_step = float(lagrangian.others.min()), math.inf
    first = _HURRIED_GAP if budget.left_s < _FEW_PRICINGS * pricer.exact_s else _FIRST_GAP
    while not (incumbent.settled or budget.spent):
        closed = incumbent.bound_j * scale - lagrangian.base
        step = min((_GAP_GROWTH - 1) * (closed - given), longest_step)
        gap = max(given + first, closed + step)
        ceiling = incumbent.cost_j * scale if incumbent.tours else 2.0 * len(lagrangian.duals)
        whole = ceiling * (1 + _ROUNDING) - lagrangian.base
        gap = whole if gap + step / 2 > whole else gap
        least = _least_reduced_cost(incumbent, pricer, lagrangian, gap, budget)
        longest_step = _CAREFUL_STEP if budget.used_s > _CAREFUL_AFTER_S else math.inf
        if least == -math.inf:
            return
        _raise_bound(incumbent, lagrangian.base + least, scale)
        if least < gap or gap == whole:
            return


def _least_reduced_cost(
    incumbent: Incumbent, pricer: Pricer, lagrangian: Lagrangian, gap: float, budget: Budget
) -> float:
    """Offer the best plan within `gap` of the Lagrangian's base. Returns what that proves."""
    pool = list_cycles(pricer, lagrangian, gap, budget)
    _log.debug(
        "%.2f s: %s cycles within %.2f", budget.used_s, pool and len(pool.vehicle_types), gap
    )
    if pool is None:
        return -math.inf
    outcome = best_partition(pool, len(lagrangian.duals), pricer.fleet, gap, budget)
    _log.debug("%.2f s: least reduced_cost %.3f", budget.used_s, outcome.bound)
    chosen, whole = outcome.chosen, incumbent.cost_j * pricer.scale - lagrangian.base
    if chosen is None and gap < whole < math.inf and is_worth_cutting(pool, pricer.fleet, budget):
        # A better plan beyond the gap is often made of these cycles, and leaves less to list.
        share = budget.part(budget.left_s / 10)
        chosen = best_partition(pool, len(lagrangian.duals), pricer.fleet, whole, share).chosen
    if chosen is not None:
        incumbent.offer(pool.tours(list(chosen), pricer))
    return min(outcome.bound, gap)


def find_any(incumbent: Incumbent, budget: Budget) -> None:
    """Find some plan, or prove that there is none.

    With energy free of charge every plan costs 0, so a bound above 0 shows that none exists.
    """
    pricer = Pricer(incumbent.problem, 0.0)
    share, nothing = budget.part(budget.left_s / 2), np.zeros(incumbent.problem.poi_count)
    for lagrangian, _ in _rising_bounds(pricer, [], nothing, 100 * _CLEARLY_POSITIVE, share):
        if lagrangian.bound > _CLEARLY_POSITIVE:
            incumbent.raise_bound(math.inf)
            return
    free = Lagrangian(0.0, 0.0, nothing, *np.zeros((2, len(pricer.fleet))))
    if _least_reduced_cost(incumbent, pricer, free, 1.0, budget) == 1.0:
        incumbent.raise_bound(math.inf)


def _rising_bounds(
    pricer: Pricer, columns: list[Column], duals: Floats, target: float, budget: Budget
) -> Iterator[tuple[Lagrangian, bool]]:
    """The best bound after each widening of the ng-sets, and whether it is the last."""
    try:
        from dyncov_ros.planning.proof.column_generation import ColumnGeneration
    except ImportError as error:
        _log.warning("highspy cannot be loaded, so only small plans get a proof: %s", error)
        prices = pricer.price(duals, np.zeros(len(pricer.fleet)), EXACT, budget, all_roots=True)
        if prices.lagrangian.bound > -math.inf:
            yield prices.lagrangian, True
        return
    generation = ColumnGeneration(pricer, columns, duals)
    for ng_size in _NG_SIZES:
        coarse = ng_size == _NG_SIZES[0]
        goes_on = generation.converge(target, ng_size, coarse, budget) and ng_size < _NG_SIZES[-1]
        goes_on &= coarse or budget.left_s > _PRICINGS_TO_WIDEN * pricer.exact_s
        if generation.best is not None:
            yield generation.best, not goes_on
        if not goes_on:
            return


def _fair_shares(pricer: Pricer, columns: list[Column]) -> Floats:
    """First duals: each cycle's cost, shared among its POIs by the energy of their legs."""
    duals = np.zeros(len(pricer.places))
    for column in columns:
        nodes = np.array(column.nodes)
        legs_j = pricer.graphs[column.vehicle_type].arcs["joules"][nodes, np.roll(nodes, 1)]
        shares = (legs_j + np.roll(legs_j, -1) + 1e-30) * (nodes < pricer.problem.poi_count)
        duals[nodes] = column.cost * shares / shares.sum()
    return duals[: pricer.problem.poi_count]
