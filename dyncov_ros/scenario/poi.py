"""The places that robots stop at."""

from collections.abc import Mapping
from dataclasses import dataclass

from dyncov_ros.arrays import Point
from dyncov_ros.scenario.fields import Section, key
from dyncov_ros.scenario.names import check_place_name
from dyncov_ros.scenario.robot import Robot


@dataclass(frozen=True, kw_only=True)
class Place(Section):
    """A named position. By itself, a virtual POI: an optional stop for transmitting."""

    name: str = key("Unique among all POIs.")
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

    growth_rate: float = key("Backlog added per second.", at_least=0)
    service_rate: Mapping[str, float] = key("Service rates here, by robot name.", {}, above=0)

    def service_rate_of(self, robot: Robot) -> float:
        return self.service_rate.get(robot.name, robot.service_rate)
