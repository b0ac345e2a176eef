import csv
import math
import runpy
from dataclasses import replace
from itertools import pairwise

import pytest
import yaml
from support.mission import TWO_SQUARES, envelope, scenario, with_settings
from support.report import simulated
from support.ros import write_scenario

import dyncov_ros
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Event
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.simulation_settings import Breakdown, Shadow
from dyncov_ros.simulation.recorder import Recorder
from dyncov_ros.station.record import PoiRecord, RecordKeeper


def test_a_poi_that_is_no_longer_served_is_not_bounded():
    assert PoiRecord("p", [100, 100], final_backlog=900, neglected=True).bounded is False


def test_a_rise_after_a_takeover_is_no_trend_yet():
    peaks = [255, 255, 255, 255, 424, 718]
    assert (
        PoiRecord("p", peaks, visits=6).bounded,
        PoiRecord("p", peaks, visits=6, earlier_laps=4).bounded,
    ) == (
        False,
        None,
    )


def test_visits_that_clear_a_poi_count_though_no_robot_has_finished_a_lap():
    assert PoiRecord("p", visits=8, kept_up=True).bounded is True
    assert PoiRecord("p", visits=1, kept_up=True).bounded is None
    assert PoiRecord("p", visits=4, visit_peaks=[5, 9, 8, 9]).bounded is True
    assert PoiRecord("p", visits=4, visit_peaks=[5, 10, 15, 20]).bounded is None


def test_nothing_is_bounded_where_nothing_was_delivered():
    dead = (Shadow(x=0, y=0, radius_m=1000, loss_db=80),)
    record = simulated(with_settings(scenario(), "simulation", shadows=dead), 2)
    assert record.bounded is not True
    assert ("link", "r1") in [(breach.limit, breach.who) for breach in record.verdict.breaches]
    assert min(poi.worst_age_s for poi in record.pois.values()) > 0.99 * record.duration_s


def test_news_is_older_in_efficient_mode_than_the_revisit():
    record = simulated(scenario(mode="efficient"), 4)
    ratios = [poi.worst_age_s / poi.revisits.worst_s for poi in record.pois.values()]
    assert record.verdict.word == "kept"
    assert min(ratios) == pytest.approx(1, abs=0.02)
    assert max(ratios) == pytest.approx(1.75, abs=0.05)


def test_the_pois_of_a_lost_robot_break_the_verdict_if_nobody_takes_over():
    lost = (Breakdown(robot="r2", from_s=250),)
    base = with_settings(scenario(TWO_SQUARES, robots=2), "simulation", breakdowns=lost)
    breaches = simulated(with_settings(base, "mission", replan=False), 8).verdict.breaches
    assert sorted(breach.limit for breach in breaches) == ["backlog"] * 4 + ["link"]
    assert all(breach.worst > breach.allowed for breach in breaches)


@pytest.mark.parametrize(("limit_s", "factor", "word"), [(30, 1.0, "kept"), (20, 0.3, "broken")])
def test_the_summary_agrees_with_the_events(tmp_path, reference, limit_s, factor, word):
    path = write_scenario(tmp_path, 2, max_period_s=limit_s, simulation={"speed_factor": factor})
    summary = dyncov_ros.simulate(dyncov_ros.load(path), hours=0.05, output=tmp_path)
    check = runpy.run_path(reference / "check_events.py")["check"]
    figures, faults = check(yaml.safe_load(path.read_text()), tmp_path / "events.csv")
    assert (summary["verdict"], summary["duration_s"], faults) == (word, 180, [])
    assert (figures["worst_revisit_over_limit"] <= 1.02) == (word == "kept")
    with (tmp_path / "events.csv").open() as file:
        arrivals = [row for row in csv.DictReader(file) if row["event"] == "arrive"]
    for poi in summary["pois"]:
        times_s = sorted(float(row["time_s"]) for row in arrivals if row["place"] == poi["name"])
        worst_s = max(later - earlier for earlier, later in pairwise([*times_s, 180]))
        assert poi["worst_revisit_s"] == pytest.approx(worst_s, abs=0.002)


def test_the_closest_approach_is_that_of_two_robots_side_by_side():
    base = scenario(TWO_SQUARES, robots=2)
    assert 40 <= simulated(base, 2).summary()["closest_approach_m"] <= 65
    assert simulated(replace(base, robots=base.robots[:1]), 1).closest_m is None


def test_a_simulation_records_the_true_charge_whatever_the_gauge_reads():
    base = scenario(robots=1)
    recorder = Recorder(replace(base, robots=(replace(base.robots[0], battery_wh=10.0),)), 0)
    event = envelope(Topic.EVENT, Event(1.0, "arrive", "p0", 0.0, 0.0, battery_wh=0.0), "r1")
    recorder.step(1.0, [event, envelope(Topic.TRUE_CHARGE, 9.0, "r1")])
    assert recorder.close().robots["r1"].lowest_charge == pytest.approx(0.9)


def test_a_closure_is_recorded_for_each_time_that_it_is_in_force():
    spill = Closure(name="spill", polygon=((0, 0), (4, 0), (4, 4)))
    keeper = RecordKeeper(scenario())
    for time_s, closed in [
        (-9, [spill]),
        (-5, []),
        (10, [spill]),
        (15, [spill]),
        (20, []),
        (30, [spill]),
    ]:
        keeper.note_closures(time_s, closed)
    spans = [(span.from_s, span.until_s) for span in keeper.close().closures]
    assert spans == [(10, 20), (30, math.inf)]


def test_a_mission_of_some_laps_waits_for_the_opening():
    base = scenario(working_hours=("20:00-22:00",))
    record = simulated(with_settings(base, "simulation", start="2027-01-04T18:00"), 2)
    assert record.complete
    assert record.time_off == [(0, 7200)]
