"""Finding a table's header and delimiter, and splitting its rows."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.scenario.columns import Column, squash
from dyncov_ros.scenario.wording import error_at, quoted

SPACES = " "
COMMENT_MARKS = ("#", "//", "%")
LINES_ABOVE_HEADER = 200

_DELIMITERS = (",", ";", "\t", "|", SPACES)
_MOST_HEADER_CELLS = 5_000
# A quoted cell, or a word together with a unit that follows it.
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+(?: [(\[][^()\[\]]{0,20}[)\]]| dBm?(?!\S))?)')
_WIDE_GAP = re.compile(r"\s{2,}|\t")


@dataclass(frozen=True)
class Layout:
    """A header on `line`, counted from 1, and each wanted column's best-fitting places in it."""

    line: int
    delimiter: str
    headers: list[str]
    places: dict[str, list[int]]

    def split(self, line: str, following: Iterator[str]) -> list[str]:
        """A row's cells. A quoted cell with line breaks takes more lines from `following`."""
        if self.delimiter == SPACES:
            width = len(self.headers)
            words = _words(line)
            if len(words) > width and words[width].startswith("#"):
                return words[:width]
            return words if len(words) == width else _WIDE_GAP.split(line.strip())
        if '"' not in line:
            return line.split(self.delimiter)
        try:
            return _split_quoted(itertools.chain([line], following), self.delimiter, strict=True)
        except csv.Error:
            # Text after a closing quote is harmless. A quote that is left open swallows rows.
            if line.count('"') % 2:
                raise
            return _split_quoted(iter([line]), self.delimiter)


def find_layout(
    path: Path,
    lines: Sequence[str],
    columns: Sequence[Column],
    lacking: Callable[[set[str]], list[Column]],
    advice: str,
) -> Layout:
    """The first header in which no column is `lacking`, preferring one that is no comment."""
    numbered = [pair for pair in enumerate(lines[:LINES_ABOVE_HEADER], 1) if pair[1].strip()]
    if not numbered:
        raise InputError(f"{path}: is empty; it needs a header row at the least")
    # NumPy and gnuplot write the header as a comment, the last one above the data.
    comments = [pair for pair in numbered if pair[1].lstrip().startswith(COMMENT_MARKS)]
    above_data = [pair for at, pair in enumerate(comments) if pair == numbered[at]]
    candidates = [pair for pair in numbered if pair not in comments]
    candidates += [(number, line.lstrip("#/% \t")) for number, line in reversed(above_data)]
    nearest = None
    for number, line in candidates:
        for delimiter, headers in _readings(line, columns):
            layout = Layout(number, delimiter, headers, _places(headers, columns))
            if not lacking(set(layout.places)):
                return layout
            if nearest is None or len(layout.places) > len(nearest.places):
                nearest = layout
    if nearest is None or not nearest.places:
        wanted = ", ".join(column.header or column.name for column in lacking(set()))
        number, line = candidates[0]
        cause = f"found {quoted(line)} but no header row with the columns {wanted}"
        raise error_at(path, number, cause + advice)
    absent = " or ".join(quoted(each.header or each.name) for each in lacking(set(nearest.places)))
    present = ", ".join(map(quoted, nearest.headers[:20]))
    raise error_at(path, nearest.line, f"no column {absent} among {present}{advice}")


def _readings(line: str, columns: Sequence[Column]) -> Iterator[tuple[str, list[str]]]:
    """Each delimiter that a header might have, with the cells that it would give."""
    for delimiter in _DELIMITERS:
        if delimiter != SPACES:
            readings = [_split_quoted(iter([line]), delimiter)] if delimiter in line else []
        else:
            readings = [_WIDE_GAP.split(line.strip()), _join_known(_words(line), columns)]
        for cells in readings:
            if len(cells) <= _MOST_HEADER_CELLS:
                yield delimiter, [cell.strip() for cell in cells]


def _places(headers: list[str], columns: Sequence[Column]) -> dict[str, list[int]]:
    places = {}
    for column in columns:
        ranks = {
            at: rank for at, text in enumerate(headers) if (rank := column.rank(text)) is not None
        }
        if ranks:
            best = min(ranks.values())
            places[column.name] = [at for at, rank in ranks.items() if rank == best]
    return places


def _split_quoted(lines: Iterator[str], delimiter: str, strict: bool = False) -> list[str]:
    ended = (line + "\n" for line in lines)
    return next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict))


def _words(line: str) -> list[str]:
    return [word or in_quotes.replace('""', '"') for in_quotes, word in _WORD.findall(line)]


def _join_known(words: list[str], columns: Sequence[Column]) -> list[str]:
    """Put the two words of a header such as `Growth rate` back together."""
    joined: list[str] = []
    for word in words[: _MOST_HEADER_CELLS + 1]:
        pair = (
            f"{joined[-1]} {word}" if joined and squash(joined[-1]) and word[:1].isalpha() else ""
        )
        if pair and any(column.rank(pair) is not None for column in columns):
            joined[-1] = pair
        else:
            joined.append(word)
    return joined
