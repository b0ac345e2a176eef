"""What the live page knows: the station's latest word, and the edits that are on their way."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dyncov_ros.planning.plan import Plan
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import Backlog, IssuedPlan, Overview
from dyncov_ros.protocol.results import Observation
from dyncov_ros.report.scene import labels
from dyncov_ros.scenario.calendar import WALL_TIME_FROM_S
from dyncov_ros.scenario.limits import MAX_POIS
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.switching import routes
from dyncov_ros.station.verdict import robots_by_poi
from dyncov_ros.web import attention
from dyncov_ros.web.attention import Alert
from dyncov_ros.web.news import News
from dyncov_ros.web.rows import closure_row, dispatch_row, hours_row, poi_row, robot_row
from dyncov_ros.web.situation import Handed, Situation

# Nodes tell of their health every second.
_SILENT_AFTER_S = 5.0
_REPLANS_KEPT = 30
# The channel map changes with nearly every report, and drawing it is costly.
_REDRAW_S = 60.0
_BEFORE_ANY_PLAN = IssuedPlan(
    0, 0.0, "", Plan(status="feasible", objective_j=0.0, lower_bound_j=0.0, robots=()), ()
)


@dataclass(frozen=True)
class _Edit:
    """A change that the planner has accepted, and that plans after `version` hold."""

    name: str
    poi: Poi | None
    version: int


class Board(Agent):
    """One thread steps it, and another may read it: what they share is replaced, not changed.

    `map_version` rises whenever the map is to be drawn again.
    """

    def __init__(self, scenario: Scenario) -> None:
        heard = (Topic.PLAN, Topic.CHANNEL_MAP, Topic.BACKLOG, Topic.OBSERVATIONS, Topic.INCIDENTS)
        super().__init__(listens=[Address(topic) for topic in heard], speaks=[])
        self.scenario = scenario
        self.issued: IssuedPlan | None = None
        self.forecast: Forecast | None = None
        self.overview = Overview(0.0, (), ())
        self.news = News()
        self.map_version = 0
        # Why pushed alerts do not get through, if they do not.
        self.push_failure = ""
        self._robot_labels = labels(robot.name for robot in scenario.robots)
        self._place_labels: dict[str, str] = {}
        self._backlogs: dict[str, Backlog] = {}
        self._replans: deque[dict[str, Any]] = deque(maxlen=_REPLANS_KEPT)
        self._edits: deque[_Edit] = deque(maxlen=MAX_POIS)
        self._handed_over: dict[str, Handed] = {}
        self._last_alerts: list[Alert] = []
        self._alive_s: dict[str, float] = {}
        self._now = self._offset_s = 0.0
        self._redraw_s = math.inf
        self._drawn_closures = self.overview.closures

    @property
    def now(self) -> float:
        """On the station's clock."""
        return max(self._now + self._offset_s, self.overview.time_s)

    def note_overview(self, overview: Overview, sent_s: float) -> None:
        """`sent_s` is on the clock that steps the board, which need not be the station's."""
        self.overview, self._offset_s = overview, overview.time_s - sent_s
        # Outside a simulation it is the wall clock. A small difference is the time to send.
        was_set = sent_s >= WALL_TIME_FROM_S and abs(self._offset_s) > _SILENT_AFTER_S
        self.wall_offset_s = -self._offset_s if was_set else 0.0

    def note_alive(self, node: str) -> None:
        self._alive_s[node] = time.monotonic()

    def note_results(self, seen: Iterable[Observation]) -> None:
        self.news = self.news.with_results(seen, self.scenario.actions)

    def note_edit(self, name: str, poi: Poi | None) -> None:
        """The planner has accepted this POI, or with None its removal."""
        issued = self.issued or _BEFORE_ANY_PLAN
        # The new plan may have come before the planner's answer.
        is_planned = poi == next((known for known in issued.pois if known.name == name), None)
        self._edits.append(_Edit(name, poi, issued.version - 1 if is_planned else issued.version))

    def known_pois(self) -> dict[str, Poi]:
        """The POIs of the plan, with the edits that it does not hold yet."""
        issued = self.issued
        pois: dict[str, Poi | None] = {poi.name: poi for poi in (issued or self.scenario).pois}
        version = issued.version if issued else 0
        pois |= {edit.name: edit.poi for edit in list(self._edits) if edit.version >= version}
        return {name: poi for name, poi in pois.items() if poi}

    def health(self) -> Health:
        if self._is_alive("station"):
            return Health(Severity.OK, "ok")
        return Health(Severity.WARN, "the station is not heard")

    def alerts(self) -> list[Alert]:
        """While the station is silent, what was wrong before is taken to be so still."""
        return self._alerts(self.situation())

    def knows_all(self) -> bool:
        """Whether an alert that is missing from `alerts` is over."""
        return bool(self._is_alive("station") and self.issued and self.overview.robots)

    def snapshot(self) -> dict[str, Any]:
        """The answer to /api/state. Spans of time are counted up to now, on the station's clock."""
        situation, is_heard = self.situation(), self._is_alive("station")
        issued, now, alerts = situation.issued, situation.now, self._alerts(situation)
        shown = [*alerts] if is_heard else [attention.STATION_SILENT]
        if self.push_failure:
            shown.append(attention.not_pushed(self.push_failure))
        has_plan, clock = issued is not _BEFORE_ANY_PLAN, situation.clock
        ranks = {name: rank for rank, name in enumerate(situation.waits)}
        return {
            "time_s": now,
            "clock": clock.in_full(now)
            if clock.local(now)
            else f"{clock.at(now // 1)} into the mission",
            "has_time_of_day": clock.local(now) is not None,
            "hours": hours_row(situation),
            "station_heard": is_heard,
            "attention": attention.grouped(shown),
            "breaches": len(situation.breaches),
            "robots": [
                robot_row(robot, situation, self._place_labels)
                | {"label": self._robot_labels[robot.name]}
                for robot in self.scenario.robots
            ],
            "pois": [
                poi_row(poi, situation, self._backlogs.get(name)) | {"rank": ranks[name]}
                for name, poi in situation.pois.items()
            ],
            "dispatches": [dispatch_row(each, situation) for each in situation.overview.dispatches],
            "closures": [closure_row(each, situation) for each in situation.overview.closures],
            "pending_pois": self._pending_edits(situation) if has_plan else [],
            "plan": {"version": issued.version, "status": issued.plan.status} if has_plan else None,
            "replans": [
                {**replan, "age_s": round(max(now - replan["time_s"], 0.0))}
                for replan in list(self._replans)
            ],
            "actions": list(self.scenario.actions),
            "has_results": self.scenario.has_results,
            "results_version": self.news.version,
            "has_docks": bool(self.scenario.docks),
            "needs_gain": self.scenario.channel is None,
            "map_version": self.map_version,
        }

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        self._now = now
        if seen := [body for (topic, _), body in inbox if topic is Topic.OBSERVATIONS]:
            self.note_results(seen)
        for (topic, _), body in inbox:
            if topic is Topic.PLAN:
                self._note_plan(body)
            elif topic is Topic.BACKLOG:
                self._backlogs.update((backlog.poi, backlog) for backlog in body.pois)
            elif topic is Topic.INCIDENTS:
                self.news = self.news.with_mishap(body)
            elif topic is Topic.CHANNEL_MAP:
                wait_s = _REDRAW_S if self.forecast else 0.0
                self.forecast, self._redraw_s = body, min(self._redraw_s, time.monotonic() + wait_s)
        if self._drawn_closures != (closures := self.overview.closures):
            self._drawn_closures, self._redraw_s = closures, 0.0
        if time.monotonic() >= self._redraw_s:
            self.map_version, self._redraw_s = self.map_version + 1, math.inf

    def _note_plan(self, issued: IssuedPlan) -> None:
        before, self.issued = self.issued, issued
        if before == issued:
            return
        if before and before.epoch != issued.epoch:
            # The versions of another planner say nothing of these edits.
            self._edits = deque(maxlen=MAX_POIS)
        self._place_labels = labels(place.name for place in (*issued.pois, *self.scenario.docks))
        rerouted = before is None or routes(before.plan) != routes(issued.plan)
        redrawn = rerouted or (before is not None and before.pois != issued.pois)
        self._redraw_s = 0.0 if redrawn else min(self._redraw_s, time.monotonic() + _REDRAW_S)
        # Changes of power come often, and would push the rest off the list.
        if self._replans and not self._replans[0]["rerouted"]:
            self._replans.popleft()
        replan = {"version": issued.version, "time_s": issued.issued_s, "reason": issued.reason}
        self._replans.appendleft(replan | {"rerouted": rerouted})
        earlier, handed_over = robots_by_poi(before or issued), {}
        for poi, robots in robots_by_poi(issued).items():
            if not robots.intersection(earlier.get(poi, ())):
                handed_over[poi] = Handed(issued.issued_s, min(earlier.get(poi, [""])))
            elif poi in self._handed_over:
                handed_over[poi] = self._handed_over[poi]
        self._handed_over, known = handed_over, self._backlogs
        self._backlogs = {poi.name: known[poi.name] for poi in issued.pois if poi.name in known}

    def _is_alive(self, node: str) -> bool:
        return time.monotonic() < self._alive_s.get(node, -math.inf) + _SILENT_AFTER_S

    def situation(self) -> Situation:
        issued, overview = self.issued or _BEFORE_ANY_PLAN, replace(self.overview, time_s=self.now)
        pois = {} if issued is _BEFORE_ANY_PLAN else self.known_pois()
        return Situation(
            self.scenario, issued, overview, self._handed_over, self.news, pois, self.wall_offset_s
        )

    def _alerts(self, situation: Situation) -> list[Alert]:
        if not self._is_alive("station"):
            return [attention.STATION_SILENT, *self._last_alerts]
        alerts = [] if self._is_alive("planner") else [attention.PLANNER_SILENT]
        has_plan = situation.issued is not _BEFORE_ANY_PLAN
        alerts += attention.alerts_in(situation) if has_plan else [attention.NO_PLAN]
        self._last_alerts = alerts
        return alerts

    def _pending_edits(self, situation: Situation) -> list[str]:
        """The edited POIs whose robots, or for one without any all robots, have an older plan."""
        views, edits, pending = situation.views, self._edits, []
        for edit in list(edits):
            robots = situation.robots_of(edit.name) or situation.cycles
            versions = [views[name].plan_version if name in views else 0 for name in robots]
            if min([situation.issued.version, *versions]) > edit.version:
                edits.remove(edit)
            else:
                pending.append(edit.name)
        return list(dict.fromkeys(pending))
