"""Plans as JSON documents and files, format 1."""

import dataclasses
import json
from pathlib import Path
from typing import Any

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.files import write_json
from dyncov_ros.planning.plan import Cycle, Plan, Stop

FORMAT = 1
_STATUSES = ("optimal", "feasible", "degraded")
_KIND_NAMES = {str: "text", list: "a list", bool: "true or false", dict: "an object"}


def write_plan(plan: Plan, path: Path | str) -> None:
    write_json(Path(path), plan_to_document(plan))


def read_plan(path: Path | str) -> Plan:
    """Read a plan file. Anything wrong with it is an InputError that names the place."""
    try:
        return plan_from_document(json.loads(Path(path).read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from error


def plan_to_document(plan: Plan) -> dict[str, Any]:
    """The plan as plain dicts, lists, text and numbers."""
    return {"format": FORMAT, **_plain(plan)}


def plan_from_document(document: Any) -> Plan:
    """The inverse of `plan_to_document`. Keys that it does not know are ignored."""
    version = _checked(document, dict, "the plan").get("format")
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format: this version reads format {FORMAT}, not {version!r}")
    if document.get("status") not in _STATUSES:
        raise InputError(f"status: must be one of {', '.join(_STATUSES)}")
    return Plan(
        status=document["status"],
        objective_j=_field(document, "objective_j", float, ""),
        lower_bound_j=_field(document, "lower_bound_j", float, ""),
        robots=tuple(_cycle(*item) for item in _items(document, "robots", dict, "")),
        notes=tuple(note for note, _ in _items({"notes": [], **document}, "notes", str, "")),
    )


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _plain(field) for name, field in vars(value).items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _cycle(document: dict[str, Any], where: str) -> Cycle:
    return Cycle(
        name=_field(document, "name", str, where),
        stops=tuple(_stop(*item) for item in _items(document, "stops", dict, where)),
        **{
            key: _field(document, key, float, where) for key in ("length_m", "period_s", "energy_j")
        },
    )


def _stop(document: dict[str, Any], where: str) -> Stop:
    document = {"virtual": False, "via": [], **document}
    return Stop(
        poi=_field(document, "poi", str, where),
        virtual=_field(document, "virtual", bool, where),
        via=tuple(_point(*item) for item in _items(document, "via", list, where)),
        **{key: _field(document, key, float, where) for key in ("x", "y", "dwell_s", "tx_power_w")},
    )


def _point(pair: list[Any], where: str) -> Point:
    if len(pair) != 2:
        raise InputError(f"{where.rstrip('.')}: must be [x, y]")
    return _checked(pair[0], float, where + "x"), _checked(pair[1], float, where + "y")


def _items(document: dict[str, Any], key: str, kind: type, where: str) -> list[tuple[Any, str]]:
    """The entries of a list, each with the prefix that names it in a message."""
    return [
        (_checked(item, kind, f"{where}{key}[{index}]"), f"{where}{key}[{index}].")
        for index, item in enumerate(_field(document, key, list, where))
    ]


def _field(document: dict[str, Any], key: str, kind: type, where: str) -> Any:
    if key not in document:
        raise InputError(f"{where}{key}: missing")
    value = _checked(document[key], kind, where + key)
    if kind is float and value < 0 and key not in ("x", "y"):
        raise InputError(f"{where}{key}: must be at least 0, not {value:g}")
    return value


def _checked(value: Any, kind: type, where: str) -> Any:
    if kind is not float:
        if not isinstance(value, kind):
            raise InputError(f"{where}: must be {_KIND_NAMES[kind]}")
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise InputError(f"{where}: must be a finite number")
    return float(value)
