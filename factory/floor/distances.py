"""How far a load travels between two places of the floor.

Without aisles that is the distance between centres, by the floor's metric. With aisles, a load goes from the centre
through the side that its unit faces to an aisle, along the aisles' centre lines, and off again. Neighbours with no more
than an aisle's width between them hand loads over directly, unless a wall parts them or they stand back to back.
"""

from functools import lru_cache

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.aisles import Aisles
from cellwright.factory.floor.geometry import NORMALS, SLACK, Floor, apart, rectilinear, spanning
from cellwright.factory.floor.walks import Walks, walks

# Every stage after the layout asks for the same few floors.
_FLOORS_KEPT = 4


def distances(floor: Floor, boxes: Floats, sides: Flags | None = None) -> Floats:
    """Between every two boxes. `sides` is [box, side]: those that each may face, and by default all.

    Where no path exists the rectilinear distance stands in; `faults` reports that.
    """
    if not floor.has_aisles:
        return _direct(floor, boxes, sides)
    sides = np.ones((len(boxes), 4), bool) if sides is None else sides
    return _remembered(floor, np.asarray(boxes, float).tobytes(), sides.tobytes()).copy()


def distances_between_places(floor: Floor, boxes: Floats) -> Floats:
    """An estimate for boxes of which only some will hold a unit: no way to an aisle goes around another box."""
    if not floor.has_aisles:
        return _direct(floor, boxes, None)
    aisles = Aisles(floor)
    return _driven(aisles, boxes, Walks(np.full(len(boxes), -1), *aisles.access(boxes[:, :2]), []))


def facings(floor: Floor, boxes: Floats, sides: Flags) -> Ints:
    """The side that each box faces, or -1 where the floor has neither aisles nor a track."""
    if floor.has_aisles:
        return walks(Aisles(floor), boxes, sides).facing
    if floor.metric != "track":
        return np.full(len(boxes), -1)
    stated = (sides.sum(axis=1) == 1) & sides[:, :2].any(axis=1)
    return np.where((boxes[:, 2:] > 0).all(axis=1), np.where(stated, sides[:, 1], boxes[:, 1] < floor.track), -1)


def hand_overs(aisles: Aisles, boxes: Floats, facing: Ints) -> tuple[Ints, Ints]:
    """The pairs of boxes, each way round, between which loads pass directly."""
    first, second = np.nonzero(apart(boxes, boxes) <= aisles.narrowest + SLACK)
    between = np.abs(boxes[first, :2] - boxes[second, :2]) - (boxes[first, 2:] + boxes[second, 2:]) / 2
    near = between.clip(0).sum(axis=1) <= aisles.narrowest + SLACK
    first, second, between = first[near], second[near], between[near]
    ends = np.stack([boxes[first, :2], boxes[second, :2]])
    clear = (apart(spanning(ends.min(axis=0), ends.max(axis=0)), aisles.floor.boxes("blocked")) >= 0).all(axis=1)
    looks = NORMALS[facing] * (facing >= 0)[:, None]
    behind = ((ends[1] - ends[0]) * looks[first] < 0) & (between > -SLACK)
    clear &= ~(behind & (looks[first] == -looks[second])).any(axis=1)
    return first[clear], second[clear]


@lru_cache(_FLOORS_KEPT)
def _remembered(floor: Floor, box_bytes: bytes, side_bytes: bytes) -> Floats:
    aisles, boxes = Aisles(floor), np.frombuffer(box_bytes).reshape(-1, 4)
    return _driven(aisles, boxes, walks(aisles, boxes, np.frombuffer(side_bytes, bool).reshape(-1, 4)))


def _driven(aisles: Aisles, boxes: Floats, ways: Walks) -> Floats:
    stops, which = np.unique(ways.stops, axis=0, return_inverse=True)
    driven = ways.lengths[:, None] + ways.lengths + aisles.between(stops)[which].take(which, axis=1)
    driven[hand_overs(aisles, boxes, ways.facing)] = np.inf
    np.fill_diagonal(driven, 0)
    first, second = np.nonzero(np.isinf(driven))
    driven[first, second] = np.abs(boxes[first, :2] - boxes[second, :2]).sum(axis=1)
    return np.asarray(driven)


def _direct(floor: Floor, boxes: Floats, sides: Flags | None) -> Floats:
    x, y = boxes[:, :2].T
    if floor.metric == "euclidean":
        return np.asarray(np.hypot(x[:, None] - x, y[:, None] - y))
    if floor.metric == "rectilinear":
        return rectilinear(boxes[:, :2])
    side = facings(floor, boxes, np.ones((len(boxes), 4), bool) if sides is None else sides)
    crosses = (side[:, None] != side) & (np.minimum(side[:, None], side) >= 0)
    return np.asarray(np.abs(x[:, None] - x) + floor.crossing * crosses)
