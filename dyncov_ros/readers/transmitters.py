"""Which access point, gateway or cell each reading of a survey is of."""

import csv
import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dyncov_ros.arrays import Bools, Ints
from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import AXES, squash
from dyncov_ros.readers.table import is_blank
from dyncov_ros.readers.table_layout import NUMBER, Layout
from dyncov_ros.scenario.names import transmitter_key
from dyncov_ros.wording import listed, quoted

# In place of a transmitter's name: whichever served, for a modem that roams by itself.
ANY = "*"

ADDRESS = re.compile(
    "(?i)([0-9a-f]{2}[-:]){5,7}[0-9a-f]{2}:?|(eui-)?(?=.*[a-f]|0)[0-9a-f]{12}([0-9a-f]{4})?"
)
_MAY_IDENTIFY = re.compile(".*(id|node|sensor|station|device|source|sender|tower|router)|tx|src")
_STRETCHES, _STRETCH_ROWS = 10, 100
_LEAST_PAIRS = 10


@dataclass(frozen=True)
class Transmitters:
    """A code for each reading, into `names` and `labels`. Code 0 means that the file does not say.

    A name is unique, like a BSSID. Labels, like SSIDs, need not be.
    """

    codes: Ints
    names: list[str]
    labels: list[dict[str, None]]

    @classmethod
    def unknown(cls, readings: int) -> "Transmitters":
        return cls(np.zeros(readings, dtype=np.int64), [""], [{}])

    @classmethod
    def of(cls, cells: Sequence[str], *labels: Sequence[str]) -> "Transmitters":
        """From a column of names, and any columns of labels."""
        names, code_of_key, code_of_cell = [""], {"": 0}, {}
        for cell in dict.fromkeys(cells):
            key = "" if is_blank(cell) else transmitter_key(cell)
            code_of_cell[cell] = code_of_key.setdefault(key, len(names))
            if code_of_cell[cell] == len(names):
                names.append(cell.strip())
        known: list[dict[str, None]] = [{} for _ in names]
        for column in labels:
            for cell, label in dict.fromkeys(zip(cells, column, strict=True)):
                if not is_blank(label) and label != cell:
                    known[code_of_cell[cell]][label.strip()] = None
        return cls(np.array([code_of_cell[cell] for cell in cells], dtype=np.int64), names, known)

    @property
    def count(self) -> int:
        return len(self.names) - 1

    def only(self, rows: Bools) -> "Transmitters":
        return replace(self, codes=self.codes[rows])

    def rows_of(self, wanted: str, source: str) -> Bools:
        """The readings of the transmitter with this name, or else with this label."""
        if wanted == ANY:
            return np.ones(len(self.codes), dtype=bool)
        codes = self._codes_by_key.get(transmitter_key(wanted), [])
        if len(codes) > 1:
            raise InputError(
                f"{source}: {quoted(wanted)} stands for {len(codes)} transmitters, which make no "
                f"one channel; choose among {self._listed(codes)}"
            )
        return np.isin(self.codes, codes)

    def summary(self) -> str:
        """What there is to choose from, as the end of a sentence."""
        if not self.count:
            return (
                "nothing says which transmitter a sample is of; name that column under "
                "channel.columns.transmitter, or give each station its column"
            )
        return f"the most heard are {self._listed(range(1, len(self.names)))}"

    @cached_property
    def _codes_by_key(self) -> dict[str, list[int]]:
        by_label: dict[str, list[int]] = {}
        for code, labels in enumerate(self.labels[1:], 1):
            for key in set(map(transmitter_key, labels)):
                by_label.setdefault(key, []).append(code)
        return by_label | {transmitter_key(name): [at] for at, name in enumerate(self.names) if at}

    def _listed(self, codes: Sequence[int]) -> str:
        counts = np.bincount(self.codes, minlength=len(self.names)).tolist()
        entries = []
        for code in sorted(codes, key=lambda code: -counts[code]):
            facts = [*map(quoted, list(self.labels[code])[:2]), f"{counts[code]:,} samples"]
            entries.append(f"{quoted(self.names[code])} ({', '.join(facts)})")
        return listed(entries)


def unnamed_column(layout: Layout, lines: Sequence[str]) -> int | None:
    """The place of a column of transmitters that no header gives away.

    It holds addresses, or else a few names that take turns among the rows of each position.
    """
    rows = _sample(layout, lines)
    axes = [layout.places[axis.name][0] for axis in AXES if axis.name in layout.places]
    scans = [(a, b) for a, b in itertools.pairwise(rows) if all(a[at] == b[at] for at in axes)]
    variety = {}
    for place, cells in enumerate(zip(*rows, strict=True)):
        names = set(itertools.filterfalse(is_blank, cells))
        turns = sum(one[place] != other[place] for one, other in scans)
        take_turns = turns >= max(_LEAST_PAIRS, 0.8 * len(scans)) and 4 * len(names) <= len(rows)
        # Numbers that take turns are mostly measurements, or the channels of one radio.
        are_names = _MAY_IDENTIFY.fullmatch(squash(layout.headers[place])) or not any(
            map(NUMBER.fullmatch, names)
        )
        if names and (all(map(ADDRESS.fullmatch, names)) or (take_turns and are_names)):
            variety[place] = len(names)
    return max(variety, key=variety.__getitem__, default=None)


def _sample(layout: Layout, lines: Sequence[str]) -> list[list[str]]:
    """Stretches of whole rows from all over a table."""
    step = max((len(lines) - layout.line) // _STRETCHES, _STRETCH_ROWS)
    rows = []
    for start in range(layout.line, len(lines), step):
        for line in filter(layout.is_data, lines[start : start + _STRETCH_ROWS]):
            with suppress(csv.Error):
                rows.append([cell.strip() for cell in layout.split(line, iter(()))])
    return [cells for cells in rows if len(cells) == len(layout.headers)]
