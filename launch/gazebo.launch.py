"""The whole fleet in Gazebo Harmonic, in a world made from the scenario."""

import os
import shutil

from launch.actions import ExecuteProcess, SetEnvironmentVariable, Shutdown
from launch_ros.actions import Node

from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.fleet import Deployment, check_files, fleet_nodes
from dyncov_ros.nodes.launching import (
    Arguments,
    argument,
    describe,
    keep_local,
    node,
    rviz,
    scratch_folder,
)
from dyncov_ros.simulation.gazebo.files import write_gazebo_files
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", "warehouse", "A scenario file, or the name of an example."),
        argument("periods", "0", "Laps of the slowest robot; 0 runs until Ctrl-C."),
        argument("output", "out", "Folder for plan.json, summary.json and report.html."),
        argument("speed", "1", "Most simulated seconds a second."),
        argument("headless", "false", "Run Gazebo without its window."),
        argument("rviz", "false", "Show the fleet in RViz."),
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    path = arguments.scenario_path()
    scenario = check_files(path)
    if not shutil.which("gz"):
        raise DyncovError("Gazebo is missing: install ros-$ROS_DISTRO-ros-gz")
    deployment = Deployment(
        world="gazebo", periods=arguments.read("periods", int), output=arguments.path("output")
    )
    nodes = [
        node(spec, essential=spec.executable != "executor")
        for spec in fleet_nodes(path, scenario, deployment)
    ]
    folder = scratch_folder()
    world, bridge = write_gazebo_files(scenario, folder, arguments.read("speed", float))
    server_only = ["-s"] if arguments.read("headless", bool) else []
    return [
        *keep_local(),
        SetEnvironmentVariable("GZ_IP", "127.0.0.1"),
        SetEnvironmentVariable("GZ_PARTITION", os.environ.get("GZ_PARTITION", folder.name)),
        # Not through ros_gz_sim's launch file, which hands its arguments to a shell.
        ExecuteProcess(
            cmd=["gz", "sim", "-r", *server_only, str(world)], output="screen", on_exit=Shutdown()
        ),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": str(bridge)}],
            on_exit=Shutdown(),
        ),
        *nodes,
        *rviz(arguments, scenario, simulated=True),
    ]
