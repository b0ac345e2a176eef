"""Both ends of the hop, and of the carrier, over a link whose time is simulated."""

import hashlib
import heapq
import itertools
import math
import random
from collections import defaultdict
from functools import partial

from dyncov_ros.hop.channel import Content, Payload
from dyncov_ros.hop.ends import RobotEnd, StationEnd
from dyncov_ros.hop.intake import Intake
from dyncov_ros.hop.session import Key
from dyncov_ros.hop.uploader import Uploader
from dyncov_ros.protocol.agent import Address, Envelope, Topic
from dyncov_ros.protocol.results import Parcel, Uploads, incoming_folder, outbox_folder

KEY = Key(b"a key of no less than thirty-two bytes")
# Of IP and UDP, and what the hop adds to a frame.
HEADERS_BYTES, SEAL_BYTES = 28, 34


class Link:
    """One queue each way, which all robots share."""

    def __init__(self, rate_bps=math.inf, delay_s=0.01, loss=0.0, queue_s=2.0, seed=0):
        self.rate_bps, self.delay_s, self.loss, self.queue_s = rate_bps, delay_s, loss, queue_s
        self.up, self.now = True, 0.0
        self.sent_bytes, self.waits_s, self.overflows = 0, [], 0
        self._random, self._numbers = random.Random(seed), itertools.count()
        self._free_at = {True: 0.0, False: 0.0}
        self._events = []

    def carry(self, upward, size_bytes, deliver):
        if not self.up:
            return
        wait_s = max(self._free_at[upward] - self.now, 0.0)
        if upward:
            self.sent_bytes += size_bytes
            self.waits_s.append(wait_s)
        if wait_s > self.queue_s:
            self.overflows += 1
            return
        self._free_at[upward] = self.now + wait_s + 8 * (size_bytes + HEADERS_BYTES) / self.rate_bps
        if self._random.random() >= self.loss:
            self.at(self._free_at[upward] + self.delay_s, lambda: self.up and deliver())

    def at(self, time_s, action):
        heapq.heappush(self._events, (time_s, next(self._numbers), action))

    def run(self, seconds, until=lambda: False):
        """Returns how long it took."""
        began_s = self.now
        while self._events and self._events[0][0] <= began_s + seconds:
            self.now, _, action = heapq.heappop(self._events)
            action()
            if until():
                return self.now - began_s
        self.now = began_s + seconds
        return math.inf


class Hop(Link):
    """`recorded` has each datagram that a robot sent, and `answers` each of the station's."""

    def __init__(self, **conditions):
        super().__init__(**conditions)
        self.robots, self.recorded, self.answers = {}, [], []
        self.at_station, self.at_robot = [], []
        self.start_station()
        self._tick()

    def start_station(self):
        self.station = StationEnd(KEY, self._downward, ["r1", "r2"])

    def start_robot(self, name="r1", host="robot", key=KEY):
        def upward(datagram, _):
            self.recorded.append(datagram)
            source = next(at for at, known in self.robots.items() if known is end)
            self.carry(True, len(datagram), partial(self.to_station, datagram, source))

        self.robots[host] = end = RobotEnd(key, upward, name, "there:1", self.now)
        return end

    def report(self, data, host="robot"):
        self.robots[host].send(self.now, "", Payload(Content.MESSAGE, data))

    def command(self, data, robot="r1"):
        self.station.send(self.now, robot, Payload(Content.MESSAGE, data))

    def to_station(self, datagram, host):
        received = self.station.receive(self.now, datagram, (host, 1))
        if received and received[1].content is Content.MESSAGE:
            self.at_station.append((received[0], received[1].data))

    def to_robot(self, datagram, host):
        received = host in self.robots and self.robots[host].receive(self.now, datagram, None)
        if received and received[1].content is Content.MESSAGE:
            self.at_robot.append(received[1].data)

    def _downward(self, datagram, peer):
        self.answers.append(datagram)
        self.carry(False, len(datagram), partial(self.to_robot, datagram, peer[0]))

    def _tick(self):
        for end in self.robots.values():
            end.tick(self.now)
        self.at(self.now + 0.1, self._tick)


class Carrier(Link):
    """Plays the executor too: it lists each robot's parcels until their receipts come."""

    def __init__(self, folder, robots=("r1",), **conditions):
        super().__init__(**conditions)
        self.folder, self.agents = folder, {}
        self.waiting = {name: [] for name in robots}
        self.received, self.uploaded = [], []
        self._wakes = defaultdict(set)
        for name in ("", *robots):
            self.start(name)

    def start(self, robot=""):
        """Or the station. Whatever ran before is killed."""
        if robot:
            self.agents[robot] = Uploader(robot, outbox_folder(self.folder / "robot", robot))
            self.relist(robot)
        else:
            self.agents[""] = Intake(self.waiting, self.folder / "station")

    def add(self, size_bytes, robot="r1", first=False):
        data = self._random.randbytes(size_bytes)
        parcel = Parcel(f"{next(self._numbers)}.bin", size_bytes, hashlib.sha256(data).hexdigest())
        self.source(parcel, robot).parent.mkdir(parents=True, exist_ok=True)
        self.source(parcel, robot).write_bytes(data)
        self.waiting[robot].insert(0 if first else len(self.waiting[robot]), parcel)
        self.relist(robot)
        return parcel

    def source(self, parcel, robot="r1"):
        return outbox_folder(self.folder / "robot", robot) / parcel.name

    def has_arrived(self, parcel, robot="r1"):
        target = incoming_folder(self.folder / "station", robot) / parcel.name
        return target.exists() and target.read_bytes() == self.source(parcel, robot).read_bytes()

    def finish(self, seconds=600):
        return self.run(seconds, lambda: not any(self.waiting.values()))

    def relist(self, robot):
        uploads = Uploads(tuple(self.waiting[robot]))
        self.step(robot, Envelope(Address(Topic.UPLOADS, robot), uploads))

    def step(self, member, *inbox):
        agent = self.agents[member]
        for envelope in agent.step(self.now, inbox):
            (topic, robot), body = envelope
            if topic is Topic.RECEIVED:
                self.received.append(body)
            elif topic is Topic.UPLOADED:
                self.uploaded.append(body)
                self.waiting[robot] = [p for p in self.waiting[robot] if p != body.parcel]
                self.at(self.now, partial(self.relist, robot))
            else:
                deliver = partial(self.step, "" if member else robot, envelope)
                self.carry(bool(member), len(body) + SEAL_BYTES, deliver)
        assert agent.wake_at > self.now
        if agent.wake_at < min(self._wakes[member], default=math.inf):
            self._wakes[member].add(agent.wake_at)
            self.at(agent.wake_at, partial(self._wake, member))

    def _wake(self, member):
        self._wakes[member].discard(self.now)
        self.step(member)
