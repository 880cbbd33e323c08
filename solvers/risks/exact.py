"""What groups that share work can make, by two linear programmes that are solved again for each unit lost."""

from functools import cache

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.throughput import Throughput
from cellwright.solvers.risks.problem import Attainable, RisksProblem
from cellwright.solvers.solved import Limits

# Demand that can grow this many times over counts as unlimited.
_UNLIMITED = 1e6


def exact_losses(problem: RisksProblem, limits: Limits) -> list[Attainable]:
    """With every unit, and then without a unit of each group in turn. Raises `TimeoutError` at the deadline."""
    work, _ = problem.work.merged()
    most_growth = Throughput(work, work.period[work.starts], np.ones(work.periods), _UNLIMITED)
    lots, lot_of_job = np.unique(problem.lot[problem.work.starts], return_inverse=True)
    pieces = problem.pieces[lots]
    most_pieces = cache(lambda: Throughput(problem.work, lot_of_job, pieces / pieces.mean()))

    def attainable(counts: Ints) -> Attainable:
        growth, lost = most_growth.solve(counts, limits), np.zeros(work.periods)
        if (short := growth.made * FULL < 1).any():
            missing = pieces * (1 - most_pieces().solve(counts, limits).made)
            lost = np.bincount(problem.period[lots], missing, work.periods).astype(float) * short
        multiple = np.where(growth.made * FULL < _UNLIMITED, growth.made, np.inf)
        return Attainable(lost, multiple, (growth.shadow_price * counts).argmax(axis=1))

    return [attainable(problem.counts - gone) for gone in (0, *np.eye(work.resources, dtype=np.int64))]
