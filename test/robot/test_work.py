"""Work at POIs, and its results on their way through a robot's outbox into the station's store."""

import hashlib
import math
from dataclasses import replace

import pytest
from support.mission import Bench, envelope, scenario

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.protocol.results import (
    Finding,
    Parcel,
    Receipt,
    WorkResult,
    incoming_folder,
    outbox_folder,
)
from dyncov_ros.scenario.action import Action
from dyncov_ros.station.event_log import EventLog
from dyncov_ros.station.results_store import ResultsStore, read_observations
from dyncov_ros.station.station import Station


class Inspection(Bench):
    """With a camera that gives files of `size`, and a carrier that moves them while it is `up`."""

    def __init__(self, folder, storage_bytes=math.inf, **changes):
        actions = {"photo": Action(bytes=100), "heat": Action(unit="°C")}
        base = scenario([(0, 0), (5, 0), (5, 5)], actions=actions, **changes)
        work = {"actions": ("photo", "heat"), "visit_s": 2.0, "growth_rate": 0.0}
        pois = tuple(replace(poi, **work) for poi in base.pois)
        robots = (replace(base.robots[0], storage_bytes=storage_bytes),)
        self.folder, self.scenario = folder, replace(base, pois=pois, robots=robots)
        self.outbox, self.incoming = outbox_folder(folder, "r1"), incoming_folder(folder, "r1")
        self.outbox.mkdir(parents=True)
        self.incoming.mkdir(parents=True)
        self.size, self.up, self.broken, self._asked = 100, True, set(), 0
        super().__init__(self.scenario, station=self.new_station(), dwell_s=2.0)

    def new_station(self, epoch=0):
        log, store = EventLog(self.folder, self.folder), ResultsStore(self.folder / "results")
        return Station(self.scenario, epoch, log, store, self.folder)

    def events(self, kind):
        return [event.place for event in self.sent[Topic.EVENT] if event.event == kind]

    def stored(self, action="photo"):
        return [row for row in read_observations(self.folder / "results") if row.action == action]

    def _tick(self):
        super()._tick()
        goals, self._asked = (
            self.sent[Topic.WORK_GOAL][self._asked :],
            len(self.sent[Topic.WORK_GOAL]),
        )
        for goal in (g for g in goals if g.action and (g.poi, g.action) not in self.broken):
            self.give(Topic.WORK_RESULT, WorkResult(goal.number, self._find(goal)))
        for name in self.executor.work.discarded:
            (self.outbox / name).unlink(missing_ok=True)
        self.executor.work.discarded = []
        for parcel in self.sent[Topic.UPLOADS][-1].parcels[: self.up]:
            self.carry(parcel)

    def carry(self, parcel, tells_station=True):
        if parcel.sha256:
            (self.incoming / parcel.name).write_bytes((self.outbox / parcel.name).read_bytes())
        self.give(Topic.UPLOADED, Receipt("r1", parcel))
        if tells_station:
            sent = self.station.step(self.now, [envelope(Topic.RECEIVED, Receipt("r1", parcel))])
            for address, body in sent:
                self.sent[address.topic].append(body)

    def _find(self, goal):
        if goal.action == "heat":
            return Finding("heat", 21.5)
        content = goal.stem.encode().ljust(self.size)
        (self.outbox / f"{goal.stem}.jpg").write_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        return Finding("photo", parcel=Parcel(f"{goal.stem}.jpg", len(content), digest))


def test_each_visit_gives_one_result_which_is_stored_once_and_then_deleted(tmp_path):
    bench = Inspection(tmp_path)
    bench.run(80, until=lambda: len(bench.events("result")) == 6)
    assert bench.events("result") == bench.visited() == [row.poi for row in bench.stored()]
    assert {(row.value, row.unit) for row in bench.stored("heat")} == {(21.5, "°C")}
    for row in bench.stored():
        assert (
            hashlib.sha256((tmp_path / "results" / row.file).read_bytes()).hexdigest() == row.sha256
        )
    assert not [*bench.outbox.iterdir(), *bench.incoming.iterdir()]


def test_work_that_times_out_is_tried_again_is_no_visit_and_is_named(tmp_path):
    bench = Inspection(tmp_path)
    bench.broken = {("p1", "heat")}
    bench.run(60, until=lambda: "p2" in bench.events("result"))
    asked = [g.action for g in bench.sent[Topic.WORK_GOAL] if g.poi == "p1" and g.action]
    assert asked == ["photo", "heat", "heat"]
    assert (bench.events("fail"), bench.events("result")) == (["p1"], ["p0", "p2"])
    assert bench.station.accounts["p1"].visits == 0
    assert [row.poi for row in bench.stored()] == ["p0", "p1", "p2"]
    bench.broken = set()
    bench.run(40, until=lambda: bench.station.accounts["p1"].visits)
    began, ended = bench.sent[Topic.INCIDENTS]
    assert (began.kind, began.who, began.detail) == (
        "work_failed",
        "p1",
        "r1: heat: no answer in 8 s",
    )
    assert ended.until_s > began.from_s


def test_a_full_storage_refuses_new_work_and_loses_nothing_that_it_holds(tmp_path):
    bench = Inspection(tmp_path, storage_bytes=250)
    bench.up = False
    bench.run(120, until=lambda: len(bench.events("fail")) == 2)
    assert len(list(bench.outbox.iterdir())) == 2
    assert ("data_lost", "r1") in {(each.kind, each.who) for each in bench.sent[Topic.INCIDENTS]}
    bench.up = True
    bench.run(5)
    assert bench.events("result")[:2] == ["p0", "p1"]


def test_the_earliest_deadline_goes_first(tmp_path):
    bench = Inspection(tmp_path, max_delay_s=900)
    pois = (*bench.scenario.pois[:2], replace(bench.scenario.pois[2], max_delay_s=300))
    plan = replace(bench.station.issued, version=2, pois=pois)
    bench.station.step(0.0, [envelope(Topic.PLAN, plan)])
    bench.up = False
    bench.run(60, until=lambda: len(bench.visited()) == 3)
    bench.up = True
    bench.run(2)
    assert bench.events("result") == ["p2", "p0", "p1"]


def test_a_parcel_that_came_while_the_station_was_down_is_stored_once(tmp_path):
    bench = Inspection(tmp_path)
    bench.up = False
    bench.run(20, until=lambda: bench.station.accounts["p0"].visits)
    (parcel,) = bench.sent[Topic.UPLOADS][-1].parcels
    bench.carry(parcel, tells_station=False)
    for epoch in (1, 2):
        bench.station = bench.new_station(epoch)
        bench.run(0.5)
    assert [row.poi for row in bench.stored()] == ["p0"]


def test_a_restart_sweeps_stray_files_and_owns_up_to_lost_ones(tmp_path):
    bench = Inspection(tmp_path)
    bench.up = False
    bench.run(40, until=lambda: len(bench.visited()) == 2)
    lost, kept = bench.sent[Topic.UPLOADS][-1].parcels
    (bench.outbox / lost.name).rename(bench.outbox / ".stray.tmp")
    state, bench.executor = bench.executor.state(), bench.new_executor(epoch=1)
    bench.executor.restore(state)
    bench.executor.work.take_stock(bench.outbox)
    bench.run(0.5)
    assert [path.name for path in bench.outbox.iterdir()] == [kept.name]
    bench.up = True
    bench.run(3)
    assert [bool(row.file) for row in bench.stored()] == [False, True]
    assert "lost on the robot" in bench.sent[Topic.INCIDENTS][-1].detail


def test_work_goes_on_after_a_pause_and_gives_one_result(tmp_path):
    bench = Inspection(tmp_path)
    bench.broken = {("p1", "heat")}
    bench.run(30, until=lambda: [g.action for g in bench.sent[Topic.WORK_GOAL]].count("heat") == 2)
    bench.executor.command(Mode.PAUSE)
    bench.run(20)
    bench.broken = set()
    bench.executor.command(Mode.RUN)
    bench.run(30, until=lambda: "p2" in bench.events("result"))
    assert bench.events("arrive") == bench.events("result") == [row.poi for row in bench.stored()]


def test_the_planner_is_told_the_real_size_of_results(tmp_path):
    bench = Inspection(tmp_path)
    bench.size = 50_000
    bench.run(40)
    fleet = bench.sent[Topic.FLEET][-1]
    assert dict(zip(fleet.actions, fleet.action_bytes, strict=True))["photo"] == pytest.approx(5e4)
