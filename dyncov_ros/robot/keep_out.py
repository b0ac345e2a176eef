"""The closures that a robot knows of, and which of them it must keep out of now."""

import logging
import math
from dataclasses import dataclass, replace

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.closing import ClosingTimes, closures_id
from dyncov_ros.protocol.messages import Ack
from dyncov_ros.scenario.calendar import check_zone
from dyncov_ros.scenario.closure import Closure, Polygon
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SiteRules:
    """As the station last told them. With `id` 0, those of the robot's own scenario hold."""

    id: int = 0
    closures: tuple[Closure, ...] = ()
    time_zone: str = ""


class KeepOut:
    """It goes by the site's wall clock, so a closure begins and ends also with the station down.

    `hours` are the working hours in the station's time zone.
    """

    def __init__(self, scenario: Scenario, rules: SiteRules) -> None:
        self._scenario = scenario
        self.closed: tuple[Polygon, ...] = ()
        self._draft: SiteRules | None = None
        self._checked_s = self.until_s = math.inf
        self._follow(rules)

    @property
    def known_id(self) -> int:
        return (self._draft or self.rules).id

    def hear(self, ack: Ack) -> SiteRules:
        """The rules in force, which change only once the new ones are whole."""
        if ack.closures_id == 0:
            self._draft = None
            self._follow(SiteRules())
        elif ack.closures_id is not None:
            for known in (self._draft or self.rules, self.rules, SiteRules()):
                rules = SiteRules(ack.closures_id, known.closures + ack.closures, ack.time_zone)
                if rules.id == closures_id(rules.closures, rules.time_zone, whole=True):
                    self._draft = None
                    self._follow(rules)
                elif rules.id == closures_id(rules.closures, rules.time_zone, whole=False):
                    self._draft = rules
        return self.rules

    def review(self, wall_s: float) -> bool:
        """Bring `closed` up to date, and return whether it has changed."""
        if self._checked_s <= wall_s < self.until_s:
            return False
        before, self._checked_s = self.closed, wall_s
        self.closed = tuple(closure.polygon for closure in self._times.in_force(wall_s))
        self.until_s = self._times.next_change_s(wall_s)
        return self.closed != before

    def _follow(self, rules: SiteRules) -> None:
        scenario, calendar = self._scenario, self._scenario.calendar
        try:
            if rules.time_zone:
                check_zone(rules.time_zone)
                calendar = replace(calendar, zone_name=rules.time_zone)
        except InputError:
            advice = "install tzdata; until then this computer's zone is used"
            _log.error("the station's time zone %r is not known here: %s", rules.time_zone, advice)
        closures = rules.closures if rules.id else scenario.site.closures
        self.rules, self.hours = rules, calendar.timetable(scenario.working_hours)
        self._times = ClosingTimes(closures, calendar, scenario.robots)
        self._checked_s = math.inf
