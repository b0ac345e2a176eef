import math

import numpy as np
import pytest

from dyncov_ros.analysis.density import Density
from dyncov_ros.analysis.density_file import read_density
from dyncov_ros.errors import InputError

UNEVEN = "x,y,weight\n5,10,9\n15,10,1\n5,30,0\n35,30,6\n"


def from_text(folder, text):
    (folder / "density.csv").write_text(text)
    return read_density(folder / "density.csv")


def test_an_uneven_density_integrates_cell_by_cell(tmp_path):
    density = from_text(tmp_path, UNEVEN)
    assert density.area_m2 == 600
    assert density.box.tolist() == [[0, 0], [40, 40]]
    assert density.root_integral_m == pytest.approx((3 + 1 + math.sqrt(6)) * math.sqrt(200 / 16))


def test_points_follow_the_density(tmp_path):
    points = from_text(tmp_path, UNEVEN).points(1600)
    counts = np.histogram2d(*points.T, bins=(4, 2), range=[(0, 40), (0, 40)])[0]
    assert counts.tolist() == [[900, 0], [100, 0], [0, 0], [0, 600]]
    assert points[:900].mean(axis=0) == pytest.approx([5, 10], abs=0.05)


def test_a_grid_of_rounded_thirds_is_regular(tmp_path):
    rows = [f"{x / 3:.2f},{y / 3:.2f},1" for x in range(60) for y in range(3)]
    density = from_text(tmp_path, "\n".join(["x,y,weight", *rows]))
    assert density.area_m2 == pytest.approx(20, rel=0.01)


def test_another_area_keeps_the_centre_and_the_shape():
    assert Density.uniform((0, 0), (4, 2)).with_area(32).box.tolist() == [[-2, -1], [6, 3]]
    assert Density.uniform((0, 0), (4, 0)).with_area(4).box.tolist() == [[1, -1], [3, 1]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,1\n1,1,-2", "line 3: weight: must be at least 0"),
        ("0,0,1\n1,1,many", "line 3: weight: must be a number"),
        ("0,0,0\n1,1,0", "a weight above 0"),
        ("0,0,1\n1,0,1", "two values of y"),
        ("0,0,1\n1,1,1\n0,0,2", "line 4: an earlier row"),
        ("0,0,1\n1,1,1\n2.4,0,2", "off the regular grid"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, rows, cause):
    with pytest.raises(InputError, match=f"density.csv.*{cause}"):
        from_text(tmp_path, f"x,y,weight\n{rows}\n")
