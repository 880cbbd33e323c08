"""Anneals a folded single row several times, and settles the best outcomes exactly."""

from copy import deepcopy

import numpy as np

from cellwright.solvers.chains import HALT, StopFlag, run_chains, running
from cellwright.solvers.row.double.anneal import Track, TrackLayout, anneal_track
from cellwright.solvers.row.double.problem import DoubleRowProblem, Places
from cellwright.solvers.row.double.settle import settle
from cellwright.solvers.row.problem import Order
from cellwright.solvers.solved import Limits

_CHAINS = 2
# A chain makes a fixed number of moves and so many per squared unit, unless that is more work than the most.
_FIXED_MOVES, _MOVES_PER_SQUARE, _MOST_WORK = 1e5, 1800, 5e8
# A chain's coolings, as many as get this many moves per unit. Each has a temperature to start from, in multiples of
# `_scales`, and goes on from the chain's best layout or begins again. The hot ones forget the single row's order.
_LEAST_MOVES_PER_UNIT = 2000
_COOLINGS = ((0.3, False), (3.0, False), (0.6, False), (1.5, False), (0.4, True), (0.25, True))
# Where a cooling ends. A short one follows it, down to where even the compacting ties count.
_COLD, _FROZEN, _FREEZING_SHARE = 0.03, 1e-9, 0.05
# How many of the best outcomes are settled.
_SETTLED = 3


def search(problem: DoubleRowProblem, order: Order, limits: Limits) -> tuple[Places | None, bool]:
    """The best places found, if any break no rule, and whether time ran out."""
    track, start, units = _track(problem), _folded(problem, order), problem.units
    # The work of a move, in units placed. A rule takes a quarter as long, and a few moves weigh many crossings.
    rules = track.ruled.sum() * (len(problem.obstacles) + len(problem.pairs))
    per_move = 30 + units + rules / 4 + bool(problem.crossing) * units**2 / 200
    moves = limits.scaled(min(_FIXED_MOVES + _MOVES_PER_SQUARE * units**2, _MOST_WORK / per_move))
    chains, timed_out = run_chains(lambda seed, stop: _chain(problem, track, start, moves, seed, stop), _CHAINS, limits)
    found = sorted((_places(layout) for chain in chains for layout in chain), key=problem.cost)
    return min((settle(problem, places) for places in found[:_SETTLED]), key=problem.cost, default=None), timed_out


def fold(problem: DoubleRowProblem, order: Order) -> Places | None:
    """The units in this order, each on the shorter side and with no gap that it can do without, if they fit so."""
    layout = _cooled(_track(problem), _folded(problem, order), (1, 1), 0, 0, running())
    return None if layout is None else _places(layout)


def _chain(
    problem: DoubleRowProblem, track: Track, start: TrackLayout, moves: int, seed: int, stop: StopFlag
) -> list[TrackLayout]:
    """The outcome of each cooling that broke no rule."""
    coolings = _COOLINGS[: max(1, moves // (_LEAST_MOVES_PER_UNIT * problem.units))]
    typical, light = _scales(problem)
    moves //= len(coolings)
    found: list[TrackLayout] = []
    for number, (hot, goes_on) in enumerate(coolings):
        if number and stop[HALT]:
            break
        layout = min(found, key=lambda each: problem.cost(_places(each))) if goes_on and found else start
        if cooled := _cooled(track, layout, (hot * typical, _COLD * light), moves, seed + number, stop):
            heat = (_COLD * light, _FROZEN * light)
            found.append(_cooled(track, cooled, heat, int(moves * _FREEZING_SHARE), seed + number, stop) or cooled)
    return found


def _cooled(
    track: Track, start: TrackLayout, heat: tuple[float, float], moves: int, seed: int, stop: StopFlag
) -> TrackLayout | None:
    now, trial, best = (deepcopy(start) for _ in range(3))
    return best if anneal_track(track, now, trial, best, np.array(heat, float), moves, seed, stop) else None


def _places(layout: TrackLayout) -> Places:
    return Places(layout.centres, layout.sides)


def _scales(problem: DoubleRowProblem) -> tuple[float, float]:
    """About what it costs to swap two neighbours: two typical ones, and two of the tenth with the least weight."""
    pulls = np.sqrt((problem.ties**2).sum(axis=1) + (problem.to_doors**2).sum(axis=1))
    pulls = pulls[pulls > 0] if pulls.any() else np.ones(1)
    length = problem.lengths.mean()
    return float(length * np.sqrt((pulls**2).mean())), float(length * np.quantile(pulls, 0.1))


def _track(problem: DoubleRowProblem) -> Track:
    ruled = ~problem.free | problem.in_way.any(axis=(1, 2)) | np.isin(range(problem.units), problem.pairs)
    return Track(
        lengths=np.array(problem.lengths, float),
        ties=np.ascontiguousarray(problem.compacting_ties),
        crossing=float(problem.crossing),
        doors=np.array(problem.doors, float),
        to_doors=problem.to_doors,
        pins=np.array(problem.pins, float),
        allowed=np.ascontiguousarray(problem.allowed),
        ends=np.array(problem.reach, float),
        obstacles=np.ascontiguousarray(problem.obstacles, float),
        in_way=np.ascontiguousarray(problem.in_way),
        groups=problem.folded.group_of,
        pairs=np.ascontiguousarray(problem.pairs, np.int64),
        apart=np.ascontiguousarray(problem.apart, float),
        ruled=ruled,
        penalty=float(np.abs(problem.weights).sum() or 1),
        repels=problem.repels,
    )


def _folded(problem: DoubleRowProblem, order: Order) -> TrackLayout:
    """Each unit in turn joins the shorter side, of those that it may stand on."""
    sides, filled = np.zeros(problem.units, np.int64), np.zeros((problem.folded.group_of.max() + 1, 2))
    for unit, group in zip(order, problem.folded.group_of[order], strict=True):
        sides[unit] = np.where(problem.allowed[unit], filled[group], np.inf).argmin()
        filled[group, sides[unit]] += problem.lengths[unit]
    leads = np.zeros(filled.size + 1)
    leads[-1] = problem.reach[0]
    return TrackLayout(order.copy(), order.copy(), sides, np.zeros(problem.units), np.zeros(problem.units), leads)
