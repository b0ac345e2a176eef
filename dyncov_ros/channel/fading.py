"""Rician multipath fading, in decibels about its own mean."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import i0e

from dyncov_ros.arrays import Floats

RAYLEIGH_DB = 10 / math.log(10) * math.pi / math.sqrt(6)
_K_FACTORS = np.concatenate([[0.0], np.geomspace(0.03, 1e4, 80)])


@dataclass(frozen=True)
class Fading:
    """Fades with a mean of 0 dB. `k_factor` is the direct power over the scattered power."""

    k_factor: float
    offset_db: float

    @classmethod
    def with_spread(cls, spread_db: float) -> "Fading":
        """The fading of this standard deviation, or Rayleigh fading if that is less."""
        means, spreads = _moments()
        if spread_db < spreads[-1]:
            return cls(_K_FACTORS[-1] * (spreads[-1] / max(spread_db, 1e-9)) ** 2, 0.0)
        log_k = np.interp(-spread_db, -spreads, np.log1p(_K_FACTORS))
        return cls(math.expm1(log_k), float(np.interp(-spread_db, -spreads, means)))

    def draw_db(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent fades."""
        in_phase, quadrature = rng.standard_normal((2, count))
        power = (in_phase + math.sqrt(2 * self.k_factor)) ** 2 + quadrature**2
        return 10 * np.log10(power / (2 * self.k_factor + 2)) - self.offset_db


def fade_depth(spread_db: Floats, confidence: float) -> Floats:
    """How many standard deviations a fade of this spread stays within, with this probability."""
    return np.interp(-spread_db, -_moments()[1], _depths(confidence))


def _distribution(k_factor: float) -> tuple[Floats, Floats]:
    """Levels in dB at unit mean power, and the probability of each."""
    reach = 1.0 if k_factor < 30 else 4 / math.sqrt(k_factor)
    levels = np.linspace(-70 * reach, 15 * reach, 1200)
    power = (k_factor + 1) * 10 ** (levels / 10)
    gap = np.sqrt(power) - math.sqrt(k_factor)
    mass = power * np.exp(-(gap**2)) * i0e(2 * np.sqrt(k_factor * power))
    return levels, mass / mass.sum()


@cache
def _moments() -> tuple[Floats, Floats]:
    rows = [
        (mass @ levels, math.sqrt(mass @ levels**2 - (mass @ levels) ** 2))
        for levels, mass in map(_distribution, _K_FACTORS)
    ]
    means, spreads = np.array(rows).T
    return means, spreads


@cache
def _depths(confidence: float) -> Floats:
    means, spreads = _moments()
    lows = [
        np.interp(1 - confidence, np.cumsum(mass) - mass / 2, levels)
        for levels, mass in map(_distribution, _K_FACTORS)
    ]
    return (means - lows) / spreads
