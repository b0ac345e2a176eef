"""Robots and chargers for round-the-clock service, and the newer keys in the estimates."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.analysis import robot, scenario

import dyncov_ros
from dyncov_ros.analysis.capacity import workloads
from dyncov_ros.analysis.result import sizing_table
from dyncov_ros.analysis.roster import outlook
from dyncov_ros.analysis.sizing import size_fleet
from dyncov_ros.planning.costing import plan_from_tours
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.replan import best_effort
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.link import BaseStation
from dyncov_ros.scenario.poi import Dock

ROOT = Path(__file__).parents[2]
RING = [(20 * math.cos(k * math.pi / 3), 20 * math.sin(k * math.pi / 3)) for k in range(6)]
DOCK = Dock(name="dock", x=0, y=0, charging_power_w=400, gain_db=-40)
ROVER = robot(
    max_speed_mps=1, moving_power_w=60, stopped_power_w=30, energy_per_metre_j=20, battery_wh=60
)


def patrol(visit_s=10.0, **changes):
    """A lap of the ring is 120 m and six visits: about 190 s and 12 kJ."""
    keys = {"robots": (ROVER,), "docks": (DOCK,), "max_period_s": 240, "allow_idle_robots": True}
    job = scenario(RING, 0.0, [-40] * 6, **keys | changes)
    pois = tuple(replace(poi, visit_s=visit_s) for poi in job.pois)
    return replace(job, pois=pois, link=replace(job.link, tx_duration_s=0.1))


def counts(job, **options):
    service = size_fleet(job, **options).round_the_clock
    return service.robots, service.working_robots, service.chargers


@pytest.mark.lengthy
def test_tighter_limits_take_more_robots_and_slower_docks_more_chargers():
    assert counts(patrol()) == (2, 1, 1)
    assert counts(patrol(max_period_s=140))[1] == 2
    assert counts(patrol(docks=(replace(DOCK, charging_power_w=40),))) == (3, 1, 2)
    assert "round the clock: 2 robots like r1, 1 at work" in sizing_table(size_fleet(patrol()))


def test_a_battery_too_small_for_shifts_is_sized_for_top_ups():
    assert counts(patrol(robots=(replace(ROVER, battery_wh=6),)))[:2] == (2, 2)


def test_a_battery_that_lasts_the_working_hours_needs_no_spare():
    job = patrol(working_hours=("08:00-08:30",))
    assert counts(job) == (1, 1, 1)
    problem = build_problem(job)
    assert "filled between them" in outlook(problem, best_effort(problem))


@pytest.mark.parametrize(
    ("robots", "limit_s", "words"),
    [(1, 200, "no way was found"), (1, 260, "top up in every lap"), (2, 200, "by 1 spare")],
)
def test_plan_and_analyze_agree_on_a_fleet(robots, limit_s, words):
    fleet = tuple(replace(ROVER, name=f"r{k}") for k in range(robots))
    job = patrol(robots=fleet, max_period_s=limit_s)
    problem = build_problem(job)
    assert words in outlook(problem, best_effort(problem))
    assert (counts(job)[0] > robots) == words.startswith("no way")


def test_with_every_lap_all_robots_work_and_charging_lengthens_the_lap():
    assert counts(patrol(charging="every_lap", max_period_s=320)) == (1, 1, 1)
    assert counts(patrol(charging="every_lap"))[:2] == (2, 2)


@pytest.mark.slow
@pytest.mark.parametrize("charging", ["as_needed", "every_lap"])
def test_a_simulation_bears_the_count_out_and_one_robot_less_fails(charging):
    job = patrol(charging=charging, max_period_s=220)
    service = size_fleet(job).round_the_clock

    def verdict(count):
        fleet = tuple(replace(ROVER, name=f"r{k}") for k in range(count))
        docks = (replace(DOCK, slots=service.slots["dock"]),)
        try:
            return dyncov_ros.simulate(replace(job, robots=fleet, docks=docks), hours=1)["verdict"]
        except dyncov_ros.InfeasibleError:
            return "broken"

    assert verdict(service.robots) == "kept"
    assert verdict(service.robots - 1) == "broken"


def test_a_job_of_random_pois_grows_with_their_number(monkeypatch):
    monkeypatch.setattr("dyncov_ros.analysis.round_the_clock.MOST_PLANNED_POIS", 60)
    few, many = (counts(patrol(max_period_s=600), poi_count=count) for count in (50, 4000))
    assert few[1] * 600 > 50 * 10
    assert 4000 * 10 < many[1] * 600 < 4000 * 25
    assert many[0] > many[1] > many[2] > few[2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"docks": ()}, "docks must list at least one"),
        ({"docks": (replace(DOCK, x=1090),)}, "No robot can reach p3"),
        ({"max_period_s": 30}, "no plan was found even for 3"),
    ],
)
def test_what_no_fleet_can_do_is_named(changes, cause):
    sizing = size_fleet(patrol(**changes))
    assert sizing.round_the_clock is None
    assert cause in sizing.warnings[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"timing": "driven"},
        {"timing": "driven", "visit_s": 0.0},
        {"min_period_s": 230},
    ],
)
def test_the_estimates_cost_the_newer_keys_as_the_planner_does(changes):
    job = patrol(**changes)
    (cycle,) = plan_from_tours(build_problem(job), (tuple(range(6)),)).robots
    (workload,), power_w = workloads(job), job.link.needed_power_w(-40)
    assert workload.period_s(6, 120) == pytest.approx(cycle.period_s, rel=0.003)
    assert workload.energy_j(6, 120, power_w) == pytest.approx(cycle.energy_j, rel=0.003)


@pytest.mark.slow
def test_the_least_revisit_limit_holds_for_all_and_says_so():
    job = patrol()
    sizing = size_fleet(replace(job, pois=(replace(job.pois[0], max_revisit_s=100), *job.pois[1:])))
    assert sizing.robots[0].limited_by == "max_revisit_s"
    assert sizing.robots[0].max_pois == size_fleet(patrol(max_period_s=100)).robots[0].max_pois
    assert any("max_revisit_s differs" in warning for warning in sizing.warnings)


def test_a_second_station_lowers_the_power():
    job = scenario(channel=ChannelSettings(synthetic_samples=60))
    stations = (BaseStation(name="a", x=-80, y=80), BaseStation(name="b", x=60, y=-60))
    both = replace(job, link=replace(job.link, station=None, stations=stations))
    assert size_fleet(both).robots[0].tx_power_w < size_fleet(job).robots[0].tx_power_w / 1.5


def test_the_released_json_only_gains_keys():
    def check(stored, found):
        if isinstance(stored, dict):
            return all(check(value, found[key]) for key, value in stored.items())
        if isinstance(stored, list):
            return all(check(*pair) for pair in zip(stored, found, strict=True))
        return np.isclose(found, stored, rtol=1e-4) if type(stored) is float else found == stored

    document = size_fleet(dyncov_ros.load(ROOT / "config/paper.yaml")).document()
    assert check(json.loads((ROOT / "test/released/analyze.json").read_text()), document)
    assert document["round_the_clock"] is None
