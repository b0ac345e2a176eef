"""`dyncov station`: the nodes of station.launch.py, without launch."""

import argparse
import contextlib
import os
import shutil
from pathlib import Path

from dyncov_ros.cli.service import add_service_arguments, deployment_of, serve
from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.fleet import Deployment, rviz_layout, station_side
from dyncov_ros.nodes.processes import start, stop
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.results_store import DEFAULT_LIMIT_BYTES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser)
    parser.add_argument(
        "--listen",
        default="",
        metavar="ADDRESS:PORT",
        help="where robots call, by UDP, such as 0.0.0.0:7448 (default: one DDS domain)",
    )
    parser.add_argument(
        "--plan", type=Path, metavar="PLAN.json", help="start from this plan of the scenario"
    )
    parser.add_argument("--web", type=int, metavar="PORT", help="serve the live page on this port")
    parser.add_argument(
        "--web-address",
        default=Deployment.web_address,
        metavar="ADDRESS",
        help="where the live page listens (default: %(default)s)",
    )
    parser.add_argument(
        "--alerts",
        type=Path,
        metavar="FILE",
        help="push alerts to the addresses in this file (default: those in DYNCOV_ALERTS)",
    )
    parser.add_argument(
        "--results-gb",
        type=float,
        default=DEFAULT_LIMIT_BYTES / 1e9,
        metavar="GB",
        help="the disk that results may take; beyond it the oldest go (default: %(default)g)",
    )
    parser.add_argument("--rviz", action="store_true", help="show the fleet in RViz")
    parser.add_argument(
        "--use-sim-time", action="store_true", help="follow /clock, for a simulator of your own"
    )


def run(arguments: argparse.Namespace) -> int:
    settings = ("listen", "plan", "web", "web_address", "alerts", "results_gb", "use_sim_time")
    deployment = deployment_of(arguments, **{name: getattr(arguments, name) for name in settings})
    scenario, nodes = station_side(arguments.scenario, deployment)
    with contextlib.ExitStack() as stack:
        if arguments.rviz:
            stack.callback(stop, [start(_rviz_command(scenario, deployment), os.environ)])
        return serve("the station", deployment, nodes)


def _rviz_command(scenario: Scenario, deployment: Deployment) -> list[str]:
    if not (program := shutil.which("rviz2")):
        raise DyncovError("rviz2 is missing: install ros-$ROS_DISTRO-rviz2")
    return [
        *(program, "-d", str(rviz_layout(scenario)), "--ros-args"),
        *("-r", f"__ns:=/{deployment.namespace}"),
        *("-p", f"use_sim_time:={str(deployment.on_sim_time).lower()}"),
    ]
