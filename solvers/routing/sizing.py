"""From moves to a plan: the trips, the loads, and the cheapest counts and makespan that carry them."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints, distinct, ranges
from cellwright.solvers.routing.problem import (
    COUNTLESS,
    SLACK,
    RoutingMoves,
    RoutingPlan,
    RoutingProblem,
    units_for,
    whole_trips,
)


def plan_of(problem: RoutingProblem, moves: RoutingMoves) -> RoutingPlan:
    """The cheapest plan that makes these moves."""
    network, resources, moves = problem.network, problem.resources, _tidy(problem, moves)
    origin, destination = network.place[moves.source], network.place[moves.target]
    load = problem.by_resource(destination, moves.quantity * network.piece_time[moves.target])
    load[network.vehicles] = (trips_of(problem, moves) * network.travel[origin, destination]).sum()
    room = problem.most_room
    fewest = units_for(load, room)
    fewest[destination] = np.maximum(fewest[destination], 1)
    overload = np.maximum(load * (1 - SLACK) - room * resources.most, 0).sum() + (fewest * (resources.most == 0)).sum()
    fewest = np.clip(fewest, resources.least, resources.most)
    makespan = problem.makespan or _makespan(problem, load, fewest)
    counts = _counts(problem, load, fewest, makespan)
    running = (resources.run_cost * load).sum() + (problem.overhead_cost or 0) * makespan
    cost = problem.fixed_cost + (resources.startup_cost * counts).sum() + running
    return RoutingPlan(moves, load, counts, makespan, float(cost), float(overload))


def better(*plans: RoutingPlan | None) -> RoutingPlan:
    """The plan that fits best, then the cheapest. A later one must win by more than a rounding error."""
    best, *others = (plan for plan in plans if plan is not None)
    for plan in others:
        if (plan.overload, plan.cost * (1 + 1e-9)) < (best.overload, best.cost):
            best = plan
    return best


def proven(plan: RoutingPlan, bound: float | None) -> bool:
    """Whether the bound shows the plan to be optimal, but for rounding errors."""
    return bound is not None and plan.cost <= bound * (1 + 2e-8) + 1e-9


def splits_steps(problem: RoutingProblem, plan: RoutingPlan) -> bool:
    """Whether some step uses more than one pool."""
    return len(distinct(problem.layer_pool[plan.moves.target])) > len(problem.part) - len(problem.demand)


def breaks_pieces(problem: RoutingProblem, plan: RoutingPlan) -> bool:
    """Whether a branch between two pools carries a fraction of a finished piece, though the demand is whole."""
    moves, demand = plan.moves, problem.demand[problem.part[problem.layer[plan.moves.target]]]
    finished = _branch_sums(problem, moves, problem.network.pool) / problem.gross[moves.target]
    return bool(((_snapped(finished, demand) % 1 > 0) & (demand % 1 == 0)).any())


def trips_of(problem: RoutingProblem, moves: RoutingMoves) -> Floats:
    """By move. Each branch between two stops rounds its trips up, and its moves share them by their pieces."""
    pieces = _branch_sums(problem, moves, problem.network.stop)
    loads = _snapped(pieces, problem.pieces[moves.target]) / problem.network.unit_load[problem.layer[moves.target]]
    return whole_trips(loads) * (moves.quantity / pieces)


def _tidy(problem: RoutingProblem, moves: RoutingMoves) -> RoutingMoves:
    """One move for each pair of nodes, without the rounding errors that a solver leaves around whole pieces."""
    pairs, move = np.unique(moves.source * len(problem.layer) + moves.target, return_inverse=True)
    source, target = np.divmod(pairs, len(problem.layer))
    quantity, gross = np.bincount(move, moves.quantity).astype(float), problem.gross[target]
    whole = (quantity / gross).round() * gross
    quantity = np.where(abs(quantity - whole) < 1e-8 * problem.pieces[target], whole, quantity)
    kept = quantity > 0
    return RoutingMoves(source[kept], target[kept], quantity[kept])


def _branch_sums(problem: RoutingProblem, moves: RoutingMoves, ends: Ints) -> Floats:
    """By move: the pieces of all moves into its layer that have the same two `ends`, which is by place."""
    origin, destination = (ends[problem.network.place[nodes]] for nodes in (moves.source, moves.target))
    size = int(ends.max()) + 1
    branch = np.unique((problem.layer[moves.target] * size + origin) * size + destination, return_inverse=True)[1]
    return np.bincount(branch, moves.quantity)[branch].astype(float)


def _snapped(pieces: Floats, total: Floats) -> Floats:
    """The total or a whole number, where the pieces are within a solver's tolerance of it."""
    nearest = np.where(total - pieces < SLACK * total, total, pieces.round())
    return np.where((abs(pieces - nearest) < SLACK * total) & (nearest > 0), nearest, pieces)


def _counts(problem: RoutingProblem, load: Floats, fewest: Floats, makespan: float | Floats) -> Floats:
    """By resource: the units that carry the load within this makespan, or within a column of them."""
    return np.clip(units_for(load * problem.resources.pace, np.asarray(makespan)), fewest, problem.resources.most)


def _makespan(problem: RoutingProblem, load: Floats, fewest: Floats) -> float:
    """The cheapest makespan for these loads. Without an overhead cost, the period if they fit in it."""
    resources, vehicles = problem.resources, problem.resources.kind == "vehicle"
    span = load * resources.pace
    working = np.where(vehicles | problem.chooses_makespan, resources.most, fewest)
    if not (span[~vehicles].any() or problem.period):
        # With nothing else to set the pace, one vehicle does.
        working[working == COUNTLESS] = 1
    shortest = max(problem.shortest, float((span / np.maximum(working, 1)).max()))
    if problem.overhead_cost is None:
        return problem.period if shortest * (1 - SLACK) <= problem.period else shortest
    # Cost rises with the makespan except where a count drops, so only those points can be best.
    costly = np.flatnonzero((resources.startup_cost > 0) & (fewest > 0))
    choices = (resources.most - fewest + 1)[costly].astype(int)
    points = np.repeat(span[costly], choices) / ranges(fewest[costly].astype(int), choices)
    points = np.unique(np.maximum(np.append(points, 0), shortest))
    startup = (_counts(problem, load, fewest, points[:, None]) * resources.startup_cost).sum(axis=1)
    return float(points[np.argmin(startup + problem.overhead_cost * points)])
