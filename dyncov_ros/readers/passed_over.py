"""Saying what a file holds that is not read, where that could change the result."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.readers.columns import spellings
from dyncov_ros.readers.table import Table, is_blank
from dyncov_ros.wording import listed, quoted

log = logging.getLogger(__name__)

_MOST_SHOWN = 5
_MOST_CORNERS_SHOWN = 40
_NOTHING = ("0", "false", "no", "[]")


@dataclass(frozen=True)
class Hint:
    """Headers, squashed, of columns that are not read, and what follows from that.

    With a `spread`, the column matters if its numbers differ by more. Else any value matters.
    """

    headers: str
    effect: str
    spread: float | None = None

    def is_about(self, header: str) -> bool:
        whole, *ends = spellings(header)
        # The level in `battery.level` is no floor.
        return any(re.fullmatch(self.headers, each) for each in {whole, *set(ends) - {"level"}})

    def columns(self, table: Table) -> Iterator[tuple[str, list[str]]]:
        return (column for column in table.unread.items() if self.is_about(column[0]))

    def values(self, cells: Sequence[str]) -> Floats:
        """Numbers to compare: NaN for a blank, and a code for each text where any change counts."""
        distinct = dict.fromkeys(cells, math.nan)
        codes: dict[str, int] = {}
        for cell in (each for each in distinct if not is_blank(each)):
            if not self.spread:
                distinct[cell] = codes.setdefault(label(cell), len(codes))
            elif number := re.search(r"-?\d{1,15}([.,]\d+)?", cell):
                distinct[cell] = float(number[0].replace(",", "."))
        return np.array([distinct[cell] for cell in cells])

    def varies(self, values: Floats) -> bool:
        known = values[~np.isnan(values)]
        if self.spread and len(known):
            # A few wild readings make no second storey.
            wild = round(0.02 * (len(known) - 1))
            known = np.sort(known)[wild : len(known) - wild]
        return len(known) > 1 and float(np.ptp(known)) > (self.spread or 0)

    def say(self, source: Path | str, header: str) -> None:
        verb = "is not read" if self.spread is None else "varies and is not read"
        log.warning("%s: %s %s, %s", source, quoted(header), verb, self.effect)


# Its rows can be chosen by `level`, so the table's reader speaks for it.
FLOOR = Hint(
    "(building)?(floor|flr|storey|story|etage|stockwerk|piso|planta|deck|level|lvl)"
    "(id|no|nr|num|number|name|label|level|index)?",
    "",
)
MAP = Hint("(map|building|site)(name|id)?", "so all rows count as on one map", spread=0)
HEIGHT = Hint(
    "((.*pose|.*position|pos|point|coord|robot|loc)?z|z(pos|coord)|height)(m|inm)?",
    "so all heights count as one floor; if they are storeys, keep the rows of one",
    2.5,
)


def label(cell: str) -> str:
    """One spelling for `1`, `1.0` and ` 1`, and for `True` and `true`."""
    return re.sub(r"(?<=\d)[.,]0*$", "", cell.strip().casefold())


def say_unread(table: Table, hints: Sequence[Hint]) -> None:
    for hint in hints:
        for header, cells in hint.columns(table):
            if hint.spread is None:
                matters = any(not is_blank(c) and label(c) not in _NOTHING for c in set(cells))
            else:
                matters = hint.varies(hint.values(cells))
            if matters:
                hint.say(table.path, header)
                break


def say_others(table: Table) -> None:
    """No list of hints is complete, so the columns that none is about are at least named."""
    known = {*map(table.header, table.columns.values()), *table.unread, ""}
    if others := [quoted(header) for header in table.layout.headers if header not in known]:
        log.info("%s: not read: %s", table.path, listed(others))


@dataclass(frozen=True)
class Zone:
    """An area in a file of places. Its `corners` are longitude and latitude, if they are known."""

    line: int
    noun: str
    corners: Sequence[tuple[float, float]] = ()


def say_zones(path: Path, zones: Sequence[Zone]) -> None:
    """Each with the closure that would keep robots out of it, ready to paste."""
    for number, zone in enumerate(zones[:_MOST_SHOWN], 1):
        remedy = "if robots must not cross its edge, mark what is forbidden under site.closures"
        if 2 < len(zone.corners) <= _MOST_CORNERS_SHOWN:
            corners = (f"{{latitude: {y:.7f}, longitude: {x:.7f}}}" for x, y in zone.corners)
            closure = f"{{name: zone{number}, polygon: [{', '.join(corners)}]}}"
            remedy = f"to keep robots out, have this under site.closures: {closure}"
        log.warning("%s, line %d: %s is not read; %s", path, zone.line, zone.noun, remedy)
    if rest := [str(zone.line) for zone in zones[_MOST_SHOWN:]]:
        log.warning("%s: nor are the areas at lines %s", path, listed(rest))
