"""Missions to report on, and a headless Chromium to read the reports."""

import base64
import json
import os
import select
import shutil
import subprocess
from dataclasses import replace

from support.mission import issued
from support.ros import wait_for

from dyncov_ros.protocol.messages import NO_BATTERY, Lap, Mode, Overview, PoiView, RobotView
from dyncov_ros.simulation.simulation import Simulation
from dyncov_ros.station.record import MissionRecord, PoiRecord, RobotRecord

AWKWARD_NAMES = (
    "</script><script>document.title='broken'</script>",
    '"><img src=x onerror=alert(1)>',
    r"$\frac{a$ 'b' {{ 7*7 }}",
    "&amp; <!-- 倉庫",
)

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
)
_PATIENCE_S = 60


def simulated(scenario, periods):
    simulation = Simulation(scenario, periods)
    simulation.start()
    simulation.run()
    return simulation.recorder.close()


def renamed(scenario, names):
    pois = [replace(poi, name=name) for poi, name in zip(scenario.pois, names, strict=False)]
    return replace(scenario, pois=(*pois, *scenario.pois[len(pois) :]))


def lap(number, energy_j=1.0, planned_energy_j=1.0):
    """A lap of 100 s, as planned."""
    return Lap(
        100.0 * number, 100.0 * (number + 1), 80.0, 1.0, energy_j, 0.0, 100.0, planned_energy_j
    )


def steady(scenario, routes=None, laps=3, **plan_changes):
    """The record of a mission that ran to plan. By default r1 has every POI."""
    first = issued(scenario, routes or {"r1": [poi.name for poi in scenario.pois]})
    first = replace(first, issued_s=0.0, plan=replace(first.plan, **plan_changes))
    robots = {robot.name: RobotRecord(robot.name) for robot in scenario.robots}
    for cycle in first.plan.robots:
        robots[cycle.name].laps = [lap(number) for number in range(laps) if cycle.stops]
    trace = [(100.0 * (n + end), 100.0 * end) for n in range(min(laps, 15)) for end in (0, 1)]
    pois = {poi.name: PoiRecord(poi.name, [100.0] * laps, trace, laps) for poi in scenario.pois}
    return MissionRecord(
        scenario,
        robots,
        pois,
        plans=[first],
        last_plan=first,
        plan_count=1,
        duration_s=100.0 * laps,
        detail_until_s=100.0 * min(laps, 15),
        complete=True,
    )


def overview_of(scenario, time_s, **changes):
    """No POI has had a visit, and the robots are heard at the origin. `changes` are to those."""
    robot = RobotView(
        "",
        True,
        time_s,
        0.0,
        0.0,
        "driving",
        "",
        Mode.RUN,
        Mode.RUN,
        False,
        "",
        NO_BATTERY,
        "",
        0,
        0,
    )
    robots = tuple(replace(robot, name=r.name, **changes) for r in scenario.robots)
    return Overview(time_s, robots, tuple(PoiView(p.name, 0, 0.0, False) for p in scenario.pois))


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


class Browser:
    """One tab, driven through the DevTools protocol over a pipe."""

    def __init__(self, profile):
        flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium reads the protocol from descriptor 3 and writes it to descriptor 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        self._process = subprocess.Popen(
            [*shell, find_chromium(), *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._unread, self._calls, self._session, self._events = b"", 0, {}, []
        self.add_window()

    def add_window(self):
        """Go on in a new window, and leave the earlier ones open."""
        self._session = {}
        tab = self.call("Target.createTarget", url="about:blank", newWindow=True)
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        # Chromium quits when its pipe closes.
        self._process.communicate(timeout=_PATIENCE_S)

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, page, width=1200, height=900, scripts=True):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self._events = []
        self.call("Page.navigate", url=page if isinstance(page, str) else page.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def evaluate(self, expression):
        reply = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def wait_for(self, expression):
        wait_for(lambda: self.evaluate(f"Boolean({expression})"), expression)

    def texts(self, selector):
        return self.evaluate(
            f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)"
        )

    def boxes(self, selector):
        """The centre, width and height on the screen of each match."""
        return self.evaluate(
            f"[...document.querySelectorAll({json.dumps(selector)})]"
            ".map(e => e.getBoundingClientRect())"
            ".map(b => [b.x + b.width / 2, b.y + b.height / 2, b.width, b.height])"
        )

    def click(self, selector, across=0.5, down=0.5):
        """Press the mouse at these shares of the first match's width and height."""
        self.evaluate(f"document.querySelector({json.dumps(selector)}).scrollIntoView()")
        x, y, width, height = self.boxes(selector)[0]
        spot = {"x": x + (across - 0.5) * width, "y": y + (down - 0.5) * height}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **spot)

    def screenshot(self, whole=False):
        """A PNG of the window, or of the whole page."""
        reply = self.call("Page.captureScreenshot", captureBeyondViewport=whole)
        return base64.b64decode(reply["data"])

    @property
    def complaints(self):
        """Exceptions and console messages since the page was opened."""
        return self._seen("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")

    @property
    def requests(self):
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]
        return [url for url in urls if not url.startswith("data:")]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _receive(self):
        pipe = self._process.stdout
        while b"\0" not in self._unread:
            assert select.select([pipe], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(pipe.fileno(), 1 << 20)
            assert chunk, "Chromium has quit"
            self._unread += chunk
        text, self._unread = self._unread.split(b"\0", 1)
        self._events.append(json.loads(text))
        return self._events[-1]
