"""Whether random missions keep their limits, as test/reference/check_events.py sees them.

    python benchmarks/mission_limits.py missions|calm|patrols|shifts|duty|week [--seeds 0:20]

Each mission prints a line as it ends, and a table follows. See docs/benchmarks/mission.md.
"""

import argparse
import csv
import json
import logging
import math
import signal
import statistics
import sys
import tempfile
import time
import traceback
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from dyncov_ros.errors import InfeasibleError, NoPlanFoundError
from dyncov_ros.planning.problem import build_problem, channel_for
from dyncov_ros.planning.solve import solve
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.report.page import write_results
from dyncov_ros.simulation.simulation import Simulation

sys.path.insert(0, str(Path(__file__).parents[1] / "test/reference"))
import check_events
import make_duty
import make_mission
import make_patrol
import make_shift

TOLERANCE = 1.02
RECOVERY_LAPS = 3
NETWORK = {"delay_s": 0.1, "loss": 0.1, "reconnect_s": 2}
REVISIT_KEYS = ("max_period_s", "max_revisit_s")
# When the hour of trouble begins is drawn from this span, in hours.
TROUBLE_H = (2, 6)
POOR_GAUGE = {"sag": 0.06, "noise": 0.01, "glitches_per_hour": 2}
# Three nights, of which the second is an hour short.
NIGHTS = {
    "time_zone": "Europe/Oslo",
    "working_hours": ["20:00-06:00"],
    "simulation": {"start": "2027-03-26T20:00"},
}


class HangError(Exception):
    pass


def load(document, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "scenario.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return load_scenario(folder / "scenario.yaml")


def read_events(folder):
    with (folder / "events.csv").open(newline="", encoding="utf-8-sig") as file:
        return [row | {"time_s": float(row["time_s"])} for row in csv.DictReader(file)]


def fly(document, folder, periods=0, hours=0.0):
    """Simulate and audit one mission. Returns its figures, and its record."""
    scenario, events = load(document, folder), folder / "events.csv"
    simulation = Simulation(scenario, periods, hours=hours, events=events)
    simulation.run()
    record = simulation.recorder.close()
    audit, faults = check_events.check(document, events)
    ratios = check_events.lateness(document, read_events(folder), 0.0)
    laps = [robot.laps for robot in record.robots.values() if robot.laps]
    figures = {
        "planned": record.plans[0].plan.status != "degraded",
        "complete": record.complete,
        "verdict": record.verdict.word,
        "breached": sorted({breach.limit for breach in record.verdict.breaches}),
        "plans": record.plan_count,
        "revisits": len(ratios),
        "late": sum(ratio > 1 + 1e-6 for ratio in ratios),
        "worst": audit["worst_revisit_over_limit"],
        "lap_over_plan": [round(median_lap_over_plan(own), 4) for own in laps],
        "lowest_charge": audit["lowest_charge"],
        "closest_m": record.closest_m,
        "faults": faults[:3],
    }
    return figures | {"contradicted": is_contradicted(document, figures)}, record


def median_lap_over_plan(laps):
    return statistics.median(
        (lap.ended_s - lap.began_s) / (lap.planned_period_s or math.inf) for lap in laps
    )


def is_contradicted(document, figures):
    """A `kept` despite a late POI or a drained battery, or a lateness that never was."""
    reserve = min(robot.get("battery_reserve", 0.2) for robot in document["robots"])
    drained = figures["lowest_charge"] is not None and figures["lowest_charge"] < reserve * 0.98
    if figures["verdict"] == "kept":
        return figures["worst"] > TOLERANCE or drained
    return figures["worst"] <= 1 and any(key in figures["breached"] for key in REVISIT_KEYS)


def has_plan(scenario):
    try:
        solve(build_problem(scenario), repeatable=True)
    except (InfeasibleError, NoPlanFoundError):
        return False
    return True


def as_it_turns_out(scenario):
    """The real speeds, no robot that is lost, and the survey's gains less the shadows."""
    truth, positions = scenario.simulation, np.array([poi.position for poi in scenario.pois])
    gains_db = channel_for(scenario).predict(positions).safe_gain_db.copy()
    for disc in truth.shadows:
        gains_db[np.hypot(*(positions - (disc.x, disc.y)).T) < disc.radius_m] -= disc.loss_db
    broken = {breakdown.robot for breakdown in truth.breakdowns if math.isinf(breakdown.until_s)}
    return replace(
        scenario,
        timing="driven",
        channel=None,
        pois=tuple(
            replace(p, gain_db=float(g)) for p, g in zip(scenario.pois, gains_db, strict=True)
        ),
        robots=tuple(
            replace(robot, max_speed_mps=robot.max_speed_mps * truth.speed_factor)
            for robot in scenario.robots
            if robot.name not in broken
        ),
    )


def random_mission(seed):
    document = make_mission.make(seed)
    return document | {"simulation": document["simulation"] | {"network": NETWORK}}


def calm_mission(folder, seed):
    document = random_mission(seed)
    try:
        figures, _ = fly(document | {"timing": "driven"}, folder, periods=10)
    except (InfeasibleError, NoPlanFoundError):
        # As written it still runs, on the best plan there is, if the paper's model has one.
        figures = fly(document, folder, periods=10)[0] | {"planned": False}
    return figures | {"calm": True}


def mission(folder, seed):
    if seed % 3 == 0:
        return calm_mission(folder, seed)
    document = random_mission(seed)
    figures, record = fly(document, folder, periods=10)
    scenario, limit_s = record.scenario, document["max_period_s"]
    if has_plan(as_it_turns_out(scenario)):
        changes_s = [t for b in scenario.simulation.breakdowns for t in (b.from_s, b.until_s)]
        from_s = max(filter(math.isfinite, changes_s), default=0) + RECOVERY_LAPS * limit_s
        if record.duration_s < from_s + 2 * limit_s:
            _, record = fly(document, folder, hours=(from_s + 2 * limit_s) / 3600)
        budget_j = scenario.robots[0].energy_budget_j
        laps = [lap for r in record.robots.values() for lap in r.laps if lap.began_s >= from_s]
        ratios = check_events.lateness(document, read_events(folder), from_s)
        figures["worst_after"] = max([*ratios, *(lap.energy_j / budget_j for lap in laps)])
    return figures | {"calm": False}


def patrol(folder, seed, pois, robots):
    return fly(make_patrol.make(pois, robots, seed)[0], folder, hours=3)[0]


def shift(folder, seed, working, trouble, hours, gauge):
    document = make_shift.make(working, seed)
    from_s = round(3600 * np.random.default_rng(seed).uniform(*TROUBLE_H))
    hour = {"from_s": from_s, "until_s": from_s + 3600}
    if trouble == "station":
        document["simulation"] = {"outages": [hour]}
    elif trouble != "none":
        document["simulation"] = {"dock_faults": [hour | {"dock": "charger", "fault": trouble}]}
    if gauge:
        document.setdefault("simulation", {})["gauge"] = POOR_GAUGE
    return fly(document, folder, hours=hours)[0]


def duty(folder, seed, kind, hours):
    document = make_duty.make(seed, kind == "trouble")
    if kind == "nights":
        document |= NIGHTS
    figures, record = fly(document, folder, hours=hours or (60 if kind == "nights" else 24))
    broken = {breakdown.robot for breakdown in record.scenario.simulation.breakdowns}
    capacity_wh = {robot["name"]: robot["battery_wh"] for robot in document["robots"]}
    healthy = [event for event in read_events(folder) if event["robot"] not in broken]
    figures["lowest_charge"] = min(
        float(e["battery_wh"]) / capacity_wh[e["robot"]] for e in healthy
    )
    if kind == "nights":
        # The audit takes the off hours for waits. Robots that share a slot take turns then.
        has_slots = len(document["docks"]) == len(document["robots"])
        out = has_slots and is_out_after_hours(healthy, record.scenario.hours, record.duration_s)
        figures["out_after_hours"] = out
        del figures["contradicted"]
    return figures


def is_out_after_hours(events, hours, end_s):
    """Whether any robot is off its dock at a closing, or leaves it before the opening."""
    moves = [event for event in events if event["event"] in ("dock", "undock")]
    for _, closing_s in hours.between(0.0, end_s):
        last = {event["robot"]: event["event"] for event in moves if event["time_s"] <= closing_s}
        if closing_s < end_s and any(last.get(event["robot"]) != "dock" for event in events):
            return True
    return any(not hours.holds(event["time_s"] + 0.1) for event in moves)


def attempt(job, folder, seconds, **case):
    """One mission's figures, or how it failed. `seconds` is of processor time."""

    def hang(*_):
        raise HangError

    signal.signal(signal.SIGVTALRM, hang)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    began = time.process_time()
    try:
        figures = job(folder / "-".join(map(str, case.values())), **case)
    except HangError:
        figures = {"failure": "hang"}
    except (InfeasibleError, NoPlanFoundError):
        figures = {"failure": "refusal"}
    except Exception:
        figures = {"failure": "traceback", "error": traceback.format_exc(-3)}
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    figures = case | figures | {"cpu_s": round(time.process_time() - began, 1)}
    print(json.dumps(figures), flush=True)
    return figures


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def share(flags):
    flags = list(flags)
    return f"{sum(flags)} of {len(flags)}" + (f" ({np.mean(flags):.1%})" if flags else "")


def on_time(results):
    revisits = sum(result["revisits"] for result in results)
    late = sum(result["late"] for result in results)
    return f"{1 - late / revisits:.2%} of {revisits:,}" if revisits else "none"


def soundness(results):
    """Print what must never happen, and return the missions that ran to their end."""
    ran = [result for result in results if "failure" not in result]
    heading("Measure", "Result")
    for failure in ("hang", "traceback", "refusal"):
        row(failure.capitalize(), share(result.get("failure") == failure for result in results))
    row("Events that cannot have happened", share(bool(result["faults"]) for result in ran))
    row(
        "Verdict that the events contradict",
        share(r["contradicted"] for r in ran if "contradicted" in r),
    )
    return ran


def missions(run, options):
    seeds = [seed for seed in options.seeds if options.part != "calm" or seed % 3 == 0]
    ran = soundness([run(mission, seed=seed) for seed in seeds])
    calm = [result for result in ran if result["calm"]]
    planned = [result for result in calm if result["planned"]]
    laps = [ratio for result in planned for ratio in result["lap_over_plan"]]
    row("Calm: plan lost to driven timing", share(not result["planned"] for result in calm))
    row("Calm: revisits on time", on_time(planned))
    row("Calm: worst revisit over its limit", f"{max([0, *(r['worst'] for r in planned)]):.3f}")
    row("Calm: median lap within 4% of the plan", share(abs(ratio - 1) <= 0.04 for ratio in laps))
    after = [result["worst_after"] for result in ran if "worst_after" in result]
    row("Mishap: within the limits after three laps", share(r <= TOLERANCE for r in after))


def patrols(run, options):
    results = [
        run(patrol, seed=seed, pois=pois, robots=robots)
        for pois, robots in ((30, 1), (60, 3), (150, 6))
        if robots in (options.robots or [robots])
        for seed in options.seeds
    ]
    ran = soundness(results)
    heading("POIs", "Robots", "Planned as driven", "Revisits on time", "Worst over its limit")
    for pois, robots in sorted({(result["pois"], result["robots"]) for result in ran}):
        own = [result for result in ran if result["pois"] == pois]
        worst = max(result["worst"] for result in own)
        row(pois, robots, share(r["planned"] for r in own), on_time(own), f"{worst:.3f}")


def shifts(run, options):
    cases = [(n, trouble) for trouble in options.trouble for n in options.robots or (1, 2, 4)]
    results = [
        run(
            shift,
            seed=seed,
            working=working,
            trouble=trouble,
            hours=options.hours or 72,
            gauge=options.gauge,
        )
        for working, trouble in cases
        for seed in options.seeds
    ]
    ran = soundness(results)
    heading(
        "Working robots", "Out for an hour", "Revisits on time", "Below reserve", "Lowest charge"
    )
    for case in cases:
        own = [result for result in ran if (result["working"], result["trouble"]) == case]
        lowest = [result["lowest_charge"] for result in own]
        below = share(charge < make_shift.RESERVE for charge in lowest)
        row(*case, on_time(own), below, f"{min(lowest, default=math.nan):.1%}")


def duties(run, options):
    ran = soundness(
        [run(duty, seed=s, kind=options.kind, hours=options.hours) for s in options.seeds]
    )
    lowest = [result["lowest_charge"] for result in ran]
    row("Verdict kept", share(result["verdict"] == "kept" for result in ran))
    if options.kind == "nights":
        row("A robot off its dock outside the hours", share(r["out_after_hours"] for r in ran))
    else:
        row("Revisits on time", on_time(ran))
    row("A healthy robot below its reserve", share(each < make_duty.RESERVE for each in lowest))
    row("Lowest charge of a healthy robot", f"{min(lowest, default=math.nan):.1%}")
    seconds = [result["cpu_s"] for result in ran] or [math.nan]
    row("Processor time, s: median, most", f"{statistics.median(seconds):.1f}, {max(seconds):.1f}")


def week_document():
    """The first calm mission of 4 robots in a warehouse, with POIs added until there are 40."""
    documents = (make_mission.make(seed) for seed in range(0, 3000, 3))
    document = next(
        each
        for each in documents
        if len(each["robots"]) == 4 and each["robots"][0]["max_speed_mps"] == 1
    )
    points = np.random.default_rng(0).uniform(0, 80, (40 - len(document["pois"]), 2)).round(2)
    document["pois"] += [
        {"name": f"q{i}", "x": x, "y": y, "growth_rate": 0.5}
        for i, (x, y) in enumerate(points.tolist())
    ]
    for robot in document["robots"]:
        robot.pop("energy_budget_j", None)
    return document | {"timing": "driven", "mode": "intensive", "max_period_s": 300}


def week(folder, hours):
    began, document = time.process_time(), week_document()
    simulation = Simulation(load(document, folder), 0, hours=hours, events=folder / "events.csv")
    heading("Hours", "Processor time, s", "Resident, MB", "Plans")
    for hour in [*range(24, math.ceil(hours), 24), hours]:
        simulation.run(until_s=3600 * hour if hour < hours else math.inf)
        resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
        plans = simulation.recorder.record.plan_count
        row(f"{hour:g}", f"{time.process_time() - began:.0f}", f"{resident_mb:.0f}", plans)
    write_results(folder, simulation.recorder.close(), simulation.travel)
    row("with the report", f"{time.process_time() - began:.0f}", "", "")
    figures, faults = check_events.check(document, folder / "events.csv")
    print(f"{figures['on_time']:.2%} of revisits on time; {len(faults)} impossible events")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["missions", "calm", "patrols", "shifts", "duty", "week"])
    parser.add_argument("--seeds", default="0:20", help="FIRST:END, or a list with commas")
    parser.add_argument("--robots", type=int, nargs="+", help="only these sizes of fleet")
    parser.add_argument("--hours", type=float, help="of a duty, 24; a shift, 72; the week, 168")
    troubles = ["none", "station", "dead", "taken", "blocked"]
    parser.add_argument("--trouble", nargs="+", choices=troubles, default=["none"])
    parser.add_argument("--gauge", action="store_true", help="shifts with a poor gauge")
    parser.add_argument("--kind", choices=["calm", "trouble", "nights"], default="calm")
    parser.add_argument("--timeout", type=float, default=300, help="processor seconds a mission")
    parser.add_argument("--keep", type=Path, help="a folder for each scenario and its events")
    parser.add_argument(
        "--known", type=Path, nargs="+", default=[], help="earlier output, whose missions count"
    )
    options = parser.parse_args()
    first, colon, end = options.seeds.partition(":")
    options.seeds = range(int(first), int(end)) if colon else [int(s) for s in first.split(",")]
    logging.disable(logging.WARNING)

    lines = (line for path in options.known for line in path.read_text().splitlines())
    known = [json.loads(line) for line in lines if line.startswith("{")]

    def run(job, **case):
        if found := next((each for each in known if case.items() <= each.items()), None):
            return found
        with tempfile.TemporaryDirectory() as scratch:
            return attempt(job, options.keep or Path(scratch), options.timeout, **case)

    if options.part == "week":
        with tempfile.TemporaryDirectory() as scratch:
            week(options.keep or Path(scratch), options.hours or 168)
    else:
        {"patrols": patrols, "shifts": shifts, "duty": duties}.get(options.part, missions)(
            run, options
        )


if __name__ == "__main__":
    main()
