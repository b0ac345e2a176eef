"""The book of the docks: who has which slot, from when until when.

A robot gets the dock that costs it the least time, as soon as a slot is free. If that is later than
it can wait, the emptier battery has the right of way. A robot that only rests yields to all others.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from dyncov_ros.protocol.charging import CHECK_IN_S, SHORTEST_TURN_S, DockFaults
from dyncov_ros.protocol.messages import Claim
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import JOULES_PER_WH

# For one robot to clear the dock before the next comes.
_SWAP_S = 4.0
_Span = tuple[float, float]


@dataclass
class Entry:
    """One robot's stay. The lower its `rank`, the stronger its right to the slot.

    Its start may be put off until `latest_s`. It is `queued` if it starts after the robot arrives.
    """

    dock: str
    from_s: float
    until_s: float
    rank: float
    latest_s: float = -math.inf
    queued: bool = False

    @property
    def only_rests(self) -> bool:
        return self.rank == math.inf


class Bookings:
    """`moved` collects the robots whose stays were cut or put off for others."""

    def __init__(self, docks: Sequence[Dock]) -> None:
        self._docks = {dock.name: dock for dock in docks}
        self._stays: dict[str, dict[str, Entry]] = {name: {} for name in self._docks}
        self.entries: dict[str, Entry] = {}
        self.faults = DockFaults()
        self.moved: set[str] = set()

    def release(self, robot: str) -> None:
        if entry := self.entries.pop(robot, None):
            del self._stays[entry.dock][robot]

    def hold(self, robot: str, dock: str, now: float) -> None:
        """The robot is on that dock, and cannot be asked to leave."""
        self.release(robot)
        self._enter(robot, Entry(dock, now, math.inf, -math.inf))

    def book(
        self,
        timeline: Timeline,
        now: float,
        claim: Claim,
        level: float,
        is_open: Callable[[Dock], bool] = lambda _: True,
    ) -> None:
        """Replace the stay of the timeline's robot, whose battery is at `level`."""
        robot, claimed = timeline.robot.name, self._docks[claim.dock]
        earlier = self.entries.get(robot)
        self.release(robot)
        best, least_s = None, math.inf
        for dock in sorted(self._docks.values(), key=lambda d: _apart_m(claimed, d)):
            if 2 * timeline.least_s(claimed.position, dock.position) >= least_s:
                break
            if not (dock.admits(robot) and is_open(dock)):
                continue
            leg = timeline.leg(claimed.position, dock.position)
            if not leg.possible or leg.joules > claim.range_wh * JOULES_PER_WH:
                continue
            due_s = now + claim.due_s
            stay_s = claim.stay_s * claimed.charging_power_w / dock.charging_power_w
            wanted = Entry(dock.name, due_s + leg.seconds, math.inf, math.inf, math.inf)
            if stay_s:
                wanted.until_s, wanted.rank = wanted.from_s + stay_s + _SWAP_S, level
                wanted.latest_s = max(due_s + claim.wait_s, wanted.from_s)
            entry = self._fit(wanted, now)
            if entry.from_s < math.inf:
                short_s = max((stay_s or CHECK_IN_S) - (entry.until_s - entry.from_s), 0.0)
                lost_s = entry.from_s - due_s + leg.seconds + short_s
                lost_s += self.faults.expected_wait_s(dock.name, now)
                if lost_s < least_s:
                    best, least_s = entry, lost_s
        if best:
            if earlier and earlier.dock == best.dock and max(earlier.from_s, best.from_s) <= now:
                best.from_s = earlier.from_s
            self._enter(robot, best)

    def must_leave_s(self, robot: str) -> float:
        """When the robot must be off its dock for the next one; infinite if none follows."""
        entry = self.entries[robot]
        others = (each for each in self._stays[entry.dock].values() if each is not entry)
        full = _full_spans(((e.from_s, e.until_s) for e in others), self._docks[entry.dock].slots)
        return _next_full_s(full, entry.until_s) - _SWAP_S

    def _fit(self, wanted: Entry, now: float) -> Entry:
        """The nearest to `wanted` that the other stays at its dock allow."""
        slots, stays = self._docks[wanted.dock].slots, self._stays[wanted.dock].values()
        others = [each for each in stays if wanted.only_rests or not each.only_rests]
        taken = _full_spans(((each.from_s, each.until_s) for each in others), slots)
        firm = _full_spans((_firm_part(each, wanted, now) for each in others), slots)
        length_s = wanted.until_s - wanted.from_s
        least_s = min(length_s, SHORTEST_TURN_S if wanted.only_rests else 4 * _SWAP_S)
        from_s = _next_gap_s(taken, wanted.from_s, least_s)
        if from_s > wanted.latest_s:
            from_s = _next_gap_s(firm, wanted.latest_s, least_s)
        until_s = min(from_s + length_s, _next_full_s(taken if wanted.only_rests else firm, from_s))
        queued = from_s > wanted.from_s
        return Entry(wanted.dock, from_s, until_s, wanted.rank, wanted.latest_s, queued)

    def _enter(self, robot: str, entry: Entry) -> None:
        """Book it, and take the time from others wherever the dock would be overbooked."""
        stays, slots = self._stays[entry.dock], self._docks[entry.dock].slots
        while True:
            full = _full_spans(((each.from_s, each.until_s) for each in stays.values()), slots)
            clash_s = _next_full_s(full, entry.from_s)
            if clash_s >= entry.until_s:
                break
            there = [name for name, each in stays.items() if each.from_s <= clash_s < each.until_s]
            # One that can still wait makes room before one that cannot.
            name = max(there, key=lambda n: (stays[n].latest_s > clash_s, stays[n].rank))
            other = stays[name]
            if min(other.until_s, entry.until_s) - clash_s > _SWAP_S / 2:
                self.moved.add(name)
            if other.from_s < clash_s:
                other.until_s = clash_s
            elif entry.until_s < other.until_s:
                other.from_s, other.queued = entry.until_s, True
            else:
                self.release(name)
        self.entries[robot] = stays[robot] = entry


def _apart_m(one: Dock, other: Dock) -> tuple[bool, float]:
    return one is not other, math.dist(one.position, other.position)


def _firm_part(entry: Entry, rival: Entry, now: float) -> _Span:
    """The part of a stay that `rival` cannot have."""
    has_begun = entry.from_s <= now
    if entry.rank <= rival.rank:
        return entry.from_s if has_begun else max(entry.from_s, entry.latest_s), entry.until_s
    return entry.from_s, min(entry.until_s, entry.from_s + SHORTEST_TURN_S * has_begun)


def _full_spans(stays: Iterable[_Span], slots: int) -> list[_Span]:
    """The times in which these stays take every slot, in order."""
    changes = sorted(c for a, b in stays if a < b for c in ((a, 1), (b, -1)))
    spans, users, since_s = [], 0, 0.0
    for time_s, change in changes:
        users += change
        if change > 0 and users == slots:
            since_s = time_s
        elif change < 0 and users == slots - 1:
            spans.append((since_s, time_s))
    return spans


def _next_gap_s(full: Sequence[_Span], time_s: float, length_s: float) -> float:
    """When a slot is next free for so long."""
    for from_s, until_s in full:
        if from_s < time_s + length_s and time_s < until_s:
            time_s = until_s
    return time_s


def _next_full_s(full: Sequence[_Span], time_s: float) -> float:
    return next((max(from_s, time_s) for from_s, until_s in full if until_s > time_s), math.inf)
