"""What the station expects of one robot: where it will hear a command, and what errands cost."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.charging import CUSHION
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import Orders, Task
from dyncov_ros.protocol.timeline import Timeline, length_m
from dyncov_ros.scenario.robot import JOULES_PER_WH
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.contact import Contact

# A robot's way is looked at in steps of this time, or in this many for each leg if that is fewer.
_STEP_S, _MOST_STEPS = 2.0, 50
_ENTRIES_TRIED = 32
_UNDOCKING_S = 10.0


class Start(NamedTuple):
    """Where a robot can set off for an errand and when, with what of its battery to spare."""

    position: Point
    time_s: float
    spare_j: float


class Trip(NamedTuple):
    """Errands in a row. `late` has the POIs of the robot's own that miss their limits meanwhile,
    each with the time at which it is due and that of the robot's return to it."""

    arrivals_s: list[float]
    back_s: float
    late: dict[str, tuple[float, float]]
    tightest_limit_s: float


class Outlook:
    """It reckons from the robot's last word along its `orders`. `due_s` is for each of its POIs."""

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        contact: Contact,
        orders: Orders,
        due_s: dict[str, float],
    ) -> None:
        self._scenario, self._timeline, self._contact = scenario, timeline, contact
        self._tasks, self._orders, self._due_s = orders.tasks, orders, due_s

    def start(self, now: float, forecast: Forecast | None) -> Start:
        """At the first moment at which the robot is within reach."""
        contact, robot = self._contact, self._timeline.robot
        here, heard_s = contact.position or (0.0, 0.0), contact.last_heard_s or now
        time_s, power_w = now + _UNDOCKING_S * bool(contact.charge.dock), robot.waiting_power_w
        if contact.on_lap and all(task.stop.poi != contact.place for task in self._tasks):
            # It is on an errand already.
            time_s = heard_s if contact.place else now
        elif contact.on_lap:
            power_w = self._orders.energy_j / max(self._orders.period_s, 1.0)
            needed_db = self._scenario.link.needed_gain_db(robot.max_tx_power_w)
            for at, at_s, sends in self._whereabouts(here, heard_s, now):
                here, time_s = at, at_s
                gains_db = forecast.predict(np.array([at])).mean_gain_db if forecast else [math.inf]
                if sends or gains_db[0] >= needed_db:
                    break
        if not robot.battery_wh or contact.charge.battery_wh < 0:
            return Start(here, time_s, math.inf)
        used_j = 0.0 if contact.charge.dock else contact.drain * power_w * (time_s - heard_s)
        held_j = (
            contact.charge.battery_wh - robot.battery_reserve * robot.battery_wh
        ) * JOULES_PER_WH
        return Start(here, time_s, held_j - used_j)

    def trip(self, start: Start, errands: Sequence[Task]) -> Trip | None:
        """None if the robot has no way to one of them, or not the charge."""
        timeline, robot = self._timeline, self._timeline.robot
        here, time_s, used_j, arrivals_s = start.position, start.time_s, 0.0, []
        for task in errands:
            if not timeline.leg(here, task.stop.position).possible:
                return None
            (call,) = timeline.follow(here, time_s, [task])
            here, time_s, used_j = task.stop.position, call.leave_s, used_j + call.used_j
            arrivals_s.append(call.arrive_s)
        docks = [dock for dock in self._scenario.docks if dock.admits(robot.name)]
        if robot.battery_wh and (home := timeline.nearest(here, docks)):
            used_j += timeline.leg(here, home.position).joules + CUSHION * robot.usable_battery_j
        if self._contact.drain * used_j > start.spare_j:
            return None
        visited = {task.stop.poi for task in errands}
        step = math.ceil(len(self._tasks) / _ENTRIES_TRIED) or 1
        returns = [self._return(here, time_s, i, visited) for i in range(0, len(self._tasks), step)]
        back_s, late = min(returns, key=_lateness, default=(time_s, {}))
        limits_s = (task.max_revisit_s or math.inf for task in self._tasks)
        return Trip(arrivals_s, back_s, late, min(limits_s, default=math.inf))

    def _return(
        self, here: Point, time_s: float, index: int, visited: set[str]
    ) -> tuple[float, dict[str, tuple[float, float]]]:
        """A robot that enters its cycle at that task: when it does, and what is late."""
        calls = list(self._timeline.follow(here, time_s, self._from(index)))
        firsts_s = {call.task.stop.poi: call.arrive_s for call in reversed(calls)}
        late = {
            poi: (self._due_s[poi], at_s)
            for poi, at_s in firsts_s.items()
            if poi not in visited and at_s > self._due_s.get(poi, math.inf)
        }
        return calls[0].arrive_s, late

    def _from(self, index: int) -> tuple[Task, ...]:
        return self._tasks[index:] + self._tasks[:index]

    def _whereabouts(
        self, here: Point, heard_s: float, now: float
    ) -> Iterator[tuple[Point, float, bool]]:
        """Places from `now` on, each with its time and whether the robot sends there."""
        names = [task.stop.poi for task in self._tasks]
        index, left_s = names.index(self._contact.place), heard_s
        # A robot that has been silent for longer than this is not where its orders say anyway.
        for call in self._timeline.follow(here, heard_s, 3 * self._from(index)):
            stop = call.task.stop
            if call.arrive_s > now:
                way = self._timeline.leg(here, stop.position).way
                steps = min(math.ceil((call.arrive_s - max(left_s, now)) / _STEP_S), _MOST_STEPS)
                for time_s in np.linspace(max(left_s, now), call.arrive_s, steps, endpoint=False):
                    share = (time_s - left_s) / max(call.arrive_s - left_s, 1e-9)
                    yield _along(way, float(share)), float(time_s), False
            if stop.poi in self._due_s:
                due_s = call.arrive_s + call.task.max_revisit_s
                self._due_s[stop.poi] = max(self._due_s[stop.poi], due_s)
            if call.leave_s >= now:
                # Work that has begun is finished first.
                worked_s = call.arrive_s + call.task.visit_s * bool(call.task.actions)
                yield stop.position, max(now, worked_s), stop.tx_power_w > 0
            here, left_s = stop.position, call.leave_s


def _lateness(entry: tuple[float, dict[str, tuple[float, float]]]) -> tuple[float, float]:
    back_s, late = entry
    return sum((at_s - due_s) ** 2 for due_s, at_s in late.values()), back_s


def _along(way: Sequence[Point], share: float) -> Point:
    left_m = share * length_m(way)
    for (x0, y0), (x1, y1) in pairwise(way):
        if left_m < (part_m := math.hypot(x1 - x0, y1 - y0)):
            return (x0 + (x1 - x0) * left_m / part_m, y0 + (y1 - y0) * left_m / part_m)
        left_m -= part_m
    return way[-1]
