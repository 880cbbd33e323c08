"""Covers a polygon, or all that lies around it, with few boxes. A slanted or curved edge becomes a staircase.

Within this file lengths are whole grid units, of about a millimetre, and a rectangle is (left, bottom, right, top).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.geometry import spanning

# A stair is this many metres high, but a small shape has at least so many across it, and a large one at most so many.
_STAIR_METRES, _STAIRS_ACROSS, _MOST_STAIRS = 0.5, 30, 200
# What is at most this many stairs across, as a column is, becomes one box.
_SMALL_STAIRS = 2.5
# Searches slow down with each box. Beyond `_FEW`, neighbours are joined while each join costs at most this share of
# the free area. Beyond `MOST_BOXES` they are joined at any cost.
_FEW, _JOIN_SHARE, MOST_BOXES = 48, 0.002, 250
# A corner within this share of a grid unit of a grid line is on it.
_ON_LINE = 2e-3


def grid_digits(metres: float) -> int:
    """The decimals that give a millimetre or less, in a unit of this many metres."""
    return math.ceil(math.log10(metres * 1000) - 1e-9)


def boxes_around(hall: BaseGeometry, metres: float) -> tuple[Floats, Floats]:
    """The lower left and upper right corner of the floor, and boxes that cover all between them that is not `hall`.

    What the staircases cut off from the largest piece of floor is covered too. `metres` is the length of one unit.
    """
    from scipy.ndimage import label

    raster = _Raster.of(hall, metres)
    pieces, _ = label(raster.inside & ~raster.on_edge)
    areas = np.bincount(pieces.ravel(), (raster.areas * (pieces > 0)).ravel())
    if not areas.any():
        return np.reshape(hall.bounds, (2, 2)), spanning(*np.reshape(hall.bounds, (2, 1, 2)))
    free = pieces == areas.argmax()
    x, y = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
    first = np.array([x[0], y[0], x[0], y[0]])
    rectangles = _maximal_rectangles(~free[x[0] : x[-1] + 1, y[0] : y[-1] + 1]) + first
    extent = raster.corners(np.array([[x[0], y[0], x[-1] + 1, y[-1] + 1]]))
    return extent[:, 0], spanning(*raster.corners(_joined(rectangles, raster, free)))


def boxes_over(shape: BaseGeometry, metres: float) -> Floats:
    """Boxes that cover the shape. The arms of an L or a T overlap where they meet."""
    raster = _Raster.of(shape, metres)
    covered = raster.inside | raster.on_edge
    return spanning(*raster.corners(_joined(_maximal_rectangles(covered), raster, ~covered)))


@dataclass(frozen=True)
class _Raster:
    """Cells between the lines `xs` and `ys`. One that is not `on_edge` lies wholly `inside` the shape or outside it."""

    xs: Floats
    ys: Floats
    inside: Flags
    on_edge: Flags
    per_unit: float
    stair: float

    @classmethod
    def of(cls, shape: BaseGeometry, metres: float) -> "_Raster":
        per_unit = 10.0 ** grid_digits(metres)
        scaled = shapely.transform(shape, lambda points: points * per_unit)
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(scaled))]
        slant = sum(np.abs(np.diff(ring, axis=0)).min(axis=1).sum() for ring in rings)
        across = np.ptp(np.concatenate(rings), axis=0).min()
        stair = max(min(_STAIR_METRES / metres * per_unit, across / _STAIRS_ACROSS), slant / _MOST_STAIRS, 1.0)
        stairs = np.array([rectangle for ring in rings for rectangle in _stairs(ring, stair)])
        stairs = np.hstack([np.floor(stairs[:, :2] + _ON_LINE), np.ceil(stairs[:, 2:] - _ON_LINE)])
        (xs, x), (ys, y) = (np.unique(stairs[:, axis::2], return_inverse=True) for axis in (0, 1))
        on_edge = np.zeros((len(xs) - 1, len(ys) - 1), bool)
        for (left, right), (bottom, top) in zip(x.reshape(-1, 2), y.reshape(-1, 2), strict=True):
            on_edge[left:right, bottom:top] = True
        inside = shapely.contains_xy(scaled, (xs[1:, None] + xs[:-1, None]) / 2, (ys[1:] + ys[:-1]) / 2)
        return cls(xs, ys, np.asarray(inside), on_edge, per_unit, stair)

    @property
    def areas(self) -> Floats:
        return np.outer(np.diff(self.xs), np.diff(self.ys))

    def corners(self, rectangles: Ints) -> Floats:
        """[low or high, rectangle, axis] in the plant's unit, for rectangles that are given by their lines' numbers."""
        return np.stack([self.xs[rectangles[:, ::2].T], self.ys[rectangles[:, 1::2].T]], axis=-1) / self.per_unit


def _stairs(ring: Floats, stair: float) -> Iterator[Floats]:
    """Rectangles that hold the ring, none thicker than a stair. Those of edges along x or y have no thickness."""
    if np.ptp(ring, axis=0).max() <= _SMALL_STAIRS * stair:
        yield _bounds(list(ring))
        return
    run = [ring[0]]
    for start, end in pairwise(ring):
        rise = np.abs(end - start).min()
        for point in np.linspace(start, end, max(math.ceil(rise / stair), 1) + 1)[1:]:
            # The short edges of a curve share a stair. A straight wall has its own.
            straight = rise < 1 and np.abs(end - start).max() > stair
            if straight or np.ptp([*run, point], axis=0).min() > stair * (1 + 1e-9):
                yield _bounds(run)
                run = run[-1:]
            run.append(point)
            if straight:
                yield _bounds(run)
                run = run[-1:]
    yield _bounds(run)


def _bounds(points: list[Floats]) -> Floats:
    return np.concatenate([np.min(points, axis=0), np.max(points, axis=0)])


def _maximal_rectangles(cells: Flags) -> Ints:
    """Rectangles of these cells that together cover them. Each is grown from a cell that is still uncovered."""
    uncovered, found = cells.copy(), []
    for x in range(len(cells)):
        while uncovered[x].any():
            y = int(uncovered[x].argmax())
            (left, right), (bottom, top) = _run(cells[:, y], x), _run(cells[x], y)
            wide, tall = _run(cells[left:right].min(axis=0), y), _run(cells[:, bottom:top].min(axis=1), x)
            choices = [(left, wide[0], right, wide[1]), (tall[0], bottom, tall[1], top)]
            best = max(choices, key=lambda r: int(uncovered[r[0] : r[2], r[1] : r[3]].sum()))
            uncovered[best[0] : best[2], best[1] : best[3]] = False
            found.append(best)
    return np.array(found, np.int64).reshape(-1, 4)


def _run(flags: Flags, at: int) -> tuple[int, int]:
    """The start and the end of the run of true flags that holds this one."""
    stops = np.flatnonzero(~np.concatenate([[False], flags, [False]]))
    after = np.searchsorted(stops, at + 1)
    return int(stops[after - 1]), int(stops[after]) - 1


def _joined(rectangles: Ints, raster: _Raster, free: Flags) -> Ints:
    """Fewer rectangles: again and again, the two whose join takes the least `free` area are joined."""
    if len(rectangles) <= _FEW:
        return rectangles
    summed = np.pad((raster.areas * free).cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    whole, rectangles, kept = summed[-1, -1], rectangles.copy(), np.ones(len(rectangles), bool)

    def taken(r: Ints) -> Floats:
        left, bottom, right, top = r.T
        return np.asarray(summed[right, top] - summed[left, top] - summed[right, bottom] + summed[left, bottom])

    def costs(one: int) -> Floats:
        own = rectangles[one]
        joins = np.hstack([np.minimum(own[:2], rectangles[:, :2]), np.maximum(own[2:], rectangles[:, 2:])])
        low, high = raster.corners(rectangles) * raster.per_unit
        gap = np.maximum(low - high[one], low[one] - high).max(axis=1)
        # Joining two that stand apart, as columns do, would close the way between them, so that comes last.
        cost = taken(joins) - np.maximum(taken(own), taken(rectangles)) + whole * (gap > raster.stair)
        return np.where(kept & (np.arange(len(kept)) != one), cost, np.inf)

    cost = np.array([costs(one) for one in range(len(kept))])
    while kept.sum() > _FEW and (kept.sum() > MOST_BOXES or cost.min() <= whole * _JOIN_SHARE):
        one, other = divmod(int(cost.argmin()), len(kept))
        pair = rectangles[[one, other]]
        rectangles[one] = own = np.concatenate([pair[:, :2].min(axis=0), pair[:, 2:].max(axis=0)])
        within = (rectangles[:, :2] >= own[:2]).all(axis=1) & (rectangles[:, 2:] <= own[2:]).all(axis=1)
        kept &= ~within
        kept[one] = True
        cost[within], cost[:, within] = np.inf, np.inf
        cost[one] = cost[:, one] = costs(one)
    return rectangles[kept]
