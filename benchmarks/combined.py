"""Random missions that combine all features, audited for what must hold whatever else goes wrong.

    python benchmarks/combined.py [--seeds 0:200] [--out DIR]

A job of make_duty.py gets any of: a poor network, a dead zone, photos with deadlines, shared
cycles, working hours, closures, dispatches, a noisy gauge, collisions and a fault. Its limits may
then be beyond any fleet, so lateness is counted, and only the rest is a fault.
"""

import argparse
import csv
import logging
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

from dyncov_ros.errors import DyncovError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.report.page import write_results
from dyncov_ros.simulation.simulation import Simulation
from dyncov_ros.site.polygons import gaps_to

sys.path.insert(0, str(Path(__file__).parents[1] / "test/reference"))
import check_events
import make_duty

LAPS = 8
# A robot has this long to hear of a closure, beyond the drive out of it.
GRACE_S = 60


def box(rng, points, avoided):
    """A square among the POIs, clear of the avoided places."""
    for _ in range(50):
        (x, y), half = rng.uniform(points.min(0), points.max(0)), 0.1 * np.ptp(points)
        if all(max(abs(x - a), abs(y - b)) > half + 1.5 for a, b in avoided):
            corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
            return [
                [round(float(x + a * half), 2), round(float(y + b * half), 2)] for a, b in corners
            ]
    return None


def make(seed):
    """The scenario, the mission's length, and the names of its features."""
    rng = np.random.default_rng([seed, 9])
    job = make_duty.make(seed, troubled=rng.random() < 0.3)
    truth, points = (
        job.setdefault("simulation", {}),
        np.array([(p["x"], p["y"]) for p in job["pois"]]),
    )
    lap_s = min(poi["max_revisit_s"] for poi in job["pois"])
    names = (
        "network",
        "photos",
        "share",
        "hours",
        "closure",
        "dispatch",
        "gauge",
        "collisions",
        "shadow",
    )
    features = [name for name in names if rng.random() < 0.45]
    end_s, commands = LAPS * lap_s, []
    truth |= {"seed": seed, "start": "2027-01-04T08:00", "commands": commands}
    truth |= {"start_charge": round(float(rng.uniform(0.6, 1)), 2)}
    job["time_zone"] = "Europe/Oslo"
    for poi in job["pois"]:
        poi["max_revisit_s"] = round(1.3 * poi["max_revisit_s"])
    # Between the places that state their gain, the link is as good as at them.
    channel = {"gain_at_1m_db": -65, "path_loss_exponent": 0, "shadowing_db": 1, "multipath_db": 1}
    truth["channel"] = channel
    if "network" in features:
        truth["network"] = {
            "delay_s": 0.3 * rng.random(),
            "loss": 0.3 * rng.random(),
            "reconnect_s": 2,
        }
    if "shadow" in features:
        x, y = points[rng.integers(len(points))].tolist()
        truth["shadows"] = [
            {"x": x, "y": y, "radius_m": float(0.15 * np.ptp(points)), "loss_db": 50}
        ]
    if "photos" in features:
        job |= {"actions": {"photo": {"bytes": 1e6}}, "max_delay_s": round(1.5 * lap_s)}
        job["link"]["rates"] = [
            {"snr_db": 15, "bytes_per_s": 2e5},
            {"snr_db": 25, "bytes_per_s": 2e6},
        ]
        for poi in job["pois"]:
            poi["actions"] = ["photo"] * (rng.random() < 0.7)
    if "share" in features:
        job["share_pois"] = True
    if "hours" in features:
        closing, opening = (int(480 + share * end_s / 60) for share in (0.45, 0.6))
        clock = [f"{minutes // 60 % 24:02}:{minutes % 60:02}" for minutes in (closing, opening + 1)]
        job["working_hours"] = [f"08:00-{clock[0]}", f"{clock[1]}-07:00"]
    if "closure" in features and (
        polygon := box(rng, points, [(d["x"], d["y"]) for d in job["docks"]])
    ):
        from_s = round(rng.uniform(0.1, 0.6) * end_s)
        commands.append({"at_s": from_s, "command": "close", "name": "works", "polygon": polygon})
        commands.append({"at_s": from_s + round(0.3 * end_s), "command": "open", "name": "works"})
    for number in range(2 * ("dispatch" in features)):
        x, y = rng.uniform(points.min(0), points.max(0)).round(2).tolist()
        when = {"at_s": round(rng.uniform(0.1, 0.7) * end_s), "command": "dispatch"}
        commands.append({**when, "name": f"alarm{number}", "x": x, "y": y, "visit_s": 10})
    if "gauge" in features:
        truth["gauge"] = {"sag": 0.04, "noise": 0.01, "glitches_per_hour": 1}
    truth["collisions"] = "collisions" in features
    return job, end_s, features


class Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.messages = []

    def emit(self, record):
        self.messages.append(record.getMessage())


def trespasses(job, poses):
    """Robots that were in the closure after they could have heard of it, and left it."""
    closing = [c for c in job["simulation"]["commands"] if c["name"] == "works"]
    truth = job["simulation"]
    if not closing or truth.keys() & {"shadows", "outages", "breakdowns"}:
        return []
    polygon = tuple(map(tuple, closing[0]["polygon"]))
    from_s = (
        closing[0]["at_s"]
        + GRACE_S
        + np.ptp(polygon, axis=0).max() / job["robots"][0]["max_speed_mps"]
    )
    during = [(name, at) for time_s, name, at in poses if from_s < time_s < closing[1]["at_s"]]
    inside = gaps_to(polygon, np.array([at for _, at in during]).reshape(-1, 2)) <= 0
    return sorted(
        {f"{name} is in the closure" for (name, _), hit in zip(during, inside, strict=True) if hit}
    )


def fly(seed, folder):
    """The verdict, the features and the faults of one mission."""
    job, end_s, features = make(seed)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.yaml").write_text(yaml.safe_dump(job, sort_keys=False))
    poses, errors, events = [], Errors(), folder / "events.csv"

    def watch(now, envelope):
        if envelope.address.topic is Topic.POSE:
            poses.append((now, envelope.address.robot, envelope.body.position))

    logging.getLogger("dyncov_ros").handlers = [errors]
    try:
        scenario = load_scenario(folder / "scenario.yaml")
        simulation = Simulation(scenario, 0, watch, hours=end_s / 3600, events=events)
        simulation.run()
    except DyncovError as error:
        return "refused", features, [], str(error)
    record = simulation.recorder.close()
    write_results(folder, record, simulation.travel)
    audit, faults = check_events.check(job, events)
    faults += errors.messages + trespasses(job, poses)
    with events.open(newline="") as file:
        arrivals = Counter(row["place"] for row in csv.DictReader(file) if row["event"] == "arrive")
    incidents = " ".join(incident.detail for incident in record.incidents)
    # No robot hears of a dispatch during an outage that outlasts the mission.
    outages, commands = job["simulation"].get("outages", []), job["simulation"]["commands"]
    heard_until_s = min(
        (o["from_s"] for o in outages if o["until_s"] >= record.duration_s), default=np.inf
    )
    sent = (c for c in commands if c["command"] == "dispatch" and c["at_s"] < heard_until_s)
    for name in (command["name"] for command in sent):
        if arrivals[name] != 1 and f"{name}: it was refused" not in incidents:
            faults.append(f"{name} was visited {arrivals[name]} times")
    if audit["lowest_charge"] < make_duty.RESERVE and "breakdowns" not in job["simulation"]:
        faults.append(f"a battery fell to {audit['lowest_charge']:.0%}")
    limits = Counter(breach.limit for breach in record.verdict.breaches)
    return (
        record.verdict.word,
        features,
        faults,
        " ".join(f"{n} {name}" for name, n in limits.items()),
    )


class TooSlowError(BaseException):
    pass


def too_slow(*_):
    raise TooSlowError


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", default="0:200", help="FIRST:END, or a list with commas")
    parser.add_argument("--out", type=Path, help="keep each mission's files here")
    parser.add_argument("--limit", type=float, default=60, help="processor seconds for a mission")
    arguments = parser.parse_args()
    signal.signal(signal.SIGPROF, too_slow)
    first, colon, end = arguments.seeds.partition(":")
    seeds = range(int(first), int(end)) if colon else map(int, first.split(","))
    logging.getLogger("dyncov_ros").propagate = False
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in seeds:
            began_s = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, arguments.limit)
            try:
                word, features, faults, remark = fly(
                    seed, (arguments.out or Path(scratch)) / str(seed)
                )
            except TooSlowError:
                word, features, faults, remark = "too slow", make(seed)[2], [], ""
            except Exception:
                word, features, faults, remark = "crashed", [], [traceback.format_exc()], ""
            tally.update([word, *["with a fault"] * bool(faults)])
            seconds = time.process_time() - began_s
            print(
                f"{seed} {seconds:.0f} s {word} ({' '.join(features)}) {remark}",
                *faults[:3],
                sep="\n    ",
                flush=True,
            )
    print(dict(tally))


if __name__ == "__main__":
    main()
