"""Reading the points at which to predict the channel."""

from pathlib import Path

from dyncov_ros.arrays import Floats
from dyncov_ros.scenario.limits import MAX_POINTS
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.table_file import read_table


def read_points(path: Path | str, scenario: Scenario) -> Floats:
    """Rows of x and y in metres, one for each row of the file. No row is ever skipped."""
    return read_table(Path(path), scenario.origin, MAX_POINTS).complete_positions()
