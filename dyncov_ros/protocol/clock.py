"""Mission time, which never runs backwards."""

import time
import uuid
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

_JITTER_S = 1.0


@cache
def _this_boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return uuid.uuid4().hex


@dataclass
class ForwardClock:
    """Follows another clock, and treats each rewind of it as no time passing.

    A clock that is heard twice, one copy behind the other, goes back and forth. Neither a short
    step back, nor the return from a long one, counts as a rewind or as time passing.
    `booted_s` is the wall time of the computer's `boot`, before that clock `stepped_s`.
    """

    latest_s: float = 0.0
    offset_s: float = 0.0
    boot: str = ""
    booted_s: float = 0.0
    stepped_s: float = 0.0
    _offset_before_s: float = field(default=0.0, init=False, compare=False)

    def read(self, source_s: float) -> float:
        step_s = source_s + self.offset_s - self.latest_s
        if abs(source_s + self._offset_before_s - self.latest_s) <= _JITTER_S < abs(step_s):
            self._offset_before_s, self.offset_s = self.offset_s, self._offset_before_s
        elif step_s < -_JITTER_S:
            self._offset_before_s, self.offset_s = self.offset_s, self.latest_s - source_s
            return self.latest_s
        self.latest_s = max(self.latest_s, source_s + self.offset_s)
        return self.latest_s

    def read_wall(self) -> float:
        """Follow the wall clock. NTP may step it by days, which must not pass for days of backlog.

        Steps are remembered, so a restart does not count them either.
        """
        uptime_s, wall_s = time.monotonic(), time.time()
        if self.boot != _this_boot():
            self.boot, self.booted_s = _this_boot(), wall_s - self.stepped_s - uptime_s
        self.stepped_s = wall_s - (self.booted_s + uptime_s)
        return self.read(self.booted_s + uptime_s)

    @property
    def wall_offset_s(self) -> float:
        """What the wall clock read beyond mission time at the last `read_wall`, to a second."""
        return float(round(self.stepped_s - self.offset_s))
