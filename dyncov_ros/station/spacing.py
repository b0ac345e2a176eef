"""Keeping the robots of a shared cycle evenly apart.

Left alone they would bunch as buses do, since a late one finds more to serve (Newell and Potts,
Maintaining a bus schedule, 1964). So each has a timetable, with a little time to spare, and never
leaves a stop ahead of it. A robot can wait but not hurry, so a timetable only ever moves back.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from statistics import median_high

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Cycle
from dyncov_ros.protocol.messages import Mode, Timetable
from dyncov_ros.protocol.timeline import Timeline, length_m
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.handover import Handover

# The others wait for a robot that is this share of the time between two robots behind.
_FAR_BEHIND = 0.5
# They all wait once most of them are this late.
_LATE_S = 1.0


class Spacing:
    """`timetables` has one for each robot that shares a cycle."""

    def __init__(self, timelines: Mapping[str, Timeline], contacts: Mapping[str, Contact]) -> None:
        self._timelines, self._contacts = timelines, contacts
        self._routes: dict[str, list[tuple[str, Point]]] = {}
        self._settled_s: dict[str, float] = {}
        self.timetables: dict[str, Timetable] = {}

    def review(self, now: float, handover: Handover) -> list[str]:
        """Follow a new plan, or robots that come and go. Returns those with a new timetable."""
        before = dict(self.timetables)
        teams = {handover.team_of(name) for name in self._contacts if handover.team_of(name)}
        present = [[name for name in team if self._is_present(name)] for team in sorted(teams)]
        for team in filter(None, present):
            self._space(now, team, handover)
        self._routes = {name: handover.route_of(name) for team in present for name in team}
        self.timetables = {name: self.timetables[name] for name in self._routes}
        return [name for name, table in self.timetables.items() if table != before.get(name)]

    def hear(self, now: float, name: str, handover: Handover) -> list[str]:
        """Put the timetables back if they are not being kept, and return whose."""
        if handover.team_of(name) and self._is_present(name) != (name in self.timetables):
            return self.review(now, handover)
        if name not in self.timetables or self._late_s(now, name, handover) <= _LATE_S:
            return []
        team = [each for each in handover.team_of(name) if each in self.timetables]
        if self._late_s(now, name, handover) > _FAR_BEHIND * self.timetables[name].period_s / len(
            team
        ):
            self._space(now, team, handover)
        elif (usual_s := median_high(self._late_s(now, each, handover) for each in team)) > _LATE_S:
            for each in team:
                table = self.timetables[each]
                self.timetables[each] = Timetable(table.period_s, table.phase_s + usual_s)
        else:
            return []
        return team

    def _is_present(self, name: str) -> bool:
        return not self._contacts[name].overdue and self._contacts[name].mode is Mode.RUN

    def _late_s(self, now: float, name: str, handover: Handover) -> float:
        contact, table = self._contacts[name], self.timetables[name]
        is_current = contact.plan_version == handover.issued.version
        if contact.phase_s is None or not is_current or now < self._settled_s.get(name, now):
            return 0.0
        return math.remainder(contact.phase_s - table.phase_s, table.period_s)

    def _space(self, now: float, team: Sequence[str], handover: Handover) -> None:
        """Places on the cycle are shares of a lap. Newcomers get the widest gaps."""
        period_s = handover.timetabled_period_s(team[0])
        places = {n: at for n in team if (at := self._place(now, n, handover)) is not None}
        if not places:
            places = self._first_places(team, handover)
        order = sorted((place, name) for name, place in places.items())
        for name in (name for name in team if name not in places):
            gaps = pairwise([*(place for place, _ in order), order[0][0] + 1])
            behind, ahead = max(gaps, key=lambda gap: gap[1] - gap[0])
            order = sorted([*order, ((behind + ahead) / 2, name)])
        ranks = {name: rank / len(team) for rank, (_, name) in enumerate(order)}
        first = min(places[name] - ranks[name] for name in places)
        for name in team:
            self.timetables[name] = Timetable(period_s, now - (first + ranks[name]) * period_s)
            if name not in places or places[name] - ranks[name] - first > 1 / 4:
                # Until it has found its new place, its arrivals say nothing of this timetable.
                self._settled_s[name] = now + period_s

    def _place(self, now: float, name: str, handover: Handover) -> float | None:
        """Where a robot is that is on this route already."""
        contact, table = self._contacts[name], self.timetables.get(name)
        if table and self._routes.get(name) == handover.route_of(name):
            late_s = max(self._late_s(now, name, handover), 0.0)
            return (now - table.phase_s - late_s) / table.period_s % 1
        if contact.phase_s is not None and contact.plan_version == handover.issued.version:
            return (now - contact.phase_s) / handover.timetabled_period_s(name) % 1
        return None

    def _first_places(self, team: Sequence[str], handover: Handover) -> dict[str, float]:
        """At the stop nearest to each or, where one has not been seen, as the plan has them."""
        cycles = {name: handover.cycle_of(name) for name in team}
        seen = {n: self._contacts[n].position or self._timelines[n].robot.start for n in team}
        if not all(seen.values()):
            return {name: -cycle.offset_s / cycle.period_s % 1 for name, cycle in cycles.items()}
        stops, places = cycles[team[0]].stops, {}
        shares = shares_of_lap(cycles[team[0]])
        for name, at in seen.items():
            nearest = at and self._timelines[name].nearest((at[0], at[1]), stops)
            places[name] = shares[stops.index(nearest)] if nearest else 0.0
        return places


def shares_of_lap(cycle: Cycle) -> list[float]:
    """How far round each stop is from the first, by distance."""
    legs = pairwise((*cycle.stops, cycle.stops[0]))
    metres = [0.0, *accumulate(length_m((a.position, *b.via, b.position)) for a, b in legs)]
    return [along_m / (metres[-1] or 1.0) for along_m in metres[:-1]]
