"""A real station and real robots on the wall clock, in two network namespaces and a bad link.

Only the commands, standard topics and the station's files are used.
"""

import contextlib
import csv
import json
import math
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
import uuid

import pytest
import yaml
from reference.lossy_link import End, LossyLink
from support.ros import ROOT

STATION, ROBOT, PORT = "192.0.2.1", "192.0.2.2", 17448
POOR = {"rate_bps": 250e3, "delay_s": 0.1, "jitter_s": 0.01}
DYNCOV = (sys.executable, "-m", "dyncov_ros")


def square(side_m, **changes):
    """One robot and four POIs, well within reach of the station."""
    corners = [(0, 0), (side_m, 0), (side_m, side_m), (0, side_m)]
    channel = {"gain_at_1m_db": -40, "path_loss_exponent": 2.5, "decorrelation_m": 10}
    limits = {"max_speed_mps": 1.0, "max_turn_rate_radps": 3.0, "max_tx_power_w": 0.1}
    powers = {"moving_power_w": 2, "stopped_power_w": 3, "energy_per_metre_j": 5}
    link = {"snr_threshold_db": 15, "noise_dbm": -85, "tx_duration_s": 0.2}
    return {
        "format": 1,
        "mode": "intensive",
        "timing": "driven",
        "link": {"station": [-7, -7], **link},
        "channel": {"synthetic_samples": 60},
        "simulation": {"channel": {"shadowing_db": 0.3, "multipath_db": 0.3, **channel}},
        "robots": [{"name": "r1", "service_rate": 1, "start": [0, 0], **limits, **powers}],
        "pois": [
            {"name": f"p{i}", "x": x, "y": y, "visit_s": 1.0} for i, (x, y) in enumerate(corners)
        ],
    } | changes


class Rover:
    """What a base has really done: its `arrivals`, and where it took each of its `pictures`.

    `known` has the time at which the station had each arrival.
    """

    def __init__(self, folder, robot, pois):
        self.name, self.folder, self._pois = robot["name"], folder, pois
        self.start = self.position = tuple(robot["start"])
        self.arrivals, self.known, self.pictures, self.strayed_m = [], [], {}, 0.0
        self._at, self._read_bytes = None, 0
        folder.mkdir()
        (folder / "truth.jsonl").touch()
        self.sense(rssi_dbm=-45)

    def sense(self, **settings):
        (self.folder / "base.new").write_text(json.dumps(settings))
        (self.folder / "base.new").replace(self.folder / "base.json")

    def poi_near(self, position, within_m):
        places = {poi["name"]: (poi["x"], poi["y"]) for poi in self._pois}
        return next(
            (name for name, at in places.items() if math.dist(position, at) < within_m), None
        )

    def look(self, booked):
        with (self.folder / "truth.jsonl").open("rb") as truth:
            truth.seek(self._read_bytes)
            lines = [line for line in truth if line.endswith(b"\n")]
        self._read_bytes += sum(map(len, lines))
        for row in map(json.loads, lines):
            self.position = (self.start[0] + row["x"], self.start[1] + row["y"])
            for axis, value in zip("xy", self.position, strict=True):
                low, high = (f(poi[axis] for poi in self._pois) for f in (min, max))
                self.strayed_m = max(self.strayed_m, low - value, value - high)
            if "picture" in row:
                self.pictures[row["picture"]] = self.position
            if (near := self.poi_near(self.position, 0.25)) not in (None, self._at):
                self._at = near
                self.arrivals.append(row["t"])
        self.known += [time.time()] * (booked - len(self.known))


class Site:
    """Each robot has a ROS domain of its own, and all share the one link."""

    def __init__(self, scenario, folder, stack):
        self.folder, self._stack, self._running = folder, stack, {}
        (folder / "site.yaml").write_text(yaml.safe_dump(scenario))
        (folder / "key").write_text(secrets.token_hex(32))
        self.hosts = {
            host: f"dyncov-{host}-{uuid.uuid4().hex[:8]}" for host in ("station", "robot")
        }
        for name in self.hosts.values():
            if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", name]).returncode:
                pytest.skip("making network namespaces needs root and iproute2")
            stack.callback(subprocess.run, ["ip", "netns", "delete", name])
            subprocess.run(["ip", "-n", name, "link", "set", "lo", "up"], check=True)
        if not os.access("/dev/net/tun", os.W_OK):
            pytest.skip("the bad link needs /dev/net/tun")
        ends = End(self.hosts["station"], f"{STATION}/24"), End(self.hosts["robot"], f"{ROBOT}/24")
        self.link = stack.enter_context(LossyLink(*ends, seed=1))
        self.rovers = [Rover(folder / r["name"], r, scenario["pois"]) for r in scenario["robots"]]
        self.rover = self.rovers[0]

    def start_station(self):
        words = ("station", "site.yaml", "--state-dir", "state", "--listen", f"{STATION}:{PORT}")
        self.start("station", "station", 44, *DYNCOV, *words, "--key", "key")

    def start_robots(self):
        for domain, rover in enumerate(self.rovers, start=45):
            base = (sys.executable, ROOT / "test/reference/plain_base.py", rover.folder, rover.name)
            self.start(f"{rover.name}.base", "robot", domain, *base)
            words = ("robot", "site.yaml", "--robot", rover.name, "--state-dir", rover.folder)
            hop = ("--station", f"{STATION}:{PORT}", "--key", "key")
            self.start(rover.name, "robot", domain, *DYNCOV, *words, *hop)

    def begin(self):
        self.start_station()
        self.start_robots()
        set_out = self.wait(180, lambda: all(len(rover.arrivals) >= 2 for rover in self.rovers))
        assert set_out, "a robot does not set out on a good link"

    def end(self, name, number):
        process = self._running.pop(name)
        os.killpg(process.pid, number)
        return process.wait(60)

    def events(self, kind, robot="r1"):
        path = self.folder / "state/events.csv"
        rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
        return [row for row in rows if (row.get("event"), row.get("robot")) == (kind, robot)]

    def wait(self, seconds, until=lambda: False):
        deadline = time.time() + seconds
        while time.time() < deadline:
            for name, process in self._running.items():
                assert process.poll() is None, f"{name} has ended"
            for rover in self.rovers:
                rover.look(len(self.events("arrive", rover.name)))
            if until():
                return True
            time.sleep(0.1)
        return False

    def catches_up(self, seconds):
        """Whether the station learns of every arrival so far, and of one at least, in time."""
        made = {rover: max(len(rover.arrivals), 1) for rover in self.rovers}
        return self.wait(seconds, lambda: all(len(r.known) >= count for r, count in made.items()))

    def start(self, name, host, domain, *command):
        own = {"ROS_DOMAIN_ID": str(domain), "ROS_HOME": str(self.folder / host)}
        with (self.folder / f"{name}.log").open("ab") as log:
            self._running[name] = process = subprocess.Popen(
                ["ip", "netns", "exec", self.hosts[host], *map(str, command)],
                cwd=self.folder,
                env=os.environ | own,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._stack.callback(_end, process)

    def print_logs(self):
        for log in sorted(self.folder.glob("*.log")):
            print(f"--- {log.name}\n{log.read_text()}")


def _end(process):
    for number in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            os.killpg(process.pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(10)
