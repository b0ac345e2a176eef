from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyncov_ros.wording import Clock, duration, size

OSLO = ZoneInfo("Europe/Oslo")


@pytest.mark.parametrize(
    ("span_s", "text"),
    [
        (2.27e-13, "0 s"),
        (4.53, "4.5 s"),
        (59.96, "1 min"),
        (751, "12 min 31 s"),
        (3599.6, "1 h"),
        (3650, "1 h 1 min"),
        (30 * 86400 + 7000, "30 d 2 h"),
    ],
)
def test_a_duration_has_at_most_two_units(span_s, text):
    assert duration(span_s) == text


@given(st.floats(5, 1e8))
def test_a_broken_limit_never_reads_like_the_limit(limit_s):
    assert duration(1.0201 * limit_s) != duration(limit_s)


def test_sizes_count_in_thousands():
    assert [size(n) for n in (0, 999.7, 3e6, 1.254e9)] == ["0 B", "1 kB", "3 MB", "1.25 GB"]


def test_a_span_names_the_day_and_the_zone_where_they_change():
    clock = Clock(datetime(2027, 3, 27, 22, tzinfo=OSLO).timestamp(), OSLO)
    assert clock.span(0, 70) == "27 Mar 22:00:00 to 22:01:10"
    assert clock.span(0, 3 * 3600) == "27 Mar 22:00:00 to 28 Mar 01:00:00"
    assert clock.span(0, 4 * 3600) == "27 Mar 22:00:00 CET to 28 Mar 03:00:00 CEST"
    assert Clock().span(3000, 6000) == "50 min to 1 h 40 min"
