"""Scenario files for the benchmarks, and timed runs of `dyncov plan` on them."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import yaml


@dataclass(frozen=True)
class Run:
    """`status` is the plan's, or else `infeasible` or `no plan`."""

    status: str
    seconds: float
    objective_j: float | None = None
    lower_bound_j: float = 0.0
    megabytes: float = 0.0
    cpu_seconds: float = 0.0

    @property
    def times(self):
        """Processor time shows how much of the two cores the run really had."""
        return f"{self.seconds:.1f} ({self.cpu_seconds:.1f})"

    @property
    def gap(self):
        return 1 - self.lower_bound_j / self.objective_j


class Bench:
    """Where the outside data is, and a folder to work in."""

    def __init__(self, data: Path, reference: Path, scratch: Path):
        self.data, self.reference, self.scratch = data, reference, scratch

    def generated(self, case):
        """The file for (family, POIs, robots, mode, seed)."""
        words = list(map(str, case))
        path = self.scratch / f"{'-'.join(words)}.yaml"
        if not path.exists():
            command = [sys.executable, self.reference / "make_scenario.py", *words]
            path.write_bytes(subprocess.check_output(command))
        return path

    def tsplib(self, name, robots):
        """A file in which a joule is a metre, and nothing else costs or binds."""
        text = (self.data / "tsplib" / f"{name}.tsp").read_text()
        rows = text.split("NODE_COORD_SECTION")[1].split("EOF")[0].strip().splitlines()
        robot = {"max_speed_mps": 1, "service_rate": 1, "max_tx_power_w": 1}
        robot |= {"moving_power_w": 0, "stopped_power_w": 0, "energy_per_metre_j": 1}
        scenario = {
            "format": 1,
            "mode": "intensive",
            "min_stops": 3,
            "link": {
                "station": [0, 0],
                "snr_threshold_db": 25,
                "noise_dbm": -60,
                "tx_duration_s": 0,
            },
            "robots": [{"name": f"r{index}", **robot} for index in range(robots)],
            "pois": [
                {
                    "name": f"p{number}",
                    "x": float(x),
                    "y": float(y),
                    "growth_rate": 0,
                    "gain_db": -40,
                }
                for number, x, y in map(str.split, rows)
            ],
        }
        path = self.scratch / f"{name}-{robots}.yaml"
        path.write_text(yaml.safe_dump(scenario))
        return path

    def plan(self, scenario, seconds, solver="auto", **variables):
        """Run the whole command, and have the independent checker accept its plan."""
        output = self.scratch / "plan.json"
        command = [sys.executable, "-m", "dyncov_ros", "plan", scenario, "-o", output]
        command += ["--solver", solver, "--time-limit", str(seconds)]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started = time.perf_counter()
        with subprocess.Popen(command, env=os.environ | variables, **quiet) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        costs = {
            "megabytes": usage.ru_maxrss / 1024,
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
        }
        if code := os.waitstatus_to_exitcode(status):
            return Run({3: "infeasible", 4: "no plan"}[code], seconds, **costs)
        checker = [sys.executable, self.reference / "check_plan.py", scenario, output]
        subprocess.run(checker, check=True, stdout=subprocess.DEVNULL)
        plan = json.loads(output.read_text())
        return Run(plan["status"], seconds, plan["objective_j"], plan["lower_bound_j"], **costs)
