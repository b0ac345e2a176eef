"""Reasons why there can be no plan that take no search to see."""

import math
from itertools import pairwise

import numpy as np

from dyncov_ros.errors import InputError
from dyncov_ros.planning.cost_model import SLACK
from dyncov_ros.planning.delivery import rates_of
from dyncov_ros.planning.legs import way_between
from dyncov_ros.planning.problem import Problem
from dyncov_ros.planning.revisit.bound import shortest_ways_m
from dyncov_ros.planning.revisit.score import limits_s, needs_walks
from dyncov_ros.wording import counted, listed, rounded_up, size


def evident_infeasibilities(problem: Problem) -> list[str]:
    """Each is a proof of infeasibility, with what would help."""
    if reasons := unservable(problem):
        return reasons
    radio = _unheard_pois if problem.intensive else _too_few_senders
    unheard = radio(problem)
    return [
        *_too_few_pois(problem),
        *unheard,
        *(virtual_poi_caveat(problem) if unheard else ()),
        *_too_much_backlog(problem),
        *_too_long_a_rest(problem),
        *_too_large_results(problem),
        *out_of_range(problem),
    ]


def unservable(problem: Problem) -> list[str]:
    """The POIs that no robot may be given, by cause."""
    scenario, barred = problem.scenario, problem.visits["barred"][:, : problem.poi_count]
    pois = [scenario.pois[poi] for poi in np.flatnonzero(barred.all(axis=0))]
    unsuited = [poi for poi in pois if not any(map(poi.suits, scenario.robots))]
    names = [f"{poi.name} ({', '.join(poi.actions)})" for poi in unsuited]
    reasons = [f"No one robot has the actions for {listed(names)}. Add them to a robot's actions."]
    others = listed([poi.name for poi in pois if poi not in unsuited])
    means = "a way to it, and a dock that it may use" if problem.docks else "a way to it"
    return reasons[: len(unsuited)] + [
        f"No robot that can do the work at {others} has {means}. See their start"
        f"{' and docks[].robots' * bool(problem.docks)}."
    ] * bool(others)


def undeliverable(problem: Problem) -> list[str]:
    """The results that are late even if the robot takes each straight to the best place for it."""
    if not problem.delivers:
        return []
    scenario, rates, count = problem.scenario, rates_of(problem.scenario.link), problem.poi_count
    sizes = np.array([scenario.expected_bytes(poi) for poi in scenario.pois])
    apart_m, least_s = shortest_ways_m(problem), np.full(count, math.inf)
    for robot in (robots[0] for robots in problem.vehicle_types):
        limits, visits = problem.robots[robot], problem.visits[robot]
        for rate in rates:
            needed_w = problem.needed_power_w * rate["power_factor"]
            fast = (needed_w <= limits["max_tx_power_w"] * (1 + SLACK)) & ~visits["barred"]
            way_m = apart_m[:count].min(axis=1, where=fast, initial=math.inf)
            needs_s = way_m * limits["seconds_per_metre"] + sizes * rate["s_per_byte"]
            needs_s = np.where(
                visits["barred"][:count], math.inf, needs_s + visits["margin_s"][:count]
            )
            least_s = np.minimum(least_s, needs_s)
    if stranded := [
        poi.name for poi, s in zip(scenario.pois, least_s, strict=True) if s == math.inf
    ]:
        return [f"No robot that can serve {listed(stranded)} has a place to upload from."]
    shares = least_s / [scenario.delay_limit_s(poi) for poi in scenario.pois]
    late = [poi for poi in np.argsort(-shares, kind="stable") if shares[poi] > 1 + 2 * SLACK]
    needs = listed([f"{scenario.pois[poi].name} ({rounded_up(least_s[poi])} s)" for poi in late])
    return [
        f"The result of {needs} takes longer than max_delay_s, even straight from there to the "
        "best POI, dock or virtual POI to upload from."
    ] * bool(late)


def _too_large_results(problem: Problem) -> list[str]:
    scenario = problem.scenario
    if not problem.delivers:
        return []
    rooms = problem.robots["storage_bytes"][:, None] * np.ones(problem.poi_count)
    rooms[problem.visits["barred"][:, : problem.poi_count]] = 0.0
    sizes = np.array([scenario.expected_bytes(poi) for poi in scenario.pois])
    large = np.flatnonzero(sizes > rooms.max(axis=0))
    if not len(large):
        return []
    names = listed([scenario.pois[poi].name for poi in large])
    return [
        f"No robot has room for the result of {names}. Raise storage_bytes to "
        f"{size(sizes[large].max())} or more."
    ]


def virtual_poi_caveat(problem: Problem) -> list[str]:
    """That a proof does not cover the places which `virtual_pois: auto` passed over."""
    if problem.intensive or problem.scenario.virtual_pois != "auto":
        return []
    found = counted(len(problem.virtual_pois), "candidate")
    return [
        f"That is proved only for the {found} that virtual_pois: auto found on the channel map. "
        "Other places, listed under virtual_pois, may allow a plan."
    ]


def out_of_range(problem: Problem) -> list[str]:
    """The POIs that no robot can reach from a dock and return from, on a full battery."""
    scenario = problem.scenario
    if not scenario.docks:
        every_lap = scenario.charging == "every_lap"
        return ["charging is every_lap, and the scenario has no docks."] if every_lap else []
    usable_j = np.array([robot.usable_battery_j for robot in scenario.robots])
    if np.isinf(usable_j).any():
        return []
    robots, needs_wh = problem.robots, {}
    for index, poi in enumerate(scenario.pois):
        standing_j = robots["stopped_power_w"] * problem.visits["margin_s"][:, index]
        shortfalls = []
        # On a map a way takes time to find, and the dock that looks nearest mostly settles it.
        for dock in sorted(scenario.docks, key=lambda dock: math.dist(dock.position, poi.position)):
            try:
                way = way_between(problem.travel, dock.position, poi.position)
            except InputError:
                continue
            way_m = sum(math.dist(*part) for part in pairwise(way))
            ratios = (2 * way_m * robots["driving_j_per_metre"] + standing_j) / usable_j
            admitted = [dock.admits(robot.name) and poi.suits(robot) for robot in scenario.robots]
            if not any(admitted):
                continue
            ratios = np.where(admitted, ratios, math.inf)
            shortfalls.append((ratios.min(), ratios.argmin()))
            if ratios.min() <= 1 + SLACK:
                break
        else:
            # Where no dock serves this POI's robots at all, they are not planned to charge.
            for ratio, robot in sorted(shortfalls)[:1]:
                needs_wh[poi.name] = ratio * scenario.robots[robot].battery_wh
    if not needs_wh:
        return []
    farthest = sorted(needs_wh, key=lambda name: -needs_wh[name])
    needs = [f"{name} ({rounded_up(needs_wh[name])} Wh)" for name in farthest]
    return [
        f"No robot can reach {listed(needs)} from a dock and return above its reserve. Raise "
        "battery_wh well above that, which is for the bare trip, or put a dock nearer."
    ]


def _too_long_a_rest(problem: Problem) -> list[str]:
    scenario = problem.scenario
    limit_s = float(limits_s(scenario)[0])
    if needs_walks(problem) or scenario.min_period_s <= limit_s * _most_sharing(problem):
        return []
    key = "max_period_s" if limit_s == scenario.max_period_s else "max_revisit_s"
    return [f"min_period_s is {scenario.min_period_s:g}, which is above {key}, {limit_s:g}."]


def _most_sharing(problem: Problem) -> int:
    """How many robots may serve one POI."""
    return len(problem.robots) if problem.scenario.share_pois else 1


def _fewest_pois(problem: Problem) -> int:
    """In a cycle, where a dock counts towards `min_stops`."""
    return problem.scenario.min_stops - bool(problem.docks)


def _too_few_pois(problem: Problem) -> list[str]:
    scenario, pois = problem.scenario, problem.poi_count
    robots, fewest = len(scenario.robots), _fewest_pois(problem)
    if pois < fewest:
        lower = f", or lower min_stops to {pois}" if pois >= 2 else ""
        return [f"A cycle needs {fewest} POIs, and the scenario has {pois}. Add POIs{lower}."]
    robots -= int(problem.visits["barred"][:, :pois].all(axis=1).sum())
    if pois >= robots * fewest or scenario.allow_idle_robots or scenario.share_pois:
        return []
    return [
        f"There are too few POIs: {robots} robots need {fewest} each, and the scenario has {pois}. "
        f"Use at most {counted(pois // fewest, 'robot')}, or set allow_idle_robots: true "
        "or share_pois: true."
    ]


def _unheard_pois(problem: Problem) -> list[str]:
    scenario, heard, needed_w = problem.scenario, problem.visits["heard"], problem.needed_power_w
    unheard = sorted(np.flatnonzero(~heard.any(axis=0)), key=lambda poi: -needed_w[poi])
    if unheard:
        needs = [f"{scenario.pois[poi].name} ({rounded_up(needed_w[poi])} W)" for poi in unheard]
        return [
            f"No robot can be heard from {listed(needs)}: the strongest radio has "
            f"{max(robot.max_tx_power_w for robot in scenario.robots):g} W. Raise max_tx_power_w "
            f"to {rounded_up(needed_w[unheard[0]])}, or set mode: efficient, which transmits once "
            "a cycle and can use virtual_pois."
        ]
    return _too_few_places(problem, _fewest_pois(problem))


def _too_few_senders(problem: Problem) -> list[str]:
    if problem.visits["heard"].any():
        return _too_few_places(problem, 1)
    kind = "place" if len(problem.places) > problem.poi_count else "POI"
    best = int(problem.needed_power_w.argmin())
    needed = rounded_up(problem.needed_power_w[best])
    return [
        f"No robot can be heard from any {kind}: the best, "
        f"{problem.places[best].name}, needs {needed} W. Raise max_tx_power_w to at least that, "
        f"or {virtual_poi_hint(problem)}."
    ]


def _too_few_places(problem: Problem, each: int) -> list[str]:
    """Whether the weakest radios are heard from too few POIs to have `each` apiece."""
    scenario, heard = problem.scenario, problem.visits["heard"]
    if scenario.allow_idle_robots or scenario.share_pois or problem.poi_count < each * len(heard):
        return []
    weakest = [
        robot
        for robot in heard.sum(axis=1).argsort(kind="stable")
        if not heard[robot, problem.poi_count :].any()
    ]
    for count in range(len(weakest), 0, -1):
        places = int(heard[weakest[count - 1]].sum())
        if places < count * each:
            names = listed([scenario.robots[robot].name for robot in weakest[:count]])
            needed_w = np.sort(problem.needed_power_w[: problem.poi_count])[count * each - 1]
            hint = "" if problem.intensive else f", or {virtual_poi_hint(problem)}"
            return [
                f"{names} can be heard from only {counted(places, 'POI')}, and each robot needs "
                f"{each} of its own. Raise max_tx_power_w to {rounded_up(needed_w)} or more, "
                f"or set allow_idle_robots: true{hint}."
            ]
    return []


def virtual_poi_hint(problem: Problem) -> str:
    if problem.scenario.virtual_pois:
        return "list places with a better link under virtual_pois"
    return "list places with a good link under virtual_pois (`auto` finds them on the channel map)"


def _too_much_backlog(problem: Problem) -> list[str]:
    scenario, loads = problem.scenario, problem.visits["load"][:, : problem.poi_count]
    least = loads.min(axis=0) / _most_sharing(problem)
    swamped = [poi for poi, load in zip(scenario.pois, least, strict=True) if load >= 1]
    if swamped:
        return [
            f"The backlog at {listed([poi.name for poi in swamped])} grows at least as fast as any "
            "robot clears it. Raise service_rate well above "
            f"{max(poi.growth_rate for poi in swamped):g}, or lower growth_rate."
        ]
    # Each robot has less than all its time to give, however the robots are weighed.
    rates = np.array([robot.service_rate for robot in scenario.robots])
    need = max(
        (weights[:, None] * loads).min(axis=0).sum() / weights.sum()
        for weights in (rates, np.ones(len(rates)))
    )
    if need < 1:
        return []
    return [
        f"The backlog outgrows the fleet: clearing it takes {need:.0%} of all the robots' time, "
        f"before any driving. Use more than {counted(int(need * len(rates)), 'robot')} like these, "
        f"or raise service_rate by more than {need - 1:.0%}."
    ]
