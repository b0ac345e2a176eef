"""What a map of a plan shows, whether matplotlib draws it or a browser."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import product, takewhile

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.channel.grid import Grid
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.report.palette import HATCH, INK, UNMAPPED, rgb
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.occupancy import OCCUPIED, UNKNOWN, OccupancyMap

_MOST_NAMED_POIS = 60
_ROOMY_COUNT = 30
_MARGIN = 0.08
_LEAST_MARGIN_M = 1.0
# A station that would shrink the cycles by more than this factor is marked at the map's edge.
_MOST_SHRINKAGE = 4
_LONGEST_LABEL = 18
_LINES_PER_MAP = 42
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
        cls,
        scenario: Scenario,
        plans: Iterable[Plan],
        more: Sequence[Point] = (),
        stations: Sequence[Point] = (),
    ) -> "View":
        """Cover POIs, docks, cycles, `more` and the stations that are near, with a margin."""
        places = np.array([place.position for place in (*scenario.pois, *scenario.docks)])
        widest_m = _MOST_SHRINKAGE * max(_longer_side(places), 1.0)
        for station in (scenario.link.station_positions(stations)).values():
            if _longer_side(wider := np.vstack([places, station])) <= widest_m:
                places = wider
        # A mission's forecast ends at this margin, so detours widen it no more than they must.
        margin = max(_MARGIN * _longer_side(places), _LEAST_MARGIN_M)
        ways = [point for plan in plans for cycle in plan.robots for point in outline(cycle)]
        points = np.array([*ways, *more]).reshape(-1, 2)
        clearance = max(margin, _MARGIN * _longer_side(np.vstack([places, points]))) / 3
        left, bottom = np.vstack([places - margin, points - clearance]).min(axis=0).tolist()
        right, top = np.vstack([places + margin, points + clearance]).max(axis=0).tolist()
        return cls(left, right, bottom, top)

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    @property
    def text_height(self) -> float:
        """The metres that a line of text covers on a map of the usual size."""
        return max(self.height, self.width / _WIDEST_MAP) / _LINES_PER_MAP

    def station_marks(
        self, scenario: Scenario, estimated: Sequence[Point] = ()
    ) -> tuple[list[tuple[Point, str]], str]:
        """Where to mark each station and with what name, and what the legend calls the marks."""
        inset, marks, legend = 0.02 * max(self.width, self.height), [], "station"
        for name, (x, y) in scenario.link.station_positions(estimated).items():
            shown = (
                min(max(x, self.left + inset), self.right - inset),
                min(max(y, self.bottom + inset), self.top - inset),
            )
            further = "" if shown == (x, y) else f", {math.dist(shown, (x, y)):,.0f} m further"
            if scenario.link.stations:
                marks.append((shown, label(name) + further))
            else:
                marks, legend = (
                    [(shown, "")],
                    f"towards the station{further}" if further else legend,
                )
        return marks, legend


def outline(cycle: Cycle) -> list[Point]:
    """The corners of a cycle, from its last stop round to its last stop."""
    corners = [point for stop in cycle.stops for point in (*stop.via, stop.position)]
    return corners[-1:] + corners


def distinct_cycles(plan: Plan) -> list[Cycle]:
    """The cycles that have stops. Of one that robots share, only its leader's."""
    return [cycle for cycle in plan.robots if cycle.stops and cycle.leader in ("", cycle.name)]


def robots_on(cycle: Cycle, plan: Plan) -> list[str]:
    """The robots that drive this cycle, its leader first."""
    sharing = [other.name for other in plan.robots if cycle.leader and other.leader == cycle.leader]
    return sharing or [cycle.name]


def cycle_label(cycle: Cycle, plan: Plan) -> str:
    short = labels(other.name for other in plan.robots)
    names = [short[name] for name in robots_on(cycle, plan)]
    text = " + ".join(names)
    return text if len(text) <= _LONGEST_LABEL or not names[1:] else f"{len(names)} robots"


def kind_of(stop: Stop) -> StopKind | None:
    """None for a dock, which is marked whether or not a cycle calls there."""
    if stop.dock:
        return None
    if stop.virtual:
        return StopKind.VIRTUAL
    return StopKind.SENDING if stop.tx_power_w else StopKind.SILENT


def poi_labels(plan: Plan, pois: Iterable[Poi] = ()) -> list[tuple[str, Point]]:
    """The plan's POIs, with their number of visits a lap, and those of `pois` that it lacks."""
    stops = [stop for cycle in distinct_cycles(plan) for stop in cycle.stops if stop.is_poi]
    visits = Counter({(poi.name, poi.position): 0 for poi in pois})
    visits.update((stop.poi, stop.position) for stop in stops)
    short = labels(name for name, _ in visits)
    return [
        (f"{short[name]} \N{MULTIPLICATION SIGN}{count}" if count > 1 else short[name], point)
        for (name, point), count in visits.most_common()
    ]


def named_stops(plan: Plan, view: View) -> list[tuple[str, Point]]:
    """The labels that have room on a figure of the usual size; none where there are many."""

    def overlap(one: tuple[str, Point], other: tuple[str, Point]) -> bool:
        across, up = np.abs(np.subtract(one[1], other[1])) / view.text_height
        return bool(across < (len(one[0]) + len(other[0])) / 4 and up < 1)

    candidates = poi_labels(plan)
    named: list[tuple[str, Point]] = []
    for candidate in candidates if len(candidates) <= _MOST_NAMED_POIS else ():
        if not any(overlap(candidate, other) for other in named):
            named.append(candidate)
    return named


def station_borders(grid: Grid, station: NDArray[np.integer]) -> Floats:
    """(n, 2, 2) ends of the cells' edges at which another station becomes the best."""
    best = np.reshape(station, grid.shape)
    rows, columns = np.nonzero(best[:, 1:] != best[:, :-1])
    upright = np.array([[columns + 1, rows], [columns + 1, rows + 1]])
    rows, columns = np.nonzero(best[1:] != best[:-1])
    level = np.array([[columns, rows + 1], [columns + 1, rows + 1]])
    edges = np.concatenate([upright, level], axis=2).transpose(2, 0, 1)
    return grid.origin + grid.resolution * edges


def name_spot(cycle: Cycle, view: View) -> Point:
    """Where a robot's name hides no stop: on the longest leg, or below a cycle too small for it."""
    corners = np.array(outline(cycle))
    if _longer_side(corners) < 3 * view.text_height:
        return (float(corners[:, 0].mean()), float(corners[:, 1].min()) - view.text_height)
    leg = np.linalg.norm(np.diff(corners, axis=0), axis=1).argmax()
    x, y = corners[leg : leg + 2].mean(axis=0).tolist()
    return (x, y)


def mark_scale(scenario: Scenario, kind: StopKind = StopKind.SILENT) -> float:
    """How much smaller marks of a kind must be to leave room for each other, up to 1."""
    one_a_cycle = scenario.mode == "efficient" and kind is not StopKind.SILENT
    count = len(scenario.robots if one_a_cycle else scenario.pois)
    return round(min(max((_ROOMY_COUNT / count) ** 0.3, 0.35), 1.0), 2)


def gain_limits(gain_db: Floats) -> tuple[float, float]:
    """The ends of the colour scale. The few cells at the station would take up much of it."""
    low, high = np.quantile(gain_db, [0.005, 0.99]).tolist()
    return low, max(high, low + 1)


def label(name: str) -> str:
    """A name short enough for a map. It keeps its end, where names in a series differ."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}"


def labels(names: Iterable[str]) -> dict[str, str]:
    """A label for each name. Names that `label` would make alike keep the part that differs."""
    alike = defaultdict(list)
    for name in dict.fromkeys(names):
        alike[label(name)].append(name)
    short = {group[0]: text for text, group in alike.items() if len(group) == 1}
    for group in (each for each in alike.values() if len(each) > 1):
        head = _shared_start(group)
        tail = _shared_start([name[head:][::-1] for name in group])
        for name in group:
            middle = name[head : len(name) - tail]
            short[name] = f"{name[:6]}…{label(middle)}…"
    uses = Counter(short.values())
    return {name: text if uses[text] == 1 else name for name, text in short.items()}


def _shared_start(names: list[str]) -> int:
    """How many letters all begin with, less those of a word or number that would be cut in two."""
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return len(
        re.sub(r"(?<![^\W_])[^\W_]{1,8}$|\d{1,8}$", "", "".join(letters[0] for letters in shared))
    )


def _longer_side(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


_MOST_PIXELS = 1200
_STRIPES = 130


def walls_in(view: View, occupancy: OccupancyMap) -> OccupancyMap:
    """The map cut or extended to cover the view, and coarsened without losing a thin wall."""
    corners = occupancy.to_grid(list(product((view.left, view.right), (view.bottom, view.top))))
    step = math.ceil(np.ptp(corners, axis=0).max() / _MOST_PIXELS)
    cells = occupancy.cells
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
    first, last = np.floor(np.array([corners.min(axis=0), corners.max(axis=0)]) / step).astype(int)
    framed = np.pad(cells, 1, constant_values=UNKNOWN)
    columns, rows = (np.arange(low, high + 1) + 1 for low, high in zip(first, last, strict=True))
    shown = framed.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
    x, y = occupancy.to_world(first * step).tolist()
    return OccupancyMap(shown, step * occupancy.resolution_m, (x, y), occupancy.yaw)


def wall_pixels(walls: OccupancyMap) -> NDArray[np.uint8]:
    """RGBA, clear where a robot can drive. Hatching tells unmapped ground from a level of gain."""
    # Left to a viewer, enlarging a coarse map would blur its walls.
    zoom = max(_MOST_PIXELS // max(walls.cells.shape), 1)
    cells = walls.cells.repeat(zoom, axis=0).repeat(zoom, axis=1)
    spacing = max(cells.shape) // _STRIPES
    stripes = np.add.outer(*map(np.arange, cells.shape)) % spacing < spacing / 4
    pixels = np.zeros((*cells.shape, 4), dtype=np.uint8)
    pixels[cells == UNKNOWN] = (*rgb(UNMAPPED), 255)
    pixels[(cells == UNKNOWN) & stripes] = (*rgb(HATCH), 255)
    pixels[cells == OCCUPIED] = (*rgb(INK), 255)
    return pixels
