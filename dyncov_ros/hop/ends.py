"""The two ends of the hop, with no socket and no clock of their own.

They carry each payload once and at once, or not at all: repeating is for the layers above.
"""

import logging
import math
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from dyncov_ros.hop import wire
from dyncov_ros.hop.channel import Channel, Content, Payload
from dyncov_ros.hop.session import HEADER_BYTES, Call, Key, Kind, answer, header, session_id
from dyncov_ros.protocol.agent import Health, Severity
from dyncov_ros.scenario.fields import FieldError
from dyncov_ros.scenario.names import check_robot_name
from dyncov_ros.version import __version__
from dyncov_ros.wording import listed, quoted

_log = logging.getLogger(__name__)
# A socket's address. The robot's end passes None, which stands for the station.
Peer = Any
Transmit = Callable[[bytes, Peer], None]
# Holds a NAT's mapping open, and tells the station of a new address.
KEEP_ALIVE_S = 1.0
# After so long, the other end counts as out of reach.
SILENCE_S = 10.0
# Names that are not in the station's scenario. Each costs a subscription, for good.
MOST_UNKNOWN_ROBOTS = 16
_HELLO_S = 0.25
_MOST_UNCONFIRMED = 1024
_COMPLAIN_EVERY_S = 60.0
_KEEP_ALIVE = Payload(Content.KEEP_ALIVE)


@dataclass(frozen=True)
class Greeting:
    """What each end says in the handshake. `life` tells two processes of one name apart."""

    protocol: str
    release: str
    name: str = ""
    life: str = ""

    def __bytes__(self) -> bytes:
        return "\n".join([self.protocol, self.release, self.name, self.life]).encode()

    @classmethod
    def parse(cls, data: bytes) -> "Greeting":
        """A later version may say more, on further lines."""
        return cls(*[*data.decode(errors="replace").split("\n"), "", "", ""][:4])

    def mismatch(self, ours: "Greeting") -> str:
        return (
            f"runs another version: release {quoted(self.release)} with protocol "
            f"{quoted(self.protocol)}, against {ours.release} with {ours.protocol} here; "
            "install the same on both"
        )


class End(ABC):
    def __init__(self, key: Key, transmit: Transmit, name: str) -> None:
        self._key, self._transmit = key, transmit
        self.greeting = Greeting(wire.version(), __version__, name, secrets.token_hex(4))

    @abstractmethod
    def send(self, now: float, robot: str, payload: Payload) -> None:
        """Send to or from this robot. Without a session, the payload is lost."""

    @abstractmethod
    def receive(self, now: float, datagram: bytes, peer: Peer) -> tuple[str, Payload] | None:
        """The robot and the payload, if the datagram is authentic and new."""

    @abstractmethod
    def health(self, now: float) -> Health: ...

    def tick(self, now: float) -> None:  # noqa: B027
        """To be called several times a second."""


class RobotEnd(End):
    """`station` is how messages name it. `fault` is why nothing can be sent, if that is known."""

    def __init__(self, key: Key, transmit: Transmit, name: str, station: str, now: float) -> None:
        super().__init__(key, transmit, name)
        self._station = f"the station at {station}"
        self.fault = ""
        # The newest, and the one before, on which answers may still be under way.
        self._channels: list[Channel] = []
        self._call: Call | None = None
        self._forgotten = False
        self._refusal, self._refused_s = "", -math.inf
        self._began_s = now
        self._heard_s = self._sent_s = self._kept_alive_s = self._called_s = -math.inf
        self._said = ""

    def send(self, now: float, robot: str, payload: Payload) -> None:
        if self._channels:
            self._sent_s = now
            for datagram in self._channels[0].seal(payload):
                self._transmit(datagram, None)

    def receive(self, now: float, datagram: bytes, peer: Peer) -> tuple[str, Payload] | None:
        identifier = session_id(datagram)
        if self._call and identifier == self._call.id:
            if datagram[0] == Kind.WELCOME:
                self._welcomed(now, self._call, datagram)
            elif datagram[0] == Kind.OTHER_KEY:
                self._refuse(now, "holds another key; copy the same key file to both")
            return None
        channel = next((c for c in self._channels if c.session.id == identifier), None)
        if channel and datagram[0] == Kind.UNKNOWN_SESSION:
            # Anyone could say so. The session is therefore kept until there is a new one.
            self._forgotten |= channel is self._channels[0]
            self.tick(now)
        elif channel and (payload := channel.open(datagram)):
            self._heard_s = now
            return self.greeting.name, payload
        return None

    def tick(self, now: float) -> None:
        lost = self._forgotten or not self._channels
        hopeful = lost and now > self._refused_s + SILENCE_S
        # A silent station may have restarted, and its word of that may not get through.
        calling = lost or now > self._heard_s + SILENCE_S
        if calling and now >= self._called_s + (_HELLO_S if hopeful else KEEP_ALIVE_S):
            self._call = self._call or Call(self._key, bytes(self.greeting))
            self._called_s = now
            self._transmit(self._call.hello, None)
        if now >= max(min(self._sent_s, self._heard_s), self._kept_alive_s) + KEEP_ALIVE_S:
            self._keep_alive(now)
        self._tell_changes(now)

    def health(self, now: float) -> Health:
        if now <= self._refused_s + SILENCE_S and self._refused_s > self._heard_s:
            return Health(Severity.ERROR, f"{self._station} {self._refusal}")
        if now <= self._heard_s + SILENCE_S:
            return Health(Severity.OK, f"in contact with {self._station}")
        if now <= self._began_s + SILENCE_S:
            return Health(Severity.OK, f"calling {self._station}")
        never = "no answer; check that it runs, listens there, and that UDP may pass"
        cause = self.fault or ("it has fallen silent" if self._channels else never)
        return Health(Severity.WARN, f"cannot reach {self._station}: {cause}")

    def _welcomed(self, now: float, call: Call, welcome: bytes) -> None:
        self._call = None
        if not (finished := call.finish(welcome)):
            return
        theirs = Greeting.parse(finished[1])
        if theirs.protocol != self.greeting.protocol:
            self._refuse(now, theirs.mismatch(self.greeting))
            return
        self._channels = [Channel(finished[0]), *self._channels[:1]]
        self._forgotten, self._heard_s = False, now
        self._keep_alive(now)

    def _keep_alive(self, now: float) -> None:
        self._kept_alive_s = now
        self.send(now, self.greeting.name, _KEEP_ALIVE)

    def _refuse(self, now: float, refusal: str) -> None:
        self._refusal, self._refused_s = refusal, now

    def _tell_changes(self, now: float) -> None:
        level, message, _ = self.health(now)
        if message != self._said:
            self._said = message
            _log.log(logging.INFO if level is Severity.OK else logging.WARNING, "%s", message)


@dataclass
class _Caller:
    """A session at the station. `order` counts handshakes."""

    channel: Channel
    greeting: Greeting
    welcome: bytes
    order: int
    peer: Peer = None
    heard_s: float = -math.inf
    replaced_life: str = ""


class StationEnd(End):
    """Takes robots of any valid name, since the station has to tell unknown ones so."""

    def __init__(self, key: Key, transmit: Transmit, robots: Collection[str]) -> None:
        super().__init__(key, transmit, "")
        self._known = frozenset(robots)
        self._robots: dict[str, _Caller] = {}
        self._confirmed: dict[bytes, _Caller] = {}
        self._unconfirmed: dict[bytes, _Caller] = {}
        self._handshakes = 0
        self._ignored = 0
        self._complaints: dict[str, tuple[float, str]] = {}

    def send(self, now: float, robot: str, payload: Payload) -> None:
        if caller := self._robots.get(robot):
            for datagram in caller.channel.seal(payload):
                self._transmit(datagram, caller.peer)

    def receive(self, now: float, datagram: bytes, peer: Peer) -> tuple[str, Payload] | None:
        kind = datagram[0] if len(datagram) > HEADER_BYTES else None
        if kind == Kind.SEALED:
            return self._open(now, datagram, peer)
        if kind == Kind.HELLO:
            self._greet(now, datagram, peer)
        else:
            self._ignored += 1
        return None

    def health(self, now: float) -> Health:
        heard = [name for name, c in self._robots.items() if now <= c.heard_s + SILENCE_S]
        values = (("in contact", len(heard)), ("datagrams ignored", self._ignored))
        for since_s, complaint in self._complaints.values():
            if now <= since_s + _COMPLAIN_EVERY_S + SILENCE_S:
                return Health(Severity.WARN, complaint, values)
        return Health(Severity.OK, f"in contact with {listed(heard) or 'no robot'}", values)

    def _greet(self, now: float, hello: bytes, peer: Peer) -> None:
        identifier = session_id(hello)
        if not self._key.is_named_in(hello):
            self._complain(now, "key", f"a caller at {peer[0]} holds another key")
            self._turn_away(Kind.OTHER_KEY, identifier, peer)
        elif repeated := self._unconfirmed.get(identifier):
            # Nothing is answered with more than a whole hello, lest the station amplify a flood.
            if len(hello) >= len(repeated.welcome):
                self._transmit(repeated.welcome, peer)
        elif identifier in self._confirmed or not (
            answered := answer(self._key, hello, bytes(self.greeting))
        ):
            self._ignored += 1
        else:
            session, greeting, welcome = answered
            self._transmit(welcome, peer)
            self._handshakes += 1
            caller = _Caller(Channel(session), Greeting.parse(greeting), welcome, self._handshakes)
            self._unconfirmed[identifier] = caller
            if len(self._unconfirmed) > _MOST_UNCONFIRMED:
                del self._unconfirmed[next(iter(self._unconfirmed))]
            if caller.greeting.protocol != self.greeting.protocol:
                who = f"the robot {quoted(caller.greeting.name)} at {peer[0]}"
                self._complain(now, "version", f"{who} {caller.greeting.mismatch(self.greeting)}")

    def _open(self, now: float, datagram: bytes, peer: Peer) -> tuple[str, Payload] | None:
        identifier = session_id(datagram)
        if not (caller := self._confirmed.get(identifier) or self._unconfirmed.get(identifier)):
            self._turn_away(Kind.UNKNOWN_SESSION, identifier, peer)
            return None
        newest = caller.channel.session.newest
        payload = caller.channel.open(datagram)
        if not payload or not (identifier in self._confirmed or self._admit(now, caller, peer)):
            self._ignored += 1
            return None
        # A datagram that was overtaken may come from an address that the robot has left.
        if caller.channel.session.newest > newest:
            caller.peer = peer
        caller.heard_s, name = now, caller.greeting.name
        if payload.content is Content.KEEP_ALIVE:
            self.send(now, name, _KEEP_ALIVE)
        return name, payload

    def _admit(self, now: float, caller: _Caller, peer: Peer) -> bool:
        """Make a session its robot's own, now that it has carried a datagram."""
        name, identifier = caller.greeting.name, caller.channel.session.id
        if caller.greeting.protocol != self.greeting.protocol:
            return False
        if objection := self._objection_to(name):
            self._complain(now, "name", f"the robot at {peer[0]} is not let in: {objection}")
            return False
        del self._unconfirmed[identifier]
        before = self._robots.get(name)
        if before and before.order > caller.order:
            return False
        if before:
            del self._confirmed[before.channel.session.id]
            caller.replaced_life = before.greeting.life
        if before and before.replaced_life == caller.greeting.life != before.greeting.life:
            places = f"{before.peer[0]} and {peer[0]}"
            self._complain(now, "twins", f"two robots are called {name}, at {places}")
        elif not before:
            _log.info("%s has called, from %s", name, peer[0])
        self._robots[name] = self._confirmed[identifier] = caller
        return True

    def _objection_to(self, name: str) -> str:
        if name in self._known or name in self._robots:
            return ""
        try:
            check_robot_name(name)
        except FieldError:
            return f"{quoted(name)} is no name for a robot"
        if len(self._robots.keys() - self._known) >= MOST_UNKNOWN_ROBOTS:
            return f"{name} is not in the scenario, like {MOST_UNKNOWN_ROBOTS} before it"
        return ""

    def _turn_away(self, kind: Kind, identifier: bytes, peer: Peer) -> None:
        """The answer is shorter than any datagram that asks for it."""
        self._ignored += 1
        self._transmit(header(kind, identifier), peer)

    def _complain(self, now: float, subject: str, complaint: str) -> None:
        """At most once a minute on each subject, so that strangers cannot fill the log."""
        if now > self._complaints.get(subject, (-math.inf, ""))[0] + _COMPLAIN_EVERY_S:
            self._complaints[subject] = (now, complaint)
            _log.warning("%s", complaint)
