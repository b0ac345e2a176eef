"""Listing every real cycle through one root that costs less than a cutoff.

Paths grow one stop at a time. Of those with the same POIs and the same end only the shortest is
kept, and only while some ng-path could complete it below the cutoff.
"""

from typing import Any

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import inlined, kernel
from dyncov_ros.planning.budget import ALLOWED, DONE
from dyncov_ros.planning.problem import Records
from dyncov_ros.planning.proof.graph import Graph
from dyncov_ros.planning.proof.labelling import END, lowest_node
from dyncov_ros.planning.proof.labels import NO_SLOT, Labels, extend, join, remembers, start

GAVE_UP = -1
_FIRST_TABLE = 1024


@kernel
def grow_paths(
    graph: Graph, labels: Labels, root: int, cutoff: float, paths: Records, ends: Ints, table: Ints
) -> int:
    """Fill `paths` and their `ends`; those that end at the root again are cycles.

    `labels` must hold the root's COMPLETE labelling. Returns the count, or GAVE_UP.
    """
    start(graph, root, paths[0])
    ends[0] = root
    count, size, index = 1, _FIRST_TABLE, 0
    table[:size] = 0
    lowest = lowest_node(graph, root)
    while index < count:
        path, last = paths[index], ends[index]
        if count + len(graph.arcs) >= len(paths) or labels.meter[DONE] > labels.meter[ALLOWED]:
            return GAVE_UP
        if 2 * (count + len(graph.arcs)) > size:
            size *= 2
            table[:size] = 0
            for known in range(1, count):
                table[_find(paths, ends, table, size, paths[known], ends[known])] = known
        for node in range(lowest - 1, graph.nearest.shape[1] if last != root or not index else 0):
            node = root if node < lowest else node
            longer = paths[count]
            if node == last or labels.sealed[node] == 0 or remembers(graph, path, node):
                continue
            labels.meter[DONE] += 6
            if not extend(graph, root, path, last, node, longer):
                continue
            if join(graph, labels, root, longer, node, cutoff, True)[1] == NO_SLOT:
                continue
            longer["slot_before"] = index
            labels.meter[DONE] += 30
            cell = _find(paths, ends, table, size, longer, node)
            if table[cell] == 0:
                table[cell], ends[count] = count, node
                count += 1
            elif longer["seconds"] < paths[table[cell]]["seconds"]:
                paths[table[cell]] = longer
        index += 1
    return count


@inlined
def _find(paths: Records, ends: Ints, table: Ints, size: int, path: Any, end: int) -> int:
    """The cell of the hash table that holds a path like this one, or else the one for it."""
    mixed = (path["low"] * 0x2545F4914F6CDD1D + path["high"] + (end << 20)) * 0x5851F42D4C957F2D
    cell = ((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D >> 32) & (size - 1)
    while table[cell] != 0:
        known = paths[table[cell]]
        if (
            ends[table[cell]] == end
            and known["low"] == path["low"]
            and known["high"] == path["high"]
        ):
            break
        cell = (cell + 1) & (size - 1)
    return cell


def trace_cycles(paths: Records, root: int, closed: Ints, width: int) -> np.ndarray:
    """The nodes of each closed path, a row each, filled up with END."""
    cycles = np.full((len(closed), width), END, dtype=np.int16)
    rows, slots = np.arange(len(closed)), closed
    for column in range(width):
        cycles[rows, column] = paths["node_before"][slots]
        going = cycles[rows, column] != root
        rows, slots = rows[going], paths["slot_before"][slots[going]]
    return cycles
