from dataclasses import replace

from support.mission import TWO_SQUARES, envelope, poi, scenario

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import FleetState, RobotState
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.mapper import Mapper
from dyncov_ros.station.planner import Planner
from dyncov_ros.station.station import Station

BASE = replace(scenario(TWO_SQUARES, robots=2), max_period_s=120)


def fleet(*states, **fields):
    return envelope(Topic.FLEET, FleetState(tuple(RobotState(*s) for s in states), **fields))


def test_a_planner_that_starts_while_a_robot_is_away_does_the_best_that_remains():
    sent = Planner(BASE, Travel()).step(5.0, [fleet(("r2", "overdue", 1.0)), *Mapper(BASE).step(0)])
    assert [(body.version, body.plan.status) for _, body in sent] == [
        (1, "optimal"),
        (2, "degraded"),
    ]


def test_a_small_change_of_speed_and_an_unknown_robot_are_passed_over():
    planner = Planner(BASE, Travel())
    planner.step(0.0, Mapper(BASE).step(0))
    assert not planner.step(1.0, [fleet(("r1", "", 0.99), ("ghost", "overdue", 1.0))])
    assert not planner.step(planner.wake_at)
    planner.step(100.0, [fleet(("r1", "", 0.92))])
    ((_, issued),) = planner.step(planner.wake_at)
    assert issued.reason.startswith("r1 drives at 0.92 m/s, not 0.99")


def test_news_that_has_crossed_a_plan_waits_for_the_stations_answer_however_late():
    planner = Planner(BASE, Travel())
    planner.step(0.0, Mapper(BASE).step(0))
    assert planner.step(1.0, [fleet(("r2", "charging", 1.0), plan_version=1)])
    assert not planner.step(60.0, [fleet(("r2", "", 1.0), plan_version=1)])
    ((_, issued),) = planner.step(61.0, [fleet(("r2", "", 1.0), plan_version=2)])
    assert issued.reason == "r2 is back"


def test_the_station_answers_a_plan_that_changes_nothing_else():
    planner, station = Planner(BASE, Travel()), Station(BASE)
    ((_, issued),) = planner.step(0.0, Mapper(BASE).step(0))
    for version in (1, 2):
        sent = station.step(version, [envelope(Topic.PLAN, replace(issued, version=version))])
        assert [body.plan_version for to, body in sent if to.topic is Topic.FLEET] == [version]


def test_edits_that_undo_each_other_leave_nothing_behind():
    planner = Planner(BASE, Travel())
    planner.set_poi(poi("new", 1, 1))
    planner.remove_poi("new")
    planner.remove_poi("p0")
    planner.set_poi(BASE.pois[0])
    assert planner.state()["edits"] == {}
