"""What the planner hands out."""

from dataclasses import dataclass
from typing import Literal

from dyncov_ros.arrays import Point


@dataclass(frozen=True, kw_only=True)
class Stop:
    """One stop of a cycle. `via` holds the corners between the previous stop and this one."""

    poi: str
    x: float
    y: float
    dwell_s: float
    tx_power_w: float
    virtual: bool = False
    via: tuple[Point, ...] = ()

    @property
    def position(self) -> Point:
        return (self.x, self.y)


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """One robot's closed route and its cost per period. An idle robot has no stops."""

    name: str
    length_m: float
    period_s: float
    energy_j: float
    stops: tuple[Stop, ...]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A cycle for each robot. Only replanning gives a `degraded` plan, which breaks limits."""

    status: Literal["optimal", "feasible", "degraded"]
    objective_j: float
    lower_bound_j: float
    robots: tuple[Cycle, ...]
    notes: tuple[str, ...] = ()
