"""`dyncov doctor`: what is installed, what is missing, and how to mend it."""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from dyncov_ros.hardware.iw import find_iw, may_set_power, wireless_interfaces
from dyncov_ros.nodes.interfaces import missing_prerequisite

_TIMEOUT_S = 60
_SOLVE = """
import pulp
problem = pulp.LpProblem()
x = pulp.LpVariable("x", 0.5, 3, cat="Integer")
problem += x
problem.solve(pulp.{}(msg=False))
assert round(x.value()) == 1
"""


class _Finding(NamedTuple):
    subject: str
    needed_for: str
    remedy: str | None
    essential: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 only if something that planning needs is missing."


def run(arguments: argparse.Namespace) -> int:
    broken = False
    for subject, needed_for, remedy, essential in _examine():
        verdict = "ok" if remedy is None else "BROKEN" if essential else "missing"
        print(f"{verdict:8}{subject:18}{needed_for}", flush=True)
        if remedy:
            print(f"{'':8}-> {remedy}")
        broken |= essential and remedy is not None
    return int(broken)


def _examine() -> Iterator[_Finding]:
    ros = f"sudo apt install ros-{os.environ.get('ROS_DISTRO', 'jazzy')}"
    sourced = "" if "ROS_DISTRO" in os.environ else ", and source ROS 2"

    def unless(fine: object, remedy: str) -> str | None:
        return None if fine else remedy

    numba = _runs("import numba; assert numba.njit(lambda: 1)() == 1")
    yield _Finding("numba", "the search", unless(numba, "pip install -U numba"), True)
    highs = unless(_runs(_SOLVE.format("HiGHS")), "pip install -U highspy 'pulp<4'")
    yield _Finding("HiGHS solver", "proofs and bounds", highs, True)
    cbc = unless(_runs(_SOLVE.format("PULP_CBC_CMD")), "pip install -U 'pulp<4'")
    yield _Finding("CBC solver", "a fallback for HiGHS", cbc)

    loads = "rclpy does not load: use the Python that your ROS 2 was built for"
    rclpy = missing_prerequisite() or unless(_runs("import rclpy.node"), loads)
    yield _Finding("ROS 2", "dyncov run and the nodes", rclpy)
    for subject, needed_for, found, package in (
        ("launch", "ros2 launch", find_spec("launch_ros") and shutil.which("ros2"), "ros2launch"),
        ("Gazebo", "gazebo.launch.py", _gazebo_is_harmonic_or_later(), "ros-gz"),
        ("ros_gz_bridge", "gazebo.launch.py", _has_package("ros_gz_bridge"), "ros-gz"),
        ("Nav2", "drive:=nav2", find_spec("nav2_msgs"), "navigation2"),
        ("tf2", "pose_source:=tf", find_spec("tf2_ros"), "tf2-ros-py"),
        ("RViz", "rviz:=true", _has_package("rviz2"), "rviz2"),
    ):
        yield _Finding(subject, needed_for, unless(found, f"{ros}-{package}{sourced}"))
    built = unless(_has_package("dyncov_ros"), "colcon build, then source install/setup.bash")
    yield _Finding("this package", "ros2 launch dyncov_ros ...", built)

    iw, interfaces = find_iw(), wireless_interfaces()
    yield _Finding("iw", "radio:=iw", unless(iw, "sudo apt install iw"))
    plug_in = unless(interfaces, "plug in a Wi-Fi adapter, or use radio:=topic")
    yield _Finding("Wi-Fi interface", ", ".join(interfaces) or "radio:=iw", plug_in)
    allow = f"sudo setcap cap_net_admin+ep {iw or '/usr/sbin/iw'}"
    yield _Finding("radio permission", "setting TX power", unless(iw and may_set_power(iw), allow))


def _output(*command: str) -> str | None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout


def _runs(code: str) -> bool:
    """In a process of its own, since a broken native library takes its process down."""
    return _output(sys.executable, "-c", code) is not None


def _gazebo_is_harmonic_or_later() -> bool:
    majors = (line.split(".")[0] for line in (_output("gz", "sim", "--versions") or "").split())
    return any(major.isdecimal() and int(major) >= 8 for major in majors)


def _has_package(name: str) -> bool:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return any(
        Path(p, "share/ament_index/resource_index/packages", name).exists() for p in prefixes
    )
