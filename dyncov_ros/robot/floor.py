"""The floor around a robot, with other robots on it: widths, bays and ways round."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Point
from dyncov_ros.site.travel import Travel

# Straight moves first, so that of equally many steps the straighter ones are kept.
_MOVES = np.array([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)])
_MOST_WAVES = 1000


def distances_m(points: Floats, line: Sequence[Point]) -> Floats:
    """From each of `points` to the nearest point of a polyline."""
    corners = np.array(line)
    starts, legs = corners[:-1], np.diff(corners, axis=0)
    offsets = points[:, None] - starts
    shares = (offsets * legs).sum(-1) / np.maximum((legs**2).sum(-1), 1e-12)
    gaps = offsets - shares.clip(0, 1)[..., None] * legs
    return np.asarray(np.sqrt((gaps**2).sum(-1).min(-1)))


def project(point: Point, line: Sequence[Point]) -> tuple[float, float, float]:
    """How far `point` is off a polyline, how far along it, and the line's heading there."""
    best, before_m = (math.inf, 0.0, 0.0), 0.0
    for (x0, y0), (x1, y1) in pairwise(line):
        if length_m := math.hypot(x1 - x0, y1 - y0):
            cos, sin = (x1 - x0) / length_m, (y1 - y0) / length_m
            along_m = min(max((point[0] - x0) * cos + (point[1] - y0) * sin, 0.0), length_m)
            off_m = math.dist(point, (x0 + along_m * cos, y0 + along_m * sin))
            if off_m < best[0]:
                best = (off_m, before_m + along_m, math.atan2(sin, cos))
            before_m += length_m
    return best


def beyond(line: Sequence[Point], along_m: float) -> list[Point]:
    """What is left of a polyline after its first `along_m`."""
    for index, (start, end) in enumerate(pairwise(line), 1):
        if along_m < (length_m := math.dist(start, end)):
            x, y = (a + (b - a) * along_m / length_m for a, b in zip(start, end, strict=True))
            return [(x, y), *line[index:]]
        along_m -= length_m
    return [line[-1]]


class Floor:
    """For robots that keep their centres `apart_m` from each other."""

    def __init__(self, travel: Travel, apart_m: float) -> None:
        self._travel, self._apart_m = travel, apart_m
        self._cell_m = min(max(travel.cell_m, apart_m / 15), apart_m / 4)
        reach = math.ceil(apart_m / self._cell_m) + 2
        self._across_m = self._cell_m * np.arange(-reach, reach + 1)

    def narrows_m(self, way: Sequence[Point], up_to_m: float) -> list[float]:
        """The distances along `way` at which two robots cannot pass each other."""
        found: list[float] = []
        before_m = 0.0
        for start, end in pairwise(() if self._travel.is_straight else way):
            length_m = math.dist(start, end)
            if length_m and before_m < up_to_m:
                dx, dy = (end[0] - start[0]) / length_m, (end[1] - start[1]) / length_m
                along_m = np.arange(0, min(length_m, up_to_m - before_m), self._apart_m / 3)
                centres = start + np.outer(along_m, (dx, dy))
                probes = centres[:, None] + np.outer(self._across_m, (-dy, dx))
                clear = self._travel.drivable(probes.reshape(-1, 2)).reshape(len(centres), -1)
                middle = len(self._across_m) // 2
                # A shortest path grazes the clear cells, so its own cell may not be one.
                clear[:, middle] = True
                sides = (clear[:, middle + 1 :], clear[:, middle - 1 :: -1])
                cells = sum(np.logical_and.accumulate(side, axis=1).sum(1) for side in sides)
                found += (before_m + along_m[cells * self._cell_m <= self._apart_m]).tolist()
            before_m += length_m
        return found

    def way_aside(
        self,
        start: Point,
        lanes: Sequence[Sequence[Point]],
        robots: Sequence[Point],
        reach_m: float,
    ) -> list[Point] | None:
        """The way, not past any of `robots`, to the nearest place that leaves `lanes` free."""

        def is_aside(points: Floats) -> Bools:
            aside = np.ones(len(points), dtype=bool)
            for lane in lanes:
                aside[aside] = distances_m(points[aside], lane) >= 1.3 * self._apart_m
            return aside

        trail = self._search(start, is_aside, robots, reach_m)
        return trail and self._pull_taut(trail, robots)

    def way_round(
        self,
        way: Sequence[Point],
        span_m: tuple[float, float],
        robots: Sequence[Point],
        extra_m: float,
    ) -> list[Point] | None:
        """`way` with a span of it led round `robots`, if that adds about `extra_m` at most."""
        first, last = (beyond(way, along_m) for along_m in span_m)
        reach_m, near_m = span_m[1] - span_m[0] + extra_m, 1.5 * self._cell_m
        trail = self._search(
            first[0], lambda p: np.hypot(*(p - last[0]).T) <= near_m, robots, reach_m
        )
        return trail and self._pull_taut([*way[: 1 + len(way) - len(first)], *trail, *last], robots)

    def _search(
        self,
        start: Point,
        is_goal: Callable[[Floats], Bools],
        robots: Sequence[Point],
        reach_m: float,
    ) -> list[Point] | None:
        """Lee's wavefront (1961), on a lattice that has `start` at its centre."""
        waves = min(math.ceil(reach_m / self._cell_m), _MOST_WAVES)
        side = 2 * waves + 3
        moves, centre = _MOVES @ (1, side), (waves + 1) * (side + 1)
        came_by = np.zeros(side * side, dtype=np.int8)
        came_by[centre] = -1
        discs = self._discs(start, robots)

        def place(cells: Floats) -> Floats:
            rows, columns = np.divmod(cells, side)
            return np.asarray(start + self._cell_m * (np.column_stack([columns, rows]) - waves - 1))

        front = np.array([centre])
        for wave in range(waves):
            cells, first = np.unique(moves[:, None] + front, return_index=True)
            new = came_by[cells] == 0
            cells = cells[new]
            came_by[cells] = first[new] // len(front) + 1
            points = place(cells)
            # The robot itself may have strayed off the clear cells.
            clear = self._travel.drivable(points) | (wave < 1)
            for robot, radius_m in discs:
                clear &= np.hypot(*(points - robot).T) >= radius_m
            front, points = cells[clear], points[clear]
            if not len(front):
                break
            if wave and (found := is_goal(points)).any():
                trail = [front[found][np.hypot(*(points[found] - start).T).argmin()]]
                while trail[-1] != centre:
                    trail.append(trail[-1] - moves[came_by[trail[-1]] - 1])
                return [(x, y) for x, y in place(np.array(trail[::-1])).tolist()]
        return None

    def _discs(self, start: Point, robots: Sequence[Point]) -> list[tuple[Point, float]]:
        """A robot that is too near another already may stay that near, but get no nearer."""
        return [(at, min(1.1 * self._apart_m, math.dist(at, start) - 1e-6)) for at in robots]

    def _pull_taut(self, trail: list[Point], robots: Sequence[Point]) -> list[Point]:
        way, discs = [trail[0]], self._discs(trail[0], robots)
        for before, point in pairwise(trail[1:]):
            leg = (way[-1], point)
            grazes = any(project(robot, leg)[0] < radius_m - 0.02 for robot, radius_m in discs)
            if grazes or not self._travel.is_clear(*leg):
                way.append(before)
        return [*way, trail[-1]]
