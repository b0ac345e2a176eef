"""The process that solves one job: a pickled job comes in, and pickled outcomes go out."""

import os
import pickle
import signal
import sys
import threading

from dyncov_ros.planning.milp.engines import Outcome, run_job


def main() -> None:
    # Whatever a solver prints must not get between the outcomes.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()

    def report(outcome: Outcome) -> None:
        pickle.dump(outcome, pipe)
        pipe.flush()

    report(run_job(job, report))
    os._exit(0)


def _end_with_parent() -> None:
    """The input closes when the parent dies. The group includes CBC's own process."""
    os.read(sys.stdin.fileno(), 1)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
