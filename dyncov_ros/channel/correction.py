"""Correcting what the survey predicts by what robots found on their visits.

The correction is a second Gaussian process over the nearest spots. Its prior is the doubt that the
survey leaves, widened around spots whose readings agree with each other and not with the survey.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyncov_ros.arrays import Floats
from dyncov_ros.channel.cells import SAME_PLACE_M
from dyncov_ros.channel.field import Belief
from dyncov_ros.channel.visits import SpotSummary
from dyncov_ros.scenario.channel_settings import ChannelParameters

_NEAREST_SPOTS = 10
_POINTS_AT_ONCE = 4096
_SURPRISE_SIGMAS = 2.0
_LARGEST_STEP_SIGMAS = 4.0


@dataclass(frozen=True)
class Corrected:
    """The gain at some points. `spread_evidence` counts the readings behind `spread_db`."""

    mean_db: Floats
    variance: Floats  # of the mean
    spread_db: Floats  # of the fades about it
    spread_evidence: Floats


class Correction:
    """`surveyed` is the survey's belief at `positions`, the spots of `summary`."""

    def __init__(
        self,
        positions: Floats,
        summary: SpotSummary,
        surveyed: Belief,
        parameters: ChannelParameters,
        radius_m: float,
    ) -> None:
        self._positions, self._summary, self._surveyed = positions, summary, surveyed
        self._parameters, self._radius_m = parameters, radius_m
        self._tree = KDTree(positions)
        self._noise = summary.spread_db**2 / summary.weight + 1e-6
        expected = surveyed.variance + self._noise
        agreed = np.clip(0, *(summary.middle_db - surveyed.mean_db[:, None]).T)
        surprise = np.maximum(agreed**2 - _SURPRISE_SIGMAS**2 * expected, 0)
        # A wrong survey is wrong over a region, so a surprise casts doubt on the spots around it.
        distance, near = self._tree.query(positions, list(range(1, min(5, len(positions)) + 1)))
        nearby = np.sqrt(np.where(summary.adopted, 0, surprise))[near]
        nearby *= np.exp(-distance / parameters.decorrelation_m)
        self._surprise_db = np.maximum(np.sqrt(surprise), nearby.max(axis=1) / 2)
        limit = _LARGEST_STEP_SIGMAS * np.sqrt(expected + self._surprise_db**2)
        self._residual_db = np.clip(summary.mean_db - surveyed.mean_db, -limit, limit)

    def apply(self, points: Floats, belief: Belief) -> Corrected:
        """Correct the survey's `belief` at `points`."""
        starts = range(0, len(points), _POINTS_AT_ONCE)
        parts = [slice(start, start + _POINTS_AT_ONCE) for start in starts]
        return Corrected(*np.hstack([self._apply(points[p], belief.rows(p)) for p in parts]))

    def _apply(self, points: Floats, belief: Belief) -> tuple[Floats, Floats, Floats, Floats]:
        count = min(_NEAREST_SPOTS, len(self._positions))
        distance, near = self._tree.query(points, list(range(1, count + 1)))
        # The survey has already spread its own readings, so those count only at their position.
        mute = self._summary.adopted[near]
        visited = distance[:, 0] <= np.where(mute[:, 0], 2 * SAME_PLACE_M, self._radius_m)
        mute[visited, 0] = False
        # The last row and column are for the point, which counts as its spot if it lies in one.
        where = np.where(visited[:, None], self._positions[near[:, 0]], points)
        x, y = _with_point(self._positions[near], where).transpose(2, 0, 1)
        apart = np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None])

        range_m = self._parameters.decorrelation_m
        doubt = _with_point(self._surveyed.shadowing_variance[near], belief.shadowing_variance)
        # What a dense survey leaves unknown is the fine detail of the shadowing.
        unknown = np.clip(doubt[:, -1] / max(self._parameters.shadowing_db**2, 1e-6), 0.05, 1)
        matrix = _outer(np.sqrt(doubt)) * np.exp(-apart / (range_m * unknown)[:, None, None])
        trend = _with_point(self._surveyed.trend_doubt[near], belief.trend_doubt)
        matrix += trend @ trend.transpose(0, 2, 1)
        if self._surprise_db.any():
            correlation = np.exp(-apart / range_m)
            pull = 1 / (apart[:, -1, :-1] + 1e-6) ** 2
            surprise = np.where(mute, 0, self._surprise_db[near])
            here = (pull * surprise * correlation[:, -1, :-1]).sum(axis=1) / pull.sum(axis=1)
            matrix += _outer(_with_point(surprise, here)) * correlation
        np.einsum("gii->gi", matrix)[:, :-1] += np.where(mute, 1e12, self._noise[near])

        shared = matrix[:, :-1, -1]
        weights = np.linalg.solve(matrix[:, :-1, :-1], shared[..., None])[..., 0]
        return (
            belief.mean_db + (weights * self._residual_db[near]).sum(axis=1),
            np.maximum(matrix[:, -1, -1] - (weights * shared).sum(axis=1), 0),
            np.where(visited, self._summary.spread_db[near[:, 0]], self._parameters.multipath_db),
            np.where(visited, self._summary.spread_evidence[near[:, 0]], 0),
        )


def _with_point(at_spots: Floats, at_point: Floats) -> Floats:
    return np.concatenate([at_spots, at_point[:, None]], axis=1)


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None]
