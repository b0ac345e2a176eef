"""Turning the newest plan into orders, so that no POI is ever left without a robot.

A robot takes orders only from the answer to its latest report. So once it has reported, it
follows either the orders that it named or those that it is offered in reply, and it surely
serves the POIs in both. A POI is withheld from its old robot only when the new one surely
serves it and, where the old one has the time to wait for that, will be there within its limit.
"""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.planning.motion import legs_s, retry_s, spent_j
from dyncov_ros.planning.plan import Cycle, Stop
from dyncov_ros.protocol.messages import IssuedPlan, Orders, Task
from dyncov_ros.protocol.timeline import Timeline, length_m
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.account import Account
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.verdict import driven_period_s

# A robot that cannot keep up stands for this share of its lap, and so still gets round.
_MOST_LOAD = 0.9
# Of its limit: a robot's forecast of its arrival is no promise.
_IN_TIME = 0.97
_LEEWAY = 1.1
# A timetable is this much slower than the plan, so that a late robot can catch up.
_TIME_TO_SPARE = 1.02


class Handover:
    """One plan, and the orders that lead each robot to it. `users` counts those of each dock."""

    def __init__(
        self, scenario: Scenario, issued: IssuedPlan, timelines: Mapping[str, Timeline]
    ) -> None:
        self.issued, self._scenario, self._timelines = issued, scenario, timelines
        self._pois = {poi.name: poi for poi in issued.pois}
        self._limits_s = {poi.name: scenario.revisit_limit_s(poi) for poi in issued.pois}
        self._cycles = {cycle.name: cycle for cycle in issued.plan.robots}
        stops = [(cycle.name, stop) for cycle in issued.plan.robots for stop in cycle.stops]
        self._owners = {stop.poi: (name, stop) for name, stop in stops if stop.is_poi}
        teams: dict[str, tuple[str, ...]] = {}
        for cycle in (cycle for cycle in issued.plan.robots if cycle.leader and cycle.stops):
            teams[cycle.leader] = (*teams.get(cycle.leader, ()), cycle.name)
        self._teams = {name: team for team in teams.values() for name in team}
        senders = sorted((stop.tx_power_w, stop.position) for _, stop in stops if stop.tx_power_w)
        self._best_link = tuple(position for _, position in senders[:1])
        self._homes = {name: stop.poi for name, stop in stops if stop.dock}
        self.users = Counter(self._homes.values())
        self._vias = {
            (before.position, stop.position): stop.via
            for cycle in issued.plan.robots
            for before, stop in pairwise(cycle.stops[-1:] + cycle.stops)
        }
        self._suits: dict[tuple[str, str], bool] = {}
        if scenario.objective == "revisit":
            # What the plan achieves is then a limit that hand-overs and dwells keep to.
            laps_s = (driven_period_s(c) / self._sharers(c.name) for c in issued.plan.robots)
            allowed_s = _LEEWAY * max(issued.plan.worst_revisit_s, *laps_s, 0.0)
            self._limits_s = {poi: min(s, allowed_s or s) for poi, s in self._limits_s.items()}

    def cycle_of(self, robot: str) -> Cycle:
        idle = Cycle(name=robot, length_m=0.0, period_s=0.0, energy_j=0.0, stops=())
        return self._cycles.get(robot) or idle

    def team_of(self, robot: str) -> tuple[str, ...]:
        """All the robots on its cycle, if that is shared."""
        return self._teams.get(robot, ())

    def timetabled_period_s(self, robot: str) -> float:
        cycle = self.cycle_of(robot)
        room = (
            self._limits_s[s.poi] / s.revisit_s for s in cycle.stops if s.is_poi and s.revisit_s
        )
        stretch = min(_TIME_TO_SPARE, (1 + min(room, default=math.inf)) / 2)
        return driven_period_s(cycle) * max(stretch, 1.0)

    def has_dock(self, robot: str) -> bool:
        return robot in self._homes

    def can_take_over(self, heir: str, robot: str) -> bool:
        """Whether `heir` can do all the work on the cycle of `robot`."""
        if (heir, robot) not in self._suits:
            pois = (self._pois[poi] for poi in self.pois_of(robot))
            self._suits[heir, robot] = all(poi.suits(self._timelines[heir].robot) for poi in pois)
        return self._suits[heir, robot]

    def pois_of(self, robot: str) -> list[str]:
        return [stop.poi for stop in self.cycle_of(robot).stops if stop.is_poi]

    def route_of(self, robot: str) -> list[tuple[str, Point]]:
        return [(stop.poi, stop.position) for stop in self.cycle_of(robot).stops]

    def must_keep(
        self, robot: Robot, contacts: Mapping[str, Contact], accounts: Mapping[str, Account]
    ) -> tuple[str, ...]:
        """Of the POIs that `robot` is holding, those that their new robot cannot take yet."""
        holding = contacts[robot.name].holding
        is_leaving = not self.cycle_of(robot.name).stops
        owners = {poi: self._owners[poi][0] for poi in holding if poi in self._owners}
        heirs = {
            poi: contacts.get(owner)
            for poi, owner in owners.items()
            if robot.name not in (owner, *self.team_of(owner))
        }
        unconfirmed = {p for p, heir in heirs.items() if not heir or p not in heir.surely_serves}
        # One that leaves a shared cycle does so once any relief has taken its place there.
        for owner in {owners[poi] for poi in heirs} if is_leaving else ():
            team = (contacts[name] for name in self.team_of(owner) if name in contacts)
            if any(member.phase_s is None and not member.overdue for member in team):
                unconfirmed.update(poi for poi in heirs if owners[poi] == owner)
        too_far = {
            poi
            for poi, heir in heirs.items()
            if heir
            and poi not in contacts[robot.name].missed
            and heir.expected_s(poi) > accounts[poi].arrived_s + _IN_TIME * self._limits_s[poi]
        }
        kept = tuple(poi for poi in holding if poi in unconfirmed or poi in too_far)
        if too_far - unconfirmed and (own := self.pois_of(robot.name)):
            orders = self.orders(contacts[robot.name].as_driven(robot), kept, accounts, 0.0)
            if orders.period_s > min(self._limits_s[poi] for poi in own):
                return tuple(poi for poi in holding if poi in unconfirmed)
        return kept

    def orders_id(self, kept: Sequence[str]) -> int:
        """Tells these orders from any others for the same robot. Zero stands for no orders."""
        identity = (self.issued.version, self.issued.issued_s, tuple(sorted(set(kept))))
        return zlib.crc32(repr(identity).encode()) or 1

    def orders(
        self, robot: Robot, kept: Sequence[str], accounts: Mapping[str, Account], now: float
    ) -> Orders:
        """The robot's new cycle, with each of the `kept` POIs at its least detour."""
        cycle = self.cycle_of(robot.name)
        stops = self._with_kept(robot, cycle, kept)
        if stops and not any(stop.tx_power_w for stop in stops):
            stops[0] = replace(stops[0], tx_power_w=robot.max_tx_power_w)
        ways = [(a.position, *b.via, b.position) for a, b in pairwise(stops[-1:] + stops)]
        drives_s = legs_s(robot, ways, [stop.yaw_rad for stop in stops])
        period_s, energy_j = cycle.driven_period_s or cycle.period_s, cycle.energy_j
        if kept:
            stops = self._retimed(robot, stops, sum(drives_s))
        sending_s = [self._sending_s(stop) for stop in stops]
        if kept:
            period_s = sum(drives_s) + sum(sending_s) + sum(stop.dwell_s for stop in stops)
        if kept or self.issued.plan.timing == "ideal":
            metres = sum(map(length_m, ways))
            energy_j = spent_j(robot, sum(drives_s), metres, max(period_s - sum(drives_s), 0.0))
            energy_j += self._scenario.link.tx_duration_s * sum(s.tx_power_w for s in stops)
        if not kept and (rest_s := self._round_s(cycle) - period_s) > 0:
            rested_j = energy_j + robot.waiting_power_w * rest_s
            allowed_j = min(robot.energy_budget_j, robot.usable_battery_j)
            allowed_s = min(self._limits_s[poi] for poi in self.pois_of(robot.name))
            if rested_j <= _IN_TIME * allowed_j and period_s + rest_s <= allowed_s:
                period_s, energy_j = period_s + rest_s, rested_j
        tasks = (
            self._task(robot, stop, sending_s[index - 1] + drives_s[index], accounts, now)
            for index, stop in enumerate(stops)
        )
        return Orders(
            id=self.orders_id(kept),
            plan_version=self.issued.version,
            interim=bool(kept),
            period_s=period_s,
            energy_j=energy_j,
            tasks=tuple(tasks),
            best_link=self._best_link,
        )

    def _sharers(self, robot: str) -> int:
        return max(len(self.team_of(robot)), 1)

    def _round_s(self, cycle: Cycle) -> float:
        """The longest period of the robots that share this one's slot; 0 if it has its own.

        Robots that all keep to it fall into turns, and never queue again.
        """
        dock = self._homes.get(cycle.name)
        slots = next((each.slots for each in self._scenario.docks if each.name == dock), 0)
        users = [self._cycles[name] for name, home in self._homes.items() if home == dock]
        return max(map(driven_period_s, users)) if len(users) > slots else 0.0

    def _with_kept(self, robot: Robot, cycle: Cycle, kept: Sequence[str]) -> list[Stop]:
        def own(poi: str) -> Stop:
            stop = self._owners[poi][1]
            return replace(stop, tx_power_w=min(stop.tx_power_w, robot.max_tx_power_w))

        def way(start: Point, goal: Point) -> tuple[Point, ...]:
            via = self._vias.get((start, goal))
            return timeline.leg(start, goal).way if via is None else (start, *via, goal)

        timeline, stops = self._timelines[robot.name], list(cycle.stops)
        if not kept:
            return stops
        if stops:
            for poi in dict.fromkeys(kept):
                stops.insert(_least_detour(stops, own(poi).position, way), own(poi))
        else:
            # A robot that is being relieved carries on in the order that it was going in.
            order = [poi for poi, before in zip(kept, kept[-1:], strict=False) if poi != before]
            order += [poi for before, poi in pairwise(kept) if poi != before]
            stops = [own(poi) for poi in order or kept[:1]]
        legs = pairwise(stops[-1:] + stops)
        return [replace(b, via=way(a.position, b.position)[1:-1]) for a, b in legs]

    def _retimed(self, robot: Robot, stops: Sequence[Stop], driving_s: float) -> list[Stop]:
        """The stops with dwells for this robot and this lap, by Theorem 3.1."""
        calls = Counter(stop.poi for stop in stops)

        def visits(poi: str) -> int:
            return calls[poi] * self._sharers(self._owners[poi][0])

        pois = [self._pois[stop.poi] if stop.is_poi else None for stop in stops]
        loads = [
            poi.growth_rate / poi.service_rate_of(robot) / visits(poi.name) if poi else 0.0
            for poi in pois
        ]
        fixed_s = [poi.visit_s if poi else s.dwell_s for poi, s in zip(pois, stops, strict=True)]
        scale = min(_MOST_LOAD / sum(loads), 1.0) if any(loads) else 1.0
        period_s = (driving_s + sum(fixed_s)) / (1 - scale * sum(loads))
        return [
            replace(stop, dwell_s=seconds + scale * load * period_s, revisit_s=0.0)
            for stop, seconds, load in zip(stops, fixed_s, loads, strict=True)
        ]

    def _sending_s(self, stop: Stop) -> float:
        """How long a robot stands at this stop after its dwell."""
        link = self._scenario.link
        if not stop.tx_power_w:
            return 0.0
        return max(link.tx_duration_s - stop.dwell_s, 0) + retry_s(link) + stop.upload_s

    def _task(
        self, robot: Robot, stop: Stop, leg_s: float, accounts: Mapping[str, Account], now: float
    ) -> Task:
        if not stop.is_poi:
            return Task(stop, 0.0, robot.service_rate, 0.0, leg_s=leg_s)
        poi, account, limit_s = self._pois[stop.poi], accounts[stop.poi], self._limits_s[stop.poi]
        delay_s = self._scenario.delay_limit_s(poi)
        # Each robot of a shared cycle answers for its share of a backlog, so none is served twice.
        sharers = self._sharers(self._owners[stop.poi][0])
        return Task(
            stop,
            poi.growth_rate / sharers,
            poi.service_rate_of(robot),
            account.current.at(now) / sharers,
            visit_s=poi.visit_s,
            leg_s=leg_s,
            age_s=max(now - account.arrived_s, 0.0),
            max_revisit_s=limit_s if math.isfinite(limit_s) else 0.0,
            actions=poi.actions,
            max_delay_s=delay_s if math.isfinite(delay_s) else 0.0,
        )


def _least_detour(
    stops: Sequence[Stop], place: Point, way: Callable[[Point, Point], Sequence[Point]]
) -> int:
    """The stop before which `place` adds the least to a cycle."""
    ends = [(a.position, b.position) for a, b in pairwise([stops[-1], *stops])]
    direct_m = [length_m(way(*leg)) for leg in ends]
    # Straight lines bound each detour from below, so that few ways have to be found.
    bounds_m = [length_m((a, place, b)) - m for (a, b), m in zip(ends, direct_m, strict=True)]
    best, least_m = 0, math.inf
    for index in sorted(range(len(stops)), key=bounds_m.__getitem__):
        if bounds_m[index] >= least_m:
            break
        before, after = ends[index]
        detour_m = length_m(way(before, place)) + length_m(way(place, after)) - direct_m[index]
        if detour_m < least_m:
            best, least_m = index, detour_m
    return best
