"""Breeding orders of one long cycle by edge assembly crossover (EAX).

After Nagata and Kobayashi, INFORMS Journal on Computing, 2013. The legs in which two parents differ
form rings that alternate between them. A child is the first parent with the second's legs along one
such ring; if it falls into loops, these are joined again. The child that gains most for the
variety that the population loses replaces that parent.
"""

import math
from typing import NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.search.lin_kernighan import STEPS, Chain, apart
from dyncov_ros.planning.search.state import NOBODY, Rng, below

_CHILDREN = 20
_NO_LOSS = 1e-9


@bundle
class Brood(NamedTuple):
    """`links` has each member's two neighbours of each stop. The rest is room to work in.

    `rarity` is the entropy that a leg adds, by how many other members have it. `unshared` has the
    links of each parent that the other lacks, and `seen` where a stop is in `trail`, by parity.
    A row of `changes` is a stop, a neighbour that it loses, and the one that it gains.
    """

    links: np.ndarray
    lengths_m: Floats
    rarity: Floats
    unshared: Ints
    seen: Ints
    trail: Ints
    cuts: Ints
    loops: Ints
    loop_sizes: Ints
    marks: Ints
    changes: Ints
    best_changes: Ints


def brood_of(orders: list[Ints], lengths_m: list[float]) -> Brood:
    size = len(orders[0])
    links = np.empty((len(orders), size, 2), dtype=np.int32)
    for member, order in zip(links, orders, strict=True):
        member[order] = np.column_stack([np.roll(order, 1), np.roll(order, -1)])
    shares = np.maximum(np.arange(len(orders) + 1) / len(orders), 1e-300)
    rarity = np.diff(-shares * np.log(shares))
    shapes = (2, size, 2), (2, size), 2 * size + 2, *[size] * 4, *[(6 * size, 3)] * 2
    room = (np.zeros(shape, dtype=np.int64) for shape in shapes)
    return Brood(links, np.array(lengths_m), rarity, *room)


def fittest(brood: Brood) -> Ints:
    """The order of the shortest member."""
    links = brood.links[brood.lengths_m.argmin()].tolist()
    order = [0, links[0][0]]
    while len(order) < len(links):
        order.append(sum(links[order[-1]]) - order[-2])
    return np.array(order)


@kernel
def mate(chain: Chain, brood: Brood, first: int, second: int, rng: Rng) -> float:
    """Replace member `first` by its best child, if any is shorter. Returns the gain."""
    links, trail, seen, size = brood.links[first], brood.trail, brood.seen, len(chain.order)
    _compare(chain, brood, first, second)
    best, best_m, best_count, children = 0.0, 0.0, 0, 0
    start, untried, end = below(rng, size), size, 0
    while children < _CHILDREN and untried > 0:
        if end == 0:
            if brood.unshared[0, start, 0] == brood.unshared[0, start, 1]:
                start, untried = (start + 1) % size, untried - 1
                continue
            trail[0], seen[0, start] = start, 0
        stop = _take_leg(brood.unshared[end % 2], trail[end], rng)
        end += 1
        trail[end], begin = stop, seen[end % 2, stop]
        if begin == NOBODY:
            seen[end % 2, stop] = end
            continue
        count = _conceive(chain, brood, first, begin, end)
        gain_m, loss = _appraise(chain, brood, first, count)
        if gain_m > chain.tiny_m and gain_m / max(loss, _NO_LOSS) > best:
            best, best_m, best_count = gain_m / max(loss, _NO_LOSS), gain_m, count
            for row in range(count):
                for column in range(3):
                    brood.best_changes[row, column] = brood.changes[row, column]
        for row in range(abs(count) - 1, -1, -1):
            _relink(links, brood.changes[row, 0], brood.changes[row, 2], brood.changes[row, 1])
        for index in range(begin + (begin > 0), end):
            seen[index % 2, trail[index]] = NOBODY
        end, children = begin, children + 1
        start, untried = (below(rng, size), size) if end == 0 else (start, untried)
    for change in brood.best_changes[:best_count]:
        _relink(links, change[0], change[1], change[2])
    brood.lengths_m[first] -= best_m
    return best_m


@subroutine
def _compare(chain: Chain, brood: Brood, first: int, second: int) -> None:
    """Lay the first parent out in the chain's order, and note the legs that are not shared."""
    links, stop = brood.links[first], 0
    previous = links[0, 0] + 0
    for position in range(len(chain.order)):
        chain.order[position], chain.positions[stop] = stop, position
        previous, stop = stop, _onward(links, previous, stop)
    for side, (one, other) in enumerate(((first, second), (second, first))):
        for stop in range(len(chain.order)):
            brood.seen[side, stop] = NOBODY
            for slot in range(2):
                neighbour = brood.links[one, stop, slot] + 0
                is_shared = _has_leg(brood, other, stop, neighbour)
                brood.unshared[side, stop, slot] = NOBODY if is_shared else neighbour
    chain.counts[STEPS] += 3 * len(chain.order)


@subroutine
def _take_leg(unshared: Ints, stop: int, rng: Rng) -> int:
    """Use up one of the stop's legs, and return its other end."""
    slot = below(rng, 2)
    slot = 1 - slot if unshared[stop, slot] == NOBODY else slot
    other, unshared[stop, slot] = unshared[stop, slot], NOBODY
    unshared[other, 0 if unshared[other, 0] == stop else 1] = NOBODY
    return other


@subroutine
def _conceive(chain: Chain, brood: Brood, member: int, begin: int, end: int) -> int:
    """Swap the legs along this ring of the trail, and make one cycle of the result.

    Returns the number of changes, negated if the loops could not be joined.
    """
    trail, cuts, count = brood.trail, brood.cuts, 0
    for index in range(begin, end):
        behind, ahead = trail[index - 1 if index > begin else end - 1], trail[index + 1]
        lost, gained = (behind, ahead) if index % 2 else (ahead, behind)
        count = _change(brood, member, count, trail[index], lost, gained)
        if index % 2 == 0:
            one, other = chain.positions[trail[index]], chain.positions[ahead]
            cut, slot = min(one, other) if abs(one - other) == 1 else max(one, other), count - 1
            slot //= 2
            while slot > 0 and cuts[slot - 1] > cut:
                cuts[slot], slot = cuts[slot - 1], slot - 1
            cuts[slot] = cut
    pieces = count // 2
    loop_count = _number_loops(chain, brood, member, pieces)
    for _ in range(loop_count - 1):
        smallest = 0
        for loop in range(loop_count):
            smallest = loop if brood.loop_sizes[loop] < brood.loop_sizes[smallest] else smallest
        piece = 0
        while brood.loops[piece] != smallest:
            piece += 1
        a, b, c, d = _cheapest_join(chain, brood, member, chain.order[cuts[piece]])
        if a == NOBODY:
            return -count
        for stop, lost, gained in ((a, b, c), (b, a, d), (c, d, a), (d, c, b)):
            count = _change(brood, member, count, stop, lost, gained)
        joined = brood.loops[_piece_of(chain, brood, pieces, c)]
        brood.loop_sizes[joined] += brood.loop_sizes[smallest]
        brood.loop_sizes[smallest] = 2 * len(chain.order)
        for piece in range(pieces):
            brood.loops[piece] = joined if brood.loops[piece] == smallest else brood.loops[piece]
    return count


@subroutine
def _number_loops(chain: Chain, brood: Brood, member: int, pieces: int) -> int:
    """Note the loop of each piece of the parent's order; piece `k` ends at cut `k`."""
    order, cuts, size, loop_count = chain.order, brood.cuts, len(chain.order), 0
    for piece in range(pieces):
        brood.loops[piece] = NOBODY
    for first in range(pieces):
        if brood.loops[first] != NOBODY:
            continue
        brood.loop_sizes[loop_count], piece, stop = 0, first, order[cuts[first]]
        previous = brood.links[member, stop, 0] + 0
        while brood.loops[piece] == NOBODY:
            low, high = cuts[(piece + pieces - 1) % pieces] + 1, cuts[piece]
            length = (high - low + size) % size + 1
            brood.loops[piece] = loop_count
            brood.loop_sizes[loop_count] += length
            if length > 1:
                last, inward = (low, 1) if stop == order[high] else (high, size - 1)
                previous, stop = order[(last + inward) % size], order[last % size]
            previous, stop = stop, _onward(brood.links[member], previous, stop)
            piece = _piece_of(chain, brood, pieces, stop)
        loop_count += 1
    return loop_count


@subroutine
def _piece_of(chain: Chain, brood: Brood, pieces: int, stop: int) -> int:
    low, high = 0, pieces
    while low < high:
        middle = (low + high) >> 1
        is_past = brood.cuts[middle] < chain.positions[stop]
        low, high = (middle + 1, high) if is_past else (low, middle)
    return low if low < pieces else 0


@subroutine
def _cheapest_join(
    chain: Chain, brood: Brood, member: int, start: int
) -> tuple[int, int, int, int]:
    """A leg a-b of the loop through `start` and a leg c-d of another, to become a-c and b-d."""
    links, best_m, best = brood.links[member], math.inf, (NOBODY, NOBODY, NOBODY, NOBODY)
    for lap in range(3):
        previous, a = links[start, 0] + 0, start
        while True:
            # The first lap marks the loop's stops, the second looks out, and the third clears up.
            brood.marks[a], following = lap < 2, _onward(links, previous, a)
            for rank in range(chain.candidates.shape[1] if lap == 1 else 0):
                c, across_m = chain.candidates[a, rank], chain.candidates_m[a, rank]
                if brood.marks[c] or across_m == math.inf:
                    continue
                chain.counts[STEPS] += 6
                for b in (previous, following):
                    for d in (links[c, 0] + 0, links[c, 1] + 0):
                        added_m = across_m + apart(chain, b, d)
                        added_m -= apart(chain, a, b) + apart(chain, c, d)
                        if added_m < best_m:
                            best_m, best = added_m, (a, b, c, d)
            chain.counts[STEPS] += 2
            previous, a = a, following
            if a == start:
                break
    return best


@subroutine
def _appraise(chain: Chain, brood: Brood, member: int, count: int) -> tuple[float, float]:
    """The metres that the changes gain, and the entropy that the population loses by them."""
    gain_m = loss = 0.0
    for change in brood.changes[: max(count, 0)]:
        gain_m += (apart(chain, change[0], change[1]) - apart(chain, change[0], change[2])) / 2
    for change in brood.changes[: count if gain_m > 0 else 0]:
        for neighbour, sign in ((change[1], 1), (change[2], -1)):
            others = 0
            for other in range(len(brood.links) if change[0] < neighbour else 0):
                others += other != member and _has_leg(brood, other, change[0], neighbour)
            loss += sign * brood.rarity[others] * (change[0] < neighbour)
        chain.counts[STEPS] += len(brood.links) // 2
    chain.counts[STEPS] += 12 * abs(count)
    return gain_m, loss


@subroutine
def _change(brood: Brood, member: int, count: int, stop: int, lost: int, gained: int) -> int:
    _relink(brood.links[member], stop, lost, gained)
    brood.changes[count, 0], brood.changes[count, 1], brood.changes[count, 2] = stop, lost, gained
    return count + 1


@inlined
def _relink(links: np.ndarray, stop: int, lost: int, gained: int) -> None:
    links[stop, 0 if links[stop, 0] == lost else 1] = gained


@inlined
def _onward(links: np.ndarray, previous: int, stop: int) -> int:
    return links[stop, 0] + links[stop, 1] - previous


@inlined
def _has_leg(brood: Brood, member: int, stop: int, other: int) -> bool:
    return (brood.links[member, stop, 0] == other) | (brood.links[member, stop, 1] == other)
