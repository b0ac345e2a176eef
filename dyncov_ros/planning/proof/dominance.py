"""Keeping only the paths to a node that no other path to it makes needless."""

import math
from typing import Any

from dyncov_ros.compiled import inlined
from dyncov_ros.planning.budget import DONE
from dyncov_ros.planning.proof.labels import Labels


@inlined
def admit(robot: Any, labels: Labels, node: int, settled: int, doubt: float) -> None:
    """Count in the path just past the end of the node's list, unless another dominates it."""
    paths, count, champions = labels.lists[node], labels.counts[node], labels.champions[node]
    new = paths[count]
    for slot in (champions[0], champions[1]):
        if slot < count and _dominates(robot, paths[slot], new, doubt):
            return
    slot = count - 1
    while slot >= settled or (slot >= 0 and paths[slot]["floor"] <= new["cost"]):
        if _dominates(robot, paths[slot], new, doubt):
            labels.meter[DONE] += count - slot
            champions[0], champions[1] = slot, champions[0]
            return
        slot -= 1
    labels.meter[DONE] += count - slot
    # Nothing refers yet to the paths of this wave, so those that it dominates can go.
    kept = settled
    for slot in range(settled, count + 1):
        if slot == count or not _dominates(robot, new, paths[slot], doubt):
            if kept != slot:
                paths[kept] = paths[slot]
            kept += 1
    labels.counts[node] = kept
    labels.meter[DONE] += count - settled


@inlined
def settle(labels: Labels, node: int, first: int) -> None:
    """Make the node's paths from slot `first` on final."""
    paths = labels.lists[node]
    floor = paths[first - 1]["floor"] if first > 0 else math.inf
    for slot in range(first, labels.counts[node]):
        floor = min(floor, paths[slot]["cost"])
        paths[slot]["floor"] = floor


@inlined
def _dominates(robot: Any, one: Any, other: Any, doubt: float) -> bool:
    """Whether every way to complete `other` is open to `one`, at no greater cost.

    A finite `doubt` makes this a guess, allowing that much for each POI that only `one` must avoid.
    """
    lead = other["cost"] - one["cost"]
    low, high = one["low"] & ~other["low"], one["high"] & ~other["high"]
    if (lead < 0.0) | (one["progress"] > other["progress"]) | ((low | high != 0) & (lead < doubt)):
        return False
    if one["stops"] < min(other["stops"], robot["min_stops"]):
        return False
    if doubt < math.inf:
        while (low | high) != 0 and lead >= 0.0:
            low, high = (low & (low - 1), high) if low else (low, high & (high - 1))
            lead -= doubt
        return lead >= 0.0
    seconds, load = one["seconds"] - other["seconds"], one["load"] - other["load"]
    if load + seconds / robot["max_period_s"] > 0.0:
        return False
    joules = one["joules"] - other["joules"]
    if robot["stopped_power_w"] > 0.0:
        # The two periods will differ by (seconds + load * other's period) / (1 - one's load).
        # Take the worst that any completion can make of that.
        period_s = robot["max_period_s"] if load > 0.0 else other["seconds"] / (1.0 - other["load"])
        longer_s = seconds + load * period_s
        longer_s /= one["seconds"] / robot["max_period_s"] if longer_s > 0.0 else 1.0 - one["load"]
        joules += robot["stopped_power_w"] * (longer_s - seconds)
    if joules > 0.0 and robot["budget_j"] < math.inf:
        return False
    return robot["weight"] * joules <= one["prize"] - other["prize"]
