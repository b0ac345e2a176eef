"""A lower bound at any size, from what the fleet must do in all.

Between them the robots drive a least length and serve all the growth. Driving costs more under
load, and they cannot keep length and growth apart: each POI brings some of both. With prices on
these three totals each robot chooses its own length and load, and the best prices give the bound.
"""

import math

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.proof.forest_bound import least_length_m, poi_distances

_LOAD_STEPS = 2000
_MOST_STEPS_IN_ALL = 20_000
_ELLIPSOID_STEPS = 150
_WIDEST_PRICE = 30.0


def fleet_bound_j(problem: Problem, tours: Tours, budget: Budget) -> float:
    """Infinite if there is no plan. `tours`, feasible or not, only guide the computation."""
    robots = problem.robots
    apart = poi_distances(problem)
    length_m = least_length_m(problem, apart, sum(map(problem.length_m, tours)), budget)
    per_metre_j = float((robots["weight"] * robots["driving_j_per_metre"]).min())
    growth = np.array([poi.growth_rate for poi in problem.scenario.pois])
    totals = np.array([length_m, np.sqrt(_leg_shares_m(apart) * growth).sum(), growth.sum()])
    moving_j = max(per_metre_j * length_m, _priced_bound_j(problem, totals))
    bound_j = (moving_j + _standing_and_sending_j(problem)) * (1 - 1e-9)
    return math.inf if bound_j > _ceiling_j(problem) * (1 + 1e-9) else bound_j


def _ceiling_j(problem: Problem) -> float:
    """The most that any plan within the limits can cost."""
    robots, period_s = problem.robots, problem.robots["max_period_s"][0]
    most_j = robots["budget_j"]
    if math.isfinite(period_s):
        driving_w = robots["driving_j_per_metre"] / robots["seconds_per_metre"]
        radio_j = robots["tx_duration_s"] * problem.visits["tx_power_w"].sum(axis=1)
        lap_j = np.maximum(robots["stopped_power_w"], driving_w) * period_s + radio_j
        most_j = np.minimum(most_j, lap_j)
    return float(robots["weight"] @ most_j)


def _standing_and_sending_j(problem: Problem) -> float:
    """The least that the margins and the transmissions cost, whoever serves each POI."""
    robots, visits = problem.robots[:, None], problem.visits
    radio_j = robots["weight"] * robots["tx_duration_s"] * visits["tx_power_w"]
    radio_j[~visits["heard"]] = math.inf
    margins_j = robots["weight"] * robots["stopped_power_w"] * visits["margin_s"]
    if problem.intensive:
        return float((margins_j + radio_j).min(axis=0).sum())
    senders = np.min if problem.scenario.allow_idle_robots else np.sum
    return float(margins_j.min(axis=0).sum() + senders(radio_j.min(axis=1)))


def _leg_shares_m(apart: Floats) -> Floats:
    """A length for each POI such that no leg is shorter than the mean of its two ends'."""
    shares = np.array([np.delete(row, poi).min() for poi, row in enumerate(apart)])
    for poi in np.argsort(shares, kind="stable"):
        shares[poi] = -math.inf
        shares[poi] = (2 * apart[poi] - shares).min()
    return np.maximum(shares, 0.0)


def _priced_bound_j(problem: Problem, totals: Floats) -> float:
    """Maximise over the three prices by the ellipsoid method. Any prices give a valid bound.

    The second total is the sum over POIs of sqrt(leg share x growth). By the Cauchy-Schwarz
    inequality a cycle brings at most sqrt(its length x its growth) of that.
    """
    kinds = [kind[0] for kind in problem.kinds]
    counts = np.array([len(kind) for kind in problem.kinds])
    robots = problem.robots[kinds][:, None]
    fastest = [
        max(poi.service_rate_of(problem.scenario.robots[robot]) for poi in problem.scenario.pois)
        for robot in kinds
    ]
    # Within each step of load, costs are taken at its low end and growth at its high end.
    heaviest = np.minimum(problem.visits["load"][kinds].sum(axis=1), 1.0)[:, None]
    step_count = min(_LOAD_STEPS, _MOST_STEPS_IN_ALL // len(kinds))
    steps = np.linspace(0, 1, step_count + 1) * heaviest
    loads, growth = steps[:, :-1], steps[:, 1:] * np.array(fastest)[:, None]
    standing_s = robots["seconds_per_metre"] * loads / (1 - loads)
    joules_per_m = robots["driving_j_per_metre"] + robots["stopped_power_w"] * standing_s
    longest_m = robots["max_period_s"] * (1 - loads) / robots["seconds_per_metre"]
    with np.errstate(divide="ignore", invalid="ignore"):
        longest_m = np.fmin(longest_m, robots["budget_j"] / joules_per_m)
    longest_m = np.minimum(longest_m, problem.distances.max() * (problem.poi_count + 1))
    cost_per_m = robots["weight"] * joules_per_m
    units = (
        totals[0] * cost_per_m[:, step_count // 4].max() / np.where(totals > 0, totals, math.inf)
    )

    best, centre, shape = 0.0, np.full(3, 0.3), np.eye(3) * _WIDEST_PRICE**2
    for _ in range(_ELLIPSOID_STEPS):
        slope = np.eye(3)[centre.argmin()]
        if centre.min() > 0:
            prices = centre * units
            net, reward = cost_per_m - prices[0], prices[1] * np.sqrt(growth)
            lengths_m = np.where(net > 0, (reward / np.maximum(2 * net, 1e-100)) ** 2, math.inf)
            lengths_m = np.minimum(lengths_m, longest_m)
            costs = net * lengths_m - reward * np.sqrt(lengths_m) - prices[2] * growth
            at = np.arange(len(kinds)), costs.argmin(axis=1)
            best = max(best, prices @ totals + counts @ costs[at])
            done = np.array([lengths_m[at], np.sqrt(lengths_m[at] * growth[at]), growth[at]])
            slope = (totals - done @ counts) * units
        spread = slope @ shape @ slope
        if not spread > 0:
            break
        step = shape @ slope / math.sqrt(spread)
        centre, shape = centre + step / 4, 9 / 8 * (shape - np.outer(step, step) / 2)
    return float(best)
