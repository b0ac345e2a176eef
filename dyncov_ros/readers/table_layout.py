"""Finding a table's header and delimiter, and splitting its rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import GROWTH_RATE, NAME, RSSI, SERVICE_RATE, Column, squash
from dyncov_ros.scenario.limits import MAX_COLUMNS, MAX_HEADER_LINE
from dyncov_ros.wording import error_at, listed, quoted

SPACES = " "
# A spreadsheet's error, such as #N/A or #DIV/0!, is no comment.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]{3,5}[!?])|//|%)")
NUMBER = re.compile(r"\W*\d[\d\W]*(?:[a-zA-Z]{1,3}[-+\d\s]*)?")

_Line = tuple[int, str]

_ONE_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?( ?[a-zA-Z°]{1,3})?")
_TWO_NUMBERS = re.compile(r'\d"?[,;\t| ]+"?[-+]?\d')
_DELIMITERS = (",", ";", "\t", "|", SPACES)
# A quoted cell, or a word together with a unit that follows it.
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: [(\[][^()\[\]]{0,20}[)\]]| dBm?(?!\S))?)')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"([^"]|"")*$')
_WIDE_GAP = re.compile(r"\s{2,}|\t")


@dataclass(frozen=True)
class Layout:
    """A header on `line`, counted from 1, and each wanted column's best-fitting places in it.

    In a table without a header that fits its rows, the columns are called by their numbers, and
    `line` is the one above the first row.
    """

    line: int
    delimiter: str
    headers: list[str]
    places: dict[str, list[int]]

    @property
    def begins_with_name(self) -> bool:
        return NAME.rank(self.headers[0]) is not None

    def split(self, line: str, following: Iterator[str]) -> list[str]:
        """A row's cells. A quoted cell with line breaks takes more lines from `following`."""
        if self.delimiter == SPACES:
            width = len(self.headers)
            words = _words(line)
            if len(words) > width and words[width].startswith("#"):
                return words[:width]
            wide = _WIDE_GAP.split(line.strip())
            fits = len(words) != width == len(wide) and not any(map(_is_several_numbers, wide))
            return wide if fits else words
        if '"' not in line:
            return line.split(self.delimiter)
        try:
            return _split_quoted(itertools.chain([line], following), self.delimiter, strict=True)
        except csv.Error:
            # Text after a closing quote is harmless. A quote that is left open swallows rows.
            if line.count('"') % 2:
                raise
            return _split_quoted(iter([line]), self.delimiter)

    def is_data(self, line: str) -> bool:
        """Whether a line has a number under one of the wanted headers."""
        with suppress(csv.Error):
            cells = self.split(line, iter(()))
            places = [place for place, *_ in self.places.values() if place < len(cells)]
            return any(NUMBER.fullmatch(cells[place]) for place in places)
        return False


def find_layout(
    path: Path,
    lines: Sequence[str],
    columns: Sequence[Column],
    lacking: Callable[[set[str]], list[Column]],
    advice: str,
) -> Layout:
    """The header in which no column is `lacking`.

    It is the last such line above the data, since a title may mention the columns too.
    """
    rows, comments = _candidates(lines)
    if not rows and not comments:
        raise InputError(f"{path}: is empty; it needs a header row at the least")
    if not lacking({column.name for column in columns if column.place is not None}):
        return _layout_by_number(path, rows, comments, columns)
    found = nearest = None
    # NumPy and gnuplot write the header as a comment.
    for candidates in (rows, comments):
        for number, line in candidates:
            if found and found.is_data(line):
                break
            layouts = [
                Layout(number, delimiter, headers, find_places(headers, columns))
                for delimiter, headers in _readings(line, columns)
            ]
            found = next((each for each in layouts if not lacking(set(each.places))), found)
            nearest = max(filter(None, [nearest, *layouts]), key=_fit, default=None)
        if found:
            return found
    if nearest is None or not nearest.places:
        wanted = ", ".join(column.header or column.name for column in lacking(set()))
        number, line = (rows or comments)[0]
        cause = f"found {quoted(line)} but no header row with the columns {wanted}"
        raise error_at(path, number, cause + advice)
    raise absence(path, nearest, lacking(set(nearest.places)), advice)


def absence(path: Path, layout: Layout, columns: Sequence[Column], advice: str) -> InputError:
    absent = " or ".join(quoted(each.header or each.name) for each in columns)
    shown = list(map(quoted, layout.headers))
    # A fingerprint table has its positions after hundreds of levels.
    present = ", ".join([*shown[:10], "...", *shown[-10:]] if len(shown) > 20 else shown)
    return error_at(path, max(layout.line, 1), f"no column {absent} among {present}{advice}")


def _fit(layout: Layout) -> int:
    return len(layout.places)


def _layout_by_number(
    path: Path, rows: list[_Line], comments: list[_Line], columns: Sequence[Column]
) -> Layout:
    """For columns given by number. A header, if it fits the rows, names the other columns."""
    places = [each.place for each in columns if each.is_number and each.place is not None]

    def split(line: str, delimiter: str) -> list[str]:
        if delimiter == SPACES:
            return _words(line)
        return [cell.strip() for cell in _split_quoted(iter([line]), delimiter)]

    def numbers(cells: list[str]) -> int:
        return sum(at < len(cells) and bool(_ONE_NUMBER.fullmatch(cells[at])) for at in places)

    # Commas come late, since between other delimiters they may be decimal.
    readings = {
        mark: [split(line, mark) for _, line in rows] for mark in (";", "\t", "|", ",", " ")
    }
    widths = {
        mark: Counter(len(cells) for cells in reading if numbers(cells) == len(places))
        for mark, reading in readings.items()
    }
    delimiter = max(widths, key=lambda mark: sum(widths[mark].values()))
    if not widths[delimiter]:
        wanted = listed([str(place + 1) for place in places])
        raise InputError(f"{path}: no row has numbers in the columns {wanted}, counted from 1")
    ((width, _),) = widths[delimiter].most_common(1)
    if width > MAX_COLUMNS:
        raise InputError(f"{path}: past the limit of {MAX_COLUMNS:,} columns")
    table = readings[delimiter]
    first = next(
        at
        for at, cells in enumerate(table)
        if numbers(cells) and len(cells) > max(places) and not _counts_columns(cells)
    )
    headers = [f"column {place + 1}" for place in range(width)]
    for _, line in [*comments, *rows[:first]][-1:]:
        if len(cells := split(line, delimiter)) == width and not _counts_columns(cells):
            headers = cells
    return Layout(rows[first][0] - 1, delimiter, headers, find_places(headers, columns))


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is the header that pandas writes for columns without names."""
    names = cells[1:] if cells[:1] == [""] else cells
    return len(cells) > 2 and names == [str(number) for number in range(len(names))]


def _candidates(lines: Sequence[str]) -> tuple[list[_Line], list[_Line]]:
    """The first rows, and the comments above the data, each with the number of its last line."""
    rows: list[_Line] = []
    comments = []
    number, has_data = 0, False
    while number < min(len(lines), MAX_HEADER_LINE):
        line = lines[number]
        number += 1
        if COMMENT.match(line) and not has_data:
            comments.append((number, line.lstrip("#/% \t")))
        elif line.strip() and not COMMENT.match(line):
            # A spreadsheet quotes a header that is wrapped within its cell.
            while _OPEN_QUOTE.search(line) and line.count('"') % 2 and _closes(lines, number):
                line += " " + lines[number]
                number += 1
            rows.append((number, line))
            has_data = has_data or bool(_TWO_NUMBERS.search(line))
    return rows, comments


def _closes(lines: Sequence[str], index: int) -> bool:
    return index < min(len(lines), MAX_HEADER_LINE) and '"' in lines[index]


def _readings(line: str, columns: Sequence[Column]) -> Iterator[tuple[str, list[str]]]:
    """Each delimiter that a header might have, with the cells that it would give."""
    for delimiter in _DELIMITERS:
        if delimiter != SPACES:
            readings = [_split_quoted(iter([line]), delimiter)] if delimiter in line else []
        else:
            readings = [_WIDE_GAP.split(line.strip()), _join_known(_words(line), columns)]
        for cells in readings:
            if len(cells) <= MAX_COLUMNS:
                yield delimiter, [cell.strip() for cell in cells]


def find_places(headers: list[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    """The best-fitting places of each column that is among `headers`."""
    places = {}
    for column in columns:
        ranks = {
            at: rank for at, text in enumerate(headers) if (rank := column.rank(text)) is not None
        }
        if ranks:
            best = min(ranks.values())
            places[column.name] = [at for at, rank in ranks.items() if rank == best]
        elif column.place is not None and column.place < len(headers):
            places[column.name] = [column.place]
    return places


def _split_quoted(lines: Iterator[str], delimiter: str, strict: bool = False) -> list[str]:
    ended = (line + "\n" for line in lines)
    return next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict))


def _words(line: str) -> list[str]:
    return [word or in_quotes.replace('""', '"') for in_quotes, word in _WORD.findall(line)]


def _is_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(_ONE_NUMBER.fullmatch, words))


def _join_known(words: list[str], columns: Sequence[Column]) -> list[str]:
    """Put the two words of a header such as `Growth rate` back together."""
    known = [*columns, GROWTH_RATE, SERVICE_RATE, RSSI, NAME]
    joined: list[str] = []
    for word in words[: MAX_COLUMNS + 1]:
        pair = (
            f"{joined[-1]} {word}" if joined and squash(joined[-1]) and word[:1].isalpha() else ""
        )
        if pair and any(column.rank(pair, loosely=False) is not None for column in known):
            joined[-1] = pair
        else:
            joined.append(word)
    return joined
