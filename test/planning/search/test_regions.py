import numpy as np
import pytest
from support.planning import scattered

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import total_cost_j
from dyncov_ros.planning.problem import build_problem
from dyncov_ros.planning.search import regions, search
from dyncov_ros.planning.search.search import Search
from dyncov_ros.scenario.poi import Dock, Place

DOCKS = tuple(
    Dock(name=f"d{k}", x=200 * k, y=100, gain_db=-40, charging_power_w=1e4, slots=12)
    for k in range(2)
)
KEYS = [
    {},
    {"timing": "driven", "allow_idle_robots": True},
    {"charging": "every_lap", "docks": DOCKS},
    {"mode": "efficient", "virtual_pois": (Place(name="v", x=50, y=50, gain_db=-20),)},
    {
        "mode": "efficient",
        "virtual_pois": (Place(name="v", x=50, y=50, gain_db=-20),),
        "charging": "every_lap",
        "docks": DOCKS,
    },
]


@pytest.mark.parametrize("seed", range(20))
def test_every_robot_is_in_one_group(seed):
    draws = np.random.default_rng(seed)
    cuts = np.sort(draws.integers(0, 60, 3 + seed))
    tours = tuple(tuple(part.tolist()) for part in np.split(np.arange(60), cuts))
    groups = regions.groups_of(tours, draws.integers(0, 3, (60, 2)), 1 + seed % 3, draws)
    assert sorted(np.concatenate(groups)) == list(range(len(tours)))
    assert all(any(tours[robot] for robot in group) for group in groups)


@pytest.mark.parametrize("keys", KEYS)
def test_regions_add_up_to_a_better_plan_at_its_true_cost(keys, monkeypatch):
    monkeypatch.setattr(regions, "_FEWEST_POIS", 20)
    monkeypatch.setattr(regions, "_FEWEST_CYCLES", 2)
    monkeypatch.setattr(search, "_REGION_S", 0.005)
    monkeypatch.setattr(search, "_OPENING", 0.001)
    problem, results = build_problem(scattered(120, 12, **keys)), []
    for _ in range(2):
        run = Search(problem)
        run.improve(Budget(0.004, repeatable=True))
        before, budget = run.best, Budget(0.2, repeatable=True)
        assert run._suits_regions(budget)
        run.improve(budget)
        results.append(run.best)
    assert results[0] == results[1] < before
    assert sorted(p for tour in run.best.tours for p in tour if p < 120) == list(range(120))
    assert run.best.score == pytest.approx(total_cost_j(problem, run.best.tours))
