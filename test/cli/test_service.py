"""`dyncov station` and `dyncov robot`. Whole patrols with them are in test/field."""

import os
import socket
import subprocess
import sys

import pytest
from support.ros import write_scenario

from dyncov_ros.cli import robot, station
from dyncov_ros.cli.main import main
from dyncov_ros.hop import address

ROBOT = ("robot", "scenario.yaml", "--robot", "r1", "--state-dir", "state")
STATION = ("station", "scenario.yaml", "--state-dir", "state")


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The nodes that a command would start, by name."""
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path)
    (tmp_path / "key").write_bytes(bytes(32))
    (tmp_path / "short").write_text("secret")
    nodes = {}
    for command in (robot, station):
        monkeypatch.setattr(command, "serve", lambda *a: nodes.update({n.name: n for n in a[-1]}))
    return nodes


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((*STATION, "--listen", "127.0.0.1:7448"), "listen: needs key"),
        ((*STATION, "--listen", "7448", "--key", "key"), "listen: must be HOST:PORT"),
        ((*STATION, "--results-gb", "0"), "results_gb: must be above 0"),
        ((*STATION, "--alerts", "absent"), "absent: no such file"),
        ((*ROBOT, "--key", "key"), "key: needs listen at the station, or station on a robot"),
        ((*ROBOT, "--station", "localhost:1", "--key", "short"), "needs 32 bytes or more, not 6"),
        ((*ROBOT, "--station", "localhost:1", "--key", "absent"), "absent: no such file"),
        ((*ROBOT, "--robot", "r9"), "scenario.yaml has only r1"),
        ((*ROBOT, "--goal-grace-s", "long"), "must be a number, not long"),
    ],
)
def test_bad_settings_are_refused_before_any_node_starts(started, capsys, words, cause):
    assert main(words) == 2
    assert cause in capsys.readouterr().err
    assert not started


def test_a_port_that_is_taken_is_named(started, capsys, monkeypatch):
    monkeypatch.setattr(address, "_PORT_WAIT_S", 0.0)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        listen = f"127.0.0.1:{other.getsockname()[1]}"
        assert main([*STATION, "--listen", listen, "--key", "key"]) == 2
    assert f"cannot listen on {listen}: Address already in use" in capsys.readouterr().err
    assert main([*STATION, "--listen", listen, "--key", "key"]) == 0
    assert set(started) == {"channel_mapper", "planner", "station", "station_hop"}
    assert started["planner"].environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"


def test_a_robots_flags_come_before_its_file(started, tmp_path):
    (tmp_path / "mine").write_text("/**:\n  ros__parameters: {drive: nav2, goal_grace_s: 5}\n")
    hop = ("--station", "localhost:7448", "--key", "key", "--namespace", "patrol")
    assert main([*ROBOT, *hop, "--params-file", "mine", "--goal-grace-s", "7", "--stamped"]) == 0
    assert [spec.namespace for spec in started.values()] == ["patrol/r1", "patrol/r1"]
    parameters = started["r1/executor"].parameters
    assert [parameters[name] for name in ("drive", "goal_grace_s", "stamped")] == ["nav2", 7, True]
    assert started["r1/robot_hop"].parameters["key"] == str(tmp_path / "key")


def test_one_domain_gets_a_profile_for_a_radio_unless_the_user_has_one(started, monkeypatch):
    assert main(ROBOT) == 0
    assert set(started) == {"r1/executor"}
    (variable,) = started["r1/executor"].environment
    monkeypatch.setenv(variable, "mine.xml")
    assert main(ROBOT) == 0
    assert not started["r1/executor"].environment


def test_alerts_are_pushed_with_no_page(started, tmp_path):
    (tmp_path / "alerts").write_text("http://127.0.0.1:1/hook\n")
    assert main([*STATION, "--alerts", "alerts"]) == 0
    assert started["web"].parameters["page"] is False


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_command_ends_quietly_under_a_closed_pipe_with_its_files_written(tmp_path, unbuffered):
    script = (
        "import sys; from dyncov_ros.cli import init, main\n"
        "write = init.run\n"
        "init.run = lambda arguments: print('first' * 5000) or write(arguments)\n"
        "sys.exit(main.main(['init']))"
    )
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
    with os.fdopen(writer) as closed:
        done = subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            stdout=closed,
            stderr=subprocess.PIPE,
        )
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "scenario.yaml").exists()
