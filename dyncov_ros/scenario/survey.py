"""Channel samples, as arrays in the order in which they were taken."""

from dataclasses import dataclass

from dyncov_ros.arrays import Bools, Floats


@dataclass(frozen=True)
class Survey:
    """Gains at positions. Where `censored` is set, the gain was at or below `gain_db`."""

    positions: Floats
    gain_db: Floats
    censored: Bools

    def __len__(self) -> int:
        return len(self.gain_db)
