"""One file of the journal, read whole or only where it is needed."""

import bisect
import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError

try:
    from orjson import loads
except ImportError:  # Ubuntu 22.04 has no package of it. It is three times as fast.
    from json import loads  # type: ignore[assignment]

Document = dict[str, Any]
FORMAT = 2
_LATEST_S = 1e11

_TIME = re.compile(rb'^\{(?:"format":\d+,)?"time_s":(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)', re.MULTILINE)


def marker(**fields: object) -> bytes:
    """The bytes by which a line that has these fields, side by side, can be found."""
    return json.dumps(fields, separators=(",", ":"))[1:-1].encode()


def first_time(path: Path) -> float:
    """When a segment begins, without reading it all."""
    try:
        with path.open("rb") as file:
            found = _TIME.match(file.read(100))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    if not found:
        raise InputError(f"{path}, line 1: not a journal's: it does not begin with a time")
    return float(found[1])


class Segment:
    """Places in it are offsets of the starts of lines, and `end` is that after the last whole one.

    A kill may cut the last line off, and a power cut leaves NULs. Such lines are left out.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._content = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}") from error
        self.end = self._content.rfind(b"\n") + 1

    def place_of(self, time_s: float) -> int:
        """The first line of that time or later."""

        def time_from(offset: int) -> float:
            found = _TIME.search(self._content, offset, self.end)
            return float(found[1]) if found else math.inf

        offset = bisect.bisect_left(range(self.end), time_s, key=time_from)
        return offset and self._content.index(b"\n", offset - 1) + 1

    def lines(self, start: int = 0, end: int | None = None) -> Iterator[Document]:
        content, end = self._content, self.end if end is None else end
        while start < end:
            after = content.index(b"\n", start) + 1
            if (line := self._parse(start, after)) is not None:
                yield line
            start = after

    def find(self, needle: bytes, start: int = 0, end: int | None = None) -> Iterator[int]:
        """The lines that contain `needle`."""
        content, end = self._content, self.end if end is None else end
        while (found := content.find(needle, start, end)) >= 0:
            yield content.rfind(b"\n", 0, found) + 1
            start = content.index(b"\n", found)

    def find_back(self, needle: bytes, end: int | None = None) -> Iterator[int]:
        """Likewise, from `end` backwards."""
        content, end = self._content, self.end if end is None else end
        while (found := content.rfind(needle, 0, end)) >= 0:
            end = content.rfind(b"\n", 0, found) + 1
            yield end

    def last_with(self, keys: Sequence[str], end: int | None = None) -> list[int]:
        """The last line before `end` that has each of these keys."""
        places = []
        for key in keys:
            found = self.find_back(f'"{key}":'.encode(), end)
            places += [next((at for at in found if self.line(at).get(key) is not None), 0)]
        return places

    def line(self, place: int) -> Document:
        """Empty if it is left out."""
        return next(self.lines(place, min(place + 1, self.end)), {})

    def _parse(self, start: int, end: int) -> Document | None:
        text = self._content[start:end]
        try:
            line: Document = loads(text)
            if not abs(line["time_s"]) < _LATEST_S:
                raise ValueError("its time is not one that a clock gives")
            if start == 0 and line["format"] not in range(1, FORMAT + 1):
                raise ValueError(f"this version reads formats up to {FORMAT}")
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            if b"\0" in text or text.isspace():
                return None
            number = self._content.count(b"\n", 0, end)
            raise InputError(f"{self._path}, line {number}: not a journal's: {error}") from error
        return line
