"""What fleet sizing hands out, as JSON and as text. An infinite figure is null in JSON."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from dyncov_ros.analysis.capacity import Limit
from dyncov_ros.wording import counted, listed

FORMAT = 1


_HEADINGS = ("robot", "max POIs", "limited by", "energy J", "max POIs*", "energy J*")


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
class RoundTheClock:
    """Robots `like` the one of that name, and chargers: `slots` by dock.

    The robots that are not working are charging or waiting. The chargers give `mean_power_w`.
    """

    like: str
    robots: int
    working_robots: int
    chargers: int
    slots: dict[str, int]
    mean_power_w: float


@dataclass(frozen=True, kw_only=True)
class Sizing:
    """The job as it was taken, and the answer. `if_heard` is the fleet with radios enough.

    `round_the_clock` is None where nothing charges, or where a warning says that nothing will do.
    """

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
    round_the_clock: RoundTheClock | None = None

    def document(self) -> dict[str, Any]:
        """What `dyncov analyze --json` prints."""
        content = asdict(self, dict_factory=_without_infinities)
        return {"format": FORMAT, **content.pop("fleet"), **content}


def _without_infinities(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: None if value == math.inf else value for name, value in items}


def sizing_table(sizing: Sizing) -> str:
    """The job as it was taken, a row for each robot, and the verdict."""
    left, bottom, right, top = sizing.box
    first = sizing.robots[0]
    rows = [_HEADINGS, *map(_figures, sizing.robots)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        [
            f"job:      {counted(sizing.poi_count, 'POI')} with a growth rate of "
            f"{sizing.growth_rate:.4g}, in {sizing.mode} mode, for "
            f"{counted(len(sizing.robots), 'robot')}",
            f"region:   {_number(sizing.area_m2)} square metres within {_number(right - left)} x "
            f"{_number(top - bottom)} m; zeta is {_number(first.zeta_m)} m",
            f"channel:  {sizing.channel}",
            f"TX power: {first.tx_power_w:.4g} W gets through from a random POI with a chance of "
            f"{100 * sizing.confidence:g}%",
            "",
            *(
                "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
                for name, *figures in rows
            ),
            "",
            "* in a territory of its own; the others are for POIs all over the region",
            "Energies are for one period over "
            f"{counted(sizing.pois_per_robot, 'POI')}, an even share.",
            "",
            *_verdict(sizing),
        ]
    )


def _figures(robot: RobotSizing) -> tuple[str, ...]:
    return (
        robot.name,
        _number(robot.max_pois),
        robot.limited_by or "nothing",
        _number(robot.expected_energy_j, "overloaded"),
        _number(robot.max_pois_in_territory),
        _number(robot.expected_energy_in_territory_j, "overloaded"),
    )


def _verdict(sizing: Sizing) -> list[str]:
    service = sizing.round_the_clock
    # The estimate is for random POIs under the tightest limit. A plan that was found outranks it.
    none = "no estimate (see below)" if service else "no number is enough"
    lines = [f"estimate of robots needed: {_needs(sizing.fleet, none)}"]
    if sizing.if_heard != sizing.fleet:
        lines.append(f"with radios strong enough: {_needs(sizing.if_heard, none)}")
    if service:
        slots = listed([f"{count} at {dock}" for dock, count in service.slots.items()])
        lines.append(
            f"round the clock: {counted(service.robots, 'robot')} like {service.like}, "
            f"{service.working_robots} at work at a time, and "
            + counted(service.chargers, "charger")
            + f" ({slots})" * (len(service.slots) > 1)
        )
    return lines


def _needs(fleet: FleetSize, none: str) -> str:
    counts = (fleet.robots_needed_with_territories, fleet.robots_needed)
    if math.isinf(min(counts)):
        return none
    territories, anywhere = (_number(count, none) for count in counts)
    return f"{territories} in territories; {anywhere} if each ranges over the whole region"


def _number(value: float, infinite: str = "unbounded") -> str:
    if math.isinf(value):
        return infinite
    return f"{value:.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"
