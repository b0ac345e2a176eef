"""Robots that share a round, driven with collisions: beside their plan, and beside a greedy rule.

    python benchmarks/shared_rounds.py [--sites depot DIAG_floor1] [--robots 2 4 8] [--laps 4]

Idleness is the time since a POI's last arrival, from the end of the first lap. See
docs/benchmarks/mission.md.
"""

import argparse
import csv
import logging
import math
import os
import tempfile
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import yaml

import dyncov_ros
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.messages import IssuedPlan
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.drive import SensorState, VelocityDrive
from dyncov_ros.robot.transmitter import wait_until
from dyncov_ros.simulation.lockstep import Scheduler
from dyncov_ros.simulation.simulation import Simulation
from dyncov_ros.simulation.world import KinematicWorld

DATA = Path(os.environ.get("DYNCOV_DATA", Path(__file__).parents[2] / "shared/data"))
ROBOT = {"max_speed_mps": 1, "service_rate": 1, "max_tx_power_w": 0.1}
ROBOT |= {"moving_power_w": 10, "stopped_power_w": 8, "energy_per_metre_j": 10}
SETTLING_REVISITS = 6


def job(site, robots, visit_s, folder, **truth):
    with (DATA / "sites" / site / "pois.csv").open() as file:
        pois = [(row["name"], float(row["x"]), float(row["y"])) for row in csv.DictReader(file)]
    document = {
        "format": 1,
        "mode": "intensive",
        "timing": "driven",
        "objective": "revisit",
        "share_pois": True,
        "site": {"map": str(DATA / "sites" / site / f"{site}.yaml"), "robot_radius_m": 0.2},
        "link": {"station": [0, 0], "snr_threshold_db": 15, "noise_dbm": -85, "tx_duration_s": 0.1},
        "robots": [{"name": f"r{k + 1}", **ROBOT} for k in range(robots)],
        "pois": [
            {"name": n, "x": x, "y": y, "visit_s": visit_s, "gain_db": -70} for n, x, y in pois
        ],
        "simulation": {"collisions": True, **truth},
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(document))
    return dyncov_ros.load(folder / "job.yaml")


def idleness(arrivals, from_s, until_s):
    """The worst, and the mean over time and POIs, of the waits that begin in that time."""
    waits_s = [
        after - before
        for times in arrivals.values()
        for before, after in pairwise([*(t for t in times if t >= from_s), until_s])
    ]
    return max(waits_s), sum(wait_s**2 / 2 for wait_s in waits_s) / sum(waits_s)


def patrol(scenario):
    arrivals = defaultdict(list)

    def watch(now, sent):
        if sent.address.topic is Topic.EVENT and sent.body.event == "arrive":
            arrivals[sent.body.place].append(now)

    return Simulation(scenario, 0, watch), arrivals


class Greedy(Agent):
    """Makes for the nearest POI that has waited longer than the mean, and that no other makes for.

    All such robots know every arrival at once, as if their link were perfect.
    """

    def __init__(self, scenario, robot, travel, arrivals, taken):
        self._drive, self._sensors = VelocityDrive(scenario, robot, travel), SensorState()
        super().__init__([Address(topic, robot.name) for topic in self._drive.listens], [])
        self._name, self._routine = robot.name, self._run(scenario.pois, travel, arrivals, taken)

    def health(self):
        return Health(Severity.OK, "ok")

    def _act(self, now, inbox):
        self._sensors.now = now
        for (topic, _), body in inbox:
            self._sensors.read(topic, body)
        if self._sensors.located:
            self.wake_at = next(self._routine)

    def _run(self, pois, travel, arrivals, taken):
        sensors, apart_m = self._sensors, travel.distances(pois)
        at = min(range(len(pois)), key=lambda i: math.dist(pois[i].position, sensors.pose.position))
        while True:
            last_s = [(arrivals[poi.name] or [0.0])[-1] for poi in pois]
            free = [i for i in range(len(pois)) if i not in taken.values()]
            stale = [i for i in free if last_s[i] <= sum(last_s) / len(last_s)] or free
            at = taken[self._name] = min(stale, key=apart_m[at].__getitem__)
            if (yield from self._drive.go(sensors, self._tell, pois[at].position, None)):
                arrivals[pois[at].name].append(sensors.now)
            yield from wait_until(sensors, sensors.now + max(pois[at].visit_s, 0.1))

    def _tell(self, topic, body):
        self._send(topic, body, self._name)


def greedy(scenario, plan, until_s):
    travel, arrivals, taken = travel_on(scenario.site), defaultdict(list), {}
    agents = {r.name: Greedy(scenario, r, travel, arrivals, taken) for r in scenario.robots}
    world = KinematicWorld(scenario, travel)
    world.step(0.0, [Envelope(Address(Topic.PLAN), IssuedPlan(1, 0.0, "", plan, scenario.pois))])
    listens = {name: agent.listens for name, agent in agents.items()}
    scheduler = Scheduler(world, listens, {name: name for name in agents})
    while scheduler.now < until_s:
        for name, inbox in scheduler.begin(until_s)[1].items():
            scheduler.finish(name, agents[name].step(scheduler.now, inbox), agents[name].wake_at)
        scheduler.end()
    return arrivals


def row(site, robots, options, folder):
    scenario = job(site, robots, options.visit, folder)
    simulation, arrivals = patrol(scenario)
    plan = simulation.start()
    lap_s = max(cycle.period_s for cycle in plan.robots)
    span_s = (lap_s, (1 + options.laps) * lap_s)
    simulation.run(until_s=span_s[1])
    worst_s, mean_s = idleness(arrivals, *span_s)
    cycles = len({cycle.leader or cycle.name for cycle in plan.robots})
    cells = [site, robots, cycles, f"{plan.worst_revisit_s:.1f}"]
    cells += [f"{worst_s:.1f} ({worst_s / plan.worst_revisit_s - 1:+.0%})", f"{mean_s:.1f}"]
    if "greedy" in options.parts:
        cells += [f"{s:.1f}" for s in idleness(greedy(scenario, plan, span_s[1]), *span_s)]
    if "loss" in options.parts:
        # The wreck stays where it fails, in the others' way.
        rest = job(site, robots - 1, options.visit, folder)
        best_s = Simulation(rest, 0).start().worst_revisit_s
        lost = {"breakdowns": [{"robot": "r1", "from_s": lap_s}]}
        simulation, arrivals = patrol(job(site, robots, options.visit, folder, **lost))
        from_s = lap_s + SETTLING_REVISITS * plan.worst_revisit_s
        simulation.run(until_s=from_s + 2 * lap_s + 2 * best_s)
        after_s, _ = idleness(arrivals, from_s, simulation.now)
        cells.append(f"{after_s:.1f} ({after_s / best_s - 1:+.0%})")
    return cells


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", nargs="+", default=["depot", "DIAG_floor1"])
    parser.add_argument("--robots", type=int, nargs="+", default=[2, 4, 8])
    parser.add_argument("--laps", type=float, default=4)
    parser.add_argument("--visit", type=float, default=2, help="seconds at each POI")
    parser.add_argument("--parts", nargs="*", default=["greedy", "loss"], help="besides the plan")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(
        "| Site | Robots | Cycles | Planned | Worst | Mean | Greedy: worst | mean | After a loss |"
    )
    for name in arguments.sites:
        for count in arguments.robots:
            with tempfile.TemporaryDirectory() as scratch:
                cells = row(name, count, arguments, Path(scratch))
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
