"""The least reduced cost of a cycle through one root, over ng-paths.

Labelling is bidirectional, after Righini and Salani (2006): paths grow until they have passed half
of the tightest limit, and every cycle is one of those, joined to one that has not.

Large ng-sets make for many paths. So labelling goes in rounds with ever larger sets, and keeps only
the paths that some path of the round before completes below the cutoff: the completion bounds of
Martinelli, Pecin and Poggi (2014).
"""

import math
from typing import NamedTuple

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.budget import ALLOWED, DONE
from dyncov_ros.planning.proof.graph import MAX_POIS, Graph
from dyncov_ros.planning.proof.labels import (
    NO_SLOT,
    Labels,
    admit,
    extend,
    join,
    remembers,
    settle,
    start,
)


class Effort(NamedTuple):
    """How hard to look. Any less than EXACT may miss cycles.

    One path dominates another if it is cheaper by `ng_penalty` for each POI that it alone may not
    return to. Besides its favoured arcs, each node has its shortest `arcs`. `complete` grows on
    every path that is part of a cycle below the cutoff, to guide an enumeration.
    """

    ng_penalty: float
    arcs: int
    complete: bool = False


@bundle
class Finds(NamedTuple):
    """By root: the least cost found or else the cutoff, and a few cycles, each followed by END."""

    least: Floats
    costs: Floats
    cycles: Ints


EXACT = Effort(ng_penalty=math.inf, arcs=MAX_POIS)
COMPLETE = EXACT._replace(complete=True)
END = -1
_WAVES = 24
_HALF = 0.5


@kernel
def price(
    graph: Graph,
    ng_sets: Ints,
    labels: Labels,
    guide: Labels | None,
    roots: Ints,
    effort: Effort,
    finds: Finds,
) -> None:
    """Look for cycles below `finds.least`, which becomes -inf if room or time runs out.

    `guide`, if any, is the one root's COMPLETE labelling with smaller `ng_sets`.
    """
    for index in range(len(roots)):
        root = roots[index]
        for node in range(len(labels.counts)):
            labels.counts[node] = labels.sealed[node] = 0
            labels.champions[node, 0] = labels.champions[node, 1] = 0
        start(graph, root, labels.lists[root, 0])
        labels.counts[root] = 1
        for half in range(2):
            if not _grow(graph, ng_sets, labels, guide, root, effort, half == 1, finds, index):
                finds.least[index] = -math.inf
                break
            _seal(labels)
            labels.sealed[root] = 1


def price_in_rounds(
    graph: Graph, rounds: list[Ints], rooms: list[Labels], roots: Ints, last: Effort, finds: Finds
) -> None:
    """Price under `rounds` of ng-sets, each of which guides the next. The last uses `rooms[0]`."""
    for index in range(len(roots)):
        own, guide = Finds._make(part[index : index + 1] for part in finds), None
        for left, ng_sets in zip(reversed(range(len(rounds))), rounds, strict=True):
            labels, effort = rooms[left % 2], COMPLETE if left else last
            price(graph, ng_sets, labels, guide, roots[index : index + 1], effort, own)
            if own.least[0] == -math.inf:
                break
            guide = labels


@inlined
def lowest_node(graph: Graph, root: int) -> int:
    """The nodes from this one up to the last POI may be in the root's cycles."""
    return root + 1 if root < graph.nearest.shape[1] else 0


@subroutine
def _grow(
    graph: Graph,
    ng_sets: Ints,
    labels: Labels,
    guide: Labels | None,
    root: int,
    effort: Effort,
    late: bool,
    finds: Finds,
    index: int,
) -> bool:
    """Add the paths up to the half-way mark, or if `late` those beyond it.

    They come in waves of rising progress, so that a path rarely comes after one that it dominates.
    """
    poi_count, lowest = graph.nearest.shape[1], lowest_node(graph, root)
    for node in range(len(labels.cursors)):
        for last in range(len(labels.cursors)):
            labels.cursors[node, last] = 0
    wave, waves, added = 0, 3 if late and not effort.complete else _WAVES, 0
    while wave < waves or added > 0:
        wave, added = wave + 1, 0
        front = _HALF * (late + wave / _WAVES) if wave < waves else math.inf
        for node in range(lowest - late, poi_count):
            node = root if node < lowest else node
            settled = labels.counts[node]
            arcs_left = poi_count if node == root else effort.arcs + graph.favoured[node]
            low, high = (_HALF if node != root else 0.0, 1.0) if late else (0.0, _HALF)
            window = (low, front, high, finds.least[index] if late else math.inf)
            for rank in range(poi_count + 1):
                last = graph.nearest[node, rank - 1] if rank else root
                if last == node or (rank and last < lowest):
                    continue
                if not _pull(graph, ng_sets, labels, root, effort, last, node, settled, window):
                    return False
                arcs_left -= 1
                if arcs_left < 0:
                    break
            labels.counter[DONE] += 2 * min(effort.arcs, poi_count)
            if guide is not None:
                paths, cutoff, kept = labels.lists[node], finds.least[index], settled
                for slot in range(settled, labels.counts[node]):
                    if join(graph, guide, root, paths[slot], node, cutoff, True)[1] != NO_SLOT:
                        paths[kept], kept = paths[slot], kept + 1
                labels.counts[node] = kept
            settle(labels, node, settled)
            for slot in range(settled, labels.counts[node]):
                goes_on = not late or _close(graph, labels, root, effort, node, slot, finds, index)
                labels.lists[node, slot]["goes_on"] = goes_on
                added += goes_on
    return True


@inlined
def _pull(
    graph: Graph,
    ng_sets: Ints,
    labels: Labels,
    root: int,
    effort: Effort,
    last: int,
    node: int,
    settled: int,
    window: tuple[float, float, float, float],
) -> bool:
    """Continue the paths at `last` to `node`, up to the wave's front. False if out of room."""
    low, front, high, cutoff = window
    paths, step = labels.lists[node], graph.arcs[last, node]["progress"]
    if cutoff < math.inf:
        sealed = labels.sealed[node]
        cutoff -= paths[sealed - 1]["floor"] if sealed else math.inf
    # What the arc adds to the cost at the least, to turn most late paths away cheaply.
    arc = graph.arcs[last, node]
    dearest = cutoff - (graph.robot[0]["weight"] * arc["joules"] - arc["dual_sum"])
    slot = labels.cursors[node, last]
    while slot < labels.counts[last]:
        path = labels.lists[last, slot]
        progress = path["progress"] + step
        if progress > front:
            break
        longer = paths[labels.counts[node]]
        if (
            low < progress <= high
            and path["cost"] < dearest
            and path["goes_on"]
            and not remembers(graph, path, node)
            and extend(graph, root, path, last, node, longer)
            and longer["cost"] < cutoff
        ):
            longer["low"] &= ng_sets[node, 0]
            longer["high"] &= ng_sets[node, 1]
            longer["slot_before"] = slot
            admit(graph, labels, node, settled, effort.ng_penalty)
            if labels.counts[node] == len(paths) or labels.counter[DONE] > labels.counter[ALLOWED]:
                return False
        slot += 1
    labels.counter[DONE] += 6 * (slot - labels.cursors[node, last])
    labels.cursors[node, last] = slot
    return True


@subroutine
def _seal(labels: Labels) -> None:
    for node in range(len(labels.counts)):
        paths, progress = labels.lists[node], math.inf
        for slot in range(labels.counts[node] - 1, -1, -1):
            progress = min(progress, paths[slot]["progress"])
            paths[slot]["least_progress"] = progress
        labels.sealed[node] = labels.counts[node]


@inlined
def _close(
    graph: Graph,
    labels: Labels,
    root: int,
    effort: Effort,
    node: int,
    slot: int,
    finds: Finds,
    index: int,
) -> bool:
    """Join a late path to an early one, and note a record. Returns whether the path grows on."""
    path, costs = labels.lists[node, slot], finds.costs[index]
    cost, other = join(graph, labels, root, path, node, finds.least[index], effort.complete)
    if other == NO_SLOT or effort.complete:
        return other != NO_SLOT and node != root
    row = 0 if costs[0] > costs[1] else 1
    finds.least[index] = costs[row] = cost
    _write(labels, root, node, (slot, other), finds.cycles[index, row])
    return False


@subroutine
def _write(labels: Labels, root: int, node: int, slots: tuple[int, int], cycle: Ints) -> None:
    """Write the root, the first path out to `node`, the second path back, and END."""
    size = 0
    for side in range(2):
        here, slot = node, slots[side]
        while here != root or slot != 0:
            path = labels.lists[here, slot]
            if here != root and (side == 0 or slot != slots[1] or here != node):
                cycle[size + 1 if side else path["stops"] + 0] = here
                size += 1
            here, slot = path["node_before"] + 0, path["slot_before"] + 0
    cycle[0], cycle[size + 1] = root, END
