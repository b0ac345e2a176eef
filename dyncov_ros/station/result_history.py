"""What the record keeps of a mission's results, in constant memory for each POI and action."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.action import Action

_LATEST = 12
# Earlier readings are thinned to the highest and the lowest in each of this many spans of time.
_SPANS = 32
_MOST_ALERTS = 20


@dataclass
class Alert:
    """A run of readings past an action's alert level. It ends with the next reading that is not."""

    poi: str
    action: str
    from_s: float
    worst: float
    level: float
    until_s: float | None = None

    @property
    def excess(self) -> float:
        return abs(self.worst - self.level)


@dataclass
class _Series:
    latest: deque[Observation] = field(default_factory=lambda: deque(maxlen=_LATEST))
    span_s: float = 1.0
    extremes: dict[tuple[int, int], Observation] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)

    def note_reading(self, seen: Observation) -> None:
        earlier = []
        if seen.time_s >= _SPANS * self.span_s:
            self.span_s = 2.0 ** math.ceil(math.log2(seen.time_s / (_SPANS - 1)))
            earlier, self.extremes = list(self.extremes.values()), {}
        for reading in (*earlier, seen):
            for sign in (1, -1):
                key = (int(reading.time_s / self.span_s), sign)
                known = self.extremes.setdefault(key, reading)
                if sign * (reading.value or 0.0) > sign * (known.value or 0.0):
                    self.extremes[key] = reading

    def judge(self, seen: Observation, value: float, action: Action) -> None:
        ongoing = self.alerts[-1] if self.alerts and self.alerts[-1].until_s is None else None
        if not action.is_alarming(value):
            if ongoing and seen.time_s > ongoing.from_s:
                ongoing.until_s = seen.time_s
            return
        above = action.alert_above is not None and value > action.alert_above
        level = (action.alert_above if above else action.alert_below) or 0.0
        if ongoing is None:
            if len(self.alerts) == _MOST_ALERTS:
                self.alerts.remove(min(self.alerts, key=lambda alert: alert.excess))
            self.alerts.append(Alert(seen.poi, seen.action, seen.time_s, value, level))
        elif abs(value - level) > ongoing.excess:
            ongoing.worst, ongoing.level = value, level


class ResultHistory:
    """`count` and `size_bytes` cover all results, also those that are not kept."""

    def __init__(self, actions: Mapping[str, Action]) -> None:
        self.actions = actions
        self._series: dict[tuple[str, str], _Series] = {}
        self.count = self.size_bytes = 0

    def add(self, seen: Observation) -> None:
        self.count += 1
        self.size_bytes += seen.size_bytes
        if (series := self._series.get((seen.poi, seen.action))) is None:
            series = self._series[seen.poi, seen.action] = _Series()
        series.latest.append(seen)
        if seen.value is not None and math.isfinite(seen.value):
            series.note_reading(seen)
            if action := self.actions.get(seen.action):
                series.judge(seen, seen.value, action)

    @property
    def observations(self) -> list[Observation]:
        kept = (seen for s in self._series.values() for seen in (*s.extremes.values(), *s.latest))
        return sorted(dict.fromkeys(kept), key=lambda seen: seen.time_s)

    @property
    def alerts(self) -> list[Alert]:
        alerts = (alert for series in self._series.values() for alert in series.alerts)
        return sorted(alerts, key=lambda alert: alert.from_s)
