"""A robot's pauses: to charge, to rest, or for want of work.

The timeline says what stay at a dock would serve the robot, and it claims that of the station. It
keeps to the booking that it gets back. With none, it takes the stay as it finds the dock.
"""

import math
from typing import NamedTuple

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.activity import AT_REST, Activity
from dyncov_ros.protocol.charging import CHECK_IN_S, CUSHION, SHORTEST_TURN_S, TOP_UP_BELOW
from dyncov_ros.protocol.messages import Booking, ChargeState, Claim
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.docking import Docking, Host
from dyncov_ros.robot.drive import Routine, SensorState
from dyncov_ros.robot.itinerary import Itinerary
from dyncov_ros.robot.range import Range
from dyncov_ros.robot.spin_guard import NEXT_TURN
from dyncov_ros.robot.transmitter import Transmitter, wait_until
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import JOULES_PER_WH
from dyncov_ros.scenario.scenario import Scenario

_POLL_S = 30.0
_NEVER = (math.inf, math.inf)


class Stay(NamedTuple):
    """What a robot would do at a dock that is free. It gets there with `spare_j` above its reserve.

    It must charge for `needed_s`, and is full after `useful_s`. It has nothing else to do until
    `rest_until_s`, and after `leave_by_s` it would put a limit at risk.
    """

    dock: Dock
    arrive_s: float
    spare_j: float
    needed_s: float
    useful_s: float
    rest_until_s: float
    leave_by_s: float

    def leave_s(self, start_s: float) -> float:
        wished_s = min(max(start_s + self.useful_s, self.rest_until_s), self.leave_by_s)
        return max(start_s + self.needed_s, wished_s)


class Charging:
    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        tour: Itinerary,
        docking: Docking,
        sensors: SensorState,
        radio: Transmitter,
        host: Host,
    ) -> None:
        self._scenario, self._timeline, self._robot = scenario, timeline, timeline.robot
        self._tour, self._docking, self._state = tour, docking, docking.state
        self._sensors, self._radio, self._host, self._gauge = sensors, radio, host, docking.gauge
        self.range = Range(scenario, timeline, docking.gauge)
        self.adopt()
        self._stay: Stay | None = None
        self._not_before_s = self._turn_back_j = self._recharged_s = -math.inf
        self._linked_docks: set[str] = set()
        self._parked_at: Point = _NEVER
        self._is_rebooked = False

    def adopt(self) -> None:
        """Follow new orders. A cycle with no dock breaks off where one is the least detour."""
        tour, leg = self._tour, self._timeline.leg
        self.range.adopt(tour.orders)

        def detour_j(index: int) -> float:
            ends = [tour.orders.tasks[each].stop.position for each in (index - 1, index)]
            return sum(map(self.range.way_home_j, ends)) - leg(*ends).joules

        # The plan has counted a rest before the first stop.
        is_free = self.range.binds and not (tour.has_dock or self._scenario.min_period_s)
        indices = range(len(tour.orders.tasks) if is_free else 0)
        tour.break_index = min(indices, key=detour_j, default=0)

    @property
    def news(self) -> tuple[object, ...]:
        """The station is told at once when this changes."""
        return (self._stay and self._stay.dock.name, self._staying_on, self._docking.failure)

    def status(self) -> ChargeState:
        now, gauge, failure = self._sensors.now, self._gauge, self._docking.failure
        return ChargeState(
            battery_wh=gauge.battery_wh,
            margin_wh=self.range.margin_j() / JOULES_PER_WH,
            drain=gauge.drain,
            low=self._state.low,
            full=gauge.full,
            dock=self._staying_on,
            failed_dock=failure[0] if failure else "",
            failed_ago_s=now - failure[1] if failure else 0.0,
            claim=self._claim(self._stay) if self._stay else Claim(),
        )

    def out_of_reach_s(self) -> float:
        """How long the stay in hand may keep the robot from being heard."""
        if not (stay := self._stay):
            return 0.0
        now, (from_s, until_s) = self._sensors.now, self._window(stay)
        drive_s = max(stay.arrive_s - now, 0.0)
        if stay.dock.name in self._linked_docks or from_s == math.inf:
            return drive_s
        return min(stay.leave_s(max(stay.arrive_s, from_s)), until_s) - now + drive_s

    def hear(self, booking: Booking, blocked_docks: tuple[str, ...]) -> None:
        """A booking holds until it ends, or the stay does, or another replaces it."""
        before, stay = self._state.booking, self._stay
        self.range.rule_out(blocked_docks)
        if self._state.docked:
            self._linked_docks.add(self._state.docked)
        if booking.until_s and (stay or not booking.dock):
            self._state.booking, self._not_before_s = booking, -math.inf
        if booking.until_s and stay:
            was = (before.dock if before.until_s else stay.dock.name, before.from_s > stay.arrive_s)
            self._is_rebooked |= was != (booking.dock, booking.from_s > stay.arrive_s)

    def way_home_s(self, place: Point) -> float:
        """To the cycle's dock; or to the nearest and, in case that is taken, on to the next."""
        leg, tasks = self._timeline.leg, self._tour.orders.tasks
        if planned := next((task.stop for task in tasks if task.stop.dock), None):
            return leg(place, planned.position).seconds
        if not (home := self.range.home(place)):
            return 0.0
        others = (dock for dock in self.range.docks if dock is not home)
        second = self._timeline.nearest(home.position, others) or home
        return leg(place, home.position).seconds + leg(home.position, second.position).seconds

    def can_afford(self, place: Point) -> bool:
        """Whether the robot can drive off its cycle to `place`, and keep its rule."""
        if not self.range.binds:
            return True
        way_j = self._gauge.drain * self._timeline.leg(self._here, place).joules
        return self._gauge.above_reserve_j >= way_j + self.range.kept_j(place)

    def can_afford_next(self) -> bool:
        """Whether the robot can make its next call and keep its rule. If not, it may be `low`."""
        gauge, stop = self._gauge, self._tour.task.stop
        if stop.dock or not self.range.binds:
            return True
        call = next(self._tour.calls(self._here, self._sensors.now))
        left_j = gauge.above_reserve_j - gauge.drain * call.used_j
        kept_j, home_j = self.range.kept_j(stop.position), self.range.way_home_j(stop.position)
        if left_j < kept_j and self.range.home(self._here):
            # Where charging would not help, a far stop is served with less in hand, or not at all.
            has_had_all = self._recharged_s == self._sensors.now or (
                gauge.full and self._state.docked
            )
            self._state.low = not has_had_all
            if self._state.low or left_j < home_j:
                return False
        self._turn_back_j = min((kept_j + home_j) / 2, left_j) - 0.01 * gauge.capacity_j
        return True

    def must_turn_back(self) -> bool:
        """Whether a stop has cost so much more than foreseen that the robot becomes `low` now."""
        if self._gauge.above_reserve_j > self._turn_back_j:
            return False
        self._state.low, self._turn_back_j = True, -math.inf
        return True

    def look_by_s(self) -> float:
        """When a robot that stands will have to turn back."""
        power_w = self._gauge.drain * self._robot.stopped_power_w
        left_j = self._gauge.above_reserve_j - self._turn_back_j
        return self._sensors.now + max(left_j / power_w, 1.0) if power_w else math.inf

    def pause(self, index: int | None, until_s: float = -math.inf, calls: bool = False) -> Routine:
        """Charge as far as is wise before task `index`, and rest so as to set off at `until_s`.

        With no `index`, the robot is off its cycle, and stays on a dock until `until_s` itself.
        One that `calls` at its dock to transmit goes there also if it needs no charge.
        """
        sensors, state, docking = self._sensors, self._state, self._docking
        self._turn_back_j, state.low = -math.inf, state.low and index is not None
        was_low = state.low
        try:
            while True:
                yield NEXT_TURN
                yield from docking.confirm()
                stay = self._stay = self._foresee(index, until_s, calls)
                from_s, end_s = self._window(stay) if stay else _NEVER
                set_off_s = until_s + self._head_start_s(index, self._here, until_s)
                start_s = max(stay.arrive_s, from_s) if stay else math.inf
                if stay and start_s < end_s and self._still_pays(stay, start_s):
                    yield from self._take(stay, start_s, end_s, index is None)
                elif (stay and (stay.needed_s or state.low)) or sensors.now < set_off_s:
                    if stay and state.docked:
                        yield from self._make_room(stay)
                    else:
                        yield from self._wait(None, index is None, set_off_s)
                else:
                    break
                calls &= not state.docked
        finally:
            self._stay = None
            if state.booking.dock:
                state.booking = Booking()
        state.low = False
        if was_low:
            self._recharged_s = sensors.now
        docking.forget_troubles()

    @property
    def _staying_on(self) -> str:
        """The dock that the robot is on, unless it is about to leave."""
        return self._state.docked if self._stay or self._host.activity in AT_REST else ""

    @property
    def _here(self) -> Point:
        return (self._docking.dock or self._sensors.pose).position

    def _foresee(self, index: int | None, until_s: float, calls: bool) -> Stay | None:
        """The stay that the robot wants, if any."""
        now, gauge, tour, state = self._sensors.now, self._gauge, self._tour, self._state
        is_refused = now < state.booking.until_s and not state.booking.dock
        if is_refused and until_s == -math.inf and not (state.low or tour.has_dock):
            return None
        # A lap that only waits for its turn at a shared dock does not go back there meanwhile.
        is_paced = until_s > now and tour.has_dock and not self._scenario.min_period_s
        if is_paced and index is not None and not state.docked:
            return None
        if (index is None and now >= until_s) or not (dock := self._choose_dock()):
            return None
        leg, power_w = self._timeline.leg(self._here, dock.position), dock.charging_power_w
        spare_j = gauge.above_reserve_j - gauge.drain * leg.joules
        missing_j = gauge.missing_j + gauge.drain * leg.joules * self.range.binds
        # Less than a second's charge is not worth a stay, unless the battery is as small as that.
        least_j = min(power_w, 0.01 * gauge.capacity_j)
        useful_s = missing_j / power_w if missing_j > least_j else 0.0
        stay = Stay(dock, now + leg.seconds, spare_j, 0.0, useful_s, until_s, math.inf)
        if index is None:
            return stay
        if self.range.margin_j() - gauge.drain * (leg.joules + 2 * tour.orders.energy_j) > 0:
            needed_s = 0.0
        elif self.range.binds:
            ahead = tour.calls_to_break(dock.position, now, index)
            short_j = self.range.needed_j(ahead) + 0.01 * gauge.capacity_j - spare_j
            needed_s = min(short_j / power_w, useful_s) if short_j > least_j else 0.0
        else:
            # With no battery to go by, the plan's time holds.
            is_planned = tour.task.stop.dock and self._scenario.charging == "every_lap"
            done_s = now - state.docked_s if state.docked else 0.0
            needed_s = max(tour.task.stop.dwell_s - done_s - 0.01, 0.0) if is_planned else 0.0
        head_start_s = self._head_start_s(index, dock.position, math.inf)
        stay = stay._replace(
            needed_s=needed_s,
            rest_until_s=until_s + head_start_s,
            leave_by_s=tour.leave_by_s(index) + head_start_s,
        )
        state.low |= bool(needed_s) and not tour.has_dock
        if self._docking.dock is dock:
            return stay if stay.leave_s(now) > now + 0.01 else None
        return stay if state.low or needed_s or calls or self._pays(stay, index) else None

    def _choose_dock(self) -> Dock | None:
        """The booked dock, or else the usual one unless it is worth going round its fault."""
        now, booking, docks = self._sensors.now, self._state.booking, self.range.docks
        # A robot that has run low on its way makes for the nearest.
        is_planned = self._tour.has_dock and not self._state.low
        names = [booking.dock if now < booking.until_s else "", self._state.docked]
        names += [
            task.stop.poi for task in self._tour.orders.tasks if task.stop.dock and is_planned
        ]
        named = (dock for name in names for dock in docks if dock.name == name)
        usual = next(named, None) or self.range.home(self._here)
        if not usual or usual.name == names[0]:
            return usual
        wait_s = self._docking.faults.expected_wait_s
        working = (dock for dock in docks if not wait_s(dock.name, now))
        other = self._timeline.nearest(self._here, working) if wait_s(usual.name, now) else None
        if other:
            leg = self._timeline.leg(self._here, other.position)
            is_in_range = leg.joules <= self._range_j(self._gauge.above_reserve_j)
            if is_in_range and 2 * leg.seconds < wait_s(usual.name, now):
                return other
        return usual

    def _pays(self, stay: Stay, index: int) -> bool:
        """Whether a stay that is not needed gives more than its detour takes, and cannot wait."""
        dock, here, goal = stay.dock, self._here, self._tour.orders.tasks[index].stop.position
        lap_s = self._gauge.drain * self._tour.orders.energy_j / dock.charging_power_w
        can_wait = (
            self._scenario.charging == "as_needed"
            and stay.rest_until_s < stay.arrive_s + SHORTEST_TURN_S
            and stay.useful_s + lap_s <= stay.leave_by_s - stay.arrive_s
            and (self._level(stay.spare_j) >= TOP_UP_BELOW or stay.leave_by_s == math.inf)
        )
        if can_wait:
            return False
        seconds, leg = stay.leave_s(stay.arrive_s) - stay.arrive_s, self._timeline.leg
        gain_j = min(seconds, stay.useful_s) * dock.charging_power_w
        detour_j = leg(here, dock.position).joules + leg(dock.position, goal).joules
        gain_j += seconds * self._robot.waiting_power_w
        return seconds > 0 and gain_j > detour_j - leg(here, goal).joules

    def _still_pays(self, stay: Stay, start_s: float) -> bool:
        """Whether any of the stay is left after a wait for the dock."""
        return start_s <= stay.arrive_s or stay.leave_s(start_s) > start_s or self._state.low

    def _window(self, stay: Stay) -> tuple[float, float]:
        """From when until when the robot may be on the dock."""
        now, booking, dock = self._sensors.now, self._state.booking, stay.dock
        from_s = max(self._docking.retry_s.get(dock.name, -math.inf), self._not_before_s)
        rivals, slots = self.range.rivals, sum(each.slots for each in self.range.docks)
        if rivals <= slots and self._host.is_off_hours:
            return max(from_s, booking.from_s if booking.dock else -math.inf), math.inf
        if now < booking.until_s and (booking.dock == dock.name or not self._state.low):
            is_booked = booking.dock == dock.name
            return (max(from_s, booking.from_s), booking.until_s) if is_booked else _NEVER
        if self._state.docked and booking.dock and self._state.docked_s < booking.until_s <= now:
            return _NEVER
        began_s = self._state.docked_s if self._docking.dock is dock else stay.arrive_s
        turn_s = CHECK_IN_S if stay.rest_until_s == math.inf else math.inf
        if rivals > slots and self._radio.station_lost:
            if self._only_rests(stay):
                return _NEVER
            # Each of the others can wait for as long as its cushion lasts.
            waiting_s = CUSHION * self._robot.usable_battery_j / max(self._waiting_w, 1e-9)
            turn_s = min(turn_s, max(waiting_s * slots / rivals, SHORTEST_TURN_S))
        needed_until_s = max(now, stay.arrive_s, from_s) + stay.needed_s + 1.0
        return from_s, max(max(began_s, from_s) + turn_s, needed_until_s * bool(stay.needed_s))

    def _take(self, stay: Stay, start_s: float, end_s: float, is_off_cycle: bool) -> Routine:
        """One step towards the stay, or of it."""
        docking, now = self._docking, self._sensors.now
        if docking.dock is stay.dock and start_s <= now:
            self._host.enter(Activity.CHARGING)
            yield min(now + _POLL_S, end_s, stay.leave_s(now))
        elif docking.dock:
            yield from docking.detach()
        elif start_s <= stay.arrive_s + 0.01:
            yield from self._unless_rebooked(docking.attach(stay.dock))
            if self._sensors.now == now and not docking.dock:
                # The dock was seen from here to be taken, so the robot waits here for its next try.
                retry_s = docking.retry_s.get(stay.dock.name, now)
                self._host.enter(Activity.WAITING_FOR_DOCK)
                yield from wait_until(self._sensors, min(retry_s, now + _POLL_S))
        else:
            yield from self._wait(stay.dock, is_off_cycle, now + start_s - stay.arrive_s)

    def _make_room(self, stay: Stay) -> Routine:
        """Leave a dock whose time is up. An idle robot then makes sure that it can be called."""
        self._not_before_s = self._sensors.now + 2 * _POLL_S
        yield from self._docking.detach()
        is_unheard = self._radio.station_lost and stay.dock.name not in self._linked_docks
        if is_unheard and stay.rest_until_s == math.inf:
            self._stay = None
            yield from self._host.seek_link()

    def _wait(self, dock: Dock | None, is_off_cycle: bool, until_s: float) -> Routine:
        """One step of waiting: beside that dock, or else wherever the robot is in nobody's way."""
        sensors, here = self._sensors, self._sensors.pose.position
        lane_m = self._docking.approach_m + 2 * self._scenario.site.robot_radius_m + 0.6
        is_in_way = any(math.dist(here, each.position) < lane_m for each in self._scenario.docks)
        is_brief = until_s < sensors.now + _POLL_S and not (sensors.neighbours and is_in_way)
        is_parked = math.dist(self._parked_at, here) < 0.3
        if not (self._state.docked or is_parked or is_brief) and (
            dock or is_off_cycle or is_in_way
        ):
            self._host.enter(Activity.GOING_TO_DOCK if dock else Activity.DRIVING)
            yield from self._unless_rebooked(self._park(dock))
            return
        if dock or self._state.low:
            self._host.enter(Activity.WAITING_FOR_DOCK)
        elif self._host.is_off_hours:
            self._host.enter(Activity.OFF_HOURS)
        else:
            self._host.enter(Activity.IDLE if is_off_cycle else Activity.RESTING)
        yield min(sensors.now + _POLL_S, until_s if until_s > sensors.now else math.inf)

    def _park(self, dock: Dock | None) -> Routine:
        yield from self._host.park(dock.position if dock else None)
        self._parked_at = self._sensors.pose.position

    def _unless_rebooked(self, drive: Routine) -> Routine:
        """Break a drive off if the station names another dock or time."""
        self._is_rebooked, self._parked_at = False, _NEVER
        try:
            for wake_at in drive:
                yield wake_at
                if self._is_rebooked and self._host.activity is not Activity.DOCKING:
                    return
        finally:
            drive.close()

    def _claim(self, stay: Stay) -> Claim:
        start_s, usable_j = max(stay.arrive_s, self._sensors.now), self._robot.usable_battery_j
        slack_s = stay.leave_by_s - start_s
        stay_s = max(stay.needed_s, min(stay.useful_s, slack_s), 1.0)
        endurance_s = math.inf
        if self.range.binds and self._waiting_w:
            endurance_s = (stay.spare_j - CUSHION * usable_j) / self._waiting_w
        return Claim(
            dock=stay.dock.name,
            due_s=start_s - self._sensors.now,
            stay_s=0.0 if self._only_rests(stay) else stay_s,
            wait_s=max(min(endurance_s, slack_s - stay_s), 0.0),
            range_wh=self._range_j(stay.spare_j) / JOULES_PER_WH,
        )

    def _only_rests(self, stay: Stay) -> bool:
        if stay.needed_s or stay.rest_until_s <= stay.arrive_s:
            return False
        if self._docking.dock is stay.dock:
            return self._gauge.full
        return self._level(stay.spare_j) >= TOP_UP_BELOW

    def _range_j(self, spare_j: float) -> float:
        """What may be spent to reach another dock: the reserve only once all else is gone."""
        reserve_j = self._robot.battery_reserve * self._gauge.capacity_j
        return (spare_j if spare_j > 0 else spare_j + reserve_j) / self._gauge.drain

    def _head_start_s(self, index: int | None, place: Point, until_s: float) -> float:
        if index is None or until_s == -math.inf:
            return 0.0
        return self._tour.head_start_s(index, place)

    def _level(self, spare_j: float) -> float:
        return spare_j / self._robot.usable_battery_j if self._robot.battery_wh else 1.0

    @property
    def _waiting_w(self) -> float:
        return self._gauge.drain * self._robot.waiting_power_w
