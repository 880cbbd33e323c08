"""Units side by side in one row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats, Ints

# The units from left to right.
Order = NDArray[np.int64]


@dataclass(frozen=True)
class RowProblem:
    """Order the units for the least sum of weight x distance between centres, each pair counted once.

    `lengths` include any clearance. `weights` is symmetric and not negative; its diagonal plays no part.
    `to_left` and `to_right` weigh each centre's distance from that end of the row.
    Units with the same number in `groups` stay together.
    """

    lengths: Floats
    weights: Floats
    to_left: Floats | None = None
    to_right: Floats | None = None
    groups: Ints | None = None

    @property
    def units(self) -> int:
        """How many there are."""
        return len(self.lengths)

    @cached_property
    def ties(self) -> Floats:
        """The weights with a zero diagonal."""
        return np.ascontiguousarray(self.weights - np.diag(np.diag(self.weights)), float)

    @cached_property
    def pull(self) -> Floats:
        """What the ends charge for moving each unit one length to the right."""
        left, right = (0.0 if end is None else end for end in (self.to_left, self.to_right))
        return np.zeros(self.units) + left - right

    @cached_property
    def group_of(self) -> Ints:
        """Groups numbered from 0. Without any, all units are one group."""
        return np.zeros(self.units, np.int64) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]

    def centres(self, order: Order) -> Floats:
        """Each unit's centre, from the left end."""
        centres = np.empty(self.units)
        centres[order] = np.cumsum(self.lengths[order]) - self.lengths[order] / 2
        return centres

    def cost(self, order: Order) -> float:
        """The sum of weight x distance in this order, the ends' included."""
        centres = self.centres(order)
        between = (self.ties * np.abs(centres[:, None] - centres)).sum() / 2
        to_right_end = 0 if self.to_right is None else self.to_right.sum() * self.lengths.sum()
        return float(between + (self.pull * centres).sum() + to_right_end)

    def least_cost(self) -> float:
        """A bound: every pair stands side by side, and every unit at both ends."""
        ends = sum(end for end in (self.to_left, self.to_right) if end is not None)
        return float(((self.ties.sum(axis=1) + ends) * self.lengths).sum() / 2)
