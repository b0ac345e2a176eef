"""The radio link, and the stations at its far end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, TypeVar

import numpy as np

from dyncov_ros.arrays import Floats, Point
from dyncov_ros.scenario.fields import FieldError, Position, Section, key
from dyncov_ros.scenario.names import check_place_name
from dyncov_ros.wording import quoted

_Level = TypeVar("_Level", float, Floats)


@dataclass(frozen=True, kw_only=True)
class BaseStation(Section):
    """An access point, gateway or cell. All of them lead to the one ledger."""

    name: str = key("Unique among the stations.")
    x: float | None = key("East, in metres. Without x and y, the survey locates it.", None)
    y: float | None = key("North, in metres.", None)
    height_m: float | None = key("Of its antenna, above the robots'.", None)
    transmitter: str | None = key("Its BSSID or id, in the survey and in live samples.", None)
    column: str | None = key("Header or number of the survey's column of its levels.", None)
    sender_power_dbm: float | None = key("In place of channel.sender_power_dbm.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_place_name(self.name)
        if (self.x is None) != (self.y is None):
            raise FieldError("y" if self.y is None else "x", "give both x and y, or neither")

    @property
    def position(self) -> Point | None:
        return None if self.x is None or self.y is None else (self.x, self.y)


@dataclass(frozen=True, kw_only=True)
class Rate(Section):
    """A step of the link's speed."""

    snr_db: float = key("The signal-to-noise ratio from which this rate holds.")
    bytes_per_s: float = key("What gets through, headers and repeats aside.", above=0)


@dataclass(frozen=True, kw_only=True)
class Link(Section):
    """What a transmission needs in order to arrive: equation (2) of the paper."""

    station: Annotated[tuple[float, ...] | None, Position("height_m")] = key(
        "Position in metres: x, y and optionally a height.", None
    )
    stations: tuple[BaseStation, ...] = key("Several, in place of station.", ())
    snr_threshold_db: float = key("A packet arrives at this signal-to-noise ratio or above.")
    noise_dbm: float = key("Noise power at the station's receiver.")
    tx_duration_s: float = key("How long one transmission takes.", at_least=0)
    confidence: float = key(
        "Least chance that a transmission arrives.", 0.95, at_least=0.5, below=1
    )
    rates: tuple[Rate, ...] = key("How fast uploads go. Without it they take no time.", ())

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.station is None and not self.stations:
            raise FieldError("station", "is missing; give its position, or list stations")
        if self.station is not None and self.stations:
            raise FieldError("stations", "contradicts station; keep one")
        names = set()
        for index, station in enumerate(self.stations):
            if station.name in names:
                cause = f"the name {quoted(station.name)} is repeated; each must be unique"
                raise FieldError(f"stations[{index}].name", cause)
            names.add(station.name)
        for slower, faster in pairwise(sorted(self.rates, key=lambda rate: rate.snr_db)):
            if faster.snr_db == slower.snr_db or faster.bytes_per_s < slower.bytes_per_s:
                cause = f"has {faster.bytes_per_s:g} at {faster.snr_db:g} dB; each rate needs its"
                raise FieldError("rates", f"{cause} own snr_db, and a higher one cannot be slower")

    @property
    def all_stations(self) -> tuple[BaseStation, ...]:
        """`stations`, or the one that `station` places. Predictions index into this."""
        if self.station is None:
            return self.stations
        x, y, *height = self.station
        return (BaseStation(name="station", x=x, y=y, height_m=height[0] if height else None),)

    def station_positions(self, estimated: Sequence[Point] = ()) -> dict[str, Point]:
        """By name. Without a channel map's `estimated` positions, only those that are given."""
        given = [station.position for station in self.all_stations]
        positions: Sequence[Point | None] = estimated or given
        return {s.name: at for s, at in zip(self.all_stations, positions, strict=True) if at}

    def needed_power_w(self, gain_db: _Level) -> _Level:
        """The least TX power that gets through a channel of this gain."""
        return 10 ** ((self.snr_threshold_db + self.noise_dbm - gain_db - 30) / 10)

    def needed_gain_db(self, power_w: float) -> float:
        """The least gain at which this TX power, above zero, gets through."""
        return self.snr_threshold_db + self.noise_dbm - 30 - 10 * float(np.log10(power_w))

    def snr_db(self, power_w: float, gain_db: float) -> float:
        return self.snr_threshold_db + gain_db - self.needed_gain_db(power_w)

    def bytes_per_s(self, snr_db: float) -> float:
        """The speed of an upload: 0 below the threshold or every rate, infinite without rates."""
        # Equation (2) holds with equality at a planned power, where rounding must not decide.
        snr_db += 1e-6
        if snr_db < self.snr_threshold_db:
            return 0.0
        reached = (rate.bytes_per_s for rate in self.rates if snr_db >= rate.snr_db)
        return max(reached, default=0.0 if self.rates else math.inf)
