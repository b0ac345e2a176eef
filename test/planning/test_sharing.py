import dataclasses
import itertools
import math

import pytest
from support.planning import pois_at, random_scenario, robot, routes, scenario_of, squares

from dyncov_ros.errors import InfeasibleError, NoPlanFoundError
from dyncov_ros.planning.check import broken_limits
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import best_effort, check_fits, replan, reprice
from dyncov_ros.planning.solve import solve
from dyncov_ros.planning.table import plan_table

RING = [(50 * math.cos(k * math.pi / 6), 50 * math.sin(k * math.pi / 6)) for k in range(12)]


def fleet(points, count, **changes):
    usual = {"objective": "revisit", "share_pois": True, **changes}
    return scenario_of(pois_at(points), [robot(f"r{k}") for k in range(count)], **usual)


def teams(plan):
    leaders = [cycle.leader or cycle.name for cycle in plan.robots]
    return sorted(leaders.count(leader) for leader in set(leaders))


def best_mixture(scenario):
    """The least (worst revisit, energy) or energy over every cycle for every robot."""
    best, count = (math.inf, math.inf), len(scenario.robots)
    for owners in itertools.product(range(count), repeat=len(scenario.pois)):
        used = sorted(set(owners))
        if used != list(range(len(used))):
            continue
        for places in itertools.product(
            [*used, *[None] * scenario.allow_idle_robots], repeat=count
        ):
            laps = [
                _shared_lap(
                    scenario,
                    [poi for poi, own in zip(scenario.pois, owners, strict=True) if own == cycle],
                    [r for r, own in zip(scenario.robots, places, strict=True) if own == cycle],
                )
                for cycle in used
            ]
            if all(laps):
                worst_s = max(lap[0] for lap in laps) * (scenario.objective == "revisit")
                best = min(best, (round(worst_s, 6), sum(lap[1] for lap in laps)))
    return best


def _shared_lap(scenario, pois, team):
    if not team or len(pois) < scenario.min_stops:
        return None
    length_m = min(
        sum(math.dist(a.position, b.position) for a, b in itertools.pairwise([*way, way[0]]))
        for way in itertools.permutations(pois)
    )
    rates = [min(map(poi.service_rate_of, team)) for poi in pois]
    load = sum(poi.growth_rate / rate for poi, rate in zip(pois, rates, strict=True)) / len(team)
    driving_s = length_m / min(r.max_speed_mps for r in team)
    margin_s = max(r.stability_margin for r in team) * sum(1 / rate for rate in rates)
    powers_w = [scenario.link.needed_power_w(poi.gain_db) for poi in pois]
    powers_w = powers_w if scenario.mode == "intensive" else [min(powers_w)]
    if load >= 1 or max(powers_w) > min(r.max_tx_power_w for r in team):
        return None
    period_s = (driving_s + margin_s) / (1 - load)
    energies_j = [
        r.moving_power_w * driving_s
        + r.energy_per_metre_j * length_m
        + r.stopped_power_w * (period_s - driving_s)
        + scenario.link.tx_duration_s * sum(powers_w)
        for r in team
    ]
    pairs = list(zip(team, energies_j, strict=True))
    if period_s / len(team) > scenario.max_period_s or any(e > r.energy_budget_j for r, e in pairs):
        return None
    return period_s / len(team), sum(r.weight * energy_j for r, energy_j in pairs)


@pytest.mark.parametrize("seed", range(5))
def test_plans_and_bounds_agree_with_brute_force(seed):
    scenario = random_scenario(seed, 5)
    scenario = dataclasses.replace(
        scenario,
        share_pois=True,
        virtual_pois=(),
        objective=("energy", "revisit")[seed % 2],
        max_period_s=scenario.max_period_s / 2,
    )
    worst_s, least_j = best_mixture(scenario)
    try:
        plan = solve(build_problem(scenario), time_limit_s=1, repeatable=True)
    except (InfeasibleError, NoPlanFoundError):
        assert math.isinf(least_j)
        return
    assert plan.objective_j == pytest.approx(least_j)
    assert plan.lower_bound_j <= least_j * (1 + 1e-6)
    if scenario.objective == "revisit":
        assert plan.lower_bound_s <= plan.worst_revisit_s == pytest.approx(worst_s)


def test_robots_follow_each_other_round_a_ring_and_a_note_says_so_without_the_key():
    problem = build_problem(fleet(RING, 3))
    plan = best_effort(problem)
    period_s = plan.robots[0].period_s
    assert [c.offset_s for c in plan.robots] == pytest.approx([0, period_s / 3, 2 * period_s / 3])
    assert plan.worst_revisit_s == pytest.approx(period_s / 3)
    assert "follows r0" in plan_table(plan)
    check_fits(problem.scenario, plan)
    assert reprice(problem, plan).robots == plan.robots
    bunched = (*plan.robots[:2], dataclasses.replace(plan.robots[2], offset_s=period_s / 2))
    assert "evenly spaced" in broken_limits(problem, bunched)[0]
    apart = best_effort(build_problem(fleet(RING, 3, share_pois=False)))
    assert (
        f"about {1 - plan.worst_revisit_s / apart.worst_revisit_s:.0%} shorter" in apart.notes[-1]
    )


def test_clusters_get_teams_of_their_size():
    far = [(x + 2000, y) for x, y in squares(1)]
    assert teams(best_effort(build_problem(fleet([*RING, *far], 4)))) == [1, 3]


def test_a_limit_below_any_loop_is_kept_by_sharing():
    scenario = fleet([(0, 0), (100, 0), (0, 100), (100, 100)], 2, objective="energy")
    scenario = dataclasses.replace(scenario, pois=scenario.pois[:2], max_period_s=110)
    assert solve(build_problem(scenario), repeatable=True).status == "optimal"
    with pytest.raises(InfeasibleError, match="share_pois: true"):
        solve(build_problem(dataclasses.replace(scenario, share_pois=False)))


def test_a_team_closes_up_and_takes_a_robot_back_on_the_same_route():
    whole = build_problem(fleet(RING, 3))
    plan = best_effort(whole)
    fewer = replan(whole.variant(robots=whole.scenario.robots[1:]), plan)
    again = replan(whole, fewer)
    assert (teams(fewer), teams(again)) == ([2], [3])
    assert routes(fewer)["r1"] == routes(again)["r1"] == routes(plan)["r1"]
    assert again.worst_revisit_s == pytest.approx(plan.worst_revisit_s)
