"""An observer that sees every robot, link or no link, and says when the mission is over."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.messages import Event, IssuedPlan
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.events_file import EventsFile
from dyncov_ros.station.record import MissionRecord, RecordKeeper
from dyncov_ros.station.verdict import driven_period_s

_log = logging.getLogger(__name__)
_PROGRESS_LINES = 10
# A mission in which no awaited robot ends a lap for this many periods is given up.
_PATIENCE_PERIODS = 50
_SHORTEST_PERIOD_S = 10.0
_FLEET_TOPICS = (
    Topic.CHANNEL_MAP,
    Topic.PLAN,
    Topic.FLEET,
    Topic.BACKLOG,
    Topic.REPORTS,
    Topic.SEPARATION,
    Topic.INCIDENTS,
    Topic.OBSERVATIONS,
)
_ROBOT_TOPICS: dict[Topic, Callable[[RecordKeeper, str, Any], None]] = {
    Topic.STATUS: RecordKeeper.note_status,
    Topic.EVENT: RecordKeeper.note_event,
    Topic.VISIT: RecordKeeper.note_visit,
    Topic.CONNECTIVITY: RecordKeeper.note_transmission,
    Topic.LAP: RecordKeeper.note_lap,
}


class Recorder(Agent):
    """It is `finished` after `hours` or, without those, after `periods` laps of the slowest robot.

    With neither, it never is. `events` is the path of the events.csv to write.
    """

    def __init__(
        self, scenario: Scenario, periods: int, hours: float = 0.0, events: Path | None = None
    ) -> None:
        super().__init__(
            listens=[Address(topic) for topic in _FLEET_TOPICS]
            + [Address(topic, robot.name) for robot in scenario.robots for topic in _ROBOT_TOPICS]
            + [Address(Topic.TRUE_CHARGE, r.name) for r in scenario.robots if r.battery_wh],
            speaks=[],
        )
        self._keeper = RecordKeeper(scenario)
        self.record = self._keeper.record
        self.record.results = results_folder(events.parent) if events else None
        self.finished = False
        self._periods, self._end_s = periods, 3600 * hours
        self._events = EventsFile(events) if events else None
        self._working: list[str] = []
        self._skipped_s: dict[str, float] = {}
        self._period_s = _SHORTEST_PERIOD_S
        self._done = 0
        self._progress_s = 0.0

    def health(self) -> Health:
        if self._end_s:
            return Health(Severity.OK, f"{self.record.duration_s / 3600:.2f} h of the mission")
        return Health(Severity.OK, f"{self._done} laps of the slowest robot")

    def close(self) -> MissionRecord:
        if self._events and self.record.plans:
            self._events.write()
            self._events.close()
            self._events = None
        return self._keeper.close()

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        record, keeper = self.record, self._keeper
        record.duration_s = now
        # Robots tell what they believe of their charge, and the world answers with the truth.
        true_wh = {robot: body for (topic, robot), body in inbox if topic is Topic.TRUE_CHARGE}
        for (topic, robot), body in inbox:
            if topic is Topic.TRUE_CHARGE:
                continue
            if robot:
                if robot in true_wh and topic in (Topic.EVENT, Topic.STATUS):
                    body = replace(body, battery_wh=true_wh[robot])
                _ROBOT_TOPICS[topic](keeper, robot, body)
                if topic is Topic.EVENT:
                    self._note_event(robot, body)
            elif topic is Topic.REPORTS:
                if body.robot in record.robots:
                    keeper.judge.note_contact(body.robot, now)
            elif topic is Topic.BACKLOG:
                keeper.note_backlogs(body.time_s, body.pois)
            elif topic is Topic.PLAN:
                self._note_plan(body)
            elif topic is Topic.FLEET:
                keeper.note_closures(now, body.closed)
            elif topic is Topic.INCIDENTS:
                keeper.note_incident(body)
            elif topic is Topic.OBSERVATIONS:
                keeper.note_observation(body)
            elif topic is Topic.SEPARATION:
                record.closest_m, record.closest_robots = body.distance_m, body.robots
            else:
                record.forecast = body
        if record.plans and self._end_s:
            self._count_hours(now)
        elif record.plans and self._periods:
            self._count_laps(now)

    def _note_event(self, robot: str, event: Event) -> None:
        if event.event == "skip":
            self._skipped_s[event.place] = event.time_s
        if self._events:
            self._events.write(robot, event)

    def _note_plan(self, issued: IssuedPlan) -> None:
        if not self.record.plans:
            self._progress_s = issued.issued_s
        self._keeper.note_plan(issued)
        self._working = [cycle.name for cycle in issued.plan.robots if cycle.stops]
        slowness = 1 / min(self.record.scenario.simulation.speed_factor, 1.0)
        periods_s = [slowness * driven_period_s(cycle) for cycle in issued.plan.robots]
        self._period_s = max(filter(math.isfinite, [_SHORTEST_PERIOD_S, *periods_s]))

    def _count_hours(self, now: float) -> None:
        done = int(_PROGRESS_LINES * now / self._end_s)
        if done > self._done:
            self._done = done
            _log.info("%.0f s: %.3g of %g hours", now, now / 3600, self._end_s / 3600)
        self.finished = self.record.complete = now >= self._end_s
        self._wake_by(self._end_s)

    def _count_laps(self, now: float) -> None:
        record = self.record
        breakdowns = record.scenario.simulation.breakdowns
        gone = {b.robot: b.from_s for b in breakdowns if b.from_s <= now and math.isinf(b.until_s)}
        counts = [len(record.robots[name].laps) for name in self._working if name not in gone]
        laps = min(min(counts, default=0), self._periods)
        # Only a new best is progress, or robots that come and go could keep a mission alive.
        if laps > self._done:
            if laps % math.ceil(self._periods / _PROGRESS_LINES) == 0 or laps == self._periods:
                _log.info(
                    "%.0f s: the slowest robot has done %d of %d laps", now, laps, self._periods
                )
            self._done, self._progress_s = laps, now
        record.complete = laps == self._periods
        if record.complete and gone and record.scenario.mission.replans_unasked:
            # The mission is not over while the others have yet to try a lost robot's POIs.
            record.complete = all(
                max(backlog.time_s, self._skipped_s.get(name, 0.0)) > max(gone.values())
                for name, backlog in self._keeper.backlogs.items()
            )
        opening_s, _ = record.scenario.hours.interval_from(now)
        deadline_s = max(self._progress_s, opening_s) + _PATIENCE_PERIODS * self._period_s
        if now >= deadline_s:
            _log.warning("%.0f s: giving up, since the mission makes no more progress", now)
        self.finished = record.complete or now >= deadline_s
        self._wake_by(deadline_s)
