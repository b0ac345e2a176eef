"""What the search reads and what it changes.

Each cycle is a doubly linked ring of stops with running sums, so that putting a stop in or taking
it out is priced and done in constant time. Stop `i` is POI `i`; after those, each robot owns one
stop for a virtual POI and one for a dock. There is one spare cycle, for a piece on its way between
two robots.
"""

import hashlib
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.cost_model import Records, Sums
from dyncov_ros.planning.legs import Legs
from dyncov_ros.planning.problem import Problem, Tours

# The state of a random number generator for kernels, which each search owns.
Rng = NDArray[np.uint64]
NOBODY = -1
_NEIGHBOURS = 48
_BLOCK = 256

_STOP = np.dtype([("next", "u4"), ("previous", "u4"), ("place", "u4"), ("robot", "i4")])
_CYCLE = np.dtype(
    [
        *((key, "i8" if hint is int else "f8") for key, hint in get_type_hints(Sums).items()),
        ("cost", "f8"),
        ("excess", "f8"),
        ("offered_detour_m", "f8"),
        ("offered_after", "u4"),
        ("head", "u4"),
        ("moved", "i4"),
        ("changed", "i4"),
    ]
)
_MEMBER = np.dtype(
    [("vehicle_type", "i8"), ("former_pois", "i8"), ("disturbance_j", "f8"), ("move_j", "f8")]
)
# The search shuns a leg on a map until it has been measured.
_UNMEASURED_SHARE = 0.3


@bundle
class Instance(NamedTuple):
    """The problem, with each POI's nearest POIs and dock. `visits` and docks are by vehicle type.

    `fleet` and `former_robots` say what a departure from an earlier plan costs. `has_bars` says
    whether any robot is barred from any place.
    """

    distances: Floats
    neighbours: NDArray[np.uint32]
    robots: Records
    visits: Records
    fleet: Records
    former_robots: NDArray[np.int32]
    first_dock: int
    nearest_docks: Ints
    has_bars: bool


@bundle
class State(NamedTuple):
    """One solution."""

    stops: Records
    cycles: Records


@bundle
class Trial(NamedTuple):
    """The solution being changed, with room for the POIs that are out and the robots that bid."""

    stops: Records
    cycles: Records
    unassigned: NDArray[np.uint32]
    bidders: NDArray[np.uint32]
    rng: Rng


@bundle
class Extras(NamedTuple):
    """The legs, each dock's slots, and room to work in.

    Where all places are POIs, `slots` is None. Subroutines that take it as an argument are then
    compiled without their branches for docks and virtual POIs, which saves a fifth of the wait.
    """

    legs: Legs
    slots: Ints | None
    tour: Ints
    turns: Floats


def instance_of(problem: Problem) -> Instance:
    """An instance in which changes cost nothing."""
    count, docks, types = problem.poi_count, problem.docks, problem.vehicle_types
    # The spare cycle is priced as the first robot's.
    with_spare = [*range(len(problem.robots)), 0]
    fleet = np.zeros(len(with_spare), dtype=_MEMBER)
    for vehicle_type, robots in enumerate(types):
        fleet["vehicle_type"][list(robots)] = vehicle_type
    visits = problem.visits[[robots[0] for robots in types]]
    nearest_docks = np.zeros((count * bool(docks), len(types)), dtype=np.int64)
    for vehicle_type, barred in enumerate(visits["barred"][:, docks] if docks else ()):
        to_docks_m = np.where(barred, np.inf, problem.distances[:count, docks.start :])
        nearest_docks[:, vehicle_type] = docks.start + to_docks_m.argmin(axis=1)
    return Instance(
        problem.distances,
        neighbours_of(problem.distances[:count, :count]),
        problem.robots[with_spare],
        visits,
        fleet,
        np.full(len(problem.places), NOBODY, dtype=np.int32),
        docks.start,
        nearest_docks,
        bool(visits["barred"].any()),
    )


def extras_of(problem: Problem) -> Extras:
    legs = problem.leg_table.legs._replace(unmeasured_share=_UNMEASURED_SHARE)
    docks = problem.scenario.docks[: len(problem.docks)]
    slots = np.array([min(dock.slots, len(problem.robots)) for dock in docks], dtype=np.int64)
    tour = np.zeros(problem.poi_count + 2, dtype=np.int64)
    has_choices = len(problem.places) > problem.poi_count
    return Extras(legs, slots if has_choices else None, tour, np.zeros((len(problem.robots), 3)))


@inlined
def virtual_stop(instance: Instance, robot: int) -> int:
    return len(instance.neighbours) + 2 * robot


@inlined
def dock_stop(instance: Instance, robot: int) -> int:
    return len(instance.neighbours) + 2 * robot + 1


@inlined
def visit_of(instance: Instance, robot: int, place: int) -> Any:
    return instance.visits[instance.fleet[robot]["vehicle_type"], place]


@inlined
def nearest_dock(instance: Instance, robot: int, poi: int) -> int:
    return instance.nearest_docks[poi, instance.fleet[robot]["vehicle_type"]]


def neighbours_of(distances: Floats) -> NDArray[np.uint32]:
    """Each POI, then those nearest to it. Going by blocks of rows keeps the memory small."""
    width, blocks = min(_NEIGHBOURS, len(distances)), []
    for first in range(0, len(distances), _BLOCK):
        apart = distances[first : first + _BLOCK].copy()
        np.fill_diagonal(apart[:, first:], -1.0)
        near = np.sort(np.argpartition(apart, width - 1, axis=1)[:, :width], axis=1)
        order = np.argsort(np.take_along_axis(apart, near, axis=1), axis=1, kind="stable")
        blocks.append(np.take_along_axis(near, order, axis=1))
    return np.vstack(blocks).astype(np.uint32)


def state_of(instance: Instance, tours: Tours) -> State:
    """Link the tours, which may leave POIs out. The sums are left to the kernel."""
    count, robots, first_dock = len(instance.neighbours), len(tours), instance.first_dock
    stops = np.zeros(count + 2 * (robots + 1), dtype=_STOP)
    stops["robot"] = NOBODY
    stops["place"][:count] = range(count)
    cycles = np.zeros(robots + 1, dtype=_CYCLE)
    cycles["offered_detour_m"] = np.inf
    for robot, tour in enumerate(tours):
        if tour:
            own = count + 2 * robot
            ring = [place if place < count else own + (place >= first_dock) for place in tour]
            stops["place"][ring] = tour
            stops["robot"][ring] = robot
            stops["next"][ring] = ring[1:] + ring[:1]
            stops["previous"][ring] = ring[-1:] + ring[:-1]
            cycles["head"][robot] = min(ring)
            cycles["pois"][robot] = sum(place < count for place in tour)
    return State(stops, cycles)


def tours_in(state: State) -> Tours:
    """Each robot's places, from its lowest on."""
    following, places = state.stops["next"].tolist(), state.stops["place"].tolist()
    tours = []
    for cycle in state.cycles[:-1]:
        ring = [int(cycle["head"])] if cycle["pois"] else []
        while ring and following[ring[-1]] != ring[0]:
            ring.append(following[ring[-1]])
        first = ring.index(min(ring)) if ring else 0
        tours.append(tuple(places[stop] for stop in ring[first:] + ring[:first]))
    return tuple(tours)


def new_rng(*seeds: int) -> Rng:
    digest = hashlib.sha256(repr([int(seed) for seed in seeds]).encode()).digest()
    return np.array([int.from_bytes(digest[:8], "big")], dtype=np.uint64)


@inlined
def uniform(rng: Rng) -> float:
    """A number in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    rng[0] = rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(rng[0] >> np.uint64(11))) * 2.0**-53


@inlined
def below(rng: Rng, count: int) -> int:
    """A whole number from 0 to `count` - 1."""
    return int(uniform(rng) * count)
