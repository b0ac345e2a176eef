"""Planning for freshness, beside the classic strategy and OR-Tools.

    python benchmarks/revisit.py sites shared patrols [--data DIR] [--seeds N] [--seconds S]

OR-Tools comes with the `benchmark` extra. It runs in a process of its own, since it and highspy
cannot be loaded together.
"""

import argparse
import importlib.util
import json
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import yaml

REFERENCE = Path(__file__).parents[1] / "test" / "reference"
SITES = [("DIAG_floor1", 4), ("DIAG_floor1", 8), ("depot", 2), ("depot", 4)]
FLEETS = {"DIAG_floor1": (2, 4, 8, 12), "depot": (2, 4, 12), "clusters": (4, 8)}
QUICK_S = 2
PATROLS = [(30, 1), (60, 3), (150, 6)]
ROBOT = {"max_speed_mps": 1, "service_rate": 1, "max_tx_power_w": 0.1}
ROBOT |= {"moving_power_w": 10, "stopped_power_w": 8, "energy_per_metre_j": 10}


def dyncov(*words):
    """Run a command, and return its exit status and the seconds that it took."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "dyncov_ros", *map(str, words)]
    status = subprocess.run(command, capture_output=True, check=False).returncode
    return status, time.perf_counter() - started


def plan(folder, scenario, seconds):
    """The plan that the whole command gives in `seconds`, or None; and the time that it took."""
    path, output = folder / "scenario.yaml", folder / "plan.json"
    path.write_text(yaml.safe_dump(scenario))
    status, took = dyncov("plan", path, "-o", output, "--time-limit", seconds)
    return None if status else json.loads(output.read_text()), took


def site_scenario(data, name, robots, objective):
    folder = data.resolve() / "sites" / name
    return {
        "format": 1,
        "mode": "intensive",
        "objective": objective,
        "link": {"station": [0, 0], "snr_threshold_db": 15, "noise_dbm": -85, "tx_duration_s": 0},
        "site": {"map": str(folder / f"{name}.yaml"), "robot_radius_m": 0.2},
        "pois": {"file": str(folder / "pois.csv"), "growth_rate": 0, "gain_db": -70},
        "robots": [{"name": f"r{index}", **ROBOT} for index in range(robots)],
    }


def sites(folder, options):
    """At 1 m/s with ideal timing, so that a cycle's period is its length."""
    from dyncov_ros.planning.problem import build_problem
    from dyncov_ros.readers.scenario_file import load_scenario

    if not (options.data / "sites").is_dir():
        print(f"sites: skipped, since {options.data} has no sites/")
        return
    seconds, tours_m = options.seconds or 10, {}
    print("| Site | Robots | Revisit | Its lower bound | Energy | Spaced on one tour | OR-Tools |")
    print("|---|---|---|---|---|---|---|")
    for name, robots in SITES:
        if name not in tours_m:
            alone, _ = plan(folder, site_scenario(options.data, name, 1, "energy"), seconds)
            tours_m[name] = alone["robots"][0]["length_m"]
        leanest, _ = plan(folder, site_scenario(options.data, name, robots, "energy"), seconds)
        freshest, _ = plan(folder, site_scenario(options.data, name, robots, "revisit"), seconds)
        peer = "not installed"
        if importlib.util.find_spec("ortools"):
            distances = build_problem(load_scenario(folder / "scenario.yaml")).distances
            task = json.dumps([distances.tolist(), robots, seconds])
            command = [sys.executable, __file__, "peer"]
            peer = subprocess.check_output(command, input=task, text=True).strip()
        figures = [freshest["worst_revisit_s"], freshest["lower_bound_s"]]
        figures += [leanest["worst_revisit_s"], tours_m[name] / robots]
        cells = " | ".join(f"{figure:.1f}" for figure in figures)
        print(f"| {name} | {robots} | {cells} | {peer} |", flush=True)


def cluster_scenario(robots):
    """Rooms of 30, 15 and 8 POIs, a few hundred metres apart."""
    import numpy as np

    rng, scenario = np.random.default_rng(0), site_scenario(Path(), "", robots, "revisit")
    rooms = [((0, 0), 60, 30), ((300, 0), 35, 15), ((100, 250), 20, 8)]
    points = np.vstack([at + rng.uniform(0, side_m, (count, 2)) for at, side_m, count in rooms])
    pois = [{"name": f"p{i}", "x": x, "y": y} for i, (x, y) in enumerate(points.tolist())]
    return scenario | {"site": {}, "pois": [p | {"growth_rate": 0, "gain_db": -70} for p in pois]}


def shared(folder, options):
    """The searches are limited by work, so the figures do not depend on the machine."""
    from dyncov_ros.planning.problem import build_problem
    from dyncov_ros.planning.solve import solve
    from dyncov_ros.readers.scenario_file import load_scenario

    def searched(problem, seconds=options.seconds or QUICK_S):
        return solve(problem, solver="search", time_limit_s=seconds, repeatable=True)

    print("| Site | Robots | Shared | Teams | Separate | One tour |\n|---|---|---|---|---|---|")
    for name, fleets in FLEETS.items():
        for robots in fleets if name == "clusters" or (options.data / "sites").is_dir() else ():
            scenario = site_scenario(options.data, name, robots, "revisit")
            path = folder / "scenario.yaml"
            path.write_text(
                yaml.safe_dump(cluster_scenario(robots) if name == "clusters" else scenario)
            )
            problem = build_problem(load_scenario(path))
            alone = problem.variant(robots=problem.scenario.robots[:1], objective="energy")
            mixed, apart = searched(problem.variant(share_pois=True)), searched(problem)
            sizes = Counter(cycle.leader or cycle.name for cycle in mixed.robots).values()
            teams = "+".join(map(str, sorted(sizes, reverse=True)))
            others = f"{apart.worst_revisit_s:.1f} | {searched(alone).worst_revisit_s / robots:.1f}"
            print(
                f"| {name} | {robots} | {mixed.worst_revisit_s:.1f} | {teams} | {others} |",
                flush=True,
            )


def peer(_folder, _options):
    """The longest cycle that OR-Tools' routing finds with a cost on the span.

    Its routes need depots, so it is given POIs that are far apart: its cycles must pass those.
    """
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    distances, robots, seconds = json.load(sys.stdin)
    millimetres = [[round(1000 * metres) for metres in row] for row in distances]
    pois = range(len(distances))
    depots = [max(pois, key=distances[0].__getitem__)]
    while len(depots) < robots:
        depots.append(max(pois, key=lambda poi: min(distances[depot][poi] for depot in depots)))
    manager = pywrapcp.RoutingIndexManager(len(distances), robots, depots, depots)
    model = pywrapcp.RoutingModel(manager)
    transit = model.RegisterTransitMatrix(millimetres)
    model.SetArcCostEvaluatorOfAllVehicles(transit)
    model.AddDimension(transit, 0, 10**9, True, "length")
    length = model.GetDimensionOrDie("length")
    length.SetGlobalSpanCostCoefficient(100)
    settings = pywrapcp.DefaultRoutingSearchParameters()
    metaheuristics = routing_enums_pb2.LocalSearchMetaheuristic
    settings.local_search_metaheuristic = metaheuristics.GUIDED_LOCAL_SEARCH
    settings.time_limit.FromMilliseconds(round(1000 * seconds))
    found = model.SolveWithParameters(settings)
    longest = max(found.Min(length.CumulVar(model.End(robot))) for robot in range(robots))
    print(f"{longest / 1000:.1f}")


def patrols(folder, options):
    """Each plan's revisits are worked out again by the generator's own code."""
    import numpy as np

    generator = runpy.run_path(str(REFERENCE / "make_patrol.py"))
    print(f"| POIs | Robots | Planned | In {QUICK_S} s | Longest s |\n|---|---|---|---|---|")
    for pois, robots in PATROLS:
        planned, quick, times = 0, 0, []
        for seed in range(options.seeds):
            scenario = generator["make"](pois, robots, seed)[0]
            found, took = plan(folder, scenario, QUICK_S)
            quick += bool(found)
            if not found:
                found, took = plan(folder, scenario, options.seconds or 20)
            points = np.array([(poi["x"], poi["y"]) for poi in scenario["pois"]])
            waits = {}
            for cycle in found["robots"] if found else ():
                walk = [int(stop["poi"][1:]) for stop in cycle["stops"]]
                waits |= generator["revisit_times"](points, walk)
            limits = [poi["max_revisit_s"] + 1e-5 for poi in scenario["pois"]]
            planned += all(waits.get(poi, np.inf) <= limit for poi, limit in enumerate(limits))
            times.append(took)
        spread = f"{quick} | {max(times):.1f}"
        print(f"| {pois} | {robots} | {planned} of {options.seeds} | {spread} |", flush=True)


def main():
    parts = {part.__name__: part for part in (sites, shared, patrols, peer)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, help="for each plan (default: 10; a patrol 20)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for part in options.parts:
            parts[part](Path(folder), options)


if __name__ == "__main__":
    main()
