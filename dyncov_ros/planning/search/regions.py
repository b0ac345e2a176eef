"""Parts of a large plan that can be annealed apart: a few neighbouring cycles and their POIs.

Threads then add to each other's work, and a step finds its distances in the processor's cache.
Cycles are grouped by their centres, which Santini, Schneider, Vidal and Vigo (2023) found best.
"""

from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.planning.problem import Tours
from dyncov_ros.planning.search.state import Extras, Instance, neighbours_of

_FEWEST_POIS, _FEWEST_CYCLES = 300, 5


@dataclass(frozen=True)
class Region:
    """An instance of its own. `places` has the number that each of its places has in the whole."""

    instance: Instance
    extras: Extras
    tours: Tours
    places: Ints

    def in_the_whole(self, tours: Tours) -> Tours:
        return tuple(tuple(self.places[list(tour)].tolist()) for tour in tours)


def halvings(tours: Tours) -> int:
    """How often the plan can be halved."""
    room = min(sum(map(len, tours)) // _FEWEST_POIS, sum(map(bool, tours)) // _FEWEST_CYCLES)
    return max(room.bit_length() - 1, 0)


def groups_of(tours: Tours, points: Floats, times: int, draws: np.random.Generator) -> list[Ints]:
    """The robots, halved so many `times` across random directions. Idle ones are dealt out."""
    sizes = np.array(list(map(len, tours)))
    centres = np.array([points[list(tour)].mean(axis=0) if tour else (0, 0) for tour in tours])
    groups = [np.flatnonzero(sizes)]
    for _ in range(times):
        halves = []
        for group in groups:
            spread = centres[group] - centres[group].mean(axis=0)
            # Mostly across the longer side, so that regions stay compact.
            order = group[np.argsort(spread @ (draws.normal(size=len(group)) @ spread))]
            middle = np.searchsorted(sizes[order].cumsum(), sizes[order].sum() / 2)
            halves += np.split(order, [min(max(middle + draws.integers(2), 1), len(order) - 1)])
        groups = [half for half in halves if len(half)]
    idle = draws.permutation(np.flatnonzero(sizes == 0))
    return [np.sort(np.append(g, idle[k :: len(groups)])) for k, g in enumerate(groups)]


def region_of(whole: Instance, extras: Extras, tours: Tours, robots: Ints) -> Region:
    """These robots with the POIs that they have, and all virtual POIs and docks."""
    count, legs = len(whole.neighbours), extras.legs
    pois = sorted(place for robot in robots for place in tours[robot] if place < count)
    places = np.array([*pois, *range(count, len(whole.distances))])
    pairs, with_spare, left_out = np.ix_(places, places), [*robots, robots[0]], count - len(pois)
    distances = whole.distances[pairs]
    instance = whole._replace(
        distances=distances,
        neighbours=neighbours_of(distances[: len(pois), : len(pois)]),
        robots=whole.robots[with_spare],
        visits=whole.visits.take(places, axis=1),
        fleet=whole.fleet[with_spare],
        former_robots=whole.former_robots[places],
        first_dock=whole.first_dock - left_out,
        nearest_docks=whole.nearest_docks[pois if len(whole.nearest_docks) else []] - left_out,
    )
    legs = legs._replace(distances=distances, poses=legs.poses[places])
    if len(legs.headings):
        corners_s = np.array([by_leg[pairs] for by_leg in legs.corners_s])
        legs = legs._replace(headings=legs.headings[pairs], corners_s=corners_s)
    own = tuple(tuple(np.searchsorted(places, tours[robot]).tolist()) for robot in robots)
    extras = extras._replace(legs=legs, tour=extras.tour.copy(), turns=extras.turns.copy())
    return Region(instance, extras, own, places)
