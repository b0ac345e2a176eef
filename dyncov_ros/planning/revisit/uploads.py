"""Choosing again where and how fast walks upload, while their routes stay as they are."""

from typing import Any

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.compiled import kernel, subroutine
from dyncov_ros.planning.cost_model import SLACK, Records
from dyncov_ros.planning.delivery import nth_way, place_of, places_of, ways_to_send
from dyncov_ros.planning.legs import Legs
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.revisit.timing import (
    EXACT,
    Timetable,
    new_timetable,
    place_notes,
    time_walk,
)
from dyncov_ros.planning.teams import by_robot, by_team, teamed, teams_in

# About half a second, in the work of a `Timetable`.
_MOST_WORK = 50_000_000
# Uploads stay where they are unless a change saves this share of the energy.
_GAIN = 1e-3


def retuned(problem: Problem, walks: Tours, most_strain: float = 1.0) -> Tours:
    """`walks`, with each change of one stop that mends a limit, or else that saves energy.

    No saving takes a delay or a backlog above `most_strain` times its limit.
    """
    if not problem.delivers:
        return walks
    teams = teams_in(walks)
    if len(teams) < len(walks):
        return by_robot(teams, retuned(teamed(problem, teams), by_team(teams, walks), most_strain))
    notes, tuned = place_notes(problem), []
    for robot, walk in enumerate(walks):
        calls, table = np.array(walk, dtype=np.int64), new_timetable(problem, len(walk), notes)
        if problem.driven:
            problem.leg_table.measure(places_of(walk))
        if walk:
            data = problem.leg_table.legs, problem.robots[robot], problem.visits[robot]
            _retune(*data, calls, table, most_strain, _MOST_WORK // len(walks))
        tuned.append(tuple(calls.tolist()))
    return tuple(tuned)


@kernel
def _retune(
    legs: Legs,
    robot: Any,
    visits: Records,
    walk: Ints,
    table: Timetable,
    most_strain: float,
    most_work: int,
) -> None:
    """Make the best change of one stop, again and again."""
    while table.work[0] < most_work:
        breach, strain, period_s, energy_j = _judged(legs, robot, visits, walk, table)
        best_breach, best_j, best_at, best_call = breach, energy_j * (1.0 - _GAIN), -1, 0
        for order in range(len(walk)):
            kept, place = walk[order], place_of(walk[order])
            for way in range(ways_to_send(robot, visits[place], table.rates)):
                if table.work[0] < most_work:
                    walk[order] = nth_way(robot, place, way)
                    new = _judged(legs, robot, visits, walk, table)
                    mends = new[0] < best_breach * (1.0 - SLACK)
                    is_safe = new[1] <= max(strain, most_strain) and new[2] <= period_s
                    saves = new[3] < best_j and (is_safe or best_breach < breach)
                    if mends or (saves and new[0] <= best_breach):
                        best_breach, best_j, best_at, best_call = new[0], new[3], order, walk[order]
            walk[order] = kept
        if best_at < 0:
            return
        walk[best_at] = best_call


@subroutine
def _judged(
    legs: Legs, robot: Any, visits: Records, walk: Ints, table: Timetable
) -> tuple[float, float, float, float]:
    """How far the walk is beyond its limits, its greatest strain, its period and its energy."""
    lap, breach = time_walk(legs, robot, visits, walk, table, EXACT, 0.0)
    strain = 0.0
    for order in range(len(walk)):
        stop, limit_s = table.stops[order], visits[table.route[order]]["max_period_s"]
        for share in (stop["strain"], (stop["revisit_s"] + stop["contingency_s"]) / limit_s):
            breach += share * max(share - 1.0, 0.0)
        strain = max(strain, stop["strain"])
    return breach, strain, lap.period_s, lap.energy_j
