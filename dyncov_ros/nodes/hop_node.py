"""What the two nodes of the hop share.

Reports and acknowledgements pass straight between DDS and the socket, in the threads that receive
them. The agent is the carrier of files, so no disk and no checksum holds up a report.
"""

import logging
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dyncov_ros.errors import InputError
from dyncov_ros.hop import wire
from dyncov_ros.hop.channel import Content, Payload
from dyncov_ros.hop.session import Key, read_key
from dyncov_ros.hop.udp import UdpHop
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Topic

_log = logging.getLogger(__name__)
_Agent = TypeVar("_Agent", bound=Agent)
_CARRIER_TOPICS = (Topic.CARRIER_UP, Topic.CARRIER_DOWN)
_IDLE_S = 0.5


class HopNode(AgentNode[_Agent]):
    """Without a socket it only carries files, on topics, for a fleet in one DDS domain."""

    def __init__(self, name: str, other_end: str) -> None:
        super().__init__(name)
        if not (folder := self.parameter("state_dir", "", "Holds the parcels.")):
            raise InputError(f"{name}: the parameter state_dir must name a folder")
        self.folder = Path(folder)
        self._key_path = self.parameter("key", "", "The file with the fleet's key.")
        self._other_end = other_end
        self.socket: UdpHop | None = None

    def key(self) -> Key:
        if not self._key_path:
            raise InputError(f"{self.get_name()}: the parameter key must name a file")
        return read_key(Path(self._key_path))

    def carry(self, agent: _Agent, member: str) -> None:
        """Host the carrier, with its frames on the socket if there is one."""
        addresses: Iterable[Address] = (*agent.listens, *agent.speaks) if self.socket else ()
        frames = [address for address in addresses if address.topic in _CARRIER_TOPICS]
        self.host(agent, member, frames)
        for address in frames:
            self.send_by(address, partial(self._transmit, address.robot, Content.FRAME))

    def forward(self, address: Address, robot: str, message: Any) -> None:
        """Send a report or an acknowledgement, which was heard at `address`, over the hop."""
        topic = self.fleet_prefix + address.path
        # It would come back to this very subscription, for ever.
        if any(p.node_name == self._other_end for p in self.get_publishers_info_by_topic(topic)):
            self.warn_once(
                "robot and station are in one ROS graph, so DDS carries the reports; "
                "to use the hop, give each a ROS_DOMAIN_ID of its own"
            )
            return
        try:
            self._transmit(robot, Content.MESSAGE, wire.encode(message))
        except wire.WireError as error:
            _log.warning("not sent: %s", error)

    def publish(
        self, address: Address, kind: Any, data: bytes, fits: Callable[[Any], bool]
    ) -> None:
        """Publish a report or an acknowledgement that came over the hop."""
        try:
            if fits(message := wire.decode(kind, data)):
                self.send([Envelope(address, message)])
        # The generated messages check their fields by assertions.
        except (ValueError, OverflowError, AssertionError):
            self.warn_once(f"ignoring a malformed {kind.__name__} from the other end")

    def work(self) -> None:
        """On a clock of its own, since a link runs in real time whatever the mission does."""
        while self.do_jobs(min(self.agent.wake_at - time.monotonic(), _IDLE_S)):
            self.step(time.monotonic(), [])

    def health(self) -> Health:
        carrier = self.agent.health()
        link = self.socket.health() if self.socket else carrier
        worse = carrier if carrier.level > link.level else link
        return worse._replace(values=tuple(dict(link.values + carrier.values).items()))

    def close(self) -> None:
        if self.socket:
            self.socket.close()
        super().close()

    def _transmit(self, robot: str, content: Content, data: bytes) -> None:
        assert self.socket
        self.socket.send(robot, Payload(content, data))

    def _diagnose(self) -> None:
        self._health = self.health()
        super()._diagnose()
