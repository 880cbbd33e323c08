"""Boxes, and the floor that they stand on. A box is a row (x, y, width, depth) whose x and y are its centre."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cellwright.factory.arrays import Floats

# Lengths that differ by less than this are equal.
SLACK = 1e-6
# The direction in which each side of a box looks, in the order of `SIDES`: south, north, west and east.
NORMALS = np.array([[0.0, -1.0], [0.0, 1.0], [-1.0, 0.0], [1.0, 0.0]])


def lows(boxes: Floats) -> Floats:
    """Each box's lower left corner."""
    return boxes[..., :2] - boxes[..., 2:] / 2


def highs(boxes: Floats) -> Floats:
    """Each box's upper right corner."""
    return boxes[..., :2] + boxes[..., 2:] / 2


def spanning(low: Floats, high: Floats) -> Floats:
    """The boxes with these lower left and upper right corners."""
    return np.concatenate([(low + high) / 2, high - low], axis=-1)


def around(boxes: Floats) -> Floats:
    """The least box that holds these."""
    return spanning(lows(boxes).min(axis=0), highs(boxes).max(axis=0))


def grown(boxes: Floats, by: float) -> Floats:
    """The boxes with this much more width and depth, around the same centres."""
    return np.asarray(boxes + np.array([0, 0, by, by]))


def points(centres: Floats) -> Floats:
    """Boxes of no size."""
    return np.concatenate([centres, np.zeros_like(centres)], axis=-1)


def side_middles(boxes: Floats) -> Floats:
    """[box, side, axis]: the middle of each side."""
    return np.asarray(boxes[:, None, :2] + NORMALS * boxes[:, None, 2:] / 2)


def rectilinear(places: Floats) -> Floats:
    """[from, to] over rows of (x, y): the distance along x plus that along y."""
    between: Floats = np.abs(places[:, None, 0] - places[:, 0]) + np.abs(places[:, None, 1] - places[:, 1])
    return between


def gaps(these: Floats, those: Floats) -> Floats:
    """[this, that, axis]: the free length between two boxes. They overlap where it is negative on both axes."""
    between: Floats = np.abs(these[:, None, :2] - those[None, :, :2]) - (these[:, None, 2:] + those[None, :, 2:]) / 2
    return between


def apart(these: Floats, those: Floats) -> Floats:
    """[this, that]: the wider of the two `gaps`. An axis at a time is several times as quick."""
    along = (np.abs(these[:, None, k] - those[:, k]) - (these[:, None, k + 2] + those[:, k + 2]) / 2 for k in (0, 1))
    return np.asarray(np.maximum(*along))


@dataclass(frozen=True)
class Zone:
    """A row of `zones` or `floor`."""

    name: str
    kind: str
    box: tuple[float, ...]


@dataclass(frozen=True)
class Floor:
    """The corners of the building, infinite where it has no wall, and the zones on which no unit may stand.

    Under the `metric` "track", distance is along x, plus `crossing` from one side of the track to the other.
    """

    low: tuple[float, float] = (-np.inf, -np.inf)
    high: tuple[float, float] = (np.inf, np.inf)
    zones: tuple[Zone, ...] = ()
    metric: Literal["rectilinear", "euclidean", "track"] = "rectilinear"
    crossing: float = 0.0

    def boxes(self, *kinds: str) -> Floats:
        """The zones of these kinds, or all."""
        return np.array([zone.box for zone in self.zones if not kinds or zone.kind in kinds], float).reshape(-1, 4)

    @property
    def has_aisles(self) -> bool:
        """Whether loads must follow aisles."""
        return self.metric != "track" and any(zone.kind == "aisle" for zone in self.zones)

    @property
    def track(self) -> float:
        """The y of a double row's track: that of the first aisle along x, else the building's middle, else 0."""
        middle = (self.low[1] + self.high[1]) / 2 if np.isfinite(self.high[1]) else 0.0
        return float(next((y for _, y, width, depth in self.boxes("aisle") if width >= depth), middle))

    @property
    def size(self) -> Floats:
        """The building's width and depth."""
        return np.asarray(np.subtract(self.high, self.low))
