"""Reading YAML safely, into nodes that keep their line and the text as it was typed.

YAML's own typing is left out: it reads `no` as false, `007` as 7 and `1e-4` as text. Whoever
knows what a key holds converts it; see section_reader.py.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from dyncov_ros.errors import InputError
from dyncov_ros.readers.text_file import read_text
from dyncov_ros.scenario.limits import (
    MAX_DOCUMENT_BYTES,
    MAX_DOCUMENT_DEPTH,
    MAX_DOCUMENT_VALUES,
    MAX_ROW_LENGTH,
)
from dyncov_ros.wording import error_at, quoted

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}
_NULLS = {"", "~", "null", "Null", "NULL"}
_MERGE_KEY = "<<"
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
_TOO_DEEP = f"nested past the limit of {MAX_DOCUMENT_DEPTH} levels"


@dataclass(slots=True)
class Node:
    """A scalar's text, a list or a mapping. `line` is that of the key, where there is one."""

    value: "str | list[Node] | dict[str, Node]"
    line: int
    in_quotes: bool = False

    @property
    def is_null(self) -> bool:
        return isinstance(self.value, str) and self.value in _NULLS and not self.in_quotes

    @property
    def text(self) -> str:
        """A scalar's text; empty for null, a list or a mapping."""
        return self.value if isinstance(self.value, str) and not self.is_null else ""

    @property
    def items(self) -> "list[Node]":
        """A list's items; none for anything else."""
        return self.value if isinstance(self.value, list) else []

    @property
    def entries(self) -> "dict[str, Node]":
        """A mapping's entries; none for anything else."""
        return self.value if isinstance(self.value, dict) else {}

    def at(self, *keys: str | int) -> "Node":
        """The node at a path. Where there is none, an empty one on the line of its parent."""
        node = self
        for key in keys:
            node = node.get(key) or Node("", node.line)
        return node

    def get(self, key: str | int) -> "Node | None":
        """The entry of a mapping or the item of a list, if there is one."""
        if isinstance(self.value, dict) and isinstance(key, str):
            return self.value.get(key)
        if isinstance(self.value, list) and isinstance(key, int) and key < len(self.value):
            return self.value[key]
        return None


def read_yaml(path: Path) -> Node:
    """The one document in a file. Raises InputError with the line of any fault."""
    first, *others = parse_yaml(path, read_text(path, MAX_DOCUMENT_BYTES))
    if others:
        raise error_at(path, others[0].line, "a second document begins; a file holds one")
    return first


def parse_json(path: Path, text: str) -> Node:
    """JSON is YAML but for tabs and surrogate pairs. Read as that, it has lines and our limits."""
    text = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text.replace("\t", " "))
    return parse_yaml(path, text, "JSON")[0]


def parse_json_line(text: str, line: int) -> Node:
    """One line of a log, far more quickly than as YAML. It is empty if it cannot be read."""

    def node(value: Any, depth: int) -> Node:
        if depth > MAX_DOCUMENT_DEPTH:
            raise RecursionError
        if isinstance(value, dict):
            return Node({key: node(item, depth + 1) for key, item in value.items()}, line)
        if isinstance(value, list):
            return Node([node(item, depth + 1) for item in value], line)
        return Node("" if value is None else str(value), line)

    try:
        return node(json.loads(text[:MAX_ROW_LENGTH], parse_float=str, parse_int=str), 0)
    except (ValueError, RecursionError):
        return Node("", line)


def parse_yaml(path: Path, text: str, language: str = "YAML") -> list[Node]:
    """The documents in a text: at least one."""
    try:
        documents = _Composer(path, yaml.parse(text, _Parser)).documents()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(path, text, language, error) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        raise error_at(path, line, f"holds the control character {error.character:#x}") from error
    except (ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid {language}: {error}") from error
    if not documents:
        raise InputError(f"{path}: is empty")
    return documents


def _syntax_error(path: Path, text: str, language: str, error: yaml.MarkedYAMLError) -> InputError:
    line = error.problem_mark.line if error.problem_mark else 0
    # Newer versions of libyaml look ahead, and can meet their own limit before we meet ours.
    if "nesting depth" in str(error.problem):
        return error_at(path, line + 1, _TOO_DEEP)
    cause = f"not valid {language}: {error.problem}"
    if error.context and error.context_mark and error.context_mark.line != line:
        cause += f" ({error.context} from line {error.context_mark.line + 1})"
    culprit = "".join(text.split("\n")[line : line + 1])
    if culprit.lstrip(" ").startswith("\t"):
        cause += "; indent with spaces, not tabs"
    elif "\N{NO-BREAK SPACE}" in text:
        pasted = text.count("\n", 0, text.index("\N{NO-BREAK SPACE}")) + 1
        cause += f"; line {pasted} has a no-break space, which YAML does not take for a space"
    return error_at(path, line + 1, cause)


@dataclass
class _Composer:
    """Builds nodes from the parser's events, and stops at the first one past a limit."""

    path: Path
    events: Iterator[Any]
    values: int = 0
    deepest: int = 0
    # Each anchor's node, with its number of values and of levels.
    anchors: dict[str, tuple[Node, int, int]] = field(default_factory=dict)

    def documents(self) -> list[Node]:
        found = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                found.append(self._node(next(self.events), depth=1))
        return [node for node in found if not node.is_null]

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line, depth)
        if event.tag not in _PLAIN_TAGS:
            raise error_at(self.path, line, f"the tag {quoted(event.tag)} is not supported")
        values_before, deepest_before, self.deepest = self.values, self.deepest, depth - 1
        self._count(1, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, line, bool(event.style))
        else:
            self._reach(depth, line)
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node = Node(list(self._children(depth)) if is_list else self._entries(depth), line)
        if event.anchor:
            self.anchors[event.anchor] = (
                node,
                self.values - values_before,
                self.deepest - depth + 1,
            )
        self.deepest = max(self.deepest, deepest_before)
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield self._node(event, depth + 1)

    def _entries(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        children = self._children(depth)
        for key in children:
            if not isinstance(key.value, str):
                raise error_at(self.path, key.line, "a key must be a word, not a list or mapping")
            if key.value in entries:
                first = entries[key.value].line
                cause = f"the key {quoted(key.value)} is repeated; it is first on line {first}"
                raise error_at(self.path, key.line, cause)
            entry = entries[key.value] = next(children)
            entry.line = key.line
        if merged := entries.pop(_MERGE_KEY, None):
            for source in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(source.value, dict):
                    raise error_at(self.path, merged.line, "<< merges mappings only")
                for name, entry in source.value.items():
                    entries.setdefault(name, entry)
        return entries

    def _alias(self, anchor: str, line: int, depth: int) -> Node:
        if anchor not in self.anchors:
            cause = f"the alias {quoted('*' + anchor)} refers to no anchor that ends before it"
            raise error_at(self.path, line, cause)
        node, size, levels = self.anchors[anchor]
        self._reach(depth + levels - 1, line)
        self._count(size, line)
        return Node(node.value, line, node.in_quotes)

    def _reach(self, depth: int, line: int) -> None:
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DOCUMENT_DEPTH:
            raise error_at(self.path, line, _TOO_DEEP)

    def _count(self, values: int, line: int) -> None:
        self.values += values
        if self.values > MAX_DOCUMENT_VALUES:
            cause = f"past the limit of {MAX_DOCUMENT_VALUES:,} values, with aliases expanded"
            raise error_at(self.path, line, cause)
