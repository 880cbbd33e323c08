"""Chooses how far steps may be split, and runs the method asked for."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cellwright.schemas.settings import Method
from cellwright.solvers.routing.problem import SLACK, RoutingMoves, RoutingPlan, RoutingProblem, Splitting
from cellwright.solvers.routing.sizing import better, plan_of, proven
from cellwright.solvers.solved import Limits, Solved

Split = bool | Literal["auto"]

# What each value of `routing.split` tries, in turn.
_SPLITTINGS: dict[Split, tuple[Splitting, ...]] = {
    False: ("single",),
    True: ("whole",),
    "auto": ("single", "whole", "fine"),
}
# Tuning. `auto` gives a problem to the MILP, for so many nodes: for a proof if all periods together have at most so
# many arcs, and for any plan at all if the one period has at most so many.
_NODES, _PROOF_ARCS, _RESCUE_ARCS = 2_000, 1_200, 30_000
# To split so many pieces exactly takes the MILP many seconds, which is not worth it for a plan this close to its bound.
_MANY_PIECES, _CLOSE = 2_000, 1e-3


def solve_routing(
    problem: RoutingProblem, split: Split, method: Method, limits: Limits, periods: int = 1
) -> Solved[RoutingPlan]:
    """The best plan with the least splitting that allows one. `periods` such problems share the effort."""
    if len(problem.layer) == len(problem.part):
        plan, name = closest_plan(problem, limits), "exact" if method == "auto" else method
        if plan.overload:
            return Solved(None, "infeasible", name, stopped_by="proof")
        return Solved(plan, "optimal", name, plan.cost, plan.cost, "proof")
    has_choice_of_pools = problem.layer_pool[-1] >= len(problem.part)
    splittings = _SPLITTINGS[split if has_choice_of_pools else False]
    ruled_out = True
    for splitting in splittings:
        last = splitting == splittings[-1]
        # Once time is out, the finest splitting is the most likely to give a plan at once.
        if not (last or limits.seconds_left):
            ruled_out = False
            continue
        solved = _solve(problem, splitting, method, limits, periods, last=last)
        if solved.plan or last:
            break
        ruled_out &= solved.status == "infeasible"
    # A split plan is the optimum only if the single routes that come before it are proven not to fit.
    return replace(solved, status="feasible") if solved.status == "optimal" and not ruled_out else solved


def closest_plan(problem: RoutingProblem, limits: Limits) -> RoutingPlan:
    """Single routes that overload the plant as little as the search can manage."""
    if len(problem.layer) == len(problem.part):
        source, target = problem.arcs()
        return plan_of(problem, RoutingMoves(source, target, problem.pieces[target]))
    from cellwright.solvers.routing.search import search

    return search(problem, "single", limits).plan


def _solve(
    problem: RoutingProblem, splitting: Splitting, method: Method, limits: Limits, periods: int, *, last: bool
) -> Solved[RoutingPlan]:
    """One method at one splitting, which is the `last` to be tried or not."""
    if _plainly_too_large(problem, splitting):
        return Solved(None, "infeasible", "exact" if method == "auto" else method, stopped_by="proof")
    if method == "published":
        from cellwright.solvers.routing.published import solve_published

        return solve_published(problem, splitting, limits)
    if method == "exact":
        return _exact(problem, splitting, limits)
    searched, shortest = _searched(problem, splitting, limits, periods)
    most_arcs = _RESCUE_ARCS if last and not searched.plan else _PROOF_ARCS / periods
    if method == "search" or searched.stopped_by == "proof" or problem.arc_count > limits.scaled(most_arcs):
        return searched
    if splitting == "whole" and searched.plan and _many_pieces_and_close(problem, searched):
        return searched
    narrowed = replace(problem, shortest=max(problem.shortest, shortest))
    exact = _exact(narrowed, splitting, limits, searched.plan, limits.scaled(_NODES))
    if not searched.plan:
        return exact
    plan = better(searched.plan, exact.plan and plan_of(problem, exact.plan.moves))
    bound = max(searched.bound or 0, min(exact.bound or 0, plan.cost))
    if proven(plan, bound):
        return Solved(plan, "optimal", "exact", plan.cost, bound, "proof")
    return Solved(plan, "feasible", "search" if plan is searched.plan else "exact", plan.cost, bound, exact.stopped_by)


def _many_pieces_and_close(problem: RoutingProblem, searched: Solved[RoutingPlan]) -> bool:
    close = (searched.objective or 0) <= (searched.bound or 0) * (1 + _CLOSE)
    return close and bool(problem.demand.max() > _MANY_PIECES)


def _exact(
    problem: RoutingProblem,
    splitting: Splitting,
    limits: Limits,
    start: RoutingPlan | None = None,
    nodes: int | None = None,
) -> Solved[RoutingPlan]:
    from cellwright.solvers.routing.exact import solve_exact

    return solve_exact(problem, splitting, limits, start, nodes)


def _searched(
    problem: RoutingProblem, splitting: Splitting, limits: Limits, periods: int
) -> tuple[Solved[RoutingPlan], float]:
    """The search's answer, and a makespan that no cheaper plan is below."""
    from cellwright.solvers.routing.search import search

    found = search(problem, splitting, limits, periods)
    plan = None if found.plan.overload else found.plan
    if found.hopeless:
        return Solved(None, "infeasible", "search", stopped_by="proof"), 0
    if plan and proven(plan, found.bound):
        return Solved(plan, "optimal", "search", plan.cost, found.bound, "proof"), 0
    solved = Solved(plan, "feasible" if plan else "unsolved", "search", plan.cost if plan else None, found.bound)
    return replace(solved, stopped_by="time_limit" if found.timed_out else "moves"), found.shortest


def _plainly_too_large(problem: RoutingProblem, splitting: Splitting) -> bool:
    """Whether some step would not fit even if it had the plant to itself."""
    units = problem.resources.most[problem.network.place]
    room = problem.most_room[problem.network.place] * units
    share = np.where(problem.work > 0, room / np.maximum(problem.work, 1e-100), units > 0)
    together = problem.layer_pool if splitting == "single" else problem.layer
    fits = np.bincount(together, share)[together] >= 1 - SLACK
    return not np.bincount(problem.layer, fits).all()
