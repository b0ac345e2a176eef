from itertools import combinations

import numpy as np
import pytest

from dyncov_ros.report.map_labels import WIDTHS_PX, Label, place_labels
from dyncov_ros.report.scene import View

VIEW = View(0.0, 100.0, 0.0, 40.0)


@pytest.mark.parametrize("seed", range(3))
def test_at_no_width_does_a_name_cover_another_or_leave_the_map(seed):
    points = np.random.default_rng(seed).uniform((1, 1), (99, 39), (40, 2))
    points[1] = points[0]
    placements = place_labels([Label("000000", tuple(point), 5.0) for point in points], VIEW)
    half = np.array([21.0, 6.0])
    for width in np.geomspace(WIDTHS_PX[0], 2 * WIDTHS_PX[-1], 50):
        middles = [
            (point - (0, 40)) * (1, -1) * width / 100 + (at.right_px, at.down_px)
            for point, at in zip(points, placements, strict=True)
            if at and WIDTHS_PX[at.step] <= width
        ]
        assert all((abs(one - other) >= 2 * half).any() for one, other in combinations(middles, 2))
        assert all(((half <= at) & (at + half <= (width, 0.4 * width))).all() for at in middles)
    assert len(middles) >= len(points) - 1


def test_a_name_with_no_room_at_any_width_is_left_out():
    placements = place_labels([Label("same place", (50.0, 20.0), 5.0)] * 12, VIEW)
    assert placements[0].down_px < 0
    assert placements[-1] is None
