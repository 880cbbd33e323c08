"""Branch and bound on the Gilmore-Lawler bound, which proves far larger cases than a linearised model does."""

import math

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.sites.problem import Placement, SitesProblem, cheapest_assignment
from cellwright.solvers.solved import Limits, Solved

# Beyond this many units the assignment problem inside the bound takes longer than the bound is worth.
_LARGEST_ASSIGNMENT = 300


def lower_bound(problem: SitesProblem) -> float:
    """The Gilmore-Lawler bound, with no unit placed."""
    least = _least_costs(problem, np.arange(problem.units), np.arange(0))[0]
    sites = cheapest_assignment(least) if problem.units <= _LARGEST_ASSIGNMENT else least.argmin(axis=1)
    return float(least[np.arange(problem.units), sites].sum())


def branch_and_bound(
    problem: SitesProblem, start: Placement, limits: Limits, nodes: float = math.inf
) -> Solved[Placement]:
    """Depth first, the busiest units first. A node is the sites of the first few of them."""
    order = np.argsort(-(problem.weights + problem.weights.T).sum(axis=1), kind="stable")
    best, best_cost = start, problem.cost(start)
    waiting = [(lower_bound(problem), np.arange(0))]
    while waiting and nodes > 0 and limits.seconds_left:
        bound, taken = waiting.pop()
        if bound >= best_cost:
            continue
        nodes -= 1
        least, settled, vacant = _least_costs(problem, order, taken)
        if (chosen := cheapest_assignment(least)) is None:
            continue
        bound = settled + least[np.arange(len(chosen)), chosen].sum()
        if bound >= best_cost:
            continue
        completed = np.concatenate([taken, vacant[chosen]])[np.argsort(order)]
        if (cost := problem.cost(completed)) < best_cost:
            best, best_cost = completed, cost
        if len(chosen) > 1:
            others = settled + least[1:].min(axis=1).sum()
            for site in np.argsort(-least[0], kind="stable"):
                waiting.append((max(bound, others + least[0, site]), np.append(taken, vacant[site])))
    bound = min([best_cost, *(bound for bound, _ in waiting)])
    if bound >= best_cost:
        return Solved(best, "optimal", "exact", best_cost, best_cost, "proof")
    return Solved(best, "feasible", "exact", best_cost, float(bound), "time_limit" if nodes > 0 else "nodes")


def _least_costs(problem: SitesProblem, order: Placement, taken: Placement) -> tuple[Floats, float, Placement]:
    """The least that each waiting unit can cost on each vacant site, the cost of the placed units, and those sites.

    At best, a unit's heaviest trips go to the nearest sites.
    """
    placed, waiting = order[: len(taken)], order[len(taken) :]
    vacant = np.delete(np.arange(problem.sites), taken)
    heaviest = np.sort(problem.weights[waiting][:, waiting])[:, :0:-1]
    nearest = np.sort(problem.distances[vacant][:, vacant])[:, 1 : len(waiting)]
    least = problem.cost_beside(placed, taken)[waiting][:, vacant] + np.einsum("uk,sk->us", heaviest, nearest)
    between = problem.weights[placed][:, placed] * problem.distances[taken][:, taken]
    return least, float(between.sum() + problem.own_cost[placed, taken].sum()), vacant
