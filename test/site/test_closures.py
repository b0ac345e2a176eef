import itertools
import math

import numpy as np
import pytest
from matplotlib.path import Path
from support.site import least_clearance, length, places, two_rooms

from dyncov_ros.errors import InputError
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.map_travel import MapTravel
from dyncov_ros.site.occupancy import FREE, OCCUPIED, OccupancyMap
from dyncov_ros.site.polygons import gaps_to, keepout_mask
from dyncov_ros.site.travel import Travel


def box(left, bottom, right, top):
    return ((left, bottom), (right, bottom), (right, top), (left, top))


def star(random):
    angles = np.linspace(0, math.tau, 7)[:-1] + random.uniform(0, 1, 6)
    corners = random.uniform(0.4, 2.5, (6, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return tuple(map(tuple, (corners + random.uniform(4, 12, 2))[:: random.choice([1, -1])]))


def along(path):
    return np.vstack([np.linspace(*leg, 100) for leg in itertools.pairwise(path)])


def floor():
    return MapTravel(OccupancyMap(np.full((160, 160), FREE, dtype=np.int8), 0.1), 0.3)


@pytest.mark.parametrize("seed", range(4))
def test_paths_go_round_and_are_as_short_with_a_map_as_without(seed):
    random = np.random.default_rng(seed)
    polygons = [star(random) for _ in range(4)]
    points = [(x, y) for x, y in random.uniform(1, 15, (12, 2)).tolist()]
    travels = [with_closed(each, polygons) for each in (Travel(0.3), floor())]
    exact, on_cells = (travel.lengths(points) for travel in travels)

    both = np.isfinite(on_cells)
    assert both.sum() > 30
    assert np.median(abs(exact[both] - on_cells[both])) < 0.1
    assert (exact[both] <= on_cells[both] + 0.3).all()
    for travel, lengths in zip(travels, (exact, on_cells), strict=True):
        parts = travel.parts(np.array(points))
        assert (np.isfinite(lengths) == ((parts == parts[:, None]) & (parts > 0))).all()
        for one, other in np.argwhere(np.triu(np.isfinite(lengths), 1))[::3]:
            path = travel.path(points[one], points[other])
            assert length(path) == pytest.approx(lengths[one, other])
            assert all(travel.is_clear(*leg) for leg in itertools.pairwise(path))
            for polygon in polygons:
                assert not Path(polygon).contains_points(along(path)).any()
                assert gaps_to(polygon, along(path)).min() > 0.3 - 1e-4


def test_the_way_round_a_box():
    travel = with_closed(Travel(0.5), [box(10, -3, 14, 9)])
    path = travel.path((0, 0), (24, 0))

    assert np.array(path) == pytest.approx(
        np.array([(0, 0), (9.5, -3.5), (14.5, -3.5), (24, 0)]), abs=1e-4
    )
    assert not travel.is_clear((0, 0), (24, 0))
    assert not travel.is_straight


@pytest.mark.parametrize("opened", [Travel(0.3), floor()], ids=["open", "map"])
def test_a_ring_shuts_in_and_cuts_off(opened):
    ring = [box(4, 4, 12, 6), box(4, 10, 12, 12), box(4, 4, 6, 12), box(10, 4, 12, 12)]
    travel = with_closed(opened, ring)
    spots = [(1, 1), (14, 14), (8, 8), (5, 8)]

    assert travel is with_closed(opened, ring[::-1])
    assert with_closed(opened, []) is opened
    assert travel.reachable((1, 1), np.array(spots)).tolist() == [True, True, False, False]
    assert travel.reachable((8, 7), np.array(spots)).tolist() == [False, False, True, False]
    with pytest.raises(InputError, match="shuts in p3"):
        travel.distances(places(spots))
    with pytest.raises(InputError, match="cuts p2 off from p0"):
        travel.distances(places(spots[:3]))
    with pytest.raises(InputError, match=r"site\.closures: no way"):
        travel.path((3.9, 8), (8, 8))

    assert travel.way_out((1, 1)) == ((1, 1),)
    assert travel.way_out((5.5, 8))[-1] == pytest.approx((6.3, 8), abs=0.25)
    assert travel.way_out((5.5, 8), towards=(1, 1))[-1] == pytest.approx((3.7, 8), abs=0.25)
    path = travel.path((5.5, 8), (14, 14))
    assert path[1] == pytest.approx((3.7, 8), abs=0.25)
    assert all(travel.is_clear(*leg) for leg in itertools.pairwise(path))


def test_the_way_out_goes_round_walls():
    opened = MapTravel(two_rooms(), 0.3)
    travel = with_closed(opened, [box(-1, -1, 5, 7)])
    way = travel.way_out((4.4, 1))

    assert way[-1] == pytest.approx((5.35, 4.4), abs=0.2)
    assert least_clearance(opened.occupancy, way) >= 0.3 - 1e-6
    assert travel.occupancy is opened.occupancy
    assert with_closed(opened, [box(-1, -1, 11, 7)]).way_out((4.4, 1)) == ((4.4, 1),)


def test_a_line_thinner_than_a_cell_closes_a_door():
    travel = with_closed(MapTravel(two_rooms(), 0.0), [box(5.001, 3, 5.002, 6)])

    assert travel.reachable((1, 1), np.array([(4, 5), (9, 1)])).tolist() == [True, False]


def test_the_mask_covers_the_polygons_and_their_margin():
    mask = keepout_mask([box(10, 0, 14, 9)], 0.3, also=[(-5, -5)])
    states = mask.states_at([(12, 4), (9.71, 4), (9.55, 4), (-5, -5)])

    assert states.tolist() == [OCCUPIED, OCCUPIED, FREE, FREE]
    assert (keepout_mask([], 0.3).cells == FREE).all()
    assert keepout_mask([box(0, 0, 1, 1)], 0.3, also=[(9000, 9000)]).cells.size < 5e6
