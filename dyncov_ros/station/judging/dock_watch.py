"""Faults of docks that are known only from the robots' logs, as they were over when those came."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dyncov_ros.protocol.messages import Incident
from dyncov_ros.wording import listed

# Robots try a dock again within minutes, so failures this far apart are two faults.
_APART_S = 600.0
_MOST_FAULTS = 400


@dataclass
class _Fault:
    dock: str
    from_s: float
    until_s: float
    robots: set[str]

    def touches(self, dock: str, from_s: float, until_s: float | None) -> bool:
        is_over = until_s is not None and until_s + _APART_S < self.from_s
        return dock == self.dock and from_s - _APART_S <= self.until_s and not is_over


class DockWatch:
    def __init__(self) -> None:
        self._faults: deque[_Fault] = deque(maxlen=_MOST_FAULTS)

    def note_failure(self, robot: str, dock: str, time_s: float) -> None:
        joined = _Fault(dock, time_s, time_s, {robot})
        # One robot's log may fill the gap between another's failures.
        for fault in [each for each in self._faults if each.touches(dock, time_s, time_s)]:
            self._faults.remove(fault)
            joined.from_s = min(joined.from_s, fault.from_s)
            joined.until_s = max(joined.until_s, fault.until_s)
            joined.robots |= fault.robots
        self._faults.append(joined)

    def beyond(self, known: Sequence[Incident]) -> Iterator[Incident]:
        """Those that are not among the incidents that the station noted itself."""
        noted = [incident for incident in known if incident.kind == "dock_fault"]
        for fault in self._faults:
            if not any(fault.touches(each.who, each.from_s, each.until_s) for each in noted):
                detail = f"{listed(sorted(fault.robots))} could not charge there"
                yield Incident("dock_fault", fault.dock, fault.from_s, fault.until_s, detail)
