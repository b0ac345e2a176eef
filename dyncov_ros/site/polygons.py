"""Distances to a polygon, and the cells of a grid that it covers."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.site.occupancy import FREE, OCCUPIED, OccupancyMap

_MOST_MASK_CELLS = 4_000_000


def sides(polygon: ArrayLike) -> Floats:
    """The two ends of each side, anticlockwise."""
    corners = np.asarray(polygon, dtype=float)
    offsets = corners - corners[0]
    if cross(offsets, np.roll(offsets, -1, axis=0)).sum() < 0:
        corners = corners[::-1]
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def cross(one: Floats, other: Floats) -> Floats:
    return np.asarray(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])


def gaps_to_segments(points: Floats, starts: Floats, ends: Floats) -> Floats:
    """From points to segments, as their shapes broadcast."""
    (x, y), (across, up) = np.moveaxis(points - starts, -1, 0), np.moveaxis(ends - starts, -1, 0)
    share = np.clip((x * across + y * up) / np.maximum(across**2 + up**2, 1e-30), 0, 1)
    return np.asarray(np.hypot(x - share * across, y - share * up))


def gaps_to(polygon: ArrayLike, points: ArrayLike) -> Floats:
    """How far each point is from the polygon: 0 inside it."""
    points = np.asarray(points, dtype=float)
    gaps, inside = np.full(points.shape[:-1], np.inf), np.zeros(points.shape[:-1], dtype=bool)
    for start, end in sides(polygon):
        gaps = np.minimum(gaps, gaps_to_segments(points, start, end))
        is_level = (start[1] > points[..., 1]) != (end[1] > points[..., 1])
        inside ^= is_level & ((cross(end - start, points - start) > 0) == (end[1] > start[1]))
    return np.where(inside, 0.0, gaps)


def covered_cells(grid: OccupancyMap, polygons: Sequence[Polygon], margin_m: float = 0.0) -> Bools:
    """The cells that may have a point within `margin_m` of a polygon, however thin that is."""
    covered = np.zeros(grid.cells.shape, dtype=bool)
    reach, size = margin_m / grid.resolution_m + math.sqrt(0.5), grid.cells.shape[::-1]
    for corners in map(grid.to_grid, polygons):
        left, bottom = np.clip(corners.min(axis=0) - reach, 0, size).astype(int)
        right, top = np.clip(corners.max(axis=0) + reach + 1, 0, size).astype(int)
        # In strips, to bound the memory that a large polygon takes.
        for low in range(bottom, top, 64):
            high = min(low + 64, top)
            centres = np.dstack(np.meshgrid(np.arange(left, right), np.arange(low, high))) + 0.5
            covered[low:high, left:right] |= gaps_to(corners, centres) <= reach
    return covered


def keepout_mask(
    polygons: Sequence[Polygon], margin_m: float, resolution_m: float = 0.05, also: ArrayLike = ()
) -> OccupancyMap:
    """A mask for Nav2's keep-out filter, OCCUPIED within `margin_m` of a polygon and else FREE.

    It is never turned, spans the points `also` too, and has coarser cells where it would be huge.
    """
    points = np.vstack([np.reshape(also, (-1, 2)), *polygons])
    if not len(points):
        points = np.zeros((1, 2))
    extent_m = np.ptp(points, axis=0) + 2 * margin_m
    cell_m = max(resolution_m, math.sqrt(extent_m.prod() / _MOST_MASK_CELLS), extent_m.max() / 2e4)
    columns, rows = (extent_m / cell_m).astype(int) + 5
    x, y = (points.min(axis=0) - margin_m - 2 * cell_m).tolist()
    mask = OccupancyMap(np.full((rows, columns), FREE, dtype=np.int8), cell_m, (x, y))
    mask.cells[covered_cells(mask, polygons, margin_m)] = OCCUPIED
    return mask
