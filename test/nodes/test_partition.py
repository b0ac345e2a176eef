"""The station and a robot on two hosts, which are network namespaces that the test makes."""

import contextlib
import os
import shutil
import subprocess
import sys
import uuid

import pytest
from support.ros import ROOT, Nodes, require_ros, write_scenario

from dyncov_ros.nodes import processes

require_ros()
pytestmark = pytest.mark.ros
ADDRESSES = {"station": "192.0.2.1", "robot": "192.0.2.2"}
# Hosts share no memory, and DDS must not find a way round the cut through this machine's.
OWN_MEMORY = 'mount --bind "$0" /dev/shm; mount --bind "$0/id" /etc/machine-id; exec "$@"'
ADD_POI = """
from support.ros import Observer, require_ros
require_ros()
from dyncov_ros import msg, srv
observer, poi = Observer(), msg.Poi(name="new", x=0.5, y=-0.5, growth_rate=1.0)
answer = observer.call(srv.SetPoi, "/set_poi", poi=poi)
observer.close()
assert answer.success
"""
BASE = (
    "from support.ros import require_ros; require_ros(); import support.base as b; b.run_for_ever()"
)


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """The names of two namespaces that are joined by a link named `radio`."""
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
        yield names


def test_a_robot_patrols_through_an_outage_and_catches_up_after_it(hosts, tmp_path):
    def on(host):
        return ["ip", "netns", "exec", hosts[host], "sh", "-c", OWN_MEMORY, str(tmp_path / host)]

    def memory():
        return nodes.state("r1/executor") or {"logbook": {"unsent": []}, "tour": {"backlogs": {}}}

    def booked():
        accounts = (nodes.state("station") or {"accounts": {}})["accounts"]
        return {poi: account["visits"] for poi, account in accounts.items()}

    def unsent_visits():
        return sum(len(entry["visits"]) for entry in memory()["logbook"]["unsent"])

    for host in hosts:
        (tmp_path / host).mkdir()
        (tmp_path / host / "id").write_text(uuid.uuid4().hex + "\n")
    path = write_scenario(
        tmp_path, side_m=1.0, mission={"overdue_periods": 100, "retry_step_db": 60}
    )
    with contextlib.closing(Nodes(path, 7, world="hardware")) as nodes:
        nodes.environment["ROS_STATIC_PEERS"] = ";".join(ADDRESSES.values())
        nodes.environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "test"), *sys.path[1:]])
        nodes.start("channel_mapper", "planner", "station", prefix=on("station"))
        nodes.start("r1/executor", prefix=on("robot"))
        base = processes.start([*on("robot"), sys.executable, "-c", BASE], nodes.environment)
        nodes.running["base"] = base
        nodes.wait_for(lambda: sum(booked().values()) >= 2, "reports")

        ip("-n", hosts["station"], "link", "set", "radio", "down")
        subprocess.run(
            [*on("station"), sys.executable, "-c", ADD_POI], env=nodes.environment, check=True
        )
        before = sum(booked().values())
        # Long enough for DDS to forget the other host, which takes 20 s.
        nodes.wait_for(lambda: unsent_visits() >= 8, "visits without a link")
        assert sum(booked().values()) == before
        assert "new" in booked()
        assert "new" not in memory()["tour"]["backlogs"]

        ip("-n", hosts["station"], "link", "set", "radio", "up")
        nodes.wait_for(lambda: booked()["new"], "visit to the POI that was added during the outage")
        assert sum(booked().values()) >= before + 8
