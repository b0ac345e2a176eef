"""The robots' results on the live page, and the alerts that it pushes."""

import contextlib
from dataclasses import replace

import pytest
from PIL import Image
from support.live import Served, Simulated
from support.mission import envelope, scenario
from support.ros import wait_for

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Incident
from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.action import Action
from dyncov_ros.station.alert_receivers import DeliveryError, Receiver
from dyncov_ros.station.alert_sender import AlertSender, Pacing
from dyncov_ros.web import push

BASE = scenario(actions={"heat": Action(unit="°C", alert_above=80.0), "photo": Action()})
SEEN = Observation(10.0, 20.0, "r1", "p1", "heat", 0.0, 0.0, 0.0, unit="°C")


@pytest.fixture
def served(tmp_path):
    (tmp_path / "results").mkdir()
    with contextlib.closing(Served(BASE, tmp_path)) as page:
        yield page


def tell(served, now, **changes):
    served.show(now)
    served.board.step(now, [envelope(Topic.OBSERVATIONS, replace(SEEN, **changes))])
    return [(card["title"], card["cause"]) for card in served.board.snapshot()["attention"]]


def test_a_reading_past_its_alert_needs_attention_until_a_later_one_is_within_it(served):
    alert = ("heat at p1: above 80 °C", "r1 read 85 °C at 10 s.")
    assert tell(served, 20.0, value=85.0) == [alert]
    assert tell(served, 1000.0, value=20.0, time_s=5.0) == [alert]
    assert tell(served, 1001.0, value=20.0, time_s=999.0) == []


def test_an_alarming_reading_that_comes_home_behind_a_good_one_is_still_told(served):
    tell(served, 20.0, value=20.0, time_s=15.0)
    ((_, cause),) = tell(served, 21.0, value=85.0)
    assert cause.endswith("It has since read 20 °C.")


def test_failed_work_is_named_for_a_while(served):
    failure = Incident("work_failed", "p2", 5.0, 5.0, "photo: no picture came")
    served.board.step(0.0, [envelope(Topic.INCIDENTS, failure)])
    assert tell(served, 20.0) == [("Work failed: p2", "photo: no picture came.")]
    assert tell(served, 1000.0) == []


def test_files_come_only_from_the_results_and_never_as_a_page(served, tmp_path):
    Image.new("RGB", (640, 480)).save(tmp_path / "results" / "a b.jpg")
    (tmp_path / "results" / "scan.svg").write_text("<svg/>")
    (tmp_path / "station.json").write_text("{}")
    kinds = {
        "/results/a%20b.jpg": "image/jpeg",
        "/api/thumbnail/a%20b.jpg": "image/jpeg",
        "/results/scan.svg": "application/octet-stream",
    }
    for path, kind in kinds.items():
        assert (served.ask("GET", path)[0], served.headers["Content-Type"]) == (200, kind)
    assert served.headers["Content-Disposition"] == "attachment"
    assert "sandbox" in served.headers["Content-Security-Policy"]
    for path in (
        "results/../station.json",
        "results/%2e%2e%2fstation.json",
        "api/thumbnail/scan.svg",
    ):
        assert served.ask("GET", f"/{path}")[0] == 404

    tell(served, 20.0, action="photo", file="a b.jpg")
    assert 'src="api/thumbnail/a%20b.jpg"' in served.ask("GET", "/api/results")[1]
    served.page.is_private = False
    assert {served.ask("GET", path)[0] for path in (*kinds, "/api/results")} == {401}
    token = f"?token={served.page.token}"
    assert f'b.jpg{token}"' in served.ask("GET", f"/api/results{token}")[1]


def test_what_is_red_is_pushed_and_a_dead_receiver_is_shown(served, monkeypatch):
    monkeypatch.setattr(push, "_EVERY_S", 0.0)
    sent = []

    def refuse(_):
        raise DeliveryError("no answer")

    receivers = [Receiver("chat", sent.append), Receiver("mail", refuse)]
    sender = AlertSender(receivers, BASE.calendar, pacing=Pacing(settle_s=0.0, gather_s=0.0))
    with contextlib.closing(push.Pusher(served.board, sender)) as pusher:

        def pushed(count):
            wait_for(lambda: pusher.tick(0.0) or (sender.failure and sent[count - 1 :]), "alerts")
            return [(each["id"], each["state"]) for told in sent for each in told["alerts"]]

        served.board._alive_s.pop("planner")
        tell(served, 20.0, value=85.0)
        assert pushed(1) == [("reading:heat at p1", "began")]
        pusher.tick(0.0)
        assert tell(served, 1000.0, value=20.0, time_s=999.0)[-1][1] == "mail: no answer."
        monkeypatch.setattr(push, "_DISCOVERY_S", 0.0)
        assert pushed(2)[1:] == [("planner_silent:", "began"), ("reading:heat at p1", "ended")]


def test_a_pois_history_comes_from_the_index_that_a_mission_wrote(tmp_path):
    pois = tuple(replace(poi, actions=("photo",), visit_s=2.0) for poi in BASE.pois)
    base = replace(BASE, pois=pois, actions={"photo": Action(bytes=3e6)})
    with contextlib.closing(Simulated(base, tmp_path)) as fleet:
        fleet.run(500)
        latest, history = (fleet.ask("GET", f"/api/results?poi={poi}")[1] for poi in ("", "p1"))
        visits = fleet.board.snapshot()["pois"][1]["visits"]
    assert latest.count("3 MB, no file") == 4
    assert history.count("3 MB, no file") == visits > 2
