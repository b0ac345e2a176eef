"""The exact method gets poor tours or none, so that the search cannot cover for it."""

import math
import sys
from itertools import permutations

import numpy as np
import pytest
from support.planning import (
    brute_force_j,
    feasible_scenario,
    pois_at,
    problem_of,
    random_scenario,
    robot,
    scattered,
)

from dyncov_ros.planning import optimise
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import Incumbent, laps_of, tours_of
from dyncov_ros.planning.infeasibility import evident_infeasibilities
from dyncov_ros.planning.milp.engines import Job, run_job
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.proof import class_bound, partition, pricer
from dyncov_ros.planning.proof.fleet_bound import fleet_bound_j
from dyncov_ros.planning.proof.labelling import EXACT
from dyncov_ros.planning.proof.prove import prove
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.solve import solve
from dyncov_ros.site.travel import Travel


def proved(problem, seconds=20, repeatable=True):
    incumbent = Incumbent(problem)
    incumbent.offer(Search(problem).best.tours)
    prove(incumbent, Budget(seconds, repeatable=repeatable))
    return incumbent


def assert_exact(scenario, **budget):
    problem, optimum_j = build_problem(scenario), brute_force_j(scenario)
    if evident_infeasibilities(problem):
        assert optimum_j == math.inf
        return
    incumbent = proved(problem, **budget)
    assert incumbent.settled
    assert incumbent.cost_j == pytest.approx(optimum_j, rel=1e-6)
    assert incumbent.bound_j <= optimum_j * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_equals_brute_force(seed):
    assert_exact(random_scenario(seed))


@pytest.mark.parametrize("seed", range(60, 90))
def test_equals_brute_force_by_trying_combinations(seed, monkeypatch):
    monkeypatch.setattr(partition, "_SMALL_POOL", 0)
    assert_exact(random_scenario(seed))


@pytest.mark.parametrize("seed", range(100, 130))
def test_equals_brute_force_with_cuts(seed, monkeypatch):
    monkeypatch.setattr(partition, "_SMALL_POOL", 0)
    monkeypatch.setattr(partition, "_FEW_ROBOTS", 0)
    monkeypatch.setattr(partition, "run_isolated", lambda build, _: run_job(Job(build)))
    assert_exact(random_scenario(seed), seconds=600, repeatable=False)


@pytest.mark.parametrize("seed", range(130, 160))
def test_equals_brute_force_with_pricing_in_rounds(seed, monkeypatch):
    monkeypatch.setattr(pricer, "_LARGEST_UNGUIDED", 0)
    monkeypatch.setattr(pricer, "_GUIDE_SIZES", (0, 1, 2)[seed % 3 :])
    assert_exact(random_scenario(seed))


@pytest.mark.parametrize("seed", range(12))
def test_pricing_in_rounds_finds_the_least_costs_that_one_round_finds(seed, monkeypatch):
    keys = {"timing": ("ideal", "driven")[seed % 2], "min_stops": 2 + seed % 3}
    problem = build_problem(scattered(14 + seed, 3, max_period_s=400, **keys))
    tours = Search(problem).best.tours
    share_j = sum(lap.energy_j for lap, _ in laps_of(problem, tours).values()) / problem.poi_count
    duals = np.random.default_rng(seed).uniform(0.7, 1.5, problem.poi_count)
    monkeypatch.setattr(pricer, "_FIRST_NG_SIZE", 8)
    bounds = []
    for largest_unguided in (math.inf, 0):
        monkeypatch.setattr(pricer, "_LARGEST_UNGUIDED", largest_unguided)
        graphs = pricer.Pricer(problem, 1 / share_j, tours)
        prices = graphs.price(duals, np.zeros(len(graphs.fleet)), EXACT, Budget(60), all_roots=True)
        bounds.append(prices.lagrangian.bound)
    assert -math.inf < bounds[0] < duals.sum()
    assert bounds[1] == pytest.approx(bounds[0], abs=1e-9)


@pytest.mark.parametrize("seed", range(90, 98))
def test_equals_brute_force_on_cbc_without_highspy(seed, monkeypatch):
    monkeypatch.setitem(sys.modules, "dyncov_ros.planning.proof.column_generation", None)
    monkeypatch.setattr("pulp.HiGHS.available", lambda self: False)
    assert_exact(random_scenario(seed, most_pois=7))


@pytest.mark.parametrize("seed", range(100))
def test_the_fleet_bound_never_exceeds_the_optimum(seed):
    scenario, optimum_j = feasible_scenario(seed, most_pois=6)
    problem = build_problem(scenario)
    bound_j = fleet_bound_j(problem, Search(problem).best.tours, Budget(0.002, repeatable=True))
    assert bound_j <= optimum_j


@pytest.mark.parametrize("seed", range(60))
def test_the_class_bound_never_exceeds_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(class_bound, "_NEAR", (1, 7)[seed % 2])
    scenario, optimum_j = feasible_scenario(seed, most_pois=6)
    problem, budget = build_problem(scenario), Budget(0.06, repeatable=True)
    bound_j = class_bound.class_bound_j(problem, Search(problem).best.tours, optimum_j, budget)
    assert 0 <= bound_j <= optimum_j


@pytest.mark.parametrize("seed", range(12))
def test_the_class_bound_allows_for_short_cycles_that_break_its_cuts(seed):
    draws = np.random.default_rng(seed)
    points = np.repeat(draws.uniform(0, 500, (2, 2)), 3, axis=0) + draws.uniform(0, 20, (6, 2))
    robots = (robot("a"), robot("b"))
    problem = problem_of(pois_at(points.tolist()), robots, min_stops=2 + seed % 2)
    optimum_j, budget = brute_force_j(problem.scenario), Budget(0.3, repeatable=True)
    bound_j = class_bound.class_bound_j(problem, ((0, 1, 2), (3, 4, 5)), optimum_j, budget)
    assert 0.5 * optimum_j < bound_j <= optimum_j


def test_the_class_bound_is_closer_than_the_fleet_bound_for_a_mixed_fleet():
    problem = build_problem(scattered(200, 10))
    plan = solve(problem, time_limit_s=0.5, repeatable=True)
    tours, budget = tours_of(problem, plan), Budget(1, repeatable=True)
    bound_j = class_bound.class_bound_j(problem, tours, plan.objective_j, budget)
    assert 0 < plan.objective_j - bound_j < 0.8 * (plan.objective_j - plan.lower_bound_j)


@pytest.mark.parametrize(("robots", "share"), [(1, 0.93), (10, 0.75)])
@pytest.mark.slow
def test_the_fleet_bound_is_of_use_beyond_the_exact_method(robots, share):
    plan = solve(build_problem(scattered(200, robots)), time_limit_s=0.5, repeatable=True)
    assert share * plan.objective_j < plan.lower_bound_j < plan.objective_j


@pytest.mark.parametrize("seed", range(10))
def test_a_first_run_is_exact_without_the_search(seed, monkeypatch):
    monkeypatch.setattr(optimise, "is_compiled", lambda kernel: False)
    monkeypatch.setattr(optimise, "_FIRST_PROOF_S", 600)
    scenario, optimum_j = feasible_scenario(seed, most_pois=6)
    incumbent = optimise.search_and_prove(build_problem(scenario), None, "auto", Budget(1800))
    assert incumbent.settled
    assert incumbent.bound_j <= optimum_j == pytest.approx(incumbent.cost_j, rel=1e-6)


def test_a_proof_cut_short_leaves_a_valid_bound():
    problem = build_problem(scattered(22, 3, max_period_s=330))
    optimum = proved(problem)
    assert optimum.settled
    bounds_j = [proved(problem, seconds).bound_j for seconds in (0.001, 0.05, 0.1, 0.2, 0.4)]
    assert min(bounds_j) < 0.99 * optimum.cost_j
    assert max(bounds_j) <= optimum.cost_j


@pytest.mark.slow
def test_proves_the_optimum_with_more_pois_than_one_word_holds():
    problem = build_problem(scattered(70, 18, max_period_s=260))
    search = Search(problem)
    search.run(Budget(0.3, repeatable=True))
    incumbent = Incumbent(problem)
    incumbent.offer(search.best.tours)
    searched_j = incumbent.cost_j
    prove(incumbent, Budget(30, repeatable=True))
    assert incumbent.settled
    assert incumbent.bound_j <= incumbent.cost_j <= searched_j < math.inf


@pytest.mark.parametrize("seed", range(5))
def test_does_not_rely_on_the_triangle_inequality(seed):
    class Maze(Travel):
        def distances(self, places):
            upper = np.triu(np.random.default_rng(seed).uniform(1, 100, (7, 7)), 1)
            return upper + upper.T

    problem = build_problem(scattered(7, 1), travel=Maze())
    shortest_m = min(problem.length_m((0, *rest)) for rest in permutations(range(1, 7)))
    tight = scattered(7, 1, max_period_s=1.5 * shortest_m * 1.001)
    incumbent = Incumbent(build_problem(tight, travel=Maze()))
    prove(incumbent, Budget(10, repeatable=True))
    assert problem.length_m(incumbent.tours[0]) == pytest.approx(shortest_m)
