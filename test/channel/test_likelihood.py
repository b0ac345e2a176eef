import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from support.channel import STATION, surveyed

from dyncov_ros.channel import likelihood
from dyncov_ros.channel.path_loss import PathLoss


def likelihood_of(count):
    survey = surveyed(count)[1]
    terms = PathLoss(STATION).terms(survey.positions)
    columns, extra = np.column_stack([survey.gain_db, terms]), np.linspace(0, 3, count)
    return likelihood._Likelihood(survey.positions, columns, extra), survey, terms, extra


def test_on_a_small_survey_it_is_the_exact_likelihood():
    approximate, survey, terms, extra = likelihood_of(20)

    def exact(shadowing, decorrelation, multipath):
        matrix = shadowing**2 * np.exp(-cdist(survey.positions, survey.positions) / decorrelation)
        matrix += np.diag(multipath**2 + extra)
        matrix += terms @ np.linalg.inv(likelihood._TREND_PRECISION) @ terms.T
        return -multivariate_normal(terms @ likelihood._TREND_MEAN, matrix).logpdf(survey.gain_db)

    difference = approximate.evaluate(5, 30, 2)[0] - approximate.evaluate(2, 90, 4)[0]
    assert difference == pytest.approx(exact(5, 30, 2) - exact(2, 90, 4))


def test_the_slope_is_that_of_the_value():
    approximate, at = likelihood_of(150)[0], np.array([4.0, 20.0, 3.0])
    steps = np.exp(1e-5 * np.eye(3))
    rises = [approximate.evaluate(*at * s)[0] - approximate.evaluate(*at / s)[0] for s in steps]
    assert approximate.evaluate(*at)[1] == pytest.approx(np.array(rises) / 2e-5, rel=1e-5)
