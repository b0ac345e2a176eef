"""Driven timing, rests, revisit limits and docks, from the cost model to the proof."""

import dataclasses
import math

import numpy as np
import pytest
from support.laps import every_order_j, with_newer_keys
from support.planning import LINK, pois_at, problem_of, robot, scattered, squares

from dyncov_ros.errors import InputError
from dyncov_ros.planning import motion
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import Incumbent, lap_of, plan_from_tours, total_cost_j
from dyncov_ros.planning.paper_solver import solve_paper
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.proof.class_bound import class_bound_j
from dyncov_ros.planning.proof.fleet_bound import fleet_bound_j
from dyncov_ros.planning.proof.graph import is_within_reach
from dyncov_ros.planning.proof.prove import prove
from dyncov_ros.planning.search.search import Search
from dyncov_ros.scenario.poi import Dock, Place
from dyncov_ros.site.travel import Travel

SQUARE = ((0, 1, 2, 3),)


def searched(problem, seconds=0.03):
    search = Search(problem)
    search.run(Budget(seconds, repeatable=True))
    return search.best


def dock_at(x, y, name="dock", **changes):
    return Dock(name=name, x=x, y=y, **{"gain_db": -45, "charging_power_w": 4, **changes})


def test_a_driven_lap_adds_turns_ramps_overhead_sending_and_retries():
    rover = robot(max_turn_rate_radps=0.5, max_acceleration_mps2=0.25, stop_overhead_s=3)
    problem = problem_of(pois_at(squares(1), growth_rate=0), [rover], timing="driven")
    driving_s = 40 + 2 * math.pi / 0.5 + 4 * 4 + 4 * 3
    standing_s = 4 * (1 + 0.05 * 2)
    cycle = plan_from_tours(problem, SQUARE).robots[0]
    assert cycle.period_s == pytest.approx(driving_s + standing_s)
    assert cycle.energy_j == pytest.approx(driving_s + standing_s + 40 + 0.04 * 1.1256, abs=1e-4)
    assert [stop.dwell_s for stop in cycle.stops] == [1, 1, 1, 1]
    ideal = plan_from_tours(problem.variant(timing="ideal"), SQUARE).robots[0]
    assert (ideal.period_s, ideal.driven_period_s) == (40, cycle.period_s)


def test_a_limit_must_leave_a_contingency_for_retries():
    problem = problem_of(pois_at(squares(1)), timing="driven")
    lap = lap_of(problem, 0, SQUARE[0])
    assert lap.contingency_s == pytest.approx(motion.contingency_s(LINK, 4))
    tight = problem.variant(max_period_s=lap.period_s + 0.9 * lap.contingency_s)
    assert total_cost_j(tight, SQUARE) == math.inf
    assert total_cost_j(dataclasses.replace(tight, keeps_contingency=False), SQUARE) < math.inf


def test_the_search_drives_the_way_round_that_the_yaws_favour():
    clockwise = [math.pi / 2, math.pi, -math.pi / 2, 0.0]
    pois = [
        dataclasses.replace(poi, yaw_rad=yaw_rad)
        for poi, yaw_rad in zip(pois_at(squares(1)), clockwise, strict=True)
    ]
    assert searched(problem_of(pois, timing="driven")).tours == ((0, 3, 2, 1),)


@pytest.mark.parametrize("seed", range(6, 46))
@pytest.mark.slow
def test_search_bound_and_proof_agree_with_trying_every_order(seed):
    scenario = with_newer_keys(seed, most_pois=4 + (seed % 4 == 0))
    problem, optimum_j = build_problem(scenario), every_order_j(scenario)
    found = searched(problem)
    assert total_cost_j(problem, found.tours) == pytest.approx(optimum_j, rel=1e-6)
    assert (plan_from_tours(problem, found.tours).status == "degraded") == math.isinf(optimum_j)
    if math.isfinite(optimum_j):
        assert fleet_bound_j(problem, found.tours, Budget(0.002, repeatable=True)) <= optimum_j
    if math.isfinite(optimum_j) and not problem.docks:
        budget = Budget(0.06, repeatable=True)
        assert class_bound_j(problem, found.tours, optimum_j, budget) <= optimum_j
    if math.isfinite(optimum_j) and is_within_reach(problem):
        incumbent = Incumbent(problem)
        incumbent.offer(Search(problem).best.tours)
        prove(incumbent, Budget(10, repeatable=True))
        assert incumbent.settled
        assert incumbent.bound_j <= optimum_j == pytest.approx(incumbent.cost_j, rel=1e-6)


@pytest.mark.parametrize("poi_count", [12, 90])
def test_corners_on_a_map_count_also_on_legs_that_were_not_measured_at_first(poi_count):
    class Streets(Travel):
        is_straight = False

        def lengths(self, points):
            points = np.array(points)
            return np.abs(points[:, None] - points).sum(axis=2)

        def path(self, start, goal):
            return (start, (goal[0], start[1]), goal)

    scenario = scattered(poi_count, 2, timing="driven")
    far = [dataclasses.replace(p, x=p.x + 1000 * (i % 3)) for i, p in enumerate(scenario.pois)]
    problem = build_problem(dataclasses.replace(scenario, pois=tuple(far)), travel=Streets())
    found = searched(problem, 0.01)
    plan = plan_from_tours(problem, found.tours)
    assert found.score == pytest.approx(plan.objective_j)
    for rover, cycle in zip(scenario.robots, plan.robots, strict=True):
        stops = cycle.stops
        ways = [(stops[i - 1].position, *stop.via, stop.position) for i, stop in enumerate(stops)]
        standing_s = sum(stop.dwell_s + motion.retry_s(LINK) for stop in stops)
        driving_s = sum(motion.legs_s(rover, ways, [None] * len(ways)))
        assert cycle.period_s == pytest.approx(driving_s + standing_s)


def test_without_a_plan_a_link_matters_more_than_lateness():
    link = (Place(name="hill", x=0, y=500, gain_db=-40),)
    pois, fleet = pois_at(squares(2), gain_db=-90), [robot("a"), robot("b")]
    problem = problem_of(pois, fleet, mode="efficient", virtual_pois=link, max_period_s=60)
    found = searched(problem)
    assert found.breaks_limits
    assert all(8 in tour for tour in found.tours)


def sorties(*docks, **changes):
    pois, fleet = pois_at([(-10, 0), (10, 0)], growth_rate=0), [robot("a"), robot("b")]
    return problem_of(pois, fleet, docks=docks, charging="every_lap", **changes)


def test_robots_that_share_a_slot_wait_for_each_other():
    # A lap takes 20 s and 40 J, and so 20 s to charge at 2 W: two robots just fit.
    tours, link = ((0, 2), (1, 2)), dataclasses.replace(LINK, tx_duration_s=0)
    fitting = plan_from_tours(sorties(dock_at(0, 0, charging_power_w=2), link=link), tours)
    assert [cycle.period_s for cycle in fitting.robots] == pytest.approx([40, 40])
    # At 1.5 W each charges half of the time, and waiting costs 1 W: 0.75 T = 40 + T / 2 - 20.
    waiting = plan_from_tours(sorties(dock_at(0, 0, charging_power_w=1.5), link=link), tours)
    assert waiting.status == "feasible"
    assert [cycle.period_s for cycle in waiting.robots] == pytest.approx([80, 80])
    assert total_cost_j(sorties(dock_at(0, 0, charging_power_w=0.9)), tours) == math.inf


def test_a_robot_goes_to_a_farther_dock_where_the_near_one_is_too_busy():
    docks = dock_at(0, 0, charging_power_w=1.5), dock_at(22, 0, "far", charging_power_w=1.5)
    assert sorted(searched(sorties(*docks, max_period_s=70)).tours) == [(0, 2), (1, 3)]


@pytest.mark.parametrize("key", [{"timing": "driven"}, {"min_period_s": 5}])
def test_the_papers_program_refuses_what_it_cannot_model(key):
    with pytest.raises(InputError, match=f"cannot model {next(iter(key))}"):
        solve_paper(problem_of(pois_at(squares(1)), **key), Budget(1))
