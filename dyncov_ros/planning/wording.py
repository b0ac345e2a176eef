"""Lists and numbers as they appear in the planner's messages."""

import math
from collections.abc import Sequence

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
