"""The search's inner loop: simulated annealing over ruin and recreate, with penalised limits."""

import math
from typing import Any

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.planning.cost_model import Records
from dyncov_ros.planning.search.optional_stops import refit_optional_stops
from dyncov_ros.planning.search.reshape import merge, split, swap_robots, swap_ways_home, turn_round
from dyncov_ros.planning.search.rings import after, head_of, owner, recount
from dyncov_ros.planning.search.scoring import settle
from dyncov_ros.planning.search.sisr import recreate, ruin
from dyncov_ros.planning.search.state import (
    NOBODY,
    Extras,
    Instance,
    State,
    Trial,
    below,
    dock_stop,
    uniform,
    virtual_stop,
)

# `penalty` is the price of exceeding a limit by its own size; `ranking_penalty` is the higher
# price by which the best solution is chosen while none is feasible.
SCHEDULE = np.dtype(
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
_PENALTY_FALL = 0.9995


@kernel
def anneal(
    instance: Instance,
    extras: Extras,
    trial: Trial,
    current: State,
    best: State,
    schedules: Records,
    steps: int,
) -> None:
    """Complete the solution in `trial`, then take `steps` steps from it, keeping the best."""
    schedule = schedules[0]
    _complete(instance, extras.slots, trial, schedule["penalty"])
    cost = excess = math.inf
    for step in range(steps + 1):
        if step > 0:
            _perturb(instance, extras.slots, trial, schedule["penalty"])
        new_cost, new_excess = settle(instance, extras, extras.slots, trial.stops, trial.cycles)
        rise = new_cost - cost + schedule["penalty"] * (new_excess - excess)
        if _is_best(schedule, new_cost, new_excess):
            schedule["best_cost"], schedule["best_excess"] = new_cost, new_excess
            _copy(trial.stops, trial.cycles, best.stops, best.cycles)
        if step == 0 or rise <= -schedule["temperature"] * math.log(1.0 - uniform(trial.rng)):
            cost, excess = new_cost, new_excess
            _copy_changed(instance, trial, trial.stops, trial.cycles, current.stops, current.cycles)
        else:
            _copy_changed(instance, trial, current.stops, current.cycles, trial.stops, trial.cycles)
        # The penalty settles where most of the steps are within the limits.
        beyond = excess - schedule["best_excess"]
        factor = (
            _PENALTY_RISE if beyond > 0.001 * min(schedule["best_excess"], 1.0) else _PENALTY_FALL
        )
        penalty = max(schedule["penalty"] * factor, schedule["lowest_penalty"])
        schedule["penalty"] = min(penalty, schedule["ranking_penalty"])


@subroutine
def _complete(instance: Instance, slots: Ints | None, trial: Trial, penalty: float) -> None:
    """Add up all sums afresh, which clears their rounding errors, and place unassigned POIs."""
    for robot in range(len(trial.cycles)):
        recount(instance, trial, robot, head_of(trial, robot))
    count = 0
    for poi in range(len(instance.neighbours)):
        if owner(trial.stops, poi) == NOBODY:
            trial.unassigned[count] = poi
            count += 1
    if count > 0:
        recreate(instance, trial, count, penalty, NOBODY)
    lacks_dock = False
    for robot in range(len(trial.cycles) - 1):
        cycle = trial.cycles[robot]
        lacks_dock |= cycle["pois"] > 0 and cycle["charge_s_per_j"] == 0
    if slots is not None and (count > 0 or (lacks_dock and len(slots))):
        refit_optional_stops(instance, trial, penalty)


@subroutine
def _perturb(instance: Instance, slots: Ints | None, trial: Trial, penalty: float) -> None:
    """Sometimes reshape whole cycles; always ruin and recreate around what has changed."""
    rng, poi_count, robots = trial.rng, len(instance.neighbours), len(trial.cycles) - 1
    spare, robot, draw = robots, below(rng, robots), uniform(rng)
    centre = NOBODY
    # Cycles through docks gain more from swapping their ends than from being split and merged.
    swaps_below, moves_below = (0.2, 0.22) if len(instance.nearest_docks) else (0.0, 0.1)
    if slots is not None and draw < swaps_below:
        centre = swap_ways_home(instance, trial)
    elif draw < moves_below:
        # Move a stretch of one cycle into another, or to another part of its own.
        cut = split(instance, trial, spare, 1 + below(rng, 3), 2)
        if cut != NOBODY:
            centre = merge(instance, trial, spare)
            if below(rng, 2):
                _rebuild(instance, slots, trial, cut, penalty, NOBODY)
    elif draw < 0.25 and robots > 1:
        # Free a robot by merging its cycle into another, and give it work elsewhere.
        seam = merge(instance, trial, robot)
        if seam != NOBODY and below(rng, 2):
            _rebuild(instance, slots, trial, seam, penalty, robot)
        if trial.cycles[robot]["pois"] == 0 and below(rng, 3):
            tries = 1 + below(rng, 12)
            centre = split(instance, trial, robot, tries, instance.robots[robot]["min_stops"] + 0)
    elif draw < 0.28 and robots > 1:
        swap_robots(instance, trial, robot, (robot + 1 + below(rng, robots - 1)) % robots)
        centre = head_of(trial, robot)
    elif draw < 0.4 and trial.cycles[robot]["excess"] > 0:
        centre = head_of(trial, robot)
    elif draw > 0.97 and instance.robots[robot]["driven"]:
        turn_round(trial, robot)
        return
    if centre == NOBODY or centre >= poi_count:
        centre = below(rng, poi_count)
    _rebuild(instance, slots, trial, centre, penalty, NOBODY)
    if slots is not None:
        refit_optional_stops(instance, trial, penalty)


@subroutine
def _rebuild(
    instance: Instance, slots: Ints | None, trial: Trial, centre: int, penalty: float, resting: int
) -> None:
    count = ruin(instance, trial, centre)
    if slots is not None and (len(slots) or below(trial.rng, 2)):
        refit_optional_stops(instance, trial, penalty)
    recreate(instance, trial, count, penalty, resting)


@inlined
def _is_best(schedule: Any, cost: float, excess: float) -> bool:
    """Any feasible solution beats all others."""
    if (excess == 0) != (schedule["best_excess"] == 0):
        return excess == 0
    saving = (
        schedule["best_cost"]
        - cost
        + schedule["ranking_penalty"] * (schedule["best_excess"] - excess)
    )
    return saving > 1e-11 * cost


@subroutine
def _copy_changed(
    instance: Instance,
    trial: Trial,
    stops: Records,
    cycles: Records,
    to_stops: Records,
    to_cycles: Records,
) -> None:
    """Copy the cycles that have changed in `trial`, and mark them as unchanged."""
    for robot in range(len(cycles)):
        if trial.cycles[robot]["changed"]:
            trial.cycles[robot]["changed"] = 0
            to_cycles[robot] = cycles[robot]
            for stop in (virtual_stop(instance, robot), dock_stop(instance, robot)):
                to_stops[stop] = stops[stop]
            head = stop = cycles[robot]["head"] + 0
            while cycles[robot]["pois"] > 0:
                to_stops[stop] = stops[stop]
                stop = after(stops, stop)
                if stop == head:
                    break


@inlined
def _copy(stops: Records, cycles: Records, to_stops: Records, to_cycles: Records) -> None:
    for stop in range(len(stops)):
        to_stops[stop] = stops[stop]
    for robot in range(len(cycles)):
        to_cycles[robot] = cycles[robot]
