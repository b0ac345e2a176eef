import json
import signal
import subprocess
import sys

import pytest
from support.ros import write_scenario


def test_a_mission_leaves_its_plan_summary_and_report(dyncov, tmp_path):
    done = dyncov(
        "simulate", write_scenario(tmp_path, robots=2), "--periods", 4, "-o", tmp_path / "a/b"
    )
    assert done.returncode == 0, done.stderr
    assert "every backlog stays bounded" in done.stdout
    assert "4 of 4 laps" in done.stderr
    summary = json.loads((tmp_path / "a/b/summary.json").read_text())
    assert (summary["format"], min(robot["laps"] for robot in summary["robots"])) == (1, 4)
    for robot in summary["robots"]:
        assert len(robot["energy_j"]) == robot["laps"]
        assert 0 < robot["tx_delivered"] <= robot["tx_attempts"]
    assert [len(poi["peak_backlog"]) >= 4 for poi in summary["pois"]] == [True] * 8
    assert json.loads((tmp_path / "a/b/plan.json").read_text())["status"] == "optimal"
    assert (tmp_path / "a/b/report.html").read_text().lower().startswith("<!doctype html>")


def test_the_unaware_baseline_has_one_power_and_one_plan(dyncov, tmp_path):
    assert dyncov("simulate", write_scenario(tmp_path), "--unaware", "-o", tmp_path).returncode == 0
    (cycle,) = json.loads((tmp_path / "plan.json").read_text())["robots"]
    assert len({stop["tx_power_w"] for stop in cycle["stops"]}) == 1
    assert json.loads((tmp_path / "summary.json").read_text())["plans"] == 1


@pytest.mark.parametrize(
    ("changes", "words", "status", "cause"),
    [
        ({"max_period_s": 1}, [], 3, "max_period_s"),
        ({"max_peroid_s": 1}, [], 2, "max_period_s"),
        ({}, ["--periods", "0"], 2, "at least 1"),
        ({}, ["-o", "scenario.yaml/out"], 2, "cannot write"),
    ],
)
def test_a_failure_has_its_status_and_its_cause(dyncov, tmp_path, changes, words, status, cause):
    done = dyncov("simulate", write_scenario(tmp_path, **changes), *words, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (status, True)
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_ctrl_c_keeps_the_laps_so_far(tmp_path):
    words = ["simulate", write_scenario(tmp_path), "--periods", 10**7, "-o", tmp_path]
    command = [sys.executable, "-m", "dyncov_ros", *map(str, words)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert json.loads((tmp_path / "summary.json").read_text())["complete"] is False
