"""What is illegal in a placement, and what it costs. Nothing here is shared with a method that makes placements."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats, Ints
from cellwright.factory.floor.geometry import SLACK, Floor, around, gaps, highs, lows
from cellwright.factory.floor.grid import sealed_off
from cellwright.factory.floor.tables import boxes_of, floor_of
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.solvers.layout.problem import SiteSpace, rounded_up

_ALLOWED = 10 * SLACK
_BATCH = 500


def travel_cost(origins: Ints, destinations: Ints, weights: Floats, distance: Floats) -> float:
    """The sum of weight x distance. A move to a place with no position has no distance."""
    return float(np.nansum(weights * distance[origins, destinations]))


def faults(
    names: Sequence[str], boxes: Floats, floor: Floor, clearance: float, cells: Sequence[str] | None = None
) -> list[Violation]:
    """Every rule that these units break. With each unit's cell, the cells must be separate rectangles."""
    found = [*_outside(names, boxes, floor), *_on_zones(names, boxes, floor), *_crowded(names, boxes, clearance)]
    found += _unreachable(names, boxes, floor)
    return found if cells is None else [*found, *_mingled(np.array(cells), boxes)]


def site_faults(space: SiteSpace, taken: Ints) -> list[Violation]:
    """Each site that holds too many units or too much area. `taken` is each unit's site, or -1."""
    found = []
    for site, name in enumerate(space.names):
        count, area = int((taken == site).sum()), float(space.footprints[taken == site].sum())
        if count > space.max_units[site]:
            cure = f"Site {name} holds {count} units. Move some, or set its max_units to {count}."
            found.append(Violation("site space", name, count - int(space.max_units[site]), cure))
        if area > space.areas[site] * (1 + TOLERANCE):
            cure = f"The units on site {name} cover {figure(area)}. Move some, or set its area to {rounded_up(area):g}."
            found.append(Violation("site space", name, area - float(space.areas[site]), cure))
    return found


def _outside(names: Sequence[str], boxes: Floats, floor: Floor) -> Iterator[Violation]:
    beyond = np.maximum(np.array(floor.low) - lows(boxes), highs(boxes) - np.array(floor.high))
    for unit, axis in np.argwhere((beyond > _ALLOWED) & np.isfinite(floor.high)):
        name, amount = names[unit], float(beyond[unit, axis])
        cure = f"{name} reaches {figure(amount)} beyond the building. Move it that far in along {'xy'[axis]}."
        yield Violation("building", name, amount, cure)


def _on_zones(names: Sequence[str], boxes: Floats, floor: Floor) -> Iterator[Violation]:
    for unit, index, amount, axis in _too_close(boxes, floor.boxes(), 0):
        name, zone = names[unit], floor.zones[index]
        cure = f"{name} stands on {zone.name} ({zone.kind}). Move it {figure(amount)} away along {axis}."
        yield Violation("zone", f"{name}, {zone.name}", amount, cure)


def _crowded(names: Sequence[str], boxes: Floats, clearance: float) -> Iterator[Violation]:
    for first, second, amount, axis in _too_close(boxes, boxes, clearance):
        if first < second:
            overlap = amount > clearance + _ALLOWED
            fault = "overlap" if overlap else f"are closer than the clearance of {figure(clearance)}"
            cure = f"{names[first]} and {names[second]} {fault}. Move them {figure(amount)} further apart along {axis}."
            yield Violation("overlap" if overlap else "clearance", f"{names[first]}, {names[second]}", amount, cure)


def _mingled(cells: np.ndarray, boxes: Floats) -> Iterator[Violation]:
    names = np.unique(cells)
    outlines = np.array([around(boxes[cells == name]) for name in names]).reshape(-1, 4)
    for first, second, amount, axis in _too_close(outlines, outlines, 0):
        if first < second:
            cure = (
                f"The rectangles of cells {names[first]} and {names[second]} overlap. "
                f"Move them {figure(amount)} further apart along {axis}, or set layout.keep_cells to false."
            )
            yield Violation("cells", f"{names[first]}, {names[second]}", amount, cure)


def _unreachable(names: Sequence[str], boxes: Floats, floor: Floor) -> Iterator[Violation]:
    for unit in sorted({unit for unit, *_ in _too_close(boxes, sealed_off(floor), 0)}):
        cure = f"Blocked zones cut {names[unit]} off from a door. Move it, or leave a gap between those zones."
        yield Violation("access", names[unit], 1, cure)


def _too_close(these: Floats, those: Floats, clearance: float) -> Iterator[tuple[int, int, float, str]]:
    """Each pair with less than the clearance between them: how much is lacking, and along which axis."""
    for start in range(0, len(these), _BATCH):
        lacking = clearance - gaps(these[start : start + _BATCH], those)
        for this, that in np.argwhere(lacking.min(axis=2) > _ALLOWED):
            yield start + this, that, float(lacking[this, that].min()), "xy"[lacking[this, that].argmin()]


def placement_faults(
    placed: pl.DataFrame, floor: pl.DataFrame, clearance: float, cells: pl.DataFrame | None = None
) -> list[Violation]:
    """What is illegal in `placed` (unit, x, y, width, depth). With `cells` (unit, cell), each is its own rectangle."""
    of_unit = None if cells is None else placed["unit"].replace_strict(cells["unit"], cells["cell"]).to_list()
    return faults(placed["unit"].to_list(), boxes_of(placed), floor_of(floor), clearance, of_unit)
