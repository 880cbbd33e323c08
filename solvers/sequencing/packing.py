"""Whether every step can have one machine to itself, within capacity. The order of the steps plays no part in that."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cellwright.solvers.chains import run_chains
from cellwright.solvers.sequencing.annealing import Reach, anneal, temperatures
from cellwright.solvers.sequencing.pricing import find_prices
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.sequencing.progress import progress_of
from cellwright.solvers.solved import Limits


class _Try(NamedTuple):
    """A `priced` one starts from the least work at prices on the pools' time, and so wastes none of it."""

    warmth: float
    moves_per_option: int
    priced: bool = False


# A large problem needs a mild heat, and a small one a strong.
_TRIES = (_Try(0.1, 30), _Try(0.03, 300, priced=True), _Try(0.05, 300), _Try(0.5, 600))
# The most moves of one try in a whole stage.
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
    """Tries in turn until one fits. Any fit will do, so more effort lengthens only the last."""
    at_rest = problem._replace(travel=np.zeros_like(problem.travel), free=np.zeros_like(problem.free))
    reach, best = Reach(np.flatnonzero(np.diff(problem.first_option) > 1)), problem.quickest()
    heat = temperatures(at_rest, best)
    for attempt in _TRIES:
        start, prices = best, np.zeros(len(problem.capacity))
        if attempt.priced:
            priced = find_prices(at_rest, progress_of(at_rest, 0), best, limits, share)
            start, prices = priced.route, priced.prices
        moves = min(attempt.moves_per_option * len(problem.time), _MOST_MOVES * share)
        moves = limits.scaled(moves if attempt is _TRIES[-1] else moves / max(limits.effort, 1))
        chain = partial(anneal, at_rest, start, reach, attempt.warmth * heat, prices, moves)
        best = min(*run_chains(chain, 1, limits)[0], best, key=lambda route: problem.overloads(route).sum())
        if problem.fits(best) or not limits.seconds_left:
            break
    return best
