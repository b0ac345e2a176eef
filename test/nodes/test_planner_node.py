"""The planner node, with the test in the part of a station that takes a moment to answer."""

import threading
import time

import pytest
from support.ros import require_ros, write_scenario

require_ros()

from dyncov_ros import msg
from dyncov_ros.nodes.topics import LATCHED

pytestmark = pytest.mark.ros
LAG_S = 0.3


def test_news_that_crosses_a_plan_does_not_set_off_replans_without_end(rig, tmp_path):
    """A spare that is given a cycle is back, and one that loses it is charging."""
    nodes, observer = rig(write_scenario(tmp_path, robots=2), world="hardware")
    fleet = observer.node.create_publisher(msg.FleetState, "/fleet", LATCHED)
    plans, answers = observer.listen(msg.Plan, "/plan", LATCHED), []

    def tell(absence):
        states = [("r1", ""), ("r2", absence)]
        robots = [msg.RobotState(name=n, absence=a, speed_mps=1.0) for n, a in states]
        fleet.publish(msg.FleetState(robots=robots))

    def has_cycle(plan):
        return any(cycle.name == "r2" and cycle.stops for cycle in plan.robots)

    def answer(plan):
        if not answers:
            tell("")
        answers.append(threading.Timer(LAG_S, tell, ["" if has_cycle(plan) else "charging"]))
        answers[-1].start()

    nodes.start("channel_mapper", "planner")
    nodes.wait_for(lambda: plans, "first plan")
    tell("charging")
    nodes.wait_for(lambda: not has_cycle(plans[-1]), "plan without r2")
    listener = observer.node.create_subscription(msg.Plan, "/plan", answer, LATCHED)
    time.sleep(5)
    observer.node.destroy_subscription(listener)
    time.sleep(LAG_S)
    assert 1 <= len(answers) <= 3
