"""Chooses the machines of one section by the method asked for. Objectives and bounds here are `total_price`."""

import math
from dataclasses import replace

import numpy as np

from cellwright.schemas.results.run import StoppedBy
from cellwright.schemas.settings import Method
from cellwright.solvers.capacity import reach
from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan, unit_counts
from cellwright.solvers.capacity.sections import as_known, fully_loaded, without_tools
from cellwright.solvers.capacity.sharing import lacking
from cellwright.solvers.capacity.tooling import within_limits
from cellwright.solvers.selection.bounds import narrowed, total_price
from cellwright.solvers.selection.published import buy_greedily
from cellwright.solvers.selection.search import search_counts, search_packing
from cellwright.solvers.solved import Limits, Solved

# The share of the effort for each of the many selections that date the purchases, trim a cure or size the overtime.
SIDE_EFFORT = 0.2


def solve_section(section: CapacityProblem, method: Method, limits: Limits) -> Solved[UnitPlan]:
    """The fewest units that the section could have, if they will do; else what the method finds."""
    name = "search" if method == "auto" else method
    problem = narrowed(section)
    if problem is None:
        return Solved(None, "infeasible", name, stopped_by="proof")
    floor = float(problem.prices @ problem.least)
    for plan in dict.fromkeys((fully_loaded(problem, problem.least), as_known(problem))):
        if within_limits(problem, plan) and not lacking(problem, plan).any():
            return _judged(problem, plan, floor, name, limits)
    if method in ("auto", "search"):
        return _or_greedy(problem, _search(problem, method, limits), limits)
    greedy = _judged(problem, buy_greedily(problem, limits), floor, "published", limits)
    if method == "published":
        return greedy
    start = _search(problem, "search", limits) if greedy.plan is None else greedy
    return start if start.status == "infeasible" else _exactly(problem, start, limits, counted=False)


def _search(problem: CapacityProblem, method: Method, limits: Limits) -> Solved[UnitPlan]:
    """Counts for the time, then for the magazines. Method auto goes on to a proof where one is within reach."""
    timed = _count(without_tools(problem), method, limits)
    if timed.plan is None or not any(machine.operations for machine in problem.machines):
        return timed
    if method == "auto" and (proven := _if_tiny(problem, timed.bound or 0.0, limits)):
        return proven
    packed = _pack(problem, timed, limits)
    if method == "search" or packed.status == "optimal":
        return packed
    provable = reach.within_reach(problem, _candidates(problem, packed.plan), limits)
    return _exactly(problem, packed, limits, counted=True) if provable else packed


def _or_greedy(problem: CapacityProblem, found: Solved[UnitPlan], limits: Limits) -> Solved[UnitPlan]:
    """A search that was cut short, or found nothing, may be beaten by the greedy plan."""
    if found.status != "unsolved" and found.stopped_by != "time_limit":
        return found
    greedy = buy_greedily(problem, limits)
    if greedy is None or (found.plan is not None and total_price(problem, found.plan) <= total_price(problem, greedy)):
        return found
    return _judged(problem, greedy, found.bound or 0.0, "published", limits)


def _count(problem: CapacityProblem, method: Method, limits: Limits) -> Solved[UnitPlan]:
    """Counts for the time alone."""
    fewest = fully_loaded(problem, problem.least)
    if not lacking(problem, fewest).any():
        return _judged(problem, fewest, total_price(problem, fewest), "search", limits)
    provable = method == "auto" and reach.within_reach(problem, _candidates(problem, None), limits)
    plan, bound = search_counts(problem, limits, polish=not provable)
    if plan is None:
        return Solved(None, "infeasible", "search", stopped_by="proof")
    found = _judged(problem, plan, bound, "search", limits)
    return _exactly(problem, found, limits, counted=True) if provable and found.status != "optimal" else found


def _if_tiny(problem: CapacityProblem, bound: float, limits: Limits) -> Solved[UnitPlan] | None:
    """The exact model's verdict, where it has one at once."""
    if not reach.is_tiny(problem, fully_loaded(problem, problem.least)):
        return None
    greedy = _judged(problem, buy_greedily(problem, limits), bound, "search", limits)
    if greedy.status != "optimal" and reach.is_tiny(problem, _candidates(problem, greedy.plan)):
        greedy = _exactly(problem, greedy, limits, counted=True)
    return greedy if greedy.status in ("optimal", "infeasible") else None


def _pack(problem: CapacityProblem, timed: Solved[UnitPlan], limits: Limits) -> Solved[UnitPlan]:
    """Counts for magazines and stock as well. Those for the time alone are the start, and the bound."""
    counts, bound = unit_counts(problem, timed.plan or ()), timed.bound or 0.0
    plan, fits = search_packing(problem, counts, bound, limits)
    if fits and (unit_counts(problem, plan) == counts).all():
        return replace(timed, plan=plan)
    return _judged(problem, plan if fits else None, bound, "search", limits)


def _judged(
    problem: CapacityProblem, plan: UnitPlan | None, bound: float, method: str, limits: Limits
) -> Solved[UnitPlan]:
    """A heuristic's plan. It is optimal if it meets the bound, with no more of the free units than there must be."""
    stopped_by: StoppedBy = "moves" if limits.seconds_left else "time_limit"
    if plan is None:
        return Solved(None, "unsolved", method, None, bound, stopped_by)
    value, free = total_price(problem, plan), problem.prices == 0
    if value <= bound * (1 + 1e-9) and (unit_counts(problem, plan) == problem.least)[free].all():
        return Solved(plan, "optimal", method, value, value, "proof")
    return Solved(plan, "feasible", method, value, min(bound, value), stopped_by)


def _candidates(problem: CapacityProblem, start: UnitPlan | None) -> UnitPlan:
    """Every unit that a plan no dearer than the start could have."""
    spend = math.inf if start is None else total_price(problem, start) - problem.prices @ problem.least
    more = np.divide(spend, problem.prices, out=np.full(len(problem.prices), np.inf), where=problem.prices > 0)
    return fully_loaded(problem, np.minimum(problem.most, problem.least + more + 1e-6).astype(np.int64))


def _exactly(problem: CapacityProblem, start: Solved[UnitPlan], limits: Limits, *, counted: bool) -> Solved[UnitPlan]:
    """The exact model's answer, or the start if that is better. A `counted` solve stops after a number of nodes."""
    groups = _candidates(problem, start.plan)
    if not reach.in_time(problem, groups, limits):
        return replace(start, stopped_by="time_limit")
    from cellwright.solvers.selection.exact import solve_exact

    nodes = reach.node_limit(problem, groups, limits) if counted else None
    found = solve_exact(problem, groups, start.plan, limits, nodes)
    if found.status == "optimal" or start.plan is None:
        return found
    cheaper = found.plan is not None and total_price(problem, found.plan) < total_price(problem, start.plan)
    better = found if cheaper else start
    bound = max(start.bound or 0.0, found.bound or 0.0) if found.status != "infeasible" else start.bound or 0.0
    judged = _judged(problem, better.plan, bound, better.method, limits)
    return judged if judged.status == "optimal" else replace(judged, stopped_by=found.stopped_by)
