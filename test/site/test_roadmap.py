import itertools
import math

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from dyncov_ros.site.roadmap import Roadmap


def stays_on(drivable, start, end):
    """Whether each piece of a segment between grid lines touches a drivable cell."""
    cuts = {0.0, 1.0}
    for one, other in zip(start, end, strict=True):
        cuts.update(step / abs(other - one) for step in range(1, abs(other - one)))
    for low, high in itertools.pairwise(sorted(cuts)):
        x, y = start + (end - start) * (low + high) / 2
        rows, columns = ({int(value - 1e-9), int(value + 1e-9)} for value in (y, x))
        if not any(drivable[row, column] for row in rows for column in columns):
            return False
    return True


@pytest.mark.parametrize("seed", range(12))
def test_lengths_match_a_search_over_every_grid_point(seed):
    drivable = np.pad(np.random.default_rng(seed).random((8, 9)) > 0.04 * seed, 1)
    cells = np.argwhere(drivable)[:, ::-1]
    points = np.unique(np.vstack([cells + step for step in np.ndindex(2, 2)]), axis=0)
    edges = np.zeros((len(points), len(points)))
    for one, other in itertools.combinations(range(len(points)), 2):
        if stays_on(drivable, points[one], points[other]):
            edges[one, other] = math.dist(points[one], points[other])
    roadmap = Roadmap(drivable)
    views = [roadmap.view_from(point) for point in points.astype(float)]

    np.testing.assert_allclose(roadmap.lengths(views, views), shortest_path(edges, directed=False))
