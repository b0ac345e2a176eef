"""What a map of a plan shows, whether matplotlib draws it or a browser."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.scenario.scenario import Scenario

MOST_NAMED_POIS = 40
_MARGIN = 0.08
_LEAST_MARGIN_M = 1.0
# A station that would shrink the cycles by more than this factor is marked at the map's edge.
_MOST_SHRINKAGE = 4
_LONGEST_LABEL = 18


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


def name_spot(cycle: Cycle) -> Point:
    """The middle of the longest straight leg, where a robot's name hides no stop."""
    corners = np.array(outline(cycle))
    leg = np.linalg.norm(np.diff(corners, axis=0), axis=1).argmax()
    x, y = corners[leg : leg + 2].mean(axis=0).tolist()
    return (x, y)


def mark_scale(poi_count: int) -> float:
    """How much smaller marks and lines must be to leave room for each other, up to 1."""
    return min(max((MOST_NAMED_POIS / poi_count) ** 0.3, 0.35), 1.0)


def gain_limits(gain_db: Floats) -> tuple[float, float]:
    """The ends of the colour scale. The few cells at the station would take up much of it."""
    low, high = np.quantile(gain_db, [0.005, 0.99]).tolist()
    return low, max(high, low + 1)


def label(name: str) -> str:
    """A name cut to a length that suits a map."""
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"


def _longer_side(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())
