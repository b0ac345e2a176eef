"""The Nav2 drive, against a real action server that plays Nav2's part."""

import os
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from support.ros import require_ros, write_scenario

require_ros()

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from support.base import Base

from dyncov_ros import msg
from dyncov_ros.nodes.interfaces import build_interfaces, load_interfaces
from dyncov_ros.nodes.topics import LOGGED

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def nav2_environment(tmp_path_factory):
    """Nav2's own messages where they are installed, and else the part of them that we use."""
    if find_spec("nav2_msgs"):
        return {}
    prefix = tmp_path_factory.mktemp("nav2") / "install"
    build_interfaces(Path(__file__).parent / "nav2_interface", prefix)
    modules = str(load_interfaces(prefix))
    sys.path.append(modules)
    additions = {"PYTHONPATH": modules, "LD_LIBRARY_PATH": str(prefix / "lib")}
    return {
        name: os.pathsep.join(filter(None, [folder, os.environ.get(name)]))
        for name, folder in additions.items()
    }


class Navigator:
    """Treats each goal as the next word of `script` says."""

    def __init__(self, node, base, script):
        from nav2_msgs.action import NavigateToPose

        self._base, self._script, self._result = base, script, NavigateToPose.Result
        self.goals, self.cancelled, self._waiting = [], [], []
        node.create_timer(0.05, self._release)
        self._server = ActionServer(
            node,
            NavigateToPose,
            "/r1/navigate_to_pose",
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def _consider(self, goal):
        self.goals.append(goal.pose)
        rejects = self._script[len(self.goals) - 1] == "reject"
        return GoalResponse.REJECT if rejects else GoalResponse.ACCEPT

    async def _execute(self, handle):
        word, at = self._script[len(self.goals) - 1], handle.request.pose.pose.position
        if word in ("hang", "succeed late"):
            self._waiting.append((handle, cancel := Future()))
            await cancel
            self.cancelled.append(word)
        if word == "arrive":
            self._base.place(at.x, at.y)
        {"abort": handle.abort, "hang": handle.canceled}.get(word, handle.succeed)()
        return self._result()

    def _release(self):
        for handle, cancel in self._waiting:
            if handle.is_cancel_requested and not cancel.done():
                cancel.set_result(None)


def test_only_a_goal_that_succeeds_in_time_is_a_visit(rig, tmp_path, nav2_environment):
    parameters = {"drive": "nav2", "goal_grace_s": 3.0}
    nodes, observer = rig(write_scenario(tmp_path, side_m=0.25), world="hardware", robot=parameters)
    base = Base(observer.node, frame="map")
    script = ["arrive", "abort", "reject", "succeed late", "hang", "arrive", "hang"]
    navigator = Navigator(observer.node, base, script)
    visits = observer.listen(msg.Visit, "/r1/visit", LOGGED)
    nodes.start(**nav2_environment)
    nodes.wait_for(lambda: len(navigator.goals) == len(script), "goals")
    assert nodes.end("r1/executor", signal.SIGINT) == 0

    assert [visit.reached for visit in visits] == [True, False, False, False, False, True]
    assert navigator.cancelled == ["succeed late", "hang", "hang"]
    places = [(goal.pose.position.x, goal.pose.position.y) for goal in navigator.goals]
    assert len(set(places[:4])) == 4
    assert places[4:] == places[:3]
    assert {goal.header.frame_id for goal in navigator.goals} == {"map"}
    assert not base.commands
