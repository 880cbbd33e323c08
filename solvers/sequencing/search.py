"""Prices capacity, and anneals the routes chosen at those prices until they fit."""

import numpy as np

from cellwright.factory.arrays import Flags
from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.sequencing.annealing import SequencingCooling, anneal, nearest_steps, temperatures
from cellwright.solvers.sequencing.feasible_sets import FeasibleSets, feasible_sets
from cellwright.solvers.sequencing.pricing import LagrangianSolution, cheapest_routes, find_prices
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.sequencing.vehicles import within_vehicles
from cellwright.solvers.solved import Limits, Solved

# Tuning.
#
# The chains, the most moves of one in a whole stage, and the share of the time that pricing may take.
_CHAINS, _MOST_MOVES, _PRICING_SHARE = 2, 4e7, 0.7
# A sweep tries each move about once. A part that is too long for the dynamic programme gets its order here, so it
# needs many sweeps of all its exchanges: half its steps squared, and at most so many.
_MOST_ORDERING_SWEEPS = 1000
# To make routes fit: so many sweeps, within a fraction (one in so many) of the most moves. Small problems get extra
# sweeps, up to so many moves in a whole stage.
_REPAIR_SWEEPS, _REPAIR_DIVISOR, _EXTRA_SWEEPS, _MOST_EXTRA_MOVES = 80, 3, 1000, 3e5
# The moves are dealt out to rounds, each a cooling of its own.
_SWEEPS_PER_ROUND, _MOST_ROUNDS = 30, 20
# First temperatures, as multiples of a part's own. For a part with a best route they rise from mild to warm, over at
# least so many rounds, and are halved in a gentle cooling. A part that is too long is always hot.
_MILD, _WARM, _WARMING_ROUNDS, _HOT = 0.02, 0.5, 4, 2.0
# With fewer steps to move than this, prices say too little for a gentle cooling.
_MANY_SLOTS = 50
# A cost within this share of the bound is proven.
_PROOF_GAP = 1e-9


def search(problem: SequencingProblem, start: Route, limits: Limits, share: float) -> Solved[Route]:
    """Improve on a start that fits. `share` is this problem's share of a whole stage's work."""
    if not limits.seconds_left:
        route, least_work = within_vehicles(problem, start), float(problem.least_by_step(problem.time).sum())
        return Solved(route, "feasible", "search", problem.cost(route), least_work, "time_limit")
    sets = feasible_sets(problem, share * limits.effort)
    pricing_limits = limits.share(_PRICING_SHARE)
    priced = find_prices(problem, sets, start, pricing_limits, share)
    in_time = pricing_limits.seconds_left > 0
    route = _best(problem, [start, priced.route])
    if not _reaches(problem, route, priced.bound):
        route = _reordered(problem, sets, _annealed(problem, sets, priced, route, limits, share), limits)
    route = within_vehicles(problem, route)
    cost = problem.cost(route)
    if _reaches(problem, route, priced.bound):
        return Solved(route, "optimal", "search", cost, cost, "proof")
    in_time &= limits.seconds_left > 0
    return Solved(route, "feasible", "search", cost, priced.bound, "moves" if in_time else "time_limit")


def _best(problem: SequencingProblem, routes: list[Route]) -> Route:
    return min(filter(problem.fits, routes), key=problem.cost)


def _reaches(problem: SequencingProblem, route: Route, bound: float) -> bool:
    return problem.cost(route) <= bound * (1 + _PROOF_GAP)


def _annealed(
    problem: SequencingProblem,
    sets: FeasibleSets,
    priced: LagrangianSolution,
    start: Route,
    limits: Limits,
    share: float,
) -> Route:
    """The start, or better. Parts that are too long move, and where capacity binds so do those with alternatives."""
    crowded = priced.prices.any() or not problem.fits(priced.route)
    movable = sets.too_long | (crowded & (problem.option_counts > problem.step_counts))
    if not len(slots := np.flatnonzero(movable[problem.part])):
        return start
    nearest = nearest_steps(problem, np.flatnonzero(sets.too_long))
    rounds, moves = _effort(problem, sets.too_long, movable, limits, share)
    large = len(slots) >= _MANY_SLOTS and bool(priced.prices.any())

    def chain(seed: int, stop: StopFlag) -> Route:
        random, route, best = np.random.default_rng(seed), priced.route, start
        for round in range(rounds):
            multiple = _MILD * (_WARM / _MILD) ** (round / max(rounds - 1, _WARMING_ROUNDS))
            first = temperatures(problem, route) * np.where(sets.too_long, _HOT, multiple / 2 if large else multiple)
            # What a gentle cooling leaves overloaded, a firm one mends.
            for gentle in (True, False) if large else (False,):
                cooling = SequencingCooling(slots, first, priced.prices, moves, gentle, nearest)
                route = anneal(problem, route, cooling, int(random.integers(2**31)), stop)
                if problem.fits(route):
                    break
            best = _best(problem, [best, route])
        return best

    return _best(problem, run_chains(chain, _CHAINS, limits)[0])


def _effort(
    problem: SequencingProblem, too_long: Flags, movable: Flags, limits: Limits, share: float
) -> tuple[int, int]:
    """The rounds of a chain, and the moves of each. The flags are by part."""
    steps = problem.step_counts
    ordering_sweep = int((steps**3 // 2)[too_long].sum())
    repairing_sweep = int((problem.option_counts * np.where(problem.free, steps, 1))[movable].sum())
    wanted = min(_MOST_ORDERING_SWEEPS, steps.max() ** 2 // 2) * ordering_sweep
    wanted += min(_REPAIR_SWEEPS * repairing_sweep, _MOST_MOVES * share / _REPAIR_DIVISOR)
    wanted += min(_EXTRA_SWEEPS * repairing_sweep, _MOST_EXTRA_MOVES * share)
    moves = limits.scaled(min(_MOST_MOVES * share, wanted))
    rounds = int(np.clip(moves // (_SWEEPS_PER_ROUND * (ordering_sweep + repairing_sweep)), 1, _MOST_ROUNDS))
    return rounds, max(1, moves // rounds)


def _reordered(problem: SequencingProblem, sets: FeasibleSets, route: Route, limits: Limits) -> Route:
    """Each part's best order for the machines that it has."""
    charge = np.full(len(problem.time), np.inf)
    charge[route] = 0
    ordered = cheapest_routes(problem, sets, charge, limits)
    if ordered is None:
        return route
    return np.where((problem.part_costs(ordered) < problem.part_costs(route))[problem.part], ordered, route)
