"""Types of argument that several commands take."""

import argparse
from pathlib import Path

_FIGURE_ENDINGS = (".png", ".svg", ".pdf")


def output_file(text: str) -> Path:
    if Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is a folder; name a file")
    return Path(text)


def figure_file(text: str) -> Path:
    if Path(text).suffix.lower() not in _FIGURE_ENDINGS:
        raise argparse.ArgumentTypeError(f"{text} must end in {', '.join(_FIGURE_ENDINGS)}")
    return output_file(text)
