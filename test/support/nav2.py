"""The interfaces of Nav2 and of the Create 3, for machines that do not have them."""

import contextlib
import fcntl
import os
from importlib.util import find_spec

import pytest
from support.ros import ROOT

from dyncov_ros.nodes import interfaces

SOURCES = ROOT / "test/nodes/nav2_interface"
ALIASES = {
    "nav2_msgs/action/__init__.py": "DockRobot = UndockRobot = Docking",
    "irobot_create_msgs/action.py": "from nav2_msgs.action import Docking\nDock = Undock = Docking",
    "irobot_create_msgs/msg.py": "from nav2_msgs.msg import DockStatus",
}


@contextlib.contextmanager
def nav2_interfaces():
    """Make them importable here, and give the variables that do so in another process."""
    if find_spec("nav2_msgs"):
        yield {}
        return
    sources = sorted(path.read_text() for path in SOURCES.rglob("*.*"))
    prefix = interfaces.cached_prefix(repr((sources, ALIASES)).encode())
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with prefix.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if is_new := not prefix.is_dir():
            interfaces.build_interfaces(SOURCES, prefix)
        modules = interfaces.load_interfaces(prefix)
        for name, line in ALIASES.items() if is_new else ():
            (modules / name).parent.mkdir(exist_ok=True)
            with (modules / name).open("a") as file:
                print(line, file=file)
    additions = {"PYTHONPATH": str(modules), "LD_LIBRARY_PATH": str(prefix / "lib")}
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(modules)
        yield {
            name: os.pathsep.join(filter(None, [folder, os.environ.get(name)]))
            for name, folder in additions.items()
        }
