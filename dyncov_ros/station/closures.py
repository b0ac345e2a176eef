"""The closures of a running mission, and what they shut off."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.planning.closures import closed_pois, shut_in
from dyncov_ros.planning.plan import Cycle
from dyncov_ros.protocol.closing import ClosingTimes, closures_id
from dyncov_ros.protocol.messages import Ack, IssuedPlan
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.limits import MAX_CLOSURES
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.verdict import driven_period_s
from dyncov_ros.wording import duration, listed

# A lap that grows by less is not worth a word.
_NOTABLE = 1.02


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
        self.id = 0 if is_stated else closures_id(self.all, self.time_zone, whole=True)
        # How many of them a robot has, by the id that it gives.
        self._counts = {
            closures_id(self.all[:count], self.time_zone, whole): count
            for count in range(len(self.all))
            for whole in (False, True)
        }
        self.in_force, self.next_change_s = self._times.in_force, self._times.next_change_s

    def tell(self, ack: Ack, known_id: int) -> Ack:
        """With the next closure that the robot lacks, if any."""
        if known_id == self.id:
            return ack
        if not self.id:
            return replace(ack, closures_id=0)
        count = self._counts.get(known_id, 0) + 1
        number = closures_id(self.all[:count], self.time_zone, whole=count >= len(self.all))
        news = self.all[count - 1 : count]
        return replace(ack, closures_id=number, closures=news, time_zone=self.time_zone)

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
            if len(docks) == len(scenario.docks):
                sentences.append("Robots will stop work as they run low, and may run flat.")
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
