import dataclasses

import numpy as np
import pytest
from support.channel import map_of, scenario_with, surveyed

from dyncov_ros.report.channel_figure import channel_figure, save_channel_figure


def test_the_panels_show_the_prediction_the_right_way_up():
    scenario, channel = scenario_with(), map_of(surveyed(60)[1])
    images = [image for axes in channel_figure(scenario, channel).axes for image in axes.images]
    left, right, bottom, _ = images[0].get_extent()
    half = (right - left) / images[0].get_array().shape[1] / 2
    gain = channel.predict([[right - half, bottom + half]])
    expected = [gain.mean_gain_db, gain.sigma_db, scenario.link.needed_power_w(gain.safe_gain_db)]
    assert [image.get_array()[0, -1] for image in images] == pytest.approx(np.ravel(expected))
    assert {image.origin for image in images} == {"lower"}
    assert [image.colorbar.ax.get_ylabel() for image in images] == ["dB", "dB", "W"]


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_each_format_with_no_samples_a_corridor_and_a_name_like_a_formula(tmp_path, ending, start):
    pois = tuple(
        dataclasses.replace(p, name=p.name + "$\\nope{$", y=80) for p in scenario_with().pois[:3]
    )
    path = tmp_path / f"channel.{ending}"
    save_channel_figure(path, scenario_with(pois=pois), map_of(surveyed(0)[1]))
    assert path.read_bytes().startswith(start)
