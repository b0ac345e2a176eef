"""What a robot does: drive to a stop, serve it, report; rest, charge, or look for the link.

Each method is a routine that yields the time by which it must run again. Closing it interrupts it,
and its `finally` blocks then stop the robot and book what was done.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.activity import ON_LAP, Activity, may_follow
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import (
    LONGEST_BEACON_INTERVAL_S,
    Booking,
    Event,
    EventKind,
    MeasuredBacklog,
    Mode,
    Orders,
    ServiceEvent,
    Task,
    Visit,
)
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.charging import Charging
from dyncov_ros.robot.detours import Detours
from dyncov_ros.robot.docking import Docking, DockingState
from dyncov_ros.robot.drive import Attempt, Drive, Routine, Send, SensorState
from dyncov_ros.robot.errands import Errands, ErrandState
from dyncov_ros.robot.itinerary import Itinerary
from dyncov_ros.robot.keep_out import KeepOut, SiteRules
from dyncov_ros.robot.lap_meter import LapMeter, PaceFit
from dyncov_ros.robot.link_search import LinkSearch
from dyncov_ros.robot.logbook import Logbook
from dyncov_ros.robot.shift import Shift
from dyncov_ros.robot.spin_guard import NEXT_TURN
from dyncov_ros.robot.transmitter import Transmitter, wait_until
from dyncov_ros.robot.work import Work, WorkState
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel

_log = logging.getLogger(__name__)
# Keeps a robot whose stops coincide, or whose drives fail at once, from spinning through laps.
SHORTEST_LAP_S = 2.0
# A robot promises its next call this much later than it expects it.
_PROMISE_MARGIN = 1.1


@dataclass
class SavedState:
    """All that a robot carries through a restart. `at` is the stop that it has not left yet.

    It has `arrived` from then until it is done with that stop.
    """

    logbook: Logbook
    tour: Itinerary = field(default_factory=Itinerary)
    mode: Mode = Mode.RUN
    command_s: float = 0.0
    owes_report: bool = False
    at: str = ""
    arrived: bool = False
    rests_until_s: float = 0.0
    rested: bool = False
    pace: PaceFit = field(default_factory=PaceFit)
    link_search: LinkSearch = field(default_factory=LinkSearch)
    docking: DockingState = field(default_factory=DockingState)
    work: WorkState = field(default_factory=WorkState)
    errands: ErrandState = field(default_factory=ErrandState)
    site_rules: SiteRules = field(default_factory=SiteRules)


class Patrol:
    """`tell` publishes news on the robot, and logs it for the station."""

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        saved: SavedState,
        sensors: SensorState,
        drive: Drive,
        radio: Transmitter,
        tell: Send,
        dock_approach_m: float,
        open_travel: Travel,
    ) -> None:
        self._scenario, self._robot, self._saved = scenario, robot, saved
        self._sensors, self._drive, self._radio, self._tell = sensors, drive, radio, tell
        self.meter = LapMeter(robot, saved.pace)
        self.keep_out = KeepOut(scenario, saved.site_rules)
        self.timeline = saved.tour.timeline = timeline = Timeline(robot, drive.travel)
        self.docking = Docking(
            scenario, timeline, saved.docking, sensors, self, tell, dock_approach_m
        )
        self.work = Work(
            scenario, robot, saved.work, saved.logbook, sensors, radio, tell, self.note_event
        )
        self.charging = Charging(scenario, timeline, saved.tour, self.docking, sensors, radio, self)
        self._shift = Shift(self.keep_out, saved.logbook, sensors, self.charging)
        self.detours = Detours(
            scenario,
            self.keep_out,
            saved.logbook,
            sensors,
            drive,
            timeline,
            self.charging,
            open_travel,
        )
        self.errands = Errands(
            saved.errands, timeline, self.docking, self.charging, self._shift, sensors, self
        )
        self.activity = Activity.NO_POSE
        self.moving = self.must_confirm = False
        self._was_held_up = False
        self._measured_s = self._lap_left_s = -math.inf

    @property
    def is_off_hours(self) -> bool:
        return self._shift.is_off

    def enter(self, activity: Activity) -> None:
        if not may_follow(self.activity, activity):
            _log.error(
                "%s: %s cannot follow %s", self._robot.name, activity.value, self.activity.value
            )
        self.activity = activity

    def adopt(self, orders: Orders, issued_s: float) -> bool:
        """Take up new orders, and return whether the routine under way must start afresh."""
        sensors, saved = self._sensors, self._saved
        if (pace := saved.pace.pace(self._robot)).max_speed_mps:
            self.timeline.set_pace(pace.max_speed_mps, pace.stop_overhead_s)
        rerouted = saved.tour.adopt(orders, issued_s, sensors.pose.position, sensors.now)
        self.charging.adopt()
        if rerouted:
            self.meter.abandon_lap()
            # A visit that is under way goes on, if the new orders begin with it.
            saved.arrived &= bool(orders.tasks) and saved.tour.task.stop.poi == saved.at
        return rerouted

    def stand_by(self, reason: Activity) -> Routine:
        """Halt or, for a robot that is idle, wait on a dock or out of the way."""
        self.meter.abandon_lap()
        if reason is Activity.IDLE:
            yield from self._first_things()
        if reason is not Activity.IDLE:
            self.enter(reason)
        elif self._scenario.docks or self._saved.at:
            self._saved.rests_until_s = 0.0
            yield from self.charging.pause(None, math.inf)
        else:
            self.enter(Activity.IDLE)
        yield from wait_until(self._sensors, math.inf)

    def run(self) -> Routine:
        sensors, saved, tour = self._sensors, self._saved, self._saved.tour
        yield from self._first_things()
        if self.must_confirm:
            # Another robot keeps serving POIs of these orders until the station hears this.
            self.must_confirm = False
            self.enter(Activity.SENDING)
            yield from wait_until(sensors, sensors.now + self._scenario.link.tx_duration_s)
            self._radio.call(tour.last_served or "", self._robot.max_tx_power_w, None, False, True)
            yield from self._radio.await_answer(to_the_end=True)
        while True:
            yield NEXT_TURN
            is_resting = tour.begins_lap and not saved.rested
            set_off_s = max(sensors.now, saved.rests_until_s) if is_resting else sensors.now
            if (opening_s := self._shift.next_opening_s(tour, set_off_s)) is not None:
                yield from self._spend_off_hours(opening_s)
            elif saved.docking.low and not tour.task.stop.dock:
                yield from self._recharge()
            elif tour.is_out_of_place and not saved.arrived:
                self.meter.abandon_lap()
                tour.rejoin(sensors.pose.position, sensors.now)
            elif tour.begins_lap and not (saved.arrived or saved.rested):
                yield from self._take_break()
            elif self.detours.must_await_dock(self.docking.gauge):
                self.enter(Activity.WAITING_FOR_DOCK)
                yield from wait_until(sensors, math.inf)
            elif not self.detours.can_reach(tour.task.stop.position):
                yield from self._pass_closed()
            elif self.charging.can_afford_next():
                yield from self._call_at(tour.task)
                yield from self._keep_in_reach()
            elif not saved.docking.low:
                yield from self._pass_over(tour.task)

    def must_break_off(self) -> bool:
        """Whether closures, working hours or errands call for another routine."""
        if self.detours.take_up_changes(self.work.is_busy) or self._shift.opening_has_moved:
            return True
        is_free = self._saved.mode is Mode.RUN and not self.work.is_busy
        return is_free and self.errands.must_break_off()

    def call_in_at(self, task: Task, is_new: bool) -> Attempt:
        sensors, saved, stop, began_s = self._sensors, self._saved, task.stop, self._sensors.now
        if is_new:
            self.work.open(task, saved.tour.orders.period_s)
            self.note_event("arrive", stop.poi)
            saved.at = stop.poi
        self.enter(Activity.SERVING)
        if not (yield from self.work.do(task)):
            return False
        yield from wait_until(sensors, began_s + task.visit_s)
        if stop.is_poi:
            seconds = sensors.now - began_s
            self._log_visit(Visit(stop.poi, True, began_s, sensors.now, visit_s=seconds))
            if stop.poi in saved.tour.arrivals_s:
                saved.tour.arrivals_s[stop.poi] = began_s
        self.work.finish(0.0)
        return True

    def read_backlog(self, measured: MeasuredBacklog) -> None:
        tour = self._saved.tour
        if measured.poi in tour.backlogs and 0 <= measured.backlog < math.inf:
            tour.measure(measured.poi, self._sensors.now, measured.backlog)
            if measured.poi == tour.task.stop.poi:
                self._measured_s = self._sensors.now

    def next_call_s(self) -> float:
        """Within how many seconds the robot will be heard again.

        On a lap one stop may fail, so it counts to the second from which it was heard last time.
        """
        saved, tour, now = self._saved, self._saved.tour, self._sensors.now
        # A robot that pauses sends beacons, but may set off again without a word.
        later_s = 0.0 if self.activity in ON_LAP else LONGEST_BEACON_INTERVAL_S
        later_s += _PROMISE_MARGIN * (self.charging.out_of_reach_s() + self.errands.busy_s())
        if not tour.orders.tasks or saved.mode is not Mode.RUN or self.is_off_hours:
            return max(later_s, LONGEST_BEACON_INTERVAL_S)
        heard, delay_s, until_s, count = 0, 0.0, now, len(tour.orders.tasks)
        for index, call in enumerate(tour.calls(self._sensors.pose.position, now), tour.index):
            task, stop = call.task, call.task.stop
            if index > tour.index and tour.follows_break(index) and not tour.has_timetable:
                delay_s += max(saved.rests_until_s - until_s, 0.0)
            serving_s = tour.backlogs[stop.poi].at(call.arrive_s + delay_s) / task.service_rate
            delay_s += max(task.visit_s + serving_s - stop.dwell_s, 0.0)
            until_s = call.leave_s + delay_s
            delay_s += max(tour.set_off_s((index + 1) % count, until_s) - until_s, 0.0)
            heard += stop.tx_power_w > 0 and stop.poi in self._radio.evidence.heard_from
            if heard == 2:
                break
        lap_s = max(tour.orders.period_s, self.meter.lap_s, SHORTEST_LAP_S)
        return later_s + _PROMISE_MARGIN * max(until_s - now, min(lap_s, LONGEST_BEACON_INTERVAL_S))

    def drive_to(self, goal: Point, yaw: float | None = None, brief: bool = False) -> Attempt:
        """Leave the cycle for some other place."""
        self._saved.tour.last_served = None
        return (yield from self._move(self._go(goal, None, yaw, brief)))

    def park(self, near: Point | None) -> Attempt:
        self._saved.tour.last_served = None
        return (yield from self._move(self._drive.park(self._sensors, self._tell, near)))

    def note_event(self, kind: EventKind, place: str) -> None:
        sensors = self._sensors
        time_s = sensors.now + self._saved.logbook.clock_offset_s
        where = (place, *sensors.pose.position)
        self._tell(Topic.EVENT, Event(time_s, kind, *where, self.docking.gauge.battery_wh))

    def _first_things(self) -> Routine:
        """Get out of what is closed, and do any errands."""
        sensors, saved = self._sensors, self._saved
        yield from self.detours.find_ways()
        towards = saved.tour.task.stop.position if saved.tour.orders.tasks else None
        way = self.timeline.travel.way_out(sensors.pose.position, towards)
        if len(way) > 1:
            yield from self.docking.detach()
            self.enter(Activity.DRIVING)
            saved.tour.last_served = None
            yield from self._move(self._drive.get_out(sensors, self._tell, way))
        if saved.errands.queue and saved.mode is Mode.RUN:
            before = (saved.errands.done, saved.errands.failed)
            yield from self.errands.run()
            if before != (saved.errands.done, saved.errands.failed):
                self.meter.abandon_lap()
                saved.tour.rejoin(sensors.pose.position, sensors.now)

    def _pass_closed(self) -> Routine:
        """The plan that leaves out what is closed has yet to arrive."""
        tour = self._saved.tour
        self._advance(False)
        if not any(
            t.stop.is_poi and self.detours.can_reach(t.stop.position) for t in tour.orders.tasks
        ):
            yield from self.charging.pause(None, self._sensors.now + LONGEST_BEACON_INTERVAL_S)

    def _call_at(self, task: Task) -> Routine:
        sensors, saved, tour, stop = self._sensors, self._saved, self._saved.tour, task.stop
        if stop.dock:
            yield from self._call_at_dock(task)
            return
        reached = yield from self._drive_to_stop(task)
        arrived_s = sensors.now
        # A service that is interrupted and taken up again is still one stop of the lap.
        if not self._saved.arrived:
            self._arrive(task, reached)
        # What could not be sent is tried at each stop, also where the plan is silent.
        retries = saved.owes_report and not self._scenario.mission.fixed_power
        # After stops where nothing got through, the rising steps would only cost time.
        hurried = retries and (saved.link_search.silent_stops > 1 or not stop.tx_power_w)
        power_w = self._robot.max_tx_power_w if hurried else stop.tx_power_w
        after_silence = not tour.orders.tasks[tour.index - 1].stop.tx_power_w
        self._radio.stop_power_w = power_w
        try:
            yield from self._stay_at(task, reached, sends=power_w > 0)
            if power_w:
                self.enter(Activity.SENDING)
                yield from self._report_from(task, power_w, arrived_s, after_silence)
        finally:
            self._radio.stop_power_w = None

    def _call_at_dock(self, task: Task) -> Routine:
        """Charge, or pass the dock by. In efficient mode, a transmission here is still made."""
        sensors, saved, tour, stop = self._sensors, self._saved, self._saved.tour, task.stop
        must_send = stop.tx_power_w > 0 and self._scenario.mode == "efficient"
        yield from self.charging.pause((tour.index + 1) % len(tour.orders.tasks), calls=must_send)
        is_there = saved.docking.docked == stop.poi
        arrived_s = saved.docking.docked_s if is_there else sensors.now
        self._arrive(task, True)
        if sends := must_send or (is_there and stop.tx_power_w > 0):
            self.enter(Activity.SENDING)
            yield from wait_until(sensors, arrived_s + self._scenario.link.tx_duration_s)
        self._advance(is_there)
        if sends:
            power_w = stop.tx_power_w if is_there else self._robot.max_tx_power_w
            yield from self._report_from(task, power_w, arrived_s, False)

    def _stay_at(self, task: Task, reached: bool, sends: bool) -> Routine:
        sensors, tour, stop = self._sensors, self._saved.tour, task.stop
        busy_s = sensors.now + (self._scenario.link.tx_duration_s if sends else 0.0)
        if is_first := tour.begins_lap:
            busy_s = max(busy_s, self._lap_left_s + SHORTEST_LAP_S)
        after = (tour.index + 1) % len(tour.orders.tasks)
        if not (tour.follows_break(after) or tour.is_out_of_place):
            busy_s = max(busy_s, tour.set_off_s(after, sensors.now))
        if not reached:
            yield from self._give_up(task, busy_s)
        elif stop.is_poi:
            yield from self._serve(task, busy_s)
        else:
            self.enter(Activity.SERVING)
            yield from wait_until(sensors, busy_s)
        if is_first:
            self._lap_left_s = sensors.now
        self._advance(reached)

    def _report_from(
        self, task: Task, power_w: float, arrived_s: float, after_silence: bool
    ) -> Routine:
        """Stand for the answer only where the robot cannot count on hearing it on the way."""
        radio, tour, stop = self._radio, self._saved.tour, task.stop
        last_chance = stop.tx_power_w > 0 and not tour.task.stop.tx_power_w
        in_doubt = self._saved.owes_report or stop.poi not in radio.evidence.heard_from
        radio.call(stop.poi, power_w, arrived_s, after_silence, patient=last_chance)
        if last_chance:
            yield from radio.await_answer(True, tour.leave_by_s(tour.index))
        elif in_doubt:
            yield from radio.await_answer(False)
        if stop.tx_power_w and self._saved.work.outbox.waiting:
            chance_s = self._sensors.now + _PROMISE_MARGIN * tour.until_next_upload_s()
            yield from self.work.upload(task, arrived_s, chance_s, tour.leave_by_s(tour.index))

    def _drive_to_stop(self, task: Task) -> Attempt:
        tour, drive, stop = self._saved.tour, self._drive, task.stop
        yield from self.docking.detach()
        self.enter(Activity.DRIVING)
        began_s, waited_s, way = self._sensors.now, drive.waited_s, tour.planned_way
        if (
            way
            and drive.travel.closed
            and not all(drive.travel.is_clear(*p) for p in pairwise(way))
        ):
            way = None
        blocked, onward = stop.poi in tour.blocked, tour.next_task.stop.position
        attempt = self._go(stop.position, way, stop.yaw_rad, blocked, onward)
        undisturbed = bool(way) and math.dist(self._sensors.pose.position, (way or ())[0]) < 0.5
        reached = yield from self._move(attempt, leaves=not self._saved.arrived)
        undisturbed &= reached and drive.waited_s == waited_s and not self._was_held_up
        self.meter.time_leg(way if undisturbed else None, stop.yaw_rad, self._sensors.now - began_s)
        return reached

    def _go(
        self,
        goal: Point,
        way: Sequence[Point] | None,
        yaw: float | None,
        brief: bool,
        onward: Point | None = None,
    ) -> Attempt:
        return self._drive.go(self._sensors, self._tell, goal, way, yaw, brief, onward)

    def _move(self, attempt: Attempt, leaves: bool = True) -> Attempt:
        if leaves:
            self._leave()
            self._saved.arrived = False
        self.moving, self._was_held_up = True, False
        try:
            while True:
                wake_at = next(attempt)
                self.moving = self._drive.ready
                self._was_held_up |= not self._drive.ready
                yield wake_at
        except StopIteration as ended:
            return bool(ended.value)
        finally:
            self.moving = False
            attempt.close()

    def _arrive(self, task: Task, reached: bool) -> None:
        saved, stop, now = self._saved, task.stop, self._sensors.now
        if lap := self.meter.arrive(now, saved.tour.orders, reached, stop.is_poi):
            self._tell(Topic.LAP, lap)
        if reached and stop.is_poi:
            self.work.open(task, saved.tour.orders.period_s)
        if not (reached and stop.dock):
            self.note_event("arrive" if reached else "skip", stop.poi)
        saved.tour.arrive(now, reached)
        saved.rested = False
        saved.at, self._saved.arrived = stop.poi if reached and not stop.dock else "", True

    def _advance(self, reached: bool) -> None:
        self._saved.tour.advance(reached)
        self._saved.arrived = False

    def _leave(self) -> None:
        self.work.abandon()
        if self._saved.at:
            self.note_event("leave", self._saved.at)
            self._saved.at = ""

    def _serve(self, task: Task, busy_s: float) -> Routine:
        sensors, tour, stop = self._sensors, self._saved.tour, task.stop
        self.enter(Activity.SERVING)
        began_s = sensors.now
        if not (yield from self.work.do(task)):
            yield from wait_until(sensors, busy_s)
            return
        start_s = max(began_s + task.visit_s, sensors.now)
        before = tour.backlogs[stop.poi]
        full_s = min(start_s + self.work.room_s(task), self._shift.home_by_s(stop.position))
        end_s = tour.service_end(
            start_s - task.visit_s, self._robot.stability_margin, self.meter.lap_s
        )
        end_s = max(min(end_s, full_s), start_s, busy_s)
        # A payload whose backlog never clears must not hold up the other POIs for ever.
        latest_s = min(end_s + tour.orders.period_s, full_s)
        self._tell(Topic.SERVICE, ServiceEvent(stop.poi, True, end_s - began_s))
        try:
            while sensors.now < end_s:
                yield min(end_s, self.charging.look_by_s())
                if self._measured_s >= began_s:
                    end_s = max(min(tour.cleared_at(start_s), latest_s), busy_s)
        finally:
            ended_s = sensors.now if sensors.located else max(sensors.pose_s, began_s)
            miss_m = math.dist(sensors.pose.position, stop.position)
            visit = Visit(stop.poi, True, began_s, ended_s, task.service_rate, miss_m)
            visit = replace(visit, visit_s=max(start_s - began_s, task.visit_s))
            left = tour.record(visit).backlog
            self._log_visit(replace(visit, measured=self._measured_s >= began_s, backlog=left))
            self.work.finish(max(before.at(ended_s) - left, 0.0))
            self._tell(Topic.SERVICE, ServiceEvent(stop.poi, False, ended_s - began_s))

    def _give_up(self, task: Task, busy_s: float) -> Routine:
        now, stop = self._sensors.now, task.stop
        miss_m = math.dist(self._sensors.pose.position, stop.position)
        self.enter(Activity.SKIPPING)
        self._log_visit(Visit(stop.poi, False, now, now, miss_m=miss_m))
        yield from wait_until(self._sensors, max(busy_s, now + SHORTEST_LAP_S))

    def _pass_over(self, task: Task) -> Routine:
        """Skip a stop from which even a full battery would not bring the robot back."""
        self._arrive(task, False)
        yield from self._give_up(task, 0.0)
        self._advance(False)

    def _keep_in_reach(self) -> Routine:
        saved, link, here = self._saved, self._scenario.link, self._sensors.pose.position
        is_unheard = saved.owes_report or saved.link_search.relies_on_found
        if not is_unheard or self._scenario.mission.fixed_power:
            return
        # A good signal with no answer is the station's trouble, which no drive would mend.
        is_due = saved.link_search.is_due(saved.tour.orders, here, link)
        is_due &= self._shift.has_time_until(self._sensors.now + saved.tour.orders.period_s, here)
        if is_due and not self._radio.evidence.signal_without_answer:
            saved.tour.is_out_of_place = saved.tour.has_timetable
            yield from self.seek_link()

    def seek_link(self) -> Routine:
        sensors, search, link = self._sensors, self._saved.link_search, self._scenario.link
        orders, here = self._saved.tour.orders, sensors.pose.position
        self._saved.owes_report |= self._radio.station_lost
        for place in search.places(orders, here, link, self.timeline.travel):
            if not self.charging.can_afford(place):
                break
            yield from self.docking.detach()
            self.enter(Activity.SEEKING_LINK)
            yield from self.drive_to(place, brief=True)
            arrived_s, found = sensors.now, search.found
            yield from wait_until(sensors, arrived_s + link.tx_duration_s)
            search.found = place
            try:
                self._radio.call("", self._robot.max_tx_power_w, arrived_s, True, patient=True)
                yield from self._radio.await_answer(to_the_end=True)
                if not self._saved.owes_report:
                    return
            finally:
                search.found = found if self._saved.owes_report else place
        search.failed()

    def _take_break(self) -> Routine:
        """Between two laps: charge if that is due, and rest until the next is."""
        sensors, saved, tour = self._sensors, self._saved, self._saved.tour
        until_s = -math.inf
        if tour.has_timetable:
            # One that is on its way to its place in the round waits when it is there.
            until_s = until_s if tour.phase_s is None else tour.leave_by_s(tour.index)
        elif sensors.now < saved.rests_until_s:
            until_s = min(saved.rests_until_s, tour.leave_by_s(tour.index))
        if sensors.now < until_s:
            yield from self.charging.pause(tour.index, until_s)
        elif self.charging.range.binds and not tour.has_dock:
            yield from self.charging.pause(tour.index)
        # A robot that leaves a dock early to be on time does not begin its laps ever earlier.
        period_s = max(self._scenario.min_period_s, tour.paced_s)
        saved.rests_until_s, saved.rested = max(until_s, sensors.now) + period_s, True

    def _recharge(self) -> Routine:
        tour = self._saved.tour
        yield from self.charging.pause(tour.index)
        tour.rejoin(self._sensors.pose.position, self._sensors.now)

    def _spend_off_hours(self, opening_s: float) -> Routine:
        saved, tour = self._saved, self._saved.tour
        self.meter.abandon_lap()
        saved.docking.booking = Booking()
        yield from self._shift.rest_until(opening_s)
        tour.reopen(self._sensors.pose.position, self._sensors.now)
        saved.arrived, saved.rested, saved.rests_until_s = False, False, 0.0

    def _log_visit(self, visit: Visit) -> None:
        offset_s = self._saved.logbook.clock_offset_s
        began_s, ended_s = visit.began_s + offset_s, visit.ended_s + offset_s
        self._tell(Topic.VISIT, replace(visit, began_s=began_s, ended_s=ended_s))
