import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from support.scenario import IN_DEGREES, load, load_survey, refusal

from dyncov_ros.readers.survey_file import read_survey
from dyncov_ros.scenario.survey import is_valid_rssi


def test_no_survey_and_no_rows_are_empty(tmp_path):
    for survey in (read_survey(load(tmp_path)), load_survey(tmp_path, "time,x,y,rssi_dbm\n")):
        assert (len(survey), survey.positions.shape) == (0, (0, 2))


def test_gain_and_censoring(tmp_path):
    content = "x,y,rssi,lost\n1,2,-60,\n3,4,-90,0\n5,6,-95,false\n7,8,-70,True\n"
    survey = load_survey(tmp_path, content, "sender_power_dbm: 10, floor_dbm: -90")
    assert survey.gain_db.tolist() == [-70, -100, -100, -80]
    assert survey.censored.tolist() == [False, True, True, True]


@pytest.mark.parametrize("level", [math.nan, math.inf, -math.inf, 0, 12, -999])
def test_invalid_levels_never_reach_the_map(tmp_path, caplog, level):
    assert not is_valid_rssi(level)
    survey = load_survey(tmp_path, f"x,y,rssi_dbm\n1,2,-60\n3,4,{level}\n5,6,-70\n")
    assert survey.positions.tolist() == [[1, 2], [5, 6]]
    assert "skipped 1 of 3 samples" in caplog.text
    assert "first at line 3" in caplog.text


def test_skipped_rows_are_counted_by_cause(tmp_path, caplog):
    survey = load_survey(tmp_path, "x,y,rssi\n1,2,-60\n#N/A,2,-60\n1,,-60\n1,2\n1,5,2,-60\n#1,2,-6")
    assert len(survey) == 1
    for part in ("5 of 6", "2 with no usable position", "1 with no level", "1 with cells that"):
        assert part in caplog.text


def test_rows_of_which_none_is_usable_are_refused(tmp_path):
    assert "no sample is usable" in refusal(load_survey, tmp_path, "x,y,rssi\n1,2,weak\n")


@pytest.mark.parametrize(
    ("rows", "settings", "expected"),
    [
        ("1,2,60\n3,4,-70", "", "is the sign missing"),
        ("-111.83,40.76,-60\n-111.84,40.77,-70", "", "look like degrees"),
        ("1,2,-20\n3,4,-25", "sender_power_dbm: -30", "above the sender's own power"),
        ("1,2,-0.25\n3,4,-1", "", "are they scaled"),
        ("1,2,-60\n3,4,-70", "floor_dbm: -50", "none gives a level"),
    ],
)
def test_likely_slips_get_a_warning(tmp_path, caplog, rows, settings, expected):
    load_survey(tmp_path, f"x,y,rssi\n{rows}", settings)
    assert expected in caplog.text


@pytest.mark.parametrize(
    "times",
    [
        ("100", "9,5", "20"),
        ("2024-01-31 13:00:00", "2024-01-31T13:30:00+02:00", "2024/01/31 12:00:00"),
        ("01.02.2024 08:00", "30.01.2024 08:00", "31.01.2024 08:00"),
        ("2/1/24 1:00:00 PM", "2/1/24 12:30:00 AM", "2/1/24 11:00:00 AM"),
        ("2024.01.31_13.00.00", "2024-01-31T11:30:00.5Z", "20240131T120000"),
        ("1 Feb 2024", "23 Nov 2023", "31 January 2024"),
    ],
)
def test_rows_are_put_in_time_order(tmp_path, times):
    rows = "".join(f"{time};{x};0;-60\n" for time, x in zip(times, (3, 1, 2), strict=True))
    assert load_survey(tmp_path, "Time;x;y;rssi\n" + rows).positions[:, 0].tolist() == [1, 2, 3]


def test_ambiguous_dates_keep_file_order(tmp_path, caplog):
    survey = load_survey(tmp_path, "time,x,y,rssi\n02/01/2024,1,0,-60\n01/02/2024,2,0,-60\n")
    assert survey.positions[:, 0].tolist() == [1, 2]
    assert "stay in file order" in caplog.text


def test_named_columns_win_over_the_usual_ones(tmp_path):
    content = "x,y,rssi,Ost (km),Nord,AP 2\n0,0,-1,1,2,-60\n"
    survey = load_survey(tmp_path, content, "columns: {x: Ost, y: nord, rssi_dbm: AP 2}")
    assert (survey.positions.tolist(), survey.gain_db.tolist()) == ([[1000, 2]], [-80])
    assert "no column 'AP 3'" in refusal(
        load_survey, tmp_path, content, "columns: {rssi_dbm: AP 3}"
    )


def test_a_receiver_without_a_fix_is_skipped(tmp_path, caplog):
    content = "lat,lon,rssi\n0,0,-60\n40.7644,-111.83699,-70\n1e308,0,-60\n"
    assert load_survey(tmp_path, content, edits=IN_DEGREES).positions.tolist() == [[0, 0]]
    assert "skipped 2 of 3" in caplog.text


def test_the_campus_in_degrees_is_the_campus_in_metres(tmp_path, data):
    metres = load_survey(tmp_path, data / "rssi/powder/survey.csv")
    degrees = load_survey(tmp_path, data / "rssi/powder/survey_gps.csv", edits=IN_DEGREES)
    apart, _ = KDTree(degrees.positions).query(metres.positions)
    # The published metres are from a sphere, whose scale is off by up to 0.3%.
    assert (apart <= 0.01 + 0.004 * np.linalg.norm(metres.positions, axis=1)).all()


def test_the_flat_as_published_is_its_extract(tmp_path, data):
    published = data / "rssi/wut/calibration_df.csv"
    assert "channel.columns" in refusal(load_survey, tmp_path, published)
    survey = load_survey(tmp_path, published, "columns: {rssi_dbm: rssi_1}")
    extract = load_survey(tmp_path, data / "rssi/wut/survey.csv")
    np.testing.assert_allclose(survey.positions, extract.positions, atol=1e-3)
    np.testing.assert_allclose(survey.gain_db, extract.gain_db, atol=1e-2)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ("23:59:50", "23:59:40", "00:00:05")),
        ("date;time", ("2024-01-31;01:00:00", "2024-01-30;02:00:00", "2024-01-31;01:30:00")),
    ],
)
def test_times_of_day(tmp_path, header, times):
    rows = "".join(f"{time};{x};0;-60\n" for time, x in zip(times, (2, 1, 3), strict=True))
    assert load_survey(tmp_path, f"{header};x;y;rssi\n{rows}").positions[:, 0].tolist() == [1, 2, 3]
