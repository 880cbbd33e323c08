"""Units on both sides of one track."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.row.problem import RowProblem

# The tie that every two units get, as a share of the mean tie. It draws in the units that nothing else places.
_COMPACTING = 1e-7


class Places(NamedTuple):
    """By unit: its centre along the track, and its side, 0 or 1."""

    centres: Floats
    sides: Ints


@dataclass(frozen=True)
class DoubleRowProblem:
    """Place the units for the least sum of weight x distance, each pair counted once.

    The distance is that between the centres along the track, plus `crossing` for units on opposite sides.
    `lengths` include any clearance. `weights` is symmetric over the units and then the `doors`, and may be negative.
    `pins` holds the centre of each pinned unit and NaN for the others. `allowed[unit, side]` says where it may stand.
    Free units stay between the `ends`, and off each of the `obstacles` (from, to; in rising order) for which
    `in_way[unit, side, obstacle]` holds. A pinned unit keeps others off only by being listed there.
    Units with the same number in `groups` have a stretch of the track to themselves.
    The centres of each of the `pairs` are at least `apart[pair, side of the first, side of the second]` apart.
    """

    lengths: Floats
    weights: Floats
    pins: Floats
    allowed: Flags
    obstacles: Floats
    in_way: Flags
    crossing: float = 0.0
    doors: Floats = field(default_factory=lambda: np.zeros(0))
    ends: tuple[float, float] = (-np.inf, np.inf)
    groups: Ints | None = None
    pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    apart: Floats = field(default_factory=lambda: np.zeros((0, 2, 2)))

    @property
    def units(self) -> int:
        """How many there are."""
        return len(self.lengths)

    @cached_property
    def free(self) -> Flags:
        """By unit: whether it has no pin."""
        return np.asarray(np.isnan(self.pins))

    @cached_property
    def folded(self) -> RowProblem:
        """The single row that is most like it: two sides hold the units in half the length, and doors are its ends."""
        on_left = self.doors <= sum(self.reach) / 2
        to_left, to_right = (self.to_doors.clip(0)[:, end].sum(axis=1) for end in (on_left, ~on_left))
        return RowProblem(self.lengths / 2, self.ties.clip(0), to_left, to_right, self.groups)

    @cached_property
    def repels(self) -> bool:
        """Whether any weight is negative."""
        return bool((self.weights < 0).any())

    @cached_property
    def ties(self) -> Floats:
        """The weights between units, with a zero diagonal."""
        return np.asarray(self.weights[: self.units, : self.units] * (1 - np.eye(self.units)))

    @cached_property
    def compacting_ties(self) -> Floats:
        """`ties` with a trace more, so that of equal layouts the most compact is best."""
        return np.asarray(self.ties + _COMPACTING * (np.abs(self.ties).mean() or 1) * (1 - np.eye(self.units)))

    @cached_property
    def to_doors(self) -> Floats:
        """The weights by unit and door."""
        return np.ascontiguousarray(self.weights[: self.units, self.units :], float)

    @cached_property
    def reach(self) -> tuple[float, float]:
        """Finite `ends`, which leave room for all units in one row on either side of all that is fixed.

        Units that repel each other would use any room, so they get only as much as two even rows may need.
        """
        room = self.lengths.sum()
        if self.repels and self.allowed[self.free].all():
            groups = np.zeros(self.units) if self.groups is None else self.groups
            room = (room + sum(self.lengths[groups == group].max() for group in np.unique(groups))) / 2
        room += self.apart.max(axis=(1, 2), initial=0).sum()
        fixed = np.concatenate([self.ends, self.doors, self.pins - self.lengths, self.pins + self.lengths])
        fixed = np.concatenate([fixed[np.isfinite(fixed)], self.obstacles.ravel()])
        if not len(fixed):
            return 0.0, float(room)
        return float(max(self.ends[0], fixed.min() - room)), float(min(self.ends[1], fixed.max() + room))

    def least_distances(self, these: Ints, those: Ints) -> Floats:
        """[this, that]: how far apart the centres of two units must be, on `these` and `those` sides."""
        groups, (one, other) = self.folded.group_of, self.pairs.T
        in_line = ((these[:, None] == those) & self.free[:, None] & self.free) | (groups[:, None] != groups)
        least: Floats = in_line * (self.lengths[:, None] + self.lengths) / 2
        np.maximum.at(least, (one, other), self.apart[np.arange(len(one)), these[one], those[other]])
        np.maximum.at(least, (other, one), self.apart[np.arange(len(one)), those[one], these[other]])
        return least

    def cost(self, places: Places) -> float:
        """The sum of weight x distance, that from door to door included."""
        points, sides = np.concatenate([places.centres, self.doors]), places.sides
        along = (self.weights * np.abs(points[:, None] - points)).sum()
        return float(along + self.crossing * self.ties[sides[:, None] != sides].sum()) / 2
