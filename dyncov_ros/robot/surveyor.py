"""Survey mode: a sweep over the POIs' area that collects the first samples."""

import csv
import io
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.messages import Pose, Sample
from dyncov_ros.protocol.scan import Beacon
from dyncov_ros.robot.drive import POSE_TIMEOUT_S, Drive, Routine, SensorState
from dyncov_ros.robot.link_evidence import sender_power_dbm
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.survey import is_valid_rssi
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel

_DEFAULT_LANES = 10
_MOST_LANES = 200
# A robot that stands reads the same fade again and again, which would only skew the fit.
_SAMPLE_SPACING_M = 0.1
_SAME_READING_S = 0.5
_TRAIL_S = 10.0


def sweep(scenario: Scenario, travel: Travel, spacing_m: float = 0.0) -> list[Point]:
    """Waypoints of lanes back and forth over the POIs' bounding box, where a robot can go."""
    pois = np.array([poi.position for poi in scenario.pois])
    low, size = pois.min(axis=0), np.ptp(pois, axis=0)
    spacing_m = spacing_m or max(float(size.max()) / _DEFAULT_LANES, 1.0)
    if not size.max() / _MOST_LANES <= spacing_m < math.inf or spacing_m < 0:
        raise InputError(f"spacing_m: must be at least {size.max() / _MOST_LANES:.3g} here")
    xs, ys = (np.linspace(0, side, math.ceil(side / spacing_m) + 1) for side in size)
    points = low + np.array([(x, y) for i, y in enumerate(ys) for x in xs[:: (-1) ** i]])
    points = points[travel.reachable(scenario.pois[0].position, points)]
    waypoints: list[Point] = []
    for x, y in points.tolist():
        in_lane = len(waypoints) > 1 and waypoints[-2][1] == waypoints[-1][1] == y
        if in_lane and travel.is_clear(waypoints[-2], (x, y)):
            waypoints.pop()
        waypoints.append((x, y))
    return waypoints or [poi.position for poi in scenario.pois]


class Surveyor(Agent):
    """A waypoint that cannot be reached is passed over, and counted in `missed`.

    It has no station to tell it the time, so it keeps out of all the scenario's closures.
    """

    def __init__(
        self, scenario: Scenario, robot: Robot, drive: Drive, travel: Travel, spacing_m: float = 0.0
    ) -> None:
        heard = (*drive.listens, Topic.SIGNAL_LEVEL, Topic.ASSOCIATION, Topic.SCAN)
        super().__init__(
            listens=[Address(topic, robot.name) for topic in heard],
            speaks=[Address(topic, robot.name) for topic in (*drive.speaks, Topic.RSSI)],
        )
        self._name, self._drive = robot.name, drive
        self._sender_power_dbm = sender_power_dbm(scenario)
        travel = with_closed(travel, (closure.polygon for closure in scenario.site.closures))
        drive.use(travel)
        self._waypoints = sweep(scenario, travel, spacing_m)
        self._sensors = SensorState()
        self._routine = self._follow_sweep()
        self._association = ""
        self._trail: deque[tuple[float, Point]] = deque()
        self._latest: dict[str, Sample] = {}
        self.samples: list[Sample] = []
        self.reached = self.missed = 0

    @property
    def finished(self) -> bool:
        return not self._waypoints

    @property
    def pose(self) -> Pose | None:
        return self._sensors.pose if self._sensors.located else None

    def as_csv(self) -> str:
        named = any(self._latest)
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow(["x", "y", "rssi_dbm", *["transmitter"] * named])
        for s in self.samples:
            table.writerow(
                [f"{s.x:.3f}", f"{s.y:.3f}", f"{s.rssi_dbm:g}", *[s.transmitter] * named]
            )
        return text.getvalue()

    def health(self) -> Health:
        values = (
            ("samples", len(self.samples)),
            ("waypoints left", len(self._waypoints)),
            ("waypoints missed", self.missed),
        )
        if not self._sensors.located:
            return Health(Severity.ERROR, "no pose", values)
        if not self._drive.ready:
            return Health(Severity.ERROR, self._drive.trouble, values)
        if not self.samples:
            return Health(Severity.WARN, "no valid reading from the radio yet", values)
        return Health(Severity.OK, "surveying", values)

    def halt(self) -> list[Envelope]:
        self._routine.close()
        return self.take_outbox()

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        sensors = self._sensors
        sensors.now = now
        for (topic, _), body in inbox:
            sensors.read(topic, body)
            if topic is Topic.POSE:
                self._trail.append((sensors.pose_s, sensors.pose.position))
                while self._trail and self._trail[0][0] < now - _TRAIL_S:
                    self._trail.popleft()
            elif topic is Topic.ASSOCIATION:
                self._association = body
            elif topic is Topic.SCAN:
                for beacon in body.beacons:
                    self._sample(beacon)
            elif topic is Topic.SIGNAL_LEVEL and self._sample(Beacon(self._association, body)):
                self._tell(Topic.RSSI, self.samples[-1])
        if sensors.located:
            self.wake_at = next(self._routine, math.inf)
        else:
            self._routine.close()
            self._routine = self._follow_sweep()

    def _sample(self, beacon: Beacon) -> bool:
        """Keep a reading with the place where it was heard, and return whether it was new."""
        heard_s = self._sensors.now - beacon.age_s
        poses = (entry for entry in reversed(self._trail) if entry[0] <= heard_s)
        pose_s, (x, y) = next(poses, (-math.inf, (0.0, 0.0)))
        if not (heard_s - pose_s <= POSE_TIMEOUT_S and is_valid_rssi(beacon.rssi_dbm)):
            return False
        last = self._latest.get(beacon.transmitter)
        if last and math.hypot(x - last.x, y - last.y) < _SAMPLE_SPACING_M:
            return False
        # Scans list a reading again and again, with an age that is only roughly right.
        if last and beacon.age_s and heard_s < last.time_s + _SAME_READING_S:
            return False
        levels = (beacon.rssi_dbm, self._sender_power_dbm)
        sample = Sample(self._name, heard_s, x, y, *levels, transmitter=beacon.transmitter)
        self._latest[beacon.transmitter] = sample
        self.samples.append(sample)
        return True

    def _follow_sweep(self) -> Routine:
        while self._waypoints:
            goal, onward = self._waypoints[0], next(iter(self._waypoints[1:2]), None)
            if (yield from self._drive.go(self._sensors, self._tell, goal, None, onward=onward)):
                self.reached += 1
            else:
                self.missed += 1
            del self._waypoints[0]

    def _tell(self, topic: Topic, body: Any) -> None:
        self._send(topic, body, self._name)
