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
# A model is not begun unless there is this much time to build it, and gets this many nodes over its variables.
_SECONDS_PER_VARIABLE, _NODE_WORK = 2e-4, 1e6
# The exact method's search, which is only for a plan to fall back on when time runs out, is this many times shorter.
_FALLBACK_SHORTER = 50


def solve_tandem(problem: TandemProblem, method: Method, limits: Limits) -> Solved[TandemPlan]:
    """By the method asked for, unless counting proves that there is no plan. Any other answer has a bound."""
    if cannot_fit(problem):
        return Solved(None, "infeasible", "search" if method == "auto" else method, stopped_by="proof")
    bound = float(least_time(problem, problem.transport.service).sum())
    solved = _solve(problem, method, limits, bound)
    return solved if solved.status == "infeasible" else replace(solved, bound=max(bound, solved.bound or 0))


def node_budget(problem: TandemProblem, limits: Limits) -> int:
    """The branch-and-bound nodes that a model gets where the user has not asked for a proof."""
    return limits.scaled(_NODE_WORK / model_size(problem))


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

    effort = limits.effort / (_FALLBACK_SHORTER if method == "exact" else 1)
    found = solve_search(problem, replace(limits, effort=effort))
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
    """The exact model's answer, or the plan already `found` if that is no worse and nothing was proven."""
    if found and model_size(problem) * _SECONDS_PER_VARIABLE > limits.seconds_left:
        return replace(found, stopped_by="time_limit")
    from cellwright.solvers.tandem.exact import solve_exact

    exact = solve_exact(problem, limits, found.plan if found else None, nodes)
    if found is None or found.objective is None or exact.status == "optimal":
        return exact
    if exact.objective is not None and exact.objective < found.objective * (1 - 1e-9):
        return exact
    return replace(found, bound=exact.bound, stopped_by=exact.stopped_by if exact.plan else found.stopped_by)
