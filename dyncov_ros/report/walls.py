"""An occupancy map as a picture to lay over the channel."""

import math
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.report.palette import HATCH, INK, UNMAPPED, rgb
from dyncov_ros.report.scene import View
from dyncov_ros.site.occupancy import OCCUPIED, UNKNOWN, OccupancyMap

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
