"""What the planner hands out."""

from dataclasses import dataclass
from typing import Literal

from dyncov_ros.arrays import Point


@dataclass(frozen=True, kw_only=True)
class Stop:
    """One stop of a cycle. `via` holds the corners between the previous stop and this one.

    `dwell_s` includes the POI's `visit_s`. At a `dock`, it is the time to charge.
    `revisit_s` is the time since the arrival here before this one. `station` is the one that hears
    best here, where there are several.

    A robot sends where `tx_power_w` is above 0. There it stands for `upload_s` after its dwell, to
    upload the results that it holds. `delay_s` is the time from the arrival until the station
    holds this visit's result, and 0 where the scenario leaves uploads unplanned.
    """

    poi: str
    x: float
    y: float
    dwell_s: float
    tx_power_w: float
    virtual: bool = False
    via: tuple[Point, ...] = ()
    dock: bool = False
    yaw_rad: float | None = None
    station: str = ""
    revisit_s: float = 0.0
    upload_s: float = 0.0
    delay_s: float = 0.0

    @property
    def position(self) -> Point:
        return (self.x, self.y)

    @property
    def is_poi(self) -> bool:
        return not (self.virtual or self.dock)


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """One robot's closed route and its cost per period. An idle robot has no stops.

    A POI may stand several times among the stops. `driven_period_s` is the period with turning,
    braking and the time to transmit, whatever the plan's timing; 0 where it is not known.
    `out_of_reach_s` is the longest time for which the station cannot count on reaching the robot,
    and `held_bytes` the most that it holds of results.

    Robots that share a cycle have the same stops, period and `leader`, which names the first of
    them and is empty for a robot on its own. Each reaches a stop `offset_s` after the leader.
    """

    name: str
    length_m: float
    period_s: float
    energy_j: float
    stops: tuple[Stop, ...]
    driven_period_s: float = 0.0
    out_of_reach_s: float = 0.0
    held_bytes: float = 0.0
    leader: str = ""
    offset_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A cycle for each robot. Only a mission gives a `degraded` plan, which breaks limits.

    Its figures, status and bounds are about its `timing` and `objective`. `worst_revisit_share` is
    the worst revisit over its limit, and 0 unless POIs have limits of their own. The objective
    `revisit` bounds that share where all POIs have limits, and else `worst_revisit_s`.
    """

    status: Literal["optimal", "feasible", "degraded"]
    objective_j: float
    lower_bound_j: float
    robots: tuple[Cycle, ...]
    notes: tuple[str, ...] = ()
    timing: Literal["ideal", "driven"] = "ideal"
    objective: Literal["energy", "revisit"] = "energy"
    worst_revisit_s: float = 0.0
    lower_bound_s: float = 0.0
    worst_revisit_share: float = 0.0
    lower_bound_share: float = 0.0
