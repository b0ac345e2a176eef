"""The shortest tour as a program of Dantzig, Fulkerson and Johnson."""

from itertools import combinations

import pulp

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.milp.engines import Model


def tour_program(lengths: Floats, loops: list[list[int]]) -> Model:
    """Two legs at every POI, and none of `loops` closed. The choices are the legs, as pairs."""
    program, pois = pulp.LpProblem("tour"), range(len(lengths))
    legs = {
        (i, j): program.add_variable(f"leg_{i}_{j}", cat="Binary") for i, j in combinations(pois, 2)
    }
    program.setObjective(
        pulp.LpAffineExpression((used, lengths[leg]) for leg, used in legs.items())
    )
    for poi in pois:
        touching = (legs[min(poi, other), max(poi, other)] for other in pois if other != poi)
        program.addConstraint(pulp.lpSum(touching) == 2)
    for loop in loops:
        inside = (legs[leg] for leg in combinations(sorted(loop), 2))
        program.addConstraint(pulp.lpSum(inside) <= len(loop) - 1)
    return program, legs
