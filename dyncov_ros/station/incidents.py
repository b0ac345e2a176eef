"""When what the station sees go wrong begins and ends."""

from collections.abc import Callable, Collection
from dataclasses import replace

from dyncov_ros.protocol.messages import Incident, IncidentKind
from dyncov_ros.protocol.results import STORAGE_FULL, Result
from dyncov_ros.station.ledger import Ledger


class Incidents:
    """`note` books and publishes an incident. The ledger has those that are not over."""

    def __init__(self, ledger: Ledger, note: Callable[[Incident], None]) -> None:
        self._ledger, self._note = ledger, note

    def begin(self, kind: IncidentKind, who: str, from_s: float, detail: str = "") -> None:
        if not self._open(kind, who):
            self._note(Incident(kind, who, from_s, None, detail))

    def end(self, kind: IncidentKind, who: str, now: float, detail: str = "") -> None:
        for incident in self._open(kind, who):
            self._note(replace(incident, until_s=now, detail=detail or incident.detail))

    def follow_work(self, now: float, robot: str, result: Result) -> None:
        """Work that fails at a POI is one incident until it succeeds there again."""
        began = (min(now, result.arrived_s), f"{robot}: {result.failure}")
        if not result.failure:
            self.end("work_failed", result.poi, now)
            self.end("data_lost", robot, now)
            return
        self.begin("work_failed", result.poi, *began)
        if STORAGE_FULL in result.failure:
            self.begin("data_lost", robot, *began)

    def forget_the_gone(self, now: float) -> None:
        """End what no success can end any more: that of a past dispatch, POI or robot."""
        ledger = self._ledger
        for each in ledger.incidents:
            if each.kind == "work_failed":
                dispatches = (dispatch.poi.name for dispatch in ledger.dispatches.values())
                if each.who not in ledger.accounts and each.who not in dispatches:
                    self.end(each.kind, each.who, now)
            elif each.kind in ("data_lost", "robot_lost") and each.who not in ledger.contacts:
                self.end(each.kind, each.who, now)

    def follow_docks(self, now: float, out_of_order: Collection[str]) -> None:
        for incident in self._ledger.incidents:
            if incident.kind == "dock_fault" and incident.who not in out_of_order:
                self.end("dock_fault", incident.who, now)
        for dock in out_of_order:
            self.begin("dock_fault", dock, now)

    def _open(self, kind: IncidentKind, who: str) -> list[Incident]:
        return [each for each in self._ledger.incidents if (each.kind, each.who) == (kind, who)]
