"""A signal may come at any moment."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.ros import require_ros, wait_for, write_scenario

require_ros()

from dyncov_ros.nodes import processes

pytestmark = pytest.mark.ros
STUCK_STATION = """
import sys, time
from dyncov_ros.nodes.main import main
from dyncov_ros.station.station import Station

def step(*_):
    print("stuck", flush=True)
    while True:
        try:
            time.sleep(1)
        except BaseException:
            pass

Station.step = step
sys.exit(main("station"))
"""
# PyDLL keeps the interpreter's lock during the call, as rclpy does.
STATION_THAT_CANNOT_LEAVE = """
import ctypes, sys
from rclpy.node import Node
from dyncov_ros.errors import InputError
from dyncov_ros.nodes.main import main
from dyncov_ros.station.station import Station

def step(*_):
    raise InputError("the last word")

Station.step, Node.destroy_node = step, lambda _: ctypes.PyDLL(None).sleep(100)
sys.exit(main("station"))
"""
GREEDY_MODULE = """
import os, signal, time
try:
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.1)
except BaseException:
    pass
"""
COMMAND_THAT_IMPORTS_IT = """
import sys, time
from dyncov_ros.cli import init, main
init.run = lambda _: __import__("greedy") and time.sleep(30)
sys.exit(main.main(["init"]))
"""


@pytest.mark.parametrize("library", ["_hashlib", "librcl.so", "scipy", "libfast"])
def test_ctrl_c_while_a_node_starts_ends_it_without_a_traceback(rig, tmp_path, library):
    nodes, _ = rig(write_scenario(tmp_path), world="hardware")
    nodes.start("channel_mapper")
    loaded = Path(f"/proc/{nodes.running['channel_mapper'].pid}/maps")
    nodes.wait_for(lambda: library in loaded.read_text(), library)
    assert nodes.end("channel_mapper", signal.SIGINT) in (0, -signal.SIGINT)
    assert "Traceback" not in nodes.log("channel_mapper")


def test_a_node_ends_though_its_agent_never_returns(rig, tmp_path):
    nodes, _ = rig(write_scenario(tmp_path), world="hardware")
    command = processes.node_command(nodes.specs["station"], tmp_path)
    command = [sys.executable, "-c", STUCK_STATION, *command[command.index("--ros-args") :]]
    with processes.start(command, nodes.environment, stdout=subprocess.PIPE) as station:
        try:
            assert station.stdout.readline() == b"stuck\n"
            station.terminate()
            wait_for(lambda: station.poll() == 0, "end", 20)
        finally:
            station.kill()


def test_a_node_ends_with_its_error_though_dds_never_lets_go(rig, tmp_path):
    nodes, _ = rig(write_scenario(tmp_path), world="hardware")
    command = processes.node_command(nodes.specs["station"], tmp_path)
    arguments = command[command.index("--ros-args") :]
    command = [sys.executable, "-c", STATION_THAT_CANNOT_LEAVE, *arguments]
    done = subprocess.run(command, env=nodes.environment, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (2, b"error: the last word\n")


def test_an_import_cannot_swallow_the_ctrl_c_of_a_command(tmp_path):
    (tmp_path / "greedy.py").write_text(GREEDY_MODULE)
    command = [sys.executable, "-c", COMMAND_THAT_IMPORTS_IT]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "interrupted\n")
