import math
from typing import Literal, get_args, get_origin

from support.scenario import ROOT

from dyncov_ros.scenario import limits
from dyncov_ros.scenario.fields import is_section, keys_of
from dyncov_ros.scenario.scenario import Scenario

PAGE = ROOT / "docs/scenario.md"


def _rows(section, prefix=""):
    """The page's row for every key, sections included."""
    for name, key in keys_of(section).items():
        yield f"| `{prefix}{name}` | {_default(key)} | {_range(key)} | {key.doc} |"
        for hint in key.hints:
            for inner in filter(is_section, (hint, *get_args(hint))):
                yield from _rows(inner, f"{prefix}{name}{'' if inner is hint else '[]'}.")


def _range(key):
    if get_origin(key.hints[0]) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(key.hints[0]))
    return ", ".join(f"{word.replace('_', ' ')} {bound:g}" for word, bound in key.bounds.items())


def _default(key):
    if key.required:
        return "required"
    if key.default == math.inf:
        return "no limit"
    return f"`{key.default}`".lower() if isinstance(key.default, str | int | float) else ""


def test_every_key_is_documented_as_declared():
    page = PAGE.read_text()
    # The page may word a meaning in its own way.
    absent = [row for row in _rows(Scenario) if row.rpartition(" | ")[0] not in page]
    assert not absent, "docs/scenario.md lacks these rows:\n" + "\n".join(absent)


def test_the_limits_are_stated():
    page = PAGE.read_text()
    for name, limit in vars(limits).items():
        if name.startswith("MAX_") and isinstance(limit, int):
            stated = f"{limit // limits.MEBIBYTE} MiB" if name.endswith("BYTES") else f"{limit:,}"
            assert f"| {stated}" in page, name
