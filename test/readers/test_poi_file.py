import math

import pytest
from support.scenario import IN_DEGREES, load, load_pois, refusal, write

HEADER = "name,x,y,growth_rate"


def test_optional_cells_may_be_blank(tmp_path):
    pois = load_pois(tmp_path, f"{HEADER},Gain (dB)\na,1,2,3,-48.5\nb,4,5,6,\nc,7,8,9\n")
    assert [poi.gain_db for poi in pois] == [-48.5, None, None]


def test_defaults_fill_only_what_is_absent(tmp_path):
    pois = load_pois(tmp_path, "x,y,growth_rate\n1,2,\n4,5,0", "{file: pois.csv, growth_rate: 7}")
    assert [(poi.name, poi.growth_rate) for poi in pois] == [("p1", 7), ("p2", 0)]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("service_rate", "80"),
        ("service_rate", '"{r1: 80}"'),
        ("service_rate,Service rate r1", "5,80"),
    ],
)
def test_service_rates(tmp_path, headers, cells):
    pois = load_pois(tmp_path, f"{HEADER},{headers}\na,1,2,3,{cells}\nb,4,5,6\n")
    assert [poi.service_rate for poi in pois] == [{"r1": 80}, {}]


def test_a_code_page_is_guessed_aloud_or_stated(tmp_path, caplog):
    name = "Щит"
    content = f"{HEADER}\n{name},1,2,3".encode("cp1251")
    assert load_pois(tmp_path, content, "{file: pois.csv, encoding: cp1251}")[0].name == name
    assert not caplog.messages
    load_pois(tmp_path, content)
    assert "line 2: not valid UTF-8, so read as Windows-1252" in caplog.text
    assert "cannot be read as 'x'" in refusal(
        load_pois, tmp_path, content, "{file: pois.csv, encoding: x}"
    )


def test_names_that_look_like_comments(tmp_path, caplog):
    pois = load_pois(tmp_path, f'{HEADER}\n#1,1,2,3\n"#gate",4,5,6\n# old,7,8,9\n')
    assert [poi.name for poi in pois] == ["#1", "#gate"]
    assert "line 4: '# old' is commented out" in caplog.text


def test_names_with_spaces_between_runs_of_spaces(tmp_path):
    pois = load_pois(tmp_path, 'name  x  y  Growth rate\npump 2  1  2  3\n"a b" 4 5 6')
    assert [(poi.name, poi.x) for poi in pois] == [("pump 2", 1), ("a b", 4)]


@pytest.mark.parametrize(
    "cells",
    ["40.7650,-111.8360", "40.7650° N,111.8360° W", "40°45'54\"N,111°50'09.6\"W"],
)
def test_degrees(tmp_path, cells):
    (poi,) = load_pois(tmp_path, f"name,Lat,Lon,growth_rate\na,{cells},1", edits=IN_DEGREES)
    assert poi.position == pytest.approx((83.59, 66.63), abs=0.01)


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        ("\na,1,2,3\nb,1,,3", "line 3: y: must be a number, not empty"),
        ("\na,1,2,3\nb,1,2,nan", "line 3: growth_rate: is empty"),
        ("\na,1,2,-3", "line 2: growth_rate: must be at least 0"),
        ("\na,1,2,3/h", "line 2: growth_rate: must be a number"),
        ("\na,1,2,3\n\na,4,5,6", "line 4: the name 'a' is repeated; it is first on line 2"),
        ("\n,1,2,3", "line 2: name: must not be empty"),
        ("\n#gate,1,2,3", "line 2: '#gate' may be a name or the start of a comment"),
        ("\n#1,here,2,3", "line 2: x: must be a number"),
        ("\na,1,2,3\nb,3,4,5\nTotal,4,6,8", "line 4: 'Total' is a sum"),
        (" (per hour)\na,1,2,3", "convert it to per second"),
        (",gain_db\na,1,2,3,weak", "line 2: gain_db: must be a number"),
        (",service_rate.r2\na,1,2,3,4", "'service_rate.r2' names no robot"),
        (",service_rate\na,1,2,3,r2: 4", "no robot is named 'r2'"),
    ],
)
def test_a_poi_is_never_skipped(tmp_path, rest, expected):
    message = refusal(load_pois, tmp_path, HEADER + rest)
    assert "pois.csv" in message
    assert expected in message


def test_virtual_pois_from_a_table(tmp_path):
    write(tmp_path / "spots.csv", "x,y,gain_db\n1,2,-30")
    (spot,) = load(tmp_path, more="virtual_pois: spots.csv").virtual_pois
    assert (spot.name, spot.position, spot.gain_db) == ("v1", (1, 2), -30)


@pytest.mark.parametrize(("site", "count"), [("DIAG_floor1", 60), ("depot", 33)])
def test_published_patrol_points(tmp_path, data, site, count):
    content = (data / "sites" / site / "pois.csv").read_bytes()
    assert "pois: {file: pois.csv, growth_rate: 1}" in refusal(load_pois, tmp_path, content)
    assert len(load_pois(tmp_path, content, "{file: pois.csv, growth_rate: 1}")) == count


def test_every_key_has_a_column_and_a_default(tmp_path):
    content = "x,y,Visit (min),yaw (deg),max_revisit_s,service_rate\n1,2,0.5,90,60,4\n3,4,,,,\n"
    defaults = "visit_s: 7, yaw_rad: 1, max_revisit_s: 99, service_rate: 8, gain_db: -50"
    pois = load_pois(tmp_path, content, f"{{file: pois.csv, {defaults}}}")
    assert [
        (p.visit_s, p.yaw_rad, p.max_revisit_s, p.service_rate, p.growth_rate) for p in pois
    ] == [
        (30, pytest.approx(math.pi / 2), 60, {"r1": 4}, 0),
        (7, 1, 99, {"r1": 8}, 0),
    ]


def test_a_row_needs_a_growth_rate_unless_it_has_a_visit_or_a_limit(tmp_path):
    content = "x,y,visit_s,max_revisit_s\n1,2,5,\n3,4,,60\n5,6,,\n"
    assert "line 4: growth_rate: is empty" in refusal(load_pois, tmp_path, content)


@pytest.mark.parametrize(
    ("content", "yaw", "warning"),
    [
        ("x,y,heading\n1,2,1.5", 1.5, ""),
        ("x,y,theta\n1,2,180", math.pi, "is read as degrees"),
        ("lat,lon,heading (deg)\n40.7,-111.8,180", -math.pi / 2, ""),
        ("x,y,qz,qw\n1,2,0.7071,0.7071", math.pi / 2, ""),
        ("x,y,z,w\n1,2,3,4", None, "not of unit length"),
        ("x,y,z,orientation.z,orientation.w\n1,2,0,0.7071,0.7071", math.pi / 2, ""),
        ("x,y,z,goal_qz,goal_qw\n1,2,0,0.7071,0.7071", math.pi / 2, ""),
        ("x,y,z,x.1,y.1,z.1,w\n1,2,0,0,0,0.7071,0.7071", math.pi / 2, ""),
        ("x,y,yaw,qz,qw\n1,2,0,0.7071,0.7071", 0, "gives another heading"),
        ("x,y,orientation\n1,2,north", None, "not all angles"),
        ("x,y,visit\n1,2,yes", None, "'visit' is ignored"),
    ],
)
def test_headings(tmp_path, caplog, content, yaw, warning):
    (poi,) = load_pois(tmp_path, content, "{file: pois.csv, growth_rate: 1}", IN_DEGREES)
    assert poi.yaw_rad == pytest.approx(yaw)
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("a,1,2,1\nb,3,4,1\na,1,2,1", "ab"),
        ("a,1,2,1\nb,3,4,1\nz,1,2,1", "ab"),
        ("a,1,2,1\nb,3,4,1\nz,1,2,5", "abz"),
        ("a,1,2,1\nb,3,4,1\na,1,2,1\nc,5,6,1", "abc"),
    ],
)
def test_a_route_that_returns_to_a_place_has_it_once(tmp_path, rows, names):
    assert [poi.name for poi in load_pois(tmp_path, f"{HEADER}\n{rows}")] == list(names)


def test_without_a_header_no_first_row_is_skipped(tmp_path):
    source = "{file: pois.csv, growth_rate: 1, columns: {name: 1, x: 2, y: 3, yaw_rad: 4}}"
    pois = load_pois(tmp_path, "a,1,2,3\nb,4,5,6", source)
    assert [(poi.name, poi.x, poi.yaw_rad) for poi in pois] == [("a", 1, 3), ("b", 4, 6)]
    assert "line 1: y: must be a number" in refusal(load_pois, tmp_path, "a,1,?,3\nb,4,5,6", source)
