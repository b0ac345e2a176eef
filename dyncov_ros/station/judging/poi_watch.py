"""Judging one POI: the waits for its visits, what lies there, and whether it can be reached."""

import bisect
import math
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import NamedTuple

from dyncov_ros.protocol.messages import Backlog, Event, Visit, after_visit
from dyncov_ros.scenario.calendar import Interval
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.causes import Clues, Keep
from dyncov_ros.station.judging.hours import Hours
from dyncov_ros.station.judging.series import Idleness, Waits
from dyncov_ros.station.verdict import Breach, amount, exceeds, late
from dyncov_ros.wording import counted

# The wait for a POI's first visit is no revisit: it has the drive to the cycle in it too.
_FIRST_WAIT_LIMITS = 2
# Robots report out of order, so this many arrivals at a POI stay open to reordering.
_OPEN_ARRIVALS = 64
_TIME = itemgetter(0)


@dataclass
class PoiFigures:
    """`fullest` is the most that lay at a POI with a `max_backlog`."""

    revisits: Waits = field(default_factory=Waits)
    delays: Waits = field(default_factory=Waits)
    idleness: Idleness = field(default_factory=Idleness)
    failed_work: int = 0
    fullest: float | None = None


class _Arrival(NamedTuple):
    time_s: float
    robot: str
    poi: Poi
    scenario: Scenario
    clues: Clues


class PoiWatch:
    """From when the POI enters the plan, at `added_s`, until it leaves it."""

    def __init__(
        self,
        scenario: Scenario,
        hours: Hours,
        keep: Keep,
        poi: Poi,
        added_s: float,
        figures: PoiFigures,
    ) -> None:
        self.scenario, self._hours, self._keep, self._figures = scenario, hours, keep, figures
        self.poi, self._added_s, self.removed_s = poi, added_s, math.inf
        self._closed: list[Interval] = []
        self._arrivals: list[_Arrival] = []
        self._settled_s: float | None = None
        # As the plan in force has it, and as things have gone since the last arrival.
        self._planned = self.clues = Clues()
        self._lying = Backlog(poi.name, added_s, 0.0, poi.growth_rate)
        # Visits, and the POI as it was edited, that `_lying` does not cover yet.
        self._changes: list[tuple[float, Visit | None, Poi, Clues]] = []
        self._unreached_s = self._unheard_s = added_s
        self.failed_drives = self.failed_work = self._silent_visits = 0
        self._all_visits = self._heard_visits = 0

    @property
    def is_closed(self) -> bool:
        return bool(self._closed) and self._closed[-1][1] == math.inf

    def judged_parts(self, from_s: float, until_s: float) -> list[Interval]:
        return self._hours.parts(from_s, until_s, self._closed)

    def waited_s(self, since_s: float, now: float) -> float:
        """The latest part of a wait in which a robot could have come."""
        parts = self.judged_parts(since_s, now)
        if not parts:
            return 0.0
        start_s, end_s = parts[-1]
        closing_s = end_s if end_s < now else self._hours.closing_s(start_s)
        return min(end_s, self._hours.last_call_s(closing_s)) - start_s

    def note_plan(self, now: float, poi: Poi, robots: frozenset[str], revisit_s: float) -> None:
        if (poi.growth_rate, poi.max_backlog) != (self.poi.growth_rate, self.poi.max_backlog):
            self._note_change(now, None, poi)
        self.poi = poi
        too_slow = exceeds(revisit_s, self.scenario.revisit_limit_s(poi))
        unplanned_s = min(self._planned.unplanned_s, now) if too_slow else math.inf
        if (robots, unplanned_s) != (self._planned.robots, self._planned.unplanned_s):
            self._planned = Clues(robots, unplanned_s=unplanned_s)
            unplanned_s = min(self.clues.unplanned_s, unplanned_s)
            robots |= self.clues.robots
            self.clues = replace(self.clues, robots=robots, unplanned_s=unplanned_s)

    def note_closed(self, now: float, closed: bool) -> None:
        if closed and not self.is_closed:
            self._closed.append((now, math.inf))
        elif self.is_closed and not closed:
            self._closed[-1] = (self._closed[-1][0], now)
            self.failed_drives, self.clues = 0, self._planned

    def note_docking(self, robot: str) -> None:
        if robot in self.clues.robots:
            self.clues = replace(self.clues, charging=robot)

    def note_event(self, robot: str, event: Event) -> None:
        if event.event == "arrive":
            self._arrive(robot, event.time_s)
        elif event.event == "leave" and not self.clues.failure:
            self.failed_work = 0
        elif event.event == "deliver":
            self._heard_visits += self._silent_visits > 0
            self._silent_visits = 0
        elif event.event == "skip":
            if not self.failed_drives:
                self._unreached_s = event.time_s
            self.failed_drives += 1
            self.clues = replace(self.clues, failure="a drive that did not reach it")
        elif event.event == "fail":
            self._fail(robot, event.time_s)

    def note_visit(self, visit: Visit) -> None:
        if self.poi.max_backlog < math.inf:
            arrival = next((a for a in self._arrivals[::-1] if a.time_s <= visit.ended_s), None)
            self._note_change(visit.began_s, visit, self.poi, arrival and arrival.clues)

    def end(self, end_s: float) -> None:
        """Judge all that is still open, up to `end_s`."""
        for arrival in self._arrivals:
            self._settle(arrival)
        self._arrivals.clear()
        self._judge_wait(_Arrival(end_s, "", self.poi, self.scenario, self.clues), ended=False)
        for change in self._changes:
            self._apply(*change)
        self._changes.clear()
        self._judge_backlog(self.poi, end_s, end_s, self.clues)

    def judge_reach(self, end_s: float, *, judges_link: bool, visited_now: bool) -> None:
        """Judge how the last drives and transmissions went."""
        name, failed = self.poi.name, self.failed_drives
        if failed > (self._settled_s is not None):
            text = f"cannot be reached: {counted(failed, 'drive')} to it failed in a row"
            breach = Breach("unreachable", name, failed, 0, text, self._unreached_s, end_s)
            self._keep(breach, Clues())
        # A robot that stands there now has yet to transmit.
        silent = self._silent_visits - visited_now
        heard, visits = self._heard_visits, self._all_visits - visited_now
        if judges_link and silent >= 2 + (heard > 0):
            text = f"has no link: no radio was heard from there in its last {silent} visits"
            self._keep(Breach("link", name, silent, 0, text, self._unheard_s, end_s), Clues())
        elif judges_link and 0 < 4 * heard < visits:
            # Fading lets a transmission through now and then, and that may have been the last.
            text = f"has no link: a radio was heard from there in only {heard} of {visits} visits"
            missed = visits - heard
            self._keep(Breach("link", name, missed, 0, text, self._added_s, end_s), Clues())

    def _arrive(self, robot: str, time_s: float) -> None:
        if not self._silent_visits:
            self._unheard_s = time_s
        self._silent_visits += 1
        self._all_visits += 1
        self.failed_drives = 0
        arrival = _Arrival(time_s, robot, self.poi, self.scenario, self.clues)
        bisect.insort(self._arrivals, arrival, key=_TIME)
        self.clues = self._planned
        if len(self._arrivals) > _OPEN_ARRIVALS:
            self._settle(self._arrivals.pop(0))

    def _fail(self, robot: str, time_s: float) -> None:
        """The robot's last arrival was no visit."""
        self._figures.failed_work += time_s >= 0
        self.failed_work += 1
        own = [a for a in self._arrivals if a.robot == robot and a.time_s <= time_s]
        if own:
            self._arrivals.remove(own[-1])
            self.clues = replace(own[-1].clues, failure="work that failed there")

    def _settle(self, arrival: _Arrival) -> None:
        if self._settled_s is None or arrival.time_s > self._settled_s:
            self._judge_wait(arrival, ended=True)
            self._settled_s = arrival.time_s
        if self._closed:
            needed_s = min(arrival.time_s, self._lying.time_s if self._changes else math.inf)
            self._closed = [span for span in self._closed if span[1] >= needed_s]

    def _judge_wait(self, arrival: _Arrival, *, ended: bool) -> None:
        """Each part of the wait between two closings is a wait of its own."""
        from_s = self._added_s if self._settled_s is None else self._settled_s
        until_s, _, poi, scenario, clues = arrival
        limit_s = scenario.revisit_limit_s(poi)
        for start_s, end_s in self._hours.parts(from_s, until_s, self._closed):
            if end_s < 0:
                continue
            self._figures.idleness.add(start_s, end_s)
            wait_s, arrived = end_s - start_s, ended and end_s == until_s
            first = self._settled_s is None and start_s == from_s
            if arrived and first and not exceeds(wait_s, _FIRST_WAIT_LIMITS * limit_s):
                continue
            breach = late(scenario, poi, start_s, end_s) if wait_s > limit_s else None
            if not arrived and self._is_cut_short(breach, end_s < until_s):
                continue
            waits = self._figures.revisits
            waits.add(end_s, wait_s, late=breach is not None, ended=arrived and not first)
            if breach:
                self._keep(breach, clues)

    def _is_cut_short(self, breach: Breach | None, at_closing: bool) -> bool:
        """Closing excuses a wait, unless that was late while a robot could still have come."""
        if breach is None:
            return at_closing
        closing_s = breach.until_s if at_closing else self._hours.closing_s(breach.from_s)
        return not exceeds(self._hours.last_call_s(closing_s) - breach.from_s, breach.allowed)

    def _note_change(
        self, time_s: float, visit: Visit | None, poi: Poi, clues: Clues | None = None
    ) -> None:
        if self.poi.max_backlog == math.inf and not self._changes:
            # Visits were not followed so far, and nothing is claimed about what they left.
            self._lying = Backlog(poi.name, time_s, 0.0, poi.growth_rate)
            return
        bisect.insort(self._changes, (time_s, visit, poi, clues or self.clues), key=_TIME)
        if len(self._changes) > _OPEN_ARRIVALS:
            self._apply(*self._changes.pop(0))

    def _apply(self, time_s: float, visit: Visit | None, poi: Poi, clues: Clues) -> None:
        before = self._lying
        if visit is None:
            self._lying = Backlog(poi.name, time_s, before.at(time_s), poi.growth_rate)
        else:
            peak_s = min(visit.began_s + visit.visit_s, visit.ended_s)
            self._judge_backlog(poi, peak_s, visit.ended_s, clues)
            self._lying = after_visit(before, visit)

    def _judge_backlog(self, poi: Poi, peak_s: float, until_s: float, clues: Clues) -> None:
        """What lay at the POI at its highest, in the judged time since the last visit."""
        lying, limit = self._lying, poi.max_backlog
        parts = self.judged_parts(max(lying.time_s, 0.0), peak_s) if limit < math.inf else []
        if not parts:
            return
        start_s, end_s = parts[-1]
        peak = lying.at(end_s)
        self._figures.fullest = max(self._figures.fullest or 0.0, peak)
        if not exceeds(peak, limit):
            return
        over_s = (peak - limit) / lying.growth_rate if lying.growth_rate else math.inf
        closing_s = end_s if end_s < peak_s else self._hours.closing_s(start_s)
        was_served = until_s > peak_s and end_s == peak_s
        if was_served or exceeds(lying.at(min(self._hours.last_call_s(closing_s), end_s)), limit):
            text = f"held a backlog of {amount(peak)}, where {amount(limit)} is allowed"
            span = (max(end_s - over_s, lying.time_s), until_s if was_served else end_s)
            self._keep(Breach("max_backlog", poi.name, peak, limit, text, *span), clues)
