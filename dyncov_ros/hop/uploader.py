"""The robot's end of the carrier: sends the parcels of its outbox, in the order given."""

import heapq
import logging
import math
import os
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dyncov_ros.files import sha256_of
from dyncov_ros.hop.frames import (
    CHUNK_BYTES,
    Chunk,
    Offer,
    State,
    Status,
    Taken,
    chunk_count,
    pack,
    tag_of,
    unpack,
)
from dyncov_ros.hop.pacing import Pacer
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.results import Parcel, Receipt
from dyncov_ros.wording import counted, quoted

_log = logging.getLogger(__name__)
# The next parcels are offered early, so that the link does not idle between two.
MOST_OFFERED = 8
# How often a link that seems down is tried.
_PROBE_S = 0.25
# After so long the robot may be on quite another link, and starts slowly again.
_STALE_PACE_S = 3.0
# How long a parcel that cannot go, or has gone and is still listed, is passed over.
_SET_ASIDE_S = 30.0
_MOST_REMEMBERED = 4096


@dataclass
class _Transfer:
    parcel: Parcel
    tag: bytes
    # The first chunk that has not been sent; None until the station has said what it holds.
    position: int | None = None
    lost: list[int] = field(default_factory=list)
    chunks_under_way: int = 0
    offer_at: float = -math.inf
    aside_until: float = -math.inf
    trouble: str = ""


class _Sent(NamedTuple):
    number: int
    time_s: float
    transfer: _Transfer
    position: int | None


class Uploader(Agent):
    """It saves nothing: after a restart, the station says where each parcel is to go on."""

    def __init__(self, robot: str, outbox: Path) -> None:
        super().__init__(
            [Address(Topic.UPLOADS, robot), Address(Topic.CARRIER_DOWN, robot)],
            [Address(Topic.UPLOADED, robot), Address(Topic.CARRIER_UP, robot)],
        )
        self._robot, self._folder = robot, outbox
        self._transfers: dict[bytes, _Transfer] = {}
        self._pacer = Pacer()
        # Far from the numbers of any earlier life, whose answers may still come.
        self._number = secrets.randbits(62)
        self._flight: deque[_Sent] = deque()
        # When each frame left, also of those given up, since a late answer still times the link.
        self._sent_s: dict[int, float] = {}
        self._heard_s = self._probe_at = -math.inf
        self._down = False
        self._stored = 0

    def health(self) -> Health:
        values = (("parcels stored", self._stored),)
        for transfer in self._transfers.values():
            if transfer.trouble:
                return Health(Severity.WARN, transfer.trouble, values)
        return Health(Severity.OK, f"{counted(len(self._transfers), 'parcel')} listed", values)

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        for address, body in inbox:
            if address.topic is Topic.UPLOADS:
                self._list(body.parcels)
            elif isinstance(frame := unpack(body), Taken):
                self._settle(now, frame)
            elif isinstance(frame, Status) and frame.tag in self._transfers:
                self._obey(now, self._transfers[frame.tag], frame)
        if self._flight and now >= self._timeout_at():
            self._down = True
            while self._flight:
                self._land(self._flight.popleft(), delivered=False)
        if due := [t for t in self._transfers.values() if now >= t.aside_until][:MOST_OFFERED]:
            self._send_frames(now, due)
        if self._flight:
            self._wake_by(self._timeout_at())
        for transfer in self._transfers.values():
            if transfer.aside_until > now:
                self._wake_by(transfer.aside_until)

    def _list(self, parcels: Sequence[Parcel]) -> None:
        before, self._transfers = self._transfers, {}
        for parcel in parcels:
            tag = tag_of(parcel)
            self._transfers[tag] = transfer = before.get(tag) or _Transfer(parcel, tag)
            if not parcel.is_sound:
                self._set_aside(math.inf, transfer, "its name or size is not allowed")

    def _timeout_at(self) -> float:
        return max(self._flight[0].time_s, self._heard_s) + self._pacer.timeout_s

    def _settle(self, now: float, taken: Taken) -> None:
        """Links hardly reorder, so a frame is lost if a later one has arrived without it."""
        if (sent_s := self._sent_s.pop(taken.newest, None)) is None:
            return
        if now > self._heard_s + _STALE_PACE_S + self._pacer.timeout_s:
            self._pacer = Pacer()
        self._heard_s, self._down = now, False
        self._pacer.timed(now, sent_s, taken.beat, taken.shared)
        while self._flight and self._flight[0].number <= taken.newest:
            sent = self._flight.popleft()
            arrived = bool(taken.mask >> (taken.newest - sent.number) & 1)
            self._land(sent, arrived)
            self._pacer.settled(arrived, len(self._flight))

    def _land(self, sent: _Sent, delivered: bool) -> None:
        if sent.position is not None:
            sent.transfer.chunks_under_way -= 1
            if sent.transfer.position is not None and not delivered:
                heapq.heappush(sent.transfer.lost, sent.position)

    def _obey(self, now: float, transfer: _Transfer, status: Status) -> None:
        if now < transfer.aside_until:
            return
        if status.state is State.WANTED:
            if not self._is_in_hand(transfer, status.held):
                transfer.position, transfer.lost = status.held, []
            return
        transfer.position, transfer.lost = None, []
        if status.state is State.STORED:
            self._stored += 1
            transfer.aside_until, transfer.trouble = now + _SET_ASIDE_S, ""
            receipt = Receipt(self._robot, transfer.parcel, status.sending_s)
            self._send(Topic.UPLOADED, receipt, self._robot)
        elif status.state is State.NO_ROOM:
            self._set_aside(now + _SET_ASIDE_S, transfer, "the station cannot store it")
        elif status.state is State.CORRUPT and not self._is_intact(transfer.parcel):
            self._set_aside(math.inf, transfer, "the file does not match its checksum")

    def _is_in_hand(self, transfer: _Transfer, position: int) -> bool:
        """False for a chunk that the station has taken and then lost, as by a restart."""
        if transfer.position is None:
            return False
        flying = (sent.position for sent in self._flight if sent.transfer is transfer)
        return position == transfer.position or position in transfer.lost or position in flying

    def _send_frames(self, now: float, due: Sequence[_Transfer]) -> None:
        if self._down or now > self._heard_s + _STALE_PACE_S + self._pacer.timeout_s:
            # Only small frames are risked on a link that may be gone, and no queue fills.
            if now >= self._probe_at:
                self._probe_at = now + _PROBE_S
                self._offer(now, due[0])
            self._wake_by(self._probe_at)
            return
        while len(self._flight) < self._pacer.window:
            if now < self._pacer.send_at:
                self._wake_by(self._pacer.send_at)
                return
            if transfer := next((t for t in due if self._needs_offer(now, t)), None):
                self._offer(now, transfer)
            elif transfer := next(filter(self._has_chunks, due), None):
                self._send_chunk(now, transfer)
            else:
                self._wake_by(now + _PROBE_S)
                return

    def _needs_offer(self, now: float, transfer: _Transfer) -> bool:
        """Before the first chunk, and after the last if no word of the parcel has come."""
        idle = not transfer.chunks_under_way and not self._has_chunks(transfer)
        return idle and now >= max(transfer.offer_at, transfer.aside_until)

    @staticmethod
    def _has_chunks(transfer: _Transfer) -> bool:
        if transfer.position is None:
            return False
        return bool(transfer.lost) or transfer.position < chunk_count(transfer.parcel)

    def _offer(self, now: float, transfer: _Transfer) -> None:
        transfer.offer_at = now + self._pacer.timeout_s
        self._launch(now, transfer, Offer(self._number, transfer.parcel), None)

    def _send_chunk(self, now: float, transfer: _Transfer) -> None:
        assert transfer.position is not None
        if transfer.lost:
            position = heapq.heappop(transfer.lost)
        else:
            position, transfer.position = transfer.position, transfer.position + 1
        offset = position * CHUNK_BYTES
        wanted = min(CHUNK_BYTES, transfer.parcel.size_bytes - offset)
        try:
            file = os.open(self._folder / transfer.parcel.name, os.O_RDONLY)
            try:
                data = os.pread(file, wanted, offset)
            finally:
                os.close(file)
        except OSError as error:
            self._set_aside(now + _SET_ASIDE_S, transfer, f"{error.strerror}")
            return
        if len(data) < wanted:
            self._set_aside(now + _SET_ASIDE_S, transfer, "the file is shorter than listed")
            return
        self._launch(now, transfer, Chunk(self._number, transfer.tag, position, data), position)
        transfer.chunks_under_way += 1
        self._pacer.sent(now)

    def _launch(
        self, now: float, transfer: _Transfer, frame: Offer | Chunk, position: int | None
    ) -> None:
        self._flight.append(_Sent(self._number, now, transfer, position))
        self._sent_s[self._number] = now
        self._sent_s.pop(self._number - _MOST_REMEMBERED, None)
        self._number += 1
        self._send(Topic.CARRIER_UP, pack(frame), self._robot)

    def _set_aside(self, until_s: float, transfer: _Transfer, cause: str) -> None:
        trouble = f"cannot upload {quoted(transfer.parcel.name)}: {cause}"
        if trouble != transfer.trouble:
            _log.warning("%s", trouble)
        transfer.position, transfer.lost = None, []
        transfer.aside_until, transfer.trouble = until_s, trouble

    def _is_intact(self, parcel: Parcel) -> bool:
        path = self._folder / parcel.name
        try:
            return path.stat().st_size == parcel.size_bytes and sha256_of(path) == parcel.sha256
        except OSError:
            return False
