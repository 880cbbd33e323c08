"""Chooses the order of each part's steps and a machine for each, after Seo."""

from dataclasses import replace

import numpy as np

from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.solved import Limits, Solved

# `auto` tries for a proof where the model has at most this many moves in a whole stage, and for this many nodes.
_PROVABLE_MOVES, _PROOF_NODES = 1200, 500
# `exact` builds no model that would take more than a fraction of the time left to build.
_MOVES_BUILT_A_SECOND = 5000


def solve_sequencing(
    problem: SequencingProblem, start: Route, method: str, limits: Limits, share: float
) -> Solved[Route]:
    """`start` fits every pool. `share` is this problem's share of a whole stage's work."""
    if method == "published":
        from cellwright.solvers.sequencing.published import tabu_search

        return tabu_search(problem, limits)
    from cellwright.solvers.sequencing.search import search

    found = search(problem, start, limits, share)
    moves = _model_moves(problem)
    in_reach = method == "auto" and found.status != "optimal" and moves <= limits.scaled(_PROVABLE_MOVES * share)
    if not (in_reach or method == "exact") or found.plan is None:
        return found
    if moves > _MOVES_BUILT_A_SECOND * limits.seconds_left:
        return found if found.status == "optimal" else replace(found, stopped_by="time_limit")
    from cellwright.solvers.sequencing.exact import solve_exactly

    exact = solve_exactly(problem, found.plan, limits, limits.scaled(_PROOF_NODES) if in_reach else None)
    if exact.plan is not None and problem.fits(exact.plan) and exact.status == "optimal":
        return exact
    if found.status == "optimal":
        return found
    better = exact.plan is not None and problem.fits(exact.plan) and problem.cost(exact.plan) < problem.cost(found.plan)
    bound = max(found.bound or 0, exact.bound or 0)
    return replace(exact if better else found, bound=bound, stopped_by=exact.stopped_by)


def _model_moves(problem: SequencingProblem) -> int:
    """About the number of moves in the exact model."""
    options, steps = problem.option_counts, problem.step_counts
    return int(np.where(problem.free, options**2, options**2 / steps).sum())
