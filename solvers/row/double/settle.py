"""The best centres for units that keep their sides and their order on each side: a linear programme."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.row.double.problem import DoubleRowProblem, Places

# Units may pass each other if they are fewer places apart than this. The programme then grows only as the units do.
_NEAR = 6


def settle(problem: DoubleRowProblem, places: Places) -> Places:
    """Places that are no worse. Each unit stays on its side of every obstacle, and of all that it must keep away from.

    The variables are the centres of the units and doors, and then the distance of each pair that may pass.
    """
    units, points = problem.units, np.concatenate([places.centres, problem.doors])
    weights = np.array(problem.weights, float)
    weights[:units, :units] = problem.compacting_ties
    weights /= np.abs(weights).mean() or 1
    rank = np.argsort(np.argsort(points, kind="stable"))
    ahead = rank - rank[:, None]
    least = np.pad(problem.least_distances(places.sides, places.sides), (0, len(problem.doors)))
    binding = (least > 0) & np.pad(_next_in_line(problem, places.sides, rank[:units]), (0, len(problem.doors)))
    passing = (ahead > 0) & (ahead < _NEAR) & (least == 0) & (weights >= 0)
    # Pairs further apart are held in order by those between them.
    left, right = np.nonzero((ahead > 0) & ~passing & ((ahead < 2 * _NEAR) | binding))
    one, other = np.nonzero(passing)
    in_order = weights * ((ahead > 0) & ~passing)
    distance = len(points) + np.arange(len(one))
    held, spans = np.arange(len(left)), len(left) + np.arange(len(one))
    terms = [(held, left, 1), (held, right, -1)]
    for rows, sign in ((spans, 1), (spans + len(one), -1)):
        terms += [(rows, one, sign), (rows, other, -sign), (rows, distance, -1)]
    rows, columns, values = np.concatenate([np.broadcast_arrays(*term) for term in terms], axis=1)
    found = linprog(
        np.concatenate([in_order.sum(axis=0) - in_order.sum(axis=1), weights[one, other]]),
        coo_array((values, (rows, columns)), (len(left) + 2 * len(one), len(points) + len(one))),
        np.concatenate([-least[left, right], np.zeros(2 * len(one))]),
        bounds=[*_ranges(problem, places), *zip(problem.doors, problem.doors, strict=True), *[(0, None)] * len(one)],
    )
    return Places(found.x[:units], places.sides) if found.success else places


def _next_in_line(problem: DoubleRowProblem, sides: Ints, rank: Ints) -> Flags:
    """[this, that]: whether their least distance does not follow from that to a unit between them."""
    line = np.where(problem.free, 2 * problem.folded.group_of + sides, -1 - np.arange(problem.units))
    before = np.where((line[:, None] == line) & (rank[:, None] < rank), rank[:, None], -1).max(axis=0)
    needed: Flags = rank[:, None] >= before
    needed[*problem.pairs.T] = needed[*problem.pairs.T[::-1]] = True
    return needed


def _ranges(problem: DoubleRowProblem, places: Places) -> Floats:
    """By unit: the least and the greatest centre between the obstacles around it."""
    in_way, (begins, ends) = problem.in_way[np.arange(problem.units), places.sides], problem.obstacles.T
    behind = (begins + ends) / 2 < places.centres[:, None]
    low = np.where(in_way & behind, ends, -np.inf).max(axis=1, initial=problem.reach[0]) + problem.lengths / 2
    high = np.where(in_way & ~behind, begins, np.inf).min(axis=1, initial=problem.reach[1]) - problem.lengths / 2
    return np.where(problem.free, [low, np.maximum(low, high)], problem.pins).T
