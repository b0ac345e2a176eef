import dataclasses

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.channel import scenario_with

from dyncov_ros.channel.grid import Grid

POSITIONS = st.tuples(st.floats(-1e4, 1e4), st.floats(-1e4, 1e4))


@given(st.lists(POSITIONS, min_size=1, max_size=4), POSITIONS, st.integers(1, 60))
def test_a_grid_covers_the_pois_and_the_station_row_by_row(positions, station, cells):
    poi = scenario_with().pois[0]
    pois = tuple(
        dataclasses.replace(poi, name=f"p{i}", x=x, y=y) for i, (x, y) in enumerate(positions)
    )
    grid = Grid.around(scenario_with(station, pois=pois), cells=cells)
    left, right, bottom, top = grid.extent
    assert all(left < x < right and bottom < y < top for x, y in [station, *positions])
    assert max(grid.shape) == cells
    centres, half = grid.points.reshape(*grid.shape, 2), grid.resolution / 2
    assert np.allclose(centres[0, -1], [right - half, bottom + half])
    assert np.allclose(centres[-1, 0], [left + half, top - half])
