"""`dyncov run`: run the mission as ROS 2 nodes, one process each."""

import argparse
import contextlib
import logging
import os

from dyncov_ros.cli.mission_options import add_mission_arguments, check_writable
from dyncov_ros.errors import DyncovError, InfeasibleError, InputError, NoPlanFoundError
from dyncov_ros.nodes.fleet import Deployment, check_files, fleet_nodes
from dyncov_ros.nodes.interfaces import ensure_interfaces
from dyncov_ros.nodes.processes import local_environment, private_domain, run_until_one_ends

_log = logging.getLogger(__name__)
_EXPLAINED = {kind.exit_status for kind in (InputError, InfeasibleError, NoPlanFoundError)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_mission_arguments(parser)
    parser.add_argument(
        "--speed",
        type=float,
        default=0.0,
        metavar="X",
        help="run at most X times as fast as real time (default: as fast as the nodes can)",
    )


def run(arguments: argparse.Namespace) -> int:
    scenario = check_files(arguments.scenario)
    deployment = Deployment(
        periods=arguments.periods, output=arguments.output, speed=arguments.speed
    )
    nodes = fleet_nodes(arguments.scenario, scenario, deployment)
    check_writable(arguments.output)
    ensure_interfaces()
    chosen = os.environ.get("ROS_DOMAIN_ID")
    with contextlib.nullcontext(chosen) if chosen else private_domain() as domain:
        _log.info("starting %d nodes on this machine, with ROS_DOMAIN_ID=%s", len(nodes), domain)
        ended, status = run_until_one_ends(nodes, local_environment(domain))
    if status in _EXPLAINED or (ended.executable, status) == ("recorder", 0):
        return status
    name = f"{ended.namespace}/{ended.executable}".lstrip("/")
    raise DyncovError(f"the node {name} ended before the mission did, with status {status}")
