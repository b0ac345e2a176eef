"""Files in the shapes that other tools write. Each case's expect.yaml says what is right."""

import math

import numpy as np
import pytest
import yaml
from support.scenario import ROOT, refusal

from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.readers.survey_file import read_survey
from dyncov_ros.readers.travel import travel_on

CASES = {
    path.parent: yaml.safe_load(path.read_text())
    for path in ROOT.glob("test/cases/files/*/expect.yaml")
}


def _cases(check):
    chosen = sorted(folder for folder, expected in CASES.items() if expected["check"] == check)
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=[folder.name for folder in chosen])


def _read(path):
    scenario = load_scenario(path)
    return scenario, read_survey(scenario), travel_on(scenario.site)


def _samples(survey):
    return np.column_stack([survey.positions, survey.gain_db, survey.censored])


@_cases("same_map")
def test_a_survey_has_the_samples_of_its_clean_copy(case):
    got, clean = (_samples(_read(case / name)[1]) for name in ("scenario.yaml", "clean.yaml"))
    assert len(got) == len(clean)
    for sample in clean:
        assert np.linalg.norm(got - sample, axis=1).min() < 0.3


@_cases("same_plan")
def test_places_and_distances_are_those_of_the_clean_copy(case):
    (got, _, travel), (clean, _, clean_travel) = (
        _read(case / name) for name in ("scenario.yaml", "clean.yaml")
    )
    for poi, expected in zip(got.pois, clean.pois, strict=True):
        assert math.dist(poi.position, expected.position) < 0.02
        assert poi.growth_rate == expected.growth_rate
        assert expected.yaw_rad is None or poi.yaw_rad == pytest.approx(expected.yaw_rad, abs=1e-4)
    distances = travel.distances(got.pois)
    np.testing.assert_allclose(distances, clean_travel.distances(clean.pois), atol=0.04)


@_cases("refused")
def test_a_refusal_names_its_cause(case):
    message = refusal(_read, case / "scenario.yaml")
    assert [word for word in CASES[case]["says"] if word not in message] == []


@_cases("warned")
def test_a_warning_names_its_cause(case, caplog):
    _read(case / "scenario.yaml")
    assert [word for word in CASES[case]["says"] if word not in caplog.text] == []
