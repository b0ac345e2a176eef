"""The page's server on loopback, with a board that the test fills."""

import contextlib
import json
import socket
from dataclasses import replace

import pytest
from support.live import Served
from support.mission import envelope, scenario
from support.report import AWKWARD_NAMES, overview_of, renamed

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.web import board, server

BASE = scenario(max_period_s=100.0)


@pytest.fixture
def served():
    with contextlib.closing(Served(renamed(BASE, AWKWARD_NAMES[:1]))) as page:
        yield page


def test_on_loopback_anyone_may_read_and_only_the_token_commands(served):
    assert served.page.link.startswith("http://127.0.0.1:")
    for path in ("/", "/api/state", "/api/map", "/metrics"):
        status, text = served.ask("GET", path)
        assert (status, served.page.token in text) == (200, False)
    for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "Bearer \xe4"}):
        assert served.ask("POST", "/api/pause", headers=headers)[0] == 401
    assert served.ask("GET", f"/api/pause?token={served.page.token}")[0] == 405
    assert served.sent == []
    assert served.command("pause", {"robot": "r1"})[0] == 200
    assert served.sent == [("pause", {"robot": "r1"})]


def test_off_loopback_reading_needs_the_token_too(served):
    served.page.is_private = False
    for path in ("/", "/api/state", "/api/map", "/metrics", "/report"):
        status, text = served.ask("GET", path)
        assert (status, '"r1"' in text) == (401, False)
    assert served.ask("GET", f"/metrics?token={served.page.token}")[0] == 200


@pytest.mark.parametrize(
    ("address", "is_loopback"),
    [("127.0.0.1", True), ("::1", True), ("0.0.0.0", False), ("localhost.example", False)],
)
def test_what_counts_as_loopback(address, is_loopback):
    assert server._is_loopback(address) is is_loopback


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "http://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_another_site_can_neither_read_nor_command(served, headers):
    assert served.ask("GET", "/api/state", headers=headers)[0] == 403
    assert served.command("stop", {}, headers)[0] == 403
    assert served.sent == []


def test_another_sites_name_for_loopback_cannot_read(served):
    assert served.ask("GET", "/api/state", headers={"Host": "other.example"})[0] == 401
    assert served.ask("GET", "/api/state", headers={"Host": "localhost:1"})[0] == 200


@pytest.mark.parametrize(
    ("verb", "body", "cause"),
    [
        ("pause", "{", "not JSON"),
        ("pause", "[" * 5000, "not JSON"),
        ("pause", [], "object"),
        ("pause", {"robt": "r1"}, "did you mean 'robot'"),
        ("pause", {"robot": "\0"}, "no robot"),
        ("remove_poi", {}, "no POI"),
        ("dispatch", {"name": "nowhere"}, "give x and y"),
        ("dispatch", {"name": "a", "x": 1}, "both x and y"),
        ("dispatch", {"name": "p1", "actions": ["paint"]}, "none named 'paint'"),
        ("dispatch", {"name": "p1", "preview": "no"}, "true or false"),
        ("close", {"name": "a", "polygon": [[0, 0], [1, "1"], [2]]}, "each [x, y]"),
        ("close", {"name": "a", "polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "sides cross"),
        ("close", {"name": "a", "polygon": [[0, 0], [1, 1], [1, 0]], "during": ["soon"]}, "span"),
        ("open", {"name": "a\0"}, "control character"),
        ("cancel", {}, "needs a name"),
        ("set_poi", {"name": "a", "x": 1}, "y: a new POI needs it"),
        ("set_poi", {"name": "a", "x": True, "y": 1}, "must be a number"),
        ("set_poi", '{"name": "a", "x": NaN, "y": 1}', "x"),
        ("set_poi", {"name": "a\n", "x": 1, "y": 1}, "line break"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(served, verb, body, cause):
    status, text = served.command(verb, body)
    assert (status, served.sent) == (400, [])
    assert cause in json.loads(text)["message"]


def test_a_moved_poi_keeps_the_rest_and_is_pending_until_its_robot_has_the_plan(served):
    served.command("set_poi", {"name": "p1", "x": 25})
    assert served.sent == [("set_poi", {"poi": replace(BASE.pois[1], x=25.0)})]
    assert served.board.snapshot()["pending_pois"] == ["p1"]
    served.board.step(5.0, [envelope(Topic.PLAN, replace(served.board.issued, version=2))])
    assert served.board.snapshot()["pending_pois"] == ["p1"]
    served.show(10.0, plan_version=2)
    assert served.board.snapshot()["pending_pois"] == []


@pytest.mark.parametrize("name", ["p1", "p1 ", " P1", "p\u200b1", "gate", "Gate\xa0"])
def test_a_name_that_reads_like_a_known_one_is_not_added(served, name):
    assert served.command("add_poi", {"name": "gate ", "x": 1, "y": 1})[0] == 200
    status, text = served.command("add_poi", {"name": name, "x": 2, "y": 2})
    assert (status, "already" in text, len(served.sent)) == (400, True, 1)


def test_edits_count_before_a_plan_holds_them(served):
    served.command("add_poi", {"name": "gate", "x": 1, "y": 1, "visit_s": 7})
    served.command("remove_poi", {"name": "p1"})
    assert served.command("move_poi", {"name": "p1", "x": 2, "y": 2})[0] == 400
    served.command("move_poi", {"name": "gate ", "x": 2, "y": 2})
    moved = served.sent[-1][1]["poi"]
    assert (moved.name, moved.x, moved.visit_s) == ("gate", 2, 7)
    assert [poi["name"] for poi in served.board.snapshot()["pois"]][1:] == ["p2", "p3", "gate"]


def test_a_browser_gets_a_refusal_as_a_page(served):
    status, text = served.ask("GET", "/report", headers={"Accept": "text/html"})
    assert (status, "<p>the station keeps no record" in text) == (404, True)


def test_large_bodies_and_idle_connections_do_not_keep_a_person_out(served):
    with contextlib.suppress(ConnectionError):
        assert served.command("pause", " " * (server.MOST_BYTES + 1) + "{}")[0] == 400
    assert served.sent == []
    with contextlib.ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(("127.0.0.1", served.port), 60))
            for _ in range(server.MOST_CONNECTIONS)
        ]
        assert served.command("pause", {})[0] == 200
        assert idle[0].recv(1) == b""


def test_a_port_that_is_taken_is_named(served):
    with pytest.raises(InputError, match=f"port {served.port}"):
        server.LivePage(served.board, None, None, port=served.port)


def test_news_ages_by_the_stations_clock_and_its_silence_is_told(served, monkeypatch):
    served.board.note_overview(overview_of(BASE, 1000.0, heard_s=990.0), sent_s=50.0)
    served.board.step(55.0)
    assert served.board.snapshot()["robots"][0]["age_s"] == 15
    served.board.note_alive("station")
    monkeypatch.setattr(board, "_SILENT_AFTER_S", 0.0)
    (alert,) = served.board.snapshot()["attention"]
    assert alert["title"] == "The station is not heard"
    assert "\ndyncov_station_up 0\n" in served.ask("GET", "/metrics")[1]


def test_metrics_escape_names_and_leave_out_what_is_not_known():
    with contextlib.closing(Served(renamed(BASE, ['a"\\b']))) as served:
        served.show(150.0)
        lines = served.ask("GET", "/metrics")[1].splitlines()
    assert r'dyncov_poi_wait_seconds{poi="a\"\\b"} 150' in lines
    assert {"dyncov_breaches 4", 'dyncov_poi_late{poi="p1"} 1'} <= set(lines)
    assert not [line for line in lines if line.startswith("dyncov_robot_charge_ratio")]
