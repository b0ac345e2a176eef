"""Whether a mission keeps its limits: the one place where that is judged."""

import math
from collections import defaultdict
from dataclasses import replace

from dyncov_ros.protocol.messages import Event, Incident, IssuedPlan, Lap, Visit
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.causes import Clues, explained, with_lasting_halts
from dyncov_ros.station.judging.charge_watch import ChargeWatch
from dyncov_ros.station.judging.dock_watch import DockWatch
from dyncov_ros.station.judging.hours import Hours
from dyncov_ros.station.judging.poi_watch import PoiFigures, PoiWatch
from dyncov_ros.station.judging.robot_watch import RobotWatch
from dyncov_ros.station.verdict import (
    Breach,
    Verdict,
    driven_period_s,
    in_order,
    robots_by_poi,
)
from dyncov_ros.wording import listed

# Of each limit and name, the worst are kept; and of each kind of incident, the longest.
_MOST_OCCURRENCES = 20
_MOST_INCIDENTS = 400


class Judge:
    """Takes a mission's plans, events, laps and incidents as they come, in constant memory.

    What is judged begins at time 0, which is `began_s` on the station's clock. Earlier news only
    tells how things stood then. Unless it `sees_all`, it knows only what has reached the station.
    """

    def __init__(self, scenario: Scenario, sees_all: bool = True, began_s: float = 0.0) -> None:
        self._sees_all = sees_all
        self.hours = Hours(scenario, began_s)
        self.robots: dict[str, RobotWatch] = {}
        self.charges: dict[str, ChargeWatch] = {}
        self.pois: dict[str, PoiWatch] = {}
        self.figures: dict[str, PoiFigures] = defaultdict(PoiFigures)
        self.unlisted_incidents = 0
        self._issued: IssuedPlan | None = None
        self._breaches: dict[tuple[str, str], list[tuple[Breach, Clues]]] = defaultdict(list)
        self._unlisted = 0
        self._docks = DockWatch()
        self._incidents: dict[str, dict[tuple[str, float], Incident]] = defaultdict(dict)
        self._take_up(scenario)

    def note_scenario(self, now: float, scenario: Scenario, began_s: float) -> None:
        """What happens from `now` on is judged by this one."""
        self.hours.note_scenario(now, scenario, began_s)
        self._take_up(scenario)

    def begin_anew(self, now: float) -> None:
        """Forget the POIs' past, of which only a part was told."""
        self.pois.clear()
        issued, self._issued = self._issued, None
        if issued:
            self.note_plan(replace(issued, issued_s=now))

    def note_plan(self, issued: IssuedPlan) -> None:
        before, self._issued, now = self._issued, issued, issued.issued_s
        if before and is_retuned(before, issued):
            return
        servers, revisits_s = robots_by_poi(issued), _planned_revisits_s(issued)
        self.hours.note_plan(issued.plan)
        closed = set(issued.closed)
        for poi in issued.pois:
            name, watch = poi.name, self.pois.get(poi.name)
            if watch and watch.removed_s < math.inf:
                watch.end(watch.removed_s)
            if not watch or watch.removed_s < math.inf:
                figures = self.figures[name]
                watch = PoiWatch(self._scenario, self.hours, self._keep, poi, now, figures)
                self.pois[name] = watch
            watch.note_closed(now, name in closed)
            revisit_s = 0.0 if watch.is_closed else revisits_s.get(name, math.inf)
            watch.note_plan(now, poi, servers.get(name, frozenset()), revisit_s)
        for name in self.pois.keys() - {poi.name for poi in issued.pois}:
            self.pois[name].removed_s = min(self.pois[name].removed_s, now)
        laps_s = {cycle.name: driven_period_s(cycle) for cycle in issued.plan.robots if cycle.stops}
        for name, robot in self.robots.items():
            robot.note_duty(now, laps_s.get(name))

    def note_contact(self, robot: str, time_s: float) -> None:
        """The station has heard from the robot."""
        self.robots[robot].note_contact(time_s)

    def note_battery(self, robot: str, time_s: float, battery_wh: float) -> None:
        self.charges[robot].read(time_s, battery_wh)

    def note_event(self, robot: str, event: Event) -> None:
        doer, watch, kind = self.robots[robot], self.pois.get(event.place), event.event
        if kind != "result":
            doer.at = event.place if kind in ("arrive", "leave") else ""
            self.charges[robot].read(event.time_s, event.battery_wh)
        if kind == "deliver":
            doer.has_delivered = True
        elif kind == "dock":
            for other in self.pois.values():
                other.note_docking(robot)
        elif kind == "skip" and any(dock.name == event.place for dock in self._scenario.docks):
            self._docks.note_failure(robot, event.place, event.time_s)
        if watch is None:
            return
        if self._follows_results or watch.poi.max_delay_s < math.inf:
            limit_s = self._scenario.delay_limit_s(watch.poi)
            doer.follow_result(event, limit_s, self.figures[event.place].delays)
        if event.time_s <= watch.removed_s:
            watch.note_event(robot, event)

    def note_visit(self, visit: Visit) -> None:
        if visit.reached and (watch := self.pois.get(visit.poi)):
            watch.note_visit(visit)

    def note_lap(self, robot: str, lap: Lap) -> None:
        self.robots[robot].note_lap(lap)

    def note_incident(self, incident: Incident) -> None:
        """One that is told again takes the place of its earlier self."""
        alike = self._incidents[incident.kind]
        alike[incident.who, incident.from_s] = incident
        if len(alike) > 2 * _MOST_INCIDENTS:
            for key in sorted(alike, key=lambda key: _importance(alike[key]))[:-_MOST_INCIDENTS]:
                self.unlisted_incidents += alike.pop(key).from_s >= 0

    def incidents(self, end_s: float) -> list[Incident]:
        """Those that reach into the time from 0 to `end_s`. One that goes on has no `until_s`."""
        return [
            replace(incident, until_s=None) if (incident.until_s or 0.0) > end_s else incident
            for incident in self._all_incidents()
            if incident.from_s <= end_s and (incident.until_s is None or incident.until_s >= 0)
        ]

    def close(self, end_s: float, backlogs: Verdict) -> Verdict:
        """The verdict at the end. `backlogs` has what the station's ledger shows."""
        if self._issued is None:
            return Verdict(doubts=("the mission ended before its first plan",))
        doubts = [charge.end(end_s) for charge in self.charges.values()]
        doubts += self._close_pois(self._issued, end_s)
        for breach in backlogs.breaches:
            self._keep(breach, self.pois[breach.who].clues)
        self._judge_storage(end_s)
        incidents = self._all_incidents()
        cases = [
            [explained(breach, clues, incidents) for breach, clues in alike]
            for alike in self._breaches.values()
        ]
        return Verdict(
            tuple(in_order(max(alike, key=lambda breach: breach.excess) for alike in cases)),
            (*filter(None, doubts), *backlogs.doubts),
            tuple(sorted((breach for alike in cases for breach in alike), key=_beginning)),
            self._unlisted,
        )

    def _take_up(self, scenario: Scenario) -> None:
        self._scenario, self._follows_results = scenario, scenario.has_results
        for watch in self.pois.values():
            watch.scenario = scenario
        for robot in scenario.robots:
            name = robot.name
            if name not in self.robots:
                self.robots[name] = RobotWatch(scenario, self.hours, self._keep, robot)
                self.charges[name] = ChargeWatch(robot, self._keep, self._sees_all)
            self.robots[name].robot = robot
            self.charges[name].fit(robot)

    def _all_incidents(self) -> list[Incident]:
        noted = [incident for alike in self._incidents.values() for incident in alike.values()]
        return with_lasting_halts([*noted, *self._docks.beyond(noted)])

    def _close_pois(self, issued: IssuedPlan, end_s: float) -> list[str]:
        # A visit may have been made and not yet told, unless the robot has long been silent.
        sure_s = {}
        for name, doer in self.robots.items():
            lost = doer.end_silences(end_s)
            sure_s[name] = end_s if lost or self._sees_all else min(doer.heard_s, end_s)
        servers = robots_by_poi(issued)
        for name, watch in self.pois.items():
            told_s = (sure_s.get(robot, end_s) for robot in servers.get(name, ()))
            watch.end(min(watch.removed_s, end_s, *told_s))
            for doer in self.robots.values():
                doer.end_results(name, end_s, self.figures[name].delays)
        current = {
            name: watch
            for name, watch in self.pois.items()
            if watch.removed_s == math.inf and not watch.is_closed
        }
        anywhere = any(doer.has_delivered for doer in self.robots.values())
        judges_link = self._scenario.mode == "intensive" and anywhere
        visited = {doer.at for doer in self.robots.values()}
        for name, watch in current.items():
            watch.judge_reach(end_s, judges_link=judges_link, visited_now=name in visited)
        doubts = {
            "no revisit yet at {}": [n for n in current if not self.figures[n].revisits.count],
            "the last drive to {} failed": [n for n in current if current[n].failed_drives],
            "the work at {} keeps failing": [n for n in current if current[n].failed_work > 1],
        }
        return [text.format(listed(names)) for text, names in doubts.items() if names]

    def _judge_storage(self, end_s: float) -> None:
        for loss in self.incidents(end_s):
            if loss.kind == "data_lost" and loss.who in self.robots:
                detail = loss.detail.removeprefix(f"{loss.who}: ")
                text = f"lost data ({detail})" if detail else "lost data"
                span = (loss.from_s, end_s if loss.until_s is None else loss.until_s)
                breach = Breach("storage_bytes", loss.who, 1, 0, text, *span)
                self._keep(breach, Clues(frozenset([loss.who])))

    def _keep(self, breach: Breach, clues: Clues) -> None:
        alike = self._breaches[breach.limit, breach.who]
        alike.append((breach, clues))
        if len(alike) > _MOST_OCCURRENCES:
            alike.pop(min(range(len(alike)), key=lambda index: (alike[index][0].excess, -index)))
            self._unlisted += 1


def is_retuned(before: IssuedPlan, issued: IssuedPlan) -> bool:
    """Whether a plan is another one under a new number, as most of a journal's are."""
    same = before.plan is issued.plan and before.pois is issued.pois
    return same and before.closed == issued.closed


def _planned_revisits_s(issued: IssuedPlan) -> dict[str, float]:
    revisits_s: dict[str, float] = {}
    for cycle in (cycle for cycle in issued.plan.robots if cycle.period_s):
        stretch = driven_period_s(cycle) / cycle.period_s
        for stop in cycle.stops:
            revisit_s = stretch * (stop.revisit_s or cycle.period_s)
            revisits_s[stop.poi] = max(revisits_s.get(stop.poi, 0.0), revisit_s)
    return revisits_s


def _importance(incident: Incident) -> tuple[float, float]:
    until_s = math.inf if incident.until_s is None else incident.until_s
    return until_s - incident.from_s, incident.from_s


def _beginning(breach: Breach) -> tuple[float, str, str]:
    return breach.from_s, breach.limit, breach.who
