"""The arguments that `simulate` and `run` share."""

import argparse
import tempfile
from pathlib import Path

from dyncov_ros.errors import InputError


def add_mission_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, help="the scenario file")
    parser.add_argument(
        "--periods",
        type=_laps,
        default=3,
        metavar="N",
        help="laps of the slowest robot (default: %(default)s)",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="folder for plan.json, summary.json and report.html (default: %(default)s)",
    )


def check_writable(folder: Path) -> None:
    """Find out now, and not after a long mission, that its results have nowhere to go."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write a folder here: {error.strerror}") from error


def _laps(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text}")
    return int(text)
