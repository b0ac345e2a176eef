"""Equation (45): the shadowing between samples, solved tile by tile on large surveys."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.channel.threads import one_thread
from dyncov_ros.scenario.channel_settings import ChannelParameters

NEIGHBOURHOOD = 256
_CLEARANCE = 2.0  # a tile's samples reach at least this many half-widths from its centre
_SMALLEST_TILE_M = 0.05
_ENTRIES_AT_ONCE = 2_000_000
_JITTER = 1e-10

_Tile = tuple[float, float, float]  # centre and half-width


@dataclass(frozen=True)
class _Solution:
    positions: Floats
    factor: Floats
    weights: Floats


class Kriging:
    """Interpolates each column of `values`, whose rows have multipath variance over `weight`.

    The plane is cut into squares, each predicted from the `neighbourhood` samples nearest to its
    centre. The squares depend on the samples alone, so a prediction does not depend on which other
    points are asked for. With no more samples than that, there is one square and no approximation.
    """

    def __init__(
        self,
        positions: Floats,
        values: Floats,
        weight: Floats,
        parameters: ChannelParameters,
        neighbourhood: int = NEIGHBOURHOOD,
    ) -> None:
        self._positions, self._values = positions, values
        self._variance, self._range_m = parameters.shadowing_db**2, parameters.decorrelation_m
        self._noise = np.maximum(
            parameters.multipath_db**2 / weight, _JITTER * (1 + self._variance)
        )
        self._neighbourhood = neighbourhood
        self._tree = KDTree(positions) if len(positions) > neighbourhood else None
        self._root: _Tile = (0.0, 0.0, math.inf)
        if self._tree is not None:
            x, y = (self._tree.mins + self._tree.maxes) / 2
            self._root = (x, y, 3 * (self._tree.maxes - self._tree.mins).max())
        self._is_leaf: dict[_Tile, bool] = {}
        self._weights: dict[_Tile, tuple[Floats, Floats]] = {}
        self._latest: tuple[_Tile, _Solution] | None = None

    @one_thread()
    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The interpolated columns, and the variance of the shadowing that is left."""
        values = np.zeros((len(points), self._values.shape[1]))
        variance = np.full(len(points), float(self._variance))
        if not len(self._positions):
            return values, variance
        for tile, rows in self._tiles(self._root, points, np.arange(len(points))):
            solution = self._solve(tile)
            pieces = 1 + len(rows) * len(solution.positions) // _ENTRIES_AT_ONCE
            for part in np.array_split(rows, pieces):
                shared = self._covariance(points[part], solution.positions)
                values[part] = shared @ solution.weights
                explained = solve_triangular(
                    solution.factor, shared.T, lower=True, overwrite_b=True, check_finite=False
                )
                variance[part] -= np.einsum("ij,ij->j", explained, explained)
        return values, np.maximum(variance, 0)

    def values_at(self, point: Floats) -> Floats:
        """The interpolated columns at one point. Quick after the first call nearby."""
        tile = self._root
        x, y = point.tolist()
        while not self._small_enough(tile):
            tile = _quarter(tile, x >= tile[0], y >= tile[1])
        if tile not in self._weights:
            with one_thread():
                solution = self._solve(tile)
            self._weights[tile] = (solution.positions, solution.weights)
        positions, weights = self._weights[tile]
        return self._covariance(point[None], positions)[0] @ weights

    def _tiles(self, tile: _Tile, points: Floats, rows: Ints) -> Iterator[tuple[_Tile, Ints]]:
        if not len(rows):
            return
        if self._small_enough(tile):
            yield tile, rows
            return
        east, north = points[rows, 0] >= tile[0], points[rows, 1] >= tile[1]
        for side in ((False, False), (False, True), (True, False), (True, True)):
            inside = (east == side[0]) & (north == side[1])
            yield from self._tiles(_quarter(tile, *side), points, rows[inside])

    def _small_enough(self, tile: _Tile) -> bool:
        if self._tree is None or tile[2] < _SMALLEST_TILE_M:
            return True
        if tile not in self._is_leaf:
            reach, _ = self._tree.query(tile[:2], [self._neighbourhood])
            self._is_leaf[tile] = bool(reach[0] >= _CLEARANCE * tile[2])
        return self._is_leaf[tile]

    def _solve(self, tile: _Tile) -> _Solution:
        if self._latest is not None and self._latest[0] == tile:
            return self._latest[1]
        near = np.arange(len(self._positions))
        if self._tree is not None:
            near = self._tree.query(tile[:2], self._neighbourhood)[1]
        positions = self._positions[near]
        matrix = self._covariance(positions, positions)
        np.einsum("ii->i", matrix)[:] += self._noise[near]
        factor = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        weights = cho_solve((factor, True), self._values[near], check_finite=False)
        self._latest = (tile, _Solution(positions, factor, weights))
        return self._latest[1]

    def _covariance(self, first: Floats, second: Floats) -> Floats:
        matrix = cdist(first, second)
        matrix *= -1 / self._range_m
        np.maximum(matrix, -60, out=matrix)  # smaller numbers only slow the arithmetic down
        np.exp(matrix, out=matrix)
        matrix *= self._variance
        return matrix


def _quarter(tile: _Tile, east: bool, north: bool) -> _Tile:
    x, y, half = tile[0], tile[1], tile[2] / 2
    return (x + half if east else x - half, y + half if north else y - half, half)
