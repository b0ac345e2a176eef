"""Whether a mission keeps its limits: the one place where that is judged."""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from dyncov_ros.planning.plan import Cycle
from dyncov_ros.protocol.messages import NO_BATTERY, Event, IssuedPlan, Lap, Overview
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import counted, duration, listed

# A limit counts as broken when it is passed by more than this share.
TOLERANCE = 0.02
# The exit status, under --strict, of a mission that is not known to have kept its limits.
STRICT_STATUS = 5
# Peaks of backlog within this share of the earlier ones are the ordinary scatter of laps.
_SCATTER = 0.1
# The wait for a POI's first visit is no revisit: it has the drive to the cycle in it too.
_FIRST_WAIT_LIMITS = 2
# Robots report out of order, so this many arrivals at a POI stay open to reordering.
_OPEN_ARRIVALS = 64
_BUCKETS = 48


@dataclass(frozen=True)
class Breach:
    """`limit` is a key of the scenario, or backlog, link or unreachable. `who` is a POI or robot.

    `text` says what happened, in words that follow the name.
    """

    limit: str
    who: str
    worst: float
    allowed: float
    text: str

    def __str__(self) -> str:
        return f"{self.who} {self.text}"


@dataclass(frozen=True)
class Verdict:
    """`breaches` are grouped by limit, the worst first. `doubts` stand in the way of `kept`."""

    breaches: tuple[Breach, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def word(self) -> Literal["kept", "broken", "undecided"]:
        return "broken" if self.breaches else "undecided" if self.doubts else "kept"

    @property
    def reasons(self) -> list[str]:
        """One for each broken limit, with its worst case; or else the doubts."""
        groups: dict[str, list[Breach]] = {}
        for breach in self.breaches:
            groups.setdefault(breach.limit, []).append(breach)
        return [
            f"{limit}: {worst}" + f" (also {listed([b.who for b in others])})" * bool(others)
            for limit, (worst, *others) in groups.items()
        ] or list(self.doubts)

    def __str__(self) -> str:
        why = "; ".join(self.reasons) or "every limit held, and every backlog stays bounded"
        return f"verdict: {self.word}: {why}"


def exceeds(value: float, limit: float) -> bool:
    return value > limit * (1 + TOLERANCE)


def late(scenario: Scenario, poi: Poi, wait_s: float) -> Breach | None:
    limit_s = scenario.revisit_limit_s(poi)
    if not exceeds(wait_s, limit_s):
        return None
    key = "max_revisit_s" if poi.max_revisit_s <= scenario.max_period_s else "max_period_s"
    text = f"waited {duration(wait_s)} for a visit, where {duration(limit_s)} is allowed"
    return Breach(key, poi.name, wait_s, limit_s, text)


def drained(robot: Robot, battery_wh: float) -> Breach | None:
    if robot.battery_wh is None or battery_wh == NO_BATTERY or math.isnan(battery_wh):
        return None
    charge, reserve = battery_wh / robot.battery_wh, robot.battery_reserve
    if charge > 0 and charge >= reserve * (1 - TOLERANCE):
        return None
    text = f"fell to {charge:.1%} of its battery, where the reserve is {reserve:.0%}"
    return Breach("battery_reserve", robot.name, charge, reserve, text)


def breaches_in_progress(
    scenario: Scenario, issued: IssuedPlan, overview: Overview
) -> list[Breach]:
    """The limits that are being broken now, as far as the station can know."""
    views = {view.name: view for view in overview.robots}
    pois = {poi.name: poi for poi in issued.pois}
    # A visit may have been made and not yet told, so a wait is sure only up to the last word.
    sure_s = {
        poi: view.heard_s
        for poi, cycle in cycles_by_poi(issued).items()
        if (view := views.get(cycle.name)) and view.heard and not (view.trouble or view.mode)
    }
    found: list[Breach | None] = []
    for seen in (seen for seen in overview.pois if seen.name in pois):
        wait_s = min(sure_s.get(seen.name, math.inf), overview.time_s) - seen.since_s
        found.append(late(scenario, pois[seen.name], wait_s))
        if seen.unreachable:
            found.append(Breach("unreachable", seen.name, 1, 0, "cannot be reached"))
    found += [
        drained(robot, views[robot.name].battery_wh)
        for robot in scenario.robots
        if robot.name in views and views[robot.name].heard
    ]
    return _in_order(found)


def cycles_by_poi(issued: IssuedPlan) -> dict[str, Cycle]:
    return {stop.poi: cycle for cycle in issued.plan.robots for stop in cycle.stops if stop.is_poi}


def driven_period_s(cycle: Cycle) -> float:
    return cycle.driven_period_s or cycle.period_s


def levels_off(peaks: Sequence[float]) -> bool | None:
    """Whether a backlog's peaks, one a lap, have stopped rising; None if it is too early to tell.

    A peak that rises once and stays, as after a robot is lost, has levelled off.
    """
    if len(peaks) < 2:
        return None
    earlier = peaks[: len(peaks) - max(len(peaks) // 3, 1)]
    if peaks[-1] <= max(earlier) * (1 + _SCATTER):
        return True
    # The first lap starts from nothing, so the second alone shows no trend.
    if len(peaks) < 4:
        return None
    recent = peaks[-max(len(peaks) // 2, 4) :]
    rises = [after - before for before, after in pairwise(recent)]
    if all(0 <= after < before / 2 for before, after in pairwise(rises[-3:])):
        return True
    if sum(rises) - max(rises) > _SCATTER * recent[0]:
        return False
    # One step, which must have lasted for two more laps, or be on its way down.
    settled = max(max(peaks[:-2]) * (1 + _SCATTER), peaks[-2] * (1 - _SCATTER))
    return True if peaks[-1] <= settled else None


class Highs:
    """The highest value in each of a few equal spans of time, which lengthen as time goes on."""

    def __init__(self) -> None:
        self._span_s = 1.0
        self._buckets: dict[int, tuple[float, float]] = {}

    @property
    def points(self) -> list[tuple[float, float]]:
        """(time, value), in the order of time."""
        return sorted(self._buckets.values())

    def add(self, time_s: float, value: float) -> None:
        if time_s >= _BUCKETS * self._span_s:
            self._span_s = 2.0 ** math.ceil(math.log2(time_s / (_BUCKETS - 1)))
            points, self._buckets = self.points, {}
            for point in points:
                self.add(*point)
        bucket = int(time_s / self._span_s)
        if bucket not in self._buckets or value > self._buckets[bucket][1]:
            self._buckets[bucket] = (time_s, value)


@dataclass
class Revisits:
    """The times between arrivals at one POI. `worst_s` counts a wait that is open at the end."""

    count: int = 0
    late: int = 0
    worst_s: float = 0.0
    highs: Highs = field(default_factory=Highs)


@dataclass
class _PoiWatch:
    poi: Poi
    added_s: float
    removed_s: float = math.inf
    settled_s: float | None = None
    arrivals: list[tuple[float, Poi]] = field(default_factory=list)
    failed_drives: int = 0
    silent_visits: int = 0
    ever_heard: bool = False


@dataclass
class _RobotWatch:
    robot: Robot
    heard_s: float = -math.inf
    delivered_s: float = -math.inf
    on_duty_s: float = math.inf
    lap_s: float = 0.0
    silent_laps: int = 0
    silent_s: float = 0.0
    at: str = ""


class Judge:
    """Takes a mission's plans, events and laps as they come, in constant memory.

    The mission begins at time 0; earlier arrivals only tell how long the first waits have been.
    Unless it `sees_all`, it knows of a robot only what has reached the station.
    """

    def __init__(self, scenario: Scenario, sees_all: bool = True) -> None:
        self._scenario, self._sees_all = scenario, sees_all
        self._robots = {robot.name: _RobotWatch(robot) for robot in scenario.robots}
        self._pois: dict[str, _PoiWatch] = {}
        self._issued: IssuedPlan | None = None
        self._breaches: dict[tuple[str, str], Breach] = {}
        self.revisits: dict[str, Revisits] = {}

    def note_plan(self, issued: IssuedPlan) -> None:
        self._issued, now = issued, issued.issued_s
        for poi in issued.pois:
            watch = self._pois.get(poi.name)
            if watch and watch.removed_s < math.inf:
                self._end_wait(watch, watch.removed_s)
            if not watch or watch.removed_s < math.inf:
                watch = self._pois[poi.name] = _PoiWatch(poi, now)
                self.revisits.setdefault(poi.name, Revisits())
            watch.poi = poi
        for name in self._pois.keys() - {poi.name for poi in issued.pois}:
            self._pois[name].removed_s = min(self._pois[name].removed_s, now)
        working = {cycle.name for cycle in issued.plan.robots if cycle.stops}
        for name, robot in self._robots.items():
            robot.on_duty_s = min(robot.on_duty_s, now) if name in working else math.inf

    def note_contact(self, robot: str, time_s: float) -> None:
        """The station has heard from the robot."""
        self._robots[robot].heard_s = time_s

    def note_battery(self, robot: str, battery_wh: float) -> None:
        self._keep(drained(self._robots[robot].robot, battery_wh))

    def note_event(self, robot: str, event: Event) -> None:
        doer, watch = self._robots[robot], self._pois.get(event.place)
        doer.at = event.place if event.event in ("arrive", "leave") else ""
        if event.time_s >= 0:
            self.note_battery(robot, event.battery_wh)
        if event.event == "deliver":
            doer.delivered_s, doer.silent_laps, doer.silent_s = event.time_s, 0, 0.0
        if watch is None or event.time_s > watch.removed_s:
            return
        if event.event == "arrive":
            watch.failed_drives = 0
            watch.silent_visits += 1
            bisect.insort(watch.arrivals, (event.time_s, watch.poi), key=lambda a: a[0])
            if len(watch.arrivals) > _OPEN_ARRIVALS:
                self._settle(watch, *watch.arrivals.pop(0))
        elif event.event == "skip":
            watch.failed_drives += 1
        elif event.event == "deliver":
            watch.silent_visits, watch.ever_heard = 0, True

    def note_lap(self, robot: str, lap: Lap) -> None:
        doer = self._robots[robot]
        doer.lap_s, budget_j = lap.ended_s - lap.began_s, doer.robot.energy_budget_j
        if exceeds(lap.energy_j, budget_j):
            text = f"used {amount(lap.energy_j)} J in a lap, where {amount(budget_j)} J is allowed"
            self._keep(Breach("energy_budget_j", robot, lap.energy_j, budget_j, text))
        if lap.began_s > doer.delivered_s:
            doer.silent_laps += 1
            doer.silent_s += doer.lap_s
            self._keep(
                _silent(robot, doer.silent_s, self._patience(doer.silent_s / doer.silent_laps))
            )

    def close(self, end_s: float, backlogs: Verdict) -> Verdict:
        """The verdict at the end. `backlogs` has what the station's ledger shows."""
        if self._issued is None:
            return Verdict(doubts=("the mission ended before its first plan",))
        for breach in backlogs.breaches:
            self._keep(breach)
        sure_s = self._close_robots(self._issued, end_s)
        cycles = cycles_by_poi(self._issued)
        for name, watch in self._pois.items():
            robot = cycles[name].name if name in cycles else ""
            self._end_wait(watch, min(watch.removed_s, sure_s.get(robot, end_s)))
        current = [watch for watch in self._pois.values() if watch.removed_s == math.inf]
        for watch in current:
            self._close_poi(watch)
        young = [watch.poi.name for watch in current if not self.revisits[watch.poi.name].count]
        missed = [watch.poi.name for watch in current if watch.failed_drives]
        doubts = [f"no revisit yet at {listed(young)}"] * bool(young)
        doubts += [f"the last drive to {listed(missed)} failed"] * bool(missed)
        return Verdict(tuple(_in_order(self._breaches.values())), (*doubts, *backlogs.doubts))

    def _patience(self, lap_s: float) -> float:
        return self._scenario.mission.overdue_periods * lap_s

    def _close_robots(self, issued: IssuedPlan, end_s: float) -> dict[str, float]:
        """Judge their silences, and return up to when the doings of each are known."""
        for name, doer in self._robots.items():
            if doer.silent_laps and doer.delivered_s == -math.inf:
                text = f"was not heard once, in {counted(doer.silent_laps, 'lap')}"
                self._keep(Breach("link", name, doer.silent_s, 0.0, text))
        sure_s = {}
        for cycle in (cycle for cycle in issued.plan.robots if cycle.stops):
            doer = self._robots[cycle.name]
            silence_s = end_s - max(doer.heard_s, doer.on_duty_s)
            # One lap more, for the drive to a new cycle.
            lap_s = max(driven_period_s(cycle), doer.lap_s)
            lost = _silent(cycle.name, silence_s, self._patience(lap_s) + lap_s)
            self._keep(lost)
            if not (lost or self._sees_all):
                sure_s[cycle.name] = min(doer.heard_s, end_s)
        return sure_s

    def _close_poi(self, watch: _PoiWatch) -> None:
        name, failed = watch.poi.name, watch.failed_drives
        if failed > (watch.settled_s is not None):
            text = f"cannot be reached: {counted(failed, 'drive')} to it failed in a row"
            self._keep(Breach("unreachable", name, failed, 0, text))
        # A robot that stands there now has yet to transmit.
        silent = watch.silent_visits - any(doer.at == name for doer in self._robots.values())
        anywhere = any(doer.delivered_s > -math.inf for doer in self._robots.values())
        if self._scenario.mode == "intensive" and anywhere and silent >= 2 + watch.ever_heard:
            text = f"has no link: no radio was heard from there in its last {silent} visits"
            self._keep(Breach("link", name, silent, 0, text))

    def _settle(self, watch: _PoiWatch, time_s: float, poi: Poi) -> None:
        before_s, watch.settled_s = watch.settled_s, max(time_s, watch.settled_s or time_s)
        if time_s < 0:
            return
        if before_s is None:
            if exceeds(
                time_s - watch.added_s, _FIRST_WAIT_LIMITS * self._scenario.revisit_limit_s(poi)
            ):
                self._note_wait(poi, time_s, time_s - watch.added_s)
        elif time_s > before_s:
            self.revisits[poi.name].count += 1
            self._note_wait(poi, time_s, time_s - before_s)

    def _end_wait(self, watch: _PoiWatch, end_s: float) -> None:
        for arrival in watch.arrivals:
            self._settle(watch, *arrival)
        watch.arrivals.clear()
        wait_s = end_s - (watch.added_s if watch.settled_s is None else watch.settled_s)
        if end_s >= 0 and wait_s > self.revisits[watch.poi.name].worst_s:
            self._note_wait(watch.poi, end_s, wait_s)

    def _note_wait(self, poi: Poi, time_s: float, wait_s: float) -> None:
        revisits, breach = self.revisits[poi.name], late(self._scenario, poi, wait_s)
        revisits.late += breach is not None
        revisits.worst_s = max(revisits.worst_s, wait_s)
        revisits.highs.add(time_s, wait_s)
        self._keep(breach)

    def _keep(self, breach: Breach | None) -> None:
        if breach:
            known = self._breaches.setdefault((breach.limit, breach.who), breach)
            if _excess(breach) > _excess(known):
                self._breaches[breach.limit, breach.who] = breach


def _silent(robot: str, silence_s: float, allowed_s: float) -> Breach | None:
    if not exceeds(silence_s, allowed_s):
        return None
    text = f"was not heard for {duration(silence_s)}, where {duration(allowed_s)} is allowed"
    return Breach("link", robot, silence_s, allowed_s, text)


def _excess(breach: Breach) -> tuple[float, float]:
    share = abs(breach.worst / breach.allowed - 1) if breach.allowed else math.inf
    return share, breach.worst


def _in_order(breaches: Iterable[Breach | None]) -> list[Breach]:
    """Causes come before what follows from them."""
    causes = ("battery_reserve", "unreachable", "link")
    worst_first = sorted(filter(None, breaches), key=_excess, reverse=True)
    return sorted(worst_first, key=lambda b: (b.limit not in causes, b.limit == "backlog", b.limit))


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
