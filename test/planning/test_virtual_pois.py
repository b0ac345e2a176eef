import dataclasses

import numpy as np
import pytest
from support.planning import Beacon, pois_at, problem_of, robot, routes, scenario_of, squares

from dyncov_ros.errors import InfeasibleError
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import replan, reprice
from dyncov_ros.planning.solve import solve
from dyncov_ros.scenario.poi import Place
from dyncov_ros.site.travel import Travel

HILL = Place(name="hill", x=5, y=-5, gain_db=-35)
PAIR = [robot("a"), robot("b")]
# The beacon is heard within 30 m, and every POI is further away.
DEAD_ZONE = scenario_of(
    pois_at(squares(2), gain_db=None), PAIR, mode="efficient", virtual_pois="auto"
)
BEACON = Beacon(55, 5)


def virtual_stops(plan):
    return [stop for cycle in plan.robots for stop in cycle.stops if stop.virtual]


def test_one_listed_place_serves_several_robots_in_a_dead_zone():
    pois = pois_at(squares(2), gain_db=-90)
    plan = solve(problem_of(pois, PAIR, mode="efficient", virtual_pois=(HILL,)))
    assert plan.status == "optimal"
    senders = [stop for cycle in plan.robots for stop in cycle.stops if stop.tx_power_w]
    assert senders == virtual_stops(plan)
    assert [(stop.poi, stop.dwell_s) for stop in senders] == [("hill", 0), ("hill", 0)]


@pytest.mark.parametrize(("tx_duration_s", "taken"), [(1, False), (1000, True)])
def test_a_detour_is_made_only_where_it_pays(tx_duration_s, taken):
    scenario = scenario_of(pois_at(squares(1)), mode="efficient", virtual_pois=(HILL,))
    link = dataclasses.replace(scenario.link, tx_duration_s=tx_duration_s)
    assert (
        bool(virtual_stops(solve(build_problem(dataclasses.replace(scenario, link=link))))) == taken
    )


def test_auto_finds_the_edge_of_the_dead_zone():
    with pytest.raises(InfeasibleError, match="virtual_pois"):
        solve(build_problem(dataclasses.replace(DEAD_ZONE, virtual_pois=()), BEACON))
    plan = solve(build_problem(DEAD_ZONE, BEACON))
    assert plan.status == "optimal"
    assert sorted(stop.x for stop in virtual_stops(plan)) == pytest.approx([25, 85], abs=5)


def test_auto_keeps_to_places_that_a_robot_can_reach():
    class Fenced(Travel):
        def reachable(self, start, points):
            return np.asarray(points[:, 1] > 20)

    problem = build_problem(DEAD_ZONE, BEACON, Fenced())
    assert problem.places[8:]
    assert all(place.y > 20 for place in problem.places[8:])


def test_auto_says_how_much_power_is_missing_when_nowhere_will_do():
    robots = tuple(dataclasses.replace(member, max_tx_power_w=1e-6) for member in PAIR)
    with pytest.raises(InfeasibleError, match=r"the best, link\(.*needs 0.001"):
        solve(build_problem(dataclasses.replace(DEAD_ZONE, robots=robots), BEACON))


def test_a_running_plan_keeps_its_virtual_stops_when_the_candidates_change():
    plan = solve(build_problem(DEAD_ZONE, BEACON))
    robots = tuple(dataclasses.replace(member, max_tx_power_w=4) for member in PAIR)
    problem = build_problem(dataclasses.replace(DEAD_ZONE, robots=robots), BEACON)
    assert not {stop.poi for stop in virtual_stops(plan)} <= {p.name for p in problem.places}
    repriced = reprice(problem, plan)
    assert repriced.status == "feasible"
    assert routes(repriced) == routes(plan)
    assert replan(problem, plan).objective_j <= repriced.objective_j


def test_a_known_gain_overrides_the_map():
    pois = (dataclasses.replace(DEAD_ZONE.pois[0], gain_db=-35), *DEAD_ZONE.pois[1:])
    problem = build_problem(dataclasses.replace(DEAD_ZONE, pois=pois), Beacon(10, 10))
    assert problem.needed_power_w[:3] == pytest.approx([0.001, 0.01, 0.001])
