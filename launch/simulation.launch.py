"""The whole fleet on the built-in simulator."""

from dyncov_ros.nodes.fleet import Deployment, check_files, fleet_nodes
from dyncov_ros.nodes.launching import Arguments, argument, describe, keep_local, node, rviz
from launch import Action, LaunchDescription


def generate_launch_description() -> LaunchDescription:
    declared = [
        argument("scenario", "paper", "A scenario file, or the name of an example."),
        argument("periods", "3", "Laps of the slowest robot; 0 runs until Ctrl-C."),
        argument("output", "out", "Folder for plan.json, summary.json and report.html."),
        argument("speed", "0", "Most simulated seconds a second; 0 is as fast as possible."),
        argument("lockstep", "true", "With false, time waits for no node, and runs at `speed`."),
        argument("rviz", "false", "Show the fleet in RViz."),
    ]
    return describe(declared, _actions)


def _actions(arguments: Arguments) -> list[Action]:
    path = arguments.scenario_path()
    scenario = check_files(path)
    deployment = Deployment(
        lockstep=arguments.read("lockstep", bool),
        speed=arguments.read("speed", float),
        periods=arguments.read("periods", int),
        output=arguments.path("output"),
    )
    specs = fleet_nodes(path, scenario, deployment)
    nodes = [node(spec, essential=True) for spec in specs]
    return [*keep_local(), *nodes, *rviz(arguments, scenario, simulated=True)]
