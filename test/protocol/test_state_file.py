import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from support.mission import TWO_SQUARES, poi, scenario

from dyncov_ros.errors import InputError
from dyncov_ros.protocol import clock as clock_module
from dyncov_ros.protocol.clock import ForwardClock
from dyncov_ros.protocol.state_file import load_state, save_state
from dyncov_ros.robot.drive import VelocityDrive
from dyncov_ros.robot.executor import Executor
from dyncov_ros.robot.logbook import Logbook
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.mapper import Mapper
from dyncov_ros.station.planner import Planner
from dyncov_ros.station.station import Station

# Written by a mission on BASE. Every later release must open these files whole.
STORED = Path(__file__).parents[1] / "released/state"
BASE = scenario(TWO_SQUARES, robots=2, gain_db=None, channel=ChannelSettings(synthetic_samples=30))
RETIRED = {*Contact.RETIRED, *Logbook.RETIRED}
AGENTS = {
    "channel_mapper": lambda base: Mapper(base),
    "planner": lambda base: Planner(base, Travel()),
    "station": lambda base: Station(base),
    "executor": lambda base: Executor(
        base, base.robots[0], VelocityDrive(base, base.robots[0], Travel()), True
    ),
}


def cut_to(document, stored):
    """`document` without the keys that were added since `stored` was written."""
    if isinstance(stored, dict):
        return {
            key: cut_to(document[key], value) for key, value in stored.items() if key not in RETIRED
        }
    if isinstance(stored, list):
        return [cut_to(*pair) for pair in zip(document, stored, strict=True)]
    return document


@pytest.mark.parametrize("name", ["planner", "station", "executor"])
def test_stored_state_opens_whole(tmp_path, name):
    agent = AGENTS[name](BASE)
    save_state(tmp_path / "again.json", agent, load_state(STORED / f"{name}.json", agent))
    stored = json.loads((STORED / f"{name}.json").read_text())
    again = json.loads((tmp_path / "again.json").read_text())
    if name == "executor":
        # A start closes the draft of the log, and begins an epoch.
        logbook = stored["state"]["logbook"]
        logbook["unsent"].append(logbook.pop("draft"))
    for part in ("clock", "state"):
        assert cut_to(again[part], stored[part]) == cut_to(stored[part], stored[part])


def test_stored_samples_open_whole():
    mapper = AGENTS["channel_mapper"](BASE)
    load_state(STORED / "channel_mapper.json", mapper)
    stored = json.loads((STORED / "channel_mapper.json").read_text())["state"]["stored"]
    assert dict(mapper.health().values)["samples"] == 30 + stored > 30


def test_a_restarted_planner_takes_up_a_changed_scenario_and_keeps_its_edits():
    changed = scenario(TWO_SQUARES[:6], gain_db=None, channel=BASE.channel)
    changed = replace(changed, pois=(*changed.pois, poi("filed", 5, 5)))
    planner = Planner(changed, Travel())
    load_state(STORED / "planner.json", planner)
    version = planner.issued.version
    planner.step(1e4, Mapper(changed).step(1e4))
    (cycle,) = planner.issued.plan.robots
    assert {stop.poi for stop in cycle.stops} == {"added", "filed", "p1", "p2", "p3", "p4", "p5"}
    assert planner.issued.version == version + 1


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        '{"format": 3}',
        '{"format": 1, "state": {"x": 1}}',
        "[" * 10**5,
        '{"format": 1, "state": 3}',
    ],
    ids=range(6),
)
def test_a_bad_file_is_named_and_left_alone(tmp_path, name, text):
    path = tmp_path / "state.json"
    path.write_text(text)
    with pytest.raises(InputError, match=r"state\.json: cannot take up"):
        load_state(path, AGENTS[name](scenario()))
    assert path.read_text() == text


def test_mission_time_runs_on_through_a_rewind():
    clock = ForwardClock()
    assert [clock.read(source_s) for source_s in (10, 12, 12, 3, 4, 1, 8)] == [
        10,
        12,
        12,
        12,
        13,
        13,
        20,
    ]


@pytest.mark.parametrize("reboots", [False, True])
def test_a_step_of_the_wall_clock_is_no_time_after_a_restart_either(tmp_path, monkeypatch, reboots):
    def read(clock, wall_s, uptime_s):
        times = SimpleNamespace(time=lambda: wall_s, monotonic=lambda: uptime_s)
        monkeypatch.setattr(clock_module, "time", times)
        return clock.read_wall()

    clock, days_s, path = ForwardClock(), 3 * 86400, tmp_path / "station.json"
    assert read(clock, 2e9, 50) == 2e9
    if not reboots:
        save_state(path, Station(BASE), clock)
    assert read(clock, 2e9 + days_s + 100, 150) == 2e9 + 100
    if reboots:
        save_state(path, Station(BASE), clock)
        monkeypatch.setattr(clock_module, "_this_boot", lambda: "another")
    clock = load_state(path, Station(BASE))
    assert read(clock, 2e9 + days_s + 160, 20 if reboots else 210) == 2e9 + 160
    assert clock.wall_offset_s == days_s


def test_what_a_kill_left_of_a_write_is_removed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", Mock(side_effect=KeyboardInterrupt))
        patch.setattr(Path, "unlink", Mock())
        save_state(tmp_path / "station.json", Station(BASE), ForwardClock())
    load_state(tmp_path / "planner.json", Station(BASE))
    assert len(list(tmp_path.iterdir())) == 1
    load_state(tmp_path / "station.json", Station(BASE))
    assert not list(tmp_path.iterdir())
