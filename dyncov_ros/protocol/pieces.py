"""Long logs and long orders, cut into messages that each fit one packet.

A message of many packets is lost with any one of them, so on a bad link it never arrives.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from dyncov_ros.protocol.messages import Ack, LogEntry, Orders, Report, Task

# The most messages that are sent without waiting for an answer.
BURST = 8
# A log is cut into entries of this many records, which is what one stop gives.
ENTRY_RECORDS = 8
# A report names this many POIs that it holds, and gives this many times of arrival.
MOST_HELD, MOST_ARRIVALS = 24, 16
# The station keeps entries that are no further than this beyond a gap.
_MOST_AHEAD = 128
_MOST_PIECES = 100_000
# Rough sizes on the wire.
_PIECE_BYTES, _TASK_BYTES, _CORNER_BYTES = 900, 120, 18


def burst_of(entries: Iterable[LogEntry], reports: int = BURST) -> list[tuple[LogEntry, ...]]:
    """The entries for each of up to so many reports. The last also needs room for the state."""
    loads: list[tuple[LogEntry, ...]] = [()]
    for entry in entries:
        room = ENTRY_RECORDS * (1 if len(loads) == reports else 2)
        if not loads[-1] or sum(each.records for each in (*loads[-1], entry)) <= room:
            loads[-1] += (entry,)
        elif len(loads) < reports:
            loads.append((entry,))
        else:
            break
    is_full = sum(entry.records for entry in loads[-1]) > ENTRY_RECORDS
    return [*loads, ()] if is_full and len(loads) < reports else loads


class LogAssembly:
    """The station's end: puts the entries of one epoch's reports into their order."""

    def __init__(self) -> None:
        self.received = 0
        self._waiting: dict[int, LogEntry] = {}

    @property
    def waiting(self) -> tuple[int, ...]:
        return tuple(self._waiting)

    def take(self, report: Report) -> list[LogEntry]:
        """The entries that now follow on without a gap, each with its epoch."""
        oldest = report.oldest_entry or min((e.number for e in report.entries), default=0)
        self.received = max(self.received, oldest - 1)
        for entry in report.entries:
            if entry.number <= self.received + _MOST_AHEAD:
                known = entry.epoch is not None
                self._waiting[entry.number] = entry if known else replace(entry, epoch=report.epoch)
        ready = []
        while self.received + 1 in self._waiting:
            self.received += 1
            ready.append(self._waiting[self.received])
        self._waiting = {n: entry for n, entry in self._waiting.items() if n > self.received}
        return ready


def pieces_of(orders: Orders) -> list[Orders]:
    """The same orders several times over, each with some of the tasks."""
    return [replace(orders, tasks=tasks) for tasks in _in_packets(orders.tasks)]


def _in_packets(tasks: Sequence[Task]) -> Iterator[tuple[Task, ...]]:
    first = used = 0
    for index, task in enumerate(tasks):
        size = _TASK_BYTES + len(task.stop.poi) + _CORNER_BYTES * len(task.stop.via)
        if used and used + size > _PIECE_BYTES:
            yield tuple(tasks[first:index])
            first, used = index, 0
        used += size
    yield tuple(tasks[first:])


class OrdersAssembly:
    """The robot's end: gathers the pieces of the orders that the station made at `offer_s`."""

    def __init__(self) -> None:
        self.offer_s = 0.0
        self._id = self._count = 0
        self._pieces: dict[int, Orders] = {}

    def __len__(self) -> int:
        return len(self._pieces)

    @property
    def wanted(self) -> tuple[int, ...]:
        return tuple(index for index in range(self._count) if index not in self._pieces)[:BURST]

    def take(self, ack: Ack) -> Orders | None:
        """The whole orders, once all their pieces are here. An Ack with none withdraws them."""
        count = ack.pieces if ack.orders.id and ack.pieces <= _MOST_PIECES else 0
        offer = (ack.orders.id, ack.offer_s or ack.time_s, count)
        if offer != (self._id, self.offer_s, self._count):
            (self._id, self.offer_s, self._count), self._pieces = offer, {}
        if ack.piece < count:
            self._pieces[ack.piece] = ack.orders
        if not count or len(self._pieces) < count:
            return None
        tasks = (task for index in range(count) for task in self._pieces[index].tasks)
        return replace(ack.orders, tasks=tuple(tasks))
