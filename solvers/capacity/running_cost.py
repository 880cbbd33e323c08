"""What the work costs to run on the units of a plan, shared as cheaply as their time allows."""

import math

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.extra_time import TimeForSale, cheapest_with_extra_time
from cellwright.solvers.capacity.problem import CapacityProblem, Sharing, UnitPlan
from cellwright.solvers.capacity.sharing import group_sizes, on_groups, usable_by_group


def row_costs(problem: CapacityProblem) -> Floats:
    """The running cost of each row of the work, if it does its whole job."""
    work = problem.work
    return work.time * (problem.run_costs / problem.scale)[work.period, work.resource]


def cheapest_sharing(problem: CapacityProblem, plan: UnitPlan) -> Sharing | None:
    """None if the plan cannot do the work."""
    offered, rows = on_groups(problem.work, plan)
    if offered.jobs < problem.work.jobs:
        return None
    work, merged_row = offered.plain().merged()
    machines = [group.machine for group in plan]
    costs = work.time * (problem.run_costs / problem.scale)[:, machines][work.period, work.resource]
    room, shares = group_sizes(plan) * usable_by_group(problem, plan), np.zeros(len(work))
    shares[work.best_rows(costs)] = 1
    # Rounding errors may take a resource past its time, but that must never be the cheaper way.
    dear = 1e3 * (1 + problem.run_costs.max(initial=0))
    rounding = TimeForSale.by_resource(np.full(len(room), dear), room * (FULL - 1))
    for period in np.flatnonzero((work.table(shares * work.time) > room * FULL).any(axis=1)):
        own = work.period == period
        if (found := cheapest_with_extra_time(work.take(own), room, rounding, costs[own])) is None:
            return None
        shares[own] = found.shares
    return Sharing(rows, offered.resource, shares[merged_row])


def running_cost(problem: CapacityProblem, plan: UnitPlan) -> float:
    """Infinite if the plan cannot do the work."""
    sharing = cheapest_sharing(problem, plan)
    return math.inf if sharing is None else float(sharing.share @ row_costs(problem)[sharing.row])
