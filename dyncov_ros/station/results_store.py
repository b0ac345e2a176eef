"""The results that have come home: their files, and the index results.csv."""

import csv
import io
import math
import os
import re
import shutil
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime, timezone
from itertools import count
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE, sync_folder, write_atomically
from dyncov_ros.protocol.documents import field_types
from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.calendar import WALL_TIME_FROM_S
from dyncov_ros.station.events_file import spreadsheet_text, writing

FORMAT = 1
INDEX = "results.csv"
DEFAULT_LIMIT_BYTES = 20e9
_COLUMNS = tuple(field_types(Observation))
_HEADER = ",".join((*_COLUMNS, "format")) + "\n"
_TEXTS = ("poi", "action", "unit", "text")
_INDEX_BYTES = 32 * MEBIBYTE
# Results never take the last of a disk, which the journal needs.
_SPARE_BYTES = 512 * MEBIBYTE
# Making room frees this share, so that it is seldom needed.
_FREED = 0.1
# After a kill the station stores its last few findings again, which must change nothing.
_RECENT = 2000
_FILE = re.compile(r"[\w-]+/[\w-]+\.\w+", re.ASCII)


def read_observations(folder: Path, since_s: float = -math.inf) -> Iterator[Observation]:
    """The rows of the index, the oldest first, but for any that a kill cut off."""
    return (observation for _, observation in _numbered_rows(folder / INDEX, since_s))


def _numbered_rows(path: Path, since_s: float = -math.inf) -> Iterator[tuple[int, Observation]]:
    try:
        with path.open(encoding="utf-8", errors="replace", newline="") as file:
            header = file.readline()
            columns = next(csv.reader([header]), [])
            # A row is one line, and begins with its time. Most of a long index is not asked for.
            for number, line in enumerate(file, 2):
                try:
                    if not line.endswith("\n") or "\0" in line or line.isspace():
                        continue
                    if columns[0] != "time_s" or float(line.partition(",")[0]) >= since_s:
                        (cells,) = csv.reader([line])
                        yield number, _observation(dict(zip(columns, cells, strict=False)))
                except (ValueError, LookupError, TypeError, AttributeError) as error:
                    cause = f"not a row of results: {error}"
                    raise InputError(f"{path}, line {number}: {cause}") from error
    except FileNotFoundError:
        return
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: cannot read: {error}") from error


class ResultsStore:
    """Past `limit_bytes` the oldest results go, and `pruned` counts them. `troubles` tells of it.

    They go in the background, as there may be many thousands. A simulation's store is not
    `durable`: it starts empty, does not wait for the disk, and prunes at once so as to repeat.
    """

    def __init__(
        self, folder: Path, limit_bytes: float = DEFAULT_LIMIT_BYTES, durable: bool = True
    ) -> None:
        self._folder, self._index, self._durable = folder, folder / INDEX, durable
        self._limit_bytes = limit_bytes
        self._recent: deque[tuple[str, str, str]] = deque(maxlen=_RECENT)
        self._used_bytes = self._full_at_bytes = self.pruned = 0
        self.troubles: list[str] = []
        self._pruner = ThreadPoolExecutor(max_workers=1, thread_name_prefix="pruner")
        self._pruning: Future[None] | None = None
        # Held to add to the index, to replace it, and to count bytes.
        self._lock = threading.Lock()
        with writing(self._index):
            if self._index.exists():
                self._take_stock()
            if self._index.exists() and not durable:
                self._prune(self._index.stat().st_size, 1.0)
                self._index.unlink(missing_ok=True)
                self._recent.clear()
                self.pruned, self.troubles = 0, []

    def has(self, observation: Observation) -> bool:
        return _identity(observation) in self._recent

    def file_for(self, observation: Observation, parcel: str) -> str:
        """Where a parcel goes. Names that users and robots give are reduced to plain letters."""
        stem, _, ending = parcel.partition(".")
        time_s = observation.time_s
        when = f"{max(time_s, 0):09.0f}s"
        if WALL_TIME_FROM_S <= time_s < 1e11:
            when = f"{datetime.fromtimestamp(time_s, timezone.utc):%Y%m%dT%H%M%SZ}"
        name = "_".join([when, *map(_plain, (observation.action, observation.robot, stem))])
        return f"{_plain(observation.poi)}/{name}.{_plain(ending)}"

    def holds(self, file: str) -> bool:
        return (self._folder / file).exists()

    def put(self, observation: Observation, source: Path | None) -> None:
        """Move the file in, if there is one still to move, and then add the row."""
        with writing(self._index):
            self._make_room(observation.size_bytes * bool(observation.file))
            if source and source.exists():
                target = self._folder / observation.file
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(source, target)
                sync_folder(target.parent)
            with self._lock:
                if not self._index.exists() or not self._index.stat().st_size:
                    write_atomically(self._index, _HEADER)
                self._append(self._index, _row(observation).encode())
                self._count(observation)

    def finish_pruning(self) -> None:
        """Wait for it, and raise what went wrong with it."""
        pruning, self._pruning = self._pruning, None
        if pruning:
            with writing(self._index):
                pruning.result()

    def _append(self, path: Path, content: bytes) -> None:
        with path.open("ab") as file:
            file.write(content)
            if self._durable:
                file.flush()
                os.fsync(file.fileno())

    def _take_stock(self) -> None:
        whole, _, tail = self._index.read_bytes().rpartition(b"\n")
        if whole and tail.endswith(f",{FORMAT}".encode()):
            write_atomically(self._index, b"\n".join([whole, tail, b""]))
        elif whole and tail:
            os.truncate(self._index, len(whole) + 1)
        if tail and not whole:
            self._set_aside(f"{self._index}: its lines have no usual ending")
        try:
            for observation in list(read_observations(self._folder)):
                self._count(observation)
        except InputError as error:
            self._set_aside(str(error))

    def _set_aside(self, cause: str) -> None:
        """An index that a spreadsheet has rewritten must not stop the fleet."""
        names = (self._index.with_name(f"results.unread-{number}.csv") for number in count(1))
        aside = self._index.replace(next(name for name in names if not name.exists()))
        self._used_bytes = 0
        self.troubles.append(f"{cause}; it is kept as {aside.name}, and a new one is begun")

    def _count(self, observation: Observation) -> None:
        self._recent.append(_identity(observation))
        self._used_bytes += observation.size_bytes * bool(observation.file)

    def _make_room(self, size_bytes: int) -> None:
        if self._pruning and not self._pruning.done():
            return
        self.finish_pruning()
        if not self._index.exists():
            return
        if size_bytes and self._used_bytes and shutil.disk_usage(self._folder).free < _SPARE_BYTES:
            # Whatever fills the disk, results then take no more of it than they have.
            self._full_at_bytes = self._full_at_bytes or self._used_bytes + size_bytes
        elif size_bytes:
            self._full_at_bytes = 0
        excess = (
            self._used_bytes + size_bytes - min(self._limit_bytes, self._full_at_bytes or math.inf)
        )
        index_bytes = self._index.stat().st_size
        if size_bytes and self._used_bytes and excess > 0:
            freed_bytes = excess + _FREED * self._used_bytes
            self._pruning = self._pruner.submit(self._prune, index_bytes, 0.0, freed_bytes)
        elif index_bytes > _INDEX_BYTES:
            self._pruning = self._pruner.submit(self._prune, index_bytes, _FREED)
        if not self._durable:
            self.finish_pruning()

    def _prune(self, index_bytes: int, share: float, size_bytes: float = 0.0) -> None:
        """Drop the oldest rows of an index that was so long: this share, and files of that size."""
        lines = self._index.read_bytes()[:index_bytes].splitlines(keepends=True)
        try:
            old = self._oldest(len(lines), share, size_bytes)
        except InputError as error:
            with self._lock:
                self._set_aside(str(error))
            return
        if not old:
            return
        for observation in (each for each in old.values() if each.file):
            (self._folder / observation.file).unlink(missing_ok=True)
        # The bulk is written first, so that `put` waits only for the rows that came meanwhile.
        draft = self._index.with_name(f".{INDEX}.pruned")
        draft.unlink(missing_ok=True)
        self._append(draft, b"".join([lines[0], *lines[max(old) :]]))
        with self._index.open("rb") as index, self._lock:
            index.seek(index_bytes)
            self._append(draft, index.read())
            draft.replace(self._index)
            if self._durable:
                sync_folder(self._folder)
            self._used_bytes -= sum(each.size_bytes for each in old.values() if each.file)
        self.pruned += len(old)
        self.troubles.append(f"the {len(old):,} oldest results made room for new ones")

    def _oldest(self, lines: int, share: float, size_bytes: float) -> dict[int, Observation]:
        """By line number, among the first `lines` of the index."""
        old: dict[int, Observation] = {}
        for number, observation in _numbered_rows(self._index):
            if number > lines or (len(old) >= share * (lines - 1) and size_bytes <= 0):
                break
            old[number] = observation
            size_bytes -= observation.size_bytes * bool(observation.file)
        return old


def _identity(observation: Observation) -> tuple[str, str, str]:
    return (observation.robot, f"{observation.time_s:.3f}", observation.action)


def _plain(name: str) -> str:
    """Names that differ stay different, also on a disk that ignores case."""
    if re.fullmatch("[a-z0-9][a-z0-9_-]{0,63}", name):
        return name
    letters = "-".join(re.findall("[A-Za-z0-9]+", name))[:40]
    return f"{letters or 'x'}-{zlib.crc32(name.encode(errors='replace')):08x}"


def _row(observation: Observation) -> str:
    def cell(name: str) -> object:
        value = getattr(observation, name)
        if name in _TEXTS:
            line = " ".join(value.replace("\0", " ").splitlines())
            return f"'{line}" if line.startswith("'") else spreadsheet_text(line)
        return (
            f"{round(value, 3) + 0:.3f}" if isinstance(value, float) and name != "value" else value
        )

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow([*map(cell, _COLUMNS), FORMAT])
    return text.getvalue()


def _observation(row: dict[str, str]) -> Observation:
    if int(row["format"]) != FORMAT:
        raise ValueError(f"this version reads format {FORMAT} only")
    time_s, stored_s, x, y, yaw_rad = (
        float(row[name]) for name in ("time_s", "stored_s", "x", "y", "yaw_rad")
    )
    poi, action, unit, text = (row[name].removeprefix("'") for name in _TEXTS)
    return replace(
        Observation(time_s, stored_s, row["robot"], poi, action, x, y, yaw_rad),
        value=float(row["value"]) if row["value"] else None,
        unit=unit,
        text=text,
        # The index may have been edited, and a path in it must not lead elsewhere.
        file=row["file"] if _FILE.fullmatch(row["file"]) else "",
        size_bytes=int(row["size_bytes"]),
        sha256=row["sha256"],
    )
