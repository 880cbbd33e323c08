"""Local search over relative positions, each solved by the convex step. It reaches floors that no slicing gives."""

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.areas.convex import EXACT, ROUGH, Settled, ShapeProgramme

_FLIP, _SWAP = 0.5, 0.7
_HEAT = 0.003
STATS = np.zeros((3, 3))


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


def improved(programme: ShapeProgramme, start: Settled, work: float, random: np.random.Generator) -> Settled:
    best = present = start
    end = programme.work + work
    while (left := (end - programme.work) / work) > 0:
        sides, near, kind = _changed(programme, present, random)
        limit = present.cost + _HEAT * left * abs(present.cost) * random.exponential() * 10 / programme.problem.count
        STATS[kind, 0] += 1
        if (found := descended(programme, sides, near, limit)) is not None:
            STATS[kind, 1] += 1
            STATS[kind, 2] += found.cost < present.cost - 1e-3
            present = found
            best = min(best, found, key=lambda each: each.cost)
    return best


def _changed(programme: ShapeProgramme, present: Settled, random: np.random.Generator):
    boxes, draw, free = present.boxes.copy(), random.random(), programme.problem.free
    if draw < _FLIP and len(present.forces):
        sides, room, (first, second, axis) = programme.sides(boxes), programme.room_between(boxes), present.pressed.T
        shared = -np.maximum(room[first, second, 1 - axis], room[second, first, 1 - axis]).clip(max=0)
        odds = np.sqrt(present.forces) / (shared + 0.1)
        first, second, axis = present.pressed[random.choice(len(odds), p=odds / odds.sum())]
        if boxes[first, 1 - axis] - boxes[second, 1 - axis] > 0.1 * random.normal():
            first, second = second, first
        sides[first, second], sides[second, first] = 1 - axis, -1
        return sides, boxes, 0
    unit = free[random.integers(len(free))]
    if draw < _SWAP:
        sides = programme.sides(boxes)
        odds = 1 / (np.abs(boxes[free, :2] - boxes[unit, :2]).sum(axis=1) + 0.1) ** 2 * (free != unit)
        other = random.choice(free, p=odds / odds.sum())
        order = np.arange(len(boxes))
        order[[unit, other]] = other, unit
        boxes[[unit, other], :2] = boxes[[other, unit], :2]
        return sides[np.ix_(order, order)], boxes, 1
    link = programme.links[random.integers(len(programme.links))]
    unit, other = link[:: random.choice([1, -1])]
    way = random.uniform(-1, 1, 2)
    way /= np.abs(way).max()
    boxes[unit, :2] = boxes[other, :2] + way * boxes[other, 2:] / 2
    small = boxes.copy()
    small[unit, 2:] *= random.random()
    return programme.sides(small), boxes, 2


def refine(problem, rough, limits):
    programme = ShapeProgramme(problem)
    found = [descended(programme, programme.sides(boxes), boxes) for boxes in map(programme.scaled, rough)]
    found = sorted((each for each in found if each), key=lambda each: each.cost)
    exact = [programme.solve(programme.sides(each.boxes), each.boxes, EXACT) for each in found[:2]]
    return [programme.rooms(each.boxes) for each in exact if each]
