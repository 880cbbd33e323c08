"""Simulated annealing of boxes that may overlap at a penalty, which rises for each box until it overlaps no more.

Every move sets a box against or in line with another, so layouts come out aligned. A box is a tuple (x, y, half width,
half depth), and `records.py` describes the records.
"""

from typing import Any, NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, inlined_helper, kernel, kernel_helper
from cellwright.solvers.layout.records import Record, Records

# Boxes that overlap by less than this only touch.
_TOUCH = 1e-7
# The number of temperatures, and the shares of them after which no overlap is tolerated, and only gains are taken.
_STEPS, _STRICT_FROM, _GREEDY_FROM = 120, 0.55, 0.92
# At each temperature, the penalty of a box that overlaps too much rises, and that of another falls, though not below
# a share of its weight.
_PENALTY_RISE, _PENALTY_FALL, _LEAST_PENALTY = 1.25, 0.9, 0.1
# A box that is wedged in is hotter than the others by this share of the cost of its overlaps.
_WEDGED_HEAT = 0.1
# A partner is any item if a draw is below the first, else a unit of the same cell if it is below the second, and at the
# end of a link if it is above the third. Otherwise it is a neighbour.
_ANY_BELOW, _CELL_BELOW, _LINK_ABOVE = 0.15, 0.6, 0.65
# How far round its cell's ring a partner may be, and the side of the square that holds neighbours, in units' sides.
_RING_STEPS, _NEIGHBOURHOOD = 12, 4
# The shares of single moves that set a box against its partner rather than slide it, and that draw a new shape.
_ABUTTING, _RESHAPING = 0.6, 0.4
# Neighbours are found in a spatial hash of this many squares a side.
_HASH_SIDE = 128
# Along an axis, a box may stand against its partner (0 and 1), flush with it (2 and 3), unmoved, or centred on it.
_FLUSH, _UNMOVED, _CENTRED = 2, 4, 5


class AnnealingArrays(NamedTuple):
    """`shapes` is [movable item, shape, axis]: the half sizes that each may take.

    On a floor with aisles, `raster` is [column, row] of `ACCESS` and `drives` is [stop, stop]. Else both are empty.
    """

    items: Records
    links: Records
    shapes: Floats
    raster: Records
    drives: Any


class _BoxMove(NamedTuple):
    """The first `size` of `items` go from their `old` boxes to `new` ones, and the first `cells` change an outline."""

    items: tuple[int, int]
    size: int
    cells: int
    old: Any
    new: Any
    changes_overlaps: bool


@kernel
def anneal(arrays: AnnealingArrays, settings: Records, sweeps: int, seed: int, stop: StopFlag) -> tuple[float, Any]:
    """The cost (infinite if none) and boxes of the best layout without overlap. The last one stays in the `items`.

    `settings` is one record of `RULES`. A sweep offers each movable box one move; with none, the layout is only rated.
    """
    np.random.seed(seed)
    items, rules, last_at = arrays.items, settings[0], np.empty(_HASH_SIDE * _HASH_SIDE, np.int64)
    for slot in range(len(last_at)):
        last_at[slot] = slot % rules.movable
    for i in range(rules.movable):
        last_at[_slot(items[i].x, items[i].y, rules)] = i
    best, least = np.empty((rules.movable, 4)), np.inf
    for step in range(_STEPS + 1):
        cost, overlap_cost = _recompute_costs(arrays, rules)
        if not overlap_cost and cost < least:
            least = cost
            for i in range(rules.movable):
                best[i, 0], best[i, 1], best[i, 2], best[i, 3] = _box(items[i])
        if step == _STEPS or stop[HALT] or not sweeps:
            break
        progress = step / (_STEPS - 1)
        heat = rules.hot * (rules.cold / rules.hot) ** (progress / _GREEDY_FROM) if progress < _GREEDY_FROM else 0.0
        _adapt_penalties(items, rules, rules.tolerance * max(0.0, 1 - progress / _STRICT_FROM))
        if overlap_cost:
            _recompute_costs(arrays, rules)
        for sweep in range(sweeps // _STEPS + 1):
            if sweep and 100 * (step + 1) < stop[DUE] * _STEPS:
                stop[HURRIED] = 1
                break
            if not stop[HALT]:
                _sweep(arrays, rules, last_at, heat)
    return least, best


@kernel_helper
def _sweep(arrays: AnnealingArrays, rules: Record, last_at: Any, heat: float) -> None:
    """Offer each movable box a move. `last_at` is the spatial hash: who last moved to each square."""
    for i in range(rules.movable):
        j, box, other_box = _propose(arrays, rules, last_at, i)
        budget = -(heat + _WEDGED_HEAT * arrays.items[i].overlap_cost) * np.log(1 - np.random.random())
        if box != _box(arrays.items[i]) and _try_move(arrays, rules, i, j, (box, other_box), budget):
            last_at[_slot(box[0], box[1], rules)], last_at[_slot(other_box[0], other_box[1], rules)] = i, j


@kernel_helper
def _adapt_penalties(items: Records, rules: Record, tolerated: float) -> None:
    for i in range(len(items)):
        item = items[i]
        if item.overlap_cost > 2 * item.penalty * tolerated:
            item.penalty *= _PENALTY_RISE
        elif tolerated and i < rules.movable:
            item.penalty = max(item.penalty * _PENALTY_FALL, _LEAST_PENALTY * item.weight)


# Proposing a move


@kernel_helper
def _propose(arrays: AnnealingArrays, rules: Record, last_at: Any, i: int) -> Any:
    """A second item, and new boxes for both. A move of one item is written as a swap with itself."""
    items, shapes = arrays.items, arrays.shapes
    item, swap = items[i], np.random.random() < rules.swaps
    j = _partner(arrays, rules, last_at, i, swap)
    if swap and j < rules.movable and j != i:
        corner = _below(8 if rules.centred else 4)
        return j, _instead(arrays, rules, i, items[j], corner), _instead(arrays, rules, j, item, corner)
    shape, halves = _below(item.shapes), (item.half_width, item.half_depth)
    if np.random.random() < _RESHAPING:
        halves = shapes[i, shape, 0], shapes[i, shape, 1]
    gap = 0.0
    for k in range(item.first_gap, item.last_gap):
        gap += arrays.links[k].gap * (arrays.links[k].other == j)
    box = _beside(item, items[j], halves, gap, rules)
    return i, box, box


@kernel_helper
def _partner(arrays: AnnealingArrays, rules: Record, last_at: Any, i: int, swap: bool) -> Any:
    """Whom to swap with or stand against: any item, one of its cell, a neighbour, or one at or near a link's end."""
    items, item, draw = arrays.items, arrays.items[i], np.random.random()
    if draw < _ANY_BELOW:
        return _below(rules.movable if swap else rules.solid)
    if item.outline >= 0 and item.next_in_cell != i and draw < _CELL_BELOW:
        for _ in range(1 + _below(_RING_STEPS)):
            i = items[i].next_in_cell
        return i
    if draw > _LINK_ABOVE and item.last_link > item.first_link:
        i = arrays.links[item.first_link + _below(item.last_link - item.first_link)].other
        if not swap:
            return i
    spread = _NEIGHBOURHOOD * rules.side
    x, y = items[i].x + spread * (np.random.random() - 0.5), items[i].y + spread * (np.random.random() - 0.5)
    return last_at[_slot(x, y, rules)]


@kernel_helper
def _beside(item: Record, other: Record, halves: Any, gap: float, rules: Record) -> Any:
    """A box of these half sizes against the other item but for the gap, or slid along an axis until in line with it."""
    # Where centring is allowed, it is twice as likely as any other way.
    ways = _CENTRED + 2 if rules.centred else _CENTRED
    abutting = np.random.random() < _ABUTTING
    way_x, way_y = (_below(_FLUSH), _FLUSH + _below(ways - _FLUSH)) if abutting else (_below(ways), _UNMOVED)
    if np.random.random() < 0.5:
        way_x, way_y = way_y, way_x
    x = _aligned(item.x, halves[0], other.x, other.half_width + gap * (way_x < _FLUSH), way_x)
    y = _aligned(item.y, halves[1], other.y, other.half_depth + gap * (way_y < _FLUSH), way_y)
    return _within_walls(x, y, halves[0], halves[1], rules)


@kernel_helper
def _instead(arrays: AnnealingArrays, rules: Record, i: int, other: Record, corner: int) -> Any:
    """A box for item i in the other's place, in its most similar shape: flush with corner 0 to 3, else centred."""
    shapes, best, least = arrays.shapes, 0, np.inf
    for k in range(arrays.items[i].shapes):
        misfit = abs(shapes[i, k, 0] - other.half_width) + abs(shapes[i, k, 1] - other.half_depth)
        if misfit < least:
            best, least = k, misfit
    half_width, half_depth = shapes[i, best, 0], shapes[i, best, 1]
    x = _aligned(0.0, half_width, other.x, other.half_width, _FLUSH + corner % 2 if corner < 4 else _CENTRED)
    y = _aligned(0.0, half_depth, other.y, other.half_depth, _FLUSH + corner // 2 if corner < 4 else _CENTRED)
    return _within_walls(x, y, half_width, half_depth, rules)


@kernel_helper
def _aligned(own: float, half: float, centre: float, other_half: float, way: int) -> float:
    """The centre along one axis of a box that stands in this way to another."""
    if way < _UNMOVED:
        return centre + (1 if way % 2 else -1) * (other_half + half if way < _FLUSH else other_half - half)
    return own if way == _UNMOVED else centre


@kernel_helper
def _within_walls(x: float, y: float, half_width: float, half_depth: float, rules: Record) -> Any:
    x = min(max(x, rules.left + half_width), rules.right - half_width)
    return x, min(max(y, rules.bottom + half_depth), rules.top - half_depth), half_width, half_depth


@kernel_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _slot(x: float, y: float, rules: Record) -> int:
    """A place's square in the spatial hash."""
    return int(np.floor(x / rules.side)) % _HASH_SIDE * _HASH_SIDE + int(np.floor(y / rules.side)) % _HASH_SIDE


# Judging and making a move


@kernel_helper
def _try_move(arrays: AnnealingArrays, rules: Record, i: int, j: int, boxes: Any, budget: float) -> bool:
    """Make the move unless it raises the cost by more than the budget.

    The old costs are added to the budget and the new ones taken off it, those that are quickest to find first.
    """
    items, move = arrays.items, _describe(arrays.items, i, j, boxes)
    budget = _plus_old_costs(items, rules, move, budget)
    _place_all(arrays, rules, move, move.new)
    budget = _less_travel_and_overlaps(arrays, rules, move, budget)
    if budget <= 0:
        _place_all(arrays, rules, move, move.old)
        return False
    _fit_outlines(items, move)
    for k in range(move.cells):
        budget -= _cell_cost(items, move.items[k], rules)
    aligning = move.size if rules.misalignment and budget > 0 else 0
    for k in range(aligning):
        budget -= rules.misalignment * _misalignment(items, move.items[k], rules)
    _place_all(arrays, rules, move, move.old)
    for k in range(aligning):
        budget -= rules.misalignment * (2 - _misalignment(items, move.items[k], rules))
    if budget > 0:
        _commit(arrays, rules, move)
    else:
        _fit_outlines(items, move)
    return budget > 0


@kernel_helper
def _describe(items: Records, i: int, j: int, new: Any) -> _BoxMove:
    """Two boxes that overlap nothing, keep no gap, and exactly trade places will overlap nothing."""
    item, other = items[i], items[j]
    old, cells = (_box(item), _box(other)), 0 if item.outline < 0 else 1 + (item.outline != other.outline)
    changes_overlaps = item.overlap_cost + other.overlap_cost > _TOUCH or new[0] != old[1] or new[1] != old[0]
    changes_overlaps = changes_overlaps or item.last_gap > item.first_gap or other.last_gap > other.first_gap
    return _BoxMove((i, j), 1 + (i != j), cells, old, new, changes_overlaps)


@kernel_helper
def _plus_old_costs(items: Records, rules: Record, move: _BoxMove, budget: float) -> float:
    """Misalignment is slow to find, so it counts at its worst for now. `_try_move` takes the excess back last."""
    for k in range(move.size):
        budget += items[move.items[k]].travel + items[move.items[k]].overlap_cost + 2 * rules.misalignment
        budget += _cell_cost(items, move.items[k], rules) if k < move.cells else 0.0
    return budget


@kernel_helper
def _less_travel_and_overlaps(arrays: AnnealingArrays, rules: Record, move: _BoxMove, budget: float) -> float:
    for k in range(move.size):
        budget -= _travel(arrays, rules, move.items[k], 0.0)
    if move.changes_overlaps and budget > 0:
        for k in range(move.size):
            budget -= _overlap_cost(arrays.items, move.items[k], 0, rules.solid, 0.0, budget)
            budget -= _crowding_cost(arrays, move.items[k], 0.0)
    return budget


@kernel_helper
def _commit(arrays: AnnealingArrays, rules: Record, move: _BoxMove) -> None:
    for k in range(move.size):
        _update_costs(arrays, rules, move.items[k], -1.0, move.changes_overlaps)
        _place(arrays.items[move.items[k]], move.new[k], arrays.raster, rules)
        _update_costs(arrays, rules, move.items[k], 1.0, move.changes_overlaps)


@kernel_helper
def _place_all(arrays: AnnealingArrays, rules: Record, move: _BoxMove, boxes: Any) -> None:
    for k in range(move.size):
        _place(arrays.items[move.items[k]], boxes[k], arrays.raster, rules)


@kernel_helper
def _place(item: Record, box: Any, raster: Records, rules: Record) -> None:
    """Give the item this box, and look up its way to an aisle."""
    item.x, item.y, item.half_width, item.half_depth = box
    if len(raster):
        x, y = (item.x - rules.raster_x) / rules.raster_step, (item.y - rules.raster_y) / rules.raster_step
        column, row = min(max(round(x), 0), raster.shape[0] - 1), min(max(round(y), 0), raster.shape[1] - 1)
        access = raster[column, row]
        item.stop = access.stop
        item.walk = access.walk + (access.per_x * (x - column) + access.per_y * (y - row)) * rules.raster_step


@kernel_helper
def _fit_outlines(items: Records, move: _BoxMove) -> None:
    for k in range(move.cells):
        _fit_outline(items, move.items[k])


@kernel_helper
def _fit_outline(items: Records, i: int) -> None:
    """Fit the outline of this unit's cell around its units."""
    left = bottom = np.inf
    right = top = -np.inf
    k, outline = i, items[items[i].outline]
    while True:
        item = items[k]
        left, right = min(left, item.x - item.half_width), max(right, item.x + item.half_width)
        bottom, top = min(bottom, item.y - item.half_depth), max(top, item.y + item.half_depth)
        k = item.next_in_cell
        if k == i:
            break
    outline.x, outline.half_width = (left + right) / 2, (right - left) / 2
    outline.y, outline.half_depth = (bottom + top) / 2, (top - bottom) / 2


# Costs


@kernel_helper
def _recompute_costs(arrays: AnnealingArrays, rules: Record) -> tuple[float, float]:
    """Work out every item's costs afresh. Returns the layout's cost, and that of its overlaps."""
    items, cost, overlap_cost = arrays.items, 0.0, 0.0
    for i in range(rules.linked):
        _place(items[i], _box(items[i]), arrays.raster, rules)
        if items[i].outline >= 0:
            _fit_outline(items, i)
    for i in range(rules.linked):
        _update_costs(arrays, rules, i, 0.0, i < rules.movable)
        cost, overlap_cost = cost + items[i].travel / 2, overlap_cost + items[i].overlap_cost
        cost += rules.misalignment * _misalignment(items, i, rules) if rules.misalignment else 0.0
    for i in range(rules.solid, len(items)):
        items[i].overlap_cost = _overlap_cost(items, i, rules.solid, len(items), 0.0, np.inf)
        cost, overlap_cost = cost + _outline_cost(items, items[i], rules), overlap_cost + items[i].overlap_cost
    return cost, overlap_cost


@kernel_helper
def _update_costs(arrays: AnnealingArrays, rules: Record, i: int, sign: float, with_overlaps: bool) -> None:
    """Store an item's costs. With `sign` 1 they are added to those of the other items concerned, with -1 taken off."""
    item = arrays.items[i]
    item.travel = _travel(arrays, rules, i, sign)
    item.overlap_cost = 0.0
    if with_overlaps:
        item.overlap_cost = _overlap_cost(arrays.items, i, 0, rules.solid, sign, np.inf) + _crowding_cost(
            arrays, i, sign
        )


@kernel_helper
def _travel(arrays: AnnealingArrays, rules: Record, i: int, sign: float) -> float:
    """The weight x distance of an item's links. `sign` is as for `_update_costs`."""
    items, links, drives = arrays.items, arrays.links, arrays.drives
    item, total = items[i], 0.0
    for k in range(item.first_link, item.last_link):
        other = items[links[k].other]
        x, y = abs(item.x - other.x), abs(item.y - other.y)
        distance = np.sqrt(x * x + y * y) if rules.euclidean else x + y
        if len(drives):
            driven = item.walk + other.walk + drives[item.stop, other.stop]
            if driven > distance and (_gap(item, other) > rules.reach or _blocked_between(items, item, other, rules)):
                distance = driven
        total += links[k].weight * distance
        if sign:
            other.travel += sign * links[k].weight * distance
    return total


@kernel_helper
def _overlap_cost(items: Records, i: int, first: int, last: int, sign: float, enough: float) -> float:
    """The cost of an item's overlaps with items[first:last], or at least `enough`. `sign` is as for `_update_costs`."""
    item, total = items[i], 0.0
    for k in range(first, last):
        other = items[k]
        if _gap_x(item, other) < -_TOUCH and k != i and k != item.outline:
            cost = (item.penalty + other.penalty) * _overlap(item, other)
            other.overlap_cost += sign * cost
            total += cost
            if total > enough:
                break
    return total


@inlined_helper
def _crowding_cost(arrays: AnnealingArrays, i: int, sign: float) -> float:
    """What an item's least gaps lack costs as much as overlap. `sign` is as for `_update_costs`."""
    item, total = arrays.items[i], 0.0
    for k in range(item.first_gap, item.last_gap):
        other = arrays.items[arrays.links[k].other]
        lacking = arrays.links[k].gap - max(_gap_x(item, other), _gap_y(item, other))
        cost = (item.penalty + other.penalty) * lacking if lacking > _TOUCH else 0.0
        other.overlap_cost += sign * cost
        total += cost
    return total


@kernel_helper
def _cell_cost(items: Records, i: int, rules: Record) -> Any:
    """The cost of this unit's cell. Its own overlap with other cells counts too, or a row would never leave one."""
    outline = items[i].outline
    if outline < 0:
        return 0.0
    cost = _overlap_cost(items, outline, rules.solid, len(items), 0.0, np.inf)
    if cost:
        cost += _overlap_cost(items, i, rules.solid, len(items), 0.0, np.inf)
    return cost + _outline_cost(items, items[outline], rules)


@kernel_helper
def _outline_cost(items: Records, outline: Record, rules: Record) -> Any:
    """A cell should be compact, and beside an aisle but not across one."""
    away, across = np.inf, 0.0
    for k in range(rules.linked, rules.passages if rules.frontage else 0):
        away, across = min(away, _gap(outline, items[k])), across + _overlap(outline, items[k])
    size = 2 * outline.weight * (outline.half_width + outline.half_depth)
    return size + rules.frontage * away + rules.straddle * across if rules.frontage else size


@kernel_helper
def _misalignment(items: Records, i: int, rules: Record) -> float:
    """From 2 for a unit that is in line with nothing near it, down towards 0. Touching an aisle counts twice."""
    item, along_x, along_y = items[i], 1, 1
    for k in range(rules.passages):
        other = items[k]
        if k != i and _gap(item, other) < rules.side:
            x, y = abs(item.x - other.x), abs(item.y - other.y)
            along_x += x < _TOUCH or abs(x - abs(item.half_width - other.half_width)) < _TOUCH
            along_y += y < _TOUCH or abs(y - abs(item.half_depth - other.half_depth)) < _TOUCH
            if k >= rules.linked:
                along_x += 2 * (abs(_gap_x(item, other)) < _TOUCH)
                along_y += 2 * (abs(_gap_y(item, other)) < _TOUCH)
    return 1 / along_x + 1 / along_y


# Geometry


@kernel_helper
def _box(item: Record) -> Any:
    return item.x, item.y, item.half_width, item.half_depth


@kernel_helper
def _gap_x(this: Record, that: Record) -> Any:
    return abs(this.x - that.x) - this.half_width - that.half_width


@kernel_helper
def _gap_y(this: Record, that: Record) -> Any:
    return abs(this.y - that.y) - this.half_depth - that.half_depth


@kernel_helper
def _gap(this: Record, that: Record) -> Any:
    return max(_gap_x(this, that), 0.0) + max(_gap_y(this, that), 0.0)


@kernel_helper
def _overlap(this: Record, that: Record) -> Any:
    """The least shift that parts two boxes."""
    depth = -max(_gap_x(this, that), _gap_y(this, that))
    return depth if depth > _TOUCH else 0.0


@kernel_helper
def _blocked_between(items: Records, this: Record, that: Record, rules: Record) -> bool:
    """Whether a blocked zone reaches into the rectangle that the two centres span."""
    for k in range(rules.passages, rules.solid):
        zone = items[k]
        across_x = abs(this.x + that.x - 2 * zone.x) < abs(this.x - that.x) + 2 * zone.half_width
        if across_x and abs(this.y + that.y - 2 * zone.y) < abs(this.y - that.y) + 2 * zone.half_depth:
            return True
    return False
