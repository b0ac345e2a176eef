import dataclasses
import math

import numpy as np
import pytest
from support.planning import brute_force_j, pois_at, problem_of, random_scenario, robot, scattered

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import total_cost_j
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.search.edge_assembly import brood_of, fittest, mate
from dyncov_ros.planning.search.lin_kernighan import chain_of
from dyncov_ros.planning.search.long_cycle import shortened
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.search.state import new_rng
from dyncov_ros.scenario.poi import Place


def searched(problem, seconds, **options):
    search = Search(problem, **options)
    search.run(Budget(seconds, repeatable=True))
    return search


@pytest.mark.parametrize("seed", range(40))
def test_finds_the_optimum_of_small_scenarios(seed):
    scenario = random_scenario(seed, most_pois=7)
    problem = build_problem(scenario)
    found_j = total_cost_j(problem, searched(problem, 0.02).best.tours)
    assert found_j == pytest.approx(brute_force_j(scenario), rel=1e-9)


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
def test_its_running_sums_stay_true(mode):
    scenario = scattered(120, 7, mode=mode, max_period_s=900, min_stops=3)
    rng = np.random.default_rng(0)
    scenario = dataclasses.replace(
        scenario,
        link=dataclasses.replace(scenario.link, tx_duration_s=3000),
        pois=tuple(dataclasses.replace(p, gain_db=rng.uniform(-60, -50)) for p in scenario.pois),
        virtual_pois=tuple(
            Place(name=f"v{i}", x=10 * i, y=rng.uniform(0, 300), gain_db=-40) for i in range(30)
        ),
    )
    problem = build_problem(scenario)
    best = searched(problem, 0.1).best
    assert sorted(p for tour in best.tours for p in tour if p < 120) == list(range(120))
    assert any(max(tour) >= 120 for tour in best.tours) == (mode == "efficient")
    assert best.score == pytest.approx(total_cost_j(problem, best.tours), rel=1e-9)


def test_moves_a_robot_from_one_cluster_to_another():
    corners = [(x + 1000 * cluster, y) for cluster in range(3) for x in range(10) for y in range(6)]
    problem = problem_of(pois_at(corners, growth_rate=0), [robot(name) for name in "abc"])
    start = (tuple(range(30)), tuple(range(30, 60)), tuple(range(60, 180)))
    search = Search(problem, start=start)
    search.improve(Budget(0.05, repeatable=True))
    assert (
        sorted(sorted(tour) for tour in search.best.tours) == np.arange(180).reshape(3, 60).tolist()
    )


def test_pays_whatever_it_takes_to_keep_to_the_limits():
    # Staying at a heap costs next to nothing, but each robot has time for 33 POIs only.
    heaps = pois_at([(0, 0)] * 50 + [(10_000, 0)] * 10, growth_rate=3)
    problem = problem_of(heaps, [robot("a"), robot("b")])
    assert not searched(problem, 0.3).best.breaks_limits


def test_stops_by_itself_once_it_has_converged():
    assert searched(build_problem(scattered(12, 2)), math.inf).has_converged


def test_the_seed_decides_the_result():
    problem = build_problem(scattered(150, 6))
    first, again, other = (searched(problem, 0.005, seed=seed).best for seed in (1, 1, -2))
    assert first == again != other


def test_lin_kernighan_finds_the_shortest_tour_of_a_grid():
    points = np.random.default_rng(0).permutation([(x, y) for x in range(20) for y in range(20)])
    problem = problem_of(pois_at(points.tolist(), growth_rate=0))
    tour = shortened(problem, tuple(range(400)), new_rng(0), Budget(0.1, repeatable=True))
    assert sorted(tour) == list(range(400))
    assert problem.length_m(tour) == pytest.approx(400)


@pytest.mark.parametrize("seed", range(20))
def test_lin_kernighan_keeps_every_stop_where_they_lie_in_heaps(seed):
    points = np.random.default_rng(seed).integers(0, 2 + seed % 4, (8 + seed, 2))
    problem, start = problem_of(pois_at(points.tolist())), tuple(range(len(points)))
    tour = shortened(problem, start, new_rng(seed), Budget(0.002, repeatable=True))
    assert sorted(tour) == list(start)
    assert problem.length_m(tour) <= problem.length_m(start) + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_a_child_is_one_cycle_of_the_length_that_is_noted(seed):
    draws = np.random.default_rng(seed)
    points = draws.integers(0, 3 if seed % 2 else 1000, (8 + 5 * seed, 2))
    problem, stops = problem_of(pois_at(points.tolist())), list(range(len(points)))
    orders = [draws.permutation(stops) for _ in range(4)]
    brood = brood_of(orders, [problem.length_m(tuple(order)) for order in orders])
    chain, rng = chain_of(problem, tuple(stops), Budget(0)), new_rng(seed)
    gains_m = [mate(chain, brood, turn % 4, (turn + 1) % 4, rng) for turn in range(40)]
    assert min(gains_m) >= 0 < max(gains_m)
    for member in range(4):
        alone = brood._replace(links=brood.links[[member]], lengths_m=brood.lengths_m[[member]])
        assert sorted(fittest(alone)) == stops
        assert problem.length_m(tuple(fittest(alone))) == pytest.approx(alone.lengths_m[0])
