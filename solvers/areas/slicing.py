"""Metropolis moves on slicing trees: a rectangle is cut in two, again and again, until each leaf has its area.

A tree is a row of nodes in postfix order. A node is a leaf's number, or a cut whose first subtree lies left of or
below its second. A leaf holds a unit, a zone or empty space, and its *plot* is the rectangle that the cuts give it.
"""

from typing import Any, NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.chains import inlined_helper, kernel

SIDE_BY_SIDE, STACKED = -1, -2
# The columns of `SlicingRules.leaves`, and of `Trees.figures`.
AREA, WIDTH, DEPTH, TURNS, PRICE, LEAST_PLOT, PIN_X, PIN_Y = range(8)
TRAVEL, MISFIT, STRETCH = range(3)

# A draw chooses the first move whose limit it is below: move a subtree, swap two, mirror or transpose one, or cut four
# the other way first. Above them all, it resizes a plot or the whole.
_GRAFT, _SWAP, _MIRROR, _TRANSPOSE, _RECUT = 0.45, 0.72, 0.76, 0.78, 0.80
# The chance of going up one more node from a leaf, and the shares of partners that are linked, and that are close kin.
_CLIMB, _LINKED, _KIN = 0.35, 0.35, 0.35
# A step of resizing is between 1 and e ** -_FINEST of the largest; and so many of them stretch the whole.
_FINEST, _STRETCHING = 4.0, 0.15
# A move whose misfit alone would need this share of the travel saved is refused without measuring its travel.
_MOST_SAVED = 0.05
# Less than this is no area and no misfit.
_TINY = 1e-9


class SlicingRules(NamedTuple):
    """`leaves` has a row for each unit and zone: its area, its largest width and depth, whether it turns, the price of
    its misfit, its least plot, and its pin or NaN. Further leaves are empty space.

    `links` and `kept_apart` are [pair, end], with their `weights` and `gaps`. `flexible` lists the leaves whose plots
    may be resized; the last leaf is in no tree, and holds the area that is not in use. `room` is the building's size.
    """

    leaves: Floats
    links: Ints
    weights: Floats
    kept_apart: Ints
    gaps: Floats
    flexible: Ints
    room: Floats
    clearance: float
    euclidean: bool


class Trees(NamedTuple):
    """By tree: its nodes, each leaf's area, and its travel, misfit, and the logarithm of its width over its depth."""

    nodes: Ints
    plots: Floats
    figures: Floats


class _Tree(NamedTuple):
    """By node: its `parent`, and the `first` node of its subtree. By leaf: its `place` among the nodes."""

    nodes: Ints
    plots: Floats
    parent: Ints
    first: Ints
    place: Ints


@kernel
def wander(trees: Trees, best: Trees, rules: SlicingRules, heat: float, penalty: float, moves: int, seed: int) -> Any:
    """Offer each tree so many moves. `best` keeps the tree of least travel that each has met without misfit.

    Returns [tree, leaf, (x, y, width, depth)] of the plots in which they end.
    """
    np.random.seed(seed)
    (count, size), leaves = trees.nodes.shape, trees.plots.shape[1]
    whole, plots, scratch = np.zeros((8, size), np.int64), np.zeros((2, leaves)), np.zeros((size, 6))
    boxes = np.zeros((count, leaves, 4))
    for k in range(count):
        _walk(trees, best, k, rules, (heat, penalty, moves), (whole, plots, scratch), boxes[k])
    return boxes


@inlined_helper
def _walk(trees: Trees, best: Trees, k: int, rules: SlicingRules, run: Any, room: Any, boxes: Floats) -> None:
    """The first and the last step only measure the tree."""
    (heat, penalty, moves), (whole, plots, scratch) = run, room
    now, travel, misfit, stretch = 0, np.inf, np.inf, trees.figures[k, STRETCH]
    _copy(trees.nodes[k], whole[0], 0, whole.shape[1], 0)
    _copy(trees.plots[k], plots[0], 0, plots.shape[1], 0)
    for move in range(moves + 2):
        old, new = _tree(whole, plots, now), _tree(whole, plots, 1 - now)
        _copy(old.nodes, new.nodes, 0, len(old.nodes), 0)
        _copy(old.plots, new.plots, 0, len(old.plots), 0)
        stretched, budget = stretch, np.inf
        if 0 < move <= moves:
            changed, stretched = _change(old, new, rules, stretch)
            if not changed:
                continue
            budget = travel + penalty * misfit - heat * np.log(1 - np.random.random())
        _cut(new, rules, stretched, scratch, boxes)
        new_misfit = _misfit(rules, boxes)
        if budget < np.inf and travel - _MOST_SAVED * abs(travel) + penalty * new_misfit > budget:
            continue
        new_travel = _travel(rules, boxes)
        if new_travel + penalty * new_misfit <= budget:
            now, travel, misfit, stretch = 1 - now, new_travel, new_misfit, stretched
            if not misfit and travel < best.figures[k, TRAVEL]:
                _store(best, k, new, travel, misfit, stretch)
    _store(trees, k, _tree(whole, plots, now), travel, misfit, stretch)


@inlined_helper
def _tree(whole: Ints, plots: Floats, which: int) -> _Tree:
    return _Tree(whole[4 * which], plots[which], whole[4 * which + 1], whole[4 * which + 2], whole[4 * which + 3])


@inlined_helper
def _store(trees: Trees, k: int, tree: _Tree, travel: float, misfit: float, stretch: float) -> None:
    _copy(tree.nodes, trees.nodes[k], 0, len(tree.nodes), 0)
    _copy(tree.plots, trees.plots[k], 0, len(tree.plots), 0)
    trees.figures[k, TRAVEL], trees.figures[k, MISFIT], trees.figures[k, STRETCH] = travel, misfit, stretch


@inlined_helper
def _copy(source: Any, target: Any, start: int, end: int, to: int) -> int:
    """Returns where the copy ends. Unsigned indices spare numba's test for negative ones."""
    for i in range(end - start):
        target[np.uint64(to + i)] = source[np.uint64(start + i)]
    return to + end - start


@inlined_helper
def _below(count: int) -> int:
    return int(np.random.random() * count)


# Moves


@inlined_helper
def _change(old: _Tree, new: _Tree, rules: SlicingRules, stretch: float) -> tuple[bool, float]:
    """Make one move on `new`, a copy of `old`. Returns whether it could be made, and the new stretch."""
    draw = np.random.random() * (1.0 if len(rules.flexible) else _RECUT)
    if draw >= _RECUT:
        step = np.exp(-_FINEST * np.random.random())
        if np.random.random() < _STRETCHING:
            return True, min(max(stretch + step * (np.random.random() - 0.5), -_FINEST), _FINEST)
        return _resize(new.plots, rules, step), stretch
    node, other = _two_nodes(old, rules)
    if draw < _GRAFT:
        return _graft(old, new.nodes, node, other), stretch
    if draw < _SWAP:
        return _swap(old, new.nodes, min(node, other), max(node, other)), stretch
    cut = old.parent[node]
    if draw < _MIRROR:
        _mirror(old, new, cut, STACKED + _below(2))
    elif draw < _TRANSPOSE:
        for i in range(old.first[cut], cut + 1):
            new.nodes[i] = old.nodes[i] if old.nodes[i] >= 0 else SIDE_BY_SIDE + STACKED - old.nodes[i]
    else:
        return _recut(old, new.nodes, old.parent[cut]), stretch
    return True, stretch


@inlined_helper
def _two_nodes(tree: _Tree, rules: SlicingRules) -> tuple[int, int]:
    """At or above the ends of a link, a leaf and its kin, or any two leaves. The root is its own parent."""
    draw, leaves = np.random.random(), len(tree.plots) - 1
    if draw < _LINKED and len(rules.links):
        link, end = _below(len(rules.links)), _below(2)
        node, other = tree.place[rules.links[link, end]], tree.place[rules.links[link, 1 - end]]
    else:
        node, other = tree.place[_below(leaves)], tree.place[_below(leaves)]
    while np.random.random() < _CLIMB:
        node = tree.parent[node]
    if draw > 1 - _KIN:
        other = tree.parent[node]
        while np.random.random() < 0.5:
            other = tree.parent[other]
        return node, other - _below(other - tree.first[other] + 1)
    while np.random.random() < _CLIMB:
        other = tree.parent[other]
    return node, other


@inlined_helper
def _graft(old: _Tree, nodes: Ints, node: int, other: int) -> bool:
    """Take a subtree out, with the cut above it, and put it on any side of another."""
    start, cut, side, to = old.first[node], old.parent[node], _below(4), 0
    if start <= other <= node:
        return False
    before = old.first[other] if side < 2 else other + 1
    for i in range(len(nodes)):
        if i == before and side < 2:
            to = _copy(old.nodes, nodes, start, node + 1, to)
        if i != cut and not start <= i <= node:
            nodes[to], to = old.nodes[i], to + 1
        if i == other:
            to = to if side < 2 else _copy(old.nodes, nodes, start, node + 1, to)
            nodes[to], to = STACKED + side % 2, to + 1
    return True


@inlined_helper
def _swap(old: _Tree, nodes: Ints, earlier: int, later: int) -> bool:
    if old.first[later] <= earlier:
        return False
    to = _copy(old.nodes, nodes, old.first[later], later + 1, old.first[earlier])
    to = _copy(old.nodes, nodes, earlier + 1, old.first[later], to)
    _copy(old.nodes, nodes, old.first[earlier], earlier + 1, to)
    return True


@inlined_helper
def _mirror(old: _Tree, new: _Tree, top: int, kind: int) -> None:
    """The subtrees of every cut of this kind change sides. `new.parent` serves as room for each node's new index."""
    moved = new.parent
    moved[top] = top
    for i in range(top, old.first[top] - 1, -1):
        new.nodes[moved[i]] = old.nodes[i]
        if old.nodes[i] < 0:
            first, second = old.first[i - 1] - 1, i - 1
            if old.nodes[i] == kind:
                first, second = second, first
            moved[second], moved[first] = moved[i] - 1, moved[i] - 2 - second + old.first[second]


@inlined_helper
def _recut(old: _Tree, nodes: Ints, top: int) -> bool:
    """Two columns of two become two rows of two, or the reverse."""
    second, outer = top - 1, old.nodes[top]
    first, inner = old.first[second] - 1, SIDE_BY_SIDE + STACKED - outer
    if old.nodes[first] != inner or old.nodes[second] != inner:
        return False
    middle = old.first[second - 1]
    to = _copy(old.nodes, nodes, first + 1, middle, old.first[first - 1])
    nodes[to] = outer
    to = _copy(old.nodes, nodes, old.first[first - 1], first, to + 1)
    nodes[second], nodes[top] = outer, inner
    return True


@inlined_helper
def _resize(plots: Floats, rules: SlicingRules, step: float) -> bool:
    """Area passes from one flexible plot to another; half the time, one of them is the last."""
    flexible = rules.flexible
    giver, taker, draw = flexible[_below(len(flexible))], flexible[_below(len(flexible))], np.random.random()
    giver, taker = flexible[-1] if draw < 0.25 else giver, flexible[-1] if draw > 0.75 else taker
    least = rules.leaves[giver, LEAST_PLOT] if giver < len(rules.leaves) else _TINY
    amount = min(2 * step, plots[giver] - least)
    plots[giver], plots[taker] = plots[giver] - amount, plots[taker] + amount
    return bool(giver != taker and amount > _TINY)


# Measures


@inlined_helper
def _cut(tree: _Tree, rules: SlicingRules, stretch: float, scratch: Floats, boxes: Floats) -> None:
    """Sum the areas up the tree, and hand rectangles down. `scratch` is [node, (x, y, width, depth, area, share)]."""
    nodes, first, one = tree.nodes, tree.first, np.uint64(1)
    root = np.uint64(len(nodes) - 1)
    for i in range(root + one):
        if nodes[i] >= 0:
            leaf = np.uint64(nodes[i])
            scratch[i, 4], first[i], tree.place[leaf] = tree.plots[leaf], i, i
        else:
            second = np.uint64(i) - one
            left = np.uint64(first[second]) - one
            area = scratch[left, 4] + scratch[second, 4]
            scratch[i, 4], scratch[i, 5], first[i] = area, scratch[left, 4] / area, first[left]
            tree.parent[left] = tree.parent[second] = i
    tree.parent[root], area = root, scratch[root, 4]
    width = min(max(np.sqrt(area * np.exp(stretch)), area / rules.room[1]), rules.room[0])
    scratch[root, 0], scratch[root, 1], scratch[root, 2], scratch[root, 3] = 0.0, 0.0, width, area / width
    for back in range(root + one):
        at = root - np.uint64(back)
        x, y, width, depth = scratch[at, 0], scratch[at, 1], scratch[at, 2], scratch[at, 3]
        if nodes[at] >= 0:
            leaf = np.uint64(nodes[at])
            boxes[leaf, 0], boxes[leaf, 1], boxes[leaf, 2], boxes[leaf, 3] = x + width / 2, y + depth / 2, width, depth
        else:
            second, beside = at - one, nodes[at] == SIDE_BY_SIDE
            left = np.uint64(first[second]) - one
            across, up = (width * scratch[at, 5], 0.0) if beside else (0.0, depth * scratch[at, 5])
            scratch[left, 0], scratch[left, 1] = x, y
            scratch[left, 2], scratch[left, 3] = (across, depth) if beside else (width, up)
            scratch[second, 0], scratch[second, 1] = x + across, y + up
            scratch[second, 2], scratch[second, 3] = width - across, depth - up


@inlined_helper
def _misfit(rules: SlicingRules, boxes: Floats) -> float:
    """How far the plots are from holding what they should, at each leaf's price. A pinned box becomes its pin."""
    leaves, gap, total = rules.leaves, rules.clearance, 0.0
    for i in range(len(leaves)):
        width, depth = boxes[i, 2] - gap, boxes[i, 3] - gap
        if np.isnan(leaves[i, PIN_X]):
            width, depth = max(width, _TINY), max(depth, _TINY)
            usable = min(width, leaves[i, WIDTH]) * min(depth, leaves[i, DEPTH])
            if leaves[i, TURNS]:
                usable = max(usable, min(depth, leaves[i, WIDTH]) * min(width, leaves[i, DEPTH]))
            lacking = leaves[i, AREA] / usable - 1
            # A sliver counts by its root, so that a small unit can pass through one on its way elsewhere.
            lacking = (np.sqrt(1 + 4 * lacking) - 1) / 2 if lacking > _TINY else 0.0
        else:
            lacking = max(abs(boxes[i, 0] - leaves[i, PIN_X]) + (leaves[i, WIDTH] - width) / 2, 0.0)
            lacking += max(abs(boxes[i, 1] - leaves[i, PIN_Y]) + (leaves[i, DEPTH] - depth) / 2, 0.0)
            boxes[i, 0], boxes[i, 1] = leaves[i, PIN_X], leaves[i, PIN_Y]
            boxes[i, 2], boxes[i, 3] = leaves[i, WIDTH] + gap, leaves[i, DEPTH] + gap
        total += leaves[i, PRICE] * lacking if lacking > _TINY else 0.0
    for pair in range(len(rules.gaps)):
        i, j = rules.kept_apart[pair, 0], rules.kept_apart[pair, 1]
        along_x = abs(boxes[i, 0] - boxes[j, 0]) - (boxes[i, 2] + boxes[j, 2]) / 2
        along_y = abs(boxes[i, 1] - boxes[j, 1]) - (boxes[i, 3] + boxes[j, 3]) / 2
        total += (leaves[i, PRICE] + leaves[j, PRICE]) * max(rules.gaps[pair] - max(along_x, along_y), 0.0)
    return total


@inlined_helper
def _travel(rules: SlicingRules, boxes: Floats) -> float:
    links, total = rules.links, 0.0
    for link in range(len(links)):
        i, j = np.uint64(links[link, 0]), np.uint64(links[link, 1])
        x, y = abs(boxes[i, 0] - boxes[j, 0]), abs(boxes[i, 1] - boxes[j, 1])
        total += rules.weights[link] * (np.sqrt(x * x + y * y) if rules.euclidean else x + y)
    return total
