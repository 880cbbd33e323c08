"""Annealing of relative positions, each solved by the convex step. It reaches floors that no slicing tree gives."""

from collections.abc import Iterator

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.areas.convex import ROUGH, Settled, ShapeProgramme
from cellwright.solvers.chains import HALT, StopFlag

# Relative positions to try, and boxes that stand about so.
_Trial = tuple[Ints, Floats]

# Costs are in a unit's mean weight times its mean side, and lengths in that side.
# The shares of the tries that let two boxes pass, that swap two units, and that move one beside its partner.
_SHARES = (0.45, 0.3, 0.25)
# The first temperature, which falls evenly to 0.
_HEAT = 0.04
# Two boxes that share this length of side are half as likely to pass as two that meet at a corner.
_CORNER = 0.1
# A swap's odds fall by e with this much of its estimated cost, in which a difference of area counts so much.
_SWAP_COST, _UNLIKE = 0.15, 0.3


def descended(programme: ShapeProgramme, sides: Ints, near: Floats, limit: float = np.inf) -> Settled | None:
    """Solve, and again for as long as two boxes that hold each other back have come clear along the other axis."""
    found = programme.solve(sides, near, ROUGH, limit)
    while found is not None:
        sides, (first, second, axis) = programme.sides(found.boxes), found.pressed.T
        if (sides[first, second] == axis).all():
            break
        if (better := programme.solve(sides, found.boxes, ROUGH, found.cost - ROUGH)) is None:
            break
        found = better
    return found


def improved(programme: ShapeProgramme, start: Settled, work: float, seed: int, stop: StopFlag) -> Settled:
    """The best that this much of the programme's work finds."""
    best = present = start
    random, end = np.random.default_rng(seed), programme.work + work
    trials = _trials(programme, present, random)
    while (left := (end - programme.work) / work) > 0 and not stop[HALT]:
        if (trial := next(trials, None)) is None:
            if present is best:
                break
            present, trials = best, _trials(programme, best, random)
            continue
        limit = present.cost + _HEAT * left * random.exponential()
        found = descended(programme, *trial, limit)
        if found is not None and abs(found.cost - present.cost) > 10 * ROUGH:
            present, trials = found, _trials(programme, found, random)
            best = min(best, found, key=lambda each: each.cost)
    return best


def _trials(programme: ShapeProgramme, present: Settled, random: np.random.Generator) -> Iterator[_Trial]:
    """Changes of each kind in turn, the likeliest first, until all are used up."""
    kinds = [kind(programme, present, random) for kind in (_passes, _swaps, _moves)]
    shares = np.array(_SHARES)
    while shares.any():
        kind = random.choice(len(kinds), p=shares / shares.sum())
        if (trial := next(kinds[kind], None)) is None:
            shares[kind] = 0
        else:
            yield trial


def _by_lot(log_odds: Floats, random: np.random.Generator) -> Ints:
    """An order drawn with these odds."""
    return np.argsort(-log_odds - random.gumbel(size=len(log_odds)), kind="stable")


def _passes(programme: ShapeProgramme, present: Settled, random: np.random.Generator) -> Iterator[_Trial]:
    """Two boxes that hold each other back part along the other axis instead."""
    boxes, (first, second, axis) = present.boxes, present.pressed.T
    ends, axes = np.column_stack([np.append(first, second), np.append(second, first)]), np.tile(1 - axis, 2)
    shared = -programme.room_between(boxes)[ends[:, 0], ends[:, 1], axes].clip(max=0)
    present_sides = programme.sides(boxes)
    for k in _by_lot(np.log(np.tile(present.forces, 2)) / 2 - 2 * np.log(shared + _CORNER), random)[: len(first)]:
        sides, (behind, ahead) = present_sides.copy(), ends[k]
        sides[behind, ahead], sides[ahead, behind] = axes[k], -1
        yield sides, boxes


def _swaps(programme: ShapeProgramme, present: Settled, random: np.random.Generator) -> Iterator[_Trial]:
    """Two units trade places, most likely if they are of like areas and their centres would serve each other."""
    problem, sides = programme.problem, programme.sides(present.boxes)
    centres = present.boxes[programme.linked, :2]
    weights, lengths = problem.linked_weights, np.abs(centres[:, None] - centres).sum(axis=2)
    # [unit, other]: what the unit's links would cost more at the other's centre.
    there = np.einsum("uk,ok->uo", weights, lengths) + weights * lengths
    there -= there.diagonal()[:, None]
    pairs = problem.free[np.column_stack(np.triu_indices(len(problem.free), 1))]
    first, second = pairs.T
    unlike = np.abs(np.log(problem.areas[first] / problem.areas[second]))
    for pair in pairs[_by_lot(-(there[first, second] + there[second, first] + _UNLIKE * unlike) / _SWAP_COST, random)]:
        order, boxes = np.arange(len(sides)), present.boxes.copy()
        order[pair], boxes[pair, :2] = pair[::-1], boxes[pair[::-1], :2]
        yield sides[np.ix_(order, order)], boxes


def _moves(programme: ShapeProgramme, present: Settled, random: np.random.Generator) -> Iterator[_Trial]:
    """A unit, more likely a small one, goes to a point on the edge of one that it is linked to."""
    problem = programme.problem
    ends = np.concatenate([programme.links, programme.links[:, ::-1]])
    ends = ends[np.isin(ends[:, 0], problem.free)].repeat(4, axis=0)
    for unit, other in ends[_by_lot(-np.log(problem.areas[ends[:, 0]]), random)]:
        boxes, way = present.boxes.copy(), random.uniform(-1, 1, 2)
        boxes[unit, :2] = boxes[other, :2] + way / np.abs(way).max() * boxes[other, 2:] / 2
        shrunk = boxes.copy()
        shrunk[unit, 2:] *= random.random()
        yield programme.sides(shrunk), boxes
