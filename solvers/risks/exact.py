"""The strain on a set of groups that share work, by two linear programmes that are solved again for each loss."""

from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.capacity.balance import FULL
from cellwright.solvers.capacity.throughput import Throughput
from cellwright.solvers.risks.problem import RisksProblem, Strain
from cellwright.solvers.solved import Limits

# Demand that can grow this many times over counts as unlimited.
_UNLIMITED = 1e6


class ExactStrain:
    """Raises `TimeoutError` at the deadline."""

    def __init__(self, problem: RisksProblem, limits: Limits) -> None:
        self._problem, self._limits = problem, limits
        work, _ = problem.work.merged()
        self._growth = Throughput(work, work.period[work.starts], np.ones(work.periods), _UNLIMITED)
        self._orders, self._bundle = np.unique(problem.order[problem.work.starts], return_inverse=True)

    def whole(self) -> tuple[Strain, Ints]:
        """The strain with every unit, and the group that is full first in each period."""
        counts = self._problem.counts
        output = self._growth.solve(counts, self._limits)
        return self._strain(counts, output.made), (output.worth * counts).argmax(axis=1)

    def without_one_of(self, group: int) -> Strain:
        counts = self._problem.counts.copy()
        counts[group] -= 1
        return self._strain(counts, self._growth.solve(counts, self._limits).made)

    @cached_property
    def _pieces(self) -> Throughput:
        pieces = self._problem.pieces[self._orders]
        return Throughput(self._problem.work, self._bundle, pieces / pieces.mean())

    def _strain(self, counts: Ints, multiple: Floats) -> Strain:
        problem, lost = self._problem, np.zeros(len(multiple))
        if (short := multiple * FULL < 1).any():
            missing = problem.pieces[self._orders] * (1 - self._pieces.solve(counts, self._limits).made)
            lost = np.bincount(problem.period[self._orders], missing, len(multiple)).astype(float) * short
        return Strain(lost, np.where(multiple * FULL < _UNLIMITED, multiple, np.inf))
