"""The node of the live page and of pushed alerts.

It only listens and calls services, so the fleet does not depend on it.
"""

import os
import threading
import webbrowser
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import codec_of, seconds_of
from dyncov_ros.nodes.topics import TOPIC_SPECS
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.srv import Cancel, Close, CommandFleet, Dispatch, Open, RemovePoi, SetPoi
from dyncov_ros.station.alert_receivers import read_receivers
from dyncov_ros.station.alert_sender import AlertSender
from dyncov_ros.station.results_store import read_observations
from dyncov_ros.web.board import Board
from dyncov_ros.web.commands import FLEET_VERBS
from dyncov_ros.web.push import Pusher
from dyncov_ros.web.server import LivePage

_SERVICES = {
    **{verb: (CommandFleet, f"{verb}_fleet") for verb in FLEET_VERBS},
    "replan": (Trigger, "replan"),
    "set_poi": (SetPoi, "set_poi"),
    "remove_poi": (RemovePoi, "remove_poi"),
    "dispatch": (Dispatch, "dispatch"),
    "cancel": (Cancel, "cancel"),
    "close": (Close, "close"),
    "open": (Open, "open"),
}


class WebNode(AgentNode[Board]):
    def __init__(self) -> None:
        super().__init__("web")
        port = self.parameter("port", 8080, "Port of the live page; 0 takes any that is free.")
        address = self.parameter("address", "127.0.0.1", "Off loopback, reading needs the token.")
        folder = self.parameter("record_dir", "", "The station's, for the report.")
        serves = self.parameter("page", True, "Without the page, the node only pushes alerts.")
        opens = self.parameter("open_browser", False, "Open the page in this machine's browser.")
        alerts_file = self.parameter("alerts", "", "A file of addresses; else DYNCOV_ALERTS.")
        results = self.parameter("results_dir", "", "The station's; else record_dir/results.")
        record_dir = Path(folder) if folder else None
        self._results_dir = Path(results) if results else record_dir and results_folder(record_dir)
        self.host(Board(self.scenario), "web")
        self._pusher: Pusher | None = None
        if receivers := read_receivers(Path(alerts_file) if alerts_file else None):
            state_path = record_dir and record_dir / "alerts.json"
            sender = AlertSender(receivers, self.scenario.calendar, state_path)
            self._pusher = Pusher(self.agent, sender, "Simulation: " if self.simulated else "")
        prefix = f"{self.fleet_prefix}/"[1:]
        self._watched = {f"dyncov_ros: {prefix}{node}": node for node in ("station", "planner")}
        spec, overview = TOPIC_SPECS[Topic.OVERVIEW], Address(Topic.OVERVIEW)
        self.create_subscription(
            spec.codec.ros_type, overview.path[1:], self._hear_overview, spec.qos
        )
        self.create_subscription(DiagnosticArray, "/diagnostics", self._hear, QoSProfile(depth=100))
        self._callers = {verb: self.create_client(*service) for verb, service in _SERVICES.items()}
        self._page = self._serve_page(port, address, record_dir, opens) if serves else None

    def tick(self) -> None:
        self.step(self.get_clock().now().nanoseconds * 1e-9, [])
        if self._pusher:
            self._pusher.tick(self.now)

    def close(self) -> None:
        if self._page:
            self._page.close()
        if self._pusher:
            self._pusher.close()

    def _serve_page(self, port: int, address: str, folder: Path | None, opens: bool) -> LivePage:
        page = LivePage(
            self.agent,
            travel_on(self.scenario.site),
            self._command,
            port=port,
            address=address,
            token=os.environ.get("DYNCOV_WEB_TOKEN", ""),
            record_dir=folder,
            results_dir=self._results_dir,
        )
        # Not through the logger, which would copy the token to /rosout and to a file.
        print(f"live page: {page.link}", flush=True)
        if opens:
            # A browser for the terminal would not return.
            threading.Thread(target=webbrowser.open, args=[page.link], daemon=True).start()
        return page

    def _read_results(self, folder: Path) -> None:
        """Those from before this node started."""
        try:
            self.agent.note_results(read_observations(folder))
        except InputError as error:
            self.warn_once(f"earlier results are not shown: {error}")

    def _hear_overview(self, message: Any) -> None:
        overview = TOPIC_SPECS[Topic.OVERVIEW].codec.from_ros(message)
        # Only now, since a simulation's station clears away the results of the run before.
        if self._results_dir and not self.agent.overview.robots:
            self.later(partial(self._read_results, self._results_dir))
        self.agent.note_overview(overview, seconds_of(message.header.stamp))

    def _hear(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name in self._watched:
                self.agent.note_alive(self._watched[status.name])

    def _command(self, verb: str, fields: dict[str, Any]) -> "Future[tuple[bool, str]]":
        client = self._callers[verb]
        if not client.service_is_ready():
            raise DyncovError(f"no node offers {client.srv_name} now; nothing was sent")
        call = client.call_async(client.srv_type.Request(**_as_request(verb, fields)))
        answer: Future[tuple[bool, str]] = Future()

        def pass_on(_: object) -> None:
            if answer.set_running_or_notify_cancel():
                answer.set_result((call.result().success, call.result().message))

        call.add_done_callback(pass_on)
        answer.add_done_callback(lambda _: client.remove_pending_request(call))
        return answer


def _as_request(verb: str, fields: dict[str, Any]) -> dict[str, Any]:
    if verb == "set_poi":
        return {"poi": codec_of(Poi).to_ros(fields["poi"])}
    if verb == "dispatch":
        return fields | {"at_point": "x" in fields}
    if verb == "close":
        return fields | {"polygon": [Point(x=x, y=y) for x, y in fields["polygon"]]}
    return fields
