"""Seeded channels with path loss, correlated shadowing and Rician fading.

A simulation takes one of them for real. Only the simulated radio may see it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.channel.fading import Fading
from dyncov_ros.channel.known_gains import KnownGains, places_of
from dyncov_ros.channel.kriging import Kriging
from dyncov_ros.channel.path_loss import PathLoss
from dyncov_ros.channel.stations import Stations
from dyncov_ros.channel.survey_model import SurveyModel
from dyncov_ros.scenario.channel_settings import ChannelParameters, ChannelSettings
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.survey import Survey

_WAVES = 768
_POINTS_AT_ONCE = 256
_LEAST_KNOWN_RADIUS_M = 0.5
_CACHED_POINTS = 20_000
_SURVEY_MARGIN = 0.05
_SEEDS_APART = 2**65  # further than any two scenarios' seeds


class Shadowing:
    """An exponentially correlated Gaussian field, as a sum of waves (Shinozuka, 1971)."""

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


class _SurveyedChannel(SyntheticChannel):
    """One of the channels that could have produced a survey.

    A free draw is surveyed at the same positions, and what the real survey differs by is
    interpolated and added: conditioning by kriging (Journel, 1974).
    """

    def __init__(self, model: SurveyModel, seed: int) -> None:
        super().__init__(model.fit.parameters, model.path_loss.station, seed)
        self._path_loss = model.path_loss
        field = model.field
        rng = np.random.default_rng([seed, *b"agreement"])
        fades = rng.normal(0, self.parameters.multipath_db / np.sqrt(field.weight))
        missing = field.residual_db - self._shadowing.at(field.positions) - fades
        self._agreement = Kriging(field.positions, missing[:, None], field.weight, self.parameters)

    def mean_gain_db(self, points: Floats) -> Floats:
        if len(points) == 1:
            return super().mean_gain_db(points) + self._agreement.values_at(points[0])
        return super().mean_gain_db(points) + self._agreement.predict(points)[0][:, 0]


class TrueChannel:
    """A synthetic channel for each station, with the scenario's stated gains and shadows over it.

    It is fixed by the stations' measured `surveys` and by `simulation.seed`.
    """

    def __init__(self, scenario: Scenario, *surveys: Survey) -> None:
        self._settings, self._simulation = (
            scenario.channel or ChannelSettings(),
            scenario.simulation,
        )
        self._stations = Stations(scenario.link, surveys, self._settings)
        self._channels: dict[int, SyntheticChannel] = {}
        radius_m = max(_LEAST_KNOWN_RADIUS_M, 2 * scenario.mission.stop_tolerance_m)
        self._known = KnownGains(places_of(scenario), radius_m)
        # Robots come back to the same places, lap after lap.
        self._best_at = lru_cache(_CACHED_POINTS)(self._find_best)
        self._mean_at = lru_cache(_CACHED_POINTS)(self._find_mean)

    def of_station(self, station: int = 0) -> SyntheticChannel:
        """Without the stated gains and the shadows."""
        if station not in self._channels:
            seed, stated = self._simulation.seed + station * _SEEDS_APART, self._simulation.channel
            if stated is None and len(self._stations.surveys[station]):
                self._channels[station] = _SurveyedChannel(self._stations.model(station), seed)
            else:
                parameters = stated or self._settings.parameters or ChannelParameters()
                antenna = self._stations.antennas[station]
                self._channels[station] = SyntheticChannel(parameters, antenna, seed)
        return self._channels[station]

    def best_station(self, point: Point) -> int:
        """The one whose mean gain is highest about this point."""
        return self._best_at(_rounded(point))

    def best_mean_db(self, point: Point) -> float:
        """The gain of that station about this point, before multipath."""
        return self._mean_at(_rounded(point), self.best_station(point))

    def lead_db(self, point: Point, station: int, other: int) -> float:
        """How much stronger `station` is than `other` about this point, before multipath."""
        return self._mean_at(_rounded(point), station) - self._mean_at(_rounded(point), other)

    def mean_gain_db(self, points: Floats, station: int = 0) -> Floats:
        """The gain before multipath at each of these (n, 2) points."""
        points = np.asarray(points, dtype=float).reshape(-1, 2)
        gain_db = self.of_station(station).mean_gain_db(points)
        known, stated_db = self._known.look_up(points)
        gain_db[known] = stated_db
        return gain_db - self._shadow_db(*points.T)

    def gain_db(self, point: Point, rng: np.random.Generator, station: int = 0) -> float:
        """The gain that one transmission meets. Where the gain is stated, it does not fade."""
        gain_db = self._known.at(point)
        if gain_db is None:
            gain_db = self.of_station(station).gain_db(point, rng)
        return float(gain_db - self._shadow_db(*point))

    def _find_best(self, point: Point) -> int:
        rivals: Sequence[int] = range(len(self._stations))
        if self._simulation.channel is None and any(map(len, self._stations.surveys)):
            rivals = [station for station, _ in self._stations.shortlist(np.array([point]))]
        return max(rivals, key=lambda station: self._mean_at(point, station))

    def _find_mean(self, point: Point, station: int) -> float:
        return float(self.of_station(station).mean_gain_db(np.array([point]))[0])

    def _shadow_db(self, x: float | Floats, y: float | Floats) -> float | Floats:
        loss_db: float | Floats = 0.0
        for shadow in self._simulation.shadows:
            inside = (x - shadow.x) ** 2 + (y - shadow.y) ** 2 <= shadow.radius_m**2
            loss_db = loss_db + shadow.loss_db * inside
        return loss_db


def _rounded(point: Point) -> Point:
    return (round(point[0], 1), round(point[1], 1))


def synthetic_surveys(scenario: Scenario, count: int) -> list[Survey]:
    """Samples of each station's true channel, without its shadows, at points among the POIs."""
    places = np.array([place.position for place in places_of(scenario)])
    low, high = places.min(axis=0), places.max(axis=0)
    margin_m = max(_SURVEY_MARGIN * (high - low).max(), 1.0)
    rng = np.random.default_rng([scenario.simulation.seed, *b"survey"])
    points = rng.uniform(low - margin_m, high + margin_m, (count, 2))
    stations = range(len(scenario.link.all_stations))
    truth = TrueChannel(scenario, *(Survey.empty() for _ in stations))
    return [truth.of_station(station).survey(points, rng) for station in stations]
