"""The fleet at one moment, as far as the station knows it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

from dyncov_ros.protocol.messages import IssuedPlan, Mode, Overview
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.hours import clock_of
from dyncov_ros.station.verdict import REVISIT_LIMITS, breaches_in_progress, robots_by_poi
from dyncov_ros.web.news import News

HELD = {Mode.PAUSE: "paused", Mode.STOP: "stopped", Mode.DOCK: "sent to dock"}
# The share of its limit from which a POI is shown as nearly due.
_NEAR = 0.8


class Standing(Enum):
    """Of a POI, the most urgent first. One that is DUE is past its limit, but not surely late."""

    BLOCKED = "blocked"
    LATE = "late"
    DUE = "due"
    NEAR = "near"
    FRESH = "fresh"
    OFF_HOURS = "off_hours"


class Handed(NamedTuple):
    """A POI's latest change of robot."""

    time_s: float
    earlier_robot: str


class Situation:
    """`overview.time_s` is now."""

    def __init__(
        self,
        scenario: Scenario,
        issued: IssuedPlan,
        overview: Overview,
        handed_over: Mapping[str, Handed],
        news: News,
    ) -> None:
        self.scenario, self.issued, self.overview = scenario, issued, overview
        self.now, self.handed_over, self.news = overview.time_s, handed_over, news
        self.opening_s, self.closing_s = scenario.hours.interval_from(self.now)
        self.in_hours = self.opening_s <= self.now
        # The station's own times count from 0, not from now.
        clock = clock_of(scenario, self.now)
        self.clock = (
            clock if clock.zero_s is None else replace(clock, zero_s=round(clock.zero_s - self.now))
        )
        self.views = {view.name: view for view in overview.robots}
        self.poi_views = {view.name: view for view in overview.pois}
        self.cycles = {cycle.name: cycle for cycle in issued.plan.robots if cycle.stops}
        self.breaches = breaches_in_progress(scenario, issued, overview)
        self.late = {b.who for b in self.breaches if b.limit in REVISIT_LIMITS}
        self._robots = robots_by_poi(issued)
        self.by_urgency = sorted(issued.pois, key=self._urgency)

    def robots_of(self, poi: str) -> list[str]:
        return sorted(self._robots.get(poi, ()))

    def has_cycle(self, robot: str) -> bool:
        return robot in self.cycles

    def is_working(self, robot: str) -> bool:
        """Whether it drives a cycle, for all that the station knows."""
        view = self.views.get(robot)
        if not (view and view.heard and self.has_cycle(robot)) or view.mode in HELD:
            return False
        return self.in_hours and (not view.trouble or view.trouble.startswith("cannot reach"))

    def wait_s(self, poi: str) -> float:
        """It counts from the opening, and is 0 outside the working hours."""
        view = self.poi_views.get(poi)
        return max(self.now - max(view.since_s, self.opening_s), 0.0) if view else 0.0

    def standing(self, poi: Poi) -> Standing:
        view = self.poi_views.get(poi.name)
        if not self.in_hours:
            return Standing.OFF_HOURS
        if view and view.unreachable:
            return Standing.BLOCKED
        if poi.name in self.late:
            return Standing.LATE
        share = self._share(poi)
        return Standing.DUE if share > 1 else Standing.NEAR if share >= _NEAR else Standing.FRESH

    def _share(self, poi: Poi) -> float:
        limit_s = self.scenario.revisit_limit_s(poi)
        return self.wait_s(poi.name) / limit_s if limit_s < math.inf else 0.0

    def _urgency(self, poi: Poi) -> tuple[int, float, float]:
        return _RANKS[self.standing(poi)], -self._share(poi), -self.wait_s(poi.name)


_RANKS = {standing: rank for rank, standing in enumerate(Standing)}
