"""The strain on a set of groups without a linear programme. It is exact for a lone group, and else on the safe side.

When a unit is lost, only the jobs that it could do are shared out again. A group that is then overloaded gives up the
orders that bring the fewest pieces for its time.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import FULL, balance
from cellwright.solvers.capacity.work import Work, rows_by
from cellwright.solvers.risks.problem import RisksProblem, Strain

_ROUNDS = 12


class EstimatedStrain:
    def __init__(self, problem: RisksProblem) -> None:
        self._problem, work = problem, problem.work
        merged, row = work.merged()
        self._busy = balance(merged, problem.counts, until=0)[row] * work.time
        self._load = work.table(self._busy)
        self._rows_on = rows_by(work.place, work.places)

    def whole(self) -> tuple[Strain, Ints]:
        """The strain with every unit, and the group that is full first in each period.

        Where groups share work, the estimate must not deny what loading has shown: that all demand can be made.
        """
        utilization = self._load / self._problem.counts
        multiple = np.maximum(_multiple(utilization), 1 if utilization.shape[1] > 1 else 0)
        return Strain(np.zeros(len(utilization)), multiple), utilization.argmax(axis=1)

    def without_one_of(self, group: int) -> Strain:
        problem, counts = self._problem, self._problem.counts.copy()
        counts[group] -= 1
        rows = _whole_jobs(problem.work, self._rows_on[group])
        touched = problem.work.take(rows)
        other_load = np.maximum(self._load - touched.table(self._busy[rows]), 0) * (np.arange(len(counts)) != group)
        possible = counts[touched.place] > 0
        stranded = problem.order[rows[~touched.with_any(possible)]]
        work, order = touched.take(possible), problem.order[rows[possible]]
        busy = balance(work, counts, other_load=other_load, until=0, rounds=_ROUNDS) * work.time
        multiple = _multiple((other_load + work.table(busy)) / np.maximum(counts, 1))
        multiple[problem.period[stranded]] = 0
        given_up = np.zeros(len(problem.pieces))
        given_up[stranded] = 1
        busy[given_up[order] == 1] = 0
        load = other_load + work.table(busy)
        for cell in np.flatnonzero(load > counts * FULL).tolist():
            here = (work.cell == cell) & (busy > 0)
            _give_up(problem, order[here], busy[here], load.flat[cell] - counts[cell % work.places], given_up)
        return Strain(np.bincount(problem.period, given_up * problem.pieces, work.periods).astype(float), multiple)


def _give_up(problem: RisksProblem, order: Ints, busy: Floats, excess: float, given_up: Floats) -> None:
    """Raise the share `given_up` of some of these orders until `excess` of their load is gone."""
    orders, index = np.unique(order, return_inverse=True)
    load = np.bincount(index, busy)
    excess -= float(load @ given_up[orders])
    first = np.argsort(problem.pieces[orders] / load, kind="stable")
    orders, load = orders[first], load[first]
    left = load * (1 - given_up[orders])
    given_up[orders] += np.clip(excess - (np.cumsum(left) - left), 0, left) / load


def _whole_jobs(work: Work, rows: Ints) -> Ints:
    """All rows of the jobs that these rows belong to."""
    sizes = work.choices[rows]
    offsets: Ints = np.repeat(work.starts[work.job[rows]] - (np.cumsum(sizes) - sizes), sizes)
    return offsets + np.arange(len(offsets))


def _multiple(utilization: Floats) -> Floats:
    peak = utilization.max(axis=1)
    multiple = np.full(len(peak), np.inf)
    np.divide(1, peak, out=multiple, where=peak > 0)
    return multiple
