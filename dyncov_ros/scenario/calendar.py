"""Local time during a mission, and spans of it such as "Mon-Fri 20:00-06:00"."""

import functools
import heapq
import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

from dyncov_ros.scenario.fields import FieldError
from dyncov_ros.scenario.limits import MAX_SPANS
from dyncov_ros.wording import quoted, suggestion

# From when until when, in mission time. The end is not part of it.
Interval = tuple[float, float]

# A wall clock has been past this since 2001, and no simulation runs for 31 years.
WALL_TIME_FROM_S = 1e9
# A Monday far from any change of the clocks.
_DEFAULT_START = datetime(2027, 1, 4)
_YEARS = range(1971, 3000)
_DAY_MINUTES = 24 * 60
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPAN = re.compile(r"(.*?)\b(\d\d?):([0-5]\d) ?- ?(\d\d?):([0-5]\d)", re.ASCII)


@dataclass(frozen=True)
class _Span:
    """Minutes since the midnight that begins each of `weekdays`, or the one `day`."""

    first_minute: int
    last_minute: int
    weekdays: frozenset[int] = frozenset()
    day: date | None = None


@dataclass(frozen=True)
class Calendar:
    """Mission time as local time. Without `zone_name`, that is this computer's.

    Mission time counts from 1970 on the wall clock, and from `start` in a simulation.
    """

    zone_name: str = ""
    start: datetime = _DEFAULT_START

    @classmethod
    def of(
        cls, zone_name: str | None, start: str | None, working_hours: Sequence[str] = ()
    ) -> "Calendar":
        """By default the zone is this computer's, and a simulation starts at an opening."""
        calendar = cls(zone_name or _computers_zone())
        if start is not None:
            return cls(calendar.zone_name, parse_start(start))
        opening_s, _ = calendar.timetable(working_hours).interval_from(0.0)
        if not 0 < opening_s < math.inf:
            return calendar
        return cls(calendar.zone_name, calendar.local(opening_s))

    def local(self, time_s: float) -> datetime:
        """What the site's clocks read, with its offset from UTC."""
        local = datetime.fromtimestamp(time_s + self.epoch_s(time_s), self._zone)
        return local if self._zone else local.astimezone()

    def label(self, time_s: float) -> str:
        """Such as `Fri 20:00`."""
        local = self.local(time_s)
        return f"{_WEEKDAYS[local.weekday()][:3].title()} {local:%H:%M}"

    def timetable(self, spans: Sequence[str]) -> "Timetable":
        """When any of `spans` holds. With none, that is always."""
        return _timetable(self, tuple(spans))

    def epoch_s(self, time_s: float) -> float:
        """The seconds since 1970 at which the clock that reads `time_s` read zero."""
        return 0.0 if time_s >= WALL_TIME_FROM_S else self._start_s

    def instant_s(self, local: datetime) -> float:
        """Seconds since 1970 when the site's clocks first read `local`, or jump past it."""
        if local.tzinfo:
            return local.timestamp()
        late_s, early_s = (local.replace(tzinfo=self._zone, fold=n).timestamp() for n in (0, 1))
        # These are in this order only for a time that the clocks skip, and the jump lies between.
        while late_s - early_s > 1:
            middle_s = (early_s + late_s) // 2
            if datetime.fromtimestamp(middle_s, self._zone).replace(tzinfo=None) < local:
                early_s = middle_s
            else:
                late_s = middle_s
        return late_s

    @functools.cached_property
    def _zone(self) -> tzinfo | None:
        return ZoneInfo(self.zone_name) if self.zone_name else None

    @functools.cached_property
    def _start_s(self) -> float:
        return self.instant_s(self.start)


class Timetable:
    """The times at which some spans hold. Spans that touch or overlap count as one."""

    def __init__(self, calendar: Calendar, spans: Sequence[str]) -> None:
        self._calendar = calendar
        parsed = [_parse_span(text) for text in spans]
        self._weekly = [span for span in parsed if span.day is None]
        self._dated = sorted(self._on(span.day, span) for span in parsed if span.day)
        self.always = not spans or _fill_the_week(self._weekly)
        # Agents ask at every step, so the last answer is kept with the times for which it is right.
        self._known: tuple[float, float, Interval] = (0.0, 0.0, (0.0, 0.0))

    def holds(self, time_s: float) -> bool:
        return self.interval_from(time_s)[0] <= time_s

    def interval_from(self, time_s: float) -> Interval:
        """The interval that holds at `time_s`, or else the next. What never comes is infinite."""
        if self.always:
            return (-math.inf, math.inf)
        since_s, until_s, interval = self._known
        if not since_s <= time_s < until_s:
            interval = next(self._intervals(time_s), (math.inf, math.inf))
            clock_ends_s = WALL_TIME_FROM_S if time_s < WALL_TIME_FROM_S else math.inf
            self._known = (time_s, min(interval[1], clock_ends_s), interval)
        return interval

    def next_end(self, time_s: float) -> float:
        """When an interval next ends, after `time_s`."""
        return self.interval_from(time_s)[1]

    def between(self, from_s: float, until_s: float) -> list[Interval]:
        """The intervals between two finite times, cut to them."""
        if until_s <= from_s:
            return []
        first = self.interval_from(from_s)
        intervals = [first] if first[1] >= until_s else self._intervals(from_s)
        begun = itertools.takewhile(lambda interval: interval[0] < until_s, intervals)
        return [(max(start_s, from_s), min(end_s, until_s)) for start_s, end_s in begun]

    def _intervals(self, time_s: float) -> Iterator[Interval]:
        """All that end after `time_s`, in order."""
        epoch_s = self._calendar.epoch_s(time_s)
        # Weekly spans that leave any gap are joined for less than a week.
        first_day = self._calendar.local(time_s).date() - timedelta(days=8)
        days = (first_day + timedelta(days=n) for n in (itertools.count() if self._weekly else ()))
        weekly = itertools.chain.from_iterable(
            sorted(self._on(day, span) for span in self._weekly if day.weekday() in span.weekdays)
            for day in days
        )
        for start_s, end_s in _joined(heapq.merge(weekly, self._dated)):
            if end_s - epoch_s > time_s and end_s > start_s:
                yield (start_s - epoch_s, end_s - epoch_s)

    def _on(self, day: date, span: _Span) -> Interval:
        midnight = datetime.combine(day, time())
        return (
            self._calendar.instant_s(midnight + timedelta(minutes=span.first_minute)),
            self._calendar.instant_s(midnight + timedelta(minutes=span.last_minute)),
        )


_timetable = functools.lru_cache(maxsize=256)(Timetable)


def _joined(intervals: Iterator[Interval]) -> Iterator[Interval]:
    """Sorted intervals, with those that touch as one."""
    if (first := next(intervals, None)) is None:
        return
    start, end = first
    for next_start, next_end in intervals:
        if next_start > end:
            yield (start, end)
            start = next_start
        end = max(end, next_end)
    yield (start, end)


def _fill_the_week(spans: Sequence[_Span]) -> bool:
    minutes = sorted(
        (day * _DAY_MINUTES + span.first_minute, day * _DAY_MINUTES + span.last_minute)
        for span in spans
        for day in range(14)
        if day % 7 in span.weekdays
    )
    return any(end - start >= 7 * _DAY_MINUTES for start, end in _joined(iter(minutes)))


def check_spans(key: str, spans: Sequence[str]) -> None:
    """Raise FieldError unless each is a span of local time."""
    if len(spans) > MAX_SPANS:
        raise FieldError(key, f"{len(spans):,} spans are past the limit of {MAX_SPANS:,}")
    for index, text in enumerate(spans):
        try:
            _parse_span(text)
        except ValueError as error:
            raise FieldError(f"{key}[{index}]", f"{quoted(text)} {error}") from error


def _parse_span(text: str) -> _Span:
    match = _SPAN.fullmatch(re.sub("[\u2010-\u2014\u2212]", "-", " ".join(text[:200].split())))
    if not match or len(text) > 200:
        raise ValueError('is not a span such as "08:00-16:00" or "Mon-Fri 20:00-06:00", in quotes')
    first, last = (int(match[at]) * 60 + int(match[at + 1]) for at in (2, 4))
    if first >= _DAY_MINUTES or last > _DAY_MINUTES:
        raise ValueError("has a time past 24:00; a span that ends before it starts ends next day")
    if last <= first:
        last += _DAY_MINUTES
    days = match[1].strip().lower()
    if not days[:1].isdigit():
        return _Span(first, last, _parse_weekdays(days or "mon-sun"))
    try:
        day = date.fromisoformat(days)
    except ValueError:
        day = date.min
    if day.year not in _YEARS:
        raise ValueError("does not begin with a date such as 2027-03-26")
    return _Span(first, last, day=day)


def _parse_weekdays(text: str) -> frozenset[int]:
    weekdays: set[int] = set()
    for part in text.split(","):
        first, _, last = part.partition("-")
        start, end = _weekday(first), _weekday(last if "-" in part else first)
        weekdays.update((start + ahead) % 7 for ahead in range((end - start) % 7 + 1))
    return frozenset(weekdays)


def _weekday(text: str) -> int:
    name = text.strip()
    for number, weekday in enumerate(_WEEKDAYS):
        if len(name) > 1 and weekday.startswith(name):
            return number
    raise ValueError(f"has {quoted(name)} for a day; the days are Mon, Tue, ... Sun")


def parse_start(text: str) -> datetime:
    try:
        start = datetime.fromisoformat(re.sub("Z$", "+00:00", text.strip()))
    except ValueError:
        start = datetime.min
    if start.year not in _YEARS:
        raise FieldError("start", f"{quoted(text)} is not a time such as 2027-03-26T18:00")
    return start


def check_zone(name: str) -> None:
    if not _is_zone(name):
        zones = {zone.lower(): zone for zone in sorted(available_timezones())}
        zones |= {zone.rpartition("/")[2]: zones[zone] for zone in zones}
        advice = "write one such as Europe/Oslo" if zones else "install tzdata"
        if meant := zones.get(name.strip().lower().replace(" ", "_")):
            advice = suggestion(meant, [meant])
        raise FieldError("time_zone", f"{quoted(name)} is not a known zone; {advice}")


def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def _computers_zone() -> str:
    """The name of this computer's zone, for a robot to use as well. Empty if it has none."""
    setting = os.environ.get("TZ", "/etc/localtime").removeprefix(":")
    name = (
        str(Path(setting).resolve()).rpartition("zoneinfo/")[2] if "/" in setting[:1] else setting
    )
    return name if _is_zone(name) else ""
