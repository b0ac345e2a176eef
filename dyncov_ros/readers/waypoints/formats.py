"""Telling the formats apart by their content, or else by their name."""

import re
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE
from dyncov_ros.readers.waypoints.geojson import is_geojson, read_geojson
from dyncov_ros.readers.waypoints.gpx import read_gpx
from dyncov_ros.readers.waypoints.kml import read_kml
from dyncov_ros.readers.waypoints.poses import read_poses, records_of, settled
from dyncov_ros.readers.waypoints.qgc import is_plan, read_plan, read_text_mission
from dyncov_ros.readers.waypoints.record import Choice, Record
from dyncov_ros.readers.waypoints.rmf import is_rmf, read_rmf
from dyncov_ros.readers.xml_file import parse_xml
from dyncov_ros.readers.yaml_file import Node, parse_json, parse_json_line, parse_yaml
from dyncov_ros.scenario.limits import MAX_DOCUMENT_BYTES, MAX_LOG_BYTES, MAX_SAMPLES
from dyncov_ros.wording import quoted

_BEGINNINGS = {
    "xml": re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(gpx|kml)\b)"),
    "json": re.compile(r'\s*(\{\s*"|\[\s*[\[{])'),
    "mission": re.compile(r"\s*QGC WPL"),
}
_JSON_LINES = re.compile(r'(\s*(#|//).*\n){0,200}\s*\{.*\}[, \t]*\n\s*\{\s*"')
_SUFFIXES = {
    ".yaml": "yaml",
    ".yml": "yaml",
    ".json": "json",
    ".geojson": "json",
    ".jsonl": "json",
    ".plan": "json",
    ".gpx": "xml",
    ".kml": "xml",
}


def read_records(path: Path, text: str, choice: Choice) -> list[Record] | None:
    """The places in a file, of which there is at least one; None if it is delimited text."""
    if _JSON_LINES.match(text):
        return _read_lines(path, text, choice)
    by_name = _SUFFIXES.get(path.suffix.lower())
    form = next((form for form, start in _BEGINNINGS.items() if start.match(text)), by_name)
    if form is None:
        return None
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_DOCUMENT_BYTES // MEBIBYTE} MiB")
    if form == "mission":
        records = read_text_mission(path, text)
    elif form == "xml":
        records = _read_xml(path, text)
    else:
        documents = [parse_json(path, text)] if form == "json" else parse_yaml(path, text)
        # `ros2 topic echo` writes a document for each message.
        root = Node(documents, 1) if len(documents) > 1 else documents[0]
        records = _read_tree(path, root, choice)
    if not records:
        raise InputError(f"{path}: has no waypoints, points or poses")
    return records


def _read_lines(path: Path, text: str, choice: Choice) -> list[Record]:
    """JSON Lines. A line that cannot be read gives a place with no position."""
    if len(text) > MAX_LOG_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_LOG_BYTES // MEBIBYTE} MiB")
    records: list[Record] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.lstrip().startswith(("#", "//")):
            entry = parse_json_line(line.rstrip(", "), number)
            records += records_of(entry, choice) if entry.entries else [Record(number, {})]
        if len(records) > MAX_SAMPLES:
            raise InputError(f"{path}: past the limit of {MAX_SAMPLES:,} rows")
    return settled(records)


def _read_xml(path: Path, text: str) -> list[Record]:
    root = parse_xml(path, text)
    if root.tag == "gpx":
        return read_gpx(path, root)
    if root.tag in ("kml", "Document", "Folder"):
        return read_kml(path, root)
    raise InputError(f"{path}: is XML that begins with {quoted(root.tag)}, and not GPX or KML")


def _read_tree(path: Path, root: Node, choice: Choice) -> list[Record]:
    if is_geojson(root):
        return read_geojson(path, root)
    if is_plan(root):
        return read_plan(path, root)
    if is_rmf(root):
        return read_rmf(path, root, choice)
    return read_poses(path, root, choice)
