import re
import subprocess
import sys
from dataclasses import replace

import pytest
from support.mission import scenario
from support.ros import ROOT

import dyncov_ros


@pytest.mark.slow
def test_the_example_runs():
    command = [sys.executable, ROOT / "examples/compare_modes.py", ROOT / "config/warehouse.yaml"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    results = re.findall(r"(\w+): optimal, (\d+) J planned, (\d+) J measured", output)
    assert [mode for mode, _, _ in results] == ["intensive", "efficient"]
    assert all(0.99 < int(measured) / int(planned) < 1.2 for _, planned, measured in results)


def test_the_docs_name_all_that_is_public():
    page = (ROOT / "docs/python.md").read_text()
    assert all(getattr(dyncov_ros, name) and f"`{name}" in page for name in dyncov_ros.__all__)
    assert not hasattr(dyncov_ros, "Simulation")


def test_a_simulation_writes_files_only_when_asked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = dyncov_ros.simulate(scenario(), 1)
    assert not list(tmp_path.iterdir())
    assert dyncov_ros.simulate(scenario(), 1, output="out") == summary
    assert (tmp_path / "out/report.html").exists()


def test_a_fleet_is_sized_over_the_pois_or_over_a_density(tmp_path):
    (tmp_path / "cells.csv").write_text("x,y,weight\n0,0,1\n20,0,1\n0,20,1\n20,20,1\n")
    (own,) = dyncov_ros.analyze(scenario(), poi_count=15).robots
    (wider,) = dyncov_ros.analyze(scenario(), density_map=tmp_path / "cells.csv").robots
    assert (own.zeta_m, wider.zeta_m) == pytest.approx((0.765 * 20, 0.765 * 40))


@pytest.mark.parametrize(
    "call",
    [
        lambda: dyncov_ros.predict(scenario(), [(1, 2, 3)]),
        lambda: dyncov_ros.predict(scenario(), [(1, float("nan"))]),
        lambda: dyncov_ros.simulate(scenario(), 0),
        lambda: dyncov_ros.simulate(scenario()),
        lambda: dyncov_ros.simulate(scenario(), 1, hours=1),
        lambda: dyncov_ros.simulate(scenario(), hours=float("nan")),
        lambda: dyncov_ros.simulate(scenario(), 1, plan="no such plan.json"),
        lambda: dyncov_ros.load("no such file.yaml"),
        lambda: replace(scenario(), max_period_s=-1),
    ],
)
def test_bad_input_is_an_input_error(call):
    with pytest.raises(dyncov_ros.InputError):
        call()
