import math
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from support.site import cluttered, drawn, fleet_on, save

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.messages import Battery
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.link import BaseStation
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.scenario import Site
from dyncov_ros.scenario.simulation_settings import SimulationSettings
from dyncov_ros.simulation.gazebo.bridge import LAMP_TOPIC, bridge_entries
from dyncov_ros.simulation.gazebo.rover import lamp_colour, lamp_name
from dyncov_ros.simulation.gazebo.world import world_sdf
from dyncov_ros.site.occupancy import FREE, OCCUPIED

STARTS = {"slow": (2, 1, 0.5), "fast": (8, 1, -3)}
ODD_NAMES = ('</visual><include uri="x"/>', "a::b", "a__b", "__model__", "pump & café", "world")


def parsed(scenario, starts=STARTS, **options):
    return ElementTree.fromstring(world_sdf(scenario, starts, **options)).find("world")


def with_docks(slots):
    base = fleet_on(Site(), docks=(Dock(name="a::b", x=4, y=4, charging_power_w=9, slots=slots),))
    stations = (BaseStation(name="placed", x=7, y=7), BaseStation(name="unplaced"))
    return replace(
        base,
        robots=tuple(replace(r, battery_wh=5, max_acceleration_mps2=0.3) for r in base.robots),
        link=replace(base.link, station=None, stations=stations),
    )


def with_cameras(site, topic="camera"):
    """Only `fast` has a camera. Both POIs ask for a photo, and only `a` has a heading."""
    base = fleet_on(site)
    slow, fast = base.robots
    a, b = (replace(poi, actions=("photo",)) for poi in base.pois)
    return replace(
        base,
        actions={"photo": Action(snapshot=topic), "wipe": Action(service="brush")},
        robots=(replace(slow, actions=("wipe",)), fast),
        pois=(replace(a, yaw_rad=math.pi / 2), b),
    )


def numbers(element, path):
    return np.array(element.findtext(path, "0 0 0 0 0 0").split(), dtype=float)


@pytest.fixture(scope="module")
def is_valid(tmp_path_factory):
    """The verdict of libsdformat's own parser."""
    for tool in filter(shutil.which, ("gz", "ign")):
        if b"sdf" in subprocess.run([tool, "--commands"], capture_output=True, timeout=60).stdout:
            break
    else:
        pytest.skip("neither `gz sdf` nor `ign sdf` is installed")
    path = tmp_path_factory.mktemp("sdf") / "world.sdf"

    def check(text):
        path.write_text(text, encoding="utf-8")
        done = subprocess.run([tool, "sdf", "--check", path], capture_output=True, timeout=120)
        # Newer versions warn of an element that SDFormat does not define.
        return done.returncode == 0 and b"Valid." in done.stdout and b"Warning" not in done.stderr

    return check


def test_libsdformat_accepts_walls_and_odd_names(is_valid, tmp_path):
    robots = ("ground", "walls", "base_link")
    scenario = fleet_on(Site(map=save(tmp_path, cluttered(0))), ODD_NAMES, robots)

    assert is_valid(world_sdf(scenario, dict.fromkeys(robots, (0, 0, 0))))


def test_libsdformat_accepts_docks_and_lamps(is_valid):
    assert is_valid(world_sdf(with_docks(slots=2), STARTS))


def test_libsdformat_accepts_cameras_and_gauges(is_valid):
    assert is_valid(world_sdf(with_cameras(Site()), STARTS))


def test_libsdformat_accepts_a_map_without_walls(is_valid, tmp_path):
    assert is_valid(world_sdf(fleet_on(Site(map=save(tmp_path, drawn("...")))), STARTS))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [("<child>left_wheel", "<child>lost"), ("<mass>8", "<mass>-8"), ("rear_skid", "front_skid")],
)
def test_libsdformat_notices_a_fault(is_valid, right, wrong):
    text = world_sdf(fleet_on(Site()), STARTS)

    assert is_valid(text)
    assert not is_valid(text.replace(right, wrong))


def test_names_stay_text_and_nothing_is_fetched():
    world = parsed(fleet_on(Site(), ODD_NAMES))
    markers = world.find("model[@name='site-markers']")

    assert ODD_NAMES[0] in markers.find("link/visual").get("name")
    assert not world.findall(".//include") + world.findall(".//uri")
    assert not markers.findall(".//collision")


def test_markers_stand_at_the_pois_and_the_station():
    markers = parsed(fleet_on(Site())).findall("model[@name='site-markers']/link/visual")

    assert {tuple(numbers(marker, "pose")[:2]) for marker in markers} == {(2, 1), (8, 1), (1, 5)}


def test_docks_stations_and_charge_are_shown():
    scenario = with_docks(slots=1)
    world = parsed(scenario)
    markers = world.findall("model[@name='site-markers']/link/visual")
    lamp = world.find(f"model[@name='slow']/link/visual[@name='{lamp_name('slow')}']")

    assert {tuple(numbers(each, "pose")[:2]) for each in markers} > {(4, 4), (7, 7)}
    assert numbers(lamp, "material/diffuse").tolist() == [0, 1, 0, 1]
    assert [lamp_colour(Battery(0.02)), lamp_colour(Battery(0.02, True))] == [(1, 0, 0), (0, 0, 1)]
    assert bridge_entries(scenario)[-1]["ros_topic_name"] == LAMP_TOPIC
    assert numbers(world, "model[@name='slow']/plugin/max_linear_acceleration")[0] == 0.3


def test_a_robot_that_takes_snapshots_has_a_camera_on_their_topic():
    scenario = with_cameras(Site())
    world = parsed(scenario)
    (entry,) = (entry for entry in bridge_entries(scenario) if entry.get("lazy"))

    assert entry["ros_topic_name"] == "/fast/camera"
    assert world.findtext("model[@name='fast']/link/sensor/topic") == entry["gz_topic_name"]
    assert world.find("model[@name='slow']/link/sensor") is None
    assert world.find("plugin/render_engine") is not None
    assert parsed(fleet_on(Site())).find("plugin/render_engine") is None


def test_two_cameras_cannot_share_a_topic():
    scenario = with_cameras(Site(), "/camera")
    robots = tuple(replace(robot, actions=None) for robot in scenario.robots)

    with pytest.raises(InputError, match="cannot share /camera"):
        bridge_entries(replace(scenario, robots=robots))


@pytest.mark.parametrize(("row", "y"), [("..........", 2.2), ("##########", 2.0)])
def test_a_gauge_stands_ahead_of_its_poi_and_before_any_wall(tmp_path, row, y):
    site = Site(map=save(tmp_path, drawn(f"{row} .......... ..........")), robot_radius_m=0.3)
    models = parsed(with_cameras(site)).findall("model")
    (gauge,) = (model for model in models if "gauge" in model.get("name"))

    assert numbers(gauge, "pose")[[0, 1, 5]] == pytest.approx((2, y, math.pi / 2), abs=0.03)


def test_robots_pass_through_each_other_only_if_they_must_share_a_dock():
    world = parsed(with_docks(slots=2))
    masks = [
        {shape.findtext("surface/contact/collide_bitmask") for shape in model.iter("collision")}
        for model in (world.find(f"model[@name='{name}']") for name in STARTS)
    ]

    assert masks == [{"1"}, {"2"}]
    assert parsed(with_docks(slots=1)).find(".//collide_bitmask") is None


def test_walls_stand_where_the_map_has_them(tmp_path):
    occupancy = cluttered(2)
    walls = parsed(fleet_on(Site(map=save(tmp_path, occupancy)))).find("model[@name='site-walls']")
    x, y, *_, yaw = numbers(walls, "pose")
    points = occupancy.to_world(np.random.default_rng(0).uniform(0, (70, 50), (3000, 2)))
    local = (points @ (1, 1j) - complex(x, y)) * np.exp(-1j * yaw)
    inside = np.zeros(len(points), dtype=bool)
    for box in walls.iter("collision"):
        offsets = np.column_stack([local.real, local.imag]) - numbers(box, "pose")[:2]
        inside |= (abs(offsets) < numbers(box, "geometry/box/size")[:2] / 2).all(axis=1)

    assert inside[occupancy.states_at(points) == OCCUPIED].all()
    assert not inside[occupancy.states_at(points) == FREE].any()


def test_the_ground_reaches_under_a_distant_start():
    ground = parsed(fleet_on(Site()), {"slow": (9000, -4000, 0)}).find("model[@name='site-ground']")
    half = numbers(ground, "link/collision/geometry/box/size")[:2] / 2

    assert (abs([(9000, -4000), (2, 1)] - numbers(ground, "pose")[:2]) < half).all()


@pytest.mark.parametrize("radius_m", [0.05, 0.3, 2])
def test_a_robot_fits_its_radius_and_turns_about_its_origin(radius_m):
    model = parsed(fleet_on(Site(robot_radius_m=radius_m))).find("model[@name='slow']")
    for link in model.iter("link"):
        for shape in link.iter("collision"):
            x, y = (numbers(link, "pose") + numbers(shape, "pose"))[:2]
            assert math.hypot(x, y) + numbers(shape, "geometry/*/radius")[0] < radius_m

    left, right = (numbers(model, f"link[@name='{side}_wheel']/pose") for side in ("left", "right"))
    assert (left + right)[:2].tolist() == [0, 0]
    assert numbers(model, "plugin/wheel_separation")[0] == pytest.approx(left[1] - right[1])
    assert numbers(model, "plugin/wheel_radius")[0] == left[2]


def test_a_radius_too_small_to_build_draws_a_warning(caplog):
    parsed(fleet_on(Site(robot_radius_m=0)))

    assert "more than site.robot_radius_m" in caplog.text


def test_robots_take_their_starts_and_limits():
    scenario = fleet_on(Site(), simulation=SimulationSettings(speed_factor=0.8))
    world = parsed(scenario, real_time_factor=4)
    model = world.find("model[@name='fast']")

    assert world.findtext("physics/real_time_factor") == "4"
    assert numbers(model, "pose").tolist() == [8, 1, 0, 0, 0, -3]
    assert model.findtext("plugin/odom_frame") == "map"
    assert model.findtext("plugin/robot_base_frame") == "fast/base_link"
    limits = {"linear_velocity": 0.8, "angular_velocity": 1.5, "linear_acceleration": 2}
    for quantity, limit in limits.items():
        assert numbers(model, f"plugin/max_{quantity}")[0] == limit
        assert numbers(model, f"plugin/min_{quantity}")[0] == -limit
