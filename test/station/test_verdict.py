import math
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.mission import issued, robot, scenario
from support.report import lap, overview_of

from dyncov_ros.protocol.messages import Event, Mode
from dyncov_ros.station.judging.judge import Judge
from dyncov_ros.station.judging.series import Highs, levels_off
from dyncov_ros.station.verdict import Verdict, breaches_in_progress

PAIR = scenario([(0, 0), (20, 0)], max_period_s=100.0)
ROUTE = {"r1": ["p0", "p1"]}


def plan_at(time_s, base=PAIR, routes=ROUTE):
    return replace(issued(base, routes), issued_s=time_s)


def started(base=PAIR, **options):
    judge = Judge(base, **options)
    judge.note_plan(plan_at(0.0, base))
    return judge


def visit(judge, poi, *times_s, delivers=True, battery_wh=-1.0):
    for time_s in times_s:
        for kind in ("arrive", "leave", "deliver")[: 2 + delivers]:
            judge.note_event("r1", Event(time_s, kind, poi, 0.0, 0.0, battery_wh))
        if delivers:
            judge.note_contact("r1", time_s)


def patrol(judge, laps=3, **options):
    """Each POI every 100 s."""
    for number in range(laps):
        visit(judge, "p0", 100.0 * number + 10, **options)
        visit(judge, "p1", 100.0 * number + 60, **options)
    return judge


def found(judge, end_s):
    verdict = judge.close(end_s, Verdict())
    return verdict.word, [(b.limit, b.who, b.worst, b.allowed) for b in verdict.breaches]


@pytest.mark.parametrize(
    ("third_s", "expected"),
    [(212.0, ("kept", [])), (213.0, ("broken", [("max_period_s", "p0", 103.0, 100.0)]))],
)
def test_a_limit_is_broken_past_two_percent(third_s, expected):
    judge = patrol(started(), 2)
    visit(judge, "p0", third_s)
    assert found(judge, 220.0) == expected


def test_the_lower_of_the_two_limits_is_named():
    base = replace(PAIR, pois=(replace(PAIR.pois[0], max_revisit_s=50.0), PAIR.pois[1]))
    assert found(patrol(started(base)), 260.0) == ("broken", [("max_revisit_s", "p0", 100, 50)])


def test_a_wait_that_is_open_at_the_end_counts():
    assert found(patrol(started()), 330.0) == ("broken", [("max_period_s", "p0", 120, 100)])


def test_a_poi_that_was_never_visited_is_late_or_leaves_the_verdict_open():
    for limit_s, word in ((100.0, "broken"), (math.inf, "undecided")):
        judge = started(replace(PAIR, max_period_s=limit_s))
        visit(judge, "p0", 10.0, 110.0)
        assert found(judge, 120.0)[0] == word
        assert judge.figures["p1"].revisits.worst_s == 120


@pytest.mark.parametrize(("first_s", "word"), [(150.0, "kept"), (250.0, "broken")])
def test_the_first_wait_has_room_for_the_drive_to_the_cycle(first_s, word):
    judge = started()
    visit(judge, "p0", first_s, first_s + 90)
    visit(judge, "p1", first_s + 5, first_s + 95)
    assert found(judge, first_s + 100)[0] == word


def test_a_poi_is_judged_only_while_it_is_in_the_plan():
    judge = patrol(started(), 2)
    judge.note_plan(plan_at(170.0, replace(PAIR, pois=PAIR.pois[:1]), {"r1": ["p0"]}))
    visit(judge, "p0", 210.0, 310.0, 410.0)
    judge.note_plan(plan_at(420.0))
    visit(judge, "p1", 460.0)
    assert found(judge, 470.0) == ("kept", [])


def test_removing_a_late_poi_does_not_undo_its_breach():
    judge = patrol(started(), 2)
    visit(judge, "p0", 210.0, 310.0)
    judge.note_plan(plan_at(311.0, replace(PAIR, pois=PAIR.pois[:1]), {"r1": ["p0"]}))
    assert found(judge, 320.0) == ("broken", [("max_period_s", "p1", 151, 100)])


@given(st.lists(st.integers(0, 400), min_size=2, max_size=40, unique=True))
def test_the_order_in_which_arrivals_are_told_does_not_matter(times_s):
    judge = started(replace(PAIR, max_period_s=math.inf))
    visit(judge, "p0", *times_s)
    judge.close(400.0, Verdict())
    gaps_s = [later - earlier for earlier, later in pairwise([*sorted(times_s), 400])]
    assert judge.figures["p0"].revisits.worst_s == max(gaps_s)
    assert judge.figures["p0"].revisits.count == len(times_s) - 1


def test_the_worst_lap_over_the_budget_is_kept():
    judge = patrol(started(replace(PAIR, robots=(robot(energy_budget_j=100.0),))))
    for number, energy_j in enumerate((101.0, 130.0, 110.0)):
        judge.note_lap("r1", lap(number, energy_j))
    assert found(judge, 260.0) == ("broken", [("energy_budget_j", "r1", 130, 100)])


@pytest.mark.parametrize(
    ("reserve", "battery_wh", "word"),
    [(0.2, 19.7, "kept"), (0.2, 19.5, "broken"), (0.0, 0.1, "kept"), (0.0, 0.0, "broken")],
)
def test_the_reserve_is_never_to_be_used(reserve, battery_wh, word):
    base = replace(PAIR, robots=(robot(battery_wh=100.0, battery_reserve=reserve),))
    assert found(patrol(started(base), battery_wh=battery_wh), 260.0)[0] == word


def test_a_robot_that_is_never_heard_breaks_the_link():
    judge = patrol(started(replace(PAIR, mode="efficient")), 2, delivers=False)
    judge.note_lap("r1", lap(0))
    assert found(judge, 160.0) == ("broken", [("link", "r1", 160, 0)])


def test_a_poi_from_which_nothing_is_heard_is_named():
    judge = started()
    for number in range(3):
        visit(judge, "p0", 100.0 * number, delivers=False)
        visit(judge, "p1", 100.0 * number + 50)
    assert found(judge, 260.0) == ("broken", [("link", "p0", 3, 0)])


@pytest.mark.parametrize(("skips", "word"), [(1, "undecided"), (2, "broken")])
def test_a_poi_that_cannot_be_reached_is_named(skips, word):
    judge = patrol(started(replace(PAIR, max_period_s=math.inf)))
    for _ in range(skips):
        judge.note_event("r1", Event(270.0, "skip", "p1", 0.0, 0.0))
    verdict = judge.close(280.0, Verdict())
    assert (verdict.word, "p1" in str(verdict)) == (word, True)


def test_the_station_does_not_hold_visits_that_it_cannot_know_of_against_a_robot():
    assert found(patrol(started(sees_all=False)), 400.0) == ("kept", [])
    word, breaches = found(patrol(started(sees_all=False)), 700.0)
    assert (word, [breach[:2] for breach in breaches]) == (
        "broken",
        [("link", "r1"), ("max_period_s", "p0"), ("max_period_s", "p1")],
    )


@pytest.mark.parametrize(
    ("changes", "late"),
    [
        ({"heard_s": 90.0}, []),
        ({"heard_s": 140.0}, ["p0", "p1"]),
        ({"heard_s": 90.0, "trouble": "overdue"}, ["p0", "p1"]),
        ({"heard_s": 90.0, "mode": Mode.PAUSE}, ["p0", "p1"]),
    ],
)
def test_a_breach_in_progress_rests_on_the_robots_last_word(changes, late):
    breaches = breaches_in_progress(PAIR, plan_at(0.0), overview_of(PAIR, 150.0, **changes))
    assert [breach.who for breach in breaches] == late


@pytest.mark.parametrize(
    ("peaks", "verdict"),
    [
        ([100], None),
        ([80, 100], None),
        ([98, 100], True),
        ([80, 100, 101, 100, 102], True),
        ([100, 100, 100, 400, 400, 401], True),
        ([100, 100, 100, 100, 500, 200], True),
        ([100, 100, 100, 100, 100, 400], None),
        ([100, 160, 175, 179], True),
        ([100, 200, 300, 400], False),
        ([100, 100, 100, 150, 200, 250], False),
        ([100, 200, 300, 400, 500, 600, 700, 699, 900], False),
        ([100, 200, 300, 400, 500, 600, 700, 800, 799], False),
        ([100, 300, 299, 500, 499, 700, 699, 900, 899, 1100, 1099], False),
        (list(range(100, 300)), False),
    ],
)
def test_bounded_means_that_the_peaks_level_off(peaks, verdict):
    assert levels_off(peaks) is verdict


@given(st.lists(st.tuples(st.floats(0, 1e7), st.floats(-5, 5)), min_size=1, max_size=300))
def test_highs_are_few_and_lose_no_peak(points):
    highs = Highs()
    for point in points:
        highs.add(*point)
    assert len(highs.points) <= 48
    assert set(highs.points) <= set(points)
    assert max(value for _, value in highs.points) == max(value for _, value in points)
