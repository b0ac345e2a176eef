"""The inspection example in a real Gazebo, from its cameras to the station's disk."""

import colorsys
import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.ros import ROOT, require_ros

from dyncov_ros.nodes import processes
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.simulation.gazebo.sdf import distinct_colour

require_ros()
pytestmark = [pytest.mark.ros, pytest.mark.field]
SCENARIO = ROOT / "config/inspection.yaml"
# Gazebo discovers by multicast, so it gets a network of its own.
ISOLATED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up multicast on && exec "$@"', "-"]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def cabinet_hue(path):
    """Of the middle of the picture, below the dial."""
    with Image.open(path) as picture:
        patch = np.array(picture.convert("RGB"))[190:210, 150:170]
    hue, saturation, _ = colorsys.rgb_to_hsv(*np.median(patch, axis=(0, 1)) / 255)
    assert saturation > 0.3, f"{path} shows no cabinet"
    return hue


def test_photos_of_each_gauge_come_home_through_the_dead_zone(tmp_path):
    prefix = Path(os.environ.get("DYNCOV_GAZEBO", ROOT / ".gazebo")).absolute()
    if not any(prefix.glob("lib/python3*/site-packages/gz/transport14")):
        pytest.skip(f"no Gazebo from conda-forge in {prefix}; .ci/run shows how to install it")
    if subprocess.run(["sh", "-c", '"$@"', "-", *ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, ip, and the privilege to make a network namespace")
    command = [
        *ISOLATED,
        sys.executable,
        "-m",
        "support.gazebo_mission",
        prefix,
        SCENARIO,
        tmp_path,
    ]
    environment = processes.local_environment(0)
    environment["PYTHONPATH"] = os.pathsep.join([str(ROOT / "test"), *sys.path])
    mission = processes.start(command, environment)
    try:
        assert mission.wait(600) == 0
    finally:
        processes.stop([mission])

    for robot in json.loads((tmp_path / "summary.json").read_text())["robots"]:
        assert robot["failed_drives"] == 0
    pois = [poi.name for poi in load_scenario(SCENARIO).pois]
    photos = [row for row in rows(tmp_path / "results/results.csv") if row["action"] == "photo"]
    assert {photo["poi"] for photo in photos} == set(pois)
    hues = np.array([colorsys.rgb_to_hsv(*distinct_colour(i))[0] for i in range(len(pois))])
    for photo in photos:
        gaps = abs((hues - cabinet_hue(tmp_path / "results" / photo["file"]) + 0.5) % 1 - 0.5)
        assert pois[gaps.argmin()] == photo["poi"]

    events = rows(tmp_path / "events.csv")
    assert not [event for event in events if event["event"] == "fail"]
    # The east end, at 18 m, is out of the radio's reach.
    assert all(float(event["x"]) < 16 for event in events if event["event"] == "result")
