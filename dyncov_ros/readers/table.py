"""The columns read from a table, and turning their text into numbers and positions."""

import itertools
import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import LATITUDE, LONGITUDE, Column, X, Y
from dyncov_ros.readers.scalars import plain
from dyncov_ros.readers.table_layout import Layout
from dyncov_ros.scenario.geography import NEEDS_ORIGIN, TOO_FAR, GeoPoint
from dyncov_ros.scenario.limits import MAX_COORDINATE_M
from dyncov_ros.wording import error_at, quoted

_NUMBER = re.compile(
    r"'?(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,]|['\u2019 ](?=\d{3}))*)(?P<power>e[-+]?\d+)?"
    r"\s*(?P<unit>[^#]*)(#.*)?",
    re.DOTALL,
)
_SEXAGESIMAL = re.compile(
    r"(?P<sign>-?)(\d+) ?° ?([\d.]+) ?['\u2032] ?"
    r"(?:([\d.]+) ?(?:\"|''|\u2032\u2032))? ?(?P<unit>\w?)"
)
_SPACERS = re.compile(r"['\u2019 ]")
_EITHER_MARK = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_SURELY_DECIMAL = {
    mark: re.compile(rf"(?<![\d.,])(?![1-9]\d{{0,2}}\{mark}\d{{3}}(?!\d))\d*\{mark}\d+(?![\d.,])")
    for mark in ".,"
}
_SURELY_GROUPING = {
    mark: re.compile(rf"\{mark}\d{{3}}\{other}\d") for mark, other in _OTHER_MARK.items()
}


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has one of the usual marks for no value."""
    return cell.strip().lower() in ("", "-", "na", "n/a", "nan", "null", "none")


class AmbiguousNumberError(Exception):
    """A cell such as 1,234 in a file that does not show what the comma means."""


@dataclass(frozen=True)
class NumberStyle:
    """The marks known to part decimals in one file, and those known to group thousands."""

    decimal: frozenset[str] = frozenset(".")
    grouping: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "NumberStyle":
        """Judge by the cells that can be read in one way only, and then by the delimiter."""
        text = "\n".join(cells)
        if "," not in text:
            return cls()
        marks = [mark for mark in ".," if mark in text]
        decimal = {mark for mark in marks if _SURELY_DECIMAL[mark].search(text)}
        grouping = {mark for mark in marks if _SURELY_GROUPING[mark].search(text)}
        decimal |= {_OTHER_MARK[mark] for mark in grouping}
        if not decimal and delimiter == ";":
            decimal.add(",")
        if decimal == {"."} and delimiter == ",":
            grouping.add(",")
        return cls(frozenset(decimal), frozenset(grouping))

    def parse(self, cell: str, column: Column, header_factor: float) -> float:
        """The cell's value in the column's own unit, or NaN if it holds no such number."""
        if len(self.decimal) == 1 and "_" not in cell:
            try:
                if "." in self.decimal:
                    return float(cell) * header_factor
                if "." not in cell:
                    return float(cell.replace(",", ".")) * header_factor
            except ValueError:
                pass
        return self._parse_unusual(plain(cell), column, header_factor)

    def _parse_unusual(self, text: str, column: Column, header_factor: float) -> float:
        try:
            if "°" in column.units and (match := _SEXAGESIMAL.fullmatch(text.replace(",", "."))):
                size = float(match[2]) + float(match[3]) / 60 + float(match[4] or 0) / 3600
            elif match := _NUMBER.fullmatch(text):
                size = float(self._with_point(match["digits"]) + (match["power"] or ""))
            else:
                return math.nan
        except ValueError:
            return math.nan
        unit = _SPACERS.sub("", match["unit"]) if "°" in column.units else match["unit"].strip()
        if column.is_rate and unit and not re.fullmatch(r"[^\W\d]*\s*(/|per )\s*\w+|hz", unit):
            return math.nan
        factor = column.factor(unit) if unit else header_factor
        if factor is None or (factor < 0 and match["sign"] == "-"):
            return math.nan
        return (-size if match["sign"] == "-" else size) * factor

    def _with_point(self, digits: str) -> str:
        digits = _SPACERS.sub("", digits)
        marks = re.sub("[^.,]", "", digits)
        if not marks:
            return digits
        mark = marks[-1]
        if marks.count(mark) > 1 or self._groups_thousands(digits, mark):
            mark = _OTHER_MARK[mark]
        whole, _, fraction = digits.partition(mark)
        group = _OTHER_MARK[mark]
        if group in whole and not _GROUPED[group].fullmatch(whole):
            raise ValueError(digits)
        return f"{whole.replace(group, '')}.{fraction}"

    def _groups_thousands(self, digits: str, mark: str) -> bool:
        if not _EITHER_MARK.fullmatch(digits) or self.decimal == {mark}:
            return False
        if mark in self.grouping and mark not in self.decimal:
            return True
        raise AmbiguousNumberError(
            f"{quoted(digits)} is ambiguous: it may mean {digits.replace(mark, '')} or "
            f"{digits.replace(mark, '.')}; save the file with decimal points and no thousands marks"
        )


log = logging.getLogger(__name__)


@dataclass
class Table:
    """The wanted columns of a file of positions, as text.

    `lines` has each row's line number. `ragged` has the cause, by line, for rows that do not fit
    the header, and `commented` the first cell of comments that do. Neither is among the rows.
    `unread` has the cells, by header, of other columns that could matter.
    `is_waypoints` says that another tool wrote the rows, whose names need not be there or unique.
    """

    path: Path
    layout: Layout
    columns: dict[str, Column]
    origin: GeoPoint | None
    cells: dict[str, list[str]] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    ragged: dict[int, str] = field(default_factory=dict)
    commented: dict[int, str] = field(default_factory=dict)
    unread: dict[str, list[str]] = field(default_factory=dict)
    is_waypoints: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: Column) -> bool:
        return column.name in self.columns

    def keep(self, rows: Sequence[bool]) -> None:
        self.lines = list(itertools.compress(self.lines, rows))
        for columns in (self.cells, self.unread):
            columns |= {name: list(itertools.compress(columns[name], rows)) for name in columns}

    @property
    def axes(self) -> tuple[Column, Column]:
        return (LATITUDE, LONGITUDE) if LATITUDE in self else (X, Y)

    def header(self, column: Column) -> str:
        return self.layout.headers[self.layout.places[column.name][0]]

    def numbers(self, column: Column) -> Floats:
        """A column in our unit, with NaN for each cell that holds no such number."""
        unit = column.unit_in(self.header(column))
        factor = column.factor(unit)
        if factor is None:
            suits = "per second" if column.is_rate else next(iter(column.units))
            cause = f"{quoted(self.header(column))} is in {quoted(unit)}; convert it to {suits}"
            raise error_at(self.path, self.layout.line, cause)
        values: list[float] = []
        parse = self._style.parse
        try:
            for cell in self.cells[column.name]:
                values.append(parse(cell, column, factor))
        except AmbiguousNumberError as error:
            raise self.error(len(values), f"{column.name}: {error}") from error
        return np.array(values, dtype=float)

    def complete_numbers(self, column: Column, may_be_blank: bool = False) -> Floats:
        """A column in which a cell without a number is an error. Blank cells are NaN."""
        values = self.numbers(column)
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            cell = self.cells[column.name][row].strip()
            if not (may_be_blank and is_blank(cell)):
                found = quoted(cell) if cell else "empty"
                raise self.error(row, f"{column.name}: must be a number, not {found}")
        return values

    def positions(self) -> Floats:
        """Rows of x and y in metres, NaN where there is no usable position."""
        pairs = np.column_stack([self.numbers(axis) for axis in self.axes])
        if LATITUDE not in self:
            return np.where(np.abs(pairs) <= MAX_COORDINATE_M, pairs, math.nan)
        cause = NEEDS_ORIGIN
        if 2 * (np.abs(pairs) > 360).any(axis=1).sum() > len(self):
            north, east = (quoted(self.header(axis)) for axis in self.axes)
            cause = (
                f"{north} and {east} are too large for degrees; if they are metres, give "
                f"columns: {{x: {east}, y: {north}}}"
            )
        elif self.origin:
            return self.origin.metres_to(pairs)
        raise error_at(self.path, max(self.layout.line, 1), cause)

    def complete_positions(self) -> Floats:
        """Rows of x and y in metres, from a file in which no row may be skipped."""
        self._check_none_skipped()
        positions = self.positions()
        for row in np.flatnonzero(np.isnan(positions).any(axis=1)).tolist():
            for axis in self.axes:
                self.complete_numbers(axis)
            too_large = f"x or y is past the limit of {MAX_COORDINATE_M:g} m"
            raise self.error(row, TOO_FAR if LATITUDE in self else too_large)
        return positions

    def error(self, row: int, cause: str) -> InputError:
        return error_at(self.path, self.lines[row], cause)

    def _check_none_skipped(self) -> None:
        for line, cause in self.ragged.items():
            raise error_at(self.path, line, cause)
        for line, first in self.commented.items():
            if self.layout.begins_with_name and not re.match(r"[#/%]+(\s|$)", first):
                cause = (
                    f"{quoted(first)} may be a name or the start of a comment; put it in double "
                    "quotes to keep the row, or put a space after the comment mark to leave it out"
                )
                raise error_at(self.path, line, cause)
            log.warning("%s, line %d: %s is commented out", self.path, line, quoted(first))

    @cached_property
    def _style(self) -> NumberStyle:
        numeric = [self.cells[name] for name, each in self.columns.items() if each.is_number]
        return NumberStyle.of(itertools.chain(*numeric), self.layout.delimiter)
