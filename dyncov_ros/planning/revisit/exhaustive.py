"""Proofs for small patrols: every walk over every set of POIs, and then every way to share them.

Walks are grown stop by stop, and dropped as soon as some POI must be late. If none reaches the
length allowed, what is proved holds for walks of any length.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, combinations
from typing import Any

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel, subroutine
from dyncov_ros.planning.budget import ALLOWED, DONE, Budget
from dyncov_ros.planning.cost_model import SLACK, Records
from dyncov_ros.planning.delivery import nth_way, ways_to_send
from dyncov_ros.planning.legs import Legs, leg_manoeuvre
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.revisit.bound import shortest_ways_m
from dyncov_ros.planning.revisit.timing import EXACT, Timetable, new_timetable, time_walk

MOST_POIS = 10
# With uploads, every set of virtual POIs is tried, and every way of sending at each stop.
_MOST_PLACES_WITH_UPLOADS = 8
_BETTER = 1 - 1e-7
_NODE_STEPS, _WORK_STEPS, _CALL_STEPS = 15, 3, 10_000
# A stop of the walk being grown. Times and energy are the least that they can be on leaving it.
_NODE = np.dtype(
    [
        *((key, "i8") for key in ("member", "unseen", "way")),
        *((key, "f8") for key in ("clock_s", "energy_j", "facing", "arrived_s", "left_s")),
    ]
)
# A place that the walk must visit, and its last visit so far.
_MEMBER = np.dtype([("place", "i8"), ("visits", "i8"), ("arrived_s", "f8"), ("left_s", "f8")])
_BEST = np.dtype([("score", "f8"), ("energy_j", "f8"), ("size", "i8"), ("is_cut", "?")])


@dataclass(frozen=True)
class Verdict:
    """The best walks below the ceiling, if there are any.

    `is_general` says that no longer walks could have done better.
    """

    walks: Tours | None
    value: float
    is_general: bool


def is_small(problem: Problem) -> bool:
    if problem.delivers and len(problem.places) > _MOST_PLACES_WITH_UPLOADS:
        return False
    return problem.poi_count <= MOST_POIS and not problem.docks


def best_walks(
    problem: Problem,
    yardsticks: Floats,
    most_stops: int,
    budget: Budget,
    *,
    score: float,
    energy_j: float | None,
) -> Verdict | None:
    """The least energy below `energy_j` within `score`, or else the least score below that.

    None if the budget ran out.
    """
    if problem.driven:
        problem.leg_table.measure_near()
    job = partial(_best_walks, problem, yardsticks, most_stops, score, energy_j)
    return budget.counted([job])[0]


def _best_walks(
    problem: Problem,
    yardsticks: Floats,
    most_stops: int,
    score: float,
    energy_j: float | None,
    counter: Ints,
) -> Verdict | None:
    count, scenario = problem.poi_count, problem.scenario
    ceiling = (score if energy_j is None else energy_j) * _BETTER
    most = count - scenario.min_stops * (len(problem.robots) - 1) * (not scenario.allow_idle_robots)
    fewest = count if len(problem.robots) == 1 else scenario.min_stops
    subsets = [[poi for poi in range(count) if mask >> poi & 1] for mask in range(1 << count)]
    grower = _Grower(problem, yardsticks, most_stops, counter)
    found: dict[int, dict[int, tuple[float, Tour]]] = {}
    hoped: dict[int, dict[int, tuple[float, Tour]]] = {}
    for robots in problem.vehicle_types:
        idle: dict[int, tuple[float, Tour]] = {0: (0.0, ())} if scenario.allow_idle_robots else {}
        options, hopes = dict(idle), dict(idle)
        conflicts = grower.conflicts(robots[0], score)
        for mask, pois in enumerate(subsets):
            if counter[DONE] > counter[ALLOWED]:
                break
            if fewest <= len(pois) <= most and not any(mask & pair == pair for pair in conflicts):
                value, walk, is_cut = grower.best(robots[0], pois, score, energy_j)
                if walk:
                    options[mask] = (value, walk)
                if walk or is_cut:
                    hopes[mask] = (0.0 if is_cut else value, walk)
        found |= dict.fromkeys(robots, options)
        hoped |= dict.fromkeys(robots, hopes)
    if counter[DONE] > counter[ALLOWED]:
        return None
    combine = max if energy_j is None else operator.add
    value, walks = _best_partition(found, count, combine)
    is_general = _best_partition(hoped, count, combine)[0] >= min(value, ceiling)
    return Verdict(walks if value < ceiling else None, min(value, ceiling), is_general)


def _best_partition(
    options: dict[int, dict[int, tuple[float, Tour]]],
    count: int,
    combine: Callable[[float, float], float],
) -> tuple[float, Tours]:
    """One option for each robot, which cover each POI once. Sets of POIs are bit masks."""
    best: dict[int, tuple[float, Tours]] = {0: (0.0, ())}
    everything = (1 << count) - 1
    for robot in range(len(options)):
        before, best = best, {}
        for covered, (so_far, walks) in before.items():
            mask = free = everything ^ covered
            while True:
                if mask in options[robot]:
                    value, walk = options[robot][mask]
                    if combine(so_far, value) < best.get(covered | mask, (math.inf,))[0]:
                        best[covered | mask] = (combine(so_far, value), (*walks, walk))
                if mask == 0:
                    break
                mask = (mask - 1) & free
    return best.get(everything, (math.inf, ()))


class _Grower:
    """Runs the kernel for one set of POIs after another."""

    def __init__(
        self, problem: Problem, yardsticks: Floats, most_stops: int, counter: Ints
    ) -> None:
        self._problem, self._most_stops, self._counter = problem, most_stops, counter
        self._yardsticks = np.append(yardsticks, [math.inf] * len(problem.virtual_pois))
        self._apart_m = shortest_ways_m(problem)
        self._table = new_timetable(problem, most_stops)
        self._walks = np.zeros((2, most_stops), dtype=np.int64)

    def best(
        self, robot: int, pois: list[int], score: float, energy_j: float | None
    ) -> tuple[float, Tour, bool]:
        """The best walk's score or weighted energy, the walk, and whether longer ones were cut."""
        problem, limits, visits = self._problem, self._problem.robots[robot], self._problem.visits
        by_score = energy_j is None
        best = np.zeros(1, _BEST)
        best["score"] = score * (_BETTER if by_score else 1 + SLACK)
        best["energy_j"] = math.inf if energy_j is None else energy_j / limits["weight"]
        is_unheard = problem.intensive and not visits["heard"][robot, pois].all()
        if is_unheard or visits["barred"][robot, pois].any():
            return math.inf, (), False
        # The least urgent POI comes first, since a walk has the fewest rotations that begin there.
        pois = sorted(pois, key=lambda poi: -visits["max_period_s"][robot, poi])
        is_cut = False
        for places in ([*pois, *extra] for extra in self._virtual_stops(robot, pois)):
            if visits["heard"][robot, places].any():
                is_cut |= self._grown(limits, robot, places, by_score, best)
        walk = tuple(self._walks[1, : best["size"].item()].tolist())
        value = best["score"] / _BETTER if by_score else best["energy_j"] * limits["weight"]
        return value.item(), walk, is_cut

    def _virtual_stops(self, robot: int, pois: list[int]) -> Iterator[tuple[int, ...]]:
        """Each set of virtual POIs that a walk over `pois` may have a use for."""
        problem, powers_w = self._problem, self._problem.needed_power_w
        useful = [p for p in problem.virtual_pois if not problem.visits["barred"][robot, p]]
        if not problem.delivers:
            useful = [place for place in useful if powers_w[place] < powers_w[pois].min()]
        most = len(useful) if problem.delivers else 1
        return chain.from_iterable(combinations(useful, count) for count in range(most + 1))

    def conflicts(self, robot: int, score: float) -> list[int]:
        """As bit masks, the pairs of POIs that make each other late even with no others."""
        limits, masks = self._problem.robots[robot].copy(), []
        limits["budget_j"], limits["delivers"], limits["team_size"] = math.inf, False, 1
        for one, other in combinations(range(self._problem.poi_count), 2):
            best = np.array([(score * (1 + SLACK), math.inf, 0, False)], _BEST)
            if not (self._grown(limits, robot, [one, other], False, best) or best["size"]):
                masks.append(1 << one | 1 << other)
        return masks

    def _grown(
        self, limits: Any, robot: int, places: list[int], by_score: bool, best: Records
    ) -> bool:
        """Improve `best` with walks over `places`. Returns whether longer ones were cut."""
        problem, members = self._problem, np.zeros(len(places), _MEMBER)
        members["place"] = places
        data = problem.leg_table.legs, self._apart_m, limits, problem.visits[robot]
        yardsticks = self._yardsticks * problem.robots[robot]["team_size"]
        # Short walks are quickly searched, and give the bound that prunes the long ones.
        for size in (len(places), len(places) + 2, self._most_stops):
            room = members, np.zeros(min(size, self._most_stops), _NODE), self._walks, self._table
            _grow(*data, yardsticks, by_score, *room, best, self._counter)
            if not best["is_cut"]:
                return False
        return True


@kernel
def _grow(
    legs: Legs,
    apart_m: Floats,
    robot: Any,
    visits: Records,
    yardsticks: Floats,
    by_score: bool,
    members: Records,
    nodes: Records,
    walks: Ints,
    table: Timetable,
    bests: Records,
    counter: Ints,
) -> None:
    """Search depth first from the first member. A better walk goes to `bests` and `walks[1]`."""
    best, pace, root = bests[0], robot["seconds_per_metre"], members[0]["place"]
    best["is_cut"] = False
    counter[DONE] += _CALL_STEPS
    for member in members:
        place = member["place"]
        member["visits"], member["left_s"] = 0, 0.0
        member["arrived_s"] = -visits[place]["margin_s"] - apart_m[place, root] * pace
    members[0]["arrived_s"] = 0.0
    depth, choice = 0, 0
    while counter[DONE] <= counter[ALLOWED]:
        if choice < len(members):
            counter[DONE] += _NODE_STEPS
            _arrive(legs, robot, visits, table, members, nodes, depth, choice)
            if _is_alive(apart_m, robot, visits, yardsticks, members, nodes, depth, best):
                if nodes[depth]["unseen"] == 0 and choice != 0:
                    data = legs, robot, visits, yardsticks, by_score
                    _close(*data, members, nodes[: depth + 1], walks, table, best, counter)
                if depth + 1 < len(nodes):
                    depth, choice = depth + 1, 0
                    continue
                best["is_cut"] = True
        else:
            depth -= 1
        if depth == 0:
            return
        node = nodes[depth]
        member, choice = members[node["member"]], node["member"] + 1
        member["arrived_s"], member["left_s"] = node["arrived_s"], node["left_s"]
        member["visits"] -= 1


@inlined
def _limit_s(visits: Records, yardsticks: Floats, best: Any, place: int) -> float:
    return min(visits[place]["max_period_s"], best["score"] * yardsticks[place])


@subroutine
def _arrive(
    legs: Legs,
    robot: Any,
    visits: Records,
    table: Timetable,
    members: Records,
    nodes: Records,
    depth: int,
    choice: int,
) -> None:
    """Add a stop. Its node keeps the member's times from before, so that it can be taken back."""
    node, member = nodes[depth], members[choice]
    place, visit = member["place"], visits[member["place"]]
    clock_s, energy_j, facing, unseen = 0.0, 0.0, math.nan, len(members)
    if depth > 0:
        last = nodes[depth - 1]
        before, unseen, lost_s = members[last["member"]]["place"], last["unseen"], 0.0
        if robot["driven"]:
            lost_s, facing = leg_manoeuvre(legs, robot, before, place, last["facing"])
        leg_m = legs.distances[before, place]
        clock_s = last["clock_s"] + leg_m * robot["seconds_per_metre"] + lost_s
        energy_j = last["energy_j"] + leg_m * robot["driving_j_per_metre"]
        energy_j += lost_s * robot["moving_power_w"]
    dwell_s = visit["margin_s"] + visit["load"] * (clock_s - member["left_s"])
    dwell_s, retry_s = dwell_s / (1.0 - min(visit["load"], 0.999)), 0.0
    if robot["intensive"] and visit["tx_power_w"] > 0:
        dwell_s, retry_s = max(dwell_s, robot["sending_s"]), robot["retry_s"]
        energy_j += robot["tx_duration_s"] * visit["tx_power_w"]
    # Wherever the result is uploaded, that takes at least this.
    upload_s = table.places[place]["bytes"] * table.rates[0]["s_per_byte"]
    energy_j += upload_s * robot["stopped_power_w"]
    node["member"], node["unseen"] = choice, unseen - (member["visits"] == 0)
    node["arrived_s"], node["left_s"] = member["arrived_s"], member["left_s"]
    node["clock_s"], node["facing"] = clock_s + dwell_s + retry_s, facing
    node["energy_j"] = energy_j + (dwell_s + retry_s) * robot["stopped_power_w"]
    member["arrived_s"], member["left_s"] = clock_s, clock_s + dwell_s
    member["visits"] += 1


@subroutine
def _is_alive(
    apart_m: Floats,
    robot: Any,
    visits: Records,
    yardsticks: Floats,
    members: Records,
    nodes: Records,
    depth: int,
    best: Any,
) -> bool:
    """Whether the walk so far can still become one that is on time, and better than the best."""
    node, root = nodes[depth], members[0]["place"]
    newest = members[node["member"]]
    here = newest["place"]
    if depth > 0 and nodes[depth - 1]["member"] == node["member"]:
        return False
    may_repeat = robot["team_size"] == 1 if visits[here]["poi"] else robot["delivers"]
    if newest["visits"] > 1 and not may_repeat:
        return False
    if newest["arrived_s"] - node["arrived_s"] > _limit_s(visits, yardsticks, best, here):
        return False
    home_m = apart_m[here, root]
    for member in members:
        place = member["place"]
        soonest_s = node["clock_s"] + apart_m[here, place] * robot["seconds_per_metre"]
        if soonest_s - member["arrived_s"] > _limit_s(visits, yardsticks, best, place):
            return False
        if member["visits"] == 0:
            home_m = max(home_m, apart_m[here, place] + apart_m[place, root])
    least_j = node["energy_j"] + home_m * robot["driving_j_per_metre"]
    return bool(least_j < best["energy_j"] and least_j <= robot["budget_j"])


@subroutine
def _close(
    legs: Legs,
    robot: Any,
    visits: Records,
    yardsticks: Floats,
    by_score: bool,
    members: Records,
    nodes: Records,
    walks: Ints,
    table: Timetable,
    best: Any,
    counter: Ints,
) -> None:
    """Price the walk that goes home from here in each way of sending, and keep the best."""
    size = len(nodes)
    # The first stop matters to where the robot rests, and to which of its visits transmits.
    sends_once = robot["driven"] and not (robot["intensive"] or robot["delivers"])
    for first in range(size if robot["min_period_s"] > 0 or sends_once else 1):
        walk, has_more = walks[0, :size], True
        while has_more and counter[DONE] <= counter[ALLOWED]:
            for order in range(size):
                node = nodes[(first + order) % size]
                place = members[node["member"]]["place"]
                walk[order] = nth_way(robot, place, node["way"]) if robot["delivers"] else place
            lap, excess = time_walk(legs, robot, visits, walk, table, EXACT, 0.0)
            counter[DONE], table.work[0] = counter[DONE] + _WORK_STEPS * table.work[0], 0
            score = 0.0
            for order in range(size):
                stop, place = table.stops[order], table.route[order]
                excess += stop["revisit_s"] + stop["contingency_s"] > visits[place]["max_period_s"]
                excess += stop["overdue_s"] > 0
                score = max(score, stop["revisit_s"] / yardsticks[place])
            if excess == 0 and score <= best["score"] and lap.energy_j < best["energy_j"]:
                if by_score:
                    best["score"] = score * _BETTER
                else:
                    best["energy_j"] = lap.energy_j
                best["size"] = size
                for order in range(size):
                    walks[1, order] = walk[order]
            has_more = robot["delivers"] and _next_ways(robot, visits, table, members, nodes)


@inlined
def _next_ways(
    robot: Any, visits: Records, table: Timetable, members: Records, nodes: Records
) -> bool:
    """Count on through the stops' ways of sending. False once they are all back at the first."""
    for node in nodes:
        node["way"] += 1
        if node["way"] < ways_to_send(robot, visits[members[node["member"]]["place"]], table.rates):
            return True
        node["way"] = 0
    return False
