"""What release 0.2.0 stored opens whole, and its fleet carries on.

The state folder was saved 40 s into an outage. r1 is charging, r2 has been relieved and is on its
way to a dock, r3 was told to pause, and r4 holds log entries that the station has not received.
"""

import csv
import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

import dyncov_ros
from dyncov_ros.cli.main import main
from dyncov_ros.planning.plan_file import plan_to_document, read_plan
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.protocol.state_file import load_state
from dyncov_ros.simulation import simulation as simulation_module
from dyncov_ros.station.event_log import EventLog
from dyncov_ros.station.station import Station

STORED = Path(__file__).parent / "released/0.2.0"
SCENARIO = STORED / "scenario.yaml"
SAVED_S = 1043.0
# Where the robots were then.
POSES = {"r1": (35.0, 0.0), "r2": (-1.0, 4.6), "r3": (18.6, -28.6), "r4": (30.0, 40.0)}


def stored(name):
    return json.loads((STORED / name).read_text())


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def keys_of(document, path=""):
    if isinstance(document, dict):
        return {path}.union(*(keys_of(value, f"{path}.{key}") for key, value in document.items()))
    if isinstance(document, list):
        return {path}.union(*(keys_of(item, f"{path}[]") for item in document))
    return {path}


def holds(found, old):
    """Whether `found` has all of `old`, with the same values."""
    if isinstance(old, dict):
        return all(holds(found[key], value) for key, value in old.items())
    if isinstance(old, list):
        return all(holds(*pair) for pair in zip(found, old, strict=True))
    return found == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(STORED / "state", tmp_path / "state")


def test_the_plan_opens_whole():
    assert holds(plan_to_document(read_plan(STORED / "plan.json")), stored("plan.json"))


def test_a_mission_on_the_stored_plan_writes_every_key_and_column(tmp_path):
    plan = ["--plan", str(STORED / "plan.json")]
    assert main(["simulate", str(SCENARIO), *plan, "--hours", "0.25", "-o", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert keys_of(summary) >= keys_of(stored("summary.json"))
    old, new = rows(STORED / "events.csv"), rows(tmp_path / "events.csv")
    assert list(new[0]) == list(old[0])
    assert {row["event"] for row in new} >= {row["event"] for row in old}


def test_the_analysis_only_gains_keys(capsys):
    assert main(["analyze", str(SCENARIO), "--json"]) == 0
    assert keys_of(json.loads(capsys.readouterr().out)) >= keys_of(stored("analyze.json"))


def test_the_journal_gives_the_same_events_and_figures(state, tmp_path):
    assert main(["report", str(state), "--scenario", str(SCENARIO), "-o", str(tmp_path)]) == 0
    assert rows(tmp_path / "events.csv") == rows(STORED / "state/events.csv")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert holds(summary, stored("journal_summary.json"))


def test_the_fleet_carries_on_from_the_state(state, monkeypatch):
    scenario = dyncov_ros.load(SCENARIO)
    robots = tuple(replace(robot, start=POSES[robot.name]) for robot in scenario.robots)
    log = EventLog(state, SCENARIO)
    monkeypatch.setattr(simulation_module, "Station", partial(Station, log=log))
    simulation = simulation_module.Simulation(replace(scenario, robots=robots), 0)
    for name, agent in simulation._agents.items():
        if name != "recorder":
            assert load_state(state / f"{name}.json", agent).latest_s == SAVED_S
    simulation._scheduler.now = SAVED_S

    simulation.run(until_s=SAVED_S + 300)
    views = {view.name: view for view in simulation.station.overview().robots}
    assert views["r3"].mode is views["r3"].commanded_mode is Mode.PAUSE
    simulation.station.command(simulation.now, Mode.RUN, "r3")
    simulation.wake("station")
    simulation.run(until_s=SAVED_S + 900)

    before, after = rows(STORED / "state/events.csv"), rows(state / "events.csv")
    assert after[: len(before)] == before
    told = [(row["robot"], row["event"], row["place"], float(row["time_s"])) for row in after]
    assert len(set(told)) == len(told)
    logbook = stored("state/r4/executor.json")["state"]["logbook"]
    unsent = [event for entry in logbook["unsent"] for event in entry["events"]]
    assert unsent
    assert {("r4", e["event"], e["place"], round(e["time_s"], 3)) for e in unsent} <= set(told)
    assert any(row[:2] == ("r2", "dock") and SAVED_S < row[3] < SAVED_S + 120 for row in told)
    earlier = stored("state/station.json")["state"]["accounts"]
    for poi in simulation.station.overview().pois:
        assert poi.visits >= earlier[poi.name]["visits"] + 3
        assert simulation.now - poi.since_s < 2 * scenario.max_period_s
