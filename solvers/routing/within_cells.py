"""Routes that keep to cells: a step is done outside its part's cell only where it must be, or where that pays."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.solvers.routing.problem import RoutingPlan, RoutingProblem
from cellwright.solvers.routing.sizing import plan_of, trips_of
from cellwright.solvers.solved import Solved

# With `auto`, keeping to cells may cost this share more than free routes do.
MOST_PREMIUM = 0.01

Solve = Callable[[RoutingProblem], Solved[RoutingPlan]]


@dataclass(frozen=True)
class KeptRoutes:
    """`gain` is what parts save by leaving their cells where they need not. `gave_up`: no routes within cells fit."""

    solved: Solved[RoutingPlan]
    gain: float = 0.0
    gave_up: bool = False


def within_cells(problem: RoutingProblem, at_home: Flags, solve: Solve, *, at_any_cost: bool) -> KeptRoutes:
    """`at_home` is by node: whether it is in its part's cell, shared, or a station."""
    nearest = at_home | ~np.bincount(problem.layer, at_home).astype(bool)[problem.layer]
    if nearest.all():
        return KeptRoutes(solve(problem))
    problem = replace(problem, provisional=_brought_home(problem, nearest))
    allowed = nearest if problem.provisional is None else nearest | (problem.provisional > 0)
    kept = _through(problem, allowed, solve)
    if kept.plan is None:
        free = solve(problem)
        return KeptRoutes(free, gave_up=free.plan is not None)
    if (allowed != nearest).any() and not allowed.all():
        # Which steps overflow was settled by the allocation, so a proof would hold for that choice alone.
        kept = kept.unproven()
    assert kept.plan is not None
    if at_any_cost or allowed.all() or _most_gain(problem, kept.plan) <= MOST_PREMIUM * kept.plan.cost:
        return KeptRoutes(kept)
    free = solve(problem)
    if free.plan is None or kept.plan.cost <= (most := free.plan.cost * (1 + MOST_PREMIUM)):
        return KeptRoutes(kept)
    # The parts that gain most go free, until the rest lose half of what they may.
    gains = _cost_by_part(problem, kept.plan) - _cost_by_part(problem, free.plan)
    order, wanted = np.argsort(-gains, kind="stable"), kept.plan.cost - (most + free.plan.cost) / 2
    freed = order[np.cumsum(gains[order]) - gains[order] < wanted]
    mixed = _through(problem, allowed | np.isin(problem.part, freed[gains[freed] > 0])[problem.layer], solve)
    best = mixed.unproven(free.bound) if mixed.plan and mixed.plan.cost <= most else free
    assert best.plan is not None
    return KeptRoutes(best, kept.plan.cost - best.plan.cost)


def _through(problem: RoutingProblem, allowed: Flags, solve: Solve) -> Solved[RoutingPlan]:
    nodes = np.flatnonzero(allowed)
    solved = solve(problem.restricted(nodes))
    return solved if solved.plan is None else replace(solved, plan=plan_of(problem, solved.plan.moves.among(nodes)))


def _brought_home(problem: RoutingProblem, nearest: Flags) -> Floats | None:
    """By node: the allocation's pieces, with each share that it does elsewhere back at home if there is room."""
    if problem.provisional is None:
        return None
    network, pieces = problem.network, problem.provisional.copy()
    spare = problem.most_room * problem.resources.most - problem.by_resource(network.place, pieces * network.piece_time)
    away = np.flatnonzero(~nearest & (pieces > 0))
    for node in away[np.argsort((pieces * network.piece_time)[away], kind="stable")]:
        homes = np.arange(*network.first_node[problem.layer[node] :][:2])
        homes = homes[nearest[homes]]
        left = spare[network.place[homes]] - pieces[node] * network.piece_time[homes]
        if left.max() >= 0:
            home = homes[left.argmax()]
            spare[network.place[node]] += pieces[node] * network.piece_time[node]
            spare[network.place[home]], pieces[home], pieces[node] = left.max(), pieces[home] + pieces[node], 0
    return pieces


def _most_gain(problem: RoutingProblem, plan: RoutingPlan) -> float:
    """What other machines could save at most: in processing, start-ups and overhead. Metres are no reason to leave."""
    resources, machines = problem.resources, problem.resources.kind == "machine"
    costs = problem.work * resources.run_cost[problem.network.place]
    cheapest = np.minimum.reduceat(costs, problem.network.first_node[:-1]).sum()
    spent = (plan.load * resources.run_cost + (plan.counts - problem.least) * resources.startup_cost)[machines].sum()
    return float(spent - cheapest + problem.chooses_makespan * (problem.overhead_cost or 0) * plan.makespan)


def _cost_by_part(problem: RoutingProblem, plan: RoutingPlan) -> Floats:
    """The running cost of each part's work and trips."""
    network, moves, rate = problem.network, plan.moves, problem.resources.run_cost
    origin, destination = network.place[moves.source], network.place[moves.target]
    cost = moves.quantity * network.piece_time[moves.target] * rate[destination]
    cost += trips_of(problem, moves) * network.travel[origin, destination] * rate[network.vehicles]
    return np.bincount(problem.part[problem.layer[moves.target]], cost, len(problem.demand)).astype(float)
