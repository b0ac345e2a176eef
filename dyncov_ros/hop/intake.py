"""The station's end of the carrier: takes parcels in, and says when it has each safely."""

import logging
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dyncov_ros.files import MEBIBYTE
from dyncov_ros.hop.frames import (
    TAKEN_SPAN,
    Chunk,
    Offer,
    State,
    Status,
    Taken,
    pack,
    tag_of,
    unpack,
)
from dyncov_ros.hop.partial import PartialFile
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.results import MAX_PARCEL_BYTES, Parcel, Receipt, incoming_folder
from dyncov_ros.wording import counted

_log = logging.getLogger(__name__)
# Each robot may have so many partial files, with MAX_PARCEL_BYTES in them. The oldest make way.
MOST_PARTIAL_FILES = 16
# No parcel is taken that would leave less than this on the disk, for the journal.
SPARE_DISK_BYTES = 256 * MEBIBYTE
# For each robot, about 5 MB.
_MOST_EARLY_CHUNKS = 4096
_MOST_REMEMBERED = 256
# On a fast link, one answer covers several frames.
_ANSWER_EVERY_S = 0.005
_ANSWER_EVERY_FRAMES = TAKEN_SPAN // 8
_BEAT_S = 5.0
# A longer gap between two chunks is an outage, and not time spent sending.
_LONGEST_GAP_S = 2.0


@dataclass
class _Sender:
    """What the station knows of one robot's uploads."""

    name: str
    partial: dict[bytes, PartialFile] = field(default_factory=dict)
    stored: dict[bytes, Receipt] = field(default_factory=dict)
    newest: int = -TAKEN_SPAN
    mask: int = 0
    unanswered: int = 0
    answer_at: float = -math.inf
    heard_s: float = -math.inf


class Intake(Agent):
    def __init__(self, robots: Iterable[str], state_dir: Path) -> None:
        self._senders = {name: _Sender(name) for name in robots}
        super().__init__(
            [Address(Topic.CARRIER_UP, name) for name in self._senders],
            [Address(Topic.RECEIVED), *(Address(Topic.CARRIER_DOWN, n) for n in self._senders)],
        )
        self._state_dir = state_dir
        self._stored = 0
        self._trouble = ""

    def health(self) -> Health:
        if self._trouble:
            return Health(Severity.ERROR, self._trouble)
        return Health(Severity.OK, f"{counted(self._stored, 'parcel')} received")

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        for address, body in inbox:
            sender, frame = self._senders.get(address.robot), unpack(body)
            if sender and isinstance(frame, Offer | Chunk):
                self._take(now, sender, frame)
                if sender.unanswered >= _ANSWER_EVERY_FRAMES:
                    self._answer(now, sender)
        for sender in self._senders.values():
            if sender.unanswered and now >= sender.answer_at:
                self._answer(now, sender)
            elif sender.unanswered:
                self._wake_by(sender.answer_at)

    def _take(self, now: float, sender: _Sender, frame: Offer | Chunk) -> None:
        tag = frame.tag if isinstance(frame, Chunk) else tag_of(frame.parcel)
        try:
            if isinstance(frame, Chunk):
                taken = self._take_chunk(now, sender, frame)
            else:
                taken = self._take_offer(sender, tag, frame.parcel)
        except OSError as error:
            sender.partial.pop(tag, None)
            taken = self._refuse(sender, tag, f"{error.strerror}")
        sender.heard_s = now
        age = sender.newest - frame.number
        if abs(age) >= TAKEN_SPAN:
            sender.newest, sender.mask, age = frame.number, 0, 0
        elif age < 0:
            sender.newest, sender.mask, age = frame.number, (sender.mask << -age) % 2**TAKEN_SPAN, 0
        sender.mask |= taken << age
        sender.unanswered += 1

    def _take_offer(self, sender: _Sender, tag: bytes, parcel: Parcel) -> bool:
        if not parcel.is_sound:
            return self._refuse(sender, tag, "its name or size is not allowed")
        if receipt := sender.stored.get(tag):
            # While the file is still there, the station may not have heard of it.
            if not parcel.sha256 or self._target(sender, parcel).exists():
                self._send(Topic.RECEIVED, receipt)
            self._tell(sender, Status(tag, State.STORED, sending_s=receipt.sending_s))
        elif not parcel.sha256:
            self._confirm(sender, tag, Receipt(sender.name, parcel))
        elif file := sender.partial.get(tag) or self._begin(sender, tag, parcel):
            if file.is_whole:
                self._finish(sender, tag, file)
            else:
                self._tell(sender, Status(tag, State.WANTED, file.held))
        else:
            return self._refuse(sender, tag, "the disk is nearly full")
        return True

    def _take_chunk(self, now: float, sender: _Sender, chunk: Chunk) -> bool:
        if chunk.tag in sender.stored:
            return True
        if not (file := sender.partial.get(chunk.tag)):
            self._tell(sender, Status(chunk.tag, State.UNKNOWN))
            return False
        if not file.fits(chunk):
            return False
        if sum(len(other.early) for other in sender.partial.values()) >= _MOST_EARLY_CHUNKS:
            # Other parcels' chunks are asked for again if their turn comes back.
            for other in sender.partial.values():
                if other is not file:
                    other.early.clear()
            if len(file.early) >= _MOST_EARLY_CHUNKS and chunk.position > file.held:
                self._tell(sender, Status(chunk.tag, State.WANTED, file.held))
                return False
        if now <= sender.heard_s + _LONGEST_GAP_S:
            file.sending_s += now - sender.heard_s
        file.add(chunk)
        if file.is_whole:
            self._finish(sender, chunk.tag, file)
        return True

    def _begin(self, sender: _Sender, tag: bytes, parcel: Parcel) -> PartialFile | None:
        path = self._state_dir / "partial" / sender.name / tag.hex()
        path.parent.mkdir(parents=True, exist_ok=True)
        missing_bytes = parcel.size_bytes - (path.stat().st_size if path.exists() else 0)
        if shutil.disk_usage(path.parent).free < missing_bytes + SPARE_DISK_BYTES:
            return None
        self._make_way(sender, path, parcel.size_bytes)
        sender.partial[tag] = PartialFile(parcel, path)
        return sender.partial[tag]

    def _make_way(self, sender: _Sender, newest: Path, total_bytes: int) -> None:
        """Delete the partial files that were written longest ago, until the bounds hold."""
        found = {path: path.stat() for path in newest.parent.iterdir() if path != newest}
        by_age = sorted(found, key=lambda path: -found[path].st_mtime)
        for rank, path in enumerate(by_age, start=2):
            total_bytes += found[path].st_size
            if rank > MOST_PARTIAL_FILES or total_bytes > MAX_PARCEL_BYTES:
                path.unlink()
                sender.partial = {t: f for t, f in sender.partial.items() if f.path != path}

    def _finish(self, sender: _Sender, tag: bytes, file: PartialFile) -> None:
        del sender.partial[tag]
        if file.finish(self._target(sender, file.parcel)):
            sending_s = file.sending_s if file.is_timed else 0.0
            self._confirm(sender, tag, Receipt(sender.name, file.parcel, sending_s))
        else:
            _log.warning("%s of %s fails its checksum", file.parcel.name, sender.name)
            self._tell(sender, Status(tag, State.CORRUPT))

    def _confirm(self, sender: _Sender, tag: bytes, receipt: Receipt) -> None:
        self._stored += 1
        self._trouble = ""
        sender.stored[tag] = receipt
        if len(sender.stored) > _MOST_REMEMBERED:
            del sender.stored[next(iter(sender.stored))]
        self._send(Topic.RECEIVED, receipt)
        self._tell(sender, Status(tag, State.STORED, sending_s=receipt.sending_s))

    def _refuse(self, sender: _Sender, tag: bytes, cause: str) -> bool:
        trouble = f"cannot store a parcel in {self._state_dir}: {cause}"
        if trouble != self._trouble:
            self._trouble = trouble
            _log.warning("%s", trouble)
        self._tell(sender, Status(tag, State.NO_ROOM))
        return True

    def _target(self, sender: _Sender, parcel: Parcel) -> Path:
        return incoming_folder(self._state_dir, sender.name) / parcel.name

    def _answer(self, now: float, sender: _Sender) -> None:
        sender.unanswered, sender.answer_at = 0, now + _ANSWER_EVERY_S
        others = (other for other in self._senders.values() if other is not sender)
        shared = any(now <= other.heard_s + _BEAT_S for other in others)
        self._tell(sender, Taken(sender.newest, sender.mask, int(now / _BEAT_S) % 256, shared))

    def _tell(self, sender: _Sender, frame: Taken | Status) -> None:
        self._send(Topic.CARRIER_DOWN, pack(frame), sender.name)
