"""The station's end of the dialogue with one robot. None of it needs to outlive a restart."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from dyncov_ros.protocol.messages import Ack, Orders, Report
from dyncov_ros.protocol.pieces import BURST, LogAssembly, pieces_of
from dyncov_ros.station.contact import Contact

_HEARD_BITS = 32
# Orders state backlogs as they were. A robot that has not begun on these gets them made anew.
_FRESH_S = 30.0
# Between two requests to call: at first, at most, and at most for a robot that counts as lost.
_SUMMONS_S = (0.5, 3.0, 10.0)


class Conversation:
    """A robot that has been summoned is asked to call, next at `summon_s`, until it does."""

    def __init__(self) -> None:
        self.log = LogAssembly()
        self.summon_s = math.inf
        self._summons_interval_s = 0.0
        self._epoch: int | None = None
        self._heard: set[int] = set()
        self._offer_s = -math.inf
        self._pieces: list[Orders] = []
        self._offered: Collection[str] | None = None
        self._other_offers_until = 0

    def hear(self, report: Report) -> None:
        if report.epoch != self._epoch:
            self._epoch, self._heard, self.log = report.epoch, set(), LogAssembly()
        self._heard = {n for n in self._heard if abs(n - report.number) < _HEARD_BITS}
        self._heard.add(report.number)

    def heard_bits(self, number: int) -> int:
        return sum(1 << (number - heard) for heard in self._heard if heard <= number)

    def is_settled(self, report: Report, before: Contact, offered: Collection[str]) -> bool:
        """Whether the robot can no longer take up orders with other POIs than these.

        An answer may be late, and counts until the robot has had a later one. A report of another
        epoch may be a stray, until the robot shows that it has heard the answer to it.
        """
        if before.epochs and before.epochs[-1].id != report.epoch:
            self._other_offers_until = report.number
        elif offered != self._offered:
            self._other_offers_until = before.last_report(report.epoch)
        self._offered = offered
        return report.answered is None or report.answered >= self._other_offers_until

    def offer(
        self, ack: Ack, report: Report, orders_id: int, make: Callable[[], Orders]
    ) -> Iterator[Ack]:
        """The answers that carry these orders, or the pieces that the robot still wants."""
        is_same = bool(self._pieces) and self._pieces[0].id == orders_id
        is_begun = is_same and report.offer_s == self._offer_s and bool(report.pieces_wanted)
        may_be_begun = is_same and len(self._pieces) > 1 and ack.time_s < self._offer_s + _FRESH_S
        if not (is_begun or may_be_begun):
            self._pieces, self._offer_s = pieces_of(make()), ack.time_s
        count = len(self._pieces)
        for piece in report.pieces_wanted[:BURST] if is_begun else range(min(count, BURST)):
            if piece < count:
                orders = self._pieces[piece]
                yield replace(ack, orders=orders, offer_s=self._offer_s, piece=piece, pieces=count)

    def summon(self, now: float) -> None:
        self.summon_s, self._summons_interval_s = now, _SUMMONS_S[0]

    def summoned(self, now: float, overdue: bool) -> None:
        self.summon_s = now + self._summons_interval_s
        self._summons_interval_s = min(2 * self._summons_interval_s, _SUMMONS_S[1 + overdue])
