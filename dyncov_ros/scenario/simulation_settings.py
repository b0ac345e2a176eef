"""The truth in a simulation, hidden from the planner."""

import math
from dataclasses import dataclass

from dyncov_ros.scenario.channel_settings import ChannelParameters
from dyncov_ros.scenario.fields import Section, key


@dataclass(frozen=True, kw_only=True)
class Shadow(Section):
    """A disc where the true channel is worse than the survey shows."""

    x: float = key("Centre, in metres.")
    y: float = key("Centre, in metres.")
    radius_m: float = key("Radius of the disc.", above=0)
    loss_db: float = key("Taken from the gain inside the disc.")


@dataclass(frozen=True, kw_only=True)
class Breakdown(Section):
    """A time in which a robot neither moves nor transmits."""

    robot: str = key("The robot's name.")
    from_s: float = key("When it breaks down.", at_least=0)
    until_s: float = key("When it works again.", math.inf, at_least=0)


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
