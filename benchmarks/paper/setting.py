"""The parameters of the paper's Section 6, and POIs of our own, since it gives no positions."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dyncov_ros.channel.grid import Grid
from dyncov_ros.channel.synthetic import SyntheticChannel
from dyncov_ros.errors import InfeasibleError, NoPlanFoundError
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.solve import solve
from dyncov_ros.scenario.channel_settings import ChannelParameters, ChannelSettings
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.mission_settings import MissionSettings
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.simulation_settings import SimulationSettings

MODES = ("intensive", "efficient")
HALF_SIDE_M = 100.0
GRID = Grid((-HALF_SIDE_M, -HALF_SIDE_M), 1.0, (200, 200))
SURVEY_SAMPLES = 804
LINK = Link(station=(-80, 80, 0.5), snr_threshold_db=25, noise_dbm=-60, tx_duration_s=20)
ROBOT = Robot(
    name="r1",
    max_speed_mps=0.1,
    service_rate=100,
    energy_budget_j=40,
    max_tx_power_w=0.8,
    moving_power_w=1e-4,
    stopped_power_w=2e-4,
    energy_per_metre_j=0.1,
)
_MOST_LAYOUTS = 200


@dataclass(frozen=True)
class Effort:
    """How many draws each average takes."""

    surveys: int
    tours: int
    fleets: int


QUICK = Effort(surveys=8, tours=12, fleets=2)
FULL = Effort(surveys=100, tours=100, fleets=10)


def fleet_of(robot, count):
    return tuple(replace(robot, name=f"r{number + 1}") for number in range(count))


def scenario_of(points, growth_rates, gains_db, **changes):
    """The paper's three robots on these POIs, whose gains are known."""
    pois = tuple(
        Poi(name=str(number), x=x, y=y, growth_rate=rate, gain_db=gain_db)
        for number, (x, y, rate, gain_db) in enumerate(
            np.column_stack([points, growth_rates, gains_db]).tolist(), 1
        )
    )
    keys = {"mode": "intensive", "link": LINK, "robots": fleet_of(ROBOT, 3), "max_period_s": 6000}
    return Scenario(pois=pois, mission=MissionSettings(replan=False), **keys | changes)


def channel_of(seed, **changes):
    """The paper's channel. For one seed, the shadowing is the same whatever the multipath."""
    return SyntheticChannel(ChannelParameters(**changes), LINK.station, seed)


def random_points(rng, count):
    return rng.uniform(-HALF_SIDE_M, HALF_SIDE_M, (count, 2))


def searched(scenario, seconds):
    """The search's plan, or None. The budget counts work, so every run gives the same."""
    try:
        return solve(
            build_problem(scenario), solver="search", time_limit_s=seconds, repeatable=True
        )
    except (InfeasibleError, NoPlanFoundError):
        return None


@dataclass(frozen=True)
class Layout:
    """24 POIs as the three robots know them, and as one robot predicts them from a survey."""

    known: Scenario
    assessed: Scenario
    draws: int


@cache
def layout(seed):
    """The first draw of POIs for which both of the paper's settings have a plan."""
    rng, channel = np.random.default_rng([seed, *b"layout"]), channel_of(seed)
    lone = replace(ROBOT, service_rate=200, energy_budget_j=200, stability_margin=2000)
    for draws in range(1, _MOST_LAYOUTS + 1):
        points = random_points(rng, 24)
        gains_db = channel.survey(points, rng).gain_db
        truth = SimulationSettings(seed=seed)
        known = scenario_of(points, rng.uniform(1, 3, 24), gains_db, simulation=truth)
        assessed = replace(
            known,
            pois=tuple(replace(poi, gain_db=None) for poi in known.pois),
            robots=(lone,),
            max_period_s=12_000,
            channel=ChannelSettings(synthetic_samples=SURVEY_SAMPLES, bound="gaussian"),
        )
        if searched(known, 0.1) and searched(assessed, 0.05):
            return Layout(known, assessed, draws)
    raise NoPlanFoundError(f"none of {_MOST_LAYOUTS} draws of POIs has a plan; try another seed")
