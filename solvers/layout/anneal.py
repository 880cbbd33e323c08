"""Simulated annealing of boxes that may overlap at a price, which rises for each box until it overlaps no more.

Every move sets a box against or in line with another, so layouts come out aligned. `records.py` describes the arrays.
"""

from typing import Any

import numpy as np

from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper
from cellwright.solvers.layout.records import Record, Records

_TOUCH = 1e-7
_STEPS = 120
# The shares of a run after which no overlap is tolerated, and after which only improvements are taken.
_FIRM, _QUENCH = 0.55, 0.92
# A box that is wedged in gets this share of its overlap's price as heat of its own.
_JOLT = 0.1
_HINTS = 128


@kernel_helper
def _gap_x(this: Record, that: Record) -> Any:
    return abs(this.x - that.x) - this.half_width - that.half_width


@kernel_helper
def _gap_y(this: Record, that: Record) -> Any:
    return abs(this.y - that.y) - this.half_depth - that.half_depth


@kernel_helper
def _overlap(this: Record, that: Record) -> Any:
    """The least shift that parts two boxes."""
    depth = -max(_gap_x(this, that), _gap_y(this, that))
    return depth if depth > _TOUCH else 0.0


@kernel_helper
def _gap(this: Record, that: Record) -> Any:
    return max(_gap_x(this, that), 0.0) + max(_gap_y(this, that), 0.0)


@kernel_helper
def _travel(items: Records, i: int, links: Records, drives: Any, rules: Record, share: float) -> float:
    """The cost of an item's links. `share` of each is also added to the item at its other end."""
    item, total = items[i], 0.0
    for k in range(item.first_link, item.last_link):
        other = items[links[k].other]
        distance = abs(item.x - other.x) + abs(item.y - other.y)
        if len(drives):
            driven = item.walk + other.walk + drives[item.stop, other.stop]
            if driven > distance and (_gap(item, other) > rules.reach or _walled(items, item, other, rules)):
                distance = driven
        total += links[k].weight * distance
        if share:
            other.travel += share * links[k].weight * distance
    return total


@kernel_helper
def _walled(items: Records, this: Record, that: Record, rules: Record) -> bool:
    for k in range(rules.passages, rules.solid):
        wall = items[k]
        if abs(this.x + that.x - 2 * wall.x) < abs(this.x - that.x) + 2 * wall.half_width and (
            abs(this.y + that.y - 2 * wall.y) < abs(this.y - that.y) + 2 * wall.half_depth
        ):
            return True
    return False


@kernel_helper
def _crowding(items: Records, i: int, first: int, last: int, share: float, enough: float) -> float:
    """The price of an item's overlaps with a run of items, or at least `enough`. `share` is as for `_travel`."""
    item, total = items[i], 0.0
    for k in range(first, last):
        other = items[k]
        if _gap_x(item, other) < -_TOUCH and k != i and k != item.outline:
            price = (item.stiffness + other.stiffness) * _overlap(item, other)
            other.crowding += share * price
            total += price
            if total > enough:
                break
    return total


@kernel_helper
def _outline(items: Records, i: int) -> None:
    """Fit the outline of this unit's cell around its units."""
    left = bottom = np.inf
    right = top = -np.inf
    k = i
    while True:
        item = items[k]
        left, right = min(left, item.x - item.half_width), max(right, item.x + item.half_width)
        bottom, top = min(bottom, item.y - item.half_depth), max(top, item.y + item.half_depth)
        k = item.mate
        if k == i:
            break
    _put(items[items[i].outline], (left + right) / 2, (bottom + top) / 2, (right - left) / 2, (top - bottom) / 2)


@kernel_helper
def _untidiness(items: Records, outline: Record, rules: Record) -> Any:
    """A cell should be compact, and beside an aisle but not across one."""
    away, across = np.inf, 0.0
    for k in range(rules.linked, rules.passages if rules.frontage else 0):
        away, across = min(away, _gap(outline, items[k])), across + _overlap(outline, items[k])
    size = 2 * outline.pull * (outline.half_width + outline.half_depth)
    return size + rules.frontage * away + rules.straddle * across if rules.frontage else size


@kernel_helper
def _cell_cost(items: Records, i: int, rules: Record) -> Any:
    """The unit's own overlap with other cells counts too, or a row of units would never leave one by one."""
    outline = items[i].outline
    if outline < 0:
        return 0.0
    cost = _crowding(items, outline, rules.solid, len(items), 0.0, np.inf)
    if cost:
        cost += _crowding(items, i, rules.solid, len(items), 0.0, np.inf)
    return cost + _untidiness(items, items[outline], rules)


@kernel_helper
def _disorder(items: Records, i: int, rules: Record) -> float:
    """From 2 for a unit that is in line with nothing near it, down towards 0."""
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


@kernel_helper
def _put(item: Record, x: float, y: float, half_width: float, half_depth: float) -> None:
    item.x, item.y, item.half_width, item.half_depth = x, y, half_width, half_depth


@kernel_helper
def _place(item: Record, box: Any, raster: Records, rules: Record) -> None:
    _put(item, box[0], box[1], box[2], box[3])
    if len(raster):
        x, y = (item.x - rules.raster_x) / rules.raster_step, (item.y - rules.raster_y) / rules.raster_step
        column, row = min(max(round(x), 0), raster.shape[0] - 1), min(max(round(y), 0), raster.shape[1] - 1)
        access = raster[column, row]
        item.stop = access.stop
        item.walk = access.walk + (access.per_x * (x - column) + access.per_y * (y - row)) * rules.raster_step


@kernel_helper
def _box(item: Record) -> Any:
    return item.x, item.y, item.half_width, item.half_depth


@kernel_helper
def _within_walls(x: float, y: float, half_width: float, half_depth: float, rules: Record) -> Any:
    x = min(max(x, rules.left + half_width), rules.right - half_width)
    return x, min(max(y, rules.bottom + half_depth), rules.top - half_depth), half_width, half_depth


@kernel_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _hint(x: float, y: float, rules: Record) -> int:
    """A place's slot in the table of who stood there last."""
    return int(np.floor(x / rules.side)) % _HINTS * _HINTS + int(np.floor(y / rules.side)) % _HINTS


@kernel_helper
def _partner(items: Records, i: int, links: Records, hints: Any, rules: Record, swap: bool) -> Any:
    """Whom to swap with or stand against: any item, a cell mate, one nearby, or one at or near the end of a link."""
    item, draw = items[i], np.random.random()
    if draw < 0.15:
        return _below(rules.movable if swap else rules.solid)
    if item.outline >= 0 and item.mate != i and draw < 0.6:
        for _ in range(1 + _below(12)):
            i = items[i].mate
        return i
    if draw > 0.65 and item.last_link > item.first_link:
        i = links[item.first_link + _below(item.last_link - item.first_link)].other
        if not swap:
            return i
    spread = 4 * rules.side
    x, y = items[i].x + spread * (np.random.random() - 0.5), items[i].y + spread * (np.random.random() - 0.5)
    return hints[_hint(x, y, rules)]


@kernel_helper
def _aligned(own: float, half: float, centre: float, other_half: float, way: int) -> float:
    """Ways 0 and 1 are against the other box, 2 and 3 flush with it, 4 is unmoved, and any other is centred on it."""
    if way < 4:
        return centre + (1 if way % 2 else -1) * (other_half + half if way < 2 else other_half - half)
    return own if way == 4 else centre


@kernel_helper
def _beside(item: Record, other: Record, shape: Any, rules: Record) -> Any:
    """A box for the item against the other one, or slid along one axis until in line with it."""
    ways = 7 if rules.centred else 5
    way_x, way_y = (_below(2), 2 + _below(ways - 2)) if np.random.random() < 0.6 else (_below(ways), 4)
    if np.random.random() < 0.5:
        way_x, way_y = way_y, way_x
    x = _aligned(item.x, shape[0], other.x, other.half_width, way_x)
    return _within_walls(x, _aligned(item.y, shape[1], other.y, other.half_depth, way_y), shape[0], shape[1], rules)


@kernel_helper
def _instead(items: Records, i: int, other: Record, shapes: Any, corner: int, rules: Record) -> Any:
    """A box for the item in the other one's place, in its most similar shape, flush with a corner or centred."""
    best, least = 0, np.inf
    for k in range(items[i].shapes):
        misfit = abs(shapes[i, k, 0] - other.half_width) + abs(shapes[i, k, 1] - other.half_depth)
        if misfit < least:
            best, least = k, misfit
    half_width, half_depth = shapes[i, best, 0], shapes[i, best, 1]
    x = _aligned(0.0, half_width, other.x, other.half_width, 2 + corner % 2 if corner < 4 else 5)
    y = _aligned(0.0, half_depth, other.y, other.half_depth, 2 + corner // 2 if corner < 4 else 5)
    return _within_walls(x, y, half_width, half_depth, rules)


@kernel_helper
def _book(items: Records, i: int, links: Records, drives: Any, rules: Record, share: float, crowded: bool) -> None:
    """Enter an item's costs in its neighbours' accounts (share 1), or take them out (-1)."""
    items[i].travel = _travel(items, i, links, drives, rules, share)
    items[i].crowding = _crowding(items, i, 0, rules.solid, share, np.inf) if crowded else 0.0


@kernel_helper
def _propose(items: Records, i: int, links: Records, shapes: Any, hints: Any, rules: Record) -> Any:
    """A second item, and new boxes for both. A move of one item is written as a swap with itself."""
    item, swap = items[i], np.random.random() < rules.swaps
    j = _partner(items, i, links, hints, rules, swap)
    if swap and j < rules.movable and j != i:
        corner = _below(8 if rules.centred else 4)
        return j, _instead(items, i, items[j], shapes, corner, rules), _instead(items, j, item, shapes, corner, rules)
    shape, size = _below(item.shapes), (item.half_width, item.half_depth)
    box = _beside(
        item, items[j], (shapes[i, shape, 0], shapes[i, shape, 1]) if np.random.random() < 0.4 else size, rules
    )
    return i, box, box


@kernel_helper
def _attempt(
    items: Records,
    i: int,
    j: int,
    boxes: Any,
    links: Records,
    raster: Records,
    drives: Any,
    rules: Record,
    budget: float,
) -> bool:
    """Make the move unless it costs more than the budget. The cheap tests come first."""
    item, other = items[i], items[j]
    moved, was = (i, j), (_box(item), _box(other))
    count, cells = 1 + (i != j), 0 if item.outline < 0 else 1 + (item.outline != other.outline)
    disturbs = item.crowding + other.crowding > _TOUCH or boxes[0] != was[1] or boxes[1] != was[0]
    for k in range(count):
        # The most that alignment can gain is granted now, and taken back last.
        budget += items[moved[k]].travel + items[moved[k]].crowding + 2 * rules.order
        budget += _cell_cost(items, moved[k], rules) if k < cells else 0.0
    for k in range(count):
        _place(items[moved[k]], boxes[k], raster, rules)
    for k in range(count):
        budget -= _travel(items, moved[k], links, drives, rules, 0.0)
    for k in range(count if disturbs and budget > 0 else 0):
        budget -= _crowding(items, moved[k], 0, rules.solid, 0.0, budget)
    cells = cells if budget > 0 else 0
    for k in range(cells):
        _outline(items, moved[k])
    for k in range(cells):
        budget -= _cell_cost(items, moved[k], rules)
    aligning = count if rules.order and budget > 0 else 0
    for k in range(aligning):
        budget -= rules.order * _disorder(items, moved[k], rules)
    for k in range(count):
        _place(items[moved[k]], was[k], raster, rules)
    for k in range(aligning):
        budget -= rules.order * (2 - _disorder(items, moved[k], rules))
    for k in range(count if budget > 0 else 0):
        _book(items, moved[k], links, drives, rules, -1.0, disturbs)
        _place(items[moved[k]], boxes[k], raster, rules)
        _book(items, moved[k], links, drives, rules, 1.0, disturbs)
    for k in range(0 if budget > 0 else cells):
        _outline(items, moved[k])
    return budget > 0


@kernel_helper
def _stiffen(items: Records, rules: Record, tolerated: float) -> None:
    for i in range(len(items)):
        item = items[i]
        if item.crowding > 2 * item.stiffness * tolerated:
            item.stiffness *= 1.25
        elif tolerated and i < rules.movable:
            item.stiffness = max(item.stiffness * 0.9, 0.1 * item.pull)


@kernel_helper
def _audit(items: Records, links: Records, raster: Records, drives: Any, rules: Record) -> tuple[float, float]:
    """Recompute all accounts. Returns the layout's cost, and the price of its overlaps."""
    cost = crowding = 0.0
    for i in range(rules.linked):
        _place(items[i], _box(items[i]), raster, rules)
        if items[i].outline >= 0:
            _outline(items, i)
    for i in range(rules.linked):
        _book(items, i, links, drives, rules, 0.0, i < rules.movable)
        cost, crowding = cost + items[i].travel / 2, crowding + items[i].crowding
        cost += rules.order * _disorder(items, i, rules) if rules.order else 0.0
    for i in range(rules.solid, len(items)):
        items[i].crowding = _crowding(items, i, rules.solid, len(items), 0.0, np.inf)
        cost, crowding = cost + _untidiness(items, items[i], rules), crowding + items[i].crowding
    return cost, crowding


@kernel
def anneal(
    items: Records,
    links: Records,
    shapes: Any,
    raster: Records,
    drives: Any,
    settings: Records,
    sweeps: int,
    seed: int,
    stop: StopFlag,
) -> tuple[float, Any]:
    """The cost (infinite if none) and boxes of the best layout without overlap. The last one stays in `items`."""
    np.random.seed(seed)
    rules, hints = settings[0], np.empty(_HINTS * _HINTS, np.int64)
    for slot in range(len(hints)):
        hints[slot] = slot % rules.movable
    for i in range(rules.movable):
        hints[_hint(items[i].x, items[i].y, rules)] = i
    best, least = np.empty((rules.movable, 4)), np.inf
    for step in range(_STEPS + 1):
        cost, crowding = _audit(items, links, raster, drives, rules)
        if not crowding and cost < least:
            least = cost
            for i in range(rules.movable):
                best[i, 0], best[i, 1], best[i, 2], best[i, 3] = _box(items[i])
        if step == _STEPS or stop[HALT] or not sweeps:
            break
        progress = step / (_STEPS - 1)
        heat = rules.hot * (rules.cold / rules.hot) ** (progress / _QUENCH) if progress < _QUENCH else 0.0
        _stiffen(items, rules, rules.give * max(0.0, 1 - progress / _FIRM))
        if crowding:
            _audit(items, links, raster, drives, rules)
        for sweep in range(sweeps // _STEPS + 1):
            if sweep and 100 * (step + 1) < stop[DUE] * _STEPS:
                stop[HURRIED] = 1
                break
            for i in range(0 if stop[HALT] else rules.movable):
                j, box, other_box = _propose(items, i, links, shapes, hints, rules)
                budget = -(heat + _JOLT * items[i].crowding) * np.log(1 - np.random.random())
                if box != _box(items[i]) and _attempt(
                    items, i, j, (box, other_box), links, raster, drives, rules, budget
                ):
                    hints[_hint(box[0], box[1], rules)], hints[_hint(other_box[0], other_box[1], rules)] = i, j
    return least, best
