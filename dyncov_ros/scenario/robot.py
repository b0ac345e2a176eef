"""One robot of the fleet."""

import math
from dataclasses import dataclass
from typing import Annotated

from dyncov_ros.scenario.fields import FieldError, Position, Section, key
from dyncov_ros.scenario.names import check_robot_name

JOULES_PER_WH = 3600.0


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
    max_acceleration_mps2: float = key("For speeding up and braking.", math.inf, above=0)
    stop_overhead_s: float = key("Lost at each stop, as to a navigation stack.", 0.0, at_least=0)
    battery_wh: float | None = key("The battery's capacity.", None, above=0)
    battery_reserve: float = key("The share that is never to be used.", 0.2, at_least=0, below=1)
    start: Annotated[tuple[float, ...] | None, Position("yaw_rad")] = key(
        "Where the robot starts: x, y and optionally a yaw in radians.", None
    )
    resting_power_w: float | None = key(
        "Drawn while waiting off a dock, landed or asleep. By default stopped_power_w.",
        None,
        at_least=0,
    )
    actions: tuple[str, ...] | None = key("The work that it can do. By default all.", None)
    storage_bytes: float = key("Room for results that wait for the link.", math.inf, above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_robot_name(self.name)
        if self.waiting_power_w > self.stopped_power_w:
            cause = f"{self.resting_power_w:g} is above stopped_power_w, {self.stopped_power_w:g}"
            raise FieldError("resting_power_w", cause)

    @property
    def usable_battery_j(self) -> float:
        """What a full battery holds above its reserve; infinite without a battery."""
        if self.battery_wh is None:
            return math.inf
        return self.battery_wh * JOULES_PER_WH * (1 - self.battery_reserve)

    @property
    def waiting_power_w(self) -> float:
        return self.stopped_power_w if self.resting_power_w is None else self.resting_power_w
