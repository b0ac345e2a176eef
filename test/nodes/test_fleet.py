from pathlib import Path

import pytest
import yaml
from support.mission import scenario
from support.ros import ROOT

from dyncov_ros.errors import InputError
from dyncov_ros.nodes.fleet import (
    Deployment,
    fleet_nodes,
    read_overrides,
    robot_defaults,
    rviz_layout,
)

DEFAULTS = robot_defaults()


def nodes_of(robots=1, **deployment):
    specs = fleet_nodes(Path("s.yaml"), scenario(robots=robots), Deployment(**deployment))
    return {spec.name: spec for spec in specs}


def test_hardware_has_no_simulator_and_a_radio_node_only_for_iw():
    usual = {"channel_mapper", "planner", "station", "r1/executor"}
    assert set(nodes_of(world="hardware", robot=DEFAULTS)) == usual
    assert set(nodes_of(world="hardware", robot={"radio": "iw"})) == usual | {"r1/iw_radio"}
    assert set(nodes_of(world="gazebo")) == usual | {"simulator", "recorder"}


@pytest.mark.parametrize(("space", "tf"), [("", "tf"), ("/", "/tf"), ("tb4/", "/tb4/tf")])
def test_tf_is_looked_for_beside_the_base(space, tf):
    executor = nodes_of(world="hardware", robot={"base_namespace": space})["r1/executor"]
    assert executor.remappings == {"/tf": tf, "/tf_static": f"{tf}_static"}


def test_the_station_side_follows_a_simulators_clock_if_asked():
    for asked in (False, True):
        nodes = nodes_of(world="hardware", use_sim_time=asked, web=8080)
        assert {spec.parameters["use_sim_time"] for spec in nodes.values()} == {asked}


def test_only_the_recorder_may_end_a_simulation_well_and_the_page_cannot_end_it():
    nodes = nodes_of(web=8080)
    roles = {name: spec.role for name, spec in nodes.items() if spec.role != "essential"}
    assert roles == {"recorder": "finishes", "web": "respawns"}
    assert nodes["web"].parameters["record_dir"] == nodes["station"].parameters["record_dir"] != ""
    assert nodes["simulator"].parameters["speed"] == 1.0


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"namespace": "my fleet"}, "namespace: must be letters"),
        ({"namespace": "a//b"}, "namespace: must be letters"),
        ({"web": 70000}, "web: must be a port"),
        ({"hours": float("nan")}, "hours: must be 0 or more"),
        ({"speed": -1.0}, "speed: must be 0 or more"),
    ],
)
def test_bad_settings_are_refused_before_any_node_starts(setting, cause):
    with pytest.raises(InputError, match=cause):
        Deployment(**setting)


def test_more_robots_than_dds_can_find_are_refused():
    with pytest.raises(InputError, match="dyncov simulate has no such limit"):
        nodes_of(robots=26)


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("goal_grace_s: 5", {"goal_grace_s": 5.0}),
        ("peer: 10:20:30:40:50:59", {"peer": "10:20:30:40:50:59"}),
        ("stamped: maybe", "line 3: stamped: must be true or false"),
        ("stampd: true", "line 3: unknown parameter 'stampd'.*stamped"),
    ],
)
def test_a_users_parameter_file_is_checked(tmp_path, line, result):
    path = tmp_path / "mine.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    {line}\n")
    if isinstance(result, dict):
        assert read_overrides(path, DEFAULTS) == result
    else:
        with pytest.raises(InputError, match=result):
            read_overrides(path, DEFAULTS)


def test_our_parameter_file_is_a_valid_copy_of_itself():
    assert read_overrides(ROOT / "config/robot.params.yaml", DEFAULTS) == DEFAULTS


def test_rviz_looks_at_the_scenario():
    layout = yaml.safe_load(rviz_layout(scenario()).read_text())
    view = layout["Visualization Manager"]["Views"]["Current"]
    assert (view["Focal Point"]["X"], view["Focal Point"]["Y"]) == pytest.approx((20, 20))
