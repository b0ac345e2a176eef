"""Finding the generated messages, or building them where colcon has not."""

import ctypes
import fcntl
import hashlib
import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from importlib import invalidate_caches
from importlib.util import find_spec
from pathlib import Path

from dyncov_ros.errors import DyncovError
from dyncov_ros.files import cache_folder

_log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parents[1]
_KINDS = ("action", "msg", "srv")
_SOURCES = (*_KINDS, "resource", "CMakeLists.txt", "package.xml")


def missing_prerequisite() -> str | None:
    """One line on what to install before the nodes can run; None if nothing is missing."""
    if find_spec("rclpy") is None:
        return "ROS 2 is missing: source a ROS installation, or pip install '.[ros]'"
    if _importable() or _prefix().is_dir():
        return None
    path = build_environment()["PATH"]
    for program, package in (("cmake", "cmake"), ("make", "make"), ("c++", "g++")):
        if not shutil.which(program, path=path):
            return f"{program} is needed to build the messages: install {package}"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Python's headers are needed to build the messages: install python3-dev"
    return None


def ensure_interfaces() -> None:
    """Make `dyncov_ros.msg` importable. The first call on a machine may take a minute."""
    if problem := missing_prerequisite():
        raise DyncovError(problem)
    if _importable():
        return
    prefix = _prefix()
    try:
        prefix.parent.mkdir(parents=True, exist_ok=True)
        with prefix.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not prefix.is_dir():
                _log.info("building the ROS messages, once: this takes about a minute")
                _build_from_a_copy(prefix)
    except OSError as error:
        advice = "set XDG_CACHE_HOME to a folder that you can write to"
        raise DyncovError(f"cannot build the messages in {prefix}: {error}; {advice}") from error
    sys.modules["dyncov_ros"].__path__.append(str(load_interfaces(prefix) / "dyncov_ros"))
    invalidate_caches()


def build_environment() -> dict[str, str]:
    """The environment in which CMake finds ROS, whether sourced or installed from wheels."""
    environment = dict(os.environ)
    scripts = sysconfig.get_path("scripts")
    environment["PATH"] = os.pathsep.join([scripts, os.environ.get("PATH", os.defpath)])
    prefixes = [os.environ.get("AMENT_PREFIX_PATH")]
    if Path(sys.prefix, "share", "ament_cmake").is_dir():
        prefixes.append(sys.prefix)
    environment["AMENT_PREFIX_PATH"] = os.pathsep.join(filter(None, prefixes))
    prefixes.append(os.environ.get("CMAKE_PREFIX_PATH"))
    environment["CMAKE_PREFIX_PATH"] = os.pathsep.join(filter(None, prefixes))
    # A make that started this process must not hand its job server to the inner one.
    environment.pop("MAKEFLAGS", None)
    return environment


def build_interfaces(sources: Path, prefix: Path) -> None:
    """Build an interface package and install it to `prefix`, which appears only when whole."""
    with tempfile.TemporaryDirectory(dir=prefix.parent) as scratch:
        build, staged = Path(scratch, "build"), Path(scratch, "install")
        options = {
            "BUILD_TESTING": "OFF",
            "CMAKE_INSTALL_PREFIX": staged,
            "CMAKE_INSTALL_RPATH": f"{prefix}/lib",
            "INTERFACES_ONLY": "ON",
            "Python3_EXECUTABLE": sys.executable,
        }
        configure = ["-S", str(sources), "-B", str(build)]
        configure += [f"-D{name}={value}" for name, value in options.items()]
        jobs = str(min(os.cpu_count() or 1, 8))
        for words in (configure, ["--build", str(build), "-j", jobs], ["--install", str(build)]):
            done = subprocess.run(
                ["cmake", *words], env=build_environment(), capture_output=True, text=True
            )
            if done.returncode:
                log = prefix.with_suffix(".log")
                log.write_text(done.stdout + done.stderr)
                raise DyncovError(f"building the messages failed; CMake's output is in {log}")
        staged.rename(prefix)


def load_interfaces(prefix: Path) -> Path:
    """Load a built package's libraries, and return the folder that holds its Python module.

    rosidl opens them by name. Loading them first makes that work without LD_LIBRARY_PATH.
    """
    for library in sorted(prefix.glob("lib/*__rosidl_typesupport*_c.so")):
        ctypes.CDLL(str(library))
    return next(prefix.glob("l*/**/*-packages"))


def cached_prefix(sources: bytes) -> Path:
    """Where messages built from these sources, for this Python and this ROS, are kept."""
    rclpy = find_spec("rclpy")
    setting = (sys.version, rclpy and rclpy.origin, *map(_version, ("rclpy", "numpy")))
    digest = hashlib.sha256(repr(setting).encode() + sources)
    return cache_folder() / "interfaces" / digest.hexdigest()[:16]


def copy_sources(root: Path, folder: Path) -> None:
    """Copy what it takes to build the messages. setup.py puts that into the wheel."""
    for part in _SOURCES:
        for source in filter(Path.is_file, [root / part, *(root / part).glob("*")]):
            target = folder / source.relative_to(root)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(source.read_bytes())


def _build_from_a_copy(prefix: Path) -> None:
    """CMake refuses NumPy's headers from below its source folder, as in a checkout's .venv."""
    with tempfile.TemporaryDirectory(dir=prefix.parent) as copy:
        copy_sources(_sources(), Path(copy))
        build_interfaces(Path(copy), prefix)


def _importable() -> bool:
    # Seen from the folder above a checkout, its msg/ passes for a package without an origin.
    spec = find_spec("dyncov_ros.msg")
    return bool(spec and spec.origin)


def _sources() -> Path:
    packaged = _PACKAGE / "interface_sources"
    return packaged if packaged.is_dir() else _PACKAGE.parent


@cache
def _prefix() -> Path:
    files = (file for kind in _KINDS for file in sorted(_sources().glob(f"{kind}/*.{kind}")))
    return cached_prefix(b"".join(file.name.encode() + file.read_bytes() for file in files))


def _version(module: str) -> str:
    """From the name of its metadata's folder, since importlib.metadata costs each node 2.5 MB."""
    spec = find_spec(module)
    folders = Path(spec.origin).parents[1].glob(f"{module}-*-info") if spec and spec.origin else ()
    return next((folder.stem.split("-")[1] for folder in folders), "")
