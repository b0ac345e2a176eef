"""The node at the robot's end of the hop."""

from typing import Any

from dyncov_ros.hop.address import HostPort
from dyncov_ros.hop.channel import Content, Payload
from dyncov_ros.hop.udp import RobotSocket
from dyncov_ros.hop.uploader import Uploader
from dyncov_ros.nodes.hop_node import HopNode
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.messages import Ack
from dyncov_ros.protocol.results import outbox_folder

_REPORTS = Address(Topic.REPORTS)


class RobotHopNode(HopNode[Uploader]):
    def __init__(self) -> None:
        super().__init__("robot_hop", other_end="station_hop")
        self._robot = name = self.robot_parameter().name
        self._acks = Address(Topic.ACK, name)
        if station := self.parameter("station", "", "HOST:PORT; empty for one DDS domain."):
            self.socket = RobotSocket(self.key(), HostPort.parse("station", station), name)
        self.carry(Uploader(name, outbox_folder(self.folder, name)), f"{name}/robot_hop")
        if self.socket:
            self.advertise(self._acks, self.fleet_prefix + self._acks.path)
            self.subscribe(_REPORTS, self.fleet_prefix + _REPORTS.path)
            self.socket.start(self._deliver, self.fail)

    def receive(self, address: Address, body: Any) -> None:
        if address != _REPORTS:
            super().receive(address, body)
        # Other robots may share this one's graph.
        elif body.robot == self._robot:
            self.forward(address, self._robot, body)

    def _deliver(self, robot: str, payload: Payload) -> None:
        if payload.content is Content.FRAME:
            self.receive(Address(Topic.CARRIER_DOWN, robot), payload.data)
        elif payload.content is Content.MESSAGE:
            self.publish(self._acks, Ack, payload.data, lambda _: True)
