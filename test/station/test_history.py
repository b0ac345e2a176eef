"""Reports from a journal: its spans, its incidents, and the scenarios that it ran by."""

import json
import os
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
import yaml
from support.mission import envelope, issued
from support.ros import write_scenario

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Event, LogEntry, Mode, Report, Visit
from dyncov_ros.protocol.results import Observation
from dyncov_ros.protocol.terms import terms_of
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.station import event_log, history
from dyncov_ros.station.event_log import EventLog
from dyncov_ros.station.history import History
from dyncov_ros.station.playback import with_terms
from dyncov_ros.station.results_store import ResultsStore
from dyncov_ros.station.station import Station

RELEASED = Path(__file__).parents[1] / "released/0.2.0"
TOKYO = ZoneInfo("Asia/Tokyo")
START_S = datetime(2030, 1, 31, 20, tzinfo=TOKYO).timestamp()
HOUR = 3600


class Patrol:
    """A station that hears of a visit every 5 minutes, to each of four POIs in turn."""

    def __init__(self, folder):
        self.folder, self.number = folder, 0

    def start(self, robot="r1", **keys):
        path = write_scenario(self.folder, **{"max_period_s": 1300} | keys)
        document = yaml.safe_load(path.read_text()) | {"time_zone": "Asia/Tokyo"}
        document["robots"][0]["name"] = self.robot = robot
        path.write_text(yaml.safe_dump(document))
        scenario = load_scenario(path)
        self.station = Station(scenario, 1, EventLog(self.folder / "state", path))
        plan = issued(scenario, {robot: ["p0", "p1", "p2", "p3"]}, self.number + 1)
        cycle = replace(plan.plan.robots[0], period_s=1200.0)
        plan = replace(plan, plan=replace(plan.plan, robots=(cycle,)))
        self.station.step(self.now, [envelope(Topic.PLAN, plan)])

    @property
    def now(self):
        return START_S + 300.0 * self.number

    def work(self, hours, *, heard=True):
        entries = []
        for _ in range(12 * hours):
            self.number += 1
            poi, now = f"p{self.number % 4}", self.now
            events = (Event(now - 50, "arrive", poi, 0, 0), Event(now, "deliver", poi, 0, 0))
            visits = (Visit(poi, True, now - 50, now, 400.0),)
            entries.append(LogEntry(self.number, visits, events=events))
            if heard:
                self.hear(entries.pop())
        self.hear(*entries)

    def hear(self, *entries):
        number = 2 * self.number + (len(entries) != 1)
        report = Report(self.robot, 7, number, 0.0, 0.0, 1.0, entries=entries, next_call_s=9e4)
        self.station.step(self.now, [envelope(Topic.REPORTS, report)])

    def record(self, *span):
        return History(self.folder / "state").record(*span)


@pytest.fixture
def patrol(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return Patrol(tmp_path)


@pytest.mark.parametrize("segment_bytes", [20_000, 10**7])
def test_a_span_is_the_same_whether_or_not_the_past_is_read(patrol, monkeypatch, segment_bytes):
    monkeypatch.setattr(event_log, "SEGMENT_BYTES", segment_bytes)
    patrol.start()
    patrol.work(10)
    patrol.station.command(patrol.now, Mode.PAUSE, "r1")
    patrol.number += 24
    patrol.station.step(patrol.now)
    patrol.station.command(patrol.now, Mode.RUN)
    patrol.work(2)
    patrol.work(3, heard=False)
    patrol.work(2)
    quick = patrol.record("07:00", "11:00")
    assert quick.began_s == START_S + 11 * HOUR
    assert sum(poi.visits for poi in quick.pois.values()) == 36
    late = [breach for breach in quick.verdict.breaches if breach.limit == "max_period_s"]
    assert {breach.cause for breach in late} == {'the command "pause" to r1'}
    assert (quick.incidents[0].from_s, quick.incidents[0].until_s) == (-HOUR, HOUR)
    monkeypatch.setattr(history, "_LEAD_S", 1e6)
    assert quick.summary() == patrol.record("07:00", "11:00").summary()


@pytest.mark.parametrize(("hours", "span"), [(3, (2, 3)), (20, (2, 10)), (27, (26, 27))])
def test_a_night_is_the_last_that_began_by_the_site_s_clocks(patrol, hours, span):
    patrol.start()
    patrol.work(hours)
    record = patrol.record("22:00", "6:00")
    assert (record.began_s - START_S, record.duration_s) == (
        span[0] * HOUR,
        (span[1] - span[0]) * HOUR,
    )
    assert record.clock.in_full(0).endswith("22:00:00 JST")


def test_clock_times_follow_a_wall_clock_that_was_put_right(patrol):
    patrol.start()
    patrol.station.wall_offset_s = 2.0 * HOUR
    patrol.work(3)
    record = patrol.record("23:00")
    assert (record.began_s, record.clock.at(0)) == (START_S + HOUR, "31 Jan 23:00:00")


def test_the_past_keeps_the_robots_and_the_limits_that_it_ran_with(patrol):
    patrol.start()
    patrol.work(2)
    patrol.start("other", max_period_s=600)
    patrol.work(2)
    assert patrol.record("", "21:59").verdict.word == "kept"
    record = patrol.record()
    assert list(record.robots) == ["r1", "other"]
    assert sum(poi.visits for poi in record.pois.values()) == 48
    assert min(breach.until_s for breach in record.verdict.occurrences) > 2 * HOUR


def test_an_old_journal_keeps_the_visits_of_a_robot_that_the_scenario_has_lost(tmp_path):
    state = shutil.copytree(RELEASED / "state", tmp_path / "state")
    text = (RELEASED / "scenario.yaml").read_text()
    (tmp_path / "fewer.yaml").write_text(text.replace("  - {<<: *rover, name: r4}\n", ""))
    whole, fewer = (
        History(state).record(scenario_path=path).summary()
        for path in (RELEASED / "scenario.yaml", tmp_path / "fewer.yaml")
    )
    assert (fewer["verdict"], fewer["pois"]) == ("kept", whole["pois"])


@pytest.mark.parametrize("name", ["shift", "warehouse", "paper"])
def test_a_scenario_is_rebuilt_from_its_terms(name):
    scenario = load_scenario(Path(__file__).parents[2] / "config" / f"{name}.yaml")
    other = replace(scenario, max_period_s=1e6, robots=scenario.robots[:1])
    assert with_terms(other, json.loads(json.dumps(terms_of(scenario)))) == scenario


def test_a_span_has_the_readings_that_were_taken_in_it(patrol):
    patrol.start(actions={"heat": {"alert_above": 80}})
    patrol.work(3)
    store = ResultsStore(patrol.folder / "state/results")
    for hours, value in ((0.5, 99.0), (1.5, 85.0), (1.75, 70.0), (2.5, 98.0)):
        time_s = START_S + hours * HOUR
        store.put(Observation(time_s, time_s, "r1", "p0", "heat", 0.0, 0.0, 0.0, value), None)
    (alert,) = patrol.record("21:00", "22:00").alerts
    assert (alert.from_s, alert.until_s, alert.worst) == (1800, 2700, 85)
