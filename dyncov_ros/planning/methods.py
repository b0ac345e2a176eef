"""Which method plans for robots that each have a cycle of their own."""

from dyncov_ros.planning.budget import Budget
from dyncov_ros.planning.optimise import search_and_prove
from dyncov_ros.planning.options import Solver
from dyncov_ros.planning.problem import Problem, Tours
from dyncov_ros.planning.revisit.minimax import least_worst_revisit
from dyncov_ros.planning.revisit.patrol import plan_patrol
from dyncov_ros.planning.revisit.score import Outcome, needs_walks
from dyncov_ros.planning.revisit.walks import single_visits
from dyncov_ros.planning.search.search import Search


def plan_apart(
    problem: Problem, solver: Solver, seed: int, start: Tours | None, budget: Budget
) -> Outcome:
    """Run the method that the scenario's keys call for. It gives tours even where none fit."""
    if solver == "paper":
        from dyncov_ros.planning.paper_solver import solve_paper

        incumbent = solve_paper(problem, budget)
        return Outcome(incumbent.tours or (), incumbent.tours is not None, incumbent.bound_j)
    if needs_walks(problem):
        return plan_patrol(problem, solver, seed, start, budget)
    tours = single_visits(problem, start) if start else None
    if problem.scenario.objective == "revisit":
        return least_worst_revisit(problem, solver, seed, tours, budget)
    search = Search(problem, seed, tours)
    incumbent = search_and_prove(problem, search, solver, budget)
    fits = incumbent.tours is not None
    return Outcome(incumbent.tours or search.best.tours, fits, incumbent.bound_j)
