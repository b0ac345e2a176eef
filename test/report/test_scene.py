from dataclasses import replace

import numpy as np
import pytest
from support.mission import SQUARE, issued, scenario, with_settings
from support.site import cluttered, in_wall

from dyncov_ros.channel.grid import Grid
from dyncov_ros.report import scene
from dyncov_ros.report.palette import UNIQUE_PENS, pens_for
from dyncov_ros.report.scene import walls_in
from dyncov_ros.site.occupancy import OCCUPIED, OccupancyMap


def test_a_far_station_is_marked_at_the_edge_and_does_not_shrink_the_cycles():
    far = with_settings(scenario(), "link", station=(5000.0, 10.0))
    view = scene.View.around(far, [])
    (((x, y), _),), label = view.station_marks(far)
    assert view.width < 25
    assert (20 < x < view.right, y) == (True, 10)
    assert label == "towards the station, 4,979 m further"


def test_the_view_covers_a_detour():
    view = scene.View.around(scenario(), [], [(-100, 5)])
    assert view.left < -100 < 40 < view.right


def test_names_that_would_cover_each_other_are_thinned():
    crowded = scenario([*SQUARE, (0.1, 0.1)])
    plan = issued(crowded, {"r1": [poi.name for poi in crowded.pois]}).plan
    stops = scene.named_stops(plan, scene.View.around(crowded, [plan]))
    assert [name for name, _ in stops] == ["p0", "p1", "p2", "p3"]


def test_long_names_of_a_series_stay_apart():
    labels = {scene.label(f"temperature logger in the north hall {n}") for n in range(100)}
    assert len(labels) == 100
    assert max(map(len, labels)) <= 18


@pytest.mark.parametrize(
    "form", ["logger_in_hall_{}_at_the_north_wall", "a" * 30 + "{}" + "b" * 30]
)
def test_names_that_differ_in_the_middle_stay_apart(form):
    labels = scene.labels(form.format(n) for n in range(120)).values()
    assert len(set(labels)) == 120
    assert max(map(len, labels)) <= 26


def test_a_shared_cycle_is_drawn_once_with_all_its_robots():
    plan = issued(scenario(robots=2), {"r1": ["p0", "p1"], "r2": ["p0", "p1"]}).plan
    plan = replace(plan, robots=tuple(replace(cycle, leader="r1") for cycle in plan.robots))
    assert [scene.cycle_label(cycle, plan) for cycle in scene.distinct_cycles(plan)] == ["r1 + r2"]
    assert [text for text, _ in scene.poi_labels(plan)] == ["p0", "p1"]


def test_each_robot_of_a_modest_fleet_has_its_own_pen():
    assert len(set(pens_for(scenario(robots=UNIQUE_PENS), None).values())) == UNIQUE_PENS


def test_neighbours_in_a_large_fleet_differ_in_colour():
    # In six columns, colours dealt out in turn would repeat from each row to the next.
    grid = scenario([(n % 6 * 10 + x, n // 6 * 10) for n in range(42) for x in (0, 1)], robots=42)
    plan = issued(grid, {f"r{n + 1}": [f"p{2 * n}", f"p{2 * n + 1}"] for n in range(42)}).plan
    colours = np.reshape([pen.colour for pen in pens_for(grid, plan).values()], (7, 6))
    assert (colours[1:] != colours[:-1]).all()
    assert (colours[:, 1:] != colours[:, :-1]).all()


@pytest.mark.parametrize("seed", range(5))
def test_walls_stay_in_place_when_a_turned_map_is_cut_or_extended(seed):
    occupancy = cluttered(seed)
    x, y = occupancy.origin
    points = np.random.default_rng(seed).uniform((x - 5, y - 4), (x + 5, y + 4), (2000, 2))
    walls = walls_in(scene.View(x - 5, x + 5, y - 4, y + 4), occupancy)
    assert walls.contains(points).all()
    assert (walls.states_at(points) == occupancy.states_at(points)).all()


def test_a_thin_wall_survives_on_a_huge_map():
    cells = np.zeros((50, 9000), dtype=np.int8)
    cells[:, 4321] = OCCUPIED
    walls = walls_in(scene.View(0, 900, 0, 5), OccupancyMap(cells, 0.1))
    assert max(walls.cells.shape) < 1300
    assert in_wall(walls, [(432.15, 2), (430, 2)]).tolist() == [True, False]


def test_a_poi_with_repeat_visits_is_named_once_with_their_number():
    plan = issued(scenario(), {"r1": ["p0", "p1", "p0", "p2", "p3"]}).plan
    stops = scene.named_stops(plan, scene.View.around(scenario(), [plan]))
    assert [name for name, _ in stops] == ["p0 \N{MULTIPLICATION SIGN}2", "p1", "p2", "p3"]


def test_borders_run_between_the_cells_of_different_stations():
    edges = scene.station_borders(Grid((10.0, 20.0), 2.0, (2, 2)), np.array([0, 1, 0, 0]))
    assert edges.tolist() == [[[12, 20], [12, 22]], [[12, 22], [14, 22]]]
