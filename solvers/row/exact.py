"""Dynamic programming over the sets of units that can fill the left of the row.

Whatever their order, the trips across the right edge of such a set are the same. A unit costs its length times the
mean of the trips across its two edges.
"""

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.row.problem import Order, RowProblem
from cellwright.solvers.solved import Limits


def best_order(problem: RowProblem, limits: Limits) -> Order | None:
    """The proven best order, or None if time runs out. A set is a number with one bit for each unit."""
    crossing = _crossing(problem)
    sizes = np.bitwise_count(np.arange(len(crossing), dtype=np.uint32))
    least, last = np.full(len(crossing), np.inf), np.zeros(len(crossing), np.int8)
    least[0] = 0
    for size in range(problem.units):
        sets = np.flatnonzero((sizes == size) & np.isfinite(least))
        for unit in range(problem.units):
            if not limits.seconds_left:
                return None
            before = _open_to(problem, sets, unit)
            after = before | 1 << unit
            cost = least[before] + problem.lengths[unit] * (crossing[before] + crossing[after]) / 2
            better = cost < least[after]
            least[after[better]], last[after[better]] = cost[better], unit
    order, placed = np.zeros(problem.units, np.int64), len(crossing) - 1
    for position in reversed(range(problem.units)):
        order[position] = last[placed]
        placed ^= 1 << int(last[placed])
    return order


def _crossing(problem: RowProblem) -> Floats:
    """The weight across the right edge of each set, less a constant."""
    crossing = np.zeros(1)
    for unit, ties in enumerate(problem.ties):
        inside = np.zeros(1)
        for tie in ties[:unit]:
            inside = np.concatenate([inside, inside + tie])
        crossing = np.concatenate([crossing, crossing + ties.sum() - 2 * inside - problem.pull[unit]])
    return crossing


def _open_to(problem: RowProblem, sets: Order, unit: int) -> Order:
    """The sets that this unit may follow: it is not in them, and they leave no other group half placed."""
    sets = sets[sets & 1 << unit == 0]
    for group in range(problem.group_of.max() + 1):
        if group != problem.group_of[unit]:
            members = (1 << np.flatnonzero(problem.group_of == group)).sum()
            sets = sets[(sets & members == 0) | (sets & members == members)]
    return np.asarray(sets)
