"""How far below its prediction the gain falls, judged on regions held out of the survey."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.channel.cells import cell_of
from dyncov_ros.channel.screening import SAME_PLACE_M, rows_of
from dyncov_ros.scenario.survey import Survey

_FOLDS = 4
_BLOCKS_ACROSS = (6, 20)
_MOST_RESIDUALS = 12_000
_LEAST_PLACES = 12
_PRIOR_RESIDUALS = 10.0
_PRIOR_TAIL_RESIDUALS = 4.0
_CAUTION = 0.7  # standard errors of the measured share by which the bound is lowered

# Given the rows to learn from and points to predict: the mean and the standard deviation there.
Predictor = Callable[[Bools, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class HeldOut:
    """Samples as they were predicted without the block of the site that they lie in."""

    error_db: Floats
    sigma_db: Floats
    censored: Bools
    independent: float  # about how many independent samples these are worth

    @classmethod
    def of(cls, survey: Survey, predict: Predictor) -> "HeldOut":
        rng = np.random.default_rng(0)
        # One reading a place, so that a robot that stood still does not outvote the rest.
        order = rng.permutation(len(survey))
        place = cell_of(survey.positions, SAME_PLACE_M)
        tested = order[np.unique(place[order], return_index=True)[1]]
        if len(tested) < _LEAST_PLACES:
            return NOTHING_HELD_OUT
        tested = np.sort(rng.permutation(tested)[:_MOST_RESIDUALS])
        test = rows_of(survey, tested)
        low, high = np.percentile(test.positions, [2, 98], axis=0)
        shape = (len(_BLOCKS_ACROSS), len(test))
        mean, sigma = np.empty(shape), np.empty(shape)
        for scale, across in enumerate(_BLOCKS_ACROSS):
            block = cell_of(survey.positions - low, max((high - low).max() / across, SAME_PLACE_M))
            fold = (rng.permutation(block.max() + 1) % _FOLDS)[block]
            for number in range(_FOLDS):
                rows = fold[tested] == number
                mean[scale, rows], sigma[scale, rows] = predict(
                    fold != number, test.positions[rows]
                )
        error = test.gain_db - mean
        return cls(
            error.ravel(),
            np.maximum(sigma.ravel(), 1e-6),
            np.tile(test.censored, len(_BLOCKS_ACROSS)),
            _independent_count(test.positions, error[-1], (high - low).max()),
        )

    @property
    def rmse_db(self) -> float:
        """Over the readings that are not censored; NaN if there is none."""
        errors = self.error_db[~self.censored]
        return math.sqrt(np.mean(errors**2)) if len(errors) else math.nan

    def coverage(self, depth: float) -> float:
        """The share of gains that are less than `depth` standard deviations below the mean."""
        return float(np.mean(self._scores() >= -depth))

    def depth(self, confidence: float) -> float:
        """How many standard deviations below the mean the safe gain lies.

        This is the residuals' own quantile where enough of them lie beyond it. With fewer, it gives
        way to a typical long lower tail, stretched to the residuals' spread.
        """
        count, risk = self.independent, 1 - confidence
        typical = _typical_depth(confidence) * small_sample_factor(count, confidence)
        if not count:
            return float(typical)
        scores = self._scores()
        square = np.mean(np.clip(scores, -4, 4) ** 2)
        typical *= math.sqrt((count * square + _PRIOR_RESIDUALS) / (count + _PRIOR_RESIDUALS))
        cautious = risk / (1 + _CAUTION * math.sqrt(confidence / (risk * count)))
        trust = count * risk / (count * risk + _PRIOR_TAIL_RESIDUALS)
        return max(float(-trust * np.quantile(scores, cautious) + (1 - trust) * typical), 0.0)

    def _scores(self) -> Floats:
        """Errors in standard deviations. A censored one is drawn from the tail below its level."""
        scores = self.error_db / self.sigma_db
        chances = np.geomspace(1e-7, 0.999, 400)
        levels = -_typical_depth(1 - chances)
        ceiling = scores[self.censored]
        below = np.interp(ceiling, levels, chances) * np.random.default_rng(0).random(len(ceiling))
        scores[self.censored] = np.minimum(np.interp(below, chances, levels), ceiling)
        return scores


NOTHING_HELD_OUT = HeldOut(np.empty(0), np.empty(0), np.empty(0, dtype=bool), 0.0)


def small_sample_factor(count: float | Floats, confidence: float) -> Floats:
    """How much a bound widens because its spread was learnt from only `count` samples."""
    confidence = max(confidence, 0.6)
    return stdtrit(count + _PRIOR_RESIDUALS, confidence) / ndtri(confidence)


def _typical_depth(confidence: float | Floats) -> Floats:
    """Halfway between Gaussian shadowing and Rayleigh fading, in standard deviations."""
    rayleigh = -(np.log(-np.log(confidence)) + np.euler_gamma) * math.sqrt(6) / math.pi
    return (ndtri(confidence) + rayleigh) / 2


def _independent_count(positions: Floats, error_db: Floats, width_m: float) -> float:
    """Neighbours err together, so count by how much the low errors bunch in blocks."""
    block = cell_of(positions, max(width_m / _BLOCKS_ACROSS[-1], SAME_PLACE_M))
    low = (error_db < np.quantile(error_db, 0.1)) - 0.1
    return len(low) / max(float((np.bincount(block, low) ** 2).sum() / (low @ low)), 1.0)
