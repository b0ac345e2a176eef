"""Finding which limits would have to rise, and how far, for a plan to exist."""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.errors import InputError
from dyncov_ros.planning.access_points import with_access_points
from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.check import broken_limits, demands
from dyncov_ros.planning.delivery import place_of
from dyncov_ros.planning.infeasibility import virtual_poi_hint
from dyncov_ros.planning.problem import Problem, Tours, build_problem
from dyncov_ros.planning.revisit.score import has_own_limits, limits_s, needs_walks, with_limits
from dyncov_ros.planning.revisit.search import WalkSearch
from dyncov_ros.planning.revisit.uploads import retuned
from dyncov_ros.planning.revisit.walks import cycles_along, has_repeats, single_visits
from dyncov_ros.planning.search.search import Search
from dyncov_ros.planning.sharing import plan_shared
from dyncov_ros.planning.teams import by_robot, by_team, teamed, teams_in
from dyncov_ros.scenario.robot import JOULES_PER_WH
from dyncov_ros.wording import listed, rounded_up

# By scenario key, a value for each robot. Those of `_FACTORS` multiply the limit of every POI.
_Limits = dict[str, Floats]

_REVISIT, _BUDGET, _BATTERY = "max_period_s", "energy_budget_j", "battery_wh"
_POWER, _RATE = "max_tx_power_w", "service_rate"
_DELAY, _BACKLOG, _STORAGE = "max_delay_s", "max_backlog", "storage_bytes"
_OWN_REVISIT = "max_revisit_s"
_FACTORS = (_REVISIT, _DELAY, _BACKLOG)
_LIMITS = (*_FACTORS, _BUDGET, _BATTERY, _STORAGE)
_SINGLE = [(key,) for key in (*_LIMITS, _POWER)]
_COMBINED = [(*_LIMITS, *more) for more in ((), (_POWER,), (_POWER, _RATE))]
_HALVINGS = 7
_TRIALS = 16
_AMPLE_POWER_W = 1e4
_AMPLE_RATE_FACTOR = 4
# No real lap is quite as planned, and the next search should not need this one's luck.
_HEADROOM = 1.02
_MOST_POIS_NAMED = 6


class Remedies:
    """Changes to the scenario with each of which a plan was really found, starting at `nearest`.

    `lucky_tours` are any that turned out to need no change.
    """

    def __init__(self, problem: Problem, nearest: Tours, budget: Budget) -> None:
        self._problem, self._nearest, self._budget = problem, nearest, budget
        self.lucky_tours: Tours | None = None

    def lines(self) -> list[str]:
        """What helps as driven, which is what a mission needs; then what the ideal model needs."""
        problem, lines = self._problem, []
        share = self._budget.part(self._budget.left_s / (1 if problem.driven else 2))
        if driven := self._found(problem.variant(timing="driven"), share):
            lines += ["There is a plan that holds as driven if you do one of these:"]
            lines += [f"- {remedy}" for remedy in driven]
        ideal = [] if problem.driven else self._found(problem, self._budget)
        if ideal := [remedy for remedy in ideal if remedy not in driven]:
            lines.append(f"With ideal timing only, it is enough to {', or to '.join(ideal)}.")
        return lines

    def _found(self, problem: Problem, budget: Budget) -> list[str]:
        finder = _Finder(problem, self._nearest, budget)
        links = finder.better_links()
        found = [remedy for key in (_DELAY, _OWN_REVISIT) if (remedy := finder.some_pois(key))]
        found += [remedy for keys in _SINGLE if (remedy := finder.least_rise(keys))]
        for keys in _COMBINED:
            if not found and (remedy := finder.least_rise(keys)):
                found.append(remedy)
        if not problem.intensive and any(_POWER in remedy for remedy in found):
            found[-1] += f" (or try to {virtual_poi_hint(problem)})"
        scenario, found = problem.scenario, found + links + finder.sharing()
        if not scenario.allow_idle_robots and finder.tours({}, allow_idle_robots=True):
            found.append("set allow_idle_robots: true")
        if scenario.min_period_s and finder.tours({}, min_period_s=0.0):
            found.append("leave out min_period_s")
        for tours in finder.seen:
            if not broken_limits(self._problem, cycles_along(self._problem, tours)):
                self.lucky_tours = tours
        return found


def _with_own(problem: Problem, key: str, limits: Floats) -> Problem:
    """`problem`, with these as the POIs' own limits under `key`."""
    changes: list[dict[str, Any]] = [{key: limit} for limit in limits.tolist()]
    pois = zip(problem.scenario.pois, changes, strict=True)
    return problem.variant(pois=tuple(dataclasses.replace(poi, **own) for poi, own in pois))


def _with_factor(problem: Problem, key: str, factor: float) -> Problem:
    """`problem`, with every POI's limit on its delay or on its backlog times `factor`."""
    scenario = problem.scenario
    problem = _with_own(problem, key, factor * np.array([getattr(p, key) for p in scenario.pois]))
    return problem.variant(max_delay_s=factor * scenario.max_delay_s) if key == _DELAY else problem


class _Finder:
    """Trials under one timing. `seen` holds the last plan of each bisection."""

    def __init__(self, problem: Problem, nearest: Tours, budget: Budget) -> None:
        self._problem, self._nearest, self._budget = problem, nearest, budget
        self._trial_s = min(
            budget.left_s / _TRIALS, 1e-3 * problem.poi_count * (1 + 4 * problem.delivers)
        )
        self._limits_s = limits_s(problem.scenario)
        self._headroom = _HEADROOM if problem.driven or needs_walks(problem) else 1.0
        self.seen: list[Tours] = []

    def some_pois(self, key: str) -> str | None:
        """Raise the limit of the latest POI to what it gets, until the others can be on time."""
        scenario = self._problem.scenario
        if not (
            needs_walks(self._problem) and any(getattr(p, key) < math.inf for p in scenario.pois)
        ):
            return None
        delay_limits_s = np.array([scenario.delay_limit_s(poi) for poi in scenario.pois])
        given_s = delay_limits_s if key == _DELAY else self._limits_s
        raised_s = given_s.copy()
        for _ in range(_MOST_POIS_NAMED):
            problem = _with_own(self._problem, key, raised_s)
            self._nearest, fits = self._search(problem, self._trial_s)
            cycles = cycles_along(problem, self._nearest)
            needs = demands(problem, cycles)
            needs_s = needs.delays_s if key == _DELAY else needs.waits_s
            if np.isinf(needs_s).any():
                return None
            if fits or (needs_s <= raised_s).all():
                break
            latest = (needs_s / raised_s).argmax()
            raised_s[latest] = needs_s[latest] * self._headroom
        raised_s = np.where(needs_s > given_s, needs_s * self._headroom, given_s)
        named = np.flatnonzero(raised_s > given_s)
        if not 0 < len(named) <= _MOST_POIS_NAMED:
            return None
        if broken_limits(_with_own(self._problem, key, raised_s), cycles):
            return None
        rises = [f"{rounded_up(raised_s[poi])} (for {scenario.pois[poi].name})" for poi in named]
        return f"raise {key} to about {listed(rises)}"

    def better_links(self) -> list[str]:
        """Where results are late: the places that the map offers, and one more access point."""
        problem, scenario, found = self._problem, self._problem.scenario, []
        if not problem.delivers:
            return []
        if problem.channel and not (problem.intensive or scenario.virtual_pois):
            automatic = dataclasses.replace(scenario, virtual_pois="auto")
            wider = build_problem(automatic, problem.channel, problem.travel)
            # The docks come after the new places.
            shift = len(wider.virtual_pois)
            start = tuple(
                tuple(call + shift * (place_of(call) in problem.docks) for call in walk)
                for walk in self._nearest
            )
            found += ["set virtual_pois: auto"] * self._search(wider, 2 * self._trial_s, start)[1]
        needs = demands(problem, cycles_along(problem, self._nearest))
        for poi, better in with_access_points(problem, needs.delays_s):
            if not self._budget.spent and self._search(better, self._trial_s)[1]:
                where = f"near {poi.name}, at ({poi.x:.1f}, {poi.y:.1f})"
                return [*found, f"add an access point {where}, with the range of those there are"]
        return found

    def sharing(self) -> list[str]:
        problem = self._problem
        if problem.scenario.share_pois or len(problem.robots) == 1 or self._budget.spent:
            return []
        shared, share = problem.variant(share_pois=True), self._budget.part(4 * self._trial_s)
        outcome = plan_shared(shared, "search", 0, None, share)
        is_shared = len(teams_in(outcome.tours)) < len(outcome.tours)
        return ["set share_pois: true"] * (outcome.fits and is_shared)

    def least_rise(self, keys: tuple[str, ...]) -> str | None:
        """Bisect between the present limits and ample ones, and word the result."""
        low = {key: self._present(key) for key in keys if np.isfinite(self._present(key)).any()}
        ample = {_POWER: np.maximum(low.get(_POWER, 0), _AMPLE_POWER_W)}
        ample[_RATE] = _AMPLE_RATE_FACTOR * self._present(_RATE)
        found = low and self._needed(
            {k: ample.get(k, np.full(len(v), math.inf)) for k, v in low.items()}
        )
        if not found:
            return None
        high, tours = found
        for _ in range(_HALVINGS):
            if all((high[key] <= 1.002 * low[key]).all() for key in low):
                break
            middle = {key: (np.minimum(low[key], high[key]) + high[key]) / 2 for key in low}
            if found := self._needed(middle):
                high, tours = found
            else:
                low = middle
        self.seen.append(tours)
        rises = [
            self._worded(key, high[key]) for key in low if (high[key] > self._present(key)).any()
        ]
        return f"raise {listed(rises)}" if rises else None

    def tours(self, limits: _Limits, **changes: Any) -> tuple[Problem, Tours] | None:
        """The problem with these limits and changes, and a plan, if a short search finds one."""
        if self._budget.spent:
            return None
        problem, scenario = self._problem, self._problem.scenario
        try:
            robots = list(scenario.robots)
            for key in limits.keys() - {*_FACTORS}:
                for index, value in enumerate(limits[key].tolist()):
                    none = key == _BATTERY and math.isinf(value)
                    own: dict[str, Any] = {key: None if none else value}
                    robots[index] = dataclasses.replace(robots[index], **own)
            if _REVISIT in limits:
                factor = float(limits[_REVISIT][0])
                changes["max_period_s"] = factor * scenario.max_period_s
                if has_own_limits(scenario):
                    problem = with_limits(problem, factor * self._limits_s)
            for key in limits.keys() & {_DELAY, _BACKLOG}:
                problem = _with_factor(problem, key, float(limits[key][0]))
            problem = problem.variant(robots=tuple(robots), **changes)
        except InputError:
            # No scenario may hold such a value, so it is no remedy.
            return None
        tours, fits = self._search(problem, self._trial_s)
        return (problem, tours) if fits else None

    def _search(self, problem: Problem, seconds: float, start: Tours = ()) -> tuple[Tours, bool]:
        """A short search from the nearest plan, whose teams stay as they are."""
        share, teams = self._budget.part(seconds), teams_in(start or self._nearest)
        start = by_team(teams, start or self._nearest)
        problem = teamed(problem, teams) if problem.scenario.share_pois else problem
        if needs_walks(problem) or any(map(has_repeats, start)):
            start = retuned(problem, start)
            walks = WalkSearch(problem, 0, start, limits_s(problem.scenario), math.inf)
            walks.run(share, 1, until_it_fits=True)
            return by_robot(teams, walks.best.walks), walks.fits
        search = Search(problem, start=single_visits(problem, start))
        if search.best.breaks_limits:
            search.improve(share)
        return by_robot(teams, search.best.tours), not search.best.breaks_limits

    def _present(self, key: str) -> Floats:
        scenario = self._problem.scenario
        if key in _FACTORS:
            least = {
                _REVISIT: self._limits_s.min(),
                _DELAY: min(map(scenario.delay_limit_s, scenario.pois)),
                _BACKLOG: min(poi.max_backlog for poi in scenario.pois),
            }
            return np.full(len(scenario.robots), 1.0 if least[key] < math.inf else math.inf)
        values = [getattr(robot, key) for robot in scenario.robots]
        if key == _BATTERY:
            values = [value if value and self._problem.docks else math.inf for value in values]
        return np.array(values, dtype=float)

    def _needed(self, limits: _Limits) -> tuple[_Limits, Tours] | None:
        """What a plan found within `limits` really needs. Limits that are equal stay equal."""
        found = self.tours(limits)
        if found is None:
            return None
        problem, tours = found
        cycles = cycles_along(problem, tours)
        if broken_limits(problem, cycles):
            return None
        needs = demands(problem, cycles)
        shares, energies_j = needs.shares(self._problem.scenario), needs.energies_j
        usable = np.array([1 - robot.battery_reserve for robot in problem.scenario.robots])
        used = {
            **{key: np.full(len(cycles), shares[key]) for key in _FACTORS},
            _STORAGE: needs.held_bytes,
            _BUDGET: energies_j,
            _BATTERY: energies_j / usable / JOULES_PER_WH,
            _POWER: [max((s.tx_power_w for s in cycle.stops), default=0) for cycle in cycles],
        }
        needed = {}
        for key, tried in limits.items():
            present, values = self._present(key), np.array(used.get(key, tried))
            needed[key] = np.array([values[present == own].max(initial=own) for own in present])
        return needed, tours

    def _worded(self, key: str, values: Floats) -> str:
        scenario = self._problem.scenario
        headroom = 1.0 if key in (_POWER, _RATE) else self._headroom
        if key == _REVISIT and has_own_limits(scenario):
            keys = "every max_revisit_s" + " and max_period_s" * (scenario.max_period_s < math.inf)
            return f"{keys} by about {math.ceil(100 * (values[0] * headroom - 1))}%"
        has_own_delays = any(poi.max_delay_s < math.inf for poi in scenario.pois)
        if key == _BACKLOG or (key == _DELAY and has_own_delays):
            return f"every {key} by about {math.ceil(100 * (values[0] * headroom - 1))}%"
        if key in _FACTORS:
            return f"{key} to about {rounded_up(values[0] * headroom * getattr(scenario, key))}"
        names = defaultdict(list)
        for robot, value, present in zip(scenario.robots, values, self._present(key), strict=True):
            if value > present:
                names[rounded_up(value * headroom)].append(robot.name)
        parts = [
            value if len(group) == len(scenario.robots) else f"{value} (for {listed(group)})"
            for value, group in names.items()
        ]
        return f"{key} to about {listed(parts)}"
