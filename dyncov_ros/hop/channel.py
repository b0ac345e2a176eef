"""What a session carries: keep-alives, the carrier's frames, and messages in fragments."""

import struct
from enum import IntEnum
from typing import NamedTuple

from dyncov_ros.hop.session import MAX_PLAINTEXT_BYTES, Session

# The content, the message's number, and the fragment's index and count.
_FRAGMENT = struct.Struct("!BIBB")
FRAGMENT_BYTES = MAX_PLAINTEXT_BYTES - _FRAGMENT.size
MAX_FRAME_BYTES = MAX_PLAINTEXT_BYTES - 1
# A lost fragment is never sent again, so the messages that lack one have to make way.
_MOST_UNFINISHED = 4


class Content(IntEnum):
    KEEP_ALIVE = 0
    MESSAGE = 1
    FRAME = 2


class Payload(NamedTuple):
    content: Content
    data: bytes = b""


class Channel:
    def __init__(self, session: Session) -> None:
        self.session = session
        self._number = 0
        self._unfinished: dict[tuple[int, int], dict[int, bytes]] = {}

    def seal(self, payload: Payload) -> list[bytes]:
        content, data = payload
        if content is not Content.MESSAGE:
            return [self.session.seal(bytes([content]) + data)]
        self._number = (self._number + 1) % 2**32
        parts = [data[at : at + FRAGMENT_BYTES] for at in range(0, len(data), FRAGMENT_BYTES)]
        return [
            self.session.seal(_FRAGMENT.pack(content, self._number, index, len(parts)) + part)
            for index, part in enumerate(parts)
        ]

    def open(self, datagram: bytes) -> Payload | None:
        """None unless it is authentic and new. Part of a message counts as a keep-alive."""
        if not (plaintext := self.session.open(datagram)):
            return None
        if plaintext[0] == Content.FRAME:
            return Payload(Content.FRAME, plaintext[1:])
        is_fragment = plaintext[0] == Content.MESSAGE and len(plaintext) > _FRAGMENT.size
        if is_fragment and (message := self._assemble(plaintext)):
            return Payload(Content.MESSAGE, message)
        return Payload(Content.KEEP_ALIVE)

    def _assemble(self, fragment: bytes) -> bytes:
        _, number, index, count = _FRAGMENT.unpack_from(fragment)
        parts = self._unfinished.pop((number, count), {})
        parts[index] = fragment[_FRAGMENT.size :]
        if len(parts) >= count:
            return b"".join(parts[index] for index in sorted(parts))
        self._unfinished[number, count] = parts
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return b""
