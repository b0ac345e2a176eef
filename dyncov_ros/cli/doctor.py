"""`dyncov doctor`: what is installed, what is missing, and how to mend it."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from dyncov_ros.hardware.iw import find_iw, how_to_allow, may_set_power, wireless_interfaces
from dyncov_ros.nodes.interfaces import missing_prerequisite

_TIMEOUT_S = 60
# Modules, and the names that pip knows them by.
_LIBRARIES = {
    "dateutil": "python-dateutil",
    "jinja2": "jinja2",
    "matplotlib": "matplotlib",
    "numpy": "numpy",
    "PIL": "pillow",
    "scipy": "scipy",
    "threadpoolctl": "threadpoolctl",
    "yaml": "pyyaml",
}
_HOP_LIBRARIES = {"cryptography": "cryptography", "noise": "noiseprotocol"}
_OPTIONAL_LIBRARIES = ("apprise", "defusedxml", "openpyxl", "rosbags", "tornado")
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
    yield from _examine_python()
    yield from _examine_ros()
    yield from _examine_radio()


def _examine_python() -> Iterator[_Finding]:
    absent = [package for module, package in _LIBRARIES.items() if not find_spec(module)]
    remedy = f"{', '.join(absent)} not found: {_pip(*absent)}"
    yield _Finding("libraries", "every command", _unless(not absent, remedy), True)
    absent = [module for module in _OPTIONAL_LIBRARIES if not find_spec(module)]
    remedy = f"{', '.join(absent)} not found: {_pip(*absent)}"
    yield _Finding(
        "more libraries", "bags, .xlsx, XML, --web, --alerts", _unless(not absent, remedy)
    )
    absent = [package for module, package in _HOP_LIBRARIES.items() if not find_spec(module)]
    remedy = f"{', '.join(absent)} not found: {_pip(*absent)}"
    yield _Finding("Noise", "--listen, --station and --key", _unless(not absent, remedy))
    yield _Finding("NumPy", "SciPy and ROS's compiled parts", _numpy_remedy(), True)

    mend_numba = None
    if error := _error_of("import numba; assert numba.njit(lambda: 1)() == 1"):
        clash = "coverage" in error
        cause = "it cannot be imported beside this coverage: " if clash else ""
        mend_numba = cause + _pip("coverage>=7.6.1" if clash else "numba")
    yield _Finding("numba", "the search", mend_numba, True)
    highs = _unless(not _error_of(_SOLVE.format("HiGHS")), _pip("highspy", "pulp<4"))
    yield _Finding("HiGHS solver", "proofs and bounds", highs, True)
    cbc = _unless(not _error_of(_SOLVE.format("PULP_CBC_CMD")), _pip("pulp<4"))
    yield _Finding("CBC solver", "a fallback for HiGHS", cbc)

    whole = "__all__" in vars(sys.modules["dyncov_ros"])
    rebuild = "the generated messages have replaced its __init__.py: delete build/ and install/"
    yield _Finding("Python API", "import dyncov_ros", _unless(whole, f"{rebuild}, and build again"))


def _examine_ros() -> Iterator[_Finding]:
    ros = f"sudo apt install ros-{os.environ.get('ROS_DISTRO', 'jazzy')}"
    sourced = "" if "ROS_DISTRO" in os.environ else ", and source ROS 2"
    loads = "rclpy does not load: use the Python that your ROS 2 was built for"
    rclpy = missing_prerequisite() or _unless(not _error_of("import rclpy.node"), loads)
    yield _Finding("ROS 2", "dyncov run and the nodes", rclpy)
    for subject, needed_for, found, package in (
        ("launch", "ros2 launch", find_spec("launch_ros") and shutil.which("ros2"), "ros2launch"),
        ("Gazebo", "gazebo.launch.py", _gazebo_is_harmonic_or_later(), "ros-gz"),
        ("ros_gz_bridge", "gazebo.launch.py", _has_package("ros_gz_bridge"), "ros-gz"),
        ("Nav2", "drive:=nav2", find_spec("nav2_msgs"), "navigation2"),
        ("Nav2 docking", "docking:=nav2", _has_package("opennav_docking"), "opennav-docking"),
        ("Create 3", "docking:=create3", find_spec("irobot_create_msgs"), "irobot-create-msgs"),
        ("tf2", "pose_source:=tf", find_spec("tf2_ros"), "tf2-ros-py"),
        ("RViz", "rviz:=true", _has_package("rviz2"), "rviz2"),
    ):
        remedy = f"{ros}-{package}{sourced}"
        if package == "ros-gz" and os.environ.get("ROS_DISTRO") == "humble":
            remedy = (
                "Humble's own Gazebo is too old: install Harmonic and ros-humble-ros-gzharmonic"
            )
        yield _Finding(subject, needed_for, _unless(found, remedy))
    built = _unless(_has_package("dyncov_ros"), "colcon build, then source install/setup.bash")
    yield _Finding("this package", "ros2 launch dyncov_ros ...", built)


def _examine_radio() -> Iterator[_Finding]:
    iw, interfaces = find_iw(), wireless_interfaces()
    yield _Finding("iw", "radio:=iw", _unless(iw, "sudo apt install iw"))
    plug_in = _unless(interfaces, "plug in a Wi-Fi adapter, or use radio:=topic")
    yield _Finding("Wi-Fi interface", ", ".join(interfaces) or "radio:=iw", plug_in)
    allow = _unless(iw and may_set_power(iw), how_to_allow(iw or "/usr/sbin/iw"))
    yield _Finding("radio permission", "setting TX power, and scanning", allow)


def _unless(fine: object, remedy: str) -> str | None:
    return None if fine else remedy


def _pip(*requirements: str) -> str:
    """Beside ROS, only the requirements file keeps pip from replacing NumPy."""
    command = shlex.join(["pip", "install", "-U", *requirements])
    if "ROS_DISTRO" in os.environ and sys.prefix == sys.base_prefix:
        rosdep = "rosdep install --from-paths src/dyncov_ros --ignore-src -y"
        pip = "pip install --user -r src/dyncov_ros/requirements-ros.txt"
        return f"{rosdep} && PIP_BREAK_SYSTEM_PACKAGES=1 {pip}"
    return command if find_spec("pip") else f"sudo apt install python3-pip && {command}"


def _numpy_remedy() -> str | None:
    """What was compiled for one major version of NumPy may not load under another."""
    used, *hidden = [found.version for found in metadata.distributions(name="numpy")] or [""]
    others = [version for version in hidden if version.split(".")[0] != used.split(".")[0]]
    if others and ("ROS_DISTRO" in os.environ or _error_of("import scipy.linalg")):
        return f"NumPy {used} hides the system's {others[-1]}: pip uninstall numpy"
    return None


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _error_of(code: str) -> str:
    """Run in a process of its own, since a broken native library takes its process down."""
    done = _run(sys.executable, "-c", code)
    return (done.stderr or f"exit status {done.returncode}") if done.returncode else ""


def _gazebo_is_harmonic_or_later() -> bool:
    majors = (line.split(".")[0] for line in _run("gz", "sim", "--versions").stdout.split())
    return any(major.isdecimal() and int(major) >= 8 for major in majors)


def _has_package(name: str) -> bool:
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return any(
        Path(p, "share/ament_index/resource_index/packages", name).exists() for p in prefixes
    )
