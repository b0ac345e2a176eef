"""Channel samples, as arrays in the order in which they were taken."""

from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Bools, Floats

# No receiver hears this little: such levels are drivers' marks for "no reading", as is zero.
LOWEST_RSSI_DBM = -200.0


def is_valid_rssi(rssi_dbm: float) -> bool:
    """Whether a receiver can have measured this level: not NaN, infinite, zero or positive."""
    return LOWEST_RSSI_DBM < rssi_dbm < 0


@dataclass(frozen=True)
class Survey:
    """Gains at positions. Where `censored` is set, the gain was at or below `gain_db`."""

    positions: Floats
    gain_db: Floats
    censored: Bools

    @classmethod
    def empty(cls) -> "Survey":
        return cls(np.empty((0, 2)), np.empty(0), np.empty(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.gain_db)
