"""One field of any sensor's message, as a number or a line of text."""

import re
from numbers import Real
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.wording import listed, quoted, suggestion


def read_field(message: Any, path: str | None) -> float | str:
    """The value at a path such as `wrench.force.z` or `ranges[0]`. Raises InputError without one.

    The path may stop where only one field is left, as in the messages of std_msgs.
    """
    value, name = message, "the message"
    for field, index in re.findall(r"(\w+)|\[(\d+)\]", path or ""):
        value, name = _member(value, name, field) if field else _item(value, name, int(index))
    while len(fields := [field for field in _fields(value) if field != "header"]) == 1:
        value, name = _member(value, name, fields[0])
    if isinstance(value, str):
        return value
    if isinstance(value, bytes) and len(value) == 1:
        return float(value[0])
    if isinstance(value, Real):
        return float(value)
    if fields:
        raise InputError(f"{name} has {listed(fields)}; name one of them in field")
    raise InputError(f"{name} is not one value; pick one in field, as in {path or name}[0]")


def _fields(value: Any) -> list[str]:
    return list(getattr(value, "get_fields_and_field_types", dict)())


def _member(value: Any, name: str, field: str) -> tuple[Any, str]:
    if field not in (fields := _fields(value)):
        advice = f"; {suggestion(field, fields)}" if fields else ""
        raise InputError(f"{name} has no field {quoted(field)}{advice}")
    return getattr(value, field), field


def _item(value: Any, name: str, index: int) -> tuple[Any, str]:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise InputError(f"{name} is not a list")
    if index >= len(value):
        raise InputError(f"{name} has no item {index}: its length is {len(value)}")
    return value[index], f"{name}[{index}]"
