"""Whether an exact model is worth building, judged without building it."""

import numpy as np

from cellwright.solvers.capacity.problem import CapacityProblem, UnitPlan
from cellwright.solvers.solved import Limits

# A proof is tried up to this `model_size` and this many assignments (pairs of unit and operation), at effort 1.
_MOST_SIZE, _MOST_ASSIGNMENTS = 6000, 150
# Its work grows far faster than the assignments, so those follow only this power of a higher effort.
_EFFORT_POWER = 0.25
# A model within these is tiny.
_TINY_SIZE, _TINY_ASSIGNMENTS = 2500, 60
# The work of all nodes of a proof, in the units of `model_size`.
_PROOF_WORK = 1_000_000
# Besides the model's size, a node takes a fixed amount of work, and so much for each assignment.
_NODE_WORK, _ASSIGNMENT_WORK = 100, 30
# Building a model and passing it on, per variable with its constraints.
_SECONDS_EACH = 1e-4


def model_size(problem: CapacityProblem, groups: UnitPlan) -> int:
    """About how many variables and constraints the model has."""
    work = problem.work
    copies = np.bincount([group.machine for group in groups], minlength=work.resources)
    tools = sum(1 + len(problem.operations[each].tools) for group in groups for each in group.operations)
    return int(copies[work.resource].sum()) + tools


def within_reach(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> bool:
    """Whether a proof is worth trying at this effort."""
    most = _MOST_ASSIGNMENTS * min(limits.effort, limits.effort**_EFFORT_POWER)
    return _pairs(groups) <= most and model_size(problem, groups) <= limits.scaled(_MOST_SIZE)


def is_tiny(problem: CapacityProblem, groups: UnitPlan) -> bool:
    """Whether the model is solved sooner than a compiled search is even loaded."""
    return _pairs(groups) <= _TINY_ASSIGNMENTS and model_size(problem, groups) <= _TINY_SIZE


def node_limit(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> int:
    """The branch-and-bound nodes that a proof may take at this effort."""
    return limits.scaled(_PROOF_WORK / (_NODE_WORK + model_size(problem, groups) + _ASSIGNMENT_WORK * _pairs(groups)))


def in_time(problem: CapacityProblem, groups: UnitPlan, limits: Limits) -> bool:
    """Whether the model can be built before the deadline."""
    return model_size(problem, groups) * _SECONDS_EACH < limits.seconds_left


def _pairs(groups: UnitPlan) -> int:
    return sum(len(group.operations) for group in groups)
