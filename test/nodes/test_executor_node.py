"""The hardware side: an executor on a base that has no watchdog, with a station to report to."""

import math
import os
import signal
import time

import pytest
import yaml
from support.books import ledger_on_disk
from support.iw import CONNECTED, install_iw
from support.ros import require_ros, write_scenario

require_ros()

from geometry_msgs.msg import TransformStamped, Vector3
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Float64, Header
from support.base import Base
from visualization_msgs.msg import MarkerArray

from dyncov_ros import msg, srv
from dyncov_ros.nodes.convert import quaternion_of, seconds_of
from dyncov_ros.nodes.topics import LATCHED, LOGGED
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.readers.survey_file import read_survey

pytestmark = pytest.mark.ros
EXECUTOR = "r1/executor"


@pytest.fixture
def patrol(rig, tmp_path):
    def start(start=(0, 0), side_m=2.0, base=None, docks=(), **parameters):
        path = write_scenario(tmp_path, side_m=side_m)
        document = yaml.safe_load(path.read_text())
        document["robots"][0]["start"] = list(start)
        if docks:
            document["docks"], document["robots"][0]["battery_wh"] = docks, 200
        path.write_text(yaml.safe_dump(document))
        nodes, observer = rig(path, world="hardware", use_sim_time=True, robot=parameters)
        visits = observer.listen(msg.Visit, "/r1/visit", LOGGED)
        robot = Base(observer.node, speed=3.0, **base or {})
        nodes.start()
        return nodes, observer, robot, visits

    return start


def booked(nodes):
    ledger = ledger_on_disk(nodes.state_dir)
    return sum(account.visits for account in ledger.accounts.values()) if ledger else 0


def test_a_stamped_base_is_driven_from_its_start_pose_with_a_radio_on_topics(patrol):
    nodes, observer, base, visits = patrol(
        start=(2, 0, math.pi / 2),
        base={"space": "", "stamped": True},
        stamped=True,
        base_namespace="/",
    )
    powers = observer.listen(Float64, "/r1/radio/tx_power_w", LATCHED)
    samples = observer.listen(msg.RssiSample, "/r1/rssi")
    level = observer.publisher(Float64, "/r1/radio/rssi_dbm")
    observer.node.create_timer(0.02, lambda: level.publish(Float64(data=-31.0)))
    stood = {}
    observer.node.create_subscription(
        msg.ServiceEvent,
        "/r1/payload/service",
        lambda event: stood.update({event.poi: base.pose}),
        10,
    )
    nodes.wait_for(lambda: len({visit.poi for visit in visits}) == 4 and booked(nodes) >= 4, "lap")
    # In the base's own frame, the POI at (2, 2) lies straight ahead of the start.
    assert stood["p2"].position == pytest.approx((2, 0), abs=0.35)
    assert all(0 < power.data <= 1.0 for power in powers)
    assert {sample.rssi_dbm for sample in samples} == {-31.0}
    delays = sorted(abs(now - seconds_of(command.header.stamp)) for now, command in base.commands)
    assert delays[len(delays) // 2] < 0.5


def test_a_robot_with_a_real_battery_is_sent_to_its_dock_and_back_to_work(patrol):
    dock = {"name": "charger", "x": -2.0, "y": 0.0, "charging_power_w": 100}
    nodes, observer, base, visits = patrol(
        docks=[dock], base_namespace="tb4", base={"space": "/tb4"}
    )
    events = observer.listen(msg.Event, "/r1/event", LOGGED)
    drawn = observer.listen(MarkerArray, "/markers")
    battery = observer.node.create_publisher(BatteryState, "/tb4/battery_state", 10)

    def measure(*_):
        current = 2.0 if math.dist(base.pose.position, (-2, 0)) < 0.35 else -1.0
        battery.publish(BatteryState(percentage=75.0, current=current, capacity=math.nan))

    def happened(kind):
        return next((event for event in events if event.event == kind), None)

    base.on_pose.append(measure)
    nodes.wait_for(lambda: visits, "visit")
    assert observer.call(srv.CommandFleet, "/dock_fleet", robot="r1").success
    docked = nodes.wait_for(lambda: happened("dock"), "docking")
    assert (docked.place, docked.battery_wh) == ("charger", pytest.approx(150, abs=1))
    assert base.pose.position == pytest.approx((-2, 0), abs=0.35)
    labels = " ".join(marker.text for array in drawn[:] for marker in array.markers)
    assert "charger" in labels
    assert "75%" in labels

    before = len(visits)
    assert observer.call(srv.CommandFleet, "/resume_fleet").success
    nodes.wait_for(lambda: happened("undock") and len(visits) > before, "work")


def test_the_robot_stands_on_a_stale_pose_or_a_paused_clock_and_survives_a_rewind(patrol):
    nodes, _, base, visits = patrol(side_m=14.0, pose_source="pose")
    for fault, normal in (("publishes_pose", True), ("stamp_age_s", 0.0), ("clock_runs", True)):
        nodes.wait_for(lambda: base.cruising, "drive")
        setattr(base, fault, 5.0 if fault == "stamp_age_s" else False)
        nodes.wait_for(lambda: not base.moving, f"stop on {fault}", 10)
        stopped = base.pose
        end = time.monotonic() + 0.5
        nodes.wait_for(lambda end=end: time.monotonic() > end or base.moving, "half a second")
        assert (base.pose, base.moving) == (stopped, False)
        setattr(base, fault, normal)

    before = booked(nodes)
    base.clock_s -= 900
    nodes.wait_for(lambda: booked(nodes) >= before + 3, "visits after the rewind")
    times = [visit.ended_s for visit in visits]
    assert times == sorted(times)
    assert times[-1] - times[0] < 500


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "failure"])
def test_an_executor_that_ends_leaves_its_robot_standing(patrol, ending):
    nodes, observer, base, _ = patrol(side_m=40.0)
    nodes.wait_for(lambda: base.cruising, "drive")
    if ending == "failure":
        # The next save of its state cannot succeed.
        state = nodes.state_dir / "r1"
        state.rename(state.with_name("moved"))
        state.write_text("")
        acks = observer.publisher(msg.Ack, "/r1/ack")
        observer.node.create_timer(0.2, lambda: acks.publish(msg.Ack(command_s=1.0)))
        assert nodes.running.pop(EXECUTOR).wait(30) == 2
    else:
        assert nodes.end(EXECUTOR, getattr(signal, ending)) == 0
    nodes.wait_for(lambda: not base.moving, "stop", 5)
    assert "Traceback" not in nodes.log(EXECUTOR)


def test_an_iw_radio_is_set_for_each_transmission_and_its_readings_become_samples(
    patrol, tmp_path, monkeypatch
):
    driver = install_iw(tmp_path, link=CONNECTED)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    nodes, observer, _, _ = patrol(side_m=8.0, radio="iw", interface="wlan7")
    samples = observer.listen(msg.RssiSample, "/r1/rssi")
    nodes.wait_for(lambda: samples and driver()["dbm"] < 30, "sample at a lowered power")
    assert samples[0].rssi_dbm == -58
    assert nodes.end("r1/iw_radio", signal.SIGINT) == 0
    assert driver()["calls"][-1] == ["dev", "wlan7", "set", "txpower", "auto"]


def test_the_pose_can_come_from_tf(patrol):
    tf2_ros = pytest.importorskip("tf2_ros", reason="tf2_ros comes only with a ROS installation")
    nodes, observer, base, visits = patrol(pose_source="tf", base_namespace="/", base={"space": ""})
    broadcaster = tf2_ros.TransformBroadcaster(observer.node)

    def broadcast(header, pose):
        drift = TransformStamped(
            header=Header(stamp=header.stamp, frame_id="map"), child_frame_id="odom"
        )
        drift.transform.translation.x, drift.transform.rotation = 10.0, quaternion_of(math.pi)
        travel = TransformStamped(header=header, child_frame_id="base_link")
        travel.transform.translation = Vector3(x=pose.position.x, y=pose.position.y)
        travel.transform.rotation = pose.orientation
        broadcaster.sendTransform([drift, travel])

    base.on_pose.append(broadcast)
    nodes.wait_for(lambda: len(visits) >= 2, "visits")
    assert 7.5 < base.pose.x < 10.5
    assert -2.5 < base.pose.y < 0.5


def test_a_survey_sweeps_the_area_and_writes_a_file_that_a_scenario_can_use(rig, tmp_path):
    output = tmp_path / "first.csv"
    path = write_scenario(tmp_path)
    nodes, observer = rig(path, world="hardware", use_sim_time=True, survey=output)
    base = Base(observer.node, speed=3.0)
    level = observer.node.create_publisher(Float64, "/r1/radio/rssi_dbm", 10)
    base.on_pose.append(lambda _, pose: level.publish(Float64(data=-40 - 10 * pose.position.y)))
    nodes.start("r1/surveyor")
    assert nodes.running["r1/surveyor"].wait(120) == 0

    survey = read_survey(load_scenario(write_scenario(tmp_path, channel={"survey": output.name})))
    assert {(round(x), round(y)) for x, y in survey.positions} == {
        (x, y) for x in range(3) for y in range(3)
    }
    assert survey.gain_db == pytest.approx(-60 - 10 * survey.positions[:, 1], abs=4)
    nodes.start("r1/surveyor")
    assert nodes.running["r1/surveyor"].wait(120) == 2
    assert "exists already" in nodes.log("r1/surveyor")
