"""The time that `dyncov report` takes on a month's journal, and on its last night.

python benchmarks/journal.py [--megabytes 129] [--keep FOLDER] [--peer CHECKOUT]

The journal is that of config/shift.yaml: a simulated shift, repeated with later times until it has
the size asked for. A peer is the checkout of a release, which then writes the shift too, so that
both read the same files.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCENARIO = ROOT / "config" / "shift.yaml"
SHIFT_S = 3 * 3600.0
START_S = 1.8e9
SEGMENT_BYTES = 32 * 2**20
TIMES = ("time_s", "began_s", "ended_s", "issued_s", "from_s", "until_s")
WRITE_SHIFT = f"""
import os, sys
from functools import partial
from pathlib import Path
from dyncov_ros import load
from dyncov_ros.simulation import simulation
from dyncov_ros.station.event_log import EventLog

os.fsync = lambda _: None
log = EventLog(Path(sys.argv[1]), Path(sys.argv[2]))
simulation.Station = partial(simulation.Station, log=log)
simulation.Simulation(load(sys.argv[2]), 0).run({SHIFT_S})
"""


def run(checkout, *words):
    """The wall time and the processor time of Python with these arguments."""
    before, began_s = os.times(), time.perf_counter()
    options = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": str(checkout)}}
    subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True, **options)
    return time.perf_counter() - began_s, sum(os.times()[2:4]) - sum(before[2:4])


def later(value, seconds):
    if isinstance(value, list):
        return [later(item, seconds) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: item + seconds if key in TIMES and item is not None else later(item, seconds)
        for key, item in value.items()
    }


def repeat(shift, folder, megabytes):
    """Write the long journal, and return its days."""
    lines = [json.loads(text) for text in shift.read_text().splitlines()]
    first_plan = next(line["plan"] for line in lines if line.get("plan"))
    head = lines[0] | {"plan": first_plan}
    (folder / "journal").mkdir(parents=True, exist_ok=True)
    number = written = shifts = 0
    while written < megabytes * 1e6:
        begins = written >= number * SEGMENT_BYTES
        number += begins
        moved = later([head] * begins + lines[1:], START_S + shifts * SHIFT_S)
        text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in moved)
        with (folder / "journal" / f"{number:06}.jsonl").open("w" if begins else "a") as file:
            written += file.write(text)
        shifts += 1
    return shifts * SHIFT_S / 86400


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, default=129)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the journal here")
    parser.add_argument("--peer", type=Path, metavar="CHECKOUT", help="a release to compare with")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        shift, folder = Path(scratch, "shift"), (arguments.keep or Path(scratch, "long")).absolute()
        run(arguments.peer or ROOT, "-c", WRITE_SHIFT, shift, SCENARIO)
        days = repeat(shift / "journal" / "000001.jsonl", folder, arguments.megabytes)
        print(f"{arguments.megabytes:g} MB, {days:.0f} days\n")
        print("| Version | Span | Wall time, s | Processor time, s |\n|---|---|--:|--:|")
        for name, checkout in (("this", ROOT), ("peer", arguments.peer)):
            for span, words in (
                (("all", ()), ("the last 8 h", ("--since", "8h"))) if checkout else ()
            ):
                wall_s, processor_s = run(checkout, "-m", "dyncov_ros", "report", folder, *words)
                print(f"| {name} | {span} | {wall_s:.1f} | {processor_s:.1f} |", flush=True)


if __name__ == "__main__":
    main()
