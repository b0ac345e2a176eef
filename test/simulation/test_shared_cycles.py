"""Robots that follow each other round one cycle."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import pytest
from support.mission import Watched, robot, scenario, with_settings

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.simulation_settings import Breakdown, Outage

RING = [(20 * math.cos(k * math.tau / 7), 20 * math.sin(k * math.tau / 7)) for k in range(7)]
SHARED = scenario(RING, 3, share_pois=True, objective="revisit", timing="driven")
TOLERANCE = 1.06


def worst_revisit_s(simulation, from_s):
    arrivals = defaultdict(list)
    for event in simulation.bodies(Topic.EVENT):
        if event.event == "arrive" and event.time_s >= from_s:
            arrivals[event.place].append(event.time_s)
    assert len(arrivals) == len(RING)
    return max(b - a for times in arrivals.values() for a, b in pairwise([*times, simulation.now]))


def test_robots_that_start_together_spread_out_and_stay_apart_with_the_station_down():
    robots = tuple(replace(each, start=(20.0, -1.0 - k)) for k, each in enumerate(SHARED.robots))
    base = with_settings(SHARED, "simulation", outages=(Outage(from_s=300, until_s=700),))
    simulation = Watched(replace(base, robots=robots, max_period_s=100))
    plan = simulation.start()
    simulation.run(until_s=900)
    assert {cycle.leader for cycle in plan.robots} == {"r1"}
    # Each stands for an answer that does not come.
    assert worst_revisit_s(simulation, 100) < 1.12 * plan.worst_revisit_s


def test_each_backlog_is_served_once_and_stays_bounded():
    simulation = Watched(SHARED)
    plan = simulation.start()
    simulation.run(until_s=900)
    grown = plan.worst_revisit_s * SHARED.pois[0].growth_rate
    assert max(a.current.backlog for a in simulation.station.accounts.values()) < 0.5 * grown
    assert worst_revisit_s(simulation, 100) < TOLERANCE * plan.worst_revisit_s


def test_the_others_close_the_gap_of_a_lost_robot_which_slots_in_when_it_is_back():
    lost = Breakdown(robot="r2", from_s=200, until_s=900)
    simulation = Watched(with_settings(SHARED, "simulation", breakdowns=(lost,)))
    planned_s = simulation.start().worst_revisit_s
    simulation.run(until_s=900)
    of_two_s = simulation.planner.issued.plan.worst_revisit_s
    assert worst_revisit_s(simulation, 200 + 6 * planned_s) < TOLERANCE * of_two_s
    simulation.run(until_s=1400)
    assert worst_revisit_s(simulation, 1050) < TOLERANCE * planned_s


def test_a_robot_that_is_held_up_for_long_does_not_leave_a_bunch_behind():
    simulation = Watched(SHARED)
    planned_s = simulation.start().worst_revisit_s
    for time_s, mode in ((200, Mode.PAUSE), (270, Mode.RUN)):
        simulation.run(until_s=time_s)
        simulation.station.command(simulation.now, mode, "r1")
        simulation.wake("station")
    simulation.run(until_s=900)
    assert worst_revisit_s(simulation, 500) < TOLERANCE * planned_s


@pytest.mark.parametrize("count", [3, 4])
def test_robots_on_one_cycle_charge_with_no_revisit_late(count):
    robots = tuple(robot(f"r{k + 1}", battery_wh=4.0) for k in range(count))
    dock = Dock(name="dock", x=23, y=3, charging_power_w=60, gain_db=-45)
    keys = {"max_period_s": 90, "allow_idle_robots": count == 4}
    simulation = Watched(replace(SHARED, robots=robots, docks=(dock,), **keys), hours=0.5)
    assert simulation.finish().verdict.word == "kept"
    assert simulation.planner.issued.plan.robots[0].leader
    assert sum(event.event == "dock" for event in simulation.bodies(Topic.EVENT)) >= count
