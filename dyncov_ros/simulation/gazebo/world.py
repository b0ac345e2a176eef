"""A scenario as a Gazebo world that needs no other file."""

import logging
from collections.abc import Mapping
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.simulation.gazebo.bridge import WORLD_NAME, snapshot_topics
from dyncov_ros.simulation.gazebo.gauges import add_gauges, eye_height_m
from dyncov_ros.simulation.gazebo.rover import add_rover
from dyncov_ros.simulation.gazebo.sdf import (
    add,
    add_collision,
    add_fixture,
    add_system,
    add_visual,
    distinct_colour,
    pose,
)
from dyncov_ros.simulation.gazebo.walls import wall_boxes
from dyncov_ros.site.occupancy import OccupancyMap

_log = logging.getLogger(__name__)

STEP_S = 0.01

# The rest of site.robot_radius_m is the margin for straying from a path.
_BODY_SHARE = 0.75
_SMALLEST_BODY_M = 0.03
_GROUND_MARGIN_M = 50.0
_WALL_HEIGHT_M = 1.0
_MAST_HEIGHT_M = 2.0
_MASK_BITS = 16


def world_sdf(
    scenario: Scenario,
    starts: Mapping[str, tuple[float, float, float]],
    *,
    real_time_factor: float = 1.0,
) -> str:
    """The world in SDFormat, with a robot at each (x, y, yaw) of `starts`, by name.

    `real_time_factor` is the most simulated seconds that pass in a real one.
    """
    root = Element("sdf", version="1.9")
    world = add(root, "world", WORLD_NAME)
    physics = add(
        world, "physics", "default", max_step_size=STEP_S, real_time_factor=real_time_factor
    )
    physics.set("type", "dart")
    # A world whose robots name systems must name these too.
    for system in ("physics", "user-commands", "scene-broadcaster"):
        add_system(world, system)
    if any(snapshot_topics(scenario, robot) for robot in scenario.robots):
        add_system(world, "sensors", render_engine="ogre2")
    add(world, "scene", ambient=(0.6, 0.6, 0.6, 1), grid="false")
    sun = add(world, "light", "site-sun", diffuse=(0.8, 0.8, 0.8, 1), direction=(-0.4, 0.2, -0.9))
    sun.set("type", "directional")

    places = [place.position for place in (*scenario.pois, *scenario.docks)]
    places += scenario.link.station_positions().values()
    places += [start[:2] for start in starts.values()]
    if occupancy := travel_on(scenario.site).occupancy:
        _add_walls(world, occupancy)
        places += occupancy.corners.tolist()
    _add_ground(world, np.array(places))
    _add_markers(world, scenario)
    add_gauges(world, scenario, occupancy)
    _add_robots(world, scenario, starts)
    indent(root)
    return tostring(root, encoding="unicode", xml_declaration=True) + "\n"


def _add_ground(world: Element, places: Floats) -> None:
    """A slab under all `places`. Gazebo would end a plane 1,050 m from its centre."""
    low, high = places.min(axis=0), places.max(axis=0)
    x, y = (low + high) / 2
    size = (*(high - low + 2 * _GROUND_MARGIN_M), 1.0)
    link = add_fixture(world, "ground", pose=pose(x, y, 0))
    add_collision(link, "slab", pose(0, 0, -0.5), "box", size=size)
    add_visual(link, "floor", pose(0, 0, -0.5), (0.8, 0.8, 0.8), "box", size=size)


def _add_walls(world: Element, occupancy: OccupancyMap) -> None:
    link = add_fixture(world, "walls", pose=pose(*occupancy.origin, 0, yaw=occupancy.yaw))
    for index, box in enumerate(wall_boxes(occupancy)):
        left, bottom, right, top = (edge * occupancy.resolution_m for edge in box)
        centre = pose((left + right) / 2, (bottom + top) / 2, _WALL_HEIGHT_M / 2)
        size = (right - left, top - bottom, _WALL_HEIGHT_M)
        add_collision(link, f"box_{index}", centre, "box", size=size)
        add_visual(link, f"wall_{index}", centre, (0.45, 0.45, 0.5), "box", size=size)


def _add_markers(world: Element, scenario: Scenario) -> None:
    """A disc at each POI, a pad at each dock and a mast at each station. None is solid."""
    link = add_fixture(world, "markers")
    radius = max(scenario.site.robot_radius_m, 0.1)
    for index, poi in enumerate(scenario.pois):
        # SDFormat takes "::" for a scope. The number keeps the names apart after the change.
        name = f"poi {index} {poi.name.replace(':', '_')}"
        place = pose(poi.x, poi.y, 0.002)
        add_visual(link, name, place, (0.95, 0.7, 0.1), "cylinder", radius=radius, length=0.004)
    for index, dock in enumerate(scenario.docks):
        name, green = f"dock {index} {dock.name.replace(':', '_')}", (0.1, 0.6, 0.3)
        place = pose(dock.x, dock.y, 0.003, yaw=dock.yaw_rad or 0.0)
        add_visual(link, name, place, green, "box", size=(3 * radius, 2.5 * radius, 0.006))
    for index, station in enumerate(scenario.link.all_stations):
        if station.position:
            height, red = max(station.height_m or 0.0, _MAST_HEIGHT_M), (0.8, 0.1, 0.1)
            middle, top = pose(*station.position, height / 2), pose(*station.position, height)
            add_visual(link, f"mast {index}", middle, red, "cylinder", radius=0.04, length=height)
            add_visual(link, f"station {index}", top, red, "sphere", radius=0.2)


def _add_robots(
    world: Element, scenario: Scenario, starts: Mapping[str, tuple[float, float, float]]
) -> None:
    radius_m = max(_BODY_SHARE * scenario.site.robot_radius_m, _SMALLEST_BODY_M)
    if radius_m > scenario.site.robot_radius_m:
        _log.warning(
            "Gazebo's robots have a radius of %g m, which is more than site.robot_radius_m",
            radius_m,
        )
    # Robots on one dock stand in one place. Elsewhere their own steering keeps them apart.
    shares_docks = any(dock.slots > 1 for dock in scenario.docks)
    for index, robot in enumerate(scenario.robots):
        if robot.name in starts:
            add_rover(
                world,
                robot,
                starts[robot.name],
                radius_m=radius_m,
                top_speed_mps=robot.max_speed_mps * scenario.simulation.speed_factor,
                collide_bitmask=1 << index % _MASK_BITS if shares_docks else None,
                colour=distinct_colour(index),
                camera_height_m=eye_height_m(scenario)
                if snapshot_topics(scenario, robot)
                else None,
            )
