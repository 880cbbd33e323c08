"""Our own heuristic for a section: counts for the time alone, then counts whose magazines can be packed."""

import math

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import ROUNDS
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import fully_loaded, without_tools
from cellwright.solvers.capacity.sharing import lacking
from cellwright.solvers.capacity.tooling import within_limits
from cellwright.solvers.selection.counts import grow, guess_counts, trim
from cellwright.solvers.solved import Limits

# The rows of work that failed attempts to do with fewer units may pass through the balancing, and the most attempts.
_TRIM_ROWS, _TRIES = 20_000_000, 40
# How often units are added because the magazines cannot be packed.
_GROWTH_ROUNDS = 10
# The share of the full effort for the first packing, and for each that starts from the one before.
_FIRST_EFFORT, _WARM_EFFORT = 0.1, 0.02
# A packing that lacks less than this many units is tried afresh, with this effort, before a unit is added.
_NEAR_MISS, _RETRY_EFFORT = 0.15, 0.25


def search_counts(problem: CapacityProblem, limits: Limits, *, polish: bool) -> tuple[UnitPlan | None, float]:
    """A plan for a section with no contested operation, or None if there is none; and a bound on its price."""

    def attempt(counts: Ints) -> tuple[UnitPlan, Floats]:
        plan = fully_loaded(problem, counts)
        return plan, lacking(problem, plan)

    counts, bound = guess_counts(problem, limits)
    plan, fits = grow(problem, counts, attempt, int(problem.most.sum()) + 1, limits)
    if not fits and lacking(problem, plan, largest=math.inf).any():
        return None, bound
    tries = limits.scaled(min(_TRIES, _TRIM_ROWS / ROUNDS / len(problem.work))) if polish else 0
    return trim(problem, plan, attempt, bound, tries, limits), bound


def search_packing(problem: CapacityProblem, counts: Ints, bound: float, limits: Limits) -> tuple[UnitPlan, bool]:
    """From counts that have the time for the work: the best plan found, and whether it keeps the limits."""
    untooled = without_tools(problem)
    near: UnitPlan | None = None
    feasible = False

    def attempt(counts: Ints, effort: float, miss: float = math.inf) -> tuple[UnitPlan, Floats]:
        """Pack from the last plan, and afresh with this effort if that lacks less than `miss` units."""
        nonlocal near, feasible
        plan = fully_loaded(problem, counts)
        if (lack := lacking(untooled, fully_loaded(untooled, counts))).any() and (counts < problem.most).any():
            return plan, lack
        if within_limits(problem, plan):
            return plan, np.zeros(len(counts))
        from cellwright.solvers.selection.packing import pack

        plan, lack = pack(problem, counts, limits, _FIRST_EFFORT if near is None else _WARM_EFFORT, near)
        if 0 < lack.sum() < miss and effort > _FIRST_EFFORT:
            plan, lack = pack(problem, counts, limits, effort)
        if not (feasible and lack.any()):
            near, feasible = plan, not lack.any()
        return plan, lack

    plan, fits = grow(problem, counts, lambda more: attempt(more, _RETRY_EFFORT, _NEAR_MISS), _GROWTH_ROUNDS, limits)
    if not fits:
        plan, lack = attempt(unit_counts(problem, plan), 1.0)
        if lack.any():
            return plan, False
    # Each machine that has a unit to spare brings attempts of its own, so they share the effort.
    effort = 1 / max(1, int((unit_counts(problem, plan) > problem.least).sum())) ** 2
    return trim(problem, plan, lambda counts: attempt(counts, effort), bound, limits.scaled(_TRIES), limits), True
