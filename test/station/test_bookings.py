"""The book of the docks and the table of duties, without a mission."""

import math
import random
from itertools import product

import pytest
from support.mission import robot

from dyncov_ros.protocol.charging import SHORTEST_TURN_S, DockFaults
from dyncov_ros.protocol.messages import Claim
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.bookings import Bookings
from dyncov_ros.station.duty import TRANSITIONS, Duty, Facts, next_duty

NEAR = Dock(name="near", x=0, y=0, charging_power_w=100)
FAR = Dock(name="far", x=50, y=0, charging_power_w=100)


def book(bookings, name, now, level=0.5, **claim):
    claim = Claim(**{"dock": "near", "wait_s": math.inf, "range_wh": math.inf} | claim)
    bookings.book(Timeline(robot(name), Travel()), now, claim, level)
    return bookings.entries.get(name)


@pytest.mark.parametrize("seed", range(30))
def test_no_dock_is_overbooked_or_given_to_a_robot_that_it_does_not_admit(seed):
    rng, names = random.Random(seed), [f"r{k}" for k in range(8)]
    docks = {
        name: Dock(
            name=name,
            x=rng.uniform(0, 60),
            y=0,
            charging_power_w=rng.uniform(50, 200),
            slots=rng.randint(1, 3),
            robots=None if name == "near" else tuple(rng.sample(names, 4)),
        )
        for name in ("near", "b", "c")
    }
    bookings, now = Bookings(list(docks.values())), 0.0
    bookings.hold("wreck", "b", now)
    for _ in range(60):
        now, name, due_s = now + rng.uniform(0, 40), rng.choice(names), rng.uniform(0, 60)
        stay_s, wait_s = rng.choice([0, 20, 900]), rng.choice([0, 100, math.inf])
        entry = book(bookings, name, now, rng.random(), due_s=due_s, stay_s=stay_s, wait_s=wait_s)
        assert entry or not stay_s
        if entry:
            assert docks[entry.dock].admits(name)
            assert now + due_s <= entry.from_s < entry.until_s
        assert bookings.entries["wreck"].until_s == math.inf
        for one in bookings.entries.values():
            there = [each for each in bookings.entries.values() if each.dock == one.dock]
            users = sum(each.from_s <= one.from_s < each.until_s for each in there)
            assert users <= docks[one.dock].slots


def test_a_robot_waits_its_turn_for_as_long_as_it_can_and_is_then_given_room():
    bookings = Bookings([NEAR])
    book(bookings, "holder", 0, level=0.6, stay_s=1000)
    assert book(bookings, "patient", 10, level=0.2, stay_s=500).from_s > 1000
    assert not bookings.moved
    assert book(bookings, "urgent", 10, level=0.1, stay_s=500, wait_s=300).from_s == 310
    assert bookings.must_leave_s("holder") < 310
    assert bookings.moved == {"holder"}


def test_a_turn_that_has_begun_is_not_cut_at_once_nor_ever_for_a_fuller_battery():
    bookings = Bookings([NEAR])
    book(bookings, "holder", 0, level=0.6, stay_s=1000)
    assert book(bookings, "fuller", 10, level=0.7, stay_s=50, wait_s=0).from_s > 1000
    assert book(bookings, "empty", 10, level=0.0, stay_s=50, wait_s=0).from_s == SHORTEST_TURN_S


def test_a_robot_that_only_rests_makes_room_and_moves_to_a_free_dock():
    bookings = Bookings([NEAR, FAR])
    assert book(bookings, "full", 0, level=1).until_s == math.inf
    assert book(bookings, "needy", 10, level=0.9, due_s=30, stay_s=600).dock == "near"
    assert book(bookings, "full", 11, level=1).dock == "far"


def test_a_dock_with_a_wreck_is_taken_and_another_must_be_in_range():
    bookings = Bookings([NEAR, FAR])
    bookings.hold("wreck", "near", 0)
    assert book(bookings, "r1", 0, level=0, stay_s=60, wait_s=0).dock == "far"
    assert book(bookings, "r1", 0, level=0, stay_s=60, wait_s=0, range_wh=0.01) is None


def test_a_robot_goes_round_a_fault_once_waiting_has_cost_as_much():
    bookings = Bookings([NEAR, FAR])
    for now, dock in [(0, "near"), (60, "near"), (120, "far")]:
        bookings.faults.note_failure("near", now)
        assert book(bookings, "r1", now, stay_s=60).dock == dock
    assert book(bookings, "r1", 300, stay_s=60).dock == "near"


def test_news_of_a_failure_that_is_over_names_no_dock():
    faults = DockFaults()
    faults.note_failure("near", 10)
    assert faults.out_of_order(20) == ["near"]
    faults.note_success("near", 30)
    faults.note_failure("near", 10)
    assert faults.out_of_order(40) == []


@pytest.mark.parametrize("duty", Duty)
def test_every_duty_settles_on_any_facts_and_a_lost_robot_is_never_counted_on(duty):
    for facts in map(Facts._make, product([False, True], repeat=len(Facts._fields))):
        seen = [duty]
        while after := next((d for d, holds in TRANSITIONS[seen[-1]] if holds(facts)), None):
            assert after not in seen[1:]
            seen.append(after)
        settled = next_duty(duty, facts)
        assert (settled is Duty.LOST) == facts.overdue
        assert (settled is Duty.WITHDRAWN) == (facts.commanded_off and not facts.overdue)
        assert facts.has_cycle or settled not in (Duty.WORKING, Duty.LEAVING)
