"""The closures of a running mission, and what they shut off."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.planning.plan import Cycle
from dyncov_ros.protocol.closing import ClosingTimes
from dyncov_ros.protocol.messages import IssuedPlan
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.limits import MAX_CLOSURES
from dyncov_ros.scenario.poi import Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.verdict import driven_period_s
from dyncov_ros.wording import duration, listed

# A lap that grows by less is not worth a word.
_NOTABLE = 1.02


def closed_pois(travel: Travel, pois: Sequence[Poi], robots: Sequence[Robot]) -> tuple[str, ...]:
    """Those that are shut in, or cut off from the `start` of every robot that can serve them."""
    if not travel.closed:
        return ()
    points = np.array([poi.position for poi in pois])
    can_stand, is_served = travel.parts(points) > 0, np.zeros(len(pois), dtype=bool)
    for robot in robots:
        start = robot.start
        reached = travel.reachable((start[0], start[1]), points) if start else can_stand
        is_served |= reached & np.array([poi.suits(robot) for poi in pois])
    # A POI whose work no robot can do is not closed by that.
    is_doable = np.array([any(map(poi.suits, robots)) for poi in pois])
    return tuple(compress((poi.name for poi in pois), ~can_stand | (is_doable & ~is_served)))


def shut_in(travel: Travel, places: Sequence[Place]) -> set[str]:
    if not (travel.closed and places):
        return set()
    parts = travel.parts(np.array([place.position for place in places]))
    return set(compress((place.name for place in places), parts == 0))


class Closures:
    """The scenario's with the `edits` of commands, where None stands for one that was opened.

    `id` tells robots whether theirs are these. It is 0 where their scenario says it all.
    """

    def __init__(
        self, scenario: Scenario, travel: Travel, edits: Mapping[str, Closure | None]
    ) -> None:
        self._scenario, self._travel = scenario, travel
        stated = {closure.name: closure for closure in scenario.site.closures}
        self.all = tuple(filter(None, {**stated, **edits}.values()))
        self._times = ClosingTimes(self.all, scenario.calendar, scenario.robots)
        has_times = bool(scenario.working_hours or self.all)
        self.time_zone = scenario.calendar.zone_name if has_times else ""
        is_stated = not edits and (scenario.time_zone or not has_times)
        self.id = 0 if is_stated else zlib.crc32(repr((self.all, self.time_zone)).encode()) or 1
        self.in_force, self.next_change_s = self._times.in_force, self._times.next_change_s

    def check_close(self, closure: Closure) -> None:
        if len({closure.name, *(each.name for each in self.all)}) > MAX_CLOSURES:
            raise InputError(f"there are {MAX_CLOSURES} closures already, which is the limit")

    def check_open(self, name: str) -> None:
        if name not in (names := [closure.name for closure in self.all]):
            raise InputError(f"no closure is named {name!r}; there is {listed(names) or 'none'}")

    def cost(
        self,
        closure: Closure,
        wall_s: float,
        issued: IssuedPlan | None,
        positions: Mapping[str, Point | None],
    ) -> str:
        """What closing this would do to the running plan, in sentences."""
        scenario = self._scenario
        start_s = max(scenario.calendar.timetable(closure.during).interval_from(wall_s)[0], wall_s)
        if start_s == math.inf:
            raise InputError("during: all of these times are over")
        when = "at once" if start_s == wall_s else f"from {scenario.calendar.label(start_s)}"
        sentences = [f"{closure.name} is closed {when}."]
        others = (each.polygon for each in self.in_force(start_s) if each.name != closure.name)
        travel = with_closed(self._travel, (*others, closure.polygon))
        robots = [replace(r, start=positions.get(r.name) or r.start) for r in scenario.robots]
        closed = closed_pois(travel, issued.pois if issued else scenario.pois, robots)
        if pois := [poi for poi in closed if not (issued and poi in issued.closed)]:
            sentences.append(f"{listed(pois)} cannot be visited until it opens.")
        if docks := sorted(shut_in(travel, scenario.docks)):
            sentences.append(f"No robot can charge at {listed(docks)}.")
        inside = [name for name, at in positions.items() if at and len(travel.way_out(at)) > 1]
        if inside and start_s == wall_s:
            sentences.append(f"{listed(inside)} will have to leave it.")
        for cycle in issued.plan.robots if issued else ():
            robot = next((robot for robot in robots if robot.name == cycle.name), None)
            if robot and issued:
                sentences += self._detour(Timeline(robot, travel), cycle, issued, set(closed))
        return " ".join(sentences if len(sentences) > 1 else [*sentences, "No cycle is affected."])

    def _detour(
        self, timeline: Timeline, cycle: Cycle, issued: IssuedPlan, closed: set[str]
    ) -> list[str]:
        """What becomes of a cycle that keeps its order, and leaves out what is closed."""
        stops, travel = [stop for stop in cycle.stops if stop.poi not in closed], timeline.travel
        ways = [
            (a.position, *b.via, b.position) for a, b in pairwise(cycle.stops[-1:] + cycle.stops)
        ]
        if all(travel.is_clear(*part) for way in ways for part in pairwise(way)):
            return []
        as_now = Timeline(timeline.robot, with_closed(self._travel, ()))
        legs = [timeline.leg(a.position, b.position) for a, b in pairwise(stops[-1:] + stops)]
        if not all(leg.possible for leg in legs):
            return [f"The cycle of {cycle.name} is cut in two, and will be planned anew."]
        before_s = driven_period_s(cycle)
        lap_s = before_s + sum(leg.seconds for leg in legs)
        lap_s -= sum(as_now.leg(way[0], way[-1]).seconds for way in ways)
        lap_s -= sum(stop.dwell_s for stop in cycle.stops if stop.poi in closed)
        if lap_s < _NOTABLE * before_s:
            return []
        limits_s = {poi.name: self._scenario.revisit_limit_s(poi) for poi in issued.pois}
        late = {
            stop.poi: None
            for stop in stops
            if (stop.revisit_s or before_s) * lap_s / before_s > limits_s.get(stop.poi, math.inf)
        }
        text = f"A lap of {cycle.name} takes {duration(lap_s)} in place of {duration(before_s)}"
        return [
            f"{text}, too long for {listed(list(late))} unless a new plan helps."
            if late
            else f"{text}."
        ]
