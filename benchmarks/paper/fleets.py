"""Beyond the paper: the fleet that sizing asks for, beside the smallest that the search needs."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.paper import setting
from benchmarks.paper.setting import MODES, ROBOT, fleet_of
from dyncov_ros.analysis.sizing import size_fleet

_COUNTS = (24, 60, 150)
_SEARCH_S_A_POI = 0.001
# Every POI is in reach, so that a fleet of some size always has a plan.
_ROBOT = replace(ROBOT, max_tx_power_w=10)
_WEAKEST_GAIN_DB = -63


def run(effort, seed):
    rng, measured = np.random.default_rng([seed, *b"fleets"]), {}
    for count in _COUNTS:
        jobs = [_job(rng, count) for _ in range(effort.fleets)]
        for mode in MODES:
            rows = [_sizes(replace(job, mode=mode)) for job in jobs]
            names = ("whole_region", "territories", "search")
            measured[f"{count} POIs, {mode}"] = dict(
                zip(names, zip(*rows, strict=True), strict=True)
            )
    return {}, measured


def _job(rng, count):
    points = setting.random_points(rng, count)
    gains_db = setting.channel_of(int(rng.integers(2**32))).survey(points, rng).gain_db
    gains_db = np.maximum(gains_db, _WEAKEST_GAIN_DB)
    return setting.scenario_of(points, rng.uniform(1, 3, count), gains_db, robots=(_ROBOT,))


def _sizes(job):
    """Both estimates and the search's fleet; None where no number of robots is enough."""
    document = size_fleet(job).document()
    territories = document["robots_needed_with_territories"]
    return document["robots_needed"], territories, _smallest_fleet(job, territories or 1)


def _smallest_fleet(job, guess):
    """A fleet that has a plan, where one robot fewer has none. Failures are slow, hence a guess."""

    @cache
    def has_plan(robots):
        fleet = replace(job, robots=fleet_of(_ROBOT, robots))
        return setting.searched(fleet, _SEARCH_S_A_POI * len(job.pois)) is not None

    while guess > 1 and has_plan(guess) and has_plan(guess - 1):
        guess -= 1
    return next(filter(has_plan, range(guess, len(job.pois) // 2 + 1)), None)
