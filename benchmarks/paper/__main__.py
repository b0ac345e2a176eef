"""Redraw the equivalents of the paper's Figures 2 to 11, and write what they measure.

python -m benchmarks.paper -o DIR [--quick] [--seed N] [EXPERIMENT ...]
"""

import argparse
import json
import sys
import time
from pathlib import Path

from benchmarks.paper import assessed_channel, channels, fleets, known_channel, many_pois, multipath
from benchmarks.paper.setting import FULL, QUICK
from dyncov_ros.errors import DyncovError
from dyncov_ros.files import write_json
from dyncov_ros.report.figure_file import save_figure

FORMAT = 1
EXPERIMENTS = {
    "channels": channels.run,
    "known": known_channel.run,
    "assessed": assessed_channel.run,
    "multipath": multipath.run,
    "many": many_pois.run,
    "fleets": fleets.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("experiments", nargs="*", help=f"of {', '.join(EXPERIMENTS)}; default all")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="average over fewer draws")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="other POIs and channels")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.experiments if name not in EXPERIMENTS]:
        parser.error(f"no experiment is named {unknown[0]}; choose from {', '.join(EXPERIMENTS)}")
    if arguments.seed < 0:
        parser.error("--seed must be at least 0")
    header = {"format": FORMAT, "quick": arguments.quick, "seed": arguments.seed}
    for name in arguments.experiments or EXPERIMENTS:
        started = time.monotonic()
        figures, measured = EXPERIMENTS[name](QUICK if arguments.quick else FULL, arguments.seed)
        for title, figure in figures.items():
            save_figure(arguments.output / f"{title}.png", figure)
        write_json(arguments.output / f"{name}.json", header | measured)
        print(f"{name}: {', '.join(figures) or 'no figure'}; {time.monotonic() - started:.0f} s")
        for key, value in measured.items():
            rounded = json.loads(json.dumps(value), parse_float=lambda x: float(f"{float(x):.4g}"))
            print(f"  {key}: {rounded}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except DyncovError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
