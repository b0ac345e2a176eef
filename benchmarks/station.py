"""What one report costs the station, in time and in bytes of its journal.

    python benchmarks/station.py [--sizes 100:4 1000:40 5000:200] [--laps 1]

Each report has a visit with its events, transmission and sample, and is on the disk before its
answer. The peer saves the whole ledger for each report instead, as release 0.2.0 did.
"""

import argparse
import itertools
import math
import tempfile
import time
from pathlib import Path

import numpy as np

from dyncov_ros.files import write_json
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.protocol.agent import Address, Envelope, Topic
from dyncov_ros.protocol.documents import to_document
from dyncov_ros.protocol.messages import (
    ConnectivityReport,
    Event,
    IssuedPlan,
    LogEntry,
    Report,
    Sample,
    SampleReceipt,
    Visit,
)
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.event_log import EventLog, segments
from dyncov_ros.station.station import Station

LEG_S, VISIT_S = 30.0, 10.0
PEER_SAVES = 3


def site(poi_count, robot_count):
    """A scenario, and a plan in which each robot has a row of POIs."""
    each = poi_count // robot_count
    power = {"moving_power_w": 20, "stopped_power_w": 10, "energy_per_metre_j": 5}
    robots, pois, cycles = [], [], []
    for row in range(robot_count):
        name = f"r{row}"
        robots.append(Robot(name=name, max_speed_mps=1, service_rate=99, max_tx_power_w=1, **power))
        own = [
            Poi(name=f"p{row}_{at}", x=20.0 * at, y=20.0 * row, growth_rate=0.1, gain_db=-60)
            for at in range(each)
        ]
        stops = tuple(Stop(poi=p.name, x=p.x, y=p.y, dwell_s=VISIT_S, tx_power_w=0.1) for p in own)
        lap = {"length_m": 20.0 * each, "period_s": LEG_S * each, "energy_j": 700.0 * each}
        cycles.append(Cycle(name=name, stops=stops, **lap))
        pois += own
    link = Link(station=(0, 0), snr_threshold_db=15, noise_dbm=-85, tx_duration_s=0.2)
    scenario = Scenario(
        mode="intensive",
        link=link,
        robots=tuple(robots),
        pois=tuple(pois),
        max_period_s=2 * LEG_S * each,
    )
    plan = Plan(status="feasible", objective_j=1.0, lower_bound_j=0.0, robots=tuple(cycles))
    return scenario, IssuedPlan(1, 0.0, "first plan", plan, scenario.pois)


def report(cycle, number, now, orders_id):
    at = number % len(cycle.stops)
    stop, began_s = cycle.stops[at], now - VISIT_S
    entry = LogEntry(
        number,
        visits=(Visit(stop.poi, True, began_s, now, 99.0),),
        samples=(Sample(cycle.name, now, stop.x, stop.y, -61.5, 20.0),),
        transmissions=(ConnectivityReport(stop.poi, now, stop.x, stop.y, 0.1, 1, True),),
        events=tuple(
            Event(time_s, kind, stop.poi, stop.x, stop.y)
            for time_s, kind in ((began_s, "arrive"), (now, "leave"), (now, "deliver"))
        ),
    )
    return Report(
        *(cycle.name, 1, number, stop.x, stop.y, 0.1),
        orders_id=orders_id,
        holding=tuple(each.poi for each in cycle.stops) if orders_id else (),
        entries=(entry,),
        activity="sending",
        place=stop.poi,
        oldest_entry=number,
        answered=number - 1,
        next_call_s=LEG_S,
    )


def journal_bytes(folder):
    return sum(path.stat().st_size for path in segments(folder))


def measure(poi_count, robot_count, laps, folder):
    scenario, issued = site(poi_count, robot_count)
    station = Station(scenario, 1, EventLog(folder, folder / "scenario.yaml"))
    station.step(0.0, [Envelope(Address(Topic.PLAN), issued)])
    cycles, settling = issued.plan.robots, 3
    rounds = range(1, settling + 1 + math.ceil(laps * len(cycles[0].stops)))
    orders, seconds, settled_bytes = dict.fromkeys((c.name for c in cycles), 0), [], 0
    for number, (row, cycle) in itertools.product(rounds, enumerate(cycles)):
        if (number, row) == (settling + 1, 0):
            seconds, settled_bytes, cpu_s = [], journal_bytes(folder), time.process_time()
        now = LEG_S * (number + row / len(cycles))
        news = report(cycle, number, now, orders[cycle.name])
        started_s = time.perf_counter()
        sent = station.step(now, [Envelope(Address(Topic.REPORTS), news)])
        seconds.append(time.perf_counter() - started_s)
        for (topic, robot), body in sent:
            if topic is Topic.ACK and body.orders.id:
                orders[robot] = body.orders.id
            elif topic is Topic.SAMPLES:
                # The mapper's receipt is part of what a report costs.
                receipt = SampleReceipt(body.epoch, body.first + len(body.samples))
                station.step(now, [Envelope(Address(Topic.SAMPLES_STORED), receipt)])
                seconds[-1] = time.perf_counter() - started_s
    cpu_ms = 1000 * (time.process_time() - cpu_s) / len(seconds)
    visits = sum(account.visits for account in station.accounts.values())
    if visits != len(rounds) * len(cycles) or not all(orders.values()):
        raise SystemExit("the station did not book every visit, so the times mean nothing")
    each_bytes = (journal_bytes(folder) - settled_bytes) / len(seconds)

    started_s = time.perf_counter()
    log = EventLog(folder, folder / "scenario.yaml")
    Station(scenario, 2, log).step(now + 1, [])
    restart_s, started_s = time.perf_counter() - started_s, time.perf_counter()
    for _ in range(PEER_SAVES):
        write_json(folder / "whole.json", to_document(log.recovered))
    peer_ms = 1000 * (time.perf_counter() - started_s) / PEER_SAVES
    peer_kb = (folder / "whole.json").stat().st_size / 1000
    times_ms = 1000 * np.array(seconds)
    print(
        f"| {poi_count:,} | {robot_count} | {len(seconds):,} | {times_ms.mean():.1f} "
        f"| {np.quantile(times_ms, 0.99):.1f} | {cpu_ms:.1f} | {each_bytes / 1000:.1f} "
        f"| {restart_s:.1f} | {peer_ms:,.0f} | {peer_kb:,.0f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["100:4", "1000:40", "5000:200"])
    parser.add_argument("--laps", type=float, default=1)
    arguments = parser.parse_args()
    print("| POIs | Robots | Reports | Mean ms | 99th | CPU ms | kB | Restart s | Peer ms | kB |")
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory() as folder:
            measure(*map(int, size.split(":")), arguments.laps, Path(folder))


if __name__ == "__main__":
    main()
