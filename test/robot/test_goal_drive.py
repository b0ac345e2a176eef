import math
from dataclasses import replace

import pytest
from support.mission import Bench, scenario, site_from

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.goals import GoalResult
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.drive import SensorState
from dyncov_ros.robot.goal_drive import GoalDrive
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.polygons import gaps_to


class Leg:
    """One drive from `start` to `goal`, with the test in the part of Nav2."""

    def __init__(self, start=(0.0, 0.0), goal=(10.0, 0.0), base=None, closed=(), **options):
        base = base or scenario()
        self.drive = GoalDrive(base, base.robots[0], with_closed(travel_on(base.site), closed))
        self.sensors = SensorState(pose=Pose(*start, 0.5))
        self.goals, self.cancelled, self.arrived = [], [], None
        self._routine = self.drive.go(self.sensors, self._hear, goal, None, **options)
        self.wait(0.1)

    def wait(self, seconds):
        for _ in range(round(seconds * 10)):
            if self.arrived is None:
                self.sensors.now += 0.1
                try:
                    next(self._routine)
                except StopIteration as end:
                    self.arrived = end.value

    def answer(self, succeeded, x=None, wait_s=3, number=None, **more):
        if x is not None:
            self.sensors.pose = Pose(x, 0.0, 0.0)
        result = GoalResult(number or self.goals[-1].number, succeeded, **more)
        self.sensors.read(Topic.GOAL_RESULT, result)
        self.wait(wait_s)

    def _hear(self, _, goal):
        (self.goals if goal.pose else self.cancelled).append(goal)


def test_a_success_within_the_goal_checkers_tolerance_is_an_arrival():
    leg = Leg()
    leg.answer(True, x=9.72)
    assert (leg.arrived, len(leg.goals), leg.drive.trouble) == (True, 1, "")


def test_a_success_further_away_is_a_miss(caplog):
    leg = Leg()
    for _ in range(2):
        leg.answer(True, x=9.47)
    assert (leg.arrived, len(leg.goals)) == (False, 2)
    assert "0.53 m away" in leg.drive.trouble
    assert leg.drive.trouble in caplog.messages[-1]


def test_the_pose_may_come_just_after_the_result():
    leg = Leg()
    leg.answer(True, x=9.4, wait_s=0.5)
    leg.sensors.pose = Pose(9.8, 0.0, 0.0)
    leg.wait(0.1)
    assert (leg.arrived, len(leg.goals)) == (True, 1)


@pytest.mark.parametrize("second", [False, True])
def test_an_aborted_goal_is_explained_and_tried_once_more(caplog, second):
    leg = Leg()
    leg.answer(False, reason="no valid path")
    assert "no valid path" in caplog.text
    leg.answer(second, x=10)
    assert (leg.arrived, len(leg.goals)) == (second, 2)


def test_a_goal_that_was_blocked_last_time_gets_one_try():
    leg = Leg(brief=True)
    leg.answer(False)
    assert leg.arrived is False


def test_a_late_success_of_an_earlier_goal_is_no_arrival():
    leg = Leg()
    leg.answer(False)
    leg.answer(True, x=10, number=1)
    assert leg.arrived is None


def test_a_goal_that_takes_too_long_is_cancelled():
    leg = Leg()
    leg.wait(99)
    assert leg.arrived is None
    leg.wait(2)
    assert (leg.arrived, [goal.number for goal in leg.cancelled]) == (False, [1])


def test_while_nav2_takes_no_goals_the_drive_waits_and_says_so_once(caplog):
    leg = Leg()
    leg.answer(False)
    caplog.clear()
    for _ in range(100):
        leg.answer(False, reason="it is not active yet", unavailable=True)
    assert (leg.arrived, leg.drive.ready) == (None, False)
    assert caplog.messages == [leg.drive.trouble] == ["waiting for Nav2: it is not active yet"]
    assert leg.drive.waited_s == pytest.approx(300, abs=5)

    leg.sensors.pose = Pose(1.0, 0.0, 0.0)
    leg.wait(0.1)
    assert (leg.drive.ready, leg.drive.trouble) == (True, "")
    leg.answer(False)
    leg.answer(True, x=10)
    assert leg.arrived


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"yaw": -1.0, "onward": (10, 10)}, -1.0),
        ({"onward": (10, 10)}, math.pi / 2),
        ({"onward": (10, 0)}, 0.0),
        ({"start": (10.0, 5.0)}, -math.pi / 2),
        ({"start": (10.0, 0.1)}, 0.5),
    ],
)
def test_a_goals_heading_asks_for_no_needless_turn(options, expected):
    assert Leg(**options).goals[0].pose.yaw == pytest.approx(expected)


def test_among_walls_the_goal_faces_the_way_on_and_not_the_next_stop(tmp_path):
    site = site_from(
        tmp_path, [(0.2, 0.2, 9.8, 2), (8, 0.2, 9.8, 9.8), (0.2, 8, 9.8, 9.8)], (10, 10)
    )
    leg = Leg((5.0, 1.0), (1.0, 1.0), scenario([(1, 1), (1, 9)], site=site), onward=(1.0, 9.0))
    assert leg.goals[0].pose.yaw == pytest.approx(0, abs=0.15)


def test_a_tolerance_that_nothing_could_meet_is_refused():
    base = scenario()
    with pytest.raises(InputError, match="goal_tolerance_m"):
        GoalDrive(base, base.robots[0], travel_on(base.site), tolerance_m=math.nan)


WORKS = ((-1.0, -3.0), (0.5, -3.0), (0.5, 3.0), (-1.0, 3.0))


@pytest.mark.parametrize(("x", "side"), [(0.3, 1), (0.9, 1), (-1.4, -1)])
def test_a_robot_that_touches_a_closure_steps_clear_before_it_sets_out(x, side):
    leg = Leg(start=(x, 0.0), closed=[WORKS])
    clear = leg.goals[0].pose
    assert gaps_to(WORKS, clear.position) >= leg.drive.touch_m + 0.35
    assert (0 < side * (clear.x - x) < 1.3, leg.drive.is_under_way) == (True, False)
    leg.sensors.pose = clear
    leg.answer(True)
    assert (leg.goals[-1].pose.position, leg.drive.is_under_way) == ((10, 0), True)
    leg.answer(True, x=10)
    assert (leg.arrived, leg.drive.is_under_way) == (True, False)


def test_a_robot_that_is_clear_of_closures_sets_out_at_once():
    assert Leg(start=(1.1, 0.0), closed=[WORKS]).goals[0].pose.position == (10, 0)


def test_a_robot_does_not_step_clear_through_a_wall(tmp_path):
    site = site_from(tmp_path, [(0.2, 0.2, 2.9, 9.8), (3.0, 0.2, 9.8, 9.8)], (10, 10))
    closed = [((0.0, 0.0), (2.1, 0.0), (2.1, 10.0), (0.0, 10.0))]
    leg = Leg((2.5, 5.0), (2.5, 9.0), scenario([(2.5, 9)], site=site), closed)
    assert 2.4 <= leg.goals[0].pose.x <= 2.6


def test_a_goal_that_ends_short_still_takes_a_patrol_out_of_a_closure():
    base = scenario([(10, 0), (10, 5)])
    site = Site(closures=(Closure(name="works", polygon=WORKS),))
    bench = Bench(replace(base, site=site), drive=GoalDrive)
    bench.run(10, until=lambda: bench.sent[Topic.GOAL])
    assert gaps_to(WORKS, bench.sent[Topic.GOAL][0].pose.position) > site.robot_radius_m + 0.35
