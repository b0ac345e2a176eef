"""The radio link to the station."""

from dataclasses import dataclass
from typing import Annotated, TypeVar

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.scenario.fields import Position, Section, key

_Level = TypeVar("_Level", float, Floats)


@dataclass(frozen=True, kw_only=True)
class Link(Section):
    """What a transmission needs in order to arrive: equation (2) of the paper."""

    station: Annotated[tuple[float, ...], Position("height_m")] = key(
        "Position in metres: x, y and optionally a height."
    )
    snr_threshold_db: float = key("A packet arrives at this signal-to-noise ratio or above.")
    noise_dbm: float = key("Noise power at the station's receiver.")
    tx_duration_s: float = key("How long one transmission takes.", at_least=0)
    confidence: float = key(
        "Least chance that a transmission arrives.", 0.95, at_least=0.5, below=1
    )

    def needed_power_w(self, gain_db: _Level) -> _Level:
        """The least TX power that gets through a channel of this gain."""
        return 10 ** ((self.snr_threshold_db + self.noise_dbm - gain_db - 30) / 10)

    def needed_gain_db(self, power_w: float) -> float:
        """The least gain at which this TX power, above zero, gets through."""
        return self.snr_threshold_db + self.noise_dbm - 30 - 10 * float(np.log10(power_w))
