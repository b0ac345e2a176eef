import dataclasses
import enum
import math
import random
import typing
import zlib

import pytest

from dyncov_ros.hop import wire
from dyncov_ros.hop.channel import FRAGMENT_BYTES
from dyncov_ros.protocol.documents import field_types
from dyncov_ros.protocol.messages import Ack, Report
from dyncov_ros.scenario.closure import Closure

SCALARS = {
    bool: [False, True],
    int: [0, 1, -1, 127, 128, -(2**63), 2**64 - 1],
    float: [0.0, -1.0, 0.1, 1e300, math.inf],
    str: ["", "p1", "Tür " * 50],
    Closure: [Closure(name="spill", polygon=((0.0, 0.0), (4.0, 0.0), (4.0, 4.0)))],
}


def any_of(kind, chance):
    arguments = typing.get_args(kind)
    if kind in SCALARS:
        return chance.choice(SCALARS[kind])
    if dataclasses.is_dataclass(kind):
        return kind(**{name: any_of(hint, chance) for name, hint in field_types(kind).items()})
    if typing.get_origin(kind) is tuple:
        kinds = arguments[:1] * chance.randrange(3) if ... in arguments else arguments
        return tuple(any_of(item, chance) for item in kinds)
    if type(None) in arguments:
        return chance.choice([None, any_of(arguments[0], chance)])
    return chance.choice(arguments or list(kind))


def deflated(plain):
    deflater = zlib.compressobj(wbits=-15)
    return deflater.compress(plain) + deflater.flush()


@pytest.mark.parametrize("kind", [Report, Ack])
def test_a_message_comes_back_as_it_was_and_a_part_of_it_does_not(kind):
    for seed in range(50):
        message = any_of(kind, random.Random(seed))
        data = wire.encode(message)
        assert wire.decode(kind, data) == message
        plain = zlib.decompress(data, -15)
        for spoilt in (data[:-1], data + b"\0", deflated(plain[:-1]), deflated(plain + b"\0")):
            with pytest.raises(wire.WireError):
                wire.decode(kind, spoilt)


def test_changed_bytes_are_a_message_or_are_refused():
    chance, refused = random.Random(0), 0
    for _ in range(300):
        plain = bytearray(zlib.decompress(wire.encode(any_of(Ack, chance)), -15))
        plain[chance.randrange(len(plain))] = chance.randrange(256)
        try:
            assert isinstance(wire.decode(Ack, deflated(plain)), Ack)
        except wire.WireError:
            refused += 1
    assert 0 < refused < 300


def test_sizes_are_bounded_both_ways():
    assert len(wire.encode(Report("r1", 2**31, 1000, 1.234, 5.678, 0.1))) < 50
    assert wire.MAX_MESSAGE_BYTES <= 255 * FRAGMENT_BYTES
    with pytest.raises(wire.WireError, match="too large"):
        wire.encode(Report("r" * 2**21, 0, 0, 0.0, 0.0, 0.0))
    with pytest.raises(wire.WireError):
        wire.decode(Report, deflated(b"\x01\x80\x80\x80\x08" + bytes(2**24)))


def test_any_change_of_fields_changes_the_digest():
    layouts = [
        [("a", int), ("b", int)],
        [("b", int), ("a", int)],
        [("a", int), ("b", float)],
        [("a", int), ("b", int, 0)],
        [("a", int), ("b", int, 1)],
        [("a", int), ("b", tuple[int, ...])],
        [("a", int), ("b", typing.Literal["x", "y"])],
        [("a", int), ("b", typing.Literal["x", "z"])],
        [("a", int), ("b", enum.IntEnum("E", "X Y"))],
        [("a", int), ("b", enum.IntEnum("E", "X Y Z"))],
    ]
    kinds = [dataclasses.make_dataclass("Message", fields) for fields in layouts]
    assert len({wire.layout_digest(kind) for kind in kinds}) == len(kinds)
