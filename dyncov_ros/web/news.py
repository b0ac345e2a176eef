"""The latest results and mishaps at each POI."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from dyncov_ros.protocol.messages import Incident
from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.limits import MAX_POIS

_MOST_KEPT = 4 * MAX_POIS
_Value = TypeVar("_Value")
_Key = tuple[str, str]


@dataclass(frozen=True)
class News:
    """`latest` and `alarming` are by POI and action, and `mishaps` by kind and subject.

    `alarming` has the latest reading that was past an alert, even if a later one is not.
    """

    latest: Mapping[_Key, Observation] = field(default_factory=dict)
    alarming: Mapping[_Key, Observation] = field(default_factory=dict)
    mishaps: Mapping[_Key, Incident] = field(default_factory=dict)
    version: int = 0

    def with_results(self, seen: Iterable[Observation], actions: Mapping[str, Action]) -> "News":
        """Results come by their deadlines, not in the order in which they were taken."""
        latest, alarming = dict(self.latest), dict(self.alarming)
        for one in seen:
            key, action = (one.poi, one.action), actions.get(one.action)
            is_alarming = action and one.value is not None and action.is_alarming(one.value)
            for kept in (latest, alarming) if is_alarming else (latest,):
                if key not in kept or kept[key].time_s <= one.time_s:
                    _put(kept, key, one)
        return News(latest, alarming, self.mishaps, self.version + 1)

    def with_mishap(self, incident: Incident) -> "News":
        mishaps = dict(self.mishaps)
        _put(mishaps, (incident.kind, incident.who), incident)
        return News(self.latest, self.alarming, mishaps, self.version)


def _put(kept: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Past the limit, the key that has gone longest without news is dropped."""
    kept.pop(key, None)
    kept[key] = value
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
