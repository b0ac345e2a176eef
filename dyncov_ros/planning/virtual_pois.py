"""Finding places with a good link on the channel map: Section 4.2 of the paper."""

import math
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.cost_model import robot_records
from dyncov_ros.planning.delivery import plans_uploads, rates_of
from dyncov_ros.planning.gain_map import GainMap
from dyncov_ros.planning.parts import within_reach
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel

_GRID_SIDE = 40
_POINTS_TOWARDS_STATION = 24
_MAX_ANCHORS = 48
_FEWEST_KEPT = 12


def find_virtual_pois(scenario: Scenario, channel: GainMap, travel: Travel) -> tuple[Place, ...]:
    """Reachable places from which some robot could transmit for less than from a POI nearby.

    Their gain is left to the map, like that of any other place.
    """
    pois = np.array([poi.position for poi in scenario.pois], dtype=float)
    stations = scenario.link.station_positions(channel.station_positions)
    points = _candidates(pois, np.array(list(stations.values()), dtype=float).reshape(-1, 2))
    points = points[within_reach(travel, scenario.pois, points)]
    if not len(points):
        return ()
    power_w = scenario.link.needed_power_w(channel.predict(points).safe_gain_db)
    anchors = pois[_spread(pois, _MAX_ANCHORS)]
    away_m = np.linalg.norm(anchors[:, None] - points, axis=2)
    chosen: set[int] = set()
    factors = rates_of(scenario.link)["power_factor"] if plans_uploads(scenario) else np.zeros(0)
    for robot, rates in zip(scenario.robots, robot_records(scenario, scenario.robots), strict=True):
        heard = np.flatnonzero(power_w <= robot.max_tx_power_w)
        if not len(heard):
            continue
        joules_per_metre = rates["driving_j_per_metre"]
        radio_j = scenario.link.tx_duration_s * power_w[heard]
        # A detour is there and back at worst, and next to nothing where a cycle passes by.
        for detour in (2.0, 0.2):
            chosen.update(heard[(detour * joules_per_metre * away_m[:, heard] + radio_j).argmin(1)])
        chosen.update(heard[away_m[:, heard].argmin(axis=1)])
        for factor in factors:
            fast = np.flatnonzero(factor * power_w <= robot.max_tx_power_w)
            chosen.update(fast[away_m[:, fast].argmin(axis=1)] if len(fast) else ())
    # With nothing in reach, the best place still tells the user how much power is missing.
    found = points[sorted(chosen or {int(power_w.argmin())})]
    kept = found[_spread(found, max(_FEWEST_KEPT, 4 * len(scenario.robots)) * (1 + len(factors)))]
    taken = {poi.name for poi in scenario.pois}
    places = []
    for x, y in sorted(kept.tolist()):
        # Named by position, so that a later plan on a changed map means the same place by it.
        name = f"link({x:.2f},{y:.2f})"
        while name in taken:
            name += "'"
        places.append(Place(name=name, x=x, y=y))
    return tuple(places)


def _candidates(pois: Floats, stations: Floats) -> Floats:
    """A grid over the POIs, and lines from them to their nearest stations, which may be far."""
    low, high = pois.min(axis=0), pois.max(axis=0)
    rim_m = max(0.25 * float((high - low).max()), 1.0)
    axes = np.linspace(low - rim_m, high + rim_m, _GRID_SIDE).T
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    shares = np.geomspace(0.01, 0.95, _POINTS_TOWARDS_STATION)[:, None, None]
    ends = pois[_spread(pois, 8)] if len(stations) else pois[:0]
    nearest = np.array([min(stations, key=partial(math.dist, end)) for end in ends]).reshape(-1, 2)
    lines = nearest + shares * (ends - nearest)
    return np.unique(np.vstack([grid, lines.reshape(-1, 2)]).round(2) + 0.0, axis=0)


def _spread(points: Floats, count: int) -> list[int]:
    """The indices of up to `count` points, each the farthest from those before it."""
    chosen = [0]
    away = np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < count and away.max() > 0:
        chosen.append(int(away.argmax()))
        away = np.minimum(away, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen
