"""Proposes sites for cells: inside the building, between its aisles, and clear of its zones."""

import math

import numpy as np

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.geometry import Floor, highs, lows

# The floor is sampled at this many points along each side.
_SAMPLES = 200
# The share of a bay that units with their clearance can be expected to fill.
_PACKING = 0.75


def propose_sites(floor: Floor, count: int, wanted: float) -> tuple[Floats, Floats]:
    """The centres of `count` sites that each want this area, and the area that units may cover on each.

    The free floor is sampled on a grid. Each bay between the aisles gets sites in proportion to its area.
    """
    spread = wanted / _PACKING
    if not floor.zones and np.isinf(floor.high).all():
        columns = math.ceil(math.sqrt(count))
        rows, column = np.divmod(np.arange(count), columns)
        return ((np.column_stack([column, rows]) + 0.5) * math.sqrt(spread)).round(2), np.full(count, math.inf)
    bays, patch = _bays(floor, count * spread)
    sizes, shares = np.array([len(bay) for bay in bays]), np.zeros(len(bays), int)
    # Each site goes to the bay that would then have the most area for each of its sites.
    for _ in range(count):
        shares[(sizes / (shares + 1)).argmax()] += 1
    # Within a bay, the sites take only the area that they want, from the corner nearest the doors.
    doors = floor.boxes("input", "output")[:, :2]
    focus = doors.mean(axis=0) if len(doors) else np.array(floor.low)
    centres, areas = [], []
    for bay, share in zip(bays, shares.tolist(), strict=True):
        corner = bay[np.abs(bay - focus).sum(axis=1).argmin()]
        near = np.argsort(np.abs(bay - corner).max(axis=1), kind="stable")[: math.ceil(share * max(spread / patch, 1))]
        centres += _centres(bay[near], share)
        areas += [len(bay) * patch * _PACKING / max(share, 1)] * share
    order = np.lexsort(np.array(centres).T)
    return np.array(centres)[order].round(2), np.array(areas)[order]


def _bays(floor: Floor, needed: float) -> tuple[list[Floats], float]:
    """The sample points of each connected piece of free floor, and the area that one point stands for."""
    from scipy.ndimage import label

    zones, size = floor.boxes() - (*floor.low, 0, 0), floor.size
    reach = highs(zones).max(axis=0, initial=0) + np.maximum(math.sqrt(2 * needed), 2 * needed / size[::-1])
    pitch = np.minimum(size, reach) / _SAMPLES
    grid = np.stack(np.meshgrid(*((np.arange(_SAMPLES) + 0.5) * step for step in pitch)), axis=-1)
    free = np.ones((_SAMPLES, _SAMPLES), bool)
    for low, high in zip(lows(zones) - pitch / 2, highs(zones) + pitch / 2, strict=True):
        free &= ~((grid >= low) & (grid <= high)).all(axis=-1)
    # With no free floor at all any sites will do, as layout reports the lack.
    pieces, count = label(free if free.any() else ~free)
    return [grid[pieces == piece] + floor.low for piece in range(1, count + 1)], float(pitch.prod())


def _centres(points: Floats, count: int) -> list[Floats]:
    """Cut the points across their longer side into equal parts, and take the point nearest the middle of each."""
    if count == 0:
        return []
    if count == 1 or len(points) < count:
        return [points[np.abs(points - points.mean(axis=0)).sum(axis=1).argmin()]] * count
    ordered = points[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    cut = len(points) * (count // 2) // count
    return _centres(ordered[:cut], count // 2) + _centres(ordered[cut:], count - count // 2)
