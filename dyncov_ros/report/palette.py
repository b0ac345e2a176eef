"""Colours that stay apart under the common kinds of colour blindness."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.planning.plan import Plan
from dyncov_ros.scenario.scenario import Scenario

INK = "#1c2430"
# From weak to strong. It has little colour and rises in lightness, so that cycles stand out.
CHANNEL_RAMP = ("#66748a", "#9aa7b5", "#cdd3d4", "#f1efe2", "#fffdf0")
UNMAPPED = "#ffffff"
HATCH = "#dde2e8"
# Okabe and Ito's palette, without the yellow and the black that a map would swallow.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ((), (3, 1))
UNIQUE_PENS = len(_COLOURS) * len(_DASHES)


@dataclass(frozen=True)
class Pen:
    """`dashes` are lengths on and off, in line widths; none for a solid line."""

    colour: str
    dashes: tuple[float, ...]


def pens_for(scenario: Scenario, plan: Plan | None) -> dict[str, Pen]:
    """A pen for each robot. In a fleet too large for that, cycles far apart share a colour."""
    names = [robot.name for robot in scenario.robots]
    pens = [Pen(colour, dashes) for dashes in _DASHES for colour in _COLOURS]
    if len(names) <= UNIQUE_PENS:
        return dict(zip(names, pens, strict=False))
    solid = pens[: len(_COLOURS)]
    chosen = dict(zip(names, itertools.cycle(solid)))
    drawn: dict[Pen, list[Point]] = {pen: [] for pen in solid}
    cycles = [cycle for cycle in plan.robots if cycle.stops] if plan else []
    for cycle in sorted(cycles, key=lambda cycle: -len(cycle.stops)):
        stops = [stop.position for stop in cycle.stops]
        room_m = [cdist(stops, taken).min() if taken else math.inf for taken in drawn.values()]
        chosen[cycle.name] = solid[np.argmax(room_m)]
        drawn[chosen[cycle.name]] += stops
    return chosen


def channel_pixels(shares: Floats) -> NDArray[np.uint8]:
    """RGB for shares of the ramp, from 0 to 1."""
    ramp = np.array([rgb(colour) for colour in CHANNEL_RAMP])
    stops = np.linspace(0, 1, len(ramp))
    return np.stack([np.interp(shares, stops, part) for part in ramp.T], -1).astype(np.uint8)


def rgb(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))
