"""The clients of Nav2 and of docks, against real action servers that play those parts."""

import contextlib
import queue
import signal
from importlib import import_module
from types import SimpleNamespace

import pytest
from support.ros import DEADLINE_S, Observer, require_ros, wait_for, write_scenario

require_ros()

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import qos_profile_sensor_data
from rclpy.task import Future
from std_msgs.msg import Header
from support.base import Base
from support.mission import robot
from support.nav2 import nav2_interfaces

from dyncov_ros import msg
from dyncov_ros.nodes import action_caller, dock_clients, nav2_client
from dyncov_ros.nodes.dock_clients import Create3Docking, Nav2Docking
from dyncov_ros.nodes.keepout import KeepoutMask
from dyncov_ros.nodes.nav2_client import Nav2Client
from dyncov_ros.nodes.pose_sources import PoseSource
from dyncov_ros.nodes.processes import private_domain
from dyncov_ros.nodes.topics import LATCHED, LOGGED
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.goals import DockAction, DockGoal, Goal
from dyncov_ros.protocol.messages import Pose

pytestmark = pytest.mark.ros
SOMEWHERE = Pose(1.0, 2.0, 0.0)


@pytest.fixture(scope="module")
def nav2_environment():
    with nav2_interfaces() as environment:
        yield environment


def action(name, package="nav2_msgs"):
    kind = getattr(pytest.importorskip(f"{package}.action"), name, None)
    return kind or pytest.skip(f"this release of {package} has no {name}")


class Server:
    """Treats each goal as the next entry of `script` says: a word, and fields of the result."""

    def __init__(self, node, kind, name, script, base=None):
        self._kind, self._base = kind, base
        self._script = [(entry, {}) if isinstance(entry, str) else entry for entry in script]
        self.goals, self.cancelled, self.running = [], [], []
        self.gives_feedback = False
        node.create_timer(0.05, self._tick)
        self._server = ActionServer(
            node,
            kind,
            name,
            self._execute,
            goal_callback=self._consider,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )

    def _consider(self, goal):
        self.goals.append(goal)
        rejects = self._script[len(self.goals) - 1][0] == "reject"
        return GoalResponse.REJECT if rejects else GoalResponse.ACCEPT

    async def _execute(self, handle):
        word, fields = self._script[len(self.goals) - 1]
        if word == "hang":
            self.running.append((handle, cancel := Future()))
            await cancel
            self.cancelled.append(len(self.goals))
        if word == "arrive":
            at = handle.request.pose.pose.position
            self._base.place(at.x, at.y)
        {"abort": handle.abort, "hang": handle.canceled}.get(word, handle.succeed)()
        result = self._kind.Result()
        for name in fields.keys() & result.get_fields_and_field_types():
            setattr(result, name, fields[name])
        return result

    def _tick(self):
        for handle, cancel in self.running:
            if handle.is_cancel_requested and not cancel.done():
                cancel.set_result(None)
            elif self.gives_feedback and handle.is_active:
                handle.publish_feedback(self._kind.Feedback())


@pytest.fixture
def bench(nav2_environment, request):
    """A real node with what the clients ask of an AgentNode, and a way to start others."""
    with contextlib.ExitStack() as stack:
        domain, results = stack.enter_context(private_domain()), queue.Queue()
        observers = []
        stack.callback(lambda: [observer.close() for observer in observers])

        def start():
            observers.append(Observer(domain))
            return observers[-1].node

        node = start()
        node.every = node.create_timer
        node.header = lambda frame: Header(frame_id=frame)
        docked = []
        node.receive = lambda to, body: (
            docked.append if to.topic is Topic.DOCKED else results.put
        )(body)
        yield SimpleNamespace(
            node=node,
            # On Jazzy a server outlives its node, and would answer the next test.
            action=f"/{request.node.name.partition('[')[0]}/navigate_to_pose",
            start=start,
            results=results,
            docked=docked,
            result=lambda: results.get(timeout=DEADLINE_S),
        )


def navigation(bench, *script):
    server = Server(bench.start(), action("NavigateToPose"), bench.action, script)
    wait_for(lambda: bench.node.count_publishers(f"{bench.action}/_action/status"), "server")
    return server


def test_each_end_of_a_goal_is_told_apart(bench):
    errors = {"error_code": 208, "error_msg": "no way"}
    server = navigation(bench, "reject", ("abort", errors), "succeed")
    client = Nav2Client(bench.node, bench.action, "r1", lambda: "r1/map")
    results = []
    for number in (1, 2, 3):
        client.handle(Goal(number, SOMEWHERE))
        results.append(bench.result())
    outcomes = [(result.number, result.succeeded, result.unavailable) for result in results]
    assert outcomes == [(1, False, True), (2, False, False), (3, True, False)]
    assert results[0].reason.endswith("not active yet")
    explained = hasattr(action("NavigateToPose").Result(), "error_code")
    assert results[1].reason.endswith("no way (code 208)" if explained else "aborted the goal")
    assert {goal.pose.header.frame_id for goal in server.goals} == {"r1/map"}


def test_a_missing_server_is_reported(bench, monkeypatch):
    monkeypatch.setattr(action_caller, "_ANSWER_WAIT_S", 0.1)
    Nav2Client(bench.node, bench.action, "r1").handle(Goal(1, SOMEWHERE))
    result = bench.result()
    assert result.unavailable
    assert result.reason.startswith(f"{bench.action} has no server")


def test_a_goal_is_lost_when_another_server_appears(bench):
    server = navigation(bench, "hang")
    Nav2Client(bench.node, bench.action, "r1").handle(Goal(1, SOMEWHERE))
    wait_for(lambda: server.running, "goal")
    # The first stays, as a killed one does until DDS has timed it out.
    navigation(bench)
    result = bench.result()
    assert (result.unavailable, "restarted" in result.reason) == (True, True)


def test_a_goal_is_lost_and_cancelled_when_its_feedback_stops(bench, monkeypatch):
    monkeypatch.setattr(nav2_client, "_SILENCE_S", 0.5)
    server = navigation(bench, "hang")
    server.gives_feedback = True
    Nav2Client(bench.node, bench.action, "r1").handle(Goal(1, SOMEWHERE))
    kind, heard = action("NavigateToPose").Impl.FeedbackMessage, []
    bench.node.create_subscription(kind, f"{bench.action}/_action/feedback", heard.append, 9)
    wait_for(lambda: len(heard) > 3 or not bench.results.empty(), "feedback")
    server.gives_feedback = False
    assert bench.result().unavailable
    wait_for(lambda: server.cancelled, "cancellation")


def test_a_new_goal_waits_until_the_old_one_is_cancelled(bench):
    server = navigation(bench, "hang", "succeed")
    client = Nav2Client(bench.node, bench.action, "r1")
    client.handle(Goal(1, SOMEWHERE))
    wait_for(lambda: server.running, "goal")
    client.handle(Goal(2, SOMEWHERE))
    assert (bench.result().number, server.cancelled) == (2, [1])


def docking(bench, client, *actions):
    results = []
    for number, what in enumerate(actions):
        client.handle(DockGoal(number, what, "charger", 1.0, 2.0, 3.0))
        results.append(bench.result())
    assert [result.number for result in results] == list(range(len(actions)))
    return [result.succeeded or result.reason for result in results]


def test_nav2_docks_at_the_scenarios_pose(bench):
    node, failure = bench.start(), ("abort", {"success": False, "error_code": 905})
    server = Server(node, action("DockRobot"), "/r1/dock_robot", ["succeed", failure])
    Server(node, action("UndockRobot"), "/r1/undock_robot", ["succeed", failure])
    client = Nav2Docking(bench.node, "r1", "/r1", lambda: "map", "simple", by_name=False)
    assert docking(bench, client, *[DockAction.DOCK, DockAction.UNDOCK] * 2) == [
        True,
        True,
        "/r1/dock_robot aborted the goal: failed to control (code 905)",
        "/r1/undock_robot aborted the goal: failed to control (code 905)",
    ]
    goal = server.goals[0]
    assert (goal.use_dock_id, goal.navigate_to_staging_pose) == (False, True)
    assert (goal.dock_type, goal.dock_pose.pose.position.y) == ("simple", 2)


def test_a_server_that_has_not_docked_the_robot_is_shown_that_it_is_docked(bench):
    node, no_charge = bench.start(), ("abort", {"success": False, "error_code": 905})
    docks = Server(node, action("DockRobot"), "/r2/dock_robot", [no_charge] * 2)
    Server(node, action("UndockRobot"), "/r2/undock_robot", ["abort", "succeed", "abort", "abort"])
    client = Nav2Docking(bench.node, "r2", "/r2", lambda: "map", "", by_name=False)
    assert docking(bench, client, DockAction.UNDOCK, DockAction.UNDOCK) == [
        True,
        "/r2/undock_robot aborted the goal: it does not find the robot in a dock",
    ]
    assert [goal.navigate_to_staging_pose for goal in docks.goals] == [False, False]


def test_a_create_3_gets_only_the_goals_that_its_status_calls_for(bench, monkeypatch):
    node, package = bench.start(), "irobot_create_msgs"
    docks = Server(node, action("Dock", package), "/r1/dock", ["abort"])
    script = ["abort", ("succeed", {"is_docked": False})]
    undocks = Server(node, action("Undock", package), "/r1/undock", script)
    client = Create3Docking(bench.node, "r1", "/r1")
    dock, undock = DockAction.DOCK, DockAction.UNDOCK
    with monkeypatch.context() as patch:
        patch.setattr(dock_clients, "_STATUS_WAIT_S", 0.1)
        assert docking(bench, client, undock)[0].startswith("/r1/dock_status is silent")

    kind = import_module(f"{package}.msg").DockStatus
    status = node.create_publisher(kind, "/r1/dock_status", qos_profile_sensor_data)
    node.create_timer(0.05, lambda: status.publish(kind(is_docked=len(undocks.goals) < 2)))
    assert docking(bench, client, dock, undock, undock, undock, dock) == [
        True,
        "/r1/undock aborted the goal: it is still on the dock",
        True,
        True,
        "/r1/dock aborted the goal: it sees no dock",
    ]
    assert (len(docks.goals), len(undocks.goals)) == (1, 2)
    assert (bench.docked[0], bench.docked[-1]) == (True, False)


def test_closures_reach_a_keepout_filter_and_let_a_robot_out(bench, monkeypatch):
    monkeypatch.setattr("dyncov_ros.nodes.keepout._SUBSCRIBED_WITHIN_S", 0.0)
    node, infos, masks, cleared, warnings = bench.start(), [], queue.Queue(), [], []
    drive = SimpleNamespace(touch_m=0.5, is_under_way=False)
    bench.node.warn_once, bench.node.fail = warnings.append, masks.put
    keepout = KeepoutMask(bench.node, "/r1", lambda: "r1/map", drive)
    square, far = ((0, 0), (2, 0), (2, 2), (0, 2)), ((9, 0), (10, 0), (10, 1))
    keepout.show([far], (5, 5))
    assert "KeepoutFilter on /r1/closures/info" in warnings[0]

    kind = import_module("nav2_msgs.msg").CostmapFilterInfo
    node.create_subscription(kind, "/r1/closures/info", infos.append, LATCHED)
    info = wait_for(lambda: infos, "filter info")[0]
    assert (info.type, info.base, info.multiplier) == (0, 0, 1)
    node.create_subscription(OccupancyGrid, info.filter_mask_topic, masks.put, LATCHED)
    node.create_service(
        import_module("nav2_msgs.srv").ClearEntireCostmap,
        "/r1/global_costmap/clear_entirely_global_costmap",
        lambda request, response: cleared.append(request) or response,
    )

    def costs(*points):
        """As the filter reads the next mask."""
        mask = masks.get(timeout=DEADLINE_S)
        assert mask.header.frame_id == "r1/map"
        origin, size, found = mask.info.origin.position, mask.info.resolution, []
        for x, y in points:
            column, row = int((x - origin.x) // size), int((y - origin.y) // size)
            on_mask = 0 <= column < mask.info.width and 0 <= row < mask.info.height
            found.append(mask.data[row * mask.info.width + column] if on_mask else -1)
        return found

    # A margin would stall a controller that checks the footprint, and a 0 would free unknown space.
    points = ((1, 1), (2.15, 1), (5, 1), (9.8, 0.2))
    assert costs(*points) == [-1, -1, -1, 100]
    keepout.show([square, far], (2.4, 1))
    assert costs(*points) == [90, -1, -1, 100]
    for x in (2.55, 2.45, 2.7):
        keepout.show([square, far], (x, 1))
    assert costs(*points) == [100, -1, -1, 100]
    # A robot that passes close by on its way must not be offered a short cut.
    drive.is_under_way = True
    keepout.show([square, far], (2.3, 1))
    keepout.show([], (2.3, 1))
    assert costs(*points) == [-1, -1, -1, -1]
    wait_for(lambda: cleared, "clearing of the costmap")


@pytest.mark.parametrize(
    ("frame", "map_frame", "x"), [("r1/map", "r1/map", 0), ("r1/odom", "map", 5)]
)
def test_a_map_frame_may_have_a_prefix(bench, frame, map_frame, x):
    Base(bench.start(), frame=frame)
    poses = PoseSource(bench.node, robot(start=(5.0, 0.0)), "odom", "/r1", "", bench.results.put)
    assert (bench.result().x, poses.map_frame) == (x, map_frame)


def test_old_poses_are_warned_of_only_if_they_go_on(bench):
    warnings = []
    bench.node.warn_once = warnings.append
    PoseSource(bench.node, robot(), "pose", "/r1", "", bench.results.put)
    node = bench.start()
    poses = node.create_publisher(PoseStamped, "/r1/pose", 10)
    wait_for(poses.get_subscription_count, "listener")
    old, fresh = (PoseStamped(header=Header(frame_id="map")) for _ in range(2))
    old.header.stamp.sec = 1
    wait_for(lambda: poses.publish(old) or poses.publish(fresh) or bench.results.qsize(), "pose")
    assert not warnings
    wait_for(lambda: poses.publish(old) or warnings, "warning")


def test_an_executor_waits_for_nav2_and_counts_only_real_arrivals(rig, tmp_path, nav2_environment):
    site = {"closures": [{"name": "works", "polygon": [[5, 5], [6, 5], [6, 6]]}]}
    path = write_scenario(tmp_path, site=site)
    nodes, observer = rig(path, world="hardware", robot={"drive": "nav2"})
    masks = observer.listen(OccupancyGrid, "/r1/closures/mask", LATCHED)
    base = Base(observer.node, frame="map")
    script = ["reject", "arrive", "abort", "arrive", "succeed", "succeed", "hang"]
    server = Server(observer.node, action("NavigateToPose"), "/r1/navigate_to_pose", script, base)
    visits = observer.listen(msg.Visit, "/r1/visit", LOGGED)
    nodes.start(**nav2_environment)
    nodes.wait_for(lambda: server.running, "last goal")
    assert nodes.end("r1/executor", signal.SIGINT) == 0

    assert [visit.reached for visit in visits] == [True, True, False]
    assert server.cancelled == [len(script)]
    assert "waiting for Nav2" in nodes.log("r1/executor")
    assert {goal.pose.header.frame_id for goal in server.goals} == {"map"}
    assert not base.commands
    assert max(masks[-1].data) == 100
