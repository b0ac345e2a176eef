"""Small patrols, and their optima by driving every short walk with none of the planner's code."""

import dataclasses
import itertools
import math

import numpy as np
from support.laps import with_newer_keys

from dyncov_ros.planning import motion


def small_patrol(seed, objective, *, limits, most_pois=4):
    """Every key but docks, some of the time. With `limits`, one POI or two are urgent."""
    scenario, rng = with_newer_keys(seed, most_pois), np.random.default_rng([seed, 2])
    robots = scenario.robots[: max(len(scenario.pois) // 2 - seed % 2, 1)]
    points = np.array([poi.position for poi in scenario.pois])
    apart_m = np.linalg.norm(points[:, None] - points, axis=2)
    pois = [
        dataclasses.replace(poi, max_revisit_s=math.inf, growth_rate=poi.growth_rate / 2)
        for poi in scenario.pois
    ]
    for rank, index in enumerate(apart_m.max(axis=1).argsort()[: limits * rng.integers(1, 4)]):
        trip_s = 2 * apart_m[index].max() / robots[0].max_speed_mps + 20
        limit_s = trip_s * rng.uniform(1.0, 1.9) * (1 + rank / 2)
        pois[index] = dataclasses.replace(pois[index], max_revisit_s=float(limit_s))
    return dataclasses.replace(
        scenario,
        robots=robots,
        pois=tuple(pois),
        objective=objective,
        docks=(),
        charging="as_needed",
        min_stops=2,
        min_period_s=scenario.min_period_s / 3,
        virtual_pois=scenario.virtual_pois[:1],
    )


def best_by_brute_force(scenario, most_stops=None):
    """The score, if that is the objective, and the energy of the best plan; None without one.

    Without `most_stops`, each POI is visited once.
    """
    virtual = scenario.virtual_pois if scenario.mode == "efficient" else ()
    options = []
    for robot in scenario.robots:
        laps = {frozenset(): [(0.0, 0.0)]} if scenario.allow_idle_robots else {}
        for walk in _walks([*scenario.pois, *virtual], most_stops):
            pois = frozenset(place.name for place in walk if place not in virtual)
            if len(pois) >= scenario.min_stops and sum(place in virtual for place in walk) <= 1:
                laps.setdefault(pois, []).extend(_drive(scenario, robot, walk))
        options.append(laps)
    names = sorted(poi.name for poi in scenario.pois)
    splits = [
        [laps[pois] for laps, pois in zip(options, split, strict=True)]
        for split in itertools.product(*options)
        if sorted(itertools.chain(*split)) == names
    ]
    splits = [split for split in splits if all(split)]
    if not splits:
        return None
    score = math.inf
    if scenario.objective == "revisit":
        score = min(max(min(laps)[0] for laps in split) for split in splits)
    return score, min(
        sum(
            min((joules for own, joules in laps if own <= score * (1 + 1e-9)), default=math.inf)
            for laps in split
        )
        for split in splits
    )


def _walks(places, most_stops):
    for size in range(2, (most_stops or len(places)) + 1):
        if most_stops is None:
            yield from itertools.permutations(places, size)
        else:
            for walk in itertools.product(places, repeat=size):
                if all(place is not walk[order - 1] for order, place in enumerate(walk)):
                    yield walk


def _drive(scenario, robot, walk):
    """The score and the weighted energy once the laps have settled; nothing if a limit breaks."""
    link, driven = scenario.link, scenario.timing == "driven"
    powers_w = [link.needed_power_w(place.gain_db) for place in walk]
    senders = range(len(walk))
    if scenario.mode == "efficient":
        order = [*scenario.pois, *scenario.virtual_pois]
        senders = [min(senders, key=lambda i: (powers_w[i], order.index(walk[i])))]
    if any(powers_w[i] > robot.max_tx_power_w for i in senders):
        return []
    ways = [(walk[i - 1].position, place.position) for i, place in enumerate(walk)]
    legs_s = [math.dist(*way) / robot.max_speed_mps for way in ways]
    if driven:
        legs_s = motion.legs_s(robot, ways, [getattr(place, "yaw_rad", None) for place in walk])
    limits = {poi.name: scenario.revisit_limit_s(poi) for poi in scenario.pois}
    longest_s = max((limit for limit in limits.values() if limit < math.inf), default=1.0)
    if all(math.isinf(poi.max_revisit_s) for poi in scenario.pois):
        longest_s = None
    now = sent = rested = 0.0
    seen, cleared, before = {}, {}, None
    while now < 1e7:
        began, visits = now, []
        for order, place in enumerate(walk):
            now += legs_s[order]
            then, sent_then, rested_then = seen.get(place.name, (now, sent, rested))
            seen[place.name], dwell_s = (now, sent, rested), 0.0
            if place.name in limits:
                spare_s = driven * motion.contingency_s(link, sent - sent_then) - (
                    rested - rested_then
                )
                visits.append((place.name, now - then, max(spare_s, 0.0)))
                rate, growth = place.service_rate_of(robot), place.growth_rate
                backlog = growth * (now + place.visit_s - cleared.get(place.name, 0.0))
                dwell_s = place.visit_s + (backlog + robot.stability_margin) / (rate - growth)
            if driven and order in senders:
                dwell_s, sent = max(dwell_s, link.tx_duration_s), sent + 1
            cleared[place.name] = now + dwell_s
            now += dwell_s + motion.retry_s(link) * (driven and order in senders)
        rest_s = max(began + scenario.min_period_s - now, 0.0)
        now, rested = now + rest_s, rested + rest_s
        gaps = [gap for _, gap, _ in visits]
        if before and all(abs(a - b) <= 1e-10 * a for a, b in zip(gaps, before, strict=True)):
            break
        before = gaps
    else:
        return []
    length_m = sum(math.dist(*way) for way in ways)
    radio_j = link.tx_duration_s * sum(powers_w[i] for i in senders)
    energy_j = radio_j * (motion.retry_energy_factor(scenario) if driven else 1)
    energy_j += motion.spent_j(robot, sum(legs_s), length_m, now - began - sum(legs_s))
    spare_j = driven * robot.stopped_power_w * motion.contingency_s(link, len(senders))
    if energy_j + spare_j > robot.energy_budget_j:
        return []
    if any(gap + spare_s > limits[name] for name, gap, spare_s in visits):
        return []
    score = max(gap / min(limits[name], longest_s) if longest_s else gap for name, gap, _ in visits)
    return [(score, robot.weight * energy_j)]
