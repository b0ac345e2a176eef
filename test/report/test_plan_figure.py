from dataclasses import replace

import pytest
from matplotlib.figure import Figure
from support.mission import issued, robot, scenario
from support.report import AWKWARD_NAMES, renamed
from support.site import cluttered

from dyncov_ros.readers.channel import channel_map_of
from dyncov_ros.report.plan_figure import draw_plan, save_plan_figure
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.site.travel import Travel


def plan_of(base):
    return issued(base, {base.robots[0].name: [poi.name for poi in base.pois]}).plan


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_each_format_takes_any_name_and_repeats_exactly(tmp_path, ending, start):
    base = renamed(scenario(), [*AWKWARD_NAMES[:2], r"$\frac{a$", AWKWARD_NAMES[3]])
    paths = [tmp_path / f"{name}.{ending}" for name in "ab"]
    for path in paths:
        save_plan_figure(path, base, plan_of(base), None, Travel())
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_cycle_follows_its_corners_and_marks_each_kind_of_stop():
    base = replace(scenario(), robots=(robot("_one"), robot("spare")))
    plan = issued(base, {"_one": ["p0", "p1", "p2"], "spare": []}).plan
    first, second, third = plan.robots[0].stops
    stops = (
        replace(first, via=((-9, 30),)),
        replace(second, tx_power_w=0),
        replace(third, virtual=True),
    )
    plan = replace(plan, robots=(replace(plan.robots[0], stops=stops), plan.robots[1]))
    travel = Travel()
    travel.occupancy = cluttered(0)
    axes = Figure().subplots()
    keys = draw_plan(axes, base, plan, None, travel)
    assert keys[0].get_xydata().tolist() == [[20, 20], [-9, 30], [0, 0], [20, 0], [20, 20]]
    assert axes.get_xlim()[0] < -9
    assert [text.get_text().strip() for text in axes.legend(handles=keys).get_texts()] == [
        "_one: 1.00 J in 1 min 40 s",
        "spare: idle",
        "POI",
        "POI, transmits",
        "virtual POI, transmits",
        "station",
        "wall",
        "not mapped",
    ]
    marked = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert (marked["POI"], marked["POI, transmits"]) == ([[20, 0]], [[0, 0]])


def test_the_channel_is_strongest_at_the_station():
    base = scenario(gain_db=None, channel=ChannelSettings(synthetic_samples=60))
    axes = Figure().subplots()
    draw_plan(axes, base, plan_of(base), channel_map_of(base), Travel())
    image = axes.images[0]
    gain_db, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = divmod(gain_db.argmax(), gain_db.shape[1])
    x = left + (right - left) * column / gain_db.shape[1]
    y = bottom + (top - bottom) * row / gain_db.shape[0]
    assert image.origin == "lower"
    assert (x, y) == pytest.approx(base.link.station, abs=2)


def test_a_shared_cycle_is_drawn_once_with_its_robots_and_their_spacing():
    base = scenario(robots=2)
    route = [poi.name for poi in base.pois]
    plan = issued(base, {"r1": route, "r2": route}).plan
    plan = replace(plan, robots=tuple(replace(cycle, leader="r1") for cycle in plan.robots))
    keys = draw_plan(Figure().subplots(), base, plan, None, Travel())
    assert [key.get_label() for key in keys[:2]] == [
        "r1 + r2: 1.00 J in 1 min 40 s each, 50 s apart",
        "POI, transmits",
    ]


def test_closures_are_drawn_with_the_pois_that_they_shut_off():
    pit = Closure(name="pit", polygon=((15, 15), (25, 15), (25, 25), (15, 25)))
    works = Closure(name="works", polygon=((5, -2), (9, -2), (9, 4)), during=("22:00-02:00",))
    base = scenario(site=Site(closures=(pit, works)))
    plan = issued(base, {"r1": ["p0", "p1", "p3"]}).plan
    *_, always, timed, shut = draw_plan(Figure().subplots(), base, plan, None, Travel())
    assert (always.get_label(), timed.get_label()) == ("closed", "closed at times")
    assert shut.get_xydata().tolist() == [[20, 20]]
