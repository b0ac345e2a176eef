"""The entry point of every node: `python -m dyncov_ros.nodes.main NODE --ros-args ...`."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
import traceback
from importlib import import_module
from typing import Any

from dyncov_ros.errors import DyncovError, InputError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_GRACE_S = 2.0


class _RosLog(logging.Handler):
    """Passes the package's own log on to /rosout."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self.logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to each line of source, so these calls cannot be merged.
        if record.levelno >= logging.WARNING:
            self.logger.warning(record.getMessage())
        else:
            self.logger.info(record.getMessage())


class _Watchdog:
    """Ends the process after a signal, whatever its main thread is in the middle of.

    The signal reaches a thread through a pipe, so no import can swallow it and no solver delay it.
    Saved state is whole at every moment, so only a node's `close` is worth waiting for.
    """

    def __init__(self) -> None:
        self._signals, write_end = os.pipe()
        os.set_blocking(write_end, False)
        signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
        self.node: Any = None
        self.closing, self.closed = threading.Event(), threading.Event()
        self.status = 0

    def start(self) -> None:
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while os.read(self._signals, 1)[0] not in _SIGNALS:
            pass
        try:
            if self.node:
                self.node.interrupt()
                if self.closing.wait(_GRACE_S):
                    self.closed.wait()
                    time.sleep(_GRACE_S)
                else:
                    self.node.make_safe()
        finally:
            os._exit(self.status)


def main(name: str) -> int:
    """Run a node until it is done or gets a signal, and return its exit status."""
    watchdog, leaving = _Watchdog(), contextlib.ExitStack()
    try:
        # Building the messages has a compiler to stop and folders to remove.
        for number in _SIGNALS:
            signal.signal(number, signal.default_int_handler)
        import_module("dyncov_ros.nodes.interfaces").ensure_interfaces()
        watchdog.start()
        _run(name, watchdog, leaving)
    except DyncovError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        watchdog.status = error.exit_status
    except KeyboardInterrupt:
        watchdog.start()
    except Exception:
        traceback.print_exc()
        watchdog.status = 1
    from dyncov_ros.nodes.processes import exit_soon

    sys.stdout.flush()
    exit_soon(watchdog.status)
    leaving.close()
    return watchdog.status


def _run(name: str, watchdog: _Watchdog, leaving: contextlib.ExitStack) -> None:
    """What it takes to leave DDS again is put on `leaving`."""
    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from dyncov_ros.nodes.processes import claim

    module = import_module(f"dyncov_ros.nodes.{name}")
    # rclpy's own handler would shut DDS down before a robot has been told to stand.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    leaving.callback(rclpy.shutdown)
    handler, log = _RosLog(rclpy.logging.get_logger(name)), logging.getLogger("dyncov_ros")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # Whoever starts the nodes reads the user's files first, and shows their warnings once.
    for reader in ("dyncov_ros.readers", "dyncov_ros.scenario", "dyncov_ros.site"):
        logging.getLogger(reader).setLevel(logging.ERROR)
    try:
        node = getattr(module, f"{name.title().replace('_', '')}Node")()
    except ParameterException as error:
        raise InputError(f"{name}: {error}") from error
    handler.logger, watchdog.node = node.get_logger(), node
    callbacks = SingleThreadedExecutor()
    callbacks.add_node(node)
    leaving.callback(node.destroy_node)
    leaving.callback(callbacks.shutdown, timeout_sec=0.0)

    def spin() -> None:
        try:
            while not watchdog.closed.is_set():
                callbacks.spin_once(timeout_sec=1.0)
        except Exception as error:
            node.fail(error)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        with claim(f"node/{os.getpid()}", node.context.get_domain_id()):
            node.work()
    except DyncovError:
        # A search that was cut short by the signal has found nothing, which is no news.
        if not node.stopping.is_set():
            raise
    finally:
        watchdog.closing.set()
        try:
            node.close()
        finally:
            watchdog.closed.set()
            callbacks.wake()
            thread.join()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
