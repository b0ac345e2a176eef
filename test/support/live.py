"""Live pages on loopback, over a board that a test fills or that a simulation feeds."""

import http.client
import json
import math
from concurrent.futures import Future
from urllib.parse import urlsplit

from support.mission import envelope, issued
from support.report import overview_of

from dyncov_ros.errors import DyncovError
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.scenario.command import Command
from dyncov_ros.simulation.simulation import Simulation
from dyncov_ros.site.travel import Travel
from dyncov_ros.web.board import Board
from dyncov_ros.web.server import LivePage

_PATIENCE_S = 60


class _Page:
    """`sent` has the commands that the page passed on."""

    def __init__(self, scenario, travel, folder=None):
        self.board, self.sent = Board(scenario), []
        self.board._alive_s = {"station": math.inf, "planner": math.inf}
        folders = {"record_dir": folder, "results_dir": folder and folder / "results"}
        self.page = LivePage(self.board, travel, self._send, port=0, **folders)
        self.url, self.port = self.page.link.partition("?")[0], urlsplit(self.page.link).port
        self.close = self.page.close

    def ask(self, method, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=_PATIENCE_S)
        try:
            connection.request(method, path, body, headers or {})
            answer = connection.getresponse()
            self.headers = answer.headers
            return answer.status, answer.read().decode(errors="replace")
        finally:
            connection.close()

    def command(self, verb, body, headers=None):
        headers = {"Authorization": f"Bearer {self.page.token}", **(headers or {})}
        return self.ask(
            "POST", f"/api/{verb}", body if isinstance(body, str) else json.dumps(body), headers
        )

    def _send(self, verb, fields):
        self.sent.append((verb, fields))
        answer = Future()
        try:
            answer.set_result((True, self._obey(verb, fields) or "done"))
        except DyncovError as error:
            answer.set_result((False, str(error)))
        return answer

    def _obey(self, verb, fields):
        return None


class Served(_Page):
    """With no fleet behind it. r1 has every POI."""

    def __init__(self, scenario, folder=None):
        super().__init__(scenario, Travel(), folder)
        plan = issued(scenario, {"r1": [poi.name for poi in scenario.pois]})
        self.board.step(0.0, [envelope(Topic.PLAN, plan)])
        self.show(0.0)

    def show(self, time_s, **changes):
        self.board.note_overview(overview_of(self.board.scenario, time_s, **changes), time_s)


class Simulated(_Page):
    """Over a mission whose time passes only in `run`."""

    def __init__(self, scenario, folder=None, **options):
        events = folder and folder / "events.csv"
        self.simulation = Simulation(scenario, 0, self._hear, hours=1e3, events=events, **options)
        super().__init__(scenario, self.simulation.travel, folder)
        self.simulation.start()

    def run(self, seconds):
        self.simulation.run(self.simulation.now + seconds)
        self.board.step(self.simulation.now)
        self.page.forget_state()

    def _hear(self, now, sent):
        if sent.address.topic is Topic.OVERVIEW:
            self.board.note_overview(sent.body, now)
        elif sent.address in self.board.listens:
            self.board.step(now, [sent])

    def _obey(self, verb, fields):
        if verb == "set_poi":
            self.simulation.planner.set_poi(fields["poi"])
            return self.simulation.wake("planner")
        given = {key: value for key, value in fields.items() if key != "preview"}
        return self.simulation.command(Command(command=verb, **given), fields.get("preview", False))
