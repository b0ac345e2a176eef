"""Figures 10 and 11: Theorems 5.2 and 5.4 against solved tours through random POIs."""

import logging
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.paper import setting
from benchmarks.paper.drawing import BLUE, RED, legend_below, panels
from benchmarks.paper.setting import HALF_SIDE_M, LINK, MODES, ROBOT
from dyncov_ros.analysis.density import Density
from dyncov_ros.analysis.sizing import size_fleet
from dyncov_ros.analysis.tour_law import TOUR_CONSTANT
from dyncov_ros.channel.path_loss import PathLoss
from dyncov_ros.scenario.channel_settings import ChannelParameters, ChannelSettings

_COUNTS = (5, 10, 15, 25, 50, 100, 150)
_CHANNEL = ChannelParameters(multipath_db=0)
_CHANNELS_A_TOUR = 50
_SEARCH_S_A_POI = 0.001
# The theorems know no limits.
_ROBOT = replace(
    ROBOT, service_rate=200, stopped_power_w=1e-4, energy_budget_j=math.inf, max_tx_power_w=1e9
)


def run(effort, seed):
    # The channel is a model here, so the lack of samples is no cause for a warning.
    logging.getLogger("dyncov_ros.channel").setLevel(logging.ERROR)
    rng = np.random.default_rng([seed, *b"many"])
    draws = np.array([[_draw(rng, count) for _ in range(effort.tours)] for count in _COUNTS])
    lengths_m, motion_j = draws[..., 0], draws[..., 1]
    ratios = lengths_m / (TOUR_CONSTANT * 2 * HALF_SIDE_M * np.sqrt(_COUNTS)[:, None])
    measured = {"pois": _COUNTS, "tours": effort.tours, "length_over_law": ratios.mean(1).tolist()}
    for column, mode in enumerate(MODES, 2):
        sized = [_theory(mode, count) for count in _COUNTS]
        measured[mode] = {
            "total": _comparison(
                motion_j + draws[..., column], [r.expected_energy_j for r in sized]
            ),
            "radio": _comparison(draws[..., column], [r.expected_tx_energy_j for r in sized]),
        }
    figures = {
        "figure_10": _figure("Figure 10: the least energy per period", measured, "total"),
        "figure_11": _figure("Figure 11: the radio's part of it", measured, "radio"),
    }
    return figures, measured


def _job(points, gains_db):
    rates = np.ones(len(points))
    return setting.scenario_of(points, rates, gains_db, robots=(_ROBOT,), max_period_s=math.inf)


def _draw(rng, count):
    """A solved tour's length and motion energy, and each mode's mean radio energy on its POIs."""
    points = setting.random_points(rng, count)
    trend = [_CHANNEL.gain_at_1m_db, _CHANNEL.path_loss_exponent]
    correlation = np.exp(-cdist(points, points) / _CHANNEL.decorrelation_m)
    shadowing = rng.standard_normal((_CHANNELS_A_TOUR, count)) @ np.linalg.cholesky(correlation).T
    gains_db = PathLoss(LINK.station).terms(points) @ trend + _CHANNEL.shadowing_db * shadowing
    radio_j = LINK.tx_duration_s * LINK.needed_power_w(gains_db)
    # One robot's best tour is the shortest, whatever the mode and the channel.
    (cycle,) = setting.searched(_job(points, gains_db[0]), _SEARCH_S_A_POI * count).robots
    motion_j = cycle.energy_j - radio_j[0].sum()
    return cycle.length_m, motion_j, radio_j.sum(axis=1).mean(), radio_j.min(axis=1).mean()


def _theory(mode, count):
    job = _job(np.zeros((1, 2)), [0])
    unknown = replace(job.pois[0], gain_db=None)
    job = replace(job, mode=mode, pois=(unknown,), channel=ChannelSettings(parameters=_CHANNEL))
    square = Density.uniform((-HALF_SIDE_M, -HALF_SIDE_M), (HALF_SIDE_M, HALF_SIDE_M))
    return size_fleet(job, density=square, poi_count=count).robots[0]


def _comparison(draws_j, theory_j):
    return {
        "theory_j": theory_j,
        "simulated_j": draws_j.mean(axis=1).tolist(),
        "standard_error_j": (draws_j.std(axis=1, ddof=1) / draws_j.shape[1] ** 0.5).tolist(),
    }


def _figure(title, measured, part):
    figure, plots = panels(title, 2)
    for axes, mode in zip(plots, MODES, strict=True):
        theory_j, simulated_j, error_j = map(np.array, measured[mode][part].values())
        axes.plot(_COUNTS, theory_j, color=RED, label="theory")
        label = "simulated, ± 2 standard errors"
        axes.errorbar(_COUNTS, simulated_j, 2 * error_j, fmt="o", ms=4, color=BLUE, label=label)
        axes.set(title=mode, xlabel="POIs", ylabel="energy (J)", ylim=(0, None))
        legend_below(axes, ncols=2, fontsize=9)
    return figure
