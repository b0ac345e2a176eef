"""The stops that the planner chooses: a cycle's virtual POI, if any, and its dock."""

import math

from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.planning.cost_model import plus
from dyncov_ros.planning.search.rings import after, detour, head_of, owner, put_in, take_out
from dyncov_ros.planning.search.scoring import score, sums_of
from dyncov_ros.planning.search.state import (
    NOBODY,
    Instance,
    Trial,
    below,
    dock_stop,
    uniform,
    virtual_stop,
    visit_of,
)

_MOST_TRIED = 24
_DOCK_CHOSEN_AGAIN = 0.1
# Running sums know nothing of turns or of waiting for a slot, so some choices are left to chance.
_AT_RANDOM = 0.3


@inlined
def drop_optional_stops(instance: Instance, trial: Trial, robot: int) -> None:
    for stop in (virtual_stop(instance, robot), dock_stop(instance, robot)):
        drop(instance, trial, stop)


@subroutine
def drop(instance: Instance, trial: Trial, stop: int) -> None:
    if owner(trial.stops, stop) != NOBODY:
        take_out(instance, trial, stop, True)


@subroutine
def refit_optional_stops(instance: Instance, trial: Trial, penalty: float) -> None:
    """Choose again for every cycle that has changed."""
    poi_count, places = len(instance.neighbours), len(instance.distances)
    for robot in range(len(trial.cycles) - 1 if places > poi_count else 0):
        if trial.cycles[robot]["changed"] and trial.cycles[robot]["pois"] > 0:
            dock, first_dock = dock_stop(instance, robot), instance.first_dock
            if first_dock < places and (
                owner(trial.stops, dock) == NOBODY or uniform(trial.rng) < _DOCK_CHOSEN_AGAIN
            ):
                _refit(instance, trial, robot, penalty, dock, first_dock, places - first_dock)
            if first_dock > poi_count:
                virtual = virtual_stop(instance, robot)
                _refit(instance, trial, robot, penalty, virtual, poi_count, first_dock - poi_count)


@subroutine
def _refit(
    instance: Instance, trial: Trial, robot: int, penalty: float, own: int, first: int, count: int
) -> None:
    """Try the place that the stop `own` last had, and some or all of `count` from `first` on."""
    stops, cycle, limits = trial.stops, trial.cycles[robot], instance.robots[robot]
    drop(instance, trial, own)
    is_dock, silent = first >= instance.first_dock, cycle["heard"] == 0
    at_random = (is_dock or limits["driven"]) and uniform(trial.rng) < _AT_RANDOM
    best, best_place, best_after = math.inf, NOBODY, NOBODY
    if not (is_dock or silent):
        best = uniform(trial.rng) if at_random else cycle["cost"] + penalty * cycle["excess"]
    offset = below(trial.rng, count)
    for attempt in range(min(count, _MOST_TRIED) + (count > _MOST_TRIED)):
        place = first + (offset + attempt) % count
        place = stops[own]["place"] + 0 if attempt == _MOST_TRIED else place
        visit = visit_of(instance, robot, place)
        useless = not (visit["heard"] and (silent or visit["tx_power_w"] < cycle["tx_power_w"]))
        if place < first or visit["barred"] or (useless and not is_dock):
            continue
        previous = _cheapest_gap(instance, trial, robot, place, at_random)
        detour_m = detour(instance, stops, place, previous, after(stops, previous))
        sums = plus(limits, sums_of(cycle), visit, detour_m, 1)
        cost, excess = score(limits, instance.fleet[robot], sums, cycle["moved"] + 0, 0.0)
        value = uniform(trial.rng) if at_random else cost + penalty * excess
        if value < best:
            best, best_place, best_after = value, place, previous
    if best_place != NOBODY:
        stops[own]["place"] = best_place
        put_in(instance, trial, own, robot, best_after)


@inlined
def _cheapest_gap(instance: Instance, trial: Trial, robot: int, place: int, noisy: bool) -> int:
    """The stop after which `place` makes the least detour."""
    limits, stops, head = instance.robots[robot], trial.stops, head_of(trial, robot)
    noise_m = noisy * math.pi * limits["seconds_per_rad"] / limits["seconds_per_metre"]
    least_m, previous, stop = math.inf, NOBODY, head
    while previous == NOBODY or stop != head:
        detour_m = detour(instance, stops, place, stop, after(stops, stop))
        detour_m += noise_m * uniform(trial.rng) if noise_m > 0 else 0.0
        if detour_m < least_m:
            least_m, previous = detour_m, stop
        stop = after(stops, stop)
    return previous
