"""When a running plan gives way to another."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.replan import saving
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.verdict import driven_period_s

# Too little power breaks the promised confidence; too much only costs a little energy.
_POWER_RISE_DB = 1.0
_POWER_FALL_DB = 3.0
LAP_STEP = 0.025
_RECENT_LAPS = 30
_LONGEST_HOLD_LAPS = 8


class History:
    """Keeps the fleet from flip-flopping: each unasked switch doubles the wait for the next."""

    def __init__(self) -> None:
        self.settled_s = -math.inf
        self._switches_s: deque[float] = deque(maxlen=8)
        self._abandoned: deque[object] = deque(maxlen=8)

    def note(self, now: float, before: Plan, after: Plan, asked: bool) -> None:
        self._abandoned.append(routes(before))
        if not asked:
            period_s = max(lap_s(after), 1.0)
            recent = sum(at_s > now - _RECENT_LAPS * period_s for at_s in self._switches_s)
            self.settled_s = now + period_s * min(2**recent / 4, _LONGEST_HOLD_LAPS)
            self._switches_s.append(now)

    def is_new(self, plan: Plan) -> bool:
        return routes(plan) not in self._abandoned


def lap_s(plan: Plan) -> float:
    """The longest lap."""
    return max(map(driven_period_s, plan.robots), default=0.0)


def routes(plan: Plan) -> dict[str, list[tuple[str, float, float]]]:
    return {c.name: [(s.poi, s.x, s.y) for s in c.stops] for c in plan.robots if c.stops}


def worth_searching(searched: Problem, problem: Problem, plan: Plan) -> bool:
    """Whether powers have moved enough, since the last search, for other cycles to pay."""
    heard, was_heard = problem.visits["heard"], searched.visits["heard"]
    # A link that is lost matters only if it was in use, and then the plan is broken.
    if (heard != was_heard if plan.status == "degraded" else heard > was_heard).any():
        return True
    scenario = problem.scenario
    moved_w = np.abs(problem.visits["tx_power_w"] - searched.visits["tx_power_w"])
    moved_j = scenario.link.tx_duration_s * (moved_w.T * problem.robots["weight"]).max(axis=1).sum()
    return bool(moved_j > scenario.mission.min_saving * plan.objective_j)


def idle_cycle(robot: Robot) -> Cycle:
    return Cycle(name=robot.name, length_m=0.0, period_s=0.0, energy_j=0.0, stops=())


def only_with(plan: Plan, pois: Sequence[Poi]) -> Plan:
    """`plan` without the cycles that call at any other POI."""
    names = {poi.name for poi in pois}
    cycles = (c for c in plan.robots if all(s.poi in names for s in c.stops if s.is_poi))
    return replace(plan, robots=tuple(cycles))


def carried_over(plan: Plan, robots: Sequence[Robot], reliefs: Mapping[str, str]) -> Plan:
    """`plan` for these robots: reliefs take over their cycles, and newcomers are idle."""
    present = {robot.name for robot in robots}
    cycles = {cycle.name: cycle for cycle in plan.robots if cycle.stops}
    for name in [name for name in cycles if name not in present]:
        if (heir := reliefs.get(name, "")) in present and heir not in cycles:
            cycles[heir] = replace(cycles.pop(name), name=heir)
    cycles |= {robot.name: idle_cycle(robot) for robot in robots if robot.name not in cycles}
    return replace(plan, robots=tuple(cycles[name] for name in sorted(cycles)))


def reason_to_switch(problem: Problem, kept: Plan, found: Plan, asked: bool) -> str | None:
    """Why `found` should replace the running cycles, which now come to `kept`."""
    scenario = problem.scenario
    if routes(found) == routes(kept):
        return None
    if kept.status == "degraded":
        helps = found.status != "degraded" or is_less_broken(problem, found, kept)
        if helps or (asked and not is_less_broken(problem, kept, found)):
            return f"the plan was broken ({kept.notes[0].rstrip('.')})"
        return None
    if found.status == "degraded":
        return None
    gain = saving(scenario, kept, found)
    if gain <= scenario.mission.min_saving:
        return None
    if scenario.objective == "revisit":
        return f"other cycles shorten the worst revisit by {gain:.0%}"
    in_time = _hands_over_in_time(scenario, kept, found)
    return f"other cycles save {gain:.0%} of the energy" if in_time else None


def is_less_broken(problem: Problem, plan: Plan, other: Plan) -> bool:
    """Whether one degraded plan is clearly better than another."""
    (*counts, excess), (*other_counts, other_excess) = (_faults(problem, p) for p in (plan, other))
    return counts < other_counts or (counts == other_counts and excess < other_excess / 1.03)


def _faults(problem: Problem, plan: Plan) -> tuple[int, int, float]:
    """Cycles with no link, robots short of POIs, and the greatest share of a limit."""
    scenario = problem.scenario
    needed_w = dict(zip((p.name for p in problem.places), problem.needed_power_w, strict=True))
    limits_s = {poi.name: scenario.revisit_limit_s(poi) for poi in scenario.pois}
    cycles = {cycle.name: cycle for cycle in plan.robots}
    silent = short = 0
    excess = 1.0
    for robot in scenario.robots:
        cycle = cycles[robot.name]
        pois = [stop for stop in cycle.stops if stop.is_poi]
        calls = len({stop.poi for stop in cycle.stops if not stop.virtual})
        short += calls < scenario.min_stops and bool(pois or not scenario.allow_idle_robots)
        if pois:
            least_w = min(
                needed_w.get(stop.poi, stop.tx_power_w or math.inf) for stop in cycle.stops
            )
            silent += least_w > robot.max_tx_power_w
            shares = [(stop.revisit_s or cycle.period_s) / limits_s[stop.poi] for stop in pois]
            if robot.energy_budget_j:
                shares.append(cycle.energy_j / robot.energy_budget_j)
            excess = max(excess, *shares)
    return silent, short, excess


def _hands_over_in_time(scenario: Scenario, kept: Plan, found: Plan) -> bool:
    """Whether no POI can be late, wherever on their cycles the robots hear of the switch."""
    limits_s = {poi.name: scenario.revisit_limit_s(poi) for poi in scenario.pois}
    before = {cycle.name: cycle for cycle in kept.robots}
    old_s = {stop.poi: cycle.period_s for cycle in kept.robots for stop in cycle.stops}
    for cycle in found.robots:
        pois = [stop.poi for stop in cycle.stops if stop.is_poi]
        old = before[cycle.name]
        old_pois = [stop.poi for stop in old.stops if stop.is_poi]
        # Another order can put a POI first in one lap and last in the next.
        wait_s = cycle.period_s
        if any(old_pois == pois[turn:] + pois[:turn] for turn in range(len(pois))):
            wait_s = abs(cycle.length_m - old.length_m) / max(old.length_m, 1e-9) * old.period_s
        elif set(pois) != set(old_pois):
            wait_s += old.period_s
        if any(old_s[poi] + wait_s > limits_s[poi] for poi in pois if wait_s):
            return False
    return True


def reason_to_update(running: Plan, kept: Plan) -> str | None:
    """Why the same cycles, repriced as `kept`, should be published again."""
    if (running.status == "degraded") != (kept.status == "degraded"):
        broken = kept.status == "degraded"
        return "no plan fits the limits any more" if broken else "the plan fits the limits again"
    # Of several visits to a POI in a lap, only one may transmit.
    stops = (stop for cycle in running.robots for stop in cycle.stops)
    before_w = {stop.poi: stop.tx_power_w for stop in stops if stop.tx_power_w}
    changes = []
    for cycle in kept.robots:
        powers_w = [before_w.get(stop.poi, 0.0) for stop in cycle.stops]
        for stop, old_w in zip(cycle.stops, powers_w, strict=True):
            # A transmission that moved to another stop is compared with the one it replaces.
            old_w = old_w or max(powers_w)
            if stop.tx_power_w and old_w:
                changes.append((10 * math.log10(stop.tx_power_w / old_w), stop.poi))
    if changes and (rise := max(changes))[0] > _POWER_RISE_DB:
        return f"{rise[1]} needs {rise[0]:.1f} dB more power"
    if changes and (fall := min(changes))[0] < -_POWER_FALL_DB:
        return f"{fall[1]} needs {-fall[0]:.1f} dB less power"
    before = {cycle.name: cycle for cycle in running.robots}
    for cycle in (cycle for cycle in kept.robots if cycle.name in before):
        for stop, old in zip(cycle.stops, before[cycle.name].stops, strict=False):
            upload_s = max(stop.upload_s, old.upload_s)
            if abs(stop.upload_s - old.upload_s) > LAP_STEP * cycle.period_s:
                return (
                    f"the upload at {stop.poi} takes {stop.upload_s:.0f} s, not {old.upload_s:.0f}"
                )
            if upload_s and bool(stop.tx_power_w) != bool(old.tx_power_w):
                return f"{cycle.name} uploads at other stops"
    laps_s = {cycle.name: driven_period_s(cycle) for cycle in running.robots}
    for cycle in kept.robots:
        if (was_s := laps_s.get(cycle.name)) and abs(driven_period_s(cycle) / was_s - 1) > LAP_STEP:
            return f"a lap of {cycle.name} takes {driven_period_s(cycle):.0f} s, not {was_s:.0f}"
    return None


def with_fixed_power(plan: Plan) -> Plan:
    """The communication-unaware baseline: each robot spreads its radio energy evenly."""

    def level(cycle: Cycle) -> Cycle:
        powers_w = [stop.tx_power_w for stop in cycle.stops if stop.tx_power_w]
        mean_w = sum(powers_w) / max(len(powers_w), 1)
        stops = (replace(stop, tx_power_w=stop.tx_power_w and mean_w) for stop in cycle.stops)
        return replace(cycle, stops=tuple(stops))

    note = "Each robot sends at one fixed power, so the link's confidence does not hold."
    cycles = tuple(map(level, plan.robots))
    return replace(plan, status="degraded", robots=cycles, notes=(note,))
