"""Whole missions, in one process."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from support.mission import SQUARE, TWO_SQUARES, Watched, poi, robot, scenario, with_settings
from support.site import in_wall

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Severity, Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.scenario.simulation_settings import Breakdown, Shadow
from dyncov_ros.station import record as record_module
from dyncov_ros.station.switching import routes

CONFIG = Path(__file__).parents[2] / "config"
PAIR = scenario(TWO_SQUARES, robots=2)


def reasons(record):
    return [reason for _, _, reason in record.replans]


def owners(record):
    return {s.poi: cycle.name for cycle in record.last_plan.plan.robots for s in cycle.stops}


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
def test_measured_laps_match_the_plan(mode):
    far = [(50 * x, 50 * y) for x, y in TWO_SQUARES]
    record = Watched(scenario(far, robots=2, mode=mode), 3).finish()
    assert (record.complete, record.bounded, record.plan_count) == (True, True, 1)
    for cycle in record.plans[0].plan.robots:
        done = record.robots[cycle.name]
        assert len(done.laps) >= 3
        assert (
            done.tx_delivered == done.tx_attempts >= 3 * sum(s.tx_power_w > 0 for s in cycle.stops)
        )
        for lap in done.laps:
            assert lap.energy_j == pytest.approx(cycle.energy_j, rel=0.005)
            assert lap.ended_s - lap.began_s == pytest.approx(cycle.period_s, rel=0.005)
            assert lap.tx_energy_j == pytest.approx(sum(s.tx_power_w for s in cycle.stops))
        if mode == "intensive":
            peak = record.pois[cycle.stops[1].poi].peak_backlog[-1]
            assert peak == pytest.approx(cycle.period_s, rel=0.005)


def test_a_mission_repeats_exactly():
    base = load_scenario(CONFIG / "replan.yaml")
    assert Watched(base, 4).finish().summary() == Watched(base, 4).finish().summary()


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
@pytest.mark.parametrize("replan", [True, False])
def test_slow_robots_keep_the_backlog_bounded_without_a_margin(mode, replan):
    base = with_settings(replace(PAIR, mode=mode), "simulation", speed_factor=0.7)
    record = Watched(with_settings(base, "mission", replan=replan), 30).finish()
    assert record.bounded
    for done in record.pois.values():
        assert done.peak_backlog[29] == pytest.approx(done.peak_backlog[9], rel=1e-3)


def test_measured_speeds_that_break_the_plan_lead_to_a_new_one():
    base = with_settings(replace(PAIR, max_period_s=110), "simulation", speed_factor=0.5)
    simulation = Watched(base, 3)
    record = simulation.finish()
    assert "drives at 0.5" in reasons(record)[0]
    health = simulation.planner.health()
    assert health.level is Severity.ERROR
    assert "max_period_s" in health.message
    assert record.bounded is not False


def test_nothing_passes_where_the_link_is_down():
    shadow = Shadow(x=20, y=20, radius_m=3, loss_db=40)
    simulation = Watched(with_settings(scenario(), "simulation", shadows=(shadow,)), 3)
    record = simulation.finish()

    def in_shadow(topic):
        return [r for r in simulation.bodies(topic) if math.dist((r.x, r.y), (20, 20)) < 3]

    assert in_shadow(Topic.UPLINK)
    assert not in_shadow(Topic.REPORTS)
    answered = {ack.number for ack in simulation.bodies(Topic.DOWNLINK)}
    assert answered.isdisjoint(report.number for report in in_shadow(Topic.UPLINK))
    assert record.bounded


@pytest.mark.parametrize("loss_db", [0, 60])
def test_a_plan_reaches_a_robot_as_soon_as_it_is_within_reach(loss_db):
    shadow = Shadow(x=0, y=20, radius_m=10, loss_db=loss_db)
    simulation = Watched(with_settings(scenario(mode="efficient"), "simulation", shadows=(shadow,)))
    simulation.run(until_s=130)
    simulation.planner.set_poi(poi("new", 10, -5))
    simulation.wake("planner")
    simulation.run(until_s=131)
    assert simulation.executors["r1"].status.plan_version == (1 if loss_db else 2)
    # The robot leaves the shadow at 148 s.
    simulation.run(until_s=152)
    assert simulation.executors["r1"].status.plan_version == 2


def test_a_robot_whose_transmit_stop_is_dead_reports_from_the_next():
    base = scenario(mode="efficient")
    base = replace(base, pois=(poi("p0", 0, 0, gain_db=-30), *base.pois[1:]))
    shadow = Shadow(x=0, y=0, radius_m=3, loss_db=60)
    record = Watched(with_settings(base, "simulation", shadows=(shadow,)), 6).finish()
    assert record.bounded
    assert record.plan_count == 1


def test_powers_rise_where_the_survey_was_wrong():
    base = with_settings(load_scenario(CONFIG / "replan.yaml"), "simulation", breakdowns=())
    shares = {}
    for replan in (True, False):
        record = Watched(with_settings(base, "mission", replan=replan), 15).finish()
        sent = [c for done in record.robots.values() for c in done.transmissions]
        late = [c for c in sent if c.poi in ("e2", "e3") and c.attempt == 1 and c.time_s > 800]
        shares[replan] = np.mean([c.delivered for c in late])
    assert shares[True] > 0.8
    assert shares[False] < 0.3


@pytest.mark.parametrize("mode", ["intensive", "efficient"])
def test_the_pois_of_a_lost_robot_are_served_by_the_others(mode):
    lost = (Breakdown(robot="r2", from_s=250),)
    simulation = Watched(with_settings(replace(PAIR, mode=mode), "simulation", breakdowns=lost), 14)
    record = simulation.finish()
    assert reasons(record) == ["r2 is overdue"]
    assert set(owners(record).values()) == {"r1"}
    assert {v.poi for v in simulation.bodies(Topic.VISIT, "r1") if v.ended_s < 1300} == set(
        record.pois
    )
    assert (record.complete, record.bounded) == (True, True)


def test_without_replanning_the_pois_of_a_lost_robot_grow():
    base = with_settings(PAIR, "simulation", breakdowns=(Breakdown(robot="r2", from_s=250),))
    record = Watched(with_settings(base, "mission", replan=False), 10).finish()
    assert (record.complete, record.bounded) == (True, False)


def test_a_mission_ends_though_every_robot_is_lost():
    base = with_settings(scenario(), "simulation", breakdowns=(Breakdown(robot="r1", from_s=50),))
    simulation = Watched(base, 3)
    record = simulation.finish()
    assert (record.complete, record.bounded) == (False, False)
    assert simulation.planner.health().message == "no robot is available"


def test_a_robot_that_returns_gets_work_again():
    away = (Breakdown(robot="r2", from_s=250, until_s=1200),)
    record = Watched(with_settings(PAIR, "simulation", breakdowns=away), 12).finish()
    assert reasons(record) == ["r2 is overdue", "r2 is back"]
    assert [cycle.length_m for cycle in record.last_plan.plan.robots] == [80, 80]
    assert record.bounded


def test_an_idle_robot_steps_in_for_a_lost_one():
    fleet = (robot("r1"), robot("spare", weight=5.0))
    base = scenario(robots=2, allow_idle_robots=True, min_stops=3)
    base = replace(base, robots=fleet, link=replace(base.link, station=(30.0, 30.0)))
    lost = (Breakdown(robot="r1", from_s=150),)
    record = Watched(with_settings(base, "simulation", breakdowns=lost), 6).finish()
    assert reasons(record) == ["r1 is overdue"]
    assert len(record.robots["spare"].laps) == 6


def test_a_stopped_robot_gives_its_pois_up_and_a_paused_one_keeps_them():
    for mode, expected in ((Mode.PAUSE, []), (Mode.STOP, ["r2 is stopped"])):
        simulation = Watched(PAIR)
        simulation.run(until_s=100)
        simulation.station.command(simulation.now, mode, "r2")
        simulation.wake("station")
        simulation.run(until_s=1500)
        assert reasons(simulation.recorder.close()) == expected


def test_edits_of_pois_disturb_only_the_robot_concerned():
    simulation = Watched(PAIR)
    simulation.run(until_s=50)
    first, west = routes(simulation.planner.issued.plan), owners(simulation.recorder.record)["p0"]
    for edit in (
        lambda: simulation.planner.set_poi(poi("new", 85, 10)),
        lambda: simulation.planner.set_poi(poi("p5", 80, -5, growth_rate=3.0)),
        lambda: simulation.planner.remove_poi("p6"),
    ):
        edit()
        simulation.wake("planner")
        simulation.run(until_s=simulation.now + 400)
        assert routes(simulation.planner.issued.plan)[west] == first[west]
    record = simulation.recorder.close()
    assert reasons(record) == ["new was added", "p5 was changed", "p6 was removed"]
    assert "p6" not in simulation.station.accounts
    assert simulation.station.accounts["p5"].current.growth_rate == 3.0
    assert simulation.station.accounts["p5"].current.backlog == 0


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda planner: planner.remove_poi("nowhere"), "no POI is named 'nowhere'"),
        (lambda planner: planner.set_poi(poi("x", 1, 1, gain_db=None)), "gain_db"),
        (lambda planner: planner.set_poi(replace(poi("x", 1, 1), service_rate={"q": 1})), "'q'"),
    ],
)
def test_a_bad_edit_is_refused_and_changes_nothing(edit, cause):
    simulation = Watched(PAIR)
    simulation.start()
    before = simulation.planner.state()
    with pytest.raises(InputError, match=cause):
        edit(simulation.planner)
    assert simulation.planner.state() == before


def test_the_last_poi_cannot_be_removed():
    simulation = Watched(scenario(SQUARE[:2]))
    simulation.start()
    simulation.planner.remove_poi("p0")
    with pytest.raises(InputError, match="last"):
        simulation.planner.remove_poi("p1")
    simulation.wake("planner")
    simulation.run(until_s=200)
    assert simulation.station.accounts["p1"].current.at(200) < 5


def test_a_request_does_not_replace_a_plan_that_is_as_good():
    simulation = Watched(PAIR)
    simulation.run(until_s=50)
    simulation.planner.request_replan()
    simulation.wake("planner")
    simulation.run(until_s=60)
    assert simulation.planner.issued.version == 1


def test_an_overloaded_fleet_does_its_best_and_says_so():
    simulation = Watched(PAIR, 25)
    simulation.run(until_s=50)
    simulation.planner.set_poi(poi("flood", 10, 10, growth_rate=30.0))
    simulation.wake("planner")
    record = simulation.finish()
    assert simulation.planner.health().message.startswith("no plan fits")
    assert record.bounded is False
    assert min(done.visits for done in record.pois.values()) >= 20


def test_robots_transmit_at_a_virtual_poi_when_every_poi_is_dead():
    hill = Place(name="hill", x=30, y=10, gain_db=-40)
    simulation = Watched(scenario(gain_db=-90, mode="efficient", virtual_pois=(hill,)), 4)
    record = simulation.finish()
    assert {(c.poi, c.delivered) for c in simulation.bodies(Topic.CONNECTIVITY)} == {("hill", True)}
    assert record.bounded
    assert "hill" not in record.pois


def test_the_unaware_baseline_spends_the_same_on_the_radio_and_delivers_less():
    base = scenario()
    base = replace(base, pois=(poi("p0", 0, 0, gain_db=-60), *base.pois[1:]))
    aware = Watched(base, 3).finish().robots["r1"]
    unaware = Watched(with_settings(base, "mission", fixed_power=True), 3).finish().robots["r1"]
    assert unaware.laps[-1].tx_energy_j == pytest.approx(aware.laps[-1].tx_energy_j)
    assert len({round(sent.tx_power_w, 9) for sent in unaware.transmissions}) == 1
    assert (aware.tx_delivered, unaware.tx_delivered, unaware.tx_attempts) == (12, 9, 12)


def test_coincident_pois_and_zero_coefficients_do_not_stall_time():
    base = scenario([(0, 0), (0, 0), (50, 0), (60, 0)], robots=2)
    free = {"moving_power_w": 0.0, "stopped_power_w": 0.0}
    base = replace(base, link=replace(base.link, tx_duration_s=0.0))
    record = Watched(replace(base, robots=(robot("r1", **free), robot("r2", **free))), 4).finish()
    assert record.complete
    assert max(len(done.laps) for done in record.robots.values()) < 100


def test_detail_is_bounded_in_a_long_mission(monkeypatch):
    monkeypatch.setattr(record_module, "_DETAIL_BUDGET", 300)
    record = Watched(scenario(), 40).finish()
    assert len(record.robots["r1"].track) < 300
    assert 0 < record.detail_until_s < record.duration_s / 2
    assert len(record.pois["p1"].peak_backlog) == 40


def test_about_the_promised_share_gets_through_on_a_measured_survey(data):
    done = Watched(load_scenario(data / "campus.yaml"), 10).finish().robots.values()
    share = sum(r.first_delivered for r in done) / sum(r.first_attempts for r in done)
    assert 0.9 <= share <= 0.995


@pytest.mark.parametrize("collisions", [False, True])
def test_robots_patrol_an_office_floor_without_touching_a_wall(data, collisions):
    folder = data / "sites/DIAG_floor1"
    points = np.loadtxt(folder / "pois.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    site = Site(map=folder / "DIAG_floor1.yaml", robot_radius_m=0.25)
    fleet = tuple(robot(f"r{n}", max_speed_mps=0.5, service_rate=200.0) for n in range(3))
    base = replace(scenario(points, site=site, min_stops=12), robots=fleet)
    simulation = Watched(with_settings(base, "simulation", collisions=collisions), 2)
    record = simulation.finish()
    assert sum(done.failed_drives for done in record.robots.values()) == 0
    assert min(done.visits for done in record.pois.values()) >= 2
    rim = 0.15 * np.array([(np.cos(a), np.sin(a)) for a in np.arange(8) * np.pi / 4])
    for name in record.robots:
        poses = [pose.position for pose in simulation.bodies(Topic.POSE, name)]
        track = np.vstack(
            [np.linspace(a, b, int(math.dist(a, b) * 40) + 2) for a, b in pairwise(poses)]
        )
        assert not in_wall(simulation.travel.occupancy, track[:, None] + rim).any()


def test_two_laps_show_that_a_fleet_keeps_up():
    assert Watched(PAIR, 2).finish().bounded


def test_a_mission_cut_short_gives_no_verdict():
    simulation = Watched(PAIR, 3)
    simulation.run(until_s=30)
    assert simulation.recorder.close().bounded is None


def test_a_mission_goes_on_until_a_lost_robots_pois_are_served():
    lost = (Breakdown(robot="r2", from_s=150),)
    simulation = Watched(with_settings(PAIR, "simulation", breakdowns=lost), 2)
    record = simulation.finish()
    assert record.complete
    assert {visit.poi for visit in simulation.bodies(Topic.VISIT, "r1")} == set(record.pois)


def test_planned_powers_get_through_at_coincident_pois_that_state_different_gains():
    base = scenario()
    base = replace(base, pois=(*base.pois, poi("twin", 20, 0, gain_db=-30)))
    done = Watched(base, 2).finish().robots["r1"]
    assert done.tx_delivered == done.tx_attempts > 0
