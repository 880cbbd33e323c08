"""Each unit's way to an aisle: from its centre through one of its sides, and around walls and other units."""

from dataclasses import dataclass

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import (
    NORMALS,
    SLACK,
    apart,
    gaps,
    grown,
    highs,
    lows,
    points,
    side_middles,
    spanning,
)
from cellwright.factory.floor.grid import Grid, corners_of, inside, middles

# How much a driver dislikes each length where the vehicle does not fit, and through a unit. They choose the path only.
_TOO_NARROW, _THROUGH_UNIT = 30.0, 1000.0
# On a grid of more nodes than this, a way that must bend goes around blocked zones alone.
_MOST_NODES = 1_000_000


@dataclass(frozen=True)
class Walks:
    """By box: the side that it faces (-1 for a point), its stop, and the length from its centre to there.

    The length is infinite where blocked zones leave no way. `corners` are those of a way through a side, else None.
    """

    facing: Ints
    stops: Floats
    lengths: Floats
    corners: list[Floats | None]


def walks(aisles: Aisles, boxes: Floats, sides: Flags) -> Walks:
    """`sides` is [box, side]: those that it may face. It takes the one with the easiest way."""
    sized = boxes[:, 2:].min(axis=1) > 0
    straight = straight_ways(aisles, boxes, boxes[sized], sides & sized[:, None])
    facing, lengths = straight.argmin(axis=1), straight.min(axis=1)
    stops = boxes[:, :2] + NORMALS[facing] * np.nan_to_num(lengths, posinf=0)[:, None]
    settled = np.isfinite(lengths) & ((sides.sum(axis=1) == 1) | (lengths <= _to_lines(aisles, boxes[:, :2]) + SLACK))
    corners = [
        way if np.isfinite(length) else None
        for way, length in zip(np.stack([boxes[:, :2], stops], axis=1), lengths, strict=True)
    ]
    found = Walks(np.where(sized, facing, -1), stops, lengths, corners)
    if len(bent := np.flatnonzero(sized & ~settled)):
        _bend(aisles, boxes, sides, straight, bent, found)
    if len(rest := np.flatnonzero(np.isinf(lengths))):
        stops[rest], lengths[rest] = aisles.access(boxes[rest, :2])
        towards = np.where(sides[rest], (stops[rest] - boxes[rest, :2]) @ NORMALS.T, -np.inf)
        found.facing[rest] = np.where(sized[rest], towards.argmax(axis=1), -1)
    return found


def straight_ways(aisles: Aisles, boxes: Floats, units: Floats, sides: Flags | None = None) -> Floats:
    """[box, side]: the length from its centre straight out to a centre line by these `sides` or any, or infinity.

    Either the side touches that aisle, or no centre line is nearer and a vehicle passes these `units`.
    """
    found, blocked = np.full((len(boxes), 4), np.inf), aisles.floor.boxes("blocked")
    for side, normal in enumerate(NORMALS):
        out = int(normal[1] != 0)
        lines, ports = aisles.lines[aisles.lines[:, 2 + out] == 0], side_middles(boxes)[:, side]
        ahead = (lines[:, out] - ports[:, out, None]) * normal[out]
        abreast = np.abs(ports[:, 1 - out, None] - lines[:, 1 - out]) <= lines[:, 3 - out] / 2 + SLACK
        reach = np.where(abreast & (ahead > -SLACK), ahead, np.inf).min(axis=1, initial=np.inf)
        some = np.flatnonzero(np.isfinite(reach) & (True if sides is None else sides[:, side]))
        ends = np.stack([ports[some], ports[some] + normal * reach[some, None]])
        ways = spanning(ends.min(axis=0), ends.max(axis=0))
        clear = apart(ways, blocked).min(axis=1, initial=0) > -SLACK
        away = np.flatnonzero(apart(points(ports[some]), aisles.boxes).min(axis=1) > SLACK)
        ways[:, 3 - out] = aisles.narrowest
        clear[away] &= reach[some[away]] <= _to_lines(aisles, ports[some[away]]) + SLACK
        away = away[clear[away]]
        clear[away] &= (apart(ways[away], np.concatenate([units, blocked])) > -SLACK).all(axis=1)
        found[some[clear], side] = (reach + boxes[:, 2 + out] / 2)[some[clear]]
    return found


def _to_lines(aisles: Aisles, places: Floats) -> Floats:
    """The rectilinear distance to the nearest centre line, whatever lies between."""
    return np.asarray(gaps(points(places), aisles.lines).clip(0).sum(axis=2).min(axis=1))


def _bend(aisles: Aisles, boxes: Floats, sides: Flags, straight: Floats, bent: Ints, found: Walks) -> None:
    """Enter in `found` the ways of the `bent` boxes, where a bend is easier than any straight way."""
    from scipy.sparse.csgraph import dijkstra

    floor, width, units = aisles.floor, aisles.narrowest, boxes[(boxes[:, 2:] > 0).all(axis=1)]
    # A vehicle's centre keeps half its width from everything.
    kept_off = grown(np.concatenate([units, floor.boxes("blocked")]), width)
    walls = np.array([np.add(floor.low, width / 2), np.subtract(floor.high, width / 2)])
    marks = [lows(units), highs(units), units[:, :2], lows(kept_off), highs(kept_off), aisles.boxes[:, :2]]
    marks.append(np.where(np.isfinite(walls), walls, units[0, :2]))
    if np.prod([len(np.unique(along)) for along in np.concatenate(marks).round(7).T]) > _MOST_NODES:
        return
    grid = Grid(floor, np.concatenate(marks))
    if not len(on_line := np.flatnonzero(inside(grid.xs, grid.ys, aisles.lines))):
        return

    def dislike(xs: Floats, ys: Floats) -> Floats:
        narrow, through = (inside(xs, ys, grown(areas, -SLACK)) for areas in (kept_off, units))
        low, high = walls + np.array([[-SLACK], [SLACK]])
        narrow |= ((xs < low[0]) | (xs > high[0]))[:, None] | (ys < low[1]) | (ys > high[1])
        return np.where(through, _THROUGH_UNIT, np.where(narrow, _TOO_NARROW, 1.0))

    graph = grid.graph(dislike(middles(grid.xs), grid.ys), dislike(grid.xs, middles(grid.ys)))
    costs, before, _ = dijkstra(graph, False, on_line, return_predecessors=True, min_only=True)
    ports = side_middles(boxes[bent])
    nodes = grid.nodes(ports.reshape(-1, 2)).reshape(-1, 4)
    # Every way begins with half a vehicle's width right beside its unit. That is no hindrance if it can stand there.
    docks = (ports + NORMALS * width / 2).reshape(-1, 2)
    roomy = (apart(points(docks), kept_off) > -SLACK).all(axis=1) & (np.abs(docks.clip(*walls) - docks) < SLACK).all(
        axis=1
    )
    costs = (costs[nodes] + (_TOO_NARROW - 1) * width / 2 * np.where(roomy, -1, 1).reshape(-1, 4)).clip(0)
    costs += np.abs(ports - boxes[bent, None, :2]).sum(axis=2)
    costs = np.where(np.isfinite(straight[bent]), straight[bent], np.where(sides[bent], costs, np.inf)).round(6)
    for row, (box, side) in enumerate(zip(bent, costs.argmin(axis=1), strict=True)):
        if np.isinf(costs[row, side]) or np.isfinite(straight[box, side]):
            continue
        path = [nodes[row, side]]
        while before[path[-1]] >= 0:
            path.append(before[path[-1]])
        way = corners_of(np.vstack([boxes[box, :2], ports[row, side], grid.places(np.array(path))]))
        found.facing[box], found.stops[box], found.corners[box] = side, way[-1], way
        found.lengths[box] = np.abs(np.diff(way, axis=0)).sum()
