"""Poses as ROS 2 parameters, which cannot nest lists: run together in one, or a list an axis."""

import math
import re
from collections import Counter
from pathlib import Path

from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.yaml_file import Node
from dyncov_ros.scenario.poi import LARGEST_YAW_RAD
from dyncov_ros.wording import error_at, quoted

ALL_POSES = re.compile(
    r"(?i).*((point|pose|goal|poi|target|position|location)(s|s?_?(list|array|coords|xy\w*))"
    r"|route|path)"
)
_ONE_AXIS = re.compile(
    r"(?i)(?:.*[_.])?([xy]|lat(?:itude)?|lon(?:gitude)?|yaw|theta|th|heading|name|q[wz])s?"
    r"(_deg)?(?:_.*)?"
)


def nested(path: Path, node: Node, key: str = "") -> Node:
    """The tree with a list or mapping for each pose, where it has them in flat lists."""
    if node.entries:
        entries = {name: nested(path, each, name) for name, each in node.entries.items()}
        return Node(_zipped(path, entries), node.line)
    if not node.items:
        return node
    if not all(item.text for item in node.items):
        return Node([nested(path, item) for item in node.items], node.line)
    if ALL_POSES.fullmatch(key):
        if len(node.items) > 3 and (values := _numbers([item.text for item in node.items])):
            return _cut(path, node, key, values)
        # Each pose may be one text, such as "1.5, 2.0, 0.3".
        rows = [re.split(r"[,;\s]+", item.text.strip("[]() ")) for item in node.items]
        if all(len(row) > 1 and _numbers(row[-2:]) for row in rows):
            lines = (item.line for item in node.items)
            poses = (
                Node([Node(t, at) for t in row], at) for row, at in zip(rows, lines, strict=True)
            )
            return Node(list(poses), node.line)
    return node


def _numbers(texts: list[str]) -> list[float]:
    values = [parse_scalar(float, text) for text in texts]
    return [] if None in values else values


def _cut(path: Path, node: Node, key: str, values: list[float]) -> Node:
    """Quaternions show how many numbers a pose has; else their count does, or else their lines."""

    def ends_in_quaternions(width: int, size: int) -> bool:
        ends = range(width, len(values) + 1, width)
        return all(abs(math.hypot(*values[end - size : end]) - 1) < 0.01 for end in ends)

    fitting = [width for width in (7, 4, 3, 2) if len(values) % width == 0]
    turned = {7: 4, 4: 2}
    widths = [w for w in fitting if w in turned and ends_in_quaternions(w, turned[w])][:1]
    per_line = set(Counter(item.line for item in node.items).values())
    if not widths and len(per_line) == 1 and node.items[0].line != node.items[-1].line:
        widths = [width for width in per_line if width in (2, 3, 4, 6)]
    widths = widths or [width for width in fitting if width not in turned]
    if widths == [3, 2] and _has_yaws(values):
        widths = [3]
    if len(widths) != 1:
        raise error_at(
            path,
            node.line,
            f"{quoted(key)} has {len(values)} numbers, which do not show whether a place is x, y "
            "or x, y, yaw; put each place on a line of its own",
        )
    starts = range(0, len(values), widths[0])
    poses = [Node(node.items[at : at + widths[0]], node.items[at].line) for at in starts]
    return Node(poses, node.line)


def _has_yaws(values: list[float]) -> bool:
    """Whether every third value is within a turn, which coordinates would not be by chance."""
    small = [abs(value) <= LARGEST_YAW_RAD for value in values]
    return all(small[2::3]) and (sum(small) / len(small)) ** len(small[2::3]) < 0.02


def _zipped(path: Path, entries: dict[str, Node]) -> dict[str, Node]:
    """Lists such as `goal_x` and `goal_y` become one list, `axis_points`."""
    axes = {
        key: f"{match[1]}{match[2] or ''}".lower()
        for key, node in entries.items()
        if node.at(0).text and (match := _ONE_AXIS.fullmatch(key))
    }
    if not {"x", "y"} <= {*axes.values()} and not {"lat", "lon"} <= {a[:3] for a in axes.values()}:
        return entries
    lists = {axis: entries[key].items for key, axis in axes.items()}
    line = entries[next(iter(axes))].line
    if len(lists) < len(axes) or len(set(map(len, lists.values()))) > 1:
        cause = f"the lists {', '.join(map(quoted, axes))} must be one an axis, and equally long"
        raise error_at(path, line, cause)
    rows = zip(*lists.values(), strict=True)
    poses = [Node(dict(zip(lists, row, strict=True)), row[0].line) for row in rows]
    others = {key: node for key, node in entries.items() if key not in axes}
    return others | {"axis_points": Node(poses, line)}
