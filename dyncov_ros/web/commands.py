"""The bodies of the page's commands, checked and turned into what the fleet's services take."""

import json
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.scenario.command import COMMAND_FIELDS, Command
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import quoted, suggestion

FLEET_VERBS = ("pause", "resume", "stop", "dock")
# add_poi and move_poi are set_poi for a name that must be new, or known.
_KEYS = {
    **COMMAND_FIELDS,
    "dispatch": ("name", "x", "y", "visit_s", "actions", "robot", "preview"),
    "close": (*COMMAND_FIELDS["close"], "preview"),
    "add_poi": COMMAND_FIELDS["set_poi"],
    "move_poi": ("name", "x", "y", "gain_db"),
}
VERBS = tuple(_KEYS)


def read_command(
    verb: str, body: bytes, scenario: Scenario, pois: Mapping[str, Poi]
) -> tuple[str, dict[str, Any]]:
    """The service to call and the fields of its request, with a Poi as `poi`. Raises InputError."""
    given = _read_fields(verb, body)
    # A name goes on only if it is known or checked, since a ROS string ends at a zero byte.
    if given.get("robot", "") not in ("", *(robot.name for robot in scenario.robots)):
        raise InputError(f"no robot is named {quoted(given['robot'])}")
    for action in given.get("actions", ()):
        if action not in scenario.actions:
            raise InputError(f"actions: the scenario has none named {quoted(action)}")
    if verb in (*FLEET_VERBS, "replan"):
        return verb, given
    if not verb.endswith("_poi"):
        return verb, _order(verb, given, pois)
    name = given.get("name", "")
    known = pois.get(name if name in pois else name.strip())
    if known is None and verb in ("move_poi", "remove_poi"):
        raise InputError(f"no POI is named {quoted(name)}")
    if known is None or verb == "add_poi":
        taken = [*pois, *(dock.name for dock in scenario.docks)]
        return "set_poi", {"poi": _new_poi(given, taken)}
    if verb == "remove_poi":
        return verb, {"name": known.name}
    given["name"] = known.name
    poi = Command(command="set_poi", **given).poi(known)
    # A stated gain belongs to the old place.
    if poi.position != known.position and scenario.channel and "gain_db" not in given:
        poi = replace(poi, gain_db=None)
    return "set_poi", {"poi": poi}


def _order(verb: Any, given: dict[str, Any], pois: Mapping[str, Poi]) -> dict[str, Any]:
    """Of a dispatch or closure, or its end."""
    Command(command=verb, **{key: value for key, value in given.items() if key != "preview"})
    if verb == "dispatch" and "x" not in given:
        name = given["name"] if given["name"] in pois else given["name"].strip()
        if name not in pois:
            raise InputError(f"no POI is named {quoted(name)}; for any other place, give x and y")
        return given | {"name": name}
    return given


def _read_fields(verb: str, body: bytes) -> dict[str, Any]:
    try:
        given = json.loads(body or b"{}", parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from error
    if not isinstance(given, dict):
        raise InputError("the body must be a JSON object")
    for key in given:
        if key not in _KEYS[verb]:
            hint = suggestion(key, _KEYS[verb]) if _KEYS[verb] else "it takes none"
            raise InputError(f"{verb} has no key {quoted(key)}; {hint}")
    return {key: _typed(key, value) for key, value in given.items()}


def _typed(key: str, value: Any) -> Any:
    match key, value:
        case ("robot" | "name", str()):
            return value
        case ("robot" | "name", _):
            kind = "text"
        case ("actions" | "during", list()) if all(isinstance(text, str) for text in value):
            return tuple(value)
        case ("actions" | "during", _):
            kind = "a list of texts"
        case ("preview", bool()):
            return value
        case ("preview", _):
            kind = "true or false"
        case ("polygon", list()) if all(map(_is_point, value)):
            return tuple(map(tuple, value))
        case ("polygon", _):
            kind = "a list of corners, each [x, y]"
        case (_, float()):
            return value
        case _:
            kind = "a number"
    raise InputError(f"{key}: must be {kind}")


def _is_point(value: Any) -> bool:
    return isinstance(value, list) and [type(each) for each in value] == [float, float]


def _new_poi(given: dict[str, Any], taken: Iterable[str]) -> Poi:
    if missing := [key for key in ("name", "x", "y") if key not in given]:
        raise InputError(f"{missing[0]}: a new POI needs it")
    poi = Command(command="set_poi", **given).poi(None)
    for other in taken:
        if _as_read(other) == _as_read(poi.name):
            raise InputError(f"name: there is a place named {quoted(other)} already")
    return replace(poi, name=poi.name.strip())


def _as_read(name: str) -> str:
    """The same text for names that a person would take for one."""
    letters = unicodedata.normalize("NFKC", name).casefold()
    visible = "".join(letter for letter in letters if unicodedata.category(letter) != "Cf")
    return " ".join(visible.split())
