"""The places that robots stop at."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from dyncov_ros.arrays import Point
from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.names import check_place_name
from dyncov_ros.scenario.robot import Robot

# A file gives one of these for each POI, so that a forgotten growth rate is not taken as 0.
POI_PURPOSES = ("growth_rate", "visit_s", "max_revisit_s")
# A full turn, rounded up as people do. A larger heading is likely to be in degrees.
LARGEST_YAW_RAD = 6.3


@dataclass(frozen=True, kw_only=True)
class Place(Section):
    """A named position. By itself, a virtual POI: an optional stop for transmitting."""

    name: str = key("Unique among POIs and docks.")
    x: float = key("East, in metres.")
    y: float = key("North, in metres.")
    gain_db: float | None = key("The channel gain here, where it is known exactly.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_place_name(self.name)

    @property
    def position(self) -> Point:
        return (self.x, self.y)


@dataclass(frozen=True, kw_only=True)
class Poi(Place):
    """A point of interest, where a backlog piles up."""

    growth_rate: float = key("Backlog added per second.", 0.0, at_least=0)
    service_rate: Mapping[str, float] = key("Service rates here, by robot name.", {}, above=0)
    visit_s: float = key("A fixed time at each visit, before the backlog.", 0.0, at_least=0)
    yaw_rad: float | None = key("The heading that the robot takes here.", None)
    max_revisit_s: float = key("Longest time from one arrival here to the next.", math.inf, above=0)
    actions: tuple[str, ...] = key("The work to do at each visit, by its names in actions.", ())
    max_delay_s: float = key("In place of the scenario's max_delay_s.", math.inf, above=0)
    max_backlog: float = key("The most that may lie here, as in a logger.", math.inf, above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.actions)) < len(self.actions):
            raise FieldError("actions", "names an action twice")

    def service_rate_of(self, robot: Robot) -> float:
        return self.service_rate.get(robot.name, robot.service_rate)

    def suits(self, robot: Robot) -> bool:
        """Whether the robot can do all the work here."""
        return robot.actions is None or set(self.actions) <= set(robot.actions)


@dataclass(frozen=True, kw_only=True)
class Dock(Place):
    """A charger, and a place to transmit from."""

    charging_power_w: float = key("What reaches the battery of each robot.", above=0)
    yaw_rad: float | None = key("The heading of a docked robot.", None)
    slots: int = key("How many robots can charge at once.", 1, at_least=1)
    robots: tuple[str, ...] | None = key("Who may use it. By default all.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.robots == ():
            raise FieldError("robots", "is empty, so none may use the dock; leave it out for all")

    def admits(self, robot: str) -> bool:
        return self.robots is None or robot in self.robots
