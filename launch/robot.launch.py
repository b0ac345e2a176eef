"""One real robot: its executor, or with `survey` a sweep, its radio and its hop."""

from dyncov_ros.nodes.fleet import Deployment, read_overrides, robot_defaults, robot_side
from dyncov_ros.nodes.launching import (
    KEY,
    NAMESPACE,
    Arguments,
    argument,
    describe,
    node,
    state_dir,
)
from launch import Action, LaunchDescription

_DEFAULTS = robot_defaults()


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", None, "The scenario file, the same as at the station."),
        argument("robot", None, "This robot's name in the scenario."),
        NAMESPACE,
        argument("station", "", "HOST:PORT where the station listens; empty for one DDS domain."),
        KEY,
        argument("survey", "", "Drive a sweep and write this CSV, instead of patrolling."),
        argument("state_dir", "", "Keeps state across restarts; by default under ~/.ros."),
        argument("params_file", "", "Your own copy of config/robot.params.yaml."),
        *(argument(name, "", "Overrides the parameter of this name.") for name in _DEFAULTS),
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    parameters = dict(_DEFAULTS)
    if "params_file" in arguments:
        parameters |= read_overrides(arguments.path("params_file"), _DEFAULTS)
    for name in filter(arguments.__contains__, _DEFAULTS):
        parameters[name] = arguments.read(name, type(_DEFAULTS[name]))
    deployment = Deployment(
        world="hardware",
        namespace=arguments.namespace(),
        state_dir=state_dir(arguments),
        survey=arguments.optional_path("survey"),
        robot=parameters,
        station=arguments.read("station", str),
        key=arguments.optional_path("key"),
    )
    specs = robot_side(arguments.scenario_path(), arguments.read("robot", str), deployment)
    return [node(spec) for spec in specs]
