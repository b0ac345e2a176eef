"""`dyncov plan`: give each robot a cycle, stop times, TX powers and uploads."""

import argparse
import math
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from dyncov_ros.cli.arguments import figure_file, output_file
from dyncov_ros.errors import InfeasibleError, InputError, NoPlanFoundError
from dyncov_ros.planning.options import DEFAULT_TIME_LIMIT_S, Solver

if TYPE_CHECKING:
    from dyncov_ros.planning.plan import Plan
    from dyncov_ros.planning.problem import Problem

# With --trade-off, the scenario's own plan gets this share of the time.
_PLAN_SHARE = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, help="the scenario file")
    parser.add_argument(
        "-o", "--output", type=output_file, metavar="PLAN.json", help="write the plan"
    )
    parser.add_argument(
        "--solver",
        choices=get_args(Solver),
        default="auto",
        help="auto (the default) searches, then proves what it can; search skips the proof; "
        "exact gives the proof all the time; paper solves the paper's own MILP",
    )
    parser.add_argument(
        "--time-limit",
        type=_seconds,
        default=DEFAULT_TIME_LIMIT_S,
        metavar="S",
        help="stop after this many seconds, as Ctrl-C does, with the best plan so far "
        "(default: %(default)g)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seeds the search")
    parser.add_argument(
        "--plot", type=figure_file, metavar="FILE", help="draw the plan, as .png, .svg or .pdf"
    )
    parser.add_argument(
        "--trade-off",
        action="store_true",
        help="also show energy against the worst revisit, and both against the number of robots; "
        "--plot then draws that",
    )


def run(arguments: argparse.Namespace) -> None:
    started_s = time.monotonic()
    if arguments.output and arguments.output.resolve() == arguments.scenario.resolve():
        raise InputError(f"{arguments.output}: the plan would overwrite its own scenario")
    from dyncov_ros.planning.problem import build_problem, channel_for
    from dyncov_ros.readers.scenario_file import load_scenario

    scenario = load_scenario(arguments.scenario)
    channel = channel_for(scenario)
    if channel is not None:
        from dyncov_ros.channel.review import warn_of_unsurveyed_pois

        warn_of_unsurveyed_pois(channel, scenario)
    problem = build_problem(scenario, channel)
    # The limit is on the whole command, but solving gets a share even after a slow start.
    left_s = max(
        arguments.time_limit - (time.monotonic() - started_s), min(arguments.time_limit / 4, 1.0)
    )
    if arguments.trade_off:
        _show_trade_off(problem, arguments, left_s)
        return
    plan = _show_plan(problem, arguments, left_s)
    if arguments.plot:
        from dyncov_ros.report.plan_figure import save_plan_figure

        save_plan_figure(arguments.plot, scenario, plan, channel, problem.travel)


def _show_plan(problem: "Problem", arguments: argparse.Namespace, seconds: float) -> "Plan":
    from dyncov_ros.planning.plan_file import write_plan
    from dyncov_ros.planning.solve import solve
    from dyncov_ros.planning.table import plan_table

    plan = solve(problem, solver=arguments.solver, time_limit_s=seconds, seed=arguments.seed)
    try:
        if arguments.output:
            write_plan(plan, arguments.output)
    finally:
        print(plan_table(plan), flush=True)
    if any(closure.during for closure in problem.scenario.site.closures):
        from dyncov_ros.planning.closure_costs import closure_costs

        for line in closure_costs(problem, plan):
            print(line, flush=True)
    if problem.scenario.docks:
        from dyncov_ros.analysis.roster import outlook

        if sentence := outlook(problem, plan):
            print(sentence, flush=True)
    return plan


def _show_trade_off(problem: "Problem", arguments: argparse.Namespace, seconds: float) -> None:
    from dyncov_ros.planning.budget import Budget
    from dyncov_ros.planning.table import trade_off_table
    from dyncov_ros.planning.trade_off import trade_off

    budget, plan, failure = Budget(seconds), None, None
    try:
        plan = _show_plan(problem, arguments, _PLAN_SHARE * seconds)
        print()
    except (InfeasibleError, NoPlanFoundError) as error:
        # Without a plan, what other fleets can do matters all the more.
        failure = error
    found = budget.until_ctrl_c(partial(trade_off, problem, plan, arguments.seed, budget))
    print(trade_off_table(found), flush=True)
    if arguments.plot:
        from dyncov_ros.report.figure_file import save_figure
        from dyncov_ros.report.trade_off_figure import trade_off_figure

        save_figure(arguments.plot, trade_off_figure(found))
    if failure:
        raise failure


def _seconds(text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number of seconds above 0, not {text}")
    return seconds
