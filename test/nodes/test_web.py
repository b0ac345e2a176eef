"""The live page in a real browser, over a fleet of real nodes."""

import contextlib
import csv
import json
import math
import re
import signal
import time
import urllib.request
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from support.report import Browser, find_chromium
from support.ros import require_ros, write_scenario

require_ros()

from support.base import Base

from dyncov_ros.cli.main import main

pytestmark = [
    pytest.mark.ros,
    pytest.mark.skipif(not find_chromium(), reason="Chromium is not on PATH"),
]


def link_of(nodes):
    return nodes.wait_for(lambda: re.search(r"live page: (\S+)", nodes.log("web")), "link")[1]


def test_on_the_wall_clock_the_page_has_the_sites_time_and_its_span_form_works(rig, tmp_path):
    nodes, observer = rig(write_scenario(tmp_path, time_zone="Asia/Tokyo"), world="hardware", web=0)
    base = Base(observer.node)
    nodes.start()
    with contextlib.closing(Browser(tmp_path / "profile")) as browser:
        browser.open(link_of(nodes))

        def sees(condition):
            nodes.wait_for(lambda: browser.evaluate(f"Boolean(state && ({condition}))"), condition)

        sees("mapVersion && state.pois.some(poi => poi.visits)")
        shown = browser.texts("#facts")[0].partition(" JST")[0]
        local = datetime.fromisoformat(shown).replace(tzinfo=ZoneInfo("Asia/Tokyo"))
        assert local.timestamp() == pytest.approx(time.time(), abs=30)
        assert browser.evaluate("byId('span').elements.since.placeholder") == "from 22:00"
        assert browser.evaluate("Math.max(...state.pois.map(poi => poi.wait_s))") < 600

        browser.click("#robots [data-verb=stop]")
        sees("headline.textContent == 'No robot is at work'")
        nodes.wait_for(lambda: not base.moving, "robot at rest")

        since = datetime.fromtimestamp(time.time() - 3600, local.tzinfo)
        browser.open(browser.evaluate("location.href") + f"report?since={since:%H:%M}")
        assert browser.evaluate("document.title").startswith("Mission report")
        assert "stop" in browser.evaluate("document.body.textContent")


def test_a_person_on_duty_watches_commands_and_reads_the_report(rig, tmp_path, capsys):
    nodes, _ = rig(write_scenario(tmp_path), lockstep=False, speed=3.0, web=0)
    nodes.start(*(name for name in nodes.specs if name != "recorder"))
    link = link_of(nodes)
    address, token = link.split("?token=")
    with contextlib.closing(Browser(tmp_path / "profile")) as browser:
        browser.open(link, height=1400)

        def sees(condition):
            nodes.wait_for(lambda: browser.evaluate(f"Boolean(state && ({condition}))"), condition)

        def robot_mark():
            return browser.boxes(".robot rect")[0][:2]

        sees("state.robots[0].x !== null && mapVersion === state.map_version")
        first = robot_mark()
        nodes.wait_for(lambda: math.dist(robot_mark(), first) > 50, "robot that moves")

        nodes.running["r1/executor"].send_signal(signal.SIGSTOP)
        try:
            browser.click("#robots [data-verb=pause]")
            sees("document.querySelector('#robots em').textContent.includes('pause is pending')")
        finally:
            nodes.running["r1/executor"].send_signal(signal.SIGCONT)
        sees("state.robots[0].mode == 'pause' && !state.robots[0].pending")
        assert "r1 is paused" in browser.texts("#attention b")
        browser.click("#fleet [data-verb=resume]")

        browser.click(".site .plot", 0.6, 0.4)
        browser.click("#place-add")
        browser.call("Input.insertText", text="=gauge")
        browser.click("#add")
        sees("state.pois.some(poi => poi.name == '=gauge' && poi.visits)")
        sees("!state.pending_pois.length")

        nodes.end("station", signal.SIGKILL)
        sees("headline.textContent == 'The station is not heard'")
        visits = browser.evaluate("state.pois[0].visits")
        nodes.start("station")
        sees(f"state.station_heard && state.pois[0].visits > {visits + 1}")
        assert browser.complaints == []

    local = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with local.open(f"{address}report?since=1h", timeout=120) as answer:
        assert "=gauge" in answer.read().decode()
    assert nodes.log("web").count(token) == 1
    nodes.end("web", signal.SIGKILL)

    assert main(["report", str(nodes.state_dir)]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("verdict: ")
    summary = json.loads((nodes.state_dir / "summary.json").read_text())
    nodes.end("station", signal.SIGINT)
    with (nodes.state_dir / "events.csv").open() as file:
        rows = [tuple(row.values()) for row in csv.DictReader(file)]
    assert len(rows) == len(set(rows))
    for poi in summary["pois"]:
        arrivals = sum(row[2] == "arrive" and row[3].lstrip("'") == poi["name"] for row in rows)
        assert 0 < poi["visits"] <= arrivals + 1
    assert not any(token in path.read_text() for path in nodes.state_dir.rglob("*.*"))
