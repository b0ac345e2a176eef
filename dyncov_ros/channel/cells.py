"""Grouping samples by the square that they fall in."""

import numpy as np

from dyncov_ros.arrays import Floats, Ints


def cell_of(positions: Floats, size_m: float) -> Ints:
    """For each position the number of its cell. The numbers run from 0 without a gap."""
    corners = np.floor(positions / size_m + 0.5)
    return np.unique(corners[:, 0] + 1j * corners[:, 1], return_inverse=True)[1]


def averages(group: Ints, columns: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each group's weighted mean of every column, and its total weight."""
    total = np.bincount(group, weight).astype(float)
    sums = np.column_stack([np.bincount(group, weight * column) for column in columns.T])
    return sums / total[:, None], total
