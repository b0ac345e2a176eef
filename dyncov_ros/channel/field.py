"""The mean gain over the plane, given samples and parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.channel.cells import averages, cell_of
from dyncov_ros.channel.kriging import NEIGHBOURHOOD, Kriging
from dyncov_ros.channel.likelihood import Fit
from dyncov_ros.channel.path_loss import PathLoss

MOST_EXACT_SAMPLES = 6000
_LARGE_SURVEY = 20_000  # from here on, the nearest few samples say nearly all
_MOST_REMEMBERED = 20_000
# Walls and terrain shift whole regions by about this much. A survey cannot show it of the regions
# that it never entered, however well the model fits where it went.
_UNSEEN_REGION_DB = 8.0


@dataclass(frozen=True)
class Samples:
    """Gains whose multipath variance is the channel's over `weight`."""

    positions: Floats
    gain_db: Floats
    weight: Floats

    def rows(self, chosen: Bools) -> "Samples":
        return Samples(self.positions[chosen], self.gain_db[chosen], self.weight[chosen])


@dataclass(frozen=True)
class Belief:
    """The mean gain at some points, before multipath, and the doubt about it in dB²."""

    path_gain_db: Floats
    shadowing_db: Floats
    shadowing_variance: Floats
    trend_doubt: Floats  # (n, 2): the covariance of two points is the product of their rows

    @property
    def mean_db(self) -> Floats:
        return self.path_gain_db + self.shadowing_db

    @property
    def variance(self) -> Floats:
        return self.shadowing_variance + (self.trend_doubt**2).sum(axis=-1)

    def rows(self, part: slice) -> "Belief":
        return Belief(*(column[part] for column in vars(self).values()))


class Field:
    """Path loss plus interpolated shadowing.

    A `plain` field is equation (45) and nothing else, in one solve up to `most_exact` samples.
    Otherwise close samples are averaged into at most `most_cells`, and solved tile by tile.
    """

    def __init__(
        self,
        samples: Samples,
        fit: Fit,
        path_loss: PathLoss,
        plain: bool,
        most_exact: int = MOST_EXACT_SAMPLES,
        most_cells: int = 100_000,
    ) -> None:
        self.fit, self._path_loss = fit, path_loss
        terms = path_loss.terms(samples.positions)
        table = np.column_stack([samples.positions, samples.gain_db - terms @ fit.trend, terms])
        weight = samples.weight
        neighbourhood = NEIGHBOURHOOD if len(table) <= _LARGE_SURVEY else NEIGHBOURHOOD // 2
        if plain and len(table) <= most_exact:
            neighbourhood = most_exact
        elif len(table):
            table, weight = self._merge_close_samples(table, weight, most_cells)
        self.positions, self.residual_db, self.weight = table[:, :2], table[:, 2], weight
        self._kriging = Kriging(self.positions, table[:, 2:], weight, fit.parameters, neighbourhood)
        self._surveyed = KDTree(self.positions) if len(table) and not plain else None

    def at(self, points: Floats) -> Belief:
        values, variance = self._kriging.predict(points)
        terms = self._path_loss.terms(points)
        return Belief(
            terms @ self.fit.trend,
            values[:, 0],
            variance + self._unseen_variance(points) + self._path_loss.near_variance(points),
            (terms - values[:, 1:]) @ self.fit.trend_root,
        )

    def _unseen_variance(self, points: Floats) -> Floats:
        if self._surveyed is None:
            return np.zeros(len(points))
        gap = self._surveyed.query(points)[0]
        width = max(2 * np.sqrt(self.positions.var(axis=0).sum()), 1.0)
        return _UNSEEN_REGION_DB**2 * gap**2 / (gap**2 + (width / 2) ** 2)

    def _merge_close_samples(
        self, table: Floats, weight: Floats, most_cells: int
    ) -> tuple[Floats, Floats]:
        """Average over cells in which the shadowing varies much less than the multipath."""
        fitted = self.fit.parameters
        ratio = (fitted.multipath_db / max(fitted.shadowing_db, 0.1)) ** 2
        size_m = max(fitted.decorrelation_m * min(0.025, 0.2 * ratio), 1e-3)
        while (cell := cell_of(table[:, :2], size_m)).max() >= most_cells:
            size_m *= max(1.2, np.sqrt(cell.max() / most_cells))
        return averages(cell, table, weight)


class RememberedField:
    """A field that answers at once for the points that a mission asks about again and again."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._rows: dict[complex, Floats] = {}

    def at(self, points: Floats) -> Belief:
        if not 0 < len(points) <= _MOST_REMEMBERED // 4:
            return self._field.at(points)
        if len(self._rows) > _MOST_REMEMBERED:
            self._rows.clear()
        keys = (points[:, 0] + 1j * points[:, 1]).tolist()
        new = [row for row, key in enumerate(keys) if key not in self._rows]
        if new:
            table = np.column_stack(list(vars(self._field.at(points[new])).values()))
            self._rows.update(zip((keys[row] for row in new), table, strict=True))
        table = np.array([self._rows[key] for key in keys])
        return Belief(table[:, 0], table[:, 1], table[:, 2], table[:, 3:])
