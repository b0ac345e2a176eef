"""Lists, numbers, times and users' text as they appear in messages."""

import difflib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

from dyncov_ros.errors import InputError

_LONGEST_QUOTE = 60


def error_at(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def quoted(text: str) -> str:
    """A user's text, shortened and with its control characters spelt out."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The choice that was probably meant, or else all of them, as the end of a sentence."""
    known = list(choices)
    typed = word[:_LONGEST_QUOTE].lower()
    lacking_unit = [choice for choice in known if choice.rpartition("_")[0] == typed]
    close = lacking_unit or difflib.get_close_matches(typed, known, n=1)
    if close:
        return f"did you mean {quoted(close[0])}?"
    return f"the choices are {', '.join(known[:20])}"


_MOST_LISTED = 6


def listed(names: Sequence[str]) -> str:
    """`a, b and c`, with a count in place of the tail of a long list."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded_up(value: float) -> str:
    """Three significant digits, never less than `value`: a limit set to this is enough."""
    if value <= 0:
        return "0"
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value / step - 1e-7) * step:.9g}"


def duration(span_s: float) -> str:
    """The one way to write a length of time: `4.5 s`, `12 min 31 s`, `8 h`, `3 d 4 h`."""
    if not math.isfinite(span_s):
        return "for ever"
    tenths = math.floor(10 * max(span_s, 0.0) + 0.5)
    if tenths < 600:
        return f"{tenths / 10:g} s"
    if (seconds := math.floor(span_s + 0.5)) < 3600:
        return _two_units(*divmod(seconds, 60), "min", "s")
    if (minutes := math.floor(span_s / 60 + 0.5)) < 72 * 60:
        return _two_units(*divmod(minutes, 60), "h", "min")
    return _two_units(*divmod(math.floor(span_s / 3600 + 0.5), 24), "d", "h")


def _two_units(whole: int, rest: int, unit: str, smaller: str) -> str:
    return f"{whole} {unit} {rest} {smaller}" if rest else f"{whole} {unit}"


def size(byte_count: float) -> str:
    """`512 B`, `3 MB`, `1.25 GB`: powers of 1,000, as a scenario's numbers are."""
    for unit in ("B", "kB", "MB", "GB"):
        if byte_count < 999.5:
            return f"{byte_count:.3g} {unit}"
        byte_count /= 1000
    return f"{byte_count:.3g} TB"


@dataclass(frozen=True)
class Clock:
    """Writes moments: as clock times where there is a clock, and else as the time since 0.

    `zero_s` is time 0 in seconds since 1970. With no `zone`, it is this computer's.
    """

    zero_s: float | None = None
    zone: tzinfo | None = None

    def local(self, time_s: float) -> datetime | None:
        if self.zero_s is None:
            return None
        return datetime.fromtimestamp(self.zero_s + time_s, self.zone).astimezone(self.zone)

    def at(self, time_s: float) -> str:
        """`26 Mar 22:05:10`, or `50 min`."""
        local = self.local(time_s)
        return f"{local.day} {local:%b %H:%M:%S}" if local else duration(time_s)

    def in_full(self, time_s: float) -> str:
        """`2027-03-26 22:05:10 CET`, or `50 min`."""
        local = self.local(time_s)
        return f"{local:%Y-%m-%d %H:%M:%S %Z}" if local else duration(time_s)

    def span(self, from_s: float, until_s: float) -> str:
        """`26 Mar 22:05:10 to 22:40:31`, or `50 min to 1 h 40 min`."""
        first, last = self.local(from_s), self.local(until_s)
        if self.at(from_s) == self.at(until_s):
            return self.at(from_s)
        if first and last and first.utcoffset() != last.utcoffset():
            return f"{self.at(from_s)} {first:%Z} to {self.at(until_s)} {last:%Z}"
        if first and last and first.date() == last.date():
            return f"{self.at(from_s)} to {last:%H:%M:%S}"
        return f"{self.at(from_s)} to {self.at(until_s)}"
