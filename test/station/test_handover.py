"""Real executors and a real station, over a network that drops, repeats and reorders."""

import random
from collections import Counter

import pytest
from support.mission import envelope, issued, scenario

from dyncov_ros.protocol import pieces
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Mode, Pose
from dyncov_ros.robot import executor as executor_module
from dyncov_ros.robot.drive import Drive
from dyncov_ros.robot.executor import Executor
from dyncov_ros.site.travel import Travel
from dyncov_ros.station import contact
from dyncov_ros.station.station import Station

BASE = scenario([(i, i % 3) for i in range(9)], robots=3)
POIS = [poi.name for poi in BASE.pois]


class Hop(Drive):
    listens, speaks = (Topic.POSE,), ()

    def go(self, sensors, send, goal, *_, **__):
        arrival_s = sensors.now + 1
        while sensors.now < arrival_s:
            yield arrival_s
        return True


class Fleet:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.station = Station(BASE)
        self.executors = {robot.name: self._executor(robot) for robot in BASE.robots}
        self.in_flight, self.visits = [], Counter()
        self.now, self.version, self.faulty = 0.0, 0, True

    def _executor(self, robot):
        return Executor(BASE, robot, Hop(BASE, robot, Travel()), False, self.random.getrandbits(32))

    def holdings(self):
        return {
            name: {task["stop"]["poi"] for task in executor.state()["tour"]["orders"]["tasks"]}
            for name, executor in self.executors.items()
        }

    def replan(self):
        self.routes = {name: [] for name in self.executors}
        for poi in self.random.sample(POIS, len(POIS)):
            self.routes[self.random.choice(list(self.routes))].append(poi)
        self.version += 1
        plan = envelope(Topic.PLAN, issued(BASE, self.routes, self.version))
        self.in_flight.append((self.now, plan))
        self._post(plan)

    def restart_one(self):
        if self.random.random() < 0.5:
            state, self.station = self.station.state(), Station(BASE, self.random.getrandbits(32))
            self.station.restore(state)
        else:
            robot = self.random.choice(BASE.robots)
            state = self.executors[robot.name].state()
            self.executors[robot.name] = self._executor(robot)
            self.executors[robot.name].restore(state)

    def tick(self):
        self.now += 0.5
        due = [sent for time_s, sent in self.in_flight if time_s <= self.now]
        self.in_flight = [item for item in self.in_flight if item[0] > self.now]
        self.random.shuffle(due)
        for agent in (self.station, *self.executors.values()):
            inbox = [sent for sent in due if sent.address in agent.listens]
            if agent is not self.station:
                inbox.append(envelope(Topic.POSE, Pose(0.0, 0.0, 0.0)))
            for sent in agent.step(self.now, inbox):
                if sent.address.topic is Topic.VISIT:
                    self.visits[sent.body.poi] += 1
                elif sent.address.topic in (Topic.REPORTS, Topic.ACK):
                    self._post(sent)

    def _post(self, sent):
        for _ in range(self.random.choice([0, 1, 1, 1, 2, 3]) if self.faulty else 1):
            delay_s = self.random.choice([0, 0, 0, 1, 3, 20]) * self.random.random() * self.faulty
            self.in_flight.append((self.now + delay_s, sent))


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_no_poi_is_left_without_a_robot_and_each_visit_counts_once(seed, monkeypatch):
    if seed % 2:
        # Orders and logs go in many pieces, and reports are too small to list the POIs.
        monkeypatch.setattr(pieces, "_PIECE_BYTES", 1)
        monkeypatch.setattr(executor_module, "MOST_HELD", 2)
        monkeypatch.setattr(contact, "MOST_HELD", 2)
    fleet, covered = Fleet(seed), set()
    fleet.replan()
    for step in range(700):
        fleet.faulty = step < 400
        if fleet.faulty and fleet.random.random() < 0.04:
            fleet.replan()
        if fleet.faulty and fleet.random.random() < 0.02:
            fleet.restart_one()
        fleet.tick()
        held = set().union(*fleet.holdings().values())
        assert held >= covered
        covered = held

    assert fleet.holdings() == {name: set(route) for name, route in fleet.routes.items()}
    for executor in fleet.executors.values():
        executor.command(Mode.PAUSE)
    for _ in range(20):
        fleet.tick()
    assert {poi: account.visits for poi, account in fleet.station.accounts.items()} == fleet.visits
