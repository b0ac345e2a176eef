"""Checking uploads by playing them through, earliest deadline first, apart from the model."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

# A queue that keeps up is empty once in each lap. So the second lap is like all later ones, and
# its results are home by the end of the third.
_LAPS, _JUDGED_LAP = 3, 1
_ROUNDING = 1 + 1e-8


@dataclass(frozen=True)
class Call:
    """A stop in a lap: the result that it gives, if any, and its time and speed for uploads."""

    arrived_s: float
    result_bytes: float | None
    max_delay_s: float
    upload_from_s: float
    upload_s: float
    bytes_per_s: float


def play_uploads(calls: Sequence[Call], period_s: float) -> tuple[list[float], float]:
    """Each call's delay, which is infinite if its result never gets home, and the most held."""
    delays_s = [0.0 if call.result_bytes is None else math.inf for call in calls]
    # The deadline, the lap and the call of each result, and what is left of it.
    queue: list[tuple[float, int, int, float]] = []
    held = most_held = 0.0
    for lap in range(_LAPS):
        for order, call in enumerate(calls):
            if call.result_bytes is not None:
                due_s = lap * period_s + call.arrived_s + call.max_delay_s
                heapq.heappush(queue, (due_s, lap, order, call.result_bytes))
                held += call.result_bytes
                most_held = max(most_held, held)
            used_s = 0.0
            while queue and call.bytes_per_s:
                due_s, made_in, made_at, left = heapq.heappop(queue)
                if used_s + left / call.bytes_per_s > call.upload_s * _ROUNDING + 1e-9:
                    sent = max(call.upload_s - used_s, 0.0) * call.bytes_per_s
                    heapq.heappush(queue, (due_s, made_in, made_at, left - sent))
                    held -= sent
                    break
                used_s, held = used_s + left / call.bytes_per_s, held - left
                if made_in == _JUDGED_LAP:
                    done_s = (lap - made_in) * period_s + call.upload_from_s + used_s
                    delays_s[made_at] = done_s - calls[made_at].arrived_s
    given = sum(call.result_bytes or 0.0 for call in calls)
    room = sum(c.bytes_per_s * (c.upload_s * _ROUNDING + 1e-9) for c in calls if c.bytes_per_s)
    return delays_s, most_held if given <= room else math.inf
