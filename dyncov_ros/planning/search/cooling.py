"""The falling temperature of an annealing run, for cycles and for walks alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dyncov_ros.planning.budget import Budget

_SLICE_S, _FEWEST_SLICES = 0.01, 30
_FROZEN = 0.005


@dataclass(frozen=True)
class Cooling:
    """Temperatures are in legs. In the last `freezing` share of the time, only gains are taken."""

    hot: float
    cold: float
    freezing: float

    def at(self, progress: float) -> float:
        return float(self.hot * (self.cold / self.hot) ** progress)

    def stretch(self, start: float, end: float) -> "Cooling":
        """The part between two shares of the time."""
        freezing = min(self.freezing / (end - start), 0.5) if end == 1 else 0.0
        return replace(self, hot=self.at(start), cold=self.at(end), freezing=freezing)

    def slices(self, budget: Budget) -> Iterator[tuple[float, float]]:
        """A temperature and the seconds to spend at it, once at least and until `budget` ends."""
        while True:
            progress = min(budget.used_s / budget.seconds, 1.0) if budget.seconds else 1.0
            seconds = 0.0 if budget.spent else min(_SLICE_S, budget.seconds / _FEWEST_SLICES)
            yield self.at(progress) if progress <= 1 - self.freezing else _FROZEN, seconds
            if budget.spent:
                return
