"""The order in which a layout is built up, unit by unit."""

from collections.abc import Iterator

import numpy as np

from cellwright.factory.arrays import Floats, Ints


def closest_first(weights: Floats, groups: Ints | None = None) -> Iterator[int]:
    """One of the pair with the most weight, then always the unit with the most weight to those before it.

    `weights` is symmetric. A group that is begun is finished before the next.
    """
    waiting = np.ones(len(weights), bool)
    candidates, drawn = waiting, weights.max(axis=1, initial=0)
    to_placed = np.zeros(len(weights))
    while waiting.any():
        unit = int(np.where(candidates, drawn, -np.inf).argmax())
        yield unit
        waiting[unit] = False
        drawn = to_placed = to_placed + weights[unit]
        if groups is not None:
            mates = waiting & (groups == groups[unit])
            candidates = mates if mates.any() else waiting
