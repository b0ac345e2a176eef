"""Print a rosbag2 recording of any release as JSON, a message a line. It needs no ROS.

    python tools/read_recording.py BAG [--release 0.1.0] > messages.jsonl

Messages are read by the definitions that the recording carries. One that has none, as from Humble,
needs the release that made it, whose definitions are kept in released/.
"""

import argparse
import dataclasses
import json
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2 import Reader, ReaderError
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

RELEASED = Path(__file__).with_name("released")
_SEPARATOR = "=" * 80 + "\n"
# A message may be padded to a multiple of four bytes.
_MOST_PADDING = 3


def released_types(release: str) -> dict[str, Any]:
    types = {}
    for part in (RELEASED / f"{release}.txt").read_text().split(f"{_SEPARATOR}MSG: ")[1:]:
        name, _, fields = part.partition("\n")
        types |= get_types_from_msg(fields, name.replace("/", "/msg/"))
    return types


def carried_types(connection: Any) -> dict[str, Any]:
    definition = connection.msgdef
    if definition.format == MessageDefinitionFormat.IDL:
        files = (part.partition("\n")[2] for part in definition.data.split(_SEPARATOR)[1:])
        return {name: kind for file in files for name, kind in get_types_from_idl(file).items()}
    return get_types_from_msg(definition.data, connection.msgtype) if definition.data else {}


def read_recording(path: Path, release: str | None = None) -> Iterator[dict[str, Any]]:
    """Raises ValueError rather than pass over a message, or a part of one."""
    with Reader(path) as reader:
        types = dict(get_typestore(Stores.ROS2_HUMBLE).fielddefs)
        types |= released_types(release) if release else {}
        for connection in reader.connections:
            types |= carried_types(connection)
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        for connection, time_ns, raw in reader.messages():
            topic, kind = connection.topic, connection.msgtype
            if kind not in types:
                advice = "" if release else "; name the release that recorded it with --release"
                raise ValueError(f"{topic}: the recording does not define {kind}{advice}")
            try:
                message = store.deserialize_cdr(raw, kind)
                whole = 0 <= len(raw) - len(store.serialize_cdr(message, kind)) <= _MOST_PADDING
            except (SerdeError, AssertionError, ValueError):
                whole = False
            if not whole:
                raise ValueError(f"{topic}: not a {kind} as defined; is it of another release?")
            yield {"time_s": time_ns / 1e9, "topic": topic, "message": _plain(message)}


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        # rosbags adds the type's name and constants, which are not in the recording.
        return {n: _plain(getattr(value, n)) for n in names if n[0].islower()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bag", type=Path)
    parser.add_argument("--release", choices=sorted(file.stem for file in RELEASED.iterdir()))
    arguments = parser.parse_args()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        for row in read_recording(arguments.bag, arguments.release):
            print(json.dumps(row))
    except (OSError, ReaderError, ValueError) as error:
        sys.exit(f"error: {arguments.bag}: {error}")


if __name__ == "__main__":
    main()
