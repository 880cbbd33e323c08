"""How the units of a plan share work that does not fit them, with the least overtime."""

from contextlib import suppress

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.extra_time import TimeForSale, cheapest_with_extra_time
from cellwright.solvers.capacity.problem import CapacityProblem, Sharing, UnitPlan
from cellwright.solvers.capacity.sharing import busy_time, group_sizes, on_groups, overload, share_work, usable_by_group
from cellwright.solvers.capacity.work import Work
from cellwright.solvers.solved import Limits

# Overtime is spread over machines by so many steps of bisection, for work of up to so many rows times effort.
_LEVELLINGS, _LEVELLED_ROWS = 7, 20_000


def share_with_overtime(problem: CapacityProblem, plan: UnitPlan, limits: Limits) -> Sharing:
    """Shares for which the machines' capacities must rise least, and with those, the least overtime in each period.

    At the deadline they are those of `share_work`, which may take more.
    """
    sharing = share_work(problem, plan)
    short = overload(problem, plan, sharing) > 0
    work, merged_row = on_groups(problem.work, plan)[0].plain().merged()
    counts, machines = group_sizes(plan), np.array([group.machine for group in plan], np.int64)
    room, shares = counts * usable_by_group(problem, plan), np.zeros(len(work))
    shares[merged_row] = sharing.share
    with suppress(TimeoutError):
        for groups, own, own_rows in work.split():
            rows = np.isin(own.period, np.nonzero(short[:, groups])[0])
            if rows.any() and len(groups) > 1:
                least = _least_overtime(own.take(rows), room[groups], machines[groups], counts[groups], limits)
                shares[own_rows[rows]] = shares[own_rows[rows]] if least is None else least
    return sharing._replace(share=shares[merged_row])


def time_needed(problem: CapacityProblem, plan: UnitPlan, sharing: Sharing) -> tuple[Floats, Floats]:
    """By period and machine: the time that its units lack together, and the usable time that its fullest one needs."""
    busy, usable = busy_time(problem, plan, sharing), usable_by_group(problem, plan)
    room = group_sizes(plan) * usable
    lack = np.where(busy > room * FULL, busy - room, 0.0)
    lacking, needed = np.zeros((len(lack), len(problem.machines))), np.tile(problem.usable, (len(lack), 1))
    for group, own, time in zip(plan, lack.T, usable, strict=True):
        lacking[:, group.machine] += own
        needed[:, group.machine] = np.maximum(needed[:, group.machine], time + own / group.count)
    return lacking, needed


def _least_overtime(work: Work, room: Floats, machines: Ints, counts: Ints, limits: Limits) -> Floats | None:
    """A machine has one capacity for all of its units and periods, so that is settled first."""
    machine = np.unique(machines, return_inverse=True)[1]
    units = np.bincount(machine, counts).astype(float)
    by_machine = TimeForSale(machine, counts.astype(float), units, np.full(len(units), np.inf))
    if (peak := cheapest_with_extra_time(work, room, by_machine, limits=limits)) is None:
        return None
    # Among ways with equally little overtime, the highest load is brought down.
    usable, least = np.bincount(machine, room) / units, peak.cost
    low, high = 0.0, float((peak.taken / np.maximum(usable, 1e-300)).max())
    for _ in range(_LEVELLINGS if high and len(work) <= limits.scaled(_LEVELLED_ROWS) else 0):
        middle = (low + high) / 2
        found = cheapest_with_extra_time(work, room, by_machine._replace(most=middle * usable), limits=limits)
        low, high, peak = (low, middle, found) if found and found.cost <= least * FULL else (middle, high, peak)
    shares = peak.shares
    by_group = TimeForSale.by_resource(np.ones(len(room)), peak.taken[machine] * counts * FULL)
    for period in np.unique(work.period):
        rows = work.period == period
        if found := cheapest_with_extra_time(work.take(rows), room, by_group, limits=limits):
            shares[rows] = found.shares
    return shares
