"""Who can do what: actions, docks of their own, and sites in parts."""

import dataclasses
import math

import numpy as np
import pytest
from support.laps import every_order_j, with_newer_keys
from support.planning import Beacon, pois_at, robot, routes, scenario_of, squares

from dyncov_ros.errors import InfeasibleError, InputError, NoPlanFoundError
from dyncov_ros.planning.closure_costs import closure_costs
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import best_effort, check_fits, replan, reprice
from dyncov_ros.planning.solve import solve
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel

ACTIONS = {"thermal": Action()}


def with_cameras(*robots, **changes):
    """Two squares, each with one POI that needs a thermal camera."""
    pois = list(pois_at(squares(2)))
    for index in (0, 4):
        pois[index] = dataclasses.replace(pois[index], actions=("thermal",))
    return scenario_of(pois, robots, actions=ACTIONS, **changes)


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_with_actions_own_docks_and_cheap_rests(seed):
    scenario, rng = with_newer_keys(seed + 40), np.random.default_rng(seed)
    robots = [
        dataclasses.replace(r, actions=() if k else None, resting_power_w=r.stopped_power_w / 4)
        for k, r in enumerate(scenario.robots)
    ]
    pois = [
        dataclasses.replace(
            poi, actions=("thermal",) * bool(i and rng.random() < 0.4), max_revisit_s=math.inf
        )
        for i, poi in enumerate(scenario.pois)
    ]
    docks = list(scenario.docks)
    docks[1:] = [dataclasses.replace(dock, robots=(robots[-1].name,)) for dock in docks[1:]]
    scenario = dataclasses.replace(
        scenario, robots=tuple(robots), pois=tuple(pois), docks=tuple(docks), actions=ACTIONS
    )
    least_j = every_order_j(scenario)
    try:
        plan = solve(build_problem(scenario), time_limit_s=1, repeatable=True)
    except (InfeasibleError, NoPlanFoundError):
        assert math.isinf(least_j)
    else:
        assert plan.objective_j == pytest.approx(least_j)


@pytest.mark.parametrize("limit_s", [math.inf, 50])
def test_even_a_degraded_plan_gives_a_robot_only_what_it_can_do(limit_s):
    scenario = with_cameras(robot("plain", actions=()), robot("able"), max_period_s=limit_s)
    plan = best_effort(build_problem(scenario))
    assert {"p0", "p4"} <= set(routes(plan)["able"])
    assert (plan.status == "degraded") == (limit_s == 50)
    swapped = dataclasses.replace(scenario, robots=(robot("plain"), robot("able", actions=())))
    assert reprice(build_problem(swapped), plan) is None
    with pytest.raises(InputError, match="lacks the actions for 'p0'"):
        check_fits(swapped, plan)


def test_pois_wait_by_name_while_the_one_able_robot_is_away():
    plain, spare = robot("plain", actions=()), robot("spare", actions=())
    plan = best_effort(build_problem(with_cameras(plain, robot("able"))))
    without = build_problem(with_cameras(plain, spare))
    found = replan(without, plan)
    assert found.notes[0] == "no robot can get to p0 and p4 and do the work there"
    assert sum(map(len, routes(found).values())) == 6
    assert reprice(without, found) == found
    with pytest.raises(InfeasibleError, match=r"has the actions for p0 \(thermal\)"):
        solve(without)


def test_a_robot_keeps_to_its_side_of_a_closure():
    # Four walls round the second square, and a closure on one POI of the first.
    sides = [(90, -12, 120, -10), (90, 20, 120, 22), (90, -12, 92, 22), (118, -12, 120, 22)]
    walls = [((a, b), (c, b), (c, d), (a, d)) for a, b, c, d in [*sides, (-1, -1, 1, 1)]]
    robots = [robot("in", start=(105, 5)), robot("out", start=(80, 5)), robot("far", start=(5, 5))]
    scenario = scenario_of(pois_at(squares(2)), robots, timing="driven", allow_idle_robots=True)
    plan = solve(build_problem(scenario, travel=with_closed(Travel(), walls[:4])), repeatable=True)
    assert (plan.status, sorted(routes(plan)["in"])) == ("optimal", ["p4", "p5", "p6", "p7"])
    found = replan(build_problem(scenario, travel=with_closed(Travel(), walls)), plan)
    assert found.notes[0] == "no robot can get to p0 and do the work there"
    assert routes(found)["in"] == routes(plan)["in"]


def test_a_robot_is_out_of_reach_for_its_time_beyond_the_radio():
    # A radio of 1 W is heard within 30 m of the beacon.
    pois = pois_at([(0, 0), (100, 0)], gain_db=None, growth_rate=0, visit_s=20)
    scenario = scenario_of(pois, mode="efficient", timing="driven")
    (cycle,) = best_effort(build_problem(scenario, Beacon(0, 0))).robots
    assert cycle.out_of_reach_s == pytest.approx(2 * 70 + 20, abs=6)


def test_a_plan_goes_round_what_is_always_closed_and_says_what_other_closures_cost():
    def closure(name, x, y, half_m, *during):
        corners = [
            (x + a * half_m, y + b * half_m) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))
        ]
        return Closure(name=name, polygon=tuple(corners), during=during)

    site = Site(closures=(closure("pit", 0, 0, 1), closure("works", 50, 5, 30, "Tue 08:00-12:00")))
    scenario = scenario_of(pois_at(squares(2)), site=site, max_period_s=260)
    problem = build_problem(scenario)
    plan = solve(problem, repeatable=True)
    assert (plan.status, "p0" in routes(plan)["r1"]) == ("optimal", False)
    assert plan.notes[0] == "closures shut off p0, which no robot visits"
    check_fits(scenario, plan)
    (line,) = closure_costs(problem, plan)
    assert line.startswith("while 'works' is closed, the worst revisit is 5 min")
    assert "max_period_s is 260" in line
