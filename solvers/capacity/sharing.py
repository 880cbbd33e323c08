"""Finds how the units of a plan can share the work, if they can."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.capacity.balance import FULL, ROUNDS, balance
from cellwright.solvers.capacity.problem import CapacityProblem, Sharing, UnitPlan, unit_counts
from cellwright.solvers.capacity.work import PLAIN, Work

# A search asks often, so it does without a linear programme of more rows of work than this.
QUICK_ROWS = 10_000
# A programme of more rows than this takes far longer than balancing again for so many rounds.
_SLOW_ROWS, _PATIENT_ROUNDS = 3_000, 4 * ROUNDS
# In the programme a job is worth its time, relative to the mean, and this much even if it takes none.
_LEAST_REWARD = 1e-3


def on_groups(work: Work, plan: UnitPlan) -> tuple[Work, Ints]:
    """The work on the plan's groups, and the row that each of its rows came from. A job that none can do is gone."""
    offers = [(PLAIN, *group.operations) if group.count else () for group in plan]
    group = np.repeat(np.arange(len(plan)), np.array([len(its) for its in offers], np.int64))
    machine = np.array([each.machine for each in plan], np.int64)[group]
    operation = np.fromiter(chain.from_iterable(offers), np.int64)
    offered, wanted = operation * work.resources + machine, work.operation * work.resources + work.resource
    order = np.argsort(offered, kind="stable")
    kinds, kind = np.unique(wanted, return_inverse=True)
    first, last = (np.searchsorted(offered[order], kinds, side)[kind] for side in ("left", "right"))
    rows = np.repeat(np.arange(len(work)), last - first)
    return replace(work.take(rows), resource=group[order][ranges(first, last - first)], resources=len(plan)), rows


def group_sizes(plan: UnitPlan) -> Ints:
    """The units of each group."""
    return np.array([group.count for group in plan], np.int64)


def usable_by_group(problem: CapacityProblem, plan: UnitPlan) -> Floats:
    """One unit's time in a period, by group."""
    return problem.usable[[group.machine for group in plan]]


def share_work(problem: CapacityProblem, plan: UnitPlan, *, largest: float = math.inf) -> Sharing:
    """Shares within capacity if there are any, else shares that leave little over.

    Where it takes a linear programme of more than `largest` rows to find them, they may be missed.
    """
    offered, rows = on_groups(problem.work, plan)
    work, merged_row = offered.plain().merged()
    counts, usable = group_sizes(plan), usable_by_group(problem, plan)
    shares = np.ones(len(work))
    if len(work) > work.jobs:
        for groups, own, own_rows in work.split():
            shares[own_rows] = share_among(own, counts[groups], usable[groups], largest)
    return Sharing(rows, offered.resource, shares[merged_row])


def busy_time(problem: CapacityProblem, plan: UnitPlan, sharing: Sharing) -> Floats:
    """The work of each group in each period."""
    work = problem.work
    busy = np.zeros((work.periods, len(plan)))
    np.add.at(busy, (work.period[sharing.row], sharing.group), sharing.share * work.time[sharing.row])
    return busy


def overload(problem: CapacityProblem, plan: UnitPlan, sharing: Sharing) -> Floats:
    """The units that each group lacks in each period."""
    load, counts = busy_time(problem, plan, sharing), group_sizes(plan)
    np.divide(load, usable_by_group(problem, plan), out=load, where=load > 0)
    return np.where(load > counts * FULL, load - counts, 0.0)


def lacking(problem: CapacityProblem, plan: UnitPlan, *, largest: float = QUICK_ROWS) -> Floats:
    """The units that each machine seems to lack. All zero means that the plan can do the work."""
    work, sharing = problem.work, share_work(problem, plan, largest=largest)
    lack = np.zeros(work.resources)
    np.add.at(lack, [group.machine for group in plan], overload(problem, plan, sharing).max(axis=0, initial=0))
    undone = work.take(~np.isin(work.job, work.job[sharing.row]))
    lack[undone.resource[undone.best_rows(problem.prices[undone.resource])]] += 1
    return lack


def peak_loads(problem: CapacityProblem, plan: UnitPlan, target: Floats) -> Floats:
    """Each machine's load in its fullest period, where work is shared so as to keep loads within these targets."""
    work, machines = on_groups(problem.work, plan)[0].plain().merged()[0], [group.machine for group in plan]
    loads = work.in_units((problem.usable * target)[machines])
    by_group = loads.table(balance(loads, group_sizes(plan)) * loads.time)
    busy = np.zeros((work.periods, len(problem.machines)))
    np.add.at(busy.T, machines, by_group.T)
    peaks: Floats = busy.max(axis=0, initial=0)
    return peaks * target / np.maximum(unit_counts(problem, plan), 1)


def share_among(work: Work, counts: Ints, usable: Floats, largest: float = math.inf) -> Floats:
    """Shares for groups that are linked by their jobs: by prices, and by a linear programme where those overload."""
    loads = work.in_units(usable)
    shares = balance(loads, counts)
    over = _overloaded(loads, shares, counts)
    rows_over = np.isin(work.period, over).sum()
    if not len(over) or work.resources == 1 or rows_over > largest:
        return shares
    if rows_over > _SLOW_ROWS:
        shares = balance(loads, counts, rounds=_PATIENT_ROUNDS)
        if not len(over := _overloaded(loads, shares, counts)):
            return shares
    from cellwright.solvers.capacity.throughput import Throughput

    for period in over:
        rows = work.period == period
        own = work.take(rows)
        time = own.least(own.time)
        reward = time / max(time.mean(), 1e-12) + _LEAST_REWARD
        done = Throughput(loads.take(rows), np.arange(own.jobs), reward).solve(counts).shares
        done[own.best_rows(own.time)] += np.maximum(1 - own.total(done), 0)
        shares[rows] = done
    return shares


def _overloaded(loads: Work, shares: Floats, counts: Ints) -> Ints:
    """The periods in which some group is."""
    return np.flatnonzero((loads.table(shares * loads.time) > counts * FULL).any(axis=1))
