"""The distances between the positions asked about so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.site.roadmap import Roadmap, View


@dataclass(frozen=True)
class Anchor:
    """How a position joins the roadmap: by `step` cells, straight to the point of `view`."""

    view: View
    step: float


@dataclass(frozen=True, eq=False)
class DistanceTable:
    """Path lengths in cells. A table never changes, so threads can share it."""

    anchors: dict[Point, Anchor] = field(default_factory=dict)
    lengths: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def only(self, positions: Sequence[Point]) -> "DistanceTable":
        """The table without the positions that are not among `positions`."""
        anchors = {point: self.anchors[point] for point in positions if point in self.anchors}
        return DistanceTable(anchors, self.among(list(anchors)))

    def extended(self, new: dict[Point, Anchor], roadmap: Roadmap) -> "DistanceTable":
        """The table with further positions, at the cost of one search for each."""
        anchors = self.anchors | new
        known = len(self.anchors)
        views = [anchor.view for anchor in anchors.values()]
        steps = np.array([anchor.step for anchor in anchors.values()])
        rows = roadmap.lengths(views[known:], views) + steps + steps[known:, None]
        lengths = np.tril(np.vstack([np.pad(self.lengths, ((0, 0), (0, len(new)))), rows]), -1)
        return DistanceTable(anchors, lengths + lengths.T)

    def among(self, positions: Sequence[Point]) -> Floats:
        row_of = {point: row for row, point in enumerate(self.anchors)}
        rows = np.array([row_of[point] for point in positions], dtype=int)
        return np.asarray(self.lengths[np.ix_(rows, rows)])
