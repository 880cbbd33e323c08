"""Kim and Oh's greedy start (their steps 1 to 5)."""

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.cells.bounds import bounds_of
from cellwright.solvers.cells.problem import EPSILON, FREE, CellsProblem


def greedy_cells(problem: CellsProblem) -> Ints:
    """Each cell in turn takes the best median left, and as many of the units most like it as fit.

    Where the paper chooses at random, this takes the first. It leaves units over for the cells that a count demands,
    and fills pinned cells first.
    """
    bounds, cell = bounds_of(problem), problem.pinned_cell.copy()
    for number in range(bounds.most):
        left = np.flatnonzero(cell == FREE)
        if not len(left):
            break
        members = np.flatnonzero(cell == number)
        still_empty = len(set(range(number + 1, bounds.least)) - set(cell))
        room = max(0, min(bounds.size - len(members), len(left) - still_empty))
        if len(members):
            likeness = problem.links[np.ix_(left, members)].sum(axis=1)
        else:
            among = problem.links[np.ix_(left, left)]
            peaks = among.max(axis=0)
            median = np.where(peaks >= peaks.max() - EPSILON, among.sum(axis=0).round(9), -1).argmax()
            likeness = np.where(np.arange(len(left)) == median, np.inf, among[:, median])
        cell[left[np.argsort(-likeness, kind="stable")[:room]]] = number
    return cell
