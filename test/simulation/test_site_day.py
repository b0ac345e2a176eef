"""Dispatches and closures in whole missions."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support.mission import TWO_SQUARES, Watched, robot, scenario, with_settings

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.command import Command, ScriptedCommand
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.scenario.simulation_settings import Breakdown, Network, Outage, Shadow
from dyncov_ros.site.polygons import gaps_to
from dyncov_ros.station.station import Station

PAIR = scenario(TWO_SQUARES, robots=2, timing="driven", max_period_s=300)
ALARM = Command(command="dispatch", name="alarm", x=70.0, y=30.0, visit_s=10.0)
CORNER = ((14, 14), (26, 14), (26, 26), (14, 26))
ACROSS = ((8, -6), (12, -6), (12, 6), (8, 6))


def begun(base=PAIR, until_s=50, **truth):
    simulation = Watched(with_settings(base, "simulation", **truth))
    simulation.run(until_s=until_s)
    return simulation


def arrivals(simulation, place):
    events = simulation.envelopes[Topic.EVENT]
    return [(e.time_s, name) for _, name, e in events if (e.event, e.place) == ("arrive", place)]


def east_robot(simulation):
    return next(c.name for c in simulation.station.issued.plan.robots if c.stops[0].x > 40)


def times_inside(simulation, polygon):
    """When any robot was in the polygon, by the straight lines between its poses."""
    inside = []
    for name in simulation.executors:
        poses = [(t, p.position) for t, who, p in simulation.envelopes[Topic.POSE] if who == name]
        for (t0, a), (t1, b) in pairwise(poses):
            hits = gaps_to(polygon, np.linspace(a, b, 10)) <= 0
            inside += np.linspace(t0, t1, 10)[hits].tolist()
    return np.array(inside)


def test_the_nearest_robot_goes_once_when_it_was_said_to_and_returns_to_its_cycle():
    simulation = begun()
    east, before = east_robot(simulation), simulation.station.state()
    assert simulation.command(ALARM, preview=True).startswith(f"{east} will be at alarm in")
    assert simulation.station.state() == before
    assert simulation.command(ALARM).endswith("No POI will be late for it.")
    (view,) = simulation.station.overview().dispatches
    simulation.run(until_s=900)
    assert arrivals(simulation, "alarm") == [(pytest.approx(view.eta_s, abs=3), east)]
    assert not simulation.station.overview().dispatches
    record = simulation.recorder.close()
    assert (record.verdict.word, record.plan_count) == ("kept", 1)


def test_a_robot_that_is_out_of_reach_is_not_the_first_though_it_is_nearer():
    base = replace(PAIR, mode="efficient", link=replace(PAIR.link, station=(-10.0, 10.0)))
    far = [(60, 0), (260, 0), (260, 10), (60, 10)]
    pois = [
        replace(p, x=x, y=y, gain_db=-90.0) for p, (x, y) in zip(base.pois[4:], far, strict=True)
    ]
    pois[0] = replace(pois[0], gain_db=-45.0)
    base = replace(base, pois=(*base.pois[:4], *pois), max_period_s=math.inf, min_stops=4)
    simulation = begun(base, 50, shadows=(Shadow(x=165, y=5, radius_m=100, loss_db=60),))
    east = east_robot(simulation)
    answer = simulation.command(replace(ALARM, x=85.0, y=20.0))
    simulation.run(until_s=250)
    ((_, name),) = arrivals(simulation, "alarm")
    assert name != east
    assert answer.startswith(name)


def test_a_dispatch_passes_to_another_robot_if_the_first_is_lost():
    east = east_robot(begun())
    simulation = begun(breakdowns=(Breakdown(robot=east, from_s=53),))
    simulation.command(ALARM)
    simulation.run(until_s=500)
    ((_, name),) = arrivals(simulation, "alarm")
    assert name != east


def test_a_dispatch_can_be_cancelled_and_survives_a_restart():
    simulation = begun()
    simulation.command(replace(ALARM, y=80.0))
    simulation.run(until_s=60)
    restarted = Station(PAIR, epoch=1)
    restarted.restore(simulation.station.state())
    assert restarted.overview().dispatches == simulation.station.overview().dispatches != ()
    simulation.command(Command(command="cancel", name="alarm"))
    simulation.run(until_s=400)
    assert not arrivals(simulation, "alarm")


def test_another_robot_covers_what_a_dispatch_would_make_late():
    base = scenario(robots=2, timing="driven", max_period_s=150, allow_idle_robots=True)
    simulation = begun(replace(base, robots=(robot("r1"), robot("spare", weight=5.0))), 200)
    answer = simulation.command(replace(ALARM, x=-35.0, y=10.0, visit_s=20.0, robot="r1"))
    simulation.run(until_s=800)
    assert "spare covers p3, p2 and p1. p0 will be late" in answer
    assert [breach.who for breach in simulation.recorder.close().verdict.breaches] == ["p0"]


def test_a_lone_robot_says_which_limits_a_dispatch_costs():
    simulation = begun(scenario(timing="driven", max_period_s=130), 200)
    answer = simulation.command(replace(ALARM, x=-60.0, y=10.0))
    simulation.run(until_s=700)
    late = {breach.who for breach in simulation.recorder.close().verdict.breaches}
    assert late
    assert all(poi in answer for poi in late)


def test_only_a_robot_that_can_do_the_work_goes_and_its_result_comes_home():
    fleet = (robot("r1", actions=()), robot("r2"))
    simulation = begun(replace(PAIR, robots=fleet, actions={"photo": Action(bytes=1e3)}))
    with pytest.raises(InputError, match="r1 cannot do photo"):
        simulation.command(replace(ALARM, actions=("photo",), robot="r1"))
    simulation.command(replace(ALARM, x=10.0, actions=("photo",)))
    simulation.command(Command(command="dispatch", name="p5"))
    simulation.run(until_s=300)
    assert [(o.robot, o.poi) for o in simulation.bodies(Topic.OBSERVATIONS)] == [("r2", "alarm")]


def test_outside_the_working_hours_a_dispatch_waits_for_the_opening():
    base = replace(PAIR, time_zone="UTC", working_hours=("08:00-08:05", "09:30-10:00"))
    simulation = begun(base, 400, start="2027-01-04T08:00")
    assert "at Mon 09:30" in simulation.command(ALARM)
    simulation.run(until_s=5600)
    ((time_s, _),) = arrivals(simulation, "alarm")
    assert 5400 < time_s < 5460


@pytest.mark.parametrize("outage", [False, True])
def test_a_robot_is_out_by_the_start_of_a_closure_and_takes_its_pois_up_again(outage):
    works = Closure(name="works", polygon=CORNER, during=("08:04-08:14",))
    base = scenario(
        timing="driven", max_period_s=200, time_zone="UTC", site=Site(closures=(works,))
    )
    outages = (Outage(from_s=100, until_s=600),) * outage
    simulation = begun(base, 1300, start="2027-01-04T08:00", outages=outages)
    inside = times_inside(simulation, CORNER)
    assert inside.min() < 240
    assert not ((inside >= 240) & (inside < 840)).any()
    assert 840 < arrivals(simulation, "p2")[-3][0] < 1100
    assert not any(event.event == "skip" for event in simulation.bodies(Topic.EVENT))
    breaches = simulation.recorder.close().verdict.breaches
    assert {breach.limit for breach in breaches} <= ({"link"} if outage else set())


def test_a_robot_inside_a_new_closure_leaves_it_and_paths_go_round():
    commands = (
        ScriptedCommand(at_s=1, command="pause"),
        ScriptedCommand(at_s=2, command="resume"),
        ScriptedCommand(at_s=600, command="open", name="spill"),
    )
    simulation = begun(scenario(timing="driven", max_period_s=200), 5, commands=commands)
    while abs(simulation.world.pose_of("r1", simulation.now).x - 10) > 1 or (
        simulation.world.pose_of("r1", simulation.now).y > 1
    ):
        simulation.run(until_s=simulation.now + 1)
    closed_s = simulation.now
    answer = simulation.command(Command(command="close", name="spill", polygon=ACROSS))
    simulation.run(until_s=900)
    assert "r1 will have to leave it" in answer
    assert "A lap of r1 takes" in answer
    inside = times_inside(simulation, ACROSS)
    assert not ((inside > closed_s + 10) & (inside < 600)).any()
    assert inside.max() > 600
    record = simulation.recorder.close()
    assert record.verdict.word == "kept"
    details = [each.detail for each in simulation.bodies(Topic.INCIDENTS)]
    assert details == ["pause", "resume", "close spill", "open spill"]


def test_a_fleet_waits_while_all_is_closed():
    simulation = begun(scenario(timing="driven", max_period_s=200))
    everything = ((-5, -5), (25, -5), (25, 25), (-5, 25))
    answer = simulation.command(Command(command="close", name="all", polygon=everything))
    simulation.run(until_s=700)
    assert "p0, p1, p2 and p3 cannot be visited" in answer
    assert all(view.closed for view in simulation.station.overview().pois)
    assert times_inside(simulation, everything).max() < 80
    simulation.command(Command(command="open", name="all"))
    simulation.run(until_s=1300)
    assert simulation.recorder.close().verdict.word == "kept"


def test_a_script_gives_the_planners_commands_too_and_records_a_refusal():
    commands = (
        ScriptedCommand(at_s=20, command="set_poi", name="p1", x=25.0, y=0.0),
        ScriptedCommand(at_s=30, command="remove_poi", name="nowhere"),
        ScriptedCommand(at_s=40, command="cancel", name="nothing"),
    )
    simulation = begun(commands=commands)
    assert simulation.station.issued.pois[1].x == 25
    details = [each.detail.partition(":")[::2] for each in simulation.bodies(Topic.INCIDENTS)]
    assert [(verb, bool(cause)) for verb, cause in details] == [
        ("set_poi p1", False),
        ("remove_poi nowhere", True),
        ("cancel nothing", True),
    ]


def with_dock(**changes):
    dock = Dock(name="bay", x=-15.0, y=0.0, gain_db=-45.0, charging_power_w=60.0)
    fleet = (robot(battery_wh=2.0, stopped_power_w=0.5),)
    return replace(scenario(timing="driven", docks=(dock,), **changes), robots=fleet)


def test_a_robot_whose_pois_close_while_the_station_is_down_waits_and_carries_on():
    works = Closure(
        name="all", polygon=((-5, -5), (25, -5), (25, 25), (-5, 25)), during=("08:05-08:12",)
    )
    base = with_dock(charging="every_lap", time_zone="UTC", site=Site(closures=(works,)))
    simulation = begun(
        base, 900, start="2027-01-04T08:00", outages=(Outage(from_s=100, until_s=900),)
    )
    assert min(time_s for time_s, _ in arrivals(simulation, "p2") if time_s > 300) > 720


def test_a_robot_whose_dock_is_closed_keeps_what_it_needs_to_get_there():
    simulation = begun(with_dock())
    bay = ((-18, -3), (-12, -3), (-12, 3), (-18, 3))
    assert "stop work" in simulation.command(Command(command="close", name="bay", polygon=bay))
    simulation.run(until_s=1800)
    simulation.command(Command(command="open", name="bay"))
    simulation.run(until_s=2400)
    assert min(event.battery_wh for event in simulation.bodies(Topic.EVENT)) > 0.4
    assert arrivals(simulation, "p2")[-1][0] > 1800
    with pytest.raises(InputError, match="even with a full battery"):
        simulation.command(replace(ALARM, x=2000.0))


def test_a_dispatch_is_done_once_though_its_robot_is_paused_there():
    simulation = begun()
    simulation.command(replace(ALARM, visit_s=40.0))
    while not arrivals(simulation, "alarm"):
        simulation.run(until_s=simulation.now + 5)
    for verb in ("pause", "resume"):
        simulation.command(Command(command=verb, robot=east_robot(simulation)))
        simulation.run(until_s=simulation.now + 200)
    assert len(arrivals(simulation, "alarm")) == 1
    assert not simulation.station.overview().dispatches


def test_many_closures_cross_a_lossy_link_one_at_a_time():
    simulation = begun(scenario(), network=Network(delay_s=0.1, loss=0.3))
    squares = [
        ((40 + 3 * i, 0), (41 + 3 * i, 0), (41 + 3 * i, 1), (40 + 3 * i, 1)) for i in range(6)
    ]
    for index, square in enumerate(squares):
        simulation.command(Command(command="close", name=f"c{index}", polygon=square))
    simulation.run(until_s=90)
    simulation.command(Command(command="open", name="c2"))
    for _ in range(60):
        simulation.run(until_s=simulation.now + 0.5)
        assert set(simulation.executors["r1"].closed) >= {*squares[:2], *squares[3:]}
    assert len(simulation.executors["r1"].closed) == 5
    assert max(len(ack.closures) for ack in simulation.bodies(Topic.ACK)) == 1
