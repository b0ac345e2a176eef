"""Prints the tables of docs/benchmarks/planner.md. All of them take about 35 minutes.

python -m benchmarks.planner [TABLE ...] [--only TEXT] [--data FOLDER] [--baseline FOLDER]
"""

import argparse
import csv
import dataclasses
import math
import re
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import yaml

from benchmarks.planner import peers
from benchmarks.planner.cases import ROOT, Bench
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import replan
from dyncov_ros.planning.solve import solve
from dyncov_ros.readers.scenario_file import load_scenario

SHARED = ROOT.parent / "shared"
FAMILIES, MODES = ("paper", "field"), ("intensive", "efficient")
CP_SAT_S, PAPER_S = 100, 30
QUICK_S = 0.1
ROUTING_S, LKH_S = 10, 45
LONG_TOUR = 1000


def grid(pois, robots, seeds):
    return [(f, pois, robots, mode, seed) for f, mode, seed in product(FAMILIES, MODES, seeds)]


def diagonal(pois, robots):
    return [("paper", pois, robots, "efficient", 1), ("field", pois, robots, "intensive", 1)]


def listed_in(path):
    with path.open() as file:
        return [tuple(row) for row in csv.reader(file)][1:]


def above(value, best):
    return "no plan" if value is None else f"{round(value / best - 1, 4) + 0.0:.2%}"


def described(run, best_j):
    seconds = run.times if run.cpu_seconds else f"{run.seconds:.1f}"
    if run.status in ("optimal", "infeasible"):
        return f"proved {run.status} in {seconds} s"
    if run.objective_j is None:
        return f"no plan in {seconds} s"
    gap = f"gap {run.gap:.0%}" if run.lower_bound_j > 0 else "no bound"
    return f"{above(run.objective_j, best_j)} above, {gap}, after {seconds} s"


def beside_peers(bench, wanted):
    yield "Case", "auto", "search", "Paper, HiGHS", "Paper, CBC", "CP-SAT"
    for name, case in wanted(diagonal(24, 3)):
        scenario = bench.generated(case)
        runs = [bench.plan(scenario, 60), bench.plan(scenario, 60, "search")]
        with ThreadPoolExecutor(2) as pool:
            runs += pool.map(partial(peers.paper_program, scenario, PAPER_S), ("highs", "cbc"))
        runs.append(peers.cp_sat(scenario, CP_SAT_S))
        yield name, *(described(run, runs[0].objective_j) for run in runs)


def proofs(bench, wanted):
    yield "POIs, robots", "Family", "Proved", "Median s", "Longest s", "Most MB"
    for (pois, robots), family in product([(24, 3), (40, 4)], FAMILIES):
        cases = wanted(case for case in grid(pois, robots, (1, 2, 3)) if case[0] == family)
        if runs := [bench.plan(bench.generated(case), 60) for _, case in cases]:
            proved = sum(run.status in ("optimal", "infeasible") for run in runs)
            wall_s, cpu_s = [run.seconds for run in runs], [run.cpu_seconds for run in runs]
            times = (f"{pick(wall_s):.1f} ({pick(cpu_s):.1f})" for pick in (statistics.median, max))
            memory = f"{max(run.megabytes for run in runs):.0f}"
            yield f"{pois}, {robots}", family, f"{proved} of {len(runs)}", *times, memory


def short_and_long(bench, cases, short_s, long_s):
    yield "Case", "Short run, s", "Above the long run", "MB", "Long run, s", "Proved gap", "MB"
    for name, case in cases:
        short, long = (bench.plan(bench.generated(case), limit) for limit in (short_s, long_s))
        yield (
            name,
            *(short.times, above(short.objective_j, long.objective_j)),
            f"{short.megabytes:.0f}",
            *(long.times, f"{long.gap:.2%}", f"{long.megabytes:.0f}"),
        )


def hundred(bench, wanted):
    return short_and_long(bench, wanted(grid(100, 8, [1])), QUICK_S, 59)


def start_up(bench, wanted):
    yield "Case", "Quickest of 7 short runs, s", "Median, s"
    for name, case in wanted(diagonal(100, 8)):
        runs = [bench.plan(bench.generated(case), QUICK_S) for _ in range(7)]
        runs.sort(key=lambda run: run.seconds)
        yield name, *(f"{run.seconds:.2f} ({run.cpu_seconds:.2f})" for run in (runs[0], runs[3]))


def thousand(bench, wanted):
    return short_and_long(bench, wanted(grid(1000, 40, [1])), 2, 60)


def p_median(bench, wanted):
    yield "Cases", "Published value reached", "Mean above", "Most above", "Longest s"
    excesses, runs = [], []
    for _, (name, cycles, best) in wanted(listed_in(bench.data / "tsplib/hpmp_best.csv")):
        run = bench.plan(bench.tsplib(name, int(cycles)), 4, "search")
        excesses.append(run.objective_j / float(best) - 1)
        runs.append(run)
    if excesses:
        reached = sum(excess < 1e-4 for excess in excesses)
        shares = (f"{pick(excesses):.3%}" for pick in (statistics.mean, max))
        yield len(excesses), reached, *shares, max(runs, key=lambda run: run.seconds).times


def one_robot(bench, wanted):
    yield "Case", "Above the published optimum", "Proved gap", "Seconds"
    for _, (name, best) in wanted(tsp_optima(bench, 0, LONG_TOUR)):
        run = bench.plan(bench.tsplib(name, 1), 9)
        yield name, above(run.objective_j, float(best)), f"{run.gap:.2%}", run.times


def long_tours(bench, wanted):
    yield "Case", "Above the published optimum", "Seconds", "MB", "LKH, above", "LKH, seconds"
    # This compiles Lin-Kernighan.
    bench.plan(bench.tsplib("pcb442", 1), 1)
    for _, (name, best) in wanted(tsp_optima(bench, LONG_TOUR, math.inf)):
        run = bench.plan(bench.tsplib(name, 1), ROUTING_S)
        peer = peers.router("lkh", bench.data / "tsplib" / f"{name}.tsp", LKH_S)
        ours = above(run.rounded_m, float(best)), run.times, f"{run.megabytes:.0f}"
        yield name, *ours, above(peer.rounded_m, float(best)), f"{peer.seconds:.1f}"


def tsp_optima(bench, fewest, most):
    cases = listed_in(bench.data / "tsplib/tsp_optima.csv")
    return [case for case in cases if fewest <= int(re.sub(r"\D", "", case[0])) < most]


def cvrp(bench, wanted):
    yield "Case", "Above the best known", "Proved gap", "Seconds", "PyVRP, above", "PyVRP, seconds"
    for _, (name, best) in wanted(listed_in(bench.data / "cvrp/best_known.csv")):
        path = bench.data / "cvrp" / f"{name}.vrp"
        run = bench.plan(bench.cvrp(path), ROUTING_S, "search", checked=False)
        peer = peers.router("pyvrp", path, ROUTING_S)
        ours = above(run.rounded_m, float(best)), f"{run.gap:.0%}", run.times
        yield name, *ours, above(peer.rounded_m, float(best)), peer.times


def newer_keys(bench, wanted):
    yield "Case", "Keys", "Status", "Proved gap", "Seconds"
    for name, case in wanted(diagonal(24, 3)):
        document = yaml.safe_load(bench.generated(case).read_text())
        first, robot = document["pois"][0], document["robots"][0]
        driving_w = robot["moving_power_w"] + robot["energy_per_metre_j"] * robot["max_speed_mps"]
        dock = {**{key: first[key] for key in ("x", "y", "gain_db")}, "name": "dock", "slots": 3}
        docks = [dock | {"charging_power_w": 20 * driving_w}]
        # The limits were drawn for the paper's model.
        document["max_period_s"] *= 1.5
        for member in document["robots"]:
            member["energy_budget_j"] *= 1.5
        for keys in ({}, {"timing": "driven"}, {"charging": "every_lap", "docks": docks}):
            path = bench.scratch / "keys.yaml"
            path.write_text(yaml.safe_dump(document | keys))
            # The first run compiles what only these keys need.
            run = [bench.plan(path, seconds, checked=False) for seconds in (2, ROUTING_S)][-1]
            gap = "" if run.objective_j is None else f"{run.gap:.2%}"
            yield name, next(iter(keys.values()), "none"), run.status, gap, run.times


def ten_thousand(bench, wanted):
    yield "Case", "Time limit, s", "Seconds", "MB"
    for name, case in wanted([("paper", 10_000, 400, "efficient", 1)]):
        # The first run compiles for single precision.
        run = [bench.plan(bench.generated(case), seconds) for seconds in (1, 2 * ROUTING_S)][-1]
        yield name, 2 * ROUTING_S, run.times, f"{run.megabytes:.0f}"


def replanning(bench, wanted):
    yield "Case", "Change", "Seconds", "Status", "Robots disturbed", "Above a fresh plan"
    for name, case in wanted(diagonal(100, 8)):
        scenario = load_scenario(bench.generated(case))
        current = solve(build_problem(scenario), solver="search", time_limit_s=1)
        routes = {cycle.name: [stop.poi for stop in cycle.stops] for cycle in current.robots}
        changes = {
            "POI removed": {"pois": scenario.pois[1:]},
            "robot lost": {"robots": scenario.robots[1:]},
        }
        for change, fields in changes.items():
            started, cpu_started = time.perf_counter(), time.process_time()
            problem = build_problem(dataclasses.replace(scenario, **fields))
            plan = replan(problem, current)
            times = f"{time.perf_counter() - started:.2f} ({time.process_time() - cpu_started:.2f})"
            moved = sum([stop.poi for stop in c.stops] != routes[c.name] for c in plan.robots)
            fresh = solve(problem, solver="search", time_limit_s=1)
            excess = above(plan.objective_j, fresh.objective_j)
            yield name, change, times, plan.status, moved, excess


def first_run(bench, wanted):
    yield "Case", "Checkout", "Empty cache, s", "Second run, s"
    checkouts = {"this": ROOT} | ({"baseline": bench.baseline} if bench.baseline else {})
    for (name, case), which in product(wanted(diagonal(24, 3)), checkouts):
        scenario, cache = bench.generated(case), str(bench.scratch / f"cache {name} {which}")
        plan = partial(bench.plan, scenario, 60, checkout=checkouts[which], XDG_CACHE_HOME=cache)
        yield name, which, plan().times, plan().times
    for (name, case), which in product(wanted(diagonal(40, 4)[:1]), checkouts):
        scenario, cache = bench.generated(case), str(bench.scratch / f"cache {name} {which}")
        simulate = partial(bench.simulate, scenario, checkouts[which], XDG_CACHE_HOME=cache)
        yield f"{name}, simulated", which, simulate().times, simulate().times


def beside_baseline(bench, wanted):
    yield "Case", "Median of 3, s", "Baseline, s"
    for name, case in wanted(diagonal(24, 3) + diagonal(40, 4) if bench.baseline else []):
        medians = []
        for checkout in (ROOT, bench.baseline):
            # The first of them compiles.
            runs = [bench.plan(bench.generated(case), 60, checkout=checkout) for _ in range(4)]
            medians.append(sorted(runs[1:], key=lambda run: run.seconds)[1].times)
        yield name, *medians


TABLES = (
    beside_peers,
    proofs,
    hundred,
    start_up,
    thousand,
    p_median,
    one_robot,
    long_tours,
    cvrp,
    newer_keys,
    ten_thousand,
    replanning,
    first_run,
    beside_baseline,
)


def main():
    tables = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    parser.add_argument("--only", default="", help="only the cases whose name contains this")
    parser.add_argument("--data", type=Path, default=SHARED / "data")
    parser.add_argument("--baseline", type=Path, help="a checkout of another release")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"no such table: {', '.join(unknown)}")

    def wanted(cases):
        named = ((" ".join(map(str, case)), case) for case in cases)
        return [(name, case) for name, case in named if arguments.only in name]

    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data, arguments.baseline, Path(scratch))
        # This case needs the search and the proof, so their compile cache is warm from here on.
        bench.plan(bench.generated(diagonal(40, 4)[0]), 60)
        for name in arguments.tables or tables:
            print(f"\n{name}\n")
            for index, row in enumerate(tables[name](bench, wanted)):
                print("| " + " | ".join(map(str, row)) + " |", flush=True)
                if index == 0:
                    print("|---" * len(row) + "|")


if __name__ == "__main__":
    main()
