"""Travel among the walls of an occupancy map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints, Point
from dyncov_ros.errors import InputError
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.free_space import NEARLY_CLEAR, FreeSpace
from dyncov_ros.site.obstruction import closure_error, no_way_error, obstruction_error, start_error
from dyncov_ros.site.occupancy import FREE, OccupancyMap
from dyncov_ros.site.polygons import covered_cells
from dyncov_ros.site.roadmap import Roadmap, View
from dyncov_ros.site.sight import TOLERANCE, compile_loops
from dyncov_ros.site.travel import Travel


@dataclass(frozen=True)
class Connection:
    """How a position joins the roadmap: by `step` cells, straight to the point of `view`."""

    view: View
    step: float


@dataclass(frozen=True, eq=False)
class DistanceTable:
    """Path lengths in cells. A table never changes, so threads can share it."""

    connections: dict[Point, Connection] = field(default_factory=dict)
    lengths: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def only(self, positions: Sequence[Point]) -> "DistanceTable":
        """The table without the positions that are not among `positions`."""
        connections = {
            point: self.connections[point] for point in positions if point in self.connections
        }
        return DistanceTable(connections, self.among(list(connections)))

    def extended(self, new: dict[Point, Connection], roadmap: Roadmap) -> "DistanceTable":
        """The table with further positions, at the cost of one search for each."""
        connections = self.connections | new
        known = len(self.connections)
        views = [each.view for each in connections.values()]
        steps = np.array([each.step for each in connections.values()])
        rows = roadmap.lengths(views[known:], views) + steps + steps[known:, None]
        lengths = np.tril(np.vstack([np.pad(self.lengths, ((0, 0), (0, len(new)))), rows]), -1)
        return DistanceTable(connections, lengths + lengths.T)

    def among(self, positions: Sequence[Point]) -> Floats:
        row_of = {point: row for row, point in enumerate(self.connections)}
        rows = np.array([row_of[point] for point in positions], dtype=int)
        return np.asarray(self.lengths[np.ix_(rows, rows)])


# Beyond this many places, those no longer asked for are forgotten.
_MOST_REMEMBERED = 3000


class MapTravel(Travel):
    """Shortest paths that keep `radius_m` from every cell that is not free."""

    occupancy: OccupancyMap
    is_straight = False

    def __init__(
        self, occupancy: OccupancyMap, radius_m: float, space: FreeSpace | None = None
    ) -> None:
        super().__init__(radius_m)
        self.occupancy = occupancy
        self._space = space or FreeSpace(occupancy, radius_m)
        self._grid = self._space.grid
        self.cell_m = self._grid.resolution_m
        self._table = DistanceTable()

    def lengths(self, points: Sequence[Point]) -> Floats:
        compile_loops()
        positions = [(x, y) for x, y in points]
        table = self._table
        if len(table.connections.keys() | positions) > _MOST_REMEMBERED:
            table = table.only(positions)
        new = {}
        for position in positions:
            if position not in table.connections:
                point = self._grid.to_grid(position)
                if self._space.fits(point) and (entry := self._space.entry(point)):
                    step = math.dist(point, entry[0])
                    new[position] = Connection(self._roadmap.view_from(entry[0]), step)
        if new:
            self._table = table = table.extended(new, self._roadmap)
        joined = [at for at, position in enumerate(positions) if position in table.connections]
        lengths = np.full((len(positions), len(positions)), np.inf)
        lengths[np.ix_(joined, joined)] = table.among([positions[at] for at in joined])
        return lengths * self._grid.resolution_m

    def distances(self, places: Sequence[Place]) -> Floats:
        distances = super().distances(places)
        if np.isinf(distances).any():
            raise self._obstruction(places)
        return distances

    def path(self, start: Point, goal: Point) -> tuple[Point, ...]:
        """The corners of the way from `start` to `goal`, both included.

        An end that is too near a wall is joined to the clear floor beside it.
        """
        if tuple(start) == tuple(goal):
            return (start, goal)
        first, last = self._grid.to_grid((start, goal))
        arrival = self._space.entry(last) if self._space.clearance(last, last) > 0 else None
        departure = self._departure(first, arrival[1]) if arrival else None
        if not (departure and arrival):
            key = "site.closures" if self.closed else "site.map"
            raise no_way_error(key, start, goal, self.radius_m)
        way = [first]
        for point in (departure[0], *self._roadmap.bends(departure[0], arrival[0]), arrival[0]):
            if min(math.dist(point, way[-1]), math.dist(point, last)) > TOLERANCE:
                way.append(point)
        way.append(last)
        if len(way) > 2 and self._can_graze(first, way[2]):
            del way[1]
        return (start, *((x, y) for x, y in self._grid.to_world(way)[1:-1].tolist()), goal)

    def reachable(self, start: Point, points: Floats) -> Bools:
        departure = self._space.entry(self._grid.to_grid(start))
        return np.asarray(self.parts(points) == (departure[1] if departure else -1))

    def parts(self, points: Floats) -> Ints:
        points = np.reshape(points, (-1, 2))
        grid_points = self._grid.to_grid(points)
        regions = self._space.regions_at(grid_points)
        # The robot also fits at some points of the cells that rim a region.
        for index in np.flatnonzero((regions == 0) & (self._grid.states_at(points) == FREE)):
            regions[index] = self._space.standing_region(grid_points[index])
        return regions

    def drivable(self, points: Floats) -> Bools:
        return np.asarray(self._space.regions_at(self._grid.to_grid(points)) > 0)

    def check_reach(self, places: Sequence[Place], robots: Sequence[Robot]) -> None:
        points = self._grid.to_grid([place.position for place in places])
        regions = list(map(self._space.standing_region, points))
        parts = sorted(set(regions) - {0})
        starts = {robot: self._grid.to_grid(robot.start[:2]) for robot in robots if robot.start}
        homes = {
            robot: next((part for part in parts if self._departure(start, part)), 0)
            for robot, start in starts.items()
        }
        # A site may be in parts, if a robot starts in each.
        served = set(parts if len(parts) == 1 else homes.values()) - {0}
        if not served.issuperset(regions):
            main = max(served, key=regions.count, default=None)
            pairs = zip(places, regions, strict=True)
            raise self._obstruction([p for p, part in pairs if part == main or part not in served])
        for robot, home in homes.items():
            if not home:
                raise start_error(self.occupancy, self._space, self.radius_m, robot, places[0])

    def is_clear(self, start: Point, goal: Point) -> bool:
        """Whether a robot can drive straight from `start` to `goal`.

        One that starts too near a wall may drive away from it, but no nearer.
        """
        first, last = self._grid.to_grid((start, goal))
        least = max(self._space.clearance(first, first) - TOLERANCE, TOLERANCE)
        return self._space.fits(last) and self._space.clearance(first, last) >= least

    def _obstruction(self, places: Sequence[Place]) -> InputError:
        return obstruction_error(self.occupancy, self._space, self.radius_m, places)

    @cached_property
    def _roadmap(self) -> Roadmap:
        return Roadmap(self._space.drivable)

    def _departure(self, point: Floats, region: int) -> tuple[Floats, int] | None:
        """Where a robot at `point` gets into `region`, if it can."""
        entry = self._space.entry(point, region)
        return self._space.squeeze(point, region) if entry and entry[1] != region else entry

    def _can_graze(self, start: Floats, end: Floats) -> bool:
        """Whether a robot that is only just too near a wall can spare itself the step aside."""
        return (
            not self._space.fits(start)
            and self._space.clearance(start, end) >= NEARLY_CLEAR * self._space.radius
        )


class ClosedMapTravel(MapTravel):
    """Travel on a map where polygons count as walls, but for a robot that has to leave one."""

    def __init__(self, opened: MapTravel, closed: tuple[Polygon, ...]) -> None:
        space = opened._space.without(covered_cells(opened._grid, closed))
        super().__init__(opened.occupancy, opened.radius_m, space)
        self._opened, self.closed = opened, closed

    def path(self, start: Point, goal: Point) -> tuple[Point, ...]:
        way = (start,) if tuple(start) == tuple(goal) else self.way_out(start, goal)
        return (*way[:-1], *super().path(way[-1], goal))

    def way_out(self, start: Point, towards: Point | None = None) -> tuple[Point, ...]:
        point, floor = self._grid.to_grid(start), self._opened._space
        if self._space.clearance(point, point) >= TOLERANCE and self._space.entry(point):
            return (start,)
        entry = floor.entry(point)
        if entry is None:
            return (start,)
        # Only a robot that is inside may cross to the far side.
        may_cross = towards is not None and self._space.clearance(point, point) < TOLERANCE
        wanted = int(self.parts(np.array([towards]))[0]) if may_cross else 0
        chosen = None
        for centre, region in self._space.exits(entry[0], floor.drivable):
            if chosen is None or region == wanted:
                chosen = centre
            if wanted in (0, region):
                break
        if chosen is None:
            return (start,)
        x, y = self._grid.to_world(chosen).tolist()
        return self._opened.path(start, (x, y))

    def reachable(self, start: Point, points: Floats) -> Bools:
        return super().reachable(self.way_out(start)[-1], points)

    def is_clear(self, start: Point, goal: Point) -> bool:
        point = self._grid.to_grid(start)
        if self._space.clearance(point, point) < TOLERANCE:
            return self._opened.is_clear(start, goal)
        return super().is_clear(start, goal)

    def _obstruction(self, places: Sequence[Place]) -> InputError:
        points = np.array([place.position for place in places])
        if len(set(parts := self._opened.parts(points))) > 1 or not parts.all():
            return self._opened._obstruction(places)
        return closure_error(places, self.parts(points))


@lru_cache(maxsize=2)
def shared_travel(occupancy: OccupancyMap, radius_m: float) -> MapTravel:
    """One MapTravel for all who ask, so that replanning finds its distances ready."""
    return MapTravel(occupancy, radius_m)
