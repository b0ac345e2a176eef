"""The station's journal: a line of JSON for all that it learns, in numbered segments.

Each segment begins with the whole ledger, so a restart reads only the newest. events.csv holds
the events of that segment, and is written anew from it after a restart.
"""

import hashlib
import json
import logging
import math
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE, remove_drafts, write_atomically
from dyncov_ros.protocol.documents import field_types, from_document, to_document
from dyncov_ros.protocol.messages import EventKind, IssuedPlan, LogEntry
from dyncov_ros.station.events_file import EVENTS_HEADER, event_rows, writing
from dyncov_ros.station.ledger import Ledger, Line
from dyncov_ros.station.sample_queue import SampleQueue
from dyncov_ros.station.segment import FORMAT, Segment

_log = logging.getLogger(__name__)
SEGMENT_BYTES = 32 * MEBIBYTE
SEGMENTS_KEPT = 32
# With no news, the journal still notes this often that time has passed.
_TICK_S = 10.0
_Record = TypeVar("_Record")


def segments(folder: Path) -> list[Path]:
    """The journal's files, the oldest first. One that a power cut has emptied is left out."""
    paths = sorted((folder / "journal").glob("[0-9]" * 6 + ".jsonl"))
    return [path for path in paths if not _is_blank(path)]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns what goes wrong with the content of a segment into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: the journal is damaged: {error!r}") from error


def fingerprint(scenario_path: Path) -> str:
    try:
        return hashlib.sha256(scenario_path.read_bytes()).hexdigest()
    except OSError:
        return ""


class EventLog:
    """Writes the journal. `recovered` is the ledger as the last station left it, if one did.

    Release 0.2.0 kept that in the station's state, so its journal alone gives no `whole` ledger.
    """

    def __init__(self, folder: Path, scenario_path: Path) -> None:
        self._folder, self._events_path = folder, folder / "events.csv"
        self._source = {"path": str(scenario_path.absolute()), "sha256": fingerprint(scenario_path)}
        self._lines: list[Line] = []
        self._contacts: dict[str, dict[str, Any]] = {}
        self._issued: IssuedPlan | None = None
        self._number, self._written_s = 0, -math.inf
        self._scenario: dict[str, Any] = {}
        self._head_bytes = 0
        self.recovered: Ledger | None = None
        self.whole = False
        remove_drafts(self._events_path)
        for draft in (folder / "journal").glob(".*.tmp"):
            draft.unlink(missing_ok=True)
        if found := segments(folder):
            with reading(found[-1]), writing(found[-1]):
                self._recover(found[-1])

    def begin(self, now: float, ledger: Ledger, terms: dict[str, Any]) -> None:
        """Take up the writing for a station that runs by these terms."""
        self._scenario, self._issued = {**self._source, "terms": terms}, ledger.plan
        self._contacts = {}
        if not self._segment.exists():
            self._rotate(now, ledger)
        elif self.whole and ledger is self.recovered:
            self.add(Line(now, scenario=self._scenario))
        else:
            self._append(self._checkpoint(now, ledger))

    def add(self, line: Line) -> None:
        """Note a line that the ledger has applied."""
        if line.plan:
            issued, known, self._issued = line.plan, self._issued, line.plan
            if known and _outline(known) == _outline(issued):
                # Most plans only retune powers, which the planner tells again after a restart.
                replan = (issued.issued_s, issued.version, issued.reason, issued.epoch)
                line = replace(line, plan=None, replan=replan)
        elif line.entries:
            line = replace(line, entries=tuple(_sound(line.time_s, e) for e in line.entries))
        self._lines.append(line)

    def commit(self, now: float, ledger: Ledger) -> None:
        """Put what was added, and what has changed about the robots, on the disk."""
        lines, self._lines = self._lines, []
        changes = self._changes(ledger)
        if not lines and (changes or now >= self._written_s + _TICK_S):
            lines = [Line(now)]
        if not lines:
            return
        lines[-1] = replace(lines[-1], contacts=changes or None)
        size = self._append(b"".join(_encoded(to_document(line, brief=True)) for line in lines))
        self._written_s = now
        if rows := "".join(map(_rows, lines)):
            with writing(self._events_path), self._events_path.open("ab") as file:
                file.write(rows.encode())
        if size >= SEGMENT_BYTES + self._head_bytes:
            self._rotate(now, ledger)

    @property
    def _segment(self) -> Path:
        return self._folder / "journal" / f"{self._number:06}.jsonl"

    def _append(self, content: bytes) -> int:
        with writing(self._segment), self._segment.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
            return file.tell()

    def _checkpoint(self, now: float, ledger: Ledger) -> bytes:
        self._changes(ledger)
        head = {"format": FORMAT, "time_s": now, "scenario": self._scenario}
        return _encoded({**head, "ledger": to_document(ledger, brief=True)})

    def _changes(self, ledger: Ledger) -> dict[str, dict[str, Any]]:
        changes = {}
        for name, contact in ledger.contacts.items():
            known, fields = self._contacts.get(name, {}), vars(contact)
            if known != fields:
                changed = (key for key in fields if key not in known or known[key] != fields[key])
                changes[name] = {key: fields[key] for key in changed}
                self._contacts[name] = dict(fields)
        return changes

    def _recover(self, path: Path) -> None:
        self._number = int(path.stem)
        ledger, rows = Ledger(SampleQueue(secrets.randbits(32))), [EVENTS_HEADER]
        for document in Segment(path).lines():
            if "ledger" in document:
                ledger, self.whole = from_document(Ledger, document["ledger"]), True
            line = from_document(Line, document)
            ledger.apply(line)
            rows.append(_rows(line))
        self.recovered, content = ledger, path.read_bytes()
        self._head_bytes = content.find(b"\n")
        if (end := content.rfind(b"\n") + 1) < len(content):
            _log.warning("%s: its last line was cut off, and is left out", path)
            os.truncate(path, end)
        # If a kill came in the middle of a rotation, that is done again.
        path.with_suffix(".csv").unlink(missing_ok=True)
        write_atomically(self._events_path, "".join(rows))

    def _rotate(self, now: float, ledger: Ledger) -> None:
        """Begin a segment whose first line has all that is needed of the earlier ones."""
        with writing(self._segment):
            if self._segment.exists() and self._events_path.exists():
                self._events_path.replace(self._segment.with_suffix(".csv"))
            self._number += 1
            content = self._checkpoint(now, ledger)
            write_atomically(self._segment, content)
            write_atomically(self._events_path, EVENTS_HEADER)
            self._head_bytes, self._written_s = len(content), now
            for old in segments(self._folder)[:-SEGMENTS_KEPT]:
                old.with_suffix(".csv").unlink(missing_ok=True)
                old.unlink()


def _is_blank(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(1) in (b"", b"\0")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


def _rows(line: Line) -> str:
    events = [event for entry in line.entries for event in entry.events]
    return event_rows(line.robot, events) if events else ""


def _outline(issued: IssuedPlan) -> object:
    cycles = [
        (cycle.name, round(cycle.period_s), [(stop.poi, stop.position) for stop in cycle.stops])
        for cycle in issued.plan.robots
    ]
    return issued.pois, issued.closed, issued.plan.status == "degraded", cycles


def _sound(now: float, entry: LogEntry) -> LogEntry:
    """Without what cannot have happened."""

    def finite(records: Iterable[_Record]) -> tuple[_Record, ...]:
        return tuple(record for record in records if _is_finite(record))

    # A robot's clock may have jumped, and nothing is told before it happens.
    events = tuple(
        replace(event, time_s=min(event.time_s, now))
        for event in finite(entry.events)
        if event.event in get_args(EventKind)
    )
    visits, sent, laps = finite(entry.visits), finite(entry.transmissions), finite(entry.laps)
    return replace(entry, visits=visits, transmissions=sent, laps=laps, events=events)


def _is_finite(record: object) -> bool:
    values = (getattr(record, name) for name in field_types(type(record)))
    return all(math.isfinite(value) for value in values if isinstance(value, float))


def _encoded(line: dict[str, Any]) -> bytes:
    return json.dumps(line, separators=(",", ":")).encode() + b"\n"
