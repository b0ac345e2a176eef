"""Declaring a scenario key once, for validation, reading and the JSON Schema alike."""

import dataclasses
import math
import operator
from typing import Any

from dyncov_ros.errors import InputError

_BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}


class FieldError(InputError):
    """A bad value, with the key that holds it so that a reader can add the line."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key = key
        self.cause = cause


def key(doc: str, default: Any = dataclasses.MISSING, **bounds: float) -> Any:
    """A dataclass field with its description and any of above, at_least, below and at_most."""
    metadata = {"doc": doc, "bounds": bounds}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata, hash=False)
    return dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Section:
    """A part of a scenario. It rejects values outside its keys' bounds when built."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, int | float) and value != field.default:
                _check_number(field.name, value, field.metadata.get("bounds", {}))


def _check_number(name: str, value: float, bounds: dict[str, float]) -> None:
    if not math.isfinite(value):
        raise FieldError(name, f"must be a finite number, not {value}")
    for relation, bound in bounds.items():
        if not _BOUNDS[relation](value, bound):
            raise FieldError(name, f"must be {relation.replace('_', ' ')} {bound:g}, not {value:g}")
