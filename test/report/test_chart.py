from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyncov_ros.report.chart import Axis, Frame, by_lap
from dyncov_ros.report.mission_charts import envelope
from dyncov_ros.wording import Clock


@given(st.floats(-5e6, 5e6), st.floats(0.01, 1e6), st.floats(0.05, 1))
def test_ticks_are_few_and_lie_where_their_labels_say(low, span, room):
    axis = Axis(low, low + span, room=room)
    assert 1 <= len(axis.ticks) <= 8
    for percent, label in axis.ticks:
        assert 0 <= percent <= 100
        assert percent == pytest.approx(axis.percent(float(label.replace(",", ""))), abs=0.02)


def test_a_time_axis_counts_in_a_unit_that_suits_it():
    axis = Axis.of_time(4 * 3600)
    assert (axis.title, axis.ticks[-1]) == ("time (h)", (100, "4"))


def test_y_runs_upwards():
    frame = Frame(Axis(-10, 10), Axis(0, 5))
    assert frame.line([(-10, 0), (0, 5)]) == "M0 10000 5000 0"


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=200), st.integers(1, 40))
def test_thinned_laps_keep_the_highest_and_the_count(values, most):
    steps = by_lap(values, most)
    assert len(steps) <= 2 * most
    assert steps.max(axis=0).tolist() == [len(values), max(values)]


def test_the_envelope_keeps_a_peak_between_two_samples():
    spike = np.array([(0, 0), (4.2, 0), (4.3, 90), (4.3, 0), (10, 0)])
    added_later = np.array([(6, 8), (10, 8)])
    highest, mean = envelope([spike, added_later], np.arange(11.0))
    assert highest.tolist() == [0, 0, 0, 0, 90, 0, 8, 8, 8, 8, 8]
    assert mean.tolist() == [0] * 6 + [4] * 5


@pytest.mark.parametrize(
    ("hours", "labels"),
    [(8, ["22:00", "28 Mar", "03:00", "04:00", "06:00"]), (100, ["28 Mar", "29 Mar", "30 Mar"])],
)
def test_clock_ticks_are_round_local_times_across_a_change_of_the_clocks(hours, labels):
    zone = ZoneInfo("Europe/Oslo")
    clock = Clock(datetime(2027, 3, 27, 21, 30, tzinfo=zone).timestamp(), zone)
    assert [label for _, label in Axis.of_time(3600 * hours, clock).ticks][: len(labels)] == labels
