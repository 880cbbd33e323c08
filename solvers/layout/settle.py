"""The best coordinates for given relative positions, and a search over those positions.

Once it is known which of each two boxes is left of or below the other, each axis is a linear programme, whose dual is a
least-cost flow of forces. `centres` and `halves` hold the movable boxes, then fixed ones with weights, then zones; each
includes its half of the clearance. `leaning` shifts a centre only for deciding those relations, so that coordinates
stay sums of sizes.
"""

from typing import Any

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper

_TINY = 1e-9


@kernel
def _cell_ends(centres: Floats, halves: Floats, cells: Ints, leaning: Floats) -> Floats:
    """[cell, axis]: the low and the high end of each cell."""
    ends = np.empty((len(cells), 2, 2))
    for i in range(len(cells)):
        for axis in range(2):
            ends[i, axis, 0], ends[i, axis, 1] = np.inf, -np.inf
    for i in range(len(cells)):
        for axis in range(2 if cells[i] >= 0 else 0):
            centre = centres[i, axis] + leaning[i, axis]
            ends[cells[i], axis, 0] = min(ends[cells[i], axis, 0], centre - halves[i, axis])
            ends[cells[i], axis, 1] = max(ends[cells[i], axis, 1], centre + halves[i, axis])
    return ends


@kernel
def _relate(
    centres: Floats, halves: Floats, leaning: Floats, cells: Ints, movable: int, walls: Floats, least: Floats
) -> bool:
    """Fill least[axis, i, j], the least that j's centre may exceed i's; the last index is the origin.

    Each pair is parted along the axis on which it is further apart already; units of two cells go as their cells do.
    """
    origin, ends = least.shape[1] - 1, _cell_ends(centres, halves, cells, leaning)
    least.fill(-np.inf)
    for i in range(origin):
        for axis in range(2):
            least[axis, origin, i] = walls[0, axis] + halves[i, axis] if i < movable else centres[i, axis]
            least[axis, i, origin] = halves[i, axis] - walls[1, axis] if i < movable else -centres[i, axis]
        for j in range(i + 1, len(centres)):
            by_cell = cells[i] != cells[j] and cells[i] >= 0 and cells[j] >= 0
            axis, widest, ahead = 0, -np.inf, True
            for along in range(2):
                offset = centres[j, along] + leaning[j, along] - centres[i, along] - leaning[i, along]
                gap = abs(offset) - halves[i, along] - halves[j, along]
                if by_cell:
                    after = ends[cells[j], along, 0] - ends[cells[i], along, 1]
                    before = ends[cells[i], along, 0] - ends[cells[j], along, 1]
                    offset, gap = after - before, max(after, before)
                if gap > widest:
                    axis, widest, ahead = along, gap, offset >= 0
            apart = halves[i, axis] + halves[j, axis]
            if j < movable:
                least[axis, i if ahead else j, j if ahead else i] = apart
            elif i >= movable:
                if by_cell and (centres[j, axis] - centres[i, axis]) * (1 if ahead else -1) < apart - 1e-7:
                    return False
            elif ahead:
                least[axis, i, origin] = max(least[axis, i, origin], apart - centres[j, axis])
            else:
                least[axis, origin, i] = max(least[axis, origin, i], centres[j, axis] + apart)
    return True


@kernel_helper
def _part(at: Floats, least: Floats) -> bool:
    """Shift the centres until they keep `least`, first down from the upper limits, then up from the lower ones."""
    origin = len(at) - 1
    for sign in (-1.0, 1.0):
        for _ in range(len(at)):
            shifted = False
            for i in range(origin):
                for j in range(len(at)):
                    lacking = least[j, i] - at[i] + at[j] if sign > 0 else least[i, j] - at[j] + at[i]
                    if lacking > _TINY:
                        at[i] += sign * lacking
                        shifted = True
            if not shifted:
                break
        else:
            return False
    beyond = 0.0
    for i in range(origin):
        beyond = max(beyond, least[i, origin] + at[i])
    return beyond <= 50 * _TINY


@kernel_helper
def _play(offset: float, least: float, weight: float, force: float) -> tuple[float, float]:
    """How far a box can advance on another that is `offset` ahead before it is resisted, and by how much at most."""
    if offset <= least + _TINY:
        return 0.0, np.inf
    slope = weight if offset > _TINY else -weight
    if force > slope + _TINY:
        return 0.0, force - slope
    if weight > 0 and offset > _TINY and least < 0:
        return offset, 2 * weight
    return offset - least, np.inf


@kernel_helper
def _advance(
    at: Floats,
    least: Floats,
    weights: Floats,
    forces: Floats,
    excess: Floats,
    source: int,
    reach: Floats,
    before: Ints,
) -> int:
    """Advance a box, with all that it meets, up to one that is pulled the other way (Dijkstra). Returns that, or -1.

    `before` leads back to the source. While a box is not yet met, its entry is stored as a negative number.
    """
    for j in range(len(at)):
        reach[j], before[j] = np.inf, -1
    reach[source], last = 0.0, source
    while True:
        i, last, nearest = last, -1, np.inf
        before[i] = -1 - before[i]
        if excess[i] < -_TINY:
            break
        for j in range(len(at)):
            if before[j] < 0:
                length = reach[i] + _play(at[j] - at[i], least[i, j], weights[i, j], forces[i, j])[0]
                if length < reach[j]:
                    reach[j], before[j] = length, -1 - i
                if reach[j] < nearest or (last >= 0 and reach[j] == nearest and excess[j] < excess[last]):
                    last, nearest = j, reach[j]
        if last < 0:
            return -1
    for j in range(len(at)):
        at[j] += reach[i] - reach[j] if before[j] >= 0 else 0.0
    return i


@kernel
def _balance(at: Floats, least: Floats, weights: Floats, forces: Floats) -> float:
    """Successive shortest paths, until the forces on every box cancel. Returns the cost along this axis."""
    count = len(at)
    excess, reach = np.zeros(count), np.empty(count)
    before = np.empty(count, np.int64)
    for i in range(count):
        for j in range(count):
            forces[i, j] = weights[i, j] * np.sign(at[j] - at[i]) if abs(at[j] - at[i]) > _TINY else 0.0
            excess[i] += forces[i, j]
    for source in range(count):
        for _ in range(4 * count):
            if excess[source] <= _TINY:
                break
            last = _advance(at, least, weights, forces, excess, source, reach, before)
            if last < 0:
                break
            amount, j = min(excess[source], -excess[last]), last
            while j != source:
                i = before[j]
                amount, j = min(amount, _play(at[j] - at[i], least[i, j], weights[i, j], forces[i, j])[1]), i
            excess[source], excess[last], j = excess[source] - amount, excess[last] + amount, last
            while j != source:
                i = before[j]
                forces[i, j], forces[j, i], j = forces[i, j] - amount, forces[j, i] + amount, i
    cost = 0.0
    for i in range(count):
        for j in range(i):
            cost += weights[i, j] * abs(at[i] - at[j])
    return cost


@kernel
def _settle(
    centres: Floats,
    halves: Floats,
    leaning: Floats,
    cells: Ints,
    movable: int,
    walls: Floats,
    weights: Floats,
    work: Floats,
) -> float:
    """Move the centres to their best places. The cost is infinite if the boxes do not fit in these relations."""
    if not _relate(centres, halves, leaning, cells, movable, walls, work[:2]):
        return np.inf
    at, cost = np.zeros(len(weights)), 0.0
    for axis in range(2):
        at[-1] = 0.0
        for i in range(len(at) - 1):
            at[i] = centres[i, axis]
        if not _part(at, work[axis]):
            return np.inf
        cost += _balance(at, work[axis], weights, work[2])
        for i in range(movable):
            centres[i, axis] = at[i] - at[-1]
    return cost


@kernel
def _disturb(centres: Floats, halves: Floats, leaning: Floats, cells: Ints, movable: int, turn: bool) -> None:
    """Swap two boxes, push one in beside another, or lean it to one side; and perhaps turn them."""
    i, j, draw = int(np.random.random() * movable), int(np.random.random() * len(centres)), np.random.random()
    whole = cells[i] != cells[j] and cells[i] >= 0 and cells[j] >= 0
    swap, mirror = draw < 0.35 and j < movable, draw > 0.9 and cells[i] >= 0
    ends, side = _cell_ends(centres, halves, cells, leaning), int(np.random.random() * 2)
    for axis in range(2):
        own, other, room = centres[i, axis], centres[j, axis], halves[i, axis] + halves[j, axis]
        if whole or mirror:
            own = (ends[cells[i], axis, 0] + ends[cells[i], axis, 1]) / 2
        if whole:
            other = (ends[cells[j], axis, 0] + ends[cells[j], axis, 1]) / 2
            room = ends[cells[i], axis, 1] - own + ends[cells[j], axis, 1] - other
        shift = other - own if draw < 0.75 else 0.0
        lean = 0.0 if swap else room * (2 * np.random.random() - 1) * (1.0 if axis == side else 0.6)
        for k in range(movable):
            if mirror:
                if axis == side and cells[k] == cells[i]:
                    centres[k, axis] = 2 * own - centres[k, axis]
            elif k == i or (whole and cells[k] == cells[i]):
                centres[k, axis] += shift
                leaning[k, axis] = lean
            elif swap and (k == j or (whole and cells[k] == cells[j])):
                centres[k, axis] -= shift
    for k in (i, j):
        if turn and k < movable and np.random.random() < 0.3:
            halves[k, 0], halves[k, 1] = halves[k, 1], halves[k, 0]


@kernel
def rearrange(
    centres: Floats,
    halves: Floats,
    cells: Ints,
    movable: int,
    walls: Floats,
    weights: Floats,
    turn: bool,
    heat: float,
    moves: int,
    seed: int,
    stop: StopFlag,
) -> tuple[float, Any, Any]:
    """Settle the boxes, then anneal their relative positions. Returns the best cost, centres and halves.

    `weights` has a last row and column of zeros, for the origin. `heat` is the first temperature, as a share of cost.
    """
    np.random.seed(seed)
    work, leaning = np.empty((3, len(weights), len(weights))), np.empty(centres.shape)
    cost = least = np.inf
    best = centres, halves
    for move in range(moves + 2):
        tried = centres.copy(), halves.copy()
        leaning.fill(0.0)
        if 0 < move <= moves:
            _disturb(tried[0], tried[1], leaning, cells, movable, turn)
        elif move:
            tried = best[0].copy(), best[1].copy()
        found = _settle(tried[0], tried[1], leaning, cells, movable, walls, weights, work)
        if found < np.inf and found <= cost * (
            1 - heat * (1 - 0.9 * move / (moves + 1)) * np.log(1 - np.random.random())
        ):
            cost, centres, halves = found, tried[0], tried[1]
        if found < least * (1 - _TINY):
            least, best = found, tried
        if stop[HALT]:
            break
    return least, best[0], best[1]
