"""Programs 1 and 2 of the paper. Comments give the numbers of their constraints.

As printed, they share the floating depots among the fleet, so that one robot can take two separate
loops while another takes none. Here each robot has exactly one depot of its own.
"""

import math
from dataclasses import dataclass
from itertools import permutations

import pulp

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.milp.engines import Model
from dyncov_ros.scenario.scenario import Scenario


@dataclass(frozen=True)
class PaperData:
    """A problem, with a load and a period that no feasible cycle of each robot can exceed."""

    scenario: Scenario
    distances: Floats
    needed_power_w: Floats
    heaviest_loads: list[float]
    longest_periods_s: list[float]


def paper_program(data: PaperData) -> Model:
    """The choices are the legs driven, as (robot, from place, to place)."""
    program = pulp.LpProblem("paper")
    scenario = data.scenario
    pois, size = range(len(scenario.pois)), len(scenario.pois) + 1
    fleet = [_RobotPart(program, data, robot) for robot in range(len(scenario.robots))]
    program.setObjective(pulp.lpSum(part.robot.weight * part.energy for part in fleet))

    depot = [pulp.lpSum(part.depot[poi] for part in fleet) for poi in pois]
    rank = [program.add_variable(f"rank_{poi}", 1, size) for poi in pois]
    for poi in pois:
        program += pulp.lpSum(part.visits[poi] for part in fleet) == 1  # 5
        program += rank[poi] >= 2 - depot[poi]  # 8
    for one, other in permutations(pois, 2):
        # A leg by way of a virtual POI counts as one from the POI before it to the POI after.
        driven = pulp.lpSum(part.legs[one, other] for part in fleet)
        freed = size * (depot[one] + depot[other])
        program += rank[one] - rank[other] - freed + size * driven <= size - 1  # 7
        for part in fleet if len(data.distances) > len(pois) else ():
            relayed = part.to_virtual[one] + part.from_virtual[other] - 1
            program += rank[one] - rank[other] - freed + size * relayed <= size - 1
    choices = {(k, *leg): used for k, part in enumerate(fleet) for leg, used in part.legs.items()}
    return program, choices


class _RobotPart:
    """One robot's variables, and the constraints that concern it alone."""

    def __init__(self, program: pulp.LpProblem, data: PaperData, index: int) -> None:
        self._program, self._data, self._index = program, data, index
        scenario = data.scenario
        self.robot = scenario.robots[index]
        self._pois, self._places = range(len(scenario.pois)), range(len(data.distances))
        virtual = self._places[len(self._pois) :]
        self.visits = [self._binary("visits", place) for place in self._places]
        self.depot = [self._binary("depot", poi) for poi in self._pois]
        self.legs = {
            leg: self._binary("leg", *leg)
            for leg in permutations(self._places, 2)
            if min(leg) in self._pois
        }
        self.to_virtual = [pulp.lpSum(self.legs[poi, v] for v in virtual) for poi in self._pois]
        self.from_virtual = [pulp.lpSum(self.legs[v, poi] for v in virtual) for poi in self._pois]
        self._working = pulp.lpSum(self.depot)
        self._add_cycle()
        length_m = pulp.lpSum(data.distances[leg] * used for leg, used in self.legs.items())
        driving_s = length_m * (1 / self.robot.max_speed_mps)
        self.energy = (
            self.robot.stopped_power_w * self._add_dwells(driving_s)
            + self.robot.moving_power_w * driving_s
            + self.robot.energy_per_metre_j * length_m
            + scenario.link.tx_duration_s * self._add_transmissions()
        )
        if math.isfinite(self.robot.energy_budget_j):
            program += self.energy <= self.robot.energy_budget_j  # 3, and 11 or 13

    def _binary(self, name: str, *places: int) -> pulp.LpVariable:
        suffix = "_".join(map(str, (self._index, *places)))
        return self._program.add_variable(f"{name}_{suffix}", cat="Binary")

    def _add_cycle(self) -> None:
        add, scenario = self._program.addConstraint, self._data.scenario
        for place, visited in enumerate(self.visits):
            others = [other for other in self._places if (place, other) in self.legs]
            add(pulp.lpSum(self.legs[place, other] for other in others) == visited)  # 4
            add(pulp.lpSum(self.legs[other, place] for other in others) == visited)
        for poi in self._pois:
            add(self.depot[poi] <= self.visits[poi])  # 6, repaired
            add(self.visits[poi] <= self._working)
            add(self.to_virtual[poi] + self.from_virtual[poi] <= self.visits[poi])
        add(self._working <= 1 if scenario.allow_idle_robots else self._working == 1)
        add(pulp.lpSum(self.visits[: len(self._pois)]) >= scenario.min_stops * self._working)

    def _add_dwells(self, driving_s: pulp.LpAffineExpression) -> pulp.LpAffineExpression:
        """Returns the time spent standing."""
        add, robot, pois = self._program.addConstraint, self.robot, self._data.scenario.pois
        longest_s = self._data.longest_periods_s[self._index]
        dwells = [self._program.add_variable(f"dwell_{self._index}_{i}", 0) for i in self._pois]
        period = self._program.add_variable(f"period_{self._index}", 0, longest_s)  # 2
        add(period == pulp.lpSum(dwells) + driving_s)
        load = pulp.LpAffineExpression()
        for poi, dwell, visited in zip(pois, dwells, self.visits, strict=False):
            rate = poi.service_rate_of(robot)
            excused = (poi.growth_rate * longest_s + robot.stability_margin) * (1 - visited)
            add(rate * dwell - poi.growth_rate * period + excused >= robot.stability_margin)  # 1
            add(dwell <= longest_s * visited)  # 9
            load += poi.growth_rate / rate * visited
        add(load <= self._data.heaviest_loads[self._index])
        return pulp.lpSum(dwells)

    def _add_transmissions(self) -> pulp.LpAffineExpression:
        """Returns the sum of the TX powers."""
        add, sends = self._program.addConstraint, self.visits
        if self._data.scenario.mode == "efficient":
            sends = [self._binary("sends", poi) for poi in self._pois] + sends[len(self._pois) :]
            add(pulp.lpSum(sends) == self._working)  # 10 of Program 2
            for poi in self._pois:
                add(sends[poi] <= self.visits[poi])  # 11 of Program 2
        power = pulp.LpAffineExpression()
        for sent, needed_w in zip(sends, self._data.needed_power_w, strict=True):
            if needed_w <= self.robot.max_tx_power_w * (1 + 1e-9):
                power += needed_w * sent
            else:
                add(sent <= 0)  # 10 or 12
        return power
