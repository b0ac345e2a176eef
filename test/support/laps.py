"""Small scenarios with the keys beyond the paper, and their optima by trying every order."""

import dataclasses
import itertools
import math

import numpy as np
from support.planning import random_scenario

from dyncov_ros.planning import motion
from dyncov_ros.scenario.poi import Dock, Poi


def with_newer_keys(seed, most_pois=5):
    """A random scenario with driven timing, docks, rests and revisit limits some of the time."""
    scenario, rng = random_scenario(seed, most_pois), np.random.default_rng([seed, 1])

    def sometimes(chance, value, otherwise):
        return value if rng.random() < chance else otherwise

    robots = {}
    for robot in scenario.robots:
        # Twins stay twins.
        robots.setdefault(
            robot.max_speed_mps,
            {
                "max_turn_rate_radps": rng.uniform(0.1, 1.5),
                "max_acceleration_mps2": sometimes(0.5, rng.uniform(0.02, 1), math.inf),
                "stop_overhead_s": sometimes(0.3, 4.0, 0.0),
                "battery_wh": sometimes(0.4, rng.uniform(0.15, 0.6), None),
                "energy_budget_j": 2 * robot.energy_budget_j,
            },
        )
    pois = [
        dataclasses.replace(
            poi,
            visit_s=sometimes(0.3, rng.uniform(0, 20), 0.0),
            yaw_rad=sometimes(0.3, rng.uniform(-3, 3), None),
            max_revisit_s=sometimes(0.1, rng.uniform(200, 600), math.inf),
        )
        for poi in scenario.pois
    ]
    docks = [
        Dock(
            name=f"d{i}",
            x=x,
            y=y,
            gain_db=rng.uniform(-60, -40),
            charging_power_w=rng.uniform(5, 40),
            yaw_rad=sometimes(0.5, 1.0, None),
            slots=3,
        )
        for i, (x, y) in enumerate(rng.uniform(0, 100, (sometimes(0.4, rng.integers(1, 3), 0), 2)))
    ]
    return dataclasses.replace(
        scenario,
        timing=sometimes(0.7, "driven", "ideal"),
        link=dataclasses.replace(scenario.link, tx_duration_s=float(rng.choice([0, 2, 10, 30]))),
        robots=tuple(dataclasses.replace(r, **robots[r.max_speed_mps]) for r in scenario.robots),
        pois=tuple(pois),
        docks=tuple(docks),
        charging="every_lap" if docks else "as_needed",
        virtual_pois=() if docks and seed % 4 else scenario.virtual_pois,
        max_period_s=2 * scenario.max_period_s,
        min_period_s=sometimes(0.3, rng.uniform(100, 400), 0.0),
        allow_idle_robots=scenario.allow_idle_robots or 2 * len(scenario.robots) > len(pois),
    )


def every_order_j(scenario):
    """The least weighted energy where each dock has enough slots; infinite if there is no plan."""
    pois = range(len(scenario.pois))
    subsets = [frozenset(s) for n in range(len(pois) + 1) for s in itertools.combinations(pois, n)]
    virtual = [(), *((v,) for v in scenario.virtual_pois if scenario.mode == "efficient")]
    docks = [(dock,) for dock in scenario.docks] or [()]
    best = {frozenset(): 0.0}
    for robot in scenario.robots:
        costs = {frozenset(): 0.0 if scenario.allow_idle_robots else math.inf}
        for subset in subsets[1:]:
            first, *others = (scenario.pois[i] for i in subset)
            costs[subset] = min(
                _lap_j(scenario, robot, (first, *order), extra)
                for extra, dock in itertools.product(virtual, docks)
                for order in itertools.permutations((*others, *extra, *dock))
            )
        best = {
            whole: min(best[part] + costs[whole - part] for part in best if part <= whole)
            for whole in subsets
        }
    return best[subsets[-1]]


def _lap_j(scenario, robot, stops, virtual):
    """Drives lap after lap, each dwell by the lap before, until they settle."""
    link, driven = scenario.link, scenario.timing == "driven"
    pois = [stop for stop in stops if isinstance(stop, Poi)]
    dock = next((stop for stop in stops if isinstance(stop, Dock)), None)
    power_w = {stop.name: link.needed_power_w(stop.gain_db) for stop in stops}
    if not all(poi.suits(robot) for poi in pois) or (dock and not dock.admits(robot.name)):
        return math.inf
    if scenario.mode == "intensive":
        senders = [s for s in stops if s is not dock or power_w[s.name] <= robot.max_tx_power_w]
    else:
        senders = [min(stops, key=lambda s: (power_w[s.name], not isinstance(s, Poi), s.name))]
    names = {stop.name for stop in senders}
    if (
        len(pois) + bool(dock) < scenario.min_stops
        or max(power_w[name] for name in names) > robot.max_tx_power_w
        or any(place.name not in names for place in virtual)
    ):
        return math.inf
    ways = [(stops[i - 1].position, stop.position) for i, stop in enumerate(stops)]
    length_m = sum(math.dist(*way) for way in ways)
    driving_s, sending_s, retries_s, contingency_s = length_m / robot.max_speed_mps, 0.0, 0.0, 0.0
    radio_j = link.tx_duration_s * sum(power_w[name] for name in names)
    if driven:
        driving_s = sum(motion.legs_s(robot, ways, [getattr(s, "yaw_rad", None) for s in stops]))
        sending_s, retries_s = link.tx_duration_s, len(names) * motion.retry_s(link)
        contingency_s = motion.contingency_s(link, len(names))
        radio_j *= motion.retry_energy_factor(scenario)
    dwells = [(0.0, 0.0, sending_s)] * len(virtual)
    for poi in pois:
        rate, least_s = poi.service_rate_of(robot), sending_s * (poi.name in names)
        dwells.append(
            (poi.visit_s + robot.stability_margin / rate, poi.growth_rate / rate, least_s)
        )
    period_s, last_s = 0.0, -1.0
    while period_s > last_s * (1 + 1e-12):
        standing_s = retries_s + sum(max(a + b * period_s, least) for a, b, least in dwells)
        energy_j = radio_j + motion.spent_j(robot, driving_s, length_m, standing_s)
        busy_s = driving_s + standing_s
        if dock:
            busy_s += max(energy_j / dock.charging_power_w, sending_s * (dock.name in names))
        period_s, last_s = max(busy_s, scenario.min_period_s), period_s
        if max(busy_s + contingency_s, period_s) > min(1e7, *map(scenario.revisit_limit_s, pois)):
            return math.inf
    energy_j += 0.0 if dock else robot.waiting_power_w * (period_s - busy_s)
    most_j = min(robot.energy_budget_j, robot.usable_battery_j if dock else math.inf)
    fits = energy_j + robot.stopped_power_w * contingency_s <= most_j
    return robot.weight * energy_j if fits else math.inf
