"""Small changes to a closed walk, which is the first `size` calls of an array.

Each returns the new size, and may leave a place twice in a row for `tidy` to merge.
"""

import math
from typing import Any

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.cost_model import Records
from dyncov_ros.planning.delivery import (
    ALL_RESULTS,
    call_at,
    content_of,
    nth_way,
    place_of,
    ways_to_send,
)
from dyncov_ros.planning.search.state import Rng, below, uniform

_LONGEST_STRING = 8
# The chance of overlooking a place to insert at, which keeps greedy choices from repeating.
_BLINK = 0.1
# A new stop for an upload goes into the best of at most so many gaps.
_MOST_GAPS = 8


@subroutine
def reorder(rng: Rng, walk: Ints, size: int, poi: int, near: int) -> int:
    """Bring a visit to `poi` beside one to `near`, or add or take away one of its visits."""
    at, beside, draw = find(rng, walk, size, poi), find(rng, walk, size, near), uniform(rng)
    side = below(rng, 2)
    if draw < 0.26:
        call = walk[at]
        size = _insert(walk, _delete(walk, size, at), beside - (beside > at) + side, call)
    elif draw < 0.52:
        _reverse(walk, min(at, beside) + side, max(at, beside) + side)
    elif draw < 0.63:
        size = _insert(walk, size, beside + side, poi)
    elif draw < 0.72:
        if find(rng, walk, size, poi) != at:
            size = _delete(walk, size, at)
    elif draw < 0.79:
        walk[at], walk[beside] = walk[beside], walk[at]
    elif draw < 0.83:
        # The loop between two visits, the other way round.
        again = find(rng, walk, size, poi)
        _reverse(walk, min(at, again), max(at, again) + 1)
    else:
        # Or-opt: the string that begins at the visit moves.
        _rotate(walk, size, at)
        goal = (beside - at) % size
        length = 1 + below(rng, min(goal, _LONGEST_STRING))
        if below(rng, 2):
            _reverse(walk, 0, length)
        _rotate(walk, goal + side, min(length, goal + side))
    return size


@subroutine
def change_uploads(
    rng: Rng,
    distances: Floats,
    robot: Any,
    visits: Records,
    rates: Records,
    walk: Ints,
    size: int,
    poi: int,
    virtual: int,
) -> int:
    """Change how the results of a visit to `poi` get home. `virtual` is a virtual POI, or `poi`."""
    _rotate(walk, size, find(rng, walk, size, poi))
    # The first stop from there on that can upload, or a later one.
    at, draw = 0, uniform(rng)
    while at < size and (
        ways_to_send(robot, visits[place_of(walk[at])], rates) == 1 or below(rng, 3) == 0
    ):
        at += 1
    place = place_of(walk[at % size])
    is_virtual = not visits[place]["poi"] and visits[place]["charge_s_per_j"] == 0
    if draw < 0.3 and is_virtual:
        size, draw = _delete(walk, size, at % size), draw + 0.85 * below(rng, 2)
    elif draw < 0.6:
        way = 1 if draw < 0.3 else below(rng, ways_to_send(robot, visits[place], rates))
        walk[at % size] = nth_way(robot, place, way)
    if draw >= 0.6:
        if virtual == poi or below(rng, 4) == 0:
            virtual = place if visits[place]["poi"] else virtual
        least_m, gap = math.inf, 0
        for order in range(1, 2 + below(rng, min(size, _MOST_GAPS))):
            before, after = place_of(walk[order - 1]), place_of(walk[order % size])
            detour_m = distances[before, virtual] + distances[virtual, after]
            if detour_m - distances[before, after] < least_m:
                least_m, gap = detour_m - distances[before, after], order
        size, at = _insert(walk, size, gap, call_at(virtual, ALL_RESULTS, 0)), gap
    if below(rng, 2) and not robot["intensive"]:
        # The upload before or after gives way.
        step = 1 if below(rng, 2) else size - 1
        for count in range(1, size):
            order = (at + count * step) % size
            if content_of(walk[order]) == ALL_RESULTS:
                walk[order] = place_of(walk[order])
                break
    return size


@subroutine
def schedule(
    rng: Rng,
    distances: Floats,
    robot: Any,
    visits: Records,
    walk: Ints,
    size: int,
    place: int,
    limit_s: float,
) -> int:
    """Insert `place` where that costs least, and then again about once in each `limit_s`."""
    pace, stop_s = robot["seconds_per_metre"], robot["typical_stop_s"]
    least_m, first, left_s = math.inf, 0, visits[place]["margin_s"] + stop_s
    for order in range(size):
        before, after = place_of(walk[(order or size) - 1]), place_of(walk[order])
        left_s += distances[before, after] * pace + visits[after]["margin_s"] + stop_s
        detour_m = distances[before, place] + distances[place, after] - distances[before, after]
        if detour_m < least_m and (order == 0 or uniform(rng) > _BLINK):
            least_m, first = detour_m, order
    _rotate(walk, size, first)
    left_s += least_m * pace if size else 0.0
    size, last = _insert(walk, size, 0, place), 0
    while left_s > limit_s and last + 2 < size < len(walk):
        # Any sooner, and the rest of the lap would need one visit more.
        soonest_s = left_s - (math.ceil(left_s / limit_s) - 1) * limit_s
        least_s, since_s, chosen, gained_s = math.inf, 0.0, last, 0.0
        for order in range(last + 1, size - 1):
            before, after = place_of(walk[order]), place_of(walk[order + 1])
            since_s += distances[place_of(walk[order - 1]), before] * pace
            since_s += visits[before]["margin_s"] + stop_s
            gap_s = since_s + distances[before, place] * pace + visits[place]["margin_s"] + stop_s
            detour_s = gap_s - since_s + (distances[place, after] - distances[before, after]) * pace
            price_s = detour_s + max(gap_s - limit_s, 0.0) + max(soonest_s + detour_s - gap_s, 0.0)
            if price_s < least_s:
                least_s, chosen, gained_s = price_s, order, gap_s - detour_s
            if since_s > limit_s:
                break
        size, last, left_s = _insert(walk, size, chosen + 1, place), chosen + 1, left_s - gained_s
    return size


@subroutine
def without(walk: Ints, size: int, place: int) -> int:
    """Take away every visit to `place`."""
    kept = 0
    for order in range(size):
        walk[kept] = walk[order]
        kept += place_of(walk[order]) != place
    return tidy(walk, kept)


@subroutine
def tidy(walk: Ints, size: int) -> int:
    kept = min(size, 1)
    for order in range(1, size):
        walk[kept] = walk[order]
        kept += place_of(walk[kept]) != place_of(walk[kept - 1])
    return kept - (kept > 1 and place_of(walk[kept - 1]) == place_of(walk[0]))


@subroutine
def find(rng: Rng, walk: Ints, size: int, place: int) -> int:
    """One of the visits to `place`, at random."""
    order = below(rng, size)
    while place_of(walk[order]) != place:
        order = order + 1 if order + 1 < size else 0
    return order


@inlined
def copy(source: Ints, target: Ints, size: int) -> int:
    for order in range(size):
        target[order] = source[order]
    return size


@subroutine
def _insert(walk: Ints, size: int, at: int, place: int) -> int:
    for order in range(size, at, -1):
        walk[order] = walk[order - 1]
    walk[at] = place
    return size + 1


@subroutine
def _delete(walk: Ints, size: int, at: int) -> int:
    for order in range(at, size - 1):
        walk[order] = walk[order + 1]
    return size - 1


@subroutine
def _reverse(walk: Ints, start: int, end: int) -> None:
    for offset in range((end - start) // 2):
        one, other = start + offset, end - 1 - offset
        walk[one], walk[other] = walk[other], walk[one]


@subroutine
def _rotate(walk: Ints, size: int, first: int) -> None:
    """The first `size` entries begin at `first`."""
    _reverse(walk, 0, first)
    _reverse(walk, first, size)
    _reverse(walk, 0, size)
