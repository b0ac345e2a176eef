"""The search's inner loop."""

import math
from typing import Any

import numpy as np

from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.planning.problem import Records
from dyncov_ros.planning.search.chance import below, uniform
from dyncov_ros.planning.search.recreate import recreate
from dyncov_ros.planning.search.reshape import merge, split, swap_robots
from dyncov_ros.planning.search.rings import head_of, owner, recount
from dyncov_ros.planning.search.ruin import ruin
from dyncov_ros.planning.search.state import NOBODY, Instance, State, Workshop
from dyncov_ros.planning.search.virtual_stops import refit_virtual_stops

# `penalty` is the price of exceeding a limit by its own size; `ranking_penalty` is the higher
# price by which the best solution is chosen while none is feasible.
DIALS = np.dtype(
    [
        ("temperature", "f8"),
        ("penalty", "f8"),
        ("lowest_penalty", "f8"),
        ("ranking_penalty", "f8"),
        ("best_cost", "f8"),
        ("best_excess", "f8"),
    ]
)
_PENALTY_RISE = 1.002
_PENALTY_FALL = 0.998


@kernel
def anneal(
    instance: Instance, shop: Workshop, current: State, best: State, dial: Records, steps: int
) -> None:
    """Complete the solution in `shop`, then take `steps` steps from it, keeping the best."""
    dials = dial[0]
    _complete(instance, shop, dials["penalty"])
    cost = excess = math.inf
    for step in range(steps + 1):
        if step > 0:
            _perturb(instance, shop, dials["penalty"])
        new_cost, new_excess = _totals(shop.cycles)
        rise = new_cost - cost + dials["penalty"] * (new_excess - excess)
        if _is_best(dials, new_cost, new_excess):
            dials["best_cost"], dials["best_excess"] = new_cost, new_excess
            _copy(shop.stops, shop.cycles, best.stops, best.cycles)
        if step == 0 or rise <= -dials["temperature"] * math.log(1.0 - uniform(shop.dice)):
            cost, excess = new_cost, new_excess
            _copy(shop.stops, shop.cycles, current.stops, current.cycles)
        else:
            _copy(current.stops, current.cycles, shop.stops, shop.cycles)
        # The penalty settles where about half of the steps are within the limits.
        factor = _PENALTY_RISE if excess > dials["best_excess"] * 1.001 else _PENALTY_FALL
        penalty = max(dials["penalty"] * factor, dials["lowest_penalty"])
        dials["penalty"] = min(penalty, dials["ranking_penalty"])


@subroutine
def _complete(instance: Instance, shop: Workshop, penalty: float) -> None:
    """Add up all sums afresh, which also clears their rounding errors, and place loose POIs."""
    for robot in range(len(shop.cycles)):
        recount(instance, shop, robot, head_of(shop, robot))
    count = 0
    for poi in range(len(instance.neighbours)):
        if owner(shop.stops, poi) == NOBODY:
            shop.loose[count] = poi
            count += 1
    if count > 0:
        recreate(instance, shop, count, penalty, NOBODY)
        refit_virtual_stops(instance, shop, penalty)


@subroutine
def _perturb(instance: Instance, shop: Workshop, penalty: float) -> None:
    """Sometimes reshape whole cycles; always ruin and recreate around what has changed."""
    dice, poi_count, robots = shop.dice, len(instance.neighbours), len(shop.cycles) - 1
    spare, robot, draw = robots, below(dice, robots), uniform(dice)
    centre = NOBODY
    if draw < 0.1:
        # Move a stretch of one cycle into another, or to another part of its own.
        cut = split(instance, shop, spare, 1 + below(dice, 3), 2)
        if cut != NOBODY:
            centre = merge(instance, shop, spare)
            if below(dice, 2):
                _rebuild(instance, shop, cut, penalty, NOBODY)
    elif draw < 0.25 and robots > 1:
        # Free a robot by merging its cycle into another, and give it work elsewhere.
        seam = merge(instance, shop, robot)
        if seam != NOBODY and below(dice, 2):
            _rebuild(instance, shop, seam, penalty, robot)
        if shop.cycles[robot]["pois"] == 0 and below(dice, 3):
            tries = 1 + below(dice, 12)
            centre = split(instance, shop, robot, tries, instance.robots[robot]["min_stops"] + 0)
    elif draw < 0.28 and robots > 1:
        swap_robots(instance, shop, robot, (robot + 1 + below(dice, robots - 1)) % robots)
        centre = head_of(shop, robot)
    elif draw < 0.4 and shop.cycles[robot]["excess"] > 0:
        centre = head_of(shop, robot)
    if centre == NOBODY or centre >= poi_count:
        centre = below(dice, poi_count)
    _rebuild(instance, shop, centre, penalty, NOBODY)
    refit_virtual_stops(instance, shop, penalty)


@subroutine
def _rebuild(instance: Instance, shop: Workshop, centre: int, penalty: float, resting: int) -> None:
    count = ruin(instance, shop, centre)
    if below(shop.dice, 2):
        refit_virtual_stops(instance, shop, penalty)
    recreate(instance, shop, count, penalty, resting)


@inlined
def _totals(cycles: Records) -> tuple[float, float]:
    """The cost and the excess of all cycles but the spare one, which are marked as unchanged."""
    cost = excess = 0.0
    for robot in range(len(cycles) - 1):
        cost += cycles[robot]["cost"]
        excess += cycles[robot]["excess"]
        cycles[robot]["changed"] = 0
    return cost, excess


@inlined
def _is_best(dials: Any, cost: float, excess: float) -> bool:
    """Any feasible solution beats all others."""
    if (excess == 0) != (dials["best_excess"] == 0):
        return excess == 0
    saving = dials["best_cost"] - cost + dials["ranking_penalty"] * (dials["best_excess"] - excess)
    return saving > 1e-11 * cost


@inlined
def _copy(stops: Records, cycles: Records, to_stops: Records, to_cycles: Records) -> None:
    for stop in range(len(stops)):
        to_stops[stop] = stops[stop]
    for robot in range(len(cycles)):
        to_cycles[robot] = cycles[robot]
