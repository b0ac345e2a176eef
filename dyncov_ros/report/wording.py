"""Numbers, times and a plan's standing as a reader sees them."""

import math
from collections.abc import Callable
from decimal import ROUND_FLOOR, Context

from dyncov_ros.planning.plan import Plan


def figure(value: float, digits: int = 3) -> str:
    """At least this many significant digits, with commas and without a needless exponent."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:,.{decimals}f}"


def figure_below(value: float, digits: int) -> str:
    """Rounded down, so that a lower bound stays one."""
    return figure(float(Context(digits, ROUND_FLOOR).create_decimal(str(value))), digits)


def time_unit(span_s: float) -> tuple[float, str]:
    """The unit that suits a span of time: its length in seconds, and its symbol."""
    for length_s, symbol in ((86400, "d"), (3600, "h"), (60, "min")):
        if span_s >= 3 * length_s:
            return length_s, symbol
    return 1, "s"


def proved_gap(plan: Plan) -> str | None:
    """How far above the optimum a plan can be, rounded up; None where nothing is proved."""
    if plan.status == "optimal":
        return "0%"
    value, bound = plan.objective_j, plan.lower_bound_j
    if plan.objective == "revisit":
        value = plan.worst_revisit_share or plan.worst_revisit_s
        bound = plan.lower_bound_share if plan.worst_revisit_share else plan.lower_bound_s
    if plan.status == "degraded" or bound <= 0:
        return None
    return f"{math.ceil(1e4 * max(1 - bound / value, 0.0)) / 1e4:.2%}"


def percentage(share: float, rounding: Callable[[float], int] = math.floor) -> str:
    """To one decimal. Rounded down, a share with one failure in it never reads 100%."""
    return f"{rounding(round(1000 * share, 6)) / 10:g}%"


def change(measured: float, planned: float) -> str:
    """The difference as a signed percentage of the plan, or in joules where the plan is zero."""
    return f"{round(measured / planned - 1, 3) + 0.0:+.1%}" if planned else f"+{figure(measured)} J"
