"""Seeds of the reference generator, audited by the reference checker."""

import csv
import runpy

import pytest
import yaml

from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.simulation.simulation import Simulation
from dyncov_ros.station.results_store import read_observations


@pytest.fixture
def fly(reference, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(reference)
    make = runpy.run_path(str(reference / "make_mission.py"))["make"]
    checker = runpy.run_path(str(reference / "check_events.py"))

    def run(seed, from_s=0.0, **changes):
        """The record, and each revisit from `from_s` on as a share of its limit."""
        document, path, events = make(seed) | changes, tmp_path / "in.yaml", tmp_path / "events.csv"
        path.write_text(yaml.safe_dump(document))
        simulation = Simulation(load_scenario(path), 10, events=events)
        simulation.run()
        record = simulation.recorder.close()
        assert checker["check"](document, events)[1] == []
        rows = csv.DictReader(events.read_text(encoding="utf-8-sig").splitlines())
        rows = [row | {"time_s": float(row["time_s"])} for row in rows]
        return record, checker["lateness"](document, rows, from_s)

    return run


@pytest.mark.parametrize("seed", [0, 3, 9])
def test_a_calm_mission_is_on_time_and_says_so(fly, seed):
    record, shares = fly(seed, timing="driven")
    assert 0.5 < max(shares) <= 1
    assert record.verdict.word == "kept"


@pytest.mark.slow
def test_a_robot_that_breaks_down_during_a_long_hand_over_is_soon_missed(fly):
    record, _ = fly(713)
    missed_s = min(time_s for time_s, _, reason in record.replans if "r3 is overdue" in reason)
    assert missed_s < 524 + 3 * record.scenario.max_period_s
    assert record.verdict.word == "broken"


@pytest.mark.slow
def test_a_robot_on_an_overlong_lap_calls_in_and_learns_that_help_is_back(fly):
    record, shares = fly(634, from_s=2052 + 3 * 414)
    assert max(shares) <= 1
    assert record.verdict.word == "broken"


def test_a_courier_brings_its_results_home_in_time_over_a_poor_link(
    reference, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(reference)
    document, _ = runpy.run_path(str(reference / "make_courier.py"))["make"](3)
    document["simulation"]["network"] = {"delay_s": 0.1, "loss": 0.2, "reconnect_s": 2}
    path, events = tmp_path / "in.yaml", tmp_path / "events.csv"
    path.write_text(yaml.safe_dump(document))
    simulation = Simulation(load_scenario(path), 0, hours=1.2, events=events)
    simulation.run()
    record = simulation.recorder.close()
    figures, faults = runpy.run_path(str(reference / "check_events.py"))["check"](document, events)
    assert (faults, figures["results_on_time"], record.verdict.word) == ([], 1, "kept")
    assert simulation.station.contacts["r1"].cargo.rate_factor == pytest.approx(0.8, abs=0.03)
    photos = [row for row in read_observations(tmp_path / "results") if row.action == "photo"]
    assert len(photos) >= events.read_text().count(",result,") > 20
