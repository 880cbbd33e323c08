"""Simulated annealing that splits a weighted graph into cells.

The nodes are the units, followed for efficacy and exceptional elements by the parts. A cell is worth the edges inside
it, or for similarity the edges of its best median. Efficacy is a ratio; with r the best so far, moves are judged by
(1 + r) * ones inside - r * area, which is Dinkelbach's linear form.
"""

import math
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.problem import FREE, CellsProblem, starts
from cellwright.solvers.cells.rules import Rules
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper

_MOVES_PER_TEMPERATURE = 256
_UNIT, _PART = 0, 1


class Graph(NamedTuple):
    edge: Floats  # [unit, node]
    first: Ints  # node n has the neighbours from first[n] up to first[n + 1]
    neighbour: Ints
    strength: Floats
    mass: Floats  # a part's weight where area counts
    free: Ints
    pinned: Ints
    by_median: bool


class Tally(NamedTuple):
    cell: Ints
    pull: Floats  # [cell, node]: the node's edges into the cell
    members: Ints  # [cell, _UNIT or _PART]
    mass: Floats


def graph_of(problem: CellsProblem, links: Floats | None) -> Graph:
    """The graph of these links between units, or without them of the machine-part matrix."""
    pinned, mass = problem.pinned_cell, np.zeros(problem.units)
    if links is None:
        matrix = problem.able.T[problem.group_of_unit] * problem.weight
        edge = np.hstack([np.zeros((problem.units, problem.units)), matrix])
        pinned = np.concatenate([pinned, problem.pinned_home])
        mass = np.concatenate([mass, problem.weight * (problem.objective == "efficacy")])
    else:
        edge = links
    unit, node = np.nonzero(edge)
    back = node >= problem.units
    ends, others = np.concatenate([unit, node[back]]), np.concatenate([node, unit[back]])
    order = np.argsort(ends, kind="stable")
    strength = edge[np.minimum(ends, others), np.maximum(ends, others)]
    first, free = starts(ends[order], len(pinned)), np.flatnonzero(pinned == FREE)
    by_median = problem.objective == "similarity"
    return Graph(np.ascontiguousarray(edge), first, others[order], strength[order], mass, free, pinned, by_median)


def anneal(
    graph: Graph, rules: Rules, cell: Ints, rounds: int, moves: int, seed: int, stop: StopFlag
) -> tuple[float, Ints]:
    """Cool `rounds` times, each for this many moves. Returns the best value and each node's cell."""
    units, nodes = graph.edge.shape
    tally = Tally(cell.copy(), np.zeros((rules.most, nodes)), np.zeros((rules.most, 2), np.int64), np.zeros(rules.most))
    np.add.at(tally.pull, (cell[graph.neighbour], np.repeat(np.arange(nodes), np.diff(graph.first))), graph.strength)
    np.add.at(tally.members, (cell, (np.arange(nodes) >= units).astype(int)), 1)
    np.add.at(tally.mass, cell, graph.mass)
    hot, cold = _temperatures(graph)
    steps = max(2, moves // _MOVES_PER_TEMPERATURE)
    best = cell.copy()
    return _anneal(graph, rules, tally, np.geomspace(hot, cold, steps), rounds, seed, stop, best), best


def _temperatures(graph: Graph) -> tuple[float, float]:
    """From where a typical node's edges no longer hold it, down to where a light edge does.

    Area pushes units apart, so efficacy melts sooner.
    """
    if not len(graph.strength):
        return 1.0, 0.1
    units = len(graph.edge)
    light = float(np.quantile(graph.strength, 0.25))
    if graph.by_median:
        return 0.2 * float(graph.strength.max()), 0.02 * light
    spread = math.sqrt((graph.edge**2).sum() / units)
    return (
        (max(0.2 * spread, 0.5 * light), 0.12 * light) if graph.mass.any() else (max(0.8 * spread, light), 0.15 * light)
    )


@kernel
def _anneal(
    graph: Graph, rules: Rules, tally: Tally, schedule: Floats, rounds: int, seed: int, stop: StopFlag, best: Ints
) -> float:
    np.random.seed(seed)
    units, nodes = graph.edge.shape
    cell, pull, members, mass = tally
    ones, inside, area, opened = 0.0, 0.0, 0.0, 0
    for strength in graph.strength:
        ones += strength / 2
    for node in range(nodes):
        inside += 0.0 if graph.by_median else pull[cell[node], node] / 2
    for c in range(rules.most):
        inside += _median(graph.edge, cell, pull, c, FREE, FREE) if graph.by_median else 0.0
        area += members[c, _UNIT] * mass[c]
        opened += members[c, _UNIT] > 0
    as_ratio = area > 0
    record = inside / (ones + area - inside) if as_ratio else inside
    for step in range(rounds * len(schedule)):
        if stop[HALT]:
            break
        if 100 * (step + 1) < stop[DUE] * rounds * len(schedule):
            stop[HURRIED] = 1
            continue
        temperature = schedule[step % len(schedule)]
        for _ in range(_MOVES_PER_TEMPERATURE):
            node = graph.free[_pick(len(graph.free))]
            source, target = cell[node], _target(graph.first, graph.neighbour, cell, node, rules.most)
            if source == target:
                continue
            other, other_target = _partner(graph.first, graph.neighbour, cell, members, rules, units, node, target)
            if other != FREE and (other == node or graph.pinned[other] != FREE or cell[other] == other_target):
                continue
            if graph.by_median:
                gain = _median(graph.edge, cell, pull, source, node, other)
                gain += _median(graph.edge, cell, pull, target, other, node)
                gain -= _median(graph.edge, cell, pull, source, FREE, FREE)
                gain -= _median(graph.edge, cell, pull, target, FREE, FREE)
                growth = 0.0
            else:
                gain = pull[target, node] - pull[source, node]
                growth = _growth(members, mass, graph.mass[node], node < units, source, target)
            if other != FREE and not graph.by_median:
                # The partner moves second, and finds the first node already in its new cell.
                other_source, low, high = cell[other], min(node, other), max(node, other)
                meets = int(other_target == target) - int(other_target == source)
                meets -= int(other_source == target) - int(other_source == source)
                gain += pull[other_target, other] - pull[other_source, other]
                gain += meets * graph.edge[low, high] if low < units else 0.0
                growth += _growth(members, mass, graph.mass[other], other < units, other_source, other_target)
                growth += meets * graph.mass[high] if low < units else 0.0
            change = gain + record * (gain - growth) if as_ratio else gain
            if change < 0 and (change < -12 * temperature or np.random.random() > math.exp(change / temperature)):
                continue
            other_source = cell[other]
            opened += _move(graph, tally, node, target)
            if other != FREE:
                opened += _move(graph, tally, other, other_target)
            valid = _valid(members, rules, source) and _valid(members, rules, target) and opened >= rules.least
            if not valid or (other != FREE and not _valid(members, rules, other_source)):
                opened += _move(graph, tally, node, source)
                if other != FREE:
                    opened += _move(graph, tally, other, other_source)
                continue
            inside, area = inside + gain, area + growth
            value = inside / (ones + area - inside) if as_ratio else inside
            if value > record * (1 + 1e-10):
                record = value
                for member in range(nodes):
                    best[member] = cell[member]
    return record


@kernel_helper
def _pick(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _target(first: Ints, neighbour: Ints, cell: Ints, node: int, cells: int) -> int:
    """Mostly a neighbour's cell, and sometimes any."""
    degree = first[node + 1] - first[node]
    draw = _pick(degree + 1 + degree // 4)
    return int(cell[neighbour[first[node] + draw]] if draw < degree else _pick(cells))


@kernel_helper
def _partner(
    first: Ints, neighbour: Ints, cell: Ints, members: Ints, rules: Rules, units: int, node: int, target: int
) -> tuple[int, int]:
    """A second node, and its new cell, where moving one alone would break a rule."""
    source, side = cell[node], _UNIT if node < units else _PART
    low, high = (0, units) if side == _UNIT else (units, len(cell))
    if rules.families and members[target, _UNIT] == 0:
        degree = first[node + 1] - first[node]
        if degree:
            return neighbour[first[node] + _pick(degree)], target
        return (units + _pick(len(cell) - units) if side == _UNIT else _pick(units)), target
    last = members[source, side] == 1 and (rules.families or (side == _UNIT and _pick(2) == 0))
    if last and rules.families and members[source, 1 - side] == 1 and _pick(2) == 0:
        other = _member(cell, source, units, len(cell)) if side == _UNIT else _member(cell, source, 0, units)
        other_target = _target(first, neighbour, cell, other, rules.most)
        return other, other_target if members[other_target, _UNIT] and side == _UNIT else target
    if members[target, side] and (last or (side == _UNIT and (members[target, _UNIT] >= rules.size or _pick(8) == 0))):
        return _member(cell, target, low, high), source
    return FREE, FREE


@kernel_helper
def _member(cell: Ints, wanted: int, low: int, high: int) -> int:
    """A node of this cell between low and high. There must be one."""
    node = low + _pick(high - low)
    while cell[node] != wanted:
        node = node + 1 if node + 1 < high else low
    return node


@kernel_helper
def _growth(members: Ints, mass: Floats, own_mass: float, is_unit: bool, source: int, target: int) -> float:
    """The change in area: the sum over cells of units times the weight of parts."""
    if is_unit:
        return float(mass[target] - mass[source])
    return float(own_mass * (members[target, _UNIT] - members[source, _UNIT]))


@kernel_helper
def _median(edge: Floats, cell: Ints, pull: Floats, wanted: int, leaver: int, joiner: int) -> float:
    """The cell's similarity to its best median, once one unit has left and one has joined."""
    best = 0.0
    for unit in range(len(cell)):
        if unit == joiner or (cell[unit] == wanted and unit != leaver):
            lost = edge[leaver, unit] if leaver != FREE else 0.0
            won = edge[joiner, unit] if joiner != FREE else 0.0
            best = max(best, pull[wanted, unit] - lost + won)
    return best


@kernel_helper
def _move(graph: Graph, tally: Tally, node: int, target: int) -> int:
    """Returns the change in the number of cells."""
    source, side = tally.cell[node], _UNIT if node < len(graph.edge) else _PART
    tally.cell[node] = target
    tally.members[source, side] -= 1
    tally.members[target, side] += 1
    tally.mass[source] -= graph.mass[node]
    tally.mass[target] += graph.mass[node]
    for entry in range(graph.first[node], graph.first[node + 1]):
        tally.pull[source, graph.neighbour[entry]] -= graph.strength[entry]
        tally.pull[target, graph.neighbour[entry]] += graph.strength[entry]
    return int(tally.members[target, side] == 1) - int(tally.members[source, side] == 0) if side == _UNIT else 0


@kernel_helper
def _valid(members: Ints, rules: Rules, cell: int) -> bool:
    if members[cell, _UNIT] == 0:
        return bool(cell >= rules.pinned and not (rules.families and members[cell, _PART]))
    return bool(members[cell, _UNIT] <= rules.size and (members[cell, _PART] > 0 or not rules.families))
