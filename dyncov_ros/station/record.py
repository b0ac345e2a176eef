"""What happened in a mission, for the summary and the report. Times count from its start."""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, MutableSequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import (
    NO_BATTERY,
    Backlog,
    ConnectivityReport,
    Event,
    Incident,
    IssuedPlan,
    Lap,
    RobotStatus,
    Visit,
)
from dyncov_ros.protocol.results import Observation
from dyncov_ros.scenario.calendar import Interval
from dyncov_ros.scenario.closure import Closure, Polygon
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.hours import clock_of
from dyncov_ros.station.judging.judge import Judge, is_retuned
from dyncov_ros.station.judging.series import Highs, Idleness, Waits, levels_off
from dyncov_ros.station.result_history import Alert, ResultHistory
from dyncov_ros.station.verdict import (
    Breach,
    Verdict,
    amount,
    cycles_by_poi,
    driven_period_s,
    robots_by_poi,
)
from dyncov_ros.wording import Clock, listed

SUMMARY_FORMAT = 1
_DETAIL_BUDGET = 60_000
# In efficient mode the station may rightly learn of a visit almost two laps after the one before.
_NEGLECT_LAPS = 2.5
_CLEARED = 0.01
_LONGER = 1.1
_VISIT_PEAKS = 12


@dataclass
class RobotRecord:
    """`track` holds (time, x, y) at each corner and stop, and moves straight between them.

    `charge` holds (time, share of the battery) in the same way. `depth` has the share that was
    used up, over the whole mission.
    """

    name: str
    laps: list[Lap] = field(default_factory=list)
    energy_j: float = 0.0
    tx_attempts: int = 0
    tx_delivered: int = 0
    first_attempts: int = 0
    first_delivered: int = 0
    failed_drives: int = 0
    worst_miss_m: float = 0.0
    dockings: int = 0
    track: list[tuple[float, float, float]] = field(default_factory=list)
    transmissions: list[ConnectivityReport] = field(default_factory=list)
    charge: list[tuple[float, float]] = field(default_factory=list)
    depth: Highs = field(default_factory=Highs)

    @property
    def lowest_charge(self) -> float | None:
        return min((1 - used for _, used in self.depth.points), default=None)


@dataclass
class PoiRecord:
    """`trace` holds (time, backlog) as known at the station, and is straight between them.

    A POI is `neglected` if, at the end, the station has long heard of no visit to it, and
    `unheard` if it has heard of none at all. It is `kept_up` if its last visit cleared it, and
    its robot serves faster than its POIs grow. With such a robot, the first `earlier_laps` were
    those before the POI's cycle last grew longer, and a rise since then need be no trend.
    One that is `closed` at the end is not judged. `fullest` is what lay there at most, where that
    has a limit.
    """

    name: str
    peak_backlog: MutableSequence[float] = field(default_factory=lambda: array("d"))
    trace: list[tuple[float, float]] = field(default_factory=list)
    visits: int = 0
    final_backlog: float = 0.0
    neglected: bool = False
    unheard: bool = False
    kept_up: bool = False
    earlier_laps: int = 0
    # Before each of its latest visits. Robots that often relieve each other finish few laps.
    visit_peaks: deque[float] = field(default_factory=lambda: deque(maxlen=_VISIT_PEAKS))
    peak_times_s: MutableSequence[float] = field(default_factory=lambda: array("d"))
    worst_age_s: float = 0.0
    revisits: Waits = field(default_factory=Waits)
    delays: Waits = field(default_factory=Waits)
    idleness: Idleness = field(default_factory=Idleness)
    failed_work: int = 0
    fullest: float | None = None
    closed: bool = False

    @property
    def bounded(self) -> bool | None:
        """Whether it is kept up or its peaks have levelled off; None if it is too early to tell."""
        if self.neglected and self.final_backlog > 0:
            return False
        if self.unheard or self.visits < 2:
            return None
        peaks = self.peak_backlog
        if len(peaks) < 2 and len(self.visit_peaks) >= 4 and levels_off([*self.visit_peaks]):
            return True
        return self.kept_up or levels_off(peaks) or levels_off(peaks[self.earlier_laps :])


@dataclass
class ClosedSpan:
    """A time for which a closure was in force. `until_s` is infinite if it still is."""

    name: str
    polygon: Polygon
    from_s: float
    until_s: float = math.inf


@dataclass
class MissionRecord:
    """`plans` has the first plan and those that changed a route; `replans` tells of them all.

    To keep memory flat, tracks, traces, transmissions, closures and later plans stop at
    `detail_until_s` in a long mission. Everything else covers all of it.
    A real mission has `began_s`, its start on the station's clock, and may have `notes`.
    `time_off` has the spans outside the working hours. `observations` are some of the results,
    whose files lie in the folder `results`.
    """

    scenario: Scenario
    robots: dict[str, RobotRecord]
    pois: dict[str, PoiRecord] = field(default_factory=dict)
    plans: list[IssuedPlan] = field(default_factory=list)
    replans: list[tuple[float, int, str]] = field(default_factory=list)
    last_plan: IssuedPlan | None = None
    plan_count: int = 0
    forecast: Forecast | None = None
    duration_s: float = 0.0
    detail_until_s: float = 0.0
    complete: bool = False
    verdict: Verdict = field(default_factory=lambda: Verdict(doubts=("it has not been judged",)))
    closest_m: float | None = None
    closest_robots: tuple[str, ...] = ()
    began_s: float | None = None
    notes: list[str] = field(default_factory=list)
    clock: Clock = field(default_factory=Clock)
    time_off: list[Interval] = field(default_factory=list)
    closures: list[ClosedSpan] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    unlisted_incidents: int = 0
    observations: list[Observation] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    result_count: int = 0
    result_bytes: int = 0
    results: Path | None = None

    @property
    def current_pois(self) -> list[PoiRecord]:
        """Those that were not removed during the mission."""
        pois = self.last_plan.pois if self.last_plan else self.scenario.pois
        return [self.pois.get(poi.name) or PoiRecord(poi.name) for poi in pois]

    @property
    def open_pois(self) -> list[PoiRecord]:
        return [poi for poi in self.current_pois if not poi.closed]

    @property
    def bounded(self) -> bool | None:
        """False if any backlog still grows; None if some are too young to tell."""
        verdicts = {poi.bounded for poi in self.open_pois}
        return False if False in verdicts else True if verdicts == {True} else None

    @property
    def worst_idleness_s(self) -> float:
        return max((poi.idleness.worst_s for poi in self.pois.values()), default=0.0)

    @property
    def mean_idleness_s(self) -> float:
        """Over the POIs and the time for which each is judged."""
        covered_s = sum(poi.idleness.covered_s for poi in self.pois.values())
        return sum(poi.idleness.area_s2 for poi in self.pois.values()) / (covered_s or 1.0)

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return {
            "format": SUMMARY_FORMAT,
            "verdict": self.verdict.word,
            "breaches": _breach_summaries(self.verdict),
            "incidents": [asdict(incident) for incident in self.incidents],
            "alerts": [asdict(alert) for alert in self.alerts],
            "complete": self.complete,
            "bounded": self.bounded,
            **({} if self.began_s is None else {"began_s": self.began_s}),
            "duration_s": self.duration_s,
            "worst_idleness_s": self.worst_idleness_s,
            "mean_idleness_s": self.mean_idleness_s,
            "closest_approach_m": self.closest_m,
            "plans": self.plan_count,
            "replans": [
                {"time_s": time_s, "version": version, "reason": reason}
                for time_s, version, reason in self.replans
            ],
            "robots": [_robot_summary(robot) for robot in self.robots.values()],
            "pois": [_poi_summary(poi) for poi in self.pois.values()],
        }


class RecordKeeper:
    """Builds the record from a mission's news: live in a simulation, or from a journal.

    Set `record.duration_s` to the time before handing in what happened at that time. Times count
    from `began_s` on the station's clock, and earlier news only tells how things stood then.
    """

    def __init__(self, scenario: Scenario, sees_all: bool = True, began_s: float = 0.0) -> None:
        self.record = MissionRecord(
            scenario, {r.name: RobotRecord(r.name) for r in scenario.robots}
        )
        self.record.clock = clock_of(scenario, began_s)
        self.judge = Judge(scenario, sees_all, began_s)
        self._results = ResultHistory(scenario.actions)
        self.backlogs: dict[str, Backlog] = {}
        self._sees_all = sees_all
        self._capacity_wh = {robot.name: robot.battery_wh for robot in scenario.robots}
        self._detail_left = _DETAIL_BUDGET
        self._in_force: dict[tuple[str, Polygon], ClosedSpan] = {}
        self._peaks: dict[str, float] = {}
        # The period of each POI's cycle now, and the longest since the last news of that POI.
        self._lap_s: dict[str, float] = {}
        self._longest_lap_s: dict[str, float] = {}

    def note_scenario(self, now: float, scenario: Scenario, began_s: float) -> None:
        """From `now` on the mission runs by this one, and time 0 was `began_s` by the wall clock.

        The record's scenario keeps the robots and actions that are gone, since they have a past.
        """
        record, before = self.record, self.record.scenario
        robots = {robot.name: robot for robot in (*before.robots, *scenario.robots)}
        actions = {**before.actions, **scenario.actions}
        record.scenario = replace(scenario, robots=tuple(robots.values()), actions=actions)
        record.clock = clock_of(scenario, began_s)
        for robot in scenario.robots:
            record.robots.setdefault(robot.name, RobotRecord(robot.name))
            self._capacity_wh[robot.name] = robot.battery_wh
        self._results.actions = actions
        self.judge.note_scenario(now, scenario, began_s)

    def note_plan(self, issued: IssuedPlan) -> None:
        record, before = self.record, self.record.last_plan
        if before == issued:
            return
        self.judge.note_plan(issued)
        record.last_plan = issued
        record.plan_count += 1
        retuned = before is not None and is_retuned(before, issued)
        rerouted = not retuned and (before is None or _routes(before) != _routes(issued))
        if before is None:
            record.plans.append(issued)
        elif self._keeps_detail(len(issued.pois) if rerouted else 1):
            record.replans.append((issued.issued_s, issued.version, issued.reason))
            record.plans += [issued] * rerouted
        if retuned:
            return
        for name in set(self.backlogs).difference(poi.name for poi in issued.pois):
            self._age(self.backlogs.pop(name), record.duration_s)
        slowness = 1 / min(record.scenario.simulation.speed_factor, 1.0)
        for name, cycle in cycles_by_poi(issued).items():
            lap_s = slowness * driven_period_s(cycle)
            if name in record.pois and lap_s > _LONGER * self._lap_s.get(name, lap_s):
                record.pois[name].earlier_laps = len(record.pois[name].peak_backlog)
            self._lap_s[name] = lap_s
            self._longest_lap_s[name] = max(self._longest_lap_s.get(name, 0.0), lap_s)

    def note_backlogs(self, now: float, backlogs: Iterable[Backlog]) -> None:
        for backlog in backlogs:
            name, before = backlog.poi, self.backlogs.get(backlog.poi, backlog)
            if (poi := self.record.pois.get(name)) is None:
                poi = self.record.pois[name] = PoiRecord(name, unheard=True)
            peak = before.at(now)
            if now - before.time_s > poi.worst_age_s:
                self._age(before, now)
            if backlog.time_s > before.time_s and backlog.growth_rate == before.growth_rate:
                poi.unheard, self._longest_lap_s[name] = False, self._lap_s.get(name, 0.0)
                poi.visit_peaks.append(peak)
            if peak > self._peaks.get(name, 0.0):
                self._peaks[name] = peak
            if self._detail_left > 0 and self._keeps_detail(2):
                poi.trace += [(now, peak), (now, backlog.at(now))]
            self.backlogs[name] = backlog

    def note_status(self, name: str, status: RobotStatus) -> None:
        robot = self.record.robots[name]
        robot.energy_j = status.energy_j
        self.judge.note_battery(name, status.time_s, status.battery_wh)
        self._note_whereabouts(robot, status)

    def note_event(self, name: str, event: Event) -> None:
        self.judge.note_event(name, event)
        if event.event == "dock" and event.time_s >= 0:
            self.record.robots[name].dockings += 1
        # Where a robot's own status is at hand, its events add nothing to its track.
        drawn = self._detail_left > 0 and not self._sees_all
        if drawn and event.time_s >= 0 and event.event != "result":
            self._note_whereabouts(self.record.robots[name], event)

    def note_visit(self, name: str, visit: Visit) -> None:
        self.judge.note_visit(visit)
        robot = self.record.robots[name]
        if visit.ended_s < 0:
            return
        if not visit.reached:
            robot.failed_drives += 1
            return
        if visit.miss_m > robot.worst_miss_m:
            robot.worst_miss_m = visit.miss_m
        if poi := self.record.pois.get(visit.poi):
            poi.visits += 1

    def note_transmission(self, name: str, sent: ConnectivityReport) -> None:
        robot = self.record.robots[name]
        if sent.time_s < 0:
            return
        robot.tx_attempts += 1
        robot.tx_delivered += sent.delivered
        if sent.attempt == 1:
            robot.first_attempts += 1
            robot.first_delivered += sent.delivered
        if self._detail_left > 0 and self._keeps_detail(1):
            robot.transmissions.append(sent)

    def note_lap(self, name: str, lap: Lap) -> None:
        self.judge.note_lap(name, lap)
        if lap.ended_s >= 0:
            robot = self.record.robots[name]
            robot.laps.append(lap)
            robot.energy_j += 0.0 if self._sees_all else lap.energy_j
            self._close_peaks(name)

    def note_closures(self, now: float, closures: Iterable[Closure]) -> None:
        """From `now` on, these and no others are in force."""
        wanted = dict.fromkeys((closure.name, closure.polygon) for closure in closures)
        for key in self._in_force.keys() - wanted:
            self._in_force.pop(key).until_s = now
        for name, polygon in (key for key in wanted if key not in self._in_force):
            span = self._in_force[name, polygon] = ClosedSpan(name, polygon, now)
            if self._keeps_detail(len(polygon)):
                self.record.closures.append(span)

    def note_incident(self, incident: Incident) -> None:
        self.judge.note_incident(incident)

    def note_observation(self, observation: Observation) -> None:
        if observation.time_s >= 0:
            self._results.add(observation)

    def close(self) -> MissionRecord:
        """The record with its verdict, and with the traces drawn up to its end."""
        record, judge, results = self.record, self.judge, self._results
        backlogs = self._assess(record.last_plan) if record.last_plan else Verdict()
        record.verdict = judge.close(record.duration_s, backlogs)
        record.incidents = judge.incidents(record.duration_s)
        record.closures = [span for span in record.closures if span.until_s > 0]
        record.unlisted_incidents = judge.unlisted_incidents
        record.time_off = judge.hours.time_off(record.duration_s)
        record.observations, record.alerts = results.observations, results.alerts
        record.result_count, record.result_bytes = results.count, results.size_bytes
        for name, poi in record.pois.items():
            record.pois[name] = replace(poi, **vars(judge.figures[name]))
        for name, robot in record.robots.items():
            robot.depth = judge.charges[name].depth
        if self._detail_left > 0:
            self._end_detail()
        return record

    def _note_whereabouts(self, robot: RobotRecord, news: RobotStatus | Event) -> None:
        if self._keeps_detail(1):
            robot.track.append((news.time_s, float(news.x), float(news.y)))
            if (capacity_wh := self._capacity_wh[robot.name]) and news.battery_wh != NO_BATTERY:
                robot.charge.append((news.time_s, news.battery_wh / capacity_wh))

    def _age(self, known: Backlog, now: float) -> None:
        poi = self.record.pois[known.poi]
        if now - known.time_s > poi.worst_age_s and (watch := self.judge.pois.get(known.poi)):
            ages_s = [end_s - start_s for start_s, end_s in watch.judged_parts(known.time_s, now)]
            poi.worst_age_s = max([poi.worst_age_s, *ages_s])

    def _close_peaks(self, robot: str) -> None:
        issued, now = self.record.last_plan, self.record.duration_s
        for cycle in issued.plan.robots if issued else ():
            for name in {stop.poi for stop in cycle.stops} if cycle.name == robot else ():
                if name in self.backlogs:
                    peak = max(self._peaks.pop(name, 0.0), self.backlogs[name].at(now))
                    self.record.pois[name].peak_backlog.append(peak)
                    self.record.pois[name].peak_times_s.append(now)

    def _assess(self, issued: IssuedPlan) -> Verdict:
        """Settle what each POI's backlog has come to, and return the verdict on them alone."""
        record, now, cycles = self.record, self.record.duration_s, cycles_by_poi(issued)
        robots = {robot.name: robot for robot in record.scenario.robots}
        loads, servers = dict.fromkeys(robots, 0.0), robots_by_poi(issued)
        for place in (place for place in issued.pois if place.name in cycles):
            robot = robots[cycles[place.name].name]
            rate = place.service_rate_of(robot) * len(servers[place.name])
            loads[robot.name] += place.growth_rate / rate
        breaches = []
        for name, backlog in self.backlogs.items():
            poi, server = record.pois[name], cycles[name].name if name in cycles else ""
            laps = record.robots[server].laps[-1:] if server else []
            lap_s = max(
                [self._longest_lap_s.get(name, 0.0), *(n.ended_s - n.began_s for n in laps)]
            )
            self._age(backlog, now)
            poi.final_backlog = backlog.at(now)
            watch, patience_s = self.judge.pois[name], _NEGLECT_LAPS * lap_s
            poi.closed = watch.is_closed
            poi.neglected = not poi.closed and watch.waited_s(backlog.time_s, now) > patience_s
            cleared = backlog.backlog <= _CLEARED * max(
                [self._peaks.get(name, 0.0), *poi.peak_backlog]
            )
            can_keep_up = loads.get(server, math.inf) < 1
            poi.kept_up = can_keep_up and cleared
            poi.earlier_laps *= can_keep_up
            if poi.bounded is False and not poi.closed:
                breaches.append(_growing(poi, backlog, lap_s, now))
        young = [poi.name for poi in record.open_pois if poi.bounded is None]
        stale = [poi.name for poi in record.current_pois if poi.neglected]
        doubts = [f"too few laps to judge the backlog at {listed(young)}"] * bool(young)
        doubts += [f"the station has long had no news of {listed(stale)}"] * bool(stale)
        return Verdict(tuple(breaches), tuple(doubts))

    def _keeps_detail(self, items: int) -> bool:
        if 0 < self._detail_left <= items:
            self._end_detail()
        self._detail_left -= items
        return self._detail_left > 0

    def _end_detail(self) -> None:
        end_s = self.record.detail_until_s = self.record.duration_s
        self._detail_left = 0
        for name, backlog in self.backlogs.items():
            self.record.pois[name].trace.append((end_s, backlog.at(end_s)))


def _routes(issued: IssuedPlan) -> dict[str, list[tuple[str, float, float]]]:
    # switching.routes would bring the planner and its compiler into every report.
    return {c.name: [(s.poi, s.x, s.y) for s in c.stops] for c in issued.plan.robots if c.stops}


def _growing(poi: PoiRecord, known: Backlog, lap_s: float, now: float) -> Breach:
    if poi.neglected:
        text = f"has a backlog of {amount(poi.final_backlog)}, and the station hears of no visit"
        when_overdue = known.at(known.time_s + _NEGLECT_LAPS * lap_s)
        return Breach("backlog", poi.name, poi.final_backlog, when_overdue, text, known.time_s, now)
    peaks = poi.peak_backlog[poi.earlier_laps :]
    middle = len(peaks) // 2 - 1
    midway = peaks[middle]
    text = f"has a backlog that grows on, from {amount(midway)} midway to {amount(peaks[-1])}"
    from_s = poi.peak_times_s[poi.earlier_laps + middle]
    return Breach("backlog", poi.name, peaks[-1], midway, text, from_s, now)


def _breach_summaries(verdict: Verdict) -> list[dict[str, Any]]:
    def fields(breach: Breach, *names: str) -> dict[str, Any]:
        return {name: getattr(breach, name) for name in (*names, "from_s", "until_s", "cause")}

    cases = defaultdict(list)
    for case in verdict.occurrences:
        cases[case.limit, case.who].append(fields(case, "worst"))
    return [
        fields(breach, "limit", "who", "worst", "allowed", "text")
        | {"occurrences": cases[breach.limit, breach.who]}
        for breach in verdict.breaches
    ]


def _poi_summary(poi: PoiRecord) -> dict[str, Any]:
    return {
        "name": poi.name,
        "visits": poi.visits,
        "worst_revisit_s": poi.revisits.worst_s,
        "worst_age_s": poi.worst_age_s,
        "late_revisits": poi.revisits.late,
        "mean_idleness_s": poi.idleness.mean_s,
        "failed_work": poi.failed_work,
        "results": poi.delays.count,
        "late_results": poi.delays.late,
        "worst_delay_s": poi.delays.worst_s,
        "fullest": poi.fullest,
        "peak_backlog": list(poi.peak_backlog),
    }


def _robot_summary(robot: RobotRecord) -> dict[str, Any]:
    return {
        "name": robot.name,
        "laps": len(robot.laps),
        "energy_j": [lap.energy_j for lap in robot.laps],
        "planned_energy_j": [lap.planned_energy_j for lap in robot.laps],
        "period_s": [lap.ended_s - lap.began_s for lap in robot.laps],
        "charging_s": [lap.charging_s for lap in robot.laps],
        "planned_period_s": [lap.planned_period_s for lap in robot.laps],
        "tx_attempts": robot.tx_attempts,
        "tx_delivered": robot.tx_delivered,
        "first_attempts": robot.first_attempts,
        "first_delivered": robot.first_delivered,
        "failed_drives": robot.failed_drives,
        "worst_miss_m": robot.worst_miss_m,
        "dockings": robot.dockings,
        "lowest_charge": robot.lowest_charge,
    }
