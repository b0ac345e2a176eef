"""Starting and stopping nodes without `launch`."""

import contextlib
import ctypes
import logging
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml

from dyncov_ros.errors import DyncovError, InputError

Parameters = Mapping[str, str | int | float | bool]
Role = Literal["essential", "finishes", "respawns"]
_log = logging.getLogger(__name__)
RESPAWN_DELAY_S = 5.0
_POLL_S = 0.05
_GRACE_S = 30.0
_LEAVING_S = 5
_PR_SET_PDEATHSIG = 1
_SIGEV_THREAD = 2
# The domains whose ports lie outside Linux's ephemeral range, less the much-used low ones.
SPARE_DOMAINS = range(50, 102)
# Zenoh ignores the discovery range and joins the fleet's router, and Cyclone DDS and Connext take
# peers from files of their own. One middleware, which every distribution has, is confined instead.
MIDDLEWARE = "rmw_fastrtps_cpp"
_REACHING_OUT = (
    *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS2_EASY_MODE"),
    *("ROS_LOCALHOST_ONLY", "FASTDDS_", "FASTRTPS_", "RMW_FASTRTPS_", "CYCLONEDDS_URI", "ZENOH_"),
)


@dataclass(frozen=True)
class NodeSpec:
    """`executable` is also the node's name.

    A node that `respawns` is started again when it ends. The end of any other ends the whole
    launch, and is a failure unless its `role` is that it `finishes`.
    """

    executable: str
    parameters: Parameters
    role: Role = "essential"
    fleet: str = ""
    robot: str = ""
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Within the fleet, such as `planner` or `r1/executor`."""
        return f"{self.robot}/{self.executable}".lstrip("/")

    @property
    def namespace(self) -> str:
        return f"{self.fleet}/{self.robot}".strip("/")


@contextlib.contextmanager
def claim(purpose: str, domain: int) -> Iterator[bool]:
    """Whether no other process on this machine holds the same claim. A killed one lets go."""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0dyncov_ros/{purpose}/{domain}")
        except OSError:
            granted = False
        else:
            granted = True
        yield granted


def has_nodes(domain: int) -> bool:
    """Whether a node of ours runs there, on this machine. Unlike discovery, this cannot be late."""
    sockets = Path("/proc/net/unix").read_bytes()
    return bool(re.search(rb"@dyncov_ros/node/\d+/%d$" % domain, sockets, re.MULTILINE))


@contextlib.contextmanager
def private_domain() -> Iterator[int]:
    """A DDS domain that no other process of ours on this machine has reserved."""
    for domain in SPARE_DOMAINS:
        with claim("domain", domain) as granted:
            if granted:
                yield domain
                return
    raise DyncovError("every spare ROS domain is taken")


def local_environment(domain: int | str) -> dict[str, str]:
    """This process's variables, changed so that nodes look for no other host."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith(_REACHING_OUT)}
    # Humble knows no discovery range, and later distributions warn of its variable.
    humble = {"ROS_LOCALHOST_ONLY": "1"} if kept.get("ROS_DISTRO") == "humble" else {}
    return {
        **kept,
        **humble,
        "RMW_IMPLEMENTATION": MIDDLEWARE,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(domain),
        # Or Fast DDS would take peers from a profile that lies in the working folder.
        "SKIP_DEFAULT_XML_FILE": "1",
    }


def python_command(module: str) -> list[str]:
    """Keeps the working folder off the module's path, unless this very package is in it."""
    safe = sys.version_info >= (3, 11) and Path.cwd() != Path(__file__).parents[2]
    return [sys.executable, *(["-P"] if safe else []), "-m", module]


def node_command(spec: NodeSpec, folder: Path) -> list[str]:
    """A node's command line. Its parameters go into a file in `folder`, to keep their types."""
    file = folder / f"{spec.name.replace('/', '.')}.yaml"
    lines = (f"    {name}: {_scalar(value)}\n" for name, value in spec.parameters.items())
    file.write_text("/**:\n  ros__parameters:\n" + "".join(lines), encoding="utf-8")
    remappings = {"__ns": f"/{spec.namespace}", **spec.remappings}
    return [
        *python_command("dyncov_ros.nodes.main"),
        spec.executable,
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


class _SigEvent(ctypes.Structure):
    """Linux's `struct sigevent`, for a timer that calls a function."""

    _fields_ = (
        ("argument", ctypes.c_long),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("unused", ctypes.c_byte * 48),
    )


def exit_soon(status: int) -> None:
    """End this process with `status` in a few seconds, unless it has ended by then.

    Leaving Fast DDS can hang while another node leaves too. rclpy holds the interpreter's lock
    meanwhile, so no thread or signal handler of Python's could step in. A timer of libc can.
    """
    libc, timer = ctypes.CDLL(None), ctypes.c_void_p()
    event = _SigEvent(status, 0, _SIGEV_THREAD, ctypes.cast(libc._exit, ctypes.c_void_p))
    if not libc.timer_create(time.CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)):
        libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, _LEAVING_S, 0), None)


def run_until_one_ends(
    specs: Sequence[NodeSpec], environment: Mapping[str, str], trial_s: float = 0.0
) -> tuple[NodeSpec, int]:
    """Run the nodes until one ends that does not respawn, and return it with its exit status.

    Nor does one that refuses its input within the first `trial_s`: it would only do so again.
    """
    trial_ends_at = time.monotonic() + trial_s
    running: dict[str, subprocess.Popen[bytes]] = {}
    due_at = {spec.name: 0.0 for spec in specs}
    environment = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{message}", **environment}
    with tempfile.TemporaryDirectory() as folder:
        try:
            while True:
                for spec in specs:
                    if spec.name not in running:
                        if time.monotonic() >= due_at[spec.name]:
                            command = node_command(spec, Path(folder))
                            running[spec.name] = start(command, {**environment, **spec.environment})
                    elif (status := running[spec.name].poll()) is not None:
                        on_trial = time.monotonic() < trial_ends_at
                        refused = on_trial and status == InputError.exit_status
                        if spec.role != "respawns" or refused:
                            return spec, status
                        _log.warning("the node %s has ended, and is started again", spec.name)
                        del running[spec.name]
                        due_at[spec.name] = time.monotonic() + RESPAWN_DELAY_S
                time.sleep(_POLL_S)
        finally:
            stop(list(running.values()))


def _scalar(value: str | int | float | bool) -> str:
    """rcl takes any quoted scalar for a string, and guesses the type of all others."""
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, width=sys.maxsize, allow_unicode=True)
    return text.splitlines()[0]
