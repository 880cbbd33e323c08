"""The floor, and the problem of placing rectangles on it.

A box is a row (x, y, width, depth) whose x and y are its centre.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.geometry import Floor, Zone
from cellwright.factory.floor.grid import sealed_off

# A search over fixed sizes offers a department so many shapes, at most so many times as long as its square.
_SHAPES, _MOST_STRETCH = 8, 3.0
# The weight of the link that keeps a unit without flows close by, as a share of a unit's mean weight.
FAINT = 0.003


@dataclass(frozen=True)
class FloorProblem:
    """Place units to minimise the sum of weight x distance.

    `weights` is symmetric over the units and then the `anchors` (fixed points, such as doors), and each pair counts
    once. `pins` holds the box of each pinned unit and NaN for the others. Where `cells` numbers each unit's cell, the
    boxes around the cells keep the clearance too. `start` is a layout worth improving. `band` confines the free units
    to a range of y. If `dissimilar`, more weight means less alike, which only the published method cares about.
    `least_gaps` lists pairs of units that must stand further apart than the clearance, along x or along y.
    A unit with a number in `longest`, and not NaN, is a department: it may have any shape with the area of its `sizes`
    and no longer side than that. A negative weight repels. `hall` has two corners that stand in for missing walls.
    """

    sizes: Floats
    weights: Floats
    pins: Floats
    anchors: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    floor: Floor = field(default_factory=Floor)
    clearance: float = 0.0
    rotate: bool = True
    cells: Ints | None = None
    dissimilar: bool = False
    start: Floats | None = None
    band: tuple[float, float] = (-np.inf, np.inf)
    least_gaps: tuple[tuple[int, int, float], ...] = ()
    longest: Floats | None = None
    hall: Floats | None = None

    @property
    def count(self) -> int:
        """The number of units."""
        return len(self.sizes)

    @cached_property
    def pinned(self) -> Flags:
        """By unit: whether its place is fixed."""
        pinned: Flags = ~np.isnan(self.pins[:, 0])
        return pinned

    @cached_property
    def free(self) -> Ints:
        """The units that are to be placed."""
        return np.flatnonzero(~self.pinned)

    @cached_property
    def members(self) -> list[Ints]:
        """The units of each cell that is kept together."""
        return [] if self.cells is None else [np.flatnonzero(self.cells == cell) for cell in np.unique(self.cells)]

    @cached_property
    def walls(self) -> Floats:
        """The lower left and upper right corner of the floor that free units may use."""
        (left, bottom), (right, top) = self.floor.low, self.floor.high
        walls = np.array([[left, max(bottom, self.band[0])], [right, min(top, self.band[1])]])
        return walls if self.hall is None else np.where(np.isinf(walls), self.hall, walls)

    @cached_property
    def reshaped(self) -> Flags:
        """By unit: whether it is a department whose shape is to be chosen."""
        return np.zeros(self.count, bool) if self.longest is None else ~np.isnan(self.longest) & ~self.pinned

    @cached_property
    def areas(self) -> Floats:
        """By unit, without clearance."""
        return np.asarray(self.sizes.prod(axis=1))

    @cached_property
    def repels(self) -> bool:
        """Whether some weight is negative."""
        return bool((self.weights < 0).any())

    @cached_property
    def mean_weight(self) -> float:
        """Of all the links of one free unit."""
        return float(np.abs(self.weights[self.free]).sum(axis=1).mean() or 1.0)

    @cached_property
    def linked_weights(self) -> Floats:
        """`weights` over `mean_weight`. Faint links keep units close by that nothing draws to the one with the most."""
        weights = self.weights / self.mean_weight
        hub = int(weights[: self.count].sum(axis=1).argmax())
        reached, front = np.zeros(len(weights), bool), np.array([hub])
        while len(front):
            reached[front] = True
            front = np.flatnonzero((weights[front] > 0).any(axis=0) & ~reached)
        loose = np.flatnonzero(~reached[: self.count])
        weights[hub, loose] = weights[loose, hub] = weights[hub, loose] + FAINT
        return weights

    @property
    def euclidean(self) -> bool:
        """Whether distances are straight lines."""
        return self.floor.metric == "euclidean" and not self.floor.has_aisles

    @cached_property
    def further_gaps(self) -> Floats:
        """[unit, unit]: by how much their least gap exceeds the clearance."""
        further = np.zeros((self.count, self.count))
        for first, second, gap in self.least_gaps:
            further[first, second] = further[second, first] = max(0.0, gap - self.clearance)
        return further

    @cached_property
    def outer_walls(self) -> Floats:
        """`walls` for units that each own half the clearance around them."""
        return np.asarray(self.walls + np.array([[-0.5], [0.5]]) * self.clearance)

    @cached_property
    def least_sizes(self) -> Floats:
        """Each unit's least size along each axis, however it is turned."""
        sizes = self.sizes.min(axis=1, keepdims=True).repeat(2, axis=1) if self.rotate else self.sizes
        if self.longest is not None:
            sizes = np.where(self.reshaped[:, None], (self.areas / self.longest)[:, None], sizes)
        return np.where(self.pinned[:, None], self.pins[:, 2:], sizes)

    @cached_property
    def side(self) -> float:
        """The side of a square with the area of all units and their clearance."""
        return float(np.sqrt((self.sizes + self.clearance).prod(axis=1).sum()))

    @property
    def mean_side(self) -> float:
        """The side of a square with the mean area of a unit and its clearance."""
        return float(self.side / np.sqrt(self.count))

    @cached_property
    def middle(self) -> Floats:
        """The centre of that square, as near the middle of what is fixed as the walls allow."""
        fixed = np.concatenate([self.anchors, self.pins[self.pinned, :2], self.floor.boxes()[:, :2]])
        half = np.minimum(self.side, np.diff(self.walls, axis=0)[0]) / 2
        return np.asarray(np.clip(fixed.sum(axis=0) / max(1, len(fixed)), self.walls[0] + half, self.walls[1] - half))

    @property
    def floats(self) -> bool:
        """Nothing ties the layout to one place of the floor."""
        return not (self.floor.zones or self.pinned.any() or len(self.anchors))

    def turns(self, unit: int) -> list[Floats]:
        """The sizes that the unit may have as placed; for a department, a choice of them, the squarest first."""
        size = self.sizes[unit]
        if self.longest is not None and self.reshaped[unit]:
            area, side = self.areas[unit], np.sqrt(self.areas[unit])
            reach = np.diff(self.walls, axis=0)[0].clip(max=min(self.longest[unit], side * _MOST_STRETCH))
            widths = np.geomspace(area / reach[1], reach[0], _SHAPES if reach.prod() >= area else 0)
            return [size, *(np.array([w, area / w]) for w in sorted(widths, key=lambda w: abs(np.log(w / side))))]
        return [size, size[::-1]] if self.rotate and size[0] != size[1] else [size]


def without_sealed_rooms(problem: FloorProblem) -> FloorProblem:
    """The problem with the floor that cannot be reached from the doors blocked."""
    sealed = (Zone("sealed off", "blocked", tuple(box)) for box in sealed_off(problem.floor))
    return replace(problem, floor=replace(problem.floor, zones=(*problem.floor.zones, *sealed)))
