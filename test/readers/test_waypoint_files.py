"""POIs from the files of other tools, in the forms that test/cases/files does not have."""

import io
import json
import math
import zipfile

import openpyxl
import pytest
import yaml
from support.scenario import IN_DEGREES, INLINE_POIS, ROOT, load, refusal, write

from dyncov_ros.readers.poi_file import read_points
from dyncov_ros.readers.scenario_file import load_scenario

CASES = ROOT / "test/cases/files"
# Metres east and north of the origin, and the same as longitude and latitude.
NEAR = [(0, 0), (83.59, 66.63)]
LON_LAT = [(-111.83699, 40.7644), (-111.836, 40.765)]
PAIRS = [f"{lon},{lat}" for lon, lat in LON_LAT]
CORNERS = " ".join(PAIRS).replace(",", ", ")
SIN, COS = math.sin(0.5), math.cos(0.5)


@pytest.fixture
def read(tmp_path):
    def pois(content, keys="growth_rate: 1", name="places.yaml"):
        write(
            tmp_path / name,
            json.dumps(content, indent="\t") if isinstance(content, dict) else content,
        )
        source = f"pois: {{file: {name}, {keys}}}\nchannel: {{}}\n"
        return load(tmp_path, IN_DEGREES | {INLINE_POIS: source}).pois

    return pois


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def feature(kind, coordinates, **properties):
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }


def collection(*features, crs=None):
    named = {"crs": {"properties": {"name": crs}}} if crs else {}
    return {"type": "FeatureCollection", "features": features, **named}


def mission(*items, version=110):
    """From each item's frame, command, first and fourth parameter, longitude and latitude."""
    rows = [
        f"{at}\t0\t{f}\t{c}\t{hold}\t0\t0\t{yaw}\t{lat}\t{lon}\t5\t1"
        for at, (f, c, hold, yaw, lon, lat) in enumerate(items)
    ]
    return "\n".join([f"QGC WPL {version}", *rows])


def plan_item(command, lon, lat, yaw=None):
    return {
        "type": "SimpleItem",
        "frame": 3,
        "command": command,
        "params": [0, 0, 0, yaw, lat, lon, 5],
    }


POSE_LISTS = {
    "lists": "[[1, 2, 1], [3, 4, 1]]",
    "names to lists": "frame_id: map\na: [1, 2, 1]\nb: [3, 4, 1]",
    "items with names": "points:\n- a: {x: 1, y: 2, theta: 1}\n- b: {x: 3, y: 4, theta: 1}",
    "beside a start": "start: {x: 9, y: 9}\nwaypoints: [[a, 1, 2, 1], [b, 3, 4, 1]]",
    "docks of Nav2": "docks: {a: {type: v3, pose: [1, 2, 1]}, b: {frame: map, pose: [3, 4, 1]}}",
    "half quaternions": f"goals: [[1, 2, {SIN}, {COS}], [3, 4, {SIN}, {COS}]]",
    "flat quaternions": f"[{{x: 1, y: 2, z: {SIN}, w: {COS}}}, {{x: 3, y: 4, z: {SIN}, w: {COS}}}]",
    "seven values": f"[[1, 2, 7, 0, 0, {SIN}, {COS}], [3, 4, 7, 0, 0, {SIN}, {COS}]]",
    "w last": "".join(
        f"{x}: {{pose: [{x}, {x + 1}, 7], orientation: [0, 0, {SIN}, {COS}]}}\n" for x in (1, 3)
    ),
    "echoed": "".join(
        f"header: {{frame_id: map}}\npose:\n  position: {{x: {x}, y: {x + 1}, z: 0}}\n"
        f"  orientation: {{x: 0, y: 0, z: {SIN}, w: {COS}}}\n---\n"
        for x in (1, 3)
    ),
    "a list an axis": "n: {ros__parameters: {goal_x: [1, 3], goal_y: [2, 4], goal_yaws: [1, 1]}}",
    "run together, a line each": "start: [0, 0]\npatrol_points: [1, 2, 1,\n  3, 4, 1]",
    "run together, with quaternions": f"route: [1, 2, {SIN}, {COS}, 3, 4, {SIN}, {COS}]",
    "beside their order": "waypoints: [a, b]\na: {x: 1, y: 2, yaw: 1}\nb: {x: 3, y: 4, yaw: 1}",
    "topological": "transformation: {translation: {x: 0, y: 0}}\nnodes: [[1, 2, 1], [3, 4, 1]]",
    "texts": "waypoints: ['1, 2, 1', '3.0 4.0 1.0']",
    "wrapped": "".join(f"- {{meta: {{}}, node: {{pose: [{x}, {x + 1}, 1]}}}}\n" for x in (1, 3)),
    "JSON Lines": '{"x": 1, "y": 2, "yaw": 1}\n{"pose": {"x": 3, "y": 4, "yaw": 1}}\n',
    "there and back": "{wp0: [1, 2, 1], wp1: [3, 4, 1], wp2: [3, 4, 1], wp3: [1, 2, 1]}",
    "degrees": json.dumps(
        {"poses": [{"x": x, "y": x + 1, "yaw_deg": math.degrees(1)} for x in (1, 3)]}
    ),
}


@pytest.mark.parametrize("content", POSE_LISTS.values(), ids=POSE_LISTS)
def test_lists_of_poses(read, content):
    assert [(poi.x, poi.y, poi.yaw_rad) for poi in read(content)] == [
        (1, 2, pytest.approx(1)),
        (3, 4, pytest.approx(1)),
    ]


@pytest.mark.parametrize(
    ("case", "yaws"),
    [
        ("nav2-rviz-waypoints", [0, 1, 2, 3, 4 - math.tau, 5 - math.tau]),
        ("nav2-gps-waypoints", [0, 0.8, 1.6, 2.4, 3.2]),
        ("patrol-poses", [0, 0.7, 1.4, 2.1, 2.8]),
        ("qgc-mission", [None] * 5),
    ],
)
def test_headings_carry_over(case, yaws):
    pois = load_scenario(CASES / case / "scenario.yaml").pois
    assert [poi.yaw_rad for poi in pois] == pytest.approx(yaws, abs=1e-5)


def test_a_half_turn_alone_is_read_as_the_panel_writes_it(read):
    (poi,) = read("waypoints: {waypoint0: {pose: [1, 2, 0], orientation: [0, 0, 0, 1]}}")
    assert poi.yaw_rad == pytest.approx(math.pi)


def test_triples_on_one_line_show_by_their_yaws(read):
    values = [value for at in range(6) for value in (10 + at, 20, 1)]
    assert [poi.x for poi in read(f"waypoint_list: {values}")] == [10, 11, 12, 13, 14, 15]


def test_heights_are_no_headings(read):
    for content in ("[[1, 2, 0], [3, 4, 0]]", "[{position: [1, 2, 1]}, {position: [3, 4, 1]}]"):
        assert [poi.yaw_rad for poi in read(content)] == [None, None]


KML = "<kml><Placemark><gx:x/><Point><coordinates>{}</coordinates></Point></Placemark>"
KML += (
    "<Placemark><MultiGeometry><Point><coordinates>\n{},0\n</coordinates></Point></MultiGeometry>"
)
KML = (KML + "</Placemark></kml>").format(*PAIRS)
MERCATOR = [
    (6378137 * math.radians(lon), 6378137 * math.asinh(math.tan(math.radians(lat))))
    for lon, lat in LON_LAT
]
ON_EARTH = {
    "gpx route": "<gpx><rte>"
    + "".join(f'<rtept lat="{y}" lon="{x}"/>' for x, y in LON_LAT)
    + "</rte></gpx>",
    "kml": KML,
    "kml in UTF-16": ('\n<?xml version="1.0" encoding="UTF-8"?><!DOCTYPE kml>' + KML).encode(
        "utf-16"
    ),
    "kmz": zipped({"files/other.kml": "<kml/>", "doc.kml": KML}),
    "kml path": f"<kml><LineString><coordinates>{CORNERS}</coordinates></LineString></kml>",
    "geojson": collection(*(feature("Point", at, x=9, y=9, lat=1) for at in LON_LAT)),
    "geojson points": feature("MultiPoint", LON_LAT),
    "geojson line": collection(feature("LineString", LON_LAT)),
    "web mercator": collection(feature("MultiPoint", MERCATOR), crs="urn:ogc:def:crs:EPSG::3857"),
    "mission without home": mission(*((3, 16, 0, 0, *at) for at in LON_LAT), version=120),
    "plan": {
        "fileType": "Plan",
        "mission": {
            "items": [
                plan_item(22, -111.8, 40.7),
                plan_item(16, *LON_LAT[0]),
                {
                    "type": "ComplexItem",
                    "TransectStyleComplexItem": {"Items": [plan_item(16, *LON_LAT[1])]},
                },
                plan_item(20, None, None),
            ]
        },
    },
    "rmf": {
        "coordinate_system": "wgs84",
        "levels": {"L1": {"vertices": [[*at, 0, "a"] for at in LON_LAT]}},
    },
}


@pytest.mark.parametrize("content", ON_EARTH.values(), ids=ON_EARTH)
def test_places_on_earth(read, tmp_path, content):
    pois = read(content, name="places")
    assert [poi.position for poi in pois] == [pytest.approx(at, abs=0.01) for at in NEAR]
    points = read_points(tmp_path / "places", load(tmp_path, IN_DEGREES))
    assert points.tolist() == [list(poi.position) for poi in pois]


def test_properties_are_columns(read):
    first = feature(
        "Point", LON_LAT[0], Name="Tür 🔥", visit_s=4, bearing="90°", service_rate={"r1": 5}
    )
    one, other = read(
        collection(first, feature("Point", LON_LAT[1], Name="Tür 🔥")), "max_revisit_s: 60"
    )
    assert (one.name, one.visit_s, one.service_rate, one.growth_rate) == ("Tür 🔥", 4, {"r1": 5}, 0)
    assert one.yaw_rad == pytest.approx(0)
    assert (other.name, other.visit_s, other.max_revisit_s) == ("Tür 🔥 2", 0, 60)
    data = '<ExtendedData><Data name="growth_rate"><value>7</value></Data></ExtendedData><gx:x/>'
    assert [poi.growth_rate for poi in read(KML.replace("<gx:x/>", data))] == [7, 1]


def test_a_declared_code_page(read):
    gpx = '<?xml version="1.0" encoding="windows-1251"?>'
    gpx += '<gpx><wpt lat="40.7" lon="-111.8"><name>Щит</name></wpt></gpx>'
    assert read(gpx.encode("cp1251"))[0].name == "Щит"


def test_what_a_mission_says_beyond_its_waypoints(read, caplog):
    home, here, there = (0, 16, 0, 0, -111.8, 40.7), *LON_LAT
    pois = read(
        mission(home, (3, 16, 5, 180, *here), (3, 19, 9, 0, *there), (3, 16, 0, "nan", *there))
    )
    assert [poi.yaw_rad for poi in pois] == [pytest.approx(-math.pi / 2), None]
    assert "hold times are not read" in caplog.text
    assert "line 4: a loiter is not a waypoint" in caplog.text


def test_an_upper_level_is_laid_on_the_reference_by_its_fiducials(read):
    ground = {
        "vertices": [[0, 0, 0, ""], [100, 0, 0, ""]],
        "measurements": [[0, 1, {"distance": [3, 10]}]],
        "fiducials": [[100, 100, "a"], [200, 100, "b"]],
    }
    # Drawn twice as large and turned by a quarter, with the desk half way from a to b.
    upper = {
        "vertices": [[50, 150, 0, "desk"], [150, 50, 0, "door"]],
        "fiducials": [[50, 50, "a"], [50, 250, "b"]],
    }
    pois = read(yaml.safe_dump({"levels": {"L1": ground, "L2": upper}}))
    assert [poi.position for poi in pois] == [pytest.approx((15, -10)), pytest.approx((10, -5))]


def test_sheets(read):
    yard = [
        ["Yard"],
        [],
        [None, "Name", "X (m)", "Y (m)"],
        [None, "#1", 1.5, 2],
        [None, 7, "3,5", 4],
    ]
    assert [(poi.name, poi.x) for poi in read(workbook(Notes=[["hi"]], Yard=yard))] == [
        ("#1", 1.5),
        ("7", 3.5),
    ]
    both = workbook(Yard=yard, Hall=[["x", "y"], [8, 9]])
    assert "has the sheets 'Yard' and 'Hall'" in refusal(read, both)
    assert read(both, "growth_rate: 1, part: hall")[0].position == (8, 9)


def test_one_of_several_lists(read):
    routes = "day: [[1, 2], [3, 4]]\nnight: [[5, 6], [7, 8]]"
    assert "has the lists 'day' and 'night'" in refusal(read, routes)
    assert read(routes, "growth_rate: 1, part: night")[0].position == (5, 6)
    assert "has no levels" in refusal(read, routes, "growth_rate: 1, part: day, level: L1")


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(20))
CHAIN = "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [[[*a{n}]]]\n" for n in range(400))
REFUSED = {
    "one bad pose": ("waypoints:\n- [1, 2]\n- [3, 4]\n- [5]", "line 4: is not a pose"),
    "half a pose": ("- {x: 1, y: 2}\n- {x: 3}", "line 2: y: must be a number"),
    "two words": ("- {x: 1, y: 2, yaw: 1}\n- {x: 3, y: 4, theta: 1}", "line 2: has 'theta' where"),
    "axes apart": ("x: [1, 2, 3]\ny: [4, 5]", "equally long"),
    "run together": (
        "node: {ros__parameters: {waypoints: [1, 2, 0, 3, 4, 0]}}",
        "on a line of its own",
    ),
    "frames": (
        "[{x: 1, y: 2, frame: map}, {x: 1, y: 3, frame: odom}]",
        "several frames: map and odom",
    ),
    "track": ('<gpx><trk><trkpt lat="1" lon="2"/></trk></gpx>', "has only a track"),
    "cut gpx": ("<gpx>\n<wpt", "line 2: not valid XML"),
    "cut json": ('{"type": "Feature",\n"geometry": [', "not valid JSON"),
    "other xml": ("<?xml version='1.0'?><svg/>", "not GPX or KML"),
    "swapped": (feature("Point", [40.7, -80]), "more than 200 km"),
    "utm": (collection(feature("Point", [5e5, 4e6]), crs="EPSG:32612"), "save it in WGS 84"),
    "local frame": (
        mission((0, 16, 0, 0, 0, 0), (1, 16, 0, 0, 3, 4)),
        "line 3: the frame 1 is not",
    ),
    "pixels": ("levels: {L1: {vertices: [[1, 2, 0, a]]}}", "has no measurement"),
    "formula": (
        workbook(S=[["x", "y", "growth_rate"], [1, 2, "=A2*2"]]),
        "line 2: growth_rate: must be a number, not '=A2*2'",
    ),
    "other zip": (zipped({"content.xml": "<a/>"}), "not .xlsx or .kmz"),
    "entities": (
        f'<!DOCTYPE gpx [<!ENTITY e0 "a">{ENTITIES}]><gpx>&e20;</gpx>',
        "expand without limit",
    ),
    "outside entity": (
        '<!DOCTYPE gpx [<!ENTITY e SYSTEM "scenario.yaml">]><gpx>&e;</gpx>',
        "DOCTYPE",
    ),
    "deep xml": ("<kml>" + "<Folder>" * 100_000, "limit of 32 levels"),
    "deep json": ('{"a": ' + "[" * 100_000, "limit of 32 levels"),
    "deep aliases": (CHAIN, "limit of 32 levels"),
    "large xml": ("<gpx>" + " " * 2**23, "limit of 8 MiB"),
    "large kmz": (zipped({"doc.kml": b" " * (2**23 + 1)}), "unpacks past the limit of 8 MiB"),
    "deep sheet": (zipped({"xl/workbook.xml": "<a>" * 99}), "limit of 32 levels"),
}


@pytest.mark.parametrize(("content", "expected"), REFUSED.values(), ids=REFUSED)
def test_refusals(read, content, expected):
    message = refusal(read, content)
    assert "places.yaml" in message
    assert expected in message


def test_a_workbook_is_refused_by_its_unpacked_size(read):
    assert "limit of 64 MiB" in refusal(read, zipped({"xl/workbook.xml": bytes(2**26 + 1)}))
