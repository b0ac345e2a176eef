"""Doing the scenario's actions with a robot's own cameras, sensors and tools."""

import hashlib
import queue
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.files import MEBIBYTE, write_atomically
from dyncov_ros.hardware.pictures import File
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.work_sources import Data, Reading, Server, Service, Snapshot, Source
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.results import (
    MAX_TEXT_LENGTH,
    Finding,
    Parcel,
    WorkGoal,
    WorkResult,
    outbox_folder,
)
from dyncov_ros.scenario.action import Action
from dyncov_ros.wording import quoted

_POLL_S = 0.05
# A file comes in one message, which is held in memory.
_MAX_FILE_BYTES = 256 * MEBIBYTE


@dataclass
class _Job:
    goal: WorkGoal
    source: Source
    storing: Future[Finding] | None = None


class Payload:
    """Answers each WorkGoal with one WorkResult, and one that is withdrawn with what it lacked.

    `handle` only queues. Sources run in the callback thread, and files are made in another.
    """

    def __init__(
        self, node: AgentNode[Any], robot: str, base: str, actions: Mapping[str, Action]
    ) -> None:
        self._node, self._results = node, Address(Topic.WORK_RESULT, robot)
        self._outbox = outbox_folder(Path(node.state_dir), robot)
        self._goals: queue.Queue[WorkGoal] = queue.Queue()
        self._job: _Job | None = None
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._server: Server | None = None
        self._sources: dict[str, Source] = {}
        for name, action in actions.items():
            if not (node.state_dir or action.read or action.service):
                cause = f"the files of action {quoted(name)} need a folder to wait in"
                raise InputError(f"executor: {cause}; set the parameter state_dir")
            self._sources[name] = self._source(action, robot, base)
        if actions:
            node.every(_POLL_S, self._poll)

    def handle(self, goal: WorkGoal) -> None:
        if goal.action and goal.action not in self._sources:
            reason = f"this robot's scenario gives it no action {quoted(goal.action)}"
            self._node.receive(self._results, WorkResult(goal.number, reason=reason))
        elif self._sources:
            self._goals.put(goal)

    def cancel_all_and_wait(self) -> None:
        if self._server:
            self._server.caller.cancel_and_wait()

    def _source(self, action: Action, robot: str, base: str) -> Source:
        def resolved(name: str) -> str:
            return str(self._node.resolve_topic_name(name if name[0] == "/" else f"{base}/{name}"))

        if action.snapshot:
            return Snapshot(self._node, resolved(action.snapshot))
        if action.read:
            return Reading(self._node, resolved(action.read), action.field)
        if action.service:
            return Service(self._node, resolved(action.service))
        if not self._server:
            self._server = Server(self._node, f"{self._node.fleet_prefix}/{robot}/payload/work")
        return self._server

    def _poll(self) -> None:
        while not self._goals.empty():
            goal = self._goals.get()
            if self._job and (goal.action or goal.number == self._job.goal.number):
                self._withdraw(self._job)
            if goal.action:
                self._job = _Job(goal, self._sources[goal.action])
                self._job.source.begin(goal)
        if job := self._job:
            try:
                if job.storing is None and (data := job.source.poll()):
                    job.source.end()
                    job.storing = self._writer.submit(self._store, job.goal, data)
                if job.storing and job.storing.done():
                    self._finish(job, job.storing.result())
            except InputError as error:
                self._finish(job, None, str(error))

    def _withdraw(self, job: _Job) -> None:
        if job.storing:
            self._writer.submit(self._discard, job.storing)
        self._finish(job, None, "storing took too long" if job.storing else job.source.lacking)

    def _finish(self, job: _Job, finding: Finding | None, cause: str = "") -> None:
        job.source.end()
        self._job = None
        reason = "" if finding else _line(f"{job.source.name}: {cause or 'no time was left'}")
        self._node.receive(self._results, WorkResult(job.goal.number, finding, reason))

    def _store(self, goal: WorkGoal, data: Data) -> Finding:
        parcel = self._parcel(goal.stem, data.file()) if data.file else None
        return Finding(goal.action, data.value, _line(data.text), parcel)

    def _parcel(self, stem: str, file: File) -> Parcel:
        if len(file.content) > _MAX_FILE_BYTES:
            raise InputError(f"the file is over the limit of {_MAX_FILE_BYTES // MEBIBYTE} MiB")
        digest = hashlib.sha256(file.content).hexdigest()
        parcel = Parcel(f"{stem}.{file.ending}", len(file.content), digest)
        if not parcel.is_sound:
            raise InputError(f"the format {quoted(file.ending)} is not up to 8 letters and digits")
        write_atomically(self._outbox / parcel.name, file.content)
        return parcel

    def _discard(self, stored: Future[Finding]) -> None:
        if not stored.exception() and (parcel := stored.result().parcel):
            (self._outbox / parcel.name).unlink(missing_ok=True)


def _line(text: str) -> str:
    return " ".join(text.split())[:MAX_TEXT_LENGTH]
