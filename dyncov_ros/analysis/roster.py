"""How a fleet with batteries keeps its limits round the clock.

Spares relieve the working robots in turn, or every robot tops up in each lap, or the batteries last
through the working hours and are filled between them.
A mission, `dyncov plan` and `dyncov analyze` all ask this module which of them holds.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dyncov_ros.planning.gain_map import uplinks
from dyncov_ros.planning.infeasibility import evident_infeasibilities
from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.planning.problem import Problem, build_problem, channel_for
from dyncov_ros.planning.replan import best_effort, replan, reprice
from dyncov_ros.planning.revisit.score import needs_walks
from dyncov_ros.protocol.charging import CUSHION, TOP_UP_BELOW
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import counted, listed

MOST_PLANNED_POIS = 400
# A plan has room for faults and queues if its revisits take no more than this of their limits,
HEADROOM = 0.9
# a sortie or a shift no more than these shares of the usable battery,
_SORTIE_DEPTH, _SHIFT_DEPTH = 0.65, 0.75
# and its chargers are busy for no more than this share of the time.
CHARGER_UTILISATION = 0.85
_STOPS_SAMPLED = 8
_FAR_M = 1e6
_FORTNIGHT_S = 14 * 86400.0

NO_WAY = (
    "round the clock: no way was found to keep the limits and charge, by reliefs or by top-ups; "
    "dyncov analyze says how many robots and chargers would do"
)

Search = Callable[[Problem], Plan]


@dataclass(frozen=True)
class Roster:
    """So many robots are kept back as `spares`, or each cycle has a dock, or the off hours suffice.

    With none of these, robots charge in what time the limits leave, and for longer when they must.
    """

    spares: int = 0
    tops_up: bool = False
    off_hours: bool = False

    @property
    def lasts(self) -> bool:
        return self.tops_up or self.off_hours or self.spares > 0

    def applied_to(self, scenario: Scenario) -> Scenario:
        """What is to be planned, where the last robots of `scenario` are the spares."""
        robots = scenario.robots[: max(len(scenario.robots) - self.spares, 1)]
        charging = "every_lap" if self.tops_up else scenario.charging
        return replace(scenario, robots=robots, charging=charging)


class Arrangement(NamedTuple):
    roster: Roster
    problem: Problem
    plan: Plan


class ReliefLoad(NamedTuple):
    """The mean number of robots that are away from work, and of slots in use at each dock."""

    away: float
    slots: dict[str, float]
    mean_power_w: float


def charges(scenario: Scenario) -> bool:
    """Whether the fleet has both batteries and docks."""
    return bool(scenario.docks) and any(robot.battery_wh for robot in scenario.robots)


def has_limits(scenario: Scenario) -> bool:
    limits_s = map(scenario.revisit_limit_s, scenario.pois)
    return scenario.objective == "revisit" or any(map(math.isfinite, limits_s))


def overlap_s(scenario: Scenario, cycle: Cycle) -> float:
    """How long a robot and its relief may both be at work. Each hears when it next calls."""
    return cycle.period_s * (1 if scenario.mode == "intensive" else 2)


def arrange(
    problem: Problem, search: Search, charging: Collection[str] = (), running: Plan | None = None
) -> Arrangement | None:
    """The safest way that `search` finds for these robots to keep the limits for good.

    The robots that are `charging` cannot work yet, and come last in the problem's scenario.
    """
    scenario = problem.scenario
    able = tuple(robot for robot in scenario.robots if robot.name not in charging)
    homes = {cycle.name: _dock_of(cycle) for cycle in running.robots} if running else {}

    @cache
    def laps() -> Problem:
        return _variant(problem, replace(scenario, robots=able, charging="every_lap"))

    @cache
    def shifts() -> Arrangement | None:
        return _shifts(problem, search, len(able)) if scenario.mission.replans_unasked else None

    def reliefs(depth: float) -> Arrangement | None:
        found = shifts()
        return found if found and _has_spares(found, scenario, depth) else None

    def safe_reliefs() -> Arrangement | None:
        found = reliefs(_SHIFT_DEPTH)
        return found if found and _opens_in_time(found) else None

    any_reliefs = partial(reliefs, 1 - CUSHION)

    def roomy_top_ups() -> Arrangement | None:
        return _top_ups(laps(), map(search, _roomy_variants(laps(), homes, scenario)))

    def any_top_ups() -> Arrangement | None:
        return _top_ups(laps(), [search(laps())])

    def off_hours() -> Arrangement | None:
        if scenario.hours.always:
            return None
        plain = _variant(problem, replace(scenario, robots=able))
        plan = search(plain)
        holds = plan.status != "degraded" and lasts_the_hours(plain, plan.robots)
        found = Arrangement(Roster(off_hours=True), plain, plan)
        return found if holds and _opens_in_time(found) else None

    ways: list[Callable[[], Arrangement | None]]
    if scenario.charging == "every_lap":
        leanest = any_top_ups()
        return leanest if not leanest or _has_room(leanest) else roomy_top_ups() or leanest
    if not has_limits(scenario):
        ways = [any_reliefs] * scenario.allow_idle_robots
    elif scenario.allow_idle_robots and not (scenario.min_period_s or any(homes.values())):
        ways = [safe_reliefs, roomy_top_ups, any_reliefs, any_top_ups]
    else:
        ways = [roomy_top_ups, any_reliefs, any_top_ups]
    return next(filter(None, (way() for way in (off_hours, *ways))), None)


def relief_load(problem: Problem, cycles: Iterable[Cycle], depth: float) -> ReliefLoad:
    """For shifts that use `depth` of the usable battery. Infinite if one is shorter than a lap."""
    scenario, robots = problem.scenario, {robot.name: robot for robot in problem.scenario.robots}
    away = mean_power_w = 0.0
    slots: dict[str, float] = defaultdict(float)
    for cycle in (cycle for cycle in cycles if cycle.energy_j and robots[cycle.name].battery_wh):
        robot, timeline = robots[cycle.name], Timeline(robots[cycle.name], problem.travel)
        stops = cycle.stops[:: math.ceil(len(cycle.stops) / _STOPS_SAMPLED)]
        docks = [dock for dock in scenario.docks if dock.admits(robot.name)]
        if not (dock := timeline.nearest(stops[0].position, docks)):
            return ReliefLoad(math.inf, {}, 0.0)
        trips = [timeline.leg(stop.position, dock.position) for stop in stops]
        shift_j, both_s = depth * robot.usable_battery_j, overlap_s(scenario, cycle)
        working_j = shift_j - 2 * fmean(trip.joules for trip in trips)
        shift_s = working_j * cycle.period_s / cycle.energy_j - both_s
        if shift_s < cycle.period_s:
            return ReliefLoad(math.inf, {}, 0.0)
        charge_s = shift_j / dock.charging_power_w
        away += (both_s + 2 * fmean(trip.seconds for trip in trips) + charge_s) / shift_s
        slots[dock.name] += charge_s / shift_s
        mean_power_w += shift_j / shift_s
    return ReliefLoad(away, dict(slots), mean_power_w)


def lasts_the_hours(problem: Problem, cycles: Iterable[Cycle]) -> bool:
    """Whether each robot gets through a fortnight by charging only outside the working hours."""
    scenario, robots = problem.scenario, {robot.name: robot for robot in problem.scenario.robots}
    from_s = scenario.hours.interval_from(0.0)[0]
    spans = scenario.hours.between(from_s, from_s + _FORTNIGHT_S) if from_s < math.inf else []
    for cycle in (cycle for cycle in cycles if cycle.stops and robots[cycle.name].battery_wh):
        robot, used_j, closed_s = robots[cycle.name], 0.0, from_s
        docks = [dock for dock in scenario.docks if dock.admits(robot.name)]
        rivals = sum(any(dock.admits(name) for dock in docks) for name in robots)
        share = min(sum(dock.slots for dock in docks) / max(rivals, 1), 1.0)
        dock_w = min((dock.charging_power_w for dock in docks), default=0.0)
        gained_w = CHARGER_UTILISATION * share * dock_w - (1 - share) * robot.waiting_power_w
        for opening_s, closing_s in spans:
            # Robots that take turns at a dock make room before they are full.
            least_j = (1 - TOP_UP_BELOW) * robot.usable_battery_j * (share < 1)
            used_j = max(used_j - gained_w * (opening_s - closed_s), least_j)
            used_j += (closing_s - opening_s) * cycle.energy_j / cycle.period_s
            if used_j > _SHIFT_DEPTH * robot.usable_battery_j:
                return False
            closed_s = closing_s
    return bool(spans)


def _opens_in_time(found: Arrangement) -> bool:
    """Whether robots that set out from the docks at an opening get everywhere within the limits."""
    scenario = found.problem.scenario
    robots = {robot.name: robot for robot in scenario.robots}
    pois = {poi.name: poi for poi in scenario.pois}
    for cycle in () if scenario.hours.always else filter(lambda c: c.stops, found.plan.robots):
        timeline, stops = Timeline(robots[cycle.name], found.problem.travel), cycle.stops
        if _dock_of(cycle) and not cycle.leader:
            continue
        docks = [dock for dock in scenario.docks if dock.admits(cycle.name)]
        home = timeline.nearest(stops[0].position, docks) or stops[0]
        trips_s = [timeline.leg(home.position, stop.position).seconds for stop in stops]
        # A robot of a shared cycle may find its place anywhere. Any other spares its last leg.
        late_s = max(trips_s) if cycle.leader else min(trips_s) - cycle.period_s / len(stops)
        if any(
            s.is_poi and s.revisit_s + late_s > scenario.revisit_limit_s(pois[s.poi]) for s in stops
        ):
            return False
    return True


def outlook(problem: Problem, plan: Plan) -> str:
    """What `dyncov plan` says of a mission's days and nights; nothing where no robot charges."""
    scenario = problem.scenario
    if not (charges(scenario) and has_limits(scenario)):
        return ""
    driven = problem.variant(timing="driven")
    # A mission searches in the same way, unless the job is too large to keep the user waiting.
    is_small = problem.poi_count <= MOST_PLANNED_POIS
    found = arrange(driven, best_effort if is_small else lambda variant: replan(variant, plan))
    if not found:
        return NO_WAY
    if found.roster.off_hours:
        way = "the batteries last through the working hours, and are filled between them"
    elif found.roster.tops_up:
        way = "robots top up in every lap"
    else:
        working = sum(bool(cycle.stops) for cycle in found.plan.robots)
        spares = counted(len(scenario.robots) - working, "spare")
        way = f"{counted(working, 'robot')} at work at a time, relieved in turn by {spares}"
    but = "" if _opens_in_time(found) else ", but perhaps not in the first round after an opening"
    return f"round the clock: the limits can be kept{but}; {way}{_deaf_docks(problem)}"


def _deaf_docks(problem: Problem) -> str:
    scenario = problem.scenario
    known = [dock for dock in scenario.docks if problem.channel or dock.gain_db is not None]
    needed_w, _ = uplinks(scenario.link, problem.channel, known) if known else ((), ())
    most_w = max(robot.max_tx_power_w for robot in scenario.robots)
    deaf = [dock.name for dock, power_w in zip(known, needed_w, strict=True) if power_w > most_w]
    return f". There is no link at {listed(deaf)}: a robot there hears no command" * bool(deaf)


def _shifts(problem: Problem, search: Search, able: int) -> Arrangement | None:
    """Cycles for the fleet less the fewest spares that its use of energy calls for."""
    scenario, spares = problem.scenario, 1.0
    while 0 < len(scenario.robots) - spares <= able:
        roster = Roster(spares=int(spares))
        fewer = _variant(problem, roster.applied_to(scenario))
        if evident_infeasibilities(fewer) or (plan := search(fewer)).status == "degraded":
            return None
        away = relief_load(fewer, plan.robots, 1 - CUSHION).away
        if away <= len(scenario.robots) - sum(bool(cycle.stops) for cycle in plan.robots):
            return Arrangement(roster, fewer, plan) if _suits_all(fewer, plan, scenario) else None
        spares = max(spares + 1, np.ceil(away))
    return None


def _suits_all(problem: Problem, plan: Plan, fleet: Scenario) -> bool:
    """Reliefs bring each robot onto each cycle in time."""
    workers = problem.scenario.robots
    kinds = {replace(robot, name="any", start=None) for robot in fleet.robots}
    for kind in kinds if len(kinds) > 1 else ():
        alike = problem.variant(robots=tuple(replace(kind, name=each.name) for each in workers))
        if (priced := reprice(alike, plan)) is None or priced.status == "degraded":
            return False
    return True


def _has_spares(shifts: Arrangement, fleet: Scenario, depth: float) -> bool:
    load = relief_load(shifts.problem, shifts.plan.robots, depth)
    spares = len(fleet.robots) - sum(bool(cycle.stops) for cycle in shifts.plan.robots)
    slots = sum(dock.slots for dock in fleet.docks)
    return load.away <= spares and sum(load.slots.values()) <= CHARGER_UTILISATION * slots


def _top_ups(problem: Problem, plans: Iterable[Plan]) -> Arrangement | None:
    """The first of `plans` that holds, with the figures that the true limits give it."""
    fitting = next((plan for plan in plans if plan.status != "degraded"), None)
    if fitting and (priced := reprice(problem, fitting)) and priced.status != "degraded":
        is_same = math.isclose(priced.objective_j, fitting.objective_j)
        return Arrangement(Roster(tops_up=True), problem, fitting if is_same else priced)
    return None


def _has_room(sorties: Arrangement) -> bool:
    """Whether each sortie leaves charge for a fault, and none queues while a slot stands free."""
    scenario, cycles = sorties.problem.scenario, [c for c in sorties.plan.robots if c.stops]
    usable_j = {robot.name: robot.usable_battery_j for robot in scenario.robots}
    users = Counter(map(_dock_of, cycles))
    queues = any(users[dock.name] > dock.slots for dock in scenario.docks)
    if queues and sum(dock.slots for dock in scenario.docks) >= len(scenario.robots):
        return False
    return all(cycle.energy_j <= _SORTIE_DEPTH * usable_j[cycle.name] for cycle in cycles)


def _roomy_variants(laps: Problem, homes: dict[str, str], given: Scenario) -> Iterator[Problem]:
    """Short sorties, with a slot for each robot and then without."""
    scenario = laps.scenario
    robots = tuple(
        replace(robot, battery_wh=robot.battery_wh and _SORTIE_DEPTH * robot.battery_wh)
        for robot in scenario.robots
    )
    scenario = replace(scenario, robots=robots)
    if given.charging == "as_needed":
        # A robot that stood idle would need a dock too, and leave the others less time.
        all_can_work = len(scenario.pois) >= len(robots) * (scenario.min_stops - 1)
        scenario = replace(scenario, allow_idle_robots=not all_can_work)
        # The search for walks keeps some room by itself.
        scenario = scenario if needs_walks(laps) else with_headroom(scenario)
    for docks in filter(None, [_own_docks(scenario, homes), scenario.docks]):
        variant = _variant(laps, replace(scenario, docks=docks))
        if not evident_infeasibilities(variant):
            yield variant


def with_headroom(scenario: Scenario) -> Scenario:
    """The same job with tighter limits, as far as `min_period_s` allows."""

    def limit_s(stated_s: float) -> float:
        return max(HEADROOM * stated_s, min(scenario.min_period_s, stated_s))

    pois = tuple(replace(poi, max_revisit_s=limit_s(poi.max_revisit_s)) for poi in scenario.pois)
    return replace(scenario, pois=pois, max_period_s=limit_s(scenario.max_period_s))


def _own_docks(scenario: Scenario, homes: dict[str, str]) -> tuple[Dock, ...]:
    """The docks with each slot kept for one robot: at its home, or else near its start.

    There are none if the slots do not suffice, or if no robot could have to queue anyway.
    """
    from scipy.optimize import linear_sum_assignment

    robots, docks = scenario.robots, scenario.docks
    slots = [dock for dock in docks for _ in range(min(dock.slots, len(robots)))]
    users = {dock.name: sum(dock.admits(robot.name) for robot in robots) for dock in docks}
    if len(slots) < len(robots) or all(users[dock.name] <= dock.slots for dock in docks):
        return ()

    def away_m(robot: Robot, dock: Dock) -> float:
        if not dock.admits(robot.name):
            return math.inf
        if homes.get(robot.name):
            return float(homes[robot.name] != dock.name) * _FAR_M
        return math.dist(robot.start[:2], dock.position) if robot.start else 0.0

    try:
        pairs = zip(*linear_sum_assignment([[away_m(r, d) for d in slots] for r in robots]))  # noqa: B905
    except ValueError:
        return ()
    owners: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for robot, slot in pairs:
        owners[slots[slot].name] += (robots[robot].name,)
    return tuple(replace(dock, robots=owners[dock.name]) for dock in docks if dock.name in owners)


def _dock_of(cycle: Cycle) -> str:
    return next((stop.poi for stop in cycle.stops if stop.dock), "")


def _variant(problem: Problem, scenario: Scenario) -> Problem:
    """`problem` under another scenario, with the virtual POIs that it has found."""
    listed_pois = problem.places[problem.virtual_pois.start : problem.virtual_pois.stop]
    channel = problem.channel or channel_for(scenario)
    built = build_problem(replace(scenario, virtual_pois=listed_pois), channel, problem.travel)
    return replace(built, scenario=scenario)
