"""How many robots and chargers keep a site served day and night.

The tour-length law is too loose for a purchase, so the planner finds the fewest robots that keep
the limits as driven. It does so for each way of charging, and the smaller fleet is the answer.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dyncov_ros.analysis.density import Density
from dyncov_ros.analysis.result import RoundTheClock
from dyncov_ros.analysis.roster import (
    CHARGER_UTILISATION,
    MOST_PLANNED_POIS,
    arrange,
    charges,
    has_limits,
    lasts_the_hours,
    relief_load,
    with_headroom,
)
from dyncov_ros.planning.infeasibility import out_of_range
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.planning.problem import Problem, build_problem
from dyncov_ros.planning.replan import best_effort, replan
from dyncov_ros.protocol.charging import CUSHION
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario, Site

_Place = TypeVar("_Place", bound=Place)

_NO_PLAN = Plan(status="degraded", objective_j=0, lower_bound_j=0, robots=())


class UnservableError(Exception):
    """No number of robots and chargers is enough. The message says why."""


@dataclass(frozen=True)
class RandomPois:
    """A job of `count` POIs like the scenario's, anywhere in `density`."""

    density: Density
    count: int
    detour: float


def size_service(
    scenario: Scenario, robot: Robot, tx_power_w: float, random: RandomPois | None
) -> RoundTheClock:
    """For robots like `robot` that send at `tx_power_w`, on the scenario's own POIs by default."""
    total = random.count if random else len(scenario.pois)
    job = _job(_with_random_pois(scenario, random) if random else scenario, robot, tx_power_w)
    # A larger job is so many times the part that was planned.
    scale, errors = total / len(job.pois), []
    # What the scenario's own fleet can do needs no margin, since a mission would run as planned.
    fleets = list(filter(None, [_as_given(scenario) if scale == 1 and not random else None]))
    for way in (_sorties,) if job.charging == "every_lap" else (_shifts, _sorties):
        try:
            fleets.append(way(job, scale))
        except UnservableError as error:
            errors.append(error)
    if not fleets:
        raise errors[0]
    return min(fleets, key=lambda fleet: (fleet.robots, fleet.chargers))


def _as_given(scenario: Scenario) -> RoundTheClock | None:
    """The scenario's robots and docks, if `dyncov plan` would say that they keep the limits."""
    if not (charges(scenario) and has_limits(scenario)):
        return None
    found = arrange(build_problem(replace(scenario, timing="driven")), best_effort)
    if found is None:
        return None
    cycles = [cycle for cycle in found.plan.robots if cycle.stops]
    return RoundTheClock(
        like=scenario.robots[0].name,
        robots=len(scenario.robots),
        working_robots=len(cycles),
        chargers=sum(dock.slots for dock in scenario.docks),
        slots={dock.name: dock.slots for dock in scenario.docks},
        mean_power_w=sum(cycle.energy_j / cycle.period_s for cycle in cycles),
    )


def _with_random_pois(scenario: Scenario, random: RandomPois) -> Scenario:
    """Without walls, which the detour stands for. Part of a large job is as dense as the whole."""
    count, rng = min(random.count, MOST_PLANNED_POIS), np.random.default_rng(0)
    points = rng.permutation(random.density.points(20 * count))[:count]
    centre = random.density.box.mean(axis=0)
    stretch = random.detour * math.sqrt(count / random.count)

    def moved(place: _Place, position: ArrayLike, name: str) -> _Place:
        x, y = (centre + stretch * np.subtract(position, centre)).tolist()
        return replace(place, name=name, x=x, y=y)

    models = rng.permutation(len(scenario.pois))
    pois = tuple(
        moved(scenario.pois[models[row % len(models)]], point, f"random POI {row + 1}")
        for row, point in enumerate(points)
    )
    docks = tuple(moved(dock, dock.position, dock.name) for dock in scenario.docks)
    return replace(scenario, pois=pois, docks=docks, site=Site())


def _job(scenario: Scenario, robot: Robot, tx_power_w: float) -> Scenario:
    """One robot that is heard everywhere, with room in the limits and no queue at the docks."""
    gain_db = float(np.clip(scenario.link.needed_gain_db(max(tx_power_w, 1e-12)), -300, 300))
    centre = np.median([poi.position for poi in scenario.pois], axis=0).tolist()
    nearest = sorted(scenario.pois, key=lambda poi: math.dist(poi.position, centre))

    pois = tuple(
        replace(
            poi,
            gain_db=gain_db,
            growth_rate=poi.growth_rate * robot.service_rate / poi.service_rate_of(robot),
            service_rate={},
        )
        for poi in nearest[:MOST_PLANNED_POIS]
    )
    docks = [dock for dock in scenario.docks if dock.admits(robot.name)] or scenario.docks
    heard_w = max(robot.max_tx_power_w, 2 * scenario.link.needed_power_w(gain_db))
    job = replace(
        scenario,
        pois=pois,
        robots=(replace(robot, start=None, max_tx_power_w=heard_w),),
        docks=tuple(replace(dock, gain_db=gain_db, slots=len(pois), robots=None) for dock in docks),
        timing="driven",
        objective="energy",
        allow_idle_robots=True,
        virtual_pois=(),
        channel=None,
    )
    return with_headroom(job)


def _fewest_cycles(job: Scenario) -> tuple[Problem, list[Cycle]]:
    """Doubles the fleet until the search finds a plan, and then bisects."""
    alone = build_problem(job)
    if reasons := out_of_range(alone):
        raise UnservableError(reasons[0])

    def planned(count: int) -> Plan:
        robots = tuple(replace(job.robots[0], name=f"robot_{k + 1}") for k in range(count))
        return replan(replace(alone, scenario=replace(job, robots=robots)), _NO_PLAN)

    too_few, count = 0, 1
    most = max(len(job.pois) // int(alone.robots["min_stops"][0]), 1)
    while (plan := planned(count)).status == "degraded":
        if count == most:
            raise UnservableError(f"no plan was found even for {count}: {plan.notes[0]}")
        too_few, count = count, min(2 * count, most)
    while too_few + 1 < (count := sum(bool(cycle.stops) for cycle in plan.robots)):
        middle = (too_few + count) // 2
        if (fewer := planned(middle)).status == "degraded":
            too_few = middle
        else:
            plan = fewer
    return alone, [cycle for cycle in plan.robots if cycle.stops]


def _sorties(job: Scenario, scale: float) -> RoundTheClock:
    """Every robot works, and takes up a slot of its dock for a share of its period."""
    if scale > 1:
        raise UnservableError(f"charging in every lap is sized for at most {len(job.pois)} POIs")
    robot, (_, cycles) = job.robots[0], _fewest_cycles(replace(job, charging="every_lap"))
    shares: dict[str, list[float]] = {}
    for cycle in cycles:
        dock = next(stop for stop in cycle.stops if stop.dock)
        shares.setdefault(dock.poi, []).append(dock.dwell_s / cycle.period_s)
    # A queue makes a lap late, hence square-root staffing (Halfin and Whitt, 1981).
    slots = {
        name: min(math.ceil(sum(users) + math.sqrt(sum(users))), len(users))
        if job.hours.always
        else len(users)
        for name, users in shares.items()
    }
    return RoundTheClock(
        like=robot.name,
        robots=len(cycles),
        working_robots=len(cycles),
        chargers=sum(slots.values()),
        slots=slots,
        mean_power_w=sum(cycle.energy_j / cycle.period_s for cycle in cycles),
    )


def _shifts(job: Scenario, scale: float) -> RoundTheClock:
    """Each working robot is relieved once a shift, unless its battery lasts the working hours."""
    (problem, cycles), robot = _fewest_cycles(job), job.robots[0]
    problem = problem.variant(robots=tuple(replace(robot, name=cycle.name) for cycle in cycles))
    load, working = relief_load(problem, cycles, 1 - CUSHION), math.ceil(scale * len(cycles))
    if math.isinf(load.away):
        raise UnservableError("battery_wh leaves too few laps between the trips to a dock")
    spares = math.ceil(scale * load.away)
    slots = {
        name: min(math.ceil(scale * busy / CHARGER_UTILISATION), spares)
        for name, busy in load.slots.items()
    }
    if not job.hours.always:
        # Outside the hours, every robot is on a dock.
        spares *= not lasts_the_hours(problem, cycles)
        shares = {name: busy / sum(load.slots.values()) for name, busy in load.slots.items()}
        slots = _shared_out(working + spares, shares)
    return RoundTheClock(
        like=robot.name,
        robots=working + spares,
        working_robots=working,
        chargers=sum(slots.values()),
        slots=slots,
        mean_power_w=scale * load.mean_power_w,
    )


def _shared_out(count: int, shares: dict[str, float]) -> dict[str, int]:
    slots = dict.fromkeys(shares, 0)
    for _ in range(count if shares else 0):
        slots[max(shares, key=lambda name: count * shares[name] - slots[name])] += 1
    return slots
