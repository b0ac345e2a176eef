"""The JSON Schema of a scenario file, for editors. It follows from the declared keys."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from dyncov_ros.arrays import Point
from dyncov_ros.readers.poi_file import PlaceFile, PoiFile
from dyncov_ros.readers.scenario_file import FORMAT
from dyncov_ros.scenario import limits, names
from dyncov_ros.scenario.fields import Key, is_placed, is_section, keys_of
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.poi import POI_PURPOSES, Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

Schema = dict[str, Any]

_KEYWORDS = {
    "above": "exclusiveMinimum",
    "at_least": "minimum",
    "below": "exclusiveMaximum",
    "at_most": "maximum",
}
# An editor takes the name 007 for a number and the name no for false; we take both as text.
_TEXT = ["string", "number", "boolean"]
_TYPES = {float: "number", int: "integer", bool: "boolean", str: _TEXT, Path: "string"}
_FILES = {Poi: PoiFile, Place: PlaceFile}


def schema_text() -> str:
    """The content of config/scenario.schema.json."""
    body = _section(Scenario)
    keys = body["properties"]
    keys["robots"] |= {"minItems": 1, "maxItems": limits.MAX_ROBOTS}
    version = {"description": "The version of this file's format.", "const": FORMAT}
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"dyncov scenario, format {FORMAT}",
        **body,
        "properties": {"format": version, **keys},
        "required": ["format", *body["required"]],
    }
    return json.dumps(schema, indent=2) + "\n"


def _section(kind: type) -> Schema:
    keys = keys_of(kind)
    properties = {name: _key(key) for name, key in keys.items()}
    required = [name for name, key in keys.items() if key.required]
    if kind is Robot:
        properties["name"] |= {
            "pattern": f"^{names.ROBOT_NAME}$",
            "not": {"type": "string", "pattern": f"^({names.RESERVED_ROBOT_NAME})$"},
            "maxLength": limits.MAX_ROBOT_NAME_LENGTH,
        }
    schema = _placed(properties, required) if is_placed(kind) else _object(properties, required)
    if kind is Poi:
        schema["anyOf"] = [{"required": [name]} for name in POI_PURPOSES]
    if kind is Link:
        schema["oneOf"] = [{"required": ["station"]}, {"required": ["stations"]}]
    return schema


def _object(properties: Schema, required: list[str]) -> Schema:
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | {"required": required} if required else schema


def _placed(properties: Schema, required: list[str]) -> Schema:
    """An object with x and y, or with latitude and longitude in their place."""
    degrees = _section(GeoPoint)
    others = [name for name in required if name not in ("x", "y")]
    either = [{"required": ["x", "y"]}, {"required": degrees["required"]}]
    schema = _object(properties | degrees["properties"], others)
    return schema | {"oneOf": either} if "x" in required else schema


def _key(key: Key) -> Schema:
    bounds = {_KEYWORDS[relation]: bound for relation, bound in key.bounds.items()}
    if key.position:
        forms = _position(key.position.third)
    else:
        forms = [form for hint in key.hints for form in _forms(hint, bounds)]
    if key.default is None:
        forms.append({"type": "null"})
    schema = {"description": key.doc, **(forms[0] if len(forms) == 1 else {"anyOf": forms})}
    if isinstance(key.default, str | int | float) and key.default != math.inf:
        schema["default"] = key.default
    return schema


def _position(*third: str) -> list[Schema]:
    number = {"type": "number"}
    return [
        {"type": "array", "items": number, "minItems": 2, "maxItems": 2 + len(third)},
        _placed(dict.fromkeys(["x", "y", *third], number), ["x", "y"]),
    ]


def _forms(hint: Any, bounds: Schema) -> list[Schema]:
    """Each way in which a value of this type can be written."""
    origin, arguments = get_origin(hint), get_args(hint)
    if is_section(hint):
        return [_section(hint)]
    if hint == Point:
        return [{"anyOf": _position()}]
    if origin is Literal:
        return [{"enum": list(arguments)}]
    if origin in (Mapping, dict):
        return [{"type": "object", "additionalProperties": _forms(arguments[1], bounds)[0]}]
    if origin is not tuple:
        return [{"type": _TYPES[hint], **bounds}]
    listed = {"type": "array", "items": _forms(arguments[0], bounds)[0]}
    if arguments[0] not in _FILES:
        return [listed]
    in_file = [{"type": "string"}, _section(_FILES[arguments[0]])]
    return [listed | {"maxItems": limits.MAX_POIS}, *in_file]
