"""Whether every step can have one machine to itself, within capacity. The order of the steps plays no part in that."""

from dataclasses import dataclass

import numpy as np

from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.sequencing.annealing import Reach, anneal, temperatures
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.solved import Limits

# The heat and the moves per option of each try. A large problem needs a mild heat, and a small one a strong.
_TRIES = ((0.1, 30), (0.05, 300), (0.5, 600))
# The most moves of one try in a whole stage.
_MOST_MOVES = 2e7
# The most options for which the exact model is asked.
_LARGEST_MODEL = 20_000


@dataclass(frozen=True)
class Packing:
    """The least overloaded route found, with the steps as numbered. If `hopeless`, none fits: that is proven."""

    route: Route
    fits: bool
    hopeless: bool = False


def pack(problem: SequencingProblem, limits: Limits, share: float, *, insist: bool) -> Packing:
    """With `insist`, the exact model has the last word where annealing finds no fit."""
    route = problem.quickest()
    slots = np.flatnonzero(np.diff(problem.first_option) > 1)
    if problem.fits(route) or not len(slots):
        return Packing(route, problem.fits(route), not problem.fits(route))
    at_rest = problem._replace(travel=np.zeros_like(problem.travel), free=np.zeros_like(problem.free))
    heat, prices = temperatures(at_rest, route), np.zeros(len(problem.capacity))

    def chain(seed: int, stop: StopFlag) -> Route:
        best = route
        for warmth, moves_per_option in _TRIES:
            moves = max(1, int(min(moves_per_option * len(problem.time), _MOST_MOVES * share)))
            # Any fit will do, so more effort lengthens only the last try.
            moves = limits.scaled(moves) if limits.effort < 1 or warmth == _TRIES[-1][0] else moves
            best = anneal(at_rest, best, Reach(slots), warmth * heat, prices, moves, seed, stop)
            if problem.fits(best):
                break
        return best

    route = run_chains(chain, 1, limits)[0][0]
    if problem.fits(route) or not insist or len(problem.time) > _LARGEST_MODEL:
        return Packing(route, problem.fits(route))
    from cellwright.solvers.sequencing.exact import least_overload

    route, hopeless = least_overload(problem, route, limits)
    return Packing(route, problem.fits(route), hopeless)
