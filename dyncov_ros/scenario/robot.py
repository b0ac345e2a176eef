"""One robot of the fleet."""

import math
from dataclasses import dataclass
from typing import Annotated

from dyncov_ros.scenario.fields import Position, Section, key
from dyncov_ros.scenario.names import check_robot_name


@dataclass(frozen=True, kw_only=True)
class Robot(Section):
    """A robot's limits and its energy model: equation (3) of the paper."""

    name: str = key("Also the robot's ROS namespace and its Gazebo model name.")
    max_speed_mps: float = key("Top speed, which the plan assumes throughout.", above=0)
    service_rate: float = key("Backlog cleared per second at a stop.", above=0)
    max_tx_power_w: float = key("The radio's highest power.", at_least=0)
    moving_power_w: float = key("Drawn while driving, on top of energy_per_metre_j.", at_least=0)
    stopped_power_w: float = key("Drawn while standing.", at_least=0)
    energy_per_metre_j: float = key("Spent per metre driven.", at_least=0)
    energy_budget_j: float = key("Most energy for one period.", math.inf, at_least=0)
    stability_margin: float = key("Extra backlog that each stop has time for.", 0.0, at_least=0)
    weight: float = key("How much this robot's energy counts in the objective.", 1.0, above=0)
    max_turn_rate_radps: float = key("Top turning speed.", 1.5, above=0)
    start: Annotated[tuple[float, ...] | None, Position("yaw_rad")] = key(
        "Where the robot starts: x, y and optionally a yaw in radians.", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_robot_name(self.name)
