"""A robot's place in its orders, and how long each stop may and must take."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.messages import Backlog, Orders, Task, Timetable, Visit, after_visit
from dyncov_ros.protocol.timeline import Call, Timeline

# To be on time elsewhere, a robot may leave behind this share of what grows in one lap.
_ARREARS = 0.5
# A robot that is late anyway stays at most this much longer, as a share, to work arrears off.
_CATCH_UP = 0.1
_ENTRIES_TRIED = 64
_AT_A_STOP_M = 0.5
_PUNCTUAL_S = 2.0


@dataclass
class Itinerary:
    """Progress is an index, never a guess from the position, so a cycle may cross itself.

    `arrivals_s` has the last arrival at each POI, by any robot. `unvisited` are the POIs that the
    robot has been given and has not been to since, and `blocked` the stops that it last skipped.
    On a shared cycle it keeps to a `timetable`, and `phase_s` says how its last arrival did.
    Its owner sets the `timeline`, and for a cycle with no dock the `break_index`.
    """

    orders: Orders = field(default_factory=Orders)
    index: int = 0
    last_served: str | None = None
    backlogs: dict[str, Backlog] = field(default_factory=dict)
    arrivals_s: dict[str, float] = field(default_factory=dict)
    unvisited: list[str] = field(default_factory=list)
    blocked: list[str] = field(default_factory=list)
    timetable: Timetable = field(default_factory=Timetable)
    phase_s: float | None = None
    is_out_of_place: bool = False

    def __post_init__(self) -> None:
        self.timeline: Timeline
        self.break_index = 0
        self._offsets: tuple[Orders | None, float, list[float]] = (None, 0.0, [])
        self.has_dock = any(task.stop.dock for task in self.orders.tasks)

    @property
    def task(self) -> Task:
        return self.orders.tasks[self.index]

    @property
    def next_task(self) -> Task:
        return self.orders.tasks[(self.index + 1) % len(self.orders.tasks)]

    @property
    def holding(self) -> tuple[str, ...]:
        return self.orders.pois

    @property
    def begins_lap(self) -> bool:
        """Whether the next stop is the one after the lap's break, where a robot may pause."""
        return self.follows_break(self.index)

    @property
    def paced_s(self) -> float:
        """The period, if the plan has the robot wait its turn at a shared dock; else 0."""
        tasks, period_s = self.orders.tasks, self.orders.period_s
        busy_s = sum(task.leg_s + task.stop.dwell_s for task in tasks)
        return period_s if busy_s < 0.98 * period_s and self.has_dock else 0.0

    @property
    def planned_way(self) -> tuple[Point, ...] | None:
        """The plan's own path to the next stop, if the robot is at the stop before it."""
        previous = self.orders.tasks[self.index - 1].stop
        if previous.poi != self.last_served:
            return None
        return (previous.position, *self.task.stop.via, self.task.stop.position)

    @property
    def has_timetable(self) -> bool:
        return self.timetable.period_s > 0 and bool(self.orders.tasks) and not self.orders.interim

    def keep_to(self, timetable: Timetable) -> None:
        """A robot waits for a timetable that is put back a little, and else finds its new place."""
        before, self.timetable = self.timetable, timetable
        moved_s = math.remainder(timetable.phase_s - before.phase_s, timetable.period_s or 1.0)
        if timetable.period_s and (not before.period_s or abs(moved_s) > timetable.period_s / 4):
            self.is_out_of_place, self.phase_s = True, None

    def set_off_s(self, index: int, near_s: float) -> float:
        """The time nearest to `near_s` at which the timetable has the robot set off for a task."""
        if not self.has_timetable:
            return -math.inf
        due_s = self.timetable.phase_s + self._offset_s(index) - self.orders.tasks[index].leg_s
        return near_s + math.remainder(due_s - near_s, self.timetable.period_s)

    def follows_break(self, index: int) -> bool:
        tasks, index = self.orders.tasks, index % len(self.orders.tasks)
        return tasks[index - 1].stop.dock if self.has_dock else index == self.break_index

    def calls(self, start: Point, time_s: float, index: int | None = None) -> Iterator[Call]:
        """The timeline of a whole lap from that task on; by default, from the next."""
        tasks, index = self.orders.tasks, self.index if index is None else index
        lap = chain(islice(tasks, index, None), islice(tasks, index))
        return self.timeline.follow(start, time_s, lap, self._is_on_route(index, start))

    def calls_to_break(self, start: Point, time_s: float, index: int) -> Iterator[Call]:
        for after, call in enumerate(self.calls(start, time_s, index), index + 1):
            yield call
            if self.follows_break(after):
                return

    def head_start_s(self, index: int, place: Point) -> float:
        """How much sooner that task is reached from `place` than by its planned leg."""
        return self.orders.tasks[index].leg_s - next(self.calls(place, 0.0, index)).arrive_s

    def adopt(self, orders: Orders, time_s: float, here: Point, now: float) -> bool:
        """Take up orders that were made at `time_s`, and return whether they have other stops."""
        before, held = _route(self.orders), set(self.holding)
        names = [task.stop.poi for task in orders.tasks]
        heading_for = self.task.stop.poi if before else None
        self.orders, self.has_dock = orders, any(task.stop.dock for task in orders.tasks)
        # The robot may know of visits that have not reached the station yet.
        self.backlogs = {task.stop.poi: self._merged_backlog(task, time_s) for task in orders.tasks}
        self.arrivals_s = {
            task.stop.poi: max(self.arrivals_s.get(task.stop.poi, -math.inf), time_s - task.age_s)
            for task in orders.tasks
        }
        pois = dict.fromkeys(self.holding)
        self.unvisited = [poi for poi in pois if poi not in held or poi in self.unvisited]
        self.blocked = [name for name in self.blocked if name in names]
        if _route(orders) == before:
            return False
        legs: list[tuple[object, object]] = list(pairwise(names[-1:] + names))
        if (self.last_served, heading_for) in legs:
            self.index = legs.index((self.last_served, heading_for))
        elif self.last_served in names:
            self.index = (names.index(self.last_served) + 1) % len(names)
        elif heading_for in names:
            self.index = names.index(heading_for)
        else:
            stops = [task.stop for task in orders.tasks]
            nearest = self.timeline.nearest(here, stops)
            self.index = stops.index(nearest) if nearest else 0
        self.rejoin(here, now)
        return True

    def rejoin(self, here: Point, now: float) -> None:
        """Enter the cycle elsewhere if carrying on would make a POI late, and that helps."""
        tasks, timeline, self.phase_s = self.orders.tasks, self.timeline, None
        self.is_out_of_place = False
        if self.has_timetable:
            self._slot_in(here, now)
            return

        def lateness(index: int, drive_s: float) -> float:
            ahead = self._ahead(index, now + drive_s)
            shares = [(at_s - since_s) / task.max_revisit_s for task, since_s, at_s in ahead]
            return sum(max(share - 1, 0.0) ** 2 for share in shares)

        def as_driven(index: int) -> float:
            return lateness(index, timeline.leg(here, tasks[index].stop.position).seconds)

        if not (tasks and (least := as_driven(self.index))):
            return
        entries = range(0, len(tasks), math.ceil(len(tasks) / _ENTRIES_TRIED))
        bounds = [(lateness(i, timeline.least_s(here, tasks[i].stop.position)), i) for i in entries]
        for bound, index in sorted(bounds):
            if bound < least and (found := as_driven(index)) < least:
                self.index, least = index, found

    def reopen(self, here: Point, now: float) -> None:
        """Begin the working hours, from which every wait counts."""
        self.arrivals_s = dict.fromkeys(self.arrivals_s, now)
        self.index = next(filter(self.follows_break, range(len(self.orders.tasks))))
        self.rejoin(here, now)

    def expected_s(self, here: Point, now: float) -> dict[str, float]:
        """When the robot will be at each POI that is `unvisited` and has a limit."""
        if not self.unvisited or self.has_timetable:
            return {}
        ahead = self._ahead(self.index, next(self.calls(here, now)).arrive_s)
        return {t.stop.poi: at_s for t, _, at_s in ahead if t.stop.poi in self.unvisited}

    def until_next_upload_s(self) -> float:
        """From setting off for the next stop until the first that sends is done with it."""
        last = self.orders.tasks[self.index - 1].stop
        for call in self.calls(last.position, -last.upload_s):
            if call.task.stop.tx_power_w:
                break
        return call.leave_s + call.task.stop.upload_s

    def leave_by_s(self, index: int) -> float:
        """When to set off for the stop at `index` so that every POI keeps half of its slack."""
        if self.has_timetable:
            since_s, period_s = max(self.arrivals_s.values()), self.timetable.period_s
            phase_s = self.timetable.phase_s if self.phase_s is None else self.phase_s
            return self.set_off_s(
                index, since_s + (phase_s + self._offset_s(index) - since_s) % period_s
            )
        latest_s = math.inf
        for task, since_s, after_s in self._ahead(index, self.orders.tasks[index].leg_s):
            planned_s = min(task.stop.revisit_s or self.orders.period_s, task.max_revisit_s)
            if task.stop.poi not in self.blocked:
                latest_s = min(latest_s, since_s + (planned_s + task.max_revisit_s) / 2 - after_s)
        return latest_s

    def service_end(self, began_s: float, margin: float, lap_s: float) -> float:
        """When to end a service that began at `began_s`, for a robot whose laps take `lap_s`.

        It clears the backlog and the margin, and takes at least the planned dwell. Where that would
        make another POI late, arrears wait for later laps; they never grow without bound.
        """
        task = self.task
        planned_s = began_s + task.stop.dwell_s
        if not (task.growth_rate or margin or self.backlogs[task.stop.poi].backlog):
            return planned_s
        loads = {each.stop.poi: each.growth_rate / each.service_rate for each in self.orders.tasks}
        if sum(loads.values()) >= 1:
            # An overloaded robot that cleared each POI would come round ever more rarely.
            return planned_s
        start_s = began_s + task.visit_s
        full_s = max(self.cleared_at(start_s, margin), planned_s)
        latest_s = self.leave_by_s((self.index + 1) % len(self.orders.tasks))
        if full_s <= latest_s:
            return full_s
        lap_s = max(lap_s, self.orders.period_s)
        level_s = min(start_s + loads[task.stop.poi] * lap_s, self.cleared_at(start_s))
        allowed = _ARREARS * task.growth_rate * (task.stop.revisit_s or lap_s)
        shortest_s = max(min(level_s, self.cleared_at(start_s, -allowed)), start_s)
        if latest_s >= shortest_s:
            return latest_s
        # Some POI will be late whatever happens here, so this one's arrears shrink a little.
        stretch = 1 + self._catch_up(sum(loads.values()))
        return min(max(planned_s, start_s + stretch * (level_s - start_s)), full_s)

    def _catch_up(self, load: float) -> float:
        """The share by which every service may grow while the laps keep half of their slack."""
        tightest = max(
            (task.stop.revisit_s or self.orders.period_s) / (task.max_revisit_s or math.inf)
            for task in self.orders.tasks
        )
        if tightest > 1 or load == 0:
            return _CATCH_UP
        # A lap takes its travel over (1 - load), so a longer service lengthens it more than once.
        return min(_CATCH_UP, (1 - tightest) / 2 * (1 - load) / load)

    def cleared_at(self, start_s: float, margin: float = 0.0) -> float:
        known = self.backlogs[self.task.stop.poi]
        since_s, gain = max(start_s, known.time_s), self.task.service_rate - self.task.growth_rate
        return since_s + (known.at(since_s) + margin) / gain if gain > 0 else math.inf

    def measure(self, poi: str, time_s: float, backlog: float) -> None:
        self.backlogs[poi] = replace(self.backlogs[poi], time_s=time_s, backlog=backlog)

    def arrive(self, time_s: float, reached: bool) -> None:
        name = self.task.stop.poi
        self.blocked = [other for other in self.blocked if other != name] + [name] * (not reached)
        self.unvisited = [other for other in self.unvisited if other != name]
        if reached:
            self.arrivals_s[name] = time_s
        if self.has_timetable and not (self.task.stop.dock or self.is_out_of_place):
            self.phase_s = time_s - self._offset_s(self.index)

    def record(self, visit: Visit) -> Backlog:
        """Take a visit into account, and return what it left."""
        if visit.poi in self.backlogs:
            self.backlogs[visit.poi] = after_visit(self.backlogs[visit.poi], visit)
        return self.backlogs.get(visit.poi, Backlog(visit.poi, visit.ended_s, 0.0, 0.0))

    def advance(self, served: bool) -> None:
        self.last_served = self.task.stop.poi if served else None
        self.index = (self.index + 1) % len(self.orders.tasks)

    def _merged_backlog(self, task: Task, time_s: float) -> Backlog:
        own = self.backlogs.get(task.stop.poi)
        backlog = min(task.backlog, own.at(time_s)) if own else task.backlog
        return Backlog(task.stop.poi, time_s, backlog, task.growth_rate)

    def _slot_in(self, here: Point, now: float) -> None:
        """Make for the stop at which the robot can first meet its timetable."""
        tasks, period_s = self.orders.tasks, self.timetable.period_s
        first_s = self.timetable.phase_s - now + _PUNCTUAL_S
        waits_s = [((first_s + self._offset_s(i)) % period_s, i) for i in range(len(tasks))]
        for wait_s, index in sorted(waits_s):
            goal = tasks[index].stop.position
            if self.timeline.least_s(here, goal) <= wait_s >= self.timeline.leg(here, goal).seconds:
                self.index = index
                return

    def _offset_s(self, index: int) -> float:
        """From the first stop to this one by the timetable, which has any rest at the break."""
        orders, period_s = self.orders, self.timetable.period_s
        if self._offsets[0] is not orders or self._offsets[1] != period_s:
            tasks = orders.tasks
            calls = list(self.timeline.follow(tasks[-1].stop.position, 0.0, tasks, on_route=True))
            stretch = period_s / max(orders.period_s, calls[-1].leave_s, 1e-9)
            rest_s = period_s - stretch * calls[-1].leave_s
            dock = next((i for i, task in enumerate(tasks) if task.stop.dock), len(tasks))
            offsets_s = [stretch * (call.arrive_s - calls[0].arrive_s) for call in calls]
            offsets_s = [each + rest_s * (i > dock) for i, each in enumerate(offsets_s)]
            self._offsets = (orders, period_s, offsets_s)
        return self._offsets[2][index]

    def _is_on_route(self, index: int, place: Point) -> bool:
        return math.dist(place, self.orders.tasks[index - 1].stop.position) < _AT_A_STOP_M

    def _ahead(self, index: int, arrival_s: float) -> Iterator[tuple[Task, float, float]]:
        """Each POI with a limit, its last arrival and its next, if stop `index` comes first."""
        tasks, seen = self.orders.tasks, set()
        for call in self.calls(
            tasks[index - 1].stop.position, arrival_s - tasks[index].leg_s, index
        ):
            if call.task.max_revisit_s and (poi := call.task.stop.poi) not in seen:
                seen.add(poi)
                yield call.task, self.arrivals_s[poi], call.arrive_s


def _route(orders: Orders) -> list[tuple[str, Point]]:
    return [(task.stop.poi, task.stop.position) for task in orders.tasks]
