"""The inner loop of the search over walks: simulated annealing, with a price on lateness.

Each POI has its own price, which rises while it is late and decays otherwise, much as in Morris's
breakout method. That is what lets a walk gain or lose a whole loop, a visit at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.cost_model import Records, idle_excess
from dyncov_ros.planning.delivery import place_of
from dyncov_ros.planning.legs import Legs
from dyncov_ros.planning.revisit.moves import (
    change_uploads,
    copy,
    find,
    reorder,
    schedule,
    tidy,
    without,
)
from dyncov_ros.planning.revisit.timing import EXACT, Timetable, time_walk
from dyncov_ros.planning.search.state import NOBODY, Rng, below, uniform

# Costs are in legs. `breach` is how far the limits are passed, and `score` as in `score.py`.
ROUTE = np.dtype(
    [("size", "i8"), *((key, "f8") for key in ("cost", "breach", "score", "energy", "driving"))]
)
# The search lowers the score to `goal`, and then the energy. The last three are the best so far.
CONTROL = np.dtype(
    [
        ("steps", "i8"),
        *((key, "f8") for key in ("temperature", "leg_s", "leg_j", "move_fee", "goal")),
        *((key, "f8") for key in ("breach", "score", "energy")),
    ]
)
BASE_PRICE = 0.25
_PRICE_RISE = 0.075
_PRICE_DECAY = 0.99
_STEPS_PER_POI = 20
# Being late at all costs as much as this many legs of lateness.
_LATE_FEE = 0.1
# The score that the search aims at, as a share of the best so far.
_AIM = 0.995
_ROUGH = 5e-3
# What a step takes besides pricing, in the work of a `Timetable`.
_STEP_WORK = 30

_LONGEST_STRING = 4
# Of the changes to one walk, the share that are about its uploads.
_UPLOAD_SHARE = 0.2
_ROUNDING = 1e-10


@bundle
class Instance(NamedTuple):
    """`former_robots` says whose each POI is in a running plan, or else NOBODY."""

    legs: Legs
    robots: Records
    visits: Records
    neighbours: Any
    yardsticks: Floats
    former_robots: Ints
    virtual_pois: int


@bundle
class State(NamedTuple):
    """A row of `walks` and `routes` for each robot, and two for a change that is being tried.

    `prices` has one for each POI's lateness, then one for each robot's other limits.
    """

    walks: Ints
    routes: Records
    owners: Ints
    prices: Floats
    table: Timetable
    rng: Rng


@kernel
def anneal(
    instance: Instance, state: State, best: Ints, best_sizes: Ints, controls: Records, work: int
) -> None:
    """Give every POI a robot, then take steps for that much `work`, keeping the best walks."""
    control, count = controls[0], len(instance.yardsticks)
    for poi in range(count):
        if state.owners[poi] == NOBODY:
            _adopt(instance, state, control, poi)
    state.table.work[0] = 0
    for step in range(work + 1):
        if step > 0 and state.table.work[0] + _STEP_WORK * step > work:
            break
        due = control["steps"] % (_STEPS_PER_POI * count) == 0
        control["steps"] += step > 0
        if step == 0 or due:
            _reprice(instance, state, control, step > 0)
        elif not _step(instance, state, control):
            continue
        aim = _aim(control)
        if _is_best(state.routes, control):
            for robot in range(len(best)):
                size = state.routes[robot]["size"]
                best_sizes[robot] = copy(state.walks[robot], best[robot], size)
            if _aim(control) != aim or step == 0:
                _reprice(instance, state, control, False)


@subroutine
def _step(instance: Instance, state: State, control: Any) -> bool:
    """Try a change to one walk or two, and return whether it is kept."""
    rng, routes, robots = state.rng, state.routes, len(instance.robots)
    poi = below(rng, len(state.owners))
    if routes[state.owners[poi]]["breach"] == 0:
        poi = below(rng, len(state.owners))
    near: Any = np.int64(instance.neighbours[poi, _near_rank(rng, instance.neighbours.shape[1])])
    one, other = state.owners[poi], state.owners[near]
    if uniform(rng) < 0.02:
        other = below(rng, robots)
        near = near if state.owners[near] == other else NOBODY
    if one == other:
        _rework(instance, state, control, one, poi, near)
    else:
        _exchange(instance, state, control, one, other, poi, near)

    changed = 1 + (one != other)
    allowed = -control["temperature"] * math.log(1.0 - uniform(rng))
    allowed += routes[one]["cost"] + routes[other]["cost"] * (one != other)
    for trial in range(changed):
        robot = other if trial else one
        if routes[robots + trial]["size"] > state.walks.shape[1] - 2:
            return False
        _price(instance, state, control, robot, robots + trial, _ROUGH, 0.0)
        allowed -= routes[robots + trial]["cost"]
        if not allowed >= 0:
            return False
    for trial in range(changed):
        robot, walk = other if trial else one, state.walks[robots + trial]
        routes[robot]["size"] = copy(walk, state.walks[robot], routes[robots + trial]["size"])
        _price(instance, state, control, robot, robot, EXACT, 0.0)
        for call in walk[: routes[robot]["size"]]:
            if place_of(call) < len(state.owners):
                state.owners[place_of(call)] = robot
    return True


@inlined
def _near_rank(rng: Rng, width: int) -> int:
    return min(1 + int(uniform(rng) ** 2 * (width - 1)), width - 1)


@subroutine
def _rework(
    instance: Instance, state: State, control: Any, robot: int, poi: int, near: int
) -> None:
    """Write a change to one walk into the first trial row."""
    rng, row, count = state.rng, len(instance.robots), len(state.owners)
    walk, draw = state.walks[row], uniform(rng)
    size = copy(state.walks[robot], walk, state.routes[robot]["size"])
    limits, visits = instance.robots[robot], instance.visits[robot]
    if limits["delivers"] and uniform(rng) < _UPLOAD_SHARE:
        virtual = count + below(rng, instance.virtual_pois) if instance.virtual_pois else poi
        data = instance.legs.distances, limits, visits, state.table.rates
        size = change_uploads(rng, *data, walk, size, poi, virtual)
    elif draw < 0.05 and len(visits) > count:
        # The dock moves, and the virtual POI goes, moves or gives way to another.
        extra = count + below(rng, len(visits) - count)
        is_virtual, is_wanted = extra < count + instance.virtual_pois, False
        for order in range(size):
            place = place_of(walk[order])
            if place >= count and is_virtual == (place < count + instance.virtual_pois):
                size, is_wanted = without(walk, size, place), True
                extra = extra if is_virtual and below(rng, 2) else place
                break
        if (is_virtual and below(rng, 4)) or (is_wanted and not is_virtual):
            size = _schedule(instance, state, control, robot, walk, size, extra)
    elif draw > 0.998 and 2 * size < len(walk) and limits["min_period_s"] > 0:
        # A rest that would make a POI late is better spent on going round again.
        for order in range(size):
            walk[size] = walk[order]
            size += place_of(walk[order]) < count
    elif draw > 0.93 or near == NOBODY:
        size = _schedule(instance, state, control, robot, walk, without(walk, size, poi), poi)
    else:
        size = reorder(rng, walk, size, poi, near)
    state.routes[row]["size"] = tidy(walk, size)


@subroutine
def _exchange(
    instance: Instance, state: State, control: Any, one: int, other: int, poi: int, near: int
) -> None:
    """Write into the trial rows that a string of POIs changes hands, and perhaps `near` does."""
    rng, row, count = state.rng, len(instance.robots), len(state.owners)
    source, sizes = state.walks[one], (state.routes[one]["size"], state.routes[other]["size"])
    if near == NOBODY and not instance.robots[one]["docks"] and uniform(rng) < 0.2:
        state.routes[row]["size"] = copy(state.walks[other], state.walks[row], sizes[1])
        state.routes[row + 1]["size"] = copy(source, state.walks[row + 1], sizes[0])
        return
    giver, taker = state.walks[row], state.walks[row + 1]
    left, taken = copy(source, giver, sizes[0]), copy(state.walks[other], taker, sizes[1])
    is_swap = near != NOBODY and uniform(rng) < 0.4
    if is_swap:
        taken = without(taker, taken, near)
    length = 1 if uniform(rng) < 0.6 else 2 + below(rng, _LONGEST_STRING - 1)
    if near == NOBODY:
        length = 1 + below(rng, min(sizes[0], 3 * _LONGEST_STRING))
    first = find(rng, source, sizes[0], poi)
    for offset in range(min(length, sizes[0])):
        place, before = place_of(source[(first + offset) % sizes[0]]), left
        if place < count and taken < len(taker) - 2 and not instance.visits[other, place]["barred"]:
            left = without(giver, left, place)
            if left < before:
                taken = _schedule(instance, state, control, other, taker, taken, place)
    if is_swap:
        left = _schedule(instance, state, control, one, giver, left, near)
    has_pois = False
    for call in giver[:left]:
        has_pois |= place_of(call) < count
    state.routes[row]["size"], state.routes[row + 1]["size"] = left * has_pois, taken


@subroutine
def _adopt(instance: Instance, state: State, control: Any, poi: int) -> None:
    """Of the robots that can serve `poi`, give it to the one that has the nearest POI."""
    robot, least_m = 0, math.inf
    while robot + 1 < len(instance.robots) and instance.visits[robot, poi]["barred"]:
        robot += 1
    for other in range(len(state.owners)):
        owner, away_m = state.owners[other], instance.legs.distances[poi, other]
        if owner != NOBODY and away_m < least_m and not instance.visits[owner, poi]["barred"]:
            robot, least_m = owner, away_m
    route, walk = state.routes[robot], state.walks[robot]
    limits, visits = instance.robots[robot], instance.visits[robot]
    route["size"] = schedule(
        state.rng, instance.legs.distances, limits, visits, walk, route["size"], poi, math.inf
    )
    state.owners[poi] = robot


@inlined
def _schedule(
    instance: Instance, state: State, control: Any, robot: int, walk: Ints, size: int, place: int
) -> int:
    visits, limit_s = instance.visits[robot], math.inf
    if place < len(state.owners):
        limit_s = min(visits[place]["max_period_s"], _aim(control) * instance.yardsticks[place])
        limit_s *= state.routes[robot]["driving"] * (0.85 + 0.3 * uniform(state.rng))
        limit_s = limit_s if instance.robots[robot]["team_size"] == 1 else math.inf
    distances, limits = instance.legs.distances, instance.robots[robot]
    return schedule(state.rng, distances, limits, visits, walk, size, place, max(limit_s, 1e-9))


@inlined
def _aim(control: Any) -> float:
    """The score above which a revisit is late. Until the limits are kept, only they count."""
    return max(control["goal"], _AIM * control["score"]) if control["breach"] == 0 else math.inf


@subroutine
def _reprice(instance: Instance, state: State, control: Any, adapts: bool) -> None:
    """Price every walk anew, after adapting the prices to what is late."""
    for index in range(len(state.prices) * adapts):
        state.prices[index] = BASE_PRICE + (state.prices[index] - BASE_PRICE) * _PRICE_DECAY
    for robot in range(len(instance.robots)):
        for rise in (_PRICE_RISE * adapts, 0.0):
            _price(instance, state, control, robot, robot, EXACT, rise)


@subroutine
def _price(
    instance: Instance,
    state: State,
    control: Any,
    robot: int,
    row: int,
    tolerance: float,
    rise: float,
) -> None:
    """Work out the route of the walk in `row`, and raise by `rise` the price of what it breaks."""
    route, limits, visits = state.routes[row], instance.robots[robot], instance.visits[robot]
    walk, count, aim = state.walks[row, : route["size"]], len(state.owners), _aim(control)
    busy = energy = penalty = score = fee = load = 0.0
    breach = idle_excess(limits)
    if len(walk):
        lap, breach = time_walk(instance.legs, limits, visits, walk, state.table, tolerance, 0.0)
        busy, energy = lap.busy_s / control["leg_s"], limits["weight"] * lap.energy_j
    if breach > 0:
        penalty = state.prices[count + robot] * (breach + _LATE_FEE) * max(count, 20)
        state.prices[count + robot] += rise + 0.5 * rise * state.prices[count + robot]
        state.prices[count + robot] = min(state.prices[count + robot], 1e6)
    for order in range(len(walk)):
        poi, stop = place_of(walk[order]), state.table.stops[order]
        if poi < count:
            limit_s = visits[poi]["max_period_s"]
            yardstick_s = instance.yardsticks[poi] * limits["team_size"]
            late_s = stop["revisit_s"] + stop["contingency_s"] - limit_s
            if late_s > 0:
                breach += late_s / limit_s * (1.0 + late_s / limit_s)
            late_s = max(late_s, stop["revisit_s"] - aim * yardstick_s)
            if stop["overdue_s"] > 0:
                breach += stop["strain"] * (stop["strain"] - 1.0)
                late_s = max(late_s, 0.0) + stop["overdue_s"]
            if late_s > 0:
                penalty += state.prices[poi] * (late_s / control["leg_s"] + _LATE_FEE)
                state.prices[poi] += rise
            score = max(score, stop["revisit_s"] / yardstick_s)
            share = 1.0 / state.table.places[poi]["visits"]
            load += visits[poi]["load"] * share
            if instance.former_robots[poi] != NOBODY and instance.former_robots[poi] != robot:
                fee += control["move_fee"] * share
    route["energy"] = energy / control["leg_j"] + fee
    # Until the goal is reached, time is what is short.
    is_reached = control["breach"] == 0 and control["score"] <= control["goal"]
    route["cost"] = (route["energy"] if is_reached else busy + fee) + penalty
    route["breach"], route["score"], route["driving"] = breach, score, max(1.0 - load, 0.1)


@inlined
def _is_best(routes: Records, control: Any) -> bool:
    """By breach, then by any score above the goal, then by energy. Notes a new best."""
    breach = energy = score = 0.0
    for robot in range(len(routes) - 2):
        breach += routes[robot]["breach"]
        energy += routes[robot]["energy"]
        score = max(score, routes[robot]["score"])
    goal, is_better = control["goal"], False
    for new, old in (
        (breach, control["breach"]),
        (max(score, goal), max(control["score"], goal)),
        (energy, control["energy"]),
    ):
        if new < old * (1.0 - _ROUNDING) or new * (1.0 - _ROUNDING) > old:
            is_better = new < old
            break
    if is_better:
        control["breach"], control["score"], control["energy"] = breach, score, energy
    return is_better
