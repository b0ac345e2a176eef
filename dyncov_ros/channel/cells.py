"""Grouping samples by where they were taken."""

import math
from functools import reduce

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints

SAME_PLACE_M = 0.05
_STAYS_ACROSS, _JITTERS_ACROSS = 400, 20
_JITTER_STEPS, _JITTER_DETOUR = 16, 3.5


def cell_of(positions: Floats, size_m: float) -> Ints:
    """For each position the number of its cell. The numbers run from 0 without a gap."""
    corners = np.floor(positions / size_m + 0.5)
    return np.unique(corners[:, 0] + 1j * corners[:, 1], return_inverse=True)[1]


def width_m(positions: Floats) -> float:
    """The longer side of the box round the positions, a few strays aside."""
    if not len(positions):
        return 0.0
    low, high = np.percentile(positions, [2, 98], axis=0)
    return float((high - low).max())


def stay_of(positions: Floats) -> Ints:
    """Numbers the runs of consecutive samples that stay near the run's first one, or jitter.

    Both are relative to the site, since a parked robot's position wanders by metres under GPS.
    """
    site_m = width_m(positions)
    radius_m = max(site_m / _STAYS_ACROSS, SAME_PLACE_M)
    jitters = _jitters(positions, site_m / _JITTERS_ACROSS).tolist()
    starts = np.zeros(len(positions), dtype=bool)
    anchor = [math.inf, math.inf]
    for row, position in enumerate(positions.tolist()):
        if not jitters[row] and math.dist(position, anchor) > radius_m:
            starts[row], anchor = True, position
    return np.cumsum(starts) - 1


def _jitters(positions: Floats, most_m: float) -> Bools:
    """The rows reached by one of many steps to and fro inside a box no larger than `most_m`."""
    if len(positions) <= _JITTER_STEPS:
        return np.zeros(len(positions), dtype=bool)
    count = len(positions) - _JITTER_STEPS
    shifted = [positions[step : step + count] for step in range(_JITTER_STEPS + 1)]
    box_m = np.hypot(*(reduce(np.maximum, shifted) - reduce(np.minimum, shifted)).T)
    steps_m = np.hypot(*np.diff(positions, axis=0).T)
    path_m = np.convolve(steps_m, np.ones(_JITTER_STEPS), "valid")
    still = (box_m < most_m) & (path_m > _JITTER_DETOUR * box_m)
    return np.append(False, np.convolve(still, np.ones(_JITTER_STEPS)) > 0)


def distinct_rows(positions: Floats) -> Ints:
    """One sample of each stay and each place, so that standing still does not outvote driving."""
    rows = np.unique(stay_of(positions), return_index=True)[1]
    return np.sort(rows[np.unique(cell_of(positions[rows], SAME_PLACE_M), return_index=True)[1]])


def averages(group: Ints, columns: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each group's weighted mean of every column, and its total weight."""
    total = np.bincount(group, weight).astype(float)
    sums = np.column_stack([np.bincount(group, weight * column) for column in columns.T])
    return sums / total[:, None], total
