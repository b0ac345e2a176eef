"""What the robots brought home from each POI, as the report and the live page show it."""

import base64
import io
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from urllib.parse import quote

import numpy as np
from PIL import Image, ImageOps

from dyncov_ros.files import MEBIBYTE, sha256_of
from dyncov_ros.protocol.results import Observation
from dyncov_ros.report.chart import Axis, Frame
from dyncov_ros.scenario.action import Action
from dyncov_ros.wording import Clock, duration, size

# The pictures that a browser shows and that can hold no script, by their files' endings.
PICTURE_TYPES = {".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png"}
_THUMBNAIL_PX = (280, 210)
_MOST_PIXELS = 50_000_000
# A report holds its thumbnails, of about 10 kB each.
_MOST_EMBEDDED = 400
# A page compares so much of its files with their checksums. Of the others it checks the size.
_MOST_HASHED_BYTES = 256 * MEBIBYTE
_EARLIER_SHOWN = 11
_MOST_POINTS = 400
_LARGEST_CHARTED = 1e100


@dataclass(frozen=True)
class Result:
    """One observation in words. `link` leads to its file, and `picture` is a thumbnail's URL."""

    time_s: float
    when: str
    age: str
    robot: str
    reading: str
    alarm: str
    text: str
    size: str
    link: str
    picture: str
    is_damaged: bool


@dataclass(frozen=True)
class ReadingChart:
    """SVG paths of the readings, of those that are past an alert, and of the alerts' levels."""

    frame: Frame
    line: str
    dots: str
    alarms: str
    levels: str
    first: str
    last: str
    summary: str


@dataclass(frozen=True)
class Series:
    """What one action gave at one POI. `earlier` has the newest first."""

    action: str
    latest: Result
    earlier: list[Result]
    chart: ReadingChart | None


class Gallery:
    """`by_poi` has the series of each POI, and first those whose latest reading is alarming.

    `address` gives the URL of a file below `folder`, and `preview` that of its thumbnail, or "".
    """

    def __init__(
        self,
        observations: Iterable[Observation],
        actions: Mapping[str, Action],
        clock: Clock,
        now_s: float,
        folder: Path | None,
        address: Callable[[str], str],
        preview: Callable[[str], str],
    ) -> None:
        self._actions, self._clock, self._now_s = actions, clock, now_s
        self._folder, self._address, self._preview = folder, address, preview
        self._hashed_bytes = 0
        found: dict[tuple[str, str], list[Observation]] = defaultdict(list)
        for seen in sorted(observations, key=lambda seen: seen.time_s):
            found[seen.poi, seen.action].append(seen)
        # Every latest picture comes before any earlier one, since thumbnails may run out.
        readings_first = sorted(found, key=lambda key: (key[0], found[key][-1].value is None, key))
        latest = {key: self._result(found[key][-1]) for key in readings_first}
        by_poi: dict[str, list[Series]] = defaultdict(list)
        for (poi, action), result in latest.items():
            series = found[poi, action]
            others = [seen for seen in series[:-1] if seen.value is None or seen.file]
            earlier = [self._result(seen) for seen in reversed(others[-_EARLIER_SHOWN:])]
            by_poi[poi].append(Series(action, result, earlier, self._chart(series)))
        self.by_poi = dict(
            sorted(by_poi.items(), key=lambda item: not any(s.latest.alarm for s in item[1]))
        )

    @classmethod
    def embedded(
        cls,
        observations: Iterable[Observation],
        actions: Mapping[str, Action],
        clock: Clock,
        now_s: float,
        folder: Path | None,
        href: str = "results",
    ) -> "Gallery":
        """For a page that holds its thumbnails, and reaches the results' `folder` by `href`."""
        budget = iter(range(_MOST_EMBEDDED))

        def preview(file: str) -> str:
            path = folder and result_path(folder, file)
            jpeg = thumbnail(path) if path and next(budget, None) is not None else None
            return f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}" if jpeg else ""

        return cls(
            observations, actions, clock, now_s, folder, lambda f: quote(f"{href}/{f}"), preview
        )

    def _is_damaged(self, path: Path, seen: Observation) -> bool:
        """Whether the file has changed since the station stored it."""
        try:
            status = path.stat()
            if status.st_size != seen.size_bytes:
                return True
            if self._hashed_bytes + status.st_size > _MOST_HASHED_BYTES:
                return False
            self._hashed_bytes += status.st_size
            return _sha256(path, status.st_mtime_ns) != seen.sha256
        except OSError:
            return True

    def _result(self, seen: Observation) -> Result:
        path = result_path(self._folder, seen.file) if self._folder and seen.file else None
        is_damaged = bool(path and seen.sha256 and self._is_damaged(path, seen))
        is_sound = path is not None and not is_damaged
        is_picture = is_sound and Path(seen.file).suffix.lower() in PICTURE_TYPES
        return Result(
            time_s=seen.time_s,
            when=self._clock.at(seen.time_s // 1),
            age=duration((self._now_s - seen.time_s) // 1),
            robot=seen.robot,
            reading="" if seen.value is None else reading_text(seen.value, seen.unit),
            alarm=alarm_text(seen, self._actions),
            text=seen.text,
            size=size(seen.size_bytes) if seen.size_bytes else "",
            link=self._address(seen.file) if is_sound else "",
            picture=self._preview(seen.file) if is_picture else "",
            is_damaged=is_damaged,
        )

    def _chart(self, series: Sequence[Observation]) -> ReadingChart | None:
        readings = [(s.time_s, s.value) for s in series if s.value is not None]
        points = np.array([point for point in readings if abs(point[1]) < _LARGEST_CHARTED])
        if len(points) < 2 or points[0, 0] == points[-1, 0]:
            return None
        action, unit = self._actions.get(series[0].action, Action()), series[-1].unit
        levels = [level for level in (action.alert_below, action.alert_above) if level is not None]
        (first_s, least), (last_s, most) = points.min(axis=0), points.max(axis=0)
        low, high = min([least, *levels]), max([most, *levels])
        room = max(0.1 * (high - low), 1e-6 * abs(high)) if high > low else 0.1 * abs(high)
        room = max(room, 1e-9) if room else 1.0
        frame = Frame(Axis(first_s, last_s), Axis(low - room, high + room, unit, room=0.6))
        if len(points) > _MOST_POINTS:
            # Thinning keeps each stretch's lowest and highest, so that no peak is lost.
            parts = np.array_split(points, _MOST_POINTS // 2)
            ends = [part[sorted([part[:, 1].argmin(), part[:, 1].argmax()])] for part in parts]
            points = np.vstack([points[0], *ends, points[-1]])
        return ReadingChart(
            frame,
            line=frame.line(points),
            dots=frame.dots(points if len(points) <= _MOST_POINTS / 10 else points[-1:]),
            alarms=frame.dots([point for point in points if action.is_alarming(point[1])]),
            levels="".join(frame.line([(first_s, y), (last_s, y)]) for y in levels),
            first=self._clock.at(first_s // 1),
            last=self._clock.at(last_s // 1),
            summary=f"from {reading_text(least, unit)} to {reading_text(most, unit)}",
        )


def reading_text(value: float, unit: str) -> str:
    """Five digits, or all before the point, as on a meter."""
    digits = f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.5g}"
    return f"{digits} {unit}".strip()


def alarm_text(seen: Observation, actions: Mapping[str, Action]) -> str:
    """Such as `above 80 °C`; empty for a result that is past no alert."""
    action = actions.get(seen.action)
    if action is None or seen.value is None or not action.is_alarming(seen.value):
        return ""
    highest = math.inf if action.alert_above is None else action.alert_above
    if seen.value > highest:
        return f"above {reading_text(highest, seen.unit)}"
    return f"below {reading_text(action.alert_below or 0.0, seen.unit)}"


def result_path(folder: Path, file: str) -> Path | None:
    """The file of that name below the results' folder. None if it is gone, or lies elsewhere."""
    try:
        path = (folder / file).resolve()
        return path if path.is_relative_to(folder.resolve()) and path.is_file() else None
    except (OSError, ValueError, RuntimeError):
        return None


@lru_cache(maxsize=4096)
def _sha256(path: Path, _modified_ns: int) -> str:
    """The live page asks again at each look, so the answer is kept until the file changes."""
    return sha256_of(path)


def thumbnail(path: Path) -> bytes | None:
    """A small JPEG of a picture; None for a file that is none, or is damaged or huge."""
    try:
        with Image.open(path, formats=("JPEG", "PNG")) as opened:
            opened.draft("RGB", _THUMBNAIL_PX)
            if opened.width * opened.height > _MOST_PIXELS:
                return None
            picture = ImageOps.exif_transpose(opened) or opened
            if picture.mode.startswith("I"):
                # Depth and heat come in 16 bits, of which they use a small range.
                levels = np.asarray(picture, dtype=np.float32)
                levels = 255 * (levels - levels.min()) / max(float(np.ptp(levels)), 1.0)
                picture = Image.fromarray(levels.astype(np.uint8))
            picture = picture.convert("RGB")
            picture.thumbnail(_THUMBNAIL_PX)
            file = io.BytesIO()
            picture.save(file, format="JPEG", quality=70)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    return file.getvalue()
