"""Compile every kernel ahead of its first use: `python -m dyncov_ros.planning.precompile`.

Each job solves a tiny problem, so that the kernels get the very types that real ones give them.
"""

import argparse
import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from dyncov_ros.compiled import install_kernels
from dyncov_ros.planning.budget import THREADS, Budget
from dyncov_ros.planning.costing import Incumbent, compiled_sums
from dyncov_ros.planning.problem import Problem, build_problem
from dyncov_ros.planning.proof.class_bound import class_bound_j
from dyncov_ros.planning.proof.enumeration import list_cycles
from dyncov_ros.planning.proof.fleet_bound import fleet_bound_j
from dyncov_ros.planning.proof.labelling import EXACT, price_in_rounds
from dyncov_ros.planning.proof.partition import combine
from dyncov_ros.planning.proof.pricer import Lagrangian, Pricer
from dyncov_ros.planning.proof.prove import prove_from
from dyncov_ros.planning.revisit.exhaustive import best_walks
from dyncov_ros.planning.revisit.search import WalkSearch
from dyncov_ros.planning.revisit.uploads import retuned
from dyncov_ros.planning.search.long_cycle import shortened
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.search.state import new_rng
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.poi import Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.map_travel import MapTravel
from dyncov_ros.site.occupancy import FREE, OCCUPIED, OccupancyMap
from dyncov_ros.site.sight import compile_loops

_COUNT = 8
_TOURS = ((0, 1, 2, 3), (4, 5, 6, 7))


def _problem() -> Problem:
    robot = Robot(
        name="a",
        max_speed_mps=1,
        service_rate=10,
        max_tx_power_w=1,
        moving_power_w=1,
        stopped_power_w=1,
        energy_per_metre_j=1,
    )
    pois = (
        Poi(name=f"p{k}", x=9 * math.cos(k), y=9 * math.sin(k), gain_db=-40, growth_rate=1)
        for k in range(_COUNT)
    )
    link = Link(station=(0, 0), snr_threshold_db=25, noise_dbm=-60, tx_duration_s=1)
    robots = (robot, replace(robot, name="b"))
    return build_problem(
        Scenario(mode="intensive", timing="driven", link=link, robots=robots, pois=tuple(pois))
    )


def _moment() -> Budget:
    return Budget(0.05, repeatable=True)


def search() -> None:
    Search(_problem()).improve(_moment())


def _search_with_optional_stops() -> None:
    relay = Place(name="relay", x=0, y=0, gain_db=-30)
    scenario = replace(_problem().scenario, mode="efficient", virtual_pois=(relay,))
    Search(build_problem(scenario)).improve(_moment())


def proof() -> None:
    prove_from(Incumbent(_problem()), _TOURS, Budget(1, repeatable=True))


def walks() -> None:
    WalkSearch(_problem(), 0, _TOURS, np.ones(_COUNT), math.inf)


def uploads() -> None:
    retuned(_problem().variant(max_delay_s=100), _TOURS)


def fleet_bound() -> None:
    fleet_bound_j(_problem(), _TOURS, _moment())


def _every_walk() -> None:
    best_walks(_problem(), np.ones(_COUNT), 4, _moment(), score=math.inf, energy_j=None)


def _long_proofs() -> None:
    pricer, counter = Pricer(_problem(), 0.0), np.array([0, 2**40])
    graph, rooms, rounds = pricer.graphs[0], pricer.rooms(0, counter), [pricer.ng_sets] * 2
    price_in_rounds(graph, rounds, rooms, pricer.roots[0][:1], EXACT, pricer.new_finds(1, 1.0))
    free = Lagrangian(0.0, 0.0, np.zeros(_COUNT), *np.zeros((2, 1)))
    if pool := list_cycles(pricer, free, 1.0, Budget(1, repeatable=True)):
        combine(pool, _COUNT, pricer.fleet, 1.0, counter)


def _large_sites() -> None:
    problem = _problem()
    shortened(problem, tuple(range(_COUNT)), new_rng(0), _moment())
    class_bound_j(problem, _TOURS, 1e3, _moment())
    compiled_sums(problem.leg_table.legs, problem.robots[[0]], problem.visits[0], np.arange(2))


def _walls() -> None:
    cells = np.full((20, 20), FREE, dtype=np.int8)
    cells[9:11, 9:11], cells.flags.writeable = OCCUPIED, False
    travel = MapTravel(OccupancyMap(cells, 0.5, (-5.0, -5.0)), 0.3)
    travel.lengths([(-3.0, 0.0), (3.0, 0.0)])
    travel.path((-3.0, 0.0), (3.0, 0.0))
    travel.is_clear((-3.0, 0.0), (3.0, 0.0))


# The longest first, so that the processes end together.
JOBS: tuple[Callable[[], None], ...] = (
    _search_with_optional_stops,
    search,
    walks,
    proof,
    _large_sites,
    _every_walk,
    _long_proofs,
    uploads,
    _walls,
    fleet_bound,
)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compile the planner into this user's cache.")
    parser.add_argument(
        "--install", action="store_true", help="also keep it in the package, for all its users"
    )
    install = parser.parse_args().install
    with ProcessPoolExecutor(THREADS, multiprocessing.get_context("spawn")) as pool:
        for done in [pool.submit(job) for job in JOBS]:
            done.result()
    if install:
        compile_loops()
        print(f"compiled into {install_kernels()}")


if __name__ == "__main__":
    main()
