"""Choosing from a pool the cycles that make the cheapest plan."""

import math
from functools import partial

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.compiled import inlined, kernel
from dyncov_ros.planning.budget import ALLOWED, DONE, Budget
from dyncov_ros.planning.milp.engines import Job, Outcome, run_job
from dyncov_ros.planning.milp.isolation import run_isolated
from dyncov_ros.planning.milp.programs import partitioning_program
from dyncov_ros.planning.proof.enumeration import Pool
from dyncov_ros.planning.proof.graph import bits_of, members_of

# A MILP solver is quick on a small pool whatever the fleet. Trying combinations is quick on a
# pool of any size, as long as the robots are few.
_SMALL_POOL = 400
_FEW_ROBOTS = 4
_LARGEST_MILP = 40_000
_MOST_NODES = 300


def best_partition(
    pool: Pool, poi_count: int, fleet: list[int], gap: float, budget: Budget
) -> Outcome:
    """The cycles with the least total reduced cost below `gap`, and a bound on that total."""
    if not is_worth_cutting(pool, fleet, budget):
        return _choose(pool, poi_count, fleet, gap, budget)
    try:
        from dyncov_ros.planning.proof.pool_cuts import PoolProgram
    except ImportError:
        return _choose(pool, poi_count, fleet, gap, budget)

    members = members_of(pool.sets, poi_count)
    program = PoolProgram(members, pool.vehicle_types, pool.reduced_costs, fleet, gap)
    program.thin(_SMALL_POOL, budget)
    thinned = Pool(*(column[program.alive] for column in vars(pool).values()))
    outcome = _choose(thinned, poi_count, fleet, gap, budget)
    chosen = outcome.chosen and tuple(program.alive[list(outcome.chosen)].tolist())
    return Outcome(chosen, max(outcome.bound, program.bound))


def is_worth_cutting(pool: Pool, fleet: list[int], budget: Budget) -> bool:
    is_hard = sum(fleet) > _FEW_ROBOTS and len(pool.vehicle_types) > _SMALL_POOL
    return is_hard and not budget.repeatable


def _choose(pool: Pool, poi_count: int, fleet: list[int], gap: float, budget: Budget) -> Outcome:
    size, outcome = len(pool.vehicle_types), Outcome()
    members = members_of(pool.sets, poi_count)
    if not members.any(axis=0).all() or len(set(pool.vehicle_types.tolist())) < len(fleet):
        return Outcome(bound=math.inf)
    if size > _SMALL_POOL:
        share = budget.part(budget.left_s / 3 if size <= _LARGEST_MILP else math.inf)
        outcome = share.counted([partial(combine, pool, poi_count, fleet, gap)])[0]
    if outcome.bound > -math.inf or size > _LARGEST_MILP or budget.spent:
        return outcome
    build = partial(
        partitioning_program, members, pool.vehicle_types, pool.reduced_costs, fleet, gap
    )
    if not budget.repeatable:
        solved = (
            run_job(Job(build, budget.left_s))
            if size <= _SMALL_POOL
            else run_isolated(build, budget)
        )
    elif size <= 10 * _SMALL_POOL:
        solved = run_job(Job(build, nodes=_MOST_NODES))
        budget.charge(5e-4 * size)
    else:
        return outcome
    return Outcome(solved.chosen or outcome.chosen, solved.bound)


def combine(pool: Pool, poi_count: int, fleet: list[int], gap: float, counter: Ints) -> Outcome:
    keys = pool.sets[:, 0] ^ (pool.sets[:, 1] << 1)
    by_key = np.argsort(keys, kind="stable")
    chosen = np.full(sum(fleet), -1)
    stack = np.empty((sum(fleet), np.searchsorted(pool.reduced_costs, gap / 2) + 1), dtype=np.int64)
    counts, cursors, picked = np.zeros((3, len(chosen)), dtype=np.int64)
    notes = counts, cursors, picked, np.zeros(len(chosen))
    everyone = bits_of(np.ones((1, poi_count), dtype=bool))[0]
    cycles = (pool.vehicle_types, pool.sets, pool.reduced_costs, keys[by_key], by_key)
    least = _try_combinations(cycles, everyone, np.array(fleet), gap, stack, notes, chosen, counter)
    finished = counter[DONE] <= counter[ALLOWED]
    return Outcome(
        tuple(chosen.tolist()) if least < gap else None, least if finished else -math.inf
    )


@kernel
def _try_combinations(
    cycles: tuple[Ints, Ints, Floats, Ints, Ints],
    open_pois: Ints,
    free: Ints,
    best: float,
    stack: Ints,
    notes: tuple[Ints, Ints, Ints, Floats],
    chosen: Ints,
    counter: Ints,
) -> float:
    """Pick cycles depth first by rising reduced cost. Returns the least total, or else `best`.

    With r robots to go, the next cycle can take at most 1/r of what is left of the gap, and few
    cycles are that cheap. The last robot must take all that remains, so its cycle is looked up.
    """
    vehicle_types, sets, reduced_costs = cycles[0], cycles[1], cycles[2]
    robots = len(chosen)
    counts, cursors, picked, totals = notes
    counts[0] = stack.shape[1] - 1
    for index in range(counts[0]):
        stack[0, index] = index
    depth = 0
    while counter[DONE] <= counter[ALLOWED]:
        cycle = -1
        if depth == robots - 1:
            picked[depth] = _look_up(cycles, open_pois, free)
            counter[DONE] += 40
            if picked[depth] >= 0 and totals[depth] + reduced_costs[picked[depth]] < best:
                best = totals[depth] + reduced_costs[picked[depth]]
                for robot in range(robots):
                    chosen[robot] = picked[robot]
        elif cursors[depth] < counts[depth]:
            cycle = stack[depth, cursors[depth]]
            cursors[depth] += 1
        if cycle < 0 or totals[depth] + (robots - depth) * reduced_costs[cycle] >= best:
            if depth == 0:
                break
            depth -= 1
            _toggle(cycles, picked[depth], open_pois, free, 1)
            continue
        picked[depth] = cycle
        _toggle(cycles, cycle, open_pois, free, -1)
        depth += 1
        totals[depth] = totals[depth - 1] + reduced_costs[cycle]
        counts[depth] = cursors[depth] = 0
        for index in range(cursors[depth - 1], counts[depth - 1] if depth < robots - 1 else 0):
            other = stack[depth - 1, index]
            if totals[depth] + 2 * reduced_costs[other] >= best:
                break
            clash = (sets[other, 0] & ~open_pois[0]) | (sets[other, 1] & ~open_pois[1])
            stack[depth, counts[depth]] = other
            counts[depth] += (clash == 0) & (free[vehicle_types[other]] > 0)
            counter[DONE] += 1
    return best


@inlined
def _toggle(cycles: tuple, cycle: int, open_pois: Ints, free: Ints, change: int) -> None:
    open_pois[0] ^= cycles[1][cycle, 0]
    open_pois[1] ^= cycles[1][cycle, 1]
    free[cycles[0][cycle]] += change


@inlined
def _look_up(cycles: tuple, open_pois: Ints, free: Ints) -> int:
    """The cycle on exactly the open POIs for the one free robot, or -1."""
    vehicle_types, sets, _, keys, by_key = cycles
    key = open_pois[0] ^ (open_pois[1] << 1)
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    while low < len(keys) and keys[low] == key:
        cycle = by_key[low]
        if (
            sets[cycle, 0] == open_pois[0]
            and sets[cycle, 1] == open_pois[1]
            and free[vehicle_types[cycle]]
        ):
            return cycle
        low += 1
    return -1
