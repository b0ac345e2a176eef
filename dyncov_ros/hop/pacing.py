"""How fast a robot may send files: fast enough to fill the link, but not its queue.

A radio loses packets with no congestion at all, so the window follows the delay, by the rule of
FAST TCP (Wei, Jin, Low and Hegde, 2006) with LEDBAT's target for the queue (RFC 6817).
"""

import math
from collections import deque

# What an upload aims to add to the round trip of a report.
_QUEUE_S = 0.1
# Loss may mean that the queue is too shallow ever to show that delay, so less is aimed for.
_QUEUE_UNDER_LOSS_S = 0.03
_LOSSY = 0.08
# Beyond this share, loss is taken for congestion whatever the delay.
_OVERLOADED = 0.42
_LOSS_MEMORY_FRAMES = 48
# A window below one frame is kept by pacing, so that many robots can share a slow link.
_FEWEST, _FIRST, _MOST = 0.25, 4.0, 2048.0
# How much of its error the window makes up in a round trip, and its growth until a queue shows.
_GAIN, _FIRST_GROWTH = 0.7, 0.7
# Among other robots, not every beat shows an empty queue.
_BEATS_WHEN_SHARED = 8
_PACING_GAIN = 1.4
_BURST_S = 0.01
_FIRST_TIMEOUT_S, _SHORTEST_TIMEOUT_S = 1.0, 0.3


class Pacer:
    """`window` is how many frames may be under way, and the next may leave at `send_at`."""

    def __init__(self) -> None:
        self.window = _FIRST
        self.send_at = -math.inf
        self._starting = True
        self._round_trip_s = 0.0
        # The shortest round trip in each of the last beats.
        self._shortest_s = deque([math.inf], maxlen=_BEATS_WHEN_SHARED)
        self._samples_s: deque[float] = deque(maxlen=3)
        self._loss = 0.0
        self._beat: int | None = None
        self._measure_from_s = math.inf

    @property
    def timeout_s(self) -> float:
        """After so long with no answer at all, the link counts as down."""
        if not self._round_trip_s:
            return _FIRST_TIMEOUT_S
        return max(2 * self._round_trip_s + _QUEUE_S, _SHORTEST_TIMEOUT_S)

    @property
    def _bare_s(self) -> float:
        """The round trip with no queue."""
        return min(self._shortest_s)

    def sent(self, now: float) -> None:
        gain = _PACING_GAIN + _FIRST_GROWTH * self._starting if self.window > _FIRST else 1.0
        self.send_at = max(self.send_at, now - _BURST_S) + self._round_trip_s / (gain * self.window)

    def timed(self, now: float, sent_s: float, beat: int, shared: bool) -> None:
        """The station has answered the frame of `sent_s`. If `shared`, other robots send too."""
        sample_s = max(now - sent_s, 1e-6)
        self._samples_s.append(sample_s)
        self._round_trip_s += (sample_s - self._round_trip_s) / (8 if self._round_trip_s else 1)
        if sent_s >= self._measure_from_s:
            self._starting |= not shared and sample_s > self._bare_s + 2 * _QUEUE_S
            if not shared:
                self._shortest_s.clear()
            self._shortest_s.append(sample_s)
            self._measure_from_s = math.inf
        self._shortest_s[-1] = min(self._shortest_s[-1], sample_s)
        # At each beat all robots hold back until the queue is empty, and measure the bare round
        # trip anew. The route may have changed, or a robot may only ever have seen a full queue.
        if self._beat not in (None, beat):
            queue_s = max(self._samples_s) - (0.0 if shared else self._bare_s)
            self._measure_from_s = now + queue_s + _QUEUE_S
            self.send_at = max(self.send_at, self._measure_from_s)
        self._beat = beat

    def settled(self, delivered: bool, under_way: int) -> None:
        """One frame has arrived or is lost, and so many more are under way."""
        self._loss += ((not delivered) - self._loss) / _LOSS_MEMORY_FRAMES
        aim_s = _QUEUE_UNDER_LOSS_S if self._loss > _LOSSY else _QUEUE_S
        delay_s = min(self._samples_s)
        queue_s = delay_s - self._bare_s
        self._starting &= queue_s < _QUEUE_S / 2 and self._loss < _OVERLOADED
        evening = min(1 / self.window, self.window / _FIRST)
        if self._loss >= _OVERLOADED and self.window > 2 * _FIRST:
            change = 0.0 if delivered else -0.5
        elif self._starting:
            change = _FIRST_GROWTH * delivered
        else:
            # The same small growth for each robot evens out their shares.
            change = _GAIN * ((aim_s - queue_s) / delay_s * min(self.window, 1) + evening)
        # A window that is not being filled has not been tried, and does not grow.
        if change < 0 or under_way + 1 >= self.window / 2:
            self.window = min(max(self.window + min(change, 1.0), _FEWEST), _MOST)
