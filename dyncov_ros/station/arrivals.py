"""Pairs what a robot's log says of a result with the parcel that travels apart, and stores both."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from dyncov_ros.protocol.results import Observation, Parcel, Receipt, incoming_folder
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.ledger import Awaited, Ledger
from dyncov_ros.station.results_store import ResultsStore

_log = logging.getLogger(__name__)
# Of parcels that came before their log entries, and of the names of those that are stored.
_EARLY_KEPT, _STORED_KEPT = 20_000, 2000


class Arrivals:
    """Without a `store`, findings are only passed on. Files come in below `state_dir`.

    `lose(robot, cause)` is told of a file that will never come.
    """

    def __init__(
        self,
        scenario: Scenario,
        store: ResultsStore | None,
        state_dir: Path | None,
        lose: Callable[[str, str], None],
    ) -> None:
        self._scenario, self.store, self._state_dir, self._lose = scenario, store, state_dir, lose
        self._early: dict[str, Receipt] = {}
        self._stored: deque[str] = deque(maxlen=_STORED_KEPT)

    def take_up(self, ledger: Ledger) -> None:
        """After a start: find the parcels whose receipts went to a station that was down."""
        for key, awaited in ledger.awaited.items():
            if awaited.parcel and not awaited.parcel.sha256:
                self._early[key] = Receipt(awaited.observation.robot, awaited.parcel)
        if state_dir := self._state_dir:
            for robot in ledger.contacts:
                for path in sorted(incoming_folder(state_dir, robot).glob("*")):
                    self.hear(Receipt(robot, Parcel(path.name, 0, "not read")), ledger)
        ledger.newly_awaited = list(ledger.awaited)
        self._tell_troubles()

    def hear(self, receipt: Receipt, ledger: Ledger) -> None:
        if not receipt.parcel.is_sound or receipt.robot not in ledger.contacts:
            return
        key = f"{receipt.robot}/{receipt.parcel.name}"
        if key in self._stored:
            # The robot missed the receipt, and has sent it again.
            self._discard(receipt)
            return
        self._early[key] = receipt
        ledger.newly_awaited.append(key)
        if len(self._early) > _EARLY_KEPT:
            stale = self._early.pop(next(iter(self._early)))
            self._discard(stale)
            self._lose("", f"a file of {stale.robot} was deleted, as its log never told of it")

    def settle(self, now: float, ledger: Ledger) -> Iterator[tuple[str, Observation | None]]:
        """Store what is now whole. Yields each one's key, with no finding if it is no news."""
        keys, ledger.newly_awaited = ledger.newly_awaited, []
        for key in keys:
            awaited = ledger.awaited.get(key)
            if awaited and (not awaited.parcel or key in self._early or self._is_here(awaited)):
                self._early.pop(key, None)
                self._stored.append(key)
                yield key, self._store(now, awaited)
        self._tell_troubles()

    def _tell_troubles(self) -> None:
        while self.store and self.store.troubles:
            self._lose("", self.store.troubles.pop(0))

    def _discard(self, receipt: Receipt) -> None:
        if source := self._source(receipt.robot, receipt.parcel):
            source.unlink(missing_ok=True)

    def _source(self, robot: str, parcel: Parcel) -> Path | None:
        if self._state_dir is None or not parcel.sha256:
            return None
        return incoming_folder(self._state_dir, robot) / parcel.name

    def _is_here(self, awaited: Awaited) -> bool:
        observation, parcel = awaited.observation, awaited.parcel
        source = parcel and self._source(observation.robot, parcel)
        if not (parcel and source and self.store):
            return False
        return source.exists() or self.store.holds(self.store.file_for(observation, parcel.name))

    def _store(self, now: float, awaited: Awaited) -> Observation | None:
        observation, parcel, store = awaited.observation, awaited.parcel, self.store
        action = self._scenario.actions.get(observation.action)
        observation = replace(observation, stored_s=now, unit=action.unit if action else "")
        source = self._source(observation.robot, parcel) if parcel else None
        if store and store.has(observation):
            return None
        if store and parcel and self._is_here(awaited):
            observation = replace(observation, file=store.file_for(observation, parcel.name))
        elif source:
            cause = f"the file of {observation.action} at {observation.poi} was lost on the robot"
            _log.warning("%s: %s", observation.robot, cause)
            self._lose(observation.robot, cause)
        if store:
            store.put(observation, source if observation.file else None)
        return observation
