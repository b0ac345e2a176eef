"""The shortest order of one long cycle: Lin-Kernighan, and with time enough a bred population.

Kicks soon reach an order that no kick improves, which among rows and clusters can be 2% too long.
"""

import numpy as np

from dyncov_ros.arrays import Ints
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.problem import Problem, Tour
from dyncov_ros.planning.search.edge_assembly import brood_of, fittest, mate
from dyncov_ros.planning.search.lin_kernighan import Chain, chain_of, charge_steps, improved
from dyncov_ros.planning.search.state import Rng

# Shares of the time: for kicking the given order, and for making the other members.
_KICKING, _FOUNDING = 0.15, 0.2
_FEWEST_MEMBERS, _MOST_MEMBERS = 8, 100
_BARREN_GENERATIONS = 5


def shortened(problem: Problem, tour: Tour, rng: Rng, budget: Budget) -> Tour:
    """The same stops, at least eight, in the shortest order found until `budget` is spent."""
    chain, draws = chain_of(problem, tour, budget), np.random.default_rng(rng)
    orders = [improved(chain, np.arange(len(tour)), rng, budget.part(_KICKING * budget.left_s))]
    founding = budget.part(_FOUNDING * budget.seconds)
    while len(orders) < _MOST_MEMBERS and not founding.spent:
        share = founding.part(founding.seconds / _FEWEST_MEMBERS)
        order = improved(chain, draws.permutation(len(tour)), rng, share, kicks=False)
        if share.spent and len(orders) == 1:
            break
        orders.append(order)
    best = orders[0]
    if len(orders) > 1:
        lengths_m = [problem.length_m(tuple(chain.places[order])) for order in orders]
        best = _bred(chain, orders, lengths_m, rng, budget)
    return tuple(chain.places[improved(chain, best, rng, budget)].tolist())


def _bred(
    chain: Chain, orders: list[Ints], lengths_m: list[float], rng: Rng, budget: Budget
) -> Ints:
    brood, draws, barren = brood_of(orders, lengths_m), np.random.default_rng(rng), 0
    while barren < _BARREN_GENERATIONS and not budget.spent:
        members = draws.permutation(len(orders)).tolist()
        gains_m = [mate(chain, brood, members[k - 1], members[k], rng) for k in range(len(orders))]
        barren = 0 if any(gains_m) else barren + 1
        charge_steps(chain, budget)
    return fittest(brood)
