"""The cost of a cycle that may break limits, which the search is allowed to pass through."""

import math
from typing import Any

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.cost_model import (
    MAX_LOAD,
    Records,
    Sums,
    as_driven,
    excess,
    idle_excess,
    lap_at,
    lateness,
    linear_form,
    note_turn,
    shared_round_s,
)
from dyncov_ros.planning.search.state import NOBODY, Extras, Instance, dock_stop

_NEARLY_FULL = 0.99
# A robot that is never heard cannot even be given a better plan, so that outweighs any lateness.
_SILENCE = 1000.0
# The excess of a dock that can never charge all its robots.
_SWAMPED = 10.0


@inlined
def score(limits: Any, member: Any, sums: Sums, moved: int, round_s: float) -> tuple[float, float]:
    """The weighted energy of a cycle with `moved` POIs from other robots, and its excess."""
    fee = moved * member["move_j"]
    if moved > 0 or sums.pois != member["former_pois"]:
        fee += member["disturbance_j"]
    if sums.pois == 0:
        return fee, idle_excess(limits)
    unloaded_s, load = linear_form(limits, sums)
    late = lateness(limits, sums)
    if late > 0.0:
        # The true period would be a wall that no step could climb.
        period = unloaded_s / (1.0 - min(load, _NEARLY_FULL))
        period = min(period, max(sums.limit_s * (1.0 + late), unloaded_s))
    else:
        period = unloaded_s / (1.0 - load)
    lap = lap_at(limits, sums, period, round_s)
    return limits["weight"] * lap.energy_j + fee, excess(limits, sums, lap, late)


@inlined
def sums_of(cycle: Any) -> Sums:
    return Sums(
        cycle["length_m"],
        cycle["load"],
        cycle["margin_s"],
        cycle["tx_power_w"],
        cycle["limit_s"],
        cycle["charge_s_per_j"],
        cycle["manoeuvring_s"],
        cycle["contingency_s"],
        cycle["pois"],
        cycle["heard"],
        cycle["docked_s"],
        cycle["barred"],
        0.0,
    )


@inlined
def is_moved(instance: Instance, robot: int, place: int) -> bool:
    former = instance.former_robots[place]
    return former != NOBODY and former != robot


@inlined
def keep_sums(cycle: Any, sums: Sums) -> None:
    cycle["length_m"], cycle["load"], cycle["margin_s"], cycle["tx_power_w"] = sums[:4]
    cycle["limit_s"], cycle["charge_s_per_j"], cycle["manoeuvring_s"] = sums[4:7]
    cycle["contingency_s"], cycle["pois"], cycle["heard"], cycle["docked_s"] = sums[7:11]
    cycle["barred"], cycle["changed"] = sums.barred, 1


@subroutine
def store(limits: Any, member: Any, cycle: Any, sums: Sums) -> None:
    """Give `cycle` these sums and their score."""
    keep_sums(cycle, sums)
    cycle["cost"], cycle["excess"] = score(limits, member, sums, cycle["moved"] + 0, 0.0)


@inlined
def settle(
    instance: Instance, extras: Extras, slots: Ints | None, stops: Records, cycles: Records
) -> tuple[float, float]:
    """The true cost and excess of the fleet."""
    cost = over = 0.0
    for robot in range(len(cycles) - 1):
        cycle, limits = cycles[robot], instance.robots[robot]
        if cycle["pois"] > 0:
            if cycle["changed"] and limits["driven"]:
                _drive(instance, extras, stops, cycle, robot)
            silent_dock = limits["intensive"] and limits["docks"]
            over += _SILENCE * (cycle["heard"] <= silent_dock)
        cost, over = cost + cycle["cost"], over + cycle["excess"]
    if slots is not None:
        for dock in range(len(slots)):
            if slots[dock] < len(cycles) - 1:
                more = _take_turns(instance, extras, stops, cycles, dock, slots[dock])
                cost, over = cost + more[0], over + more[1]
    return cost, over


@subroutine
def _drive(instance: Instance, extras: Extras, stops: Records, cycle: Any, robot: int) -> None:
    """Turns depend on the order of the stops, so running sums only estimate them."""
    stop, size = cycle["head"] + 0, 0
    while size == 0 or stop != cycle["head"]:
        extras.tour[size] = stops[stop]["place"]
        stop, size = stops[stop]["next"] + 0, size + 1
    visits = instance.visits[instance.fleet[robot]["vehicle_type"]]
    sums = as_driven(extras.legs, instance.robots[robot], visits, extras.tour[:size])
    store(instance.robots[robot], instance.fleet[robot], cycle, sums)


@subroutine
def _take_turns(
    instance: Instance, extras: Extras, stops: Records, cycles: Records, dock: int, slots: int
) -> tuple[float, float]:
    """What waiting for a slot at this dock adds to the cost and to the excess."""
    users, count = extras.tour, 0
    for robot in range(len(cycles) - 1):
        stop = stops[dock_stop(instance, robot)]
        if stop["robot"] != NOBODY and stop["place"] == instance.first_dock + dock:
            limits, sums = instance.robots[robot], sums_of(cycles[robot])
            # An overloaded cycle has no period, and its excess already says so.
            if linear_form(limits, sums)[1] <= MAX_LOAD:
                note_turn(limits, sums, extras.turns[count])
                users[count], count = robot, count + 1
    cost = over = 0.0
    if count > slots:
        round_s = shared_round_s(extras.turns[:count], slots)
        if math.isinf(round_s):
            return 0.0, _SWAMPED * (count - slots) / count
        for robot in users[:count]:
            cycle = cycles[robot]
            waiting = score(
                instance.robots[robot],
                instance.fleet[robot],
                sums_of(cycle),
                cycle["moved"] + 0,
                round_s,
            )
            cost += waiting[0] - cycle["cost"]
            over += max(waiting[1] - cycle["excess"], 0.0)
    return cost, over
