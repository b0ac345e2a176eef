"""Small jobs with results to carry, and their optima by driving every short walk in every way."""

import dataclasses
import itertools
import math

import numpy as np
from support.planning import LINK, robot, scenario_of

from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.link import Rate
from dyncov_ros.scenario.poi import Place, Poi

RATES = (Rate(snr_db=25, bytes_per_s=100), Rate(snr_db=35, bytes_per_s=1000))
# With a radio of 1 W: out of reach, the slow rate, and the fast one.
DEAD_DB, SLOW_DB, FAST_DB = -70, -60, -50


def courier(pois, robots=None, **changes):
    usual = {
        "mode": "efficient",
        "link": dataclasses.replace(LINK, rates=RATES),
        "actions": {"photo": Action(bytes=2000), "scan": Action(bytes=50_000), "read": Action()},
    }
    return scenario_of(pois, robots, **{**usual, **changes})


def spot(name, x, y, gain_db=DEAD_DB, actions=("photo",), **more):
    return Poi(name=name, x=x, y=y, gain_db=gain_db, actions=actions, visit_s=5, **more)


def small_courier(seed):
    """One robot under ideal timing. Each limit is there some of the time, and often binds."""
    rng = np.random.default_rng([seed, 3])

    def sometimes(chance, value, otherwise=math.inf):
        return value if rng.random() < chance else otherwise

    points = rng.uniform(0, 60, (4, 2)).tolist()
    pois = [
        spot(
            f"p{i}",
            *points[i],
            float(rng.choice([DEAD_DB, SLOW_DB, FAST_DB] if i else [SLOW_DB, FAST_DB])),
            growth_rate=rng.uniform(0, 4),
            max_backlog=sometimes(0.2, rng.uniform(300, 700)),
        )
        for i in range(3)
    ]
    member = robot(
        stopped_power_w=float(rng.choice([0.02, 3])),
        storage_bytes=sometimes(0.3, rng.uniform(3500, 7000)),
    )
    relay = Place(name="relay", x=points[3][0], y=points[3][1], gain_db=FAST_DB)
    return courier(
        pois,
        [member],
        link=dataclasses.replace(LINK, rates=sometimes(0.8, RATES, ())),
        max_delay_s=sometimes(0.8, rng.uniform(40, 130)),
        bytes_per_backlog=sometimes(0.5, 2.0, 0.0),
        virtual_pois=sometimes(0.5, (relay,), ()),
    )


def least_energy_j(scenario, most_stops):
    """Of walks up to that length in which an upload sends all that is held, oldest first."""
    link, (member,) = scenario.link, scenario.robots
    steps = [(r.snr_db, r.bytes_per_s) for r in link.rates] or [(link.snr_threshold_db, math.inf)]
    calls = []
    for place in (*scenario.pois, *scenario.virtual_pois):
        calls += [(place, 0.0, 0.0)] * isinstance(place, Poi)
        for snr_db, rate in steps:
            power_w = 10 ** ((snr_db + link.noise_dbm - place.gain_db - 30) / 10)
            calls += [(place, power_w, rate)] * (power_w <= member.max_tx_power_w)
    names, best_j = {poi.name for poi in scenario.pois}, math.inf
    for size in range(len(names), most_stops + 1):
        for walk in itertools.product(calls, repeat=size):
            route = [place.name for place, _, _ in walk]
            is_walk = route[0] == "p0" and all(a != route[i - 1] for i, a in enumerate(route))
            if is_walk and names <= set(route) and any(power_w for _, power_w, _ in walk):
                best_j = min(best_j, _lap_j(scenario, member, walk))
    return best_j


def _lap_j(scenario, member, walk):
    now, held, cleared, last_j = 0.0, [], {}, math.nan
    for _ in range(200):
        energy_j, fits = 0.0, True
        for order, (place, power_w, rate) in enumerate(walk):
            leg_m = math.dist(walk[order - 1][0].position, place.position)
            now += leg_m / member.max_speed_mps
            energy_j += leg_m * (
                member.energy_per_metre_j + member.moving_power_w / member.max_speed_mps
            )
            arrived = now
            if isinstance(place, Poi):
                backlog = place.growth_rate * (now + place.visit_s - cleared.get(place.name, 0.0))
                serving_s = backlog / (member.service_rate - place.growth_rate)
                cleared[place.name] = now = now + place.visit_s + serving_s
                served = scenario.bytes_per_backlog * serving_s * member.service_rate
                held.append((arrived, scenario.expected_bytes(place) + served))
                fits &= backlog <= place.max_backlog
                fits &= sum(size for _, size in held) <= member.storage_bytes
            while power_w and held:
                made, size = held.pop(0)
                now, energy_j = now + size / rate, energy_j + power_w * size / rate
                fits &= now - made <= scenario.max_delay_s
            energy_j += power_w * scenario.link.tx_duration_s
            energy_j += member.stopped_power_w * (now - arrived)
        if abs(energy_j - last_j) < 1e-10 * energy_j:
            return energy_j if fits else math.inf
        last_j = energy_j
    return math.inf
