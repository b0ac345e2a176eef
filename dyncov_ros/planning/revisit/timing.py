"""What a closed walk takes and costs, where a POI may be visited several times in a lap.

A visit clears what has grown since the visit before it ended, and an upload sends what the visits
gave. Each time so depends on the others, and they are found as a robot would find them: by going
round until they settle.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, subroutine
from dyncov_ros.compiled.bundles import bundle
from dyncov_ros.planning.cost_model import (
    MAX_LOAD,
    SLACK,
    Lap,
    Records,
    Sums,
    excess,
    lap_from,
    linear_form,
    no_sums,
    plus,
    sender,
)
from dyncov_ros.planning.costing import OVERLOADED_SHARE
from dyncov_ros.planning.delivery import (
    ALL_RESULTS,
    NO_RESULTS,
    URGENT_RESULTS,
    call_at,
    place_of,
    rates_of,
    sending,
    urgent_limit_s,
)
from dyncov_ros.planning.legs import Legs, last_facing, leg_manoeuvre
from dyncov_ros.planning.problem import Problem, fill_s

# Dwells have settled once they change by less than this share of the period.
EXACT = 1e-11
_MOST_LAPS = 2000
_NEVER = -1
# The excess of a walk from which results never get home.
_UNDELIVERED = 100.0

_STOP = np.dtype(
    [
        *((key, "f8") for key in ("leg_s", "arrived_s", "dwell_s", "tx_w", "revisit_s")),
        # What the revisit keeps in hand for retries, beyond any rest within it.
        ("contingency_s", "f8"),
        # The upload here: its pace, its start, its time beyond the dwell, and its bytes.
        *((key, "f8") for key in ("s_per_byte", "start_s", "upload_s", "urgent_bytes", "bytes")),
        ("content", "i8"),
        # This visit's result: the stop that sends it, the bytes up to its last, and its delay.
        ("sent_at", "i8"),
        *((key, "f8") for key in ("queued_bytes", "delay_s")),
        # The greater share of the limits on delay and backlog, and the time beyond them.
        *((key, "f8") for key in ("strain", "overdue_s")),
    ]
)
_PLACE = np.dtype(
    [
        # What a visit gives, and the limits on that.
        *((key, "f8") for key in ("bytes", "bytes_per_s", "max_delay_s", "visit_s", "fill_s")),
        ("is_urgent", "i8"),
        # How often the place is visited, and the running totals at its last visit.
        *((key, "f8") for key in ("visits", "arrived_s", "left_s", "sent", "rested_s")),
    ]
)


@bundle
class Timetable(NamedTuple):
    """Room for `time_walk`: the walk's places, its result for each, and its notes on all places.

    It adds the stops that it has gone through to `work`, and notes in `held_bytes` the most that
    the robot holds.
    """

    route: Ints
    stops: Records
    places: Records
    rates: Records
    work: Ints
    held_bytes: Floats


def place_notes(problem: Problem) -> Records:
    """What a timetable has to know of each place. This takes a while among many POIs."""
    scenario, places = problem.scenario, np.zeros(len(problem.places), _PLACE)
    pois = places[: problem.poi_count]
    places["max_delay_s"] = places["fill_s"] = math.inf
    if problem.has_loggers:
        pois["visit_s"] = [poi.visit_s for poi in scenario.pois]
        pois["fill_s"] = [fill_s(poi) * (1 + SLACK) for poi in scenario.pois]
    if problem.delivers:
        pois["bytes"] = [scenario.expected_bytes(poi) for poi in scenario.pois]
        pois["bytes_per_s"] = [scenario.bytes_per_backlog * p.growth_rate for p in scenario.pois]
        pois["max_delay_s"] = [scenario.delay_limit_s(poi) for poi in scenario.pois]
        pois["is_urgent"] = pois["max_delay_s"] <= urgent_limit_s(scenario)
        pois["max_delay_s"] *= 1 + SLACK
    return places


def new_timetable(problem: Problem, most_stops: int, notes: Records | None = None) -> Timetable:
    link = problem.scenario.link
    return Timetable(
        np.zeros(most_stops, dtype=np.int64),
        np.zeros(most_stops, _STOP),
        place_notes(problem) if notes is None else notes.copy(),
        rates_of(link if problem.delivers else replace(link, rates=())),
        np.zeros(1, dtype=np.int64),
        np.zeros(1),
    )


@subroutine
def time_walk(
    legs: Legs,
    robot: Any,
    visits: Records,
    walk: Any,
    table: Timetable,
    tolerance: float,
    round_s: float,
) -> tuple[Lap, float]:
    """Fill in `table`. Returns the lap, and its excess over all limits but those of single POIs.

    `round_s` is as for `lap_from`.
    """
    route = table.route[: len(walk)]
    sums, sends = _add_up(legs, robot, visits, walk, table)
    fixed_s = upload_load = fault = 0.0
    if robot["delivers"]:
        fixed_s, upload_load = _queue_up(robot, table, route)
        fault = _UNDELIVERED * (table.stops[0]["sent_at"] == _NEVER)
    if robot["team_size"] > 1:
        # The other robots' visits would fall anywhere between those of one.
        for place in route:
            fault += visits[place]["poi"] and table.places[place]["visits"] > 1
    margin_s = sums.margin_s + sends * robot["retry_s"] + fixed_s
    load = linear_form(robot, _standing(sums, sums.load + upload_load, 0.0, 0.0, 0.0))[1]
    cleared = 1.0 if load <= MAX_LOAD else OVERLOADED_SHARE / load
    standing = _standing(sums, (sums.load + upload_load) * cleared, margin_s, 0.0, 0.0)
    lap, pause_at = lap_from(robot, standing, round_s), len(walk) - 1
    # The urgent and the other bytes that the robot holds.
    urgent = bulk = 0.0
    share_of_growth = cleared / robot["team_size"]
    for order in range(len(walk)):
        stop, notes = table.stops[order], table.places[route[order]]
        if visits[route[order]]["charge_s_per_j"] > 0:
            pause_at = order
        if robot["delivers"] and _NEVER < stop["sent_at"] < order:
            grown_s = share_of_growth * lap.period_s / notes["visits"]
            size = notes["bytes"] + notes["bytes_per_s"] * grown_s
            urgent, bulk = (
                urgent + size * notes["is_urgent"],
                bulk + size * (1 - notes["is_urgent"]),
            )

    clock_s = sent = rested_s = change_s = 0.0
    for count in range(_MOST_LAPS):
        standing_s = docked_s = upload_j = table.held_bytes[0] = 0.0
        table.work[0] += len(walk) * (1 + robot["delivers"])
        carried = urgent + bulk
        for order in range(len(walk)):
            stop, visit, last = table.stops[order], visits[route[order]], table.places[route[order]]
            clock_s += stop["leg_s"]
            share, is_dock = visit["load"] * cleared, visit["charge_s_per_j"] > 0
            if is_dock:
                dwell_s = lap.charge_s
            elif count == 0 or share == 0:
                dwell_s = visit["margin_s"] + share * lap.period_s / last["visits"]
            else:
                dwell_s = (visit["margin_s"] + share * (clock_s - last["left_s"])) / (1.0 - share)
            dwell_s = max(dwell_s, robot["sending_s"] * (stop["tx_w"] > 0))
            change_s += abs(dwell_s - stop["dwell_s"])
            stop["dwell_s"], stop["revisit_s"] = dwell_s, clock_s - last["arrived_s"]
            if count > 0 and robot["driven"]:
                contingency_s = robot["one_contingency_s"] * math.sqrt(sent - last["sent"])
                stop["contingency_s"] = max(contingency_s - (rested_s - last["rested_s"]), 0.0)
            if last["fill_s"] < math.inf:
                waited_s = (stop["revisit_s"] + stop["contingency_s"]) / robot["team_size"]
                grown_s = waited_s - (last["left_s"] - last["arrived_s"]) + last["visit_s"]
                stop["strain"] = grown_s / last["fill_s"]
                stop["overdue_s"] = max(grown_s - last["fill_s"], 0.0)
            stay_s = dwell_s + robot["retry_s"] * (stop["tx_w"] > 0)
            if robot["delivers"]:
                grown_s = clock_s + dwell_s - last["left_s"]
                grown_s = grown_s if count > 0 else lap.period_s / last["visits"]
                size = last["bytes"] + last["bytes_per_s"] * share_of_growth * grown_s
                urgent, bulk = _hand_in(table, stop, last, size, urgent, bulk)
                # On a dock, the upload goes on while the robot charges.
                upload_s = max(stop["bytes"] * stop["s_per_byte"] - dwell_s * is_dock, 0.0)
                stop["start_s"] = clock_s + stay_s - dwell_s * is_dock
                change_s += abs(upload_s - stop["upload_s"])
                stop["arrived_s"], stop["upload_s"] = clock_s, upload_s
                stay_s, upload_j = (
                    stay_s + upload_s,
                    upload_j + upload_s * stop["tx_w"] * (not is_dock),
                )
            last["arrived_s"], last["left_s"] = clock_s, clock_s + dwell_s
            last["sent"], last["rested_s"] = sent, rested_s
            clock_s, sent = clock_s + stay_s, sent + (stop["tx_w"] > 0)
            standing_s += stay_s
            if is_dock:
                standing_s -= dwell_s + stop["upload_s"]
                docked_s = dwell_s + stop["upload_s"] - lap.charge_s
            if order == pause_at:
                clock_s += lap.period_s - lap.busy_s
                rested_s += lap.period_s - lap.busy_s
        # What is carried into the next lap has to settle too.
        change_s += lap.period_s * abs(urgent + bulk - carried) / max(carried, 1.0)
        rest_s, charge_s = lap.period_s - lap.busy_s, lap.charge_s
        lap = lap_from(robot, _standing(sums, 0.0, standing_s, docked_s, upload_j), round_s)
        if count > 0 and (cleared < 1.0 or change_s <= tolerance * lap.period_s):
            break
        change_s = abs(lap.period_s - lap.busy_s - rest_s) + abs(lap.charge_s - charge_s)
    if robot["delivers"]:
        _note_delays(robot, table, route, lap.period_s)
        fault += max(table.held_bytes[0] / robot["storage_bytes"] - 1.0, 0.0)
    return lap, excess(robot, sums, lap, -1.0) + fault + (0.0 if cleared == 1.0 else load)


@subroutine
def _add_up(
    legs: Legs, robot: Any, visits: Records, walk: Any, table: Timetable
) -> tuple[Sums, int]:
    """The walk's sums and its number of transmissions. Each stop gets its leg and its power."""
    table.work[0] += len(walk) * (1 + 3 * robot["driven"])
    route, clears = table.route[: len(walk)], False
    for order in range(len(walk)):
        place, stop = place_of(walk[order]), table.stops[order]
        route[order], table.places[place]["visits"] = place, 0.0
        stop["contingency_s"] = stop["strain"] = stop["overdue_s"] = 0.0
        if robot["delivers"]:
            way = sending(robot, visits[place], table.rates, walk[order])
            stop["content"], stop["tx_w"], stop["s_per_byte"] = way
            clears |= stop["content"] == ALL_RESULTS
        else:
            stop["tx_w"] = visits[place]["tx_power_w"] * robot["intensive"]
    # Unless some stop sends all results, the one with the best link does so.
    only = -1 if clears or (robot["intensive"] and not robot["delivers"]) else sender(visits, route)
    facing = last_facing(legs, route) if robot["driven"] else 0.0
    once, sends = no_sums(robot), 0
    length_m = margin_s = tx_w = manoeuvres_s = 0.0
    for order in range(len(walk)):
        before, place, stop = route[order - 1], route[order], table.stops[order]
        visit = visits[place]
        table.places[place]["visits"] += 1.0
        if table.places[place]["visits"] == 1.0:
            once = plus(robot, once, visit, 0.0, 1)
            if place == only:
                way = sending(robot, visit, table.rates, call_at(place, ALL_RESULTS, 0))
                stop["content"], stop["s_per_byte"] = way[0], way[2]
                stop["tx_w"] = max(way[1], visit["tx_power_w"])
        stop["leg_s"] = legs.distances[before, place] * robot["seconds_per_metre"]
        if robot["driven"]:
            lost_s, facing = leg_manoeuvre(legs, robot, before, place, facing)
            stop["leg_s"], manoeuvres_s = stop["leg_s"] + lost_s, manoeuvres_s + lost_s
        length_m += legs.distances[before, place]
        margin_s += visit["margin_s"]
        tx_w, sends = tx_w + stop["tx_w"], sends + (stop["tx_w"] > 0)
    contingency_s = robot["one_contingency_s"] * math.sqrt(sends)
    return Sums(
        length_m,
        once.load,
        margin_s,
        tx_w,
        math.inf,
        once.charge_s_per_j,
        manoeuvres_s,
        contingency_s,
        once.pois,
        once.heard,
        0.0,
        once.barred,
        0.0,
    ), sends


@inlined
def _queue_up(robot: Any, table: Timetable, route: Ints) -> tuple[float, float]:
    """Note which stop sends each result. Returns the uploads' fixed time, and their load."""
    size, urgent_at, bulk_at = len(route), _NEVER, _NEVER
    for order in range(size - 1, -1, -1):
        content = table.stops[order]["content"]
        urgent_at = order if content >= URGENT_RESULTS else urgent_at
        bulk_at = order if content == ALL_RESULTS else bulk_at
    fixed_s = load = 0.0
    for order in range(size - 1, -1, -1):
        stop, notes = table.stops[order], table.places[route[order]]
        urgent_at = order if stop["content"] >= URGENT_RESULTS else urgent_at
        bulk_at = order if stop["content"] == ALL_RESULTS else bulk_at
        stop["sent_at"] = urgent_at if notes["is_urgent"] else bulk_at
        if stop["sent_at"] != _NEVER:
            s_per_byte = table.stops[stop["sent_at"]]["s_per_byte"]
            fixed_s += notes["bytes"] * s_per_byte
            load += notes["bytes_per_s"] * s_per_byte / notes["visits"]
    return fixed_s, load / robot["team_size"]


@inlined
def _hand_in(
    table: Timetable, stop: Any, notes: Any, size: float, urgent: float, bulk: float
) -> tuple[float, float]:
    """Add a result of `size` to the bytes held, and take away what the stop sends."""
    if stop["sent_at"] == _NEVER:
        size = 0.0
    urgent, bulk = urgent + size * notes["is_urgent"], bulk + size * (1 - notes["is_urgent"])
    stop["queued_bytes"] = urgent if notes["is_urgent"] else bulk
    table.held_bytes[0] = max(table.held_bytes[0], urgent + bulk)
    if stop["content"] == NO_RESULTS:
        stop["bytes"] = 0.0
        return urgent, bulk
    kept = bulk if stop["content"] == URGENT_RESULTS else 0.0
    stop["urgent_bytes"], stop["bytes"] = urgent, urgent + bulk - kept
    return 0.0, kept


@inlined
def _note_delays(robot: Any, table: Timetable, route: Ints, period_s: float) -> None:
    for order in range(len(route)):
        stop, notes = table.stops[order], table.places[route[order]]
        stop["delay_s"] = period_s
        if stop["sent_at"] != _NEVER:
            upload = table.stops[stop["sent_at"]]
            ahead = stop["queued_bytes"] + upload["urgent_bytes"] * (1 - notes["is_urgent"])
            done_s = upload["start_s"] + ahead * upload["s_per_byte"]
            stop["delay_s"] = done_s - stop["arrived_s"] + period_s * (stop["sent_at"] < order)
        needed_s = stop["delay_s"] + robot["one_contingency_s"]
        stop["strain"] = max(stop["strain"], needed_s / notes["max_delay_s"])
        stop["overdue_s"] += max(needed_s - notes["max_delay_s"], 0.0)


@inlined
def _standing(sums: Sums, load: float, margin_s: float, docked_s: float, upload_j: float) -> Sums:
    """`sums`, with another account of the time at the stops."""
    return Sums(
        sums.length_m,
        load,
        margin_s,
        sums.tx_power_w,
        sums.limit_s,
        sums.charge_s_per_j,
        sums.manoeuvring_s,
        sums.contingency_s,
        sums.pois,
        sums.heard,
        docked_s,
        sums.barred,
        upload_j,
    )
