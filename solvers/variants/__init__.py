"""Chooses a whole routing for each part, so that the machines are cheapest to buy and then to run."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.solvers.solved import Limits, Solved
from cellwright.solvers.variants.problem import VariantPlan, VariantProblem
from cellwright.solvers.variants.search import search

# The model's size at an effort of 1. Beyond either, it is left the parts whose call was closest in the search.
_MOST_OPTIONS, _MOST_ROWS = 200, 8_000


def solve_variants(problem: VariantProblem, limits: Limits) -> Solved[VariantPlan]:
    """There is always a plan, though it may lack time. Its objective is the price of the units to buy."""
    from cellwright.solvers.variants.exact import improve

    start, closeness = search(problem, limits.share(0.4))
    is_open = (np.bincount(problem.part) > 1) | (_by_part(problem, problem.is_flexible) > 0)
    free = _closest(problem, is_open, closeness, limits)
    if not free.any():
        return Solved(start, "optimal", "exact", problem.spent(problem.units(start.done)), stopped_by="proof")
    plan, verdict = improve(problem, start, free, limits)
    whole = bool((free == is_open).all())
    proven = whole and verdict.status == "optimal"
    if not proven and problem.budget == np.inf:
        plan = min(plan, start, key=problem.worth)
    method, price = "exact" if whole else "search", problem.spent(problem.units(plan.done))
    solved = Solved(plan, "optimal", method, price, stopped_by=verdict.stopped_by)
    return solved if proven else solved.unproven()


def _by_part(problem: VariantProblem, of_rows: Flags | None = None) -> Floats:
    return np.bincount(problem.part[problem.option], of_rows, problem.parts).astype(float)


def _closest(problem: VariantProblem, is_open: Flags, closeness: Floats, limits: Limits) -> Flags:
    """As many of the open parts as the model may have, and at least one. Those that can be divided go first."""
    divisible = np.bincount(problem.part, problem.share < 1) > 0
    order = np.lexsort((-closeness, ~divisible))
    order = order[is_open[order]]
    whole_options = np.bincount(problem.part, problem.share == 1)
    fits = np.cumsum(np.where(whole_options > 1, whole_options, 0)[order]) <= limits.scaled(_MOST_OPTIONS)
    fits &= np.cumsum(_by_part(problem)[order]) <= limits.scaled(_MOST_ROWS)
    free = np.zeros(problem.parts, bool)
    free[order[: max(1, fits.sum())]] = True
    return free
