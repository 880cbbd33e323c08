"""Proposes a simple grid of aisles for a floor on which none are drawn."""

from dataclasses import replace
from itertools import count

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, grown, highs, lows, spanning
from cellwright.factory.floor.grid import Grid, inside
from cellwright.solvers.layout.problem import FloorProblem

# The share of a hall that units take, where its size is ours to choose, and its length over its depth.
_FILL, _OBLONG = 0.7, 1.5
# Cross aisles are this many bays apart.
_CROSSING = 3


def proposals(problem: FloorProblem, width: float) -> list[Floor]:
    """The floor with aisles that every cell can front; then, in case those leave too little room, with a single one.

    Long aisles run along the hall with a bay on each side, cross aisles join them, and spurs lead to the doors.
    """
    floor = problem.floor
    fixed = np.concatenate([floor.boxes("blocked"), problem.pins[problem.pinned]])
    bay = _bay_depth(problem)
    low, high = np.array(floor.low), _far_corner(problem, bay, width)
    along = int((high - low).argmax())
    length, depth = (high - low)[[along, 1 - along]]
    most = max(1, int(depth / (2 * bay + width) + 0.35))
    floors = []
    for aisles in dict.fromkeys((most, 1)):
        crossings = max(1, round(length / (_CROSSING * (2 * bay + width)))) if aisles > 1 else 0
        lines = _parallel(floor, fixed, low, high, along, aisles, width)
        if crossings and len(lines):
            start, end = low.copy(), high.copy()
            start[1 - along], end[1 - along] = (
                lines[:, 1 - along].min() - width / 2,
                lines[:, 1 - along].max() + width / 2,
            )
            lines = np.concatenate([lines, _parallel(floor, fixed, start, end, 1 - along, crossings, width)])
        floors.append(_with_aisles(floor, _connected(floor, fixed, lines, width), width))
    return floors


def _bay_depth(problem: FloorProblem) -> float:
    """As deep as square cells are on average, or as two rows of units, and no less than the largest unit."""
    sizes = problem.sizes + problem.clearance
    areas = sizes.prod(axis=1)
    typical = 2 * np.sqrt(areas.mean())
    if problem.cells is not None:
        typical = areas.sum() / np.sqrt(np.bincount(problem.cells, areas)).sum()
    return float(max(typical, sizes.min(axis=1).max() if problem.rotate else sizes.max()))


def _far_corner(problem: FloorProblem, bay: float, width: float) -> Floats:
    """The building's upper right corner; where it has none, that of a hall which holds the units and zones."""
    floor, size = problem.floor, problem.floor.size
    area = (problem.sizes + problem.clearance).prod(axis=1).sum() / _FILL * (1 + width / (2 * bay))
    if np.isinf(size).all():
        size[1] = max(1, round(np.sqrt(area / _OBLONG) / (2 * bay + width))) * (2 * bay + width)
    size = np.where(
        np.isfinite(size), size, max(area / size.min(), size.min() if np.isinf(floor.size).all() else width)
    )
    corner = np.maximum(np.array(floor.low) + size, highs(floor.boxes()).max(axis=0, initial=-np.inf))
    return np.where(np.isfinite(floor.high), floor.high, corner)


def _parallel(floor: Floor, fixed: Floats, low: Floats, high: Floats, along: int, count: int, width: float) -> Floats:
    """Centre lines spread evenly over a hall, each shifted to meet a door or to miss what is fixed, else cut by it."""
    across = 1 - along
    pitch = (high - low)[across] / count
    doors = floor.boxes("input", "output")[:, across]
    starts, ends = lows(grown(fixed, width)), highs(grown(fixed, width))
    lines = []
    for even in low[across] + pitch * (np.arange(count) + 0.5):
        wanted = next((door for door in doors if abs(door - even) < pitch / 8), even)
        places = np.array([wanted, *starts[:, across], *ends[:, across]])
        places = places[
            (np.abs(places - even) <= pitch / 2)
            & (np.abs(places - (low + high)[across] / 2) <= (high - low)[across] / 2 - width / 2 + SLACK)
        ]
        cuts = (starts[:, across] < places[:, None] - SLACK) & (ends[:, across] > places[:, None] + SLACK)
        if not len(places):
            continue
        best = (np.abs(places - wanted) + (cuts * (fixed[:, 2 + along] + pitch / 4)).sum(axis=1)).argmin()
        start = low[along] + width / 2
        for stop, resume in (
            *sorted(zip(starts[cuts[best], along], ends[cuts[best], along], strict=True)),
            (np.inf, 0),
        ):
            if (stop := min(stop, high[along] - width / 2)) > start + SLACK:
                corners = np.array([[start, places[best]], [stop, places[best]]])[:, [along, across]]
                lines.append(spanning(*corners))
            start = max(start, resume)
    return np.array(lines).reshape(-1, 4)


def _connected(floor: Floor, fixed: Floats, lines: Floats, width: float) -> Floats:
    """The lines that can be joined to the longest, with the shortest links that join them and the doors."""
    from scipy.sparse.csgraph import dijkstra

    if not len(lines):
        return lines
    # For a centre line, everything is half an aisle nearer; an aisle may just fit between two things.
    obstacles = tuple(Zone("", "blocked", tuple(box)) for box in grown(fixed, width - 2 * SLACK))
    inner = Floor(
        tuple(np.add(floor.low, width / 2 - SLACK)), tuple(np.subtract(floor.high, width / 2 - SLACK)), obstacles
    )
    doors = floor.boxes("input", "output")[:, :2].clip(inner.low, inner.high)
    grid = Grid(inner, np.concatenate([lows(lines), highs(lines), doors]))
    graph = grid.graph()
    waiting = [*lines[np.argsort(-lines[:, 2:].sum(axis=1), kind="stable")], *spanning(doors, doors)]
    network = [waiting.pop(0)]
    while waiting:
        joined = np.flatnonzero(inside(grid.xs, grid.ys, np.array(network)))
        lengths, before, _ = dijkstra(graph, False, joined, return_predecessors=True, min_only=True)
        ends = [np.flatnonzero(inside(grid.xs, grid.ys, line[None])) for line in waiting]
        nearest = int(np.argmin([lengths[nodes].min() for nodes in ends]))
        path = [ends[nearest][lengths[ends[nearest]].argmin()]]
        if np.isinf(lengths[path[0]]):
            break
        while before[path[-1]] >= 0:
            path.append(before[path[-1]])
        network += [waiting.pop(nearest), *_straights(grid.places(np.array(path)))]
    return np.array([line for line in network if line[2:].sum() > 4 * SLACK])


def _straights(path: Floats) -> Floats:
    heading = np.diff(path, axis=0)[:, 0] != 0
    corners = path[[0, *(np.flatnonzero(np.diff(heading)) + 1), len(path) - 1]]
    return spanning(np.minimum(corners[:-1], corners[1:]), np.maximum(corners[:-1], corners[1:]))


def _with_aisles(floor: Floor, lines: Floats, width: float) -> Floor:
    taken = {zone.name for zone in floor.zones}
    names = (name for number in count(1) if (name := f"Aisle {number}") not in taken)
    aisles = (Zone(next(names), "aisle", tuple(box.round(7))) for box in grown(lines.reshape(-1, 4), width))
    return replace(floor, zones=(*floor.zones, *aisles))
