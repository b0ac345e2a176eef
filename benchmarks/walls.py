"""Distances among walls beside SciPy's Dijkstra on the grid: time, memory and length.

python benchmarks/walls.py [--data FOLDER]
"""

import argparse
import logging
import multiprocessing
import os
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from dyncov_ros.readers.map_file import read_map
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.free_space import FreeSpace

SITES = ("DIAG_floor1", "depot")
MANY = 1000

# The depot's thresholds draw a warning in every process.
logging.disable(logging.WARNING)


def places_at(points):
    return [Place(name=f"p{index}", x=x, y=y) for index, (x, y) in enumerate(points.tolist())]


def ours(site, points):
    return travel_on(site).distances(places_at(points))


def peer(site, points):
    """Moves to the eight neighbours, over the same drivable cells."""
    space = FreeSpace(read_map(site.map), site.robot_radius_m)
    rows, columns = np.nonzero(space.drivable)
    number = np.full(space.drivable.shape, -1, dtype=np.int32)
    number[rows, columns] = np.arange(len(rows))
    moves = np.array([(0, 1), (1, -1), (1, 0), (1, 1)])
    neighbours = number[rows[:, None] + moves[:, 0], columns[:, None] + moves[:, 1]]
    cells, move = np.nonzero(neighbours >= 0)
    steps_m = np.hypot(*moves.T)[move] * space.grid.resolution_m
    graph = coo_matrix((steps_m, (cells, neighbours[cells, move])), shape=(len(rows),) * 2)
    graph = (graph + graph.T).tocsr()
    centres = np.array([space.nearest_centre(point, 3) for point in space.grid.to_grid(points)])
    stops = number[tuple(centres.astype(int).T[::-1])]
    return np.array([dijkstra(graph, indices=stop)[stops] for stop in stops])


def timed(function, *arguments):
    """The result, and the processor time, which other load on the machine hardly changes."""
    began = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - began


def measured(method, site, points):
    distances, seconds = timed(method, site, points)
    return distances, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def random_places(site, start):
    travel = travel_on(site)
    corners = travel.occupancy.corners
    points = np.random.default_rng(0).uniform(corners.min(0), corners.max(0), (50 * MANY, 2))
    return points[travel.reachable(tuple(start), points)][:MANY]


def closing(travel, pois, x, y):
    square = ((x, y), (x + 2, y), (x + 2, y + 2), (x, y + 2))
    return with_closed(travel, [square]).lengths(pois)


def query_times(site, pois, others):
    """Median milliseconds for what a running mission asks."""
    travel = travel_on(site)
    travel.distances(places_at(pois))
    pairs = [(tuple(start), tuple(goal)) for start, goal in zip(others, pois, strict=False)]
    times = {
        "same POIs again": [timed(ours, site, pois) for _ in pairs],
        "one more POI": [timed(ours, site, np.vstack([pois, start])) for start, _ in pairs],
        "path": [timed(travel.path, *pair) for pair in pairs],
        "is_clear, 1 m": [timed(travel.is_clear, (x, y), (x + 1, y)) for x, y in pois.tolist()],
        "a new closure": [timed(closing, travel, pois, x, y) for x, y in others[:5].tolist()],
    }
    return {name: 1000 * np.median([run[1] for run in runs]) for name, runs in times.items()}


def compare(name, site, points):
    exact, seconds, mebibytes = in_new_process(measured, ours, site, points)
    grid, peer_seconds, peer_mebibytes = in_new_process(measured, peer, site, points)
    print(
        f"{name}, {len(points)} POIs: {seconds:.2f} s, {mebibytes:.0f} MiB; "
        f"SciPy {peer_seconds:.2f} s, {peer_mebibytes:.0f} MiB, "
        f"{grid.sum() / exact.sum() - 1:.1%} longer"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    sites = parser.parse_args().data / "sites"
    for name in SITES:
        site = Site(map=sites / name / f"{name}.yaml")
        pois = np.loadtxt(sites / name / "pois.csv", delimiter=",", skiprows=1, usecols=(1, 2))
        with tempfile.TemporaryDirectory() as cache:
            os.environ["XDG_CACHE_HOME"] = cache
            _, seconds, _ = in_new_process(measured, ours, site, pois)
            print(f"{name}, first run, compiling: {seconds:.2f} s")
            others = in_new_process(random_places, site, pois[0])
            compare(name, site, pois)
            compare(name, site, others)
            for query, milliseconds in in_new_process(query_times, site, pois, others).items():
                print(f"{name}, {query}: {milliseconds:.2g} ms")


if __name__ == "__main__":
    main()
