import re
from dataclasses import replace

import numpy as np
import pytest
from support.mission import issued, scenario
from support.report import simulated, steady

from dyncov_ros.protocol.messages import Incident
from dyncov_ros.report.mission_charts import BacklogCharts
from dyncov_ros.report.page import render_report
from dyncov_ros.report.story import Story
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.record import MissionRecord, RobotRecord
from dyncov_ros.station.verdict import Breach, Verdict


def test_the_same_mission_gives_the_same_page():
    first, second = (render_report(simulated(scenario(), 3), Travel()) for _ in range(2))
    assert first == second
    assert "<h1>Kept: every limit held</h1>" in first


def test_no_channel_is_drawn_where_it_would_be_a_guess():
    record = simulated(scenario(), 1)
    page = render_report(record, Travel())
    assert record.forecast is not None
    assert "<image" not in page
    assert "no channel is drawn" in page


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "record",
    [
        MissionRecord(scenario(), {"r1": RobotRecord("r1")}),
        steady(scenario(), laps=0),
        steady(scenario([(3, 3), (3, 3)])),
        steady(scenario([(500_000, 4_500_000), (500_000, 4_500_900)])),
    ],
    ids=["no plan", "no lap", "one spot", "a far line"],
)
def test_a_bare_record_leaves_no_gap_in_the_page(record):
    page = render_report(record, Travel())
    assert "Planned and measured energy" in page
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_pois_that_need_attention_come_first_and_removed_ones_last():
    record = steady(scenario(), laps=6)
    record.pois["p2"].peak_backlog = [10.0 * number for number in range(1, 7)]
    record.pois["p3"].peak_backlog = [500.0] * 6
    record.last_plan = replace(record.last_plan, pois=record.scenario.pois[1:])
    assert [(chart.name, chart.state) for chart in BacklogCharts(record).pois] == [
        ("p2", "growing"),
        ("p3", "bounded"),
        ("p1", "bounded"),
        ("p0", "removed"),
    ]


def test_a_thousand_pois_with_many_laps_and_replans_stay_under_10_mb():
    base = scenario(np.random.default_rng(0).uniform(0, 1000, (1000, 2)), robots=40)
    routes = {f"r{n + 1}": [poi.name for poi in base.pois[n::40]] for n in range(40)}
    record = steady(base, routes, laps=500)
    record.plans += [issued(base, routes, version) for version in range(2, 62)]
    record.replans = [(version / 20, version, "a reason " * 20) for version in range(2, 20_000)]
    record.last_plan, record.plan_count = record.plans[-1], 20_000
    page = render_report(record, Travel())
    assert len(page.encode()) < 10_000_000
    assert "cover the first 25 min of 13 h 53 min" in page
    assert "Not listed: 19739 later replans" in page


def test_hours_of_backlog_are_drawn_by_their_peaks():
    record = steady(scenario(), laps=300)
    record.detail_until_s = record.duration_s
    for poi in record.pois.values():
        poi.trace = [(100.0 * (n + end), 100.0 * end) for n in range(300) for end in (0, 1)]
    assert len(set(BacklogCharts(record).highest.split()[1::2])) == 1


def test_the_story_puts_each_breach_under_its_incident_or_says_that_the_cause_is_not_known():
    outage, lost = Incident("outage", "", 100.0, 200.0), Incident("robot_lost", "r1", 20.0, 40.0)
    silent = Breach("link", "r1", 100, 10, "was not heard", 100, 200, "an outage", outage)
    late = [Breach("max_period_s", f"p{n}", 20 + n, 10, "waited", 250, 270 + n) for n in range(3)]
    verdict = Verdict((silent, *late), (), (silent, *late))
    record = replace(steady(scenario()), verdict=verdict, incidents=[lost, outage])
    assert [(entry.when, entry.lines) for entry in Story(record).shown] == [
        ("20 s to 40 s", []),
        ("1 min 40 s to 3 min 20 s", [("Lost contact", "r1 was not heard.")]),
        (
            "4 min 10 s to 4 min 32 s",
            [("", "The worst of 3 cases: p2 waited. Also p1 and p0."), ("Cause", "Not known.")],
        ),
    ]
    assert "<h1>Broken: lost contact and late visits</h1>" in render_report(record, Travel())


def test_work_that_fails_at_several_pois_at_once_is_one_entry():
    failed = [Incident("work_failed", f"p{n}", 10.0 * n, 50.0, "no picture") for n in range(3)]
    failed.append(Incident("work_failed", "p0", 200.0))
    entries = Story(replace(steady(scenario()), incidents=failed)).shown
    assert [(entry.title, entry.length) for entry in entries] == [
        ("Work failed at p0, p1 and p2 (no picture)", "50 s"),
        ("Work failed at p0", "1 min 40 s, not over"),
    ]
