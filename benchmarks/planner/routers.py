"""Prints the length that PyVRP or LKH reaches on a file. Needs `pip install pyvrp elkai`.

python -m benchmarks.planner.routers pyvrp|lkh FILE SECONDS
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.planner.cases import read_section, rounded_length


def pyvrp_length(path, seconds):
    """PyVRP has one thread, so it gets both cores as the better of two seeds."""
    with ProcessPoolExecutor(2) as pool:
        lengths = pool.map(partial(_pyvrp_run, path, seconds), (1, 2))
    return min(filter(None, lengths), default=None)


def _pyvrp_run(path, seconds, seed):
    import pyvrp
    from pyvrp.stop import MaxRuntime

    data = pyvrp.read(path, round_func="round")
    result = pyvrp.solve(data, MaxRuntime(seconds), seed=seed, display=False)
    return int(result.cost()) if result.is_feasible() else None


def lkh_length(path, _seconds):
    import elkai

    points = dict(enumerate(read_section(path, "NODE_COORD_SECTION")))
    order = elkai.Coordinates2D(points).solve_tsp(runs=1)
    return rounded_length([points[index] for index in order])


if __name__ == "__main__":
    solver = {"pyvrp": pyvrp_length, "lkh": lkh_length}[sys.argv[1]]
    print(json.dumps(solver(Path(sys.argv[2]), float(sys.argv[3]))))
