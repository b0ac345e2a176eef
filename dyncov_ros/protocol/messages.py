"""What the agents of a mission tell each other. Each type has a twin in `msg/`.

Times are seconds on the station's clock and positions are metres in the map frame.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from dyncov_ros.arrays import Point
from dyncov_ros.planning.plan import Plan, Stop
from dyncov_ros.protocol.results import Result
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.poi import Poi

# A robot that waits calls the station at least this often.
LONGEST_BEACON_INTERVAL_S = 30.0
NO_BATTERY = -1.0
EventKind = Literal["arrive", "leave", "skip", "deliver", "dock", "undock", "result", "fail"]
IncidentKind = Literal["outage", "robot_lost", "dock_fault", "command", "work_failed", "data_lost"]


class Mode(IntEnum):
    """A paused robot keeps its POIs; a stopped robot gives them up, as does one sent to dock."""

    RUN = 0
    PAUSE = 1
    STOP = 2
    DOCK = 3


MODE_VERBS = {"pause": Mode.PAUSE, "resume": Mode.RUN, "stop": Mode.STOP, "dock": Mode.DOCK}


@dataclass(frozen=True, slots=True)
class Pose:
    x: float
    y: float
    yaw: float

    @property
    def position(self) -> Point:
        return (self.x, self.y)


@dataclass(frozen=True, slots=True)
class Velocity:
    linear_mps: float = 0.0
    angular_radps: float = 0.0


@dataclass(frozen=True, slots=True)
class Battery:
    """`charge` is the share of the capacity, or NaN. `charging` is None where it is not told.

    One that is `holding` says that it is neither charging nor discharging.
    """

    charge: float
    charging: bool | None = None
    holding: bool = False


@dataclass(frozen=True, slots=True)
class Sample:
    """One observation of the channel. If `lost`, the level was below `rssi_dbm`.

    If `at_least`, a packet got through with no reading, so the level was `rssi_dbm` or above.
    `transmitter` is the access point that the radio was associated with, where it says so.
    """

    robot: str
    time_s: float
    x: float
    y: float
    rssi_dbm: float
    sender_power_dbm: float
    lost: bool = False
    at_least: bool = False
    transmitter: str = ""


@dataclass(frozen=True, slots=True)
class Visit:
    """Time spent serving a POI, or, if not `reached`, a drive to it that failed.

    Its first `visit_s` clear no backlog.
    """

    poi: str
    reached: bool
    began_s: float
    ended_s: float
    service_rate: float = 0.0
    miss_m: float = 0.0
    measured: bool = False
    backlog: float = 0.0
    visit_s: float = 0.0


@dataclass(frozen=True, slots=True)
class ConnectivityReport:
    """One transmission, and whether the station acknowledged it. Attempts count from 1."""

    poi: str
    time_s: float
    x: float
    y: float
    tx_power_w: float
    attempt: int
    delivered: bool


@dataclass(frozen=True, slots=True)
class Lap:
    """What one lap really took, beside what the plan said."""

    began_s: float
    ended_s: float
    distance_m: float
    speed_mps: float
    energy_j: float
    tx_energy_j: float
    planned_period_s: float
    planned_energy_j: float
    charging_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Event:
    """A row of events.csv. `battery_wh` is NO_BATTERY for a robot without one."""

    time_s: float
    event: EventKind
    place: str
    x: float
    y: float
    battery_wh: float = NO_BATTERY


@dataclass(frozen=True, slots=True)
class LogEntry:
    """A robot's news since its previous entry, numbered so that it counts exactly once.

    `epoch` is the one in which it was written, and by default that of its report.
    """

    number: int
    visits: tuple[Visit, ...] = ()
    samples: tuple[Sample, ...] = ()
    transmissions: tuple[ConnectivityReport, ...] = ()
    laps: tuple[Lap, ...] = ()
    events: tuple[Event, ...] = ()
    epoch: int | None = None
    results: tuple[Result, ...] = ()

    @property
    def records(self) -> int:
        sections = (self.visits, self.samples, self.transmissions, self.laps, self.events)
        return sum(map(len, sections)) + sum(1 + len(each.findings) for each in self.results)


@dataclass(frozen=True, slots=True)
class Pace:
    """What a robot has measured of its driving, as the keys of these names. Speed 0: nothing."""

    max_speed_mps: float = 0.0
    stop_overhead_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Claim:
    """The stay at a dock that a robot asks for, if it names one. `msg/Claim.msg` has the fields."""

    dock: str = ""
    due_s: float = 0.0
    stay_s: float = 0.0
    wait_s: float = 0.0
    range_wh: float = 0.0


@dataclass(frozen=True, slots=True)
class Booking:
    """A robot may use `dock` between these times; with no dock, it is to use none until then."""

    dock: str = ""
    from_s: float = 0.0
    until_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Timetable:
    """A robot on a shared cycle is due at its first stop at `phase_s`, and each period after."""

    period_s: float = 0.0
    phase_s: float = 0.0


@dataclass(frozen=True, slots=True)
class ChargeState:
    """`margin_wh` is what may still be used before the robot makes for a dock by itself.

    `drain` is how much faster the battery empties than the scenario says. `failed_dock` is where
    it last tried in vain to charge, if it has not charged since.
    """

    battery_wh: float = NO_BATTERY
    margin_wh: float = 0.0
    drain: float = 1.0
    low: bool = False
    full: bool = False
    dock: str = ""
    failed_dock: str = ""
    failed_ago_s: float = 0.0
    claim: Claim = Claim()


@dataclass(frozen=True, slots=True)
class Cargo:
    """The results that wait on a robot. Its uploads go `rate_factor` times as fast as stated."""

    results: int = 0
    size_bytes: int = 0
    rate_factor: float = 1.0


@dataclass(frozen=True, slots=True)
class Report:
    """What a robot sends to the station: its state, and some entries not yet acknowledged.

    A long log goes in a burst of reports, of which all but the last say that `more` follow, and
    carry only entries. `msg/Report.msg` explains each field.
    """

    robot: str
    epoch: int
    number: int
    x: float
    y: float
    tx_power_w: float
    mode: Mode = Mode.RUN
    command_s: float = 0.0
    orders_id: int = 0
    holding: tuple[str, ...] = ()
    entries: tuple[LogEntry, ...] = ()
    activity: str = ""
    place: str = ""
    unvisited: tuple[str, ...] = ()
    eta_s: tuple[float, ...] = ()
    link_place: tuple[Point, ...] = ()
    pace: Pace = Pace()
    charge: ChargeState = ChargeState()
    more: bool = False
    oldest_entry: int = 0
    answered: int | None = None
    next_call_s: float = 0.0
    unanswered_s: float = 0.0
    holding_omitted: bool = False
    offer_s: float = 0.0
    pieces_wanted: tuple[int, ...] = ()
    scenario_digest: int = 0
    cargo: Cargo = Cargo()
    closures_id: int = 0
    errands_done: tuple[int, ...] = ()
    errands_failed: tuple[int, ...] = ()
    phase_s: float | None = None


@dataclass(frozen=True, slots=True)
class Task:
    """A stop, with what the robot needs to time its dwell there.

    `leg_s` is the planned time from the end of the dwell before. `age_s` is the time since the
    last arrival that the station knows of, and `max_revisit_s` its limit, or 0 for none.
    `max_delay_s` is that of the result, likewise.
    """

    stop: Stop
    growth_rate: float
    service_rate: float
    backlog: float
    visit_s: float = 0.0
    leg_s: float = 0.0
    age_s: float = 0.0
    max_revisit_s: float = 0.0
    actions: tuple[str, ...] = ()
    max_delay_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Errand:
    """A dispatch, as the robot that is to go gets it."""

    id: int
    task: Task


@dataclass(frozen=True, slots=True)
class Orders:
    """One robot's share of a plan. `interim` orders also keep POIs that await a hand-over.

    `best_link` is the stop of the whole plan that needs the least power.
    """

    id: int = 0
    plan_version: int = 0
    interim: bool = False
    period_s: float = 0.0
    energy_j: float = 0.0
    tasks: tuple[Task, ...] = ()
    best_link: tuple[Point, ...] = ()

    @property
    def pois(self) -> tuple[str, ...]:
        return tuple(task.stop.poi for task in self.tasks if task.stop.is_poi)

    @property
    def longest_limit_s(self) -> float:
        """A lap that takes longer has every POI late, so the robot calls in on the way."""
        limits_s = (task.max_revisit_s or math.inf for task in self.tasks if task.stop.is_poi)
        return max(limits_s, default=math.inf)


@dataclass(frozen=True, slots=True)
class Ack:
    """The station's answer to report `number`. Number 0 answers nothing, and asks for a call.

    Long orders come in `pieces`, each in an Ack of its own. `msg/Ack.msg` explains each field.
    """

    epoch: int
    number: int
    time_s: float
    entries_received: int = 0
    mode: Mode = Mode.RUN
    command_s: float = 0.0
    orders: Orders = Orders()
    confirm: bool = False
    dock: str = ""
    station_epoch: int = 0
    serial: int = 0
    heard: int = 1
    entries_waiting: tuple[int, ...] = ()
    offer_s: float = 0.0
    piece: int = 0
    pieces: int = 1
    wall_offset_s: float = 0.0
    scenario_digest: int = 0
    unknown_robot: bool = False
    booking: Booking = Booking()
    blocked_docks: tuple[str, ...] = ()
    errands: tuple[Errand, ...] = ()
    closures_id: int | None = None
    closures: tuple[Closure, ...] = ()
    time_zone: str = ""
    timetable: Timetable = Timetable()

    def has_heard(self, report: int) -> bool:
        return report <= self.number and bool(self.heard >> (self.number - report) & 1)


@dataclass(frozen=True, slots=True)
class IssuedPlan:
    """A plan as published, with the POIs that it covers and why it was made.

    `epoch` changes whenever the planner starts, and only plans of one epoch are in any order.
    The `closed` POIs are shut in or cut off for now, and in no cycle.
    """

    version: int
    issued_s: float
    reason: str
    plan: Plan
    pois: tuple[Poi, ...]
    epoch: int = 0
    closed: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class RobotStatus:
    """What an executor is doing, as seen on the robot itself."""

    time_s: float
    x: float
    y: float
    activity: str
    poi: str
    plan_version: int
    link_up: bool
    energy_j: float
    battery_wh: float = NO_BATTERY


@dataclass(frozen=True, slots=True)
class ServiceEvent:
    """Service at a POI began and is expected to take `duration_s`, or ended and took it."""

    poi: str
    began: bool
    duration_s: float


@dataclass(frozen=True, slots=True)
class MeasuredBacklog:
    poi: str
    backlog: float


@dataclass(frozen=True, slots=True)
class Backlog:
    """What the station knows of a POI: `backlog` at `time_s`, growing from then on."""

    poi: str
    time_s: float
    backlog: float
    growth_rate: float

    def at(self, time_s: float) -> float:
        return self.backlog + self.growth_rate * max(time_s - self.time_s, 0.0)


def after_visit(before: Backlog, visit: Visit) -> Backlog:
    """The backlog at the end of `visit`. Time that `before` covers already is not served twice."""
    if visit.ended_s < before.time_s:
        return before
    began_s = max(min(visit.began_s + visit.visit_s, visit.ended_s), before.time_s)
    cleared = (visit.service_rate - before.growth_rate) * (visit.ended_s - began_s)
    left = visit.backlog if visit.measured else max(before.at(began_s) - cleared, 0.0)
    return Backlog(before.poi, visit.ended_s, left, before.growth_rate)


@dataclass(frozen=True, slots=True)
class BacklogUpdate:
    time_s: float
    pois: tuple[Backlog, ...]


@dataclass(frozen=True, slots=True)
class RobotState:
    """What the planner needs to know of a robot. `absence` says why it cannot be counted on.

    `relieved_by` names the robot that is to take its cycle. `position` and `link_place` hold a
    point each, or none. The rest is as in Pace and ChargeState.
    """

    name: str
    absence: str
    speed_mps: float
    stop_overhead_s: float = 0.0
    drain: float = 1.0
    relieved_by: str = ""
    position: tuple[Point, ...] = ()
    link_place: tuple[Point, ...] = ()


@dataclass(frozen=True, slots=True)
class FleetState:
    """What the station has learnt for the planner.

    Results of `actions` have `action_bytes`, and uploads go `rate_factor` times as fast as stated.
    `closed` has the closures that are in force, and `plan_version` the plan that it has taken up.
    """

    robots: tuple[RobotState, ...]
    blocked_docks: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()
    action_bytes: tuple[float, ...] = ()
    rate_factor: float = 1.0
    closed: tuple[Closure, ...] = ()
    plan_version: int = 0


@dataclass(frozen=True, slots=True)
class RobotView:
    """A robot as the station last heard of it, at `heard_s`; not `heard` if it never has.

    A command is `pending` until the robot has confirmed it. `trouble` is a few words, such as
    overdue, flat or cannot reach p3, or empty. `dock` is where it is, or is making for.
    """

    name: str
    heard: bool
    heard_s: float
    x: float
    y: float
    activity: str
    place: str
    mode: Mode
    commanded_mode: Mode
    pending: bool
    trouble: str
    battery_wh: float
    dock: str
    tx_attempts: int
    tx_delivered: int
    plan_version: int = 0
    cargo: Cargo = Cargo()


@dataclass(frozen=True, slots=True)
class PoiView:
    """`since_s` is the last arrival that the station knows of or, before any, the POI's start."""

    name: str
    visits: int
    since_s: float
    unreachable: bool
    closed: bool = False


@dataclass(frozen=True, slots=True)
class DispatchView:
    """A dispatch that `robot` is expected to reach at `eta_s`. With no robot, none can go now."""

    name: str
    x: float
    y: float
    robot: str
    eta_s: float


@dataclass(frozen=True, slots=True)
class Overview:
    """What the station knows, for the person on duty."""

    time_s: float
    robots: tuple[RobotView, ...]
    pois: tuple[PoiView, ...]
    docks_out_of_order: tuple[str, ...] = ()
    dispatches: tuple[DispatchView, ...] = ()
    closures: tuple[Closure, ...] = ()
    closed_now: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Incident:
    """Something that the station saw go wrong, or was told to do.

    It is told when it is noticed, with no `until_s` unless it took no time, and again when it is
    over. `kind`, `who` and `from_s` identify it. `who` is a robot, dock or POI, or empty for all.
    """

    kind: IncidentKind
    who: str
    from_s: float
    until_s: float | None = None
    detail: str = ""


@dataclass(frozen=True, slots=True)
class Separation:
    """The nearest that two robots' centres have come so far."""

    time_s: float
    distance_m: float
    robots: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class SampleBatch:
    """Samples that the mapper has not stored yet, of which the first has the index `first`."""

    epoch: int
    first: int
    samples: tuple[Sample, ...]


@dataclass(frozen=True, slots=True)
class SampleReceipt:
    """The mapper has stored this many of the samples of a station's epoch."""

    epoch: int
    stored: int
