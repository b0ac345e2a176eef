"""Writing a matplotlib figure to a file."""

import io
import warnings
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from dyncov_ros.files import write_atomically

_DOTS_PER_INCH = 130
_WITHOUT_DATE = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def save_figure(path: Path, figure: Figure) -> None:
    """Write in the format that the file's ending names. The same figure gives the same bytes."""
    kind, picture = path.suffix[1:].lower(), io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "dyncov"}), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says as much.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.savefig(
            picture,
            format=kind,
            dpi=_DOTS_PER_INCH,
            bbox_inches="tight",
            metadata=_WITHOUT_DATE.get(kind),
        )
    write_atomically(path, picture.getvalue())
