"""The nodes of the hop, between two DDS domains that only a socket on the loopback joins."""

import hashlib
import random
import socket

import pytest
from support.ros import require_ros, write_scenario

require_ros()
from dyncov_ros import msg
from dyncov_ros.nodes.topics import LATCHED, LOGGED
from dyncov_ros.protocol.results import incoming_folder, outbox_folder

pytestmark = pytest.mark.ros


@pytest.fixture
def hop(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (tmp_path / "key").write_bytes(bytes(32))
    return {"world": "hardware", "listen": address, "station": address, "key": tmp_path / "key"}


def scenario_in(folder, **changes):
    folder.mkdir()
    return write_scenario(folder, **changes)


def upload(robot, on_robot, station, at_station):
    data = random.Random(0).randbytes(300_000)
    parcel = msg.Parcel(name="a.jpg", size_bytes=len(data), sha256=hashlib.sha256(data).hexdigest())
    outbox_folder(robot.state_dir, "r1").mkdir(parents=True)
    (outbox_folder(robot.state_dir, "r1") / parcel.name).write_bytes(data)
    received = at_station.listen(msg.Receipt, "/parcels_received", LOGGED)
    uploaded = on_robot.listen(msg.Receipt, "/r1/uploaded", LOGGED)
    uploads = on_robot.node.create_publisher(msg.Uploads, "/r1/uploads", LATCHED)
    uploads.publish(msg.Uploads(parcels=[parcel]))
    robot.wait_for(lambda: received and uploaded, "receipts")
    assert (received[0].robot, received[0].parcel, uploaded[0].parcel) == ("r1", parcel, parcel)
    assert (incoming_folder(station.state_dir, "r1") / parcel.name).read_bytes() == data


def passes(nodes, sender, message, topic, hearer):
    heard, publisher = hearer.listen(type(message), topic), sender.publisher(type(message), topic)
    nodes.wait_for(lambda: heard or publisher.publish(message), f"message on {topic}")
    return heard[0] == message


def test_reports_answers_and_files_cross_also_for_a_robot_that_is_not_known(rig, hop, tmp_path):
    station, at_station = rig(scenario_in(tmp_path / "station"), **hop)
    robots, on_robot = rig(scenario_in(tmp_path / "robots", robots=2), **hop)
    station.start("station_hop")
    robots.start("r1/robot_hop", "r2/robot_hop")
    report = msg.Report(robot="r2", number=7, x=0.1, holding=[f"poi {n**3}" for n in range(900)])
    assert passes(station, on_robot, report, "/reports", at_station)
    assert passes(robots, at_station, msg.Ack(number=7, time_s=1.5), "/r2/ack", on_robot)
    upload(robots, on_robot, station, at_station)


def test_files_cross_on_topics_in_one_domain(rig, tmp_path):
    actions = {"photo": {"snapshot": "camera", "bytes": 1000}}
    nodes, observer = rig(write_scenario(tmp_path, actions=actions), world="hardware")
    nodes.start("station_hop", "r1/robot_hop")
    upload(nodes, observer, nodes, observer)
    assert "XMLPARSER" not in nodes.log("station_hop")


def test_a_hop_within_one_graph_says_so_and_makes_no_loop(rig, hop, tmp_path):
    nodes, observer = rig(write_scenario(tmp_path), **hop)
    nodes.start("station_hop", "r1/robot_hop")
    reports = observer.publisher(msg.Report, "/reports")

    def warned():
        reports.publish(msg.Report(robot="r1"))
        return "in one ROS graph" in nodes.log("r1/robot_hop")

    nodes.wait_for(warned, "warning")
    heard = observer.listen(msg.Report, "/reports")
    nodes.wait_for(lambda: "in contact" in nodes.log("r1/robot_hop"), "contact")
    sent = iter(range(1, 10**6))
    nodes.wait_for(
        lambda: len(heard) > 30 or reports.publish(msg.Report(robot="r1", number=next(sent))), "30"
    )
    numbers = [report.number for report in heard if report.number]
    assert len(set(numbers)) == len(numbers)
