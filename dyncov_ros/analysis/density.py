"""Where a POI is likely to lie."""

import math
from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.errors import InputError
from dyncov_ros.scenario.limits import MAX_COORDINATE_M
from dyncov_ros.scenario.scenario import Scenario

# A region narrower than this share of its length counts as a line.
_LINE_WIDTH = 0.01
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Density:
    """Equal rectangular cells, each with a share of the POIs spread evenly over it.

    `corners` has each cell's lower-left corner and `cell_m` its width and height, in metres.
    The shares are above zero and sum to 1.
    """

    corners: Floats
    cell_m: Floats
    shares: Floats

    @classmethod
    def uniform(cls, low: Point, high: Point) -> "Density":
        """Even over the box with these lower-left and upper-right corners."""
        box = np.array([low, high], dtype=float)
        if not (np.abs(box) <= MAX_COORDINATE_M).all():
            raise InputError(f"the box's corners must lie within {MAX_COORDINATE_M:g} m of 0, 0")
        if (box[0] > box[1]).any():
            raise InputError("the box's first corner must be its lower left: least x, least y")
        return cls(box[:1], box[1] - box[0], np.ones(1))

    @classmethod
    def around_pois(cls, scenario: Scenario) -> "Density":
        """Even over the POIs' bounding box."""
        x, y = zip(*(poi.position for poi in scenario.pois), strict=True)
        return cls.uniform((min(x), min(y)), (max(x), max(y)))

    @classmethod
    def of_cells(cls, corners: Floats, cell_m: Point, weights: Floats) -> "Density":
        """Cells that do not overlap, with POIs in proportion to `weights`."""
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise InputError("the weights must be finite, at least 0, and not all 0")
        weights = weights / weights.max()
        used = weights > 0
        return cls(corners[used], np.array(cell_m, dtype=float), weights[used] / weights.sum())

    @property
    def box(self) -> Floats:
        """The lower-left and the upper-right corner of all the cells, as two rows."""
        return np.array([self.corners.min(axis=0), self.corners.max(axis=0) + self.cell_m])

    @property
    def span_m(self) -> float:
        """The longer side of the box."""
        return float(np.ptp(self.box, axis=0).max())

    @property
    def is_line(self) -> bool:
        """Whether the box has next to no width. A single point is a line too."""
        return bool(np.ptp(self.box, axis=0).min() <= _LINE_WIDTH * self.span_m)

    @property
    def area_m2(self) -> float:
        return float(self.cell_m.prod() * len(self.shares))

    @property
    def root_integral_m(self) -> float:
        """The integral of the density's square root; for an even one, the area's square root."""
        return float(np.sqrt(self.shares * self.cell_m.prod()).sum())

    def with_area(self, area_m2: float) -> "Density":
        """The same shape, stretched about its centre. A line or a point becomes a square."""
        if not 0 < area_m2 <= MAX_COORDINATE_M**2:
            raise InputError(f"the area must be above 0 and at most {MAX_COORDINATE_M**2:g} m^2")
        centre = self.box.mean(axis=0)
        if self.is_line or not self.area_m2:
            side_m = math.sqrt(area_m2)
            return Density(centre[None] - side_m / 2, np.full(2, side_m), np.ones(1))
        scale = math.sqrt(area_m2) / math.sqrt(self.area_m2)
        return Density(centre + scale * (self.corners - centre), scale * self.cell_m, self.shares)

    def points(self, count: int) -> Floats:
        """Evenly spread points that follow the density, so that a mean over them integrates."""
        ranks = np.arange(count) + 0.5
        ends = np.cumsum(self.shares)
        cells = np.minimum(np.searchsorted(ends, ranks / count), len(ends) - 1)
        across = 1 - (ends[cells] - ranks / count) / self.shares[cells]
        within = np.column_stack([across, ranks * _GOLDEN_SECTION % 1])
        return np.asarray(self.corners[cells] + within * self.cell_m)
