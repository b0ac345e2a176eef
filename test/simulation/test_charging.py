"""Fleets with batteries, audited by the independent checker of events."""

import json
import math
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support.mission import Watched, poi

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.readers.scenario_file import load_scenario

ROBOT = {
    "max_speed_mps": 1.0,
    "service_rate": 1,
    "max_tx_power_w": 0.1,
    "moving_power_w": 50,
    "stopped_power_w": 20,
    "energy_per_metre_j": 50,
    "battery_wh": 50,
}
DOCK = {"name": "charger", "x": -5, "y": 0, "gain_db": -60, "charging_power_w": 500}
CASES = Path(__file__).parents[1] / "cases/missions"
POOR_GAUGE = {"sag": 0.1, "noise": 0.01, "glitches_per_hour": 20}
WEST = [(0, 10), (30, 10), (30, 40), (0, 40)]
EAST = [(0, -10), (30, -10), (30, -40), (0, -40)]


@pytest.fixture
def shift(tmp_path, reference):
    """A robot lasts about ten laps of 170 s."""
    audit = runpy.run_path(str(reference / "check_events.py"))["check"]

    def build(robots=2, points=WEST, robot=(), hours=1.5, fleet=None, **keys):
        document = {
            "format": 1,
            "mode": "intensive",
            "timing": "driven",
            "max_period_s": 190,
            "allow_idle_robots": True,
            "link": {"station": [0, 0], "snr_threshold_db": 15, "noise_dbm": -85},
            "docks": [DOCK],
            "robots": fleet
            or [{"name": f"r{n + 1}", **ROBOT, **dict(robot)} for n in range(robots)],
            "pois": [
                {"name": f"p{i}", "x": x, "y": y, "gain_db": -70, "visit_s": 10}
                for i, (x, y) in enumerate(points)
            ],
            **keys,
        }
        document["link"]["tx_duration_s"] = 0.1
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(document))))
        events = tmp_path / "events.csv"
        simulation = Watched(load_scenario(tmp_path / "s.yaml"), hours=hours, events=events)

        def finish():
            simulation.record = simulation.finish()
            figures, faults = audit(document, str(events))
            assert faults == []
            return figures

        return simulation, finish

    return build


@pytest.mark.parametrize("collisions", [False, True])
def test_a_spare_relieves_each_robot_with_no_revisit_late(shift, collisions):
    simulation, finish = shift(3, WEST + EAST, simulation={"collisions": collisions})
    figures = finish()
    assert figures["on_time"] >= (0.97 if collisions else 1)
    assert figures["lowest_charge"] > 0.2
    assert figures["dockings"] >= 6
    assert sorted(len(cycle.stops) for cycle in simulation.record.plans[0].plan.robots) == [0, 4, 4]
    assert collisions or simulation.record.verdict.word == "kept"


def test_a_charged_spare_takes_no_cycle_to_save_energy_and_at_once_that_of_a_lost_robot(
    shift, reference
):
    make = [sys.executable, reference / "make_shift.py", "2", "8"]
    document = yaml.safe_load(subprocess.check_output(make))
    robot = {key: value for key, value in document.pop("robots")[0].items() if key != "name"}
    lost = {"breakdowns": [{"robot": "r1", "from_s": 10500}]}
    simulation, finish = shift(3, robot=robot, hours=3.1, simulation=lost, **document)
    assert finish()["on_time"] == 1
    issued = simulation.bodies(Topic.PLAN)
    assert "r1 is overdue" in issued[-1].reason
    assert {sum(bool(cycle.stops) for cycle in each.plan.robots) for each in issued} == {2}
    assert all(each.plan.status != "degraded" for each in issued)


def test_a_relief_on_a_cycle_too_long_for_one_report_makes_no_revisit_late(shift):
    ring = [
        (90 + 12 * math.cos(k * math.tau / 20), 12 * math.sin(k * math.tau / 20)) for k in range(20)
    ]
    keys = {"max_period_s": 315, "simulation": {"gauge": POOR_GAUGE, "start_charge": {"r1": 0.5}}}
    simulation, finish = shift(2, ring, {"battery_wh": 100}, hours=0.3, **keys)
    assert finish()["on_time"] == 1
    assert any("r1 is charging" in issued.reason for issued in simulation.bodies(Topic.PLAN))


@pytest.mark.parametrize(
    "case", ["lone-robot-fills-up", "late-after-repair", "rest-is-not-energy", "dock-without-radio"]
)
def test_ordinary_fleets_keep_their_limits(case, caplog):
    simulation = Watched(load_scenario(CASES / f"{case}.yaml"), hours=3.2)
    assert simulation.finish().verdict.word == "kept"
    assert "cannot follow" not in caplog.text


def test_a_drone_keeps_off_the_box_that_holds_a_wreck():
    simulation = Watched(load_scenario(CASES / "box-taken-by-a-wreck.yaml"), hours=2.5)
    assert all(breach.limit != "battery_reserve" for breach in simulation.finish().verdict.breaches)
    events = simulation.bodies(Topic.EVENT, "uav1")
    assert {event.place for event in events if event.event == "dock"} == {"box1"}


def test_a_robot_that_waits_for_a_dead_dock_draws_its_resting_power(shift):
    truth = {
        "dock_faults": [{"dock": "charger", "fault": "taken", "from_s": 0}],
        "start_charge": 0.3,
    }
    _, finish = shift(1, robot={"resting_power_w": 1}, hours=0.7, simulation=truth)
    assert finish()["lowest_charge"] > 0.2


def test_robots_are_docked_outside_the_hours_with_the_station_down(shift):
    truth = {"start": "2027-01-04T08:00", "outages": [{"from_s": 500, "until_s": 2000}]}
    keys = {"working_hours": ["08:00-08:15", "08:30-08:45"], "max_period_s": 260}
    docks = [DOCK | {"slots": 2}]
    simulation, _ = shift(2, WEST + EAST, hours=0.65, docks=docks, simulation=truth, **keys)
    assert all(breach.limit == "link" for breach in simulation.finish().verdict.breaches)
    for name in simulation.executors:
        moves = [e for e in simulation.bodies(Topic.EVENT, name) if "dock" in e.event]
        assert [e.event for e in moves if e.time_s <= 900][-1] == "dock"
        assert next(e.time_s for e in moves if e.time_s > 900) == pytest.approx(1800, abs=1)


def test_without_a_spare_the_others_share_the_pois_out(shift):
    figures = shift(2, WEST + EAST, max_period_s=600, allow_idle_robots=False)[1]()
    assert (figures["on_time"], figures["lowest_charge"] > 0.2) == (1, True)


@pytest.mark.parametrize("drain", [1.0, 1.6])
def test_a_robot_alone_tops_up_within_its_limits_also_with_a_weak_battery(shift, drain):
    weak = {"weak_batteries": [{"robot": "r1", "drain_factor": drain}]}
    simulation, finish = shift(1, max_period_s=900, simulation=weak)
    figures = finish()
    assert figures["lowest_charge"] > 0.4
    assert figures["on_time"] == 1
    assert "waiting for dock" not in {status.activity for status in simulation.bodies(Topic.STATUS)}
    assert simulation.station.contacts["r1"].drain == pytest.approx(drain, rel=0.05)


def test_robots_share_a_dock_without_the_station(shift):
    outage = {"outages": [{"from_s": 200, "until_s": 3800}]}
    figures = shift(3, WEST + EAST, simulation=outage)[1]()
    assert figures["lowest_charge"] > 0.2


@pytest.mark.parametrize("fault", ["taken", "blocked", "dead"])
def test_a_dock_that_fails_gives_way_to_another(shift, fault):
    faults = {"dock_faults": [{"dock": "charger", "fault": fault, "from_s": 0}]}
    docks = [DOCK, {**DOCK, "name": "far", "x": -25}]
    simulation, finish = shift(docks=docks, simulation=faults)
    figures = finish()
    assert (figures["on_time"], figures["lowest_charge"] > 0.2) == (1, True)
    assert any("charger" in view.docks_out_of_order for view in simulation.bodies(Topic.OVERVIEW))


def test_no_robot_runs_flat_while_the_only_dock_is_dead_for_a_while(shift):
    faults = {"dock_faults": [{"dock": "charger", "fault": "dead", "from_s": 900, "until_s": 2400}]}
    assert shift(3, WEST + EAST, simulation=faults)[1]()["lowest_charge"] > 0.05


@pytest.mark.parametrize("battery_wh", [None, 10])
def test_robots_that_charge_in_every_lap_take_turns(shift, battery_wh):
    robot = {"battery_wh": battery_wh}
    keys = {"charging": "every_lap", "max_period_s": 260, "hours": 0.6}
    simulation, finish = shift(2, WEST + EAST, robot, **keys)
    if battery_wh:
        assert finish()["lowest_charge"] > 0.2
    record = simulation.finish() if not battery_wh else simulation.record
    assert record.verdict.word == "kept"
    for done in record.robots.values():
        lap = done.laps[-1]
        assert lap.ended_s - lap.began_s == pytest.approx(lap.planned_period_s, rel=0.04)


@pytest.mark.parametrize("lost_s", [250, 390])
@pytest.mark.parametrize("keys", [{"charging": "every_lap"}, {"min_period_s": 260}])
def test_a_lost_robot_is_missed_though_the_other_is_heard_only_on_its_dock(shift, keys, lost_s):
    docks = [DOCK | {"slots": 2, "gain_db": -50}]
    lost = {"breakdowns": [{"robot": "r2", "from_s": lost_s}]}
    keys = keys | {"mode": "efficient", "max_period_s": 270, "allow_idle_robots": False}
    simulation, finish = shift(2, WEST + EAST, hours=0.5, docks=docks, simulation=lost, **keys)
    finish()
    times_s = [at_s for at_s, _, reason in simulation.record.replans if "r2 is overdue" in reason]
    assert times_s and times_s[0] < lost_s + 2.5 * 270


@pytest.mark.parametrize("battery_wh", [8.2, 9.0])
def test_a_sortie_that_outgrows_the_battery_is_broken_off_above_the_reserve(shift, battery_wh):
    keys = {"charging": "every_lap", "max_period_s": 400, "allow_idle_robots": False}
    lost = {"breakdowns": [{"robot": "r2", "from_s": 100}]}
    _, finish = shift(2, WEST + EAST, {"battery_wh": battery_wh}, 0.7, simulation=lost, **keys)
    assert finish()["lowest_charge"] >= 0.2


def test_a_battery_that_barely_reaches_a_poi_is_used_to_the_full(shift):
    outage = {"outages": [{"from_s": 100, "until_s": 1e6}]}
    points = [(0, 10), (560, 0), (0, -10), (5, 5)]
    simulation, finish = shift(2, points, max_period_s=1e5, simulation=outage)
    assert finish()["lowest_charge"] > 0.19
    assert sum(visit.poi == "p1" and visit.reached for visit in simulation.bodies(Topic.VISIT)) > 1


def test_a_resting_robot_waits_on_the_dock(shift):
    simulation, finish = shift(1, min_period_s=900, max_period_s=930)
    figures = finish()
    assert (figures["on_time"], figures["lowest_charge"] > 0.8) == (1, True)
    assert simulation.record.plan_count == 1


def test_a_robot_goes_to_its_dock_and_back_to_work_when_told(shift):
    simulation, _ = shift(1)
    for time_s, mode, activities in (
        (100, Mode.DOCK, {"charging"}),
        (400, Mode.RUN, {"driving", "serving"}),
    ):
        simulation.run(until_s=time_s)
        simulation.station.command(simulation.now, mode, "r1")
        simulation.wake("station")
        simulation.run(until_s=time_s + 200)
        assert simulation.executors["r1"].status.activity in activities


def test_a_new_poi_beyond_every_battery_is_refused_by_name(shift):
    simulation, _ = shift(1)
    simulation.start()
    with pytest.raises(InputError, match="outpost"):
        simulation.planner.set_poi(poi("outpost", 5000, 0))


def test_without_docks_the_command_is_refused(shift):
    simulation, _ = shift(1, docks=[], robot={"battery_wh": None})
    with pytest.raises(InputError, match="no docks"):
        simulation.station.command(0.0, Mode.DOCK)


def test_restarts_at_any_moment_lose_nothing(shift):
    simulation, finish = shift(3, WEST + EAST, hours=1)
    for time_s in range(100, 3500, 97):
        simulation.run(until_s=time_s)
        simulation.restart([None, *simulation.executors][time_s % 4])
    figures = finish()
    assert figures["on_time"] > 0.95
    assert figures["lowest_charge"] > 0.2


@pytest.mark.parametrize("away_m", [2.5, 2.8, 3.5])
def test_a_robot_that_sees_its_dock_taken_lets_time_pass_before_it_looks_again(shift, away_m):
    """From here the drive lasts longer than the pause between tries, so each was due at once."""
    robots = [
        {"name": "r1", **ROBOT, "max_speed_mps": 0.5, "start": [-5 + away_m, 0]},
        {"name": "r2", **ROBOT, "start": [-5, 0]},
    ]
    truth = {"collisions": True, "start_charge": 0.3, "breakdowns": [{"robot": "r2", "from_s": 0}]}
    simulation, finish = shift(2, hours=0.1, max_period_s=900, simulation=truth, fleet=robots)
    finish()
    assert simulation.record.duration_s == pytest.approx(360)
