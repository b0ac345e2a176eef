"""The columns that we look for in tables, and the headers and units that they go by."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from dyncov_ros.readers.scalars import plain

_FIELD_PATH = re.compile(r"/?\w+([./]\w+)+")
_POSITION_FIELDS = {"field", "pose", "position", "pos", "point", "location", "translation"}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# In brackets, these are units that we do not convert. Other words there are taken as remarks.
_OTHER_UNITS = {
    *("in", "inch", "inches", "yd", "yards", "mi", "miles", "px", "pixel", "pixels", "cells"),
    *("m", "°", "deg", "degrees", "rad", "radians", "%", "percent", "w", "mw", "dbw", "linear"),
}


def squash(text: str) -> str:
    """Only the letters and digits, so that `Growth rate` and `growth_rate` are the same."""
    return re.sub(r"[\W_]", "", plain(text))


@lru_cache(maxsize=4096)
def _squashed(header: str) -> tuple[str, str]:
    """A header squashed, without and with what it has in brackets."""
    return squash(_BRACKETED.sub("", header)), squash(header)


@lru_cache(maxsize=4096)
def _last_fields(header: str) -> tuple[str, ...]:
    """The ends of a message's field, as `positionx` and `x` of `field.pose.position.x`."""
    if not _FIELD_PATH.fullmatch(header) or squash(header).startswith("servicerate"):
        return ()
    *_, parent, leaf = map(squash, re.split("[./]", header))
    # Orientations and velocities have an x too.
    is_telling = len(leaf) > 1 or parent in _POSITION_FIELDS
    return (parent + leaf, leaf) if is_telling else (parent + leaf,)


def spellings(header: str) -> tuple[str, ...]:
    """What a header may be known by, the fullest first."""
    return _squashed(header)[0], *_last_fields(header)


@dataclass(frozen=True)
class Column:
    """A column to look for.

    `aliases` are its squashed headers, best first, unless the user gave a `header`, which may be a
    number from 1. Failing those, `loose` has patterns of headers, best first. `units` are factors
    to the unit that we use, which comes first.
    """

    name: str
    aliases: Sequence[str]
    units: Mapping[str, float] = field(default_factory=dict, hash=False)
    header: str | None = None
    is_rate: bool = False
    is_number: bool = True
    loose: Sequence[str] = ()

    def named(self, header: str | None) -> "Column":
        """This column under the header that the user gave, if any."""
        return replace(self, header=header)

    @property
    def place(self) -> int | None:
        """Where the user said that it is, counted from 0, if that was by number."""
        number = re.fullmatch("[1-9][0-9]{0,5}", (self.header or "").strip())
        return int(number[0]) - 1 if number else None

    def rank(self, header: str, loosely: bool = True) -> int | None:
        """How well a header fits, the lowest being best; None if it is another column's."""
        if self.header is None:
            if header == self.name and "_" in header:
                return -1
            for depth, spelling in enumerate(spellings(header)):
                if spelling in self._known:
                    return self._known[spelling][0] + depth * len(self.aliases)
            patterns = enumerate(self.loose if loosely else (), 3 * len(self.aliases))
            return next((at for at, p in patterns if re.fullmatch(p, _squashed(header)[0])), None)
        if header == self.header.strip():
            return 0
        wanted = _squashed(self.header)[1] if self.place is None else ""
        return 1 if wanted and wanted in _squashed(header) else None

    def unit_in(self, header: str) -> str:
        """The unit that a header states, as in `X (km)` or `x_km`; empty if there is none."""
        remark = plain(" ".join(_BRACKETED.findall(header)))
        if self.is_rate:
            return remark
        for word in reversed(re.findall(r"[\w°%]+", remark)):
            if word in self.units or word in _OTHER_UNITS:
                return word
        return next((self._known[each][1] for each in spellings(header) if each in self._known), "")

    def factor(self, unit: str) -> float | None:
        """What to multiply a value in this unit by; None if the unit does not suit."""
        if self.is_rate:
            # A backlog can be counted in anything, but the time must be seconds.
            per = re.search(r"(?:/|\bper\b)\s*(\w+)", unit)
            return 1.0 if per is None or per[1] in ("s", "sec", "second") else None
        return self.units.get(unit) if unit and self.units else 1.0

    @cached_property
    def _known(self) -> dict[str, tuple[int, str]]:
        """The rank and the unit of each squashed header, such as x, xkm and xinkm."""
        endings = {"": ""} | {word + unit: unit for unit in self.units for word in ("", "in")}
        return {
            alias + ending: (rank, unit)
            for rank, alias in enumerate(self.aliases)
            for ending, unit in endings.items()
        }


_LENGTHS = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **{"km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048},
}
_ANGLES = dict.fromkeys(["°", "deg", "degree", "degrees", "dd", "wgs84"], 1.0)
_NORTH = {"n": 1.0, "°n": 1.0, "s": -1.0, "°s": -1.0}
_EAST = {"e": 1.0, "°e": 1.0, "w": -1.0, "°w": -1.0}
_PER_SECOND = dict.fromkeys(["s", "1s", "pers", "persec", "persecond", "hz"], 1.0)
_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    **dict.fromkeys(["min", "mins", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hours"], 3600.0),
    "ms": 0.001,
}
_RADIANS = {"rad": 1.0, "radians": 1.0} | dict.fromkeys(
    ("°", "deg", "degree", "degrees"), math.pi / 180
)

_OF_PLACE = "(robot|pose|map|world|global|loc|location|coord|coordinate|gt|true|goal|target)"
X, Y = (
    Column(
        axis,
        [axis, f"pos{axis}", f"position{axis}", f"{axis}pos", f"{axis}position", way, f"{way}ing"],
        _LENGTHS,
        loose=[f"{_OF_PLACE}{axis}m?|{axis}{_OF_PLACE}m?|{way[0]}coord"],
    )
    for axis, way in (("x", "east"), ("y", "north"))
)
LATITUDE = Column(
    "latitude", ["latitude", "lat", "currentlatitude", "gpslatitude", "gpslat"], _ANGLES | _NORTH
)
LONGITUDE = Column(
    "longitude",
    ["longitude", "lon", "lng", "long", "currentlongitude", "gpslongitude", "gpslon", "gpslng"],
    _ANGLES | _EAST,
)
AXES = (X, Y, LATITUDE, LONGITUDE)

RSSI = Column(
    "rssi_dbm",
    [
        *("rssi", "rss", "signalstrength", "signallevel", "signal", "rxpower", "level", "dbm"),
        *("rxrssi", "rssilevel", "rxlevel", "rsrp"),
    ],
    {"dbm": 1.0, "db": 1.0},
    loose=["(wifi|wlan|ble|lora|avg|mean|median)rssi?(dbm)?|rssi?(value|avg|mean|median)(dbm)?"],
)
TIME = Column(
    "timestamp",
    ["timestamp", "datetime", "stamp", "time", "ts", "t", "firstseen"],
    dict.fromkeys(["s", "sec", "ms", "us", "ns", "utc"], 1.0),
    is_number=False,
)
DATE = Column("date", ["date"], is_number=False)
LOST = Column("lost", ["lost"], is_number=False)
# The fixed end of the link. Where receivers log a moving tag, `mac` is the tag's, so it is last.
TRANSMITTER = Column(
    "transmitter",
    [
        *("transmitter", "transmitterid", "bssid", "apmac", "accesspoint", "ap", "apid"),
        *("gwaddr", "gatewayid", "gatewayeui", "gateway", "gwid", "gweui", "gtwid"),
        *("cgi", "ecgi", "rawcellid", "eci", "nci", "from"),
        *("anchor", "anchorid", "receiver", "receiverid", "beacon", "beaconid"),
        *("mac", "macaddress", "macaddr"),
    ],
    is_number=False,
)
TRANSMITTER_NAME = Column(
    "transmitter name",
    ["ssid", "essid", "sendername", "gatewayname", "apname", "cellname"],
    is_number=False,
)
# A cell's number may be unique only within its site.
CELL = Column("cell", ["cellid", "cid", "pci"], is_number=False)
CELL_SITE = Column("cell site", ["node", "enb", "enbid", "enodeb", "enodebid"], is_number=False)
HOP_LIMIT = Column("hop limit", ["hoplimit"])

NAME = Column(
    "name",
    ["name", "poiname", "poi", "label", "id", "poiid", "waypointname", "title"],
    is_number=False,
)
FRAME = Column("frame", ["frameid", "frame", "parentframe"], is_number=False)
GAIN = Column("gain_db", ["gain", "channelgain"], {"db": 1.0})
GROWTH_RATE = Column("growth_rate", ["growthrate", "growth"], _PER_SECOND, is_rate=True)
SERVICE_RATE = Column("service_rate", ["servicerate"], _PER_SECOND, is_rate=True)
VISIT = Column("visit_s", ["visit", "visittime", "visitduration"], _SECONDS)
MAX_REVISIT = Column("max_revisit_s", ["maxrevisit", "maxrevisittime", "revisitlimit"], _SECONDS)
MAX_DELAY = Column("max_delay_s", ["maxdelay"], _SECONDS)
MAX_BACKLOG = Column("max_backlog", ["maxbacklog"])
ACTIONS = Column("actions", ["actions", "action"], is_number=False)
DOCK = Column(
    "dock",
    ["dock", "isdock", "ischarger", "charger"],
    is_number=False,
    loose=["(is)?(charging|docking)(station|point|dock)"],
)
VIRTUAL = Column("virtual", ["virtual"], is_number=False)
YAW = Column(
    "yaw_rad",
    ["yaw", "theta", "heading", "orientation", "angle", "bearing", "azimuth"],
    _RADIANS,
)
# x and y of a quaternion are zero on a level floor, and people leave them out.
_TURNS = ("q", "quat", "quaternion", "orientation", "orient", "ori", "o", "rotation", "rot", "r")
QUATERNION = tuple(
    Column(
        f"q{axis}",
        [*(word + axis for word in _TURNS), *(axis + word for word in _TURNS[:-1])],
        loose=[f".*(q|quat|rot|orientation|ang|att){axis}", *bare] if bare else [],
    )
    # pandas calls a second z `z.1`.
    for axis, bare in (("w", ["w"]), ("x", []), ("y", []), ("z", ["z1", "z"]))
)
