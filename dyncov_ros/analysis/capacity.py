"""What a cycle of average POIs costs one robot, and how many such POIs it can cover."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from dyncov_ros.planning import cost_model
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

Limit = Literal[
    "service_rate",
    "max_period_s",
    "max_revisit_s",
    "energy_budget_j",
    "battery_wh",
    "max_tx_power_w",
]

# A robot that could cover this many POIs counts as unbounded.
_BEYOND_COUNTING = 2.0**50
_HALVINGS = 110


@dataclass(frozen=True)
class Capacity:
    """The most POIs in one cycle, and the key that stops more. Infinite where none does."""

    bound: float
    limited_by: Limit | None

    @property
    def pois(self) -> float:
        """The bound as a whole number."""
        return math.floor(self.bound) if math.isfinite(self.bound) else math.inf


@dataclass(frozen=True)
class Workload:
    """A robot on average POIs. Each adds `load` and `margin_s`, as in planning.cost_model.

    With `charging: every_lap`, a cycle also goes `to_dock_m` and back.
    """

    scenario: Scenario
    robot: Robot
    load: float
    margin_s: float
    to_dock_m: float = 0.0

    def period_s(self, pois: float, length_m: float) -> float:
        """The shortest period; infinite if the robot cannot keep up."""
        lap = self._lap(pois, length_m, 0.0)
        return float(lap.period_s) if lap else math.inf

    def energy_j(self, pois: float, length_m: float, tx_power_w: float) -> float:
        """The energy of one period, with `tx_power_w` for each transmission of the mode."""
        lap = self._lap(pois, length_m, tx_power_w)
        return float(lap.energy_j) if lap else math.inf

    def transmissions(self, pois: float) -> float:
        return pois if self.scenario.mode == "intensive" else 1

    def capacity(self, length_m: Callable[[float], float], tx_power_w: float) -> Capacity:
        """Theorems 5.1 and 5.3, whatever the radio's limit. `length_m` is a tour's, by its POIs.

        Load, period and energy all rise with the count, so bisection finds the theorems' root
        without their cases, and where coefficients are zero or limits absent as well.
        """

        limit_s = min(map(self.scenario.revisit_limit_s, self.scenario.pois))
        budget_j, stretch = self._record["budget_j"], 1 + cost_model.SLACK

        def broken(pois: float) -> Limit | None:
            lap = self._lap(pois, length_m(pois), tx_power_w)
            if lap is None:
                return "service_rate"
            if max(lap.period_s, lap.busy_s + lap.contingency_s) > limit_s * stretch:
                return "max_revisit_s" if limit_s < self.scenario.max_period_s else "max_period_s"
            if lap.energy_j + lap.contingency_j > budget_j:
                return "battery_wh" if budget_j < self.robot.energy_budget_j else "energy_budget_j"
            return None

        if not broken(_BEYOND_COUNTING):
            return Capacity(math.inf, None)
        low, high = 0.0, _BEYOND_COUNTING
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if broken(middle) else (middle, high)
        return Capacity(low, broken(high))

    @cached_property
    def _record(self) -> Any:
        return cost_model.robot_records(self.scenario, [self.robot])[0]

    def _lap(self, pois: float, length_m: float, tx_power_w: float) -> cost_model.Lap | None:
        """None if the robot cannot keep up."""
        record, sends, docks = self._record, self.transmissions(pois), bool(self._record["docks"])
        sums = cost_model.Sums(
            length_m=length_m + 2 * self.to_dock_m * docks,
            load=pois * self.load,
            margin_s=pois * self.margin_s + sends * record["retry_s"],
            tx_power_w=sends * tx_power_w,
            charge_s_per_j=docks
            / max((dock.charging_power_w for dock in self.scenario.docks), default=math.inf),
            manoeuvring_s=(pois + docks) * record["typical_stop_s"],
            contingency_s=math.sqrt(sends) * record["one_contingency_s"],
        )
        if cost_model.linear_form(record, sums)[1] > cost_model.MAX_LOAD:
            return None
        lap = cost_model.lap_from(record, sums, 0.0)
        wait_s = record["sending_s"] - self.margin_s - self.load * lap.period_s
        if wait_s <= 0:
            return lap
        # The stops that send stand for as long as that takes, and serve their backlog meanwhile.
        margin_s = sums.margin_s + sends * (record["sending_s"] - self.margin_s)
        waiting = sums._replace(load=(pois - sends) * self.load, margin_s=margin_s)
        return cost_model.lap_from(record, waiting, 0.0)


def workloads(
    scenario: Scenario, growth_rate: float | None = None, to_dock_m: float = 0.0
) -> list[Workload]:
    """For each robot, the mean over the scenario's POIs. `growth_rate` replaces all of theirs."""
    count = len(scenario.pois)
    rates = [poi.growth_rate if growth_rate is None else growth_rate for poi in scenario.pois]
    special = [row for row, poi in enumerate(scenario.pois) if poi.service_rate]
    usual_growth = math.fsum(
        rate for rate, poi in zip(rates, scenario.pois, strict=True) if not poi.service_rate
    )
    visits_s = math.fsum(poi.visit_s for poi in scenario.pois)
    loads = []
    for robot in scenario.robots:
        load = usual_growth / robot.service_rate
        slowness = (count - len(special)) / robot.service_rate
        for row in special:
            service_rate = scenario.pois[row].service_rate_of(robot)
            load, slowness = load + rates[row] / service_rate, slowness + 1 / service_rate
        margin_s = robot.stability_margin * slowness + visits_s
        loads.append(Workload(scenario, robot, load / count, margin_s / count, to_dock_m))
    return loads
