"""Turning YAML nodes into dataclasses, guided by their type hints."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.scenario.fields import FieldError, Key, Position, is_placed, is_section, keys_of
from dyncov_ros.scenario.geography import NEEDS_ORIGIN, TOO_FAR, GeoPoint
from dyncov_ros.wording import error_at, quoted, suggestion

Keys = tuple[str | int, ...]
_Section = TypeVar("_Section")

_DEGREES = ("latitude", "longitude")
_NOUNS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "the path of a file",
}


@dataclass
class SectionReader:
    """Reads parts of one YAML file. `keys` is always the way from `root` to the node at hand."""

    path: Path
    root: Node
    origin: GeoPoint | None = None

    def section(self, kind: type[_Section], node: Node, keys: Keys = (), **given: Any) -> _Section:
        """Build a dataclass from a mapping. `given` holds the values that are read already."""
        declared = keys_of(kind)
        entries = self.entries(node, keys, [*declared, *_DEGREES] if is_placed(kind) else declared)
        values = dict(given)
        if is_placed(kind) and (declared["x"].required or entries.keys() & _DEGREES):
            values["x"], values["y"] = self._coordinates(node, keys)
        for name, key in declared.items():
            if name in values:
                continue
            if name in entries:
                values[name] = self.value(key, entries[name], (*keys, name))
            elif key.required:
                raise self.missing(keys, name)
        try:
            return kind(**values)
        except FieldError as error:
            raise self.locate(error, keys) from error

    def entries(self, node: Node, keys: Keys, known: Collection[str]) -> dict[str, Node]:
        """A mapping's entries, all of whose keys must be `known`."""
        if not isinstance(node.value, dict):
            raise self.error(keys, f"must be a mapping of keys to values, not {_describe(node)}")
        for name in node.value:
            if name not in known:
                cause = f"unknown key {quoted(name)}; {_advice(name, known)}"
                raise error_at(self.path, node.value[name].line, self._label(keys) + cause)
        return node.value

    def value(self, key: Key, node: Node, keys: Keys) -> Any:
        """The value of a declared key. One that is left empty takes its default."""
        if node.is_null and not key.required:
            return key.default
        if key.position and isinstance(node.value, dict):
            return self._position(key.position, node, keys)
        value = self._convert(key.hints, node, keys)
        # People write a huge number to mean no limit.
        return math.inf if key.default == math.inf and value > key.largest else value

    def geo_point(self, node: Node, keys: Keys) -> GeoPoint | None:
        """The latitude and longitude in a mapping, if it has either."""
        degrees = {name: entry for name in _DEGREES if (entry := node.get(name))}
        return self.section(GeoPoint, Node(degrees, node.line), keys) if degrees else None

    def file(self, text: str, keys: Keys) -> Path:
        """An existing file or folder, named relative to this file."""
        try:
            # A scenario written on Windows parts its folders with backslashes.
            spellings = [Path(each).expanduser() for each in (text, text.replace("\\", "/"))]
            paths = [self.path.absolute().parent / spelling for spelling in spellings]
            found = next((path for path in paths if path.exists()), None)
        except (OSError, RuntimeError, ValueError) as error:
            raise self.error(keys, f"cannot look for {quoted(text)}: {error}") from error
        if found is None:
            raise self.error(keys, f"no such file: {str(paths[0])!r}")
        return found.parent.resolve() / found.name

    def error(self, keys: Keys, cause: str) -> InputError:
        """An error that names the file, the line and the key."""
        return error_at(self.path, self.root.at(*keys).line, self._label(keys) + cause)

    def missing(self, keys: Keys, name: str) -> InputError:
        return self.error(keys, f"the key {name!r} is missing")

    def locate(self, error: FieldError, keys: Keys = ()) -> InputError:
        """Add the file and the line to the complaint of the section at `keys`."""
        inner = [int(key) if key.isdigit() else key for key in re.findall(r"\w+", error.key)]
        return self.error((*keys, *inner), error.cause)

    def _label(self, keys: Keys) -> str:
        """Such as `robots[rover].weight: `, with a list's items by name where they have one."""
        label, node = "", self.root
        for key in keys:
            node = node.at(key)
            name = node.get("name")
            if isinstance(key, str):
                label += f".{quoted(key)[1:-1]}"
            elif name and name.value and isinstance(name.value, str):
                label += f"[{quoted(name.value)[1:-1]}]"
            else:
                label += f"[{key}]"
        return f"{label[1:]}: " if label else ""

    def _convert(self, hints: tuple[Any, ...], node: Node, keys: Keys) -> Any:
        for hint in hints:
            if (value := self._attempt(hint, node, keys)) is not None:
                return value
        cause = f"must be {' or '.join(map(_noun, hints))}, not {_describe(node)}"
        if float in hints and isinstance(node.value, str) and re.search(r"\d,\d", node.value):
            cause += "; write it with a decimal point and no commas"
        raise self.error(keys, cause)

    def _attempt(self, hint: Any, node: Node, keys: Keys) -> Any:
        """The node as this type, or None if it has another shape."""
        content = node.value
        if isinstance(content, str):
            if hint is Path:
                return self.file(content, keys) if content else None
            return parse_scalar(hint, content)
        if isinstance(content, list):
            if get_origin(hint) is not tuple:
                return None
            kinds = get_args(hint)
            kinds = kinds[:1] * len(content) if kinds[-1] is ... else kinds
            if len(kinds) != len(content):
                raise self.error(keys, f"needs {len(kinds)} values, not {len(content)}")
            items = enumerate(zip(kinds, content, strict=True))
            return tuple(self._convert((kind,), item, (*keys, at)) for at, (kind, item) in items)
        if hint == Point:
            self.entries(node, keys, ("x", "y", *_DEGREES))
            return self._coordinates(node, keys)
        if get_origin(hint) in (Mapping, dict):
            kind = get_args(hint)[1]
            return {at: self._convert((kind,), item, (*keys, at)) for at, item in content.items()}
        return self.section(hint, node, keys) if is_section(hint) else None

    def _position(self, position: Position, node: Node, keys: Keys) -> tuple[float, ...]:
        entries = self.entries(node, keys, ("x", "y", *_DEGREES, position.third))
        third = [self._number(node, keys, position.third)] if position.third in entries else []
        return (*self._coordinates(node, keys), *third)

    def _coordinates(self, node: Node, keys: Keys) -> tuple[float, float]:
        """Metres, from a mapping with x and y or with latitude and longitude."""
        point = self.geo_point(node, keys)
        if point is None:
            return self._number(node, keys, "x"), self._number(node, keys, "y")
        if node.get("x") or node.get("y"):
            raise self.error(keys, "give x and y or latitude and longitude, not both")
        if self.origin is None:
            raise self.error(keys, NEEDS_ORIGIN)
        x, y = self.origin.metres_to(np.array([[point.latitude, point.longitude]]))[0].tolist()
        if math.isnan(x):
            raise self.error(keys, f"{TOO_FAR}; are they swapped, or is a sign missing?")
        return x, y

    def _number(self, node: Node, keys: Keys, name: str) -> float:
        entry = node.get(name)
        if entry is None:
            raise self.missing(keys, name)
        return self._convert((float,), entry, (*keys, name))


def _noun(hint: Any) -> str:
    if get_origin(hint) is Literal:
        return " or ".join(map(repr, get_args(hint)))
    return "a list" if get_origin(hint) is tuple else _NOUNS.get(hint, "a mapping")


def _describe(node: Node) -> str:
    if isinstance(node.value, str):
        return quoted(node.value) if node.value else "empty"
    return "a list" if isinstance(node.value, list) else "a mapping"


def _advice(unknown: str, known: Collection[str]) -> str:
    if unknown.isdigit():
        return "a comma ends a value here, so write numbers with a decimal point"
    if ":" in unknown:
        return "put a space after the colon"
    return suggestion(unknown, known)
