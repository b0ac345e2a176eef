"""A scenario in the numbers that the solvers work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints, Point
from dyncov_ros.planning.closures import closed_pois, less_closed, usual_travel
from dyncov_ros.planning.cost_model import SLACK, Records, robot_records
from dyncov_ros.planning.delivery import plans_uploads, urgent_limit_s
from dyncov_ros.planning.gain_map import GainMap, uplinks
from dyncov_ros.planning.legs import LegTable, motion_key, way_between
from dyncov_ros.planning.parts import parts_of_robots, ways_between, within_reach
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.virtual_pois import find_virtual_pois
from dyncov_ros.scenario.poi import Dock, Place, Poi
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.travel import Travel

if TYPE_CHECKING:
    from dyncov_ros.channel.channel_map import ChannelMap

# A cycle as indices into `Problem.places`, in driving order; and one such for each robot.
Tour = tuple[int, ...]
Tours = tuple[Tour, ...]

_MOST_IN_DOUBLE_PRECISION = 7000
_NUMBERS = ("load", "margin_s", "tx_power_w", "max_period_s", "charge_s_per_j", "needed_power_w")
_FLAGS = ("poi", "heard", "barred")
_VISIT = np.dtype([*((k, "f8") for k in _NUMBERS), *((k, "?") for k in _FLAGS)], align=True)


@dataclass(frozen=True, eq=False)
class Problem:
    """`places` are the POIs, the virtual POIs, and with `every_lap` the docks.

    The arrays follow that order. Places with equal `parts` have a way between them. Unless
    `keeps_contingency`, the expected lap may take all of a revisit limit. With `team_sizes`, each
    robot stands for so many that share its cycle, and `team_bars` has where any is barred from.
    `closed_pois` names those that the scenario has been stripped of.
    """

    scenario: Scenario
    travel: Travel
    places: tuple[Place, ...]
    distances: Floats
    parts: Ints
    needed_power_w: Floats
    channel: GainMap | None = None
    stations: tuple[str, ...] = ()
    keeps_contingency: bool = True
    closed_pois: tuple[str, ...] = ()
    team_sizes: tuple[int, ...] = ()
    team_bars: Bools | None = field(default=None, repr=False)
    # Shared with variants, so that no way is measured twice.
    _leg_tables: dict[Any, LegTable] = field(default_factory=dict, repr=False)

    @property
    def poi_count(self) -> int:
        return len(self.scenario.pois)

    @property
    def intensive(self) -> bool:
        return self.scenario.mode == "intensive"

    @property
    def driven(self) -> bool:
        return self.scenario.timing == "driven"

    @property
    def docks(self) -> range:
        return range(len(self.places) - len(_lap_docks(self.scenario)), len(self.places))

    @property
    def virtual_pois(self) -> range:
        return range(self.poi_count, self.docks.start)

    @cached_property
    def delivers(self) -> bool:
        """Whether a plan has to say where results are uploaded."""
        return plans_uploads(self.scenario)

    @cached_property
    def has_loggers(self) -> bool:
        return any(poi.growth_rate and poi.max_backlog < math.inf for poi in self.scenario.pois)

    @cached_property
    def newer_keys(self) -> list[str]:
        """The keys in use that change a cycle's cost or limits from what the paper's model has."""
        scenario = self.scenario
        used = {
            "timing: driven": self.driven,
            "charging: every_lap": scenario.charging == "every_lap",
            "min_period_s": scenario.min_period_s > 0,
            "max_revisit_s": any(p.max_revisit_s < scenario.max_period_s for p in scenario.pois),
            "max_delay_s, link.rates or storage_bytes": self.delivers,
            "max_backlog": self.has_loggers,
            "POIs or docks that are not for every robot": self.visits["barred"].any(),
            "share_pois": max(self.team_sizes, default=1) > 1,
        }
        return [key for key, is_used in used.items() if is_used]

    @cached_property
    def robots(self) -> Records:
        """One record for each robot, with the scenario's limits, as kernels need it."""
        robots = robot_records(self.scenario, self.scenario.robots, self.keeps_contingency)
        robots["team_size"] = self.team_sizes or 1
        robots["max_period_s"] *= robots["team_size"]
        robots["delivers"] = self.delivers
        robots["has_bulk"] = self.delivers and urgent_limit_s(self.scenario) > 0
        return robots

    @cached_property
    def visits(self) -> Records:
        """By robot and place: what a stop adds to a cycle. Powers are capped at the robot's."""
        scenario, pois, docks = self.scenario, slice(self.poi_count), self.docks
        growth_rates = np.array([poi.growth_rate for poi in scenario.pois])
        visits = np.zeros((len(self.robots), len(self.places)), dtype=_VISIT)
        visits["needed_power_w"], visits["max_period_s"] = self.needed_power_w, np.inf
        visits["poi"][:, pois] = True
        visits["margin_s"][:, pois] = [poi.visit_s for poi in scenario.pois]
        limits_s = np.array([scenario.revisit_limit_s(poi) for poi in scenario.pois])
        fills_s = np.array([fill_s(poi) for poi in scenario.pois])
        visits["barred"] = self._barred() if self.team_bars is None else self.team_bars
        visits["charge_s_per_j"][:, docks] = [1 / d.charging_power_w for d in _lap_docks(scenario)]
        special = [index for index, poi in enumerate(scenario.pois) if poi.service_rate]
        for robot, size, row in zip(scenario.robots, self.robots["team_size"], visits, strict=True):
            service_rates = np.full(self.poi_count, float(robot.service_rate))
            service_rates[special] = [scenario.pois[poi].service_rate_of(robot) for poi in special]
            row["load"][pois] = growth_rates / service_rates / size
            row["margin_s"][pois] += robot.stability_margin / service_rates
            # A logger fills only while it is not being served.
            unserved = np.maximum(1 - size * row["load"][pois], SLACK)
            full_s = (fills_s + robot.stability_margin / service_rates) / unserved
            row["max_period_s"][pois] = size * np.minimum(limits_s, full_s) * (1 + SLACK)
            row["tx_power_w"] = np.minimum(self.needed_power_w, robot.max_tx_power_w)
            row["heard"] = self.needed_power_w <= robot.max_tx_power_w * (1 + SLACK)
            if self.intensive:
                # Every POI has been reported by then, so a dock out of reach may stay silent.
                row["tx_power_w"][docks] *= row["heard"][docks]
                row["heard"][docks] = True
        return visits

    def _barred(self) -> Bools:
        """By robot and place: it lacks an action, may not use the dock, or has no way there."""
        scenario, robots = self.scenario, self.scenario.robots
        own = parts_of_robots(self.travel, self.places, self.parts, self.poi_count, robots)
        barred: Bools = own[:, None] != self.parts
        for robot, row in zip(robots, barred, strict=True):
            if robot.actions is not None:
                row[: self.poi_count] |= [not poi.suits(robot) for poi in scenario.pois]
            if self.docks:
                row[self.docks] |= [not dock.admits(robot.name) for dock in scenario.docks]
                row |= row[self.docks].all()
        return barred

    @cached_property
    def leg_table(self) -> LegTable:
        robots = self.scenario.robots
        key = tuple(dict.fromkeys(map(motion_key, robots)))
        if key not in self._leg_tables:
            layout = self.travel, self.places, self.distances, self.parts
            self._leg_tables[key] = LegTable(*layout, robots)
        return self._leg_tables[key]

    @cached_property
    def vehicle_types(self) -> tuple[tuple[int, ...], ...]:
        """The robots' indices, in groups of those that can stand in for each other."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        for index, (robot, visits) in enumerate(zip(self.robots, self.visits, strict=True)):
            groups.setdefault(
                (robot.item(), *(visits[key].tobytes() for key in _VISIT.names or ())), []
            ).append(index)
        return tuple(map(tuple, groups.values()))

    def variant(self, **changes: Any) -> Problem:
        """The same places under a scenario with these keys changed."""
        if all(getattr(self.scenario, key) is value for key, value in changes.items()):
            return self
        variant = replace(self, scenario=replace(self.scenario, **changes))
        if changes.keys() <= {"timing"}:
            # These do not depend on the timing, and are large for a large fleet.
            vars(variant)["visits"] = self.visits
        return variant

    def under(self, scenario: Scenario) -> Problem:
        """The same places under a scenario that has them all."""
        return replace(self, scenario=scenario)

    def with_only(self, pois: Sequence[int]) -> Problem:
        """The problem without its other POIs."""
        kept = [*pois, *range(self.poi_count, len(self.places))]
        return replace(
            self,
            scenario=replace(self.scenario, pois=tuple(self.scenario.pois[poi] for poi in pois)),
            places=tuple(self.places[place] for place in kept),
            distances=self.distances[np.ix_(kept, kept)],
            parts=self.parts[kept],
            needed_power_w=self.needed_power_w[kept],
            stations=tuple(self.stations[place] for place in kept if self.stations),
            _leg_tables={},
        )

    def way(self, start: int, goal: int) -> tuple[Point, ...]:
        """The corners of the way between two places, both included."""
        return way_between(self.travel, self.places[start].position, self.places[goal].position)

    def length_m(self, tour: Tour) -> float:
        return float(self.distances[tour, tour[1:] + tour[:1]].sum(dtype=float)) if tour else 0.0


def fill_s(poi: Poi) -> float:
    """How long the backlog takes to grow from nothing to `max_backlog`."""
    return poi.max_backlog / poi.growth_rate if poi.growth_rate else math.inf


def build_problem(
    scenario: Scenario, channel: GainMap | None = None, travel: Travel | None = None
) -> Problem:
    """Work out distances and TX powers. `channel` and `travel` default to the scenario's own.

    By default, what is always closed is left out. With a given `travel`, that is up to the caller.
    """
    channel = channel_for(scenario) if channel is None else channel
    if travel is None:
        travel = usual_travel(scenario.site)
        closed = closed_pois(travel, scenario.pois, scenario.robots)
        problem = build_problem(less_closed(scenario, travel, closed), channel, travel)
        return replace(problem, closed_pois=closed) if closed else problem
    places: tuple[Place, ...] = scenario.pois
    if scenario.mode == "efficient":
        if not isinstance(scenario.virtual_pois, str):
            places += scenario.virtual_pois
        elif channel is not None:
            places += find_virtual_pois(scenario, channel, travel)
    return _measured(scenario, channel, travel, places)


def with_stops_of(problem: Problem, plan: Plan) -> Problem:
    """`problem` with the plan's automatic virtual POIs, which a changed map may not offer again."""
    if problem.intensive or problem.scenario.virtual_pois != "auto" or problem.channel is None:
        return problem
    known = {place.name for place in problem.places}
    stops = [stop for cycle in plan.robots for stop in cycle.stops]
    lost = {
        s.poi: Place(name=s.poi, x=s.x, y=s.y) for s in stops if s.virtual and s.poi not in known
    }
    if not lost:
        return problem
    points = np.array([place.position for place in lost.values()])
    reachable = within_reach(problem.travel, problem.scenario.pois, points)
    places = problem.places[: problem.docks.start] + tuple(compress(lost.values(), reachable))
    return _measured(problem.scenario, problem.channel, problem.travel, places)


def _lap_docks(scenario: Scenario) -> tuple[Dock, ...]:
    return scenario.docks if scenario.charging == "every_lap" else ()


def _measured(
    scenario: Scenario, channel: GainMap | None, travel: Travel, places: tuple[Place, ...]
) -> Problem:
    places += _lap_docks(scenario)
    power_w, stations = uplinks(scenario.link, channel, places)
    if travel.is_straight:
        distances, parts = _straight_distances(travel, places), np.zeros(len(places), np.int64)
    else:
        distances, parts = ways_between(travel, places)
        # A mission may lose the robot of a part, but a site as such needs a start in each.
        has_starts = any(robot.start for robot in scenario.robots)
        if parts.any() and not travel.closed and (parts.min() < 0 or not has_starts):
            travel.check_reach(places, scenario.robots)
    return Problem(scenario, travel, places, distances, parts, power_w, channel, stations)


def _straight_distances(travel: Travel, places: tuple[Place, ...]) -> Floats:
    """In single precision where the matrix would otherwise take most of a gigabyte."""
    if len(places) <= _MOST_IN_DOUBLE_PRECISION:
        return np.require(travel.distances(places), float, ["C", "W"])
    x, y = np.array([place.position for place in places], dtype=float).T.copy()
    distances: Any = np.empty((len(x), len(x)), dtype=np.float32)
    for index, row in enumerate(distances):
        row[:] = np.sqrt((x - x[index]) ** 2 + (y - y[index]) ** 2)
    return distances


def channel_for(scenario: Scenario) -> ChannelMap | None:
    """The scenario's channel map, or None where planning needs nothing that is not given."""
    virtual = scenario.virtual_pois if scenario.mode == "efficient" else ()
    chooses_stations = len(scenario.link.stations) > 1 and scenario.channel is not None
    if not (isinstance(virtual, str) or chooses_stations) and all(
        place.gain_db is not None for place in (*scenario.pois, *virtual, *_lap_docks(scenario))
    ):
        return None
    from dyncov_ros.readers.channel import channel_map_of

    return channel_map_of(scenario)
