"""Whom DDS may find: a simulation finds no other host, and no other mission.

Run as a program, this prints a topic that shows a mission or a robot in its domain, if any does.
"""

import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.dds_profile import profile_environment
from dyncov_ros.nodes.processes import (
    MIDDLEWARE,
    SPARE_DOMAINS,
    claim,
    exit_soon,
    has_nodes,
    local_environment,
    python_command,
)

_log = logging.getLogger(__name__)
# A node whose first answer is missed is found at its next announcement: every 3 s in Fast DDS.
_DISCOVERY_S = 4.0
_LAST_DOMAIN = 232
# What only the nodes of a mission publish. Users send samples and backlogs to a simulation too.
_MISSION_TYPES = {f"dyncov_ros/msg/{name}" for name in ("Ack", "ChannelMap", "Plan", "Report")}
# Humble ignores this. Its own variable would hide the nodes from every tool that lacks it.
LOCAL_DISCOVERY: Mapping[str, str] = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}


@contextlib.contextmanager
def simulation_environment(
    own_topics: Sequence[str], default_domain: int | None = None
) -> Iterator[dict[str, str]]:
    """Variables under which nodes meet no other host, and no other mission on this one.

    The domain is ROS_DOMAIN_ID, or else `default_domain`, unless another mission is there or
    something publishes one of `own_topics`. Then, or without either, it is a spare one.
    """
    wanted = _wanted_domain(default_domain)
    if os.environ.get("RMW_IMPLEMENTATION", MIDDLEWARE) not in ("", MIDDLEWARE):
        _log.warning("simulations keep to this machine by using RMW_IMPLEMENTATION=%s", MIDDLEWARE)
    with tempfile.TemporaryDirectory(prefix="dyncov_") as folder:
        confined = profile_environment(Path(folder), "this_host")
        if wanted is not None:
            with claim("simulation", wanted) as granted:
                environment = local_environment(wanted) | confined
                taken = not granted or has_nodes(wanted)
                occupant = "another mission" if taken else _occupant(environment, own_topics)
                if not occupant:
                    yield environment
                    return
        for domain in SPARE_DOMAINS:
            with claim("simulation", domain) as granted, claim("domain", domain) as unreserved:
                if granted and unreserved and domain != wanted and not has_nodes(domain):
                    if wanted is not None:
                        apart = f"this simulation keeps apart, in ROS_DOMAIN_ID={domain}"
                        _log.warning("ROS domain %d has %s; %s", wanted, occupant, apart)
                    yield local_environment(domain) | confined
                    return
    raise DyncovError("every spare ROS domain is in use: set ROS_DOMAIN_ID to a free one")


def _wanted_domain(default: int | None) -> int | None:
    if not (text := os.environ.get("ROS_DOMAIN_ID", "").strip()):
        return default
    if not text.isdecimal() or int(text) > _LAST_DOMAIN:
        raise InputError(f"ROS_DOMAIN_ID={text}: must be a whole number up to {_LAST_DOMAIN}")
    return int(text)


def _occupant(environment: Mapping[str, str], own_topics: Sequence[str]) -> str:
    """In another process, since the middleware reads its variables once."""
    command = [*python_command(__name__), *own_topics]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, start_new_session=True
    )
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
        advice = "simulations need ros-$ROS_DISTRO-rmw-fastrtps-cpp"
        raise DyncovError(f"cannot start a ROS node: {cause}; {advice}")
    found = [line for line in done.stdout.splitlines() if line.startswith("/")]
    return f"a publisher of {found[0]}" if found else ""


def _foreign_topic(node: Any, own_topics: Sequence[str]) -> str:
    until = time.monotonic() + _DISCOVERY_S
    while time.monotonic() < until:
        time.sleep(0.1)
        for name, types in node.get_topic_names_and_types():
            telling = name in own_topics or _MISSION_TYPES.intersection(types)
            if telling and node.count_publishers(name):
                return str(name)
    return ""


def _look_out(own_topics: Sequence[str]) -> None:
    import rclpy

    rclpy.init(args=["--ros-args", "--disable-external-lib-logs"])
    node = rclpy.create_node("dyncov_lookout", start_parameter_services=False)
    print(_foreign_topic(node, own_topics), flush=True)
    exit_soon(0)
    node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    _look_out(sys.argv[1:])
