"""The RViz layout, with its camera on a scenario."""

from pathlib import Path

import yaml

from dyncov_ros.channel.grid import Grid
from dyncov_ros.scenario.scenario import Scenario

_DISTANCE_PER_SIDE = 1.5


def aimed_layout(layout: Path, scenario: Scenario) -> str:
    document = yaml.safe_load(layout.read_bytes())
    left, right, bottom, top = Grid.around(scenario).extent
    document["Visualization Manager"]["Views"]["Current"] |= {
        "Distance": _DISTANCE_PER_SIDE * max(right - left, top - bottom),
        "Focal Point": {"X": (left + right) / 2, "Y": (bottom + top) / 2, "Z": 0},
    }
    return yaml.safe_dump(document, sort_keys=False)
