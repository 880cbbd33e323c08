"""Our own method: prices give a bound and guide a plan, and branching on the counts then improves on both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Floats, ranges
from cellwright.solvers.routing.branching import PASSES, CountTree
from cellwright.solvers.routing.planner import RoutePlanner
from cellwright.solvers.routing.problem import RoutingPlan, RoutingProblem, Splitting
from cellwright.solvers.solved import Limits

# Tuning. A plan within this share of its bound for each period, up to so many periods, is good enough.
_CLOSE, _CLOSE_PERIODS = 3e-4, 5
# The first plan gets this share of the time; the rest is kept for the bound.
_PLAN_TIME = 0.9
# The first scan probes one makespan for so many passes of an ascent; within quotas, a second scan probes so many.
_PASSES_PER_PROBE, _QUOTA_PROBES = 3, 4
# The branches that get prices in all periods together, and the fewest in one that are a sound guide to a second plan.
_MOST_ASCENTS, _ASCENTS_TO_REPLAN = 30, 12
# Where the makespan is chosen a second plan takes far longer, so it must promise to save this share.
_REPLAN_GAIN = 0.002


@dataclass(frozen=True)
class RoutingSearchResult:
    """The best plan, which may not fit; `hopeless` if none can. No cheaper plan has a makespan below `shortest`."""

    plan: RoutingPlan
    bound: float
    timed_out: bool
    hopeless: bool = False
    shortest: float = 0.0


def search(problem: RoutingProblem, splitting: Splitting, limits: Limits, periods: int = 1) -> RoutingSearchResult:
    """A plan and a bound. `periods` such problems share the effort."""
    unrestricted = RoutePlanner(problem, splitting, limits, periods)
    relaxation = unrestricted.relaxation
    relaxed, spans, bounds = relaxation.scan_makespans(relaxation.opening(), relaxation.passes // _PASSES_PER_PROBE)
    bound, dual, planner = float(bounds.min()), relaxed, replace(unrestricted, limits=limits.share(_PLAN_TIME))
    if not limits.seconds_left and (ready := unrestricted.allocated()) and not ready.overload:
        return RoutingSearchResult(ready, bound, timed_out=True)
    if problem.quotas:
        planner = replace(planner, problem=_within_quotas(problem, relaxed.load))
        dual = planner.relaxation.scan_makespans(planner.relaxation.opening(), _QUOTA_PROBES)[0]
    plan, hopeless = planner.best_plan(planner.settled(dual, spans, bounds), bound)
    timed_out = not planner.limits.seconds_left
    if plan.overload:
        hopeless = (hopeless and not problem.quotas) or bound > 2 * _dearest(problem)
        return RoutingSearchResult(plan, bound, timed_out, hopeless)
    enough, ascents = plan.cost * (1 - _CLOSE * min(periods, _CLOSE_PERIODS)), _ascents(unrestricted)
    if bound < enough and problem.resources.startup_cost.any() and ascents and limits.seconds_left:
        tree = CountTree(relaxation, spans, enough)
        branches = tree.grow(relaxed, bounds, ascents)
        bounds = np.min([branch.bounds for branch in branches], axis=0)
        wanted = min(enough, plan.cost * (1 - _REPLAN_GAIN * problem.chooses_makespan))
        if ascents >= _ASCENTS_TO_REPLAN and (proposal := tree.proposal(branches, wanted)):
            plan = replace(planner, limits=limits).replanned(plan, proposal)
    shortest = float(spans[: np.argmax(bounds <= plan.cost)].max(initial=0))
    return RoutingSearchResult(plan, float(bounds.min()), timed_out or not limits.seconds_left, shortest=shortest)


def _ascents(planner: RoutePlanner) -> int:
    """How many branches get prices: none on a very large plant."""
    affordable = planner.visits / (2 * PASSES * planner.problem.arc_count)
    return int(min(affordable, 1 + _MOST_ASCENTS / planner.periods) * min(planner.limits.effort, 1e6))


def _dearest(problem: RoutingProblem) -> float:
    """No plan that fits costs more than this."""
    resources = problem.resources
    overhead = problem.overhead_cost * problem.longest if problem.overhead_cost else 0
    units = resources.run_cost * problem.heaviest + resources.startup_cost * resources.most
    return float(units.sum() + overhead + problem.fixed_cost + 1)


def _within_quotas(problem: RoutingProblem, load: Floats) -> RoutingProblem:
    """Give each quota's units to the workstations with the most work."""
    most, room = problem.resources.most.copy(), problem.most_room
    for quota in problem.quotas:
        units = most[quota.places].astype(int)
        places, number = np.repeat(quota.places, units), ranges(np.zeros_like(units), units)
        claim = np.where(number < problem.least[places], math.inf, load[places] - number * room[places])
        most[quota.places] = 0
        np.add.at(most, places[np.argsort(-claim, kind="stable")[: quota.count]], 1)
    return problem.with_resources(most=most)
