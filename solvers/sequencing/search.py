"""Prices capacity, and anneals the routes chosen at those prices until they fit."""

import numpy as np

from cellwright.solvers.chains import StopFlag, run_chains
from cellwright.solvers.sequencing.annealing import Reach, anneal, nearest_steps, temperatures
from cellwright.solvers.sequencing.pricing import Priced, cheapest_routes, find_prices
from cellwright.solvers.sequencing.problem import Route, SequencingProblem
from cellwright.solvers.sequencing.progress import Progress, progress_of
from cellwright.solvers.sequencing.vehicles import within_vehicles
from cellwright.solvers.solved import Limits, Solved

_CHAINS = 2
# The most moves of one chain in a whole stage.
_MOST_MOVES = 4e7
_PROOF_GAP = 1e-9
# With fewer steps to move than this, prices say too little for a gentle run.
_MANY_SLOTS = 50
_SWEEPS_PER_ROUND, _MOST_ROUNDS = 30, 20
# First temperatures, as multiples of a part's own: from mild to warm for a part with a best route, hot for a held one.
_MILD, _WARM, _HOT = 0.02, 0.5, 2.0


def search(problem: SequencingProblem, start: Route, limits: Limits, share: float) -> Solved[Route]:
    """Improve on a start that fits. `share` is this problem's share of a whole stage's work."""
    if not limits.seconds_left:
        route, least_work = within_vehicles(problem, start), float(problem.least_by_step(problem.time).sum())
        return Solved(route, "feasible", "search", problem.cost(route), least_work, "time_limit")
    progress = progress_of(problem, share * limits.effort)
    pricing_limits = limits.share(0.7)
    priced = find_prices(problem, progress, start, pricing_limits, share)
    in_time = pricing_limits.seconds_left > 0
    route = _best(problem, [start, priced.route])
    if not _reaches(problem, route, priced.bound):
        chains = run_chains(
            lambda seed, stop: _chain(problem, progress, priced, route, limits, share, seed, stop), _CHAINS, limits
        )
        route = _reordered(problem, progress, _best(problem, chains[0]), limits)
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


def _chain(
    problem: SequencingProblem,
    progress: Progress,
    priced: Priced,
    best: Route,
    limits: Limits,
    share: float,
    seed: int,
    stop: StopFlag,
) -> Route:
    """Anneal again and again. Parts that chose their own best route are only warmed; held parts are heated."""
    random = np.random.default_rng(seed)
    sizes, options = np.diff(problem.first_step), np.diff(problem.first_option[problem.first_step])
    crowded = priced.prices.any() or not problem.fits(priced.route)
    movable = progress.held | (crowded & (options > sizes))
    slots = np.flatnonzero(movable[problem.part])
    if not len(slots):
        return best
    reach = Reach(slots, nearest_steps(problem, np.flatnonzero(progress.held)))
    # A held part's order is found here, so it needs sweeps of all its exchanges, and many of them.
    ordering = int((sizes**3 // 2)[progress.held].sum())
    repairing = int((options * np.where(problem.free, sizes, 1))[movable].sum())
    sweeps = min(1000, sizes.max() ** 2 // 2)
    wanted = sweeps * ordering + min(80 * repairing, _MOST_MOVES * share / 3) + min(1000 * repairing, 3e5 * share)
    moves = limits.scaled(min(_MOST_MOVES * share, wanted))
    rounds = int(np.clip(moves // (_SWEEPS_PER_ROUND * (ordering + repairing)), 1, _MOST_ROUNDS))
    route, large = priced.route, len(slots) >= _MANY_SLOTS and bool(priced.prices.any())
    for round in range(rounds):
        warmth = _MILD * (_WARM / _MILD) ** (round / max(rounds - 1, 4))
        heat = temperatures(problem, route) * np.where(progress.held, _HOT, warmth / 2 if large else warmth)
        # What a gentle run leaves overloaded, a firm one mends.
        for gentle in (True, False) if large else (False,):
            seed = int(random.integers(2**31))
            route = anneal(
                problem, route, reach, heat, priced.prices, max(1, moves // rounds), seed, stop, gentle=gentle
            )
            if problem.fits(route):
                break
        best = _best(problem, [best, route])
    return best


def _reordered(problem: SequencingProblem, progress: Progress, route: Route, limits: Limits) -> Route:
    """Each part's best order for the machines that it has."""
    charge = np.full(len(problem.time), np.inf)
    charge[route] = 0
    ordered = cheapest_routes(problem, progress, charge, limits)
    if ordered is None:
        return route
    return np.where((problem.part_costs(ordered) < problem.part_costs(route))[problem.part], ordered, route)
