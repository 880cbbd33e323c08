"""The boxes of a standing floor to which its units might move."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import NORMALS, SLACK, Floor, apart, grown, highs, lows, points, side_middles
from cellwright.factory.floor.grid import sealed_off
from cellwright.factory.floor.walks import straight_ways

# Tuning. All units together get about so many boxes, and each at least so many of each kind.
_BOXES, _FEWEST = 1500, 1
# Spots are sought on at most so many lines along each axis.
_LINES = 120


def candidate_boxes(
    floor: Floor, boxes: Floats, trips: Floats, doors: Floats, movable: Flags, gap: float, *, turn: bool, row: bool
) -> Floats:
    """Boxes of the movable units' sizes: on the centres of other units, and in free spots.

    A free spot is in line with a unit or door, or just clear of a unit, zone or wall, along each axis. Each unit gets
    those in which its rectilinear travel would be least. `trips` is over the units and then the `doors`.
    """
    zones = np.concatenate([floor.boxes(), sealed_off(floor).reshape(-1, 4)])
    centres, weights = np.concatenate([boxes[:, :2], np.nan_to_num(doors)]), trips + trips.T
    weights[:, len(boxes) :] *= ~np.isnan(doors[:, 0])
    np.fill_diagonal(weights, 0)
    each = max(_FEWEST, _BOXES // (2 * (1 + turn) * max(1, int(movable.sum()))))
    found = [np.zeros((0, 4))]
    sizes = [
        (unit, tuple(size))
        for unit in np.flatnonzero(movable)
        for size in (boxes[unit, 2:], boxes[unit, :1:-1])[: 1 + turn]
    ]
    for size in dict.fromkeys(size for _, size in sizes):
        units = sorted({unit for unit, own in sizes if own == size})
        spots = free_spots(floor, zones, boxes, centres, np.array(size), gap, row=row)
        others = _in_line(floor, boxes, np.array(size))
        others = others[_allowed(floor, zones, others, np.array(size))]
        if floor.has_aisles:
            spots, others = _beside_aisles(floor, zones, boxes, spots, others, np.array(size))
        for choices in (spots, others):
            travel = sum(_travel_along(choices[:, axis], centres[:, axis], weights[units]) for axis in (0, 1))
            best = np.unique(np.argsort(np.round(travel, 6), axis=1, kind="stable")[:, : each + (choices is others)])
            found.append(np.column_stack([choices[best], np.tile(size, (len(best), 1))]))
    return np.unique(np.concatenate(found).round(9), axis=0)


def _in_line(floor: Floor, boxes: Floats, size: Floats) -> Floats:
    """The centre of a box of this size in the place of each. Along a track, its front is where theirs is."""
    inward = np.sign(boxes[:, 1] - floor.track) * (size[1] - boxes[:, 3]) / 2 * (floor.metric == "track")
    return np.column_stack([boxes[:, 0], boxes[:, 1] + inward])


def _beside_aisles(
    floor: Floor, zones: Floats, boxes: Floats, spots: Floats, others: Floats, size: Floats
) -> tuple[Floats, Floats]:
    """The free spots with a straight way to an aisle; and the others' places, also flush with their aisle."""
    aisles = Aisles(floor)
    open_spots = np.isfinite(straight_ways(aisles, np.hstack([spots, np.broadcast_to(size, spots.shape)]), boxes))
    ports = side_middles(boxes).reshape(-1, 2)
    flush = (ports - np.tile(NORMALS, (len(boxes), 1)) * size / 2)[
        apart(points(ports), aisles.boxes).min(axis=1) < SLACK
    ]
    return spots[open_spots.any(axis=1)], np.concatenate([others, flush[_allowed(floor, zones, flush, size)]])


def _travel_along(spots: Floats, centres: Floats, weights: Floats) -> Floats:
    """[unit, spot] along one axis."""
    lines, line = np.unique(spots, return_inverse=True)
    return np.asarray((weights @ np.abs(centres[:, None] - lines))[:, line])


def free_spots(
    floor: Floor, zones: Floats, boxes: Floats, centres: Floats, size: Floats, gap: float, *, row: bool
) -> Floats:
    """The centres at which a box of this size is clear of everything."""
    barred = np.concatenate([grown(boxes, 2 * gap), zones]) + np.append([0, 0], size)
    walls = np.array([floor.low + size / 2, floor.high - size / 2])
    edges = np.concatenate([lows(barred), highs(barred), walls])
    xs, ys = (_lines(edges[:, axis], centres[:, axis], walls[:, axis]) for axis in (0, 1))
    ys = np.unique(_in_line(floor, boxes, size)[:, 1]) if row else ys
    # Each barred rectangle is marked at its four corners, and running sums then fill it in.
    marks = np.zeros((len(xs) + 1, len(ys) + 1), np.int64)
    (left, right), (bottom, top) = (
        (np.searchsorted(lines, lows(barred)[:, axis] + SLACK), np.searchsorted(lines, highs(barred)[:, axis] - SLACK))
        for axis, lines in enumerate((xs, ys))
    )
    for across, up, sign in ((left, bottom, 1), (right, bottom, -1), (left, top, -1), (right, top, 1)):
        np.add.at(marks, (across, up), sign)
    across, up = np.nonzero(marks.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] == 0)
    spots = np.column_stack([xs[across], ys[up]])
    return spots[_allowed(floor, zones[:0], spots, size)]


def _lines(edges: Floats, centres: Floats, walls: Floats) -> Floats:
    """The distinct coordinates within the walls, thinned evenly if there are many."""
    lines = np.unique(np.append(edges, centres).round(9))
    lines = lines[np.isfinite(lines) & (lines >= walls[0] - SLACK) & (lines <= walls[1] + SLACK)]
    return np.asarray(lines[np.linspace(0, len(lines) - 1, min(len(lines), _LINES)).round().astype(int)])


def _allowed(floor: Floor, zones: Floats, centres: Floats, size: Floats) -> Flags:
    """Whether a box of this size at each centre is within the walls and off the zones."""
    inside = (
        (centres - size / 2 >= np.subtract(floor.low, SLACK)) & (centres + size / 2 <= np.add(floor.high, SLACK))
    ).all(axis=1)
    on_zone = (apart(np.hstack([centres, np.broadcast_to(size, centres.shape)]), zones) < -SLACK).any(axis=1)
    return np.asarray(inside & ~on_zone)
