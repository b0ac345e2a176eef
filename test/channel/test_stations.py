"""Several stations: choosing among them, locating them, and robots that roam late."""

from dataclasses import replace

import numpy as np
import pytest
from support.channel import ROBOT, map_of, scanned, scattered, survey_of, surveyed, with_stations

from dyncov_ros.channel.channel_map import ChannelMap
from dyncov_ros.channel.review import describe, describe_coverage
from dyncov_ros.channel.screening import rows_of
from dyncov_ros.errors import InputError
from dyncov_ros.protocol.messages import Report
from dyncov_ros.readers.channel import channel_map_of, true_channel_of
from dyncov_ros.scenario.channel_settings import ChannelParameters, ChannelSettings
from dyncov_ros.scenario.link import BaseStation
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.simulation_settings import SimulationSettings
from dyncov_ros.scenario.survey import Survey
from dyncov_ros.simulation.radio import SimulatedRadio

TWO = [(-60.0, 0.0), (60.0, 0.0)]
WEST, EAST = np.array([[-50.0, 5.0]]), np.array([[50.0, 5.0]])


def two_maps(count=150, **keys):
    return ChannelMap(with_stations(TWO, **keys), *scanned(TWO, count)[1])


def test_a_list_of_one_station_is_the_same_as_station():
    survey, points = surveyed(200)[1], scattered(50, seed=1)
    listed = ChannelMap(with_stations([(-80, 80)]), survey).predict(points)
    assert (listed.safe_gain_db == map_of(survey, (-80, 80)).predict(points).safe_gain_db).all()


def test_a_link_needs_either_station_or_stations_with_names_of_their_own():
    link = with_stations(TWO).link
    for changes, cause in [
        ({"station": (0, 0)}, "contradicts station"),
        ({"stations": ()}, "station: is missing"),
        ({"stations": link.stations * 2}, r"stations\[2\].name: the name 's0' is repeated"),
    ]:
        with pytest.raises(InputError, match=cause):
            replace(link, **changes)
    with pytest.raises(InputError, match="both x and y"):
        BaseStation(name="half", x=1)


@pytest.mark.slow
def test_the_confidence_holds_for_the_best_of_many():
    positions = scattered(8, seed=2)
    truths, surveys = scanned(positions, 300, multipath_db=5.57, shadowing_db=7, decorrelation_m=8)
    points, rng = scattered(3000, seed=9), np.random.default_rng(1)
    gain = ChannelMap(with_stations(positions), *surveys).predict(points)
    levels = np.column_stack([truth.survey(points, rng).gain_db for truth in truths])
    chosen = levels[np.arange(len(points)), gain.station]
    assert 0.94 <= np.mean(chosen >= gain.safe_gain_db) <= 0.97
    assert np.quantile(chosen, 0.1) > np.quantile(levels, 0.1, axis=0).max() + 4


@pytest.mark.slow
def test_the_confidence_holds_for_the_anchors_of_a_flat(data):
    table = np.genfromtxt(data / "rssi/wut/calibration_df.csv", delimiter=",", skip_header=1)
    later = np.genfromtxt(data / "rssi/wut/test_robot_df.csv", delimiter=",", skip_header=1)
    surveys = [survey_of(table[::4, [2, 4]], table[::4, 5 + anchor]) for anchor in range(6)]
    channel = ChannelMap(with_stations(np.zeros((6, 2)), placed=False), *surveys)
    gain = channel.predict(later[:, [2, 4]])
    chosen = later[np.arange(len(later)), 5 + gain.station]
    assert np.mean((chosen >= gain.safe_gain_db)[~np.isnan(chosen)]) >= 0.93


def test_a_position_that_is_not_given_is_estimated():
    channel = two_maps(400, placed=False)
    assert np.array(channel.station_positions) == pytest.approx(np.array(TWO), abs=12)
    assert channel.predict(np.vstack([WEST, EAST])).station.tolist() == [0, 1]
    with pytest.raises(InputError, match="'s1' has no samples to estimate its position from"):
        ChannelMap(with_stations(TWO, placed=False), surveyed(30)[1], Survey.empty()).predict(WEST)


def test_a_station_is_fitted_only_where_it_matters():
    positions = [*TWO, (5000.0, 0.0)]
    surveys = scanned(positions, 900, path_loss_exponent=5)[1]
    channel = ChannelMap(with_stations(positions), *surveys)
    channel.predict(scattered(100))
    assert set(channel.stations.fitted) == {0, 1}
    assert len(channel.stations.model(0).survey) < 850
    assert channel.stations.model(0).survey.positions[:, 0].mean() < -5


def test_a_station_is_not_chosen_where_the_survey_did_not_hear_it():
    _, (west, east) = scanned(TWO, 300)
    loud = rows_of(replace(west, gain_db=west.gain_db + 40), west.positions[:, 0] < -20)
    channel = ChannelMap(with_stations([*TWO, (50, 5)]), loud, east, Survey.empty())
    assert channel.predict(np.vstack([WEST, EAST])).station.tolist() == [0, 1]
    assert "never heard" in describe(channel, with_stations([*TWO, (50, 5)]))


def test_without_samples_the_nearest_station_is_the_best():
    assert channel_map_of(with_stations(TWO)).predict([(-9, 0), (9, 0)]).station.tolist() == [0, 1]


def test_the_power_is_for_the_station_that_robots_stay_with_until_they_leave_it():
    channel = two_maps()
    best = channel.predict(WEST)
    channel.add(survey_of(WEST, best.mean_gain_db - 20), 0, station=1)
    for lap in range(1, 9):
        late = channel.predict(WEST)
        assert late.station == [1]
        assert late.safe_gain_db < best.safe_gain_db - 10
        channel.add(survey_of(WEST, best.mean_gain_db), 100 * lap, station=0)
    assert channel.predict(WEST).station == [0]


def test_a_late_roamer_keeps_a_place_in_reach_until_it_loses_a_packet_there():
    channel = two_maps()
    for lap in range(4):
        channel.add(survey_of(WEST, channel.reach_db + 1), 100 * lap, station=1)
    assert channel.predict(WEST).safe_gain_db == [channel.reach_db]
    channel.add(survey_of(WEST, channel.reach_db, True), 400, station=1)
    assert channel.predict(WEST).safe_gain_db < channel.reach_db - 1


def test_a_station_that_fails_gives_way_to_the_one_that_the_robot_then_uses():
    channel = two_maps()
    for lap in range(3):
        channel.add(survey_of(WEST, -100, True), 100 * lap, station=0)
    assert channel.predict(WEST).safe_gain_db < -100
    channel.add(survey_of(WEST, -48), 300, station=1)
    assert channel.predict(WEST).station == [1]


def test_saved_samples_return_to_their_stations_by_name(caplog):
    saved, surveys = two_maps(), scanned(TWO, 150)[1]
    saved.add(survey_of(np.vstack([WEST, EAST]), -70), 0, station=np.array([1, 0]))
    scenario = with_stations(TWO)
    swapped = replace(scenario, link=replace(scenario.link, stations=scenario.link.stations[::-1]))
    restored = ChannelMap(swapped, *surveys[::-1])
    restored.restore(saved.to_bytes())
    assert restored.predict(WEST).station == [0]
    assert restored.predict(WEST).mean_gain_db == pytest.approx(saved.predict(WEST).mean_gain_db)
    ChannelMap(with_stations(TWO[:1]), surveys[0]).restore(saved.to_bytes())
    assert "dropping the saved samples of s1" in caplog.text


def test_the_suggested_station_covers_the_pois_that_none_does():
    exact = ChannelParameters(gain_at_1m_db=-30, shadowing_db=0.1, multipath_db=0.1)
    places = [(-55, 0), (400, 300), (420, 310), (0, 900)]
    pois = tuple(Poi(name=f"p{i}", x=x, y=y) for i, (x, y) in enumerate(places))
    scenario = with_stations(TWO, pois=pois, channel=ChannelSettings(parameters=exact))
    lines = describe_coverage(channel_map_of(scenario), scenario).splitlines()
    assert [line.split()[0] for line in lines[:4]] == ["No", "p3", "p2", "p1"]
    assert "cover 2 of them" in lines[4]
    assert "fitted path loss" in lines[5]
    x, y = (float(word.strip(",")) for word in lines[4].split()[7:9])
    better = with_stations([*TWO, (x, y)], pois=pois, channel=scenario.channel)
    assert "covers 1 POI " in describe_coverage(channel_map_of(better), better)


@pytest.mark.parametrize(("margin_db", "roams_at"), [(0, 5), (6, 25), (60, 55)])
def test_a_simulated_robot_roams_late_but_before_it_loses_the_link(margin_db, roams_at):
    exact = ChannelParameters(gain_at_1m_db=-24.2, shadowing_db=0, multipath_db=0)
    simulation = SimulationSettings(channel=exact, roaming_margin_db=margin_db)
    scenario = with_stations(TWO, simulation=simulation)
    radio, used = SimulatedRadio(scenario, ROBOT, true_channel_of(scenario)), {}
    radio.is_perfect = False
    for x in range(-55, 60, 10):
        assert radio.uplink(0.0, (x, 0.0), Report("r1", 0, 1, x, 0.0, 1.0))
        used.setdefault(radio.association, x)
    assert used == {"AP:0": -55, "AP:1": roams_at}
