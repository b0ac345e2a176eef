"""Our differential-drive robot: two wheels under its middle, and a skid before and behind."""

import colorsys
import math
from xml.etree.ElementTree import Element

from dyncov_ros.planning.motion import braking_mps2
from dyncov_ros.protocol.messages import Battery
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.simulation.gazebo.bridge import camera_topic, command_topic, odometry_topic
from dyncov_ros.simulation.gazebo.sdf import (
    Colour,
    add,
    add_collision,
    add_system,
    add_visual,
    pose,
)

ACCELERATION_MPS2 = 2.0
TURN_ACCELERATION_RADPS2 = 8.0
ODOMETRY_RATE_HZ = 20
# Small and slow enough to be rendered without a graphics card.
CAMERA_PIXELS = (320, 240)
CAMERA_RATE_HZ = 2
_CAMERA_VIEW_RAD = 1.2

_BODY_KG = 8.0
_WHEEL_KG = 1.0
_DARK = (0.1, 0.1, 0.1)
_WHITE = (1.0, 1.0, 1.0)

# Sizes are shares of the body's radius.
_WHEEL_RADIUS = 0.3
_WHEEL_OFFSET = 0.65
_SKID_RADIUS = 0.15
_SKID_OFFSET = 0.8
# The skids hang just clear of the floor, which leaves the weight on the wheels for grip.
_SKID_GAP = 0.002


def lamp_name(robot: str) -> str:
    return f"{robot}-charge"


def lamp_colour(battery: Battery) -> Colour:
    """From green when full to red when flat, in tenths; blue while it charges."""
    return colorsys.hsv_to_rgb(2 / 3 if battery.charging else round(battery.charge, 1) / 3, 1, 1)


def add_rover(
    world: Element,
    robot: Robot,
    start: tuple[float, float, float],
    *,
    radius_m: float,
    top_speed_mps: float,
    colour: Colour,
    collide_bitmask: int | None = None,
    camera_height_m: float | None = None,
) -> None:
    """Add a model that lies within `radius_m` of its origin, which is under the axle's middle.

    Robots whose `collide_bitmask` have no bit in common pass through each other.
    """
    x, y, yaw = start
    acceleration_mps2 = robot.max_acceleration_mps2
    if math.isinf(acceleration_mps2):
        acceleration_mps2 = max(ACCELERATION_MPS2, 2 * braking_mps2(robot))
    model = add(world, "model", robot.name, pose=pose(x, y, 0, yaw=yaw))
    body = _add_body(model, radius_m, colour)
    if robot.battery_wh:
        place, full = pose(-0.4 * radius_m, 0, radius_m), lamp_colour(Battery(1.0))
        add_visual(body, lamp_name(robot.name), place, full, "sphere", radius=0.3 * radius_m)
    if camera_height_m:
        _add_camera(body, robot.name, radius_m, camera_height_m)
    _add_wheel(model, "left", radius_m, _WHEEL_OFFSET * radius_m)
    _add_wheel(model, "right", radius_m, -_WHEEL_OFFSET * radius_m)
    for shape in model.findall("link/collision") if collide_bitmask else ():
        surface = shape.find("surface")
        surface = add(shape, "surface") if surface is None else surface
        add(surface, "contact", collide_bitmask=str(collide_bitmask))
    add_system(
        model,
        "diff-drive",
        left_joint="left_axle",
        right_joint="right_axle",
        wheel_separation=2 * _WHEEL_OFFSET * radius_m,
        wheel_radius=_WHEEL_RADIUS * radius_m,
        topic=command_topic(robot.name),
        # The wheels' own odometry starts at zero, and by default shares the true pose's topic.
        odom_topic=f"/model/{robot.name}/wheel_odometry",
        odom_publish_frequency=1,
        **_both_ways("linear_velocity", top_speed_mps),
        **_both_ways("angular_velocity", robot.max_turn_rate_radps),
        **_both_ways("linear_acceleration", acceleration_mps2),
        **_both_ways("angular_acceleration", TURN_ACCELERATION_RADPS2),
    )
    add_system(
        model,
        "odometry-publisher",
        odom_topic=odometry_topic(robot.name),
        odom_frame="map",
        robot_base_frame=f"{robot.name}/base_link",
        odom_publish_frequency=ODOMETRY_RATE_HZ,
    )


def _both_ways(quantity: str, limit: float) -> dict[str, float]:
    return {f"min_{quantity}": -limit, f"max_{quantity}": limit}


def _add_body(model: Element, radius: float, colour: Colour) -> Element:
    link = add(model, "link", "base_link")
    _add_inertia(link, _BODY_KG, 0.6 * radius, height=_WHEEL_RADIUS * radius)
    add_collision(
        link, "hull", pose(0, 0, 0.5 * radius), "cylinder", radius=radius, length=0.6 * radius
    )
    for name, side in (("front_skid", 1), ("rear_skid", -1)):
        place = pose(side * _SKID_OFFSET * radius, 0, (_SKID_RADIUS + _SKID_GAP) * radius)
        skid = add_collision(link, name, place, "sphere", radius=_SKID_RADIUS * radius)
        add(add(add(skid, "surface"), "friction"), "ode", mu=0, mu2=0)
        add_visual(link, f"{name}_ball", place, _DARK, "sphere", radius=_SKID_RADIUS * radius)
    chassis = (1.7 * radius, radius, 0.45 * radius)
    add_visual(link, "chassis", pose(0, 0, 0.425 * radius), colour, "box", size=chassis)
    add_visual(
        link,
        "deck",
        pose(0, 0, 0.725 * radius),
        colour,
        "cylinder",
        radius=radius,
        length=0.15 * radius,
    )
    stripe = (0.8 * radius, 0.2 * radius, 0.04 * radius)
    add_visual(link, "heading", pose(0.5 * radius, 0, 0.8 * radius), _WHITE, "box", size=stripe)
    return link


def _add_camera(link: Element, robot: str, radius: float, height: float) -> None:
    """It looks ahead from the top of a mast."""
    mast, head = pose(0, 0, height / 2), pose(0, 0, height)
    add_visual(link, "mast", mast, _DARK, "cylinder", radius=0.06 * radius, length=height)
    add_visual(link, "head", head, _DARK, "box", size=(0.3 * radius,) * 3)
    lens, topic = pose(0.2 * radius, 0, height), camera_topic(robot)
    sensor = add(link, "sensor", "camera", pose=lens, topic=topic, update_rate=CAMERA_RATE_HZ)
    sensor.set("type", "camera")
    camera = add(sensor, "camera", horizontal_fov=_CAMERA_VIEW_RAD)
    add(camera, "image", width=CAMERA_PIXELS[0], height=CAMERA_PIXELS[1], format="R8G8B8")
    add(camera, "clip", near=0.1 * radius, far=100)


def _add_wheel(model: Element, side: str, body_radius: float, offset: float) -> None:
    radius = _WHEEL_RADIUS * body_radius
    link = add(model, "link", f"{side}_wheel", pose=pose(0, offset, radius))
    _add_inertia(link, _WHEEL_KG, 0.6 * radius, height=0)
    # A sphere touches the floor at one point, so it does not scrub in a turn as a cylinder does.
    add_collision(link, "tread", pose(0, 0, 0), "sphere", radius=radius)
    upright = pose(0, 0, 0, roll=math.pi / 2)
    add_visual(link, "tyre", upright, _DARK, "cylinder", radius=radius, length=0.6 * radius)
    joint = add(model, "joint", f"{side}_axle", parent="base_link", child=f"{side}_wheel")
    joint.set("type", "revolute")
    add(joint, "axis", xyz=(0, 1, 0))


def _add_inertia(link: Element, mass_kg: float, gyration_radius: float, height: float) -> None:
    moment = mass_kg * gyration_radius**2
    inertial = add(link, "inertial", pose=pose(0, 0, height), mass=mass_kg)
    add(inertial, "inertia", ixx=moment, iyy=moment, izz=moment, ixy=0, ixz=0, iyz=0)
