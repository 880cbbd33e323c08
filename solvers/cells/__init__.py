"""Cell formation: which units form a cell, which parts belong to it, and which unit does each step."""

from dataclasses import replace

from cellwright.schemas.settings import Method
from cellwright.solvers.cells.bounds import bounds_of
from cellwright.solvers.cells.explain import explain
from cellwright.solvers.cells.objective import objective_of
from cellwright.solvers.cells.problem import EPSILON, FREE, CellsPlan, CellsProblem
from cellwright.solvers.cells.published import greedy_cells
from cellwright.solvers.cells.search import CellsSearch
from cellwright.solvers.solved import Limits, Solved

# Models are measured in rows. `auto` tries for a proof up to these sizes (times `effort`), for so many nodes.
_QUICK_PROOF, _AUTO_NODES = {"efficacy": 900, "exceptional": 2_000, "moves": 2_000, "similarity": 1_700}, 100
# No model is built that the time left would not suffice to build, or beyond any hope of a solution.
_BUILT_PER_SECOND, _HOPELESS = 10_000, 600_000


def solve_cells(problem: CellsProblem, method: Method, limits: Limits) -> Solved[CellsPlan]:
    """Pins that break a limit still get a plan, for the evaluator to judge."""
    if problem.free_units == problem.units and (violations := tuple(explain(problem))):
        return Solved(None, "infeasible", method.replace("auto", "search"), stopped_by="proof", violations=violations)
    search = CellsSearch(limits)
    if method == "published":
        plan = search.complete(problem, greedy_cells(problem))
        value = objective_of(problem, plan)
        return Solved(plan, "feasible", method, value, None, "time_limit" if search.late else None)
    plan = search.run(problem)
    value, ideal = objective_of(problem, plan), _ideal(problem)
    solved = Solved(plan, "feasible", "search", value, ideal, "time_limit" if search.late else "moves")
    if not problem.better(ideal, value) or _has_no_choice(problem):
        return replace(solved, status="optimal", method="exact" if method == "exact" else "search", stopped_by="proof")
    rows, largest = _model_rows(problem), _QUICK_PROOF[problem.objective] * limits.effort
    if method == "search" or rows > (largest if method == "auto" else _HOPELESS):
        return solved
    if rows > _BUILT_PER_SECOND * limits.seconds_left:
        return replace(solved, stopped_by="time_limit")
    from cellwright.solvers.cells.exact import solve_exactly

    solved = solve_exactly(problem, plan, limits, limits.scaled(_AUTO_NODES) if method == "auto" else None)
    return solved if solved.bound is not None and problem.better(ideal, solved.bound) else replace(solved, bound=ideal)


def _ideal(problem: CellsProblem) -> float:
    """A value that no plan can beat."""
    if problem.objective == "similarity":
        return float(sum(sorted(problem.links.max(axis=0))[bounds_of(problem).least :]))
    return float(problem.objective == "efficacy")


def _has_no_choice(problem: CellsProblem) -> bool:
    """Whether the limits and pins leave nothing to decide that the objective depends on."""
    bounds = bounds_of(problem)
    cells_known = not problem.free_units or bounds.least == problem.units
    homes_known = problem.objective != "efficacy" or FREE not in problem.pinned_home
    work_known = problem.objective == "similarity" or (problem.settled and homes_known)
    return bounds.most == 1 or (cells_known and work_known)


def _model_rows(problem: CellsProblem) -> float:
    """About the rows of the exact model: for triples of units, for pairs with each part, and for shared steps."""
    units, options = problem.units, problem.options
    if problem.objective == "similarity":
        return units**2
    choices = problem.by_step((options.open | (options.pinned > EPSILON)) * problem.group_size[options.group])
    shared = choices[choices > 1]
    if problem.objective == "moves":
        return float(units**3 / 2 + 3 * (shared**2).sum())
    return float(units**3 / 2 + 1.5 * units * (units - 1) * problem.parts + 6 * shared.sum())
