"""Solving a PuLP program with HiGHS, or with CBC where highspy cannot be loaded."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import pulp

# A program to minimise, and the binary variables whose values say what was chosen, by any key.
Model = tuple[pulp.LpProblem, dict[Any, pulp.LpVariable]]
Engine = Literal["highs", "cbc"]

_GAP = 1e-8


@dataclass(frozen=True)
class Outcome:
    """The keys chosen in the best solution, if any, and a proved bound: infinite if infeasible."""

    chosen: tuple[Any, ...] | None = None
    bound: float = -math.inf


@dataclass(frozen=True)
class Job:
    """What to solve and for how long. `build` must be picklable to reach another process."""

    build: Callable[[], Model]
    seconds: float | None = None
    nodes: int | None = None
    engine: Engine = "highs"


def run_job(job: Job, report: Callable[[Outcome], None] = lambda outcome: None) -> Outcome:
    """Solve in this process, passing better solutions to `report`. Solvers overrun `seconds`."""
    model = job.build()
    if job.engine == "highs" and pulp.HiGHS().available():
        return _run_highs(job, model, report)
    return _run_cbc(job, model)


def _run_highs(job: Job, model: Model, report: Callable[[Outcome], None]) -> Outcome:
    import highspy

    program, choices = model

    def chosen_in(values: Any) -> tuple[Any, ...]:
        return tuple(key for key, variable in choices.items() if values[variable.index] > 0.5)

    def on_improvement(event: Any) -> None:
        report(Outcome(chosen_in(event.data_out.mip_solution), event.data_out.mip_dual_bound))

    options = {} if job.nodes is None else {"mip_max_nodes": job.nodes}
    solver = pulp.HiGHS(
        msg=False, gapRel=_GAP, gapAbs=_GAP, mip_feasibility_tolerance=1e-8, **options
    )
    # The steps of PuLP's own solve, but for the last, which takes any stop for an optimum.
    solver.timeLimit = job.seconds
    solver.createAndConfigureSolver(program)
    solver.buildSolverModel(program)
    highs = program.solverModel
    highs.cbMipImprovingSolution.subscribe(on_improvement)
    solver.callSolver(program)
    status, info, states = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if status in (states.kInfeasible, states.kUnboundedOrInfeasible):
        return Outcome(bound=math.inf)
    if status not in (states.kOptimal, states.kTimeLimit, states.kSolutionLimit):
        return Outcome()
    found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
    return Outcome(chosen_in(highs.getSolution().col_value) if found else None, info.mip_dual_bound)


def _run_cbc(job: Job, model: Model) -> Outcome:
    """CBC tells PuLP no bound, unless it finishes."""
    program, choices = model
    with warnings.catch_warnings():
        # PuLP 4 will drop the CBC that it bundles.
        warnings.simplefilter("ignore", DeprecationWarning)
        solver = pulp.PULP_CBC_CMD(
            msg=False,
            timeLimit=job.seconds,
            maxNodes=job.nodes,
            gapRel=_GAP,
            options=["increment 1e-9"],
        )
    program.solve(solver)
    if program.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        # Stopped while preprocessing, CBC says "infeasible" too.
        finished = job.seconds is None or program.solutionTime < job.seconds
        return Outcome(
            bound=math.inf if finished and program.status == pulp.LpStatusInfeasible else -math.inf
        )
    chosen = tuple(key for key, variable in choices.items() if (variable.value() or 0) > 0.5)
    proved = program.sol_status == pulp.LpSolutionOptimal
    return Outcome(chosen, (program.objective.value() or 0.0) if proved else -math.inf)
