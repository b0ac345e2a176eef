"""Entry point: picks the verb, and turns failures into a message and an exit status."""

import argparse
import atexit
import contextlib
import gc
import io
import logging
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from importlib import import_module
from types import FrameType
from typing import Any, TextIO, cast

from dyncov_ros.errors import DyncovError
from dyncov_ros.version import __version__

# Only the chosen verb is imported, so that each command loads no more than it needs.
_VERBS = {
    "init": "write a starter scenario",
    "plan": "give each robot a cycle, stop times and TX powers",
    "map": "predict the channel and the TX power that it needs",
    "export": "write a plan as Nav2 waypoints or GeoJSON",
    "simulate": "run the mission without ROS",
    "run": "run the mission as ROS 2 nodes",
    "station": "run the station of a real fleet",
    "robot": "run one real robot",
    "report": "write the report of a real mission from its state folder",
    "analyze": "size a fleet before deployment",
    "doctor": "check what is installed and what is missing",
}
_INTERRUPTED = 130
_RETRY_S = 0.05
_PLANNING_VERBS, _OBJECTS_BETWEEN_COLLECTIONS = ("plan", "simulate", "analyze"), 500_000


class _Console(logging.StreamHandler):
    """Says each warning once, though several parts of a mission read the same files."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._warned:
            super().emit(record)
        if record.levelno >= logging.WARNING:
            self._warned.add(record.getMessage())

    def format(self, record: logging.LogRecord) -> str:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        return prefix + record.getMessage()


@contextlib.contextmanager
def _reliable_ctrl_c() -> Iterator[None]:
    """Hold Ctrl-C back where it would be lost, and raise it a moment later.

    Imports swallow it or turn it into other errors, and finalisers and C callbacks only print it.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or (
        threading.current_thread() is not threading.main_thread()
    ):
        yield
        return

    timers: list[threading.Timer] = []

    def retry() -> None:
        timers.append(threading.Timer(_RETRY_S, os.kill, (os.getpid(), signal.SIGINT)))
        timers[-1].start()

    def interrupt(_: int, frame: FrameType | None) -> None:
        files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
        if not any(name.startswith("<frozen importlib") for name in files):
            raise KeyboardInterrupt
        retry()

    def unraisable(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            retry()
        else:
            usual(lost)

    usual, sys.unraisablehook = sys.unraisablehook, unraisable
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual


class _Unfailing:
    """A stream whose reader may leave, as `head` does, while the command goes on to its files."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._bearing_a_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._bearing_a_closed_pipe():
            self._stream.flush()

    @contextlib.contextmanager
    def _bearing_a_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # Python flushes the stream once more as it exits.
            with open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextlib.contextmanager
def _unfailing_output() -> Iterator[None]:
    """A stream that was closed before the start is None, which `print` bears with."""
    out, errors = (
        cast(TextIO, stream and _Unfailing(stream)) for stream in (sys.stdout, sys.stderr)
    )
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            yield
        finally:
            for stream in filter(None, (out, errors)):
                stream.flush()


def _parser(verb: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="dyncov", description="Plan and run robot patrols.")
    parser.add_argument("--version", action="version", version=__version__)
    verbs = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in _VERBS.items():
        subparser = verbs.add_parser(name, help=summary, description=summary)
        if name == verb:
            module = import_module(f"dyncov_ros.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Progress and warnings go to stderr."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A POI's name may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    if words and words[0] in _PLANNING_VERBS:
        # Collecting garbage among the many objects that numba and SciPy define would take a third
        # of a short run, as they load and again on exit.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    with _unfailing_output():
        return _run(words)


def _run(words: Sequence[str]) -> int:
    handler = _Console()
    log = logging.getLogger("dyncov_ros")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with _reliable_ctrl_c():
            arguments = _parser(words[0] if words else None).parse_args(words)
            return arguments.run(arguments) or 0
    except SystemExit as request:
        return int(request.code or 0)
    except DyncovError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    finally:
        log.removeHandler(handler)
