"""Running the search over walks: rounds of annealing, in two threads."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import broken_limits
from dyncov_ros.planning.cost_model import SLACK
from dyncov_ros.planning.delivery import place_of, places_of
from dyncov_ros.planning.legs import Legs
from dyncov_ros.planning.motion import ramps_s
from dyncov_ros.planning.problem import Problem, Tour, Tours
from dyncov_ros.planning.revisit.anneal import BASE_PRICE, CONTROL, ROUTE, Instance, State, anneal
from dyncov_ros.planning.revisit.timing import new_timetable, place_notes
from dyncov_ros.planning.revisit.walks import cycles_along
from dyncov_ros.planning.search.cooling import Cooling
from dyncov_ros.planning.search.state import NOBODY, neighbours_of, new_rng

_WORK_S = 1e-8
_NEIGHBOURS = 20
_MOST_LEGS_TABULATED = 500_000
_FIRST_STEPS_PER_POI = 1500
_GROWTH = 1.4
# Temperatures, in legs.
_HOT, _WARM, _COOL, _COLD = 1.5, 0.7, 0.3, 0.1
_FREEZING_SHARE = 0.1
# A POI changes hands in a running plan only to save this share of a leg.
_MOVE_FEE = 0.2
# A round that gains less than this share has stalled.
_GAIN = 1e-3


@dataclass(frozen=True, order=True)
class Found:
    """Walks, which sort from best to worst. `shortfall` is the higher of score and goal."""

    breach: float
    shortfall: float
    energy: float
    score: float
    walks: Tours


class WalkSearch:
    """Keeps the limits, then lowers the score to `goal`, and then the energy.

    It is seeded, and can be given more time again and again. With `running`, departures from
    `start` have a price.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        start: Tours,
        yardsticks: Floats,
        goal: float,
        *,
        running: bool = False,
    ) -> None:
        self._problem, self._seed, self._goal = problem, seed, goal
        self._running, self._rounds, self._stalls = running, 0, 0
        count, self._notes = problem.poi_count, place_notes(problem)
        neighbours = neighbours_of(problem.distances[:count, :count])[:, :_NEIGHBOURS].copy()
        former_robots = self._owners(start if running else ())
        if problem.driven:
            problem.leg_table.measure_near()
        data = _tabulated(problem), problem.robots, problem.visits, neighbours, yardsticks
        self._instance = Instance(*data, former_robots, len(problem.virtual_pois))
        robots, near = problem.robots, neighbours[:, 1:5].astype(int)
        leg_m = np.take_along_axis(problem.distances[:count], near, axis=1).sum() / max(
            near.size, 1
        )
        self._leg_s = float(np.median(leg_m * robots["seconds_per_metre"])) or 1.0
        leg_j = (
            leg_m * robots["driving_j_per_metre"] + 0.1 * self._leg_s * robots["stopped_power_w"]
        )
        self._leg_j = float(np.median(robots["weight"] * leg_j)) or 1.0
        self.best = self._priced(start)

    @property
    def fits(self) -> bool:
        return self.best.breach == 0

    def offer(self, walks: Tours) -> None:
        self.best = min(self.best, self._priced(walks))

    def aim_at(self, goal: float) -> None:
        self._goal, self._rounds, self._stalls = goal, 0, 0
        self.best = self._priced(self.best.walks)

    def run(self, budget: Budget, stalls: int, *, until_it_fits: bool = False) -> None:
        """Anneal in ever longer rounds, until `budget` is spent or `stalls` in a row fail."""
        while not (budget.spent or self._stalls >= stalls or (until_it_fits and self.fits)):
            steps = _FIRST_STEPS_PER_POI * self._problem.poi_count * _GROWTH**self._rounds
            seconds = steps * self._step_s(sum(map(len, self.best.walks)))
            share = budget.part(seconds if budget.left_s > 2 * seconds else math.inf)
            self._rounds += 1
            starts = [(self.best.walks, _WARM), (self.best.walks, _COOL)]
            if self._rounds == 1 or self._stalls % 2:
                starts[1] = (self._afresh(), _HOT)
            jobs = [partial(self._anneal, *start, thread) for thread, start in enumerate(starts)]
            before = self.best
            for found in share.shared_out(jobs):
                self.offer(found.walks)
            pairs = [(self.best.breach, before.breach), (self.best.shortfall, before.shortfall)]
            pairs.append((self.best.energy, before.energy))
            gained = any(new < old * (1 - _GAIN) for new, old in pairs)
            self._stalls = 0 if gained else self._stalls + 1

    def _afresh(self) -> Tours:
        """Equal sectors of the site, since annealing seldom redraws the robots' territories."""
        problem = self._problem
        if self._running or problem.docks:
            return self.best.walks
        east_m, north_m = problem.leg_table.legs.poses[: problem.poi_count, :2].T
        bearings = np.arctan2(north_m - north_m.mean(), east_m - east_m.mean())
        order = np.argsort((bearings + self._rounds) % math.tau, kind="stable")
        return tuple(tuple(part.tolist()) for part in np.array_split(order, len(problem.robots)))

    def _priced(self, walks: Tours) -> Found:
        """`walks` with any POI that they lack, and with what the annealer leaves out."""
        problem = self._problem
        found = self._anneal(walks, _COLD, 0, Budget(0))
        if problem.driven and sum(problem.leg_table.measure(places_of(w)) for w in found.walks):
            found = self._anneal(found.walks, _COLD, 0, Budget(0))
        # It takes each robot to have its dock to itself.
        if problem.docks and (faults := broken_limits(problem, cycles_along(problem, found.walks))):
            return Found(found.breach + len(faults), math.inf, math.inf, found.score, found.walks)
        return found

    def _anneal(self, start: Tours, heat: float, thread: int, budget: Budget) -> Found:
        count, robots = self._problem.poi_count, len(start)
        start = tuple(map(self._allowed, range(robots), start))
        room = max(8 * count + 16, count + 4 + max(map(len, start)))
        walks, routes = np.zeros((robots + 2, room), dtype=np.int64), np.zeros(robots + 2, ROUTE)
        for robot, walk in enumerate(start):
            walks[robot, : len(walk)], routes["size"][robot] = walk, len(walk)
        state = State(
            walks,
            routes,
            self._owners(start),
            np.full(count + robots, BASE_PRICE),
            new_timetable(self._problem, room, self._notes),
            new_rng(self._seed, self._rounds, thread, round(1e6 * min(self._goal, 1e6))),
        )
        best, sizes = np.zeros((robots, room), dtype=np.int64), np.zeros(robots, dtype=np.int64)
        control = np.zeros(1, CONTROL)
        control["leg_s"], control["leg_j"] = self._leg_s, self._leg_j
        control["move_fee"], control["goal"] = _MOVE_FEE, self._goal * (1 + SLACK)
        control["breach"] = control["score"] = control["energy"] = math.inf
        for warmth, seconds in Cooling(heat, _COLD, _FREEZING_SHARE).slices(budget):
            control["temperature"], work = warmth, math.ceil(seconds / _WORK_S)
            anneal(self._instance, state, best, sizes, control, work)
            budget.charge(max(work, state.table.work.item()) * _WORK_S)
        breach, score, energy = (control[key].item() for key in ("breach", "score", "energy"))
        found = tuple(tuple(walk[:size].tolist()) for walk, size in zip(best, sizes, strict=True))
        return Found(breach, max(score * (1 - 2 * SLACK), self._goal), energy, score, found)

    def _allowed(self, robot: int, walk: Tour) -> Tour:
        barred = self._problem.visits["barred"][robot]
        return tuple(call for call in walk if not barred[place_of(call)])

    def _step_s(self, stops: int) -> float:
        """About what a step takes where the walks have this many stops in all."""
        per_stop_s = (6e-8 if self._problem.driven else 3e-8) + 4e-8 * self._problem.delivers
        return 3e-7 + per_stop_s * stops / len(self._problem.robots)

    def _owners(self, walks: Tours) -> np.ndarray:
        owners = np.full(len(self._problem.places), NOBODY, dtype=np.int64)
        for robot, walk in enumerate(walks):
            owners[list(places_of(walk))] = robot
        return owners[: self._problem.poi_count]


def _tabulated(problem: Problem) -> Legs:
    """The legs, with their headings looked up as on a map: working them out takes half a step."""
    legs, motions = problem.leg_table.legs, problem.robots["motion"].max() + 1
    if (
        not problem.driven
        or legs.headings.size
        or motions * legs.distances.size > _MOST_LEGS_TABULATED
    ):
        return legs
    corners_s = np.zeros((motions, *legs.distances.shape))
    for robot in problem.robots[np.unique(problem.robots["motion"], return_index=True)[1]]:
        cruise_s = legs.distances * robot["seconds_per_metre"]
        corners_s[robot["motion"]] = np.vectorize(ramps_s)(cruise_s, robot["full_ramps_s"])
    east_m, north_m = (axis - axis[:, None] for axis in legs.poses[:, :2].T)
    return legs._replace(headings=np.arctan2(north_m, east_m), corners_s=corners_s)
