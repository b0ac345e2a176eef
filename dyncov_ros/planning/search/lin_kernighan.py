"""Shortening one long cycle by chained Lin-Kernighan.

Each step of a chain is a sequential 3-opt move, which includes Or-opt, as in Helsgaun's LKH
(2000). Between descents a double bridge kicks the tour, at stops found by a random walk, after
Applegate, Cook and Rohe (2003). Stops are numbered by their first position in the cycle, and t1 to
t6 are the ends of the legs that a move takes out, as in those papers.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem, Tour
from dyncov_ros.planning.search.state import Rng, below

_NEAREST, _IN_A_QUADRANT = 5, 1
_DEPTH = 8
_WALK = 30
_LOG = 20_000
_STEPS_IN_A_SLICE = 2_000_000
_STEP_S = 5e-9
# Entries of `Chain.counts`.
_QUEUED, _LOGGED, STEPS = range(3)


@bundle
class Chain(NamedTuple):
    """`order` has the stop at each position, and `log` the exchanges that may have to be undone.

    Where lengths are `straight`, working one out is quicker than fetching it from a large matrix.
    """

    distances: Floats
    places: Ints
    points: Floats
    straight: bool
    candidates: Ints
    candidates_m: Floats
    order: Ints
    positions: Ints
    queue: Ints
    queued: Ints
    log: Ints
    counts: Ints
    tiny_m: float


def chain_of(problem: Problem, tour: Tour, budget: Budget) -> Chain:
    places, size, width = np.array(tour), len(tour), _NEAREST + 4 * _IN_A_QUADRANT
    chain = Chain(
        distances=problem.distances,
        places=places,
        points=problem.leg_table.legs.poses[places, :2].copy(),
        straight=problem.travel.is_straight,
        candidates=np.zeros((size, width), dtype=np.int64),
        candidates_m=np.full((size, width), math.inf),
        order=np.arange(size),
        positions=np.arange(size),
        queue=np.arange(size),
        queued=np.ones(size, dtype=np.int64),
        log=np.zeros((_LOG, 4), dtype=np.int64),
        counts=np.zeros(3, dtype=np.int64),
        tiny_m=1e-12 * problem.length_m(tour),
    )
    _find_candidates(chain, np.zeros((5, _NEAREST), dtype=np.int64), np.zeros((5, _NEAREST)))
    budget.charge(size**2 * _STEP_S / 2)
    return chain


def improved(chain: Chain, order: Ints, rng: Rng, budget: Budget, *, kicks: bool = True) -> Ints:
    """Descend from `order`, and with `kicks` go on until `budget` is spent."""
    chain.order[:], chain.positions[order] = order, np.arange(len(order))
    chain.queue[:], chain.queued[:], chain.counts[_QUEUED] = order, 1, len(order)
    steps = min(_STEPS_IN_A_SLICE, 1 + int(min(budget.left_s, 1.0) / _STEP_S))
    while not budget.spent and (kicks or chain.counts[_QUEUED]):
        _kick_and_descend(chain, rng, steps, kicks)
        charge_steps(chain, budget)
    return chain.order.copy()


def charge_steps(chain: Chain, budget: Budget) -> None:
    budget.charge(chain.counts[STEPS] * _STEP_S)
    chain.counts[STEPS] = 0


@kernel
def _find_candidates(chain: Chain, best: Ints, best_m: Floats) -> None:
    """Each stop's nearest, and its nearest in each quadrant, which join clusters to each other."""
    for stop in range(len(chain.places)):
        best_m[:] = math.inf
        row = chain.distances[chain.places[stop]]
        for other in range(len(chain.places)):
            metres = row[chain.places[other]] if other != stop else math.inf
            east = chain.points[other, 0] > chain.points[stop, 0]
            quadrant = 2 * east + (chain.points[other, 1] > chain.points[stop, 1])
            if metres < best_m[quadrant, _IN_A_QUADRANT - 1]:
                _rank(best[quadrant], best_m[quadrant], other, metres)
            if metres < best_m[4, _NEAREST - 1]:
                _rank(best[4], best_m[4], other, metres)
        for group in range(5):
            for rank in range(_IN_A_QUADRANT if group < 4 else _NEAREST):
                if best_m[group, rank] < math.inf:
                    # Measured as the moves measure, or rounding could pass for a gain.
                    other, metres = best[group, rank], apart(chain, stop, best[group, rank])
                    _rank(chain.candidates[stop], chain.candidates_m[stop], other, metres)


@subroutine
def _rank(stops: Ints, lengths_m: Floats, stop: int, metres: float) -> None:
    """Insert a stop into a list by rising length, unless it is there."""
    slot = len(stops)
    for index in range(len(stops)):
        if stops[index] == stop and lengths_m[index] < math.inf:
            return
    while slot > 0 and metres < lengths_m[slot - 1]:
        slot -= 1
        if slot + 1 < len(stops):
            stops[slot + 1], lengths_m[slot + 1] = stops[slot], lengths_m[slot]
        stops[slot], lengths_m[slot] = stop, metres


@kernel
def _kick_and_descend(chain: Chain, rng: Rng, steps: int, kicks: bool) -> None:
    """Go on with the first descent, and after that kick, keeping what is no longer."""
    counts = chain.counts
    while counts[STEPS] < steps and (kicks or counts[_QUEUED] > 0):
        counts[_LOGGED] = 0
        if counts[_QUEUED] > 0:
            _improve_next(chain)
            continue
        gain_m = _double_bridge(chain, rng)
        while counts[_QUEUED] > 0 and counts[_LOGGED] < _LOG - 3 * _DEPTH:
            gain_m += _improve_next(chain)
        if gain_m < 0:
            _undo(chain, 0)
        counts[STEPS] += 100


@subroutine
def _improve_next(chain: Chain) -> float:
    """Try a chain of moves from each leg of the next stop in the queue. Returns the gain."""
    counts = chain.counts
    counts[_QUEUED] -= 1
    t1 = chain.queue[counts[_QUEUED]]
    chain.queued[t1], mark = 0, counts[_LOGGED]
    for side in (1, -1):
        t2 = _step(chain, t1, side)
        open_m = apart(chain, t1, t2)
        for _ in range(_DEPTH):
            t2, open_m = _best_move(chain, t1, t2, open_m, mark)
            if t2 < 0:
                break
            gain_m = open_m - apart(chain, t1, t2)
            if gain_m > chain.tiny_m:
                _wake(chain, mark)
                return gain_m
        _undo(chain, mark)
    return 0.0


@inlined
def _best_move(chain: Chain, t1: int, t2: int, open_m: float, mark: int) -> tuple[int, float]:
    """Make the first move that closes to a shorter tour, or else the most promising one.

    `open_m` is the gain so far with the leg from t1 to t2 left out. Returns the new t2 and
    `open_m`; or -1 if no move keeps that gain above zero.
    """
    way = 1 if _step(chain, t1, 1) == t2 else -1
    best_m, best, closes = 0.0, (-1, -1, -1, -1), False
    for rank in range(chain.candidates.shape[1]):
        t3, first_m = chain.candidates[t2, rank], open_m - chain.candidates_m[t2, rank]
        if first_m <= chain.tiny_m or closes:
            break
        if t3 == t1 or t3 == _step(chain, t2, way):
            continue
        for side in (-way, way):
            t4 = _step(chain, t3, side)
            second_m = first_m + apart(chain, t3, t4)
            if side != way and second_m - apart(chain, t4, t1) > chain.tiny_m:
                _exchange(chain, t1, t2, t3, t4)
                return t4, second_m
            for other in range(0 if closes else chain.candidates.shape[1]):
                t5, third_m = chain.candidates[t4, other], second_m - chain.candidates_m[t4, other]
                if third_m <= chain.tiny_m or closes:
                    break
                chain.counts[STEPS] += 3
                inside = _is_between(chain, t2, t5, t3, way)
                if t5 in (t1, t3, _step(chain, t4, side)) or (side == way and not inside):
                    continue
                for turn in range(2 if side == way else 1):
                    t6 = _step(chain, t5, way if inside and turn == 0 else -way)
                    last_m = third_m + apart(chain, t5, t6)
                    if t6 == t1 or closes:
                        continue
                    closes = last_m - apart(chain, t6, t1) > chain.tiny_m
                    if closes or (last_m > best_m and not _was_added(chain, t5, t6, mark)):
                        best_m, best = last_m, (t3, t4, t5, t6)
    t3, t4, t5, t6 = best
    if t3 < 0:
        return -1, 0.0
    if t4 != _step(chain, t3, way):
        _exchange(chain, t1, t2, t3, t4)
        _exchange(chain, t1, t4, t5, t6)
    elif t6 != _step(chain, t5, way):
        _exchange(chain, t1, t2, t5, t6)
        _exchange(chain, t2, t5, t4, t3)
    else:
        _exchange(chain, t1, t2, t4, t3)
        _exchange(chain, t1, t3, t5, t6)
        _exchange(chain, t3, t5, t4, t2)
    return t6, best_m


@subroutine
def _double_bridge(chain: Chain, rng: Rng) -> float:
    """Cut after four stops that are near each other, and swap the pieces. Returns the gain."""
    stop = below(rng, len(chain.order))
    cuts = chain.log[_LOG - 1]
    for count in range(4):
        for _ in range(_WALK):
            rank = below(rng, chain.candidates.shape[1])
            stop = (
                chain.candidates[stop, rank] if chain.candidates_m[stop, rank] < math.inf else stop
            )
        cuts[count] = chain.positions[stop]
        for slot in range(count, 0, -1):
            if cuts[slot] < cuts[slot - 1]:
                cuts[slot], cuts[slot - 1] = cuts[slot - 1], cuts[slot]
    if not cuts[0] < cuts[1] < cuts[2] < cuts[3]:
        return 0.0
    a, b, c, d = (
        chain.order[cuts[0]],
        chain.order[cuts[1]],
        chain.order[cuts[2]],
        chain.order[cuts[3]],
    )
    a2, b2, c2, d2 = _step(chain, a, 1), _step(chain, b, 1), _step(chain, c, 1), _step(chain, d, 1)
    gain_m = 0.0
    for ends in ((a, a2, d2, d), (a, d, c, c2), (d, c, b, b2), (c, b, d2, a2)):
        gain_m += apart(chain, ends[0], ends[1]) + apart(chain, ends[2], ends[3])
        gain_m -= apart(chain, ends[1], ends[2]) + apart(chain, ends[3], ends[0])
        _exchange(chain, ends[0], ends[1], ends[2], ends[3])
    _wake(chain, 0)
    return gain_m


@subroutine
def _exchange(chain: Chain, a: int, b: int, c: int, d: int) -> None:
    """Replace the legs a-b and c-d by b-c and d-a, and log that."""
    row = chain.log[chain.counts[_LOGGED]]
    row[0], row[1], row[2], row[3] = a, b, c, d
    chain.counts[_LOGGED] += 1
    _reverse(chain, a, b, d)


@subroutine
def _reverse(chain: Chain, outside: int, first: int, last: int) -> None:
    """Reverse the stretch from `first`, beside `outside`, to `last`; or the rest if shorter."""
    order, positions, size = chain.order, chain.positions, len(chain.order)
    low, high = positions[first], positions[last]
    if _step(chain, outside, 1) != first:
        low, high = high, low
    length = (high - low + size) % size + 1
    if 2 * length > size:
        low, high, length = (high + 1) % size, (low + size - 1) % size, size - length
    chain.counts[STEPS] += 2 + length // 8
    for _ in range(length // 2):
        one, other = order[np.uint64(low)], order[np.uint64(high)]
        order[np.uint64(low)], order[np.uint64(high)] = other, one
        positions[np.uint64(other)], positions[np.uint64(one)] = low, high
        low, high = low + 1 if low + 1 < size else 0, high - 1 if high > 0 else size - 1


@subroutine
def _undo(chain: Chain, mark: int) -> None:
    while chain.counts[_LOGGED] > mark:
        chain.counts[_LOGGED] -= 1
        row = chain.log[chain.counts[_LOGGED]]
        _reverse(chain, row[0], row[3], row[1])


@subroutine
def _wake(chain: Chain, mark: int) -> None:
    """Queue the ends of all legs that have changed since `mark`."""
    for row in range(mark, chain.counts[_LOGGED]):
        for stop in chain.log[row]:
            if not chain.queued[stop]:
                chain.queued[stop], chain.queue[chain.counts[_QUEUED]] = 1, stop
                chain.counts[_QUEUED] += 1


@inlined
def _was_added(chain: Chain, one: int, other: int, mark: int) -> bool:
    for row in range(mark, chain.counts[_LOGGED]):
        b, c = chain.log[row, 1], chain.log[row, 2]
        if (b == one and c == other) or (b == other and c == one):
            return True
    return False


@inlined
def _step(chain: Chain, stop: int, way: int) -> int:
    position = chain.positions[stop] + way
    return chain.order[position if position < len(chain.order) else 0]


@inlined
def _is_between(chain: Chain, first: int, stop: int, last: int, way: int) -> bool:
    low, middle, high = chain.positions[first], chain.positions[stop], chain.positions[last]
    if way < 0:
        low, high = high, low
    return low <= middle <= high if low <= high else middle >= low or middle <= high


@inlined
def apart(chain: Chain, one: int, other: int) -> float:
    if not chain.straight:
        return chain.distances[chain.places[one], chain.places[other]]
    east_m = chain.points[one, 0] - chain.points[other, 0]
    north_m = chain.points[one, 1] - chain.points[other, 1]
    return math.sqrt(east_m * east_m + north_m * north_m)
