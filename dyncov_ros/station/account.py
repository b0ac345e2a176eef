"""The station's account of each backlog: equation (1) of the paper."""

import bisect
from dataclasses import dataclass, field, replace

from dyncov_ros.protocol.messages import Backlog, Visit, after_visit

# Robots report out of order during a hand-over, so this many events stay open to reordering.
_OPEN_EVENTS = 12


@dataclass(frozen=True)
class _Event:
    """A visit or, without one, a change of the growth rate."""

    time_s: float
    visit: Visit | None = None
    growth_rate: float = 0.0

    def apply(self, before: Backlog) -> Backlog:
        if self.visit:
            return after_visit(before, self.visit)
        time_s = max(self.time_s, before.time_s)
        return replace(
            before, time_s=time_s, backlog=before.at(time_s), growth_rate=self.growth_rate
        )


@dataclass
class Account:
    """One POI's backlog as known at the station, whatever the order in which visits are told."""

    settled: Backlog
    current: Backlog
    visits: int = 0
    events: list[_Event] = field(default_factory=list)
    last_arrival_s: float | None = None

    @classmethod
    def opened(cls, poi: str, time_s: float, growth_rate: float) -> "Account":
        empty = Backlog(poi, time_s, 0.0, growth_rate)
        return cls(empty, empty, last_arrival_s=time_s)

    @property
    def arrived_s(self) -> float:
        """The last arrival or, before any, the opening of the account."""
        return self.current.time_s if self.last_arrival_s is None else self.last_arrival_s

    def record(self, visit: Visit) -> None:
        self.visits += 1
        self.last_arrival_s = max(self.arrived_s, visit.began_s)
        self._enter(_Event(visit.began_s, visit))

    def set_growth_rate(self, time_s: float, growth_rate: float) -> None:
        self._enter(_Event(time_s, growth_rate=growth_rate))

    def _enter(self, event: _Event) -> None:
        is_latest = not self.events or event.time_s >= self.events[-1].time_s
        bisect.insort(self.events, event, key=lambda entry: entry.time_s)
        if len(self.events) > _OPEN_EVENTS:
            self.settled = self.events.pop(0).apply(self.settled)
        self.current = self.current if is_latest else self.settled
        for entry in [event] if is_latest else self.events:
            self.current = entry.apply(self.current)
