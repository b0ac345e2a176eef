"""The station and a robot on two hosts, which are network namespaces that the test makes."""

import contextlib
import csv
import os
import shutil
import subprocess
import sys
import uuid

import pytest
from support.ros import ROOT, Nodes, require_ros, wait_for, write_scenario

from dyncov_ros.nodes import processes

require_ros()
pytestmark = pytest.mark.ros
ADDRESSES = {"station": "192.0.2.1", "robot": "192.0.2.2"}
# Hosts share no memory, and DDS must not find a way round the cut through this machine's.
OWN_MEMORY = 'mount --bind "$0" /dev/shm; mount --bind "$0/id" /etc/machine-id; exec "$@"'
# It outlasts the usual lease of 20 s, and a POI is added during it.
OUTAGE = """
import subprocess, time
from support.ros import Observer, require_ros, wait_for
require_ros()
from dyncov_ros import msg, srv
observer, poi = Observer(), msg.Poi(name="new", x=0.5, y=-0.5, growth_rate=1.0)
wait_for(lambda: observer.node.count_publishers("/reports"), "robot")
subprocess.run("ip link set radio down".split(), check=True)
assert observer.call(srv.SetPoi, "/set_poi", poi=poi).success
time.sleep(35)
print("still known" if observer.node.count_publishers("/reports") else "forgotten")
subprocess.run("ip link set radio up".split(), check=True)
observer.close()
"""
# Report 2 is sent while the link is down, and 3 once DDS has had time to repeat it.
THREE_REPORTS = """
import subprocess, time
from support.ros import Observer, require_ros, wait_for
require_ros()
from dyncov_ros import msg
observer = Observer()
acks, reports = observer.listen(msg.Ack, "/r1/ack"), observer.publisher(msg.Report, "/reports")
def answered(number):
    reports.publish(msg.Report(robot="r1", number=number))
    return any(ack.number == number for ack in acks)
wait_for(lambda: answered(1), "first answer")
subprocess.run("ip link set radio down".split(), check=True)
answered(2)
time.sleep(0.2)
subprocess.run("ip link set radio up".split(), check=True)
time.sleep(4)
wait_for(lambda: answered(3), "last answer")
observer.close()
print(*sorted({ack.number for ack in acks}))
"""
# One node under localhost discovery alone, and one as a simulation starts it.
TWO_NODES = """
import subprocess, sys
from dyncov_ros.nodes.isolation import simulation_environment
from dyncov_ros.nodes.processes import local_environment, start
NODE = "import rclpy, sys; rclpy.init(); rclpy.spin(rclpy.create_node(sys.argv[1]))"
with simulation_environment([]) as environment:
    start([sys.executable, "-c", NODE, "simulated"], environment)
    start([sys.executable, "-c", NODE, "local"], local_environment(7)).wait()
"""
WHO_IS_THERE = """
import time
from support.ros import Observer, wait_for
observer = Observer()
wait_for(lambda: "local" in observer.node.get_node_names(), "node")
time.sleep(4)
print(*sorted(name for name in observer.node.get_node_names() if "observer" not in name))
observer.close()
"""
BASE = (
    "from support.ros import require_ros; require_ros(); import support.base as b; b.run_for_ever()"
)


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


class Hosts:
    """Two namespaces that are joined by a link named `radio`, and the nodes to run in them."""

    def __init__(self, names, nodes):
        self.names, self.nodes = names, nodes
        nodes.environment["ROS_STATIC_PEERS"] = ";".join(ADDRESSES.values())
        nodes.environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "test"), *sys.path[1:]])
        for host in names:
            (nodes.folder / host).mkdir()
            (nodes.folder / host / "id").write_text(uuid.uuid4().hex + "\n")

    def on(self, host):
        memory = str(self.nodes.folder / host)
        return ["ip", "netns", "exec", self.names[host], "sh", "-c", OWN_MEMORY, memory]

    def start(self, host, script):
        command = [*self.on(host), sys.executable, "-c", script]
        self.nodes.running[host] = processes.start(command, self.nodes.environment)

    def run(self, host, script):
        command, environment = (
            [*self.on(host), sys.executable, "-c", script],
            self.nodes.environment,
        )
        return subprocess.check_output(command, env=environment, text=True, timeout=200).strip()


@pytest.fixture
def hosts(tmp_path):
    names = {host: f"dyncov-{host}-{uuid.uuid4().hex[:8]}" for host in ADDRESSES}
    with contextlib.ExitStack() as stack:
        for name in names.values():
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("making network namespaces needs root and iproute2")
            stack.callback(ip, "netns", "delete", name)
        peer = ("peer", "name", "radio", "netns", names["robot"])
        ip("-n", names["station"], "link", "add", "radio", "type", "veth", *peer)
        for host, name in names.items():
            ip("-n", name, "address", "add", f"{ADDRESSES[host]}/24", "dev", "radio")
            for device in ("lo", "radio"):
                ip("-n", name, "link", "set", device, "up")
        # Linux takes a second to call a new link running, and DDS never uses one that was not.
        for name in names.values():
            wait_for(
                lambda name=name: "state UP" in ip("-n", name, "link", "show", "radio"), "link"
            )
        mission = {"overdue_periods": 100, "retry_step_db": 60}
        nodes = Nodes(write_scenario(tmp_path, side_m=1.0, mission=mission), 7, world="hardware")
        yield Hosts(names, stack.enter_context(contextlib.closing(nodes)))


def test_a_report_that_was_lost_is_not_repeated_behind_the_robots_back(hosts):
    hosts.nodes.start("station", prefix=hosts.on("station"))
    assert hosts.run("robot", THREE_REPORTS) == "1 3"


def test_a_robot_that_has_this_host_as_a_static_peer_does_not_find_a_simulation(hosts):
    hosts.start("station", TWO_NODES)
    assert hosts.run("robot", WHO_IS_THERE) == "local"


@pytest.mark.field
def test_in_one_domain_a_robot_patrols_through_an_outage_and_is_not_forgotten(hosts):
    nodes = hosts.nodes

    def booked():
        path = nodes.state_dir / "events.csv"
        rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
        return [row["place"] for row in rows if row["event"] == "arrive"]

    nodes.start("channel_mapper", "planner", "station", prefix=hosts.on("station"))
    nodes.start("r1/executor", prefix=hosts.on("robot"))
    hosts.start("robot", BASE)
    nodes.wait_for(lambda: len(booked()) >= 2, "reports")
    assert hosts.run("station", OUTAGE) == "still known"
    nodes.wait_for(lambda: "new" in booked(), "visit to the POI that was added during the outage")
    assert booked().index("new") >= 8
