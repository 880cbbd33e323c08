"""Deals a workstation's work out evenly to its interchangeable units, cutting as few steps as will fit."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan, RoutingProblem


def spread(problem: RoutingProblem, plan: RoutingPlan) -> tuple[RoutingMoves, Ints, Ints]:
    """Moves between single units; and by move, the number within its workstation of the unit left and reached."""
    moves, place, counts = plan.moves, problem.network.place, plan.counts
    pieces = np.bincount(moves.target, moves.quantity, len(place)).astype(float)
    room = problem.room(plan.makespan)
    cuts = {}
    for shared in np.flatnonzero((counts > 1) & (problem.resources.kind == "machine")).tolist():
        nodes = np.flatnonzero((place == shared) & (pieces > 0))
        cuts[shared] = _cuts(pieces[nodes], problem.network.piece_time[nodes], int(counts[shared]), room[shared])
    first, quantity, receiver = _divide(moves.target, place, moves.quantity, cuts)
    # A workstation's line is measured in the pieces that entered it, which may be more than arrive at the next.
    entered = (problem.gross[moves.source] / problem.gross[moves.target])[first]
    second, quantity, sender = _divide(moves.source[first], place, quantity * entered, cuts)
    rows = first[second]
    return RoutingMoves(moves.source[rows], moves.target[rows], quantity / entered[second]), sender, receiver[second]


def _cuts(pieces: Floats, piece_time: Floats, units: int, room: float) -> Floats:
    """With the steps' pieces in one line: where each unit hands over to the next. At best between steps or pieces."""
    line, time = (np.append(0, np.cumsum(amounts)) for amounts in (pieces, pieces * piece_time))
    even = np.interp(np.arange(1, units) * time[-1] / units, time, line)
    step = np.clip(np.searchsorted(line, even), 1, len(pieces))
    start, end = line[step - 1], line[step]
    for cuts in (np.where(even - start < end - even, start, end), np.minimum(start + (even - start).round(), end)):
        loads = np.diff(np.interp(cuts, line, time), prepend=0, append=time[-1])
        if loads.min() > 0 and loads.max() <= room * (1 + 1e-9):
            return np.asarray(cuts)
    return np.asarray(even)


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
