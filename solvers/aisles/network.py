"""Joins proposed aisles to each other, to the doors and to pinned units, and cuts back what no load needs."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.geometry import (
    SLACK,
    Floor,
    Zone,
    apart,
    gaps,
    grown,
    highs,
    lows,
    points,
    side_middles,
    spanning,
)
from cellwright.factory.floor.grid import Grid, corners_of, inside
from cellwright.solvers.aisles.problem import AislePlan, AisleProblem

# Aisles that are this near touch. A path may pass between two things that are this much too close together.
_NEAR = 10 * SLACK
# An aisle that no unit fronts must save this share of the cost. With more units than this, all cross aisles stay.
_HARDLY, _MOST_WEIGHED = 0.003, 150


def joined(problem: AisleProblem, floor: Floor, aisles: Floats, width: float) -> tuple[Flags, Floats]:
    """Which of these aisles can be reached from the first door; and those, with the shortest links that join all."""
    from scipy.sparse.csgraph import dijkstra

    units = problem.units
    pins, drawn = units.pins[units.pinned], floor.boxes("aisle")
    # For a centre line, everything is half an aisle nearer.
    obstacles = grown(np.concatenate([floor.boxes("blocked"), pins]), width - 2 * SLACK)
    low, high = np.add(floor.low, width / 2 - SLACK), np.subtract(floor.high, width / 2 - SLACK)
    if (low >= high).any():
        return np.zeros(len(aisles), bool), aisles[:0]
    inner = Floor(tuple(low), tuple(high), tuple(Zone("", "blocked", tuple(box)) for box in obstacles))
    doors, lines = floor.boxes("input", "output"), _centre_lines(np.concatenate([aisles, drawn]))
    beside = side_middles(grown(pins, width))
    unserved = _fronted(pins, problem.sides[units.pinned], np.concatenate([aisles, drawn])).any(axis=1) == 0
    docks = [
        places[sides] for places, sides in zip(beside[unserved], problem.sides[units.pinned][unserved], strict=True)
    ]
    grid = Grid(inner, np.concatenate([lows(lines), highs(lines), doors[:, :2], *docks]))
    graph = grid.graph()
    free = np.flatnonzero((graph + graph.T).sum(axis=1))
    if not len(free):
        return np.zeros(len(aisles), bool), aisles[:0]

    def nodes_in(boxes: Floats) -> np.ndarray:
        return np.flatnonzero(inside(grid.xs, grid.ys, grown(boxes, 4 * SLACK)))

    at_doors = [free[[np.abs(grid.places(free) - door[:2]).sum(axis=1).argmin()]] for door in doors]
    targets = [*(nodes_in(line[None]) for line in lines), *at_doors, *(nodes_in(points(places)) for places in docks)]
    waiting = [target for target, nodes in enumerate(targets) if len(nodes)]
    if not waiting:
        return np.zeros(len(aisles), bool), aisles[:0]
    first = len(lines) if len(doors) else max(waiting, key=lambda target: len(targets[target]))
    reached, links = np.zeros(graph.shape[0], bool), [np.zeros((0, 4))]
    reached[targets[first] if first < len(lines) else targets[first][:1]] = True
    # A door or a drawn aisle that touches an aisle needs no link to it.
    paved = np.concatenate([aisles, drawn, doors])
    touching, kept = apart(paved, paved) < _NEAR, np.zeros(len(targets), bool)
    touching[: len(aisles), : len(aisles)] = False
    while waiting:
        met = [
            t
            for t in waiting
            if reached[targets[t]].any() or (t < len(paved) and touching[t, kept[: len(paved)]].any())
        ]
        if not met:
            lengths, before, _ = dijkstra(
                graph, False, np.flatnonzero(reached), return_predecessors=True, min_only=True
            )
            met = [min(waiting, key=lambda target: lengths[targets[target]].min())]
            path = [targets[met[0]][lengths[targets[met[0]]].argmin()]]
            if np.isinf(lengths[path[0]]):
                break
            while before[path[-1]] >= 0:
                path.append(before[path[-1]])
            corners, reached[path] = corners_of(grid.places(np.array(path))), True
            links.append(spanning(np.minimum(corners[:-1], corners[1:]), np.maximum(corners[:-1], corners[1:])))
        for target in met:
            waiting.remove(target)
            kept[target] = True
            reached[targets[target]] |= target < len(paved)
    linking = np.concatenate(links)
    linking = grown(linking[linking[:, 2:].sum(axis=1) > _NEAR], width)
    return kept[: len(aisles)], _merged(np.concatenate([aisles[kept[: len(aisles)]], linking.round(5)]))


def _centre_lines(aisles: Floats) -> Floats:
    """Each ends half the aisle's width short of the aisle's end."""
    return np.hstack([aisles[:, :2], aisles[:, 2:] - aisles[:, 2:].min(axis=1, keepdims=True)])


def _merged(aisles: Floats) -> Floats:
    """Aisles that continue each other become one."""
    found: list[Floats] = []
    for box in aisles:
        for i in reversed(range(len(found))):
            other = found[i]
            in_line = any(np.abs(box - other)[[axis, axis + 2]].max() < _NEAR for axis in (0, 1))
            if in_line and apart(box[None], other[None]) < _NEAR:
                box = spanning(np.minimum(lows(box), lows(found.pop(i))), np.maximum(highs(box), highs(other)))
        found.append(box)
    return np.reshape(found, (-1, 4))


def _fronted(boxes: Floats, sides: Flags, aisles: Floats) -> Flags:
    """[box, aisle]: whether the middle of one of these sides lies on that aisle's edge."""
    ports = side_middles(boxes).reshape(-1, 2)
    return np.asarray(
        ((apart(points(ports), aisles) < _NEAR).reshape(len(boxes), 4, len(aisles)) & sides[..., None]).any(axis=1)
    )


def with_aisles(floor: Floor, aisles: Floats) -> Floor:
    """The floor with these aisles too, numbered from its lower left corner."""
    taken = {zone.name for zone in floor.zones}
    names = (name for number in count(1) if (name := f"Aisle {number}") not in taken)
    ordered = aisles[np.lexsort([*aisles[:, :2].T, aisles[:, 2] < aisles[:, 3]])].round(7)
    return replace(floor, zones=(*floor.zones, *(Zone(next(names), "aisle", tuple(box.tolist())) for box in ordered)))


def needed_aisles(
    problem: AisleProblem, plan: AislePlan, layout: Floats, sides: Flags, cost: Callable[[Floats], float]
) -> Floats:
    """The plan's proposed aisles, each cut back to the units, doors and other aisles that it serves.

    One that no unit fronts goes, if the others hang together without it and their `cost` is hardly more.
    """
    aisles, paved = plan.proposed, plan.floor.boxes("aisle", "input", "output")
    needed: set[bytes] = set()
    most = cost(aisles) if len(layout) <= _MOST_WEIGHED else np.inf
    most += _HARDLY * abs(most)
    while len(aisles):
        served, along = _fronted(layout, sides, aisles), aisles[:, 2:].argmax(axis=1)
        if spare := [i for i in np.flatnonzero(~served.any(axis=0)) if aisles[i].tobytes() not in needed][:1]:
            others = np.delete(aisles, spare, 0)
            whole = len(others) + plan.floor.has_aisles and _pieces(others, paved) <= _pieces(aisles, paved)
            weighed = len(layout) <= _MOST_WEIGHED
            if whole and (cost(others) <= most if weighed else along[spare[0]] == plan.axis):
                aisles = others
            else:
                needed.add(aisles[spare[0]].tobytes())
            continue
        cut = [
            _cut_back(box, layout[served[:, i]], np.concatenate([np.delete(aisles, i, 0), paved]))
            for i, box in enumerate(aisles)
        ]
        # In a hall of our own, long aisles run from wall to wall.
        cut = [
            old if problem.hall and axis == plan.axis else new
            for old, new, axis in zip(aisles, cut, along, strict=True)
        ]
        changed = [i for i, box in enumerate(cut) if box is None or np.abs(box - aisles[i]).max() > _NEAR]
        if not changed:
            break
        first, aisles = changed[0], np.delete(aisles, changed[0], 0)
        aisles = aisles if (box := cut[first]) is None else np.insert(aisles, first, box, 0)
    return aisles


def _cut_back(aisle: Floats, units: Floats, others: Floats) -> Floats | None:
    """None if it leads nowhere."""
    axis, width = int(aisle[2:].argmax()), aisle[2:].min()
    between = gaps(aisle[None], others)[0]
    met = others[(between.max(axis=1) < _NEAR) & (between.min(axis=1) < -_NEAR)]
    if not len(units) and len(met) < 2:
        return None
    low, high = lows(aisle), highs(aisle)
    ends = np.concatenate([lows(units), highs(units), lows(met), highs(met)])[:, axis].clip(low[axis], high[axis])
    # It stays longer than it is wide, so that its centre line keeps its direction.
    low[axis] = max(low[axis], min(ends.min(), high[axis] - 1.5 * width))
    high[axis] = min(high[axis], max(ends.max(), low[axis] + 1.5 * width))
    return spanning(low, high)


def _pieces(aisles: Floats, doors: Floats) -> int:
    """Into how many parts these aisles and doors fall."""
    from scipy.sparse.csgraph import connected_components

    paved = np.concatenate([aisles, doors])
    between = gaps(paved, paved)
    wide = -between.min(axis=2) >= np.minimum.outer(*[paved[:, 2:].min(axis=1)] * 2) - _NEAR
    return int(connected_components((between.max(axis=2) < _NEAR) & wide, directed=False)[0]) if len(paved) else 0
