"""A robot and a station over a link that is slow, loses packets, or is not there at all."""

import math
from dataclasses import replace

import pytest
from support.mission import Bench, envelope, issued, scenario

from dyncov_ros.protocol.agent import Severity, Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.station.station import Station

SMALL = [(0, 0), (3, 0), (3, 3), (0, 3)]


def bench_on(points=SMALL, **changes):
    base = scenario(points, **changes)
    return Bench(replace(base, link=replace(base.link, tx_duration_s=0.2)))


def known(bench):
    return sum(account.visits for account in bench.station.accounts.values())


@pytest.mark.parametrize(("delay_s", "loss"), [(0.6, 0.0), (0.1, 0.3), (2.0, 0.1)])
def test_a_bad_link_costs_little_pace_and_teaches_the_map_nothing(delay_s, loss):
    clean, bench = bench_on(), bench_on()
    clean.run(300)
    bench.run(30)
    bench.delay_s, bench.loss = delay_s, loss
    bench.run(270)
    assert len(bench.visited()) >= 0.9 * len(clean.visited())
    assert known(bench) >= len(bench.visited()) - 2
    delivered = sum(sent.delivered for sent in bench.sent[Topic.CONNECTIVITY])
    assert delivered >= 0.9 * len(bench.visited())
    assert sum(sample.lost for sample in bench.sent[Topic.RSSI]) <= 2
    assert not bench.sent[Topic.INCIDENTS]


def test_a_late_answer_counts_for_the_first_try():
    bench = bench_on()
    bench.run(30)
    bench.delay_s = 1.5
    bench.run(60)
    assert {(c.attempt, c.delivered) for c in bench.sent[Topic.CONNECTIVITY]} == {(1, True)}


def test_a_signal_that_is_too_weak_is_learnt_without_rssi():
    bench = bench_on()
    bench.run(120)
    bench.needed_w = 0.02
    bench.run(30)
    bounds = {round(sample.rssi_dbm) for sample in bench.sent[Topic.RSSI] if sample.lost}
    assert bounds == {-25}


def test_losses_at_several_good_places_at_once_are_an_outage():
    bench = bench_on()
    bench.run(120)
    bench.needed_w = math.inf
    bench.run(40)
    bench.needed_w = 0.0
    bench.run(20)
    assert not any(sample.lost for sample in bench.sent[Topic.RSSI])
    assert known(bench) >= len(bench.visited()) - 1


def test_a_robot_waits_to_associate_at_its_only_transmit_stop():
    base = scenario([(0, 0), (20, 0), (20, 20)], mode="efficient")
    bench, plan = Bench(base), issued(base, {"r1": ["p0", "p1", "p2"]}, version=2)
    (cycle,) = plan.plan.robots
    stops = (cycle.stops[0], *(replace(stop, tx_power_w=0.0) for stop in cycle.stops[1:]))
    plan = replace(plan, plan=replace(plan.plan, robots=(replace(cycle, stops=stops),)))
    bench.station.step(0.0, [envelope(Topic.PLAN, plan)])
    for _ in range(3):
        bench.run(60, until=lambda: bench.executor.status.poi == "p1")
        bench.run(8, until=lambda: bench.executor.status.activity == "driving")
        bench.needed_w = math.inf
        bench.run(100, until=lambda: bench.executor.status.activity == "sending")
        bench.run(3.5)
        bench.needed_w = 0.0
        bench.run(4, until=lambda: known(bench) == len(bench.visited()))
    assert not any(sample.lost for sample in bench.sent[Topic.RSSI])


def test_a_long_log_crosses_a_lossy_link_in_small_reports():
    bench = bench_on([(0, 0), (1, 0), (1, 1), (0, 1)])
    bench.run(10)
    bench.needed_w = math.inf
    for _ in range(300):
        bench.give(Topic.SIGNAL_LEVEL, -20.0)
        bench.run(0.5)
    made = len(bench.visited())
    assert made - known(bench) > 30
    bench.needed_w, bench.loss, bench.delay_s = 0.0, 0.3, 0.1
    bench.run(20, until=lambda: known(bench) >= made)
    assert max(sum(e.records for e in r.entries) for r in bench.sent[Topic.REPORTS]) <= 16


def test_long_orders_cross_a_lossy_link_in_pieces():
    bench = bench_on([(i % 20, i // 20) for i in range(300)])
    bench.loss, bench.delay_s = 0.3, 0.1
    bench.run(40, until=lambda: known(bench) >= 3)
    assert len(bench.station.contacts["r1"].holding) == 300
    assert max(len(ack.orders.tasks) for ack in bench.sent[Topic.ACK]) < 10
    assert not any(report.holding for report in bench.sent[Topic.REPORTS])


def test_a_station_without_its_state_and_with_its_clock_behind_is_obeyed():
    bench = bench_on()
    bench.run(100)
    for mode in (Mode.PAUSE, Mode.RUN):
        bench.station.command(bench.now, mode)
        bench.run(5)
    bench.station, bench.clock_skew_s, bench.now = Station(bench.scenario, epoch=5), bench.now, 0.0
    bench.body = type(bench.body)(bench.robot, 1.0, bench.executor.pose, 0.0)
    bench.station.command(0.0, Mode.STOP)
    assert bench.station.overview().robots[0].pending
    bench.run(8, until=lambda: not bench.station.overview().robots[0].pending)
    assert bench.executor.status.activity == "stopped"


def test_a_command_that_was_overtaken_is_not_obeyed():
    bench = bench_on()
    bench.run(10)
    bench.station.command(bench.now, Mode.STOP)
    stale = [sent for sent in bench.station.take_outbox() if sent.address.topic is Topic.ACK]
    bench.station.command(bench.now, Mode.RUN)
    bench.run(2)
    bench.inbox += stale
    bench.run(0.1)
    assert stale
    assert bench.executor.status.activity != "stopped"


def test_a_plan_of_a_new_planner_counts_though_its_clock_is_behind():
    bench = bench_on()
    earlier = replace(issued(bench.scenario, {"r1": ["p0", "p2"]}, version=0), epoch=9)
    bench.station.step(0.0, [envelope(Topic.PLAN, earlier)])
    bench.run(30)
    assert set(bench.visited()) == {"p0", "p2"}


def test_a_robot_that_the_station_does_not_know_stops_patrolling():
    bench = bench_on()
    bench.run(10)
    others = (replace(bench.robot, name="r2"),)
    bench.station = Station(replace(bench.scenario, robots=others), epoch=1)
    bench.run(10, until=lambda: bench.executor.status.activity == "no plan")
    assert bench.executor.health().level is Severity.ERROR
    assert "does not know this robot" in bench.executor.health().message


def test_both_sides_say_that_their_scenarios_differ():
    bench = bench_on()
    bench.scenario = replace(bench.scenario, max_period_s=500)
    bench.executor = bench.new_executor()
    bench.run(3)
    assert "another version of the scenario" in bench.executor.health().message
    assert "r1 runs another scenario" in bench.station.health().message


def test_a_state_that_was_rolled_back_loses_no_later_visit():
    bench = bench_on()
    bench.run(20)
    old = bench.executor.state()
    bench.run(60)
    bench.needed_w, bench.executor = math.inf, bench.new_executor(epoch=1)
    bench.executor.restore(old)
    bench.run(30)
    bench.needed_w = 0.0
    bench.run(30)
    bench.run(10, until=lambda: known(bench) == len(bench.visited()))


def test_a_robot_that_is_killed_at_a_stop_arrives_there_once():
    bench = Bench(scenario(), dwell_s=10.0)
    bench.run(
        60,
        until=lambda: (
            len(bench.sent[Topic.EVENT]) > 3
            and bench.body.velocity.linear_mps == 0
            and bench.executor.status.activity == "serving"
        ),
    )
    bench.run(2)
    state, bench.executor = bench.executor.state(), bench.new_executor(epoch=1)
    bench.executor.restore(state)
    bench.run(40)
    arrivals = [event.place for event in bench.sent[Topic.EVENT] if event.event == "arrive"]
    assert arrivals == ["p0", "p1", "p2"]


def test_days_that_a_robots_clock_leaps_at_a_restart_are_no_backlog():
    bench = Bench(scenario())
    bench.run(100)
    state, bench.executor = bench.executor.state(), bench.new_executor(epoch=1)
    bench.executor.restore(state)
    bench.clock_skew_s, before = 3 * 86400.0, len(bench.visited())
    bench.run(200)
    assert len(bench.visited()) >= before + 6


def test_a_robot_is_missed_soon_after_its_promise():
    bench = Bench(scenario([(10 * i, 10 * (i % 2)) for i in range(12)]))
    bench.run(700)
    contact, bench.has_pose = bench.station.contacts["r1"], False
    lap_s = bench.executor._patrol.meter.lap_s
    assert contact.promised_s < 0.6 * lap_s
    bench.run(2 * contact.promised_s, until=lambda: contact.overdue)
    (incident,) = bench.sent[Topic.INCIDENTS]
    assert (incident.kind, incident.from_s) == ("robot_lost", contact.last_heard_s)
