import json

import pytest
from support.analysis import scenario_file

from dyncov_ros.cli.main import main


@pytest.fixture
def analyze(tmp_path, capsys):
    def run(*flags, **changes):
        assert main(["analyze", str(scenario_file(tmp_path, **changes)), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_json_is_alone_on_stdout_and_warnings_go_to_stderr(dyncov, tmp_path):
    done = dyncov("analyze", scenario_file(tmp_path), "--json")
    document = json.loads(done.stdout)
    (robot,) = document["robots"]
    assert (done.returncode, document["format"], document["robots_needed"]) == (0, 1, 1)
    assert (robot["name"], robot["zeta_m"], robot["max_pois"]) == ("r1", 153, 199)
    assert robot["tx_power_w"] > 10**-1.5
    assert "warning: the tour-length law is loose" in done.stderr


def test_a_measured_survey(dyncov, data):
    done = dyncov("analyze", data / "campus.yaml")
    assert "zeta is 845.4 m" in done.stdout
    assert "2 in territories; 3 if each ranges" in done.stdout


def test_unbounded_is_null(analyze):
    assert analyze(growth_rate=0)["robots"][0]["max_pois"] is None


@pytest.mark.parametrize(
    ("flags", "count", "area_m2"),
    [
        ("--count 50", 50, 40_000),
        ("--area 900", 4, 900),
        ("--box -10 -5 10 5", 4, 200),
        ("--density 0.01", 400, 40_000),
        ("--density 0.01 --area 900", 9, 900),
        ("--density 0.01 --count 25", 25, 2500),
    ],
)
def test_flags_describe_the_job(analyze, flags, count, area_m2):
    document = analyze(*flags.split())
    assert (document["poi_count"], document["area_m2"]) == (count, pytest.approx(area_m2))
    assert document["robots"][0]["zeta_m"] == pytest.approx(0.765 * area_m2**0.5)


def test_a_growth_rate_replaces_the_pois(analyze):
    assert analyze("--growth-rate", "4")["robots"][0]["max_pois"] == 49


def test_a_density_map_near_the_station_needs_less_power(analyze, tmp_path):
    (tmp_path / "near.csv").write_text("x,y,weight\n-50,50,1\n50,-50,0\n")
    near = analyze("--density-map", str(tmp_path / "near.csv"))["robots"][0]
    assert near["zeta_m"] == pytest.approx(76.5)
    assert near["tx_power_w"] < analyze()["robots"][0]["tx_power_w"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--count 0", "POI count"),
        ("--count -3 --density 1", "POI count"),
        (f"--count {10**400} --density 1", "POI count"),
        ("--area nan", "area"),
        ("--density 0", "--density"),
        ("--density 1e-9", "--density"),
        ("--density 1 --area 4 --count 4", "two of"),
        ("--box 5 0 0 5", "lower left"),
        ("--box 0 0 inf 5", "corners"),
        ("--growth-rate -1", "growth rate"),
        ("--detour 0.5", "detour"),
        ("--density-map absent.csv", "absent.csv"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_flag_is_explained(tmp_path, capsys, flags, cause):
    assert main(["analyze", str(scenario_file(tmp_path)), "--json", *flags.split()]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert not printed.out
