"""A lower bound at any size, from what the fleet must do in all.

Between them the robots drive a least length and serve all the growth. Driving costs more under
load, and they cannot keep length and growth apart: each POI brings some of both. With prices on
these three totals each robot chooses its own length and load, and the best prices give the bound.

The least length is after Held and Karp (1970). Take one leg out of each cycle and a spanning forest
remains. So the cycles are no shorter than the shortest forest plus one short leg for each of its
trees. Multipliers on the POIs change every plan's length alike, and follow the subgradient until
the forest meets each POI about twice, as a plan does.
"""

import math
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import kernel
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.cost_model import energy_j, period_s
from dyncov_ros.planning.motion import ramps_s
from dyncov_ros.planning.problem import Problem, Tours

_LOAD_STEPS = 2000
_MOST_STEPS_IN_ALL = 20_000
_ELLIPSOID_STEPS = 150
_WIDEST_PRICE = 30.0
_MOST_STEPS = 400
_PATIENCE = 8
_STEP_S_PER_PAIR = 1e-9


def fleet_bound_j(problem: Problem, tours: Tours, budget: Budget) -> float:
    """Infinite if there is no plan. `tours`, feasible or not, only guide the computation."""
    robots = problem.robots
    apart = poi_distances(problem)
    length_m = least_length_m(problem, apart, sum(map(problem.length_m, tours)), budget)
    growth = np.array([poi.growth_rate for poi in problem.scenario.pois])
    shares_m = np.minimum(_leg_shares_m(apart), 2 * _dock_distances_m(problem))
    totals = np.array([length_m, np.sqrt(shares_m * growth).sum(), growth.sum()])
    per_metre_j = float((robots["weight"] * robots["driving_j_per_metre"]).min())
    moving_j = max(per_metre_j * length_m, _priced_bound_j(problem, totals))
    bound_j = moving_j + _at_the_stops_j(problem, apart)
    bound_j = max(bound_j, _resting_bound_j(problem, length_m)) * (1 - 1e-9)
    return math.inf if bound_j > _ceiling_j(problem) * (1 + 1e-9) else bound_j


def _resting_bound_j(problem: Problem, length_m: float) -> float:
    """Without docks, a robot draws some power for min_period_s whatever it does meanwhile."""
    robots = problem.robots
    idle_w = np.minimum(robots["resting_power_w"], robots["moving_power_w"]) * (not problem.docks)
    per_metre_j = robots["driving_j_per_metre"] - idle_w * robots["seconds_per_metre"]
    working = np.min if problem.scenario.allow_idle_robots else np.sum
    idle_j = working(robots["weight"] * idle_w * robots["min_period_s"])
    return float(idle_j + (robots["weight"] * per_metre_j).min() * length_m)


def _dock_distances_m(problem: Problem) -> Floats:
    """From each POI to the nearest dock; infinite without one."""
    to_docks_m = problem.distances[: problem.poi_count, problem.docks.start :]
    return np.asarray(to_docks_m.min(axis=1, initial=math.inf))


def _ceiling_j(problem: Problem) -> float:
    """The most that any plan within the limits can cost."""
    robots, limit_s = problem.robots, problem.robots["max_period_s"]
    most_j = robots["budget_j"]
    if np.isfinite(limit_s).all():
        driving_w = robots["driving_j_per_metre"] / robots["seconds_per_metre"]
        radio_j = robots["tx_duration_s"] * problem.visits["tx_power_w"].sum(axis=1)
        lap_j = np.maximum(robots["stopped_power_w"], driving_w) * limit_s + radio_j * (
            1 + robots["retry_energy_share"]
        )
        most_j = np.minimum(most_j, lap_j)
    return float(robots["weight"] @ most_j)


def _at_the_stops_j(problem: Problem, apart: Floats) -> float:
    """The least that margins, transmissions and stopping cost, whoever serves each POI."""
    robots, visits, count = problem.robots[:, None], problem.visits, problem.poi_count
    radio_j = robots["weight"] * robots["tx_duration_s"] * visits["tx_power_w"]
    radio_j[~visits["heard"]] = math.inf
    stops_j = robots["weight"] * robots["stopped_power_w"] * visits["margin_s"][:, :count]
    if problem.driven:
        others_m = problem.distances[:count, count:].min(axis=1, initial=math.inf)
        nearest_m = np.minimum(_nearest_m(apart), others_m)
        ramps = np.vectorize(ramps_s)(
            nearest_m * robots["seconds_per_metre"], robots["full_ramps_s"]
        )
        stops_j += robots["weight"] * robots["moving_power_w"] * (ramps + robots["stop_overhead_s"])
    stops_j[visits["barred"][:, :count]] = math.inf
    if problem.intensive:
        return float((stops_j + radio_j[:, :count]).min(axis=0).sum())
    senders = np.min if problem.scenario.allow_idle_robots else np.sum
    return float(stops_j.min(axis=0).sum() + senders(radio_j.min(axis=1)))


def _nearest_m(apart: Floats) -> Floats:
    farthest_m = apart.max()
    return np.array([np.delete(row, poi).min(initial=farthest_m) for poi, row in enumerate(apart)])


def _leg_shares_m(apart: Floats) -> Floats:
    """A length for each POI such that no leg is shorter than the mean of its two ends'."""
    shares = _nearest_m(apart)
    for poi in np.argsort(shares, kind="stable"):
        shares[poi] = -math.inf
        shares[poi] = (2 * apart[poi] - shares).min() if len(apart) > 1 else 0.0
    return np.maximum(shares, 0.0)


def _priced_bound_j(problem: Problem, totals: Floats) -> float:
    """Maximise over the three prices by the ellipsoid method. Any prices give a valid bound.

    The second total is the sum over POIs of sqrt(leg share x growth). By the Cauchy-Schwarz
    inequality a cycle brings at most sqrt(its length x its growth) of that.
    """
    vehicle_types = [vehicle_type[0] for vehicle_type in problem.vehicle_types]
    counts = np.array([len(vehicle_type) for vehicle_type in problem.vehicle_types])
    robots = problem.robots[vehicle_types][:, None]
    fastest = [
        max(poi.service_rate_of(problem.scenario.robots[robot]) for poi in problem.scenario.pois)
        for robot in vehicle_types
    ]
    # Within each step of load, costs are taken at its low end and growth at its high end.
    heaviest = np.minimum(problem.visits["load"][vehicle_types].sum(axis=1), 1.0)[:, None]
    step_count = min(_LOAD_STEPS, _MOST_STEPS_IN_ALL // len(vehicle_types))
    steps = np.linspace(0, 1, step_count + 1) * heaviest
    loads, growth = steps[:, :-1], steps[:, 1:] * np.array(fastest)[:, None] * robots["team_size"]
    seconds_per_m = period_s(robots, 1.0, loads, 0.0)
    joules_per_m = energy_j(robots, 1.0, seconds_per_m, 0.0)
    longest_m = robots["max_period_s"] / seconds_per_m
    with np.errstate(divide="ignore", invalid="ignore"):
        longest_m = np.fmin(longest_m, robots["budget_j"] / joules_per_m)
    longest_m = np.minimum(longest_m, problem.distances.max() * (problem.poi_count + 2))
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
            at = np.arange(len(vehicle_types)), costs.argmin(axis=1)
            best = max(best, prices @ totals + counts @ costs[at])
            done = np.array([lengths_m[at], np.sqrt(lengths_m[at] * growth[at]), growth[at]])
            slope = (totals - done @ counts) * units
        spread = slope @ shape @ slope
        if not spread > 0:
            break
        step = shape @ slope / math.sqrt(spread)
        centre, shape = centre + step / 4, 9 / 8 * (shape - np.outer(step, step) / 2)
    return float(best)


def poi_distances(problem: Problem) -> Floats:
    """The shortest way between each two POIs, directly or by a virtual POI."""
    count = problem.poi_count
    apart = problem.distances[:count, :count]
    # Only paths on a map can be a little longer than a detour.
    if not problem.travel.is_straight:
        for virtual in problem.distances[count:, :count]:
            apart = np.minimum(apart, virtual[:, None] + virtual)
    return apart


def least_length_m(problem: Problem, apart: Floats, known_m: float, budget: Budget) -> float:
    """No plan drives less in all. `known_m`, the length of some cycles, sizes the steps."""
    scenario, count = problem.scenario, problem.poi_count
    min_stops, docks_m = int(problem.robots["min_stops"][0]), _dock_distances_m(problem)
    most = min(len(scenario.robots), count // min_stops)
    fewest, radial_m = 1 if scenario.allow_idle_robots or scenario.share_pois else most, 0.0
    if problem.docks and not scenario.share_pois:
        # A cycle's load is below 1, and it goes out to its farthest POI and back.
        loads = problem.visits["load"][:, :count].min(axis=0)
        fewest, radial_m = max(fewest, min(math.ceil(loads.sum()), most)), 2 * loads @ docks_m
    relax = partial(_shortest_forest, apart, docks_m, fewest, most, min_stops)
    multipliers, direction = np.zeros(count), np.zeros(count)
    best, step_size, stalled = 0.0, 1.0, 0
    for _ in range(_MOST_STEPS):
        length_m, extra_legs = relax(multipliers)
        budget.charge(_STEP_S_PER_PAIR * count**2 + 4e-5)
        stalled = 0 if length_m > best else stalled + 1
        best = max(best, length_m)
        if stalled == _PATIENCE:
            step_size, stalled = step_size / 2, 0
        direction = extra_legs + 0.5 * direction
        if (
            budget.spent
            or step_size < 1e-3
            or not extra_legs.any()
            or best >= known_m
            or not direction.any()
        ):
            break
        multipliers += step_size * (known_m - length_m) / (direction @ direction) * direction
    return max(best, float(radial_m)) * (1 - 1e-9)


def _shortest_forest(
    apart: Floats, docks_m: Floats, fewest: int, most: int, min_stops: int, multipliers: Floats
) -> tuple[float, Ints]:
    """The least over the number of cycles, and how many legs more than two meet at each POI."""
    count = len(multipliers)
    tree_m, parents, nearest_m, nearest = shortest_tree(apart, multipliers)
    branches = 1 + np.argsort(tree_m[1:], kind="stable")
    cycles = np.arange(fewest, most + 1)
    if np.isfinite(docks_m[0]):
        # Each cycle has two legs at its dock, both to the same POI at best.
        closing_m, closing = 2 * (docks_m + multipliers), np.arange(count)
        closers = np.argsort(closing_m, kind="stable")
    else:
        # The leg taken out may be a cycle's longest, which is no shorter than the second shortest
        # leg at any of its POIs; or than the shortest, where a cycle can be there and back.
        rank = int(min_stops > 2 or (most == 1 and count > 2))
        closing_m, closing = nearest_m[:, rank], nearest[:, rank]
        # Some cycle has the POI where that is longest. The others, at best, share out the shortest.
        order = np.argsort(closing_m, kind="stable")
        closers = np.append(order[-1], order[min_stops - 1 :: min_stops])
    forests_m = np.append(0.0, tree_m[branches].cumsum())
    totals = forests_m[count - cycles] + closing_m[closers].cumsum()[cycles - 1]
    chosen = cycles[totals.argmin()]
    kept, closed = branches[: count - chosen], closers[:chosen]
    ends = np.concatenate([kept, parents[kept], closed, closing[closed]])
    return float(totals.min() - 2 * multipliers.sum()), np.bincount(ends, minlength=count) - 2


def shortest_tree(apart: Floats, multipliers: Floats) -> tuple[Floats, Ints, Floats, Ints]:
    """For each POI, the length and far end of its leg towards POI 0, and of its two shortest."""
    count = len(multipliers)
    tree_m, nearest_m = np.full(count, math.inf), np.full((count, 2), math.inf)
    parents, nearest = np.zeros(count, dtype=np.int64), np.zeros((count, 2), dtype=np.int64)
    _span(apart, multipliers, np.arange(count), tree_m, parents, nearest_m, nearest)
    return tree_m, parents, nearest_m, nearest


@kernel
def _span(
    apart: Floats,
    multipliers: Floats,
    outside: Ints,
    tree_m: Floats,
    parents: Ints,
    nearest_m: Floats,
    nearest: Ints,
) -> None:
    """Prim's shortest spanning tree from POI 0, noting each POI's two shortest legs on the way."""
    position = 0
    for left in range(len(multipliers) - 1, 0, -1):
        newest = outside[position]
        outside[position] = outside[left]
        shortest_m = math.inf
        for index in range(left):
            poi = outside[index]
            leg_m = apart[newest, poi] + multipliers[newest] + multipliers[poi]
            if leg_m < tree_m[poi]:
                tree_m[poi], parents[poi] = leg_m, newest
            if tree_m[poi] < shortest_m:
                shortest_m, position = tree_m[poi], index
            for end, other in ((poi, newest), (newest, poi)):
                if leg_m < nearest_m[end, 1]:
                    nearest_m[end, 1], nearest[end, 1] = leg_m, other
                    if leg_m < nearest_m[end, 0]:
                        nearest_m[end, 1], nearest[end, 1] = nearest_m[end, 0], nearest[end, 0]
                        nearest_m[end, 0], nearest[end, 0] = leg_m, other
