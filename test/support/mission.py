"""Small scenarios, and ways to run agents on them."""

import json
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
from PIL import Image

from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.protocol.agent import Address, Envelope, Topic
from dyncov_ros.protocol.messages import IssuedPlan, Pose
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.drive import VelocityDrive
from dyncov_ros.robot.executor import Executor
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario, Site
from dyncov_ros.simulation.body import Body
from dyncov_ros.simulation.simulation import Simulation, executor_name
from dyncov_ros.station.station import Station

SQUARE = [(0, 0), (20, 0), (20, 20), (0, 20)]
TWO_SQUARES = [*SQUARE, *((x + 60, y) for x, y in SQUARE)]


def robot(name="r1", **changes):
    usual = {
        "max_speed_mps": 1.0,
        "service_rate": 20.0,
        "max_tx_power_w": 1.0,
        "moving_power_w": 2.0,
        "stopped_power_w": 3.0,
        "energy_per_metre_j": 5.0,
    }
    return Robot(name=name, **usual | changes)


def poi(name, x, y, growth_rate=1.0, gain_db=-45.0):
    """At the default gain it needs 10 mW."""
    return Poi(name=name, x=float(x), y=float(y), growth_rate=growth_rate, gain_db=gain_db)


def scenario(points=SQUARE, robots=1, gain_db=-45.0, **changes):
    usual = {
        "mode": "intensive",
        "link": Link(station=(40.0, 40.0), snr_threshold_db=25, noise_dbm=-60, tx_duration_s=1.0),
        "robots": tuple(robot(f"r{number + 1}") for number in range(robots)),
        "pois": tuple(poi(f"p{i}", x, y, gain_db=gain_db) for i, (x, y) in enumerate(points)),
    }
    return Scenario(**usual | changes)


def with_settings(base, section, **changes):
    return replace(base, **{section: replace(getattr(base, section), **changes)})


def site_from(folder, free_boxes, size_m, radius_m=0.3):
    """A site that is all wall but for boxes of (left, bottom, right, top)."""
    grey = np.zeros((round(size_m[1] * 20), round(size_m[0] * 20)), dtype=np.uint8)
    for left, bottom, right, top in np.round(np.array(free_boxes) * 20).astype(int):
        grey[bottom:top, left:right] = 254
    Image.fromarray(grey[::-1]).save(folder / "map.png")
    settings = "resolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\n"
    (folder / "map.yaml").write_text(f"image: map.png\n{settings}free_thresh: 0.19\n")
    return Site(map=folder / "map.yaml", robot_radius_m=radius_m)


def issued(base, routes, version=1, dwell_s=0.0, power_w=0.01):
    """A plan with given routes, as lists of POI names by robot."""
    at = {poi.name: poi for poi in base.pois}
    cycles = tuple(
        Cycle(
            name=name,
            length_m=80.0,
            period_s=100.0,
            energy_j=1.0,
            stops=tuple(
                Stop(poi=p, x=at[p].x, y=at[p].y, dwell_s=dwell_s, tx_power_w=power_w)
                for p in route
            ),
        )
        for name, route in routes.items()
    )
    plan = Plan(status="feasible", objective_j=1.0, lower_bound_j=0.0, robots=cycles)
    return IssuedPlan(version, float(version), "test", plan, base.pois)


def envelope(topic, body, robot=""):
    return Envelope(Address(topic, robot), body)


class Watched(Simulation):
    """A simulation that keeps its envelopes, as (time, robot, body) by topic."""

    def __init__(self, base, periods=0, **options):
        self.envelopes = defaultdict(list)
        super().__init__(base, periods, self._keep, **options)

    def _keep(self, now, sent):
        self.envelopes[sent.address.topic].append((now, sent.address.robot, sent.body))

    def bodies(self, topic, robot=None):
        return [body for _, name, body in self.envelopes[topic] if robot in (None, name)]

    def restart(self, robot=None):
        """Replace a robot's executor, or else the station, by a new one with its saved state."""
        base, epoch = self.recorder.record.scenario, round(self.now)
        if robot:
            stated = next(each for each in base.robots if each.name == robot)
            new = Executor(base, stated, VelocityDrive(base, stated, self.travel), True, epoch)
            name, self.executors[robot] = executor_name(robot), new
        else:
            name = "station"
            new = self.station = Station(base, epoch)
        new.restore(json.loads(json.dumps(self._agents[name].state(), allow_nan=False)))
        self._agents[name] = new
        self.wake(name)

    def finish(self):
        self.run()
        return self.recorder.close()


class Bench:
    """One executor, its body and a station, ticked at 10 Hz, with faults to switch on.

    Reports need `needed_w`, and answers the robot's full power. Both take `delay_s`, and a share
    `loss` of them is lost.
    """

    def __init__(self, base, route=None, drive=VelocityDrive, station=None, **plan_options):
        self.scenario, self.robot, self._drive = base, base.robots[0], drive
        self.station = station or Station(base)
        routes = {"r1": route or [poi.name for poi in base.pois]}
        self.station.step(0.0, [envelope(Topic.PLAN, issued(base, routes, **plan_options))])
        self.executor = self.new_executor()
        self.body = Body(self.robot, 1.0, Pose(0.0, 0.0, 0.0), 0.0)
        self.now = self.clock_skew_s = self.needed_w = 0.0
        self.has_pose, self.stuck = True, False
        self.delay_s = self.loss = 0.0
        self.inbox, self._in_flight, self._random = [], [], random.Random(0)
        self.sent = defaultdict(list)

    def new_executor(self, epoch=0):
        drive = self._drive(self.scenario, self.robot, travel_on(self.scenario.site))
        return Executor(self.scenario, self.robot, drive, False, epoch)

    def give(self, topic, body):
        self.inbox.append(envelope(topic, body, "r1"))

    def run(self, seconds, until=None):
        for _ in range(round(seconds * 10)):
            self._tick()
            if until and until():
                return
        assert until is None, "it did not happen in time"

    def visited(self):
        return [visit.poi for visit in self.sent[Topic.VISIT] if visit.reached]

    def _tick(self):
        self.now += 0.1
        if self.has_pose:
            self.give(Topic.POSE, self.body.pose_at(self.now))
        inbox, self.inbox = self.inbox + self._arrived(Topic.ACK), []
        for sent in self.executor.step(self.now + self.clock_skew_s, inbox):
            topic = sent.address.topic
            self.sent[topic].append(sent.body)
            if topic is Topic.VELOCITY and not self.stuck:
                self.body.command(self.now, sent.body)
            elif topic is Topic.REPORTS:
                self._post(sent, sent.body.tx_power_w)
        for sent in self.station.step(self.now, self._arrived(Topic.REPORTS)):
            self.sent[sent.address.topic].append(sent.body)
            if sent.address.topic is Topic.ACK:
                self._post(sent, self.robot.max_tx_power_w)

    def _post(self, sent, power_w):
        if power_w >= self.needed_w and self._random.random() >= self.loss:
            self._in_flight.append((self.now + self.delay_s - 1e-6, sent))

    def _arrived(self, topic):
        due = [i for i in self._in_flight if i[0] <= self.now and i[1].address.topic is topic]
        self._in_flight = [item for item in self._in_flight if item not in due]
        return [sent for _, sent in due]
