import math
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dyncov_ros.scenario.calendar import Calendar, check_spans, check_zone
from dyncov_ros.scenario.fields import FieldError

HOUR = 3600
DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# Two days before a change: of an hour either way, at midnight, of half an hour, of a whole day.
CHANGES = [
    ("Europe/Oslo", "2027-03-26T12:00"),
    ("Europe/Oslo", "2027-10-29T12:00"),
    ("America/Santiago", "2024-09-06T12:00"),
    ("America/Havana", "2024-11-01T12:00"),
    ("Australia/Lord_Howe", "2027-04-02T12:00"),
    ("Pacific/Apia", "2011-12-28T12:00"),
]


def hours(intervals):
    return [(start / HOUR, end / HOUR) for start, end in intervals]


@pytest.mark.parametrize(("start", "second_night_h"), [("2027-03-26", 9), ("2027-10-29", 11)])
def test_a_night_is_as_long_as_the_clocks_make_it(start, second_night_h):
    nights = Calendar.of("Europe/Oslo", f"{start}T18:00").timetable(["20:00-06:00"])
    end = 26 + second_night_h

    assert hours(nights.between(0, 65 * HOUR)) == [(2, 12), (26, end), (end + 14, end + 24)]
    assert nights.next_end(2 * HOUR) == 12 * HOUR
    assert nights.interval_from(12 * HOUR) == (26 * HOUR, end * HOUR)
    assert [nights.holds(h * HOUR) for h in (0, 2, 12)] == [False, True, False]


def test_days_name_the_start_and_touching_spans_are_one():
    calendar = Calendar.of("UTC", "2027-01-08T12:00")
    work = calendar.timetable(["Mon-Fri 20:00-06:00", "Sat,Sun 00:00-24:00"])

    assert hours(work.between(0, 100 * HOUR)) == [(8, 60), (80, 90)]
    assert calendar.label(work.next_end(9 * HOUR)) == "Mon 00:00"


def test_a_date_holds_once():
    works = Calendar.of("UTC", "2027-01-08").timetable(["2027-01-09 22:00\u201302:00"])

    assert hours(works.between(0, 1e8)) == [(46, 50)]
    assert works.interval_from(50 * HOUR) == (math.inf, math.inf)


@pytest.mark.parametrize(
    "spans", [[], ["00:00-24:00"], ["6:00-6:00"], ["8:00-20:00", "19:00-8:00"]]
)
def test_always(spans):
    always = Calendar().timetable(spans)

    assert always.always
    assert always.next_end(5.0) == math.inf
    assert always.between(3, 9) == [(3, 9)]


def test_the_wall_clock_counts_from_1970_and_a_simulation_starts_at_an_opening(monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    calendar = Calendar.of(None, None, ["Tue 20:00-06:00"])
    noon_s = datetime(2030, 6, 4, 12, tzinfo=timezone.utc).timestamp()
    work = calendar.timetable(["Tue 20:00-06:00"])

    assert (calendar.label(0), calendar.label(noon_s)) == ("Tue 20:00", "Tue 21:00")
    assert work.interval_from(0) == (0, 10 * HOUR)
    assert work.interval_from(noon_s) == (noon_s - HOUR, noon_s + 9 * HOUR)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from(CHANGES),
    st.lists(
        st.tuples(st.sets(st.integers(0, 6), min_size=1), st.integers(0, 47), st.integers(0, 48)),
        min_size=1,
        max_size=3,
    ),
)
def test_spans_follow_the_latest_time_that_the_clocks_have_shown(change, spans):
    zone, start = change
    texts = [
        f"{','.join(DAYS[day] for day in days)} {a // 2}:{a % 2 * 3}0-{b // 2}:{b % 2 * 3}0"
        for days, a, b in spans
    ]
    timetable = Calendar.of(zone, start).timetable(texts)
    start_s = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone)).timestamp()
    shown, held_s = datetime.min, 0
    for time_s in range(0, 96 * HOUR, 1800):
        clock = datetime.fromtimestamp(start_s + time_s, ZoneInfo(zone)).replace(tzinfo=None)
        shown = max(shown, clock)
        expected = any(
            (began := shown - timedelta(minutes=30 * back)).weekday() in days
            and began.hour * 2 + began.minute // 30 == a
            for days, a, b in spans
            for back in range((b - a) % 48 or 48)
        )
        assert timetable.holds(time_s) == timetable.holds(time_s + 1799.5) == expected
        if (change_s := timetable.interval_from(time_s)[expected]) < math.inf:
            assert timetable.holds(change_s - 1) == expected != timetable.holds(change_s)
        held_s += 1800 * expected
    assert sum(end_s - start_s for start_s, end_s in timetable.between(0, 96 * HOUR)) == held_s


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Sat", "in quotes"),
        ("8-16", "is not a span"),
        ("20:00-30:00", "past 24:00"),
        ("24:00-06:00", "past 24:00"),
        ("Lun 08:00-16:00", "'lun' for a day"),
        ("Mon- 08:00-16:00", "for a day"),
        ("2027-02-30 08:00-16:00", "a date such as"),
    ],
)
def test_bad_spans(text, cause):
    with pytest.raises(FieldError, match=rf"during\[1\]: .*{cause}"):
        check_spans("during", ["friday - MON 8:00 - 16:30", text])


@pytest.mark.parametrize(
    ("name", "advice"),
    [("new york", "America/New_York"), ("../x", "such as"), ("Europe", "such as")],
)
def test_bad_zones(name, advice):
    with pytest.raises(FieldError, match=advice):
        check_zone(name)
