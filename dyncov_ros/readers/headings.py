"""The headings of a table of places, from angles or quaternions."""

import logging
import math
import re

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.errors import InputError
from dyncov_ros.readers.columns import LATITUDE, QUATERNION, YAW, squash
from dyncov_ros.readers.table import Table
from dyncov_ros.scenario.poi import LARGEST_YAW_RAD
from dyncov_ros.wording import quoted

log = logging.getLogger(__name__)


def read_yaws(table: Table) -> Floats:
    """Radians anticlockwise from x, from an angle or else a quaternion; NaN where there is none."""
    yaws = _angles(table) if YAW in table else np.full(len(table), np.nan)
    # An exported plan has an orientation at every stop, and yaw_rad only where the POI has one.
    is_stated = YAW in table and table.header(YAW) == YAW.name
    if QUATERNION[0] not in table or QUATERNION[3] not in table:
        # Half a quaternion may be an angle or a height.
        for part in (each for each in QUATERNION if each in table):
            table.unread[table.header(part)] = table.cells[part.name]
        return yaws
    if is_stated:
        return yaws
    parts = [table.numbers(part) if part in table else np.zeros(len(table)) for part in QUATERNION]
    w, x, y, z = np.nan_to_num(parts).clip(-2, 2)
    # Columns called z and w need not be a quaternion, and tools write zeros for no heading.
    is_unit = abs(w * w + x * x + y * y + z * z - 1) < 0.1
    faulty = np.flatnonzero(~is_unit & (w != 0) & np.isnan(yaws))
    if len(faulty):
        log.warning(
            "%s, line %d: the quaternion with %s is not of unit length, so gives no heading",
            table.path,
            table.lines[faulty[0]],
            quoted(table.header(QUATERNION[0])),
        )
    # If most are faulty, the others fit by chance.
    is_unit &= 2 * len(faulty) <= len(table)
    turned = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if len(differ := np.flatnonzero(is_unit & (np.cos(turned - yaws) < math.cos(0.1)))):
        log.warning(
            "%s, line %d: %s is read, and not the quaternion, which gives another heading",
            table.path,
            table.lines[differ[0]],
            quoted(table.header(YAW)),
        )
    return np.where(is_unit & np.isnan(yaws), turned, yaws)


def _angles(table: Table) -> Floats:
    header, cells = table.header(YAW), table.cells[YAW.name]
    is_named = header == YAW.name or table.columns[YAW.name].header
    try:
        angles = table.complete_numbers(YAW, may_be_blank=True)
    except InputError:
        if is_named:
            raise
        log.warning(
            "%s: the column %s is ignored: it is not all angles", table.path, quoted(header)
        )
        return np.full(len(table), np.nan)
    word, unit = squash(header), YAW.unit_in(header)
    has_unit = unit or any(re.search("°|deg|rad", cell) for cell in cells)
    in_degrees = YAW.factor(unit) != 1 or any(re.search("°|deg", cell) for cell in cells)
    is_compass = word.startswith(("bearing", "azimuth"))
    if not has_unit and (is_compass or (abs(angles) > LARGEST_YAW_RAD).any()):
        log.warning(
            "%s: %s is read as degrees; say so, as in 'yaw (deg)'", table.path, quoted(header)
        )
        angles, in_degrees = np.radians(angles), True
    if is_compass or (word.startswith("heading") and LATITUDE in table and in_degrees):
        log.info("%s: %s is read as on a compass, clockwise from north", table.path, quoted(header))
        # Humble's NumPy warns of the blanks.
        with np.errstate(invalid="ignore"):
            return np.asarray((1.5 * math.pi - angles) % math.tau - math.pi)
    return angles
