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
from dyncov_ros.readers.headings import read_yaws
from dyncov_ros.readers.passed_over import FLOOR, HEIGHT, MAP, Hint, label, say_unread
from dyncov_ros.readers.routes import distinct_stops
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.table import Table, is_blank
from dyncov_ros.readers.table_layout import absence
from dyncov_ros.readers.waypoints.record import Choice
from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.limits import MAX_POINTS, MAX_POIS
from dyncov_ros.scenario.poi import POI_PURPOSES, Place, Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import error_at, listed, quoted, suggestion

log = logging.getLogger(__name__)


_TOTALS = ("total", "totals", "sum")
_NUMBERS = (GROWTH_RATE, VISIT, MAX_REVISIT)
_LIMITS = (MAX_DELAY, MAX_BACKLOG)
# Each matters unless the file gives that value in a column that is read.
_HINTS = {
    "yaw_rad": Hint(
        ".*(yaw|heading|orient|quat|theta|angle|direction|facing|euler|rpy)(?!.*tol).*"
        "|r(ot|otation)?[wz]?(deg|rad)?|q[0-4wz]|[wz](rot|q)|psi|phi|th|hdg|q[ijkr]",
        "so POIs have no heading; under columns, name an angle as yaw_rad, or a quaternion's "
        "qz and qw",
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
    "passage": Hint("ispassthroughpoint|lift(cabin)?", "so places to pass through are POIs too"),
    "charger": Hint(
        ".*(charger|charging|dock).*", "so mark any chargers in one column, is_charger"
    ),
    "unnamed": Hint(r"column\d+", "so if it is a heading or a time, give its number under columns"),
    "third": Hint("thirdnumber", "since four numbers count as x, y, z and yaw", spread=0),
    "map": MAP,
    "height": HEIGHT,
}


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
        return column.named(getattr(self, column.name, None))


@dataclass(frozen=True, kw_only=True)
class PoiColumns(PlaceColumns):
    growth_rate: str | None = key("The column of growth rates.", None)
    service_rate: str | None = key("The column of service rates.", None)
    visit_s: str | None = key("The column of visit times.", None)
    yaw_rad: str | None = key("The column of headings.", None)
    qz: str | None = key("The column of a quaternion's z.", None)
    qw: str | None = key("The column of a quaternion's w.", None)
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
    named = map(source.columns.of, (*_NUMBERS, *_LIMITS, SERVICE_RATE, YAW, *QUATERNION, *work))
    table = _read(source, origin, [*named, *map(_rate_column, robots)])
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
    yaws = read_yaws(table)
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
        np.array([label(cell) in ("true", "yes", "y", "x", "1") for cell in cells], dtype=bool)
        for cells in (table.cells.get(each.name, [""] * len(table)) for each in (DOCK, VIRTUAL))
    )
    if is_virtual.any():
        log.info("%s: stops that are marked virtual are no POIs, and are not read", table.path)
    if is_dock.any():
        names = [name or "dock" for name in table.cells.get(NAME.name, [""] * len(table))]
        positions = table.positions()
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
    if NAME not in table:
        log.info("%s: no column 'name', so names count up from %s1", table.path, prefix)
    places = []
    for at, name in distinct_stops(table, rows, prefix).items():
        try:
            places.append(kind(**rows[at] | {"name": name}))
        except FieldError as error:
            raise table.error(at, str(error)) from error
    return tuple(places)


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
        raise absence(table.path, table.layout, [GROWTH_RATE], f"; add one, {remedy}")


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
