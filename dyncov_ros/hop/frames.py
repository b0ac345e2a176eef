"""What the two ends of the carrier of files say, a datagram each.

The robot numbers every frame that it sends, and never uses a number twice. The station says
which numbers it has taken, and in answer to an offer, how much of that parcel it holds.
"""

import hashlib
import struct
from enum import IntEnum
from typing import NamedTuple

from dyncov_ros.hop.channel import MAX_FRAME_BYTES
from dyncov_ros.protocol.results import Parcel

# So many numbers before the newest does each Taken cover, which makes up for those that are lost.
TAKEN_SPAN = 128


class Offer(NamedTuple):
    number: int
    parcel: Parcel


class Chunk(NamedTuple):
    number: int
    tag: bytes
    position: int
    data: bytes


class Taken(NamedTuple):
    """Bit i of `mask` is set if the station has taken the frame `newest - i`.

    `beat` changes every few seconds, at the same moment for all robots. `shared` says that
    another robot has sent lately.
    """

    newest: int
    mask: int
    beat: int
    shared: bool


class State(IntEnum):
    WANTED = 0
    STORED = 1
    UNKNOWN = 2
    CORRUPT = 3
    NO_ROOM = 4


class Status(NamedTuple):
    """`held` counts the chunks at the parcel's start that the station has."""

    tag: bytes
    state: State
    held: int = 0
    sending_s: float = 0.0


Frame = Offer | Chunk | Taken | Status
_OFFER, _CHUNK = struct.Struct("!cQQ"), struct.Struct("!cQ8sI")
_TAKEN, _STATUS = struct.Struct(f"!cQ{TAKEN_SPAN // 8}sB?"), struct.Struct("!c8sBId")
CHUNK_BYTES = MAX_FRAME_BYTES - _CHUNK.size


def tag_of(parcel: Parcel) -> bytes:
    """Stands for a parcel's name, size and content."""
    return hashlib.sha256(f"{parcel.name} {parcel.size_bytes} {parcel.sha256}".encode()).digest()[
        :8
    ]


def chunk_count(parcel: Parcel) -> int:
    return -(-parcel.size_bytes // CHUNK_BYTES)


def pack(frame: Frame) -> bytes:
    match frame:
        case Chunk(number, tag, position, data):
            return _CHUNK.pack(b"C", number, tag, position) + data
        case Taken(newest, mask, beat, shared):
            return _TAKEN.pack(b"T", newest, mask.to_bytes(TAKEN_SPAN // 8, "big"), beat, shared)
        case Offer(number, parcel):
            words = f"{parcel.name} {parcel.sha256}"
            return _OFFER.pack(b"O", number, parcel.size_bytes) + words.encode()
    return _STATUS.pack(b"S", *frame)


def unpack(data: bytes) -> Frame | None:
    """None for bytes that are no frame."""
    try:
        match data[:1]:
            case b"C":
                _, number, tag, position = _CHUNK.unpack_from(data)
                return Chunk(number, tag, position, data[_CHUNK.size :])
            case b"T":
                _, newest, mask, beat, shared = _TAKEN.unpack(data)
                return Taken(newest, int.from_bytes(mask, "big"), beat, shared)
            case b"O":
                _, number, size_bytes = _OFFER.unpack_from(data)
                name, sha256 = data[_OFFER.size :].decode().split(" ")
                return Offer(number, Parcel(name, size_bytes, sha256))
            case b"S":
                _, tag, state, held, sending_s = _STATUS.unpack(data)
                return Status(tag, State(state), held, sending_s)
    except (struct.error, ValueError):
        pass
    return None
