"""Classes of cycles, within each of which energy is bounded closely by a linear function.

Energy is linear in a cycle's legs and stops, but for the time spent on the backlog: its period
without load, times load / (1 - load). That is convex while the ratio of the two stays the same. So
a class holds the cycles of one vehicle type within a narrow range of that ratio, and buys its
seconds and its load at prices of its own. Cycles of two POIs are a class apart for each type.
"""

import math
from dataclasses import dataclass

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.cost_model import MAX_LOAD, energy_j
from dyncov_ros.planning.problem import Problem, Tours

_MOST_RANGES = 8
_MOST_CLASSES = 20
_RANGE_WIDTH = 1.5
# What a stop costs where it cannot be made. Anything is valid, and a finite cost keeps trees whole.
_BARRED = 1e4
# The rows of `prices`: for a second without load, for load, for a stop in a pair, for exceeding
# the energy budget, and for a robot of the class's type.
SECOND, LOAD, STOP, BUDGET, ROBOT = range(5)


@dataclass(frozen=True)
class Tariff:
    """No cycle costs less than these add up to, over its metres, its stops and its root.

    The last axis is the class. `offset` is added once for the fleet. `bought` has the seconds and
    the load for which a root's cost holds exactly, and `rebates` what buying them takes off it.
    """

    metre: Floats
    stops: Floats
    roots: Floats
    offset: float
    bought: Floats
    rebates: Floats


class CycleClasses:
    """For a problem without docks. Costs are the paper's, which the newer keys only add to."""

    def __init__(self, problem: Problem, tours: Tours, cost_j: float) -> None:
        """`tours`, which cost `cost_j`, show where classes are needed. A POI costs about 1."""
        count, types = problem.poi_count, problem.vehicle_types
        self.scale = count / cost_j
        ranges = min(max(_MOST_CLASSES // len(types) - 1, 1), _MOST_RANGES)
        has_pairs = bool(problem.robots["min_stops"][0] <= 2)
        self._types = np.repeat(np.arange(len(types)), ranges + has_pairs)
        rank = np.tile(np.arange(ranges + has_pairs), len(types))
        self.is_pair = rank == ranges
        self._fleet = np.array(list(map(len, types)))
        first = np.array([robots[0] for robots in types])[self._types]
        self._robots = robots = problem.robots[first]
        visits = problem.visits[first].T
        self._weights = robots["weight"] * self.scale
        self._loads, self._margins_s = visits["load"][:count], visits["margin_s"][:count]

        radio_j = energy_j(robots, 0.0, 0.0, visits["tx_power_w"])
        radio_j[~visits["heard"]] = math.inf
        self._stops_j = energy_j(robots, 0.0, self._margins_s, 0.0)
        self._stops_j[visits["barred"][:count]] = math.inf
        if problem.intensive:
            self._stops_j += radio_j[:count]
            self._roots_j = np.zeros_like(self._stops_j)
        else:
            self._roots_j = np.minimum(radio_j[:count], radio_j[count:].min(0, initial=math.inf))

        leg_m = sum(map(problem.length_m, tours)) / count
        stop_s = leg_m * robots["seconds_per_metre"] + self._margins_s.mean(axis=0)
        stop_s, load = np.maximum(stop_s, 1e-9), np.maximum(self._loads.mean(axis=0), 1e-9)
        # Each class lies between two rays in the plane of seconds and load.
        steps = np.array([rank, rank + 1]) - ranges / 2
        ends = np.array([(rank == 0), (rank == ranges - 1)])
        self._rays = np.array([stop_s * _RANGE_WIDTH**steps, load + 0 * steps])
        self._rays[0, 0, ends[0]] = self._rays[1, 1, ends[1]] = 0.0
        longest_m = float(problem.distances.max()) * (count + 1)
        self._most_s = longest_m * robots["seconds_per_metre"] + self._margins_s.sum(axis=0)

        self._units = np.array([1 / stop_s, 1 / load, *np.outer([1, 1, 10], np.ones(len(rank)))])
        self._units[[SECOND, LOAD]] *= ~self.is_pair
        self._units[STOP] *= self.is_pair
        self._units[BUDGET] *= np.isfinite(robots["budget_j"])
        self._least = np.full(self._units.shape, -math.inf)
        driving_w = robots["driving_j_per_metre"] / robots["seconds_per_metre"]
        self._least[SECOND] = -0.9 * self._weights * driving_w
        self._least[BUDGET] = 0.0
        self._least[ROBOT] = 0.0 if problem.scenario.allow_idle_robots else -math.inf
        # A first guess: each class's tangent on its middle ray, where a robot is worth the same.
        power, stops = self._weights * robots["stopped_power_w"], count / len(tours)
        typical = np.minimum(load * stops, 0.8)
        worth = float(np.mean(power * stop_s * stops * typical / (1 - typical) ** 2))
        ratio = stop_s / load * _RANGE_WIDTH ** np.where(self.is_pair, 0.0, steps.mean(axis=0))
        self.prices = np.zeros(self._units.shape)
        self.prices[SECOND] = np.sqrt(worth * power / ratio)
        self.prices[LOAD] = worth + ratio * self.prices[SECOND]
        self.prices[STOP] = self.prices[SECOND] * stop_s + self.prices[LOAD] * load
        self.prices[ROBOT] = worth
        self.prices *= self._units > 0

    def tariff(self) -> Tariff:
        prices, robots = self.prices, self._robots
        weights = self._weights * (1 + prices[BUDGET])
        stops = prices[SECOND] * self._margins_s + prices[LOAD] * self._loads + prices[STOP]
        backlog, bought = self._best_buy(weights * robots["stopped_power_w"])
        allowance = self._weights * prices[BUDGET] * np.nan_to_num(robots["budget_j"], posinf=0.0)
        root = backlog - allowance + prices[ROBOT] - 2 * prices[STOP]
        shares = self._fleet[self._types] / np.bincount(self._types)[self._types]
        return Tariff(
            weights * robots["driving_j_per_metre"] + prices[SECOND] * robots["seconds_per_metre"],
            stops + _weighted(weights, self._stops_j),
            root + _weighted(weights, self._roots_j),
            float(-shares @ prices[ROBOT]),
            bought,
            -backlog,
        )

    def undercharge(self, tariff: Tariff, size: int, longest_m: Floats) -> Floats:
        """Each POI's share of what a cycle of `size` POIs costs, at the least, above its tariff.

        Such a cycle gets a whole rebate, but buys little. It may be counted in any class of its
        type but the pairs'. `longest_m` is the longest leg that it may have at each POI.
        """
        seconds = self._margins_s + np.outer(longest_m, self._robots["seconds_per_metre"])
        paid = np.maximum(self.prices[SECOND], 0.0) * seconds + self.prices[LOAD] * self._loads
        shares = tariff.rebates / size - paid
        totals = np.where(self.is_pair, -math.inf, shares[longest_m > 0].sum(axis=0))
        chosen = totals.reshape(len(self._fleet), -1).argmax(axis=1)
        first = np.searchsorted(self._types, range(len(self._fleet)))
        return np.asarray(shares[:, first + chosen].min(axis=1))

    def _best_buy(self, power: Floats) -> tuple[Floats, Floats]:
        """The least of the backlog's energy less the price of seconds and load, and where it is.

        That is linear at one load and along the period's limit, so it is least on one of the rays.
        """
        seconds, load = self._rays
        worth = self.prices[SECOND] * seconds + self.prices[LOAD] * load
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.minimum(1 / (load + seconds / self._robots["max_period_s"]), MAX_LOAD / load)
            most = np.where(load > 0, most, np.minimum(most, self._most_s / seconds))
            size = (1 - 1 / np.sqrt(1 + worth / (power * seconds))) / load
        size = np.where(worth > 0, np.fmin(size, most), 0.0)
        size = np.where((worth > 0) & (load == 0), most, size)
        values = power * seconds * size * load * size / (1 - load * size) - worth * size
        at = values.argmin(axis=0), np.arange(len(power))
        return values[at], np.array([(seconds * size)[at], (load * size)[at]])

    def slopes(self, tariff: Tariff, metres: Floats, stops: Floats, roots: Floats) -> Floats:
        """A subgradient in the prices, from the use of each class; by POI for the last two."""
        robots, cycles = self._robots, roots.sum(axis=0)
        seconds, load = tariff.bought
        slopes = np.zeros(self.prices.shape)
        slopes[SECOND] = metres * robots["seconds_per_metre"] + (stops * self._margins_s).sum(0)
        slopes[LOAD] = (stops * self._loads).sum(axis=0)
        slopes[[SECOND, LOAD]] -= tariff.bought * cycles
        slopes[STOP] = stops.sum(axis=0) - 2 * cycles
        fixed_j = _weighted(stops, self._stops_j, 0.0) + _weighted(roots, self._roots_j, 0.0)
        backlog_j = robots["stopped_power_w"] * seconds * load / (1 - load)
        spare_j = np.nan_to_num(robots["budget_j"], posinf=0.0) - backlog_j
        used_j = metres * robots["driving_j_per_metre"] + fixed_j.sum(axis=0)
        slopes[BUDGET] = self._weights * (used_j - cycles * spare_j)
        slopes[ROBOT] = (np.bincount(self._types, cycles) - self._fleet)[self._types]
        return slopes * self._units

    def move(self, steps: Floats) -> None:
        self.prices = np.maximum(self.prices + steps * self._units, self._least)


def _weighted(weights: Floats, joules: Floats, barred: float = _BARRED) -> Floats:
    return np.where(np.isfinite(joules), weights * np.nan_to_num(joules, posinf=0.0), barred)
