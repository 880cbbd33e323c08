"""Merges cells that exchange trips. Annealing moves a unit at a time, and so seldom joins two that have set."""

import numpy as np

from cellwright.factory.arrays import Ints, owners
from cellwright.solvers.cells.bounds import CellBounds
from cellwright.solvers.cells.sublots import Sublots


def merged_cells(bounds: CellBounds, sublots: Sublots, cell: Ints, place: Ints) -> Ints:
    """For each cell, the cell that it becomes. The pair with the most trips goes first, while any fits the bounds.

    `cell` is by unit, and `place` is the cell of each step.
    """
    trips = np.zeros((bounds.most, bounds.most))
    np.add.at(trips, (place[:-1], place[1:]), sublots.trips[:-1])
    np.add.at(trips, (place[owners(sublots.first_delivery)], place[sublots.other_step]), sublots.delivered / 2)
    trips += trips.T
    becomes, size = np.arange(bounds.most), np.bincount(cell, minlength=bounds.most)
    while np.count_nonzero(size) > bounds.least:
        fits = (size[:, None] + size <= bounds.size) & (size[:, None] * size > 0)
        # The higher number goes, and so must not be a pinned cell's.
        fits[:, : bounds.pinned] = False
        saved = np.triu(trips * fits, 1)
        if not saved.any():
            break
        stays, goes = np.unravel_index(saved.argmax(), saved.shape)
        becomes[becomes == goes] = stays
        size[stays], size[goes] = size[stays] + size[goes], 0
        trips[stays] += trips[goes]
        trips[:, stays] += trips[:, goes]
    return becomes
