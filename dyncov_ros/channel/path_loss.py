"""The trend of the gain with distance from the station."""

from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats

# The paper's law holds down to the antenna. A fitted law stops at its reference distance, so that
# a sample on top of the station cannot bend it and a stop there is promised no endless gain.
ANTENNA_M = 0.1
REFERENCE_M = 1.0


@dataclass(frozen=True)
class PathLoss:
    """Distances from `station` (x, y and optionally a height), taken as `nearest_m` at least."""

    station: tuple[float, ...]
    nearest_m: float = ANTENNA_M

    def terms(self, points: Floats) -> Floats:
        """Per point, what multiplies the gain at 1 m and the exponent: h(q) of Appendix A."""
        height = self.station[2] if len(self.station) > 2 else 0.0
        squared = (points[:, 0] - self.station[0]) ** 2 + (points[:, 1] - self.station[1]) ** 2
        terms = np.ones((len(points), 2))
        terms[:, 1] = -5 * np.log10(np.maximum(squared + height**2, self.nearest_m**2))
        return terms
