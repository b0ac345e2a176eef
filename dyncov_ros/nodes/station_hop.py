"""The node at the station's end of the hop."""

from typing import Any

from dyncov_ros.hop.address import HostPort
from dyncov_ros.hop.channel import Content, Payload
from dyncov_ros.hop.intake import Intake
from dyncov_ros.hop.udp import StationSocket
from dyncov_ros.nodes.hop_node import HopNode
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.messages import Report

_REPORTS = Address(Topic.REPORTS)


class StationHopNode(HopNode[Intake]):
    def __init__(self) -> None:
        super().__init__("station_hop", other_end="robot_hop")
        robots = [robot.name for robot in self.scenario.robots]
        self._answered: set[str] = set()
        if listen := self.parameter("listen", "", "ADDRESS:PORT; empty for one DDS domain."):
            self.socket = StationSocket(self.key(), HostPort.parse("listen", listen), robots)
        self.carry(Intake(robots, self.folder), "station_hop")
        if self.socket:
            self.advertise(_REPORTS, self.fleet_prefix + _REPORTS.path)
            for robot in robots:
                self._pass_answers_to(robot)
            self.socket.start(self._deliver, self.fail)

    def receive(self, address: Address, body: Any) -> None:
        if address.topic is Topic.ACK:
            self.forward(address, address.robot, body)
        else:
            super().receive(address, body)

    def _deliver(self, robot: str, payload: Payload) -> None:
        if robot not in self._answered:
            self._pass_answers_to(robot)
        if payload.content is Content.FRAME:
            self.receive(Address(Topic.CARRIER_UP, robot), payload.data)
        elif payload.content is Content.MESSAGE:
            self.publish(_REPORTS, Report, payload.data, lambda report: report.robot == robot)

    def _pass_answers_to(self, robot: str) -> None:
        self._answered.add(robot)
        acks = Address(Topic.ACK, robot)
        self.subscribe(acks, self.fleet_prefix + acks.path)
