"""Working hours, dispatches and closures, in simulated missions.

    python benchmarks/site_day.py nights|dispatch|closures|office [--seeds 0:10]

Each mission prints a line as it ends. See docs/benchmarks/site_day.md.
"""

import argparse
import csv
import logging
import math
import statistics
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import yaml
from matplotlib.path import Path as Outline
from mission_limits import check_events, load, read_events

from dyncov_ros.report.page import write_results
from dyncov_ros.scenario.command import Command
from dyncov_ros.simulation.simulation import Simulation

# isort: split
import make_duty

CONFIG = Path(__file__).parents[1] / "config"
NETWORK = {"delay_s": 0.05, "loss": 0.05, "reconnect_s": 2}
# The clocks go forward in the second night.
ZONE, START = "Europe/Oslo", datetime(2027, 3, 26, 20)
NIGHTS = {"time_zone": ZONE, "working_hours": ["20:00-06:00"]}
ALLOWANCE_S = 12.0


def time_s(days, hour):
    """Mission time at that hour, by the standard library alone."""
    moments = (START, START.replace(hour=hour) + timedelta(days=days))
    start, then = (moment.replace(tzinfo=ZoneInfo(ZONE)).timestamp() for moment in moments)
    return then - start


def begin(job, folder, hours):
    return Simulation(load(job, folder), 0, hours=hours, events=folder / "events.csv")


def off_dock_s(job, rows, days):
    """Robot-seconds off a dock outside the hours, while a slot was free."""
    room = min(len(job["robots"]), sum(dock.get("slots", 1) for dock in job["docks"]))
    changes = [row for row in rows if row["event"] in ("dock", "undock")]
    times = np.concatenate([np.arange(time_s(d, 6), time_s(d, 20)) for d in range(1, days + 1)])
    docked = sum((times >= r["time_s"]) * (1 if r["event"] == "dock" else -1) for r in changes)
    return int(np.maximum(room - docked, 0).sum())


def verdict_of(record):
    breaches = record.verdict.breaches
    return f"{record.verdict.word}" + (f" ({len(breaches)}: {breaches[0]})" if breaches else "")


def nights(seed, folder, _):
    job = make_duty.make(seed) | NIGHTS
    job["simulation"] = {"seed": seed, "start": START.isoformat(), "network": NETWORK}
    simulation = begin(job, folder, time_s(3, 20) / 3600)
    simulation.run()
    record = simulation.recorder.close()
    _, faults = check_events.check(job, folder / "events.csv")
    away_s = off_dock_s(job, read_events(folder), 3)
    print(f"seed {seed}: {verdict_of(record)}; {away_s} s off a dock", *faults[:3], flush=True)
    return {"kept": record.verdict.word == "kept", "all docked": not away_s, "sound": not faults}


def open_floor(rng, seed):
    """Three robots within reach throughout, whose limit is about twice a lap."""
    robot = {"max_speed_mps": 1, "service_rate": 1, "max_tx_power_w": 0.1}
    robot |= {"moving_power_w": 20, "stopped_power_w": 10, "energy_per_metre_j": 10}
    channel = {"gain_at_1m_db": -30, "path_loss_exponent": 2.2, "shadowing_db": 2}
    return {
        "format": 1,
        "mode": ("intensive", "efficient")[seed % 2],
        "timing": "driven",
        "objective": "revisit",
        "max_period_s": 600,
        "link": {"station": [40, 40], "snr_threshold_db": 15, "noise_dbm": -85, "tx_duration_s": 1},
        "channel": {"synthetic_samples": 200},
        "robots": [robot | {"name": f"r{n}"} for n in range(3)],
        "pois": [
            {"name": f"p{number}", "x": x, "y": y, "visit_s": 10}
            for number, (x, y) in enumerate(rng.uniform(0, 80, (24, 2)).round(1).tolist())
        ],
        "simulation": {"seed": seed, "channel": channel, "network": NETWORK},
    }


def positions(simulation):
    world, now = simulation.world, simulation.now
    return np.array([world.pose_of(name, now).position for name in simulation.executors])


def dispatch(seed, folder, _):
    rng = np.random.default_rng(seed)
    job, asked = open_floor(rng, seed), {}
    simulation = begin(job, folder, 2)
    for number in range(10):
        simulation.run(until_s=600 * number + rng.uniform(300, 600))
        x, y = rng.uniform(0, 80, 2).tolist()
        drive_s = np.hypot(*(positions(simulation) - (x, y)).T).min()
        asked[f"alarm{number}"] = (simulation.now, drive_s)
        simulation.command(Command(command="dispatch", name=f"alarm{number}", x=x, y=y, visit_s=10))
    simulation.run()
    simulation.recorder.close()
    rows = read_events(folder)
    ratios = []
    for name, (asked_s, drive_s) in asked.items():
        times = [row["time_s"] for row in rows if (row["event"], row["place"]) == ("arrive", name)]
        took_s = times[0] - asked_s if len(times) == 1 else math.inf
        ratios.append(took_s / (drive_s + ALLOWANCE_S))
    on_time = [ratio <= 1 for ratio in check_events.lateness(job, rows, 0.0)]
    print(f"seed {seed}: worst {max(ratios):.2f}; {on_time.count(False)} late revisits", flush=True)
    return {f"time over drive + {ALLOWANCE_S:g} s": ratios, "revisits on time": on_time}


def last_inside_s(simulation, polygon, span_s):
    """For how long from now a robot is found in the polygon, looking every second."""
    began_s, last_s = simulation.now, 0.0
    for second in range(1, span_s):
        simulation.run(until_s=began_s + second)
        if Outline(polygon).contains_points(positions(simulation)).any():
            last_s = second
    return last_s


def closures(seed, folder, _):
    """Squares that are closed round a robot: in the open, or for odd seeds among shelves."""
    rng = np.random.default_rng(seed)
    job, half_m = open_floor(rng, seed // 2), 6
    if seed % 2:
        job, half_m = example("warehouse", seed), 1.5
    simulation, inside_s = begin(job, folder, 2), []
    for number in range(5):
        simulation.run(until_s=900 * number + rng.uniform(200, 400))
        centre = rng.choice(positions(simulation)) + rng.uniform(-half_m, half_m, 2) * 0.9
        polygon = (centre + half_m * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])).tolist()
        simulation.command(Command(command="close", name="spill", polygon=polygon))
        inside_s.append(last_inside_s(simulation, polygon, 400))
        simulation.command(Command(command="open", name="spill"))
    print(f"seed {seed}: inside for {inside_s} s", flush=True)
    return {"seconds until all are out for good": inside_s}


def example(name, seed):
    job = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())
    job["site"]["map"] = str(CONFIG / job["site"]["map"])
    job["simulation"]["seed"] = seed
    return job


def office(seed, folder, arguments):
    """The example's robots on a real floor, where works in a corridor part it for four hours."""
    site, job = arguments.data.absolute() / "sites/DIAG_floor1", example("night", seed)
    with (site / "pois.csv").open() as file:
        points = list(csv.DictReader(file))
    doors = ("p3", "p16", "p28", "p38", "p42", "p50")
    job["pois"] = [
        {"name": row["name"], "x": float(row["x"]), "y": float(row["y"]), "visit_s": 5}
        | ({"max_revisit_s": 600} if row["name"] in doors else {})
        for row in points
    ]
    homes = [(18.5, 10.95), (55.0, 11.4), (100.0, 11.8)]
    works = [[74, 8], [78, 8], [78, 16], [74, 16]]
    job["max_period_s"] = 2700
    job["link"]["station"] = [57, 12]
    job["docks"] = [
        job["docks"][0] | {"name": f"dock{n}", "x": x, "y": y} for n, (x, y) in enumerate(homes)
    ]
    job["robots"] = [job["robots"][0] | {"name": f"tb{n}", "start": homes[n]} for n in range(3)]
    job["site"] |= {"map": str(site / "DIAG_floor1.yaml")}
    job["site"]["closures"] = [{"name": "works", "polygon": works, "during": ["Sat 22:00-02:00"]}]
    job["simulation"]["start"] = START.isoformat()
    job["simulation"]["commands"] = [
        {"at_s": 11000, "command": "dispatch", "name": "alarm", "x": 44.5, "y": 11.2},
        {"at_s": time_s(1, 23), "command": "dispatch", "name": "p45"},
    ]
    simulation = begin(job, folder, time_s(arguments.days, 20) / 3600)
    simulation.run()
    record, rows = simulation.recorder.close(), read_events(folder)
    write_results(folder, record, simulation.travel)
    _, faults = check_events.check(job, folder / "events.csv")
    away_s, visits = (
        off_dock_s(job, rows, arguments.days),
        sum(r["event"] == "arrive" for r in rows),
    )
    print(f"seed {seed}: {verdict_of(record)}; {visits} visits; {away_s} s off a dock", *faults[:3])
    return {"kept": record.verdict.word == "kept", "all docked": not away_s, "sound": not faults}


def main():
    studies = {study.__name__: study for study in (nights, dispatch, closures, office)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", default="0:10")
    parser.add_argument("--days", type=int, default=7, help="of the office")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--keep", type=Path, help="a folder for each mission's files")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    figures = {}
    for seed in range(*map(int, arguments.seeds.split(":"))):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(arguments.keep or scratch, f"{arguments.study}{seed}")
            for name, values in studies[arguments.study](seed, folder, arguments).items():
                figures.setdefault(name, []).extend(np.ravel(values).tolist())
    for name, values in figures.items():
        if isinstance(values[0], bool):
            print(f"{name}: {sum(values):,} of {len(values):,}")
        else:
            middle = statistics.median(values)
            print(f"{name}: median {middle:.2f}, worst {max(values):.2f}, of {len(values)}")


if __name__ == "__main__":
    main()
