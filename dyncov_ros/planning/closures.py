"""What closures shut off, and the scenario that is left."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.poi import Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario, Site
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel


def usual_travel(site: Site) -> Travel:
    """The travel on `site`, round the closures that have no times."""
    return with_closed(travel_on(site), (c.polygon for c in site.closures if not c.during))


def closed_pois(travel: Travel, pois: Sequence[Poi], robots: Sequence[Robot]) -> tuple[str, ...]:
    """Those that are shut in, or cut off from the `start` of every robot that can serve them."""
    if not travel.closed:
        return ()
    points = np.array([poi.position for poi in pois])
    can_stand, is_served = travel.parts(points) > 0, np.zeros(len(pois), dtype=bool)
    for robot in robots:
        start = robot.start
        reached = travel.reachable((start[0], start[1]), points) if start else can_stand
        is_served |= reached & np.array([poi.suits(robot) for poi in pois])
    # A POI whose work no robot can do is not closed by that.
    is_doable = np.array([any(map(poi.suits, robots)) for poi in pois])
    return tuple(compress((poi.name for poi in pois), ~can_stand | (is_doable & ~is_served)))


def shut_in(travel: Travel, places: Sequence[Place]) -> set[str]:
    if not (travel.closed and places):
        return set()
    parts = travel.parts(np.array([place.position for place in places]))
    return set(compress((place.name for place in places), parts == 0))


def less_closed(scenario: Scenario, travel: Travel, closed: Collection[str]) -> Scenario:
    """Without the `closed` POIs and what else is shut in, unless that leaves no POI or no dock.

    A robot may then be left with nothing to do.
    """
    if not travel.closed:
        return scenario
    shut = {*closed, *shut_in(travel, (*scenario.docks, *scenario.listed_virtual_pois))}
    links = tuple(place for place in scenario.listed_virtual_pois if place.name not in shut)
    return replace(
        scenario,
        pois=tuple(poi for poi in scenario.pois if poi.name not in shut) or scenario.pois,
        docks=tuple(dock for dock in scenario.docks if dock.name not in shut) or scenario.docks,
        virtual_pois="auto" if scenario.virtual_pois == "auto" else links,
        allow_idle_robots=scenario.allow_idle_robots or bool(closed),
    )
