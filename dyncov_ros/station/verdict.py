"""The limits of a mission, when each counts as broken, and the verdict on them all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from dyncov_ros.planning.plan import Cycle
from dyncov_ros.protocol.messages import NO_BATTERY, Incident, IssuedPlan, Overview
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.hours import Hours
from dyncov_ros.wording import duration, listed

# A limit counts as broken when it is passed by more than this share.
TOLERANCE = 0.02
# The exit status, under --strict, of a mission that is not known to have kept its limits.
STRICT_STATUS = 5
UNKNOWN_CAUSE = "unknown"
REVISIT_LIMITS = ("max_revisit_s", "max_period_s")


@dataclass(frozen=True)
class Breach:
    """`limit` is a key of the scenario, or backlog, link or unreachable. `who` is a POI or robot.

    `text` says what happened, in words that follow the name. For a limit on a time, `from_s` and
    `until_s` span the whole wait. `incident` is the one that the `cause` names, if any.
    """

    limit: str
    who: str
    worst: float
    allowed: float
    text: str
    from_s: float = 0.0
    until_s: float = 0.0
    cause: str = UNKNOWN_CAUSE
    incident: Incident | None = None

    @property
    def excess(self) -> tuple[float, float]:
        """For telling the worse of two breaches of one limit."""
        share = abs(self.worst / self.allowed - 1) if self.allowed else math.inf
        return share, self.worst

    def __str__(self) -> str:
        return f"{self.who} {self.text}"


@dataclass(frozen=True)
class Verdict:
    """`breaches` has the worst case of each limit and name, grouped by limit and the worst first.

    `occurrences` has the other cases too, in the order of time, but for `unlisted` milder ones.
    `doubts` stand in the way of `kept`.
    """

    breaches: tuple[Breach, ...] = ()
    doubts: tuple[str, ...] = ()
    occurrences: tuple[Breach, ...] = ()
    unlisted: int = 0

    @property
    def word(self) -> Literal["kept", "broken", "undecided"]:
        return "broken" if self.breaches else "undecided" if self.doubts else "kept"

    @property
    def reasons(self) -> list[str]:
        """One for each broken limit and cause, with its worst case; or else the doubts."""
        groups: dict[tuple[str, str], list[Breach]] = {}
        for breach in self.breaches:
            groups.setdefault((breach.limit, breach.cause), []).append(breach)
        reasons = []
        for (limit, cause), (worst, *others) in groups.items():
            also = f"also {listed([other.who for other in others])}; " if others else ""
            reasons.append(f"{limit}: {worst} ({also}cause: {cause})")
        return reasons or list(self.doubts)

    def __str__(self) -> str:
        why = "; ".join(self.reasons) or "every limit held, and every backlog stays bounded"
        return f"verdict: {self.word}: {why}"


def exceeds(value: float, limit: float) -> bool:
    return value > limit * (1 + TOLERANCE)


def late(scenario: Scenario, poi: Poi, from_s: float, until_s: float) -> Breach | None:
    wait_s, limit_s = until_s - from_s, scenario.revisit_limit_s(poi)
    if not exceeds(wait_s, limit_s):
        return None
    key = "max_revisit_s" if poi.max_revisit_s <= scenario.max_period_s else "max_period_s"
    text = f"waited {duration(wait_s)} for a visit, where {duration(limit_s)} is allowed"
    return Breach(key, poi.name, wait_s, limit_s, text, from_s, until_s)


def drained(robot: Robot, battery_wh: float, time_s: float) -> Breach | None:
    if robot.battery_wh is None or battery_wh == NO_BATTERY or math.isnan(battery_wh):
        return None
    charge, reserve = battery_wh / robot.battery_wh, robot.battery_reserve
    if charge > 0 and charge >= reserve * (1 - TOLERANCE):
        return None
    text = f"fell to {charge:.1%} of its battery, where the reserve is {reserve:.0%}"
    return Breach("battery_reserve", robot.name, charge, reserve, text, time_s, time_s)


def breaches_in_progress(
    scenario: Scenario, issued: IssuedPlan, overview: Overview, wall_offset_s: float = 0.0
) -> list[Breach]:
    """The limits that are being broken now, as far as the station can know."""
    now, views = overview.time_s, {view.name: view for view in overview.robots}
    found = [
        drained(robot, view.battery_wh, view.heard_s)
        for robot in scenario.robots
        if (view := views.get(robot.name)) and view.heard
    ]
    opening_s, closing_s = (
        t - wall_offset_s for t in scenario.hours.interval_from(now + wall_offset_s)
    )
    if opening_s > now:
        return in_order(found)
    hours = Hours(scenario, wall_offset_s)
    hours.note_plan(issued.plan)
    last_call_s = hours.last_call_s(closing_s)
    pois, servers = {poi.name: poi for poi in issued.pois}, robots_by_poi(issued)
    heard_s = {n: v.heard_s for n, v in views.items() if v.heard and not (v.trouble or v.mode)}
    for seen in (seen for seen in overview.pois if seen.name in pois and not seen.closed):
        # A visit may have been made and not yet told, so a wait is sure only up to the last word.
        sure_s = min([now, *(heard_s.get(robot, now) for robot in servers.get(seen.name, ()))])
        poi, since_s = pois[seen.name], max(seen.since_s, opening_s)
        # Robots that are on their way home are not late for what they leave.
        if exceeds(last_call_s - since_s, scenario.revisit_limit_s(poi)):
            found.append(late(scenario, poi, since_s, sure_s))
        if seen.unreachable:
            found.append(Breach("unreachable", seen.name, 1, 0, "cannot be reached", now, now))
    return in_order(found)


def cycles_by_poi(issued: IssuedPlan) -> dict[str, Cycle]:
    """Where robots share a cycle, it is the first one's."""
    cycles = reversed(issued.plan.robots)
    return {stop.poi: cycle for cycle in cycles for stop in cycle.stops if stop.is_poi}


def robots_by_poi(issued: IssuedPlan) -> dict[str, frozenset[str]]:
    robots: dict[str, frozenset[str]] = {}
    for cycle in issued.plan.robots:
        for stop in (stop for stop in cycle.stops if stop.is_poi):
            robots[stop.poi] = robots.get(stop.poi, frozenset()) | {cycle.name}
    return robots


def driven_period_s(cycle: Cycle) -> float:
    return cycle.driven_period_s or cycle.period_s


def in_order(breaches: Iterable[Breach | None]) -> list[Breach]:
    """Causes come before what follows from them."""
    causes = ("battery_reserve", "unreachable", "link")
    worst_first = sorted(filter(None, breaches), key=lambda breach: breach.excess, reverse=True)
    return sorted(worst_first, key=lambda b: (b.limit not in causes, b.limit == "backlog", b.limit))


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
