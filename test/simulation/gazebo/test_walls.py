import numpy as np
import pytest
from support.site import cluttered, drawn, two_rooms

from dyncov_ros.simulation.gazebo.walls import Box, wall_boxes
from dyncov_ros.site.occupancy import FREE, OCCUPIED


@pytest.mark.parametrize("seed", range(10))
def test_boxes_cover_every_wall_and_no_floor(seed):
    occupancy = cluttered(seed)
    covered = np.zeros(occupancy.cells.shape, dtype=bool)
    for box in wall_boxes(occupancy):
        covered[box.bottom : box.top, box.left : box.right] = True

    assert covered[occupancy.cells == OCCUPIED].all()
    assert not covered[occupancy.cells == FREE].any()


def test_a_straight_wall_is_one_box():
    assert wall_boxes(two_rooms()) == [Box(98, 0, 102, 80), Box(98, 100, 102, 120)]


def test_a_ragged_wall_is_one_box_with_the_unknown_behind_it():
    assert wall_boxes(drawn("?#??#?  ##?###  ......", 0.05)) == [Box(0, 1, 6, 3)]


def test_an_empty_floor_has_none():
    assert wall_boxes(drawn("..?")) == []
