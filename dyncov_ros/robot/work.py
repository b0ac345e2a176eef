"""The work at a POI, and sending its results home."""

import logging
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from pathlib import Path

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import Cargo, EventKind, Task
from dyncov_ros.protocol.results import (
    BACKLOG_ACTION,
    MAX_PARCEL_BYTES,
    MAX_TEXT_LENGTH,
    STORAGE_FULL,
    Finding,
    Parcel,
    Receipt,
    Result,
    WorkGoal,
    WorkResult,
)
from dyncov_ros.robot.drive import Attempt, Routine, Send, SensorState
from dyncov_ros.robot.follower import turn_to
from dyncov_ros.robot.logbook import Logbook
from dyncov_ros.robot.outbox import Outbox, Waiting
from dyncov_ros.robot.transmitter import Transmitter, wait_until
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)
_TRIES = 2
# An action may take twice the time planned for the whole visit. A camera may first have to start.
_LEAST_TIMEOUT_S = 8.0
_REASON_S = 0.5
# A robot is at rest once it has moved less than this in a look. Localisation may tremble for ever.
_LOOK_S, _STILL_M, _STILL_RAD, _LONGEST_SETTLING_S = 0.2, 0.01, 0.01, 3.0
# A robot gives up waiting for an upload that takes this many times too long, or these seconds.
_STALL_FACTOR, _STALL_S = 2.0, 15.0
# Where the radio draws less than this share of what standing does, full power is the cheapest.
_CHEAP_RADIO = 0.1
_RATE_MEMORY = 0.8
# A short upload tells more of the link's delay than of its rate.
_TELLING_S = 1.0
# Days of visits. Past it the work fails, well before the log would have to drop entries.
_MOST_WAITING = 5000


@dataclass
class WorkState:
    """`open` is the result of the latest arrival, until it is logged, and `due_s` its deadline.

    `served` is backlog that was taken on after its visit's result was closed.
    """

    outbox: Outbox = field(default_factory=Outbox)
    open: Result | None = None
    due_s: float = 0.0
    served: float = 0.0
    rate_factor: float = 1.0


class Work:
    """`discarded` collects the parcels whose files may go, once the state is saved.

    It `has_news` from when a result or its arrival is logged until a report has carried that.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        state: WorkState,
        logbook: Logbook,
        sensors: SensorState,
        radio: Transmitter,
        tell: Send,
        note_event: Callable[[EventKind, str], None],
    ) -> None:
        self._scenario, self._robot, self.state, self._logbook = scenario, robot, state, logbook
        self._sensors, self._radio, self._tell, self._note_event = sensors, radio, tell, note_event
        self._has_results = scenario.has_results
        self._goals = self._receipts = 0
        self._reviewed = (0, 0)
        self._is_listed = False
        self._receipt_s = -math.inf
        # While the robot stands to upload: since when it is here, and at this power.
        self._spot: tuple[float, float] | None = None
        self._cause = ""
        self.answer: WorkResult | None = None
        self.discarded: list[str] = []
        self.has_news = self.is_busy = False

    @property
    def cargo(self) -> Cargo:
        outbox = self.state.outbox
        return Cargo(len(outbox.waiting), outbox.size_bytes, self.state.rate_factor)

    def open(self, task: Task, lap_s: float) -> None:
        """The robot has arrived at a POI. Without a limit, its result is wanted within a lap."""
        self.abandon()
        self._has_results |= bool(task.max_delay_s)
        if self._has_results:
            now, pose = self._sensors.now, self._sensors.pose
            arrived_s = now + self._logbook.clock_offset_s
            self.state.open = Result(task.stop.poi, arrived_s, pose.x, pose.y, pose.yaw)
            self.state.due_s = now + (task.max_delay_s or lap_s)

    def do(self, task: Task) -> Attempt:
        """Do those of the actions that are still to be done, and return whether all worked."""
        state = self.state
        if not (state.open and task.actions):
            return True
        self.is_busy, failures = True, []
        try:
            yield from self._come_to_rest()
            pose = self._sensors.pose
            state.open = replace(state.open, x=pose.x, y=pose.y, yaw_rad=pose.yaw)
            done = {finding.action for finding in state.open.findings}
            for action in (action for action in task.actions if action not in done):
                if finding := (yield from self._try(task, action)):
                    state.open = replace(state.open, findings=(*state.open.findings, finding))
                else:
                    failures.append(f"{action}: {self._cause}")
        finally:
            self.is_busy = False
        if failures:
            self._close("; ".join(failures))
        return not failures

    def room_s(self, task: Task) -> float:
        """For how long the robot can take on a POI's backlog before its storage is full."""
        bytes_per_s = self._scenario.bytes_per_backlog * task.service_rate
        return max(self._room_bytes, 0.0) / bytes_per_s if bytes_per_s else math.inf

    def finish(self, served: float) -> None:
        """The visit is over, and took on so much backlog."""
        state = self.state
        state.served += served * bool(self._scenario.bytes_per_backlog)
        if state.open and state.served > 0:
            size = min(round(state.served * self._scenario.bytes_per_backlog), MAX_PARCEL_BYTES)
            finding = Finding(BACKLOG_ACTION, state.served, "", Parcel(f"{self._stem()}.dat", size))
            state.open = replace(state.open, findings=(*state.open.findings, finding))
            state.served = 0.0
        self._close("")

    def abandon(self) -> None:
        """The robot leaves. If its work is not done, that arrival was no visit."""
        self._close("the robot was called away")

    def upload(
        self, task: Task, arrived_s: float, next_chance_s: float, leave_by_s: float
    ) -> Routine:
        """Stand and send for the planned time, and longer for what cannot wait for the next chance.

        Only the planned time may cost another POI its slack.
        """
        sensors, outbox, radio = self._sensors, self.state.outbox, self._radio
        planned_s, full_w = sensors.now + task.stop.upload_s, self._robot.max_tx_power_w
        is_cheap = full_w <= _CHEAP_RADIO * self._robot.stopped_power_w
        self._receipt_s, self._spot = sensors.now, (arrived_s, sensors.now)
        try:
            while radio.link_up and (parcels := outbox.uploads().parcels):
                until_s = min(leave_by_s, self._receipt_s + self._longest_s(parcels[0]))
                is_behind = sensors.now >= planned_s
                if is_behind and not (sensors.now < until_s and outbox.is_due_by(next_chance_s)):
                    break
                if (is_cheap or is_behind) and radio.stop_power_w != full_w:
                    radio.stop_power_w, self._spot = full_w, (arrived_s, sensors.now)
                yield until_s if is_behind else planned_s
        finally:
            self._spot = None

    def hear(self, receipt: Receipt) -> None:
        """The station has a parcel."""
        self._receipt_s = self._sensors.now
        if self.state.outbox.release(receipt.parcel.name):
            self.discarded += [receipt.parcel.name] * bool(receipt.parcel.sha256)
            self._receipts += 1
            self._learn_rate(receipt)
            # There is a link, then, for log entries that have not got through yet.
            self.has_news |= len(self._logbook) > 0
            self._list_uploads()

    def review(self) -> None:
        """Note an event for each result that the station now holds whole."""
        if self._has_results and not self._is_listed:
            self._list_uploads()
        outbox = self.state.outbox
        if self._reviewed == (progress := (self._logbook.oldest, self._receipts)):
            return
        self._reviewed, arrived = progress, outbox.take_arrived(self._logbook.oldest)
        for poi in arrived:
            self._note_event("result", poi)
        self.has_news |= bool(arrived)

    def take_stock(self, folder: Path) -> None:
        """After a start: a kill may have left files that the state lacks, or the reverse."""
        found = {path.name for path in folder.glob("*")} | {path.name for path in folder.glob(".*")}
        if any(parcel.sha256 and parcel.name not in found for parcel in self._open_parcels()):
            self.state.open = self.state.open and replace(self.state.open, findings=())
        self.state.outbox.write_off(lambda parcel: parcel.name not in found)
        needed = {parcel.name for parcel in (*self.state.outbox.parcels(), *self._open_parcels())}
        self.discarded += sorted(found - needed)

    @property
    def _room_bytes(self) -> float:
        if self._robot.storage_bytes == math.inf:
            return math.inf
        unlogged = sum(parcel.size_bytes for parcel in self._open_parcels())
        return self._robot.storage_bytes - self.state.outbox.size_bytes - unlogged

    def _open_parcels(self) -> tuple[Parcel, ...]:
        findings = self.state.open.findings if self.state.open else ()
        return tuple(finding.parcel for finding in findings if finding.parcel)

    def _list_uploads(self) -> None:
        self._is_listed = True
        self._tell(Topic.UPLOADS, self.state.outbox.uploads())

    def _stem(self) -> str:
        """No other parcel of this robot has it, since each start has an epoch of its own."""
        self._goals += 1
        return f"{self._logbook.epoch:08x}-{self._goals}"

    def _come_to_rest(self) -> Routine:
        sensors = self._sensors
        latest_s = sensors.now + _LONGEST_SETTLING_S
        while sensors.now < latest_s:
            before, before_s = sensors.pose, sensors.pose_s
            yield from wait_until(sensors, sensors.now + _LOOK_S)
            while sensors.pose_s <= before_s and sensors.now < latest_s:
                yield sensors.now + _LOOK_S
            moved_m = math.dist(before.position, sensors.pose.position)
            if moved_m < _STILL_M and abs(turn_to(before.yaw, sensors.pose.yaw)) < _STILL_RAD:
                return

    def _try(self, task: Task, action: str) -> Generator[float, None, Finding | None]:
        known = self._scenario.actions.get(action)
        is_crowded = len(self.state.outbox.waiting) >= _MOST_WAITING
        if is_crowded or (known and known.bytes > self._room_bytes):
            self._cause = STORAGE_FULL
            return None
        for _ in range(_TRIES):
            answer = yield from self._ask(task, action)
            if (finding := answer.finding) is None:
                self._cause = answer.reason or "it failed"
            elif finding.parcel and finding.parcel.size_bytes > self._room_bytes:
                self.discarded.append(finding.parcel.name)
                self._cause = STORAGE_FULL
                return None
            else:
                return finding
        return None

    def _ask(self, task: Task, action: str) -> Generator[float, None, WorkResult]:
        sensors, stem = self._sensors, self._stem()
        goal = WorkGoal(self._goals, task.stop.poi, action, stem, task.visit_s / len(task.actions))
        timeout_s = max(2 * task.visit_s, _LEAST_TIMEOUT_S)
        self._tell(Topic.WORK_GOAL, goal)
        try:
            yield from self._await(goal, sensors.now + timeout_s)
        finally:
            if not self._answered(goal):
                self._tell(Topic.WORK_GOAL, WorkGoal(goal.number, goal.poi))
        # A goal that is withdrawn is answered with what it was waiting for.
        yield from self._await(goal, sensors.now + _REASON_S)
        return self._answered(goal) or WorkResult(
            goal.number, None, f"no answer in {timeout_s:g} s"
        )

    def _answered(self, goal: WorkGoal) -> WorkResult | None:
        return self.answer if self.answer and self.answer.number == goal.number else None

    def _await(self, goal: WorkGoal, until_s: float) -> Routine:
        while not self._answered(goal) and self._sensors.now < until_s:
            yield until_s

    def _close(self, failure: str) -> None:
        state = self.state
        if state.open is None:
            return
        result, parcels = (
            replace(state.open, failure=failure[:MAX_TEXT_LENGTH]),
            self._open_parcels(),
        )
        state.open, self.has_news = None, True
        self._logbook.note("results", result)
        entry = self._logbook.draft.number
        state.outbox.waiting.append(Waiting(result.poi, state.due_s, entry, parcels, bool(failure)))
        if failure:
            _log.warning("%s: the work at %s failed: %s", self._robot.name, result.poi, failure)
            self._note_event("fail", result.poi)
        self._list_uploads()

    def _longest_s(self, parcel: Parcel) -> float:
        slowest = min((rate.bytes_per_s for rate in self._scenario.link.rates), default=math.inf)
        return _STALL_S + _STALL_FACTOR * parcel.size_bytes / (slowest * self.state.rate_factor)

    def _learn_rate(self, receipt: Receipt) -> None:
        """From a parcel that was sent whole from one spot, at a signal that is known."""
        link, state = self._scenario.link, self.state
        arrived_s, steady_s = self._spot or (math.inf, math.inf)
        if not (link.rates and _TELLING_S <= receipt.sending_s <= self._sensors.now - steady_s):
            return
        snr_db = self._radio.snr_db(arrived_s)
        if snr_db is None and len(link.rates) > 1:
            return
        stated = link.rates[0].bytes_per_s if snr_db is None else link.bytes_per_s(snr_db)
        if stated and receipt.parcel.size_bytes:
            factor = receipt.parcel.size_bytes / receipt.sending_s / stated
            state.rate_factor = state.rate_factor**_RATE_MEMORY * factor ** (1 - _RATE_MEMORY)
