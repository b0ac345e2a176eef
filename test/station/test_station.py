import math
from dataclasses import replace

import pytest
from support.mission import TWO_SQUARES, Bench, envelope, issued, scenario

from dyncov_ros.protocol.agent import Severity, Topic
from dyncov_ros.protocol.messages import (
    ChargeState,
    ConnectivityReport,
    LogEntry,
    Report,
    Sample,
    Visit,
)
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.station import sample_queue
from dyncov_ros.station.station import Station

BASE = scenario(TWO_SQUARES, robots=2)
WEST, EAST = ["p0", "p1", "p2", "p3"], ["p4", "p5", "p6", "p7"]
PLAN = envelope(Topic.PLAN, issued(BASE, {"r1": WEST, "r2": EAST}))


def report(number, robot="r1", holding=(), **sections):
    entries = (LogEntry(number, **sections),)
    return envelope(
        Topic.REPORTS, Report(robot, 0, number, 0, 0, 1, holding=holding, entries=entries)
    )


def bodies(sent, topic):
    return [body for address, body in sent if address.topic is topic]


def attempts(time_s, **delivered):
    """A transmission at each of these POIs, with a lost sample where it failed."""
    return {
        "transmissions": tuple(
            ConnectivityReport(poi, time_s, 0, 0, 1, 1, arrived)
            for poi, arrived in delivered.items()
        ),
        "samples": tuple(
            Sample("r1", time_s, 0, 0, -80, 20, True)
            for arrived in delivered.values()
            if not arrived
        ),
    }


def lost_samples(station):
    return len(station.state()["samples"]["waiting"])


def test_visits_that_come_before_a_plan_are_not_acknowledged_until_they_count():
    station, visits = Station(BASE), (Visit("p0", True, 1.0, 2.0, 20.0),)
    (ack,) = bodies(station.step(5.0, [report(1, visits=visits)]), Topic.ACK)
    assert ack.entries_received == 0
    again = replace(report(1, visits=visits).body, number=2)
    ack, *_ = bodies(station.step(6.0, [PLAN, envelope(Topic.REPORTS, again)]), Topic.ACK)
    assert (ack.entries_received, station.accounts["p0"].visits) == (1, 1)


def test_what_is_dropped_is_counted(monkeypatch):
    monkeypatch.setattr(sample_queue, "_CAPACITY", 2)
    station, samples = Station(BASE), (Sample("r1", 1.0, 0, 0, -60, 20),) * 5
    station.step(5.0, [PLAN, report(1, samples=samples, visits=(Visit("gone", True, 1, 2),))])
    values = dict(station.health().values)
    assert (values["dropped samples"], values["ignored visits"]) == (3, 1)


def test_losses_while_the_station_was_restarting_do_not_reach_the_map():
    before, station = Station(BASE), Station(BASE)
    before.step(10.0, [PLAN, report(1)])
    station.restore(before.state())
    station.step(500.0, [report(2, **attempts(300, p0=False))])
    station.step(600.0, [report(3, **attempts(590, p1=False))])
    assert lost_samples(station) == 1


def test_a_docks_fault_lasts_through_a_restart_until_a_robot_charges_there():
    base = replace(BASE, docks=(Dock(name="bay", x=0.0, y=5.0, charging_power_w=50.0),))

    def call(number, robot, **charge):
        body = replace(report(number, robot).body, charge=ChargeState(**charge))
        return envelope(Topic.REPORTS, body)

    def faults(sent):
        incidents = bodies(sent, Topic.INCIDENTS)
        return [(each.from_s, each.until_s) for each in incidents if each.kind == "dock_fault"]

    before, station = Station(base), Station(base)
    assert faults(before.step(10.0, [PLAN, call(1, "r1", failed_dock="bay")])) == [(10, None)]
    station.restore(before.state())
    assert faults(station.step(50.0, [call(1, "r2")])) == [(10, None)]
    assert station.overview().docks_out_of_order == ("bay",)
    assert faults(station.step(90.0, [call(2, "r2", dock="bay")])) == [(10, 90)]


def test_a_poi_that_is_kept_for_another_robot_gets_a_dwell_of_its_own():
    station = Station(BASE)
    plan = issued(BASE, {"r1": [], "r2": WEST + EAST}, dwell_s=203.0)
    sent = station.step(1.0, [envelope(Topic.PLAN, plan), report(1, holding=tuple(WEST))])
    orders = bodies(sent, Topic.ACK)[0].orders
    assert [task.stop.poi for task in orders.tasks] == WEST
    assert orders.period_s == pytest.approx(107, abs=4)
    assert [task.stop.dwell_s for task in orders.tasks] == pytest.approx([5.3] * 4, abs=0.3)


def test_a_breach_in_progress_is_an_error_on_the_diagnostics():
    bench = Bench(scenario(max_period_s=130))
    bench.run(250)
    assert bench.station.health().level is Severity.OK
    bench.has_pose = False
    bench.run(300)
    health = bench.station.health()
    assert health.level is Severity.ERROR
    assert "where 2 min 10 s is allowed" in health.message
    assert "r1 is overdue" in health.message


def test_a_lap_with_no_visit_is_no_lap():
    bench = Bench(scenario([(5, 0), (9, 0)]))
    bench.stuck = True
    bench.run(400, until=lambda: len(bench.sent[Topic.VISIT]) == 6)
    assert not bench.sent[Topic.LAP]
    assert "r1 is stuck" in bench.station.health().message


def test_a_first_attempt_under_way_is_not_out_of_reach():
    bench = Bench(scenario())
    for _ in range(600):
        bench.run(0.1)
        assert "out of reach" not in bench.executor.health().message
    bench.needed_w = math.inf
    bench.run(60, until=lambda: "out of reach" in bench.executor.health().message)
