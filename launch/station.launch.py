"""The station side of a real fleet: station, channel mapper, planner, hop and the live page."""

from dyncov_ros.nodes.fleet import station_side
from dyncov_ros.nodes.launching import (
    KEY,
    STATION_ARGUMENTS,
    Arguments,
    argument,
    describe,
    node,
    rviz,
    state_dir,
    station_deployment,
)
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", None, "The scenario file."),
        argument("state_dir", "", "Keeps state and the event log; by default under ~/.ros."),
        argument("use_sim_time", "false", "Follow /clock, for robots in a simulator of your own."),
        argument("listen", "", "ADDRESS:PORT for robots to call; empty for one DDS domain."),
        KEY,
        argument("alerts", "", "A file of addresses to push alerts to; else DYNCOV_ALERTS."),
        argument("results_gb", "", "The disk that results may take; beyond it the oldest go."),
        *STATION_ARGUMENTS,
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    path = arguments.scenario_path()
    deployment = station_deployment(
        arguments,
        world="hardware",
        state_dir=state_dir(arguments),
        use_sim_time=arguments.read("use_sim_time", bool),
        listen=arguments.read("listen", str),
        key=arguments.optional_path("key"),
        alerts=arguments.optional_path("alerts"),
        results_gb=arguments.read("results_gb", float) if "results_gb" in arguments else None,
    )
    scenario, specs = station_side(path, deployment)
    return [*map(node, specs), *rviz(arguments, scenario, deployment)]
