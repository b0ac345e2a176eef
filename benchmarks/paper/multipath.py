"""Figure 8: delivery and radio energy as multipath grows. No cap on the TX power applies."""

from dataclasses import replace

import numpy as np

from benchmarks.paper import setting
from benchmarks.paper.drawing import BLUE, GREEN, RED, legend_below, panels
from benchmarks.paper.setting import LINK, channel_of, layout
from dyncov_ros.channel.channel_map import ChannelMap
from dyncov_ros.channel.fading import RAYLEIGH_DB
from dyncov_ros.scenario.channel_settings import ChannelSettings

_SPREADS_DB = (0.5, 1.5, 2.5, 3.5, 4.5, RAYLEIGH_DB)
_FADES_A_SURVEY = 500
_BOUNDS = {"gaussian": ("the paper's bound", BLUE), "calibrated": ("our default bound", GREEN)}
_MEASURES = ("intensive_share", "unaware_share", "efficient_share", "intensive_j", "efficient_j")


def run(effort, seed):
    scenario = layout(seed).assessed
    rng = np.random.default_rng([seed, *b"multipath"])
    draws = np.array(
        [
            [_survey_once(scenario, channel, rng) for _ in range(effort.surveys)]
            for channel in (channel_of(seed, multipath_db=spread) for spread in _SPREADS_DB)
        ]
    )
    measured = {"multipath_db": _SPREADS_DB, "surveys": effort.surveys}
    for bound, means in zip(_BOUNDS, draws.mean(axis=1).transpose(1, 2, 0), strict=True):
        measured[bound] = dict(zip(_MEASURES, means.tolist(), strict=True))
    return {"figure_08": _figure(measured)}, measured


def _survey_once(scenario, channel, rng):
    """For each bound, the measures of one survey against many fresh fades at the POIs."""
    points = np.array([poi.position for poi in scenario.pois])
    survey = channel.survey(setting.random_points(rng, setting.SURVEY_SAMPLES), rng)
    fades_db = channel.fading.draw_db(rng, _FADES_A_SURVEY * len(points)).reshape(-1, len(points))
    needed_w = LINK.needed_power_w(channel.mean_gain_db(points) + fades_db)
    rows = []
    for bound in _BOUNDS:
        predicted = ChannelMap(replace(scenario, channel=ChannelSettings(bound=bound)), survey)
        power_w = LINK.needed_power_w(predicted.predict(points).safe_gain_db)
        heard = needed_w <= power_w
        shares = (
            heard.mean(),
            (needed_w <= power_w.mean()).mean(),
            heard[:, power_w.argmin()].mean(),
        )
        rows.append(
            [*shares, LINK.tx_duration_s * power_w.sum(), LINK.tx_duration_s * power_w.min()]
        )
    return rows


def _figure(measured):
    figure, plots = panels("Figure 8: as multipath grows", 3, (3.9, 4.3))
    intensive, efficient, energy = plots
    for bound, (label, colour) in _BOUNDS.items():
        means = {name: np.array(values) for name, values in measured[bound].items()}
        style = {"color": colour, "marker": "o" if bound == "gaussian" else "s"}
        intensive.plot(_SPREADS_DB, 100 * means["intensive_share"], label=label, **style)
        efficient.plot(_SPREADS_DB, 100 * means["efficient_share"], label=label, **style)
        energy.semilogy(_SPREADS_DB, means["intensive_j"], label=label, **style)
        energy.semilogy(_SPREADS_DB, means["efficient_j"], ls="--", **style)
    unaware = 100 * np.array(measured["gaussian"]["unaware_share"])
    intensive.plot(_SPREADS_DB, unaware, "^--", color=RED, label="unaware, at the paper's energy")
    for axes in (intensive, efficient):
        axes.axhline(100 * LINK.confidence, color="grey", lw=1, zorder=0)
    intensive.set(title="intensive", ylabel="POIs connected (%)")
    efficient.set(title="efficient", ylabel="transmit point connected (%)")
    energy.set(title="intensive, and efficient (dashed)", ylabel="radio energy per period (J)")
    for axes in plots:
        axes.set_xlabel("multipath (dB)")
        legend_below(axes, fontsize=9)
    return figure
