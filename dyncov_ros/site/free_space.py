"""Where on a map the centre of a round robot may be."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from dyncov_ros.arrays import Bools, Floats, Ints
from dyncov_ros.site.occupancy import FREE, OccupancyMap
from dyncov_ros.site.sight import TOLERANCE, clearance

# The share of its radius that a robot which has strayed from its path may make do with.
NEARLY_CLEAR = 0.85

# Coarse cells are split, so that rounding to whole cells closes few doors that the robot fits.
_CELLS_PER_RADIUS = 4
_MOST_SPLITS = 8
_MOST_SPLIT_CELLS = 4_000_000
# How far a robot that is too near a wall may have to drive to get clear: first this, then that
# many times its radius and two cells.
_WAY_OUT_RADII = (2, 12)
_FIRST_TRIES = 4


class FreeSpace:
    """The cells that keep a radius clear at every point, in numbered connected regions.

    `grid` is the free part of the map, perhaps in finer cells. Points and lengths are in its cells.
    """

    def __init__(self, occupancy: OccupancyMap, radius_m: float) -> None:
        self.grid = _working_grid(occupancy, radius_m)
        self._blocked = self.grid.cells != FREE
        # Even a point must not touch a wall, or it would slip between the cells of a diagonal one.
        self.radius = max(radius_m / self.grid.resolution_m, 10 * TOLERANCE)
        map_cell = occupancy.resolution_m / self.grid.resolution_m
        self._ways_out = [radii * (self.radius + 2 * map_cell) for radii in _WAY_OUT_RADII]
        self._find_regions()

    def without(self, cells: Bools) -> "FreeSpace":
        """This space with some cells of its grid blocked as well."""
        space = copy.copy(self)
        space._blocked = self._blocked | cells
        space._find_regions()
        return space

    def _find_regions(self) -> None:
        self.drivable = ~_inflate(self._blocked, self.radius)
        self._regions, _ = ndimage.label(self.drivable, structure=np.ones((3, 3)))
        self._region_sizes = np.bincount(self._regions[self.drivable])

    def exits(self, point: Floats, floor: Bools) -> Iterator[tuple[Floats, int]]:
        """For each region that borders the closed area at `point`, its nearest cell and number.

        `floor` is what was drivable before the closing. A wave spreads over it, nearest first.
        """
        columns = floor.shape[1]
        unseen, regions = floor.flatten(), self._regions.ravel()
        straight = np.array([-1, 1, -columns, columns])
        diagonal = np.array([-1, 1, -1, 1]) + np.array([-1, -1, 1, 1]) * columns
        wave, found = np.array([int(point[1]) * columns + int(point[0])]), {0}
        behind = wave[:0]
        for step in itertools.count():
            reached = wave[regions[wave] > 0]
            centres = np.column_stack([reached % columns, reached // columns]) + 0.5
            for index in np.argsort(np.hypot(*(centres - point).T), kind="stable"):
                if (region := int(regions[reached[index]])) not in found:
                    found.add(region)
                    yield centres[index], region
            # Diagonal steps at every other turn make the wave nearly round.
            moves = straight if step % 2 else np.concatenate([straight, diagonal])
            inside = wave[regions[wave] == 0]
            front = np.concatenate([behind, inside])
            if not len(front):
                return
            ahead = np.unique(front[:, None] + moves).clip(0, len(unseen) - 1)
            wave, behind = ahead[unseen[ahead]], inside
            unseen[wave] = False

    def clearance(self, start: Floats, end: Floats) -> float:
        """How near a segment comes to a cell that is not free, up to the radius."""
        return clearance(self._blocked, start, end, self.radius)

    def fits(self, point: Floats) -> bool:
        """Whether the robot can stand at `point`."""
        return self.clearance(point, point) >= self.radius - TOLERANCE

    def regions_at(self, points: Floats) -> Ints:
        """The region under each point, or 0."""
        # The outermost cells are never drivable, so they stand for all that lies beyond.
        last = np.array(self.drivable.shape[::-1]) - 1
        indices = np.clip(np.nan_to_num(points), 0, last).astype(int)
        return np.asarray(self._regions[indices[..., 1], indices[..., 0]], dtype=np.int64)

    def entry(self, point: Floats, wanted_region: int = 0) -> tuple[Floats, int] | None:
        """Where a robot at `point` gets onto drivable cells, and the region there.

        It drives straight, and hardly nearer to a wall than it already is. Given a choice it takes
        `wanted_region`, or else the largest.
        """
        if region := int(self.regions_at(point)):
            return point, region
        if not np.isfinite(point).all():
            return None
        present = self.clearance(point, point)
        if present < TOLERANCE:
            # A pose can be off by a cell or two. The nearest floor is then the side it came from.
            spots, regions = self._spots_near(point, self._ways_out[0])
            return (spots[0], int(regions[0])) if len(spots) else None
        if self.fits(point):
            return self._straight_entry(point, wanted_region, self.radius + 3, present - TOLERANCE)
        for least in (0.9 * present, TOLERANCE):
            for reach in self._ways_out:
                if found := self._straight_entry(point, wanted_region, reach, least):
                    return found
        return None

    def squeeze(self, point: Floats, region: int) -> tuple[Floats, int] | None:
        """An entry to `region` from a pocket beside it, by a short way that is nearly clear."""
        reach = self._ways_out[0]
        found = self._straight_entry(point, region, reach, NEARLY_CLEAR * self.radius)
        return found if found and found[1] == region else None

    def standing_region(self, point: Floats) -> int:
        """The region that a robot standing at `point` is in, or 0 if it cannot stand there."""
        entry = self.entry(point) if self.fits(point) else None
        return entry[1] if entry else 0

    def nearest_centre(self, point: Floats, reach: float) -> Floats | None:
        """The centre of the nearest drivable cell within `reach`, whatever lies between."""
        spots, _ = self._spots_near(point, reach)
        return (
            np.floor(spots[0] + TOLERANCE * np.sign(spots[0] - point)) + 0.5 if len(spots) else None
        )

    def _straight_entry(
        self, point: Floats, wanted_region: int, reach: float, least_clearance: float
    ) -> tuple[Floats, int] | None:
        spots, regions = self._spots_near(point, reach)
        order = np.lexsort((regions, -self._region_sizes[regions], regions != wanted_region))
        others = order[_FIRST_TRIES:]
        for index in itertools.chain(
            order[:_FIRST_TRIES], self._unshadowed(point, spots, others, reach, least_clearance)
        ):
            if self.clearance(point, spots[index]) >= least_clearance:
                return spots[index], int(regions[index])
        return None

    def _unshadowed(
        self, point: Floats, spots: Floats, indices: Ints, reach: float, least_clearance: float
    ) -> Iterator[int]:
        """The `indices` of spots, less those whose way is sure to come too near a blocked cell.

        From a pocket, thousands of spots lie behind a few cells, and trying each takes seconds.
        """
        low, high = self._window(point, reach)
        blocked = self._blocked[low[1] : high[1], low[0] : high[0]]
        rim = blocked & ~ndimage.binary_erosion(blocked, border_value=1)
        centres = np.argwhere(rim)[:, ::-1] + low + 0.5 - point
        ways = spots[indices] - point
        for centre in centres[np.argsort(np.hypot(*centres.T))]:
            if len(indices) <= _FIRST_TRIES:
                break
            along = (ways @ centre / np.maximum((ways**2).sum(axis=1), TOLERANCE)).clip(0, 1)
            gaps = np.hypot(*(along[:, None] * ways - centre).T)
            # A cell holds a disc of radius one half.
            may_pass = gaps - 0.5 >= least_clearance - TOLERANCE
            indices, ways = indices[may_pass], ways[may_pass]
        yield from indices.tolist()

    def _window(self, point: Floats, reach: float) -> tuple[Ints, Ints]:
        """The first cell within `reach`, and one past the last."""
        size = self.drivable.shape[::-1]
        return np.clip(point - reach, 0, size).astype(int), np.clip(
            point + reach + 1, 0, size
        ).astype(int)

    def _spots_near(self, point: Floats, reach: float) -> tuple[Floats, Ints]:
        """Of each drivable cell within `reach`, its point nearest to `point`; the nearest first."""
        (left, bottom), (right, top) = self._window(point, reach)
        cells = np.argwhere(self.drivable[bottom:top, left:right])[:, ::-1] + (left, bottom)
        spots = np.clip(point, cells, cells + 1)
        gaps = np.hypot(*(spots - point).T)
        order = np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps <= reach)]
        return spots[order], self.regions_at(cells[order].astype(float))


def _working_grid(occupancy: OccupancyMap, radius_m: float) -> OccupancyMap:
    """The smallest rectangle with all free cells, split finely enough for `radius_m`."""
    boxes = ndimage.find_objects((occupancy.cells == FREE).view(np.uint8))
    rows, columns = boxes[0] if boxes else (slice(0, 1), slice(0, 1))
    cells = occupancy.cells[rows, columns]
    wanted = _CELLS_PER_RADIUS * occupancy.resolution_m / radius_m if radius_m else math.inf
    affordable = math.isqrt(_MOST_SPLIT_CELLS // cells.size)
    splits = max(math.ceil(min(wanted - TOLERANCE, _MOST_SPLITS, affordable)), 1)
    x, y = occupancy.to_world((columns.start, rows.start))
    return OccupancyMap(
        cells.repeat(splits, axis=0).repeat(splits, axis=1),
        occupancy.resolution_m / splits,
        (x, y),
        occupancy.yaw,
    )


def _inflate(blocked: Bools, radius: float) -> Bools:
    """The cells that have a point nearer than `radius` to a blocked cell or the grid's edge."""
    if 2 * radius > min(blocked.shape):
        return np.ones_like(blocked)
    radius -= TOLERANCE / 2
    reach = math.ceil(radius)
    widened, width = blocked.copy(), 0
    inflated = np.ones_like(blocked)
    inflated[reach:-reach, reach:-reach] = False
    # The disc is laid down row by row, from its narrow ends to its middle.
    for rise in range(reach, 0, -1):
        while width < math.sqrt(radius**2 - (rise - 1) ** 2):
            width += 1
            widened[:, width:] |= blocked[:, :-width]
            widened[:, :-width] |= blocked[:, width:]
        inflated[rise:] |= widened[:-rise]
        inflated[:-rise] |= widened[rise:]
    return inflated | widened
