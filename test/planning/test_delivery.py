import dataclasses
import math
import re

import numpy as np
import pytest
from support.couriers import (
    FAST_DB,
    RATES,
    SLOW_DB,
    courier,
    least_energy_j,
    small_courier,
    spot,
)
from support.laps import with_newer_keys
from support.planning import robot, routes

from dyncov_ros.errors import InfeasibleError, NoPlanFoundError
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import broken_limits, demands
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import best_effort, replan, reprice
from dyncov_ros.planning.revisit.search import WalkSearch
from dyncov_ros.planning.revisit.walks import cycles_along
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.solve import attempt, plan_of, solve
from dyncov_ros.planning.table import plan_table
from dyncov_ros.planning.teams import by_robot, teamed
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.poi import Place


def planned(scenario):
    return solve(build_problem(scenario), time_limit_s=0.5, repeatable=True)


def uploads(plan):
    return {s.poi: s.upload_s for cycle in plan.robots for s in cycle.stops if s.tx_power_w}


def square(gains_db, **changes):
    corners = [(0, 0), (50, 0), (50, 50), (0, 50)]
    pois = [spot(f"p{i}", *corners[i], gain_db) for i, gain_db in enumerate(gains_db)]
    return courier(pois, **changes)


@pytest.mark.parametrize("seed", range(5))
def test_small_jobs_agree_with_brute_force(seed):
    scenario = small_courier(seed)
    problem, least_j = build_problem(scenario), least_energy_j(scenario, 5)
    outcome = attempt(problem, "auto", 0, None, Budget(0.3, repeatable=True))
    assert outcome.bound_j <= least_j * (1 + 1e-6)
    assert outcome.fits or math.isinf(least_j)
    if outcome.fits:
        plan = plan_of(problem, outcome)
        assert plan.status != "degraded", plan.notes
        assert plan.objective_j <= least_j * (1 + 1e-6)
        if len(outcome.tours[0]) <= 5:
            assert plan.objective_j == pytest.approx(least_j)


def test_a_lap_has_as_many_uploads_as_its_deadlines_need():
    counts = [
        len(uploads(planned(square([FAST_DB] * 4, max_delay_s=limit_s))))
        for limit_s in (200, 70, 10)
    ]
    assert counts == [1, 2, 4]


def test_a_detour_to_a_fast_link_pays():
    relay = Place(name="relay", x=25, y=-15, gain_db=FAST_DB)
    assert sum(uploads(planned(square([SLOW_DB] * 4))).values()) == pytest.approx(80)
    assert uploads(planned(square([SLOW_DB] * 4, virtual_pois=(relay,)))) == {"relay": 8}


def test_a_reading_takes_a_slow_link_while_a_scan_waits_for_a_fast_one():
    pois = [
        spot("near", 0, 0, FAST_DB),
        spot("tank", 100, 0, actions=("scan",)),
        spot("gauge", 100, 50, SLOW_DB, max_delay_s=30),
        spot("roof", 0, 50, actions=("scan",)),
    ]
    problem = build_problem(courier(pois))
    plan = planned(problem.scenario)
    assert uploads(plan) == pytest.approx({"gauge": 20, "near": 102})
    assert uploads(reprice(problem, plan)) == uploads(plan)
    assert "a robot holds up to 102 kB" in plan_table(plan)


def test_repricing_uploads_more_often_once_results_are_larger():
    scenario = square([FAST_DB] * 4, robots=[robot(storage_bytes=10_000)])
    plan = planned(scenario)
    larger = dataclasses.replace(scenario, actions={"photo": Action(bytes=4000)})
    kept = reprice(build_problem(larger), plan)
    assert (routes(kept), kept.status) == (routes(plan), "feasible")
    assert [list(uploads(each).values()) for each in (plan, kept)] == [[8], [8, 8]]


def test_the_check_plays_the_uploads_through():
    problem = build_problem(square([FAST_DB] * 4, max_delay_s=70))
    (cycle,) = planned(problem.scenario).robots

    def faults(**changes):
        stops = [dataclasses.replace(s, **changes) if s.tx_power_w else s for s in cycle.stops]
        return broken_limits(problem, [dataclasses.replace(cycle, stops=tuple(stops))])

    assert faults() == []
    slow = ["r1 cannot upload its results as fast as they come"]
    assert faults(upload_s=3.9) == faults(tx_power_w=0.3) == slow
    assert "whose max_delay_s is 70" in faults(dwell_s=30)[0]


def test_a_result_that_cannot_be_home_in_time_is_a_proof_with_remedies():
    scenario = square([FAST_DB, -70, -70, -70], max_delay_s=70)
    with pytest.raises(InfeasibleError, match=r"result of p2 \(77.8 s\)") as raised:
        planned(scenario)
    assert "add an access point near p2" in str(raised.value)
    limit_s = float(re.search(r"raise max_delay_s to about ([\d.]+)", str(raised.value))[1])
    assert planned(dataclasses.replace(scenario, max_delay_s=limit_s, timing="driven"))


def test_without_a_proof_nothing_is_called_infeasible():
    pois = [spot("a", 0, 0, SLOW_DB), spot("b", 10, 0), spot("c", 20, 0)]
    with pytest.raises(NoPlanFoundError, match="max_period_s"):
        planned(courier(pois, max_period_s=100))


def with_results(seed):
    """Any other keys, and results with deadlines, loggers and small stores."""
    scenario, rng = with_newer_keys(seed, 6), np.random.default_rng(seed)
    pois = [
        dataclasses.replace(
            poi,
            actions=("photo",),
            max_delay_s=float(rng.choice([200, 900])),
            max_backlog=float(rng.choice([700, math.inf, math.inf])),
        )
        for poi in scenario.pois
    ]
    return dataclasses.replace(
        scenario,
        pois=tuple(pois),
        robots=tuple(dataclasses.replace(r, storage_bytes=8000) for r in scenario.robots),
        actions={"photo": Action(bytes=1500)},
        bytes_per_backlog=seed % 2,
        link=dataclasses.replace(scenario.link, rates=RATES),
        share_pois=seed % 3 == 0,
    )


@pytest.mark.parametrize("seed", range(130, 150))
def test_the_check_accepts_what_the_search_does_under_any_keys(seed):
    problem = build_problem(with_results(seed))
    robots = range(len(problem.robots))
    teams = (tuple(robots),) if problem.scenario.share_pois else tuple((k,) for k in robots)
    joint = teamed(problem, teams)
    search = WalkSearch(joint, 0, Search(joint).best.tours, np.ones(joint.poi_count), math.inf)
    search.run(Budget(0.01, repeatable=True), 1)
    cycles = cycles_along(problem, by_robot(teams, search.best.walks))
    faults = broken_limits(problem, cycles)
    assert not (search.fits and faults)
    if not faults:
        spare_j = demands(problem, cycles).energies_j - [cycle.energy_j for cycle in cycles]
        assert (spare_j > -1e-6).all()
        assert problem.driven or spare_j == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_mission_keeps_a_plan_that_fits_under_any_keys(seed):
    problem = build_problem(with_results(seed))
    plan = best_effort(problem)
    if plan.status != "degraded":
        assert "degraded" not in (reprice(problem, plan).status, replan(problem, plan).status)
