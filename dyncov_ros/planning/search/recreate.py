"""Putting loose POIs back, each where it costs least."""

import math

from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.search.chance import below, uniform
from dyncov_ros.planning.search.rings import (
    after,
    apart,
    before,
    detour,
    head_of,
    owner,
    put_in,
    two_opt,
    two_opt_change,
)
from dyncov_ros.planning.search.scoring import score, sums_of, sums_with
from dyncov_ros.planning.search.state import NOBODY, Instance, Workshop

_NEIGHBOURS_TRIED = 10
_BLINK = 0.02
_LOOK_EVERYWHERE = 0.03
_TINY_M = 1e-9


@subroutine
def recreate(instance: Instance, shop: Workshop, count: int, penalty: float, resting: int) -> None:
    """Put the first `count` loose POIs back. The empty cycle `resting`, if any, stays empty."""
    _order_loose(instance, shop, count)
    everywhere = uniform(shop.dice) < _LOOK_EVERYWHERE
    for index in range(count):
        poi = shop.loose[index] + 0
        near = _offer_near(instance, shop, poi)
        robot = _best_offer(instance, shop, poi, penalty, everywhere or near == 0, resting)
        put_in(instance, shop, poi, robot, shop.cycles[robot]["offered_after"] + 0)
    for index in range(count):
        _untangle(instance, shop, shop.loose[index] + 0)


@inlined
def _order_loose(instance: Instance, shop: Workshop, count: int) -> None:
    """Shuffle, and sometimes sort by the distance from one of them, either way."""
    loose = shop.loose
    for index in range(1, count):
        other = below(shop.dice, index + 1)
        loose[index], loose[other] = loose[other], loose[index]
    draw = uniform(shop.dice)
    if draw < 0.4 and 0 < count < 64:
        centre, sign = loose[0], 1.0 if draw < 0.15 else -1.0
        for index in range(1, count):
            poi, slot = loose[index], index
            key = sign * instance.distances[centre, poi]
            while slot > 0 and sign * instance.distances[centre, loose[slot - 1]] > key:
                loose[slot] = loose[slot - 1]
                slot -= 1
            loose[slot] = poi


@inlined
def _offer_near(instance: Instance, shop: Workshop, poi: int) -> int:
    """Note in each cycle its shortest detour beside the POI's neighbours. Returns how many."""
    stops, found = shop.stops, 0
    for rank in range(1, instance.neighbours.shape[1]):
        stop = instance.neighbours[poi, rank] + 0
        if owner(stops, stop) == NOBODY or uniform(shop.dice) < _BLINK:
            continue
        cycle = shop.cycles[owner(stops, stop)]
        behind_m = detour(instance, stops, poi, before(stops, stop), stop)
        ahead_m = detour(instance, stops, poi, stop, after(stops, stop))
        if min(behind_m, ahead_m) < cycle["offered_detour_m"]:
            cycle["offered_detour_m"] = min(behind_m, ahead_m)
            cycle["offered_after"] = before(stops, stop) if behind_m < ahead_m else stop
        found += 1
        if found == _NEIGHBOURS_TRIED:
            break
    return found


@inlined
def _best_offer(
    instance: Instance, shop: Workshop, poi: int, penalty: float, everywhere: bool, resting: int
) -> int:
    """The robot that takes the POI for least. Cycles that lack stops always make an offer."""
    best, best_robot = math.inf, NOBODY
    for robot in range(len(shop.cycles) - 1):
        cycle = shop.cycles[robot]
        detour_m, cycle["offered_detour_m"] = cycle["offered_detour_m"], math.inf
        if detour_m == math.inf:
            short = cycle["pois"] < instance.robots[robot]["min_stops"]
            if not (short or everywhere) or robot == resting:
                continue
            detour_m, head = 0.0, head_of(shop, robot)
            if head != NOBODY:
                detour_m = detour(instance, shop.stops, poi, head, after(shop.stops, head))
                cycle["offered_after"] = head
        sums = sums_with(instance, robot, sums_of(cycle), poi, detour_m, 1)
        cost, excess = score(instance, robot, sums)
        if cycle["pois"] == 0 and instance.robots[robot]["may_idle"] and not everywhere:
            # Count on the missing stops to follow, or no idle robot would ever be put to work.
            excess = excess if uniform(shop.dice) < 0.5 else 0.0
        rise = cost - cycle["cost"] + penalty * (excess - cycle["excess"])
        if rise < best or best_robot == NOBODY:
            best, best_robot = rise, robot
    return best_robot


@inlined
def _untangle(instance: Instance, shop: Workshop, poi: int) -> None:
    """Make the first 2-opt move that shortens the cycle by joining the POI to a neighbour."""
    stops = shop.stops
    reach_m = max(
        apart(instance, stops, poi, after(stops, poi)),
        apart(instance, stops, poi, before(stops, poi)),
    )
    for rank in range(1, instance.neighbours.shape[1]):
        stop = instance.neighbours[poi, rank] + 0
        if instance.distances[poi, stop] >= reach_m:
            return
        if owner(stops, stop) != owner(stops, poi):
            continue
        for first, second in ((poi, stop), (before(stops, poi), before(stops, stop))):
            if two_opt_change(instance, stops, first, second) < -_TINY_M:
                two_opt(instance, shop, first, second)
                return
