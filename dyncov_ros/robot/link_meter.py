"""What a robot measures of the network: how long an answer takes, and how much is lost."""

import math

from dyncov_ros.planning.motion import ACK_TIMEOUT_S
from dyncov_ros.protocol.messages import Ack

# The station writes to its disk before it answers, which takes longer now and then.
_LEAST_MARGIN_S = 0.2
_LONGEST_TIMEOUT_S = 150.0
_REPORTS_KEPT = 256
# An answer that is this many reports overdue is lost, and not merely overtaken.
_OVERTAKEN = 2
_LOSS_MEMORY = 0.99


class LinkMeter:
    """The timeout is that of RFC 6298. Each report has its own number, so every answer counts.

    Loss is measured on answers to reports that are known to have arrived. The signal sufficed for
    those, so this is the loss that has nothing to do with it.
    """

    def __init__(self) -> None:
        self.reports_sent = 0
        self._sent_s: dict[int, float] = {}
        self._round_trip_s: float | None = None
        self._variation_s = 0.0
        # As if one answer had come, of which half was lost (Jeffreys's prior).
        self._answers_due, self._answers_lost = 1.0, 0.5

    @property
    def timeout_s(self) -> float:
        if self._round_trip_s is None:
            return ACK_TIMEOUT_S
        margin_s = max(4 * self._variation_s, _LEAST_MARGIN_S)
        return min(self._round_trip_s + margin_s, _LONGEST_TIMEOUT_S)

    @property
    def loss(self) -> float:
        """The share of packets that is lost in each direction, at any signal."""
        return self._answers_lost / self._answers_due

    def losses_beyond_chance(self, chance: float) -> int:
        """The fewest losses in a row that the network alone gives no more often than that."""
        return math.ceil(math.log(chance) / math.log(min(max(self.loss, 1e-9), 0.9)))

    def number_report(self, now: float) -> int:
        self.reports_sent += 1
        self._sent_s[self.reports_sent] = now
        self._sent_s.pop(self.reports_sent - _REPORTS_KEPT, None)
        return self.reports_sent

    def hear(self, now: float, ack: Ack) -> float | None:
        """Returns when the report was sent, if this is the first answer to it."""
        sent_s = self._sent_s.pop(ack.number, None)
        if sent_s is None:
            return None
        sample_s = now - sent_s
        if self._round_trip_s is None:
            self._round_trip_s, self._variation_s = sample_s, sample_s / 2
        self._variation_s += (abs(sample_s - self._round_trip_s) - self._variation_s) / 4
        self._round_trip_s += (sample_s - self._round_trip_s) / 8
        self._count(lost=False)
        for number in [n for n in self._sent_s if n <= ack.number - _OVERTAKEN]:
            del self._sent_s[number]
            if ack.has_heard(number):
                self._count(lost=True)
        return sent_s

    def _count(self, lost: bool) -> None:
        self._answers_due = _LOSS_MEMORY * self._answers_due + 1
        self._answers_lost = _LOSS_MEMORY * self._answers_lost + lost
