"""Reports and acknowledgements as bytes, derived from the fields of their dataclasses.

Nothing on the wire names a field, so both ends must agree on `version()` before they speak.
"""

import dataclasses
import hashlib
import io
import struct
import types
import zlib
from collections.abc import Callable
from enum import Enum
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from dyncov_ros.protocol.documents import field_types
from dyncov_ros.protocol.messages import Ack, Report

# Raise this when bytes change their meaning. A change of fields shows in the digest by itself.
PROTOCOL = 1
MAX_MESSAGE_BYTES = 2**18
_MAX_INFLATED_BYTES = 2**20
# Enough for a 64-bit integer, and for a bit for each field of a dataclass.
_MAX_VARINT_BITS = 140
_RAW_DEFLATE = -15
_DOUBLE = struct.Struct("!d")
_Message = TypeVar("_Message")


class WireError(ValueError):
    """A message is too large to send, or bytes are no message."""


class _Codec(NamedTuple):
    layout: str
    write: Callable[[Any], bytes]
    read: Callable[[io.BytesIO], Any]


def version() -> str:
    """The protocol's number, and a digest of every field's name, type and default."""
    return f"{PROTOCOL}-{layout_digest(Report, Ack)}"


def layout_digest(*kinds: Any) -> str:
    return hashlib.sha256(repr([_codec(kind).layout for kind in kinds]).encode()).hexdigest()[:12]


def encode(message: Any) -> bytes:
    plain = _codec(message.__class__).write(message)
    deflater = zlib.compressobj(wbits=_RAW_DEFLATE)
    data = deflater.compress(plain) + deflater.flush()
    if len(plain) > _MAX_INFLATED_BYTES or len(data) > MAX_MESSAGE_BYTES:
        name = type(message).__name__
        raise WireError(f"a {name} of {len(plain)} bytes is too large for the link")
    return data


def decode(kind: type[_Message], data: bytes) -> _Message:
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        stream = io.BytesIO(inflater.decompress(data, _MAX_INFLATED_BYTES))
        message: _Message = _codec(kind).read(stream)  # type: ignore[arg-type]
    except (zlib.error, ValueError, IndexError, TypeError) as error:
        raise WireError(f"not a {kind.__name__}: {error}") from error
    if not inflater.eof or inflater.unused_data or stream.read(1):
        raise WireError(f"not a {kind.__name__}: it has the wrong length")
    return message


@cache
def _codec(kind: Any) -> _Codec:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is tuple:
        return _sequence(arguments[0]) if arguments[-1] is ... else _fixed_tuple(arguments)
    if origin in (Union, types.UnionType) and arguments[1:] == (type(None),):
        return _optional(arguments[0])
    if origin is Literal:
        return _choice(tuple(sorted(arguments, key=repr)))
    if dataclasses.is_dataclass(kind):
        return _record(kind)
    if isinstance(kind, type) and issubclass(kind, Enum):
        return _choice(tuple(kind))
    return _SCALARS[kind]


def _record(kind: Any) -> _Codec:
    """A bit for each field says whether it follows, or has its default."""
    hints = field_types(kind)
    fields = [(f.name, f.default, _codec(hints[f.name])) for f in dataclasses.fields(kind)]

    def write(record: Any) -> bytes:
        present, parts = 0, []
        for bit, (name, default, codec) in enumerate(fields):
            if (value := getattr(record, name)) != default:
                present |= 1 << bit
                parts.append(codec.write(value))
        return _write_varint(present) + b"".join(parts)

    def read(stream: io.BytesIO) -> Any:
        present = _read_varint(stream)
        given = (field for bit, field in enumerate(fields) if present >> bit & 1)
        return kind(**{name: codec.read(stream) for name, _, codec in given})

    layout = ",".join(
        f"{name}:{codec.layout}={'' if default is dataclasses.MISSING else repr(default)}"
        for name, default, codec in fields
    )
    return _Codec(f"{{{layout}}}", write, read)


def _sequence(kind: Any) -> _Codec:
    item = _codec(kind)
    return _Codec(
        f"[{item.layout}]",
        lambda values: _write_varint(len(values)) + b"".join(map(item.write, values)),
        lambda stream: tuple(item.read(stream) for _ in range(_read_varint(stream))),
    )


def _fixed_tuple(kinds: tuple[Any, ...]) -> _Codec:
    items = [_codec(kind) for kind in kinds]
    return _Codec(
        f"({','.join(item.layout for item in items)})",
        lambda values: b"".join(i.write(value) for i, value in zip(items, values, strict=True)),
        lambda stream: tuple(item.read(stream) for item in items),
    )


def _optional(kind: Any) -> _Codec:
    item = _codec(kind)
    return _Codec(
        f"{item.layout}?",
        lambda value: b"\0" if value is None else b"\1" + item.write(value),
        lambda stream: item.read(stream) if _read_varint(stream) else None,
    )


def _choice(choices: tuple[Any, ...]) -> _Codec:
    def write(value: Any) -> bytes:
        if value not in choices:
            raise WireError(f"{value!r} is none of {choices}")
        return _write_varint(choices.index(value))

    return _Codec(repr(choices), write, lambda stream: choices[_read_varint(stream)])


def _write_varint(number: int) -> bytes:
    """Seven bits a byte, lowest first. The eighth says that more follow."""
    data = bytearray()
    while number > 0x7F:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])


def _read_varint(stream: io.BytesIO) -> int:
    number = 0
    for shift in range(0, _MAX_VARINT_BITS, 7):
        byte = _read(stream, 1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError("a number is too long")


def _write_integer(number: int) -> bytes:
    """The sign goes in the lowest bit, so that small negative numbers are short too."""
    return _write_varint(2 * number if number >= 0 else -2 * number - 1)


def _read_integer(stream: io.BytesIO) -> int:
    magnitude, negative = divmod(_read_varint(stream), 2)
    return -magnitude - 1 if negative else magnitude


def _write_bytes(data: bytes) -> bytes:
    return _write_varint(len(data)) + data


def _read_bytes(stream: io.BytesIO) -> bytes:
    return _read(stream, _read_varint(stream))


def _read(stream: io.BytesIO, count: int) -> bytes:
    data = stream.read(min(count, _MAX_INFLATED_BYTES))
    if len(data) < count:
        raise ValueError("it ends early")
    return data


_SCALARS: dict[Any, _Codec] = {
    bool: _choice((False, True)),
    int: _Codec("int", _write_integer, _read_integer),
    float: _Codec("float", _DOUBLE.pack, lambda stream: _DOUBLE.unpack(_read(stream, 8))[0]),
    bytes: _Codec("bytes", _write_bytes, _read_bytes),
    str: _Codec(
        "str", lambda text: _write_bytes(text.encode()), lambda stream: _read_bytes(stream).decode()
    ),
}
