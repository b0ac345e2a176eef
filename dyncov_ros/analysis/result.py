"""What fleet sizing hands out. An infinite figure is unbounded, and null in JSON."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from dyncov_ros.analysis.capacity import Limit

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class RobotSizing:
    """One robot. Figures `in_territory` are for POIs that are neighbours; the rest are the paper's.

    Energies are for one period over the fleet's even share of the POIs.
    `max_pois` is 0 for a robot that is not `heard`, since its radio cannot give `tx_power_w`.
    """

    name: str
    zeta_m: float
    tx_power_w: float
    max_tx_power_w: float
    heard: bool
    heard_share: float
    max_pois: float
    max_pois_if_heard: float
    limited_by: Limit | None
    expected_energy_j: float
    expected_tx_energy_j: float
    max_pois_in_territory: float
    expected_energy_in_territory_j: float


@dataclass(frozen=True, kw_only=True)
class FleetSize:
    """How many robots it takes, if each ranges over the whole region or keeps to a territory."""

    robots_needed: float
    robots_needed_with_territories: float


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The job as it was taken, and the answer. `if_heard` is the fleet with radios enough."""

    mode: str
    poi_count: int
    pois_per_robot: int
    growth_rate: float
    area_m2: float
    box: tuple[float, ...]
    channel: str
    confidence: float
    robots: tuple[RobotSizing, ...]
    fleet: FleetSize
    if_heard: FleetSize
    warnings: tuple[str, ...]

    def document(self) -> dict[str, Any]:
        """What `dyncov analyze --json` prints."""
        content = asdict(self, dict_factory=_without_infinities)
        return {"format": FORMAT, **content.pop("fleet"), **content}


def _without_infinities(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: None if value == math.inf else value for name, value in items}
