"""Ruin and recreate: strings of POIs are taken out near one POI, and each put where it costs least.

After Christiaens and Vanden Berghe, "Slack Induction by String Removals for Vehicle Routing
Problems" (SISR), Transportation Science, 2020. A blink passes over a position at random.
"""

import math

from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.cost_model import plus
from dyncov_ros.planning.search.rings import (
    after,
    apart,
    before,
    detour,
    head_of,
    owner,
    put_in,
    take_out,
    two_opt,
    two_opt_change,
)
from dyncov_ros.planning.search.scoring import is_moved, score, sums_of
from dyncov_ros.planning.search.state import (
    NOBODY,
    Instance,
    Trial,
    below,
    dock_stop,
    nearest_dock,
    uniform,
    visit_of,
)

_LONGEST_STRING = 10
_MOST_STRINGS = 4
_MOST_SPARED = 20
_NEIGHBOURS_TRIED = 16
_BLINK_ONE_IN = 50
_LOOK_EVERYWHERE = 0.03
_TINY_M = 1e-9
_NO_OFFER_YET_M = 1e300


@subroutine
def ruin(instance: Instance, trial: Trial, centre: int) -> int:
    """Move POIs near `centre` to `trial.unassigned`, and return how many."""
    stops, rng, poi_count = trial.stops, trial.rng, len(instance.neighbours)
    strings = 1 + below(rng, _MOST_STRINGS)
    longest = 1 + below(rng, _LONGEST_STRING)
    # Strings come from different cycles, or from whichever stretch of any cycle is nearest.
    # Cycles that fan out from a dock overlap, and gain most from trading POIs.
    has_docks = len(instance.nearest_docks) > 0
    one_each = uniform(rng) < (0.8 if has_docks else 0.5)
    count, last_robot = 0, NOBODY
    for rank in range(instance.neighbours.shape[1]):
        stop = instance.neighbours[centre, rank] + 0
        robot = owner(stops, stop)
        if robot == NOBODY:
            continue
        cycle = trial.cycles[robot]
        if one_each and (robot == last_robot or (has_docks and count > 0 and cycle["changed"])):
            continue
        size = min(1 + below(rng, longest), cycle["pois"])
        # A split string spares some stops in its middle.
        spared, gap = 0, 1 + below(rng, size - 1)
        if has_docks and size > 1 and below(rng, 2):
            spared = below(rng, 1 + min(cycle["pois"] - size, _MOST_SPARED))
        for _ in range(below(rng, size + spared)):
            stop = before(stops, stop)
        for left in range(size, 0, -1):
            for _ in range(spared if left == gap else 0):
                stop = after(stops, stop)
            if stop == dock_stop(instance, robot):
                stop = after(stops, stop)
            following = after(stops, stop)
            take_out(instance, trial, stop, left == 1)
            if stop < poi_count:
                trial.unassigned[count] = stop
                count += 1
            stop = following
        strings, last_robot = strings - 1, robot
        if strings == 0:
            break
    return count


@subroutine
def recreate(instance: Instance, trial: Trial, count: int, penalty: float, resting: int) -> None:
    """Put the first `count` unassigned POIs back. The empty cycle `resting` stays empty."""
    _order_unassigned(instance, trial, count)
    everywhere = uniform(trial.rng) < _LOOK_EVERYWHERE
    # Where turning takes time the shortest order need not be the best, so others get a chance.
    noise_m, limits = 0.0, instance.robots[0]
    if limits["driven"] and below(trial.rng, 2):
        noise_rad = 2 * math.pi * uniform(trial.rng)
        noise_m = noise_rad * limits["seconds_per_rad"] / limits["seconds_per_metre"]
    invited = -1
    for index in range(count):
        poi = trial.unassigned[index] + 0
        invited = _invite(instance, trial, everywhere, resting) if invited < 0 else invited
        offers, near = _offer_near(instance, trial, poi, noise_m, invited)
        if near == 0 and not everywhere:
            offers, invited = _invite(instance, trial, True, resting), -1
        robot = _best_offer(instance, trial, poi, penalty, offers, everywhere or near == 0)
        put_in(instance, trial, poi, robot, trial.cycles[robot]["offered_after"] + 0)
        if trial.cycles[robot]["pois"] <= limits["min_stops"]:
            invited = -1
        if len(instance.nearest_docks) and trial.cycles[robot]["pois"] == 1:
            dock = dock_stop(instance, robot)
            trial.stops[dock]["place"] = nearest_dock(instance, robot, poi)
            put_in(instance, trial, dock, robot, poi)
    for index in range(0 if noise_m > 0 else count):
        _improve_by_two_opt(instance, trial, trial.unassigned[index] + 0)


@inlined
def _order_unassigned(instance: Instance, trial: Trial, count: int) -> None:
    """Shuffle, and sometimes sort by the distance from one of them or its dock, or by load."""
    pois = trial.unassigned
    for index in range(1, count):
        other = below(trial.rng, index + 1)
        pois[index], pois[other] = pois[other], pois[index]
    draw = uniform(trial.rng)
    if draw < (0.8 if len(instance.nearest_docks) else 0.4) and 0 < count < 64:
        centre = instance.nearest_docks[pois[0], 0] if len(instance.nearest_docks) else pois[0] + 0
        per_m, per_load = (0.0, -1.0) if draw > 0.4 else (1.0 if draw < 0.13 else -1.0, 0.0)
        away_m, visits = instance.distances[centre], instance.visits[0]
        for index in range(1, count):
            poi, slot = pois[index], index
            key = per_m * away_m[poi] + per_load * visits[poi]["load"]
            while slot > 0:
                other = pois[slot - 1]
                if per_m * away_m[other] + per_load * visits[other]["load"] <= key:
                    break
                pois[slot] = other
                slot -= 1
            pois[slot] = poi


@subroutine
def _invite(instance: Instance, trial: Trial, everyone: bool, resting: int) -> int:
    """List the robots that lack stops, or all, as bidders. Of idle twins one is enough."""
    count, idle_type = 0, NOBODY
    for robot in range(len(trial.cycles) - 1):
        pois, member = trial.cycles[robot]["pois"], instance.fleet[robot]
        if pois == 0:
            twin = member["vehicle_type"] == idle_type and member["move_j"] == 0
            if twin or robot == resting:
                continue
            idle_type = member["vehicle_type"]
        if everyone or pois < instance.robots[robot]["min_stops"]:
            trial.bidders[count], count = robot, count + 1
    return count


@inlined
def _offer_near(
    instance: Instance, trial: Trial, poi: int, noise_m: float, offers: int
) -> tuple[int, int]:
    """Note in each cycle its shortest detour beside the POI's neighbours, and list its robot.

    Returns how many bidders there are now, and how many neighbours were tried.
    """
    stops, found = trial.stops, 0
    for bidder in range(offers):
        trial.cycles[trial.bidders[bidder]]["offered_detour_m"] = _NO_OFFER_YET_M
    blink = below(trial.rng, _BLINK_ONE_IN)
    for rank in range(1, instance.neighbours.shape[1]):
        stop = instance.neighbours[poi, rank] + 0
        robot, previous = owner(stops, stop), before(stops, stop)
        if robot < 0 or rank == blink:
            continue
        if instance.has_bars and visit_of(instance, robot, poi)["barred"]:
            continue
        behind_m = detour(instance, stops, poi, previous, stop)
        ahead_m = detour(instance, stops, poi, stop, after(stops, stop))
        if noise_m > 0:
            behind_m += noise_m * (uniform(trial.rng) - 0.5)
            ahead_m += noise_m * (uniform(trial.rng) - 0.5)
        # This is the hottest loop, and arithmetic is quicker than branches that cannot be foreseen.
        cycle, detour_m = trial.cycles[robot], min(behind_m, ahead_m)
        trial.bidders[offers] = robot
        offers += cycle["offered_detour_m"] == math.inf
        previous = stop + (behind_m < ahead_m) * (previous - stop)
        is_better = detour_m < cycle["offered_detour_m"]
        cycle["offered_after"] += is_better * (previous - cycle["offered_after"])
        cycle["offered_detour_m"] = min(detour_m, cycle["offered_detour_m"])
        found += 1
        if found == _NEIGHBOURS_TRIED:
            break
    return offers, found


@inlined
def _best_offer(
    instance: Instance, trial: Trial, poi: int, penalty: float, offers: int, everywhere: bool
) -> int:
    """The bidder that takes the POI for least."""
    stops, best, best_robot = trial.stops, math.inf, NOBODY
    for bidder in range(offers):
        robot = trial.bidders[bidder] + 0
        cycle, limits = trial.cycles[robot], instance.robots[robot]
        detour_m, cycle["offered_detour_m"] = cycle["offered_detour_m"], math.inf
        sums, gate = sums_of(cycle), dock_stop(instance, robot)
        if sums.pois == 0:
            detour_m = 0.0
            if len(instance.nearest_docks):
                dock = nearest_dock(instance, robot, poi)
                trip_m = 2 * instance.distances[poi, dock]
                sums = plus(limits, sums, visit_of(instance, robot, dock), trip_m, 1)
        elif detour_m >= _NO_OFFER_YET_M or owner(stops, gate) != NOBODY:
            # The legs at a dock are long, and pass POIs that are near neither end.
            gate = gate if owner(stops, gate) != NOBODY else head_of(trial, robot)
            for previous in (gate, before(stops, gate)):
                there_m = detour(instance, stops, poi, previous, after(stops, previous))
                if there_m < detour_m:
                    detour_m, cycle["offered_after"] = there_m, previous
        sums = plus(limits, sums, visit_of(instance, robot, poi), detour_m, 1)
        moved = cycle["moved"] + is_moved(instance, robot, poi)
        cost, excess = score(limits, instance.fleet[robot], sums, moved, 0.0)
        if sums.pois == 1 < limits["min_stops"] and limits["may_idle"] and not everywhere:
            # Count on the missing stops to follow, or no idle robot would ever be put to work.
            excess = excess if uniform(trial.rng) < 0.5 else 0.0
        rise = cost - cycle["cost"] + penalty * (excess - cycle["excess"])
        if rise < best or best_robot == NOBODY:
            best, best_robot = rise, robot
    return best_robot


@inlined
def _improve_by_two_opt(instance: Instance, trial: Trial, poi: int) -> None:
    """Make the first 2-opt move that shortens the cycle by joining the POI to a neighbour."""
    stops = trial.stops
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
                two_opt(instance, trial, first, second)
                return
