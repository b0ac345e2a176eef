"""Lists of poses in YAML or JSON: Nav2's waypoint files, echoed messages, and people's own."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from dyncov_ros.readers.columns import AXES, NAME, RSSI, TRANSMITTER
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.transmitters import ADDRESS
from dyncov_ros.readers.waypoints.parameters import ALL_POSES, nested
from dyncov_ros.readers.waypoints.record import Choice, Record, scalars
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.wording import error_at, listed, quoted

log = logging.getLogger(__name__)

_USUAL_LISTS = ("waypoints", "poses", "goals", "points", "pois", "nodes")
_POSITIONS = (
    *("position", "point", "pos", "translation", "location", "coordinates", "coords"),
    *("gps", "gnss", "fix", "xy", "xyz"),
)
_PARTS = ("pose", "header", *_POSITIONS)
_ORIENTATION = re.compile(
    "(?i)(ori|orient|orientation|rot|rotation|q|quat|quaternion|rpy|euler)(_?(rpy|quat|xyzw|wxyz))?"
)
# Settings beside the poses that bear on what these mean, or on the time spent at them.
_SETTING = re.compile(r"(?i)(.*_)?(wait|pause|dwell|units?|degrees|scale|resolution|offset)(_.*)?")
_NO_CHANGE = re.compile(r"(?i)[-0.]*|false|no|m|met(er|re)s?|rad(ians?)?")
# Marks a quaternion that is still a list, until the whole file shows whether w is first or last.
_UNORDERED = "orientation."


def read_poses(path: Path, root: Node, choice: Choice) -> list[Record]:
    """The file's list of poses, or its mapping from names to poses."""
    # A topological map places its own frame in the map's, with a w of 1 if the two are the same.
    shift = root.entries.pop("transformation", Node("", 0))
    offsets = (shift.at(part, axis) for part in ("translation", "rotation") for axis in "xyz")
    if any(parse_scalar(float, offset.text) for offset in offsets):
        log.warning("%s, line %d: the transformation is not applied", path, shift.line)
    lists = dict(_lists(nested(path, root), ""))
    usual = [name for name in lists if name.rpartition(".")[2] in _USUAL_LISTS]
    usual = usual or list(filter(ALL_POSES.fullmatch, lists))
    if not lists:
        return []
    if choice.part is None and len(usual) == 1 < len(lists):
        others = listed([quoted(name) for name in lists if name != usual[0]])
        log.warning("%s: %s is read, and not the poses under %s", path, quoted(usual[0]), others)
        lists = {usual[0]: lists[usual[0]]}
    poses = choice.of_parts(path, lists, "list")
    if not choice.is_survey:
        _say_settings(path, root, {name for name, _ in _members(poses)} - {""})
    records = []
    for name, pose in _members(poses):
        found = records_of(pose, choice)
        if not (choice.is_survey or _has_position(found[0].cells)):
            cause = (
                "is not a pose, such as {x: 1, y: 2, yaw: 0} or [x, y, yaw], as its neighbours are"
            )
            raise error_at(path, pose.line, cause)
        if name and all(NAME.rank(header) != 0 for header in found[0].cells):
            found[0].cells["name"] = name
        records += found
    return settled(records, any(pose.at("pose").items for pose in poses.entries.values()))


def _say_settings(path: Path, node: Node, names: set[str]) -> None:
    """Of those round the poses that have these `names`, or that are in a list."""
    for key, part in node.entries.items():
        route = {item.text for item in part.items}
        if _SETTING.fullmatch(key) and not part.entries and not _NO_CHANGE.fullmatch(_text(part)):
            log.warning("%s, line %d: the setting %s is not read", path, part.line, quoted(key))
        elif route and route < names:
            log.warning(
                "%s, line %d: %s leaves out %s, but every pose is read",
                path,
                part.line,
                quoted(key),
                listed([quoted(name) for name in sorted(names - route)]),
            )
        elif key not in names:
            _say_settings(path, part, names)


def _text(node: Node) -> str:
    """All the values in it, or nothing if they are all zero."""
    texts = map(_text, [*node.items, *node.entries.values()])
    return node.text or " ".join(text for text in texts if parse_scalar(float, text or "0") != 0)


def records_of(pose: Node, choice: Choice) -> list[Record]:
    """One for a place, and in a survey one for each transmitter that was heard there."""
    cells = _cells(pose)
    if not _has_position(cells) and len(pose.entries) > 1:
        cells = _cells(_unwrapped(pose)[1])
    if not choice.is_survey:
        for key in ("properties", "metadata"):
            cells = scalars(pose.at(key)) | cells
        # Whatever else is nested becomes one cell, so that it is not passed over in silence.
        for key, part in pose.entries.items():
            is_read = key.lower() in (*_PARTS, "properties", "metadata") or _ORIENTATION.fullmatch(
                key
            )
            if not is_read and not _has_position(
                {key: ""} | scalars(part.at("position")) | scalars(part)
            ):
                cells.setdefault(key, _text(part))
        return [Record(pose.line, cells)]
    if heard := _heard(pose):
        return [Record(pose.line, cells | each) for each in heard]
    for key, part in pose.entries.items():
        if not cells.keys() >= (inner := scalars(part)).keys() and not _ORIENTATION.fullmatch(key):
            cells |= {f"{key}.{name}": text for name, text in inner.items()}
    return [Record(pose.line, cells)]


def settled(records: list[Record], is_from_rviz: bool = False) -> list[Record]:
    """The records, once all of them together have shown what their lists of numbers mean."""
    _drop_heights(records)
    _order_quaternions(records, is_from_rviz)
    return records


def _heard(scan: Node) -> list[dict[str, str]]:
    """From a list of transmitters with their levels, or from a mapping by their addresses."""
    for key, part in scan.entries.items():
        first = part.at(0) if part.items else next(iter(part.entries.values()), part)
        has_levels = any(RSSI.rank(name) is not None for name in first.entries)
        if has_levels and part.items:
            return list(map(scalars, part.items))
        if part.at(0).text and RSSI.rank(key.replace("rssis", "rssi")) is not None:
            # A list for each field, as in `bssids: [...]` beside `rssi: [...]`.
            fields = {
                re.sub("(?<=[^s])s$", "", name): [item.text for item in each.items]
                for name, each in scan.entries.items()
                if len(each.items) == len(part.items) and name not in _PARTS
            }
            return [
                dict(zip(fields, row, strict=True)) for row in zip(*fields.values(), strict=True)
            ]
        is_by_name = RSSI.rank(key) is not None and not {"value", "data"} & part.entries.keys()
        if part.entries and (is_by_name or all(map(ADDRESS.fullmatch, part.entries))):
            return [
                {TRANSMITTER.name: name} | (scalars(each) or {RSSI.name: each.text})
                for name, each in part.entries.items()
            ]
        if heard := _heard(part):
            return heard
    return []


def _lists(node: Node, name: str) -> Iterator[tuple[str, Node]]:
    """Every list or mapping that holds mostly poses, by its path."""
    members = _members(node)
    poses = [_has_position(_cells(member)) for _, member in members]
    if any(poses) and 2 * sum(poses) >= len(poses):
        yield name or ".", node
    for index, (key, member) in enumerate(members):
        if not poses[index]:
            yield from _lists(member, f"{name}.{key or index}".lstrip("."))


def _members(node: Node) -> list[tuple[str, Node]]:
    """A list's items, or a mapping's entries other than settings such as `frame_id: map`."""
    named = [(key, item) for key, item in node.entries.items() if not _is_setting(item)]
    return named or list(map(_unwrapped, node.items))


def _is_setting(node: Node) -> bool:
    """One value, or a list of words such as the names of the poses beside it."""
    words = [item.text and parse_scalar(float, item.text) is None for item in node.items]
    return isinstance(node.value, str) or (bool(words) and all(words))


def _unwrapped(item: Node) -> tuple[str, Node]:
    """An item may be a name with its pose, as in `- gate: [1, 2]`, or hold it beside other data."""
    if len(item.entries) == 1 and not _cells(item):
        return next(iter(item.entries.items()))
    parts = item.entries.values()
    if parts and not _has_position(_cells(item)):
        poses = [part for part in parts if part.entries and _has_position(_cells(part))]
        has_route = any(_has_position(_cells(part.at(0))) for part in parts)
        if len(poses) == 1 and not has_route:
            return "", Node(item.entries | poses[0].entries, item.line)
    return "", item


def _has_position(cells: dict[str, str]) -> bool:
    return any(axis.rank(header, loosely=False) is not None for header in cells for axis in AXES)


def _cells(pose: Node) -> dict[str, str]:
    """A pose's values by header, wherever in it they are nested."""
    if pose.items:
        return _from_list(pose)
    cells = {key: text for key, text in scalars(pose).items() if key not in _POSITIONS}
    for key, part in pose.entries.items():
        if _ORIENTATION.fullmatch(key) and not isinstance(part.value, str):
            cells |= _orientation(part)
        elif key.lower() in _PARTS:
            inner = _cells(part)
            # A list's third value is a height, if the orientation is elsewhere.
            is_height = key != "pose" or any(map(_ORIENTATION.fullmatch, pose.entries))
            if part.items and is_height and "angle" in inner:
                inner["height"] = inner.pop("angle")
            cells = inner | cells
    return cells


def _from_list(pose: Node) -> dict[str, str]:
    # A position and its quaternion may each be a list.
    is_pair = [len(item.items) for item in pose.items] == [3, 4]
    items = [*pose.at(0).items, *pose.at(1).items] if is_pair else pose.items
    texts = [item.text for item in items]
    cells = {"name": texts.pop(0)} if texts[0] and parse_scalar(float, texts[0]) is None else {}
    values = [parse_scalar(float, text) for text in texts]
    if None in values:
        return {}
    is_quaternion = abs(math.hypot(*values[-2:]) - 1) < 0.01
    headers = {
        2: ["x", "y"],
        3: ["x", "y", "angle"],
        4: ["x", "y", "qz", "qw"] if is_quaternion else ["x", "y", "third number", "yaw"],
        5: ["x", "y", "height", "qz", "qw"] if is_quaternion else None,
        6: ["x", "y", "height", "roll", "pitch", "yaw"],
        7: ["x", "y", "height", *(f"{_UNORDERED}{index}" for index in range(4))],
    }.get(len(values))
    return cells | dict(zip(headers, texts, strict=True)) if headers else {}


def _orientation(node: Node) -> dict[str, str]:
    """From a quaternion, or from roll, pitch and yaw."""
    texts = [item.text for item in node.items]
    named = {key.lower(): text for key, text in scalars(node).items()}
    if len(texts) == 4:
        return {f"{_UNORDERED}{index}": text for index, text in enumerate(texts)}
    if len(texts) == 2:
        return {"qz": texts[0], "qw": texts[1]}
    if "w" in named:
        return {f"q{axis}": named.get(axis, "0") for axis in "wxyz"}
    if texts:
        return {"yaw": texts[-1]} if len(texts) <= 3 else {"unknown orientation": _text(node)}
    return {"yaw": named["z"]} if "z" in named else named


def _drop_heights(records: list[Record]) -> None:
    """A third value that is zero throughout is as likely the height of the floor as a yaw."""
    if not any(parse_scalar(float, record.cells.get("angle", "")) for record in records):
        for record in records:
            record.cells.pop("angle", None)


def _order_quaternions(records: list[Record], is_from_rviz: bool) -> None:
    """Nav2's RViz panel puts w first, and tf last. The zeros of x and y mostly tell which."""
    first, third = (
        sum(
            abs(parse_scalar(float, each.cells.get(f"{_UNORDERED}{at}", "")) or 0)
            for each in records
        )
        for at in (0, 2)
    )
    is_w_first = first > third if first + third > 1e-3 else is_from_rviz
    for record in records:
        for index, axis in enumerate("wxyz" if is_w_first else "xyzw"):
            if (text := record.cells.pop(f"{_UNORDERED}{index}", None)) is not None:
                record.cells[f"q{axis}"] = text
