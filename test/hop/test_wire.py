import dataclasses
import enum
import typing
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyncov_ros.hop import wire
from dyncov_ros.hop.channel import FRAGMENT_BYTES
from dyncov_ros.protocol.documents import field_types
from dyncov_ros.protocol.messages import Ack, Report


def values_of(kind):
    """Unlike `from_type`, this also varies the fields that have defaults."""
    arguments = typing.get_args(kind)
    if dataclasses.is_dataclass(kind):
        return st.builds(kind, **{name: values_of(k) for name, k in field_types(kind).items()})
    if ... in arguments:
        return st.lists(values_of(arguments[0]), max_size=2).map(tuple)
    if typing.get_origin(kind) is tuple:
        return st.tuples(*map(values_of, arguments))
    if type(None) in arguments:
        return st.none() | values_of(arguments[0])
    bounded = {float: st.floats(allow_nan=False), int: st.integers(-(2**63), 2**64)}
    return bounded[kind] if kind in bounded else st.from_type(kind)


def deflated(plain):
    deflater = zlib.compressobj(wbits=-15)
    return deflater.compress(plain) + deflater.flush()


@settings(max_examples=30)
@given(values_of(Report) | values_of(Ack))
def test_a_message_comes_back_as_it_was_and_a_part_of_it_does_not(message):
    data = wire.encode(message)
    assert wire.decode(type(message), data) == message
    plain = zlib.decompress(data, -15)
    for spoilt in (data[:-1], data + b"\0", deflated(plain[:-1]), deflated(plain + b"\0")):
        with pytest.raises(wire.WireError):
            wire.decode(type(message), spoilt)


@given(st.binary(max_size=80))
def test_any_bytes_are_a_message_or_are_refused(plain):
    try:
        message = wire.decode(Ack, deflated(plain))
    except wire.WireError:
        return
    assert isinstance(message, Ack)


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
