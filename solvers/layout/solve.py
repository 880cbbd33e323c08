"""Chooses the method for a floor problem."""

from dataclasses import replace

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.distances import distances
from cellwright.factory.floor.geometry import around, lows, points, rectilinear
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.results.run import StoppedBy
from cellwright.solvers.layout.explain import cannot_fit
from cellwright.solvers.layout.pack import pack_rows
from cellwright.solvers.layout.problem import FloorProblem
from cellwright.solvers.layout.published import construct
from cellwright.solvers.solved import Limits, Solved

# In pairs of boxes to keep apart: how large a model `auto` builds to prove an optimum, or to learn whether anything
# fits, and how many pairs are built in a second.
_PROVABLE_PAIRS, _DECIDABLE_PAIRS, _PAIRS_A_SECOND = 9, 45, 500
# The nodes of such a model, and the free units from which a search first gets a constructed layout to fall back on.
_NODES, _LARGE = 3000, 200
# The shares of the time left for a search before an exact solve, for any other, and for learning whether anything fits.
_BEFORE_EXACT, _SEARCH_SHARE, _FIT_SHARE = 0.5, 0.9, 0.7
# A hall for units that repel is at least so many times as wide and deep as the square that they would fill.
_HALL_SIDE = 1.2


def solve_floor(problem: FloorProblem, method: str, limits: Limits) -> Solved[Floats]:
    """The box of each unit. `infeasible` comes without violations: `explain.too_small` words the cause."""
    if cannot_fit(problem):
        return Solved(None, "infeasible", "exact", stopped_by="proof")
    problem = _with_hall(problem)
    if method == "published":
        solved = _rated(problem, construct(problem, limits), method, not limits.seconds_left)
        return solved if solved.plan is None else replace(solved, status="feasible", stopped_by="moves")
    pairs = _pairs(problem)
    buildable = pairs <= _PAIRS_A_SECOND * limits.seconds_left
    # The exact model knows what fits where shapes are fixed and gaps are equal, and only a rectilinear cost.
    decidable = not (problem.reshaped.any() or problem.least_gaps)
    modelled = decidable and not (problem.repels or problem.euclidean)
    exactly = method == "exact" and modelled
    solved = _search(problem, limits.share(_BEFORE_EXACT if exactly and buildable else _SEARCH_SHARE))
    if solved.status == "optimal" or method == "search":
        return solved
    if exactly:
        return _prove(problem, solved, limits, None) if buildable else solved
    if solved.plan is None and decidable and pairs <= _DECIDABLE_PAIRS:
        return _any_fit(problem, limits)
    provable = modelled and pairs <= _PROVABLE_PAIRS and not problem.floor.has_aisles
    return _prove(problem, solved, limits, limits.scaled(_NODES)) if provable else solved


def _with_hall(problem: FloorProblem) -> FloorProblem:
    """Units that repel would part without end, so missing walls are put around what is fixed and a plain packing."""
    if not problem.repels or np.isfinite(problem.walls).all() or (rows := pack_rows(problem)) is None:
        return problem
    taken = around(np.concatenate([rows, problem.floor.boxes(), points(problem.anchors)]))
    size = np.maximum(taken[2:], _HALL_SIDE * problem.side)
    return replace(problem, hall=np.array([lows(taken), lows(taken) + size]))


def _search(problem: FloorProblem, limits: Limits) -> Solved[Floats]:
    rows = pack_rows(problem)
    if problem.floats and (solved := _rated(problem, rows, "search", False)).status == "optimal":
        return solved
    from cellwright.solvers.layout.search import search

    improve = search
    if problem.reshaped.any() or problem.euclidean:
        from cellwright.solvers.areas.search import search_shapes as improve

    # A large search that time cuts short is still hot, so it needs a decent layout to fall back on.
    built = construct(problem, limits) if len(problem.free) >= _LARGE else None
    layout, timed_out = improve(problem, rows if built is None else built, limits)
    return _rated(problem, layout, "search", timed_out)


def _prove(problem: FloorProblem, found: Solved[Floats], limits: Limits, nodes: int | None) -> Solved[Floats]:
    from cellwright.solvers.layout.exact import solve_exactly

    exact = solve_exactly(problem, found.plan, limits, nodes)
    rated = _rated(problem, exact.plan, "exact", False)
    if found.objective is None and rated.objective is None:
        return exact
    better = found.objective is None or (rated.objective or 0) < found.objective * (1 - TOLERANCE)
    best = rated if better and rated.plan is not None else found
    assert best.objective is not None
    bound = min(max(best.bound or 0, exact.bound or 0), best.objective)
    if bound >= best.objective * (1 - TOLERANCE):
        return replace(best, status="optimal", method="exact", bound=bound, stopped_by="proof")
    return replace(best, bound=bound, stopped_by="moves" if exact.stopped_by == "proof" else exact.stopped_by)


def _any_fit(problem: FloorProblem, limits: Limits) -> Solved[Floats]:
    """Where the search found nothing: a proof that nothing fits, or a start from which to search again."""
    from cellwright.solvers.layout.exact import solve_exactly
    from cellwright.solvers.layout.search import search

    bare = replace(problem, weights=np.zeros_like(problem.weights))
    exact = solve_exactly(bare, None, limits.share(_FIT_SHARE), limits.scaled(_NODES))
    if exact.plan is None:
        return replace(exact, bound=None)
    layout, timed_out = search(problem, exact.plan, limits)
    return _rated(problem, layout, "search", timed_out)


def _rated(problem: FloorProblem, layout: Floats | None, method: str, timed_out: bool) -> Solved[Floats]:
    if layout is None:
        return Solved(None, "unsolved", method, stopped_by="time_limit" if timed_out else "moves")
    if problem.floats:
        layout = layout - points(lows(layout).min(axis=0))
    layout = layout.round(9)
    cost = float(
        (distances(problem.floor, np.concatenate([layout, points(problem.anchors)])) * problem.weights).sum() / 2
    )
    stopped_by: StoppedBy = "time_limit" if timed_out else "moves"
    if problem.repels:
        return Solved(layout, "feasible", method, cost, None, stopped_by)
    bound = min(cost, _least_cost(problem))
    if cost <= bound * (1 + TOLERANCE):
        return Solved(layout, "optimal", method, cost, cost, "proof")
    return Solved(layout, "feasible", method, cost, bound, stopped_by)


def _least_cost(problem: FloorProblem) -> float:
    """A bound: every two units stand side by side, unless both are fixed."""
    count, (width, depth) = problem.count, problem.least_sizes.T / 2
    fixed = np.concatenate([problem.pins[:, :2], problem.anchors])
    apart = np.nan_to_num(np.linalg.norm(fixed[:, None] - fixed, axis=2) if problem.euclidean else rectilinear(fixed))
    beside = np.minimum(width[:, None] + width, depth[:, None] + depth) + problem.clearance
    beside += problem.further_gaps if problem.least_gaps else 0.0
    apart[:count, :count] = np.where(problem.pinned[:, None] & problem.pinned, apart[:count, :count], beside)
    return float((apart * problem.weights).sum() / 2)


def _pairs(problem: FloorProblem) -> int:
    free, cells = len(problem.free), len(problem.members)
    return free * (free - 1) // 2 + free * (problem.count - free + len(problem.floor.zones)) + cells * (cells - 1) // 2
