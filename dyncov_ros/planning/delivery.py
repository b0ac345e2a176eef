"""What visits give to carry home, and the ways in which a stop can send it.

Results are urgent or bulk, by their deadlines. An upload sends the urgent ones that the robot
holds, and then perhaps the bulk, each in the order of the visits. So a reading can go over a slow
link while a scan waits for a fast one.

A call, which is an entry of a walk, holds the place in its low bits and the way of sending above
them. A bare place sends as usual: everything in intensive mode or at a virtual POI, else nothing.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dyncov_ros.compiled import inlined
from dyncov_ros.planning.cost_model import SLACK, Records
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.scenario import Scenario

AS_USUAL, NO_RESULTS, URGENT_RESULTS, ALL_RESULTS = range(4)
_PLACE_BITS, _CONTENT_BITS = 20, 2
# Deadlines count as alike unless one is this many times the next shorter.
_BULK_FACTOR = 2.0
# The way at this power over the least that is heard takes so long for a byte.
_RATE = np.dtype([("power_factor", "f8"), ("s_per_byte", "f8")])


@inlined
def place_of(call: int) -> int:
    return call & ((1 << _PLACE_BITS) - 1)


@inlined
def content_of(call: int) -> int:
    return (call >> _PLACE_BITS) & ((1 << _CONTENT_BITS) - 1)


@inlined
def call_at(place: int, content: int, slower: int) -> int:
    """A call that sends `content`, so many rates `slower` than the fastest within reach."""
    return place | (content | slower << _CONTENT_BITS) << _PLACE_BITS


def places_of(walk: Iterable[int]) -> tuple[int, ...]:
    return tuple(map(place_of, walk))


@inlined
def fastest_rate(robot: Any, visit: Any, rates: Records) -> int:
    """The first of `rates` that the robot's radio reaches here; their number if none."""
    rate, most_w = 0, robot["max_tx_power_w"] * (1.0 + SLACK)
    while rate < len(rates) and visit["needed_power_w"] * rates[rate]["power_factor"] > most_w:
        rate += 1
    return rate


@inlined
def sending(robot: Any, visit: Any, rates: Records, call: int) -> tuple[int, float, float]:
    """Which results a call really sends, at what power, and how long each byte takes."""
    content = content_of(call)
    if content == AS_USUAL:
        is_virtual = not visit["poi"] and visit["charge_s_per_j"] == 0
        sends = robot["intensive"] or (is_virtual and robot["delivers"])
        content = ALL_RESULTS if sends else NO_RESULTS
    rate = len(rates) if content == NO_RESULTS else fastest_rate(robot, visit, rates)
    if rate == len(rates):
        return NO_RESULTS, visit["tx_power_w"] * robot["intensive"], 0.0
    step = rates[min(rate + (call >> _PLACE_BITS + _CONTENT_BITS), len(rates) - 1)]
    power_w = min(visit["needed_power_w"] * step["power_factor"], robot["max_tx_power_w"])
    return content, power_w, step["s_per_byte"]


@inlined
def ways_to_send(robot: Any, visit: Any, rates: Records) -> int:
    """How many differ at a place. `nth_way` lists them."""
    return 1 + (len(rates) - fastest_rate(robot, visit, rates)) * (1 + robot["has_bulk"])


@inlined
def nth_way(robot: Any, place: int, index: int) -> int:
    """The first call sends no results, and the second all of them at the fastest rate."""
    if index == 0:
        return call_at(place, NO_RESULTS, 0)
    contents = 1 + robot["has_bulk"]
    return call_at(place, ALL_RESULTS - (index - 1) % contents, (index - 1) // contents)


def rates_of(link: Link) -> Records:
    """The link's rates, fastest first. Without any, an upload takes no time at the least power."""
    least_db = link.snr_threshold_db
    levels_db = sorted({max(rate.snr_db, least_db) for rate in link.rates}, reverse=True)
    # Of levels with one rate, only the lowest is of use.
    levels = {link.bytes_per_s(level_db): level_db for level_db in levels_db or [least_db]}
    rows = [(10 ** ((level_db - least_db) / 10), 1 / rate) for rate, level_db in levels.items()]
    return np.array(rows, dtype=_RATE)


def plans_uploads(scenario: Scenario) -> bool:
    """Whether results have deadlines, or bytes that take time or room."""
    if any(math.isfinite(scenario.delay_limit_s(poi)) for poi in scenario.pois):
        return True
    is_scarce = scenario.link.rates or any(r.storage_bytes < math.inf for r in scenario.robots)
    return bool(is_scarce) and any(
        scenario.expected_bytes(poi) or scenario.bytes_per_backlog * poi.growth_rate
        for poi in scenario.pois
    )


def urgent_limit_s(scenario: Scenario) -> float:
    """The longest deadline of an urgent result: at the widest gap between deadlines, or else 0."""
    limits_s = np.unique([scenario.delay_limit_s(poi) for poi in scenario.pois])
    gaps = limits_s[1:] / limits_s[:-1]
    if not (scenario.link.rates and len(gaps) and gaps.max() >= _BULK_FACTOR):
        return 0.0
    return float(limits_s[gaps.argmax()])


def with_share_of_limits(scenario: Scenario, share: float) -> Scenario:
    """`scenario`, with its limits on delay, backlog and storage times `share`."""
    return replace(
        scenario,
        max_delay_s=share * scenario.max_delay_s,
        pois=tuple(
            replace(poi, max_delay_s=share * poi.max_delay_s, max_backlog=share * poi.max_backlog)
            for poi in scenario.pois
        ),
        robots=tuple(replace(r, storage_bytes=share * r.storage_bytes) for r in scenario.robots),
    )


def without_results(scenario: Scenario) -> Scenario:
    """A relaxation: results have no deadlines and take no time or room, and loggers never fill."""
    relaxed = with_share_of_limits(scenario, math.inf)
    return replace(relaxed, link=replace(scenario.link, rates=()))
