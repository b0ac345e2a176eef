"""From tours to a plan: dwell times, TX powers and energies, and back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import kernel
from dyncov_ros.planning import cost_model
from dyncov_ros.planning.check import broken_limits
from dyncov_ros.planning.cost_model import Lap, Records, Sums, add_up
from dyncov_ros.planning.legs import Legs, yaw_of
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.wording import counted, listed

OPTIMALITY_GAP = 1e-6
# A robot that cannot keep up anyway stands for this share of its period, and so still gets round.
OVERLOADED_SHARE = 0.9
_MOST_POIS_UNCOMPILED = 2000


def sums_of(problem: Problem, robot: int, tour: Tour) -> Sums:
    """The sums of a tour that is not empty, under the problem's timing."""
    if problem.driven:
        problem.leg_table.measure(tour)
    legs, visits = problem.leg_table.legs, problem.visits[robot]
    if problem.poi_count > _MOST_POIS_UNCOMPILED:
        return compiled_sums(legs, problem.robots[[robot]], visits, np.array(tour))
    return add_up(legs, problem.robots[robot], visits, tour)


@kernel
def compiled_sums(legs: Legs, robots: Records, visits: Records, tour: Ints) -> Sums:
    return add_up(legs, robots[0], visits, tour)


def lap_of(problem: Problem, robot: int, tour: Tour) -> Lap:
    """The lap of a tour that is not empty, with a dock to itself."""
    limits = problem.robots[robot]
    return cost_model.lap_from(limits, _attainable(limits, sums_of(problem, robot, tour)), 0.0)


def tour_cost_j(problem: Problem, robot: int, tour: Tour) -> float:
    """The tour's weighted energy with a dock to itself, or infinity if it breaks a limit."""
    return _cost_j(problem.robots[robot], sums_of(problem, robot, tour) if tour else None, 0.0)


def total_cost_j(problem: Problem, tours: Tours | None) -> float:
    """The objective, or infinity if there are no tours or one breaks a limit."""
    if tours is None:
        return math.inf
    return sum(map(_cost_j, problem.robots, *_fleet_sums(problem, tours)))


def is_closed(cost_j: float, lower_bound_j: float) -> bool:
    """Whether the bound proves a plan of this cost optimal."""
    return math.isfinite(cost_j) and lower_bound_j >= cost_j * (1 - OPTIMALITY_GAP)


def plan_from_tours(problem: Problem, tours: Tours, lower_bound_j: float | None = None) -> Plan:
    """Price the tours and check the result. It is `degraded` if it breaks a limit."""
    return plan_from_cycles(problem, cycles_of(problem, tours), lower_bound_j)


def plan_from_cycles(
    problem: Problem, cycles: tuple[Cycle, ...], lower_bound_j: float | None = None
) -> Plan:
    """Check the cycles, one for each robot in order, and sum them up."""
    scenario = problem.scenario
    objective_j = sum(
        robot.weight * cycle.energy_j for robot, cycle in zip(scenario.robots, cycles, strict=True)
    )
    faults = broken_limits(problem, cycles)
    proved = lower_bound_j is not None and is_closed(objective_j, lower_bound_j)
    visits = [stop for cycle in cycles for stop in cycle.stops if stop.is_poi]
    limits_s = {poi.name: scenario.revisit_limit_s(poi) for poi in scenario.pois}
    has_limits = any(math.isfinite(poi.max_revisit_s) for poi in scenario.pois)
    shares = [stop.revisit_s / limits_s[stop.poi] for stop in visits if has_limits]
    return Plan(
        status="degraded" if faults else "optimal" if proved else "feasible",
        objective_j=objective_j,
        lower_bound_j=min(lower_bound_j or 0.0, objective_j),
        robots=cycles,
        notes=(*faults, *_remarks(problem, cycles, lower_bound_j is not None)),
        timing=scenario.timing,
        objective=scenario.objective,
        worst_revisit_s=max((stop.revisit_s for stop in visits), default=0.0),
        worst_revisit_share=max(shares, default=0.0),
    )


def cycles_of(problem: Problem, tours: Tours) -> tuple[Cycle, ...]:
    """A cycle for each robot's tour, with its dwells, powers and energy."""
    laps = laps_of(problem, tours)
    driven = laps if problem.driven else laps_of(problem.variant(timing="driven"), tours)
    return tuple(
        _cycle(problem, robot, tour, *laps[robot], driven[robot][0].period_s)
        if tour
        else Cycle(
            name=problem.scenario.robots[robot].name,
            length_m=0.0,
            period_s=0.0,
            energy_j=0.0,
            stops=(),
        )
        for robot, tour in enumerate(tours)
    )


def stop_of(problem: Problem, tour: Tour, order: int, **figures: float) -> Stop:
    """The stop at `tour[order]`, with its times and its power."""
    index = tour[order]
    place = problem.places[index]
    numbers: dict[str, Any] = {key: float(value) for key, value in figures.items()}
    return Stop(
        poi=place.name,
        x=float(place.x),
        y=float(place.y),
        virtual=index in problem.virtual_pois,
        via=problem.way(tour[order - 1], index)[1:-1],
        dock=index in problem.docks,
        yaw_rad=yaw_of(place),
        station=problem.stations[index] if problem.stations else "",
        **numbers,
    )


def tours_of(problem: Problem, plan: Plan) -> Tours:
    """The plan's cycles, matched by name, without repeats and without what a robot cannot do."""
    index = {place.name: number for number, place in enumerate(problem.places)}
    stops = {cycle.name: cycle.stops for cycle in plan.robots}
    seen: set[int] = set()
    tours = []
    for robot, barred in zip(problem.scenario.robots, problem.visits["barred"], strict=True):
        known = [index[stop.poi] for stop in stops.get(robot.name, ()) if stop.poi in index]
        known = [place for place in known if not barred[place]]
        kept = {place for place in known if place < problem.poi_count} - seen
        seen |= kept
        for optional in (problem.virtual_pois, problem.docks) if kept else ():
            kept.update([place for place in known if place in optional][:1])
        tours.append(tuple(place for place in dict.fromkeys(known) if place in kept))
    return tuple(tours)


def _cost_j(limits: Any, sums: Sums | None, round_s: float) -> float:
    if sums is None:
        return 0.0 if limits["may_idle"] else math.inf
    if math.isinf(round_s):
        return math.inf
    return float(cost_model.cost_j(limits, sums, round_s))


def _fleet_sums(problem: Problem, tours: Tours) -> tuple[list[Sums | None], list[float]]:
    """By robot: the sums of its tour, and the round at its dock if that has too few slots."""
    sums = [sums_of(problem, robot, tour) if tour else None for robot, tour in enumerate(tours)]
    return sums, _rounds_s(problem, tours, sums)


def _rounds_s(problem: Problem, tours: Tours, sums: Sequence[Any]) -> list[float]:
    rounds_s = np.zeros(len(tours))
    for place, dock in zip(problem.docks, problem.scenario.docks, strict=False):
        users = [robot for robot, tour in enumerate(tours) if place in tour]
        users = np.repeat(users, problem.robots["team_size"][users].astype(int)).tolist()
        if len(users) > dock.slots:
            turns = np.zeros((len(users), 3))
            for robot, turn in zip(users, turns, strict=True):
                cost_model.note_turn(problem.robots[robot], sums[robot], turn)
            rounds_s[users] = cost_model.shared_round_s(turns, dock.slots)
    return rounds_s.tolist()


def _attainable(limits: Any, sums: Sums) -> Sums:
    """`sums`, with a load that the robot can keep up with."""
    load = cost_model.linear_form(limits, sums)[1]
    overloaded = load > cost_model.MAX_LOAD
    return sums._replace(load=sums.load * OVERLOADED_SHARE / load) if overloaded else sums


def laps_of(problem: Problem, tours: Tours) -> dict[int, tuple[Lap, float]]:
    """By working robot: its lap, and the share of the growth that it clears."""
    sums = {robot: sums_of(problem, robot, tour) for robot, tour in enumerate(tours) if tour}
    eased = {robot: _attainable(problem.robots[robot], sums[robot]) for robot in sums}
    rounds_s = _rounds_s(problem, tours, [eased.get(robot) for robot in range(len(tours))])
    # Where the slots can never catch up, the check says so of the laps without waiting.
    rounds_s = [0.0 if math.isinf(round_s) else round_s for round_s in rounds_s]
    return {
        robot: (
            cost_model.lap_from(problem.robots[robot], eased[robot], rounds_s[robot]),
            eased[robot].load / sums[robot].load if sums[robot].load else 1.0,
        )
        for robot in sums
    }


def _cycle(
    problem: Problem, robot: int, tour: Tour, lap: Lap, cleared: float, driven_period_s: float
) -> Cycle:
    visits = problem.visits[robot, list(tour)]
    powers_w = visits["tx_power_w"]
    if not problem.intensive:
        powers_w = powers_w * np.equal(tour, cost_model.sender(problem.visits[robot], tour))
    dwells_s = visits["margin_s"] + visits["load"] * cleared * lap.period_s
    dwells_s[visits["charge_s_per_j"] > 0] = lap.charge_s
    dwells_s = np.maximum(dwells_s, problem.robots[robot]["sending_s"] * (powers_w > 0))
    revisit_s = lap.period_s / problem.robots[robot]["team_size"]
    stops = tuple(
        stop_of(problem, tour, order, dwell_s=dwell_s, tx_power_w=power_w, revisit_s=revisit_s)
        for order, (dwell_s, power_w) in enumerate(zip(dwells_s, powers_w, strict=True))
    )
    return Cycle(
        name=problem.scenario.robots[robot].name,
        length_m=float(lap.length_m),
        period_s=float(lap.period_s),
        energy_j=max(float(lap.energy_j), 0.0),
        stops=stops,
        driven_period_s=float(driven_period_s),
    )


def _remarks(problem: Problem, cycles: tuple[Cycle, ...], bounded: bool) -> Iterator[str]:
    if problem.closed_pois:
        yield f"closures shut off {listed(problem.closed_pois)}, which no robot visits"
    duration_s = problem.scenario.link.tx_duration_s
    senders = [stop for cycle in cycles for stop in cycle.stops if stop.tx_power_w > 0]
    hurried = list(dict.fromkeys(stop.poi for stop in senders if stop.dwell_s < duration_s))
    if hurried:
        yield (
            f"a transmission takes {duration_s:g} s, longer than the dwell at {listed(hurried)}; "
            "the robot waits until it has sent, so its real period is longer than planned"
        )
    if bounded and problem.parts.any() and not all(r.start for r in problem.scenario.robots):
        yield "the site is in parts; a robot without a start was given the one that most needs it"
    if bounded and problem.scenario.virtual_pois == "auto" and not problem.intensive:
        found = counted(len(problem.virtual_pois), "virtual POI")
        yield f"the status and the lower bound refer to the {found} found on the channel map"


@dataclass
class Incumbent:
    """The best feasible tours, and a proved lower bound: infinite if there can be no plan."""

    problem: Problem
    bound_j: float = 0.0
    tours: Tours | None = field(default=None, init=False)
    cost_j: float = field(default=math.inf, init=False)

    @property
    def settled(self) -> bool:
        """Whether the tours are proved optimal, or it is proved that there are none."""
        return math.isinf(self.bound_j) or is_closed(self.cost_j, self.bound_j)

    def offer(self, tours: Tours) -> None:
        """Keep `tours` if they are feasible and better."""
        pois = sorted(place for tour in tours for place in tour if place < self.problem.poi_count)
        cost_j = total_cost_j(self.problem, tours)
        if cost_j < self.cost_j and pois == list(range(self.problem.poi_count)):
            self.tours, self.cost_j = tours, cost_j

    def raise_bound(self, bound_j: float) -> None:
        self.bound_j = max(self.bound_j, float(bound_j))
