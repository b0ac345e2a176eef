"""Starting and stopping nodes without `launch`."""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from dyncov_ros.errors import DyncovError
from dyncov_ros.nodes.fleet import NodeSpec

_POLL_S = 0.05
_GRACE_S = 30.0
_PR_SET_PDEATHSIG = 1
# The domains whose ports lie outside Linux's ephemeral range, less the much-used low ones.
_DOMAINS = range(50, 102)


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """A DDS domain that no other simulation of ours on this machine is using."""
    for domain in _DOMAINS:
        with socket.socket(socket.AF_UNIX) as claim:
            try:
                claim.bind(f"\0dyncov_ros/domain/{domain}")
            except OSError:
                continue
            yield domain
            return
    raise DyncovError("every spare ROS domain is taken: set ROS_DOMAIN_ID")


def local_environment(domain: int | str) -> dict[str, str]:
    """Keeps the nodes' traffic on this machine."""
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}", **os.environ}
    environment.pop("ROS_STATIC_PEERS", None)
    return environment | {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(domain),
    }


def node_command(spec: NodeSpec, folder: Path) -> list[str]:
    """A node's command line. Its parameters go into a file in `folder`, to keep their types."""
    file = folder / f"{spec.namespace}.{spec.executable}.yaml"
    lines = (f"    {name}: {_scalar(value)}\n" for name, value in spec.parameters.items())
    file.write_text("/**:\n  ros__parameters:\n" + "".join(lines), encoding="utf-8")
    remappings = {"__ns": f"/{spec.namespace}", **spec.remappings}
    # Keep the working folder off the nodes' path, unless this very package is in it.
    safe_path = [] if Path.cwd() == Path(__file__).parents[2] else ["-P"]
    return [
        *(sys.executable, *safe_path, "-m", "dyncov_ros.nodes.main", spec.executable),
        *("--ros-args", "--disable-external-lib-logs", "--params-file", str(file)),
        *(word for old, new in remappings.items() for word in ("-r", f"{old}:={new}")),
    ]


def start(
    command: Sequence[str], environment: Mapping[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    """Start a process that the terminal's Ctrl-C does not reach, and that dies with this one."""
    prctl = ctypes.CDLL(None).prctl
    return subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        **options,
    )


def stop(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ask the processes to end, and kill those that do not."""
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _GRACE_S
    try:
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(deadline - time.monotonic(), 0))
    finally:
        for process in processes:
            process.kill()
            process.wait()


def run_until_one_ends(
    specs: Sequence[NodeSpec], environment: Mapping[str, str]
) -> tuple[NodeSpec, int]:
    """Run the nodes until one of them ends, and return that one with its exit status."""
    processes: list[subprocess.Popen[bytes]] = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            for spec in specs:
                processes.append(start(node_command(spec, Path(folder)), environment))
            while True:
                for spec, process in zip(specs, processes, strict=True):
                    if process.poll() is not None:
                        return spec, process.returncode
                time.sleep(_POLL_S)
        finally:
            stop(processes)


def _scalar(value: str | int | float | bool) -> str:
    """rcl takes any quoted scalar for a string, and guesses the type of all others."""
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, width=sys.maxsize, allow_unicode=True)
    return text.splitlines()[0]
