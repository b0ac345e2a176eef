"""A plan as text for the terminal."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dyncov_ros.planning.plan import Cycle, Plan
from dyncov_ros.wording import counted, listed, size

if TYPE_CHECKING:
    from dyncov_ros.planning.trade_off import TradeOff

_WIDTH = 100
_MOST_STOPS_SHOWN = 30


def plan_table(plan: Plan) -> str:
    """A row for each robot with its stops in order, then the verdict and the plan's notes."""
    cycles = plan.robots
    columns: dict[str, list[float]] = {
        "POIs": [len({stop.poi for stop in cycle.stops if stop.is_poi}) for cycle in cycles],
        "length m": [cycle.length_m for cycle in cycles],
        "period s": [cycle.period_s for cycle in cycles],
        "driven s": [cycle.driven_period_s for cycle in cycles],
        "energy J": [cycle.energy_j for cycle in cycles],
        "max TX W": [max((s.tx_power_w for s in cycle.stops), default=0.0) for cycle in cycles],
    }
    if plan.timing == "driven" or not any(columns["driven s"]):
        del columns["driven s"]
    uploads_s = [sum(stop.upload_s for stop in cycle.stops) for cycle in cycles]
    columns |= {"upload s": uploads_s} if any(uploads_s) else {}
    rows = [["robot", *columns]]
    rows += [[c.name, *(_number(v[i]) for v in columns.values())] for i, c in enumerate(cycles)]
    legend = "* transmits" + ", @ to" * any(s.station for cycle in cycles for s in cycle.stops)
    lines = []
    for start, route in zip(
        _aligned(rows), [f"stops ({legend})", *map(_route, cycles)], strict=True
    ):
        start += "  "
        first, *rest = textwrap.wrap(route, max(_WIDTH - len(start), 30), break_on_hyphens=False)
        lines += [start + first, *(" " * len(start) + line for line in rest)]
    notes = (note if note.startswith("warning: ") else f"note: {note}" for note in plan.notes)
    return "\n".join([*lines, "", *_verdict(plan), *_promises(plan), *map(_printable, notes)])


def trade_off_table(found: "TradeOff") -> str:
    """The choices for the scenario's fleet, and then each objective's for other fleets."""
    shares = found.in_shares
    headings = ["worst revisit s", *["of its limit"] * shares, "energy J", "mean power W"]
    plans = [
        *found.front,
        *(plan for f in found.fleets for plan in (f.leanest, f.freshest) if plan),
    ]
    has_teams = any(cycle.leader for plan in plans for cycle in plan.robots)
    headings += ["teams"] * has_teams

    def figures(plan: Plan | None) -> list[str]:
        if plan is None:
            return ["no plan found", *["-"] * (len(headings) - 1)]
        power_w = sum(cycle.energy_j / cycle.period_s for cycle in plan.robots if cycle.period_s)
        share = [f"{plan.worst_revisit_share:.0%}"] * shares
        sizes = Counter(cycle.leader or cycle.name for cycle in plan.robots if cycle.stops).values()
        teams = ["+".join(map(str, sorted(sizes, reverse=True)))] * has_teams
        energy = [_number(plan.objective_j), _number(power_w)]
        return [_number(plan.worst_revisit_s), *share, *energy, *teams]

    front = [["", *figures(plan)] for plan in found.front or (None,)]
    fleets = [
        [f"{fleet.robots}, objective: {objective}", *figures(plan)]
        for fleet in found.fleets
        for objective, plan in (("energy", fleet.leanest), ("revisit", fleet.freshest))
    ]
    lines = _aligned(
        [
            [f"with {counted(found.robots, 'robot')}", *headings],
            *front,
            ["robots", *headings],
            *fleets,
        ]
    )
    lines.insert(len(front) + 1, "")
    return "\n".join([*lines, "", "Each row is the best that a short search found."])


def _aligned(rows: list[list[str]]) -> list[str]:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])
        for name, *figures in rows
    ]


def _promises(plan: Plan) -> Iterator[str]:
    """How soon results get home, and how soon commands get out."""
    slowest = max((s for c in plan.robots for s in c.stops), key=lambda s: s.delay_s, default=None)
    if slowest and slowest.delay_s:
        held = max(cycle.held_bytes for cycle in plan.robots)
        line = f"worst delay {_number(slowest.delay_s, 5)} s, at {slowest.poi}"
        yield _printable(line + f"; a robot holds up to {size(held)}" * bool(held))
    away = sorted((c for c in plan.robots if c.out_of_reach_s), key=lambda c: -c.out_of_reach_s)
    if away:
        spans = [f"{_number(cycle.out_of_reach_s, 3)} s ({cycle.name})" for cycle in away]
        yield f"out of reach for up to {listed(spans)}"


def _route(cycle: Cycle) -> str:
    if cycle.leader not in ("", cycle.name):
        return f"follows {cycle.leader}, {_number(cycle.offset_s)} s behind"
    names = [
        stop.poi + ("*" + f"@{stop.station}" * bool(stop.station)) * (stop.tx_power_w > 0)
        for stop in cycle.stops
    ]
    names = [f"[{name}]" if s.dock else name for name, s in zip(names, cycle.stops, strict=True)]
    if len(names) > _MOST_STOPS_SHOWN:
        names[_MOST_STOPS_SHOWN:] = [f"and {len(names) - _MOST_STOPS_SHOWN} more"]
    return _printable(" ".join(names) or "idle")


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _verdict(plan: Plan) -> list[str]:
    """What the objective minimises comes first, with the status."""
    energy = f"{_number(plan.objective_j, 6)} J per period, weighted"
    revisit = f"worst revisit {_number(plan.worst_revisit_s, 5)} s"
    if plan.worst_revisit_share:
        revisit += f"; the tightest takes {plan.worst_revisit_share:.1%} of its limit"
    model = f", with {plan.timing} timing"
    if plan.objective == "energy":
        gap = _gap(
            plan, plan.objective_j, plan.lower_bound_j, f"{_number(plan.lower_bound_j, 6)} J"
        )
        return [f"{plan.status}: {energy}{model}{gap}", revisit]
    gap = _gap(
        plan, plan.worst_revisit_s, plan.lower_bound_s, f"{_number(plan.lower_bound_s, 5)} s"
    )
    share, least = plan.worst_revisit_share, plan.lower_bound_share
    gap += _gap(plan, share, least, f"{math.floor(1e3 * least) / 1e3:.1%}")
    return [f"{plan.status}: {revisit}{model}{gap}", energy]


def _gap(plan: Plan, value: float, bound: float, worded: str) -> str:
    if plan.status != "feasible" or not 0 < bound <= value:
        return ""
    gap = math.ceil(1e4 * (1 - bound / value - 1e-6)) / 1e4
    return f"; lower bound {worded}, a proved gap of {gap:.2%}"


def _number(value: float, digits: int = 4) -> str:
    return f"{value:.0f}" if 10**digits - 1 <= value < 1e15 else f"{value:.{digits}g}"
