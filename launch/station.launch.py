"""The station side of a real fleet: station, channel mapper and planner."""

from dyncov_ros.nodes.fleet import Deployment, check_files, fleet_nodes
from dyncov_ros.nodes.launching import Arguments, argument, describe, node, rviz, state_dir
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", None, "The scenario file."),
        argument("state_dir", "", "Keeps state across restarts; by default under ~/.ros."),
        argument("rviz", "false", "Show the fleet in RViz."),
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    path = arguments.scenario_path()
    scenario = check_files(path)
    deployment = Deployment(world="hardware", state_dir=state_dir(arguments))
    specs = fleet_nodes(path, scenario, deployment)
    nodes = [node(spec, essential=False) for spec in specs if not spec.namespace]
    return [*nodes, *rviz(arguments, scenario, simulated=False)]
