"""Plans as JSON documents and files, format 1."""

import dataclasses
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.files import write_json
from dyncov_ros.planning.plan import Cycle, Plan, Stop

FORMAT = 1
_CHOICES = {
    "status": ("optimal", "feasible", "degraded"),
    "timing": ("ideal", "driven"),
    "objective": ("energy", "revisit"),
}
# What older files lack.
_STOP_DEFAULTS = {
    "virtual": False,
    "dock": False,
    "via": [],
    "station": "",
    "upload_s": 0.0,
    "delay_s": 0.0,
}
_CYCLE_DEFAULTS = dict.fromkeys(("driven_period_s", "out_of_reach_s", "held_bytes", "offset_s"), 0)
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
    document = {"notes": [], "timing": "ideal", "objective": "energy", **document}
    for key, choices in _CHOICES.items():
        if document.get(key) not in choices:
            raise InputError(f"{key}: must be one of {', '.join(choices)}")
    cycles = tuple(_cycle(*item) for item in _items(document, "robots", dict, ""))
    defaults = dict.fromkeys(("lower_bound_s", "worst_revisit_share", "lower_bound_share"), 0.0)
    defaults["worst_revisit_s"] = max((cycle.period_s for cycle in cycles), default=0.0)
    return Plan(
        robots=cycles,
        notes=tuple(note for note, _ in _items(document, "notes", str, "")),
        **{key: document[key] for key in _CHOICES},
        **_numbers(defaults | document, ("objective_j", "lower_bound_j", *defaults), ""),
    )


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _plain(field) for name, field in vars(value).items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _cycle(document: dict[str, Any], where: str) -> Cycle:
    keys = ("length_m", "period_s", "energy_j", *_CYCLE_DEFAULTS)
    numbers = _numbers(_CYCLE_DEFAULTS | document, keys, where)
    defaults = {**_STOP_DEFAULTS, "revisit_s": numbers["period_s"]}
    return Cycle(
        name=_field(document, "name", str, where),
        leader=_field({"leader": "", **document}, "leader", str, where),
        stops=tuple(_stop(defaults | s, at) for s, at in _items(document, "stops", dict, where)),
        **numbers,
    )


def _stop(document: dict[str, Any], where: str) -> Stop:
    keys = ["x", "y", "dwell_s", "tx_power_w", "revisit_s", "upload_s", "delay_s"]
    if document.get("yaw_rad") is not None:
        keys.append("yaw_rad")
    return Stop(
        via=tuple(_point(*item) for item in _items(document, "via", list, where)),
        **{key: _field(document, key, str, where) for key in ("poi", "station")},
        **{key: _field(document, key, bool, where) for key in ("virtual", "dock")},
        **_numbers(document, keys, where),
    )


def _numbers(document: dict[str, Any], keys: Iterable[str], where: str) -> dict[str, Any]:
    return {key: _field(document, key, float, where) for key in keys}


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
    if kind is float and value < 0 and key not in ("x", "y", "yaw_rad"):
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
