"""Finding which limits would have to rise, and how far, for a plan to exist."""

import dataclasses
import math

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.costing import plan_from_tours
from dyncov_ros.planning.obstacles import virtual_poi_hint
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.wording import listed, rounded_up

_PERIOD, _BUDGET, _POWER, _RATE = (
    "max_period_s",
    "energy_budget_j",
    "max_tx_power_w",
    "service_rate",
)
_SINGLE = [(_PERIOD,), (_BUDGET,), (_POWER,)]
_COMBINED = [(_PERIOD, _BUDGET), (_PERIOD, _BUDGET, _POWER), (_PERIOD, _BUDGET, _POWER, _RATE)]
_HALVINGS = 6
_TRIALS = 20
_ENOUGH = 1e12


def remedies(problem: Problem, nearest: Tours, budget: Budget) -> list[str]:
    """Changes to the scenario with each of which a plan was really found, starting at `nearest`."""
    trial_s = min(budget.left_s / _TRIALS, 5e-4 * problem.poi_count)
    finder = _Finder(problem, nearest, trial_s, budget)
    found = [remedy for keys in _SINGLE if (remedy := finder.least_rise(keys))]
    for keys in _COMBINED:
        if not found and (remedy := finder.least_rise(keys)):
            found.append(remedy)
    if not problem.scenario.allow_idle_robots and finder.plan(allow_idle_robots=True):
        found.append("set allow_idle_robots: true")
    if not problem.intensive and any(_POWER in remedy for remedy in found):
        found[-1] += f" (or try to {virtual_poi_hint(problem)})"
    return found


@dataclasses.dataclass
class _Finder:
    problem: Problem
    tours: Tours
    trial_s: float
    budget: Budget

    def plan(self, **changes: object) -> tuple[Problem, Plan] | None:
        """A plan for the scenario with these changes, if a short search finds one."""
        if self.budget.spent:
            return None
        scenario = dataclasses.replace(self.problem.scenario, **changes)  # type: ignore[arg-type]
        problem = dataclasses.replace(self.problem, scenario=scenario)
        search = Search(problem, start=self.tours)
        if search.best.breaks_limits:
            search.improve(self.budget.part(self.trial_s))
        plan = plan_from_tours(problem, search.best.tours)
        return None if plan.status == "degraded" else (problem, plan)

    def least_rise(self, keys: tuple[str, ...]) -> str | None:
        """Bisect on one factor for all these keys, and word the result."""
        rise = self._rise_needed(keys, _ENOUGH)
        if rise is None or max(rise.values()) <= 1:
            return None
        low = 1.0
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * max(rise.values()))
            if max(rise.values()) < 1.004 * low:
                break
            smaller = self._rise_needed(keys, middle)
            low, rise = (middle, rise) if smaller is None else (low, smaller)
        return "raise " + listed([self._worded(key, rise[key]) for key in keys if rise[key] > 1])

    def _rise_needed(self, keys: tuple[str, ...], factor: float) -> dict[str, float] | None:
        """By what factor each key must rise for a plan found with all raised by `factor`."""
        scenario = self.problem.scenario
        robots = [
            dataclasses.replace(r, **{k: getattr(r, k) * factor for k in keys if k != _PERIOD})
            for r in scenario.robots
        ]
        period_s = scenario.max_period_s * (factor if _PERIOD in keys else 1)
        found = self.plan(robots=tuple(robots), max_period_s=period_s)
        if found is None:
            return None
        rise = {_PERIOD: 1.0, _BUDGET: 1.0, _POWER: 1.0, _RATE: factor}
        for robot, cycle in zip(scenario.robots, found[1].robots, strict=True):
            power_w = max((stop.tx_power_w for stop in cycle.stops), default=0.0)
            rise[_PERIOD] = max(rise[_PERIOD], cycle.period_s / scenario.max_period_s)
            rise[_BUDGET] = max(rise[_BUDGET], cycle.energy_j / (robot.energy_budget_j or math.inf))
            rise[_POWER] = max(rise[_POWER], power_w / (robot.max_tx_power_w or math.inf))
        return {key: rise[key] for key in keys}

    def _worded(self, key: str, factor: float) -> str:
        scenario = self.problem.scenario
        if key == _PERIOD:
            return f"{key} to about {rounded_up(scenario.max_period_s * factor)}"
        values = {robot.name: getattr(robot, key) * factor for robot in scenario.robots}
        values = {name: rounded_up(value) for name, value in values.items() if value < math.inf}
        if len(set(values.values())) == 1:
            return f"{key} to about {next(iter(values.values()))}"
        each = listed([f"{value} for {name}" for name, value in values.items()])
        return f"{key} to about {rounded_up(factor)} times as much ({each})"
