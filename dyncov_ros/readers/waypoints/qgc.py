"""MAVLink missions: the plain text of QGroundControl and Mission Planner, and .plan files."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dyncov_ros.readers.passed_over import Zone, say_zones
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.waypoints.record import Record, number
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.wording import error_at, listed, quoted

log = logging.getLogger(__name__)

# MAV_CMD_NAV_WAYPOINT and _SPLINE_WAYPOINT; the loiter commands; the MAV_FRAME_GLOBAL frames.
_WAYPOINT, _SPLINE_WAYPOINT = 16, 82
_LOITERS = (17, 18, 19, 31)
_GLOBAL_FRAMES = (0, 3, 5, 6, 10, 11)
# MAV_CMD_NAV_LAND and _TAKEOFF, and their VTOL forms.
_ENDS = (21, 22, 84, 85)
# Other commands that bear on where a robot goes, how it stands, or how long it takes.
_UNREAD: dict[float, str] = {
    **dict.fromkeys((93, 112), "delays"),
    **dict.fromkeys((115, 195, 201), "headings and regions of interest"),
    178: "changes of speed",
    **dict.fromkeys((203, 206, 2000, 2500), "photos, for which there are actions"),
    **dict.fromkeys((5001, 5002, 5003, 5004), "fences, for which there is site.closures"),
}


class _Item(NamedTuple):
    """A mission item, with the parameters as a waypoint has them. NaN means not set."""

    line: int
    frame: float
    command: float
    hold_s: float
    compass_deg: float
    latitude: float
    longitude: float


def read_text_mission(path: Path, text: str) -> list[Record]:
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    (first, title), *rows = [(at, line) for at, line in numbered if line and line[0] != "#"]
    version = re.match(r"QGC WPL (110|120)\b", title)
    if version is None:
        raise error_at(path, first, f"{quoted(title)} is not QGC WPL 110 or 120")
    items = []
    for at, line in rows:
        cells = [parse_scalar(float, cell) for cell in re.split(r"\s*,\s*|\s+", line)]
        if len(cells) != 12 or None in cells:
            raise error_at(path, at, "a mission item has 12 numbers, with decimal points")
        index, _, frame, command, hold_s, _, _, compass_deg, latitude, longitude, *_ = cells
        # Item 0 is the home position, but not in version 120.
        if index != 0 or version[1] == "120":
            items.append(_Item(at, frame, command, hold_s, compass_deg, latitude, longitude))
    return _records(path, items)


def _fences(path: Path, fence: Node) -> Iterator[Zone]:
    """Version 1 has one polygon to stay inside, and version 2 any circles and polygons."""
    if fence.at("polygon").items:
        yield Zone(fence.line, "the fence to stay inside")
    for shape in [*fence.at("polygons").items, *fence.at("circles").items]:
        if parse_scalar(bool, shape.at("inclusion").text):
            yield Zone(shape.line, "a fence to stay inside")
            continue
        circle = shape.at("circle")
        points = shape.at("polygon").items or [circle.at("center")]
        if not points[0].items:
            continue
        degrees = np.array([[number(path, each.at(at)) for at in (0, 1)] for each in points])
        if circle.entries and abs(degrees[0]).max() <= 180 and abs(degrees[0, 0]) <= 90:
            # The octagon that holds the circle.
            reach_m = min(number(path, circle.at("radius")), 1e5) / math.cos(math.pi / 8)
            angles = np.arange(8) * math.pi / 4
            centre = GeoPoint(latitude=degrees[0, 0], longitude=degrees[0, 1])
            degrees = centre.degrees_at(reach_m * np.column_stack([np.cos(angles), np.sin(angles)]))
        yield Zone(shape.line, "an exclusion fence", [(x, y) for y, x in degrees.tolist()])


def is_plan(root: Node) -> bool:
    return root.at("fileType").text == "Plan"


def read_plan(path: Path, root: Node) -> list[Record]:
    items = []
    for entry in root.at("mission", "items").items:
        parts = [entry]
        if entry.at("type").text == "ComplexItem":
            # A survey or corridor scan carries the waypoints that it stands for.
            parts = entry.at("TransectStyleComplexItem", "Items").items
            if not parts:
                kind = quoted(entry.at("complexItemType").text)
                log.warning("%s, line %d: the pattern %s gives no POIs", path, entry.line, kind)
        for part in parts:
            # Older files keep the position apart from the first four parameters.
            parameters = Node([*part.at("params").items, *part.at("coordinate").items], part.line)
            nodes = [part.at("frame"), part.at("command"), *map(parameters.at, (0, 3, 4, 5))]
            values = [number(path, node) if node.text else math.nan for node in nodes]
            items.append(_Item(part.line, *values))
    say_zones(path, list(_fences(path, root.at("geoFence"))))
    return _records(path, items)


def _records(path: Path, items: list[_Item]) -> list[Record]:
    # Without a position, or at zero, an item means wherever the vehicle is.
    placed = [item for item in items if abs(item.latitude) + abs(item.longitude) > 0]
    for item in placed:
        if item.command in _LOITERS:
            log.warning("%s, line %d: a loiter is not a waypoint, so is no POI", path, item.line)
        elif item.command in _ENDS:
            log.info("%s, line %d: a take-off or a landing is no POI", path, item.line)
    if others := dict.fromkeys(_UNREAD[item.command] for item in items if item.command in _UNREAD):
        log.warning("%s: only waypoints are read, and not its %s", path, listed(list(others)))
    waypoints = [item for item in placed if item.command in (_WAYPOINT, _SPLINE_WAYPOINT)]
    if any(item.hold_s > 0 for item in waypoints):
        log.warning("%s: hold times are not read; give visit_s beside the file's name", path)
    # ArduPilot has no use for the yaw, and its files have 0 throughout.
    has_headings = any(abs(item.compass_deg) > 0 for item in waypoints)
    records = []
    for item in waypoints:
        if item.frame not in _GLOBAL_FRAMES:
            raise error_at(path, item.line, f"the frame {item.frame:g} is not a global one")
        cells = {"latitude": repr(item.latitude), "longitude": repr(item.longitude)}
        if has_headings and item.command == _WAYPOINT:
            cells["bearing_deg"] = repr(item.compass_deg)
        records.append(Record(item.line, cells))
    return records
