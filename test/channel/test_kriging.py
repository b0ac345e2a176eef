import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm
from support.channel import STATION, map_of, scattered, survey_of, surveyed

from dyncov_ros.channel.kriging import Kriging
from dyncov_ros.channel.screening import joined
from dyncov_ros.scenario.channel_settings import ChannelParameters

POINTS = 1.3 * scattered(200, seed=3)


def equation_45(survey, parameters, points):
    def path_gain(at):
        distance = np.linalg.norm(np.column_stack([at, np.zeros(len(at))]) - STATION, axis=1)
        return parameters.gain_at_1m_db - 10 * parameters.path_loss_exponent * np.log10(distance)

    def covariance(at):
        apart = cdist(at, survey.positions)
        return parameters.shadowing_db**2 * np.exp(-apart / parameters.decorrelation_m)

    noise = parameters.multipath_db**2
    weights = covariance(points) @ np.linalg.inv(
        covariance(survey.positions) + noise * np.eye(len(survey))
    )
    mean = path_gain(points) + weights @ (survey.gain_db - path_gain(survey.positions))
    explained = (weights * covariance(points)).sum(axis=1)
    return mean, np.sqrt(parameters.shadowing_db**2 + noise - explained)


@pytest.mark.parametrize("parameters", [ChannelParameters(shadowing_db=4), None])
def test_the_gaussian_bound_is_equations_45_and_10(parameters):
    repeats_and_a_spike = survey_of([5, 5], [-45] * 20 + [-5])
    survey = joined(surveyed(600)[1], repeats_and_a_spike)
    channel = map_of(survey, confidence=0.99, bound="gaussian", parameters=parameters)
    gain = channel.predict(POINTS)
    mean, sigma = equation_45(survey, parameters or channel.parameters, POINTS)
    assert gain.mean_gain_db == pytest.approx(mean, abs=1e-8)
    assert gain.sigma_db == pytest.approx(sigma, abs=1e-8)
    assert gain.safe_gain_db == pytest.approx(mean - norm.ppf(0.99) * sigma, abs=1e-8)


def test_given_parameters_keep_equation_45_under_the_calibrated_bound():
    survey, parameters = surveyed(300, multipath_db=5)[1], ChannelParameters()
    gain = map_of(survey, parameters=parameters).predict(POINTS)
    mean, sigma = equation_45(survey, parameters, POINTS)
    assert np.allclose([gain.mean_gain_db, gain.sigma_db], [mean, sigma], atol=1e-8)
    assert (gain.safe_gain_db < mean - 2.5 * sigma).all(), "the given multipath is too small"


@pytest.mark.parametrize("zero", ["multipath_db", "shadowing_db"])
def test_a_given_spread_of_zero_survives_repeated_positions(zero):
    survey = joined(surveyed(30)[1], survey_of([0, 0], [-40, -42, -44]))
    channel = map_of(survey, parameters=ChannelParameters(**{zero: 0}))
    channel.add(survey_of([0, 0], [-41, -60], [False, True]), 0)
    assert np.isfinite(channel.predict([[0, 0], [9, 9]]).safe_gain_db).all()


def test_tiles_agree_with_one_solve_whatever_is_asked_alongside():
    channel, survey = surveyed(1500, path_loss_exponent=0, gain_at_1m_db=0)
    inputs = (survey.positions, survey.gain_db[:, None], np.ones(1500), channel.parameters)
    tiled, whole = Kriging(*inputs), Kriging(*inputs, neighbourhood=1500)
    (values, variance), (exact_values, exact_variance) = (
        tiled.predict(POINTS),
        whole.predict(POINTS),
    )
    assert abs(values - exact_values).mean() < 0.05
    assert variance == pytest.approx(exact_variance, rel=0.01)
    assert [tiled.values_at(point)[0] for point in POINTS[:20]] == pytest.approx(values[:20, 0])
