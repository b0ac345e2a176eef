"""The set-partitioning program: one binary for each cycle and kind of robot."""

import numpy as np
import pulp

from dyncov_ros.arrays import Bools, Floats, Ints
from dyncov_ros.planning.milp.engines import Model


def partitioning_program(
    members: Bools, kinds: Ints, costs: Floats, fleet: list[int], ceiling: float
) -> Model:
    """Cover every POI once, with a cycle for every robot, for `ceiling` at most."""
    program = pulp.LpProblem("partitioning")
    taken = [program.add_variable(f"take_{index}", cat="Binary") for index in range(len(costs))]

    def number_taken(among: Bools) -> pulp.LpAffineExpression:
        return pulp.LpAffineExpression((taken[index], 1) for index in np.flatnonzero(among))

    cost = pulp.LpAffineExpression(zip(taken, costs.tolist(), strict=True))
    program.setObjective(cost)
    program.addConstraint(cost <= ceiling)
    for visitors in members.T:
        program.addConstraint(number_taken(visitors) == 1)
    for kind, count in enumerate(fleet):
        program.addConstraint(number_taken(kinds == kind) == count)
    return program, dict(enumerate(taken))
