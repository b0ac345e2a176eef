"""What each closure with times will do to a plan, found by replanning as a mission would."""

from collections.abc import Iterator
from dataclasses import replace

from dyncov_ros.planning.closures import closed_pois, less_closed
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, build_problem
from dyncov_ros.planning.replan import replan
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.site.closures import with_closed
from dyncov_ros.wording import counted, duration, listed, quoted

_MOST_TRIED = 8


def closure_costs(problem: Problem, plan: Plan) -> Iterator[str]:
    """A line for each closure, taken alone, with each robot on the side of its first stop."""
    scenario = problem.scenario
    robots = tuple(
        replace(robot, start=cycle.stops[0].position) if cycle.stops else robot
        for robot, cycle in zip(scenario.robots, plan.robots, strict=True)
    )
    timed = [closure for closure in scenario.site.closures if closure.during]
    for closure in timed[:_MOST_TRIED]:
        travel = with_closed(travel_on(scenario.site), (*problem.travel.closed, closure.polygon))
        closed = closed_pois(travel, scenario.pois, robots)
        effects = [f"no robot visits {listed(closed)}"] * bool(closed)
        if len(closed) < problem.poi_count:
            left = less_closed(replace(scenario, robots=robots), travel, closed)
            found = replan(build_problem(left, problem.channel, travel), plan)
            worst, usual = duration(found.worst_revisit_s), duration(plan.worst_revisit_s)
            effects += [f"the worst revisit is {worst}, not {usual}"] * (worst != usual)
            is_broken = found.status == "degraded"
            effects += [f"no plan found fits: {found.notes[0]}" if is_broken else "the limits hold"]
        yield f"while {quoted(closure.name)} is closed, {'; '.join(effects)}"
    if len(timed) > _MOST_TRIED:
        yield f"{counted(len(timed) - _MOST_TRIED, 'more closure')} with times: not tried"
