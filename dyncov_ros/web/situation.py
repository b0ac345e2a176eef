"""The fleet at one moment, as far as the station knows it."""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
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


class Standing(IntEnum):
    """Of a POI, the most urgent first. One that is DUE is past its limit, but not surely late."""

    BLOCKED = 0
    LATE = 1
    DUE = 2
    NEAR = 3
    FRESH = 4
    CLOSED = 5
    OFF_HOURS = 6


class Wait(NamedTuple):
    """A POI's wait for a visit. It counts from the opening, and not while the POI is closed."""

    standing: Standing
    so_far_s: float
    limit_s: float

    @property
    def urgency(self) -> tuple[int, float, float]:
        return self.standing, -self.so_far_s / self.limit_s, -self.so_far_s


class Handed(NamedTuple):
    """A POI's latest change of robot."""

    time_s: float
    earlier_robot: str


class Situation:
    """`overview.time_s` is now. `pois` are the plan's, with the edits that it awaits."""

    def __init__(
        self,
        scenario: Scenario,
        issued: IssuedPlan,
        overview: Overview,
        handed_over: Mapping[str, Handed],
        news: News,
        pois: Mapping[str, Poi],
        wall_offset_s: float,
    ) -> None:
        self.scenario, self.issued, self.overview = scenario, issued, overview
        self.now, self.handed_over, self.news = overview.time_s, handed_over, news
        # The calendar goes by the wall clock, which may have been set since the station started.
        self.wall_s = self.now + wall_offset_s
        self.opening_wall_s, self.closing_wall_s = scenario.hours.interval_from(self.wall_s)
        self.in_hours = self.opening_wall_s <= self.wall_s
        self._opening_s = self.opening_wall_s - wall_offset_s
        self.clock = clock_of(scenario, self.wall_s)
        if self.clock.zero_s is not None:
            self.clock = replace(self.clock, zero_s=round(self.clock.zero_s - self.now))
        self.views = {view.name: view for view in overview.robots}
        self.poi_views = {view.name: view for view in overview.pois}
        self.cycles = {cycle.name: cycle for cycle in issued.plan.robots if cycle.stops}
        self.breaches = breaches_in_progress(scenario, issued, overview, wall_offset_s)
        self.late = {b.who for b in self.breaches if b.limit in REVISIT_LIMITS}
        self._robots = robots_by_poi(issued)
        self.pois = pois
        waits = {name: self._wait_at(poi) for name, poi in pois.items()}
        # The most urgent first.
        self.waits = dict(sorted(waits.items(), key=lambda item: item[1].urgency))

    def robots_of(self, poi: str) -> list[str]:
        return sorted(self._robots.get(poi, ()))

    def has_cycle(self, robot: str) -> bool:
        return robot in self.cycles

    def is_working(self, robot: str) -> bool:
        """Whether it drives a cycle or answers a dispatch, for all that the station knows."""
        view = self.views.get(robot)
        is_sent = any(dispatch.robot == robot for dispatch in self.overview.dispatches)
        if not (view and view.heard and (is_sent or self.has_cycle(robot))) or view.mode in HELD:
            return False
        return (is_sent or self.in_hours) and (
            not view.trouble or view.trouble.startswith("cannot reach")
        )

    def _wait_at(self, poi: Poi) -> Wait:
        view, limit_s = self.poi_views.get(poi.name), self.scenario.revisit_limit_s(poi)
        if not self.in_hours:
            return Wait(Standing.OFF_HOURS, 0.0, limit_s)
        if view is None or view.closed:
            return Wait(Standing.CLOSED if view else Standing.FRESH, 0.0, limit_s)
        wait_s = max(self.now - max(view.since_s, self._opening_s), 0.0)
        if view.unreachable:
            standing = Standing.BLOCKED
        elif poi.name in self.late:
            standing = Standing.LATE
        elif wait_s > limit_s:
            standing = Standing.DUE
        else:
            standing = Standing.NEAR if wait_s >= _NEAR * limit_s else Standing.FRESH
        return Wait(standing, wait_s, limit_s)
