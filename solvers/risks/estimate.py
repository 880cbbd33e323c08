"""What groups can make, without a linear programme. It is exact for a lone group, and else on the safe side.

When a unit is lost, only the jobs that it could do are shared out again. A group that is then overloaded gives up the
lots that bring the fewest pieces for its time.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.capacity.balance import FULL, balance
from cellwright.solvers.capacity.work import rows_by
from cellwright.solvers.risks.problem import Attainable, RisksProblem

# The rounds of pricing with which a lost unit's jobs are shared out again.
_ROUNDS = 12


def estimated_losses(problem: RisksProblem) -> list[Attainable]:
    """With every unit, and then without a unit of each group in turn."""
    work = problem.work
    merged, row = work.merged()
    busy = balance(merged, problem.counts, until=0)[row] * work.time
    load = work.table(busy)
    multiple, bottleneck = _headroom(load / problem.counts)
    # Where groups share work, the estimate must not deny what loading has shown: that all demand can be made.
    found = [Attainable(np.zeros(work.periods), np.maximum(multiple, 1 if work.resources > 1 else 0), bottleneck)]
    for group, own in enumerate(rows_by(work.resource, work.resources)):
        gone = np.arange(work.resources) == group
        # Every row of the jobs that the group can do.
        rows = ranges(work.starts[work.job[own]], work.choices[own])
        touched = problem._replace(work=work.take(rows), counts=problem.counts - gone, lot=problem.lot[rows])
        other_load = np.maximum(load - touched.work.table(busy[rows]), 0) * ~gone
        found.append(_shared_again(touched, other_load))
    return found


def _shared_again(problem: RisksProblem, other_load: Floats) -> Attainable:
    """What can be made if the problem's work comes on top of this load, by period and group."""
    counts = problem.counts
    possible = counts[problem.work.resource] > 0
    stranded = problem.lot[~problem.work.with_any(possible)]
    work, lot = problem.work.take(possible), problem.lot[possible]
    busy = balance(work, counts, other_load=other_load, until=0, rounds=_ROUNDS) * work.time
    multiple, bottleneck = _headroom((other_load + work.table(busy)) / np.maximum(counts, 1))
    multiple[problem.period[stranded]] = 0
    given_up = np.zeros(len(problem.pieces))
    given_up[stranded] = 1
    busy[given_up[lot] == 1] = 0
    load = other_load + work.table(busy)
    for bucket in np.flatnonzero(load > counts * FULL).tolist():
        here = (work.bucket == bucket) & (busy > 0)
        _give_up(problem, lot[here], busy[here], load.flat[bucket] - counts[bucket % work.resources], given_up)
    lost = np.bincount(problem.period, given_up * problem.pieces, work.periods).astype(float)
    return Attainable(lost, multiple, bottleneck)


def _give_up(problem: RisksProblem, lot: Ints, busy: Floats, excess: float, given_up: Floats) -> None:
    """Raise the share `given_up` of some of these lots until `excess` of their load is gone."""
    lots, index = np.unique(lot, return_inverse=True)
    load = np.bincount(index, busy)
    excess -= float(load @ given_up[lots])
    first = np.argsort(problem.pieces[lots] / load, kind="stable")
    lots, load = lots[first], load[first]
    left = load * (1 - given_up[lots])
    given_up[lots] += np.clip(excess - (np.cumsum(left) - left), 0, left) / load


def _headroom(utilization: Floats) -> tuple[Floats, Ints]:
    """By period: the multiple of demand at which the first group is full, and that group."""
    peak = utilization.max(axis=1)
    return np.divide(1, peak, out=np.full(len(peak), np.inf), where=peak > 0), utilization.argmax(axis=1)
