"""Ro and Lee's Algorithm 2: on top of the selection's assignments, the operation with the most work goes first."""

import numpy as np

from cellwright.solvers.capacity.problem import UnitPlan
from cellwright.solvers.capacity.tooling import Magazines
from cellwright.solvers.loading.problem import LoadingProblem


def load_greedily(problem: LoadingProblem, start: UnitPlan) -> UnitPlan:
    """The start, as far as it fits, and whatever fits beside it."""
    work = problem.section.work
    # Shifted by one, for the plain operation.
    workload = np.bincount(work.operation + 1, work.time / work.choices, max(problem.elsewhere, default=0) + 2)
    magazines = Magazines(problem.section, start)
    for operation in sorted(problem.elsewhere, key=lambda each: -workload[each + 1]):
        for unit, group in enumerate(problem.everything):
            if operation in group.operations:
                magazines.load(unit, operation)
    return magazines.plan
