"""Which moves of units are worth their cost. Distances are between places: each unit's old one, then its new one."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats


def moves_that_pay(trips: Floats, cost: Floats, move_cost: Floats, moved: Flags, clashes: Flags) -> Flags:
    """Take back, one by one, each move that costs more than it saves, where the old place is still free.

    `trips` is over n units and then the stations, and `cost` per trip over 2n places and then the stations.
    `clashes[a, b]` says that unit a in its old place would be in the way of unit b in its new one.
    """
    moved = moved.copy()
    units = len(moved)
    stations = np.arange(2 * units, len(cost))
    others = np.where(np.eye(len(trips), dtype=bool), 0, trips)
    while True:
        before = moved.sum()
        for unit in np.flatnonzero(moved):
            if (clashes[unit] & moved & (np.arange(units) != unit)).any():
                continue
            places = np.concatenate([np.arange(units) + units * moved, stations])
            old, new = (
                (others[unit] * cost[place, places] + others[:, unit] * cost[places, place]).sum()
                for place in (unit, unit + units)
            )
            moved[unit] = old - new > move_cost[unit]
        if moved.sum() == before:
            return moved


def travel_by_unit(trips: Floats, cost: Floats) -> Floats:
    """The cost of the trips to and from each point; both are [from, to] over the same points."""
    spent = trips * cost
    by_point: Floats = spent.sum(axis=0) + spent.sum(axis=1) - 2 * spent.diagonal()
    return by_point
