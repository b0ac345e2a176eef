"""Reading the survey that a scenario names."""

import itertools
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.errors import InputError
from dyncov_ros.readers.bag_file import read_bag
from dyncov_ros.readers.columns import (
    AXES,
    CELL,
    CELL_SITE,
    DATE,
    HOP_LIMIT,
    LATITUDE,
    LOST,
    RSSI,
    TIME,
    TRANSMITTER,
    TRANSMITTER_NAME,
    Column,
)
from dyncov_ros.readers.passed_over import FLOOR, HEIGHT, MAP, Hint
from dyncov_ros.readers.readings import Readings
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.scenario_checks import is_bag, survey_slips
from dyncov_ros.readers.table import Table, is_blank
from dyncov_ros.readers.table_file import read_table
from dyncov_ros.readers.transmitters import Transmitters
from dyncov_ros.readers.waypoints.record import Choice
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.geography import TOO_FAR
from dyncov_ros.scenario.limits import MAX_SAMPLES
from dyncov_ros.scenario.link import BaseStation
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.survey import Survey
from dyncov_ros.wording import quoted

log = logging.getLogger(__name__)

_ONE_CHANNEL = "so its rows count as one channel; keep the rows of one"
_HINTS = (
    HEIGHT,
    MAP,
    Hint("frame(id)?", "so positions in several frames count as in one", spread=0),
    Hint("(wifi)?band(ghz)?", _ONE_CHANNEL, spread=0),
    Hint("freq(uency)?(mhz)?", _ONE_CHANNEL, spread=900),
    Hint("(tx|sender|transmit)power(dbm)?", "so channel.sender_power_dbm counts for all", spread=1),
)
_MOST_HOPS = 7
_DAY_S = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LOCAL_DATE = re.compile(
    r"(\w+)[-./ ]+(\w+)[-./, ]+(\d{4}|\d\d)"
    r"(?:[, ]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?)?"
)
# ISO 8601, which Python 3.10 reads only in part, and the like with other marks, as in G-NetTrack.
_YEAR_FIRST = re.compile(
    r"(\d{4})[-./]?(\d\d?)[-./]?(\d\d?)(?:[T_ ]+(\d\d?)[:.-]?(\d\d)(?:[:.-]?(\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?(?: UTC)?)?"
)
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")


def read_survey(scenario: Scenario) -> Survey:
    """The survey of the scenario's first station."""
    return read_surveys(scenario)[0]


def read_surveys(scenario: Scenario) -> tuple[Survey, ...]:
    """The usable samples of `channel.survey` for each station, in metres and in time order."""
    channel, stations = scenario.channel, scenario.link.all_stations
    if channel is None or channel.survey is None:
        return (Survey.empty(),) * len(stations)
    levels = {station.column: _level_column(station, channel) for station in stations}
    if is_bag(channel.survey):
        by_column = dict.fromkeys(levels, read_bag(channel.survey, channel, scenario))
    else:
        by_column = _read_rows(channel.survey, channel, scenario, levels)
    by_column = {column: readings.unwrapped() for column, readings in by_column.items()}
    surveys = []
    for station in stations:
        readings = by_column[station.column]
        if len(stations) > 1:
            readings = replace(readings, source=f"{readings.source}, station {station.name}")
        readings = _of_station(readings, station, channel, is_alone=len(stations) == 1)
        readings = readings.with_silences(channel.floor_dbm)
        if station.column and (given := np.isfinite(readings.rssi_dbm)).any():
            # In a column for each station, a gap is no fault.
            readings = readings.only(given)
        power_dbm = station.sender_power_dbm
        survey = readings.to_survey(
            channel.sender_power_dbm if power_dbm is None else power_dbm,
            channel.floor_dbm,
            may_be_empty=len(stations) > 1,
        )
        for slip in survey_slips(survey):
            log.warning("%s: %s", readings.source, slip)
        surveys.append(survey)
    if len(stations) > 1 and not any(surveys) and len(whole := by_column[stations[0].column]):
        heard = whole.transmitters.summary()
        raise InputError(f"{channel.survey}: no station of link.stations has a sample; {heard}")
    return tuple(surveys)


def _level_column(station: BaseStation, channel: ChannelSettings) -> Column:
    if station.column is None:
        return RSSI.named(channel.columns.rssi_dbm)
    return replace(RSSI, name=f"the level of {station.name}", header=station.column)


def _of_station(
    readings: Readings, station: BaseStation, channel: ChannelSettings, is_alone: bool
) -> Readings:
    if station.column:
        return readings
    transmitters, wanted = readings.transmitters, station.transmitter or channel.transmitter
    if not len(readings) or (is_alone and wanted is None and transmitters.count < 2):
        return readings
    chosen = transmitters.rows_of(wanted or station.name, readings.source)
    if not chosen.any():
        if is_alone and wanted is None:
            raise InputError(
                f"{readings.source}: has the levels of {transmitters.count:,} transmitters, which "
                "make no one channel; choose one with channel.transmitter, or list link.stations. "
                f"Here {transmitters.summary()}"
            )
        cause = f"{readings.source}: no sample is of {quoted(wanted or station.name)}"
        if is_alone:
            raise InputError(f"{cause}; {transmitters.summary()}")
        log.warning("%s; %s", cause, transmitters.summary())
    return readings.of_transmitter(chosen)


def _read_rows(
    path: Path, channel: ChannelSettings, scenario: Scenario, levels: dict[str | None, Column]
) -> dict[str | None, Readings]:
    """The readings of each column of levels."""
    named = channel.columns
    table = read_table(
        path,
        scenario.origin,
        MAX_SAMPLES,
        required=list(levels.values()),
        optional=[
            *(TIME.named(named.timestamp), DATE, LOST, HOP_LIMIT),
            *(TRANSMITTER.named(named.transmitter), TRANSMITTER_NAME, CELL, CELL_SITE),
        ],
        axes=[axis.named(getattr(named, axis.name)) for axis in AXES],
        choice=Choice(channel.level, channel.part, is_survey=True),
        hints=[FLOOR, *_HINTS],
        advice="; columns can be given by header or by number, under channel.columns",
    )
    positions = table.positions()
    rssi_dbm = {key: table.numbers(column) for key, column in levels.items()}
    has_level = np.logical_or.reduce([np.isfinite(levels) for levels in rssi_dbm.values()])
    ragged = f"cells that do not fit: {next(iter(table.ragged.values()), '')}"
    unread = {ragged: list(table.ragged), "a comment mark": list(table.commented)}
    transmitters = _transmitters(table)
    others = [(hint, *column) for hint in _HINTS for column in hint.columns(table)]
    shared = partial(
        Readings,
        source=str(path),
        unit="line",
        numbers=np.array(table.lines, dtype=np.int64),
        positions=positions,
        lost=_lost(table),
        times=_times(table, has_level & np.isfinite(positions).all(axis=1)),
        transmitters=transmitters,
        relayed=_relayed(table, transmitters),
        no_position=f"no position, or {TOO_FAR}" if LATITUDE in table else "no usable position",
        hints=[(hint, header) for hint, header, _ in others],
        conditions=np.array([hint.values(cells) for hint, _, cells in others]).T
        if others
        else None,
        unread={cause: lines for cause, lines in unread.items() if lines},
    )
    return {
        key: shared(
            rssi_dbm=values,
            gaps=_gaps(table, levels[key], values),
            is_column_of_one=bool(levels[key].header) and not transmitters.count,
        )
        for key, values in rssi_dbm.items()
    }


def _gaps(table: Table, column: Column, rssi_dbm: Floats) -> Bools:
    """Where a table has a blank or a word for the level, and not a garbled number."""
    gaps, cells = np.isnan(rssi_dbm), table.cells[column.name]
    gaps[gaps] = [not re.search("[1-9]", cells[row]) for row in np.flatnonzero(gaps)]
    return gaps


def _transmitters(table: Table) -> Transmitters:
    """By the column that identifies them best. The others give further names to choose by."""
    columns = [
        table.cells[each.name] for each in (TRANSMITTER, TRANSMITTER_NAME, CELL) if each in table
    ]
    if TRANSMITTER not in table and CELL in table:
        cells = table.cells[CELL.name]
        if CELL_SITE in table:
            pairs = zip(table.cells[CELL_SITE.name], cells, strict=True)
            cells = [
                cell if is_blank(cell) else f"{site.strip()}/{cell.strip()}" for site, cell in pairs
            ]
        columns.insert(0, cells)
    return Transmitters.of(*columns) if columns else Transmitters.unknown(len(table))


def _relayed(table: Table, transmitters: Transmitters) -> Bools:
    """In a mesh, a packet with fewer hops left than most of its sender's has a relay's level."""
    if HOP_LIMIT not in table:
        return np.zeros(len(table), dtype=bool)
    hops_left = np.nan_to_num(table.numbers(HOP_LIMIT), nan=_MOST_HOPS).clip(0, _MOST_HOPS)
    counts = np.zeros((len(transmitters.names), _MOST_HOPS + 1), dtype=np.int32)
    np.add.at(counts, (transmitters.codes, hops_left.astype(int)), 1)
    return np.asarray(hops_left < counts.argmax(axis=1)[transmitters.codes])


def _lost(table: Table) -> Bools:
    if LOST in table:
        cells = table.cells[LOST.name]
        digits = {"": False, "0": False, "1": True}
        truth = {cell: digits.get(cell.strip(), parse_scalar(bool, cell)) for cell in set(cells)}
        if None not in truth.values():
            return np.array([truth[cell] for cell in cells], dtype=bool)
        log.warning(
            "%s: the column 'lost' is ignored, since it is not all true or false", table.path
        )
    return np.zeros(len(table), dtype=bool)


def _times(table: Table, needed: Bools) -> Floats | None:
    """Values that sort the rows by time. Only the `needed` rows must have one."""
    if TIME not in table:
        return None
    keys = _sort_keys(cells := list(itertools.compress(table.cells[TIME.name], needed)))
    if DATE in table and cells and _TIME_OF_DAY.fullmatch(cells[0].strip()):
        dates = itertools.compress(table.cells[DATE.name], needed)
        keys = _sort_keys(
            [f"{day.strip()} {time.strip()}" for day, time in zip(dates, cells, strict=True)]
        )
    if keys is None:
        log.warning(
            "%s: samples stay in file order, since a time under %s is unreadable or ambiguous; "
            "write seconds, or dates such as 2024-01-31 13:45:00",
            table.path,
            quoted(table.header(TIME)),
        )
        return None
    times = np.zeros(len(table))
    times[needed] = keys
    return times


def _sort_keys(cells: Sequence[str]) -> Floats | None:
    """Numbers that rise with time, or None if the cells do not settle the order.

    A date such as 01/02/2024 is read both ways, and counts if the order is the same.
    """
    plain_times = _read_all(_number, cells)
    if plain_times is None:
        plain_times = _read_all(_year_first, cells)
    if plain_times is not None:
        return plain_times
    if (clock_s := _read_all(_time_of_day, cells)) is not None:
        # Without dates, a step back by half a day is midnight.
        return clock_s + _DAY_S * np.cumsum(np.diff(clock_s, prepend=0) < -_DAY_S / 2)
    both_ways = [_read_all(partial(_local_date, day_first=way), cells) for way in (True, False)]
    readings = [times for times in both_ways if times is not None]
    orders = {np.argsort(times, kind="stable").tobytes() for times in readings}
    return readings[0] if len(orders) == 1 else None


def _read_all(read: Callable[[str], float], cells: Sequence[str]) -> Floats | None:
    with suppress(ValueError, OverflowError):
        return np.array([read(cell.strip()) for cell in cells], dtype=float)
    return None


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _groups(pattern: re.Pattern[str], cell: str) -> tuple[str, ...]:
    if match := pattern.fullmatch(cell):
        return match.groups("0")
    raise ValueError(cell)


def _seconds(hours: str, minutes: str, seconds: str = "0") -> float:
    return 3600 * int(hours) + 60 * int(minutes) + _number(seconds)


def _time_of_day(cell: str) -> float:
    return _seconds(*_groups(_TIME_OF_DAY, cell))


def _year_first(cell: str) -> float:
    year, month, day, *clock, sign, zone_hours, zone_minutes = _groups(_YEAR_FIRST, cell)
    date = datetime(int(year), int(month), int(day), tzinfo=timezone.utc)
    ahead_s = _seconds(zone_hours, zone_minutes) * (-1 if sign == "-" else 1)
    return date.timestamp() + _seconds(*clock) - ahead_s


def _local_date(cell: str, day_first: bool) -> float:
    first, second, year, hours, minutes, seconds, half = _groups(_LOCAL_DATE, cell.lower())
    day, month = (first, second) if day_first else (second, first)
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    date = datetime(
        int(year) + 2000 * (len(year) == 2), month_number, int(day), tzinfo=timezone.utc
    )
    hour = int(hours) if half == "0" else int(hours) % 12 + 12 * (half == "pm")
    return date.timestamp() + _seconds(str(hour), minutes, seconds)
