import numpy as np
import pytest
from support.mission import envelope, scenario, site_from

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Severity, Topic
from dyncov_ros.protocol.goals import GoalResult
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.protocol.scan import Beacon, Scan
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.goal_drive import GoalDrive
from dyncov_ros.robot.surveyor import Surveyor, sweep
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.polygons import gaps_to
from dyncov_ros.site.travel import Travel


def test_in_the_open_a_sweep_has_only_the_ends_of_its_lanes():
    expected = [(0, 0), (20, 0), (20, 10), (0, 10), (0, 20), (20, 20)]
    assert sweep(scenario(), Travel(), 10) == expected


def test_among_walls_it_stays_where_a_robot_can_go(tmp_path):
    site = site_from(tmp_path, [(0.2, 0.2, 9.8, 2), (8, 0.2, 9.8, 9.8), (0.2, 5, 6, 9.8)], (10, 10))
    travel = travel_on(site)
    waypoints = np.array(sweep(scenario([(1, 1), (9, 9)], site=site), travel, 1))
    assert travel.reachable((1, 1), waypoints).all()
    assert {(1, 1), (9, 9)} <= set(map(tuple, waypoints))


@pytest.mark.parametrize("spacing_m", [-1, 1e-6, float("nan"), float("inf")])
def test_an_absurd_spacing_is_refused(spacing_m):
    with pytest.raises(InputError, match="spacing_m"):
        sweep(scenario(), Travel(), spacing_m)


def surveyor():
    base = scenario()
    return Surveyor(base, base.robots[0], GoalDrive(base, base.robots[0], Travel()), Travel(), 10)


def step(agent, now, x, **mail):
    inbox = {"POSE": Pose(x, 0.0, 0.0), **mail}
    return agent.step(now, [envelope(Topic[topic], body, "r1") for topic, body in inbox.items()])


def test_a_survey_keeps_out_of_closures():
    works = ((15.0, -5.0), (25.0, -5.0), (25.0, 5.0), (15.0, 5.0))
    base = scenario(site=Site(closures=(Closure(name="works", polygon=works),)))
    drive = GoalDrive(base, base.robots[0], Travel())
    agent, number, places = Surveyor(base, base.robots[0], drive, Travel(), 10), 0, []
    for now in range(100):
        for _, goal in step(agent, now, 0, GOAL_RESULT=GoalResult(number, False, "aborted")):
            number = goal.number
            places += [goal.pose.position] if goal.pose else []
    assert (agent.finished, drive.travel.closed) == (True, (works,))
    assert gaps_to(works, places).min() > 0


def test_a_survey_waits_for_nav2_and_says_so():
    agent, number = surveyor(), 0
    for now in range(500):
        for _, goal in step(agent, now, 0, GOAL_RESULT=GoalResult(number, False, "inactive", True)):
            number = goal.number
    assert (agent.reached, agent.missed, agent.finished) == (0, 0, False)
    assert agent.health()[:2] == (Severity.ERROR, "waiting for Nav2: inactive")


def test_a_radio_that_names_no_transmitter_gives_three_columns():
    agent = surveyor()
    for now, x, level in ((0, 0, -50.0), (1, 0.01, -51.0), (2, 1, 0.0), (3, 2, -52.0)):
        step(agent, now, x, SIGNAL_LEVEL=level)
    assert agent.as_csv() == "x,y,rssi_dbm\n0.000,0.000,-50\n2.000,0.000,-52\n"


def test_each_reading_goes_to_its_transmitter_and_to_where_it_was_heard():
    agent = surveyor()
    step(agent, 0, 0, ASSOCIATION="a", SIGNAL_LEVEL=-50.0)
    step(agent, 1, 1, ASSOCIATION="b,1", SIGNAL_LEVEL=-60.0)
    step(agent, 2, 2)
    step(agent, 3, 3, SCAN=Scan((Beacon("c", -70.0, 1.01), Beacon("before", -70.0, 20.0))))
    step(agent, 4, 4, SCAN=Scan((Beacon("c", -70.0, 1.99), Beacon("a", -80.0, 0.5))))
    assert agent.as_csv().splitlines() == [
        "x,y,rssi_dbm,transmitter",
        "0.000,0.000,-50,a",
        '1.000,0.000,-60,"b,1"',
        "1.000,0.000,-70,c",
        "3.000,0.000,-80,a",
    ]
