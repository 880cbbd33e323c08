"""Whether every step can have one machine to itself, within capacity. The order of the steps plays no part in that."""

from functools import partial

import numpy as np

from cellwright.solvers.chains import run_chains
from cellwright.solvers.sequencing.annealing import SequencingCooling, anneal, temperatures
from cellwright.solvers.sequencing.feasible_sets import feasible_sets
from cellwright.solvers.sequencing.pricing import find_prices
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.solved import Limits

# Tuning. The attempts, in turn: (a multiple of each part's own temperature, moves an option, whether priced). A large
# problem needs a low temperature, and a small one a high. A priced attempt starts from the least work at prices on the
# pools' time, and so wastes none of it.
_ATTEMPTS = (0.1, 30, False), (0.03, 300, True), (0.05, 300, False), (0.5, 600, False)
# The most moves of one attempt in a whole stage.
_MOST_MOVES = 2e7


def pack(problem: SequencingProblem, limits: Limits, share: float, exact_up_to: int) -> tuple[Route, bool]:
    """The least overloaded route found, with the steps as numbered, and whether it is proven that none fits.

    Where annealing finds no fit, a MILP has the last word on a problem of at most `exact_up_to` options.
    """
    route = problem.quickest()
    if problem.fits(route) or len(problem.time) == problem.steps:
        return route, not problem.fits(route)
    route = _annealed(problem, limits, share)
    if problem.fits(route) or len(problem.time) > exact_up_to:
        return route, False
    from cellwright.solvers.sequencing.exact import least_overload

    return least_overload(problem, route, limits)


def _annealed(problem: SequencingProblem, limits: Limits, share: float) -> Route:
    """Makes the attempts, without travel or reordering, until one fits. More effort lengthens only the last."""
    at_rest = problem._replace(travel=np.zeros_like(problem.travel), free=np.zeros_like(problem.free))
    slots, best = np.flatnonzero(np.diff(problem.first_option) > 1), problem.quickest()
    temperature = temperatures(at_rest, best)
    for attempt, (multiple, moves_per_option, priced) in enumerate(_ATTEMPTS, 1):
        start, prices = best, np.zeros(len(problem.capacity))
        if priced:
            prices, start, _ = find_prices(at_rest, feasible_sets(at_rest, 0), best, limits, share)
        moves = min(moves_per_option * len(problem.time), _MOST_MOVES * share)
        moves = limits.scaled(moves if attempt == len(_ATTEMPTS) else moves / max(limits.effort, 1))
        chain = partial(anneal, at_rest, start, SequencingCooling(slots, multiple * temperature, prices, moves))
        best = min(*run_chains(chain, 1, limits)[0], best, key=lambda route: problem.overloads(route).sum())
        if problem.fits(best) or not limits.seconds_left:
            break
    return best
