"""The problem of placing units in rows along aisles, and the plans of aisles that it is solved on.

A *bay* is a stretch of aisle with a row on each side. All bays of a plan run along one axis.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.geometry import SLACK, Floor
from cellwright.solvers.layout.problem import FloorProblem


@dataclass(frozen=True)
class AisleProblem:
    """`units` on a floor that may get further aisles of this `width`; with 0, only those drawn are used.

    `fronts` tells the units that must have their width along the aisle, and `sides` is [unit, side]: those by which a
    pinned unit may be reached. `homes` has the (x, y) near which each unit had better stay, or NaN. A `hall` gets walls
    where it has none, and the two `doors` if they are named; `door_trips` is then [unit or door, door].
    """

    units: FloorProblem
    width: float
    fronts: Flags
    sides: Flags
    homes: Floats
    hall: bool = False
    doors: tuple[str, ...] = ()
    door_trips: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def anchored(self, floor: Floor) -> tuple[Floats, Floats]:
        """The fixed points on a plan's floor, and the weights over the units and then those."""
        if not self.doors:
            return self.units.anchors, self.units.weights
        weights = np.pad(self.units.weights, (0, 2))
        weights[:, -2:], weights[-2:] = self.door_trips, self.door_trips.T
        return floor.boxes("input", "output")[-2:, :2], weights

    def shapes(self, axis: int) -> Floats:
        """[unit, turn, (length, depth)] in a row along this axis, the shallower turn first. Infinite if it has none."""
        sizes = self.units.sizes
        if self.units.rotate:
            flat = np.where(self.fronts[:, None], sizes, np.sort(sizes)[:, ::-1])
            return np.stack([flat, np.where(self.fronts[:, None], flat, flat[:, ::-1])], axis=1)
        upright = np.where(self.fronts[:, None] & bool(axis), np.inf, sizes[:, [axis, 1 - axis]])
        return np.stack([upright, upright], axis=1)

    def lengths(self, axis: int, depth: float) -> Floats:
        """The least length of row, with the clearance, that each unit takes where rows are this deep."""
        shapes = self.shapes(axis)
        turned = shapes[:, 1, 1] <= depth + SLACK
        return np.asarray(np.where(turned, shapes[:, 1, 0], shapes[:, 0, 0]) + self.units.clearance)

    def longest_cell(self, lengths: Floats, most_units: float = np.inf) -> float:
        """The length of rows that any one unit takes, or the free units of any cell of at most so many."""
        lengths = np.where(self.units.pinned, 0, lengths)
        return float(
            max([lengths.max(), *(lengths[cell].sum() for cell in self.units.members if len(cell) <= most_units)])
        )


@dataclass(frozen=True)
class AislePlan:
    """`floor` has walls all round and the doors, and `proposed` has the boxes of the aisles to add to it.

    `bays` has the box of each bay's aisle, and `depths` is [bay, side]: how deep the row below and above it may be.
    """

    floor: Floor
    axis: int
    proposed: Floats
    bays: Floats
    depths: Floats

    @cached_property
    def order(self) -> list[int]:
        """The columns of a box as (along, across, length, depth), and back again."""
        return [1, 0, 3, 2] if self.axis else [0, 1, 2, 3]
