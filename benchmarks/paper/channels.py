"""Figures 2 and 9: what the synthetic channel looks like."""

import numpy as np

from benchmarks.paper.drawing import panels
from benchmarks.paper.setting import GRID, channel_of
from dyncov_ros.channel.fading import Fading

_K_FACTORS = (50, 0.2, 0)


def run(effort, seed):
    rng, channel = np.random.default_rng(seed), channel_of(seed)
    mean_db = channel.mean_gain_db(GRID.points).reshape(GRID.shape)

    def faded(fading):
        return mean_db + fading.draw_db(rng, mean_db.size).reshape(GRID.shape)

    surface, (axes,) = panels("Figure 2: the channel", 1, (6, 5), subplot_kw={"projection": "3d"})
    x, y = GRID.points.T.reshape(2, *GRID.shape)
    axes.plot_surface(x, y, faded(channel.fading), cmap="viridis", rcount=100, ccount=100)
    axes.set(xlabel="x (m)", ylabel="y (m)", xticks=(-100, 0, 100), yticks=(-100, 0, 100))
    axes.set_title("gain (dB)", loc="right")

    spreads_db = [Fading(factor, 0).draw_db(rng, 10**6).std() for factor in _K_FACTORS]
    pair, both = panels("Figure 9: the same shadowing under weak and strong multipath", 2)
    for axes, factor, spread_db in zip(both, _K_FACTORS, spreads_db, strict=False):
        gain_db = faded(Fading.with_spread(spread_db))
        image = axes.imshow(gain_db, origin="lower", extent=GRID.extent, vmin=-70, vmax=-15)
        axes.set(title=f"Rician K = {factor}: {spread_db:.2f} dB", xlabel="x (m)", ylabel="y (m)")
    pair.colorbar(image, ax=both, label="gain (dB)")
    measured = {"k_factors": _K_FACTORS, "multipath_db": spreads_db}
    return {"figure_02": surface, "figure_09": pair}, measured
