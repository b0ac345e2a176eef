"""Reading POIs from a table or a waypoint file."""

import logging
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import (
    ACTIONS,
    AXES,
    DOCK,
    FRAME,
    GAIN,
    GROWTH_RATE,
    LATITUDE,
    MAX_BACKLOG,
    MAX_DELAY,
    MAX_REVISIT,
    NAME,
    QUATERNION,
    SERVICE_RATE,
    VIRTUAL,
    VISIT,
    YAW,
    Column,
    squash,
)
from dyncov_ros.readers.passed_over import FLOOR, HEIGHT, Hint, label, say_unread
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.table import Table, is_blank
from dyncov_ros.readers.waypoints.record import Choice
from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.limits import MAX_POINTS, MAX_POIS
from dyncov_ros.scenario.poi import LARGEST_YAW_RAD, POI_PURPOSES, Place, Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import error_at, listed, quoted, suggestion

log = logging.getLogger(__name__)


# Two rows this close are one place, whatever rounding a tool applied.
_SAME_PLACE_M = 0.01
_MOST_COMPARED = 20
_TOTALS = ("total", "totals", "sum")
_NUMBERS = (GROWTH_RATE, VISIT, MAX_REVISIT)
_LIMITS = (MAX_DELAY, MAX_BACKLOG)
# Tools number the stops of a route, so such a name does not tell two places apart.
_STOP_NUMBER = re.compile(r"(?i)((waypoint|wp|point|pose|goal)[ _-]?)?\d*")
# Each matters unless the file gives that value in a column that is read.
_HINTS = {
    "yaw_rad": Hint(
        ".*(yaw|heading|orient|quat|theta|angle|direction|facing|euler|rpy)(?!.*tol).*"
        "|r(ot|otation)?[wz]?(deg|rad)?|q[0-4wz]|[wz](rot|q)|psi|phi|th",
        "so POIs have no heading; to take it, name it under columns as yaw_rad",
    ),
    "visit_s": Hint(
        ".*(pause|wait|dwell|holdtime|stay|duration|sleep|stoptime|linger).*|(hold|delay)(s|sec)?",
        "so it adds no time at a stop; to take it, name it under columns as visit_s",
    ),
    "max_revisit_s": Hint(
        ".*(interval|period|frequency|revisit|deadline|priority).*",
        "so it does not change how often a POI is visited; max_revisit_s does",
    ),
    "actions": Hint("(action|task)s?", "so no work is done; declare it in the scenario's actions"),
    "kind": Hint(
        "(is)?(enabled|disabled|active|skip|ignore)|(node|point|waypoint)?(type|kind|role)",
        "so every row is a POI",
        spread=0,
    ),
    "parking": Hint("isparkingspot", "so places to park are POIs too"),
    "map": Hint("map(name|id)?|building(name|id)?", "so all rows count as on one map", spread=0),
    "height": HEIGHT,
}

_Row = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class PlaceColumns(Section):
    """A file's columns by header, or by number from 1, where they are not the usual ones."""

    x: str | None = key("The x column.", None)
    y: str | None = key("The y column.", None)
    latitude: str | None = key("The latitude column.", None)
    longitude: str | None = key("The longitude column.", None)
    name: str | None = key("The column of names.", None)
    gain_db: str | None = key("The column of gains.", None)

    def of(self, column: Column) -> Column:
        return column.named(getattr(self, column.name))


@dataclass(frozen=True, kw_only=True)
class PoiColumns(PlaceColumns):
    growth_rate: str | None = key("The column of growth rates.", None)
    service_rate: str | None = key("The column of service rates.", None)
    visit_s: str | None = key("The column of visit times.", None)
    yaw_rad: str | None = key("The column of headings.", None)
    max_revisit_s: str | None = key("The column of revisit limits.", None)
    actions: str | None = key("The column of actions.", None)
    max_delay_s: str | None = key("The column of limits on a result's delay.", None)
    max_backlog: str | None = key("The column of limits on the backlog.", None)


@dataclass(frozen=True, kw_only=True)
class PlaceFile(Section):
    """A file of virtual POIs."""

    file: Path = key("A table or a waypoint file.")
    columns: PlaceColumns = key("Its columns: headers, or numbers.", PlaceColumns())
    level: str | None = key("The floor to read, where there are several.", None)
    part: str | None = key("The sheet or the list to read, where there are several.", None)
    encoding: str | None = key("A code page other than Windows-1252, such as cp1251.", None)
    gain_db: float | None = key("For rows that give none.", None)


@dataclass(frozen=True, kw_only=True)
class PoiFile(PlaceFile):
    """A file of POIs."""

    columns: PoiColumns = key("Its columns: headers, or numbers.", PoiColumns())
    growth_rate: float | None = key("For rows that give none.", None, at_least=0)
    service_rate: Mapping[str, float] = key("By robot, for rows that give none.", {}, above=0)
    visit_s: float | None = key("For rows that give none.", None, at_least=0)
    yaw_rad: float | None = key("For rows that give none.", None)
    max_revisit_s: float | None = key("For rows that give none.", None, above=0)
    actions: tuple[str, ...] = key("For rows that give none.", ())
    max_delay_s: float | None = key("For rows that give none.", None, above=0)
    max_backlog: float | None = key("For rows that give none.", None, above=0)


def read_places(source: PlaceFile, origin: GeoPoint | None) -> tuple[Place, ...]:
    """Virtual POIs. Without a name column they are called v1, v2 and so on."""
    table = _read(source, origin, [])
    return _build(Place, table, _place_values(table, source), "v")


def read_pois(
    source: PoiFile, origin: GeoPoint | None, robots: Sequence[str], actions: Collection[str] = ()
) -> tuple[Poi, ...]:
    """Every POI in the file, or an error. Without a name column they are p1, p2 and so on."""
    # Other tools have a column of that name, for actions of their own.
    work = [ACTIONS] if actions or source.columns.actions else []
    named = map(source.columns.of, (*_NUMBERS, *_LIMITS, SERVICE_RATE, YAW, *work))
    table = _read(source, origin, [*named, *QUATERNION, *map(_rate_column, robots)])
    _leave_out_docks(table)
    if VISIT in table and squash(table.header(VISIT)) == "visit" and not source.columns.visit_s:
        log.warning(
            "%s: the column 'visit' is ignored; if it is a time, call it visit_s", table.path
        )
        del table.columns[VISIT.name]
    # Rates by robot are taken out first, so that their commas are not judged as decimal commas.
    rates = [{**source.service_rate, **own} for own in _service_rates(table, robots)]
    values = _place_values(table, source)
    for column in (*_NUMBERS, *_LIMITS):
        values[column.name] = _optional_numbers(table, column, getattr(source, column.name))
    _check_purposes(table, source, values)
    yaws = _yaws(table)
    values["yaw_rad"] = [source.yaw_rad if math.isnan(yaw) else yaw for yaw in yaws.tolist()]
    values["actions"] = [own or source.actions for own in _actions(table, actions)]
    read = table.columns.keys() | ({"yaw_rad"} if np.isfinite(yaws).any() else set())
    say_unread(table, [hint for name, hint in _HINTS.items() if name not in read])
    return _build(Poi, table, values | {"service_rate": rates}, "p")


def _actions(table: Table, known: Collection[str]) -> list[tuple[str, ...]]:
    """From cells such as `photo, temperature`."""
    cells = table.cells.get(ACTIONS.name, [""] * len(table))
    lists = [() if is_blank(cell) else re.findall(r"[^\s,;|+\[\]\"']+", cell) for cell in cells]
    for row, names in enumerate(lists):
        for name in (each for each in names if each not in known):
            advice = suggestion(name, known) if known else "the scenario has no actions"
            raise table.error(row, f"actions: no action is named {quoted(name)}; {advice}")
    return list(map(tuple, lists))


def _read(source: PlaceFile, origin: GeoPoint | None, more: list[Column]) -> Table:
    # Imported here, so that a robot whose POIs stand in the scenario loads no file format.
    from dyncov_ros.readers.table_file import read_table

    table = read_table(
        source.file,
        origin,
        MAX_POIS,
        optional=[source.columns.of(NAME), source.columns.of(GAIN), FRAME, DOCK, VIRTUAL, *more],
        axes=[source.columns.of(axis) for axis in AXES],
        encoding=source.encoding,
        choice=Choice(source.level, source.part),
        hints=[FLOOR, *_HINTS.values()],
        advice=f"; columns can be given by header or number: {{file: {source.file.name}, "
        "columns: {x: 1, y: 2}}",
    )
    if len(table) and squash(last := table.cells.get(NAME.name, [""])[-1]) in _TOTALS:
        positions = table.complete_positions()
        if np.allclose(positions[-1], positions[:-1].sum(axis=0), rtol=1e-3):
            raise table.error(-1, f"{quoted(last.strip())} is a sum of the rows above; delete it")
    frames = sorted({cell.strip(" /") for cell in table.cells.get(FRAME.name, [])} - {""})
    if table.is_waypoints and len(frames) > 1:
        raise InputError(f"{table.path}: has poses in several frames: {listed(frames)}")
    if len(frames) > 1:
        log.warning("%s: has several frames, which are read as one: %s", table.path, listed(frames))
    return table


def _leave_out_docks(table: Table) -> None:
    """Chargers, and the places to transmit from in an exported plan, are no POIs."""
    is_dock, is_virtual = (
        np.array([label(cell) in ("true", "yes", "1") for cell in cells], dtype=bool)
        for cells in (table.cells.get(each.name, [""] * len(table)) for each in (DOCK, VIRTUAL))
    )
    if is_virtual.any():
        log.info("%s: stops that are marked virtual are no POIs, and are not read", table.path)
    if is_dock.any():
        names, positions = table.cells.get(NAME.name, ["dock"] * len(table)), table.positions()
        docks = [
            f"{{name: {quoted(names[at])}, x: {positions[at, 0]:.2f}, y: {positions[at, 1]:.2f}}}"
            for at in np.flatnonzero(is_dock)
        ]
        log.info(
            "%s: chargers are no POIs; to use them, list them under docks with their "
            "charging_power_w: %s",
            table.path,
            listed(docks),
        )
    table.keep((~is_dock & ~is_virtual).tolist())


def _place_values(table: Table, source: PlaceFile) -> dict[str, list[Any]]:
    positions = table.complete_positions()
    cells = table.cells.get(NAME.name, [""] * len(table))
    names = [cell.replace("\N{NO-BREAK SPACE}", " ").strip() for cell in cells]
    x, y = positions.T.tolist()
    gain_db = _optional_numbers(table, GAIN, source.gain_db)
    return {"name": names, "x": x, "y": y, "gain_db": gain_db}


def _build(kind: type, table: Table, values: dict[str, list[Any]], prefix: str) -> tuple[Any, ...]:
    rows = [
        {name: column[at] for name, column in values.items() if column[at] is not None}
        for at in range(len(table))
    ]
    if len(rows) > 2 and _is_same_place(rows[0], rows[-1]):
        name = rows.pop()["name"]
        log.log(
            logging.INFO if name in ("", rows[0]["name"]) else logging.WARNING,
            "%s, line %d: this returns to the first place, so it closes the loop and is not read",
            table.path,
            table.lines[-1],
        )
    if NAME not in table:
        log.info("%s: no column 'name', so names count up from %s1", table.path, prefix)
    places = []
    for at, name in _unique_names(table, rows, prefix).items():
        try:
            places.append(kind(**rows[at] | {"name": name}))
        except FieldError as error:
            raise table.error(at, str(error)) from error
    return tuple(places)


def _is_same_place(one: _Row, other: _Row) -> bool:
    """Whether two rows differ in no more than the name and the heading."""
    keys = (one.keys() | other.keys()) - {"name", "x", "y", "yaw_rad"}
    is_near = math.hypot(one["x"] - other["x"], one["y"] - other["y"]) <= _SAME_PLACE_M
    return is_near and all(one.get(each) == other.get(each) for each in keys)


def _repeats(table: Table, rows: list[_Row]) -> set[int]:
    """The rows where a route returns to an earlier stop, with nothing new to do there."""

    def alike(one: _Row, other: _Row) -> bool:
        names = {one["name"], other["name"]}
        are_numbers = table.is_waypoints and all(map(_STOP_NUMBER.fullmatch, names))
        yaws = [row.get("yaw_rad", math.inf) for row in (one, other)]
        face_alike = yaws[0] == yaws[1] or (yaws[0] - yaws[1] + 0.01) % math.tau < 0.02
        return (len(names) == 1 or are_numbers) and face_alike and _is_same_place(one, other)

    places: dict[tuple[float, float], list[int]] = {}
    repeats, twins = [], []
    for at, row in enumerate(rows):
        earlier = places.setdefault((round(row["x"], 2), round(row["y"], 2)), [])
        if any(alike(rows[other], row) for other in earlier[:_MOST_COMPARED]):
            repeats.append(at)
        else:
            twins += [at] if earlier else []
            earlier.append(at)
    for found, outcome in ((repeats, "not read again"), (twins, "a second POI at that place")):
        if found:
            lines = listed([str(table.lines[at]) for at in found])
            log.warning(
                "%s, line %s: returns to an earlier place, and is %s", table.path, lines, outcome
            )
    return set(repeats)


def _unique_names(table: Table, rows: list[_Row], prefix: str) -> dict[int, str]:
    """By row. A row that repeats an earlier one is a second visit on a route, and is left out."""
    first_rows: dict[str, int] = {}
    given = {row["name"] for row in rows}
    repeats = _repeats(table, rows)
    for at, row in enumerate(rows):
        name = row["name"]
        if at in repeats:
            continue
        if NAME in table and not table.is_waypoints:
            if not name:
                raise table.error(at, "name: must not be empty")
            if name in first_rows:
                line = table.lines[first_rows[name]]
                raise table.error(
                    at, f"the name {quoted(name)} is repeated; it is first on line {line}"
                )
        if not name or name in first_rows:
            name = f"{name} {at + 1}" if name else f"{prefix}{at + 1}"
            while name in given or name in first_rows:
                name += "+"
        first_rows[name] = at
    return {at: name for name, at in first_rows.items()}


def _check_purposes(table: Table, source: PoiFile, values: dict[str, list[Any]]) -> None:
    remedy = (
        f"or give a default in the scenario: pois: {{file: {source.file.name}, growth_rate: 1}}. "
        "With visit_s or max_revisit_s, none is needed"
    )
    for at in range(len(table)):
        if any(values[name][at] is not None for name in POI_PURPOSES):
            continue
        if any(column in table for column in _NUMBERS):
            raise table.error(at, f"growth_rate: is empty; fill it in, {remedy}")
        headers = ", ".join(map(quoted, table.layout.headers[:20]))
        cause = f"no column 'growth_rate' among {headers}; add one, {remedy}"
        raise error_at(table.path, max(table.layout.line, 1), cause)


def _yaws(table: Table) -> Floats:
    """Radians anticlockwise from x, from an angle or else a quaternion; NaN where there is none."""
    yaws = _angles(table) if YAW in table else np.full(len(table), np.nan)
    # An exported plan has an orientation at every stop, and yaw_rad only where the POI has one.
    is_stated = YAW in table and table.header(YAW) == YAW.name
    if QUATERNION[0] not in table or QUATERNION[3] not in table:
        # Half a quaternion may be an angle or a height.
        for part in (each for each in QUATERNION if each in table):
            table.unread[table.header(part)] = table.cells[part.name]
        return yaws
    if is_stated:
        return yaws
    parts = [table.numbers(part) if part in table else np.zeros(len(table)) for part in QUATERNION]
    w, x, y, z = np.nan_to_num(parts).clip(-2, 2)
    # Columns called z and w need not be a quaternion, and tools write zeros for no heading.
    is_unit = abs(w * w + x * x + y * y + z * z - 1) < 0.1
    faulty = np.flatnonzero(~is_unit & (w != 0) & np.isnan(yaws))
    if len(faulty) and squash(table.header(QUATERNION[0])) != "w":
        log.warning(
            "%s, line %d: the quaternion is not of unit length, so gives no heading",
            table.path,
            table.lines[faulty[0]],
        )
    turned = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.where(is_unit & np.isnan(yaws), turned, yaws)


def _angles(table: Table) -> Floats:
    header, cells = table.header(YAW), table.cells[YAW.name]
    is_named = header == YAW.name or table.columns[YAW.name].header
    try:
        angles = table.complete_numbers(YAW, may_be_blank=True)
    except InputError:
        if is_named:
            raise
        log.warning(
            "%s: the column %s is ignored: it is not all angles", table.path, quoted(header)
        )
        return np.full(len(table), np.nan)
    word, unit = squash(header), YAW.unit_in(header)
    has_unit = unit or any(re.search("°|deg|rad", cell) for cell in cells)
    in_degrees = YAW.factor(unit) != 1 or any(re.search("°|deg", cell) for cell in cells)
    is_compass = word.startswith(("bearing", "azimuth"))
    if not has_unit and (is_compass or (abs(angles) > LARGEST_YAW_RAD).any()):
        log.warning(
            "%s: %s is read as degrees; say so, as in 'yaw (deg)'", table.path, quoted(header)
        )
        angles, in_degrees = np.radians(angles), True
    if is_compass or (word.startswith("heading") and LATITUDE in table and in_degrees):
        log.info("%s: %s is read as on a compass, clockwise from north", table.path, quoted(header))
        return np.asarray((1.5 * math.pi - angles) % math.tau - math.pi)
    return angles


def _optional_numbers(table: Table, column: Column, default: float | None) -> list[float | None]:
    if column not in table:
        return [default] * len(table)
    values = table.complete_numbers(column, may_be_blank=True).tolist()
    return [default if math.isnan(value) else value for value in values]


def _rate_column(robot: str) -> Column:
    name = f"{SERVICE_RATE.name}.{robot}"
    return Column(name, [squash(name)], is_rate=True)


def _service_rates(table: Table, robots: Sequence[str]) -> list[dict[str, float]]:
    """From a `service_rate` column for all robots, then from `service_rate.ROBOT` columns."""
    own_columns = {robot: column for robot in robots if (column := _rate_column(robot)) in table}
    known = {table.header(each) for each in (SERVICE_RATE, *own_columns.values()) if each in table}
    for header in table.layout.headers:
        if squash(header).startswith("servicerate") and header not in known:
            choices = suggestion(header, [_rate_column(robot).name for robot in robots])
            raise error_at(
                table.path, table.layout.line, f"{quoted(header)} names no robot; {choices}"
            )
    rates: list[dict[str, float]] = [{} for _ in table.lines]
    for row, cell in enumerate(cells := table.cells.get(SERVICE_RATE.name, [])):
        if ":" in cell:
            rates[row], cells[row] = _rates_by_robot(table, row, cell, robots), ""
    for row, rate in enumerate(_optional_numbers(table, SERVICE_RATE, None)):
        if rate is not None:
            rates[row] = dict.fromkeys(robots, rate)
    for robot, column in own_columns.items():
        for row, rate in enumerate(_optional_numbers(table, column, None)):
            if rate is not None:
                rates[row][robot] = rate
    return rates


def _rates_by_robot(table: Table, row: int, cell: str, robots: Sequence[str]) -> dict[str, float]:
    """A cell written as in YAML: `{r1: 80, r2: 60}`."""
    rates = {}
    for entry in re.split("[,;]", cell.strip(" {}")):
        robot, _, number = (part.strip(" \"'") for part in entry.partition(":"))
        rate = parse_scalar(float, number)
        if rate is None:
            raise table.error(row, f"service_rate: {quoted(cell)} is not like {{r1: 80, r2: 60.5}}")
        if robot not in robots:
            cause = f"service_rate: no robot is named {quoted(robot)}; {suggestion(robot, robots)}"
            raise table.error(row, cause)
        rates[robot] = rate
    return rates


def read_points(path: Path | str, scenario: Scenario) -> Floats:
    """Rows of x and y in metres, one for each row of the file. No row is ever skipped."""
    from dyncov_ros.readers.table_file import read_table

    return read_table(Path(path), scenario.origin, MAX_POINTS).complete_positions()
