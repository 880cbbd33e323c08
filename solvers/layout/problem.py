"""The floor, and the problem of placing rectangles on it.

A box is a row (x, y, width, depth) whose x and y are its centre.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Lengths that differ by less than this are equal.
SLACK = 1e-6


def lows(boxes: Numbers) -> Numbers:
    return boxes[..., :2] - boxes[..., 2:] / 2


def highs(boxes: Numbers) -> Numbers:
    return boxes[..., :2] + boxes[..., 2:] / 2


def spanning(low: Numbers, high: Numbers) -> Numbers:
    """The boxes with these lower left and upper right corners."""
    return np.concatenate([(low + high) / 2, high - low], axis=-1)


def around(boxes: Numbers) -> Numbers:
    """The least box that holds these."""
    return spanning(lows(boxes).min(axis=0), highs(boxes).max(axis=0))


def grown(boxes: Numbers, by: float) -> Numbers:
    return np.asarray(boxes + np.array([0, 0, by, by]))


def points(centres: Numbers) -> Numbers:
    """Boxes of no size."""
    return np.concatenate([centres, np.zeros_like(centres)], axis=-1)


def gaps(these: Numbers, those: Numbers) -> Numbers:
    """[this, that, axis]: the free length between two boxes. They overlap where it is negative on both axes."""
    between: Numbers = np.abs(these[:, None, :2] - those[None, :, :2]) - (these[:, None, 2:] + those[None, :, 2:]) / 2
    return between


def apart(these: Numbers, those: Numbers) -> Numbers:
    """[this, that]: the wider of the two `gaps`. An axis at a time is several times as quick."""
    along = (np.abs(these[:, None, k] - those[:, k]) - (these[:, None, k + 2] + those[:, k + 2]) / 2 for k in (0, 1))
    return np.asarray(np.maximum(*along))


def rounded_up(value: float) -> float:
    """To three digits, for a cure that the user will type."""
    digits = 2 - int(np.floor(np.log10(value)))
    return float(round(np.ceil(value * 10.0**digits - SLACK) / 10.0**digits, max(digits, 0)))


@dataclass(frozen=True)
class Zone:
    name: str
    kind: str
    box: tuple[float, ...]


@dataclass(frozen=True)
class Floor:
    """The corners of the building, infinite where it has no wall, and the zones on which no unit may stand."""

    low: tuple[float, float] = (-np.inf, -np.inf)
    high: tuple[float, float] = (np.inf, np.inf)
    zones: tuple[Zone, ...] = ()

    def boxes(self, *kinds: str) -> Numbers:
        """The zones of these kinds, or all."""
        return np.array([zone.box for zone in self.zones if not kinds or zone.kind in kinds], float).reshape(-1, 4)

    @property
    def has_aisles(self) -> bool:
        return any(zone.kind == "aisle" for zone in self.zones)

    @property
    def size(self) -> Numbers:
        return np.asarray(np.subtract(self.high, self.low))


@dataclass(frozen=True)
class FloorProblem:
    """Place units to minimise the sum of weight x distance.

    `weights` is symmetric over the units and then the `anchors` (fixed points, such as doors), and each pair counts
    once. `pins` holds the box of each pinned unit and NaN for the others. Where `cells` numbers each unit's cell, the
    boxes around the cells keep the clearance too. `start` is a layout worth improving. `band` confines the free units
    to a range of y. If `dissimilar`, more weight means less alike, which only the published method cares about.
    """

    sizes: Numbers
    weights: Numbers
    pins: Numbers
    anchors: Numbers = field(default_factory=lambda: np.zeros((0, 2)))
    floor: Floor = Floor()
    clearance: float = 0.0
    rotate: bool = True
    cells: Indices | None = None
    dissimilar: bool = False
    start: Numbers | None = None
    band: tuple[float, float] = (-np.inf, np.inf)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def pinned(self) -> Flags:
        pinned: Flags = ~np.isnan(self.pins[:, 0])
        return pinned

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(~self.pinned)

    @cached_property
    def members(self) -> list[Indices]:
        """The units of each cell that is kept together."""
        return [] if self.cells is None else [np.flatnonzero(self.cells == cell) for cell in np.unique(self.cells)]

    @cached_property
    def walls(self) -> Numbers:
        """The lower left and upper right corner of the floor that free units may use."""
        (left, bottom), (right, top) = self.floor.low, self.floor.high
        return np.array([[left, max(bottom, self.band[0])], [right, min(top, self.band[1])]])

    @cached_property
    def outer_walls(self) -> Numbers:
        """`walls` for units that each own half the clearance around them."""
        return np.asarray(self.walls + np.array([[-0.5], [0.5]]) * self.clearance)

    @cached_property
    def least_sizes(self) -> Numbers:
        """Each unit's least size along each axis, however it is turned."""
        sizes = self.sizes.min(axis=1, keepdims=True).repeat(2, axis=1) if self.rotate else self.sizes
        return np.where(self.pinned[:, None], self.pins[:, 2:], sizes)

    @cached_property
    def side(self) -> float:
        """The side of a square with the area of all units and their clearance."""
        return float(np.sqrt((self.sizes + self.clearance).prod(axis=1).sum()))

    @cached_property
    def middle(self) -> Numbers:
        """The centre of that square, as near the middle of what is fixed as the walls allow."""
        fixed = np.concatenate([self.anchors, self.pins[self.pinned, :2], self.floor.boxes()[:, :2]])
        half = np.minimum(self.side, np.diff(self.walls, axis=0)[0]) / 2
        return np.asarray(np.clip(fixed.sum(axis=0) / max(1, len(fixed)), self.walls[0] + half, self.walls[1] - half))

    @property
    def floats(self) -> bool:
        """Nothing ties the layout to one place of the floor."""
        return not (self.floor.zones or self.pinned.any() or len(self.anchors))

    def turns(self, unit: int) -> list[Numbers]:
        """The sizes that the unit may have as placed."""
        size = self.sizes[unit]
        return [size, size[::-1]] if self.rotate and size[0] != size[1] else [size]


@dataclass(frozen=True)
class SiteSpace:
    """What each site holds (an area may be infinite), what each unit covers, and each unit's pinned site or -1."""

    names: tuple[str, ...]
    max_units: Indices
    areas: Numbers
    units: tuple[str, ...]
    footprints: Numbers
    pins: Indices
