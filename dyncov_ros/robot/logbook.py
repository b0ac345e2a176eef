"""What a robot has to tell the station, kept until it is acknowledged."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from dyncov_ros.protocol.documents import from_document, to_document
from dyncov_ros.protocol.messages import Ack, LogEntry
from dyncov_ros.protocol.pieces import ENTRY_RECORDS

# A long log is saved in parts of this many entries.
PART_ENTRIES = 100
# Weeks of silence at a stop a minute. Past it the oldest entries go, which matter least.
_MOST_PARTS = 200
# Below this, a difference between the two clocks is taken for the delay of the link.
_CLOCK_TOLERANCE_S = 1.0


@dataclass
class Logbook:
    """The oldest entries are in `unsent`, later ones in `parts`, and the newest in `latest`.

    A part is a document that never changes, so saving a long log costs no more than a short one.
    The station's time is the robot's plus `clock_offset_s`. Its wall clock adds `wall_offset_s`.
    """

    RETIRED: ClassVar = ("reports_sent", "acknowledged")

    epoch: int
    clock_offset_s: float = 0.0
    draft: LogEntry = field(default_factory=lambda: LogEntry(1))
    unsent: list[LogEntry] = field(default_factory=list)
    latest: list[LogEntry] = field(default_factory=list)
    dropped: int = 0
    wall_offset_s: float = 0.0

    def __post_init__(self) -> None:
        self.parts: dict[str, list[Any]] = {}
        self._at_station: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.unsent) + PART_ENTRIES * len(self.parts) + len(self.latest)

    @property
    def oldest(self) -> int:
        """The number of the first entry that the station has yet to acknowledge."""
        return (self.unsent[0] if self.unsent else self.draft).number

    @property
    def due(self) -> list[LogEntry]:
        """The entries to send next."""
        return [entry for entry in self.unsent if entry.number not in self._at_station]

    def begin(self, epoch: int) -> None:
        """Write on in a new epoch, at each start.

        A power cut may have rolled the saved state back, and then numbers are used again that the
        station has seen. It would take those entries for repeats, were their epoch the same.
        """
        self.close_draft()
        # Release 0.2.0 kept one epoch for the whole log, and none in an entry.
        for entries in (self.unsent, self.latest):
            entries[:] = [replace(e, epoch=self.epoch) if e.epoch is None else e for e in entries]
        self.epoch = epoch

    def note(self, section: str, record: Any) -> None:
        """Add to the visits, samples, transmissions, laps or events of the next entry."""
        if self.draft.records >= ENTRY_RECORDS:
            self.close_draft()
        records: Any = (*getattr(self.draft, section), record)
        self.draft = replace(self.draft, **{section: records})

    def close_draft(self) -> int:
        """Make all that was noted ready to send, and return the number of its last entry."""
        if self.draft.records:
            has_room = len(self) == len(self.unsent) < PART_ENTRIES
            (self.unsent if has_room else self.latest).append(replace(self.draft, epoch=self.epoch))
            self.draft = LogEntry(self.draft.number + 1)
        if len(self.latest) == PART_ENTRIES:
            self.parts[f"{self.epoch}-{self.latest[0].number}"] = to_document(self.latest, True)
            self.latest = []
        if len(self.parts) > _MOST_PARTS:
            self.dropped += len(self.parts.pop(next(iter(self.parts))))
        return self.draft.number - 1

    def accept(self, ack: Ack) -> bool:
        """Forget what the station has stored, and return whether it has more than before."""
        before = (self.oldest, len(self._at_station))
        self._at_station = frozenset(ack.entries_waiting)
        self.unsent = [entry for entry in self.unsent if entry.number > ack.entries_received]
        if not self.unsent and self.parts:
            name = next(iter(self.parts))
            entries = from_document(list[LogEntry], self.parts.pop(name))
            epoch = int(name.partition("-")[0])
            self.unsent = [replace(e, epoch=epoch) if e.epoch is None else e for e in entries]
        elif not self.unsent:
            self.unsent, self.latest = self.latest, []
        return (self.oldest, len(self._at_station)) > before

    def to_wall_s(self, time_s: float) -> float:
        """What the station's wall clock reads when the robot's clock reads `time_s`."""
        return time_s + (self.clock_offset_s + self.wall_offset_s)

    def from_wall_s(self, wall_s: float) -> float:
        return wall_s - (self.clock_offset_s + self.wall_offset_s)

    def set_clock(self, sent_s: float, station_s: float, received_s: float) -> bool:
        """Follow the station's clock, which read `station_s` between the two local times.

        Returns whether either clock has jumped.
        """
        local_s = station_s - self.clock_offset_s
        if sent_s - _CLOCK_TOLERANCE_S <= local_s <= received_s + _CLOCK_TOLERANCE_S:
            return False
        self.clock_offset_s = station_s - (sent_s + received_s) / 2
        return True
