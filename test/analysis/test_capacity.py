import math
from dataclasses import replace

import numpy as np
import pytest
from support.analysis import robot, scanned_max_pois, scenario

from dyncov_ros.analysis.capacity import workloads
from dyncov_ros.planning.costing import plan_from_tours
from dyncov_ros.planning.problem import build_problem


def capacity(job, zeta_m=153.0, tx_power_w=0.1):
    return workloads(job)[0].capacity(lambda pois: zeta_m * math.sqrt(pois), tx_power_w)


def random_job(rng, mode):
    power_w = 10 ** rng.uniform(-4, -1.5)
    one = robot(
        max_speed_mps=10 ** rng.uniform(-1, 0.3),
        service_rate=rng.uniform(50, 2000),
        energy_budget_j=10 ** rng.uniform(1.5, 3),
        moving_power_w=power_w,
        stopped_power_w=power_w,
        energy_per_metre_j=10 ** rng.uniform(-2, -0.5),
    )
    job = scenario(mode=mode, robots=(one,), max_period_s=10 ** rng.uniform(3.3, 4.7))
    return job, rng.uniform(20, 200), 10 ** rng.uniform(-2.5, 0.3)


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
def test_the_bound_equals_a_direct_scan_of_the_papers_conditions(mode):
    rng, limits = np.random.default_rng(1), set()
    for _ in range(400):
        job, zeta_m, tx_power_w = random_job(rng, mode)
        found = capacity(job, zeta_m, tx_power_w)
        assert found.pois == scanned_max_pois(job, zeta_m, tx_power_w)
        limits.add(found.limited_by)
    assert limits == {"max_period_s", "energy_budget_j"}


def test_the_bound_is_the_root_of_theorem_5_3_once_the_radio_is_paid_for():
    one = robot(energy_budget_j=100, moving_power_w=2e-3, stopped_power_w=2e-3)
    found = capacity(scenario(mode="efficient", robots=(one,)), 153.0, 2.0).bound
    spare_j, load = 100 - 20 * 2.0, 1 / 200
    cubic = [-153 * 0.1 * load, spare_j * load, 153 * (2e-3 / 0.1 + 0.1)]
    corrected, printed = (
        min(root for root in np.roots([*cubic, -right]).real if root > 0) ** 2
        for right in (spare_j, 100)
    )
    assert found == pytest.approx(corrected)
    assert printed > 2 * found


def test_without_limits_the_load_must_stay_strictly_below_one():
    found = capacity(scenario())
    assert (found.pois, found.limited_by) == (199, "service_rate")


def test_without_growth_or_limits_there_is_no_bound():
    found = capacity(scenario(growth_rate=0))
    assert (found.pois, found.limited_by) == (math.inf, None)


def test_a_limit_that_is_met_exactly_is_met():
    assert capacity(scenario(growth_rate=0, max_period_s=153 * 7 / 0.1)).pois == 49


def test_a_robot_that_costs_nothing_needs_no_budget():
    free = robot(energy_budget_j=0, moving_power_w=0, stopped_power_w=0, energy_per_metre_j=0)
    assert capacity(scenario(robots=(free,)), tx_power_w=0).pois == 199
    assert capacity(scenario(robots=(free,)), tx_power_w=0.1).pois == 0


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
def test_margins_unequal_powers_and_local_service_rates_cost_what_the_planner_charges(mode):
    one = robot(stopped_power_w=0.03, stability_margin=900)
    job = scenario([(0, 0), (30, 0), (30, 40)], gains_db=[-50] * 3, mode=mode, robots=(one,))
    slow = replace(job.pois[0], growth_rate=7.0, service_rate={"r1": 20})
    job = replace(job, pois=(slow, *job.pois[1:]))
    (cycle,) = plan_from_tours(build_problem(job), ((0, 1, 2),)).robots
    (workload,) = workloads(job)
    assert workload.period_s(3, 120) == pytest.approx(cycle.period_s)
    assert workload.energy_j(3, 120, job.link.needed_power_w(-50)) == pytest.approx(cycle.energy_j)
