"""When to stop: by the clock, by work done, or on request."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import TypeVar

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import clock_s

_Result = TypeVar("_Result")

THREADS = 2
POLL_S = 0.02
# A kernel adds its steps to a counter's first entry, and gives up once that passes the second.
DONE, ALLOWED = 0, 1
_STEP_S = 3e-9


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
        self._started_s = clock_s()
        self._charged_s = 0.0

    @property
    def used_s(self) -> float:
        return self._charged_s if self.repeatable else clock_s() - self._started_s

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

    def part(self, seconds: float = math.inf, *, charged: bool = True) -> "Budget":
        """Up to `seconds` of what is left. Unless `charged`, its work does not count here."""
        part = Budget(min(seconds, self.left_s), repeatable=self.repeatable, cancel=self._cancel)
        part._interrupt = self._interrupt
        part._parent = self if charged else None
        return part

    def extra(self, seconds: float, *, repeatable: bool = False) -> "Budget":
        """A further allowance, which ends like this one on request."""
        extra = self.part(charged=False)
        extra.seconds, extra.repeatable = seconds, repeatable or self.repeatable
        return extra

    def until_ctrl_c(self, job: Callable[[], _Result]) -> _Result:
        """Run `job` where Ctrl-C cannot tear it. That ends the budget; a second stops the wait."""
        future = _in_thread(job)
        while not future.done():
            try:
                wait([future], timeout=POLL_S)
            except KeyboardInterrupt:
                if self._interrupt.is_set():
                    raise
                self._interrupt.set()
        return future.result()

    def side_by_side(
        self, jobs: Sequence[Callable[[], _Result]], counters: Sequence[Ints] = ()
    ) -> list[_Result]:
        """Run each job in a thread, and stop the `counters` once the budget is spent."""
        futures = [_in_thread(job) for job in jobs]
        while wait(futures, timeout=POLL_S).not_done:
            for counter in counters if self.spent else ():
                counter[ALLOWED] = -1
        return [future.result() for future in futures]

    def shared_out(self, jobs: Sequence[Callable[["Budget"], _Result]]) -> list[_Result]:
        """Run the jobs in THREADS threads, each job with an equal part of its thread's time."""

        def run(thread: int, budget: Budget) -> list[_Result]:
            own = jobs[thread::THREADS]
            return [job(budget.part(budget.left_s / (len(own) - k))) for k, job in enumerate(own)]

        threads = [partial(run, k, self.part(charged=k == 0)) for k in range(THREADS)]
        results = self.side_by_side(threads)
        return [results[index % THREADS][index // THREADS] for index in range(len(jobs))]

    def counted(self, jobs: Sequence[Callable[[Ints], _Result]]) -> list[_Result]:
        """Run kernels side by side, each with a counter that stops it when the budget is spent."""
        steps = min(self.left_s / _STEP_S if self.repeatable else math.inf, 2.0**62)
        counters = [np.array([0, int(steps)], dtype=np.int64) for _ in jobs]
        bound = [partial(job, counter) for job, counter in zip(jobs, counters, strict=True)]
        results = self.side_by_side(bound, counters)
        self.charge(max(int(counter[DONE]) for counter in counters) * _STEP_S)
        return results


def _in_thread(job: Callable[[], _Result]) -> Future[_Result]:
    """Unlike an executor's, this thread does not hold up the interpreter's exit."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
