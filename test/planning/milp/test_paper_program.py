import math
from functools import partial

import pytest
from support.planning import (
    brute_force_j,
    pois_at,
    problem_of,
    random_scenario,
    robot,
    scattered,
    squares,
)

from dyncov_ros.errors import InputError
from dyncov_ros.planning.costing import total_cost_j
from dyncov_ros.planning.milp.engines import Job, run_job
from dyncov_ros.planning.milp.paper_program import paper_program
from dyncov_ros.planning.paper_solver import paper_data, tours_along
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.solve import solve


def solved(problem, engine="highs"):
    data, covers_all = paper_data(problem)
    assert covers_all
    return run_job(Job(partial(paper_program, data), engine=engine))


@pytest.mark.parametrize(
    ("engine", "seed"), [*(("highs", s) for s in range(24)), *(("cbc", s) for s in range(6))]
)
def test_equals_brute_force(engine, seed):
    scenario = random_scenario(seed, most_pois=5)
    problem, optimum_j = build_problem(scenario), brute_force_j(scenario)
    outcome = solved(problem, engine)
    assert outcome.bound == pytest.approx(optimum_j, rel=1e-6, abs=1e-9)
    if math.isfinite(optimum_j):
        tours = tours_along(outcome.chosen, len(scenario.robots))
        assert total_cost_j(problem, tours) == pytest.approx(optimum_j, rel=1e-6)


def test_a_cheap_robot_cannot_take_two_loops():
    problem = problem_of(pois_at(squares(2)[1:-1]), [robot("light"), robot("heavy", weight=10)])
    assert solved(problem).bound == pytest.approx(brute_force_j(problem.scenario), rel=1e-6)


def test_refuses_a_program_too_large_to_build():
    with pytest.raises(InputError, match="--solver auto"):
        solve(build_problem(scattered(400, 10)), solver="paper")
