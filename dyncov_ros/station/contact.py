"""What the station remembers of one robot."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.activity import ON_LAP
from dyncov_ros.protocol.messages import (
    LONGEST_BEACON_INTERVAL_S,
    Booking,
    Cargo,
    ChargeState,
    Mode,
    Orders,
    Pace,
    Report,
    RobotState,
)
from dyncov_ros.protocol.pieces import MOST_ARRIVALS, MOST_HELD
from dyncov_ros.scenario.limits import MAX_COORDINATE_M
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.station.duty import Duty

EPOCHS_KEPT = 16
_ORDERS_KEPT = 4
# No robot is waited for longer than this, whatever it promises.
_LONGEST_PROMISE_S = 7 * 86400.0
# Smaller changes are not worth the planner's while.
_PACE_STEP = 0.015
_OVERHEAD_STEP_S = 0.25
_DRAIN_STEP = 0.03


@dataclass(frozen=True)
class Epoch:
    """One life of a robot's executor, with the last `report` that was answered in it.

    `entry` is read only from the state of earlier releases.
    """

    id: int
    report: int = 0
    entry: int = 0


@dataclass
class Contact:
    """The robot has promised to call within `promised_s` of `last_heard_s`.

    `arrivals_s` says when it expects to be at the POIs that it has just taken over.
    `long_orders` has the POIs of recent orders by their id, where a report has no room for them.
    Replace a field's value, and never change it in place: the journal notes the fields that differ.
    """

    RETIRED: ClassVar = (
        *("heard_s", "expected_lap_s", "measured_lap_s", "silence_s", "usual_silence_s"),
        *("lenience", "linked", "faded", "off_duty", "dock"),
    )

    speed_mps: float
    epochs: tuple[Epoch, ...] = ()
    position: Point | None = None
    last_heard_s: float | None = None
    promised_s: float = 0.0
    overdue: bool = False
    mode: Mode = Mode.RUN
    commanded_mode: Mode = Mode.RUN
    command_s: float = 0.0
    confirmed_s: float = 0.0
    reported_mode: Mode = Mode.RUN
    orders_id: int = 0
    plan_version: int = 0
    holding: tuple[str, ...] = ()
    long_orders: dict[str, tuple[str, ...]] = field(default_factory=dict)
    surely_serves: tuple[str, ...] = ()
    missed: tuple[str, ...] = ()
    arrivals_s: dict[str, float] = field(default_factory=dict)
    tx_attempts: int = 0
    tx_delivered: int = 0
    activity: str = ""
    place: str = ""
    stop_overhead_s: float | None = None
    link_place: Point | None = None
    charge: ChargeState = field(default_factory=ChargeState)
    cargo: Cargo = field(default_factory=Cargo)
    drain: float = 1.0
    phase_s: float | None = None
    duty: Duty = Duty.STANDBY
    dispatched: bool = False
    relieved_by: str = ""
    booking: Booking = field(default_factory=Booking)

    def last_report(self, epoch: int) -> int:
        return next((known.report for known in self.epochs if known.id == epoch), 0)

    def hear(self, now: float, report: Report) -> None:
        """Take in the robot's latest word."""
        # An earlier epoch that speaks on was not over: a stray report had displaced it.
        others = [known for known in self.epochs if known.id != report.epoch][-EPOCHS_KEPT:]
        self.epochs = (*others, Epoch(report.epoch, report.number))
        self.last_heard_s, self.overdue = now, False
        if report.next_call_s > 0:
            self.promised_s = min(report.next_call_s, _LONGEST_PROMISE_S)
        if not report.holding_omitted:
            self.holding = report.holding
        elif report.orders_id:
            self.holding = self.long_orders.get(str(report.orders_id), ())
        self.orders_id = report.orders_id
        self.activity, self.place = report.activity, report.place
        self.confirmed_s, self.reported_mode = report.command_s, report.mode
        if not self.pending:
            self.mode = report.mode
        if abs(report.x) + abs(report.y) <= 2 * MAX_COORDINATE_M:
            self.position = (report.x, report.y)
        self.link_place = next((at for at in report.link_place if math.isfinite(sum(at))), None)
        expected = zip(report.unvisited, report.eta_s, strict=False)
        self.arrivals_s = {poi: now + eta_s for poi, eta_s in expected if math.isfinite(eta_s)}
        self.cargo = report.cargo if 0 < report.cargo.rate_factor < math.inf else self.cargo
        is_in_place = report.phase_s is not None and math.isfinite(report.phase_s)
        self.phase_s = report.phase_s if is_in_place else None
        self._learn(report.pace, report.charge)

    def offer(self, orders: Orders) -> Orders:
        """Note orders that the robot is sent."""
        if len(orders.pois) > MOST_HELD:
            recent = [*self.long_orders][-_ORDERS_KEPT:]
            kept = (id_ for id_ in self.long_orders if id_ in (*recent, str(self.orders_id)))
            self.long_orders = {id_: self.long_orders[id_] for id_ in kept}
            self.long_orders[str(orders.id)] = orders.pois
        return orders

    def expected_s(self, poi: str) -> float:
        """By when it will be at a POI that it has taken over. A long list names only the last."""
        if len(self.arrivals_s) < MOST_ARRIVALS:
            return self.arrivals_s.get(poi, -math.inf)
        return self.arrivals_s.get(poi) or min(self.arrivals_s.values())

    def allow(self, lap_s: float) -> None:
        """Wait for a lap of orders about which the robot has not made a promise yet."""
        self.promised_s = max(self.promised_s, lap_s + LONGEST_BEACON_INTERVAL_S)

    @property
    def pending(self) -> bool:
        """Whether the robot has yet to confirm the latest command."""
        return self.command_s not in (0.0, self.confirmed_s)

    @property
    def on_lap(self) -> bool:
        return not self.activity or self.activity in ON_LAP

    @property
    def absence(self) -> str:
        if self.overdue:
            return "overdue"
        if self.mode in (Mode.STOP, Mode.DOCK):
            return "stopped" if self.mode is Mode.STOP else "docked"
        if self.dispatched:
            return "dispatched"
        return "charging" if self.duty in (Duty.LEAVING, Duty.CHARGING) else ""

    def state(self, robot: Robot) -> RobotState:
        """For the planner, but without the position, which changes all the time."""
        return RobotState(
            robot.name,
            self.absence,
            self.speed_mps,
            robot.stop_overhead_s if self.stop_overhead_s is None else self.stop_overhead_s,
            self.drain,
            self.relieved_by,
            link_place=(self.link_place,) if self.link_place else (),
        )

    def as_driven(self, robot: Robot) -> Robot:
        state = self.state(robot)
        return replace(robot, max_speed_mps=state.speed_mps, stop_overhead_s=state.stop_overhead_s)

    def _learn(self, pace: Pace, charge: ChargeState) -> None:
        if 0 < pace.max_speed_mps < math.inf and 0 <= pace.stop_overhead_s < math.inf:
            known_s = self.stop_overhead_s
            if (
                known_s is None
                or abs(pace.max_speed_mps / self.speed_mps - 1) > _PACE_STEP
                or abs(pace.stop_overhead_s - known_s) > max(_OVERHEAD_STEP_S, 0.05 * known_s)
            ):
                self.speed_mps, self.stop_overhead_s = pace.max_speed_mps, pace.stop_overhead_s
        claim = charge.claim
        spans_s = (charge.failed_ago_s, claim.due_s, claim.stay_s)
        is_sound = all(0 <= seconds < math.inf for seconds in spans_s) and claim.wait_s >= 0
        if (
            is_sound
            and math.isfinite(charge.battery_wh + charge.margin_wh + charge.drain)
            and charge.drain > 0
        ):
            self.charge = charge
            if abs(charge.drain / self.drain - 1) > _DRAIN_STEP:
                self.drain = charge.drain
