"""The entry point of every node: `python -m dyncov_ros.nodes.main NODE --ros-args ...`."""

import logging
import signal
import sys
import threading
from importlib import import_module
from typing import Any

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.interfaces import ensure_interfaces

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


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


def main(name: str) -> int:
    """Run a node until it is done or gets a signal, and return its exit status."""
    for number in _SIGNALS:
        signal.signal(number, signal.default_int_handler)
    try:
        ensure_interfaces()
        _run(name)
    except DyncovError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        return error.exit_status
    except KeyboardInterrupt:
        pass
    return 0


def _run(name: str) -> None:
    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    # rclpy's own handler would shut DDS down before a robot has been told to stand.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    handler, log = _RosLog(rclpy.logging.get_logger(name)), logging.getLogger("dyncov_ros")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    # Whoever starts the nodes reads the user's files first, and shows their warnings once.
    for reader in ("dyncov_ros.scenario", "dyncov_ros.site"):
        logging.getLogger(reader).setLevel(logging.ERROR)
    module = import_module(f"dyncov_ros.nodes.{name}")
    try:
        node = getattr(module, f"{name.title().replace('_', '')}Node")()
    except ParameterException as error:
        raise InputError(f"{name}: {error}") from error
    handler.logger = node.get_logger()
    for number in _SIGNALS:
        signal.signal(number, lambda *_: node.interrupt())

    callbacks, closed = SingleThreadedExecutor(), threading.Event()
    callbacks.add_node(node)

    def spin() -> None:
        try:
            while not closed.is_set():
                callbacks.spin_once(timeout_sec=1.0)
        except Exception as error:
            node.fail(error)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        node.work()
    except DyncovError:
        # A search that was cut short by the signal has found nothing, which is no news.
        if not node.stopping.is_set():
            raise
    finally:
        try:
            node.close()
        finally:
            closed.set()
            callbacks.wake()
            thread.join()
            node.destroy_node()
            rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
