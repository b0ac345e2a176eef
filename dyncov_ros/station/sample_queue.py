"""Samples on their way from the station to the mapper."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from dyncov_ros.protocol.messages import Sample, SampleBatch, SampleReceipt
from dyncov_ros.scenario.survey import is_valid_rssi

_BATCH_SIZE = 2_000
_CAPACITY = 100_000
_FARTHEST_M = 1e8
_LOUDEST_DB = 300


def is_valid_sample(sample: Sample) -> bool:
    """A bound is no reading, so it may be zero or positive."""
    return (
        math.hypot(sample.x, sample.y) < _FARTHEST_M
        and abs(sample.rssi_dbm) + abs(sample.sender_power_dbm) < _LOUDEST_DB
        and math.isfinite(sample.time_s)
        and (sample.lost or sample.at_least or is_valid_rssi(sample.rssi_dbm))
    )


@dataclass
class SampleQueue:
    """Keeps each acknowledged sample until the mapper says that it has stored it."""

    epoch: int
    first: int = 0
    waiting: list[Sample] = field(default_factory=list)
    dropped: int = 0

    def extend(self, samples: Iterable[Sample]) -> bool:
        """Queue the valid ones, and return whether there were any."""
        valid = list(filter(is_valid_sample, samples))
        self.waiting += valid
        self.dropped += max(len(self.waiting) - _CAPACITY, 0)
        self._drop(len(self.waiting) - _CAPACITY)
        return bool(valid)

    def covers(self, receipt: SampleReceipt) -> bool:
        """Whether the receipt is for any sample that still waits."""
        return receipt.epoch == self.epoch and receipt.stored > self.first and bool(self.waiting)

    def release(self, receipt: SampleReceipt) -> bool:
        """Forget what the receipt covers, and return whether that was anything."""
        return receipt.epoch == self.epoch and self._drop(receipt.stored - self.first)

    def batch(self) -> SampleBatch:
        return SampleBatch(self.epoch, self.first, tuple(self.waiting[:_BATCH_SIZE]))

    def _drop(self, count: int) -> bool:
        count = min(max(count, 0), len(self.waiting))
        del self.waiting[:count]
        self.first += count
        return count > 0
