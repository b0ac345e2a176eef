"""A seeded channel with path loss, correlated shadowing and Rician fading."""

import math

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.channel.fading import Fading
from dyncov_ros.channel.path_loss import PathLoss
from dyncov_ros.scenario.channel_settings import ChannelParameters
from dyncov_ros.scenario.survey import Survey

_WAVES = 768
_POINTS_AT_ONCE = 256


class Shadowing:
    """A Gaussian field over the whole plane with exponential correlation, as a sum of waves."""

    def __init__(self, parameters: ChannelParameters, rng: np.random.Generator) -> None:
        # One wavenumber from each equally likely slice of the correlation's spectrum.
        share = (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
        wavenumber = np.sqrt((1 - share) ** -2 - 1) / parameters.decorrelation_m
        heading, self._phase = rng.uniform(0, 2 * math.pi, (2, _WAVES))
        self._waves = wavenumber * np.array([np.cos(heading), np.sin(heading)])
        self._amplitude = rng.rayleigh(parameters.shadowing_db / math.sqrt(_WAVES), _WAVES)

    def at(self, points: Floats) -> Floats:
        """The shadowing in dB."""
        shadowing = np.empty(len(points))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            shadowing[part] = np.cos(points[part] @ self._waves + self._phase) @ self._amplitude
        return shadowing


class SyntheticChannel:
    """The channel of Appendix A. Its mean is fixed by the seed; every reading fades anew."""

    def __init__(
        self, parameters: ChannelParameters, station: tuple[float, ...], seed: int = 0
    ) -> None:
        self.parameters = parameters
        self.fading = Fading.with_spread(parameters.multipath_db)
        self._path_loss = PathLoss(station)
        self._trend = np.array([parameters.gain_at_1m_db, parameters.path_loss_exponent])
        self._shadowing = Shadowing(parameters, np.random.default_rng([seed, *b"shadowing"]))

    def mean_gain_db(self, points: Floats) -> Floats:
        """Path loss and shadowing at each of these (n, 2) points."""
        return self._path_loss.terms(points) @ self._trend + self._shadowing.at(points)

    def gain_db(self, point: Point, rng: np.random.Generator) -> float:
        """One reading, with a fade drawn from `rng`."""
        return float(self.survey(np.array([point], dtype=float), rng).gain_db[0])

    def survey(self, points: Floats, rng: np.random.Generator) -> Survey:
        """One reading at each point."""
        gains = self.mean_gain_db(points) + self.fading.draw_db(rng, len(points))
        return Survey(points, gains, np.zeros(len(points), dtype=bool))
