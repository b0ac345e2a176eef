"""Dataclasses to JSON and back, by their type hints."""

import dataclasses
import math
import types
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import PurePath
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

_Reader = Callable[[Any], Any]
_FIELD_TYPES: dict[Any, dict[str, Any]] = {}


def field_types(kind: Any) -> dict[str, Any]:
    """The type of each field of a dataclass."""
    if kind not in _FIELD_TYPES:
        hints = get_type_hints(kind)
        _FIELD_TYPES[kind] = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    return _FIELD_TYPES[kind]


def to_document(value: Any, brief: bool = False) -> Any:
    """With `brief`, fields that have their defaults are left out."""
    if isinstance(value, float):
        # JSON has no infinity, and float() reads this back.
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple | list):
        return [to_document(item, brief) for item in value]
    if isinstance(value, Mapping):
        return {name: to_document(item, brief) for name, item in value.items()}
    if not dataclasses.is_dataclass(value):
        return str(value) if isinstance(value, PurePath) else value
    items = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {f.name: to_document(item, brief) for f, item in items if not brief or item != f.default}


def from_document(kind: Any, document: Any) -> Any:
    """The inverse of `to_document`. Fields that the document lacks take their defaults.

    A dataclass names the fields that earlier releases stored, and it no longer has, in `RETIRED`.
    """
    return _reader(kind)(document)


@cache
def _reader(kind: Any) -> _Reader:
    origin, arguments = get_origin(kind), get_args(kind)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = {name: _reader(hint) for name, hint in field_types(kind).items()}
        retired = frozenset(getattr(kind, "RETIRED", ()))
        return lambda document: kind(
            **{name: fields[name](item) for name, item in document.items() if name not in retired}
        )
    if origin in (Union, types.UnionType):
        return _union_reader([option for option in arguments if option is not type(None)])
    if origin in (tuple, list):
        read = _reader(arguments[0])
        return lambda document: origin(map(read, document))
    if origin in (dict, Mapping):
        read = _reader(arguments[1])
        return lambda document: {name: read(item) for name, item in document.items()}
    reader: _Reader = (lambda document: document) if origin is Literal or kind is Any else kind
    return reader


def _union_reader(options: list[Any]) -> _Reader:
    """The options differ in being a list, a mapping or neither."""

    def shape(option: Any) -> type | None:
        if get_origin(option) in (tuple, list):
            return list
        is_mapping = get_origin(option) in (dict, Mapping) or dataclasses.is_dataclass(option)
        return dict if is_mapping else None

    readers = {shape(option): _reader(option) for option in reversed(options)}
    plain = readers.get(None) or _reader(options[0])
    return lambda item: None if item is None else readers.get(type(item), plain)(item)
