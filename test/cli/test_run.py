import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from support.ros import ROOT, require_ros, wait_for, write_scenario

require_ros()
pytestmark = pytest.mark.ros


def children_of(pid):
    return Path(f"/proc/{pid}/task/{pid}/children").read_text().split()


def run_and_simulate(dyncov, folder, *words, status=0):
    """The summary, once both commands have written the same files."""
    for verb in ("run", "simulate"):
        done = dyncov(verb, *words, "-o", folder / verb)
        assert done.returncode == status, done.stderr
        assert "stops (* transmits" in done.stdout
    for file in ("plan.json", "last_plan.json", "summary.json", "events.csv", "report.html"):
        assert (folder / "run" / file).read_text() == (folder / "simulate" / file).read_text()
    return json.loads((folder / "run/summary.json").read_text())


@pytest.mark.parametrize(
    ("example", "periods"),
    [
        ("replan", 4),
        pytest.param("paper", 2, marks=pytest.mark.lengthy),
        pytest.param("warehouse", 1, marks=pytest.mark.lengthy),
    ],
)
def test_nodes_over_dds_give_the_very_mission_that_simulate_gives(
    dyncov, tmp_path, example, periods
):
    path = ROOT / f"config/{example}.yaml"
    summary = run_and_simulate(dyncov, tmp_path, path, "--periods", periods)
    assert summary["complete"]
    assert max(robot["laps"] for robot in summary["robots"]) >= periods


@pytest.mark.lengthy
def test_so_they_do_from_a_given_plan_with_batteries_and_several_stations(dyncov, tmp_path):
    dock = {"name": "charger", "x": -2, "y": 0, "charging_power_w": 20}
    path = write_scenario(tmp_path, docks=[dock], max_period_s=20, timing="driven")
    document = yaml.safe_load(path.read_text())
    document["robots"][0]["battery_wh"] = 0.25
    del document["link"]["station"]
    document["link"]["stations"] = [{"name": f"ap{x}", "x": x, "y": 9} for x in (-9, 11)]
    path.write_text(yaml.safe_dump(document))
    assert dyncov("plan", path, "-o", tmp_path / "given.json").returncode == 0
    words = (path, "--hours", 0.05, "--plan", tmp_path / "given.json", "--strict")
    # One robot cannot keep this period while it charges.
    assert run_and_simulate(dyncov, tmp_path, *words, status=5)["verdict"] == "broken"
    assert ",undock," in (tmp_path / "run/events.csv").read_text()


def test_an_infeasible_scenario_ends_with_its_reason(dyncov, tmp_path):
    done = dyncov("run", write_scenario(tmp_path, max_period_s=1), "-o", tmp_path / "out")
    assert done.returncode == 3
    assert "max_period_s" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_bad_survey_is_reported_once(dyncov, tmp_path):
    (tmp_path / "survey.csv").write_text("a,b\n1,2\n")
    done = dyncov("run", write_scenario(tmp_path, channel={"survey": "survey.csv"}), "-o", tmp_path)
    assert (done.returncode, done.stderr.count("error:")) == (2, 1)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_keeps_its_laps_and_leaves_no_node_behind(tmp_path, ending):
    output = tmp_path / "it's: #1"
    words = ["run", write_scenario(tmp_path), "--periods", 100_000, "-o", output]
    command = [sys.executable, "-m", "dyncov_ros", *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        assert "stops" in process.stdout.readline()
        nodes = children_of(process.pid)
        os.killpg(process.pid, ending)
        _, errors = process.communicate(timeout=60)
    assert len(nodes) == 6
    assert process.returncode == (130 if ending == signal.SIGINT else -ending)
    assert "Traceback" not in errors
    assert json.loads((output / "summary.json").read_text())["complete"] is False

    def alive(pid):
        stat = Path(f"/proc/{pid}/stat")
        return stat.exists() and ") Z " not in stat.read_text()

    wait_for(lambda: not any(map(alive, nodes)), "end of the nodes", 30)
