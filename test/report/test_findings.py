from dataclasses import replace

import pytest
from scipy.stats import binomtest
from support.mission import TWO_SQUARES, issued, scenario, with_settings
from support.report import lap, steady

from dyncov_ros.report import findings
from dyncov_ros.scenario.simulation_settings import Network
from dyncov_ros.station.verdict import exceeds


def sent(delivered, attempts):
    record = steady(scenario())
    record.robots["r1"].first_delivered, record.robots["r1"].first_attempts = delivered, attempts
    return findings.delivery(record)


@pytest.mark.parametrize(
    ("delivered", "attempts", "value", "tone", "words"),
    [
        (96, 100, "96%", "good", "meets the confidence of 95%"),
        (92, 100, "92%", "plain", "within chance"),
        (920, 1000, "92%", "bad", "more than chance explains"),
        (5, 5, "100%", "open", "too few"),
        (1, 5, "20%", "bad", "more than chance explains"),
        (99_999, 100_000, "99.9%", "good", "99.9% to 100%"),
        (0, 0, "Nothing sent", "open", "95%"),
    ],
)
def test_delivery_is_judged_with_regard_to_the_sample(delivered, attempts, value, tone, words):
    finding = sent(delivered, attempts)
    assert (finding.value, finding.tone) == (value, tone)
    assert words in finding.detail


@pytest.mark.parametrize(("successes", "trials"), [(0, 7), (7, 7), (3, 10), (950, 1000)])
def test_the_interval_is_the_exact_binomial_one(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(0.95, "exact")
    assert findings.chance_interval(successes, trials) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("status", "bound_j", "value"),
    [("optimal", 100, "Optimal"), ("feasible", 97.999, "2.01%"), ("feasible", 0, "Not proved")],
)
def test_the_gap_claims_no_more_than_was_proved(status, bound_j, value):
    record = steady(scenario(), status=status, objective_j=100.0, lower_bound_j=bound_j)
    assert findings.gap(record).value == value


def test_a_lower_bound_is_rounded_down():
    record = steady(scenario(), objective_j=100.0, lower_bound_j=97.999)
    assert "less than 97.99 J" in findings.gap(record).detail


def test_the_gap_is_that_of_the_first_plan():
    record = steady(scenario(), objective_j=100.0, lower_bound_j=75.0)
    record.last_plan, record.plan_count = issued(record.scenario, {"r1": ["p1", "p0"]}, 2), 2
    finding = findings.gap(record)
    assert finding.value == "25.00%"
    assert "Later plans carry no proof" in finding.detail


def test_a_proof_with_virtual_pois_holds_only_for_those_considered():
    record = steady(scenario(mode="efficient", virtual_pois="auto"), status="optimal")
    assert "virtual POIs considered" in findings.gap(record).detail


def test_the_baseline_is_named_and_claims_no_gap():
    baseline = with_settings(scenario(), "mission", fixed_power=True)
    record = steady(baseline, status="degraded", lower_bound_j=0.9)
    (caution,) = findings.cautions(record)
    assert "communication-unaware baseline" in caution
    assert findings.gap(record).value == "None"


def test_a_lost_robot_is_named_and_its_energy_is_not_counted_twice():
    names = [f"p{number}" for number in range(8)]
    record = steady(scenario(TWO_SQUARES, robots=2), {"r1": names[:4], "r2": names[4:]})
    record.last_plan = replace(issued(record.scenario, {"r1": names}, 2), issued_s=250.0)
    record.plans.append(record.last_plan)
    record.robots["r1"].laps += [lap(3, 10.0, 10.0), lap(4, 12.0, 10.0)]
    finding = findings.energy(record)
    assert finding.value == "11.00 J"
    assert "+10.0% against the planned 10.00 J" in finding.detail
    assert findings.cautions(record) == ["The last plan does without r2, lost or stopped."]


def test_an_idle_robot_is_no_cause_for_caution():
    record = steady(scenario(robots=2), {"r1": ["p0", "p1", "p2", "p3"], "r2": []})
    assert findings.cautions(record) == []
    assert findings.energy(record).detail.startswith("Measured")


def test_without_a_full_lap_nothing_is_called_measured():
    record = replace(steady(scenario(), laps=0), complete=False, duration_s=30.0)
    assert findings.energy(record).detail.startswith("As planned")
    assert findings.cautions(record) == ["The mission was stopped after 30 s."]


def test_growing_backlogs_are_named():
    record = steady(scenario(), laps=6)
    assert findings.backlog(record).tone == "good"
    record.pois["p2"].peak_backlog = [100.0 * number for number in range(1, 7)]
    finding = findings.backlog(record)
    assert (finding.value, finding.detail, finding.tone) == ("1 of 4 growing", "At p2.", "bad")


def with_waits(*worst_s, limits_s):
    base = scenario()
    pois = [replace(p, max_revisit_s=limit) for p, limit in zip(base.pois, limits_s, strict=False)]
    record = steady(replace(base, pois=tuple(pois)))
    for poi, wait_s, limit_s in zip(record.pois.values(), worst_s, limits_s, strict=True):
        poi.revisits.add(1.0, wait_s, late=exceeds(wait_s, limit_s), ended=True)
    return findings.revisits(record)


def test_the_worst_revisit_is_the_worst_for_its_own_limit():
    finding = with_waits(2000, 700, limits_s=(2700, 600))
    assert (finding.value, finding.tone) == ("11 min 40 s", "bad")
    assert finding.detail.startswith("At p1, whose limit is 10 min.")


def test_a_revisit_that_is_on_time_only_by_the_tolerance_says_so():
    assert "allows up to 2% over" in with_waits(194.4, limits_s=(192,)).detail
    assert "2%" not in with_waits(190, limits_s=(192,)).detail


def test_a_simulated_network_s_loss_is_not_held_against_the_map():
    record = steady(with_settings(scenario(), "simulation", network=Network(loss=0.05)))
    record.robots["r1"].first_delivered, record.robots["r1"].first_attempts = 910, 1000
    finding = findings.delivery(record)
    assert finding.tone == "good"
    assert "meets the 90.2% that a network loss of 5% leaves" in finding.detail
