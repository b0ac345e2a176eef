import csv
import math
import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pytest
from support.mission import envelope, issued
from support.report import lap
from support.ros import write_scenario

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Event, LogEntry, Mode, Report, Sample, Visit
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.station import event_log
from dyncov_ros.station.event_log import EventLog, segments
from dyncov_ros.station.events_file import event_rows
from dyncov_ros.station.history import History
from dyncov_ros.station.station import Station

START_S = datetime(2030, 1, 31, 20).timestamp()


class Mission:
    """One robot that reports a visit every 25 s, to each of four POIs in turn."""

    def __init__(self, folder):
        self.folder, self.path = folder / "state", write_scenario(folder, max_period_s=110)
        self.plan = issued(load_scenario(self.path), {"r1": ["p0", "p1", "p2", "p3"]})
        self.calls = 0
        self.restart()

    def restart(self):
        self.station = Station(load_scenario(self.path), 1, EventLog(self.folder, self.path))
        self.station.step(max(START_S, self.station.resumes_s), [envelope(Topic.PLAN, self.plan)])

    def hear(self, time_s, entry):
        self.calls += 1
        report = Report("r1", 7, self.calls, 0.0, 0.0, 1.0, entries=(entry,), next_call_s=500.0)
        self.station.step(max(time_s, self.station._now), [envelope(Topic.REPORTS, report)])

    def report(self, number, late_s=0.0):
        poi, time_s = f"p{number % 4}", START_S + 25.0 * number + late_s
        events = tuple(
            Event(time_s, kind, poi, 0.0, 0.0) for kind in ("arrive", "leave", "deliver")
        )
        laps = [replace(lap(0), began_s=time_s - 100, ended_s=time_s)] * (number % 4 == 0)
        visits = (Visit(poi, True, time_s - 5, time_s, 40.0),)
        samples = (Sample("r1", time_s, 0.0, 0.0, -60.0, 20.0),)
        self.hear(time_s, LogEntry(number, visits, samples, laps=tuple(laps), events=events))

    def arrivals(self):
        """Their numbers, from the CSV files."""
        paths = [*sorted(self.folder.glob("journal/*.csv")), self.folder / "events.csv"]
        rows = [row for path in paths for row in csv.DictReader(path.read_text().splitlines())]
        return [(float(r["time_s"]) - START_S) / 25 for r in rows if r["event"] == "arrive"]


@pytest.fixture
def mission(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return Mission(tmp_path)


def test_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", " @x", "-3", "+3", 'a,"b"', "gate"]
    rows = event_rows("r1", [Event(1.0, "arrive", name, -1e-9, 2.0) for name in names])
    cells = list(csv.reader(rows.splitlines()))
    assert [row[3] for row in cells] == ["'=1+1", "' @x", "'-3", "'+3", 'a,"b"', "gate"]
    assert cells[-1] == ["1.000", "r1", "arrive", "gate", "0.000", "2.000", ""]


def test_a_kill_at_any_byte_loses_and_doubles_nothing(mission):
    mission.report(1)
    (journal,), events = segments(mission.folder), mission.folder / "events.csv"
    before = journal.read_bytes(), events.read_bytes()
    mission.report(2)
    after = journal.read_bytes(), events.read_bytes()
    moments = [(after[0][:n], before[1]) for n in range(len(before[0]), len(after[0]), 97)]
    moments += [(after[0], after[1][:n]) for n in range(len(before[1]), len(after[1]) + 1, 11)]
    # After a power cut a file may have its new length, and NULs for what was not written.
    moments += [(cut.ljust(len(after[0]), b"\0"), rows) for cut, rows in moments[:3]]
    moments.append((before[0] + bytes(99) + after[0][len(before[0]) + 99 :], before[1]))
    for content in moments:
        journal.write_bytes(content[0])
        events.write_bytes(content[1])
        History(mission.folder).record()
        mission.restart()
        for number in (1, 2, 3):
            mission.report(number)
        assert mission.arrivals() == [1, 2, 3]


class KilledError(BaseException):
    pass


@pytest.mark.parametrize("steps", range(8))
def test_a_kill_in_the_middle_of_a_rotation_loses_and_doubles_nothing(mission, monkeypatch, steps):
    monkeypatch.setattr(event_log, "SEGMENT_BYTES", 3000)
    rename, left = Path.replace, [True] * steps

    def rename_or_die(path, target):
        if not left:
            raise KilledError
        left.pop()
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KilledError):
        patch.setattr(Path, "replace", rename_or_die)
        for number in range(1, 30):
            mission.report(number)
    mission.restart()
    for number in range(1, 30):
        mission.report(number)
    assert mission.arrivals() == list(range(1, 30))
    record = History(mission.folder).record()
    assert (sum(poi.visits for poi in record.pois.values()), record.plan_count) == (29, 1)


def test_the_oldest_segments_go_and_the_report_says_so(mission, monkeypatch):
    monkeypatch.setattr(event_log, "SEGMENT_BYTES", 4000)
    monkeypatch.setattr(event_log, "SEGMENTS_KEPT", 4)
    for number in range(1, 200):
        mission.report(number)
    assert len(segments(mission.folder)) == 4
    kept = mission.arrivals()
    assert kept == list(range(200 - len(kept), 200))
    record = History(mission.folder).record()
    assert record.verdict.word == "kept"
    assert record.notes == ["The journal no longer holds the earlier part of the mission."]


def test_what_cannot_have_happened_is_left_out(mission):
    events = [Event(math.nan, "arrive", "p0", 0, 0), Event(START_S, "dance", "p0", 0, 0)]
    events.append(Event(START_S + 1e6, "arrive", "p0", 0, 0))
    mission.hear(START_S + 25, LogEntry(1, events=tuple(events)))
    assert mission.arrivals() == [1]


@pytest.mark.parametrize(
    ("since", "until", "word", "duration_s"),
    [
        ("", "", "broken", 2600),
        ("", "20:20", "kept", 1200),
        ("20:19", "2030-01-31T20:30", "broken", 660),
        ("10m", "", "kept", 600),
        (str(START_S + 100), str(START_S + 130), "undecided", 30),
    ],
)
def test_a_span_has_a_verdict_of_its_own(mission, monkeypatch, since, until, word, duration_s):
    monkeypatch.setattr(event_log, "SEGMENT_BYTES", 8000)
    for number in range(1, 101):
        mission.report(number, late_s=100.0 * (number > 50))
    record = History(mission.folder).record(since, until)
    assert (record.verdict.word, record.duration_s) == (word, duration_s)
    worst_s = max(poi.revisits.worst_s for poi in record.pois.values())
    assert worst_s == (200 if word == "broken" else 100)


def test_a_fleet_that_has_fallen_silent_is_not_kept(mission):
    for number in range(1, 20):
        mission.report(number)
    assert History(mission.folder).record().verdict.word == "kept"
    mission.station.step(START_S + 2000)
    breaches = History(mission.folder).record().verdict.breaches
    assert {breach.limit for breach in breaches} == {"link", "max_period_s", "backlog"}


def test_a_changed_or_missing_scenario_is_pointed_out(mission):
    mission.report(1)
    moved = mission.path.rename(mission.path.with_name("moved.yaml"))
    with pytest.raises(InputError, match="--scenario"):
        History(mission.folder).record()
    moved.write_text(moved.read_text().replace("110", "500"))
    assert "not the file" in History(mission.folder).record(scenario_path=moved).notes[0]


@pytest.mark.parametrize("line", [b"{", b"[]", b'{"time_s":1e10,"robot":"r1","entries":[3]}'])
def test_a_damaged_journal_is_named(mission, line):
    (journal,) = segments(mission.folder)
    journal.write_bytes(journal.read_bytes() + line + b"\n")
    for read in (mission.restart, lambda: History(mission.folder).record()):
        with pytest.raises(InputError, match=journal.name):
            read()


@pytest.mark.parametrize("segment_bytes", [3000, 10**6])
def test_a_restart_knows_all_that_the_station_knew(mission, monkeypatch, segment_bytes):
    monkeypatch.setattr(event_log, "SEGMENT_BYTES", segment_bytes)
    for number in range(1, 20):
        mission.report(number)
    mission.station.command(START_S + 480, Mode.PAUSE)
    mission.station.step(START_S + 2000)
    assert mission.station.contacts["r1"].overdue
    assert mission.station.state() == {}
    assert EventLog(mission.folder, mission.path).recovered == mission.station._ledger


@pytest.mark.parametrize("content", [b"", bytes(500)])
def test_a_segment_that_a_power_cut_emptied_is_passed_over(mission, content):
    mission.report(1)
    (mission.folder / "journal/000002.jsonl").write_bytes(content)
    mission.restart()
    mission.report(2)
    assert mission.arrivals() == [1, 2]


def test_a_report_adds_as_little_on_a_large_site_as_on_a_small_one(mission):
    more = [replace(mission.plan.pois[0], name=f"q{i}") for i in range(2000)]
    mission.plan = replace(mission.plan, version=2, pois=(*mission.plan.pois, *more))
    mission.restart()
    (journal,) = segments(mission.folder)
    before = journal.stat().st_size
    mission.report(1)
    assert journal.stat().st_size - before < 2000
