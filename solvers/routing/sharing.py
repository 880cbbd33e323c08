"""Divides steps between places: by an LP, into whole pieces, and from shares that say nothing of the moves."""

from collections import defaultdict

import numpy as np

from cellwright.factory.arrays import Flags, Floats, distinct
from cellwright.solvers.routing.problem import RoutingMoves, RoutingProblem
from cellwright.solvers.solved import Limits

_INFEASIBLE = 2  # a status of `linprog`


def best_shares(
    problem: RoutingProblem, allowed: Flags, trips: Floats, rate: Floats, room: Floats, limits: Limits
) -> tuple[RoutingMoves | None, bool]:
    """The cheapest flow through the allowed nodes within `room`; or none, and whether there is proven to be none.

    `trips` is by layer; `rate`, the cost of a unit of time, and `room` are by resource. An arc's variable is its share.
    """
    if not limits.seconds_left:
        return None, False
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    network = problem.network
    source, target = problem.arcs(allowed)
    arcs, ones = np.tile(np.arange(len(source)), 2), np.ones(len(source))
    origin, destination = network.place[source], network.place[target]
    times = np.append(problem.work[target], trips[problem.layer[target]] * network.travel[origin, destination])
    resource = np.append(destination, np.full(len(source), network.vehicles))
    scale = np.where(room > 0, np.minimum(room, problem.heaviest), 1)
    loads = coo_array((times / scale[resource], (resource, arcs)), (len(room), len(source)))
    balance = coo_array((np.append(ones, -ones), (np.append(source, target), arcs))).tocsr()
    senders = distinct(source)
    supply = np.isin(problem.layer[senders], network.first_layer).astype(float)
    cost = np.bincount(arcs, times * rate[resource])
    options = {"time_limit": limits.seconds_left}
    result = linprog(
        cost, loads, (room > 0).astype(float), balance[senders], supply, method="highs-ds", options=options
    )
    if not result.success:
        return None, result.status == _INFEASIBLE
    flowing = result.x > 1e-10
    return RoutingMoves(source[flowing], target[flowing], (result.x * problem.pieces[target])[flowing]), False


def whole_pieces(problem: RoutingProblem, moves: RoutingMoves) -> tuple[RoutingMoves, Floats]:
    """The flow taken apart into paths, each rounded down to whole finished pieces; and by part, those left over."""
    leaving: dict[int, list[int]] = defaultdict(list)
    for move, node in enumerate(moves.source.tolist()):
        leaving[node].append(move)
    gross = problem.gross[moves.target]
    left, targets = (moves.quantity / gross).tolist(), moves.target.tolist()
    whole, rest = np.zeros(len(left)), problem.demand.copy()
    for part, start in enumerate(problem.network.first_node[problem.network.first_layer[:-1]].tolist()):
        while True:
            path, node = [], start
            while node in leaving:
                path.append(max(leaving[node], key=left.__getitem__))
                node = targets[path[-1]]
            amount = min(left[move] for move in path)
            pieces = float(np.floor(amount + 1e-6))
            if not pieces:
                break
            for move in path:
                left[move] -= amount
            whole[path] += pieces
            rest[part] -= pieces
    return RoutingMoves(moves.source, moves.target, whole * gross), np.where(rest > 1e-6, rest, 0)


def paired_in_order(problem: RoutingProblem, pieces: Floats) -> RoutingMoves:
    """Moves that bring each node its pieces: the first of one layer go to the first of the next, and so on."""
    nodes = np.flatnonzero(pieces > 0)
    layer = problem.layer[nodes]
    # Laid end to end, the nodes of layer n fill the stretch from n to n + 1.
    before = np.cumsum(pieces[nodes] / np.bincount(layer, pieces[nodes])[layer])
    ends = (before - (before[np.searchsorted(layer, layer, "right") - 1] - layer - 1)).round(9)
    edges = np.unique(np.concatenate([[0], ends, ends + 1]).round(9))
    middle, share = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    inner = ~np.isin(middle.astype(int), problem.network.first_layer)
    source, target = (nodes[np.searchsorted(ends, middle[inner] - back)] for back in (1, 0))
    return RoutingMoves(source, target, share[inner] * problem.pieces[target])
