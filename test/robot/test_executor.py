import math
from dataclasses import replace
from itertools import pairwise

import pytest
from support.mission import Bench, envelope, scenario

from dyncov_ros.protocol.agent import Severity, Topic
from dyncov_ros.protocol.messages import MeasuredBacklog, Mode, Pose, Velocity
from dyncov_ros.robot.charging import Charging
from dyncov_ros.robot.patrol import Patrol


def driving(bench):
    return lambda: bench.body.velocity.linear_mps > 0


def serving(bench, poi):
    return lambda: (bench.executor.status.activity, bench.executor.status.poi) == ("serving", poi)


def test_a_cycle_that_crosses_itself_and_passes_later_stops_keeps_its_order():
    bench = Bench(
        scenario([(0, 0), (10, 0), (5, 0), (10, 5), (0, 5)]), ["p0", "p1", "p4", "p3", "p2"]
    )
    bench.run(200, until=lambda: len(bench.visited()) == 10)
    assert bench.visited() == ["p0", "p1", "p4", "p3", "p2"] * 2


def test_each_dwell_clears_what_really_piled_up():
    bench = Bench(scenario())
    bench.run(500)
    for poi in ("p1", "p2"):
        visits = [visit for visit in bench.sent[Topic.VISIT] if visit.poi == poi]
        assert len(visits) >= 4
        for before, visit in pairwise(visits):
            needed_s = (visit.began_s - before.ended_s) / (20 - 1)
            assert needed_s <= visit.ended_s - visit.began_s <= needed_s + 0.11
        assert bench.station.accounts[poi].current.backlog == 0


def test_it_stands_until_it_has_sent_though_the_dwell_is_shorter():
    base = scenario()
    bench = Bench(replace(base, link=replace(base.link, tx_duration_s=30.0)))
    bench.run(120)
    assert [visit.ended_s - visit.began_s >= 30 for visit in bench.sent[Topic.VISIT]] == [True] * 2


def test_a_failed_transmission_is_retried_at_rising_power():
    bench = Bench(scenario())
    bench.needed_w = 0.1
    bench.run(20, until=lambda: len(bench.sent[Topic.CONNECTIVITY]) == 3)
    attempts = [(c.attempt, c.delivered, c.tx_power_w) for c in bench.sent[Topic.CONNECTIVITY]]
    powers = [pytest.approx(0.01 * 10 ** (db / 10)) for db in (0, 4, 12)]
    assert attempts == [(1, False, powers[0]), (2, False, powers[1]), (3, True, powers[2])]
    assert bench.sent[Topic.TX_POWER][-4:] == [*powers, 1.0]


def test_what_could_not_be_sent_arrives_at_the_next_contact():
    bench = Bench(scenario())
    bench.run(10, until=driving(bench))
    bench.needed_w = math.inf
    bench.run(100, until=serving(bench, "p3"))
    assert max(sent.tx_power_w for sent in bench.sent[Topic.CONNECTIVITY]) == 1.0
    assert [account.visits for account in bench.station.accounts.values()] == [1, 0, 0, 0]
    assert bench.executor.health().level is Severity.WARN

    bench.needed_w = 0
    bench.run(20, until=driving(bench))
    assert [account.visits for account in bench.station.accounts.values()] == [1, 1, 1, 1]
    # Full power failed at -65 dB, and the station sends 20 dBm.
    assert [(s.lost, s.rssi_dbm) for s in bench.sent[Topic.RSSI]] == [(True, -45.0)] * 2


@pytest.mark.parametrize("reading", [math.nan, math.inf, -math.inf, 0.0, 12.0])
def test_an_invalid_reading_is_no_sample(reading):
    bench = Bench(scenario())
    for poi, level in (("p1", reading), ("p2", -60.0)):
        bench.run(60, until=serving(bench, poi))
        bench.give(Topic.SIGNAL_LEVEL, level)
        bench.run(20, until=driving(bench))
    assert [(s.rssi_dbm, round(s.x), round(s.y)) for s in bench.sent[Topic.RSSI]] == [(-60, 20, 20)]


def test_without_a_plan_it_stands_and_hails():
    bench = Bench(scenario())
    bench.needed_w = math.inf
    bench.run(100)
    assert not bench.sent[Topic.VELOCITY]
    assert 5 <= len(bench.sent[Topic.REPORTS]) <= 10
    assert bench.executor.health()[:2] == (Severity.WARN, "no plan")


@pytest.mark.parametrize("pose", [None, Pose(math.nan, 0, 0)])
def test_a_stale_pose_stops_it_until_the_pose_is_back(pose):
    bench = Bench(scenario())
    bench.run(10, until=driving(bench))
    bench.has_pose = False
    for _ in range(12):
        if pose:
            bench.give(Topic.POSE, pose)
        bench.run(0.1)
    assert bench.body.velocity == Velocity()
    assert bench.executor.health()[:2] == (Severity.ERROR, "no pose")
    bench.has_pose = True
    bench.run(30, until=lambda: bench.visited() == ["p0", "p1"])


def test_a_drive_that_gets_nowhere_is_no_visit():
    bench = Bench(scenario())
    bench.stuck = True
    bench.run(70, until=lambda: len(bench.sent[Topic.VISIT]) == 2)
    bench.stuck = False
    bench.run(60, until=lambda: bench.station.accounts["p2"].visits)
    assert bench.visited() == ["p0", "p2"]
    assert bench.station.accounts["p1"].visits == 0
    assert "r1 cannot reach p1" in bench.station.health().message


def test_a_paused_robot_stands_and_the_pause_is_part_of_no_lap():
    bench = Bench(scenario())
    bench.run(60, until=serving(bench, "p2"))
    bench.station.command(bench.now, Mode.PAUSE)
    bench.run(1)
    before = bench.body.pose_at(bench.now)
    bench.run(400)
    assert bench.body.pose_at(bench.now) == before
    assert not bench.station.contacts["r1"].absence
    bench.station.command(bench.now, Mode.RUN, "r1")
    bench.run(400, until=lambda: len(bench.sent[Topic.LAP]) == 2)
    assert not bench.station.contacts["r1"].absence
    lap = bench.sent[Topic.LAP][0]
    assert lap.distance_m == pytest.approx(80, abs=0.3)
    assert bench.station.contacts["r1"].promised_s < 100
    arrivals = [event.place for event in bench.sent[Topic.EVENT] if event.event == "arrive"]
    assert arrivals[:5] == ["p0", "p1", "p2", "p3", "p0"]


def test_a_command_missed_out_of_reach_is_obeyed_at_the_next_contact():
    bench = Bench(scenario())
    bench.run(10, until=driving(bench))
    bench.needed_w = math.inf
    bench.station.command(bench.now, Mode.STOP)
    bench.run(30)
    assert bench.station.contacts["r1"].pending
    bench.needed_w = 0.0
    bench.run(4, until=lambda: not bench.station.contacts["r1"].pending)
    assert (bench.executor.status.activity, bench.visited()) == ("stopped", ["p0", "p1"])
    assert bench.station.contacts["r1"].absence == "stopped"


def test_the_payload_hears_of_each_service_and_can_lengthen_it():
    bench = Bench(scenario())
    bench.run(40, until=serving(bench, "p1"))
    bench.give(Topic.MEASURED_BACKLOG, MeasuredBacklog("p1", 190.0))
    bench.run(30, until=driving(bench))
    events = [(event.poi, event.began) for event in bench.sent[Topic.SERVICE]]
    assert events == [("p0", True), ("p0", False), ("p1", True), ("p1", False)]
    assert bench.sent[Topic.SERVICE][-1].duration_s == pytest.approx(10, abs=0.3)


def test_a_payload_that_never_clears_does_not_hold_the_robot_for_ever():
    bench = Bench(scenario())
    bench.run(40, until=serving(bench, "p1"))
    for _ in range(110):
        bench.give(Topic.MEASURED_BACKLOG, MeasuredBacklog("p1", 500.0))
        bench.run(1)
    assert bench.visited() == ["p0", "p1"]
    assert bench.station.accounts["p1"].current.backlog > 400


@pytest.mark.parametrize("skew_s", [1e6, 30.0])
def test_a_robots_clock_may_differ_from_the_stations(skew_s):
    bench = Bench(scenario())
    bench.clock_skew_s = skew_s
    bench.run(300)
    assert all(a.current.at(bench.now) < 110 for a in bench.station.accounts.values())
    assert all(0 < a.current.time_s <= bench.now for a in bench.station.accounts.values())


@pytest.mark.parametrize("remembers", [True, False])
def test_a_restarted_executor_carries_on(remembers):
    bench = Bench(scenario())
    bench.run(60, until=lambda: bench.visited() == ["p0", "p1", "p2"])
    state, bench.executor = bench.executor.state(), bench.new_executor(epoch=9)
    if remembers:
        bench.executor.restore(state)
    bench.run(70, until=lambda: bench.station.accounts["p3"].visits)
    assert sum(a.visits for a in bench.station.accounts.values()) == len(bench.visited())
    assert len(bench.visited()) == (4 if remembers else 5)


def test_halting_ends_with_a_zero_velocity():
    bench = Bench(scenario())
    bench.run(10, until=driving(bench))
    assert bench.executor.halt() == [envelope(Topic.VELOCITY, Velocity(), "r1")]


def test_a_clock_that_jumps_ahead_does_not_freeze_the_stations_account():
    bench = Bench(scenario())
    bench.run(60, until=serving(bench, "p2"))
    bench.clock_skew_s = 5000.0
    bench.run(2)
    assert bench.station.accounts["p2"].visits == 1
    assert bench.station.accounts["p2"].current.time_s <= bench.now


@pytest.mark.parametrize(("loop", "step"), [(Patrol, "_call_at"), (Charging, "_wait")])
def test_a_loop_that_takes_no_time_is_held_and_then_goes_on(loop, step, monkeypatch, caplog):
    bench = Bench(replace(scenario(), min_period_s=300.0))
    spun_s = []

    def spin(self, *_):
        spun_s.append(self._sensors.now)
        assert len(spun_s) < 1000
        return iter(())

    with monkeypatch.context() as patch:
        patch.setattr(loop, step, spin)
        bench.run(300, until=lambda: len(set(spun_s)) == 2)
    assert spun_s[-1] - spun_s[0] == pytest.approx(2.0, abs=0.11)
    assert caplog.messages == ["r1 cannot decide what to do, and waits"] * 2
    visits = len(bench.visited())
    bench.run(300, until=lambda: len(bench.visited()) > visits)
    assert bench.visited()[visits:] == ["p0"]
