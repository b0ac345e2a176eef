"""What `objective: revisit` minimises, and what a solver has to say when it ends.

A plan's score is the greatest of its revisits, each over its POI's yardstick.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.scenario.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    """The best tours: within the limits if `fits`, and else the nearest to that.

    `bound_j` is infinite where it is proved that nothing fits. `least_score` bounds the score.
    `scope` says which plans the two bounds are about, if not all.
    """

    tours: Tours
    fits: bool
    bound_j: float = 0.0
    least_score: float = 0.0
    scope: str = ""


def limits_s(scenario: Scenario) -> Floats:
    return np.array([scenario.revisit_limit_s(poi) for poi in scenario.pois], dtype=float)


def has_own_limits(scenario: Scenario) -> bool:
    return any(math.isfinite(poi.max_revisit_s) for poi in scenario.pois)


def has_unequal_limits(scenario: Scenario) -> bool:
    return bool(np.ptp(1 / limits_s(scenario)) > 0)


def needs_walks(problem: Problem) -> bool:
    """Whether repeat visits can help: where some POIs are more urgent, or to upload from."""
    return problem.delivers or problem.has_loggers or has_unequal_limits(problem.scenario)


def yardsticks_s(scenario: Scenario) -> Floats:
    """Each POI's limit, or the longest one where it has none; a second unless POIs have limits."""
    if not has_own_limits(scenario):
        return np.ones(len(scenario.pois))
    limits = limits_s(scenario)
    return np.minimum(limits, limits[np.isfinite(limits)].max())


def score_of(scenario: Scenario, plan: Plan) -> float:
    names = (poi.name for poi in scenario.pois)
    yardsticks = dict(zip(names, yardsticks_s(scenario).tolist(), strict=True))
    stops = (stop for cycle in plan.robots for stop in cycle.stops if stop.is_poi)
    return max((stop.revisit_s / yardsticks[stop.poi] for stop in stops), default=0.0)


def with_limits(problem: Problem, limits: Floats) -> Problem:
    """`problem` with these as the POIs' `max_revisit_s`."""
    pois = zip(problem.scenario.pois, limits.tolist(), strict=True)
    return problem.variant(pois=tuple(replace(poi, max_revisit_s=limit) for poi, limit in pois))
