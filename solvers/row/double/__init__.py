"""Places units on both sides of one track."""

from dataclasses import replace

import numpy as np

from cellwright.factory.floor.geometry import SLACK
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.row import solve_row
from cellwright.solvers.row.double.problem import DoubleRowProblem, Places
from cellwright.solvers.solved import Limits, Solved

__all__ = ["PROVABLE_UNITS", "DoubleRowProblem", "Places", "solve_double_row"]

# The most units for which each method builds the model, and for which `auto` asks it whether anything fits.
PROVABLE_UNITS, _DECIDABLE_UNITS = {"auto": 4, "exact": 15}, 10
# The nodes that `auto` gives the model, and the share of the effort that the single row gets.
_NODES, _ROW_EFFORT = 3000, 0.25


def solve_double_row(problem: DoubleRowProblem, method: str, limits: Limits) -> Solved[Places]:
    """Each unit's centre and side. `infeasible` comes without violations."""
    if _cannot_fit(problem):
        return Solved(None, "infeasible", "exact", stopped_by="proof")
    from cellwright.solvers.row.double.search import fold, search

    row_method = method if method == "published" else "search"
    row = solve_row(problem.folded, row_method, limits.with_effort(_ROW_EFFORT).share(0.3))
    assert row.plan is not None
    if method == "published":
        return _rated(problem, fold(problem, row.plan), method, False)
    provable = problem.units <= PROVABLE_UNITS.get(method, 0)
    places, timed_out = search(problem, row.plan, limits.share(0.5 if provable else 0.9))
    found = _rated(problem, places, "search", timed_out or row.stopped_by == "time_limit")
    if provable or (places is None and method == "auto" and problem.units <= _DECIDABLE_UNITS):
        return _prove(problem, found, limits, None if method == "exact" else limits.scaled(_NODES))
    return found


def _cannot_fit(problem: DoubleRowProblem) -> bool:
    """True is a proof; False is not."""
    lengths, allowed = problem.lengths[problem.free], problem.allowed[problem.free]
    room = problem.ends[1] - problem.ends[0] + SLACK
    on_one_side = lengths @ (allowed & ~allowed[:, ::-1])
    return not allowed.any(axis=1).all() or bool(max(lengths.sum() / 2, *lengths, *on_one_side) > room)


def _rated(problem: DoubleRowProblem, places: Places | None, method: str, timed_out: bool) -> Solved[Places]:
    solved = Solved(places, "unsolved", method, stopped_by="time_limit" if timed_out else "moves")
    return solved if places is None else replace(solved, status="feasible", objective=problem.cost(places))


def _prove(problem: DoubleRowProblem, found: Solved[Places], limits: Limits, nodes: int | None) -> Solved[Places]:
    from cellwright.solvers.row.double.exact import solve_exactly

    exact = solve_exactly(problem, limits, nodes)
    if found.objective is None and exact.objective is None:
        return exact
    costs = [np.inf if each.objective is None else each.objective for each in (found, exact)]
    margin = TOLERANCE * max(1, abs(min(costs)))
    best = exact if costs[1] < costs[0] - margin else found
    if problem.repels and problem.reach != problem.ends:
        # A longer track would part the units further, so nothing is proven.
        return best.unproven()
    if exact.status == "optimal":
        return replace(best, status="optimal", method="exact", bound=best.objective, stopped_by="proof")
    bound = None if exact.bound is None else min(exact.bound, *costs)
    return replace(best, bound=bound, stopped_by=exact.stopped_by)
