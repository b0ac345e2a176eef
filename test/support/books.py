"""What a running station has on its disk."""

import shutil
import tempfile
import time
from pathlib import Path

from dyncov_ros.station.event_log import EventLog, segments


def ledger_on_disk(state_dir):
    """As a restart would find it, or None. From a copy, since recovering mends the journal."""
    # Tests ask in a loop, and a replay is dear.
    time.sleep(0.3)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "journal").mkdir()
        for segment in segments(state_dir)[-1:]:
            shutil.copy(segment, Path(folder, "journal"))
        return EventLog(Path(folder), Path(folder, "scenario.yaml")).recovered
