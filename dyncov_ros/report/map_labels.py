"""Names on a map of any size: each takes a side of its place, and a width from which it shows.

A name that shows stays as the map grows, and none covers a mark or another name. These are the
active ranges of Been, Daiches and Yap, "Dynamic Map Labeling" (2006), chosen greedily.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.report.scene import View

# The widths of the map, in pixels, at which more names appear. site.html has a rule for each.
WIDTHS_PX = tuple(round(120 * 1.15**step) for step in range(34))
FONT_PX = 11
_LINE_PX = 13
_PHONE_PX = 360
# A name keeps this much further from other marks, so that it is not taken for theirs.
_OTHER_MARKS_PX = 5
# Above, below, right and left, then the corners.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])


@dataclass(frozen=True)
class Label:
    """`mark_px` is the radius of the mark that it names. With none, it sits on its point."""

    text: str
    point: Point
    mark_px: float = 0.0
    bold: bool = False


@dataclass(frozen=True)
class Placement:
    """The middle of a label, in pixels from its point. It shows from WIDTHS_PX[step] on."""

    right_px: float
    down_px: float
    step: int


def place_labels(labels: Sequence[Label], view: View) -> list[Placement | None]:
    """Earlier labels choose first. None is for one that has no room at any width."""
    count = len(labels)
    points = np.array([label.point for label in labels]).reshape(-1, 2)
    # In widths of the map, from its upper left corner.
    anchors = (points - (view.left, view.top)) * (1, -1) / view.width
    extent = np.array([1.0, view.height / view.width])
    # Of the sides that have room on a phone, the first is taken.
    least_step = np.searchsorted(WIDTHS_PX, _PHONE_PX / extent.max()) - 1
    # The boxes to keep clear of: first every mark, then every label. x and y have a row each.
    box_anchors, offsets, halves = np.tile(anchors.T, 2), *np.zeros((2, 2, 2 * count))
    halves[:, :count] = [label.mark_px for label in labels]
    shown_from = np.full(2 * count, np.inf)
    shown_from[:count] = [0.0 if label.mark_px else np.inf for label in labels]

    placements: list[Placement | None] = []
    for index, (label, anchor) in enumerate(zip(labels, anchors, strict=True)):
        half = np.array([_width_px(label), _LINE_PX]) / 2
        sides = _SIDES * (half + label.mark_px + 0.5)
        if not label.mark_px:
            sides = np.vstack([(0, 0), sides])
        apart, reach = box_anchors - anchor[:, None], halves + half[:, None]
        if not label.bold:
            reach[:, :count] += _OTHER_MARKS_PX * apart[:, :count].any(axis=0)
        # Most boxes are too far away to be touched at any width at which they show.
        farthest = reach + np.abs(offsets) + sides.max(axis=0)[:, None]
        least_px = np.clip(shown_from, WIDTHS_PX[0], 1e9)
        near = np.flatnonzero((least_px * np.abs(apart) < farthest).all(axis=0))
        apart, offset, reach = (each.take(near, axis=1) for each in (apart, offsets, reach))
        first, last = _overlap(apart, offset - sides[:, :, None], reach)
        touches = np.maximum(first, shown_from[near]) < last
        clear_from = np.where(touches, last, 0.0).max(axis=1, initial=0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside_from = np.fmax((half - sides) / anchor, (half + sides) / (extent - anchor))
        steps = np.searchsorted(WIDTHS_PX, np.maximum(clear_from, inside_from.max(axis=1)))
        best = np.maximum(steps, least_step).argmin()
        side, step = sides[best], int(steps[best])
        if step == len(WIDTHS_PX):
            placements.append(None)
            continue
        box = count + index
        offsets[:, box], halves[:, box], shown_from[box] = side, half, WIDTHS_PX[step]
        placements.append(Placement(round(float(side[0]), 1), round(float(side[1]), 1), step))
    return placements


def _overlap(apart: Floats, shift: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """The widths between which |width * apart + shift| is below `reach` on both axes."""
    apart = np.where(apart == 0, 1e-12, apart)
    one, other = (-reach - shift) / apart, (reach - shift) / apart
    first, last = np.minimum(one, other), np.maximum(one, other)
    return np.maximum(first[:, 0], first[:, 1]), np.minimum(last[:, 0], last[:, 1])


def _width_px(label: Label) -> float:
    """Enough for DejaVu Sans, which is among the widest of the usual fonts."""

    def ems(letter: str) -> float:
        if letter in "MWmw…@%" or unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.4 if letter in "fijlrt.,:;' -()" else 0.75 if letter.isupper() else 0.63

    return FONT_PX * sum(map(ems, label.text)) * (1.13 if label.bold else 1.0) + 3
