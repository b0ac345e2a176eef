"""When breaches happened and why, and the limits on results, backlogs and working hours."""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mission import issued, robot, scenario, with_settings
from support.report import lap, overview_of

from dyncov_ros.protocol.messages import Event, Incident, PoiView, Visit
from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.station.judging.judge import Judge
from dyncov_ros.station.result_history import ResultHistory
from dyncov_ros.station.verdict import Verdict, breaches_in_progress

ONE = scenario([(0, 0)], robots=2, max_period_s=110.0)
HOUR = 3600.0
# A simulation that begins an hour before the first of two nights.
NIGHTS = with_settings(
    replace(ONE, working_hours=("20:00-22:00",), time_zone="UTC"),
    "simulation",
    start="2027-01-04T19:00",
)


def started(base=ONE, *, sees_all=True, began_s=0.0, **poi_changes):
    base = replace(base, pois=(replace(base.pois[0], **poi_changes),))
    judge = Judge(base, sees_all, began_s)
    judge.note_plan(replace(issued(base, {"r1": ["p0"]}), issued_s=0.0))
    return judge


def tell(judge, kind, *times_s, who="r1", battery_wh=-1.0):
    for time_s in times_s:
        judge.note_event(who, Event(time_s, kind, "p0", 0.0, 0.0, battery_wh))
        judge.note_event(who, Event(time_s, "deliver", "p0", 0.0, 0.0, battery_wh))
        judge.note_contact(who, time_s)


def every_100_s(from_s, until_s):
    return range(int(from_s), int(until_s), 100)


def cases(judge, end_s):
    verdict = judge.close(end_s, Verdict())
    return [(b.limit, b.from_s, b.until_s, b.cause) for b in verdict.occurrences]


def test_every_late_wait_is_counted_with_its_times_also_one_that_is_open_at_the_end():
    judge = started()
    tell(judge, "arrive", 0, 100, 500, 600)
    assert [case[1:3] for case in cases(judge, 750.0)] == [(100, 500), (600, 750)]
    assert judge.figures["p0"].revisits.late == 2


@pytest.mark.parametrize(
    ("incidents", "cause"),
    [
        ([], "unknown"),
        ([Incident("robot_lost", "r1", 1010, 1380)], "the loss of r1"),
        ([Incident("robot_lost", "r2", 1010)], "probably the loss of r2"),
        ([Incident("robot_lost", "r1", 100, 300)], "unknown"),
        ([Incident("robot_lost", "r1", 1450)], "unknown"),
        ([Incident("outage", "", 900, 1300)], "probably an outage"),
        ([Incident("dock_fault", "bay", 0)], "probably a fault of the dock bay"),
        (
            [Incident("outage", "", 0), Incident("command", "", 1020, 1020, "pause")],
            'the command "pause"',
        ),
        (
            [
                Incident("command", "r1", 200, 200, "stop"),
                Incident("command", "", 300, 300, "resume"),
            ],
            "unknown",
        ),
    ],
)
def test_a_cause_must_fit_the_robot_and_the_time(incidents, cause):
    judge = started()
    tell(judge, "arrive", *every_100_s(0, 1001), 1400, 1500)
    for incident in incidents:
        judge.note_incident(incident)
    assert cases(judge, 1500.0) == [("max_period_s", 1000, 1400, cause)]


def test_a_plan_that_never_kept_the_limit_is_not_excused_by_an_outage():
    judge = started(max_revisit_s=50.0)
    tell(judge, "arrive", 0, 100)
    judge.note_incident(Incident("outage", "", 10, 90))
    assert cases(judge, 100.0)[0][3] == "a plan that does not keep this limit"


def test_an_incident_that_is_told_again_is_listed_once_and_the_longest_are_kept():
    judge = started()
    judge.note_incident(Incident("outage", "", 5))
    judge.note_incident(Incident("outage", "", 5, 9000))
    for time_s in range(10, 5000):
        judge.note_incident(Incident("outage", "", time_s, time_s + 0.5))
    incidents = judge.incidents(9000.0)
    assert incidents[0] == Incident("outage", "", 5, 9000)
    assert len(incidents) <= 800
    assert len(incidents) + judge.unlisted_incidents == 4991


@pytest.mark.parametrize("told_late", [False, True])
def test_a_silence_lasts_from_one_word_to_the_next(told_late):
    judge = started(replace(ONE, max_period_s=math.inf))
    judge.note_incident(Incident("outage", "", 30, 680))
    tell(judge, "arrive", 30)
    if told_late:
        tell(judge, "arrive", 680, 681)
    for number in range(1, 6):
        judge.note_lap("r1", lap(number))
    tell(judge, "arrive", 680, 700)
    (breach,) = judge.close(700.0, Verdict()).breaches
    assert (breach.limit, breach.worst, breach.cause) == ("link", 650, "an outage")


@pytest.mark.parametrize(
    ("readings", "word", "lowest_wh"),
    [
        ({100: 90, 101: 0, 102: 0, 104: 90, 200: 89}, "kept", 89),
        ({0: 0, 50: 60, 200: 59}, "kept", 59),
        ({50: 80, 100: 100, 101: 80, 130: 0, 131: 80, 170: 79, 200: 79}, "kept", 79),
        ({100: 90, 101: 5, 130: 5, 200: 4}, "broken", 4),
        ({100: 21, 150: 19, 200: 100}, "broken", 19),
        ({100: 90, 199: 0}, "undecided", 90),
    ],
    ids=["blip", "at the start", "up and down", "collapse", "swapped", "at the end"],
)
def test_a_wild_battery_reading_breaks_nothing(readings, word, lowest_wh):
    judge = started(replace(ONE, robots=(robot(battery_wh=100.0),)), sees_all=False)
    tell(judge, "arrive", 0, 100, 200)
    for time_s, battery_wh in readings.items():
        judge.note_battery("r1", time_s, battery_wh)
    assert judge.close(200.0, Verdict()).word == word
    depth = max(used for _, used in judge.charges["r1"].depth.points)
    assert depth == pytest.approx(1 - lowest_wh / 100)


def test_a_failed_arrival_is_no_visit_and_gives_no_result():
    judge = started(max_delay_s=50.0)
    for kind, time_s in [("arrive", 0), ("result", 40), ("arrive", 100), ("fail", 110)]:
        tell(judge, kind, time_s)
    tell(judge, "arrive", 200)
    tell(judge, "result", 220)
    assert cases(judge, 230.0) == [("max_period_s", 0, 200, "work that failed there")]
    assert (judge.figures["p0"].delays.count, judge.figures["p0"].failed_work) == (2, 1)


def test_results_come_in_the_order_of_the_visits_and_count_at_the_end_once_overdue():
    judge = started(max_delay_s=120.0)
    tell(judge, "arrive", 0, 100)
    tell(judge, "result", 150, 151)
    tell(judge, "arrive", 200, 300)
    assert [case[:3] for case in cases(judge, 350.0)] == [
        ("max_delay_s", 0, 150),
        ("max_delay_s", 200, 350),
    ]


@pytest.mark.parametrize(("max_backlog", "broken"), [(114.0, False), (110.0, True)])
def test_a_backlog_is_judged_as_it_lies_at_the_poi_however_late_it_is_told(max_backlog, broken):
    judge = started(max_backlog=max_backlog)
    for time_s in (200, 0, 100):
        tell(judge, "arrive", time_s)
        # It grows for 10 s more. The first visit leaves 10, and the others take 92 away.
        judge.note_visit(Visit("p0", True, time_s, time_s + 12, 1 + 46 * bool(time_s), visit_s=10))
    verdict = judge.close(220.0, Verdict())
    assert judge.figures["p0"].fullest == pytest.approx(114)
    assert [(b.from_s, b.until_s) for b in verdict.breaches] == [(206, 212)] * broken


def test_a_robot_that_drops_results_breaks_its_storage():
    judge = started(replace(ONE, robots=(robot(storage_bytes=8e6),)))
    tell(judge, "arrive", 0, 100)
    judge.note_incident(Incident("data_lost", "", 20, 20))
    judge.note_incident(Incident("data_lost", "r1", 50, 60))
    judge.note_incident(Incident("outage", "", 10, 70))
    assert cases(judge, 100.0) == [("storage_bytes", 50, 60, "an outage")]


def test_only_working_hours_are_judged():
    judge = started(NIGHTS, max_delay_s=200.0)
    for time_s in every_100_s(HOUR + 90, 3 * HOUR - 200):
        tell(judge, "arrive", time_s)
        tell(judge, "result", time_s + 5)
    tell(judge, "arrive", 3 * HOUR - 150)
    tell(judge, "result", 25 * HOUR + 20)
    tell(judge, "arrive", 25 * HOUR + 100)
    assert cases(judge, 25 * HOUR + 150) == []
    assert judge.figures["p0"].revisits.worst_s == 100
    assert judge.figures["p0"].delays.worst_s == 170


@pytest.mark.parametrize(
    ("arrivals_s", "late_s"),
    [
        (every_100_s(HOUR + 150, 3 * HOUR), (HOUR, HOUR + 150)),
        (every_100_s(HOUR, 2 * HOUR + 1), (2 * HOUR, 3 * HOUR)),
    ],
    ids=["a slow start", "an early end"],
)
def test_a_wait_counts_from_the_opening_and_closing_excuses_no_idle_fleet(arrivals_s, late_s):
    judge = started(NIGHTS)
    tell(judge, "arrive", *arrivals_s)
    tell(judge, "leave", 3 * HOUR)
    assert [case[1:3] for case in cases(judge, 10 * HOUR)] == [late_s]


def test_the_hours_of_a_span_count_from_its_start_on_the_wall_clock():
    judge = started(NIGHTS, began_s=1_800_000_000.25)
    assert judge.hours.parts(0.0, 24 * HOUR) == [(12 * HOUR - 0.25, 14 * HOUR - 0.25)]


@pytest.mark.parametrize(("next_s", "late"), [(1100, []), (1200, [(1000, 1200)])])
def test_a_closed_poi_waits_from_its_opening(next_s, late):
    judge = started()
    tell(judge, "arrive", 0, 100)
    judge.note_plan(replace(issued(ONE, {"r1": []}), issued_s=190.0, closed=("p0",)))
    tell(judge, "skip", 200, 300)
    judge.note_plan(replace(issued(ONE, {"r1": ["p0"]}), issued_s=1000.0))
    tell(judge, "arrive", next_s)
    assert [case[1:3] for case in cases(judge, next_s)] == late


def test_idleness_is_half_of_an_even_revisit_whoever_comes():
    judge = started()
    tell(judge, "arrive", *range(0, 1001, 100))
    tell(judge, "arrive", *range(50, 1000, 100), who="r2")
    judge.close(1000.0, Verdict())
    assert (judge.figures["p0"].idleness.mean_s, judge.figures["p0"].idleness.worst_s) == (25, 50)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=300))
def test_few_readings_are_kept_and_no_extreme_or_alert_is_lost(values):
    history = ResultHistory({"heat": Action(alert_above=80.0)})
    for number, value in enumerate(values):
        history.add(Observation(60.0 * number, 0.0, "r1", "p0", "heat", 0.0, 0.0, 0.0, value))
    kept = [seen.value for seen in history.observations]
    assert len(kept) <= 76
    assert (min(kept), max(kept), kept[-1]) == (min(values), max(values), values[-1])
    assert max((alert.worst for alert in history.alerts), default=80) == max([*values, 80])


@pytest.mark.parametrize(
    ("now", "since_s", "closed", "late"),
    [
        (HOUR / 2, 0.0, False, False),
        (HOUR + 100, 0.0, False, False),
        (HOUR + 200, 0.0, False, True),
        (HOUR + 200, 0.0, True, False),
        (3 * HOUR - 1, 3 * HOUR - 200, False, False),
        (3 * HOUR - 1, 3 * HOUR - 400, False, True),
    ],
)
def test_a_breach_in_progress_knows_the_hours_and_closures(now, since_s, closed, late):
    view = PoiView("p0", 1, since_s, False, closed=closed)
    overview = replace(overview_of(NIGHTS, now), pois=(view,))
    assert len(breaches_in_progress(NIGHTS, issued(NIGHTS, {"r1": ["p0"]}), overview)) == late


def test_a_dock_that_failed_during_an_outage_is_known_from_the_robots_logs():
    judge = started(replace(ONE, docks=(Dock(name="bay", x=0.0, y=5.0, charging_power_w=1.0),)))
    judge.note_incident(Incident("dock_fault", "bay", 5010, 5200))
    for who, time_s in [("r1", 1000), ("r1", 2000), ("r2", 1500), ("r1", 5000)]:
        judge.note_event(who, Event(time_s, "skip", "bay", 0.0, 5.0))
    assert judge.incidents(6000.0) == [
        Incident("dock_fault", "bay", 1000, 2000, "r1 and r2 could not charge there"),
        Incident("dock_fault", "bay", 5010, 5200),
    ]
