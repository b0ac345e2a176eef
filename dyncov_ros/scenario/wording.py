"""Pieces that the messages about bad input share."""

import difflib
from collections.abc import Iterable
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
