"""The station node."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from visualization_msgs.msg import Marker

from dyncov_ros.errors import InputError
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.protocol.agent import Envelope
from dyncov_ros.protocol.messages import MODE_VERBS, Mode
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.scenario.command import Command
from dyncov_ros.srv import Cancel, Close, CommandFleet, Dispatch, Open
from dyncov_ros.station.event_log import EventLog
from dyncov_ros.station.results_store import DEFAULT_LIMIT_BYTES, ResultsStore
from dyncov_ros.station.station import Station


class StationNode(AgentNode[Station]):
    def __init__(self) -> None:
        super().__init__("station", persistent=True)
        folder = self.parameter("record_dir", self.state_dir, "Where the journal is kept.")
        folder = folder or self.state_dir
        log = EventLog(Path(folder), Path(self.scenario_path)) if folder else None
        if log and not self.state_dir:
            # A record alone is no wish to carry on from it.
            log.recovered = None
        state_dir = Path(self.state_dir) if self.state_dir else None
        parts = (log, self._store(), state_dir)
        self.host(Station(self.scenario, self.epoch, *parts, scripted=self.simulated), "station")
        for verb, mode in MODE_VERBS.items():
            done = "sent; a robot out of reach obeys at its next contact"
            self.serve(CommandFleet, f"{verb}_fleet", partial(self._command, mode), done)
        self.serve(Dispatch, "dispatch", self._dispatch_robot, "")
        self.serve(Close, "close", self._close_area, "")
        self.serve(Cancel, "cancel", lambda it: self._obey(command="cancel", name=it.name), "")
        self.serve(Open, "open", lambda it: self._obey(command="open", name=it.name), "")

    def _obey(self, preview: bool = False, **fields: Any) -> str:
        return self.agent.obey(self._time_s, Command(**fields), preview)

    def _dispatch_robot(self, request: Dispatch.Request) -> str:
        return self._obey(
            request.preview,
            command="dispatch",
            name=request.name,
            **({"x": request.x, "y": request.y} if request.at_point else {}),
            visit_s=request.visit_s or None,
            actions=tuple(request.actions) or None,
            robot=request.robot or None,
        )

    def _close_area(self, request: Close.Request) -> str:
        return self._obey(
            request.preview,
            command="close",
            name=request.name,
            polygon=tuple((corner.x, corner.y) for corner in request.polygon),
            during=tuple(request.during),
        )

    @property
    def _time_s(self) -> float:
        """Between its turns in a lockstep, only /clock tells the station that time passes."""
        clock_s = self.get_clock().now().nanoseconds * 1e-9
        return max(clock_s, self.now) if self.lockstep else self.now

    def _store(self) -> ResultsStore | None:
        usual = str(results_folder(Path(self.state_dir))) if self.state_dir else ""
        folder = self.parameter("results_dir", "", "Of the results; by default in state_dir.")
        limit_gb = self.parameter("results_gb", DEFAULT_LIMIT_BYTES / 1e9, "Older results go.")
        if not limit_gb > 0:
            raise InputError(f"station: parameter results_gb must be above 0, not {limit_gb}")
        # A simulation's output holds one mission, and starts empty.
        durable = not (folder and self.simulated)
        return (
            ResultsStore(Path(folder or usual), 1e9 * limit_gb, durable)
            if folder or usual
            else None
        )

    def send(self, envelopes: Iterable[Envelope]) -> None:
        for envelope in envelopes:
            # The station also answers a few robots that its scenario lacks, to tell them so.
            if envelope.address not in self._senders:
                self.advertise(envelope.address, self.fleet_prefix + envelope.address.path)
            super().send([envelope])

    def markers(self) -> list[Marker]:
        now, markers = self._time_s, self.draw.docks() + self.draw.closures(self.agent.closed)
        if issued := self.agent.issued:
            backlogs = [self.agent.accounts[poi.name].current.at(now) for poi in issued.pois]
            markers.append(self.draw.backlogs(issued, backlogs))
        return markers

    def _command(self, mode: Mode, request: CommandFleet.Request) -> None:
        self.agent.command(self._time_s, mode, request.robot)
