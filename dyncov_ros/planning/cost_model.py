"""What one cycle costs: Theorems 3.1 and 4.1 of the paper, and what the newer keys add to them.

A cycle is described by a few `Sums` over its legs and stops. Its `load`, the sum of growth_rate /
service_rate, is the share of the period that the robot spends keeping up with the backlog. Its
`margin_s` is the time that it stands on top of that. `robot` is one of `robot_records`, and
`visits` is its row of `Problem.visits`. Kernels and Python call the same functions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.arrays import Floats
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning import motion
from dyncov_ros.planning.legs import Legs, manoeuvring_s, motion_key
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

Records = NDArray[Any]

# Limits stretch by this share, so that rounding cannot reject a cycle that meets one exactly.
SLACK = 1e-9
# The backlog is bounded only where the load is below 1.
MAX_LOAD = 1.0 - SLACK
# A missing stop or a lost transmission weighs as much as a limit exceeded by this share.
_FAULT = 0.25
# A stop that the robot may not make outweighs all else, so that no degraded plan has one.
_BARRED = 1e6
_TYPICAL_TURN_RAD = 1.0


class Sums(NamedTuple):
    """`tx_power_w` is over all transmissions, and `limit_s` the least revisit limit of a POI.

    `charge_s_per_j` is the dock's, and 0 without one. `heard` counts the stops with a link.
    `docked_s` is the time by which a transmission at the dock outlasts the charging. `barred`
    counts the stops that this robot may not make, and `upload_j` is the radio's energy for results.
    """

    length_m: float
    load: float
    margin_s: float
    tx_power_w: float
    limit_s: float = math.inf
    charge_s_per_j: float = 0.0
    manoeuvring_s: float = 0.0
    contingency_s: float = 0.0
    pois: int = 0
    heard: int = 0
    docked_s: float = 0.0
    barred: int = 0
    upload_j: float = 0.0


class Lap(NamedTuple):
    """The expected lap: `busy_s` is its period without the rest. Contingency is for retries."""

    length_m: float
    driving_s: float
    period_s: float
    busy_s: float
    energy_j: float
    charge_s: float
    contingency_s: float
    contingency_j: float


def robot_records(
    scenario: Scenario, robots: Sequence[Robot], keeps_contingency: bool = True
) -> Records:
    """A record for each of `robots`, with the scenario's limits, as the functions here take it.

    `Problem.robots` fills in what is about teams and results.
    """
    link, driven = scenario.link, scenario.timing == "driven"
    docks = scenario.charging == "every_lap"
    motions = list(dict.fromkeys(map(motion_key, robots)))
    longest_s = max(map(scenario.revisit_limit_s, scenario.pois), default=scenario.max_period_s)

    def fields(robot: Robot) -> dict[str, Any]:
        speed_mps, ramps_s = robot.max_speed_mps, motion.full_ramps_s(robot)
        battery_j = robot.usable_battery_j if docks else math.inf
        # Under ideal timing these are all 0.
        driving = {
            "seconds_per_rad": 1 / robot.max_turn_rate_radps,
            "full_ramps_s": ramps_s,
            "stop_overhead_s": robot.stop_overhead_s,
            "typical_stop_s": ramps_s
            + robot.stop_overhead_s
            + _TYPICAL_TURN_RAD / robot.max_turn_rate_radps,
            "sending_s": link.tx_duration_s,
            "retry_s": motion.retry_s(link),
            "retry_energy_share": motion.retry_energy_factor(scenario) - 1,
            "one_contingency_s": motion.contingency_s(link, 1),
        }
        numbers = {
            "seconds_per_metre": 1 / speed_mps,
            "driving_j_per_metre": robot.moving_power_w / speed_mps + robot.energy_per_metre_j,
            "moving_power_w": robot.moving_power_w,
            "stopped_power_w": robot.stopped_power_w,
            "resting_power_w": robot.waiting_power_w,
            "tx_duration_s": link.tx_duration_s,
            "max_tx_power_w": robot.max_tx_power_w,
            "storage_bytes": robot.storage_bytes * (1 + SLACK),
            "team_size": 1,
            "max_period_s": longest_s * (1 + SLACK),
            "min_period_s": scenario.min_period_s,
            "budget_j": min(robot.energy_budget_j, battery_j) * (1 + SLACK),
            "weight": robot.weight,
            **{key: value * driven for key, value in driving.items()},
        }
        return {
            **{key: float(value) for key, value in numbers.items()},
            "motion": motions.index(motion_key(robot)) * driven,
            # This counts POIs, and a dock stands in for one.
            "min_stops": min(scenario.min_stops - docks, len(scenario.pois) + 1),
            "may_idle": bool(scenario.allow_idle_robots),
            "intensive": scenario.mode == "intensive",
            "driven": driven,
            "docks": docks,
            "keeps_contingency": keeps_contingency,
            "delivers": False,
            "has_bulk": False,
        }

    rows = [fields(robot) for robot in robots]
    layout = np.dtype([(key, type(value)) for key, value in rows[0].items()], align=True)
    return np.array([tuple(row.values()) for row in rows], dtype=layout)


@inlined
def period_s(robot: Any, length_m: float, load: Any, margin_s: float) -> Any:
    """The paper's period: the shortest in which every stop clears what has grown, and more."""
    return (length_m * robot["seconds_per_metre"] + margin_s) / (1.0 - load)


@inlined
def energy_j(robot: Any, length_m: float, period: Any, tx_power_w: Any) -> Any:
    """The paper's energy of one period."""
    standing_s = period - length_m * robot["seconds_per_metre"]
    return (
        robot["stopped_power_w"] * standing_s
        + robot["driving_j_per_metre"] * length_m
        + robot["tx_duration_s"] * tx_power_w
    )


@inlined
def loaded_j(robot: Any, unloaded_s: float, load: float, unloaded_j: float) -> float:
    """The energy of a cycle from its period and energy at no load; infinite beyond a limit."""
    if load > MAX_LOAD or unloaded_s > robot["max_period_s"] * (1.0 - load):
        return math.inf
    energy = unloaded_j + robot["stopped_power_w"] * unloaded_s * load / (1.0 - load)
    return energy if energy <= robot["budget_j"] else math.inf


@inlined
def no_sums(robot: Any) -> Sums:
    """The sums of an empty cycle."""
    tx_power_w = 0.0 if robot["intensive"] else math.inf
    return Sums(0.0, 0.0, 0.0, tx_power_w, math.inf, 0.0, 0.0, 0.0, 0, 0, 0.0, 0, 0.0)


@inlined
def plus(robot: Any, sums: Sums, visit: Any, detour_m: float, sign: int) -> Sums:
    """`sums` with a stop added (`sign` 1) or taken away (-1). Minima stay on taking away.

    What driving adds is only estimated, until `as_driven`.
    """
    if robot["intensive"]:
        tx_power_w = sums.tx_power_w + sign * visit["tx_power_w"]
    else:
        tx_power_w = min(sums.tx_power_w, visit["tx_power_w"])
    return Sums(
        sums.length_m + sign * detour_m,
        sums.load + sign * visit["load"],
        sums.margin_s + sign * visit["margin_s"],
        tx_power_w,
        min(sums.limit_s, visit["max_period_s"]),
        sums.charge_s_per_j + sign * visit["charge_s_per_j"],
        sums.manoeuvring_s + sign * robot["typical_stop_s"],
        sums.contingency_s,
        sums.pois + sign * visit["poi"],
        sums.heard + sign * visit["heard"],
        sums.docked_s,
        sums.barred + sign * visit["barred"],
        sums.upload_j,
    )


@inlined
def add_up(legs: Legs, robot: Any, visits: Records, tour: Any) -> Sums:
    """The sums of a cycle under the robot's timing."""
    if robot["driven"]:
        return as_driven(legs, robot, visits, tour)
    return _sums_along(legs, robot, visits, tour)


@subroutine
def _sums_along(legs: Legs, robot: Any, visits: Records, tour: Any) -> Sums:
    """The sums of a cycle under ideal timing."""
    sums = no_sums(robot)
    for order in range(len(tour)):
        leg_m = np.float64(legs.distances[tour[order - 1], tour[order]])
        sums = plus(robot, sums, visits[tour[order]], leg_m, 1)
    return sums


@subroutine
def as_driven(legs: Legs, robot: Any, visits: Records, tour: Any) -> Sums:
    """The sums of a cycle under driven timing. Its margin holds the waits for the radio."""
    ideal, sending_s = _sums_along(legs, robot, visits, tour), robot["sending_s"]
    sums = _with(ideal, ideal.margin_s, manoeuvring_s(legs, robot, tour), 0.0, 0.0)
    driving_s, driving_j = _driving(robot, sums)
    only = -1 if robot["intensive"] else sender(visits, tour)
    # A dwell grows with the period, and a wait for a transmission that outlasts it shrinks. So
    # Newton's method finds the period in a step for each set of stops that wait, mostly one.
    period, charge_s, waits = 0.0, 0.0, -1
    for _ in range(len(tour) + 2):
        sends, waiting, load, margin_s, docked_s = 0, 0, ideal.load, ideal.margin_s, 0.0
        for place in tour:
            visit = visits[place]
            if place == only or (only < 0 and visit["tx_power_w"] > 0):
                sends += 1
                if visit["charge_s_per_j"] > 0:
                    waiting += charge_s < sending_s
                    docked_s = sending_s if charge_s < sending_s else 0.0
                elif visit["margin_s"] + visit["load"] * period < sending_s:
                    waiting += 1
                    load -= visit["load"]
                    margin_s += sending_s - visit["margin_s"]
        if waiting == waits:
            break
        waits, margin_s = waiting, margin_s + sends * robot["retry_s"]
        s_per_j = 0.0 if docked_s > 0 else ideal.charge_s_per_j
        stretch = 1.0 + robot["stopped_power_w"] * s_per_j
        unloaded_s = driving_s + driving_j * s_per_j + margin_s * stretch + docked_s
        period = max(unloaded_s / (1.0 - min(load * stretch, MAX_LOAD)), robot["min_period_s"])
        serving_s = margin_s + load * period
        charge_s = ideal.charge_s_per_j * (driving_j + robot["stopped_power_w"] * serving_s)
        margin_s = max(margin_s - (ideal.load - load) * period, ideal.margin_s)
        contingency_s = robot["one_contingency_s"] * math.sqrt(sends)
        sums = _with(
            ideal, margin_s, sums.manoeuvring_s, contingency_s, max(docked_s - charge_s, 0.0)
        )
    return sums


@inlined
def _with(
    sums: Sums, margin_s: float, moves_s: float, contingency_s: float, docked_s: float
) -> Sums:
    length_m, load, _, power_w, limit_s, s_per_j, _, _, pois, heard, _, barred, upload_j = sums
    return Sums(
        length_m,
        load,
        margin_s,
        power_w,
        limit_s,
        s_per_j,
        moves_s,
        contingency_s,
        pois,
        heard,
        docked_s,
        barred,
        upload_j,
    )


@inlined
def sender(visits: Records, tour: Any) -> int:
    """The place that transmits in efficient mode: the first of those that need the least power."""
    best = tour[0]
    for place in tour:
        if sends_before(visits, place, best):
            best = place
    return best


@inlined
def sends_before(visits: Records, place: int, other: int) -> bool:
    power_w, other_w = visits[place]["needed_power_w"], visits[other]["needed_power_w"]
    return bool(power_w < other_w or (power_w == other_w and place < other))


@inlined
def _driving(robot: Any, sums: Sums) -> tuple[float, float]:
    """The time on the move, and the energy of that and of the radio."""
    driving_s = period_s(robot, sums.length_m, 0.0, 0.0)
    tx_power_w = sums.tx_power_w * (1.0 + robot["retry_energy_share"])
    joules = energy_j(robot, sums.length_m, driving_s, tx_power_w) + sums.upload_j
    return driving_s + sums.manoeuvring_s, joules + robot["moving_power_w"] * sums.manoeuvring_s


@inlined
def linear_form(robot: Any, sums: Sums) -> tuple[float, float]:
    """The period at no load, and the load, both with the time to charge for them."""
    driving_s, driving_j = _driving(robot, sums)
    stretch = 1.0 + robot["stopped_power_w"] * sums.charge_s_per_j
    unloaded_s = driving_s + driving_j * sums.charge_s_per_j + sums.margin_s * stretch
    return unloaded_s + sums.docked_s, sums.load * stretch


@inlined
def lap_from(robot: Any, sums: Sums, round_s: float) -> Lap:
    """The shortest lap. `round_s` is the `shared_round_s` at its dock, or else 0."""
    unloaded_s, load = linear_form(robot, sums)
    return lap_at(robot, sums, unloaded_s / (1.0 - min(load, MAX_LOAD)), round_s)


@inlined
def lap_at(robot: Any, sums: Sums, shortest_s: float, round_s: float) -> Lap:
    """The lap that would take `shortest_s` without a rest.

    A robot that rests at a dock draws nothing from its battery, unless it has to share the slot.
    """
    driving_s, driving_j = _driving(robot, sums)
    stopped_w, s_per_j, contingency_s = (
        robot["stopped_power_w"],
        sums.charge_s_per_j,
        sums.contingency_s,
    )
    period, busy_s = max(shortest_s, robot["min_period_s"], round_s), shortest_s
    if period > shortest_s:
        serving_s = sums.margin_s + sums.load * period
        resting_w = 0.0 if s_per_j > 0 and round_s == 0 else robot["resting_power_w"]
        rest_and_charge_s = period - driving_s - serving_s - sums.docked_s
        energy = driving_j + stopped_w * serving_s + resting_w * rest_and_charge_s
        energy /= 1.0 + resting_w * s_per_j
        busy_s = driving_s + serving_s + energy * s_per_j + sums.docked_s
    else:
        energy = driving_j + stopped_w * (period - driving_s - sums.docked_s)
        if s_per_j > 0:
            energy /= 1.0 + stopped_w * s_per_j
    time_s, contingency_j = contingency_s * robot["keeps_contingency"], contingency_s * stopped_w
    return Lap(
        sums.length_m, driving_s, period, busy_s, energy, energy * s_per_j, time_s, contingency_j
    )


@inlined
def lateness(robot: Any, sums: Sums) -> float:
    """Above 0 if the lap and its contingency pass the limit. It is finite at any load."""
    unloaded_s, load = linear_form(robot, sums)
    per_s = 1.0 / sums.limit_s
    usable = 1.0 - sums.contingency_s * robot["keeps_contingency"] * per_s
    return max(load * max(usable, 0.0) + unloaded_s * per_s - usable, load - MAX_LOAD)


@inlined
def excess(robot: Any, sums: Sums, lap: Lap, late: float) -> float:
    """How far a cycle with this `lateness` is beyond its limits: 0 if, and only if, feasible."""
    if lap.period_s > lap.busy_s:
        late = max(late, max(lap.period_s, lap.busy_s + lap.contingency_s) / sums.limit_s - 1.0)
    total = late * (1.0 + late) if late > 0.0 else 0.0
    needed_j = lap.energy_j + lap.contingency_j
    if needed_j > robot["budget_j"]:
        over = 2.0 * (needed_j - robot["budget_j"]) / (needed_j + robot["budget_j"])
        total += over * (1.0 + over)
    docked = sums.charge_s_per_j > 0
    faults = max(robot["min_stops"] - sums.pois, 0) + (robot["docks"] and not docked)
    faults += max((sums.pois + docked if robot["intensive"] else 1) - sums.heard, 0)
    return total + _FAULT * faults + _BARRED * sums.barred


@subroutine
def cost_j(robot: Any, sums: Sums, round_s: float) -> float:
    """The weighted energy of a cycle, or infinity if it breaks a limit."""
    lap = lap_from(robot, sums, round_s)
    feasible = excess(robot, sums, lap, lateness(robot, sums)) == 0
    return robot["weight"] * lap.energy_j if feasible else math.inf


@inlined
def idle_excess(robot: Any) -> float:
    return 0.0 if robot["may_idle"] else _FAULT * robot["min_stops"]


@inlined
def note_turn(robot: Any, sums: Sums, turn: Floats) -> None:
    """Write a row for `shared_round_s`: a period, its charging time, and how that grows with it."""
    lap, resting_w = lap_from(robot, sums, SLACK), robot["resting_power_w"]
    mean_w = resting_w + sums.load * (robot["stopped_power_w"] - resting_w)
    growth = mean_w * sums.charge_s_per_j / (1.0 + resting_w * sums.charge_s_per_j)
    turn[0], turn[1], turn[2] = lap.period_s, lap.charge_s, growth


@subroutine
def shared_round_s(turns: Floats, slots: int) -> float:
    """The least period of robots that take turns at too few slots: each charges once in a round.

    Waiting takes energy too, and so more charging. Infinite if that never catches up.
    """
    round_s = SLACK
    for _ in range(len(turns) + 1):
        fixed_s, free_slots = 0.0, float(slots)
        for row in range(len(turns)):
            growth = turns[row, 2] if turns[row, 0] <= round_s else 0.0
            fixed_s += turns[row, 1] - growth * turns[row, 0]
            free_slots -= growth
        if free_slots <= 0:
            return math.inf
        if fixed_s / free_slots <= round_s:
            break
        round_s = fixed_s / free_slots
    return round_s
