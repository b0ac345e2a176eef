"""What the live page says of the fleet."""

import math
from dataclasses import replace

import pytest
from support.mission import envelope, issued, scenario, with_settings
from support.report import overview_of

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Mode
from dyncov_ros.web.board import Board

BASE = scenario(max_period_s=100.0)
PAIR = scenario(robots=2, max_period_s=100.0)
LATE = "Late: p0, p1, p2 and p3"


def board_at(time_s, base=BASE, **changes):
    """r1 has every POI, and none has had a visit."""
    board = Board(base)
    board._alive_s = {"station": math.inf, "planner": math.inf}
    board.step(0.0, [envelope(Topic.PLAN, issued(base, {"r1": [poi.name for poi in base.pois]}))])
    board.note_overview(overview_of(base, time_s, **changes), time_s)
    return board


def causes(board):
    return {card["title"]: card["cause"] for card in board.snapshot()["attention"]}


@pytest.mark.parametrize(
    ("changes", "titles", "cause"),
    [
        ({"heard_s": 50.0}, ["No news of p0, p1, p2 and p3"], "No visit has been reported"),
        ({"trouble": "overdue"}, ["r1: overdue", LATE], "r1: overdue."),
        ({"trouble": "cannot reach {0}"}, ["r1: cannot reach {0}", LATE], "r1: cannot"),
        ({"mode": Mode.PAUSE}, ["No robot is at work", LATE, "r1 is paused"], "r1 is paused."),
    ],
)
def test_what_needs_attention_comes_with_its_cause(changes, titles, cause):
    cards = causes(board_at(150.0, **changes))
    assert list(cards) == titles
    assert cards.get(LATE, cards[titles[0]]).startswith(cause)


def test_a_poi_that_is_late_in_a_hand_over_is_not_blamed_on_its_new_robot():
    board = board_at(150.0, PAIR)
    plan = issued(PAIR, {"r1": ["p0", "p1"], "r2": ["p2", "p3"]}, version=2)
    board.step(150.0, [envelope(Topic.PLAN, replace(plan, reason="; ".join(["news"] * 8)))])
    assert causes(board)["Late: p0 and p1"].startswith("The robot is behind")
    assert causes(board)["Late: p2 and p3"] == (
        "r2 is taking over from r1. p2 has waited 2 min 30 s, where 1 min 40 s is allowed."
    )


def test_with_every_robot_stopped_none_is_said_to_work_or_take_over():
    board = board_at(10.0, PAIR, mode=Mode.STOP)
    assert not any(robot["working"] or robot["on_duty"] for robot in board.snapshot()["robots"])
    assert causes(board)["r1 and r2 are stopped"] == "No other robot is at work to take over."


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"activity": "serving"}, "at p1"),
        ({"activity": "driving", "dock": "charger"}, "on its way to p1"),
        ({"activity": "charging", "dock": "charger"}, "charging at charger"),
        ({"activity": "idle", "dock": "charger"}, "idle"),
        ({"activity": "resting"}, "waiting; its next stop is p1"),
        ({"activity": "sending", "mode": Mode.STOP}, "stopped"),
        ({"activity": "sending", "mode": Mode.DOCK}, "sent to dock"),
    ],
)
def test_a_robot_is_said_to_be_only_where_it_is(changes, words):
    assert board_at(1.0, place="p1", **changes).snapshot()["robots"][0]["doing"] == words


def test_news_of_this_moment_has_no_age():
    board = board_at(10.0, trouble="stuck", heard_s=10.0 - 2e-13)
    assert causes(board)["r1: stuck"].startswith("r1 was last heard just now")


def test_pois_are_ranked_by_the_share_of_their_limit():
    limits_s = (1000.0, 95.0, 105.0, 50.0)
    pois = [replace(p, max_revisit_s=s) for p, s in zip(BASE.pois, limits_s, strict=True)]
    rows = board_at(100.0, scenario(pois=tuple(pois)), heard_s=60.0).snapshot()["pois"]
    assert [(row["rank"], row["standing"]) for row in rows] == [
        (3, "fresh"),
        (1, "due"),
        (2, "near"),
        (0, "late"),
    ]


def test_an_alert_keeps_its_identity_through_new_causes_and_the_stations_silence():
    board = board_at(150.0)
    late = {alert.id for alert in board.alerts()}
    assert late == {f"late:p{n}" for n in range(4)}
    board.note_overview(overview_of(BASE, 200.0, trouble="overdue"), 200.0)
    assert {alert.id for alert in board.alerts()} == {*late, "overdue:r1"}
    board._alive_s = {}
    assert {alert.id for alert in board.alerts()} == {*late, "overdue:r1", "station_silent:"}


def test_the_stations_clock_is_that_of_the_site():
    oslo = scenario(time_zone="Europe/Oslo")
    evening = with_settings(oslo, "simulation", start="2027-03-26T18:00")
    assert board_at(90.0, oslo).snapshot()["clock"] == "1 min 30 s into the mission"
    assert board_at(90.0, evening).snapshot()["clock"] == "2027-03-26 18:01:30 CET"
    assert board_at(1.8e9, oslo).snapshot()["clock"] == "2027-01-15 09:00:00 CET"


def test_waits_count_only_within_the_working_hours():
    nights = scenario(max_period_s=100.0, working_hours=("20:00-06:00",), time_zone="UTC")
    nights = with_settings(nights, "simulation", start="2027-03-26T19:00")
    before, after = (board_at(time_s, nights).snapshot() for time_s in (3000.0, 3650.0))
    assert (before["hours"]["text"], before["attention"]) == ("Off duty until Fri 20:00", [])
    assert (before["pois"][0]["standing"], before["robots"][0]["working"]) == ("off_hours", False)
    assert (after["hours"]["text"], after["pois"][0]["wait_s"]) == ("work ends Sat 06:00", 50)


def test_the_clock_and_the_hours_follow_a_wall_clock_that_was_set():
    nights = scenario(max_period_s=100.0, working_hours=("20:00-06:00",), time_zone="UTC")
    board = board_at(1.8e9, nights)
    board.note_overview(overview_of(nights, 1.8e9), sent_s=1.8e9 + 12 * 3600 + 30)
    state = board.snapshot()
    assert (state["clock"], state["hours"]["is_open"]) == ("2027-01-15 20:00:30 UTC", True)
    assert (state["pois"][0]["wait_s"], state["breaches"]) == (30, 0)
