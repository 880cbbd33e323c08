"""Whether an exact model is worth building, judged without building it."""

import numpy as np

from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.solved import Limits

_SHARES = 6000
_ASSIGNMENTS = 150
_FEW_ASSIGNMENTS, _FEW_SHARES = 60, 2500
_NODE_WORK = 1_000_000
# Building a model and passing it on, per variable with its constraints.
_SECONDS_EACH = 1e-4


def model_size(problem: CapacityProblem, groups: UnitPlan) -> int:
    """About how many variables and constraints the model has."""
    work = problem.work
    copies = np.bincount([group.machine for group in groups], minlength=work.places)
    tools = sum(1 + len(problem.operations[each].tools) for group in groups for each in group.operations)
    return int(copies[work.place].sum()) + tools


def within_reach(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> bool:
    # The work of a proof grows far faster than the number of assignments.
    most = _ASSIGNMENTS * min(limits.effort, limits.effort**0.25)
    return _pairs(groups) <= most and model_size(problem, groups) <= limits.scaled(_SHARES)


def is_tiny(problem: CapacityProblem, groups: UnitPlan) -> bool:
    """Whether the model is solved sooner than a compiled search is even loaded."""
    return _pairs(groups) <= _FEW_ASSIGNMENTS and model_size(problem, groups) <= _FEW_SHARES


def node_limit(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> int:
    return limits.scaled(_NODE_WORK / (100 + model_size(problem, groups) + 30 * _pairs(groups)))


def in_time(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> bool:
    """Whether the model can be built before the deadline."""
    return model_size(problem, groups) * _SECONDS_EACH < limits.seconds_left


def _pairs(groups: UnitPlan) -> int:
    return sum(len(group.operations) for group in groups)
