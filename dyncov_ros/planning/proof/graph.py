"""The graph in which the cycles of one vehicle type are priced.

Nodes are the POIs by rising TX power, then the virtual POIs. A cycle is built from its root: its
virtual POI, or else its lowest node. In efficient mode that is where it transmits. Half of what a
stop adds to a cycle is put on each of its two arcs, so two paths from the root that end at the same
node add up to a cycle.

For the paper's model the graph is exact. With the newer keys it is a relaxation: no cycle takes
more time or energy in it than it really does. With `every_lap`, the roots are the docks.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.cost_model import Records, energy_j, period_s
from dyncov_ros.planning.legs import YAW, heading, leg_loss_s
from dyncov_ros.planning.problem import Problem

# A set of POIs is two 64-bit words.
MAX_POIS = 128
_MAX_NODES = 256
_MOST_ARCS = 2_000_000

# `seconds` is the period without load, and `joules` the energy without load. `progress` is the
# share of the tightest limit that is used up: it adds up to 1 at most round a feasible cycle.
_ARC = np.dtype([(name, "f8") for name in ("seconds", "load", "joules", "dual_sum", "progress")])
# Each stop counts for some progress, so that no path can go on for ever.
_LEAST_SHARE_OF_STOPS = 0.01
_SURE_ARCS = 7


@bundle
class Graph(NamedTuple):
    """`robot` holds one record. `homeward` has the least that the way back to a root can add.

    `roots` says what each node adds as the root, and `turn` what a radian of turning does.
    """

    robot: Records
    arcs: Records
    homeward: Records
    roots: Records
    turn: Records
    headings: Floats
    yaws: Floats
    nearest: Ints
    favoured: Ints
    bits: Ints


def is_within_reach(problem: Problem) -> bool:
    """Whether the exact method can hold the problem, and its graphs fit in memory."""
    nodes = len(problem.places)
    small = problem.poi_count <= MAX_POIS and nodes <= _MAX_NODES
    # A cycle has one root, and so not both a dock and a virtual POI.
    small &= not (problem.docks and problem.virtual_pois)
    return small and len(problem.vehicle_types) * nodes**2 <= _MOST_ARCS


def node_order(problem: Problem) -> Ints:
    """The place of each node."""
    pois = np.argsort(problem.needed_power_w[: problem.poi_count], kind="stable")
    return np.concatenate([pois, np.arange(problem.poi_count, len(problem.places))])


def bits_of(members: np.ndarray) -> Ints:
    """Each row of a boolean matrix as a set."""
    padded = np.zeros((len(members), MAX_POIS), dtype=bool)
    padded[:, : members.shape[1]] = members
    return np.packbits(padded, axis=1, bitorder="little").view("<i8")


def members_of(sets: Ints, poi_count: int) -> np.ndarray:
    """The inverse of `bits_of`."""
    packed = np.ascontiguousarray(sets, dtype="<i8").view(np.uint8)
    return np.unpackbits(packed, axis=1, bitorder="little")[:, :poi_count].astype(bool)


def graph_of(problem: Problem, robot: int, scale: float, periods_s: Floats) -> Graph:
    """The graph with no duals yet, in which a joule of the objective costs `scale`.

    The relaxation is tightest where each place is in a cycle of about its `periods_s`.
    """
    order, poi_count = node_order(problem), problem.poi_count
    limits, visits = problem.robots[[robot]], problem.visits[robot, order]
    distances = problem.distances[np.ix_(order, order)]
    nearest = np.argsort(distances[:, :poi_count], axis=1, kind="stable")
    # Distances on a map need not obey the triangle inequality exactly.
    shortest = distances.copy()
    for node in range(poi_count):
        np.minimum(shortest, shortest[:, node, None] + shortest[node], out=shortest)
    headings, losses_s = np.full(distances.shape, np.nan), np.zeros(distances.shape)
    legs = problem.leg_table.legs
    for one, other in product(range(len(order) * problem.driven), repeat=2):
        headings[one, other] = heading(legs, order[one], order[other])
        losses_s[one, other] = leg_loss_s(legs, limits[0], order[one], order[other])

    stops, roots = _stops_and_roots(problem, limits, visits, periods_s[order])
    # What a metre adds, and a second of manoeuvring.
    metre, second = np.zeros((2, 1), dtype=_ARC)
    metre["seconds"] = period_s(limits, 1.0, 0.0, 0.0)
    metre["joules"] = energy_j(limits, 1.0, metre["seconds"], 0.0)
    second["seconds"], second["joules"] = 1.0, limits["moving_power_w"]
    resting = np.median(periods_s[:poi_count]) <= limits["min_period_s"][0] > 0
    _charge_and_rest(problem, limits, stops, roots, (metre, second), resting)
    sends = limits["min_stops"] if problem.intensive else 1
    limits["max_period_s"] -= limits["keeps_contingency"] * limits["one_contingency_s"] * sends**0.5
    limits["max_period_s"] = np.maximum(limits["max_period_s"], 1e-9)
    limits["weight"] *= scale
    leg_m = np.sort(distances[:poi_count, :poi_count], axis=1)[:, :4].mean()
    _set_progress(problem, limits, stops, metre, leg_m)
    if problem.intensive:
        stops["progress"][~visits["heard"]] = np.inf
    stops["progress"][visits["barred"]] = np.inf

    def arcs_of(lengths_m: Floats, lost_s: Floats) -> Records:
        arcs = np.zeros(lengths_m.shape, dtype=_ARC)
        for name in _ARC.names or ():
            arcs[name] = lengths_m * metre[name] + (stops[name][:, None] + stops[name]) / 2
            arcs[name] += lost_s * second[name]
        return arcs

    turn = np.zeros(1, dtype=_ARC)
    for name in ("seconds", "joules"):
        turn[name] = second[name] * limits["seconds_per_rad"]
    return Graph(
        robot=limits,
        arcs=arcs_of(distances, losses_s),
        homeward=arcs_of(shortest, losses_s.min(axis=0)),
        roots=roots,
        turn=turn,
        headings=headings,
        yaws=legs.poses[order, YAW],
        nearest=nearest,
        favoured=np.zeros(len(order), dtype=np.int64),
        bits=bits_of(np.eye(len(order), poi_count, dtype=bool)),
    )


def _stops_and_roots(
    problem: Problem, limits: Records, visits: Records, periods_s: Floats
) -> tuple[Records, Records]:
    """What each node adds as a stop, and on top as the root: infinite energy if it is none."""
    stops, roots = np.zeros((2, len(visits)), dtype=_ARC)
    stops["seconds"], stops["load"] = visits["margin_s"], visits["load"]
    is_dock, sending_s = visits["charge_s_per_j"] > 0, limits["sending_s"]
    powers_w = visits["tx_power_w"] * (1 + limits["retry_energy_share"])
    if problem.intensive:
        # A stop takes the longer of its dwell and its transmission, so either is a lower bound.
        waits = (stops["seconds"] + stops["load"] * periods_s < sending_s) & ~is_dock
        stops["seconds"][waits], stops["load"][waits] = sending_s, 0.0
        stops["seconds"] += limits["retry_s"] * (powers_w > 0)
    elif problem.docks:
        # Any stop may be the one that transmits.
        least_w = powers_w[visits["heard"] & ~is_dock].min(initial=np.inf)
        powers_w = np.minimum(np.where(visits["heard"], powers_w, np.inf), least_w)
        roots["seconds"] = limits["retry_s"]
    else:
        dwells_s = stops["seconds"] + stops["load"] * np.minimum(limits["max_period_s"], 1e12)
        roots["seconds"] = limits["retry_s"] + np.maximum(sending_s - dwells_s, 0.0)
    can_be_root = is_dock & np.isfinite(powers_w) if problem.docks else visits["heard"]
    powers_w = np.where(np.isfinite(powers_w), powers_w, 0.0)
    for part, sends in ((stops, problem.intensive), (roots, not problem.intensive)):
        part["joules"] = energy_j(limits, 0.0, part["seconds"], powers_w * sends)
    roots["joules"][~can_be_root | visits["barred"]] = np.inf
    return stops, roots


def _charge_and_rest(
    problem: Problem,
    limits: Records,
    stops: Records,
    roots: Records,
    moves: tuple[Records, ...],
    resting: bool,
) -> None:
    """Fold the time at the quickest dock and the energy of resting into the paper's form."""
    stopped_w, rest_s = limits["stopped_power_w"][0], limits["min_period_s"][0]
    if problem.docks:
        s_per_j = problem.visits["charge_s_per_j"][0, problem.docks].min()
        for part in (stops, roots, *moves):
            part["seconds"] += s_per_j * np.where(np.isfinite(part["joules"]), part["joules"], 0.0)
        if resting:
            stops["joules"] += stopped_w * stops["load"] * rest_s
        stops["load"] *= 1 + stopped_w * s_per_j
        limits["stopped_power_w"] = 0.0 if resting else stopped_w / (1 + stopped_w * s_per_j)
    elif resting:
        # Some power is drawn for at least min_period_s, whatever the robot does meanwhile.
        used = moves if problem.driven else moves[:1]
        resting_w = limits["resting_power_w"][0]
        idle_w = min(resting_w, *(move["joules"][0] / move["seconds"][0] for move in used))
        for part in (stops, roots, *moves):
            part["joules"] = np.maximum(part["joules"] - idle_w * part["seconds"], 0.0)
        roots["joules"] += idle_w * rest_s
        limits["stopped_power_w"] -= idle_w


def set_duals(graph: Graph, duals: Floats) -> None:
    """Set what a visit to each POI earns."""
    halves = np.zeros(len(graph.arcs))
    halves[: len(duals)] = duals / 2
    graph.arcs["dual_sum"] = halves[:, None] + halves


def favour(graph: Graph, node: int, other: int) -> None:
    """Move the arc from `node` to the POI `other` among those that are always tried."""
    row, count = graph.nearest[node], graph.favoured[node]
    rank = int((row == other).argmax())
    if rank >= count + _SURE_ARCS:
        row[count : rank + 1] = np.roll(row[count : rank + 1], 1)
        graph.favoured[node] += 1


def longest_cycle(graph: Graph) -> int:
    """The most nodes in a cycle that may repeat some: each arc makes some progress."""
    progress = graph.arcs["progress"][:, : graph.nearest.shape[1]].copy()
    np.fill_diagonal(progress, 1.0)
    return int(1 / progress.min()) + 4


def most_stops(problem: Problem) -> int:
    """The most POIs that one cycle can have while the other robots have enough."""
    robots = problem.robots
    others = 0 if robots["may_idle"][0] else int(robots["min_stops"][1:].sum())
    return max(problem.poi_count - others, 1)


def _set_progress(
    problem: Problem, limits: Records, stops: Records, metre: Records, leg_m: float
) -> None:
    """Measure progress by the period, the energy or the stops: whichever runs out first."""
    pois = slice(problem.poi_count)
    limit_s, budget_j = limits["max_period_s"][0], limits["budget_j"][0] or np.inf
    by_stops = (np.arange(len(stops)) < problem.poi_count) / (most_stops(problem) + 1e-6)
    measures = [
        (by_stops, 0.0),
        (stops["load"] + stops["seconds"] / limit_s, metre["seconds"][0] / limit_s),
        (stops["joules"] / budget_j, metre["joules"][0] / budget_j),
    ]
    per_stop, per_metre = max(measures, key=lambda pair: np.median(pair[0][pois]) + pair[1] * leg_m)
    stops["progress"] = per_stop + _LEAST_SHARE_OF_STOPS * (by_stops - per_stop)
    metre["progress"] = (1 - _LEAST_SHARE_OF_STOPS) * per_metre
