from dataclasses import replace

import pytest
from support.mission import scenario
from support.ros import require_ros

require_ros()

from visualization_msgs.msg import Marker

from dyncov_ros.nodes.markers import MarkerFactory
from dyncov_ros.protocol.messages import IssuedPlan
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.simulation.simulation import Simulation

pytestmark = pytest.mark.ros


def test_a_closure_is_drawn_until_it_opens():
    draw = MarkerFactory(scenario())
    outline, label = draw.closures([Closure(name="spill", polygon=((0, 0), (3, 0), (3, 3)))])
    assert [(at.x, at.y) for at in outline.points[-2:]] == [(3, 3), (0, 0)]
    assert (label.text, label.pose.position.x, label.pose.position.y) == ("spill", 2, 1)
    assert [(marker.ns, marker.id, marker.action) for marker in draw.closures([])] == [
        (marker.ns, marker.id, Marker.DELETE) for marker in (outline, label)
    ]


def test_each_robot_of_a_shared_cycle_can_be_seen():
    plan = Simulation(scenario(), 1).start()
    team = tuple(replace(plan.robots[0], name=name, leader="r1") for name in ("r1", "r2"))
    issued = IssuedPlan(1, 0.0, "", replace(plan, robots=team), ())
    markers = MarkerFactory(scenario(robots=2)).cycles(issued)
    lower, upper = (marker for marker in markers if marker.ns == "cycles")
    assert lower.points == upper.points
    assert lower.color != upper.color
    assert lower.scale.x > upper.scale.x
    assert lower.pose.position.z < upper.pose.position.z
