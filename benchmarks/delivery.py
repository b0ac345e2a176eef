"""Whether results reach the station in time, as test/reference/check_events.py sees it.

    python benchmarks/delivery.py [--seeds 0:100] [--hours 6] [--poor] [--fleet planned|usual]

The usual practice is the same job with its deadlines withheld from the fleet, which then drives the
shortest tours and uploads whenever it has a link. Both are judged by the deadlines.
"""

import argparse
import logging
import math
import statistics
import tempfile
from pathlib import Path

from mission_limits import check_events, load, read_events

from dyncov_ros.errors import DyncovError
from dyncov_ros.simulation.simulation import Simulation

# isort: split
import make_courier

POOR_NETWORK = {"delay_s": 0.3, "loss": 0.2, "reconnect_s": 5}


def drive(job, fleet, hours, folder):
    told = job
    if fleet == "usual":
        told = job | {"pois": [poi | {"max_delay_s": None} for poi in job["pois"]]}
    events = folder / "events.csv"
    simulation = Simulation(load(told, folder), 0, hours=hours, events=events)
    simulation.run()
    record = simulation.recorder.close()
    _, faults = check_events.check(job, events)
    rows = read_events(folder)
    laps = [robot.laps for robot in record.robots.values() if robot.laps]
    return {
        "degraded": record.plans[0].plan.status == "degraded",
        "verdict": record.verdict.word,
        "faults": faults,
        "results": check_events.delays(job, rows)[0],
        "revisits": check_events.lateness(job, rows, 0.0),
        "lap_j": sum(statistics.mean(lap.energy_j for lap in own) for own in laps),
    }


def late(ratios):
    return sum(ratio > 1 + 1e-6 for ratio in ratios)


def summarise(runs, refused):
    print("| Fleet | Jobs | Without a plan | Results late | Worst | Revisits late | kJ a lap |")
    for fleet, own in runs.items():
        results, revisits = ([r for run in own for r in run[k]] for k in ("results", "revisits"))
        cells = [
            fleet,
            len(own) + refused[fleet],
            refused[fleet] + sum(run["degraded"] for run in own),
            f"{late(results):,} of {len(results):,}",
            f"{max(results, default=math.nan):.2f}",
            f"{late(revisits):,} of {len(revisits):,}",
            f"{sum(run['lap_j'] for run in own) / max(len(own), 1) / 1000:.1f}",
        ]
        print("| " + " | ".join(map(str, cells)) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", default="0:100")
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--poor", action="store_true", help=f"over the network {POOR_NETWORK}")
    parser.add_argument("--fleet", choices=("planned", "usual"), help="by default both")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    runs = {fleet: [] for fleet in ("planned", "usual") if arguments.fleet in (None, fleet)}
    refused = dict.fromkeys(runs, 0)
    for seed in range(*map(int, arguments.seeds.split(":"))):
        job, _ = make_courier.make(seed)
        job["simulation"] |= {"network": POOR_NETWORK} if arguments.poor else {}
        for fleet, own in runs.items():
            try:
                with tempfile.TemporaryDirectory() as folder:
                    own.append(run := drive(job, fleet, arguments.hours, Path(folder)))
            except DyncovError as error:
                refused[fleet] += 1
                print(f"seed {seed}, {fleet}: refused: {error}", flush=True)
                continue
            print(
                f"seed {seed}, {fleet}: {run['verdict']}{', degraded' * run['degraded']}; "
                f"late {late(run['results'])} of {len(run['results'])} results "
                f"(worst {max(run['results'], default=0):.2f}) and {late(run['revisits'])} of "
                f"{len(run['revisits'])} revisits; {run['lap_j']:.0f} J",
                *run["faults"][:3],
                flush=True,
            )
    summarise(runs, refused)


if __name__ == "__main__":
    main()
