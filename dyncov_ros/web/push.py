"""Passes what needs attention on to the people who are not looking at the page."""

import time

from dyncov_ros.station.alert_sender import AlertSender
from dyncov_ros.web.board import Board

_EVERY_S = 1.0
# Nodes that start together find each other in this time, so until then silence means nothing.
_DISCOVERY_S = 30.0
_SILENCES = ("station_silent", "planner_silent")


class Pusher:
    """`prefix` goes before each title."""

    def __init__(self, board: Board, sender: AlertSender, prefix: str = "") -> None:
        self._board, self._sender, self._prefix = board, sender, prefix
        self._due_s = self._started_s = time.monotonic()
        self.close = sender.close

    def tick(self, own_time_s: float) -> None:
        """Never blocks. `own_time_s` dates an alert until the station's clock is known."""
        if (clock_s := time.monotonic()) < self._due_s:
            return
        self._due_s, board = clock_s + _EVERY_S, self._board
        is_starting = clock_s < self._started_s + _DISCOVERY_S
        alerts = {
            alert.id: (self._prefix + alert.title, alert.text)
            for alert in board.alerts()
            if alert.level == "bad" and not (is_starting and alert.kind in _SILENCES)
        }
        now = board.now + board.wall_offset_s if board.overview.robots else own_time_s
        self._sender.update(now, alerts, is_complete=board.knows_all() and not is_starting)
        board.push_failure = self._sender.failure
