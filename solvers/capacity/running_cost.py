"""What the work costs to run on the units of a plan, shared as cheaply as their time allows."""

import math

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.schemas.measures import TOLERANCE
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.extra_time import TimeForSale, cheapest_with_extra_time
from cellwright.solvers.capacity.problem import CapacityProblem, Sharing, UnitPlan
from cellwright.solvers.capacity.sharing import busy_time, group_sizes, on_groups, usable_by_group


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
    regular, premium = room * problem.regular[:, machines], problem.overtime_costs[:, machines]
    free = np.where(premium > 0, regular, room)
    for period in np.flatnonzero((work.table(shares * work.time) > free * FULL).any(axis=1)):
        own, priced = work.period == period, premium[period] > 0
        overtime = np.subtract(room, free[period], out=np.zeros_like(room), where=priced)
        # Rounding errors may take a resource past its time, but that must never be the cheaper way.
        dear = 1e3 * (1 + (problem.run_costs / problem.scale[period]).max(initial=0) + premium[period].max())
        sale = TimeForSale.by_resource(np.where(priced, premium[period], dear), overtime + room * (FULL - 1))
        if (found := cheapest_with_extra_time(work.take(own), free[period], sale, costs[own])) is None:
            return None
        shares[own] = found.shares
    return Sharing(rows, offered.resource, shares[merged_row])


def overtime_work(problem: CapacityProblem, plan: UnitPlan, sharing: Sharing) -> Floats:
    """By period and machine: the work that is done beyond the regular time."""
    machines, busy = [group.machine for group in plan], busy_time(problem, plan, sharing)
    regular = group_sizes(plan) * usable_by_group(problem, plan) * problem.regular[:, machines]
    beyond = np.zeros_like(problem.regular)
    np.add.at(beyond.T, machines, np.where(busy > regular * (1 + TOLERANCE), busy - regular, 0).T)
    return beyond * (problem.regular < 1)


def running_cost(problem: CapacityProblem, plan: UnitPlan) -> float:
    """With that of overtime. Infinite if the plan cannot do the work."""
    if (sharing := cheapest_sharing(problem, plan)) is None:
        return math.inf
    cost = float(sharing.share @ row_costs(problem)[sharing.row])
    if problem.overtime_costs.any():
        cost += float((overtime_work(problem, plan, sharing) * problem.overtime_costs).sum())
    return cost
