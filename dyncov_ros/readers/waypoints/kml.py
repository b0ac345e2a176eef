"""KML, and KMZ, which is KML in a zip archive."""

import logging
import re
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.readers.passed_over import Zone, say_zones
from dyncov_ros.readers.text_file import decode_text
from dyncov_ros.readers.waypoints.record import Record, located
from dyncov_ros.readers.xml_file import Element, declared_encoding, parse_xml, unzip
from dyncov_ros.scenario.limits import MAX_DOCUMENT_BYTES, MAX_DOCUMENT_VALUES
from dyncov_ros.wording import error_at, quoted

log = logging.getLogger(__name__)


def read_kml(path: Path, root: Element) -> list[Record]:
    """The point placemarks or, if there are none, the corners of the file's only path."""
    records = []
    for placemark in root.find_all("Placemark"):
        properties = {
            data.attributes.get("name", ""): data.text_of("value") or data.text
            for data in placemark.find_all("Data", "SimpleData")
        }
        if name := placemark.text_of("name"):
            properties["name"] = name
        points = list(placemark.find_all("Point"))
        if len(points) * len(properties) > MAX_DOCUMENT_VALUES:
            raise error_at(
                path, placemark.line, f"past the limit of {MAX_DOCUMENT_VALUES:,} values"
            )
        for point in points:
            records.append(_record(path, point.line, properties, point.text_of("coordinates")))
    lines = list(root.find_all("LineString"))
    if not records and len(lines) == 1:
        records = [_record(path, lines[0].line, {}, corner) for corner in _corners(lines[0])]
    elif records and lines:
        log.info("%s: its paths are not read, since paths are planned anew", path)
    if not records:
        raise InputError(f"{path}: has no point placemarks, nor one path to take the corners of")
    if link := next(root.find_all("NetworkLink"), None):
        log.warning("%s, line %d: the places behind a network link are not read", path, link.line)
    say_zones(path, [_zone(polygon) for polygon in root.find_all("Polygon")])
    return records


def _corners(line: Element) -> list[str]:
    # Spaces part the corners. Some programs also put one after each comma.
    return re.sub(" ?, ?", ",", line.text_of("coordinates")).split()


def _zone(polygon: Element) -> Zone:
    outline = _corners(next(polygon.find_all("LinearRing"), polygon))
    try:
        corners = [(float(x), float(y)) for x, y, *_ in (each.split(",") for each in outline)]
    except ValueError:
        corners = []
    return Zone(polygon.line, "a polygon", corners)


def read_kmz(path: Path, content: bytes) -> list[Record]:
    members = unzip(path, content, r"(?i).*\.kml", MAX_DOCUMENT_BYTES)
    if not members:
        raise InputError(f"{path}: is a zip archive, but not .xlsx or .kmz; save it as CSV")
    # The first file at the top is the main one.
    main = members[min(members, key=lambda name: name.count("/"))]
    return read_kml(path, parse_xml(path, decode_text(path, main, declared_encoding(main))))


def _record(path: Path, line: int, properties: dict[str, str], coordinates: str) -> Record:
    longitude, *others = coordinates.split(",")
    if len(others) not in (1, 2):
        raise error_at(path, line, f"{quoted(coordinates)} is not longitude,latitude[,altitude]")
    return located(line, properties, longitude=longitude, latitude=others[0])
