"""Seo's heuristic: a random start repaired to fit, then for each part a tabu search over swaps of two steps."""

from collections import deque
from itertools import combinations

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, run_chains
from cellwright.solvers.sequencing.problem import INPUT, OUTPUT, Route, SequencingProblem
from cellwright.solvers.sequencing.vehicles import within_vehicles
from cellwright.solvers.solved import Limits, Solved

# The paper's values.
_ITERATIONS, _TABU_SIZE = 30, 3
# Its outer_max and inner_max, to which it gives none.
_FRESH_STARTS, _FAILED_REPAIRS = 100, 100


def tabu_search(problem: SequencingProblem, limits: Limits) -> Solved[Route]:
    """The best route met in the paper's count of iterations, or none if no start could be made to fit."""
    (route,), timed_out = run_chains(lambda seed, stop: _search(problem, limits, seed, stop), 1, limits)
    if route is None:
        return Solved(None, "unsolved", "published", stopped_by="time_limit" if timed_out else "moves")
    route = within_vehicles(problem, route)
    return Solved(route, "feasible", "published", problem.cost(route), None, "time_limit" if timed_out else "moves")


def _search(problem: SequencingProblem, limits: Limits, seed: int, stop: StopFlag) -> Route | None:
    random = np.random.default_rng(seed)
    starts = (_repaired(problem, random) for _ in range(_FRESH_STARTS) if not stop[HALT])
    machines = next((start for start in starts if start is not None), None)
    if machines is None:
        return None
    route = machines[[step for part in range(problem.parts) for step in _random_order(problem, part, random)]]
    best = route.copy()
    tabu: list[deque[tuple[set[int], float]]] = [deque(maxlen=_TABU_SIZE) for _ in range(problem.parts)]
    for _ in range(limits.scaled(_ITERATIONS)):
        for part in range(problem.parts):
            if stop[HALT]:
                return best
            _move_to_best_neighbour(problem, part, route, tabu[part], stop)
            # Whole plans are compared, because the best routes of different moments need not fit together.
            best = min(best, route.copy(), key=problem.cost)
    return best


def _repaired(problem: SequencingProblem, random: np.random.Generator) -> Route | None:
    """Section 4.2: from the quickest machines, move random steps off the most overloaded one, each to its next best."""
    route, failures = problem.quickest(), 0
    spare = problem.room - problem.loads(route)
    for _ in range(len(problem.time) + _FAILED_REPAIRS):
        if spare.min() >= 0 or failures > _FAILED_REPAIRS:
            break
        step = random.choice(np.flatnonzero(problem.pool[route] == spare.argmin()))
        old = route[step]
        slower = (new for new in problem.options_of(step) if problem.time[new] >= problem.time[old])
        new = min((new for new in slower if spare[problem.pool[new]] > 0), key=problem.time.item, default=old)
        failures += new == old
        spare[problem.pool[old]] += problem.time[old]
        spare[problem.pool[new]] -= problem.time[new]
        route[step] = new
    return route if problem.fits(route) else None


def _random_order(problem: SequencingProblem, part: int, random: np.random.Generator) -> list[int]:
    rank: dict[int, float] = {}
    for step in problem.steps_of(part):
        rank[step] = random.random() + max((rank[earlier] for earlier in problem.before(step)), default=0)
    return sorted(rank, key=rank.__getitem__)


def _move_to_best_neighbour(
    problem: SequencingProblem, part: int, route: Route, tabu: deque[tuple[set[int], float]], stop: StopFlag
) -> None:
    """Sections 4.3 to 4.6. A tabu swap is allowed if it beats the cost at which it became tabu."""
    slots = problem.steps_of(part)
    order = problem.step[route[slots]]
    spare = problem.room - problem.loads(np.delete(route, slots))
    least, chosen = np.inf, None
    for a, b in _allowed_swaps(problem, order.tolist()) if problem.free[part] else [(0, 0)]:
        swapped, pair, options = order.copy(), {order[a], order[b]}, np.zeros_like(order)
        swapped[[a, b]] = order[[b, a]]
        ceiling = min([least, *(aspiration for steps, aspiration in tabu if steps == pair)])
        if (cost := _choose_machines(problem, swapped, spare.copy(), ceiling, options, stop)) < ceiling:
            least, chosen = cost, pair
            route[slots] = options
    if chosen:
        tabu.append((chosen, least))


def _allowed_swaps(problem: SequencingProblem, order: list[int]) -> list[tuple[int, int]]:
    """Pairs of positions. Where precedence allows none, the order stays and only the machines are chosen."""
    position = {step: place for place, step in enumerate(order)}
    earliest, latest = [0] * len(order), [len(order)] * len(order)
    for place, step in enumerate(order):
        for earlier in map(position.__getitem__, problem.before(step)):
            earliest[place], latest[earlier] = max(earliest[place], earlier + 1), min(latest[earlier], place - 1)
    return [(a, b) for a, b in combinations(range(len(order)), 2) if earliest[b] <= a and b <= latest[a]] or [(0, 0)]


@kernel
def _choose_machines(
    problem: SequencingProblem, order: Ints, spare: Floats, ceiling: float, best: Route, stop: StopFlag
) -> float:
    """Section 4.5: depth-first branch and bound within the `spare` time. Returns the least cost.

    `order` holds one part's steps, and `spare` is by pool. `best` gets their options if the cost is below the ceiling.
    """
    first_option, place, travel, size = problem.first_option, problem.place, problem.travel, len(order)
    # Equation (16): the least that the steps from each depth on can add, each with the move that reaches it.
    to_come, reaching = np.zeros(size + 1), np.zeros(size + 1)
    reaching[0] = problem.trips_in[problem.part[order[0]]]
    for depth in range(size - 1, 0, -1):
        reaching[depth], least = problem.trips_out[order[depth - 1]], np.inf
        for origin in range(first_option[order[depth - 1]], first_option[order[depth - 1] + 1]):
            for to in range(first_option[order[depth]], first_option[order[depth] + 1]):
                least = min(least, problem.time[to] + reaching[depth] * travel[place[origin], place[to]])
        to_come[depth] = to_come[depth + 1] + least
    path, so_far, depth = np.empty_like(order), np.zeros(size + 1), 0
    path[0] = first_option[order[0]] - 1
    while depth >= 0 and not stop[HALT]:
        path[depth] += 1
        option = path[depth]
        if option == first_option[order[depth] + 1]:
            depth -= 1
            if depth >= 0:
                spare[problem.pool[path[depth]]] += problem.time[path[depth]]
            continue
        origin = place[path[depth - 1]] if depth else INPUT
        cost = so_far[depth] + problem.time[option] + reaching[depth] * travel[origin, place[option]]
        if depth == size - 1:
            cost += problem.trips_out[order[depth]] * travel[place[option], OUTPUT]
        if cost + to_come[depth + 1] >= ceiling or problem.time[option] > spare[problem.pool[option]]:
            continue
        if depth == size - 1:
            ceiling = cost
            for slot in range(size):
                best[slot] = path[slot]
        else:
            spare[problem.pool[option]] -= problem.time[option]
            depth += 1
            so_far[depth], path[depth] = cost, first_option[order[depth]] - 1
    return ceiling
