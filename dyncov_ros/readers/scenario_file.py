"""Reading a scenario file."""

import logging
from pathlib import Path
from typing import Any

from dyncov_ros.readers.poi_file import PlaceFile, PoiFile, read_places, read_pois
from dyncov_ros.readers.scalars import parse_scalar, plain
from dyncov_ros.readers.scenario_checks import cross_check, scenario_slips
from dyncov_ros.readers.section_reader import Keys, SectionReader
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.readers.yaml_file import Node, read_yaml
from dyncov_ros.scenario.fields import FieldError, keys_of
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.limits import (
    MAX_CLOSURES,
    MAX_COMMANDS,
    MAX_POIS,
    MAX_RATES,
    MAX_ROBOTS,
    MAX_STATIONS,
)
from dyncov_ros.scenario.poi import POI_PURPOSES
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import quoted

log = logging.getLogger(__name__)

FORMAT = 1

_LONGEST_LISTS = {
    ("robots",): MAX_ROBOTS,
    ("docks",): MAX_ROBOTS,
    ("pois",): MAX_POIS,
    ("virtual_pois",): MAX_POIS,
    ("link", "stations"): MAX_STATIONS,
    ("link", "rates"): MAX_RATES,
    ("site", "closures"): MAX_CLOSURES,
    ("simulation", "commands"): MAX_COMMANDS,
}


def load_scenario(path: Path | str) -> Scenario:
    """Read and check a scenario. In the result, paths are absolute and positions are in metres.

    Raises InputError with the file, the line and the cause. Likely unit slips are logged.
    """
    reader = SectionReader(Path(path), read_yaml(Path(path)))
    _check_format(reader)
    entries = reader.entries(reader.root, (), ["format", *keys_of(Scenario)])
    body = Node({name: entries[name] for name in entries if name != "format"}, reader.root.line)
    for keys, limit in _LONGEST_LISTS.items():
        if (count := len(reader.root.at(*keys).items)) > limit:
            raise reader.error(keys, f"{count:,} entries are past the limit of {limit:,}")
    reader.origin = _origin(reader)
    robots = _read_key(reader, "robots")
    if not robots:
        raise reader.error(("robots",), "needs at least one robot")
    tables = _read_tables(reader, [robot.name for robot in robots])
    scenario = reader.section(Scenario, body, origin=reader.origin, robots=robots, **tables)
    if not scenario.pois:
        raise reader.error(("pois",), "needs at least one POI")
    for index, poi in enumerate(reader.root.at("pois").items):
        if not any(poi.at(name).text for name in POI_PURPOSES):
            cause = "the key 'growth_rate' is missing; give it, or visit_s or max_revisit_s"
            raise reader.error(("pois", index), cause)
    try:
        cross_check(scenario)
    except FieldError as error:
        raise reader.locate(error) from error
    # POIs alone are checked when they are planned, which spares the other commands the map.
    if scenario.docks or any(robot.start for robot in robots):
        travel_on(scenario.site).check_reach([*scenario.pois, *scenario.docks], robots)
    for slip in scenario_slips(scenario):
        log.warning("%s: %s", path, slip)
    return scenario


def _check_format(reader: SectionReader) -> None:
    """This comes first, since a later format has keys that would be reported as unknown."""
    if not isinstance(reader.root.value, dict):
        raise reader.error((), "not a scenario, which has keys such as format, link and robots")
    node = reader.root.get("format")
    if node is None:
        raise reader.error((), f"the key 'format' is missing; a scenario begins 'format: {FORMAT}'")
    text = node.value if isinstance(node.value, str) else "..."
    if parse_scalar(int, text) != FORMAT:
        raise reader.error(("format",), f"this version reads format {FORMAT}, not {quoted(text)}")


def _read_key(reader: SectionReader, name: str) -> Any:
    key, node = keys_of(Scenario)[name], reader.root.get(name)
    if node is None and key.required:
        raise reader.missing((), name)
    return reader.value(key, node, (name,)) if node else key.default


def _origin(reader: SectionReader) -> GeoPoint | None:
    """The `origin` key, or else the first station that is given in degrees."""
    count = len(reader.root.at("link", "stations").items)
    stations: list[Keys] = [("link", "station"), *(("link", "stations", at) for at in range(count))]
    points = (reader.geo_point(reader.root.at(*keys), keys) for keys in stations)
    return _read_key(reader, "origin") or next(filter(None, points), None)


def _read_tables(reader: SectionReader, robots: list[str]) -> dict[str, Any]:
    """The lists of places that are kept in files of their own."""
    tables: dict[str, Any] = {}
    if node := _file_reference(reader, "pois"):
        source, actions = _poi_source(reader, node, robots), reader.root.at("actions").entries
        tables["pois"] = read_pois(source, reader.origin, robots, actions)
    if node := _file_reference(reader, "virtual_pois"):
        places = reader.section(PlaceFile, node, ("virtual_pois",))
        tables["virtual_pois"] = read_places(places, reader.origin)
    return tables


def _poi_source(reader: SectionReader, node: Node, robots: list[str]) -> PoiFile:
    """One service rate is short for the same rate for every robot, as in a table."""
    if (rate := node.at("service_rate")).text:
        rates = Node(dict.fromkeys(robots, rate), rate.line)
        node = Node(node.entries | {"service_rate": rates}, node.line)
    return reader.section(PoiFile, node, ("pois",))


def _file_reference(reader: SectionReader, name: str) -> Node | None:
    """A mapping with a `file` key, for which a bare path is short."""
    node = reader.root.get(name)
    if node is None or node.is_null:
        return None
    if isinstance(node.value, str):
        return None if plain(node.value) == "auto" else Node({"file": node}, node.line)
    is_flat = isinstance(node.value, dict) and all(
        isinstance(entry.value, str) for entry in node.value.values()
    )
    return node if is_flat or node.get("file") else None
