"""GeoJSON (RFC 7946), and the graphs of Nav2's route server, which borrow its form."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from dyncov_ros.readers.passed_over import Zone, say_zones
from dyncov_ros.readers.waypoints.record import Record, located, number, scalars
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.scenario.geography import EQUATOR_RADIUS_M
from dyncov_ros.scenario.limits import MAX_DISTANCE_FROM_ORIGIN_M, MAX_DOCUMENT_VALUES
from dyncov_ros.wording import error_at, quoted

log = logging.getLogger(__name__)

_TYPES = ("FeatureCollection", "Feature", "GeometryCollection", "MultiPoint", "Point", "LineString")
# ETRS89 and NAD83 lie within a metre or two of WGS 84.
_DEGREES = re.compile("|.*(CRS:?84|:(4326|4979|4258|4269))")
_WEB_MERCATOR = re.compile(".*:(3857|900913)")


def is_geojson(root: Node) -> bool:
    return root.at("type").text in _TYPES or bool(root.at("features", 0, "geometry").entries)


def read_geojson(path: Path, root: Node) -> list[Record]:
    """The points or, if there are none, the corners of the file's only line."""
    features = root.at("features").items or [root]
    shapes = [(each, shape) for each in features for shape in _shapes(each.get("geometry") or each)]
    points, values = [], 0
    for feature, shape in shapes:
        coordinates = shape.at("coordinates")
        found = {"Point": [coordinates], "MultiPoint": coordinates.items}.get(shape.at("type").text)
        if found:
            properties = _properties(feature)
            points += [(point, properties) for point in found]
            values += len(found) * len(properties)
    if values > MAX_DOCUMENT_VALUES:
        raise error_at(path, root.line, f"past the limit of {MAX_DOCUMENT_VALUES:,} values")
    lines = [shape for _, shape in shapes if shape.at("type").text == "LineString"]
    if not points and len(lines) == 1:
        points = [(corner, {}) for corner in lines[0].at("coordinates").items]
    elif any("LineString" in shape.at("type").text for _, shape in shapes):
        log.info("%s: its lines are not read, since paths are planned anew", path)
    pairs = [(number(path, point.at(0)), number(path, point.at(1))) for point, _ in points]
    in_file = pairs
    axes, pairs = _in_known_frame(path, root, features, pairs)
    in_degrees = pairs is in_file and axes != ("x", "y")
    zones = []
    for _, shape in shapes:
        outlines = {
            "Polygon": [shape.at("coordinates")],
            "MultiPolygon": shape.at("coordinates").items,
        }
        for rings in outlines.get(shape.at("type").text, []):
            ring = rings.at(0).items if in_degrees else []
            corners = [(number(path, each.at(0)), number(path, each.at(1))) for each in ring]
            zones.append(Zone(rings.line, "a polygon", corners))
    say_zones(path, zones)
    return [
        located(point.line, properties, **dict(zip(axes, map(repr, pair), strict=True)))
        for (point, properties), pair in zip(points, pairs, strict=True)
    ]


def _shapes(geometry: Node) -> Iterator[Node]:
    yield geometry
    for part in geometry.at("geometries").items:
        yield from _shapes(part)


def _properties(feature: Node) -> dict[str, str]:
    own = {"id": feature.at("id").text} if feature.get("id") else {}
    return own | scalars(feature.at("properties", "metadata")) | scalars(feature.at("properties"))


def _in_known_frame(
    path: Path, root: Node, features: list[Node], pairs: list[tuple[float, float]]
) -> tuple[tuple[str, str], list[tuple[float, float]]]:
    """The pairs as the map's metres or as degrees, with the names of their axes."""
    crs = root.at("crs", "properties", "name")
    is_mercator = _WEB_MERCATOR.fullmatch(crs.text)
    is_route_graph = any(
        each.at("properties").get("startid") or each.at("properties", "frame").text == "map"
        for each in features
    )
    # Nav2's graphs claim Web Mercator, whose zero lies in the Atlantic, for the map's frame.
    is_near_zero = all(math.hypot(*pair) < MAX_DISTANCE_FROM_ORIGIN_M for pair in pairs)
    if is_route_graph or (is_mercator and is_near_zero):
        return ("x", "y"), pairs
    if is_mercator:
        angles = [(x / EQUATOR_RADIUS_M, y / EQUATOR_RADIUS_M) for x, y in pairs]
        pairs = [(math.degrees(x), math.degrees(math.asin(math.tanh(y)))) for x, y in angles]
    elif not _DEGREES.fullmatch(crs.text):
        raise error_at(path, crs.line, f"the crs {quoted(crs.text)} is not read; save it in WGS 84")
    return ("longitude", "latitude"), pairs
