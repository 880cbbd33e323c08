"""The linear programme for how much of some work fits on given units.

It is solved again for each unit lost, from the last basis, which takes a few pivots.
"""

from typing import NamedTuple

import highspy
import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.simplex import loaded, optimum, unsolvable
from cellwright.solvers.capacity.work import Work
from cellwright.solvers.solved import Limits


class ThroughputSolution(NamedTuple):
    """The extent `made` by bundle, `shares` by row of the work, and a unit's `shadow_price` by period and resource."""

    made: Floats
    shares: Floats
    shadow_price: Floats


class Throughput:
    """Each job belongs to a bundle, whose jobs are all done to the same extent, from none up to `most`.

    Maximises the sum of extent x reward over the bundles. The work is in units of capacity.
    """

    def __init__(self, work: Work, bundle: Ints, reward: Floats, most: float = 1.0) -> None:
        self._work = work
        rows, buckets = len(work), work.periods * work.resources
        # Columns: each row's share, then each bundle's extent. Constraints: a job's shares add up to its bundle's
        # extent, then capacity by period and resource.
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = rows + len(reward), work.jobs + buckets
        lp.col_cost_ = np.concatenate([np.zeros(rows), -reward])
        lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), np.full(lp.num_col_, most)
        lp.row_lower_ = np.concatenate([np.zeros(work.jobs), np.full(buckets, -np.inf)])
        lp.row_upper_ = np.zeros(lp.num_row_)
        sizes = np.concatenate([[0], np.full(rows, 2), np.bincount(bundle, minlength=len(reward))])
        lp.a_matrix_.start_ = np.cumsum(sizes)
        job_and_bucket = np.column_stack([work.job, work.jobs + work.bucket]).ravel()
        lp.a_matrix_.index_ = np.concatenate([job_and_bucket, np.argsort(bundle, kind="stable")])
        share_and_load = np.column_stack([np.ones(rows), work.time]).ravel()
        lp.a_matrix_.value_ = np.concatenate([share_and_load, -np.ones(work.jobs)])
        self._highs = loaded(lp)

    def solve(self, counts: Ints, limits: Limits | None = None) -> ThroughputSolution:
        """The best use of these units, by resource. Raises `TimeoutError` at the deadline."""
        work, highs = self._work, self._highs
        rows, buckets = len(work), work.periods * work.resources
        capacity = np.tile(counts, work.periods).astype(float)
        highs.changeRowsBounds(
            buckets, work.jobs + np.arange(buckets, dtype=np.int32), np.full(buckets, -np.inf), capacity
        )
        # Work that takes no time still needs a unit.
        allowed = np.where(counts[work.resource] > 0, np.inf, 0.0)
        highs.changeColsBounds(rows, np.arange(rows, dtype=np.int32), np.zeros(rows), allowed)
        if (solution := optimum(highs, limits)) is None:
            raise unsolvable()
        values = np.maximum(solution.col_value, 0.0)
        shadow_price = -np.array(solution.row_dual[work.jobs :]).reshape(work.periods, work.resources)
        return ThroughputSolution(values[rows:], values[:rows], shadow_price)
