"""The whole fleet in Gazebo, in a world made from the scenario."""

import os
import shutil

from launch.actions import ExecuteProcess, SetEnvironmentVariable
from launch_ros.actions import Node

from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.fleet import check_files, fleet_nodes, scratch_folder
from dyncov_ros.nodes.launching import (
    SIMULATION_ARGUMENTS,
    Arguments,
    argument,
    describe,
    end_launch,
    isolate,
    node,
    require_package,
    rviz,
    simulated_deployment,
)
from dyncov_ros.simulation.gazebo.bridge import bridge_entries
from dyncov_ros.simulation.gazebo.files import write_gazebo_files
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", "warehouse", "A scenario file, or the name of an example."),
        argument("periods", "0", "Laps of the slowest robot; 0 runs until Ctrl-C."),
        argument("speed", "1", "Most simulated seconds a second."),
        argument("headless", "false", "Run Gazebo without its window."),
        *SIMULATION_ARGUMENTS,
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    path = arguments.scenario_path()
    deployment = simulated_deployment(arguments, world="gazebo")
    scenario = check_files(path, deployment.plan)
    if not shutil.which("gz"):
        advice = "install ros-$ROS_DISTRO-ros-gz"
        if os.environ.get("ROS_DISTRO") == "humble":
            # Humble's own ros-gz brings Fortress, whose systems have other names.
            advice = "install gz-harmonic and ros-humble-ros-gzharmonic from Gazebo's repository"
        raise DyncovError(f"Gazebo Harmonic or later is missing: {advice}")
    require_package("ros_gz_bridge")
    nodes = [node(spec) for spec in fleet_nodes(path, scenario, deployment)]
    viewer = rviz(arguments, scenario, deployment)
    folder = scratch_folder()
    speed = arguments.read("speed", float)
    world, bridge = write_gazebo_files(scenario, folder, speed, deployment.plan)
    server_only = ["-s", "--headless-rendering"] if arguments.read("headless", bool) else []
    robots = tuple(f"/{robot.name}/" for robot in scenario.robots)
    bridged = [str(entry["ros_topic_name"]) for entry in bridge_entries(scenario)]
    return [
        *isolate(scenario, deployment),
        SetEnvironmentVariable("GZ_IP", "127.0.0.1"),
        SetEnvironmentVariable("GZ_PARTITION", os.environ.get("GZ_PARTITION", folder.name)),
        # Not through ros_gz_sim's launch file, which hands its arguments to a shell.
        ExecuteProcess(
            cmd=["gz", "sim", "-r", *server_only, str(world)],
            output="screen",
            on_exit=end_launch("Gazebo"),
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            namespace=deployment.namespace or None,
            parameters=[{"config_file": str(bridge)}],
            remappings=[(name, name.lstrip("/")) for name in bridged if name.startswith(robots)],
            on_exit=end_launch("ros_gz_bridge"),
        ),
        *nodes,
        *viewer,
    ]
