"""Shares each workstation's work out evenly among its units that are on.

Both ways return moves between single units, and by move the unit left and reached, numbered within its workstation.
"""

import numpy as np

from cellwright.factory.arrays import Floats, Ints, ranges
from cellwright.solvers.routing.problem import RoutingMoves, RoutingProblem


def pair_counts(problem: RoutingProblem, moves: RoutingMoves, units: Ints) -> Ints:
    """By move: the pairs of units that it may go between. `units` is by place."""
    place = problem.network.place
    return units[place[moves.source]] * units[place[moves.target]]


def between_all_pairs(problem: RoutingProblem, moves: RoutingMoves, units: Ints) -> tuple[RoutingMoves, Ints, Ints]:
    """Each move in equal shares, from every unit that it may leave to every one that it may reach."""
    pairs = pair_counts(problem, moves, units)
    quantity = (moves.quantity / pairs).repeat(pairs)
    shares = RoutingMoves(moves.source.repeat(pairs), moves.target.repeat(pairs), quantity)
    sender, receiver = np.divmod(ranges(np.zeros_like(pairs), pairs), units[problem.network.place[shares.target]])
    return shares, sender, receiver


def dealt_out(problem: RoutingProblem, moves: RoutingMoves, units: Ints) -> tuple[RoutingMoves, Ints, Ints]:
    """Each step on one unit, but for those that must be cut to even the loads. It adds hardly any rows.

    Components that reach a workstation bring it no work, and go to its first unit.
    """
    place = np.where(np.isin(problem.layer + 1, problem.network.first_layer), -1, problem.network.place)
    pieces = np.bincount(moves.target, moves.quantity, len(place)).astype(float)
    cuts = {}
    for shared in np.flatnonzero(units > 1).tolist():
        if len(nodes := np.flatnonzero((place == shared) & (pieces > 0))):
            cuts[shared] = _cuts(pieces[nodes], problem.network.piece_time[nodes], int(units[shared]))
    first, quantity, receiver = _divide(moves.target, place, moves.quantity, cuts)
    # A workstation's line is measured in the pieces that entered it, which may be more than arrive at the next.
    entered = (problem.gross[moves.source] / problem.gross[moves.target])[first]
    second, quantity, sender = _divide(moves.source[first], place, quantity * entered, cuts)
    rows = first[second]
    return RoutingMoves(moves.source[rows], moves.target[rows], quantity / entered[second]), sender, receiver[second]


def _cuts(pieces: Floats, piece_time: Floats, units: int) -> Floats:
    """With the steps' pieces in one line: where each unit hands over to the next. Without times, pieces count."""
    line, time = (np.append(0, np.cumsum(pieces * each)) for each in (1, piece_time if piece_time.any() else 1))
    return np.asarray(np.interp(np.arange(1, units) * time[-1] / units, time, line))


def _divide(node: Ints, place: Ints, quantity: Floats, cuts: dict[int, Floats]) -> tuple[Ints, Floats, Ints]:
    """Cut the moves at these nodes where their place's line is cut: each new move's old one, pieces and unit."""
    at = place[node]
    alone = np.flatnonzero(~np.isin(at, list(cuts)))
    parts = [(alone, quantity[alone], np.zeros(len(alone), np.int64))]
    for shared, marks in cuts.items():
        rows = np.flatnonzero(at == shared)
        rows = rows[np.argsort(node[rows], kind="stable")]
        ends = np.cumsum(quantity[rows])
        cut = np.minimum(np.searchsorted(ends, marks), len(rows) - 1)
        inside = abs((ends[cut] - marks) / quantity[rows[cut]] - 0.5) < 0.5 - 1e-8
        edges = np.sort(np.append(ends, marks[inside]))
        lengths = np.diff(edges, prepend=0)
        old, unit = (np.searchsorted(line, edges - lengths / 2) for line in (ends, marks))
        parts.append((rows[old], np.where(np.isin(old, cut[inside]), lengths, quantity[rows[old]]), unit))
    olds, amounts, units = zip(*parts, strict=True)
    return np.concatenate(olds), np.concatenate(amounts), np.concatenate(units)
