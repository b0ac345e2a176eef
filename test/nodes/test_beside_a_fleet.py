"""A simulation beside a real fleet."""

from pathlib import Path

import pytest
from support.ros import require_ros, wait_for, write_scenario

require_ros()

from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from dyncov_ros import msg
from dyncov_ros.errors import InputError
from dyncov_ros.nodes.isolation import simulation_environment
from dyncov_ros.nodes.processes import local_environment
from dyncov_ros.nodes.topics import LATCHED

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("distribution", ["humble", "jazzy"])
def test_no_setting_that_leads_to_a_fleet_is_passed_on(monkeypatch, distribution):
    names = """RMW_IMPLEMENTATION ROS_AUTOMATIC_DISCOVERY_RANGE ROS_STATIC_PEERS ROS_LOCALHOST_ONLY
    ROS_DISCOVERY_SERVER ROS_SUPER_CLIENT ROS2_EASY_MODE FASTRTPS_DEFAULT_PROFILES_FILE
    FASTDDS_DEFAULT_PROFILES_FILE FASTDDS_ENVIRONMENT_FILE CYCLONEDDS_URI
    ZENOH_SESSION_CONFIG_URI"""
    for name in names.split():
        monkeypatch.setenv(name, "the fleet's")
    monkeypatch.setenv("ROS_DISTRO", distribution)
    environment = local_environment(60)
    assert "the fleet's" not in environment.values()
    assert environment["RMW_IMPLEMENTATION"] == "rmw_fastrtps_cpp"
    assert ("ROS_LOCALHOST_ONLY" in environment) == (distribution == "humble")


def test_a_simulation_keeps_the_users_domain_only_while_no_mission_is_there(
    rig, tmp_path, monkeypatch, caplog
):
    nodes, observer = rig(write_scenario(tmp_path))
    users = nodes.environment["ROS_DOMAIN_ID"]
    monkeypatch.setenv("ROS_DOMAIN_ID", users)
    observer.listen(msg.Plan, "/plan", LATCHED)
    with simulation_environment([]) as first, simulation_environment([]) as second:
        assert first["ROS_DOMAIN_ID"] == users != second["ROS_DOMAIN_ID"]
    assert "has another mission" in caplog.text

    observer.node.create_publisher(msg.Report, "/patrol/reports", 1)
    # Some looks are answered at once, and others only by the next announcement.
    for _ in range(3):
        with simulation_environment([]) as beside:
            assert beside["ROS_DOMAIN_ID"] != users
    assert "a publisher of /patrol/reports" in caplog.text


def test_only_an_executor_that_takes_pictures_listens_on_shared_memory(rig, tmp_path):
    actions = {"photo": {"snapshot": "camera", "bytes": 1000}}
    nodes, observer = rig(write_scenario(tmp_path, actions=actions), world="hardware")
    nodes.start("station", "r1/executor")
    nodes.wait_for(lambda: {"station", "executor"} < set(observer.node.get_node_names()), "nodes")

    def port_locks(name):
        files = Path(f"/proc/{nodes.running[name].pid}/fd").iterdir()
        return [file for file in files if file.resolve().match("/dev/shm/fast*_port*_el")]

    assert port_locks("r1/executor")
    assert not port_locks("station")


def test_a_domain_that_cannot_be_is_refused(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "233")
    with pytest.raises(InputError, match="ROS_DOMAIN_ID=233"), simulation_environment([]):
        pass


def test_a_real_station_takes_nothing_from_a_simulated_robot(rig, tmp_path, monkeypatch, caplog):
    nodes, observer = rig(write_scenario(tmp_path), world="hardware")
    acks = observer.listen(msg.Ack, "/r1/ack")
    nodes.start("station")
    reports = observer.publisher(msg.Report, "/reports")

    def answered():
        reports.publish(msg.Report(robot="r1", epoch=1, number=len(acks) + 1, simulated=True))
        reports.publish(msg.Report(robot="r1", epoch=2, number=len(acks) + 1))
        return len(acks) > 10

    nodes.wait_for(answered, "answers")
    assert {(ack.epoch, ack.simulated) for ack in acks} == {(2, False)}
    assert nodes.log("station").count("ignoring a simulation's messages on /reports") == 1

    monkeypatch.setenv("ROS_DOMAIN_ID", nodes.environment["ROS_DOMAIN_ID"])
    with simulation_environment([]) as beside:
        assert beside["ROS_DOMAIN_ID"] != nodes.environment["ROS_DOMAIN_ID"]
    assert "has another mission" in caplog.text


def test_a_simulation_gives_way_to_a_real_base_that_appears(rig, tmp_path):
    nodes, observer = rig(write_scenario(tmp_path), lockstep=False)
    ticks = observer.listen(Clock, "/clock")
    nodes.start("simulator")
    nodes.wait_for(lambda: len(ticks) > 20, "clock")
    observer.node.create_publisher(Odometry, "/r1/odom", 1)
    assert wait_for(nodes.running["simulator"].poll, "end") == 1
    assert "another mission or robot publishes /r1/odom" in nodes.log("simulator")
