"""When to stop: by the clock, by work done, or on request."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

_Result = TypeVar("_Result")
_POLL_S = 0.05


class Budget:
    """An allowance in seconds.

    A repeatable budget ignores the clock. It counts what solvers `charge` for their work, which
    they estimate from the number of steps taken, so that a run does not depend on the machine.
    """

    def __init__(
        self, seconds: float, *, repeatable: bool = False, cancel: threading.Event | None = None
    ) -> None:
        self.seconds = seconds
        self.repeatable = repeatable
        self._cancel = cancel or threading.Event()
        self._interrupt = threading.Event()
        self._parent: Budget | None = None
        self._started = time.monotonic()
        self._charged_s = 0.0

    @property
    def used_s(self) -> float:
        return self._charged_s if self.repeatable else time.monotonic() - self._started

    @property
    def left_s(self) -> float:
        return 0.0 if self.cancelled else max(self.seconds - self.used_s, 0.0)

    @property
    def cancelled(self) -> bool:
        return self._cancel.is_set() or self._interrupt.is_set()

    @property
    def spent(self) -> bool:
        return self.left_s <= 0

    def charge(self, seconds: float) -> None:
        """Count work. Threads must not share a repeatable budget: their order would matter."""
        self._charged_s += seconds
        if self._parent is not None:
            self._parent.charge(seconds)

    def interrupt(self) -> None:
        """End this budget and all that it is part of or that are part of it."""
        self._interrupt.set()

    def part(self, seconds: float = math.inf, *, charged: bool = True) -> "Budget":
        """Up to `seconds` of what is left. Unless `charged`, its work does not count here."""
        part = Budget(min(seconds, self.left_s), repeatable=self.repeatable, cancel=self._cancel)
        part._interrupt = self._interrupt
        part._parent = self if charged else None
        return part

    def side_by_side(self, jobs: Sequence[Callable[[], _Result]]) -> list[_Result]:
        """Run each job in a thread. Ctrl-C ends the budget, and the jobs still return."""
        with ThreadPoolExecutor(len(jobs)) as pool:
            futures = [pool.submit(job) for job in jobs]
            while not all(future.done() for future in futures):
                try:
                    wait(futures, timeout=_POLL_S)
                except KeyboardInterrupt:
                    self.interrupt()
            return [future.result() for future in futures]
