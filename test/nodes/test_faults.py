"""One free-running fleet of real processes, to which one thing after another happens."""

import contextlib
import math
import signal

import pytest
from support.books import ledger_on_disk
from support.ros import Nodes, Observer, require_ros, write_scenario

require_ros()

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import DescribeParameters, ListParameters
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from dyncov_ros import msg, srv
from dyncov_ros.nodes.processes import private_domain
from dyncov_ros.nodes.topics import LATCHED, LOGGED

pytestmark = pytest.mark.ros
ROBOTS = ("r1", "r2")
SURVEY_SIZE = 60


class Fleet:
    def __init__(self, nodes, observer):
        self.nodes, self.observer, self.wait_for = nodes, observer, nodes.wait_for
        self.visits = {r: observer.listen(msg.Visit, f"/{r}/visit", LOGGED) for r in ROBOTS}
        self.status = {r: observer.listen(msg.RobotStatus, f"/{r}/status", LOGGED) for r in ROBOTS}
        self.plans = observer.listen(msg.Plan, "/plan", LATCHED)
        self.maps = observer.listen(msg.ChannelMap, "/channel_map", LATCHED)
        observer.listen(DiagnosticArray, "/diagnostics")

    def wait_for_visits(self, count, robots=ROBOTS):
        goal = {robot: len(self.visits[robot]) + count for robot in robots}
        self.wait_for(lambda: all(len(self.visits[r]) >= goal[r] for r in robots), "more visits")

    def doing(self, robot, *activities):
        return self.status[robot] and self.status[robot][-1].activity in activities

    def routes(self):
        return {cycle.name: {stop.poi for stop in cycle.stops} for cycle in self.plans[-1].robots}

    def says(self, member, words):
        def said():
            return (health := self.observer.health(member)) and words in health.message

        self.wait_for(said, f"{words!r} from {member}")

    def count(self, member, key):
        values = self.observer.health(member).values
        return next((int(item.value) for item in values if item.key == key), 0)

    def command(self, verb, robot=""):
        return self.observer.call(srv.CommandFleet, f"/{verb}_fleet", robot=robot)

    def check_the_books(self):
        """Once paused robots have reported, every visit and sample is there exactly once."""
        assert self.command("pause").success
        self.wait_for(lambda: all(self.doing(robot, "paused") for robot in ROBOTS), "pause")

        def balanced():
            books = ledger_on_disk(self.nodes.state_dir)
            made = [v.poi for visits in self.visits.values() for v in visits if v.reached]
            handed_over = books.samples.first
            visits = {poi: account.visits for poi, account in books.accounts.items()}
            mapped = self.count("channel_mapper", "samples") - SURVEY_SIZE
            return handed_over == mapped > 0 and visits == {poi: made.count(poi) for poi in visits}

        try:
            self.wait_for(balanced, "balance", 60)
        finally:
            assert self.command("resume").success
        self.wait_for_visits(1)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    path = write_scenario(tmp_path_factory.mktemp("fleet"), robots=2)
    with (
        private_domain() as domain,
        contextlib.closing(Observer(domain)) as observer,
        contextlib.closing(Nodes(path, domain, lockstep=False, speed=4.0)) as nodes,
    ):
        running = Fleet(nodes, observer)
        nodes.start(*(name for name in nodes.specs if name != "recorder"))
        running.wait_for_visits(3)
        yield running


def test_every_node_has_diagnostics_and_described_parameters(fleet):
    for name in fleet.nodes.running:
        fleet.wait_for(lambda name=name: fleet.observer.health(name), f"diagnostics of {name}")
        names = fleet.observer.call(ListParameters, f"/{name}/list_parameters").result.names
        ours = [n for n in names if n not in ("use_sim_time", "start_type_description_service")]
        described = fleet.observer.call(
            DescribeParameters, f"/{name}/describe_parameters", names=ours
        )
        assert "scenario" in ours
        assert all(descriptor.description for descriptor in described.descriptors)


def test_rviz_gets_the_channel_the_cycles_the_robots_their_links_and_the_backlog(fleet):
    grids = fleet.observer.listen(OccupancyGrid, "/channel_map/safe_gain_db", LATCHED)
    drawn = fleet.observer.listen(MarkerArray, "/markers")
    wanted = {"cycles", "transmit points", "robots", "links", "status", "backlog"}
    wanted |= {"station", "masts", "closures"}
    fleet.wait_for(lambda: {m.ns for array in drawn[:] for m in array.markers} == wanted, "markers")
    grid = fleet.wait_for(lambda: grids, "grid")[0]
    assert len(grid.data) == grid.info.width * grid.info.height
    assert (min(grid.data), max(grid.data), grid.header.frame_id) == (1, 98, "map")


@pytest.mark.parametrize("victim", ["channel_mapper", "station", "planner"])
def test_robots_carry_on_and_nothing_is_lost_when_a_station_side_node_is_killed(fleet, victim):
    version = fleet.plans[-1].version
    fleet.nodes.end(victim, signal.SIGKILL)
    fleet.wait_for_visits(2)
    fleet.nodes.start(victim)
    fleet.wait_for(lambda: "taking up the state" in fleet.nodes.log(victim), "restart")
    fleet.check_the_books()
    assert fleet.plans[-1].version >= version


def test_a_killed_executors_robot_stands_and_is_covered_for_until_it_is_back(fleet):
    poses = fleet.observer.listen(Odometry, "/r2/odom")
    fleet.wait_for(lambda: poses and fleet.doing("r2", "driving"), "drive")
    theirs = fleet.routes()["r2"]
    fleet.nodes.end("r2/executor", signal.SIGKILL)
    fleet.says("station", "r2 is overdue")
    assert poses[-1].pose == poses[-20].pose
    first = len(fleet.visits["r1"])
    fleet.wait_for(lambda: theirs <= {v.poi for v in fleet.visits["r1"][first:]}, "cover")

    fleet.nodes.start("r2/executor")
    fleet.wait_for(lambda: "r2" in fleet.routes(), "plan with r2")
    fleet.wait_for_visits(2)
    fleet.check_the_books()


def test_invalid_samples_never_reach_the_map(fleet):
    publisher = fleet.observer.publisher(msg.RssiSample, "/rssi")

    def rejected():
        return fleet.count("channel_mapper", "invalid samples")

    def send():
        # The topic is best-effort, so a single message may be lost.
        for x, level in [
            (math.nan, -50.0),
            (1.0, math.nan),
            (1.0, math.inf),
            (1.0, 0.0),
            (1.0, 9.0),
        ]:
            publisher.publish(msg.RssiSample(position=Point(x=x), rssi_dbm=level))

    fleet.wait_for(lambda: send() or rejected() >= 100, "count of the invalid samples")
    fleet.check_the_books()
    assert all(map(math.isfinite, fleet.maps[-1].at_places.safe_gain_db))


def test_an_unknown_robot_changes_nothing(fleet):
    visit = msg.Visit(poi="p0", reached=True, ended_s=1e6, service_rate=9.0)
    report = msg.Report(robot="ghost", number=1, entries=[msg.LogEntry(number=1, visits=[visit])])
    publisher = fleet.observer.publisher(msg.Report, "/reports")

    def is_named():
        # The topic is best-effort, so a single message may be lost.
        publisher.publish(msg.Report(robot="r1", number=10**9, mode=77))
        publisher.publish(report)
        return "ghost is not in the scenario" in fleet.observer.health("station").message

    fleet.wait_for(is_named, "word of the unknown robot")
    fleet.check_the_books()


def test_pois_come_and_go_through_services_and_outlive_the_planner(fleet):
    call = fleet.observer.call
    refused = call(srv.SetPoi, "/set_poi", poi=msg.Poi(name="bad", growth_rate=-1.0))
    assert (refused.success, "growth_rate" in refused.message) == (False, True)
    assert not call(srv.RemovePoi, "/remove_poi", name="nowhere").success
    assert call(
        srv.SetPoi, "/set_poi", poi=msg.Poi(name="new", x=1.0, y=-1.0, growth_rate=1.0)
    ).success
    fleet.nodes.end("planner", signal.SIGKILL)
    fleet.nodes.start("planner")
    fleet.wait_for(lambda: any(v.poi == "new" for r in ROBOTS for v in fleet.visits[r]), "visit")
    assert call(srv.RemovePoi, "/remove_poi", name="new").success
    fleet.wait_for(
        lambda: all(poi.name != "new" for poi in fleet.plans[-1].pois), "plan without it"
    )
    assert call(Trigger, "/replan").success
    fleet.wait_for(lambda: "a replan was requested" in fleet.nodes.log("planner"), "replan")


def test_a_robot_is_paused_stopped_and_resumed_by_its_own_services(fleet):
    assert not fleet.command("pause", "ghost").success
    assert fleet.observer.call(Trigger, "/r1/pause").success
    fleet.wait_for(lambda: fleet.doing("r1", "paused"), "pause")
    fleet.wait_for_visits(2, ["r2"])
    assert fleet.doing("r1", "paused")
    assert fleet.observer.call(Trigger, "/r1/stop").success
    fleet.wait_for(lambda: "r1" not in fleet.routes(), "plan without r1")
    assert fleet.observer.call(Trigger, "/r1/resume").success
    fleet.wait_for_visits(1, ["r1"])
