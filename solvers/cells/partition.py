"""Simulated annealing that splits a weighted graph into cells.

The nodes are the units, followed for efficacy and exceptional elements by the parts. A cell is worth the edges inside
it, or for similarity the edges of its best median. Efficacy is a ratio; with r the best so far, moves are judged by
(1 + r) * ones inside - r * area, which is Dinkelbach's linear form. A move takes a node to another cell, and with it
a second node (its partner) where the first alone would break a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints, owners
from cellwright.solvers.cells.bounds import CellBounds, bounds_of, random_start
from cellwright.solvers.cells.problem import FREE, CellsProblem, starts
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper, run_chains
from cellwright.solvers.solved import Limits

# Tuning.
#
# The chains, and the most moves of one cooling. Medians cost more to update, so theirs halve at so many units.
_CHAINS, _MOST_MOVES, _MANY_MEDIANS, _MOVES_PER_TEMPERATURE = 4, 4.4e6, 50, 256
# A cooling makes free nodes squared times a factor in moves, for efficacy and for the others, up to so many a node.
_MOVES_FOR_EFFICACY, _MOVES_FACTOR, _MOST_MOVES_PER_NODE = 15, 6, 1_500
# A small graph does better with many short coolings than with a few long ones. With known cells, few will do.
_MOST_COOLINGS, _KNOWN_CELLS_COOLINGS = 32, 2
# The first temperature as a share of what holds a node in its cell; its least, and the last, as shares of a light edge
# (this quantile). Area pushes units apart, so efficacy melts sooner. A graph without edges has fixed temperatures.
_RANGE_FOR_EFFICACY, _RANGE_FOR_MEDIANS, _RANGE, _LIGHT = (0.2, 0.5, 0.12), (0.2, 0, 0.02), (0.8, 1, 0.15), 0.25
_WITHOUT_EDGES = 1.0, 0.1
# A node draws any cell once, and once more for each so many neighbours. One unit move in so many is a needless swap.
_NEIGHBOURS_PER_RANDOM_CELL, _UNIT_SWAP = 4, 8
# A loss of this many temperatures is refused without a draw. A record must be better by this share.
_HOPELESS_LOSS, _LEAST_GAIN = 12, 1e-10

# The two sides of the graph.
_UNIT, _PART = 0, 1


class _CellGraph(NamedTuple):
    """Node n has the `neighbour`s from `first[n]` up to `first[n + 1]`, each by an edge of that `strength`."""

    edge: Floats  # [unit, node]: the same edges as a matrix
    first: Ints
    neighbour: Ints
    strength: Floats
    weight: Floats  # of a node: a part's where area counts, else zero
    free: Ints  # the nodes that may move
    pinned: Ints  # the cell of a node, or FREE
    by_median: bool


class _Partition(NamedTuple):
    """One chain's cells, with the sums that make a move quick to judge."""

    cell: Ints  # of a node
    degree: Floats  # [cell, node]: the strength of the node's edges into the cell
    members: Ints  # [cell, side]
    weight: Floats  # of a cell's nodes
    opened: Ints  # one entry: how many cells have a unit


def anneal_graph(problem: CellsProblem, links: Floats | None, limits: Limits) -> tuple[Ints, bool]:
    """The best cell of each node, and whether time ran out.

    The graph is of these [unit, unit] links, or without them of the machine-part matrix.
    """
    graph, bounds = _graph_of(problem, links), bounds_of(problem)
    if not (free := len(graph.free)):
        return graph.pinned, False
    most = _MOST_MOVES / (1 + problem.units / _MANY_MEDIANS) if graph.by_median else _MOST_MOVES
    factor = _MOVES_FOR_EFFICACY if graph.weight.any() else _MOVES_FACTOR
    moves = min(min(_MOST_MOVES_PER_NODE, factor * free) * free, most)
    coolings = int(np.clip(most / _CHAINS // moves, 1, min(free, _MOST_COOLINGS)))
    cooling = np.geomspace(*_temperatures(graph), max(2, limits.scaled(moves) // _MOVES_PER_TEMPERATURE))
    schedule = np.tile(cooling, coolings if problem.free_units else _KNOWN_CELLS_COOLINGS)

    def chain(seed: int, stop: StopFlag) -> tuple[float, Ints]:
        best = np.concatenate(random_start(problem, bounds, seed))[: len(graph.pinned)]
        return _anneal(graph, bounds, _partition_of(graph, best.copy(), bounds.most), best, schedule, seed, stop), best

    results, late = run_chains(chain, _CHAINS, limits)
    return max(results, key=lambda found: found[0])[1], late


def _graph_of(problem: CellsProblem, edge: Floats | None) -> _CellGraph:
    """The graph of these edges between units, or without them of units and the parts that they can process."""
    pinned, weight = problem.pinned_cell, np.zeros(problem.units)
    if edge is None:
        matrix = problem.able.T[problem.group_of_unit] * problem.weight
        edge = np.hstack([np.zeros((problem.units, problem.units)), matrix])
        pinned = np.concatenate([pinned, problem.pinned_home])
        weight = np.concatenate([weight, problem.weight * (problem.objective == "efficacy")])
    unit, node = np.nonzero(edge)
    back = node >= problem.units
    ends, others = np.concatenate([unit, node[back]]), np.concatenate([node, unit[back]])
    order = np.argsort(ends, kind="stable")
    strength = edge[np.minimum(ends, others), np.maximum(ends, others)][order]
    first, free = starts(ends[order], len(pinned)), np.flatnonzero(pinned == FREE)
    by_median = problem.objective == "similarity"
    return _CellGraph(np.ascontiguousarray(edge), first, others[order], strength, weight, free, pinned, by_median)


def _partition_of(graph: _CellGraph, cell: Ints, cells: int) -> _Partition:
    degree, members = np.zeros((cells, len(cell))), np.zeros((cells, 2), np.int64)
    np.add.at(degree, (cell[graph.neighbour], owners(graph.first)), graph.strength)
    np.add.at(members, (cell, np.where(np.arange(len(cell)) < len(graph.edge), _UNIT, _PART)), 1)
    opened = np.array([np.count_nonzero(members[:, _UNIT])])
    return _Partition(cell, degree, members, np.bincount(cell, graph.weight, cells).astype(float), opened)


def _temperatures(graph: _CellGraph) -> tuple[float, float]:
    """From where a typical node's edges no longer hold it, down to where a light edge does."""
    if not len(graph.strength):
        return _WITHOUT_EDGES
    hot, least, cold = _RANGE_FOR_MEDIANS if graph.by_median else _RANGE_FOR_EFFICACY if graph.weight.any() else _RANGE
    hold = graph.strength.max() if graph.by_median else math.sqrt((graph.edge**2).sum() / len(graph.edge))
    light = float(np.quantile(graph.strength, _LIGHT))
    return max(hot * hold, least * light), cold * light


@kernel
def _anneal(
    graph: _CellGraph, bounds: CellBounds, now: _Partition, best: Ints, schedule: Floats, seed: int, stop: StopFlag
) -> float:
    """Go through the temperatures of `schedule`. Returns the best value, and writes each node's cell to `best`."""
    np.random.seed(seed)
    ones, inside, area = _measure(graph, now)
    as_ratio = area > 0
    record = inside / (ones + area - inside) if as_ratio else inside
    for turn, temperature in enumerate(schedule):
        if stop[HALT]:
            break
        if 100 * (turn + 1) < stop[DUE] * len(schedule):
            stop[HURRIED] = 1
            continue
        for _ in range(_MOVES_PER_TEMPERATURE):
            node = graph.free[_pick(len(graph.free))]
            target = _target(graph, now, node)
            if target == now.cell[node]:
                continue
            partner, to = _partner(graph, bounds, now, node, target)
            if partner != FREE and (partner == node or graph.pinned[partner] != FREE or now.cell[partner] == to):
                continue
            gain, growth = _effect(graph, now, node, target, partner, to)
            change = gain + record * (gain - growth) if as_ratio else gain
            if not (_accepts(change, temperature) and _move_if_allowed(graph, bounds, now, node, target, partner, to)):
                continue
            inside, area = inside + gain, area + growth
            value = inside / (ones + area - inside) if as_ratio else inside
            if value > record * (1 + _LEAST_GAIN):
                record = value
                for member in range(len(best)):
                    best[member] = now.cell[member]
    return record


@kernel_helper
def _measure(graph: _CellGraph, now: _Partition) -> tuple[float, float, float]:
    """The strength of all edges, what the cells are worth, and their area: the sum of units times weight of parts."""
    ones, inside, area = 0.0, 0.0, 0.0
    for strength in graph.strength:
        ones += strength / 2
    for node, cell in enumerate(now.cell):
        inside += 0.0 if graph.by_median else now.degree[cell, node] / 2
    for cell, weight in enumerate(now.weight):
        inside += _median(graph, now, cell, FREE, FREE) if graph.by_median else 0.0
        area += now.members[cell, _UNIT] * weight
    return ones, inside, area


@kernel_helper
def _pick(count: int) -> int:
    """A random number below `count`."""
    return int(np.random.random() * count)


@kernel_helper
def _accepts(gain: float, temperature: float) -> bool:
    """Metropolis's rule."""
    return gain >= 0 or (gain >= -_HOPELESS_LOSS * temperature and np.random.random() <= math.exp(gain / temperature))


@kernel_helper
def _target(graph: _CellGraph, now: _Partition, node: int) -> int:
    """Mostly a neighbour's cell, and sometimes any."""
    neighbours = graph.first[node + 1] - graph.first[node]
    draw = _pick(neighbours + 1 + neighbours // _NEIGHBOURS_PER_RANDOM_CELL)
    return int(now.cell[graph.neighbour[graph.first[node] + draw]] if draw < neighbours else _pick(len(now.members)))


@kernel_helper
def _partner(graph: _CellGraph, bounds: CellBounds, now: _Partition, node: int, target: int) -> tuple[int, int]:
    """The node's partner on its way to the target, and the partner's new cell; or FREE twice."""
    members, source, side = now.members, now.cell[node], _UNIT if node < len(graph.edge) else _PART
    if bounds.families and members[target, _UNIT] == 0:
        # A new cell needs both a unit and a part.
        neighbours = graph.first[node + 1] - graph.first[node]
        if neighbours:
            return graph.neighbour[graph.first[node] + _pick(neighbours)], target
        return _member(graph, now, FREE, 1 - side), target
    last = members[source, side] == 1 and (bounds.families or (side == _UNIT and _pick(2) == 0))
    if last and bounds.families and members[source, 1 - side] == 1 and _pick(2) == 0:
        # The cell closes, so its other member leaves too.
        partner = _member(graph, now, source, 1 - side)
        to = _target(graph, now, partner)
        return partner, to if members[to, _UNIT] and side == _UNIT else target
    # A swap keeps the source from emptying, and the target from growing too large.
    full = members[target, _UNIT] >= bounds.size
    if members[target, side] and (last or (side == _UNIT and (full or _pick(_UNIT_SWAP) == 0))):
        return _member(graph, now, target, side), source
    return FREE, FREE


@kernel_helper
def _member(graph: _CellGraph, now: _Partition, cell: int, side: int) -> int:
    """A random node of this side in the cell, which must have one; with FREE, in any cell."""
    low, high = (0, len(graph.edge)) if side == _UNIT else (len(graph.edge), len(now.cell))
    node = low + _pick(high - low)
    while cell != FREE and now.cell[node] != cell:
        node = node + 1 if node + 1 < high else low
    return node


@kernel_helper
def _effect(graph: _CellGraph, now: _Partition, node: int, target: int, partner: int, to: int) -> tuple[float, float]:
    """What a move would add to the cells' worth, and to their area. Between medians, a partner always swaps."""
    source = now.cell[node]
    if graph.by_median:
        after = _median(graph, now, source, node, partner) + _median(graph, now, target, partner, node)
        return after - _median(graph, now, source, FREE, FREE) - _median(graph, now, target, FREE, FREE), 0.0
    gain, growth = now.degree[target, node] - now.degree[source, node], _growth(graph, now, node, target)
    if partner != FREE:
        origin, low, high = now.cell[partner], min(node, partner), max(node, partner)
        gain += now.degree[to, partner] - now.degree[origin, partner]
        growth += _growth(graph, now, partner, to)
        if low < len(graph.edge):
            # The partner moves second, and finds the first node already in its new cell.
            meets = int(to == target) - int(to == source) - int(origin == target) + int(origin == source)
            gain += meets * graph.edge[low, high]
            growth += meets * graph.weight[high]
    return gain, growth


@kernel_helper
def _growth(graph: _CellGraph, now: _Partition, node: int, target: int) -> float:
    """The area that the node would add by moving alone."""
    if node < len(graph.edge):
        return float(now.weight[target] - now.weight[now.cell[node]])
    return float(graph.weight[node] * (now.members[target, _UNIT] - now.members[now.cell[node], _UNIT]))


@kernel_helper
def _median(graph: _CellGraph, now: _Partition, cell: int, leaver: int, joiner: int) -> float:
    """The cell's similarity to its best median, once one unit has left and one has joined. Either may be FREE."""
    best = 0.0
    for unit in range(len(now.cell)):
        if unit == joiner or (now.cell[unit] == cell and unit != leaver):
            lost = graph.edge[leaver, unit] if leaver != FREE else 0.0
            won = graph.edge[joiner, unit] if joiner != FREE else 0.0
            best = max(best, now.degree[cell, unit] - lost + won)
    return best


@kernel_helper
def _move_if_allowed(
    graph: _CellGraph, bounds: CellBounds, now: _Partition, node: int, target: int, partner: int, to: int
) -> bool:
    """Make the move, and take it back if it breaks a bound. Returns whether it stands."""
    source = now.cell[node]
    origin = source if partner == FREE else now.cell[partner]
    _move(graph, now, node, target)
    _move(graph, now, partner, to)
    if _allowed(bounds, now, source) and _allowed(bounds, now, target) and _allowed(bounds, now, origin):
        return True
    _move(graph, now, node, source)
    _move(graph, now, partner, origin)
    return False


@kernel_helper
def _move(graph: _CellGraph, now: _Partition, node: int, target: int) -> None:
    """Put the node, unless it is FREE, in the target cell."""
    if node == FREE:
        return
    source, side = now.cell[node], _UNIT if node < len(graph.edge) else _PART
    now.cell[node] = target
    now.members[source, side] -= 1
    now.members[target, side] += 1
    now.opened[0] += (side == _UNIT) * (int(now.members[target, side] == 1) - int(now.members[source, side] == 0))
    now.weight[source] -= graph.weight[node]
    now.weight[target] += graph.weight[node]
    for entry in range(graph.first[node], graph.first[node + 1]):
        now.degree[source, graph.neighbour[entry]] -= graph.strength[entry]
        now.degree[target, graph.neighbour[entry]] += graph.strength[entry]


@kernel_helper
def _allowed(bounds: CellBounds, now: _Partition, cell: int) -> bool:
    """Whether this cell, and the number of cells, keep the bounds."""
    units, parts = now.members[cell, _UNIT], now.members[cell, _PART]
    sized = units <= bounds.size if units else cell >= bounds.pinned
    return bool(sized and now.opened[0] >= bounds.least and not (bounds.families and (units > 0) != (parts > 0)))
