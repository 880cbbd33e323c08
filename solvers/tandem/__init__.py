"""Cells and their sites together, for the least service time of tandem vehicles."""

import math
from dataclasses import replace

from cellwright.schemas.settings import Method
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.tandem.bounds import cannot_fit, least_time, model_size
from cellwright.solvers.tandem.problem import TandemPlan, TandemProblem

# The most variables with which a proof is tried, and with which the exact model is still asked for any plan at all.
PROOF_SIZE, RESCUE_SIZE = 800, 5000
# So small a model is solved sooner than the search is compiled, or even loaded.
_TINY_SIZE = 300
_SECONDS_PER_VARIABLE = 2e-4


def solve_tandem(problem: TandemProblem, method: Method, limits: Limits) -> Solved[TandemPlan]:
    if cannot_fit(problem):
        return Solved(None, "infeasible", "search" if method == "auto" else method, stopped_by="proof")
    bound = float(least_time(problem, problem.transport.service).sum())
    solved = _solve(problem, method, limits, bound)
    return solved if solved.status == "infeasible" else replace(solved, bound=max(bound, solved.bound or 0))


def node_budget(problem: TandemProblem, limits: Limits) -> int:
    return limits.scaled(1e6 / model_size(problem))


def _solve(problem: TandemProblem, method: Method, limits: Limits, bound: float) -> Solved[TandemPlan]:
    if method == "published":
        from cellwright.solvers.tandem.published import solve_published

        return solve_published(problem, limits)
    size = model_size(problem)
    if method == "exact" and size <= PROOF_SIZE:
        return _prove(problem, limits, None, None)
    if method == "auto" and size <= _TINY_SIZE:
        proven = _prove(problem, limits, None, node_budget(problem, limits))
        if proven.stopped_by != "nodes":
            return proven
    from cellwright.solvers.tandem.search import solve_search

    # For the exact method this is only a plan to fall back on when time runs out.
    found = solve_search(problem, replace(limits, effort=limits.effort / 50) if method == "exact" else limits)
    if found.objective is not None and math.isclose(found.objective, bound, rel_tol=1e-9):
        return replace(found, status="optimal", stopped_by="proof")
    if method == "exact":
        return _prove(problem, limits, found, None)
    if method == "auto" and size <= limits.scaled(PROOF_SIZE if found.plan else RESCUE_SIZE):
        return _prove(problem, limits, found, node_budget(problem, limits))
    return found


def _prove(
    problem: TandemProblem, limits: Limits, found: Solved[TandemPlan] | None, nodes: int | None
) -> Solved[TandemPlan]:
    if found and model_size(problem) * _SECONDS_PER_VARIABLE > limits.seconds_left:
        return replace(found, stopped_by="time_limit")
    from cellwright.solvers.tandem.exact import solve_exact

    exact = solve_exact(problem, limits, found.plan if found else None, nodes)
    if found is None or found.objective is None or exact.status == "optimal":
        return exact
    if exact.objective is not None and exact.objective < found.objective * (1 - 1e-9):
        return exact
    return replace(found, bound=exact.bound, stopped_by=exact.stopped_by if exact.plan else found.stopped_by)
