"""The one reader of POI lists, surveys and points: text, workbooks and waypoint files."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.files import read_bytes
from dyncov_ros.readers.columns import AXES, TRANSMITTER, Column
from dyncov_ros.readers.passed_over import FLOOR, Hint, label, say_others
from dyncov_ros.readers.table import Table, is_blank
from dyncov_ros.readers.table_layout import (
    COMMENT,
    NUMBER,
    SPACES,
    Layout,
    absence,
    find_layout,
    find_places,
)
from dyncov_ros.readers.text_file import decode_text
from dyncov_ros.readers.transmitters import unnamed_column
from dyncov_ros.readers.waypoints.formats import read_records
from dyncov_ros.readers.waypoints.kml import read_kmz
from dyncov_ros.readers.waypoints.record import Choice, Record
from dyncov_ros.readers.workbook_file import is_workbook, read_sheets
from dyncov_ros.readers.xml_file import declared_encoding, is_zip
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.limits import MAX_COLUMNS, MAX_HEADER_LINE, MAX_ROW_LENGTH, MAX_TABLE_BYTES
from dyncov_ros.wording import error_at, listed, quoted

log = logging.getLogger(__name__)

# Room for titles, comments and blank lines, in the quick count that comes before any parsing.
_SPARE_LINES = 20_000
_RULE = re.compile(r"[-=_+:|,;`\s]*")
_NUMBERED_NAME = re.compile(r"\s*#\d")
# Meshtastic's firmware ends a range test's line before the RSSI, which so begins the next line.
_RANGE_TEST = re.compile(r"(?i)payload\W+rx.rssi")
_LATE_RSSI = re.compile(r'(?m)[,;\t ]{0,9}\n"?(-?\d+)"?([,;\t])(?="?[\d?]{1,2}:|[,;\t" ]*$)')


def read_table(
    path: Path,
    origin: GeoPoint | None,
    max_rows: int,
    *,
    required: Sequence[Column] = (),
    optional: Sequence[Column] = (),
    axes: Sequence[Column] = AXES,
    encoding: str | None = None,
    choice: Choice | None = None,
    hints: Sequence[Hint] = (),
    advice: str = "",
) -> Table:
    """Read a position and the other wanted columns, and as `unread` those that `hints` are about.

    `advice` follows a complaint about headers.
    """
    choice = choice or Choice()
    reader = _Reader(path, origin, max_rows, axes, required, optional, hints, advice)
    content = read_bytes(path, MAX_TABLE_BYTES)
    if is_zip(content) and is_workbook(content):
        table = reader.from_sheets(read_sheets(path, content, max_rows + _SPARE_LINES + 1), choice)
    elif is_zip(content):
        table = reader.from_records(read_kmz(path, content))
    elif (text := decode_text(path, content, encoding or declared_encoding(content))) and (
        records := read_records(path, text, choice)
    ):
        table = reader.from_records(records)
    else:
        table = reader.from_text(text)
    if len(table) > max_rows:
        raise _too_long(path, max_rows)
    _keep_one_floor(table, choice)
    choice.check_used(path)
    if hints:
        say_others(table)
    return table


def _keep_one_floor(table: Table, choice: Choice) -> None:
    header, cells = next(FLOOR.columns(table), ("", []))
    spellings = {cell: label(cell) for cell in dict.fromkeys(cells) if not is_blank(cell)}
    floors = {floor: floor for floor in spellings.values()}
    if floors and choice.level is not None:
        chosen = choice.of_levels(table.path, floors)
        if unknown := sum(cell not in spellings for cell in cells):
            log.warning("%s: rows with no floor are not read: %s", table.path, f"{unknown:,}")
        table.keep([spellings.get(cell) == chosen for cell in cells])
    elif len(floors) > 1:
        log.warning(
            "%s: %s has the floors %s, which make no one map but are read as one; choose one: %s",
            table.path,
            quoted(header),
            listed([quoted(floor) for floor in floors]),
            choice.example(table.path, "level", next(iter(floors))),
        )


@dataclass(frozen=True)
class _Reader:
    """What is wanted of one file, whatever form it has."""

    path: Path
    origin: GeoPoint | None
    max_rows: int
    axes: Sequence[Column]
    required: Sequence[Column]
    optional: Sequence[Column]
    hints: Sequence[Hint]
    advice: str

    def from_text(self, text: str) -> Table:
        lines = self._lines(text)
        layout = self._layout(lines)
        is_sought = TRANSMITTER in self.optional and TRANSMITTER.name not in layout.places
        if is_sought and (place := unnamed_column(layout, lines)) is not None:
            layout.places[TRANSMITTER.name] = [place]
        table = self._empty_table(layout)
        longer = _fill(table, lines)
        if longer > len(table):
            # The rows that do fit are then as likely to be shifted as the others.
            line, cause = next(iter(table.ragged.items()))
            cause += f". The header is shorter than most rows{self.advice}"
            raise error_at(self.path, line, cause)
        return table

    def from_sheets(self, sheets: dict[str, str], choice: Choice) -> Table:
        """The one sheet that has the columns, or that the user chose."""
        fitting = {}
        for name, text in sheets.items():
            with suppress(InputError):
                top = text.split("\n", MAX_HEADER_LINE)[:MAX_HEADER_LINE]
                self._layout(self._lines("\n".join(top)))
                fitting[name] = text
        filled = next(filter(str.strip, sheets.values()), "")
        if choice.part is None and not fitting:
            return self.from_text(filled)
        return self.from_text(
            choice.of_parts(self.path, sheets if choice.part else fitting, "sheet")
        )

    def from_records(self, records: Sequence[Record]) -> Table:
        if len(records) > self.max_rows:
            raise _too_long(self.path, self.max_rows)
        headers = list(dict.fromkeys(header for each in records for header in each.cells))
        if len(headers) > MAX_COLUMNS:
            raise InputError(f"{self.path}: past the limit of {MAX_COLUMNS:,} different keys")
        layout = Layout(records[0].line, ",", headers, find_places(headers, self._columns))
        if lacking := self._lacking(set(layout.places)):
            raise absence(self.path, layout, lacking, self.advice)
        table = self._empty_table(layout)
        table.is_waypoints = True
        table.lines = [record.line for record in records]
        for name, column in table.columns.items():
            table.cells[name] = [record.cells.get(table.header(column), "") for record in records]
        for header in table.unread:
            table.unread[header] = [record.cells.get(header, "") for record in records]
        _check_one_spelling(table, records)
        return table

    @property
    def _columns(self) -> list[Column]:
        return [*self.axes, *self.required, *self.optional]

    def _lacking(self, found: set[str]) -> list[Column]:
        pairs = _pairs_by_preference(self.axes, self.origin)
        gaps = [[axis for axis in pair if axis.name not in found] for pair in pairs]
        return [*min(gaps, key=len), *(each for each in self.required if each.name not in found)]

    def _lines(self, text: str) -> list[str]:
        if text.count("\n") > self.max_rows + _SPARE_LINES:
            raise _too_long(self.path, self.max_rows)
        lines = text.split("\n")
        longest = max(lines, key=len)
        if len(longest) > MAX_ROW_LENGTH:
            cause = f"the row is past the limit of {MAX_ROW_LENGTH:,} characters"
            raise error_at(self.path, lines.index(longest) + 1, cause)
        if _RANGE_TEST.search(text, 0, 4096):
            return _LATE_RSSI.sub(r"\2\1\n", text).split("\n")
        return lines

    def _layout(self, lines: list[str]) -> Layout:
        return find_layout(self.path, lines, self._columns, self._lacking, self.advice)

    def _empty_table(self, layout: Layout) -> Table:
        pairs = _pairs_by_preference(self.axes, self.origin)
        pair = next(pair for pair in pairs if all(axis.name in layout.places for axis in pair))
        wanted = [*pair, *self.required, *self.optional]
        named = [each for each in wanted if each.header]
        if absent := [each for each in named if each.name not in layout.places]:
            raise absence(self.path, layout, absent, "")
        # A column that the user named is not also taken for what its header suggests.
        taken = {layout.places[each.name][0] for each in named}
        columns = {
            each.name: each
            for each in wanted
            if each.name in layout.places
            and (
                each.header or each not in self.optional or layout.places[each.name][0] not in taken
            )
        }
        numeric = [name for name, each in columns.items() if each.is_number]
        _check_distinct(self.path, layout, numeric, self.advice)
        table = Table(self.path, layout, columns, self.origin, {name: [] for name in columns})
        read = set(map(table.header, columns.values()))
        for header in (each for each in layout.headers if each not in read):
            if any(hint.is_about(header) for hint in self.hints):
                table.unread[header] = []
        return table


def _check_one_spelling(table: Table, records: Sequence[Record]) -> None:
    """A place that says `theta` where the others say `yaw` would seem to have no heading."""
    for column in (each for each in table.columns.values() if each.units and not each.header):
        header = table.header(column)
        for record in (each for each in records if header not in each.cells):
            for other in (
                key for key in record.cells if column.rank(key, loosely=False) is not None
            ):
                cause = f"has {quoted(other)} where others have {quoted(header)}; use one of them"
                raise error_at(table.path, record.line, cause)


def _too_long(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path}: past the limit of {max_rows:,} rows")


def _pairs_by_preference(axes: Sequence[Column], origin: GeoPoint | None) -> list[Sequence[Column]]:
    """Columns that the user named come first; then degrees, whose frame is beyond doubt."""
    pairs = [axes[2:], axes[:2]] if origin else [axes[:2], axes[2:]]
    return [pair for pair in pairs if any(axis.header for axis in pair)] or pairs


def _check_distinct(path: Path, layout: Layout, names: list[str], advice: str) -> None:
    taken: dict[int, str] = {}
    for name in names:
        place, *rivals = layout.places[name]
        header = quoted(layout.headers[place])
        if rivals:
            cause = f"both {header} and {quoted(layout.headers[rivals[0]])} could be {name}"
            raise error_at(path, layout.line, f"{cause}; rename one{advice}")
        if taken.setdefault(place, name) != name:
            raise error_at(path, layout.line, f"{header} cannot be both {taken[place]} and {name}")


def _fill(table: Table, lines: list[str]) -> int:
    """Put the rows in the table, and count those that are left out for having too many cells."""
    layout = table.layout
    width = len(layout.headers)
    longer = 0
    targets = [(layout.places[name][0], cells.append) for name, cells in table.cells.items()]
    targets += [(layout.headers.index(name), cells.append) for name, cells in table.unread.items()]
    for number, cells in _rows(table, lines):
        if len(cells) != width:
            # With spaces between cells, there is no telling which one is absent.
            if layout.delimiter == SPACES or _has_content(cells[width:]):
                table.ragged[number] = _ragged_cause(layout, cells)
                longer += len(cells) > width
                continue
            cells += [""] * (width - len(cells))
        table.lines.append(number)
        for place, append in targets:
            append(cells[place])
    return longer


def _rows(table: Table, lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and cells, passing over blanks, rules, comments and repeats of the header."""
    layout = table.layout
    header = lines[layout.line - 1] if layout.line else None
    numbered = enumerate(lines[layout.line :], layout.line + 1)
    following = (line for _, line in numbered)
    for number, line in numbered:
        if line == header or _RULE.fullmatch(line):
            continue
        is_comment = COMMENT.match(line)
        try:
            cells = layout.split(line, iter(()) if is_comment else following)
        except csv.Error as error:
            if is_comment:
                continue
            raise error_at(table.path, number, "a quote opens here and is not closed") from error
        if is_comment:
            if not _looks_like_row(table, cells):
                continue
            if not (layout.begins_with_name and _NUMBERED_NAME.match(line)):
                table.commented[number] = cells[0].strip()
                continue
        # A spreadsheet quotes a comment that holds a comma, and may quote empty cells.
        elif '"' in line and not _has_content(cells) and not _looks_like_row(table, cells):
            continue
        yield number, cells


def _has_content(cells: list[str]) -> bool:
    text = "".join(cells)
    return bool(text.strip()) and not COMMENT.match(text)


def _looks_like_row(table: Table, cells: list[str]) -> bool:
    places = [table.layout.places[axis.name][0] for axis in table.axes]
    return max(places) < len(cells) and any(NUMBER.fullmatch(cells[at]) for at in places)


def _ragged_cause(layout: Layout, cells: list[str]) -> str:
    cause = f"the row has {len(cells)} cells and the header has {len(layout.headers)}"
    if layout.delimiter == ",":
        return f"{cause}; quote any cell that holds a comma, decimal commas included"
    if layout.delimiter == SPACES:
        return f"{cause}; between spaces, no cell can be empty and names with spaces need quotes"
    return cause
