"""The columns that we look for in tables, and the headers and units that they go by."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from dyncov_ros.scenario.scalars import plain

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def squash(text: str) -> str:
    """Only the letters and digits, so that `Growth rate` and `growth_rate` are the same."""
    return re.sub(r"[\W_]", "", plain(text))


@dataclass(frozen=True)
class Column:
    """`aliases` are squashed headers, best first. `units` are factors to the unit that we use."""

    name: str
    aliases: Sequence[str]
    units: Mapping[str, float] = field(default_factory=dict, hash=False)
    header: str | None = None
    is_rate: bool = False
    is_number: bool = True

    def named(self, header: str | None) -> "Column":
        """This column under the header that the user gave, if any."""
        return replace(self, header=header)

    def rank(self, header: str) -> int | None:
        """How well a header fits, 0 being best; None if it is another column's."""
        word = squash(_BRACKETED.sub("", header))
        if self.header is not None:
            if header.strip() == self.header.strip():
                return 0
            return 1 if (squash(self.header) or None) in (word, squash(header)) else None
        for rank, alias in enumerate(self.aliases):
            if word == alias or self._unit_after(alias, word):
                return rank
        return None

    def unit_in(self, header: str) -> str:
        """The unit that a header states, as in `X (km)` or `x_km`; empty if there is none."""
        if bracketed := _BRACKETED.findall(header):
            return plain(bracketed[-1])
        word = squash(header)
        return next(filter(None, (self._unit_after(alias, word) for alias in self.aliases)), "")

    def factor(self, unit: str) -> float | None:
        """What to multiply a value in this unit by; None if the unit does not suit."""
        if self.is_rate:
            # A backlog can be counted in anything, but the time must be seconds.
            per = re.search(r"(?:/|\bper\b)\s*(\w+)", unit)
            return 1.0 if per is None or per[1] in ("s", "sec", "second") else None
        return self.units.get(unit) if unit else 1.0

    def _unit_after(self, alias: str, word: str) -> str:
        if not word.startswith(alias):
            return ""
        rest = word.removeprefix(alias)
        return next((unit for unit in (rest, rest.removeprefix("in")) if unit in self.units), "")


_LENGTHS = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **{"km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048},
}
_ANGLES = dict.fromkeys(["°", "deg", "degree", "degrees", "dd", "wgs84"], 1.0)
_NORTH = {"n": 1.0, "°n": 1.0, "s": -1.0, "°s": -1.0}
_EAST = {"e": 1.0, "°e": 1.0, "w": -1.0, "°w": -1.0}
_PER_SECOND = dict.fromkeys(["s", "1s", "pers", "persec", "persecond", "hz"], 1.0)

X = Column("x", ["x", "posx", "positionx", "xpos", "xposition", "east", "easting"], _LENGTHS)
Y = Column("y", ["y", "posy", "positiony", "ypos", "yposition", "north", "northing"], _LENGTHS)
LATITUDE = Column("latitude", ["latitude", "lat"], _ANGLES | _NORTH)
LONGITUDE = Column("longitude", ["longitude", "lon", "lng", "long"], _ANGLES | _EAST)
RSSI = Column(
    "rssi_dbm",
    ["rssi", "rss", "signalstrength", "signallevel", "signal", "rxpower", "level", "dbm"],
    {"dbm": 1.0, "db": 1.0},
)
TIME = Column(
    "timestamp",
    ["timestamp", "datetime", "stamp", "time", "ts", "t"],
    dict.fromkeys(["s", "sec", "ms", "us", "ns", "utc"], 1.0),
    is_number=False,
)
LOST = Column("lost", ["lost"], is_number=False)
NAME = Column("name", ["name", "poiname", "poi", "label", "id", "poiid"], is_number=False)
GAIN = Column("gain_db", ["gain", "channelgain"], {"db": 1.0})
GROWTH_RATE = Column("growth_rate", ["growthrate", "growth"], _PER_SECOND, is_rate=True)
SERVICE_RATE = Column("service_rate", ["servicerate"], _PER_SECOND, is_rate=True)
