"""Builds plans of ever more moves. A step takes a unit to a free place, or to one that it clears of another unit."""

from collections.abc import Iterator

import numpy as np

from cellwright.factory.arrays import Ints
from cellwright.solvers.relocation.problem import RelocationProblem

# Tuning. So many of the taken places that promise most are tried, and no more than so many for one unit.
_TRIED, _TRIED_PER_UNIT = 120, 6
# A step must gain this share of the cost, or rounding errors would move machines.
_LEAST_GAIN = 1e-7


def steps_from(problem: RelocationProblem, plan: Ints) -> dict[int, Ints]:
    """The best plan one step on, for each number of further units that it moves: 0, 1 or 2. None that gains nothing."""
    best: dict[int, tuple[float, Ints]] = {}
    least, moved = _LEAST_GAIN * problem.cost(plan), problem.moved(plan)
    for gain, units, places in _steps(problem, plan):
        stepped = plan.copy()
        stepped[units] = places
        further = max(0, problem.moved(stepped) - moved)
        if gain > (best[further][0] * (1 + _LEAST_GAIN) if further in best else least):
            best[further] = gain, stepped
    return {further: stepped for further, (_, stepped) in best.items()}


def _steps(problem: RelocationProblem, plan: Ints) -> Iterator[tuple[float, list[int], list[int]]]:
    """(gain, units, their new places)."""
    units, distance, trips = problem.today, problem.distance, problem.between_others
    moved = np.flatnonzero(plan != units)
    cost = problem.cost_alone + problem.pull(moved, plan[moved]) - problem.pull(moved, moved)
    gain = np.where(problem.fits, cost[units, plan][:, None] - cost, -np.inf)
    in_the_way = problem.clashes[plan]
    others = in_the_way.sum(axis=0) - in_the_way
    free = np.where(others == 0, gain, -np.inf)
    for unit, place in enumerate(free.argmax(axis=1).tolist()):
        if free[unit, place] > 0:
            yield free[unit, place], [unit], [place]
    taken = np.where(others == 1, gain, -np.inf)
    places = np.argsort(-taken, axis=1, kind="stable")[:, :_TRIED_PER_UNIT]
    promise = np.take_along_axis(taken, places, axis=1)
    for unit, rank in zip(
        *np.divmod(np.argsort(-promise.ravel(), kind="stable")[:_TRIED], places.shape[1]), strict=True
    ):
        if not np.isfinite(promise[unit, rank]):
            break
        place, left = places[unit, rank], plan[unit]
        other = next(int(each) for each in np.flatnonzero(in_the_way[:, place]) if each != unit)
        onward = np.flatnonzero(problem.fits[other] & (others[other] == in_the_way[unit]) & ~problem.clashes[place])
        if len(onward):
            # Each gain takes the other unit to stand still, so the travel between the two is corrected.
            was = plan[other]
            there = distance[place, onward] - distance[place, was] - distance[left, onward] + distance[left, was]
            back = distance[onward, place] - distance[was, place] - distance[onward, left] + distance[was, left]
            both = gain[unit, place] + gain[other, onward] - trips[unit, other] * there - trips[other, unit] * back
            yield both.max(), [unit, other], [place, onward[both.argmax()]]
