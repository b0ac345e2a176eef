"""Who works, who charges, and at which dock.

Robots that set out together run low together, so the first must be relieved long before it needs
it. Reliefs are therefore scheduled backwards from each robot's deadline, earliest deadline first.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from dyncov_ros.analysis.roster import charges, has_limits, overlap_s
from dyncov_ros.protocol.activity import Activity
from dyncov_ros.protocol.charging import CHECK_IN_S, CUSHION, SHORTEST_TURN_S, TOP_UP_BELOW
from dyncov_ros.protocol.messages import LONGEST_BEACON_INTERVAL_S, Booking, Incident, Mode
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import JOULES_PER_WH
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.bookings import Bookings
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.duty import Duty, Facts, next_duty
from dyncov_ros.station.handover import Handover

# Levels of a battery. Where the spares allow it, a robot is relieved with this left for a fault.
_RELIEF_LEVEL = 0.4
# A fleet that is short of robots calls one back with this much.
_FIT_LEVEL = 0.5
# A relief must bring this much more than the robot that it replaces has left.
_WORTH_A_RELIEF = 0.2
# A booking outlasts its purpose by a few beacons, any of which renews it.
_LEASE_S = 3 * LONGEST_BEACON_INTERVAL_S
_OFF_CYCLE = (Duty.LEAVING, Duty.CHARGING, Duty.STANDBY)


class Schedule:
    """Sets `duty`, `relieved_by` and `booking` of the contacts.

    `blocked_docks` are full of robots that are lost or stopped. The site's clocks read
    `wall_offset_s` more than the time of the mission.
    """

    def __init__(
        self, scenario: Scenario, timelines: Mapping[str, Timeline], contacts: Mapping[str, Contact]
    ) -> None:
        self._scenario, self._timelines, self._contacts = scenario, timelines, contacts
        self._docks = {dock.name: dock for dock in scenario.docks}
        self._relieves = charges(scenario) and scenario.mission.replans_unasked
        self._has_limits = has_limits(scenario)
        self._slots = sum(dock.slots for dock in scenario.docks)
        self._book = Bookings(scenario.docks)
        self._is_stale = True
        self.wall_offset_s = 0.0
        self.blocked_docks: tuple[str, ...] = ()

    def out_of_order(self, now: float) -> tuple[str, ...]:
        return tuple(sorted(self._book.faults.out_of_order(now)))

    def take_up(self, incidents: Iterable[Incident], down_s: float) -> None:
        """After a start: the docks that were out of order when the station went down still are."""
        for incident in incidents:
            if incident.kind == "dock_fault" and incident.who in self._docks:
                for time_s in (incident.from_s, down_s):
                    self._book.faults.note_failure(incident.who, time_s)

    def take_moved(self) -> list[str]:
        """The robots whose bookings have changed since they last called."""
        moved, self._book.moved = self._book.moved, set()
        return sorted(moved)

    def review(self, now: float, handover: Handover) -> None:
        """Look at every robot again: after a start, a new plan, a command or a loss."""
        for name, contact in self._contacts.items():
            self._follow_duty(name, handover)
            if self._docks and (self._is_stale or self._stays_put(contact)):
                self._rebook(contact.last_heard_s or now, name, handover)
        self._is_stale = False
        self._find_blocked()

    def hear(self, now: float, name: str, handover: Handover) -> None:
        """Decide for a robot that has just reported, and so is sure to be within reach."""
        contact = self._contacts[name]
        if contact.stop_overhead_s is not None:
            self._timelines[name].set_pace(contact.speed_mps, contact.stop_overhead_s)
        self._follow_duty(name, handover)
        if not self._docks:
            return
        self._note_dock(now, name)
        relief_s = math.inf
        if self._relieves and contact.duty in (Duty.CHARGING, Duty.STANDBY):
            relief_s = self._consider_relief(now, name, handover)
        self._rebook(now, name, handover)
        contact.booking = self._booking(now, name, relief_s, handover)

    def _follow_duty(self, name: str, handover: Handover) -> None:
        contact, contacts = self._contacts[name], self._contacts.values()
        is_called = contact.duty in _OFF_CYCLE and any(c.relieved_by == name for c in contacts)
        needed = is_called or handover.issued.plan.status == "degraded"
        # A robot that has run low fills up, if its POIs can wait or others pass them anyway.
        is_replaced = (
            contact.charge.low
            and (not self._has_limits or bool(handover.team_of(name)))
            and not handover.has_dock(name)
            and any(other is not contact and other.duty is Duty.WORKING for other in contacts)
        )
        facts = Facts(
            overdue=contact.overdue,
            commanded_off=contact.mode in (Mode.STOP, Mode.DOCK),
            has_cycle=bool(handover.cycle_of(name).stops),
            relieved=bool(contact.relieved_by) or is_replaced,
            full=contact.charge.full or contact.charge.battery_wh < 0 or not self._relieves,
            fit=is_called or self._level(name) >= (_FIT_LEVEL if needed else TOP_UP_BELOW),
            needed=needed,
        )
        before, contact.duty = contact.duty, next_duty(contact.duty, facts)
        if contact.duty is not Duty.LEAVING:
            contact.relieved_by = ""
        if self._docks and contact.duty is not before:
            self._find_blocked()

    def _find_blocked(self) -> None:
        gone = (c for c in self._contacts.values() if c.overdue or c.mode is Mode.STOP)
        held = Counter(contact.charge.dock for contact in gone)
        self.blocked_docks = tuple(n for n, dock in self._docks.items() if held[n] >= dock.slots)

    def _consider_relief(self, now: float, spare: str, handover: Handover) -> float:
        """Send this robot out if the next relief is due, and else return in how long that is."""
        contacts, contact = self._contacts, self._contacts[spare]
        is_promised = any(other.relieved_by == spare for other in contacts.values())
        if is_promised or contact.mode is not Mode.RUN or self._opening_s(now) > now:
            return math.inf
        due = sorted(
            (self._endurance_s(now, name, handover), name)
            for name, other in contacts.items()
            if other.duty is Duty.WORKING and not handover.has_dock(name)
            if other.charge.battery_wh >= 0 and handover.can_take_over(spare, name)
        )
        if not due:
            return math.inf
        (endurance_s, first), timeline = due[0], self._timelines[spare]
        start = self._docks.get(contact.charge.dock or contact.booking.dock) or self._home(spare)
        trip_s = timeline.leg(start.position, handover.cycle_of(first).stops[0].position).seconds
        slack_s = self._slack_s(due, trip_s, start, handover)
        is_urgent = endurance_s <= overlap_s(self._scenario, handover.cycle_of(first)) + trip_s
        is_due = is_urgent or (slack_s <= 0 and contact.duty is Duty.STANDBY)
        if is_due and self._level(spare) > self._level(first) + _WORTH_A_RELIEF:
            contacts[first].relieved_by = spare
            self._follow_duty(first, handover)
            self._follow_duty(spare, handover)
        return max(slack_s, 0.0)

    def _slack_s(
        self, due: list[tuple[float, str]], trip_s: float, dock: Dock, handover: Handover
    ) -> float:
        """How long the next relief can wait, if each that follows is to find a charged spare."""
        spares = sum(contact.duty in _OFF_CYCLE for contact in self._contacts.values())
        free_at_s, slack_s = [0.0] * min(spares, self._slots), math.inf
        for endurance_s, name in due:
            robot, cycle = self._timelines[name].robot, handover.cycle_of(name)
            lead_s, wait_s = overlap_s(self._scenario, cycle) + trip_s, heapq.heappop(free_at_s)
            kept_j = (_RELIEF_LEVEL - CUSHION) * robot.usable_battery_j
            kept_s = kept_j * cycle.period_s / cycle.energy_j if cycle.energy_j else 0.0
            slack_s = min(slack_s, endurance_s - lead_s - max(wait_s, kept_s))
            charging_s = robot.usable_battery_j / dock.charging_power_w
            heapq.heappush(free_at_s, wait_s + lead_s + trip_s + charging_s)
        return slack_s

    def _endurance_s(self, now: float, name: str, handover: Handover) -> float:
        """How long a working robot can go on until it makes for a dock by itself."""
        contact, cycle = self._contacts[name], handover.cycle_of(name)
        if contact.charge.low or not cycle.energy_j:
            return 0.0 if contact.charge.low else math.inf
        power_w = contact.charge.drain * cycle.energy_j / cycle.period_s
        silent_s = now - (contact.last_heard_s or now)
        return contact.charge.margin_wh * JOULES_PER_WH / power_w - silent_s

    def _note_dock(self, now: float, name: str) -> None:
        contact, faults = self._contacts[name], self._book.faults
        on, failed = contact.charge.dock, contact.charge.failed_dock
        if failed in self._docks:
            others = (other for other in self._contacts.values() if other is not contact)
            if sum(other.charge.dock == failed for other in others) < self._docks[failed].slots:
                faults.note_failure(failed, now - contact.charge.failed_ago_s)
        if on and on != failed and contact.activity != Activity.DOCKING:
            faults.note_success(on, now)

    def _rebook(self, now: float, name: str, handover: Handover) -> None:
        contact, book = self._contacts[name], self._book
        claim = contact.charge.claim
        if self._stays_put(contact):
            if contact.charge.dock in self._docks:
                book.hold(name, contact.charge.dock, now)
            else:
                book.release(name)
        elif claim.dock not in self._docks:
            book.release(name)
        else:
            if contact.duty in (Duty.CHARGING, Duty.WITHDRAWN) and not contact.charge.full:
                claim = replace(claim, stay_s=claim.stay_s or SHORTEST_TURN_S)

            def is_open(dock: Dock) -> bool:
                """One with nothing to do keeps off the docks that the cycles need."""
                return (
                    bool(claim.stay_s or contact.holding) or handover.users[dock.name] < dock.slots
                )

            book.book(self._timelines[name], now, claim, self._level(name), is_open)

    def _booking(self, now: float, name: str, relief_s: float, handover: Handover) -> Booking:
        contact, entry = self._contacts[name], self._book.entries.get(name)
        if entry is None or self._stays_put(contact):
            # The station may be wrong about a lost robot, so it lets others see for themselves.
            claimed = contact.charge.claim.dock
            is_refused = (
                claimed not in self.blocked_docks
                if claimed
                else self._awaits_relief(name, handover)
            )
            return Booking(until_s=now + contact.promised_s + _LEASE_S) if is_refused else Booking()
        done_s = max(now, entry.from_s if entry.only_rests else entry.until_s)
        if not contact.holding:
            done_s = max(done_s, min(now + relief_s, self._opening_s(now) + CHECK_IN_S))
        elif len(self._contacts) <= self._slots:
            done_s = math.inf
        until_s = min(self._book.must_leave_s(name), done_s + _LEASE_S)
        return Booking(entry.dock, entry.from_s if entry.queued else 0.0, until_s)

    def _awaits_relief(self, name: str, handover: Handover) -> bool:
        """Whether a robot at work is to leave the docks to the spares."""
        contact, scenario = self._contacts[name], self._scenario
        if not (self._relieves and contact.holding and contact.mode is Mode.RUN):
            return False
        if contact.charge.low or handover.has_dock(name) or scenario.min_period_s:
            return False
        spares = (spare for spare, other in self._contacts.items() if other.duty in _OFF_CYCLE)
        return any(handover.can_take_over(spare, name) for spare in spares)

    def _opening_s(self, now: float) -> float:
        """When the working hours next begin; now, while they last."""
        opening_s, _ = self._scenario.hours.interval_from(now + self.wall_offset_s)
        return max(opening_s - self.wall_offset_s, now)

    def _home(self, name: str) -> Dock:
        here = self._contacts[name].position or (0.0, 0.0)
        docks = [dock for dock in self._docks.values() if dock.admits(name)]
        return self._timelines[name].nearest(here, docks) or self._scenario.docks[0]

    def _level(self, name: str) -> float:
        """1 when full, and 0 at the reserve."""
        robot, battery_wh = self._timelines[name].robot, self._contacts[name].charge.battery_wh
        if robot.battery_wh is None or battery_wh < 0:
            return 1.0
        return (battery_wh / robot.battery_wh - robot.battery_reserve) / (1 - robot.battery_reserve)

    @staticmethod
    def _stays_put(contact: Contact) -> bool:
        return contact.overdue or contact.reported_mode in (Mode.PAUSE, Mode.STOP)
