"""The best coordinates for given relative positions, and a search over those positions.

Once it is known which of each two boxes is left of or below the other, each axis is a linear programme. Its dual is a
least-cost flow of forces, which successive shortest paths solve: a link pulls two boxes together with its weight, and
boxes that touch push back. A link with a negative weight pushes its boxes apart with a constant force. Under the
Euclidean metric the coordinates are still the best rectilinear ones, and only their cost is Euclidean.
"""

from typing import Any, NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.chains import HALT, StopFlag, kernel, kernel_helper

# Lengths and forces below the first are none. The others are how far a box may reach into a wall, or a fixed box.
_TINY, _INTO_WALL, _INTO_FIXED = 1e-9, 5e-8, 1e-7
# Shortest paths from one box, per box, after which rounding errors are to blame for what force is left.
_MOST_PATHS = 4
# A move swaps two boxes if a draw is below the first, pushes one in beside the other if it is below the second, and
# mirrors a cell if it is above the third. Otherwise it only biases a box to one side.
_SWAP_BELOW, _INSERT_BELOW, _MIRROR_ABOVE = 0.35, 0.75, 0.9
# The bias along the other axis, as a share of that along the chosen one, and the chance that a moved box is turned.
_CROSS_BIAS, _TURNING = 0.6, 0.3
# The temperature falls evenly, by this share in all.
_COOLING = 0.9


class SettlingBoxes(NamedTuple):
    """The `movable` boxes, then fixed ones with weights, then zones. Each includes its half of the clearance.

    `centres`, `halves` and `bias` are [box, axis]. The bias shifts a centre only for deciding relative positions, so
    that coordinates stay sums of sizes. `cells` has each box's cell or -1, and `walls` is [low or high, axis].
    `gaps` is empty, or [box, box] over those with weights: the gap that they keep beyond the clearance.
    """

    centres: Floats
    halves: Floats
    bias: Floats
    cells: Ints
    movable: int
    walls: Floats
    gaps: Floats
    euclidean: bool


class _AxisFlow(NamedTuple):
    """One axis's programme, over the boxes with weights and then the origin.

    at[j] - at[i] must be at least least[i, j]. forces[i, j] pulls i towards higher coordinates, and `excess` is their
    sum on each box. `reach`, `before` and `met` are the distances, tree and closed set of Dijkstra's method.
    """

    at: Floats
    least: Floats
    weights: Floats
    forces: Floats
    excess: Floats
    reach: Floats
    before: Ints
    met: Flags


@kernel
def rearrange(
    boxes: SettlingBoxes, weights: Floats, turn: bool, heat: float, moves: int, seed: int, stop: StopFlag
) -> tuple[float, Any, Any]:
    """Settle the boxes, anneal their relative positions, and settle the best again. Returns its cost, centres, halves.

    `weights` has a last row and column of zeros, for the origin. `heat` is the first temperature, as a share of cost.
    """
    np.random.seed(seed)
    matrices = np.empty((3, len(weights), len(weights)))
    cost = least = np.inf
    present = best = boxes
    for move in range(moves + 2):
        start = present if move <= moves else best
        tried = SettlingBoxes(start.centres.copy(), start.halves.copy(), *boxes[2:])
        tried.bias.fill(0.0)
        if 0 < move <= moves:
            _disturb(tried, turn)
        found = _settle(tried, weights, matrices[:2], matrices[2])
        temperature = heat * (1 - _COOLING * move / (moves + 1))
        if found < np.inf and found <= cost * (1 - temperature * np.log(1 - np.random.random())):
            cost, present = found, tried
        if found < least * (1 - _TINY):
            least, best = found, tried
        if stop[HALT]:
            break
    return least, best.centres, best.halves


@kernel
def _disturb(boxes: SettlingBoxes, turn: bool) -> None:
    """Swap two boxes, push one in beside another, or bias it to one side. Units of two cells move with their cells."""
    centres, halves, bias, cells, movable = boxes[:5]
    i, j, draw = int(np.random.random() * movable), int(np.random.random() * len(centres)), np.random.random()
    swap, mirror = draw < _SWAP_BELOW and j < movable, draw > _MIRROR_ABOVE and cells[i] >= 0
    by_cell, ends, chosen_axis = _in_two_cells(cells, i, j), _cell_ends(boxes), int(np.random.random() * 2)
    for axis in range(2):
        own, other, room = centres[i, axis], centres[j, axis], halves[i, axis] + halves[j, axis]
        if by_cell or mirror:
            own = (ends[cells[i], axis, 0] + ends[cells[i], axis, 1]) / 2
        if by_cell:
            other = (ends[cells[j], axis, 0] + ends[cells[j], axis, 1]) / 2
            room = ends[cells[i], axis, 1] - own + ends[cells[j], axis, 1] - other
        shift = other - own if draw < _INSERT_BELOW else 0.0
        aside = 0.0 if swap else room * (2 * np.random.random() - 1) * (1.0 if axis == chosen_axis else _CROSS_BIAS)
        for k in range(movable):
            if mirror:
                if axis == chosen_axis and cells[k] == cells[i]:
                    centres[k, axis] = 2 * own - centres[k, axis]
            elif k == i or (by_cell and cells[k] == cells[i]):
                centres[k, axis], bias[k, axis] = centres[k, axis] + shift, aside
            elif swap and (k == j or (by_cell and cells[k] == cells[j])):
                centres[k, axis] -= shift
    for k in (i, j):
        if turn and k < movable and np.random.random() < _TURNING:
            halves[k, 0], halves[k, 1] = halves[k, 1], halves[k, 0]


@kernel
def _settle(boxes: SettlingBoxes, weights: Floats, least: Floats, forces: Floats) -> float:
    """Move the centres to their best places. The cost is infinite if the boxes do not fit in these relative positions.

    `least` (for each axis) and `forces` are room for those of `_AxisFlow`.
    """
    if not _relate(boxes, _cell_ends(boxes), least):
        return np.inf
    count = len(weights)
    at, tree = np.empty(count), (np.empty(count), np.empty(count, np.int64), np.empty(count, np.bool_))
    for axis in range(2):
        for i in range(count):
            at[i] = boxes.centres[i, axis] if i < count - 1 else 0.0
        if not _separate(at, least[axis]):
            return np.inf
        _balance(_AxisFlow(at, least[axis], weights, forces, np.zeros(count), *tree))
        for i in range(boxes.movable):
            boxes.centres[i, axis] = at[i] - at[-1]
    return _cost(boxes, weights)


@kernel_helper
def _cost(boxes: SettlingBoxes, weights: Floats) -> float:
    """A link that repels costs what its length lacks of the longest possible, so that the sum is never negative."""
    centres, walls, cost = boxes.centres, boxes.walls, 0.0
    longest = walls[1, 0] - walls[0, 0] + walls[1, 1] - walls[0, 1]
    for i in range(len(weights) - 1):
        for j in range(i):
            if weights[i, j]:
                x, y = abs(centres[i, 0] - centres[j, 0]), abs(centres[i, 1] - centres[j, 1])
                length = np.sqrt(x * x + y * y) if boxes.euclidean else x + y
                cost += weights[i, j] * (length if weights[i, j] > 0 else min(length - longest, 0.0))
    return cost


# From relative positions to constraints


@kernel
def _cell_ends(boxes: SettlingBoxes) -> Floats:
    """[cell, axis, low or high]: the ends of each cell."""
    ends = np.empty((len(boxes.cells), 2, 2))
    ends[:, :, 0], ends[:, :, 1] = np.inf, -np.inf
    for i, cell in enumerate(boxes.cells):
        for axis in range(2 if cell >= 0 else 0):
            centre = boxes.centres[i, axis] + boxes.bias[i, axis]
            ends[cell, axis, 0] = min(ends[cell, axis, 0], centre - boxes.halves[i, axis])
            ends[cell, axis, 1] = max(ends[cell, axis, 1], centre + boxes.halves[i, axis])
    return ends


@kernel_helper
def _in_two_cells(cells: Ints, i: int, j: int) -> Any:
    return cells[i] != cells[j] and cells[i] >= 0 and cells[j] >= 0


@kernel_helper
def _relative_position(boxes: SettlingBoxes, ends: Floats, i: int, j: int) -> tuple[int, bool]:
    """The axis along which two boxes, or their two cells, are further apart, and whether j is ahead of i on it."""
    centres, halves, bias, cells = boxes[:4]
    chosen, widest, ahead = 0, -np.inf, True
    for axis in range(2):
        if _in_two_cells(cells, i, j):
            after = ends[cells[j], axis, 0] - ends[cells[i], axis, 1]
            before = ends[cells[i], axis, 0] - ends[cells[j], axis, 1]
            offset, gap = after - before, max(after, before)
        else:
            offset = centres[j, axis] + bias[j, axis] - centres[i, axis] - bias[i, axis]
            gap = abs(offset) - halves[i, axis] - halves[j, axis]
        if gap > widest:
            chosen, widest, ahead = axis, gap, offset >= 0
    return chosen, ahead


@kernel_helper
def _relate(boxes: SettlingBoxes, ends: Floats, least: Floats) -> bool:
    """Fill least[axis, i, j]. Walls and fixed boxes are limits from the origin. False if pins contradict the cells."""
    (centres, halves, _, cells, movable, walls), origin = boxes[:6], least.shape[1] - 1
    least.fill(-np.inf)
    for i in range(origin):
        for axis in range(2):
            least[axis, origin, i] = walls[0, axis] + halves[i, axis] if i < movable else centres[i, axis]
            least[axis, i, origin] = halves[i, axis] - walls[1, axis] if i < movable else -centres[i, axis]
        for j in range(i + 1, len(centres)):
            axis, ahead = _relative_position(boxes, ends, i, j)
            first, second, apart = i if ahead else j, j if ahead else i, halves[i, axis] + halves[j, axis]
            apart += boxes.gaps[i, j] if j < len(boxes.gaps) else 0.0
            if j < movable:
                least[axis, first, second] = apart
            elif i < movable and ahead:
                least[axis, i, origin] = max(least[axis, i, origin], apart - centres[j, axis])
            elif i < movable:
                least[axis, origin, i] = max(least[axis, origin, i], centres[j, axis] + apart)
            elif _in_two_cells(cells, i, j) and centres[second, axis] - centres[first, axis] < apart - _INTO_FIXED:
                return False
    return True


@kernel_helper
def _separate(at: Floats, least: Floats) -> bool:
    """Shift the centres until they keep `least`, first down from the upper limits, then up (Bellman-Ford)."""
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
    return beyond <= _INTO_WALL


# The least-cost flow


@kernel_helper
def _balance(flow: _AxisFlow) -> None:
    """Successive shortest paths, until the forces on every box cancel."""
    at, weights, count = flow.at, flow.weights, len(flow.at)
    for i in range(count):
        for j in range(count):
            flow.forces[i, j] = weights[i, j] * np.sign(at[j] - at[i]) if abs(at[j] - at[i]) > _TINY else 0.0
            flow.excess[i] += flow.forces[i, j]
            if weights[i, j] < 0:
                flow.excess[i] += 0.0 if flow.forces[i, j] else weights[i, j] * np.sign(j - i)
                flow.forces[i, j] = 0.0
    for source in range(count):
        for _ in range(_MOST_PATHS * count):
            sink = _advance(flow, source) if flow.excess[source] > _TINY else -1
            if sink < 0:
                break
            _augment(flow, source, sink)


@kernel_helper
def _advance(flow: _AxisFlow, source: int) -> int:
    """Advance a box, with all that it meets, up to one that is pulled the other way (Dijkstra). Returns that, or -1."""
    at, _, _, _, excess, reach, before, met = flow
    for j in range(len(at)):
        reach[j], met[j] = np.inf, False
    i, reach[source], met[source] = source, 0.0, True
    while excess[i] >= -_TINY:
        closest, nearest = -1, np.inf
        for j in range(len(at)):
            if not met[j]:
                length = reach[i] + _residual_arc(flow, i, j)[0]
                if length < reach[j]:
                    reach[j], before[j] = length, i
                if reach[j] < nearest or (closest >= 0 and reach[j] == nearest and excess[j] < excess[closest]):
                    closest, nearest = j, reach[j]
        if closest < 0:
            return -1
        i, met[closest] = closest, True
    for j in range(len(at)):
        at[j] += reach[i] - reach[j] if met[j] else 0.0
    return i


@kernel_helper
def _augment(flow: _AxisFlow, source: int, sink: int) -> None:
    """Pass on as much of the source's excess force as the path to the sink can carry."""
    amount, j = min(flow.excess[source], -flow.excess[sink]), sink
    while j != source:
        amount, j = min(amount, _residual_arc(flow, flow.before[j], j)[1]), flow.before[j]
    flow.excess[source] -= amount
    flow.excess[sink] += amount
    while sink != source:
        i = flow.before[sink]
        flow.forces[i, sink] -= amount
        flow.forces[sink, i] += amount
        sink = i


@kernel_helper
def _residual_arc(flow: _AxisFlow, i: int, j: int) -> tuple[float, float]:
    """Its length and capacity: how far box i can advance on box j before it is resisted, and by how much at most."""
    offset, least, force = flow.at[j] - flow.at[i], flow.least[i, j], flow.forces[i, j]
    weight = max(flow.weights[i, j], 0.0)
    if offset <= least + _TINY:
        return 0.0, np.inf
    slope = weight if offset > _TINY else -weight
    if force > slope + _TINY:
        return 0.0, force - slope
    if weight > 0 and offset > _TINY and least < 0:
        return offset, 2 * weight
    return offset - least, np.inf
