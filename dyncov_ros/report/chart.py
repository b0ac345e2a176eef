"""Axes and SVG paths. A chart is drawn on a square that the page stretches to fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dyncov_ros.arrays import Floats
from dyncov_ros.report.wording import time_unit
from dyncov_ros.wording import Clock

SIDE = 10_000
_MOST_TICKS = 7
# Labels from this size on, as of UTM coordinates, need twice the room.
_LONG_LABEL = 100_000
_DAY_S = 86400
_MOST_CLOCK_TICKS = 6
_CLOCK_STEPS_S = (
    *(unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 15, 30)),
    *(3600 * n for n in (1, 2, 3, 6, 12)),
    *(_DAY_S * n for n in (1, 2, 7, 14)),
)


@dataclass(frozen=True)
class Axis:
    """A linear scale. Ticks count in multiples of `unit`. `room` is below 1 on a short axis.

    With a `clock`, ticks are clock times.
    """

    low: float
    high: float
    title: str = ""
    unit: float = 1.0
    room: float = 1.0
    clock: Clock | None = None

    @classmethod
    def up_to(cls, highest: float, title: str = "") -> "Axis":
        """From zero, with some room above `highest`."""
        return cls(0.0, 1.06 * highest or 1.0, title)

    @classmethod
    def of_time(cls, end_s: float, clock: Clock | None = None) -> "Axis":
        if clock and (first := clock.local(0.0)):
            return cls(0.0, end_s or 1.0, f"time ({clock.zone or first.tzname()})", clock=clock)
        length_s, symbol = time_unit(end_s)
        return cls(0.0, end_s or 1.0, f"time ({symbol})", length_s)

    def share(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)

    def percent(self, value: float) -> float:
        return round(100 * float(self.share(value)), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values: how far along the axis each lies, in percent, and its label."""
        if self.clock and (first := self.clock.local(0.0)):
            return self._clock_ticks(self.clock, first)
        low, high = self.low / self.unit, self.high / self.unit
        room = self.room / 2 if min(abs(low), abs(high)) >= _LONG_LABEL else self.room
        least = (high - low) / max(_MOST_TICKS * room, 2.5)
        decade = 10.0 ** math.floor(math.log10(least))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
        decimals = max(-math.floor(math.log10(step)), 0)
        values = [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return [(self.percent(value * self.unit), f"{value:,.{decimals}f}") for value in values]

    def _clock_ticks(self, clock: Clock, first: datetime) -> list[tuple[float, str]]:
        least_s = self.high / _MOST_CLOCK_TICKS
        step_s = next((s for s in _CLOCK_STEPS_S if s >= least_s), _DAY_S * (least_s // _DAY_S + 1))
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=clock.zone)
        steps = (first.hour * 3600 + first.minute * 60 + first.second) // step_s
        ticks = {}
        for step in range(int(steps), int(steps) + _MOST_CLOCK_TICKS + 3):
            time_s = (midnight + timedelta(seconds=step * step_s)).timestamp() - first.timestamp()
            if 0 <= time_s <= self.high and (local := clock.local(time_s)):
                text = f"{local:%H:%M:%S}" if step_s < 60 else f"{local:%H:%M}"
                ticks[self.percent(time_s)] = f"{local.day} {local:%b}" if text == "00:00" else text
        return list(ticks.items())


@dataclass(frozen=True)
class Frame:
    """Two axes, with y upwards."""

    x: Axis
    y: Axis

    def place(self, points: ArrayLike) -> Floats:
        """(n, 2) points in the square's coordinates, where y runs downwards."""
        placed = np.array(points, dtype=float).reshape(-1, 2)
        placed[:, 0], placed[:, 1] = self.x.share(placed[:, 0]), 1 - self.y.share(placed[:, 1])
        return SIDE * placed

    def whole(self, points: ArrayLike) -> NDArray[np.int64]:
        return self.place(points).round().astype(np.int64)

    def spot(self, point: Sequence[float]) -> dict[str, str]:
        """The attributes that put an SVG element there."""
        x, y = (self.place(point)[0] * 100 / SIDE).tolist()
        return {"x": f"{x:.2f}%", "y": f"{y:.2f}%"}

    def line(self, points: ArrayLike) -> str:
        corners = " ".join(f"{x} {y}" for x, y in self.whole(points).tolist())
        return corners and f"M{corners}"

    def area(self, points: Floats) -> str:
        """The region between a line and y = 0."""
        if not len(points):
            return ""
        return self.line(np.concatenate([[(points[0, 0], 0)], points, [(points[-1, 0], 0)]]))

    def dots(self, points: ArrayLike) -> str:
        """Strokes so short that round caps make them discs, of a size that CSS sets."""
        return "".join(f"M{x} {y}h1" for x, y in self.whole(points).tolist())


def by_lap(values: Sequence[float], most: int) -> Floats:
    """Steps of (lap, value). Past `most` laps, a step is the highest of several."""
    if not values:
        return np.empty((0, 2))
    starts = np.arange(0, len(values), math.ceil(len(values) / most))
    edges = np.repeat([*starts, len(values)], 2)[1:-1]
    return np.column_stack([edges, np.repeat(np.maximum.reduceat(values, starts), 2)])
