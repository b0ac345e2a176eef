"""The launch files under the real `ros2 launch`, which only a ROS installation has."""

import json
import os
import shutil
import signal
import subprocess

import pytest
from support.ros import ROOT, require_ros, wait_for, write_scenario

from dyncov_ros.nodes import processes

require_ros()


def succeeds(*command):
    return shutil.which(command[0]) and not subprocess.run(command, capture_output=True).returncode


if not succeeds("ros2", "pkg", "prefix", "dyncov_ros"):
    pytest.skip("needs ros2 launch and a sourced colcon build", allow_module_level=True)

from std_msgs.msg import Float64
from support.base import Base

from dyncov_ros import msg
from dyncov_ros.nodes.topics import LOGGED

pytestmark = pytest.mark.ros


def launch(file, **arguments):
    return ["ros2", "launch", "dyncov_ros", file, *(f"{k}:={v}" for k, v in arguments.items())]


def finish(command, folder):
    with processes.private_domain() as domain:
        environment = processes.local_environment(domain)
        subprocess.run(command, env=environment, timeout=900, check=True)
    return json.loads((folder / "summary.json").read_text())


def test_the_simulation_runs_its_laps(tmp_path):
    command = launch("simulation.launch.py", scenario="warehouse", periods=2, output=tmp_path)
    assert min(robot["laps"] for robot in finish(command, tmp_path)["robots"]) == 2


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("simulation.launch.py", {"scenario": "absent.yaml"}, "absent.yaml"),
        ("simulation.launch.py", {"periods": "many"}, "periods:=many: must be a whole number"),
        ("station.launch.py", {"scenario": "paper", "plan": "absent.json"}, "absent.json"),
        ("robot.launch.py", {"scenario": "paper", "robot": "r9"}, "has only r1, r2, r3"),
        ("station.launch.py", {"scenario": "paper", "listen": "127.0.0.1:1"}, "listen: needs key"),
    ],
)
def test_bad_arguments_are_explained(file, arguments, cause):
    done = subprocess.run(launch(file, **arguments), capture_output=True, text=True, timeout=120)
    assert done.returncode
    assert cause in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr


def test_without_rviz_nothing_is_started(tmp_path):
    if succeeds("ros2", "pkg", "prefix", "rviz2"):
        pytest.skip("RViz is installed")
    command = launch("station.launch.py", scenario="paper", rviz="true", state_dir=tmp_path)
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode
    assert "rviz2 is missing" in done.stdout + done.stderr
    assert "process started" not in done.stdout


@pytest.mark.parametrize("victim", ["Gazebo", "ros_gz_bridge"])
def test_the_launch_fails_when_gazebo_or_its_bridge_ends(tmp_path, victim):
    programs = {"Gazebo": "gz", "ros_gz_bridge": "lib/ros_gz_bridge/parameter_bridge"}
    files = {"share/ament_index/resource_index/packages/ros_gz_bridge": ""}
    for name, program in programs.items():
        files[program] = f"#!/bin/sh\nexec sleep {1 if name == victim else 600}\n"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    paths = {name: f"{tmp_path}:{os.environ[name]}" for name in ("PATH", "AMENT_PREFIX_PATH")}
    command = launch("gazebo.launch.py", scenario=write_scenario(tmp_path), output=tmp_path)
    with processes.private_domain() as domain:
        environment = processes.local_environment(domain) | paths
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 1
    assert f"{victim} has ended" in done.stdout + done.stderr
    assert done.stdout.count("process started") == done.stdout.count("]: process has ")


def test_the_station_side_and_a_robot_make_a_patrol(rig, tmp_path):
    path = write_scenario(tmp_path)
    nodes, observer = rig(path, world="hardware")
    base = Base(observer.node, space="", stamped=True)
    visits = observer.listen(msg.Visit, "/r1/visit", LOGGED)
    powers = observer.listen(Float64, "/r1/radio/tx_power_w")
    (tmp_path / "mine.yaml").write_text("/**:\n  ros__parameters:\n    stamped: true\n")
    shared = {"scenario": path, "state_dir": nodes.state_dir}
    own = {"robot": "r1", "base_namespace": "/", "params_file": tmp_path / "mine.yaml"}
    commands = [launch("station.launch.py", **shared), launch("robot.launch.py", **shared, **own)]
    launches = [processes.start(command, nodes.environment) for command in commands]
    try:
        wait_for(lambda: len({visit.poi for visit in visits}) == 4 and base.moving, "lap")
    finally:
        for process in launches:
            process.send_signal(signal.SIGINT)
    assert [process.wait(60) for process in launches] == [0, 0]
    assert powers
    assert not base.moving


@pytest.mark.gazebo
def test_three_robots_drive_a_lap_in_gazebo(tmp_path):
    if not (
        succeeds("gz", "sim", "--versions") and succeeds("ros2", "pkg", "prefix", "ros_gz_bridge")
    ):
        pytest.skip("needs Gazebo Harmonic and ros_gz_bridge")
    # Gazebo discovers by multicast, so it gets a network of its own.
    isolated = ["unshare", "-rn", "sh", "-c", 'ip link set lo up multicast on && exec "$@"', "-"]
    if not succeeds(*isolated, "true"):
        pytest.skip("needs the privilege to make a network namespace")
    arguments = {"scenario": ROOT / "config/warehouse.yaml", "headless": "true", "periods": 1}
    summary = finish(
        [*isolated, *launch("gazebo.launch.py", output=tmp_path, **arguments)], tmp_path
    )
    assert summary["complete"]
    for robot in summary["robots"]:
        assert robot["failed_drives"] == 0
        assert robot["worst_miss_m"] < 0.15
        assert 0.95 < robot["period_s"][0] / robot["planned_period_s"][0] < 1.5
