"""Which units no vehicle can reach, from the `layout` and `floor` tables alone."""

import numpy as np
import polars as pl

from cellwright.checks.distances import LOOKS, rectangles
from cellwright.factory.arrays import Floats

# A vehicle passes a gap that is this much too narrow.
_ALLOWED = 1e-4


def unreachable(layout: pl.DataFrame, floor: pl.DataFrame) -> list[str]:
    """The units whose `facing` side (any, where it is null) no way as wide as the narrowest aisle leads to.

    Ways begin at the doors, or in the aisles where there is no door. A floor without aisles has no such unit.
    """
    zones, kinds, units = rectangles(floor), floor["kind"].to_numpy(), rectangles(layout)
    if "aisle" not in kinds or not len(units):
        return []
    import shapely

    half = np.ptp(zones[kinds == "aisle"], axis=1).min() / 2 - _ALLOWED
    everything = np.concatenate([*zones, *units])
    open_air = np.array([everything.min(axis=0) - 3 * half, everything.max(axis=0) + 3 * half])
    walls = next(iter(zones[kinds == "building"]), open_air)

    def shapes(corners: Floats, margin: float) -> np.ndarray:
        return np.asarray(shapely.box(*(corners[:, 0] - margin).T, *(corners[:, 1] + margin).T))

    # Where a square vehicle's centre can be.
    solid = shapely.union_all(shapes(np.concatenate([units, zones[kinds == "blocked"]]), half))
    rooms = shapely.get_parts(shapely.difference(shapes(walls[None], -half)[0], solid))
    doors = [shapes(zones[kinds == kind], half + 2 * _ALLOWED) for kind in ("input", "output") if kind in kinds]
    for starts in doors or [shapes(zones[kinds == "aisle"], 0)]:
        rooms = rooms[shapely.intersects(rooms, shapely.union_all(starts))]
    driven = shapely.union_all(rooms)
    shapely.prepare(driven)
    reached = np.zeros(len(units), bool)
    for side, look in LOOKS.items():
        # It stands against the side, and covers at least the side's middle.
        reach = np.maximum(np.ptp(units, axis=1, keepdims=True) / 2, half) * [[-1], [1]]
        edges = np.where(
            np.array(look) == 0,
            units.mean(axis=1, keepdims=True) + reach,
            units[:, [int(sum(look) > 0)] * 2] + np.multiply(look, half),
        )
        waiting = np.flatnonzero((layout["facing"].fill_null(side) == side).to_numpy() & ~reached)
        reached[waiting] = shapely.intersects(driven, shapes(edges[waiting], 2 * _ALLOWED))
    return layout["unit"].filter(~reached).to_list()
