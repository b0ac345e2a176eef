"""Alerts, against a receiver on loopback."""

import json
import logging
import queue
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from dyncov_ros.errors import InputError
from dyncov_ros.scenario.calendar import Calendar
from dyncov_ros.station.alert_receivers import read_receivers
from dyncov_ros.station.alert_sender import AlertSender, Pacing

SECRET = "s3cr3t"
LATE = {"late:gate": ("gate is late", "r1 is stuck.")}
QUICK = Pacing(settle_s=0, gather_s=0, retries_s=(0.01, 0.01))


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path.startswith("/slow"):
            self.server.released.wait(20)
        status = self.server.status
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.server.posts.put(body | {"status": status, "login": self.headers["Authorization"]})

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.posts, http.status, http.released = queue.Queue(), 200, threading.Event()
        http.host = f"127.0.0.1:{http.server_port}"
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.released.set()
        http.shutdown()


@pytest.fixture
def start(server, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    senders = []

    def sender(addresses="http://HOST/KEY", pacing=QUICK):
        addresses = addresses.replace("HOST", server.host).replace("KEY", SECRET)
        monkeypatch.setenv("DYNCOV_ALERTS", addresses)
        calendar = Calendar.of("Europe/Oslo", "2027-03-26T18:00")
        senders.append(AlertSender(read_receivers(), calendar, tmp_path / "alerts.json", pacing))
        return senders[-1]

    yield sender
    for each in senders:
        each.close(0)
        assert SECRET not in each.failure
    said = "".join(record.getMessage() for record in caplog.get_records("call"))
    assert SECRET not in said + (tmp_path / "alerts.json").read_text()


def told(server):
    return [(each["id"], each["state"]) for each in server.posts.get(timeout=20)["alerts"]]


def wait_until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_once_at_the_start_and_once_at_the_end_across_a_restart(server, start):
    sender = start("http://me:KEY@HOST/")
    sender.update(60, LATE)
    sender.update(61, {"late:gate": ("gate is very late", "")})
    first = server.posts.get(timeout=20)
    sender.close(20)

    assert first["text"] == "2027-03-26 18:01 gate is late. r1 is stuck."
    assert first["login"] == "Basic bWU6czNjcjN0"
    sender = start()
    sender.update(100, {}, is_complete=False)
    sender.update(110, LATE)
    sender.update(120, {})
    sender.update(130, {})
    sender.close(20)
    last = server.posts.get(timeout=20)
    assert last["text"] == "2027-03-26 18:02 Over: gate is late. It began at 2027-03-26 18:01."
    assert server.posts.empty()


def test_a_flicker_is_one_alert_and_many_at_once_are_one_message(server, start):
    sender = start(pacing=Pacing(settle_s=600, gather_s=0))
    many = {f"late:p{number}": (f"p{number} is late", "") for number in range(50)}
    for alerts in (many, {}, many):
        sender.update(0, alerts)
    sender.close(20)

    assert len(told(server)) == 50
    assert server.posts.empty()


@pytest.mark.parametrize("status", [500, 302])
def test_retries_end_and_the_next_message_says_so(server, start, status):
    server.status = status
    sender = start()
    sender.update(0, LATE)
    tries = [server.posts.get(timeout=20) for _ in range(3)]

    assert len({each["alerts"][0]["key"] for each in tries}) == 1
    assert f"status {status}" in sender.failure
    server.status = 200
    sender.update(9, {})
    last = server.posts.get(timeout=20)
    assert [each["state"] for each in last["alerts"]] == ["ended"]
    assert "1 earlier alert could not be delivered" in last["text"]
    wait_until(lambda: not sender.failure)


def test_what_was_not_delivered_is_sent_after_a_restart(server, start):
    server.status = 503
    sender = start(pacing=Pacing(retries_s=(600,)))
    sender.update(0, LATE)
    told(server)
    sender.close(20)
    server.status = 200
    start()

    assert told(server) == [("late:gate", "began")]


def test_a_receiver_that_hangs_holds_up_nothing(server, start):
    sender = start("http://HOST/slow/KEY http://HOST/KEY")
    sender.update(0, LATE)
    assert told(server) == [("late:gate", "began")]
    sender.update(1, {})
    assert told(server) == [("late:gate", "ended")]


def test_apprise_carries_the_text_and_keeps_the_secret(server, start):
    pytest.importorskip("apprise")
    server.status = 500
    sender = start("json://HOST/KEY", Pacing(retries_s=(600,)))
    sender.update(0, LATE)

    assert server.posts.get(timeout=20)["title"] == "dyncov: gate is late"
    wait_until(lambda: "address 1 (JSON)" in sender.failure)


def test_a_damaged_state_does_not_stop_alerts(server, start, tmp_path):
    (tmp_path / "alerts.json").write_text('{"format": 1, "open": [3]}')
    start().update(0, LATE)

    assert told(server) == [("late:gate", "began")]


@pytest.mark.parametrize(
    "address", ["KEY", "http://", "http://127.0.0.1:KEY/", "nothing://KEY", ""]
)
def test_a_bad_address_is_refused_without_being_shown(tmp_path, address):
    (tmp_path / "to").write_text(f"# the night shift\n{address.replace('KEY', SECRET)}\n")
    for file in (tmp_path / "to", type(tmp_path)(f"http://127.0.0.1/{SECRET}")):
        with pytest.raises(InputError, match="address") as caught:
            read_receivers(file)
        assert SECRET not in str(caught.value)
