"""A plan in the formats of other tools. Each can be read back as a file of POIs."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.scenario import Scenario

# A tenth of a millimetre.
_DIGITS_OF_DEGREES = 9


def nav2_waypoints(scenario: Scenario, cycle: Cycle) -> str:
    """One lap as Nav2's RViz panel loads it: in the map's frame, and with w first."""
    waypoints = {
        f"waypoint{index}": {
            "pose": [stop.x, stop.y, 0.0],
            "orientation": [math.cos(yaw / 2), 0.0, 0.0, math.sin(yaw / 2)],
            **facts,
        }
        for index, (stop, yaw, facts) in enumerate(_visits(scenario, cycle))
    }
    return _yaml(waypoints)


def nav2_gps_waypoints(scenario: Scenario, cycle: Cycle, origin: GeoPoint) -> str:
    """One lap as the waypoint follower of Nav2's GPS tutorial loads it."""
    places = _on_earth(origin, [stop.position for stop in cycle.stops])
    waypoints = [
        {"latitude": latitude, "longitude": longitude, "yaw": yaw, **facts}
        for (longitude, latitude), (_, yaw, facts) in zip(
            places, _visits(scenario, cycle), strict=True
        )
    ]
    return _yaml(waypoints)


def geojson(scenario: Scenario, plan: Plan, origin: GeoPoint) -> str:
    """A line for each robot's lap, and a point for each stop and for each dock that is none.

    The stops of a shared cycle stand once, with its leader.
    """
    features = []

    def add(kind: str, coordinates: Any, properties: dict[str, Any]) -> None:
        geometry = {"type": kind, "coordinates": coordinates}
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})

    for cycle in (cycle for cycle in plan.robots if cycle.stops):
        first, *others = cycle.stops
        way = [
            first.position,
            *(at for stop in (*others, first) for at in (*stop.via, stop.position)),
        ]
        totals = {name: getattr(cycle, name) for name in ("length_m", "period_s", "energy_j")}
        totals |= {"leader": cycle.leader, "offset_s": cycle.offset_s} if cycle.leader else {}
        add("LineString", _on_earth(origin, way), {"robot": cycle.name, **totals})
        if cycle.leader not in ("", cycle.name):
            continue
        for order, (stop, _, facts) in enumerate(_visits(scenario, cycle), 1):
            where = _on_earth(origin, [stop.position])[0]
            add("Point", where, {**facts, "robot": cycle.name, "order": order})
    visited = {stop.poi for cycle in plan.robots for stop in cycle.stops}
    for dock in (dock for dock in scenario.docks if dock.name not in visited):
        facts = {"name": dock.name, "dock": True, "yaw_rad": dock.yaw_rad}
        add("Point", _on_earth(origin, [dock.position])[0], facts)
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'


def _visits(scenario: Scenario, cycle: Cycle) -> Iterator[tuple[Stop, float, dict[str, Any]]]:
    """Each stop with a heading, and with what the plan and the scenario say of it.

    Nav2 needs a heading at every stop. Where any will do, the one of arrival saves a turn.
    """
    pois = {poi.name: poi for poi in scenario.pois}
    headings = {poi.name: poi.yaw_rad for poi in scenario.pois}
    headings |= {dock.name: dock.yaw_rad for dock in scenario.docks}
    for before, stop in zip(cycle.stops[-1:] + cycle.stops, cycle.stops, strict=False):
        x, y = (before.position, *stop.via)[-1]
        yaw_rad = headings.get(stop.poi)
        facts: dict[str, Any] = {"name": stop.poi, "yaw_rad": yaw_rad}
        facts |= {"dwell_s": stop.dwell_s, "tx_power_w": stop.tx_power_w}
        more: dict[str, Any] = {"station": stop.station, "dock": stop.dock, "virtual": stop.virtual}
        more |= {"upload_s": stop.upload_s, "delay_s": stop.delay_s}
        if stop.is_poi:
            poi = pois[stop.poi]
            facts |= {"growth_rate": poi.growth_rate, "visit_s": poi.visit_s}
            facts |= {} if poi.gain_db is None else {"gain_db": poi.gain_db}
            more["service_rate"] = dict(poi.service_rate)
            more["actions"] = list(poi.actions)
            limits = {k: getattr(poi, k) for k in ("max_revisit_s", "max_delay_s", "max_backlog")}
            more |= {key: limit for key, limit in limits.items() if limit < math.inf}
        facts |= {name: value for name, value in more.items() if value}
        yield stop, math.atan2(stop.y - y, stop.x - x) if yaw_rad is None else yaw_rad, facts


def _on_earth(origin: GeoPoint, points: list[Point]) -> list[list[float]]:
    """Rows of longitude and latitude, in GeoJSON's order."""
    degrees = origin.degrees_at(np.array(points, dtype=float))
    return list(degrees[:, ::-1].round(_DIGITS_OF_DEGREES).tolist())


def _yaml(waypoints: Any) -> str:
    return yaml.safe_dump({"waypoints": waypoints}, sort_keys=False, allow_unicode=True)
