"""Telling the stops of a route from its returns to them."""

import itertools
import logging
import math
import re
from typing import Any

from dyncov_ros.readers.columns import NAME
from dyncov_ros.readers.table import Table
from dyncov_ros.wording import listed, quoted

log = logging.getLogger(__name__)

# Two rows this close are one place, whatever rounding a tool applied.
_SAME_PLACE_M = 0.01
# A route that was clicked or driven returns about this near to its earlier stops.
_NEAR_M = 0.1
_MOST_COMPARED = 20
# Tools number the stops of a route, so such a name does not tell two places apart.
_STOP_NUMBER = re.compile(r"(?i)((waypoint|wp|point|pose|goal|p)[ _-]?)?\d*")

_Row = dict[str, Any]


def _apart_m(one: _Row, other: _Row) -> float:
    return math.hypot(one["x"] - other["x"], one["y"] - other["y"])


def _is_same_place(one: _Row, other: _Row) -> bool:
    """Whether two rows differ in no more than the name and the heading."""
    keys = (one.keys() | other.keys()) - {"name", "x", "y", "yaw_rad"}
    is_near = _apart_m(one, other) <= _SAME_PLACE_M
    return is_near and all(one.get(each) == other.get(each) for each in keys)


def _repeats(table: Table, rows: list[_Row]) -> set[int]:
    """The rows where a route returns to an earlier stop, with nothing new to do there."""

    def alike(one: _Row, other: _Row) -> bool:
        names = {one["name"], other["name"]}
        are_numbers = table.is_waypoints and all(map(_STOP_NUMBER.fullmatch, names))
        yaws = [row.get("yaw_rad", math.inf) for row in (one, other)]
        face_alike = yaws[0] == yaws[1] or (yaws[0] - yaws[1] + 0.01) % math.tau < 0.02
        return (len(names) == 1 or are_numbers) and face_alike and _is_same_place(one, other)

    squares: dict[tuple[int, int], list[_Row]] = {}
    repeats, twins = [], []
    for at, row in enumerate(rows):
        i, j = int(row["x"] // _NEAR_M), int(row["y"] // _NEAR_M)
        around = itertools.product((i, i - 1, i + 1), (j, j - 1, j + 1))
        earlier = itertools.chain.from_iterable(squares.get(square, ()) for square in around)
        near = [e for e in itertools.islice(earlier, _MOST_COMPARED) if _apart_m(e, row) < _NEAR_M]
        if any(alike(other, row) for other in near):
            repeats.append(at)
        else:
            twins += [at] if near else []
            squares.setdefault((i, j), []).append(row)
    for found, outcome in ((repeats, "not read again"), (twins, "a second POI at that place")):
        if found:
            lines = listed([str(table.lines[at]) for at in found])
            log.warning(
                "%s, line %s: returns to an earlier place, and is %s", table.path, lines, outcome
            )
    return set(repeats)


def distinct_stops(table: Table, rows: list[_Row], prefix: str) -> dict[int, str]:
    """A unique name by row, for all but those that close the loop or repeat an earlier one."""
    if len(rows) > 2 and _is_same_place(rows[0], rows[-1]):
        *rows, last = rows
        log.log(
            logging.INFO if last["name"] in ("", rows[0]["name"]) else logging.WARNING,
            "%s, line %d: this returns to the first place, so it closes the loop and is not read",
            table.path,
            table.lines[-1],
        )
    first_rows: dict[str, int] = {}
    given = {row["name"] for row in rows}
    repeats = _repeats(table, rows)
    for at, row in enumerate(rows):
        name = row["name"]
        if at in repeats:
            continue
        if NAME in table and not table.is_waypoints:
            if not name:
                raise table.error(at, "name: must not be empty")
            if name in first_rows:
                line = table.lines[first_rows[name]]
                raise table.error(
                    at, f"the name {quoted(name)} is repeated; it is first on line {line}"
                )
        if not name or name in first_rows:
            name = f"{name} {at + 1}" if name else f"{prefix}{at + 1}"
            while name in given or name in first_rows:
                name += "+"
        first_rows[name] = at
    return {at: name for name, at in first_rows.items()}
