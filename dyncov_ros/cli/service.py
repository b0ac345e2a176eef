"""What `station` and `robot` share: nodes that run until they are told to stop."""

import argparse
import contextlib
import logging
import os
import signal
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dyncov_ros.cli.mission_options import check_writable
from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.fleet import Deployment, default_state_dir
from dyncov_ros.nodes.interfaces import ensure_interfaces
from dyncov_ros.nodes.processes import NodeSpec, claim, run_until_one_ends

_log = logging.getLogger(__name__)
# Long enough for a small computer to start its nodes.
_TRIAL_S = 60.0


def add_service_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, help="the scenario file, the same on every computer")
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="keeps all that outlives a restart (default: a folder under ~/.ros)",
    )
    parser.add_argument(
        "--key",
        type=Path,
        metavar="FILE",
        help="any file of 32 bytes or more, which the station and the robots all hold",
    )
    parser.add_argument(
        "--namespace", default="", metavar="NAME", help="put the fleet's topics in this namespace"
    )


def deployment_of(arguments: argparse.Namespace, **settings: Any) -> Deployment:
    state_dir = arguments.state_dir or default_state_dir(arguments.scenario)
    check_writable(state_dir)
    return Deployment(
        world="hardware",
        namespace=arguments.namespace.strip("/"),
        state_dir=state_dir,
        key=arguments.key,
        **settings,
    )


def serve(who: str, deployment: Deployment, nodes: Sequence[NodeSpec]) -> int:
    """Run the nodes, and start again those that fail. SIGTERM or Ctrl-C is a good end."""
    assert deployment.state_dir
    owner = zlib.crc32(bytes(deployment.state_dir.resolve() / who))
    with claim("state", owner) as granted:
        if not granted:
            raise InputError(f"{deployment.state_dir}: {who} is already running with this folder")
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                ensure_interfaces()
                _log.info("starting %s, with its state in %s", who, deployment.state_dir)
                ended, status = run_until_one_ends(nodes, os.environ, _TRIAL_S)
                if status not in (0, InputError.exit_status):
                    raise DyncovError(f"the node {ended.name} has ended with status {status}")
                return status
        finally:
            signal.signal(signal.SIGTERM, usual)
    return 0
