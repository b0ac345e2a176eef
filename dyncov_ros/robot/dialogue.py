"""What has been said between a robot and the station, in messages that may be lost or late."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from dyncov_ros.protocol.messages import Ack, Mode, Orders, Report
from dyncov_ros.protocol.pieces import BURST, OrdersAssembly, burst_of
from dyncov_ros.robot.link_meter import LinkMeter
from dyncov_ros.robot.logbook import Logbook

_STATES_KEPT = 256


class Answer(NamedTuple):
    """It `is_latest` if it is the station's newest word on the robot's state, and `is_last` if
    nothing more is on its way. `orders` are new, and whole."""

    is_latest: bool
    is_last: bool
    orders: Orders | None
    clock_jumped: bool


class Dialogue:
    """Cuts what the robot has to say into reports, and puts the answers into their order.

    There is `progress` if the last answer brought anything new, or left something new to say.
    """

    def __init__(self, meter: LinkMeter) -> None:
        self._meter = meter
        self._assembly = OrdersAssembly()
        self._asked: tuple[float, tuple[int, ...]] = (0.0, ())
        self._station: tuple[int | None, int] = (None, 0)
        # Numbers of reports. The robot has given its word to take no orders up to `_closed`.
        self._with_state: deque[int] = deque(maxlen=_STATES_KEPT)
        self._answered = self._closed = self._state_answered = self._state_due = 0
        self._last_entry = 0
        self.progress = False

    def reports(self, now: float, state: Report, logbook: Logbook, probe: bool) -> list[Report]:
        """The next burst, of which the last has the robot's `state`."""
        self._last_entry, self._closed = logbook.close_draft(), self._answered
        self._asked = (self._assembly.offer_s, self._assembly.wanted)
        *first, last = burst_of(logbook.due, 1 if probe else BURST)
        sender = (state.robot, state.epoch)
        where = (state.x, state.y, state.tx_power_w)
        burst = [
            Report(
                *sender,
                self._meter.number_report(now),
                *where,
                entries=entries,
                more=True,
                oldest_entry=logbook.oldest,
            )
            for entries in first
        ]
        self._with_state.append(self._meter.number_report(now))
        final = replace(
            state,
            number=self._with_state[-1],
            entries=last,
            oldest_entry=logbook.oldest,
            answered=self._closed,
            offer_s=self._asked[0] if self._asked[1] else 0.0,
            pieces_wanted=self._asked[1],
        )
        return [*burst, final]

    def tell_again(self) -> None:
        """The station is to hear the robot's state as it is from now on."""
        self._state_due, self.progress = self._meter.reports_sent + 1, True

    def has_more(self, logbook: Logbook) -> bool:
        return (
            logbook.oldest <= self._last_entry
            or bool(self._assembly.wanted)
            or self._state_answered < max(self._state_due, self._answered)
        )

    def answers(self, ack: Ack) -> bool:
        return 0 < ack.number <= self._meter.reports_sent

    def brings_command(self, ack: Ack, obeyed_s: float, epoch: int) -> bool:
        """Whether `ack` is the station's newest word, with a command other than the last obeyed.

        Clocks decide nothing: a station's messages are in order within an epoch, and a new epoch
        proves itself by answering a report that no earlier one did. Until then it can only halt.
        """
        known, serial = self._station
        if not ack.serial:
            # A program that was written for release 0.2.0 sets only the time.
            return ack.command_s > obeyed_s
        if ack.station_epoch == known:
            is_newest = ack.serial > serial
        else:
            is_newest = ack.epoch == epoch and self.answers(ack) and ack.number > self._answered
        if is_newest:
            self._station = (ack.station_epoch, ack.serial)
        halts = ack.station_epoch != known and ack.mode in (Mode.PAUSE, Mode.STOP)
        is_news = (is_newest or halts) and ack.command_s not in (0.0, obeyed_s)
        if is_news:
            self._state_due = self._meter.reports_sent + 1
        return is_news

    def hear(self, now: float, ack: Ack, logbook: Logbook, orders_id: int) -> Answer:
        """Take in an Ack that `answers` a report, of a robot that follows these orders."""
        sent_s = self._meter.hear(now, ack)
        jumped = sent_s is not None and logbook.set_clock(sent_s, ack.time_s, now)
        self.progress = self._state_due > self._meter.reports_sent
        if ack.number < self._answered:
            return Answer(False, False, None, jumped)
        self._answered, logbook.wall_offset_s = ack.number, ack.wall_offset_s
        self.progress |= logbook.accept(ack)
        if ack.number not in self._with_state:
            return Answer(False, False, None, jumped)
        self._state_answered, before = ack.number, (self._assembly.offer_s, len(self._assembly))
        is_known = ack.orders.id == orders_id
        orders = self._assembly.take(replace(ack, orders=Orders()) if is_known else ack)
        self.progress |= bool(self._assembly) and before != (
            self._assembly.offer_s,
            len(self._assembly),
        )
        if orders and ack.number <= self._closed:
            # They are whole, but only the answer to a later report may put them into force.
            orders = None
            self.tell_again()
        asked_s, asked = self._asked
        last_piece = asked[-1] if asked and asked_s == ack.offer_s else min(ack.pieces, BURST) - 1
        is_last = ack.number == self._meter.reports_sent and (
            ack.piece == last_piece or not self._assembly.wanted
        )
        return Answer(True, is_last, orders, jumped)
