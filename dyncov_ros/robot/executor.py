"""The agent on a robot: what it hears, what it reports, and which routine it runs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.activity import AT_REST, ON_LAP, Activity
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.documents import from_document, to_document
from dyncov_ros.protocol.messages import (
    LONGEST_BEACON_INTERVAL_S,
    Ack,
    Booking,
    MeasuredBacklog,
    Mode,
    Orders,
    Pose,
    Report,
    RobotStatus,
    Timetable,
)
from dyncov_ros.protocol.pieces import MOST_ARRIVALS, MOST_HELD
from dyncov_ros.protocol.terms import digest_of
from dyncov_ros.robot.dialogue import Dialogue
from dyncov_ros.robot.drive import Drive, SensorState
from dyncov_ros.robot.logbook import Logbook
from dyncov_ros.robot.patrol import Patrol, SavedState
from dyncov_ros.robot.spin_guard import guarded
from dyncov_ros.robot.transmitter import Transmitter
from dyncov_ros.robot.work import Work
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)
# On a lap that is too long for all its POIs, a robot calls in after so many times their limit.
_QUIET_LIMITS = 1.3
_NEWS_INTERVAL_S = 0.2
_UNKNOWN = "the station does not know this robot; give both the same scenario"
_OTHER_SCENARIO = "the station runs another version of the scenario; give both the same"
_LOGGED = {
    Topic.VISIT: "visits",
    Topic.RSSI: "samples",
    Topic.CONNECTIVITY: "transmissions",
    Topic.LAP: "laps",
    Topic.EVENT: "events",
}
_STANDBY_REASONS = {
    Mode.PAUSE: Activity.PAUSED,
    Mode.STOP: Activity.STOPPED,
    Mode.DOCK: Activity.IDLE,
}


class Executor(Agent):
    """With `simulated_radio`, reports go to the simulator and not straight to the station.

    The drive to a dock ends `dock_approach_m` before it, where the robot's docking takes over.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        drive: Drive,
        simulated_radio: bool,
        epoch: int = 0,
        dock_approach_m: float = 0.0,
    ) -> None:
        name = robot.name
        self._uplink = Address(Topic.UPLINK, name) if simulated_radio else Address(Topic.REPORTS)
        downlink = Topic.DOWNLINK if simulated_radio else Topic.ACK
        heard = [*drive.listens, Topic.SIGNAL_LEVEL, Topic.ASSOCIATION, downlink]
        heard += [Topic.MEASURED_BACKLOG, Topic.BATTERY, Topic.DOCK_RESULT]
        heard += [Topic.WORK_RESULT, Topic.UPLOADED]
        heard += [Topic.DOCKED] if dock_approach_m else []
        spoken = [*drive.speaks, *_LOGGED, Topic.TX_POWER, Topic.STATUS, Topic.SERVICE]
        spoken += [Topic.WORK_GOAL, Topic.UPLOADS]
        super().__init__(
            listens=[Address(topic, name) for topic in heard],
            speaks=[self._uplink, *(Address(topic, name) for topic in (*spoken, Topic.DOCK_GOAL))],
        )
        self._scenario, self._robot, self._drive = scenario, robot, drive
        self._dock_approach_m, self._open_travel = dock_approach_m, drive.travel
        self._sensors = SensorState()
        self._epoch, self._digest = epoch, 0 if simulated_radio else digest_of(scenario)
        self._radio = Transmitter(scenario, robot, self._sensors, self, self._tell, self._spend)
        self._dialogue = Dialogue(self._radio.meter)
        self._promised_s = LONGEST_BEACON_INTERVAL_S
        self._complaint = ""
        self._orders_put_off = False
        self._open(SavedState(Logbook(epoch)))
        self._rerouted = self._has_news = self._clock_jumped = False
        self._told: tuple[object, ...] = ()
        self._reported: tuple[object, ...] = ()
        self._next_news_s = -math.inf

    @property
    def pose(self) -> Pose | None:
        return self._sensors.pose if self._is_placed else None

    @property
    def work(self) -> Work:
        return self._patrol.work

    @property
    def closed(self) -> tuple[Polygon, ...]:
        """What the robot must keep out of now."""
        return self._patrol.keep_out.closed

    @property
    def status(self) -> RobotStatus:
        tour = self._saved.tour
        return RobotStatus(
            self._sensors.now,
            *self._sensors.pose.position,
            self._patrol.activity.value,
            self._heading_for,
            tour.orders.plan_version,
            self._radio.link_up,
            self._patrol.meter.energy_j,
            self._patrol.docking.gauge.battery_wh,
        )

    def command(self, mode: Mode) -> None:
        if mode is Mode.DOCK and not self._scenario.docks:
            raise InputError("the scenario has no docks")
        self._saved.mode, self.unsaved = mode, True

    def halt(self) -> list[Envelope]:
        """End the drive or the service under way, and return the envelopes that do so."""
        self._routine.close()
        return self.take_outbox()

    def health(self) -> Health:
        saved, docking = self._saved, self._patrol.docking
        severities, activity = (
            {Activity.NO_POSE: Severity.ERROR, Activity.NO_PLAN: Severity.WARN},
            self._patrol.activity,
        )
        findings = [(severities.get(activity, Severity.OK), activity.value)]
        if self._drive.trouble:
            severity = Severity.WARN if self._drive.ready else Severity.ERROR
            findings.append((severity, self._drive.trouble))
        if self._complaint:
            severity = Severity.ERROR if self._complaint == _UNKNOWN else Severity.WARN
            findings.append((severity, self._complaint))
        if saved.owes_report:
            findings.append((Severity.WARN, "the station is out of reach"))
        if docking.failure:
            findings.append((Severity.WARN, f"cannot charge at {docking.failure[0]}"))
        if docking.is_stuck:
            findings.append((Severity.ERROR, f"cannot leave {docking.state.docked}"))
        if docking.gauge.above_reserve_j < 0:
            findings.append((Severity.ERROR, "the battery is below its reserve"))
        values = (
            ("plan version", saved.tour.orders.plan_version),
            ("unsent entries", len(saved.logbook)),
            ("dropped entries", saved.logbook.dropped),
            ("results waiting", self.work.cargo.results),
            ("timeout_s", f"{self._radio.meter.timeout_s:.2f}"),
            ("invalid RSSI readings", self._radio.invalid_readings),
        )
        return Health(max(findings)[0], "; ".join(text for _, text in findings), values)

    def state(self) -> dict[str, Any]:
        return {**to_document(self._saved), "parts": dict(self._saved.logbook.parts)}

    def restore(self, state: dict[str, Any]) -> None:
        saved = from_document(SavedState, {k: v for k, v in state.items() if k != "parts"})
        saved.logbook.parts = dict(state.get("parts", {}))
        self._open(saved)

    def _open(self, saved: SavedState) -> None:
        self._saved = saved
        self._standby_reason: Activity | None = Activity.NO_POSE
        saved.logbook.begin(self._epoch)
        self._quiet_s = _QUIET_LIMITS * saved.tour.orders.longest_limit_s
        parts = (self._sensors, self._drive, self._radio, self._tell, self._dock_approach_m)
        self._patrol = Patrol(self._scenario, self._robot, saved, *parts, self._open_travel)
        self._start_routine()

    def _start_routine(self) -> None:
        reason, tour = self._standby_reason, self._saved.tour
        routine = self._patrol.stand_by(reason) if reason else self._patrol.run()
        self._routine = guarded(
            routine, self._sensors, self._robot.name, lambda: len(tour.orders.tasks)
        )

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        sensors, patrol, docking = self._sensors, self._patrol, self._patrol.docking
        sensors.now = now
        for (topic, _), body in inbox:
            sensors.read(topic, body)
        spent_j, dock, moving = 0.0, docking.dock, patrol.moving
        if self._is_placed:
            is_planned = self._saved.tour.has_dock and not docking.state.low
            here = sensors.pose.position
            spent_j = patrol.meter.advance(now, here, moving, patrol.activity, is_planned)
        docking.gauge.advance(now, spent_j, dock.charging_power_w if dock else 0.0, moving)
        for (topic, _), body in inbox:
            self._read(topic, body)
        docking.sense()
        reason = self._find_standby_reason()
        self._rerouted |= self._is_placed and patrol.must_break_off()
        if reason != self._standby_reason or self._rerouted or patrol.charging.must_turn_back():
            self._routine.close()
            self._standby_reason, self._rerouted = reason, False
            self._start_routine()
        self.wake_at = next(self._routine)
        has_news = self._news != self._reported and not self._is_mute
        if has_news and now < self._next_news_s:
            self._wake_by(self._next_news_s)
        elif has_news:
            self._reported, self._next_news_s, self.unsaved = (
                self._news,
                now + _NEWS_INTERVAL_S,
                True,
            )
            self._dialogue.tell_again()
            self._radio.beacon_soon()
            self._radio.beacon()
        self._announce()
        self._wake_by(patrol.detours.next_change_s)
        self._wake_by(self._radio.keep_up(self._longest_silence_s()))
        progress = (patrol.activity, self._saved.tour.index, self._drive.corners_passed)
        if progress != self._told and (sensors.pose_s > -math.inf or self._is_placed):
            self._told = progress
            self._tell(Topic.STATUS, self.status)

    def _announce(self) -> None:
        """Results go home whenever there is a link, and not only where the plan sends."""
        work = self.work
        work.review()
        wants_orders = self._orders_put_off and not work.is_busy
        # A robot at a stop that sends will call in a moment anyway.
        wants_to_tell = work.has_news and not self._radio.stop_power_w
        if (wants_orders or wants_to_tell) and not self._is_mute:
            self._orders_put_off &= not wants_orders
            self._radio.beacon()

    @property
    def _heading_for(self) -> str:
        errand, tour = self._patrol.errands.current, self._saved.tour
        return errand.task.stop.poi if errand else tour.task.stop.poi if tour.orders.tasks else ""

    @property
    def _news(self) -> tuple[object, ...]:
        """What the station should learn at once, and not only at the next stop."""
        activity = self._patrol.activity
        errands, keep_out = self._patrol.errands, self._patrol.keep_out
        tasks = (errands.current, errands.state.done, errands.state.failed, keep_out.known_id)
        has_halted = activity in AT_REST and activity is not Activity.RESTING
        return (has_halted and activity, *tasks, *self._patrol.charging.news)

    @property
    def _is_placed(self) -> bool:
        return self._sensors.located or self._patrol.docking.needs_no_pose

    @property
    def _is_mute(self) -> bool:
        """A robot that cannot work stays silent, so that the station hands its POIs to others."""
        return not (self._is_placed and self._drive.ready) or self._patrol.docking.is_stuck

    def _longest_silence_s(self) -> float | None:
        """None for a robot that has no orders yet, and calls often."""
        if self._is_mute:
            return math.inf
        if self._patrol.activity not in ON_LAP:
            return LONGEST_BEACON_INTERVAL_S if self._saved.tour.orders.id else None
        if self._scenario.mission.fixed_power:
            return math.inf
        return min(self._promised_s, self._quiet_s)

    def _find_standby_reason(self) -> Activity | None:
        saved = self._saved
        if not self._is_placed:
            return Activity.NO_POSE
        if saved.mode is not Mode.RUN:
            return _STANDBY_REASONS[saved.mode]
        if not saved.tour.orders.tasks:
            return Activity.IDLE if saved.tour.orders.id else Activity.NO_PLAN
        return None

    def _read(self, topic: Topic, body: Any) -> None:
        if topic is Topic.BATTERY:
            self._patrol.docking.gauge.read(body)
        elif isinstance(body, Ack):
            self._read_ack(body)
        elif topic is Topic.SIGNAL_LEVEL:
            self._radio.hear_level(body)
        elif topic is Topic.ASSOCIATION:
            self._radio.association = body
        elif topic is Topic.DOCK_RESULT:
            self._patrol.docking.result = body
        elif topic is Topic.WORK_RESULT:
            self.work.answer = body
        elif topic is Topic.UPLOADED:
            self.work.hear(body)
            self._spend(self._radio.power_w * body.sending_s)
        elif topic is Topic.DOCKED:
            self._patrol.docking.base_says_docked = body
        elif isinstance(body, MeasuredBacklog):
            self._patrol.read_backlog(body)

    def _read_ack(self, ack: Ack) -> None:
        saved, sensors, dialogue = self._saved, self._sensors, self._dialogue
        if dialogue.brings_command(ack, saved.command_s, saved.logbook.epoch):
            saved.command_s, saved.mode, self.unsaved = ack.command_s, ack.mode, True
            self._radio.beacon_soon()
        if not ack.number and not self._is_mute:
            self._radio.beacon()
        if ack.epoch != saved.logbook.epoch or not dialogue.answers(ack):
            return
        answer = dialogue.hear(sensors.now, ack, saved.logbook, saved.tour.orders.id)
        self._radio.hear_answer(ack)
        if saved.owes_report and any(sample.lost for sample in saved.logbook.draft.samples):
            # They say why the robot was not heard, which the planner should know at once.
            dialogue.tell_again()
        saved.owes_report, self.unsaved = False, True
        saved.link_search.heard(sensors.pose.position)
        if answer.clock_jumped and saved.tour.orders.tasks:
            # What the robot believes of backlogs and waits may be days out. New orders correct it.
            saved.tour.orders, self._clock_jumped = replace(saved.tour.orders, id=0), True
            dialogue.tell_again()
        if answer.is_latest:
            self._take_answer(ack, answer.orders)
        self._radio.carry_on(dialogue.has_more(saved.logbook), dialogue.progress, answer.is_last)

    def _take_answer(self, ack: Ack, orders: Orders | None) -> None:
        differs = self._digest and ack.scenario_digest not in (0, self._digest)
        complaint = _UNKNOWN if ack.unknown_robot else _OTHER_SCENARIO if differs else ""
        if complaint and complaint != self._complaint:
            _log.warning("%s", complaint)
        self._complaint = complaint
        booking, offset_s = ack.booking, self._saved.logbook.clock_offset_s
        times_s = (time_s and time_s - offset_s for time_s in (booking.from_s, booking.until_s))
        self._patrol.charging.hear(Booking(booking.dock, *times_s), ack.blocked_docks)
        self._saved.site_rules = self._patrol.keep_out.hear(ack)
        self._patrol.errands.hear(ack.errands)
        period_s, phase_s = ack.timetable.period_s, ack.timetable.phase_s - offset_s
        is_sound = 0 < period_s < math.inf and math.isfinite(phase_s)
        self._saved.tour.keep_to(Timetable(period_s, phase_s) if is_sound else Timetable())
        if ack.unknown_robot:
            self._rerouted |= self._patrol.adopt(Orders(), self._sensors.now)
        elif orders and self.work.is_busy:
            # Other stops would break the work off.
            self._orders_put_off = True
        elif orders:
            issued_s = (ack.offer_s or ack.time_s) - self._saved.logbook.clock_offset_s
            rerouted = self._patrol.adopt(orders, min(issued_s, self._sensors.now))
            self._rerouted |= rerouted or self._clock_jumped
            self._patrol.must_confirm, self._clock_jumped = ack.confirm and rerouted, False
            self._quiet_s = _QUIET_LIMITS * orders.longest_limit_s
            if rerouted or ack.confirm:
                self._dialogue.tell_again()

    def send_reports(self, power_w: float, probe: bool) -> range:
        saved, tour, now = self._saved, self._saved.tour, self._sensors.now
        place = self._heading_for
        expected_s = tour.expected_s(self._sensors.pose.position, now)
        self._promised_s, self._reported = self._patrol.next_call_s(), self._news
        last, holding = list(expected_s)[-MOST_ARRIVALS:], tour.holding
        state = Report(
            self._robot.name,
            saved.logbook.epoch,
            0,
            *self._sensors.pose.position,
            tx_power_w=power_w,
            mode=saved.mode,
            command_s=saved.command_s,
            orders_id=tour.orders.id,
            holding=holding if len(holding) <= MOST_HELD else (),
            holding_omitted=len(holding) > MOST_HELD,
            activity=self._patrol.activity.value,
            place=place,
            unvisited=tuple(last),
            eta_s=tuple(expected_s[poi] - now for poi in last),
            link_place=tuple(filter(None, [saved.link_search.found])),
            pace=saved.pace.pace(self._robot),
            charge=self._patrol.charging.status(),
            next_call_s=self._promised_s,
            phase_s=tour.phase_s + saved.logbook.clock_offset_s
            if tour.phase_s is not None and tour.has_timetable
            else None,
            unanswered_s=self._radio.unanswered_s,
            scenario_digest=self._digest,
            cargo=self.work.cargo,
            closures_id=self._patrol.keep_out.known_id,
            errands_done=saved.errands.done,
            errands_failed=saved.errands.failed,
        )
        self.work.has_news = False
        self.unsaved |= bool(saved.logbook.draft.records)
        reports = self._dialogue.reports(now, state, saved.logbook, probe)
        self._has_news = any(entry.visits for report in reports for entry in report.entries)
        for report in reports:
            self._send(self._uplink.topic, report, self._uplink.robot)
        return range(reports[0].number, reports[-1].number + 1)

    def end_call(self, place: str | None, answered: bool, has_link: bool) -> None:
        saved = self._saved
        if answered and (place is not None or self._has_news):
            where = saved.at if place is None else place
            self._patrol.note_event("deliver", where if has_link else "")
        if answered and has_link and place is not None:
            saved.link_search.delivered(place)
        if not answered and place is not None:
            saved.owes_report = True
            saved.link_search.silent_stops += 1

    def _spend(self, joules: float) -> None:
        self._patrol.meter.transmit(joules)

    def _tell(self, topic: Topic, body: Any) -> None:
        """Publish on the robot, and log for the station what it needs to know."""
        # The topic's message has no way to say that a level is only a lower bound.
        if not (topic is Topic.RSSI and body.at_least):
            self._send(topic, body, self._robot.name)
        if topic is Topic.RSSI:
            body = replace(body, time_s=body.time_s + self._saved.logbook.clock_offset_s)
        self.unsaved |= topic is Topic.UPLOADS
        if topic in _LOGGED:
            self._saved.logbook.note(_LOGGED[topic], body)
            self.unsaved = True
