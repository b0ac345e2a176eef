"""Patrols over a bad link. Each takes one to four minutes, and the longest come first."""

import contextlib
import hashlib
import math
import signal
import subprocess
import time

import pytest
from support.field import POOR, ROBOT, Site, square
from support.ros import require_ros

require_ros()
pytestmark = [pytest.mark.ros, pytest.mark.field]


@pytest.fixture
def site_of(tmp_path):
    with contextlib.ExitStack() as stack:

        def build(scenario):
            site = Site(scenario, tmp_path, stack)
            stack.callback(site.print_logs)
            return site

        yield build


def with_photos(scenario):
    scenario["actions"] = {"photo": {"snapshot": "camera/image/compressed", "bytes": 280_000}}
    scenario["link"]["rates"] = [{"snr_db": 15, "bytes_per_s": 250_000}]
    for poi in scenario["pois"]:
        poi["actions"] = ["photo"]
    return scenario


def test_each_short_window_after_a_long_outage_delivers(site_of):
    """The link is up only beside the transmit stop, and there is no RSSI."""
    scenario = square(7.0, mode="efficient")
    scenario["pois"][0]["visit_s"] = 3.0
    site = site_of(scenario)
    rover = site.rover

    def beside():
        return math.hypot(*rover.position) < 1.5

    rover.sense()
    site.start_station()
    site.start_robots()
    assert site.wait(180, lambda: not beside())
    site.link.set(**POOR)
    for _ in range(5):
        site.link.set(up=False)
        assert site.wait(140, beside)
        made = len(rover.arrivals)
        site.link.set(up=True)
        site.wait(15, lambda: not beside())
        assert len(rover.known) >= made
    assert rover.strayed_m < 1


def test_photos_come_home_over_a_link_that_keeps_breaking_and_through_a_kill(site_of):
    site = site_of(with_photos(square(3.0)))
    rover = site.rover
    rover.sense(rssi_dbm=-45, camera=True)
    site.begin()
    site.link.set(rate_bps=2.5e6, delay_s=0.02, loss=0.02)
    for turn in range(12):
        site.link.set(up=False)
        site.wait(4)
        if turn == 5:
            site.end("station", signal.SIGKILL)
            site.start_station()
        site.link.set(up=True)
        site.wait(3)
    made = len(rover.arrivals) - 1

    def photos():
        return list((site.folder / "state/results").rglob("*.jp*g"))

    assert site.wait(45, lambda: len(photos()) >= made)
    digests = [hashlib.sha256(path.read_bytes()).hexdigest() for path in photos()]
    site.wait(0.5)
    assert len(set(digests)) == len(digests) <= len(rover.arrivals)
    assert all(rover.poi_near(rover.pictures[digest], 0.3) for digest in digests)


def test_a_long_log_is_caught_up_over_a_lossy_link(site_of):
    site = site_of(square(1.0))
    site.begin()
    site.link.set(up=False)
    site.wait(120)
    site.link.set(up=True, loss=0.3, **POOR)
    assert len(site.rover.arrivals) - len(site.rover.known) > 20
    assert site.catches_up(20)


@pytest.mark.parametrize(
    ("robots", "link"),
    [(1, {"loss": 0.3}), (1, {"delay_s": 0.6}), (2, {"loss": 0.2, "delay_s": 0.3})],
    ids=["lossy", "slow", "two robots"],
)
def test_a_patrol_keeps_its_pace_and_its_station_informed(site_of, robots, link):
    scenario = square(3.0)
    if robots == 2:
        scenario["robots"].append(scenario["robots"][0] | {"name": "r2", "start": [20, 0]})
        far = [poi | {"name": f"q{poi['name']}", "x": poi["x"] + 20} for poi in scenario["pois"]]
        scenario["pois"] += far
    site = site_of(scenario)
    site.begin()
    site.wait(30)
    before = {r: (list(r.arrivals), len(site.events("deliver", r.name))) for r in site.rovers}
    site.link.set(**POOR | link)
    site.wait(90)
    for rover, (clean, acknowledged) in before.items():
        first, made = len(clean), len(rover.arrivals) - len(clean)
        times = zip(rover.arrivals[first:], rover.known[first:], strict=False)
        # The last two may still be on their way.
        assert sum(known - arrived <= 10 for arrived, known in times) >= 0.9 * (made - 2)
        assert len(site.events("deliver", rover.name)) - acknowledged >= 0.9 * (made - 2)
        assert made * (clean[-1] - clean[1]) / (first - 2) >= 0.75 * 90


def test_orders_for_300_stops_cross_a_lossy_link(site_of):
    pois = [{"name": f"place_{i}", "x": i % 20, "y": i // 20, "visit_s": 1.0} for i in range(300)]
    site = site_of(square(2.0, pois=pois))
    site.link.set(up=False, loss=0.1, **POOR)
    site.start_station()
    site.start_robots()
    site.wait(90)
    site.link.set(up=True)
    assert site.wait(60, lambda: len(site.rover.known) >= 3)


def test_a_battery_gauge_that_sags_and_glitches_sends_no_robot_to_its_dock(site_of):
    scenario = square(2.0, docks=[{"name": "dock", "x": -3.0, "y": 1.0, "charging_power_w": 50}])
    scenario["robots"][0]["battery_wh"] = 30
    site = site_of(scenario)
    usual = {"rssi_dbm": -45, "percentage": 0.9, "sag": 0.1}
    site.rover.sense(**usual)
    site.begin()
    for reading in (19.6, 0.0):
        site.wait(15)
        site.rover.sense(rssi_dbm=-45, percentage=reading)
        site.wait(2)
        site.rover.sense(**usual)
    site.wait(45)
    assert site.rover.strayed_m < 1
    assert time.time() - site.rover.arrivals[-1] < 10


def test_a_robot_may_start_before_it_has_an_address(site_of):
    site = site_of(square(2.0))
    flush = ["-4", "address", "flush", "dev", "radio"]
    subprocess.run(["ip", "-n", site.hosts["robot"], *flush], check=True)
    site.start_station()
    site.start_robots()
    site.wait(40)
    assert "this computer cannot send there" in (site.folder / "r1.log").read_text()
    site.link.readdress(1, f"{ROBOT}/24")
    assert site.catches_up(45)


def test_a_robot_may_get_a_new_address_and_both_sides_stop_cleanly(site_of):
    site = site_of(square(2.0))
    site.begin()
    site.link.set(up=False)
    site.wait(10)
    site.link.readdress(1, "192.0.2.77/24")
    site.link.set(up=True)
    assert site.catches_up(10)
    for name in ("r1", "station"):
        assert site.end(name, signal.SIGTERM) == 0
        assert "Traceback" not in (site.folder / f"{name}.log").read_text()
