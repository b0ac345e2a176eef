"""Checking cycles against the constraints themselves, without the closed forms."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dyncov_ros.arrays import Floats, Ints
from dyncov_ros.planning import motion
from dyncov_ros.planning.delivery_check import Call, play_uploads
from dyncov_ros.planning.plan import Cycle, Plan, Stop
from dyncov_ros.planning.problem import Problem, Tour
from dyncov_ros.scenario.poi import Dock, Place, Poi
from dyncov_ros.scenario.robot import JOULES_PER_WH, Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import counted, listed, quoted, rounded_up, size

_TOLERANCE = 1e-7
_SAME_PLACE_M = 0.01


def mismatches(scenario: Scenario, plan: Plan) -> Iterator[str]:
    """How the plan's robots and places differ from the scenario's."""
    names = Counter(cycle.name for cycle in plan.robots)
    robots = [robot.name for robot in scenario.robots]
    stops = [stop for cycle in plan.robots for stop in cycle.stops]
    owners = _owners(scenario, plan.robots)
    pois, by_name = {poi.name: poi for poi in scenario.pois}, {r.name: r for r in scenario.robots}
    calls = [(by_name[c.name], s) for c in plan.robots if c.name in by_name for s in c.stops]
    docks = scenario.docks if scenario.charging == "every_lap" else ()
    listed_virtual = scenario.listed_virtual_pois if scenario.mode == "efficient" else ()
    automatic = scenario.virtual_pois == "auto" and scenario.mode == "efficient"
    # By name, `virtual` and `dock`.
    places: dict[tuple[str, bool, bool], Place] = {
        **{(poi.name, False, False): poi for poi in scenario.pois},
        **{(place.name, True, False): place for place in listed_virtual},
        **{(dock.name, False, True): dock for dock in docks},
    }
    placed = [(stop, places.get((stop.poi, stop.virtual, stop.dock))) for stop in stops]
    found = {
        "the scenario has no robot {}": [name for name in names if name not in robots],
        "there must be one cycle for {}": [name for name in robots if names[name] != 1],
        "the scenario has no such stop as {}": [
            stop.poi for stop, place in placed if not (place or (stop.virtual and automatic))
        ],
        "no robot visits {}": [poi.name for poi in scenario.pois if not owners[poi.name]],
        "several robots visit {}": [name for name, count in owners.items() if count > 1],
        "a robot lacks the actions for {}": [
            stop.poi
            for robot, stop in calls
            if stop.poi in pois and not pois[stop.poi].suits(robot)
        ],
        "a robot is not among those of the dock {}": [
            dock.name
            for robot, stop in calls
            for dock in docks
            if stop.poi == dock.name and not dock.admits(robot.name)
        ],
        "{} must have the stops of its leader, evenly spaced": _out_of_step(plan.robots),
        "the scenario has {} in another place": [
            stop.poi
            for stop, place in placed
            if place and math.dist(stop.position, place.position) > _SAME_PLACE_M
        ],
        "charging is every_lap, so there must be one dock in the cycle of {}": [
            cycle.name
            for cycle in plan.robots
            if docks and cycle.stops and sum(stop.dock for stop in cycle.stops) != 1
        ],
    }
    for wording, culprits in found.items():
        if culprits:
            yield wording.format(listed([quoted(name) for name in dict.fromkeys(culprits)]))


def broken_limits(problem: Problem, cycles: Sequence[Cycle]) -> list[str]:
    """What is wrong with `cycles`, one for each robot in order; nothing if they are feasible."""
    scenario = problem.scenario
    owners, barred = _owners(scenario, cycles), problem.visits["barred"]
    unserved = {problem.places[place].name for place in np.flatnonzero(barred.all(axis=0))}
    missed = [poi.name for poi in scenario.pois if owners[poi.name] != 1]
    found = {
        "no robot can get to {} and do the work there": [p for p in missed if p in unserved],
        "not visited by exactly one robot: {}": [p for p in missed if p not in unserved],
        "{} must have the stops of its leader, evenly spaced": _out_of_step(cycles),
    }
    faults = [wording.format(listed(names)) for wording, names in found.items() if names]
    for dock, users, round_s in _shared_docks(problem, cycles):
        if _exceeds(round_s, min(cycle.period_s for cycle in users)):
            names = listed([cycle.name for cycle in users])
            faults.append(f"{dock.name} has too few slots to charge {names} in each lap")
    for robot, bars, audit in zip(scenario.robots, barred, _audits(problem, cycles), strict=True):
        if off_limits := [problem.places[place].name for place in audit.tour if bars[place]]:
            faults.append(f"{robot.name} cannot work or dock at {listed(off_limits)}")
        if audit.tour or not (scenario.allow_idle_robots or bars[: problem.poi_count].all()):
            faults += [f"{robot.name} {fault}" for fault in audit.faults()]
    return faults


class Demands(NamedTuple):
    """The least limits that a plan keeps: three of each POI's, and two of each robot's."""

    waits_s: Floats
    delays_s: Floats
    backlogs: Floats
    energies_j: Floats
    held_bytes: Floats

    def shares(self, scenario: Scenario) -> dict[str, float]:
        """By key, the greatest share of a limit that is needed."""
        pois, robots = scenario.pois, scenario.robots
        limits = {
            "max_period_s": map(scenario.revisit_limit_s, pois),
            "max_delay_s": map(scenario.delay_limit_s, pois),
            "max_backlog": (poi.max_backlog for poi in pois),
            "energy_budget_j": (robot.energy_budget_j or math.ulp(1) for robot in robots),
            "storage_bytes": (robot.storage_bytes for robot in robots),
        }
        return {
            key: float(
                max((n / at for n, at in zip(needs, most, strict=True) if at < math.inf), default=0)
            )
            for (key, most), needs in zip(limits.items(), self, strict=True)
        }

    def worst_share(self, scenario: Scenario) -> float:
        return max(self.shares(scenario).values())


def demands(problem: Problem, cycles: Sequence[Cycle]) -> Demands:
    by_place, audits = np.zeros((3, len(problem.places))), _audits(problem, cycles)
    for audit in audits:
        for row, needs in zip(by_place, (audit.waits_s, audit.delays_s, audit.peaks), strict=True):
            np.maximum.at(row, list(audit.tour), needs)
    by_robot = np.array([(audit.needed_j, audit.held_bytes) for audit in audits]).T
    return Demands(*by_place[:, : problem.poi_count], *by_robot)


def _owners(scenario: Scenario, cycles: Sequence[Cycle]) -> Counter[str]:
    """By POI, the number of cycles that have it. One that robots may share counts once."""
    distinct = {
        (cycle.leader, "") if scenario.share_pois and cycle.leader else ("", cycle.name): cycle
        for cycle in cycles
    }
    return Counter(poi for c in distinct.values() for poi in {s.poi for s in c.stops if s.is_poi})


def _teams(cycles: Sequence[Cycle]) -> dict[str, list[Cycle]]:
    teams: dict[str, list[Cycle]] = {}
    for cycle in (cycle for cycle in cycles if cycle.leader):
        teams.setdefault(cycle.leader, []).append(cycle)
    return teams


def _out_of_step(cycles: Sequence[Cycle]) -> list[str]:
    return [
        cycle.name
        for team in _teams(cycles).values()
        for rank, cycle in enumerate(sorted(team, key=lambda cycle: cycle.offset_s))
        if cycle.stops != team[0].stops
        or not math.isclose(cycle.offset_s, rank * team[0].period_s / len(team), rel_tol=1e-6)
    ]


def _shared_docks(
    problem: Problem, cycles: Sequence[Cycle]
) -> Iterator[tuple[Dock, list[Cycle], float]]:
    """Each dock with more robots than slots, with the time in which they all charge once."""
    sizes = problem.team_sizes or [1] * len(cycles)
    for dock in problem.scenario.docks:
        users = [
            cycle
            for cycle, count in zip(cycles, sizes, strict=True)
            for _ in range(count * any(stop.poi == dock.name for stop in cycle.stops))
        ]
        if len(users) > dock.slots:
            # A team's robots all stay for as long as its hungriest needs.
            hungriest = {lead: max(c.energy_j for c in own) for lead, own in _teams(users).items()}
            charges_j = [hungriest.get(cycle.leader, cycle.energy_j) for cycle in users]
            yield dock, users, sum(charges_j) / dock.charging_power_w / dock.slots


def _audits(problem: Problem, cycles: Sequence[Cycle]) -> list["_Audit"]:
    index = {place.name: number for number, place in enumerate(problem.places)}
    shared = _shared_docks(problem, cycles)
    rounds_s = {cycle.name: round_s for _, users, round_s in shared for cycle in users}
    robots = {robot.name: robot for robot in problem.scenario.robots}
    teams = {lead: [robots[c.name] for c in team] for lead, team in _teams(cycles).items()}
    sizes = problem.team_sizes or [len(teams.get(cycle.leader, [cycle])) for cycle in cycles]
    return [
        _Audit(
            problem,
            _keeping_pace(robot, teams[cycle.leader]) if cycle.leader else robot,
            cycle.stops,
            tuple(index[stop.poi] for stop in cycle.stops),
            rounds_s.get(cycle.name, 0.0),
            team_size,
        )
        for robot, cycle, team_size in zip(robots.values(), cycles, sizes, strict=True)
    ]


def _keeping_pace(robot: Robot, team: Sequence[Robot]) -> Robot:
    return replace(
        robot,
        max_speed_mps=min(other.max_speed_mps for other in team),
        max_turn_rate_radps=min(other.max_turn_rate_radps for other in team),
        max_acceleration_mps2=min(other.max_acceleration_mps2 for other in team),
        stop_overhead_s=max(other.stop_overhead_s for other in team),
    )


class _Audit:
    """One robot's lap, worked out from nothing but its stops' places, times and powers."""

    def __init__(
        self,
        problem: Problem,
        robot: Robot,
        stops: Sequence[Stop],
        tour: Tour,
        round_s: float,
        team_size: int,
    ) -> None:
        self._team_size = team_size
        self._problem, self._scenario, self._robot = problem, problem.scenario, robot
        self._stops, self.tour, self._round_s = stops, tour, round_s
        self._driven = self._scenario.timing == "driven"
        places, pois = [problem.places[place] for place in tour], problem.scenario.pois
        self._pois = {i: pois[place] for i, place in enumerate(tour) if place < len(pois)}
        self._docks = {i: place for i, place in enumerate(places) if isinstance(place, Dock)}
        self._sends = np.array([self._driven and stop.tx_power_w > 0 for stop in stops], dtype=int)
        self._dwells_s = np.array([stop.dwell_s for stop in stops], dtype=float)
        self._uploads_s = np.array([stop.upload_s for stop in stops], dtype=float)
        self._retries_s = self._sends * motion.retry_s(self._scenario.link)
        self._legs_s = self._measure_legs(places)
        busy_s = (self._legs_s + self._dwells_s + self._retries_s + self._uploads_s).sum()
        self._period_s = max(busy_s, self._scenario.min_period_s, round_s)
        self._rests_s = np.zeros(len(stops))
        if stops:
            self._rests_s[max(self._docks, default=-1)] = self._period_s - busy_s
        self._onward_s = (
            self._retries_s + self._uploads_s + self._rests_s + np.roll(self._legs_s, -1)
        )
        # Both with their contingency for retries.
        self.waits_s = self._since_last(self._dwells_s + self._onward_s)
        contingencies_s = (
            motion.contingency_s(self._scenario.link, 1) * self._since_last(self._sends) ** 0.5
        )
        self.waits_s += np.maximum(contingencies_s - self._since_last(self._rests_s), 0.0)
        self.waits_s /= team_size
        # From the end of the visit before, by any robot, to the end of this one.
        self._grown_for_s = self._since_last(self._onward_s + np.roll(self._dwells_s, -1))
        self._grown_for_s /= team_size
        self.peaks = self._peaks()
        self.delays_s, self.held_bytes = self._uploaded()
        contingency_s = motion.contingency_s(self._scenario.link, int(self._sends.sum()))
        self.needed_j = self._energy_j() + robot.stopped_power_w * contingency_s

    def faults(self) -> Iterator[str]:
        scenario, count = self._scenario, len({poi.name for poi in self._pois.values()})
        if count + len(self._docks) < scenario.min_stops:
            yield f"has {counted(count, 'POI')}, and min_stops is {scenario.min_stops}"
        if not self._stops:
            return
        if scenario.charging == "every_lap" and len(self._docks) != 1:
            yield f"has {counted(len(self._docks), 'dock')}, and charging is every_lap"
        yield from self._late_or_behind()
        yield from self._short_of_energy()
        yield from self._unheard()
        yield from self._overflowing()
        yield from self._undelivered()
        if self._team_size > 1 and len(self._pois) > count:
            yield "visits a POI twice in a cycle that it shares"

    def _measure_legs(self, places: list[Place]) -> Floats:
        """The time of the way to each stop."""
        robot, stops, tour = self._robot, self._stops, self.tour
        lengths_m = np.array([self._problem.distances[tour[i - 1], p] for i, p in enumerate(tour)])
        if not self._driven:
            return lengths_m / robot.max_speed_mps
        ways = [(stops[i - 1].position, *stop.via, stop.position) for i, stop in enumerate(stops)]
        yaws = [place.yaw_rad if isinstance(place, Poi | Dock) else None for place in places]
        drawn_m = [sum(math.dist(*part) for part in pairwise(way)) for way in ways]
        return (lengths_m - drawn_m) / robot.max_speed_mps + motion.legs_s(robot, ways, yaws)

    def _since_last(self, amounts: Floats | Ints) -> Floats:
        """For each stop, the sum of `amounts` from the visit before to that place, up to it."""
        totals = np.concatenate([[0.0], np.cumsum(amounts)])
        last = {place: totals[order] - totals[-1] for order, place in enumerate(self.tour)}
        sums = np.zeros(len(amounts))
        for order, place in enumerate(self.tour):
            sums[order], last[place] = totals[order] - last[place], totals[order]
        return sums

    def _peaks(self) -> Floats:
        """The backlog at each stop when the robot begins to clear it."""
        peaks, dwelt_s = np.zeros(len(self.tour)), dict(zip(self.tour, self._dwells_s, strict=True))
        for order, poi in self._pois.items():
            place = self.tour[order]
            peaks[order] = poi.growth_rate * (self.waits_s[order] - dwelt_s[place] + poi.visit_s)
            dwelt_s[place] = self._dwells_s[order]
        return peaks

    def _uploaded(self) -> tuple[Floats, float]:
        """The delay of each stop's result, with its contingency, and the most bytes held."""
        scenario, link, calls, clock_s = self._scenario, self._scenario.link, [], 0.0
        if not (self._problem.delivers and self._stops):
            return np.zeros(len(self.tour)), 0.0
        for order, stop in enumerate(self._stops):
            result_bytes, limit_s, bytes_per_s = None, math.inf, 0.0
            if poi := self._pois.get(order):
                served = poi.growth_rate * self._grown_for_s[order]
                result_bytes = scenario.expected_bytes(poi) + scenario.bytes_per_backlog * served
                limit_s = scenario.delay_limit_s(poi)
            if stop.tx_power_w:
                surplus = stop.tx_power_w / self._problem.needed_power_w[self.tour[order]]
                bytes_per_s = link.bytes_per_s(link.snr_threshold_db + 10 * math.log10(surplus))
            # On a dock, the upload goes on while the robot charges.
            from_s = clock_s + self._retries_s[order] + stop.dwell_s * (not stop.dock)
            upload_s = stop.upload_s + stop.dwell_s * stop.dock
            calls.append(Call(clock_s, result_bytes, limit_s, from_s, upload_s, bytes_per_s))
            clock_s += stop.dwell_s + self._onward_s[order]
        delays_s, held_bytes = play_uploads(calls, self._period_s)
        return np.array(delays_s) + motion.contingency_s(link, self._driven), held_bytes

    def _worst(self, needs: Floats, limit_of: Callable[[Poi], float]) -> tuple[int, str] | None:
        """The stop that is furthest beyond its limit, and words for how many more POIs are."""
        beyond = [
            (needs[order] / limit_of(poi), order)
            for order, poi in self._pois.items()
            if _exceeds(needs[order], limit_of(poi))
        ]
        if not beyond:
            return None
        others = len({self.tour[order] for _, order in beyond}) - 1
        return max(beyond)[1], f", and is late at {counted(others, 'more POI')}" if others else ""

    def _overflowing(self) -> Iterator[str]:
        if worst := self._worst(self.peaks, lambda poi: poi.max_backlog):
            poi = self._pois[worst[0]]
            yield (
                f"finds a backlog of {rounded_up(self.peaks[worst[0]])} at {poi.name}, "
                f"whose max_backlog is {poi.max_backlog:g}{worst[1]}"
            )

    def _undelivered(self) -> Iterator[str]:
        if math.isinf(self.held_bytes) or np.isinf(self.delays_s).any():
            yield "cannot upload its results as fast as they come"
            return
        if worst := self._worst(self.delays_s, self._scenario.delay_limit_s):
            poi = self._pois[worst[0]]
            yield (
                f"needs {rounded_up(self.delays_s[worst[0]])} s to deliver from {poi.name}, "
                f"whose max_delay_s is {self._scenario.delay_limit_s(poi):g}{worst[1]}"
            )
        if _exceeds(self.held_bytes, self._robot.storage_bytes):
            room = size(self._robot.storage_bytes)
            yield f"holds {size(self.held_bytes)} of results, and its storage_bytes is {room}"

    def _late_or_behind(self) -> Iterator[str]:
        scenario, robot, grown_for_s = self._scenario, self._robot, self._grown_for_s
        rates = {poi.name: poi.service_rate_of(robot) for poi in self._pois.values()}
        load = sum({p.name: p.growth_rate / rates[p.name] for p in self._pois.values()}.values())
        load /= self._team_size
        needs_s = {
            order: poi.visit_s
            + (poi.growth_rate * grown_for_s[order] + robot.stability_margin) / rates[poi.name]
            for order, poi in self._pois.items()
        }
        if load >= 1 or any(_exceeds(need, self._dwells_s[i]) for i, need in needs_s.items()):
            yield f"cannot keep up: its POIs need {load:.0%} of its time, so their backlog grows"

        waits_s = self.waits_s
        worst_s = max((waits_s[order] for order in self._pois), default=0.0)
        if _exceeds(worst_s, scenario.max_period_s):
            limit = f"max_period_s is {scenario.max_period_s:g}"
            span = "a lap" if self._team_size == 1 else "from one robot's arrival to the next"
            yield f"needs {rounded_up(worst_s)} s {span}, and {limit}"

        def own_limit_s(poi: Poi) -> float:
            return poi.max_revisit_s if poi.max_revisit_s < scenario.max_period_s else math.inf

        if worst := self._worst(waits_s, own_limit_s):
            poi = self._pois[worst[0]]
            yield (
                f"needs {rounded_up(waits_s[worst[0]])} s to be back at {poi.name}, "
                f"whose max_revisit_s is {poi.max_revisit_s:g}{worst[1]}"
            )

    def _energy_j(self) -> float:
        scenario, robot = self._scenario, self._robot
        # Time on a dock is free, but a robot that shares its slot waits beside it.
        stays_s = np.delete(self._dwells_s + self._uploads_s, list(self._docks))
        standing_s = self._retries_s.sum() + stays_s.sum()
        resting_s = self._rests_s.sum() if self._round_s or not self._docks else 0.0
        sending_j = scenario.link.tx_duration_s * sum(stop.tx_power_w for stop in self._stops)
        return float(
            robot.stopped_power_w * standing_s
            + robot.waiting_power_w * resting_s
            + sum(stop.tx_power_w * stop.upload_s for stop in self._stops if not stop.dock)
            + robot.moving_power_w * self._legs_s.sum()
            + robot.energy_per_metre_j * self._problem.length_m(self.tour)
            + sending_j * (motion.retry_energy_factor(scenario) if self._driven else 1.0)
        )

    def _short_of_energy(self) -> Iterator[str]:
        scenario, robot, energy_j = self._scenario, self._robot, self.needed_j
        for order, dock in self._docks.items():
            if _exceeds(self._energy_j(), dock.charging_power_w * self._dwells_s[order]):
                yield f"uses more in a lap than it takes back at {dock.name}"
        if _exceeds(energy_j, robot.energy_budget_j):
            yield (
                f"needs {rounded_up(energy_j)} J a lap, "
                f"and its energy_budget_j is {robot.energy_budget_j:g}"
            )
        if scenario.charging == "every_lap" and _exceeds(energy_j, robot.usable_battery_j):
            yield (
                f"needs {rounded_up(energy_j / JOULES_PER_WH)} Wh a lap, and its battery_wh has "
                f"{robot.usable_battery_j / JOULES_PER_WH:.3g} above the reserve"
            )

    def _unheard(self) -> Iterator[str]:
        problem, robot = self._problem, self._robot
        silent = [
            order
            for order, (place, stop) in enumerate(zip(self.tour, self._stops, strict=True))
            if _exceeds(problem.needed_power_w[place], stop.tx_power_w)
            or _exceeds(stop.tx_power_w, robot.max_tx_power_w)
        ]
        if problem.intensive:
            silent = [order for order in silent if order in self._pois]
        if silent and (problem.intensive or len(silent) == len(self.tour)):
            places = list(dict.fromkeys(self.tour[order] for order in silent))
            needed_w = (max if problem.intensive else min)(problem.needed_power_w[places])
            yield (
                f"cannot be heard from {listed([problem.places[place].name for place in places])}: "
                f"it needs {rounded_up(needed_w)} W, and its max_tx_power_w is "
                f"{robot.max_tx_power_w:g}"
            )
        sending_s = self._sends * self._scenario.link.tx_duration_s
        if any(map(_exceeds, sending_s, self._dwells_s)):
            yield "leaves a stop before its transmission ends"


def _exceeds(value: float, limit: float) -> bool:
    return bool(value > limit * (1 + _TOLERANCE))
