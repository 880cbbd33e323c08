"""Our own method: prices give a bound and guide a plan, and branching on the counts then improves on both."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Floats, ranges
from cellwright.solvers.routing.branching import PASSES, Tree
from cellwright.solvers.routing.planner import Planner
from cellwright.solvers.routing.problem import Plan, Problem, Splitting
from cellwright.solvers.solved import Limits

# A single period's plan within this share of its bound is good enough.
_CLOSE = 3e-4
# The branches that get prices in all periods together, and the fewest in one that are a sound guide to a second plan.
_MOST_CLIMBS, _CLIMBS_TO_REPLAN = 30, 12


@dataclass(frozen=True)
class Found:
    """The best plan, which may not fit; `hopeless` if none can. No cheaper plan has a makespan below `shortest`."""

    plan: Plan
    bound: float
    hopeless: bool
    shortest: float
    timed_out: bool


def search(problem: Problem, splitting: Splitting, limits: Limits, periods: int = 1) -> Found:
    """`periods` such problems share the effort."""
    searcher = Planner(problem, splitting, limits, periods)
    relaxed, spans, bounds = searcher.market.survey(searcher.market.opening(), probes=searcher.market.passes // 3)
    if not limits.seconds_left and (ready := searcher.allocated()) and not ready.overload:
        return Found(ready, float(bounds.min()), False, 0, True)
    # Some time is kept for the bound.
    bound, guide, planner = float(bounds.min()), relaxed, replace(searcher, limits=limits.share(0.9))
    if problem.quotas:
        planner = replace(planner, problem=_within_quotas(problem, relaxed.load))
        guide = planner.market.survey(planner.market.opening(), probes=4)[0]
    plan, hopeless = planner.best_plan(planner.settled(guide, spans, bounds), bound)
    timed_out = not planner.limits.seconds_left
    if plan.overload:
        return Found(plan, bound, (hopeless and not problem.quotas) or bound > 2 * _dearest(problem), 0, timed_out)
    enough, climbs = plan.cost * (1 - _CLOSE * min(periods, 5)), _climbs(searcher)
    worth_branching = bound < enough and problem.resources.startup_cost.any()
    if worth_branching and climbs and limits.seconds_left:
        tree = Tree(searcher.market, spans, enough)
        branches = tree.grow(relaxed, bounds, climbs)
        bounds = np.min([branch.bounds for branch in branches], axis=0)
        # A second plan takes far longer where the makespan is chosen, so it must promise more.
        wanted = min(tree.enough, plan.cost * (1 - 0.002 * problem.chooses_makespan))
        if climbs >= _CLIMBS_TO_REPLAN and (proposal := tree.proposal(branches, wanted)):
            plan = replace(planner, limits=limits).replanned(plan, proposal)
    too_short = spans[: np.argmax(bounds <= plan.cost)]
    return Found(
        plan, float(bounds.min()), False, float(too_short.max(initial=0)), timed_out or not limits.seconds_left
    )


def _climbs(planner: Planner) -> int:
    """None on a very large plant."""
    affordable = planner.visits / (2 * PASSES * planner.problem.arc_count)
    return int(min(affordable, 1 + _MOST_CLIMBS / planner.periods) * min(planner.limits.effort, 1e6))


def _dearest(problem: Problem) -> float:
    """No plan that fits costs more than this."""
    resources = problem.resources
    overhead = problem.overhead_cost * problem.longest if problem.overhead_cost else 0
    units = resources.run_cost * problem.heaviest + resources.startup_cost * resources.most
    return float(units.sum() + overhead + problem.fixed_cost + 1)


def _within_quotas(problem: Problem, load: Floats) -> Problem:
    """Give each quota's units to the workstations with the most work."""
    most, room = problem.resources.most.copy(), problem.room(problem.longest)
    for quota in problem.quotas:
        units = most[quota.places].astype(int)
        places, number = np.repeat(quota.places, units), ranges(np.zeros_like(units), units)
        claim = np.where(number < problem.least[places], math.inf, load[places] - number * room[places])
        most[quota.places] = 0
        np.add.at(most, places[np.argsort(-claim, kind="stable")[: quota.count]], 1)
    return problem.with_resources(most=most)
