import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.scenario import refusal

from dyncov_ros.scenario.names import check_robot_name, usable_robot_name


@pytest.mark.parametrize("name", ["r1", "Rover_2", "_spare", "station", "planner", "no"])
def test_names_that_ros_and_gazebo_take(name):
    assert check_robot_name(name) is None


@pytest.mark.parametrize(
    ("name", "alternative"),
    [
        ("rover-1", "rover_1"),
        ("007", "robot_007"),
        ("Zoë 2", "Zoe_2"),
        ("fleet/r1", "fleet_r1"),
        ("r1\n", "r1"),
        ("world", "robot_world"),
        ("__model__", "model"),
        ("r" * 300, "r" * 100),
    ],
)
def test_other_names_get_an_alternative(name, alternative):
    assert refusal(check_robot_name, name).endswith(f"use '{alternative}'")


@given(st.text(max_size=150))
def test_the_alternative_is_always_usable(name):
    assert check_robot_name(usable_robot_name(name)) is None
