"""Moves on whole cycles: split one, merge two, swap their robots or ends, or turn one round."""

import math

from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.search.optional_stops import drop, drop_optional_stops
from dyncov_ros.planning.search.rings import (
    after,
    before,
    cross,
    cross_change,
    flip,
    head_of,
    owner,
    recount,
    two_opt_change,
)
from dyncov_ros.planning.search.state import (
    NOBODY,
    Instance,
    Trial,
    below,
    dock_stop,
    virtual_stop,
    visit_of,
)

_NEIGHBOURS_TRIED = 8
_MOST_STOPS_TRIED = 24
_PARTNERS_TRIED = 4
# The rebuilding that follows can shed about this much load.
_MOST_LOAD = 1.15


@subroutine
def split(instance: Instance, trial: Trial, robot: int, tries: int, fewest: int) -> int:
    """Cut a piece off some cycle for `robot`, which has none, at the best of `tries` POIs.

    Each piece keeps `fewest` stops or more. Returns a POI at the cut, or NOBODY if none was made.
    """
    stops, poi_count = trial.stops, len(instance.neighbours)
    best, first, second = math.inf, NOBODY, NOBODY
    for _ in range(tries):
        poi = below(trial.rng, poi_count)
        for rank in range(1, min(_NEIGHBOURS_TRIED, instance.neighbours.shape[1])):
            other = before(stops, instance.neighbours[poi, rank] + 0)
            if other >= poi_count or owner(stops, other) != owner(stops, poi):
                continue
            change_m = cross_change(instance, stops, poi, other)
            if change_m < best and _are_apart(trial, poi, other, fewest):
                best, first, second = change_m, poi, other
    if first != NOBODY:
        keeper = owner(stops, first)
        drop_optional_stops(instance, trial, keeper)
        cross(stops, first, second)
        if below(trial.rng, 2):
            first, second = second, first
        recount(instance, trial, keeper, first)
        recount(instance, trial, robot, second)
    return first


@inlined
def _are_apart(trial: Trial, first: int, second: int, steps: int) -> bool:
    """Whether two stops of one ring are at least `steps` apart, either way round."""
    one, other = first, second
    for _ in range(steps):
        if one == second or other == first:
            return False
        one, other = after(trial.stops, one), after(trial.stops, other)
    return True


@subroutine
def merge(instance: Instance, trial: Trial, robot: int) -> int:
    """Patch the robot's cycle into a neighbouring one, or failing that into any other.

    Returns a POI at the seam, or NOBODY if there are no two cycles to merge.
    """
    drop_optional_stops(instance, trial, robot)
    stops, poi_count, size = trial.stops, len(instance.neighbours), trial.cycles[robot]["pois"]
    best, first, second, reverse = math.inf, NOBODY, NOBODY, False
    poi = head_of(trial, robot)
    for _ in range(below(trial.rng, size) if size > _MOST_STOPS_TRIED else 0):
        poi = after(stops, poi)
    for _ in range(min(size, _MOST_STOPS_TRIED)):
        found = 0
        for rank in range(1, instance.neighbours.shape[1]):
            other = instance.neighbours[poi, rank] + 0
            if owner(stops, other) == robot:
                continue
            previous = before(stops, other)
            same_way_m = cross_change(instance, stops, poi, previous)
            other_way_m = two_opt_change(instance, stops, poi, other)
            if same_way_m < best and previous < poi_count:
                best, first, second, reverse = same_way_m, poi, previous, False
            if other_way_m < best:
                best, first, second, reverse = other_way_m, poi, other, True
            found += 1
            if found == 3:
                break
        poi = after(stops, poi)
    if first == NOBODY and size > 0:
        offset = below(trial.rng, poi_count)
        for index in range(poi_count):
            if owner(stops, (offset + index) % poi_count) != robot:
                first, second = poi, (offset + index) % poi_count
                break
    if first != NOBODY:
        keeper = owner(stops, second)
        drop_optional_stops(instance, trial, keeper)
        if reverse:
            flip(stops, after(stops, first), first)
            first = before(stops, first)
        cross(stops, first, second)
        recount(instance, trial, robot, NOBODY)
        recount(instance, trial, keeper, second)
    return first


@subroutine
def swap_ways_home(instance: Instance, trial: Trial) -> int:
    """Where two cycles pass each other, let them swap what is left of their way to a dock.

    This is Potvin and Rousseau's 2-opt* (1995). Returns the POI at which it was tried.
    """
    stops, poi = trial.stops, below(trial.rng, len(instance.neighbours))
    robot = owner(stops, poi)
    dock = dock_stop(instance, robot)
    if owner(stops, dock) == NOBODY:
        return poi
    drop(instance, trial, virtual_stop(instance, robot))
    if below(trial.rng, 2):
        turn_round(trial, robot)
    given = _load_on_the_way_home(instance, trial, robot, after(stops, poi))
    kept = trial.cycles[robot]["load"] - given
    best, second, reverse, tried = _MOST_LOAD, NOBODY, False, 0
    for rank in range(1, instance.neighbours.shape[1]):
        other = instance.neighbours[poi, rank] + 0
        partner = owner(stops, other)
        if partner == robot or owner(stops, dock_stop(instance, partner)) == NOBODY:
            continue
        onward = _load_on_the_way_home(instance, trial, partner, other)
        total = trial.cycles[partner]["load"]
        back = total - onward + visit_of(instance, partner, other)["load"]
        for backwards, taken in ((False, onward), (True, back)):
            # Of those that fit, the nearest.
            load = max(kept + taken, total - taken + given, 1.0) + 1e-3 * rank
            if load < best:
                best, second, reverse = load, other, backwards
        tried += 1
        if tried == _PARTNERS_TRIED:
            break
    if second == NOBODY:
        return poi
    partner = owner(stops, second)
    other_dock = dock_stop(instance, partner)
    drop(instance, trial, virtual_stop(instance, partner))
    if reverse:
        turn_round(trial, partner)
    # The partner is not left with its dock alone.
    if after(stops, poi) != dock or before(stops, second) != other_dock:
        cross(stops, poi, before(stops, second))
        cross(stops, before(stops, dock), before(stops, other_dock))
        recount(instance, trial, robot, dock)
        recount(instance, trial, partner, other_dock)
    return poi


@subroutine
def _load_on_the_way_home(instance: Instance, trial: Trial, robot: int, stop: int) -> float:
    load = 0.0
    while stop != dock_stop(instance, robot):
        load += visit_of(instance, robot, trial.stops[stop]["place"] + 0)["load"]
        stop = after(trial.stops, stop)
    return load


@subroutine
def turn_round(trial: Trial, robot: int) -> None:
    """Drive the cycle the other way, which matters where stops have a yaw."""
    head = head_of(trial, robot)
    if head != NOBODY:
        flip(trial.stops, head, before(trial.stops, head))
        trial.cycles[robot]["changed"] = 1


@subroutine
def swap_robots(instance: Instance, trial: Trial, one: int, other: int) -> None:
    drop_optional_stops(instance, trial, one)
    drop_optional_stops(instance, trial, other)
    first, second = head_of(trial, one), head_of(trial, other)
    recount(instance, trial, one, second)
    recount(instance, trial, other, first)
