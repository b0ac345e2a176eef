"""Giving a cycle the virtual POI that suits it, or none."""

import math

from dyncov_ros.compiled import subroutine
from dyncov_ros.planning.search.chance import below
from dyncov_ros.planning.search.rings import after, detour, head_of, owner, put_in, take_out
from dyncov_ros.planning.search.scoring import score, sums_of, sums_with
from dyncov_ros.planning.search.state import NOBODY, Instance, Workshop

_MOST_TRIED = 24


@subroutine
def drop_virtual_stop(instance: Instance, shop: Workshop, robot: int) -> None:
    stop = len(instance.neighbours) + robot
    if owner(shop.stops, stop) != NOBODY:
        take_out(instance, shop, stop)


@subroutine
def refit_virtual_stops(instance: Instance, shop: Workshop, penalty: float) -> None:
    """Choose again for every cycle that has changed."""
    if len(instance.distances) > len(instance.neighbours):
        for robot in range(len(shop.cycles) - 1):
            if shop.cycles[robot]["changed"] and shop.cycles[robot]["pois"] > 0:
                _refit(instance, shop, robot, penalty)


@subroutine
def _refit(instance: Instance, shop: Workshop, robot: int, penalty: float) -> None:
    """Try the place that the robot last used, and some or all of the others."""
    drop_virtual_stop(instance, shop, robot)
    stops, cycle, poi_count = shop.stops, shop.cycles[robot], len(instance.neighbours)
    own, count = poi_count + robot, len(instance.distances) - poi_count
    best, best_place, best_after = cycle["cost"] + penalty * cycle["excess"], NOBODY, NOBODY
    offset = below(shop.dice, count)
    for trial in range(min(count, _MOST_TRIED) + 1):
        place = poi_count + (offset + trial) % count if trial else stops[own]["place"] + 0
        visit = instance.visits[robot, place]
        useless = cycle["heard"] > 0 and visit["tx_power_w"] >= cycle["tx_power_w"]
        if place < poi_count or useless or not visit["heard"]:
            continue
        least_m, previous, stop = math.inf, NOBODY, head_of(shop, robot)
        for _ in range(cycle["pois"]):
            detour_m = detour(instance, stops, place, stop, after(stops, stop))
            if detour_m < least_m:
                least_m, previous = detour_m, stop
            stop = after(stops, stop)
        sums = sums_with(instance, robot, sums_of(cycle), place, least_m, 1)
        cost, excess = score(instance, robot, sums)
        if cost + penalty * excess < best:
            best, best_place, best_after = cost + penalty * excess, place, previous
    if best_place != NOBODY:
        stops[own]["place"] = best_place
        put_in(instance, shop, own, robot, best_after)
