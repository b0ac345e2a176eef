"""Travel in the open, round polygons that are closed.

Shortest paths bend only at the polygons' rounded corners: this is the reduced visibility graph of
LaValle, Planning Algorithms, section 6.2.4, as in `roadmap`, but with no grid to bound the site.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from dyncov_ros.arrays import Bools, Floats, Ints, Point
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.poi import Place
from dyncov_ros.site.obstruction import closure_error, no_way_error
from dyncov_ros.site.polygons import cross, gaps_to, gaps_to_segments, sides
from dyncov_ros.site.travel import Travel

_SLACK_M = 1e-6
# Even a robot of no size keeps this far away, so that its path is plainly outside.
_LEAST_RADIUS_M = 0.01
# Ways out are tried to this many points along each side, and to the nearest.
_EXITS_PER_SIDE = 16


class PolygonTravel(Travel):
    """Shortest paths that keep `radius_m` from each polygon."""

    is_straight = False

    def __init__(self, closed: tuple[Polygon, ...], radius_m: float) -> None:
        super().__init__(max(radius_m, _LEAST_RADIUS_M))
        self.closed = closed
        self._sides = [sides(polygon) for polygon in closed]
        self._boxes = np.array([(each.min((0, 1)), each.max((0, 1))) for each in self._sides])
        bends = np.vstack([_rounded(each, self.radius_m + 2 * _SLACK_M) for each in self._sides])
        bends = bends[self.drivable(bends[:, 0])]
        # Where a path can bend, and the directions of the outline before and after each place.
        self._bends, self._before, self._after = bends[:, 0], bends[:, 1], bends[:, 2]

    def lengths(self, points: Sequence[Point]) -> Floats:
        spots = np.array(points, dtype=float).reshape(-1, 2)
        lengths = np.full((len(spots), len(spots)), np.inf)
        free = np.flatnonzero(self.drivable(spots))
        legs = self._legs(spots[free])
        for count, index in enumerate(free, 1):
            others = free[:count]
            row = self._lengths_from(spots[index], spots[others], legs[:count])
            lengths[index, others] = lengths[others, index] = row
        return lengths

    def distances(self, places: Sequence[Place]) -> Floats:
        distances = super().distances(places)
        if np.isinf(distances).any():
            raise closure_error(places, self.parts(np.array([place.position for place in places])))
        return distances

    def path(self, start: Point, goal: Point) -> tuple[Point, ...]:
        if tuple(start) == tuple(goal):
            return (start, goal)
        way = self.way_out(start, goal)
        ends = np.array([way[-1], goal], dtype=float)
        if not self.drivable(ends).all():
            raise no_way_error("site.closures", start, goal, self.radius_m)
        if self._sees(ends[0], ends[1:])[0]:
            return (*way, goal)
        between, previous = self._graph
        first_legs, last_legs = self._legs(ends)
        totals = first_legs[:, None] + between + last_legs
        if not np.isfinite(totals).any():
            raise no_way_error("site.closures", start, goal, self.radius_m)
        first, bend = np.unravel_index(totals.argmin(), totals.shape)
        passed = []
        while bend >= 0:
            passed.append(bend)
            bend = previous[first, bend]
        return (*way, *((x, y) for x, y in self._bends[passed[::-1]].tolist()), goal)

    def way_out(self, start: Point, towards: Point | None = None) -> tuple[Point, ...]:
        here = np.array(start, dtype=float)
        if self.drivable(here[None])[0]:
            return (start,)
        exits = np.vstack([self._bends, *(self._beside(each, here) for each in self._sides)])
        exits = exits[self.drivable(exits)]
        trespasses = ~self._sees(here, exits, self._room_at(here))
        astray = np.zeros(len(exits), dtype=bool)
        if towards is not None and self.drivable(np.array([towards]))[0]:
            astray = ~self.reachable(towards, exits)
        x, y = exits[np.lexsort((np.hypot(*(exits - here).T), astray, trespasses))[0]].tolist()
        return (start, (x, y))

    def reachable(self, start: Point, points: Floats) -> Bools:
        here, spots = np.array(self.way_out(start)[-1], dtype=float), np.reshape(points, (-1, 2))
        reached = self.drivable(spots)
        hidden = np.flatnonzero(reached & ~self._sees(here, spots))
        if len(hidden):
            legs = self._legs(spots[hidden])
            reached[hidden] = np.isfinite(self._lengths_from(here, spots[hidden], legs))
        return reached

    def parts(self, points: Floats) -> Ints:
        spots = np.reshape(points, (-1, 2))
        parts, left = np.zeros(len(spots), dtype=np.int64), np.flatnonzero(self.drivable(spots))
        while len(left):
            joined = self.reachable(tuple(spots[left[0]]), spots[left])
            parts[left[joined]] = parts.max() + 1
            left = left[~joined]
        return parts

    def drivable(self, points: Floats) -> Bools:
        clear = np.ones(len(points), dtype=bool)
        for index in self._near(points):
            clear &= gaps_to(self.closed[index], points) >= self.radius_m - _SLACK_M
        return clear

    def is_clear(self, start: Point, goal: Point) -> bool:
        """A robot that is inside may leave, and one that is too near may come no nearer."""
        ends = np.array([start, goal], dtype=float)
        if not self._near(ends):
            return True
        return bool(self._sees(ends[0], ends[1:], self._room_at(ends[0]))[0])

    def _near(self, points: Floats) -> list[int]:
        """The polygons that may lie within a radius of the box round `points`."""
        points = np.asarray(points, dtype=float)
        low = np.min(points, axis=0, initial=np.inf) - self.radius_m
        high = np.max(points, axis=0, initial=-np.inf) + self.radius_m
        apart = (self._boxes[:, 0] > high) | (self._boxes[:, 1] < low)
        return list(np.flatnonzero(~apart.any(axis=1)))

    def _room_at(self, point: Floats) -> Floats:
        """How far each polygon is from `point`, up to the radius."""
        room_m = np.full(len(self.closed), self.radius_m)
        for index in self._near(point[None]):
            room_m[index] = min(self.radius_m, float(gaps_to(self.closed[index], point)))
        return room_m

    def _sees(self, point: Floats, targets: Floats, least_m: Floats | None = None) -> Bools:
        """Which straight ways keep the radius, or else `least_m`, from each polygon's sides."""
        seen = np.ones(len(targets), dtype=bool)
        for index in self._near(np.vstack([point, targets])):
            gap_m = (self.radius_m if least_m is None else least_m[index]) - _SLACK_M
            if gap_m <= 0:
                continue
            corners, nexts = self._sides[index][:, 0], self._sides[index][:, 1]
            centre = self._boxes[index].mean(axis=0)
            reach_m = np.hypot(*(corners - centre).T).max() + gap_m
            near = np.flatnonzero(seen & (gaps_to_segments(centre, point, targets) <= reach_m))
            if not len(near):
                continue
            ends = targets[near, None]
            ways, along = ends - point, nexts - corners
            blocked = (cross(ways, corners - point) * cross(ways, nexts - point) < 0) & (
                cross(along, point - corners) * cross(along, ends - corners) < 0
            )
            blocked |= gaps_to_segments(corners, point, ends) < gap_m
            blocked |= gaps_to_segments(ends, corners, nexts) < gap_m
            seen[near] = ~blocked.any(axis=1)
        return seen

    def _grazes(self, ways: Floats, bend: int | slice) -> Bools:
        """Whether lines through a bend leave its outline on one side, as a shortest path's do."""
        slack = _SLACK_M * (1 + np.hypot(*ways.T))
        before, after = cross(self._before[bend], ways), cross(self._after[bend], ways)
        return np.asarray((before * after <= 0) | (np.minimum(abs(before), abs(after)) <= slack))

    def _legs(self, points: Floats) -> Floats:
        """From each point straight to each bend; infinite where a polygon is in the way."""
        legs = np.hypot(*np.moveaxis(points[:, None] - self._bends, -1, 0))
        if len(points) < len(self._bends):
            for point, row in zip(points, legs, strict=True):
                row[~self._sees(point, self._bends)] = np.inf
        else:
            for bend, column in zip(self._bends, legs.T, strict=True):
                column[~self._sees(bend, points)] = np.inf
        return np.asarray(legs)

    def _lengths_from(self, point: Floats, targets: Floats, last_legs: Floats) -> Floats:
        lengths = np.hypot(*(targets - point).T)
        if (hidden := ~self._sees(point, targets)).any():
            to_bends = (self._legs(point[None]).T + self._graph[0]).min(axis=0, initial=np.inf)
            lengths[hidden] = (last_legs[hidden] + to_bends).min(axis=1, initial=np.inf)
        return np.asarray(lengths)

    @cached_property
    def _graph(self) -> tuple[Floats, Ints]:
        """The lengths between all bends, and the bend before the last on each way."""
        edges = np.zeros((len(self._bends), len(self._bends)))
        for index, bend in enumerate(self._bends):
            ways = self._bends[:index] - bend
            others = np.flatnonzero(self._grazes(ways, index) & self._grazes(ways, slice(index)))
            others = others[self._sees(bend, self._bends[others])]
            edges[index, others] = np.hypot(*ways[others].T)
        return dijkstra(edges, directed=False, return_predecessors=True)

    def _beside(self, polygon: Floats, here: Floats) -> Floats:
        """Points just clear of each side."""
        corners, along = polygon[:, 0], polygon[:, 1] - polygon[:, 0]
        squared = (along**2).sum(axis=1, keepdims=True)
        nearest = (((here - corners) * along).sum(axis=1, keepdims=True) / squared).clip(0, 1)
        outward = along[:, ::-1] * (1, -1) / np.sqrt(squared) * (self.radius_m + 2 * _SLACK_M)
        shares = [nearest, *np.linspace(0, 1, _EXITS_PER_SIDE)]
        return np.vstack([corners + share * along + outward for share in shares])


def _rounded(polygon: Floats, radius_m: float) -> Floats:
    """The corners of an outline that clears each convex corner, with its directions at each."""
    headings = np.arctan2(*(polygon[:, 1] - polygon[:, 0]).T[::-1])
    bends = []
    for (corner, _), before, after in zip(polygon, np.roll(headings, 1), headings, strict=True):
        turn = (after - before + math.pi - 1e-9) % math.tau - math.pi + 1e-9
        # A robot slows for every bend, so a right angle has one, and only a spike has two.
        count = math.ceil(turn / (0.6 * math.pi)) if turn > 1e-9 else 0
        for index in range(count):
            first, middle, last = before + turn / count * (index + np.array([0, 0.5, 1]))
            reach_m = radius_m / math.cos(turn / count / 2)
            point = corner + reach_m * np.array([math.sin(middle), -math.cos(middle)])
            bends.append([point, *([math.cos(way), math.sin(way)] for way in (first, last))])
    return np.array(bends, dtype=float).reshape(-1, 3, 2)
