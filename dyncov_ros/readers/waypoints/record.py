"""What the formats have in common: a place as text, and the choice among a file's parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import AXES
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.scenario.limits import MAX_NUMBER
from dyncov_ros.wording import error_at, listed, quoted

_Part = TypeVar("_Part")


class Record(NamedTuple):
    """A place and its line. `cells` are by header, and are read like those of any table."""

    line: int
    cells: dict[str, str]


def located(line: int, properties: Mapping[str, str], **position: str) -> Record:
    """A place whose position the format gives. Properties that look like one are left out."""
    others = {k: v for k, v in properties.items() if all(axis.rank(k) is None for axis in AXES)}
    return Record(line, others | position)


def scalars(node: Node) -> dict[str, str]:
    """The entries of a mapping that hold one value each, and its rates and actions as cells."""
    cells = {name: item.text for name, item in node.entries.items() if isinstance(item.value, str)}
    if rates := node.at("service_rate").entries:
        cells["service_rate"] = ", ".join(f"{robot}: {rate.text}" for robot, rate in rates.items())
    if actions := node.at("actions").items:
        cells["actions"] = ", ".join(each.text or each.at("name").text or "?" for each in actions)
    return cells


def number(path: Path, node: Node) -> float:
    value = parse_scalar(float, node.text)
    if value is None or not abs(value) <= MAX_NUMBER:
        raise error_at(path, node.line, f"a number is expected, not {quoted(node.text)}")
    return float(value)


@dataclass
class Choice:
    """The `level` and `part` that the user asked for. Each is cleared when a format uses it."""

    level: str | None = None
    part: str | None = None
    is_survey: bool = False

    def of_levels(self, path: Path, levels: Mapping[str, _Part]) -> _Part:
        wanted, self.level = self.level, None
        return self._pick(path, levels, wanted, "level", "level")

    def of_parts(self, path: Path, parts: Mapping[str, _Part], noun: str) -> _Part:
        wanted, self.part = self.part, None
        return self._pick(path, parts, wanted, noun, "part")

    def check_used(self, path: Path) -> None:
        if self.level is not None:
            raise InputError(f"{path}: has no levels or column of floors; remove the key level")
        if self.part is not None:
            raise InputError(f"{path}: has no sheets or named lists; remove the key part")

    def example(self, path: Path, key: str, name: str) -> str:
        """How to choose, as it stands in a scenario."""
        return f"{{{'survey' if self.is_survey else 'file'}: {path.name}, {key}: {quoted(name)}}}"

    def _pick(
        self, path: Path, parts: Mapping[str, _Part], wanted: str | None, noun: str, key: str
    ) -> _Part:
        names = [name for name in parts if name == wanted] or [
            name for name in parts if wanted is None or name.casefold() == wanted.casefold()
        ]
        if len(names) == 1:
            return parts[names[0]]
        choices = listed([quoted(name) for name in parts]) or "none"
        if wanted is not None:
            raise InputError(
                f"{path}: has no {noun} {quoted(wanted)} with places; it has {choices}"
            )
        example = self.example(path, key, next(iter(parts)))
        raise InputError(f"{path}: has the {noun}s {choices}; choose one: {example}")
