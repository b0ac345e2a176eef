"""Scenario files for the benchmarks, and timed runs of `dyncov plan` on them."""

import json
import math
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "test/reference"


@dataclass(frozen=True)
class Run:
    """`status` is the plan's, or else `infeasible` or `no plan`."""

    status: str
    seconds: float
    objective_j: float | None = None
    lower_bound_j: float = 0.0
    megabytes: float = 0.0
    cpu_seconds: float = 0.0
    rounded_m: int | None = None

    @property
    def times(self):
        """Processor time shows how much of the two cores the run really had."""
        return f"{self.seconds:.1f} ({self.cpu_seconds:.1f})"

    @property
    def gap(self):
        return 1 - self.lower_bound_j / self.objective_j


def read_section(path, title):
    """The rows of a section of a TSPLIB file, without their numbers."""
    rows = [line.split() for line in path.read_text().split(title)[1].strip().splitlines()]
    numbered = takewhile(lambda row: row and row[0].isdigit(), rows)
    return [tuple(map(float, row[1:])) for row in numbered]


def rounded_length(points):
    """The length of a cycle with each leg rounded, as in the published figures."""
    return sum(int(math.dist(points[i - 1], point) + 0.5) for i, point in enumerate(points))


def _timed(command, checkout, variables):
    """A command's exit status, its seconds, and its memory and processor time."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"PYTHONPATH": str(checkout)} | variables
    started = time.perf_counter()
    with subprocess.Popen(command, cwd=checkout, env=environment, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    costs = {"megabytes": usage.ru_maxrss / 1024, "cpu_seconds": usage.ru_utime + usage.ru_stime}
    return os.waitstatus_to_exitcode(status), time.perf_counter() - started, costs


class Bench:
    """Where the outside data is, another checkout to compare with, and a folder to work in."""

    def __init__(self, data: Path, baseline: Path | None, scratch: Path):
        self.data, self.baseline, self.scratch = data, baseline, scratch

    def generated(self, case):
        """The file for (family, POIs, robots, mode, seed)."""
        words = list(map(str, case))
        path = self.scratch / f"{'-'.join(words)}.yaml"
        if not path.exists():
            command = [sys.executable, REFERENCE / "make_scenario.py", *words]
            path.write_bytes(subprocess.check_output(command))
        return path

    def tsplib(self, name, robots):
        points = read_section(self.data / "tsplib" / f"{name}.tsp", "NODE_COORD_SECTION")
        return self._routing(f"{name}-{robots}", points, [0] * len(points), robots, 1, min_stops=3)

    def cvrp(self, path):
        """Demand is growth, so the load of a cycle is below 1 just where its capacity holds."""
        (x, y), *points = read_section(path, "NODE_COORD_SECTION")
        demands = [demand for (demand,) in read_section(path, "DEMAND_SECTION")[1:]]
        capacity = float(re.search(r"CAPACITY\s*:\s*(\d+)", path.read_text())[1])
        robots = math.ceil(1.2 * sum(demands) / capacity) + 3
        dock = {"name": "depot", "x": x, "y": y, "gain_db": -40, "charging_power_w": 1000}
        keys = {"docks": [dock | {"slots": robots}], "charging": "every_lap"}
        keys["allow_idle_robots"] = True
        return self._routing(path.stem, points, demands, robots, capacity + 0.5, **keys)

    def _routing(self, name, points, growth_rates, robots, service_rate, **keys):
        """A file in which a joule is a metre, and nothing else costs."""
        robot = {"max_speed_mps": 1, "service_rate": service_rate, "max_tx_power_w": 1}
        robot |= {"moving_power_w": 0, "stopped_power_w": 0, "energy_per_metre_j": 1}
        link = {"station": [0, 0], "snr_threshold_db": 25, "noise_dbm": -60, "tx_duration_s": 0}
        scenario = {
            "format": 1,
            "mode": "intensive",
            "link": link,
            "robots": [{"name": f"r{index}", **robot} for index in range(robots)],
            "pois": [
                {"name": f"p{index}", "x": x, "y": y, "growth_rate": rate, "gain_db": -40}
                for index, ((x, y), rate) in enumerate(zip(points, growth_rates, strict=True))
            ],
        }
        path = self.scratch / f"{name}.yaml"
        path.write_text(yaml.safe_dump(scenario | keys))
        return path

    def simulate(self, scenario, checkout, **variables):
        """Run two laps, with the whole command."""
        command = [sys.executable, "-m", "dyncov_ros", "simulate", scenario, "--periods", "2"]
        code, seconds, costs = _timed([*command, "-o", self.scratch / "run"], checkout, variables)
        if code:
            raise subprocess.CalledProcessError(code, command)
        return Run("simulated", seconds, **costs)

    def plan(self, scenario, seconds, solver="auto", checked=True, checkout=ROOT, **variables):
        """Run the whole command, and have the independent checker accept its plan.

        That knows only the paper's model, so other plans are not `checked`.
        """
        output = self.scratch / "plan.json"
        command = [sys.executable, "-m", "dyncov_ros", "plan", scenario, "-o", output]
        command += ["--solver", solver, "--time-limit", str(seconds)]
        code, seconds, costs = _timed(command, checkout, variables)
        if code:
            return Run({3: "infeasible", 4: "no plan"}[code], seconds, **costs)
        checker = [sys.executable, REFERENCE / "check_plan.py", scenario, output]
        if checked:
            subprocess.run(checker, check=True, stdout=subprocess.DEVNULL)
        plan = json.loads(output.read_text())
        cycles = [[(stop["x"], stop["y"]) for stop in cycle["stops"]] for cycle in plan["robots"]]
        costs["rounded_m"] = sum(map(rounded_length, cycles))
        return Run(plan["status"], seconds, plan["objective_j"], plan["lower_bound_j"], **costs)
