"""The fleet at one moment, as far as the station knows it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple

from dyncov_ros.protocol.messages import IssuedPlan, Mode, Overview
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.verdict import breaches_in_progress
from dyncov_ros.wording import Clock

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
    ) -> None:
        self.scenario, self.issued, self.overview = scenario, issued, overview
        self.now, self.handed_over = overview.time_s, handed_over
        self.views = {view.name: view for view in overview.robots}
        self.poi_views = {view.name: view for view in overview.pois}
        self.cycles = {cycle.name: cycle for cycle in issued.plan.robots if cycle.stops}
        self.breaches = breaches_in_progress(scenario, issued, overview)
        self.late = {b.who for b in self.breaches if b.limit in ("max_revisit_s", "max_period_s")}
        self._robots = robots_by_poi(issued)
        self.by_urgency = sorted(issued.pois, key=self._urgency)

    @property
    def clock(self) -> Clock:
        """A simulation has a time of day only if its scenario speaks of one."""
        scenario, zero_s = self.scenario, self.scenario.calendar.epoch_s(self.now)
        timed = [scenario.working_hours, *(closure.during for closure in scenario.site.closures)]
        if zero_s and not (scenario.simulation.start or any(timed)):
            return Clock()
        return Clock(zero_s, scenario.calendar.local(self.now).tzinfo)

    def robots_of(self, poi: str) -> list[str]:
        return self._robots.get(poi, [])

    def has_cycle(self, robot: str) -> bool:
        return robot in self.cycles

    def is_working(self, robot: str) -> bool:
        """Whether it drives a cycle, for all that the station knows."""
        view = self.views.get(robot)
        if not (view and view.heard and self.has_cycle(robot)) or view.mode in HELD:
            return False
        return not view.trouble or view.trouble.startswith("cannot reach")

    def wait_s(self, poi: str) -> float:
        view = self.poi_views.get(poi)
        return max(self.now - view.since_s, 0.0) if view else 0.0

    def standing(self, poi: Poi) -> Standing:
        view = self.poi_views.get(poi.name)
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


def robots_by_poi(issued: IssuedPlan) -> dict[str, list[str]]:
    """Several robots serve a POI where they share its cycle."""
    robots = defaultdict(list)
    for cycle in issued.plan.robots:
        for poi in {stop.poi for stop in cycle.stops if stop.is_poi}:
            robots[poi].append(cycle.name)
    return dict(robots)
