"""Labels: paths from a root, and how two of them compare or combine.

A path remembers only some of the POIs on it, those in the ng-sets of all the POIs since, and may
return to the others. Such ng-paths include every real path. See Baldacci, Mingozzi and Roberti,
"New Route Relaxation and Pricing Strategies for the Vehicle Routing Problem", Operations Research,
2011.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.budget import DONE
from dyncov_ros.planning.cost_model import Records, loaded_j
from dyncov_ros.planning.legs import angle_between
from dyncov_ros.planning.proof.graph import Graph

# `cost` is the weighted energy less the duals. `floor` is the least cost up to this slot of a
# node's list, and `least_progress` the least progress from this slot on.
LABEL = np.dtype(
    [
        *((name, "f8") for name in ("cost", "floor", "progress", "least_progress")),
        ("low", "i8"),
        ("high", "i8"),
        *((name, "f8") for name in ("seconds", "load", "joules", "dual_sum")),
        ("slot_before", "u4"),
        ("stops", "u2"),
        ("node_before", "u1"),
        ("goes_on", "?"),
    ]
)
NO_SLOT = -1


@bundle
class Labels(NamedTuple):
    """The paths to each node, by roughly rising progress. Those below `sealed` can be joined.

    `cursors` say how far each list has been continued along each arc, and `champions` are the slots
    of the paths that last dominated another, which are likely to do so again.
    """

    lists: Records
    counts: Ints
    sealed: Ints
    cursors: Ints
    champions: Ints
    counter: Ints


def new_labels(graph: Graph, room: int, counter: Ints) -> Labels:
    """Room for this many paths to each node. Pages that are not used cost no memory."""
    nodes = len(graph.arcs)
    counts, sealed = np.zeros((2, nodes), dtype=np.int64)
    cursors, champions = np.zeros((nodes, nodes), dtype=np.int64), np.zeros((nodes, 2), np.int64)
    lists = np.empty((nodes, room + 1), dtype=LABEL)
    return Labels(lists, counts, sealed, cursors, champions, counter)


@inlined
def start(graph: Graph, root: int, label: Any) -> None:
    """Make `label` the path that has not left the root."""
    label["load"] = label["dual_sum"] = 0.0
    label["progress"] = label["least_progress"] = 0.0
    label["seconds"] = graph.roots[root]["seconds"] / 2
    label["joules"] = graph.roots[root]["joules"] / 2
    label["cost"] = label["floor"] = graph.robot[0]["weight"] * label["joules"]
    label["low"] = label["high"] = label["stops"] = 0
    label["node_before"], label["goes_on"] = root, True


@inlined
def remembers(graph: Graph, label: Any, node: int) -> bool:
    return ((label["low"] & graph.bits[node, 0]) | (label["high"] & graph.bits[node, 1])) != 0


@subroutine
def _turn_rad(graph: Graph, before: int, node: int, after: int) -> float:
    """The turn at `node` between two others, the lesser of the two ways round."""
    back, onward, yaw = graph.headings[node, before], graph.headings[node, after], graph.yaws[node]
    if math.isnan(yaw):
        return angle_between(back + math.pi, onward)
    forwards = angle_between(back + math.pi, yaw) + angle_between(yaw, onward)
    return min(forwards, angle_between(onward + math.pi, yaw) + angle_between(yaw, back))


@inlined
def extend(graph: Graph, root: int, path: Any, last: int, node: int, longer: Any) -> bool:
    """Make `longer` the `path`, which ends at `last`, continued to `node`, forgetting nothing.

    Returns whether it can still get back to the root within the limits.
    """
    robot, arc = graph.robot[0], graph.arcs[last, node]
    seconds, load = path["seconds"] + arc["seconds"], path["load"] + arc["load"]
    joules, progress = path["joules"] + arc["joules"], path["progress"] + arc["progress"]
    if robot["driven"] and last != root:
        turn_rad = _turn_rad(graph, path["node_before"] + 0, last, node)
        seconds += turn_rad * graph.turn[0]["seconds"]
        joules += turn_rad * graph.turn[0]["joules"]
    if node != root:
        home = graph.homeward[root, node]
        least_j = joules + home["joules"] + graph.roots[root]["joules"] / 2
        if progress + home["progress"] > 1.0 or math.isinf(
            loaded_j(robot, seconds + home["seconds"], load + home["load"], least_j)
        ):
            return False
    energy = loaded_j(robot, seconds, load, joules)
    longer["seconds"], longer["load"], longer["joules"] = seconds, load, joules
    longer["progress"], longer["dual_sum"] = progress, path["dual_sum"] + arc["dual_sum"]
    longer["cost"] = robot["weight"] * energy - longer["dual_sum"]
    longer["low"], longer["high"] = path["low"], path["high"]
    if last != root:
        longer["low"] |= graph.bits[last, 0]
        longer["high"] |= graph.bits[last, 1]
    longer["stops"] = path["stops"] + (node != root or root < graph.nearest.shape[1])
    longer["node_before"] = last
    return energy < math.inf


@inlined
def join(
    graph: Graph, labels: Labels, root: int, path: Any, node: int, cutoff: float, any_will_do: bool
) -> tuple[float, int]:
    """The cheapest cycle below `cutoff` that `path` makes with a sealed path to the same node.

    Returns its cost and that path's slot, or `cutoff` and NO_SLOT.
    """
    robot, others, best = graph.robot[0], labels.lists[node], NO_SLOT
    low, high = 0, labels.sealed[node]
    # A cycle costs at least as much as its two paths apart.
    if high == 0 or path["cost"] + others[high - 1]["floor"] >= cutoff:
        return cutoff, best
    while low < high:
        middle = (low + high) >> 1
        if path["progress"] + others[middle]["least_progress"] <= 1.0:
            low = middle + 1
        else:
            high = middle
    # Both paths count the node at which they meet, and neither counts the root.
    stops = path["stops"] + (0 if node == root else (root < graph.nearest.shape[1]) - 1)
    slot = low - 1
    while slot >= 0 and path["cost"] + others[slot]["floor"] < cutoff:
        other = others[slot]
        clash = (path["low"] & other["low"]) | (path["high"] & other["high"])
        if clash == 0 and path["cost"] + other["cost"] < cutoff:
            seconds, load = path["seconds"] + other["seconds"], path["load"] + other["load"]
            joules = path["joules"] + other["joules"]
            if robot["driven"] and node != root:
                turn_rad = _turn_rad(graph, path["node_before"] + 0, node, other["node_before"] + 0)
                seconds += turn_rad * graph.turn[0]["seconds"]
                joules += turn_rad * graph.turn[0]["joules"]
            energy = loaded_j(robot, seconds, load, joules)
            cost = robot["weight"] * energy - path["dual_sum"] - other["dual_sum"]
            if cost < cutoff and stops + other["stops"] >= robot["min_stops"]:
                cutoff, best = cost, slot
                if any_will_do:
                    break
        slot -= 1
    labels.counter[DONE] += low - slot + 8
    return cutoff, best


@inlined
def admit(graph: Graph, labels: Labels, node: int, settled: int, ng_penalty: float) -> None:
    """Count in the path just past the end of the node's list, unless another dominates it."""
    paths, count, champions = labels.lists[node], labels.counts[node], labels.champions[node]
    new = paths[count]
    for slot in (champions[0], champions[1]):
        if slot < count and _dominates(graph, node, paths[slot], new, ng_penalty):
            return
    slot = count - 1
    while slot >= settled or (slot >= 0 and paths[slot]["floor"] <= new["cost"]):
        if _dominates(graph, node, paths[slot], new, ng_penalty):
            labels.counter[DONE] += count - slot
            champions[0], champions[1] = slot, champions[0]
            return
        slot -= 1
    labels.counter[DONE] += count - slot
    # Nothing refers yet to the paths of this wave, so those that it dominates can go.
    kept = settled
    for slot in range(settled, count + 1):
        if slot == count or not _dominates(graph, node, new, paths[slot], ng_penalty):
            if kept != slot:
                paths[kept] = paths[slot]
            kept += 1
    labels.counts[node] = kept
    labels.counter[DONE] += count - settled


@inlined
def settle(labels: Labels, node: int, first: int) -> None:
    """Make the node's paths from slot `first` on final."""
    paths = labels.lists[node]
    floor = paths[first - 1]["floor"] if first > 0 else math.inf
    for slot in range(first, labels.counts[node]):
        floor = min(floor, paths[slot]["cost"])
        paths[slot]["floor"] = floor


@inlined
def _dominates(graph: Graph, node: int, one: Any, other: Any, ng_penalty: float) -> bool:
    """Whether every way to complete `other` is open to `one`, at no greater cost.

    A finite `ng_penalty` makes this a guess: it stands for each POI that only `one` must avoid.
    """
    robot, lead = graph.robot[0], other["cost"] - one["cost"]
    low, high = one["low"] & ~other["low"], one["high"] & ~other["high"]
    if (
        (lead < 0.0)
        | (one["progress"] > other["progress"])
        | ((low | high != 0) & (lead < ng_penalty))
    ):
        return False
    if one["stops"] < min(other["stops"], robot["min_stops"]):
        return False
    if ng_penalty < math.inf:
        while (low | high) != 0 and lead >= 0.0:
            low, high = (low & (low - 1), high) if low else (low, high & (high - 1))
            lead -= ng_penalty
        return lead >= 0.0
    seconds, load = one["seconds"] - other["seconds"], one["load"] - other["load"]
    joules = one["joules"] - other["joules"]
    if robot["driven"] and one["node_before"] != other["node_before"]:
        # Its next turn may be larger by the angle between their arrivals.
        back = graph.headings[node, other["node_before"]]
        turn_rad = angle_between(graph.headings[node, one["node_before"]], back)
        turn_rad = math.pi if math.isnan(back) else turn_rad
        seconds += turn_rad * graph.turn[0]["seconds"]
        joules += turn_rad * graph.turn[0]["joules"]
    if load + seconds / robot["max_period_s"] > 0.0:
        return False
    if robot["stopped_power_w"] > 0.0:
        # The two periods will differ by (seconds + load * other's period) / (1 - one's load).
        # Take the worst that any completion can make of that.
        period_s = robot["max_period_s"] if load > 0.0 else other["seconds"] / (1.0 - other["load"])
        longer_s = seconds + load * period_s
        longer_s /= one["seconds"] / robot["max_period_s"] if longer_s > 0.0 else 1.0 - one["load"]
        joules += robot["stopped_power_w"] * (longer_s - seconds)
    if joules > 0.0 and robot["budget_j"] < math.inf:
        return False
    return robot["weight"] * joules <= one["dual_sum"] - other["dual_sum"]
