"""From moves to a plan: the trips, the loads, and the cheapest counts and makespan that carry them."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints, distinct, ranges
from cellwright.solvers.routing.problem import SLACK, UNLIMITED, VEHICLES, Moves, Plan, Problem, units_for, whole_trips


def plan_of(problem: Problem, moves: Moves) -> Plan:
    network, resources, moves = problem.network, problem.resources, _tidy(problem, moves)
    origin, destination = network.place[moves.source], network.place[moves.target]
    load = problem.by_resource(destination, moves.quantity * network.piece_time[moves.target])
    load[VEHICLES] = (trips_of(problem, moves) * network.travel[origin, destination]).sum()
    room = problem.room(problem.longest)
    fewest = units_for(load, room)
    fewest[destination] = np.maximum(fewest[destination], 1)
    overload = np.maximum(load * (1 - SLACK) - room * resources.most, 0).sum() + (fewest * (resources.most == 0)).sum()
    fewest = np.clip(fewest, resources.least, resources.most)
    makespan = problem.makespan or _makespan(problem, load, fewest)
    counts = _counts(problem, load, fewest, makespan)
    running = (resources.run_cost * load).sum() + (problem.overhead_cost or 0) * makespan
    cost = problem.fixed_cost + (resources.startup_cost * counts).sum() + running
    return Plan(moves, load, counts, makespan, float(cost), float(overload))


def better(*plans: Plan | None) -> Plan:
    """The plan that fits best, then the cheapest. A later one must win by more than a rounding error."""
    best, *others = (plan for plan in plans if plan is not None)
    for plan in others:
        if (plan.overload, plan.cost * (1 + 1e-9)) < (best.overload, best.cost):
            best = plan
    return best


def proven(plan: Plan, bound: float | None) -> bool:
    return bound is not None and plan.cost <= bound * (1 + 2e-8) + 1e-9


def splits_steps(problem: Problem, plan: Plan) -> bool:
    return len(distinct(problem.layer_pool[plan.moves.target])) > len(problem.pieces) - len(problem.network.quantity)


def breaks_pieces(problem: Problem, plan: Plan) -> bool:
    """Whether a branch between two pools carries a fraction of a piece of a whole demand."""
    demand = problem.pieces[problem.layer[plan.moves.target]]
    pieces = _branches(problem, plan.moves, problem.network.pool)[0]
    return bool(((pieces % 1 > 0) & (demand % 1 == 0)).any())


def _tidy(problem: Problem, moves: Moves) -> Moves:
    """One move for each pair of nodes, without the crumbs that a solver's arithmetic leaves."""
    pairs, move = np.unique(moves.source * len(problem.layer) + moves.target, return_inverse=True)
    source, target = np.divmod(pairs, len(problem.layer))
    quantity, pieces = np.bincount(move, moves.quantity).astype(float), problem.pieces[problem.layer[target]]
    quantity = np.where(abs(quantity - quantity.round()) < 1e-8 * pieces, quantity.round(), quantity)
    kept = quantity > 0
    return Moves(source[kept], target[kept], quantity[kept])


def trips_of(problem: Problem, moves: Moves) -> Floats:
    """Each branch between two stops rounds its trips up, and its moves share them by their pieces."""
    pieces, share = _branches(problem, moves, problem.network.stop)
    return whole_trips(pieces / problem.network.unit_load[problem.layer[moves.target]]) * share


def _branches(problem: Problem, moves: Moves, ends: Ints) -> tuple[Floats, Floats]:
    """By move: the pieces of all moves into its layer with the same two `ends` (by place), and its share of them."""
    origin, destination = (ends[problem.network.place[nodes]] for nodes in (moves.source, moves.target))
    size = int(ends.max()) + 1
    branch = np.unique((problem.layer[moves.target] * size + origin) * size + destination, return_inverse=True)[1]
    pieces, demand = np.bincount(branch, moves.quantity)[branch], problem.pieces[problem.layer[moves.target]]
    # A rounding error must not count as one more trip.
    nearest = np.where(demand - pieces < SLACK * demand, demand, pieces.round())
    return np.where((abs(pieces - nearest) < SLACK * demand) & (nearest > 0), nearest, pieces), moves.quantity / pieces


def _counts(problem: Problem, load: Floats, fewest: Floats, makespan: float | Floats) -> Floats:
    return np.clip(units_for(load * problem.resources.pace, np.asarray(makespan)), fewest, problem.resources.most)


def _makespan(problem: Problem, load: Floats, fewest: Floats) -> float:
    resources = problem.resources
    span = load * resources.pace
    working = (resources.most if problem.chooses_makespan else fewest).copy()
    working[VEHICLES] = resources.most[VEHICLES]
    if working[VEHICLES] == UNLIMITED and not (span[:VEHICLES].any() or problem.period):
        # With nothing else to set the pace, one vehicle does.
        working[VEHICLES] = 1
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
