import pytest
from hypothesis import given
from hypothesis import strategies as st

from dyncov_ros.protocol.messages import Visit
from dyncov_ros.station.account import Account

GAPS_AND_DWELLS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(0, 8)), min_size=1, max_size=10
)


def visits_from(gaps_and_dwells, service_rate):
    visits, now = [], 0
    for gap, dwell in gaps_and_dwells:
        visits.append(Visit("p", True, now + gap + 1, now + gap + 1 + dwell, service_rate))
        now = visits[-1].ended_s
    return visits


@given(GAPS_AND_DWELLS, st.integers(0, 4), st.integers(1, 12), st.randoms())
def test_the_ledger_follows_equation_1_in_any_order(gaps_and_dwells, growth, service, random):
    visits = visits_from(gaps_and_dwells, service)
    backlog = 0
    for second in range(visits[-1].ended_s):
        served = any(visit.began_s <= second < visit.ended_s for visit in visits)
        backlog = max(backlog + growth - service * served, 0)

    account = Account.opened("p", 0.0, growth)
    for visit in random.sample(visits, len(visits)):
        account.record(visit)
    assert account.current.at(visits[-1].ended_s) == pytest.approx(backlog)


def test_two_robots_at_one_poi_do_not_clear_it_twice():
    account = Account.opened("p", 0.0, 1.0)
    account.record(Visit("p", True, 100, 105, 11.0))
    account.record(Visit("p", True, 102, 106, 11.0))
    assert account.current.at(106) == pytest.approx(100 - 6 * 10)


def test_a_visit_told_after_a_change_of_rate_still_counts():
    account = Account.opened("p", 0.0, 1.0)
    account.set_growth_rate(200, 3.0)
    account.record(Visit("p", True, 90, 100, 10.0))
    assert account.current.at(210) == pytest.approx(100 + 30)


def test_a_measured_backlog_replaces_the_estimate():
    account = Account.opened("p", 0.0, 1.0)
    account.record(Visit("p", True, 10, 50, 100.0, measured=True, backlog=7.0))
    assert account.current.at(51) == pytest.approx(8.0)


def test_an_account_does_not_grow_with_its_visits():
    account = Account.opened("p", 0.0, 1.0)
    for visit in visits_from([(8, 1)] * 500, 10.0):
        account.record(visit)
    assert (account.visits, account.current.backlog) == (500, 0.0)
    assert len(account.events) < 20
