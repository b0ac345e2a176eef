"""The topics that pass between Gazebo and ROS."""

from dyncov_ros.errors import InputError
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

WORLD_NAME = "patrol"
LAMP_TOPIC = "/charge_lamps"


def odometry_topic(robot: str) -> str:
    """Where Gazebo publishes a robot's true pose."""
    return f"/model/{robot}/odometry"


def command_topic(robot: str) -> str:
    """Where Gazebo takes a robot's velocity."""
    return f"/model/{robot}/cmd_vel"


def camera_topic(robot: str) -> str:
    """Where Gazebo publishes a robot's pictures."""
    return f"/model/{robot}/image"


def snapshot_topics(scenario: Scenario, robot: Robot) -> list[str]:
    """The ROS topics that the robot takes pictures from. Its one camera serves them all."""
    names = {action.snapshot for action in scenario.actions_of(robot).values() if action.snapshot}
    return sorted(name if name[0] == "/" else f"/{robot.name}/{name}" for name in names)


def bridge_entries(scenario: Scenario) -> list[dict[str, str | bool]]:
    """The content of ros_gz_bridge's `config_file`. Every entry is one-way."""
    entries = [
        _entry("/clock", f"/world/{WORLD_NAME}/clock", "rosgraph_msgs", "Clock", "GZ_TO_ROS")
    ]
    for robot in scenario.robots:
        name = robot.name
        entries += [
            _entry(f"/{name}/odom", odometry_topic(name), "nav_msgs", "Odometry", "GZ_TO_ROS"),
            _entry(
                f"/{name}/wheel_cmd_vel", command_topic(name), "geometry_msgs", "Twist", "ROS_TO_GZ"
            ),
        ]
        for topic in snapshot_topics(scenario, robot):
            if any(entry["ros_topic_name"] == topic for entry in entries):
                advice = "name it relative to each robot's base"
                raise InputError(f"actions: a camera in Gazebo cannot share {topic}; {advice}")
            # Gazebo renders only while the bridge listens, and a lazy one only while ROS does.
            camera = _entry(topic, camera_topic(name), "sensor_msgs", "Image", "GZ_TO_ROS")
            entries.append({**camera, "lazy": True})
    if any(robot.battery_wh for robot in scenario.robots):
        colours = f"/world/{WORLD_NAME}/material_color"
        entries += [_entry(LAMP_TOPIC, colours, "ros_gz_interfaces", "MaterialColor", "ROS_TO_GZ")]
    return entries


def _entry(
    ros_topic: str, gz_topic: str, package: str, message: str, direction: str
) -> dict[str, str | bool]:
    return {
        "ros_topic_name": ros_topic,
        "gz_topic_name": gz_topic,
        "ros_type_name": f"{package}/msg/{message}",
        "gz_type_name": f"gz.msgs.{message}",
        "direction": direction,
    }
