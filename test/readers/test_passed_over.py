"""What a file holds beyond what is read is said, if it could change the result."""

import json

import numpy as np
import pytest
from support.scenario import INLINE_POIS, ROOT, load, load_pois, load_survey, refusal, write

from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.site.closures import with_closed

DEFAULTS = "{file: pois.csv, visit_s: 5}"


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("rot_z", "0 1.5", "'rot_z' is not read, so POIs have no heading"),
        ("rot_z", "0 0.0", ""),
        ("final_direction", "N S", "have no heading"),
        ("Wait (s)", "0 4", "adds no time"),
        ("priority", "1 2", "how often"),
        ("action", "photo wipe", "no work is done"),
        ("enabled", "true false", "every row is a POI"),
        ("enabled", "true True", ""),
        ("z", "0 3.5", "all heights count as one floor"),
        ("z", "0 0.1", ""),
        ("Floor", "1 2", "choose one: {file: pois.csv, level: '1'}"),
        ("Floor", "1 1.0", ""),
        ("map", "a b", "as on one map"),
        ("frame_id", "map odom", "several frames"),
        ("yaw_tolerance", "0.1 0.2", ""),
        ("dock_name", "- bay", "mark any chargers"),
        ("lift", "- L1", "to pass through"),
        ("comment", "a b", ""),
    ],
)
def test_columns_of_pois(tmp_path, caplog, header, cells, said):
    load_pois(tmp_path, "x,y,{}\n1,2,{}\n3,4,{}\n".format(header, *cells.split()), DEFAULTS)

    assert [said in message for message in warnings(caplog)] == [True] * bool(said)


@pytest.mark.parametrize(
    ("header", "cells", "said"),
    [
        ("z", "0 3.5", "all heights count"),
        ("Frequency", "2412 5180", "count as one channel"),
        ("Frequency", "2412 2462", ""),
        ("BUILDINGID", "0 1", "as on one map"),
        ("meta.floor", "0 1", "has the floors"),
        ("battery.level", "90 89", ""),
        ("tx_power", "10 20", "sender_power_dbm counts for all"),
        ("level", "1 2", "{survey: survey.csv, level: '1'}"),
    ],
)
def test_columns_of_surveys(tmp_path, caplog, header, cells, said):
    load_survey(tmp_path, "x,y,rssi,{}\n1,2,-60,{}\n3,4,-70,{}\n".format(header, *cells.split()))

    assert [said in message for message in warnings(caplog)] == [True] * bool(said)


def read_route(folder, text):
    write(folder / "r.yaml", text)
    return load(folder, {INLINE_POIS: "pois: {file: r.yaml, visit_s: 5}\nchannel: {}\n"}).pois


def test_every_other_column_is_named(tmp_path, caplog):
    caplog.set_level("INFO")
    read_route(tmp_path, "- {x: 1, y: 2, z: 0, a: 3, params: {speed: 1}}")

    assert "not read: 'a' and 'params'" in caplog.text


def test_columns_without_a_header(tmp_path, caplog):
    rows, source = "1,2,0,0.7071,0.7071\n", DEFAULTS[:-1] + ", columns: {x: 1, y: 2%s}}"
    (poi,) = load_pois(tmp_path, rows, source % ", qz: 4, qw: 5")
    assert (poi.yaw_rad, warnings(caplog)) == (pytest.approx(np.pi / 2), [])

    load_pois(tmp_path, rows, source % "")
    assert "'column 4' is not read" in caplog.text


@pytest.mark.parametrize(
    "pose",
    [
        "{x: 1, y: 2, orientation_rpy: [0, 0, 1.5708]}",
        "{xyz: [1, 2, 0], q: [0, 0, 0.7071, 0.7071]}",
        "{Position: {X: 1, Y: 2}, Orientation: {Z: 0.7071, W: 0.7071}}",
        "[[1, 2, 0], [0, 0, 0.7071, 0.7071]]",
        "[1, 2, 0, 0.7071, 0.7071]",
    ],
)
def test_nested_headings(tmp_path, caplog, pose):
    (poi,) = read_route(tmp_path, f"waypoints:\n- {pose}")

    assert (poi.x, poi.y, poi.yaw_rad) == pytest.approx((1, 2, np.pi / 2), abs=1e-4)
    assert warnings(caplog) == []


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("- {x: 1, y: 2, tasks: [{type: wait}]}", "'tasks' is not read"),
        ("- {x: 1, y: 2, tasks: []}", ""),
        ("- {position: [1, 2, 0]}\n- {position: [3, 4, 4]}", "all heights count"),
        ("[[1, 2, 0.5, 5], [3, 4, 1.5, 5]]", "count as x, y, z and yaw"),
        ("units: cm\nposes: [[1, 2]]", "line 1: the setting 'units' is not read"),
        ("units: m\nwait_s: 0\nposes: [[1, 2]]", ""),
        ("round: [a]\nposes: {a: [1, 2], b: [3, 4]}", "'round' leaves out 'b'"),
        ("round: [b, a]\nposes: {a: [1, 2], b: [3, 4]}", ""),
        ("[[0, 0], [4.999, 0], [9, 0], [5.006, 0], [1, 7]]", "is not read again"),
        ("[[0, 0], [5, 0], [9, 0], [5.03, -0.04], [1, 7]]", "a second POI"),
    ],
)
def test_what_lies_in_and_round_poses(tmp_path, caplog, text, said):
    read_route(tmp_path, text)

    assert [said in message for message in warnings(caplog)] == [True] * bool(said)


def test_a_charger_needs_no_name(tmp_path, caplog):
    caplog.set_level("INFO")
    graph = "levels: {L1: {vertices: [[1, 2, {name: a}], [7, 8, {is_charger: true}]]}}"

    assert [poi.name for poi in read_route(tmp_path, graph)] == ["a"]
    assert "{name: 'dock', x: 7.00, y: 8.00}" in caplog.text


def test_chargers_are_offered_as_docks(caplog):
    caplog.set_level("INFO")
    load_scenario(ROOT / "test/cases/files/rmf-chargers/scenario.yaml")

    assert "charging_power_w: {name: 'plug_0', x: 21.50, y: -6.25} and {" in caplog.text


def test_a_floor_is_chosen_by_level(tmp_path):
    rows = "x,y,rssi,FLOOR\n1,2,-60,0\n3,4,-70,1.0\n5,6,-70,1\n"

    assert load_survey(tmp_path, rows, "level: 1").positions[:, 0].tolist() == [3, 5]
    assert [poi.x for poi in load_pois(tmp_path, rows, DEFAULTS[:-1] + ", level: 0}")] == [1]
    assert "it has '0' and '1'" in refusal(load_survey, tmp_path, rows, "level: 7")


def test_work_and_its_limits_are_columns(tmp_path):
    rows = 'x,y,Actions,Max delay (min),max_backlog\n1,2,"a, b",2,\n3,4,,,50\n'
    edits = {"mode:": "actions: {a: {}, b: {}}\nmode:"}
    source = DEFAULTS[:-1] + ", actions: [b], max_delay_s: 9}"
    one, other = load_pois(tmp_path, rows, source, edits)

    assert (one.actions, one.max_delay_s) == (("a", "b"), 120)
    assert (other.actions, other.max_delay_s, other.max_backlog) == (("b",), 9, 50)
    message = refusal(load_pois, tmp_path, rows.replace("b", "c", 2), source, edits)
    assert "line 2: actions: no action is named 'c'" in message


def test_a_return_with_another_heading_is_kept_and_said(tmp_path, caplog):
    pois = read_route(tmp_path, "[[1, 2, 1], [3, 4, 1], [5, 6, 1], [3, 4, -2]]")

    assert len(pois) == 4
    assert "a second POI at that place" in caplog.text


def test_the_closure_that_is_offered_for_a_fence_keeps_robots_out_of_it(tmp_path, caplog):
    case = ROOT / "test/cases/files/qgc-geofence"
    load_scenario(case / "scenario.yaml")
    closure = warnings(caplog)[0].partition("site.closures: ")[2]
    text = (case / "scenario.yaml").read_text().replace("round.plan", str(case / "round.plan"))
    scenario = load_scenario(write(tmp_path / "s.yaml", f"{text}site: {{closures: [{closure}]}}"))
    travel = with_closed(travel_on(scenario.site), [scenario.site.closures[0].polygon])
    first, second = (poi.position for poi in scenario.pois[:2])

    (bend, *_) = np.array(travel.path(first, second)[1:-1]) - np.mean([first, second], axis=0)
    assert 25 < np.hypot(*bend) < 28


def corridor(silence):
    """Heard along the first 20 m but for one packet, and not at all along the next 10 m."""
    return [(x, silence if x == 5 or x >= 20 else -50 - x) for x in range(30)]


@pytest.mark.parametrize(
    ("silence", "settings", "censored", "level_dbm"),
    [
        (100, "floor_dbm: -90", [5, *range(20, 30)], -90),
        (1, "floor_dbm: -90", [5, *range(20, 30)], -90),
        (-110, "", [5, *range(20, 30)], -69),
        ("ND", "floor_dbm: -90", list(range(20, 30)), -90),
        (-200, "", [5, *range(20, 30)], -69),
        ("", "floor_dbm: -90", list(range(20, 30)), -90),
        ("NaN", "", [], None),
    ],
)
def test_not_heard_in_a_column(tmp_path, caplog, silence, settings, censored, level_dbm):
    rows = "x,y,AP1\n" + "".join(f"{x},0,{level}\n" for x, level in corridor(silence))
    survey = load_survey(tmp_path, rows, f"columns: {{rssi_dbm: AP1}}, {settings}")

    assert survey.positions[survey.censored, 0].tolist() == censored
    assert set(survey.gain_db[survey.censored] + 20) <= {level_dbm}
    assert settings or "channel.floor_dbm" in warnings(caplog)[0]


def test_a_heap_of_one_weak_level_is_said(tmp_path, caplog):
    rows = "x,y,rssi\n" + "".join(f"{x},0,{level}\n" for x, level in corridor(-110))

    assert not load_survey(tmp_path, rows).censored.any()
    assert "11 levels are exactly -110 dBm" in caplog.text


@pytest.mark.parametrize(
    ("factor", "silence", "said"), [(-1, -110, "sign missing"), (10, -999, "impossibly low")]
)
def test_marks_make_no_map_of_levels_that_are_unusable(tmp_path, factor, silence, said):
    rows = "x,y,AP1\n" + "".join(
        f"{x},0,{factor * (-50 - x) if x < 9 else silence}\n" for x in range(30)
    )

    assert said in refusal(load_survey, tmp_path, rows, "columns: {rssi_dbm: AP1}")


@pytest.mark.parametrize(
    "header", ["ECoord,NCoord,RSSI", "robot_x,robot_y,wifi_rssi", "X coord,Y coord,rssi_avg"]
)
def test_less_usual_headers(tmp_path, header):
    survey = load_survey(tmp_path, f"{header}\n1,2,-60\n")

    assert (survey.positions.tolist(), survey.gain_db.tolist()) == ([[1, 2]], [-80])


def test_a_column_beside_x_is_not_joined_to_it(tmp_path):
    survey = load_survey(tmp_path, "robot x y rssi\nr1 1 2 -60\n")

    assert survey.positions.tolist() == [[1, 2]]


def test_metres_that_are_called_degrees(tmp_path):
    message = refusal(load_survey, tmp_path, "LONGITUDE,LATITUDE,rssi\n-7500,4864900,-60\n")

    assert "columns: {x: 'LONGITUDE', y: 'LATITUDE'}" in message


AP, OTHER = "02:00:00:00:00:01", "02:00:00:00:00:02"
SCANS = {
    "list": lambda heard: {"wifi": {"aps": [{"mac": a, "signal": b} for a, b in heard.items()]}},
    "lists side by side": lambda heard: {"bssids": [*heard], "rssi": [*heard.values()]},
    "levels by address": lambda heard: {"scan": heard},
    "entries by address": lambda heard: {"aps": {a: {"rssi": b} for a, b in heard.items()}},
}


@pytest.mark.parametrize("as_lines", [True, False])
@pytest.mark.parametrize("form", SCANS.values(), ids=SCANS)
def test_scans_in_json(tmp_path, form, as_lines):
    scans = [
        {"position": [x, 0], **form({OTHER: -70} | ({AP: level} if level else {}))}
        for x, level in corridor(None)
    ]
    # A log may be cut off in the middle of a line.
    text = "\n".join(map(json.dumps, scans)) + '\n{"pos' if as_lines else json.dumps(scans)
    survey = load_survey(tmp_path, text, f"transmitter: '{AP}', floor_dbm: -90")

    expected = [[x, level or -90] for x, level in corridor(None) if x != 5]
    assert np.column_stack([survey.positions[:, 0], survey.gain_db + 20]).tolist() == expected


def test_a_level_that_is_nested_beside_its_position(tmp_path):
    entry = {"robot_pose": {"x": 1, "y": 2}, "link": {"rssi": -60, "bssid": AP}}

    assert load_survey(
        tmp_path, "# a log\n// of two\n" + f"{json.dumps(entry)}\n" * 2
    ).gain_db.tolist() == [
        -80,
        -80,
    ]
