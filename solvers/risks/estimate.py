"""What groups can make, without a linear programme. It is exact for a lone group, and else on the safe side.

When a unit is lost, only the jobs that it could do are shared out again. A group that is then overloaded gives up the
lots that bring the fewest pieces for its time.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.capacity.balance import FULL, balance
from cellwright.solvers.capacity.sharing import share_among
from cellwright.solvers.capacity.work import rows_by
from cellwright.solvers.risks.growth import Headroom
from cellwright.solvers.risks.problem import Attainable, RisksProblem

# The rounds of pricing with which a lost unit's jobs are shared out again.
_ROUNDS = 12


def estimated_losses(problem: RisksProblem) -> list[Attainable]:
    """With every unit, and then without a unit of each group in turn."""
    work = problem.work
    merged, row = work.merged()
    shares, headroom, every = balance(merged, problem.counts, until=0)[row], Headroom(problem), np.arange(len(work))
    if work.resources > 1 and (work.table(shares * work.time) > problem.counts * FULL).any():
        # Balancing may miss a way to make all demand, which the estimate must not deny.
        shares = share_among(merged, problem.counts, np.ones(work.resources))[row]
    load, lines = work.table(shares * work.time), headroom.lines(every, shares)
    found = [Attainable(np.zeros(work.periods), *headroom.multiple(shares, lines, problem.counts))]
    for group, own in enumerate(rows_by(work.resource, work.resources)):
        staying = np.arange(work.resources) != group
        # Every row of the jobs that the group can do.
        rows = ranges(work.starts[work.job[own]], work.choices[own])
        touched, before = problem.take(rows)._replace(counts=problem.counts - ~staying), shares[rows]
        other_load = np.maximum(load - touched.work.table(before * touched.work.time), 0) * staying
        shares[rows], lost, stranded = _shared_again(touched, other_load)
        changed = np.maximum(lines - headroom.lines(rows, before), 0) * staying + headroom.lines(rows, shares[rows])
        multiple, bottleneck = headroom.multiple(shares, changed, touched.counts)
        multiple[problem.period[stranded]], shares[rows] = 0, before
        found.append(Attainable(lost, multiple, bottleneck))
    return found


def _shared_again(problem: RisksProblem, other_load: Floats) -> tuple[Floats, Floats, Ints]:
    """The rows' shares, the pieces lost by period, and the lots that no unit can make.

    The problem's work comes on top of this load, by period and group.
    """
    counts, shares = problem.counts, np.zeros(len(problem.work))
    possible = counts[problem.work.resource] > 0
    stranded = problem.lot[~problem.work.with_any(possible)]
    work, lot = problem.work.take(possible), problem.lot[possible]
    shares[possible] = balance(work, counts, other_load=other_load, until=0, rounds=_ROUNDS)
    busy, given_up = shares[possible] * work.time, np.zeros(len(problem.pieces))
    given_up[stranded] = 1
    busy[given_up[lot] == 1] = 0
    load = other_load + work.table(busy)
    for bucket in np.flatnonzero(load > counts * FULL).tolist():
        here = (work.bucket == bucket) & (busy > 0)
        _give_up(problem, lot[here], busy[here], load.flat[bucket] - counts[bucket % work.resources], given_up)
    return shares, np.bincount(problem.period, given_up * problem.pieces, work.periods).astype(float), stranded


def _give_up(problem: RisksProblem, lot: Ints, busy: Floats, excess: float, given_up: Floats) -> None:
    """Raise the share `given_up` of some of these lots until `excess` of their load is gone."""
    lots, index = np.unique(lot, return_inverse=True)
    load = np.bincount(index, busy)
    excess -= float(load @ given_up[lots])
    first = np.argsort(problem.pieces[lots] / load, kind="stable")
    lots, load = lots[first], load[first]
    left = load * (1 - given_up[lots])
    given_up[lots] += np.clip(excess - (np.cumsum(left) - left), 0, left) / load
