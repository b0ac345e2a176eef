"""What one more access point would change, for advice where results cannot be home in time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.delivery import rates_of
from dyncov_ros.planning.problem import Problem
from dyncov_ros.scenario.poi import Poi

_MOST_TRIED = 4


def with_access_points(problem: Problem, delays_s: Floats) -> Iterator[tuple[Poi, Problem]]:
    """Likely POIs for one, each with the problem that it leaves. `delays_s` is by POI.

    At each distance, it is taken to be as good as the worst place that near to a present station.
    """
    scenario, needed_w = problem.scenario, problem.needed_power_w
    points = np.array([place.position for place in problem.places], dtype=float)
    estimated = problem.channel.station_positions if problem.channel else ()
    stations = np.array(list(scenario.link.station_positions(estimated).values()), dtype=float)
    if not len(stations):
        return
    away_m = np.linalg.norm(points[:, None] - stations, axis=2).min(axis=1)
    order = away_m.argsort(kind="stable")
    worst_w = np.append(np.maximum.accumulate(needed_w[order]), np.inf)
    radio_w = problem.robots["max_tx_power_w"].min()
    fastest_w = radio_w / rates_of(scenario.link)["power_factor"][0]

    limits_s = np.array([scenario.delay_limit_s(poi) for poi in scenario.pois])
    strains = np.minimum(delays_s, 1e15) / np.minimum(limits_s, 1e15)
    late = points[: problem.poi_count][strains >= min(strains.max(), 1.0)]
    # The latest POI, and then those from which the farthest late one is nearest.
    spreads_m = np.array([np.linalg.norm(late - at, axis=1).max() for at in points[: len(strains)]])
    ranked = dict.fromkeys([int(strains.argmax()), *spreads_m.argsort(kind="stable").tolist()])
    for poi in [poi for poi in ranked if needed_w[poi] > fastest_w][:_MOST_TRIED]:
        new_w = worst_w[away_m[order].searchsorted(np.linalg.norm(points - points[poi], axis=1))]
        new_w[poi] = min(new_w[poi], fastest_w)
        yield scenario.pois[poi], replace(problem, needed_power_w=np.minimum(needed_w, new_w))
