"""What is kept of a long series of values, in constant memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

_BUCKETS = 48
# Peaks of backlog within this share of the earlier ones are the ordinary scatter of laps.
_SCATTER = 0.1


class Highs:
    """The highest value in each of a few equal spans of time, which lengthen as time goes on."""

    def __init__(self) -> None:
        self._span_s = 1.0
        self._buckets: dict[int, tuple[float, float]] = {}

    @property
    def points(self) -> list[tuple[float, float]]:
        """(time, value), in the order of time."""
        return sorted(self._buckets.values())

    def add(self, time_s: float, value: float) -> None:
        if time_s >= _BUCKETS * self._span_s:
            self._span_s = 2.0 ** math.ceil(math.log2(time_s / (_BUCKETS - 1)))
            points, self._buckets = self.points, {}
            for point in points:
                self.add(*point)
        bucket = int(time_s / self._span_s)
        known = self._buckets.get(bucket)
        if known is None or value > known[1]:
            self._buckets[bucket] = (time_s, value)


@dataclass
class Waits:
    """How long something took each time at one POI: its next visit, or a result's way home.

    `count` has the waits that ended. `late` and `worst_s` also cover those that are still open.
    """

    count: int = 0
    late: int = 0
    worst_s: float = 0.0
    highs: Highs = field(default_factory=Highs)

    def add(self, time_s: float, wait_s: float, *, late: bool, ended: bool) -> None:
        self.count += ended
        self.late += late
        if wait_s > self.worst_s:
            self.worst_s = wait_s
        elif not (ended or late):
            return
        self.highs.add(time_s, wait_s)


@dataclass
class Idleness:
    """The time since a POI's last visit, at its worst and as a mean over time.

    These are the usual measures of a patrol.
    """

    worst_s: float = 0.0
    covered_s: float = 0.0
    area_s2: float = 0.0

    @property
    def mean_s(self) -> float:
        return self.area_s2 / self.covered_s if self.covered_s else 0.0

    def add(self, from_s: float, until_s: float) -> None:
        """A wait, of which the part after time 0 counts."""
        earlier_s, wait_s = -from_s if from_s < 0 else 0.0, until_s - from_s
        if wait_s > self.worst_s:
            self.worst_s = wait_s
        self.covered_s += wait_s - earlier_s
        self.area_s2 += (wait_s * wait_s - earlier_s * earlier_s) / 2


def levels_off(peaks: Sequence[float]) -> bool | None:
    """Whether a backlog's peaks, one a lap, have stopped rising; None if it is too early to tell.

    A peak that rises once and stays, as after a robot is lost, has levelled off.
    """
    if len(peaks) < 2:
        return None
    earlier = peaks[: len(peaks) - max(len(peaks) // 3, 1)]
    if peaks[-1] <= max(earlier) * (1 + _SCATTER):
        return True
    # The first lap starts from nothing, so the second alone shows no trend.
    if len(peaks) < 4:
        return None
    recent = peaks[-max(len(peaks) // 2, 4) :]
    rises = [after - before for before, after in pairwise(recent)]
    if all(0 <= after < before / 2 for before, after in pairwise(rises[-3:])):
        return True
    if sum(rises) - max(rises) > _SCATTER * recent[0]:
        return False
    # One step, which must have lasted for two more laps, or be on its way down.
    settled = max(max(peaks[:-2]) * (1 + _SCATTER), peaks[-2] * (1 - _SCATTER))
    return True if peaks[-1] <= settled else None
