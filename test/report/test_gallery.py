import hashlib
import io
import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.report import AWKWARD_NAMES

from dyncov_ros.protocol.results import Observation
from dyncov_ros.report.gallery import Gallery, result_path, thumbnail
from dyncov_ros.report.page import environment
from dyncov_ros.scenario.action import Action
from dyncov_ros.wording import Clock

ACTIONS = {"heat": Action(unit="°C", alert_above=80.0, alert_below=0.0)}
SEEN = Observation(0.0, 0.0, "r1", "gauge", "heat", 0.0, 0.0, 0.0, unit="°C")


def gallery_of(observations, folder=None):
    return Gallery.embedded(observations, ACTIONS, Clock(), 10_000.0, folder)


def html_of(gallery):
    return str(environment().get_template("gallery.html").module.cards(gallery))


def test_the_latest_reading_is_by_when_it_was_taken_and_an_alarming_one_comes_first():
    gallery = gallery_of(
        [
            replace(SEEN, poi="a", time_s=200.0, value=20.0),
            replace(SEEN, poi="a", time_s=100.0, value=90.0),
            replace(SEEN, poi="b", time_s=9900.0, value=-1.25),
        ]
    )
    latest = [(poi, series.latest) for poi, (series,) in gallery.by_poi.items()]
    assert [(poi, one.reading, one.alarm, one.age) for poi, one in latest] == [
        ("b", "-1.25 °C", "below 0 °C", "1 min 40 s"),
        ("a", "20 °C", "", "2 h 43 min"),
    ]


def test_a_long_history_is_thinned_without_losing_a_peak():
    values = [99.0 if n == 4321 else 20.0 + n % 7 for n in range(9000)]
    gallery = gallery_of(replace(SEEN, time_s=n, value=value) for n, value in enumerate(values))
    chart = gallery.by_poi["gauge"][0].chart
    assert (chart.alarms.count("M"), chart.summary) == (1, "from 20 °C to 99 °C")
    assert len(chart.line.split()) < 1000


@pytest.mark.parametrize("values", [(0, 0), (5, 5), (1e-300, 0), (1e308, -1e308), (math.nan, 1, 2)])
def test_any_readings_can_be_shown(values):
    readings = [replace(SEEN, action="x", time_s=n, value=float(v)) for n, v in enumerate(values)]
    assert "gauge" in html_of(gallery_of(readings))


def test_pictures_are_embedded_and_what_is_no_picture_is_only_linked(tmp_path):
    Image.new("RGB", (1600, 900), "red").save(tmp_path / "a #1.jpg")
    (tmp_path / "cut.jpg").write_bytes((tmp_path / "a #1.jpg").read_bytes()[:100])
    (tmp_path / "page.html").write_text("<p>")
    files = ("a #1.jpg", "cut.jpg", "page.html", "gone.jpg", "")
    found = [
        replace(SEEN, poi=AWKWARD_NAMES[1], action=f"a{n}", file=file, size_bytes=3_000_000)
        for n, file in enumerate(files)
    ]
    html = html_of(gallery_of([*found, replace(SEEN, text=AWKWARD_NAMES[0])], tmp_path))
    assert (html.count("<img"), html.count("3 MB, no file"), "<script" in html) == (1, 2, False)
    assert 'href="results/a%20%231.jpg"' in html
    assert 'href="results/page.html"' in html


@pytest.mark.parametrize("end", [b"", b"?"], ids=["cut short", "changed"])
def test_a_file_that_has_changed_since_it_was_stored_is_marked_and_not_offered(tmp_path, end):
    Image.new("RGB", (64, 48), "red").save(tmp_path / "good.jpg")
    content = (tmp_path / "good.jpg").read_bytes()
    (tmp_path / "bad.jpg").write_bytes(content[:-1] + end)
    stored = replace(SEEN, size_bytes=len(content), sha256=hashlib.sha256(content).hexdigest())
    found = [replace(stored, poi=name, file=f"{name}.jpg") for name in ("good", "bad")]

    html = html_of(gallery_of(found, tmp_path))
    assert (html.count("<img"), html.count("is damaged"), "bad.jpg" in html) == (1, 1, False)


def test_a_depth_picture_is_spread_over_the_greys(tmp_path):
    Image.fromarray(np.tile(np.arange(1000, 1400, dtype=np.uint16), (300, 1))).save(
        tmp_path / "depth.png"
    )
    least, most = Image.open(io.BytesIO(thumbnail(tmp_path / "depth.png"))).getextrema()[0]
    assert (least < 10, most > 245) == (True, True)


def test_no_name_leads_out_of_the_folder(tmp_path):
    folder, outside = tmp_path / "results", tmp_path / "outside.jpg"
    folder.mkdir()
    outside.touch()
    (folder / "link.jpg").symlink_to(outside)
    for name in ("../outside.jpg", str(outside), "link.jpg", "", "a\0", "x" * 5000):
        assert result_path(folder, name) is None
