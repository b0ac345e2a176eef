"""From walks to cycles with their times, powers and uploads, and back."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dyncov_ros.planning.cost_model import SLACK, Lap
from dyncov_ros.planning.costing import cycles_of, stop_of, tours_of
from dyncov_ros.planning.delivery import (
    ALL_RESULTS,
    NO_RESULTS,
    call_at,
    fastest_rate,
    place_of,
    places_of,
    rates_of,
)
from dyncov_ros.planning.legs import manoeuvring_s
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.revisit.timing import (
    EXACT,
    Timetable,
    new_timetable,
    place_notes,
    time_walk,
)
from dyncov_ros.planning.teams import by_robot, by_team, members_cycles, teamed, teams_in, teams_of

_MOST_ROUNDS = 12


def has_repeats(walk: Tour) -> bool:
    return len(set(places_of(walk))) < len(walk)


def single_visits(problem: Problem, walks: Tours) -> Tours:
    """The walks' places, with each POI once and at most one virtual POI."""
    tours = []
    for walk in walks:
        places = list(dict.fromkeys(places_of(walk)))
        spare = [place for place in places if place in problem.virtual_pois][1:]
        tours.append(tuple(place for place in places if place not in spare))
    return tuple(tours)


def cycles_along(problem: Problem, walks: Tours) -> tuple[Cycle, ...]:
    """A cycle for each robot's walk, with its dwells, powers, uploads and energy."""
    teams = teams_in(walks)
    if len(teams) == len(walks):
        return _cycles(problem, walks)
    joint, walks = teamed(problem, teams), by_team(teams, walks)
    cycles: dict[int, Cycle] = {}
    for index, (team, cycle) in enumerate(zip(teams, _cycles(joint, walks), strict=True)):
        driving_s = _driving_s(joint, index, places_of(walks[index])) if len(team) > 1 else 0.0
        members = members_cycles(problem, team, joint.scenario.robots[index], cycle, driving_s)
        cycles |= dict(zip(team, members, strict=True))
    return tuple(cycles[robot] for robot in sorted(cycles))


def walks_of(problem: Problem, plan: Plan) -> Tours:
    """As `tours_of`, but with the plan's repeat visits, its uploads and its teams."""
    teams = teams_of(problem, plan)
    if len(teams) < len(problem.robots):
        return by_robot(teams, walks_of(teamed(problem, teams), plan))
    stops = {cycle.name: cycle.stops for cycle in plan.robots}
    walks = []
    for robot, tour in enumerate(tours_of(problem, plan)):
        places = list(tour)
        if tour and problem.delivers:
            places += [p for p in problem.virtual_pois if not problem.visits["barred"][robot, p]]
        kept = {problem.places[place].name: place for place in places}
        walk: list[int] = []
        for stop in (
            s for s in stops.get(problem.scenario.robots[robot].name, ()) if s.poi in kept
        ):
            place = kept[stop.poi]
            may_repeat = place < problem.poi_count or (stop.virtual and problem.delivers)
            if place not in places_of(walk[-1:] if may_repeat else walk):
                walk.append(_call_like(problem, robot, place, stop) if problem.delivers else place)
        is_closed = len(walk) > 1 and place_of(walk[0]) == place_of(walk[-1])
        walks.append(tuple(walk[:-1] if is_closed else walk))
    return tuple(walks)


def _call_like(problem: Problem, robot: int, place: int, stop: Stop) -> int:
    """The call that sends as `stop` did, as far as its power and its times tell."""
    if not stop.tx_power_w:
        return call_at(place, NO_RESULTS, 0)
    visit, rates = problem.visits[robot, place], rates_of(problem.scenario.link)
    if problem.intensive and rates["s_per_byte"][0] and not (stop.upload_s or stop.dock):
        return call_at(place, NO_RESULTS, 0)
    factors = rates["power_factor"][fastest_rate(problem.robots[robot], visit, rates) :]
    gaps = np.abs(np.log(factors * visit["needed_power_w"] / stop.tx_power_w))
    return call_at(place, ALL_RESULTS, int(gaps.argmin()) if len(gaps) else 0)


def _is_plain(problem: Problem, walks: Tours) -> bool:
    """Whether the closed forms apply."""
    return not (problem.delivers or any(map(has_repeats, walks)))


def _driving_s(problem: Problem, robot: int, route: Tour) -> float:
    limits = problem.robots[robot]
    lost_s = manoeuvring_s(problem.leg_table.legs, limits, route) if problem.driven else 0.0
    return float(problem.length_m(route) * limits["seconds_per_metre"] + lost_s)


def _cycles(problem: Problem, walks: Tours) -> tuple[Cycle, ...]:
    if _is_plain(problem, walks):
        return cycles_of(problem, walks)
    timed = _timed(problem, walks)
    driven = timed if problem.driven else _timed(problem.variant(timing="driven"), walks)
    cycles = list(cycles_of(problem, ((),) * len(walks)))
    for robot, (lap, table) in timed.items():
        cycles[robot] = replace(
            cycles[robot],
            length_m=float(lap.length_m),
            period_s=float(lap.period_s),
            energy_j=max(float(lap.energy_j), 0.0),
            stops=tuple(_stops(problem, robot, table)),
            driven_period_s=float(driven[robot][0].period_s),
            held_bytes=float(table.held_bytes[0]),
        )
    return tuple(cycles)


def _timed(problem: Problem, walks: Tours) -> dict[int, tuple[Lap, Timetable]]:
    """By working robot. Those that take turns at a dock all wait for its round."""
    notes = place_notes(problem)

    def timed_with(robot: int, round_s: float) -> tuple[Lap, Timetable]:
        walk, table = walks[robot], new_timetable(problem, len(walks[robot]), notes)
        if problem.driven:
            problem.leg_table.measure(places_of(walk))
        data = problem.leg_table.legs, problem.robots[robot], problem.visits[robot]
        return time_walk(*data, walk, table, EXACT, round_s)[0], table

    timed = {robot: timed_with(robot, 0.0) for robot, walk in enumerate(walks) if walk}
    sizes = problem.robots["team_size"]
    for place, dock in zip(problem.docks, problem.scenario.docks, strict=False):
        users = [robot for robot in timed if place in places_of(walks[robot])]
        round_s, before = SLACK, None
        for _ in range(_MOST_ROUNDS if sizes[users].sum() > dock.slots else 0):
            waiting = {robot: timed_with(robot, round_s) for robot in users}
            needed_s = sum(sizes[r] * lap.charge_s for r, (lap, _) in waiting.items()) / dock.slots
            if needed_s <= round_s * (1 + SLACK):
                timed |= waiting
                break
            # Waiting takes more charging, in proportion, so the secant method soon ends.
            growth = (needed_s - before[1]) / (round_s - before[0]) if before else 0.0
            if growth >= 1:
                break
            round_s, before = round_s + (needed_s - round_s) / (1 - growth), (round_s, needed_s)
    return timed


def _stops(problem: Problem, robot: int, table: Timetable) -> Iterator[Stop]:
    route = tuple(table.route.tolist())
    for order, stop in enumerate(table.stops):
        yield stop_of(
            problem,
            route,
            order,
            dwell_s=stop["dwell_s"],
            tx_power_w=stop["tx_w"],
            revisit_s=stop["revisit_s"] / problem.robots[robot]["team_size"],
            upload_s=stop["upload_s"],
            delay_s=stop["delay_s"] * (route[order] < problem.poi_count),
        )
