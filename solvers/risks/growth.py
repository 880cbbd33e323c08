"""How far demand can grow where each group keeps its share of every job. Setups grow only by whole batches."""

from collections.abc import Callable

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.capacity.work import rows_by
from cellwright.solvers.risks.problem import RisksProblem

# A multiple is found to this relative precision.
_PRECISION = 1e-11


def largest(fits: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
    """By bisection, the largest multiples from `low` to `high` that fit. Where none does, it is `low`."""
    low = np.where(fits(high), high, low)
    while (high - low > _PRECISION * np.maximum(high, 1)).any():
        middle = (low + high) / 2
        fitting = fits(middle)
        low, high = np.where(fitting, middle, low), np.where(fitting, high, middle)
    return low


class Headroom:
    """A group's load at a multiple of demand lies between two straight lines, as a last batch may be full or empty."""

    def __init__(self, problem: RisksProblem) -> None:
        self._problem, work = problem, problem.work
        self._rows = rows_by(work.bucket, work.periods * work.resources)

    def lines(self, rows: Ints, shares: Floats) -> Floats:
        """For these rows and their shares, by period and group: the lines' slope, and where each of the two starts."""
        own = self._problem.take(rows)
        terms = own.run + own.setup * own.batches, own.setup * (own.batches == 0), own.setup
        return np.array([own.work.table(shares * term) for term in terms])

    def multiple(self, shares: Floats, lines: Floats, counts: Ints) -> tuple[Floats, Ints]:
        """By period: the multiple of demand at which the first group is full, and that group.

        It is exact for the tightest period, and may be a little high for the others. `lines` are those of all rows.
        """
        slope, room = lines[0], counts * (1 + _PRECISION) - lines[1:]
        high, low = np.divide(room, slope, out=np.where(room < 0, 0, np.inf), where=slope > 0).clip(0).reshape(2, -1)
        if len(buckets := np.flatnonzero((low < high) & (low <= high.min()))):
            rows = np.concatenate([self._rows[bucket] for bucket in buckets])
            own, share = self._problem.take(rows), shares[rows]
            index, units = np.searchsorted(buckets, own.work.bucket), counts[buckets % len(counts)] * (1 + _PRECISION)

            def fits(multiples: Floats) -> Flags:
                return np.bincount(index, share * own.time_at(multiples[index]), len(buckets)) <= units

            high[buckets] = largest(fits, low[buckets], high[buckets])
        by_period = high.reshape(slope.shape)
        return by_period.min(axis=1), by_period.argmin(axis=1)
