"""The report as headless Chromium shows it."""

import io
import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from PIL import Image
from support.mission import TWO_SQUARES, scenario, with_settings
from support.report import AWKWARD_NAMES, Browser, find_chromium, renamed, simulated, steady
from support.site import drawn

from dyncov_ros.channel.estimator import Prediction
from dyncov_ros.channel.grid import Grid
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import Incident
from dyncov_ros.report.page import render_report
from dyncov_ros.report.palette import CHANNEL_RAMP, INK, rgb
from dyncov_ros.report.site_map import SiteMap
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.simulation_settings import Breakdown
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.record import MissionRecord, RobotRecord
from dyncov_ros.wording import Clock

pytestmark = pytest.mark.skipif(not find_chromium(), reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture(scope="module")
def record():
    """Two robots among POIs with awkward names, until one breaks down."""
    base = renamed(scenario(TWO_SQUARES, robots=2), AWKWARD_NAMES)
    breakdown = Breakdown(robot="r2", from_s=250.0)
    return simulated(with_settings(base, "simulation", breakdowns=(breakdown,)), 8)


@pytest.fixture
def show(browser, tmp_path):
    """Open a report. Afterwards it must have logged nothing and fetched nothing."""
    path = tmp_path / "report.html"

    def open_report(record, travel=None, **options):
        path.write_text(render_report(record, travel or Travel()), encoding="utf-8")
        browser.open(path, **options)

    yield open_report
    assert browser.complaints == []
    assert browser.requests == [path.as_uri()]


def on_screen(browser, record, point):
    """The pixel at which the map's axes put a point."""
    view = SiteMap.of_mission(record, Travel()).view
    ((x, y, width, height),) = browser.boxes(".site .plot > svg")
    across, up = (point[0] - view.left) / view.width, (point[1] - view.bottom) / view.height
    return (x + width * (across - 0.5), y - height * (up - 0.5))


def test_the_slider_moves_the_robots_along_their_tracks(browser, show, record):
    show(record)
    seen = set()
    for share in (0.07, 0.2, 0.55):
        browser.click("#slider", across=share)
        time_s = record.duration_s * browser.evaluate("slider.value / slider.max")
        assert time_s / record.duration_s == pytest.approx(share, abs=0.02)
        for robot, box in zip(record.robots.values(), browser.boxes(".robot rect"), strict=True):
            times_s, *track = np.array(robot.track).T
            position = tuple(np.interp(time_s, times_s, values) for values in track)
            assert box[:2] == pytest.approx(on_screen(browser, record, position), abs=1.5)
            seen.add(position)
    assert len(seen) >= 5


def test_a_replan_is_marked_and_changes_the_cycles_shown(browser, show, record):
    show(record)
    (replan,) = record.plans[1:]
    ((x, _, width, _),) = browser.boxes(".marks")
    ((mark_x, *_),) = browser.boxes(".marks b")
    assert (mark_x - x) / width + 0.5 == pytest.approx(
        replan.issued_s / record.duration_s, abs=0.01
    )
    browser.click("#slider", across=0.05)
    assert browser.texts(".shown .cycle-name") == ["r1", "r2"]
    assert browser.texts(".robot.off-duty") == []
    browser.click(".replans a")
    assert browser.texts(".shown .cycle-name") == ["r1"]
    assert browser.texts(".robot.off-duty") == ["r2"]
    assert browser.texts("#clock")[0].endswith(f"plan {replan.version}")


def test_play_starts_over_and_advances_until_paused(browser, show, record):
    show(record)
    two_frames = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
    browser.click("#play")
    browser.evaluate(two_frames)
    browser.click("#play")
    paused_at = browser.evaluate("now")
    browser.evaluate(two_frames)
    assert 0 < paused_at == browser.evaluate("now") < record.duration_s


def test_a_poi_can_be_chosen_on_its_tile_or_on_the_map(browser, show, record):
    show(record)
    browser.click(".tile:nth-child(2)")
    assert browser.texts("option:checked") == browser.texts(".tile:nth-child(2) b")
    poi = record.scenario.pois[1]
    (x, y), ((middle_x, middle_y, width, height),) = (
        on_screen(browser, record, poi.position),
        browser.boxes(".site .plot"),
    )
    browser.click(".site .plot", (x - middle_x) / width + 0.5, (y - middle_y) / height + 0.5)
    assert browser.texts("option:checked") == [poi.name]
    assert browser.boxes("#chosen-trace")[0][3] > 20
    level = float(browser.texts("#poi-level")[0].split()[0].replace(",", ""))
    assert level == pytest.approx(record.pois[poi.name].final_backlog, rel=0.01)


def test_markup_in_names_stays_text(browser, show, record):
    reason = f"{AWKWARD_NAMES[1]} was added"
    show(replace(record, replans=[(*replan[:2], reason) for replan in record.replans]))
    names = [poi.name for poi in record.scenario.pois]
    assert sorted(browser.texts(".tile b")) == sorted(browser.texts("option")[1:]) == sorted(names)
    assert set(browser.texts(".replans span")) == {reason}
    assert browser.evaluate("[document.scripts.length, document.images.length]") == [2, 0]


def test_an_incident_leads_into_the_replay_at_the_site_s_time(browser, show, record):
    clock = Clock(1_800_000_000.0, ZoneInfo("Asia/Tokyo"))
    show(replace(record, clock=clock, incidents=[Incident("robot_lost", "r2", 250.0)]))
    assert browser.texts(".entries h3") == ["r2 was lost"]
    browser.click(".entries a")
    assert browser.texts("#clock")[0].startswith(f"{clock.at(250)} · ")


def test_print_has_every_poi_by_its_whole_name(browser, show):
    names = [f"aisle_{number}_of_the_cold_store" for number in range(40)]
    show(steady(renamed(scenario([(n, 0) for n in range(40)]), names)), width=390)
    visible = "all('.gauge b').filter(e => e.checkVisibility() && e.scrollWidth <= e.clientWidth)"
    assert browser.evaluate(f"{visible}.length") == 24
    browser.call("Emulation.setEmulatedMedia", media="print")
    printed = browser.evaluate(f"{visible}.map(e => e.textContent)")
    browser.call("Emulation.setEmulatedMedia", media="")
    assert sorted(printed) == sorted(names)


def test_the_verdict_and_the_charts_need_no_script(browser, show, record):
    show(record, scripts=False)
    for selector in ("h1", ".findings", ".shown .route", ".plot .highest", ".tile path", ".bar i"):
        assert min(browser.boxes(selector)[0][2:]) > 10, selector
    assert browser.boxes("#slider")[0][2] == 0


@pytest.mark.parametrize("width", [320, 700, 1400])
def test_nothing_sticks_out_of_the_window(browser, show, width):
    base = renamed(scenario(), ["W" * 100])
    show(steady(base, status="degraded", notes=("W" * 100,)), width=width)
    assert browser.evaluate("document.documentElement.scrollWidth") <= width


def test_the_script_copes_with_a_mission_that_never_began(browser, show):
    show(MissionRecord(scenario(), {"r1": RobotRecord("r1")}))
    browser.click("#slider", across=0)
    assert browser.texts("#clock") == ["0 s"]


def test_the_channel_and_a_turned_map_lie_where_the_axes_say(browser, show):
    record = steady(scenario(channel=ChannelSettings()))
    grid = Grid.around(record.scenario, 40)
    gain_db = np.where((grid.points > (25, 10)).all(axis=1), -30.0, -60.0)
    prediction = Prediction(gain_db, gain_db, gain_db)
    record.forecast = Forecast(0, (), prediction, grid, prediction)
    travel = Travel()
    rows = ["......"] * 4 + [".#....", "......"]
    travel.occupancy = drawn(" ".join(rows), 8.0, origin=(45.0, -3.0), yaw=math.pi / 2)
    show(record, travel, height=1400)
    picture = Image.open(io.BytesIO(browser.screenshot())).convert("RGB")
    expected = {(33, 8): INK, (30, 30): CHANNEL_RAMP[-1], (10, 30): CHANNEL_RAMP[0]}
    for point, colour in expected.items():
        pixel = tuple(map(round, on_screen(browser, record, point)))
        assert picture.getpixel(pixel) == pytest.approx(rgb(colour), abs=3), point
