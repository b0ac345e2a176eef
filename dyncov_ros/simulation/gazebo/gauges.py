"""Something to take pictures of: a dial on a coloured cabinet, ahead of each POI."""

import math
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.simulation.gazebo.sdf import add_fixture, add_visual, distinct_colour, pose
from dyncov_ros.site.occupancy import OCCUPIED, OccupancyMap

# Sizes are shares of the cameras' height.
_DISTANCE = 2.0
_CABINET = (0.1, 1.0, 1.4)
_DIAL_RADIUS = 0.28
_SCALE_RAD = 4.2
_TICKS = 9
_BLACK, _WHITE = (0.02, 0.02, 0.02), (1.0, 1.0, 1.0)


def eye_height_m(scenario: Scenario) -> float:
    """Of the cameras and the dials."""
    return 2 * max(scenario.site.robot_radius_m, 0.1)


def add_gauges(world: Element, scenario: Scenario, occupancy: OccupancyMap | None) -> None:
    """Where a snapshot is taken in a known direction. No gauge is solid, as no map has it."""
    size = eye_height_m(scenario)
    for index, poi in enumerate(scenario.pois):
        if poi.yaw_rad is not None and any(scenario.actions[a].snapshot for a in poi.actions):
            x, y = _last_before_a_wall(poi, poi.yaw_rad, _DISTANCE * size, occupancy)
            link = add_fixture(world, f"gauge-{index}", pose=pose(x, y, 0, yaw=poi.yaw_rad))
            _add_gauge(link, index, size)


def _last_before_a_wall(
    poi: Poi, yaw: float, reach_m: float, occupancy: OccupancyMap | None
) -> tuple[float, float]:
    ray = poi.position + np.outer(np.linspace(0, reach_m, 50), (math.cos(yaw), math.sin(yaw)))
    walls = np.flatnonzero(occupancy.states_at(ray) == OCCUPIED).tolist() if occupancy else []
    x, y = ray[max(walls[0] - 1, 0) if walls else -1]
    return float(x), float(y)


def _add_gauge(link: Element, index: int, size: float) -> None:
    """The cabinet's back is at the origin, and its dial looks along -x."""
    depth, width, height = (share * size for share in _CABINET)
    middle, colour = pose(-depth / 2, 0, height / 2), distinct_colour(index)
    add_visual(link, "cabinet", middle, colour, "box", size=(depth, width, height))
    radius, layer = _DIAL_RADIUS * size, 0.01 * size
    for name, share, front, shade in (("rim", 1.1, 1, _BLACK), ("dial", 1.0, 2, _WHITE)):
        place = pose(-depth - front * layer, 0, size, pitch=math.pi / 2)
        disc = add_visual(link, name, place, shade, "cylinder", radius=share * radius, length=layer)
        # Lit from behind, so that it can be read in the shade.
        SubElement(disc, "emissive").text = disc.findtext("diffuse")

    def add_stroke(name: str, reading: float, inner: float, outer: float) -> None:
        """From `inner` to `outer` of the radius, at a reading from 0 to 1."""
        angle, along = (reading - 0.5) * _SCALE_RAD, (inner + outer) / 2 * radius
        y, z = -along * math.sin(angle), size + along * math.cos(angle)
        place, extent = pose(-depth - 3 * layer, y, z, roll=angle), (outer - inner) * radius
        add_visual(link, name, place, _BLACK, "box", size=(layer, 0.06 * radius, extent))

    for tick in range(_TICKS):
        add_stroke(f"tick_{tick}", tick / (_TICKS - 1), 0.78, 0.95)
    add_stroke("needle", (0.3 + 0.23 * index) % 1, -0.15, 0.7)
