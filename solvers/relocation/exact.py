"""Tries every set of a few units, in every combination of the places that are free once they have left theirs."""

from itertools import combinations

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.relocation.problem import RelocationProblem

_TIE = 1e-9


def best_of_count(problem: RelocationProblem, count: int, to_beat: Ints) -> Ints:
    """The best plan that moves exactly so many units, or `to_beat` if none is better."""
    best, least, standing = to_beat, problem.cost(to_beat) * (1 - _TIE), problem.cost(problem.today)
    in_the_way, trips = problem.clashes[problem.today], problem.between_others
    crowd = in_the_way.sum(axis=0)
    for chosen in combinations(np.flatnonzero(problem.fits.any(axis=1)), count):
        units = np.array(chosen)
        # Each unit's cost among those that stay, and the cost of the floor without the chosen.
        alone = problem.cost_alone[units] - problem.pull(units, units)[units]
        among = trips[np.ix_(units, units)]
        rest = standing - alone[np.arange(count), units].sum() - (among * problem.distance[np.ix_(units, units)]).sum()
        alone = np.where(problem.fits[units] & (crowd == in_the_way[units].sum(axis=0)), alone, np.inf)
        if not (slack := least - rest - alone.min(axis=1).sum()) > 0:
            continue
        places = [np.flatnonzero(row < row.min() + slack) for row in alone]
        costs = rest + _together(problem, among, alone, places)
        if costs.min() < least:
            least, best = costs.min() * (1 - _TIE), problem.today.copy()
            best[units] = [
                own[at] for own, at in zip(places, np.unravel_index(costs.argmin(), costs.shape), strict=True)
            ]
    return best


def _together(problem: RelocationProblem, among: Floats, alone: Floats, places: list[Ints]) -> Floats:
    """An axis for each unit: the cost of each combination of their places, infinite where two clash."""
    axes, distance = np.ix_(*places), problem.distance
    costs: Floats = sum((row[axis] for row, axis in zip(alone, axes, strict=True)), np.zeros(()))
    for (one, here), (other, there) in combinations(enumerate(axes), 2):
        travel = among[one, other] * distance[here, there] + among[other, one] * distance[there, here]
        costs = costs + np.where(problem.clashes[here, there], np.inf, travel)
    return costs
