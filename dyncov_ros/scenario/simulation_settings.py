"""The truth in a simulation, hidden from the planner."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from dyncov_ros.scenario.calendar import parse_start
from dyncov_ros.scenario.channel_settings import ChannelParameters
from dyncov_ros.scenario.command import ScriptedCommand
from dyncov_ros.scenario.fields import FieldError, Section, key


@dataclass(frozen=True, kw_only=True)
class Shadow(Section):
    """A disc where the true channel is worse than the survey shows."""

    x: float = key("Centre, in metres.")
    y: float = key("Centre, in metres.")
    radius_m: float = key("Radius of the disc.", above=0)
    loss_db: float = key("Taken from the gain inside the disc.")


@dataclass(frozen=True, kw_only=True)
class Span(Section):
    """The time for which something is wrong."""

    from_s: float = key("When it begins.", at_least=0)
    until_s: float = key("When it is over.", math.inf, at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.until_s <= self.from_s:
            cause = f"{self.until_s:g} must be later than from_s, {self.from_s:g}"
            raise FieldError("until_s", cause)

    def covers(self, time_s: float) -> bool:
        return self.from_s <= time_s < self.until_s


@dataclass(frozen=True, kw_only=True)
class Breakdown(Span):
    """A time in which a robot neither moves nor transmits."""

    robot: str = key("The robot's name.")


@dataclass(frozen=True, kw_only=True)
class Outage(Span):
    """A time in which the station hears and answers nothing."""

    access_point_up: bool = key("Whether robots still read the station's signal level.", False)


@dataclass(frozen=True, kw_only=True)
class DockFault(Span):
    """A time in which a dock is of no use."""

    dock: str = key("The dock's name.")
    fault: Literal["taken", "blocked", "dead"] = key(
        "Others use every slot; docking fails; or docking works and nothing charges."
    )


@dataclass(frozen=True, kw_only=True)
class WeakBattery(Section):
    """A battery that runs down sooner than the robot's keys say."""

    robot: str = key("The robot's name.")
    drain_factor: float = key("What it loses, over what the energy model says.", at_least=1)


@dataclass(frozen=True, kw_only=True)
class Network(Section):
    """What the link does to packets while the signal is good enough."""

    delay_s: float = key("How long a packet takes, each way.", 0.0, at_least=0, at_most=60)
    loss: float = key("The share of packets that is lost, each way.", 0.0, at_least=0, below=1)
    reconnect_s: float = key("To associate again after a time out of reach.", 0.0, at_least=0)


@dataclass(frozen=True, kw_only=True)
class GaugeErrors(Section):
    """How a battery's reading differs from its charge, in shares of the capacity."""

    sag: float = key("It reads this much lower under load.", 0.0, at_least=0, below=1)
    noise: float = key("The standard deviation of each reading.", 0.0, at_least=0, below=1)
    glitches_per_hour: float = key(
        "How often it reads wildly for a moment.", 0.0, at_least=0, at_most=3600
    )


@dataclass(frozen=True, kw_only=True)
class SimulationSettings(Section):
    """The `simulation` section."""

    seed: int = key("Seeds the true channel and its fading.", 0, at_least=0)
    speed_factor: float = key("Real top speed over max_speed_mps.", 1.0, above=0)
    channel: ChannelParameters | None = key(
        "The true channel. By default it is drawn to agree with the survey.", None
    )
    shadows: tuple[Shadow, ...] = key("Regions where the survey is wrong.", ())
    breakdowns: tuple[Breakdown, ...] = key("Robots that fail during the mission.", ())
    collisions: bool = key("Whether robots have to get round each other, as in Gazebo.", False)
    stop_overhead_s: float = key("Lost at each stop, beyond what a robot states.", 0.0, at_least=0)
    roaming_margin_db: float = key(
        "A robot keeps its station until another is this much stronger.", 6.0, at_least=0
    )
    outages: tuple[Outage, ...] = key("Times in which the station is down.", ())
    dock_faults: tuple[DockFault, ...] = key("Docks that fail during the mission.", ())
    weak_batteries: tuple[WeakBattery, ...] = key("Batteries that are worse than stated.", ())
    network: Network = key("Delay and loss on the link. By default there is none.", Network())
    gauge: GaugeErrors = key("Errors of the battery's reading. By default none.", GaugeErrors())
    start_charge: float | Mapping[str, float] = key(
        "The share of its battery that each robot starts with, or one for each name.",
        1.0,
        above=0,
        at_most=1,
    )
    start: str | None = key(
        "The local time at which it begins. By default a Monday's first opening.", None
    )
    commands: tuple[ScriptedCommand, ...] = key("The live page's commands, given on time.", ())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start is not None:
            parse_start(self.start)

    def start_charge_of(self, robot: str) -> float:
        charge = self.start_charge
        return charge.get(robot, 1.0) if isinstance(charge, Mapping) else charge
