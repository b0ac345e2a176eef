"""Surveys of several transmitters, and levels that are not what they seem."""

import numpy as np
import pytest
from support.scenario import ROOT, load, load_survey, refusal, write

from dyncov_ros.readers.survey_file import read_surveys

HALL, YARD = "02:00:00:00:00:0A", "02:00:00:00:00:0B"
SCAN = f"x,y,rssi,ssid,bssid\n1,0,-50,net,{HALL}\n1,0,-70,net,{YARD}\n2,0,-55,net,{HALL.lower()}\n"


def of_stations(folder, content, stations, settings=""):
    write(folder / "survey.csv", content)
    edits = {"station: [0, 0]": f"stations: [{stations}]"}
    surveys = read_surveys(load(folder, edits, f"channel: {{survey: survey.csv, {settings}}}"))
    return [survey.gain_db.tolist() for survey in surveys]


def track(levels, step_m=1.0):
    return "x,y,rssi\n" + "".join(f"{at * step_m},0,{level}\n" for at, level in enumerate(levels))


def fading(count):
    return np.random.default_rng(0).normal(-70, 4, count).round().tolist()


@pytest.mark.parametrize("name", [HALL, HALL.lower(), "02-00-00-00-00-0a", "02000000000A"])
def test_a_transmitter_however_it_is_written(tmp_path, name):
    assert load_survey(tmp_path, SCAN, f"transmitter: '{name}'").gain_db.tolist() == [-70, -75]


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        (SCAN, "", f"the most heard are '{HALL}' ('net', 2 samples) and '{YARD}'"),
        (SCAN.replace("bssid", "who"), "", "has the levels of 2 transmitters"),
        (SCAN.partition("\n")[2], "columns: {x: 1, y: 2, rssi_dbm: 3}", "of 2 transmitters"),
        (SCAN, "transmitter: net", "'net' stands for 2 transmitters"),
        (SCAN, "transmitter: attic", "no sample is of 'attic'; the most heard are"),
        (SCAN, "columns: {transmitter: ap}", "no column 'ap'"),
        ("x,y,rssi\n1,2,-60", "transmitter: a", "nothing says which transmitter"),
        ("x,y,level,Node,CellID\n1,2,-60,70,1\n3,4,-60,71,1", "transmitter: 1", "'70/1'"),
    ],
)
def test_transmitters_are_never_merged_unasked(tmp_path, content, settings, expected):
    assert expected in refusal(load_survey, tmp_path, content, settings)


@pytest.mark.parametrize(
    ("header", "names", "is_refused"),
    [("who", ("hall", "yard"), True), ("node_id", (1, 2), True), ("channel", (37, 38), False)],
)
def test_names_that_take_turns_at_each_position_are_transmitters(
    tmp_path, header, names, is_refused
):
    content = f"x,y,rssi,{header}\n" + "".join(
        f"{x},0,-{50 + x + at},{name}\n" for x in range(12) for at, name in enumerate(names)
    )
    if is_refused:
        assert "the levels of 2 transmitters" in refusal(load_survey, tmp_path, content)
    else:
        assert len(load_survey(tmp_path, content)) == 24


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("stations", [[(0, 0)] * 3, [(0, 0), (60, 0), (30, 40)]])
def test_levels_that_fading_cannot_explain_are_warned_of(tmp_path, caplog, stations, seed):
    rng = np.random.default_rng(seed)
    content = "x,y,rssi,unit\n"
    for place in rng.uniform(1, (60, 40), (100, 2)):
        for unit, station in enumerate(stations):
            level = -30 + 10 * np.log10(rng.exponential() / np.hypot(*(place - station)) ** 3)
            content += f"{place[0]},{place[1]},{level:.0f},{unit}\n"
    assert len(load_survey(tmp_path, content)) == 300
    assert ("more than fading explains" in caplog.text) == (len(set(stations)) > 1)


def test_transmitters_are_merged_if_asked(tmp_path):
    assert len(load_survey(tmp_path, SCAN, "transmitter: '*'")) == 3


def test_one_transmitter_needs_no_choice(tmp_path):
    assert len(load_survey(tmp_path, f"x,y,rssi_dbm,transmitter\n1,2,-60,\n3,4,-61,{HALL}")) == 2


def test_stations_by_transmitter(tmp_path, caplog):
    stations = (
        f"{{name: b, transmitter: '{YARD}', sender_power_dbm: 0}}, {{name: '{HALL}'}}, {{name: c}}"
    )
    assert of_stations(tmp_path, SCAN, stations) == [[-70], [-70, -75], []]
    assert "no sample is of 'c'" in caplog.text
    assert "no station of link.stations has a sample" in refusal(
        of_stations, tmp_path, SCAN, "{name: a}, {name: b}"
    )


def test_stations_by_column(tmp_path, caplog):
    stations = "{name: a, column: AP 1}, {name: b, column: 4, sender_power_dbm: 10}"
    content = "x,y,ap_1,ap_2\n1,2,-50,\n3,4,-51,-61\n5,6,,-62\n"
    assert of_stations(tmp_path, content, stations) == [[-70, -71], [-71, -72]]
    assert not caplog.messages


@pytest.mark.parametrize(
    "content",
    [
        "7,-60,1.5,2\n8,-70,3,4\n",
        "7;-60;1,5;2\n8;-70;3;4\n",
        "7 -60 1,5 2\n8 -70 3 4\n",
        "a title\n\nn,level\n7,-60,1.5,2\n8,-70,3,4\n",
        "0,1,2,3\n7,-60,1.5,2\n8,-70,3,4\n",
        "# time level a b\n8 -70 3 4\n7 -60 1.5 2\n",
    ],
)
def test_columns_by_number(tmp_path, caplog, content):
    survey = load_survey(tmp_path, content, "columns: {x: 3, y: 4, rssi_dbm: 2}")
    assert (survey.positions.tolist(), survey.gain_db.tolist()) == ([[1.5, 2], [3, 4]], [-80, -90])
    assert not caplog.messages


def test_a_header_that_is_a_number_is_still_a_header(tmp_path):
    assert load_survey(tmp_path, "x,y,2,1\n1,2,-60,-70", "columns: {rssi_dbm: 1}").gain_db == -90


def test_a_short_header_is_refused(tmp_path):
    log = ROOT / "test/cases/files/short-header/run1.datalog"
    aligned = "x  y  rssi\n1  2 99  -60\n3  4 98  -61\n"
    for content, names in ((log, "x: base_x, y: base_y, rssi_dbm: mid_dbm"), (aligned, "")):
        message = refusal(load_survey, tmp_path, content, f"columns: {{{names}}}")
        assert "The header is shorter than most rows" in message


def test_relayed_packets_are_left_out(tmp_path, caplog):
    content = "x,y,rx rssi,hop limit\n1,0,-90,3\n2,0,-50,2\n3,0,-95,3\n"
    assert load_survey(tmp_path, content).gain_db.tolist() == [-110, -115]
    assert "1 with the level of a relay" in caplog.text


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ([-110, 125, 120], [-110, -131, -136]),
        ([196, 180, 255], [-60, -76]),
        ([-60, -101, 127, 127], [-60, -101]),
        ([-60, -125, 100], [-60, -125]),
    ],
)
def test_only_what_wrapped_is_unwrapped(tmp_path, caplog, levels, expected):
    assert load_survey(tmp_path, track(levels), "sender_power_dbm: 0").gain_db.tolist() == expected
    assert ("wrapped at 8 bits" in caplog.text) == (not set(expected) <= set(levels))


def test_path_losses_are_not_taken_for_wrapped_levels(tmp_path):
    assert "a path loss" in refusal(load_survey, tmp_path, track([110, 120, 130]))


def test_a_frozen_level_counts_once(tmp_path, caplog):
    assert len(load_survey(tmp_path, track([*fading(40), *[-75.5] * 20, *fading(40)]))) == 81
    assert "19 with a level frozen at -75.5 dBm on the move" in caplog.text


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (track(np.repeat(fading(40), 50), step_m=0.1), ""),
        (track([*fading(40), *[-75] * 99], step_m=0.01), ""),
        (track([*fading(40), -90, -88, -90, -89, *[-90] * 30]), ""),
        (track([*fading(40), *[-90] * 30]), "floor_dbm: -90"),
        (track(fading(20_000)), ""),
    ],
    ids=["fast logger", "standing", "floor", "stated floor", "chance"],
)
def test_other_repeats_are_kept(tmp_path, content, settings):
    assert len(load_survey(tmp_path, content, settings)) == content.count("\n") - 1
