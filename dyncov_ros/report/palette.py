"""Colours that stay apart under the common kinds of colour blindness."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.arrays import Floats
from dyncov_ros.site.occupancy import OCCUPIED, UNKNOWN

INK = "#1c2430"
# From weak to strong. It has little colour and rises in lightness, so that cycles stand out.
CHANNEL_RAMP = ("#66748a", "#9aa7b5", "#cdd3d4", "#f1efe2", "#fffdf0")
WALL_RGBA = (28, 36, 48, 255)
UNKNOWN_RGBA = (28, 36, 48, 70)
# Okabe and Ito's palette, without the yellow and the black that a map would swallow.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ((), (4, 1.5), (1, 1), (4, 1, 1, 1))


@dataclass(frozen=True)
class Pen:
    """`dashes` are lengths on and off, in line widths; none for a solid line."""

    colour: str
    dashes: tuple[float, ...]


def pen_of(robot_index: int) -> Pen:
    """Pens repeat in a large fleet, so a map also names each cycle."""
    turn, colour = divmod(robot_index, len(_COLOURS))
    return Pen(_COLOURS[colour], _DASHES[turn % len(_DASHES)])


def channel_pixels(shares: Floats) -> NDArray[np.uint8]:
    """RGB for shares of the ramp, from 0 to 1."""
    ramp = np.array([list(bytes.fromhex(colour[1:])) for colour in CHANNEL_RAMP])
    stops = np.linspace(0, 1, len(ramp))
    return np.stack([np.interp(shares, stops, part) for part in ramp.T], -1).astype(np.uint8)


def wall_pixels(cells: NDArray[np.int8], longest: int) -> NDArray[np.uint8]:
    """RGBA for an occupancy grid, shrunk to at most `longest` pixels without losing thin walls."""
    step = -(-max(cells.shape) // longest)
    for axis in (0, 1):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], step), axis)
    pixels = np.zeros((*cells.shape, 4), dtype=np.uint8)
    pixels[cells == UNKNOWN] = UNKNOWN_RGBA
    pixels[cells == OCCUPIED] = WALL_RGBA
    return pixels
