"""What a map of a plan shows, whether matplotlib draws it or a browser."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.scenario.scenario import Scenario

_MOST_NAMED_POIS = 60
_MARGIN = 0.08
_LEAST_MARGIN_M = 1.0
# A station that would shrink the cycles by more than this factor is marked at the map's edge.
_MOST_SHRINKAGE = 4
_LONGEST_LABEL = 18
# The room that a name takes, as shares of the map's height at its usual size.
_LETTER_WIDTH = 0.012
_LINE_HEIGHT = 0.024
_WIDEST_MAP = 1.6


class StopKind(Enum):
    """The values are for legends."""

    SILENT = "POI"
    SENDING = "POI, transmits"
    VIRTUAL = "virtual POI, transmits"


@dataclass(frozen=True)
class View:
    """The part of the site that a map shows, in metres."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def around(
        cls, scenario: Scenario, plans: Iterable[Plan], more: Sequence[Point] = ()
    ) -> "View":
        """Cover the POIs, the cycles, `more` and a station that is not far off, with a margin."""
        ways = [point for plan in plans for cycle in plan.robots for point in outline(cycle)]
        points = np.array([*(poi.position for poi in scenario.pois), *ways, *more])
        with_station = np.vstack([points, scenario.link.station[:2]])
        if _longer_side(with_station) <= _MOST_SHRINKAGE * max(_longer_side(points), 1.0):
            points = with_station
        margin = max(_MARGIN * _longer_side(points), _LEAST_MARGIN_M)
        left, bottom = (points.min(axis=0) - margin).tolist()
        right, top = (points.max(axis=0) + margin).tolist()
        return cls(left, right, bottom, top)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def station_mark(self, scenario: Scenario) -> tuple[Point, str]:
        """Where to mark the station, and what the legend calls the mark."""
        x, y = scenario.link.station[:2]
        inset = 0.02 * max(self.width, self.height)
        shown = (
            min(max(x, self.left + inset), self.right - inset),
            min(max(y, self.bottom + inset), self.top - inset),
        )
        if shown == (x, y):
            return shown, "station"
        return shown, f"towards the station, {math.dist(shown, (x, y)):,.0f} m further"


def outline(cycle: Cycle) -> list[Point]:
    """The corners of a cycle, from its last stop round to its last stop."""
    corners = [point for stop in cycle.stops for point in (*stop.via, stop.position)]
    return corners[-1:] + corners


def kind_of(stop: Stop) -> StopKind:
    if stop.virtual:
        return StopKind.VIRTUAL
    return StopKind.SENDING if stop.tx_power_w else StopKind.SILENT


def named_stops(plan: Plan, view: View) -> list[Stop]:
    """The POIs whose names have room on the map; none where there are many."""
    stops = [stop for cycle in plan.robots for stop in cycle.stops if not stop.virtual]
    height_m = max(view.height, view.width / _WIDEST_MAP)

    def overlap(one: Stop, other: Stop) -> bool:
        letters = (len(label(one.poi)) + len(label(other.poi))) / 2
        return (
            abs(one.x - other.x) < letters * _LETTER_WIDTH * height_m
            and abs(one.y - other.y) < _LINE_HEIGHT * height_m
        )

    named: list[Stop] = []
    for stop in stops if len(stops) <= _MOST_NAMED_POIS else ():
        if not any(overlap(stop, other) for other in named):
            named.append(stop)
    return named


def name_spot(cycle: Cycle) -> Point:
    """The middle of the longest straight leg, where a robot's name hides no stop."""
    corners = np.array(outline(cycle))
    leg = np.linalg.norm(np.diff(corners, axis=0), axis=1).argmax()
    x, y = corners[leg : leg + 2].mean(axis=0).tolist()
    return (x, y)


def mark_scale(poi_count: int) -> float:
    """How much smaller marks and lines must be to leave room for each other, up to 1."""
    return min(max((30 / poi_count) ** 0.3, 0.35), 1.0)


def gain_limits(gain_db: Floats) -> tuple[float, float]:
    """The ends of the colour scale. The few cells at the station would take up much of it."""
    low, high = np.quantile(gain_db, [0.005, 0.99]).tolist()
    return low, max(high, low + 1)


def label(name: str) -> str:
    """A name cut to a length that suits a map."""
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"


def _longer_side(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())
