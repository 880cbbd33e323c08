"""Whether a `floor` table is the plant's building."""

import numpy as np
import polars as pl
import shapely

from cellwright.checks.distances import rectangles
from cellwright.factory.floor.building import own_floor
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import METRES
from cellwright.schemas.shapes import Shape, shapes_of

# The length by which a wall may be out of place, in the plant's unit; a drawn wall, in metres.
_ALLOWED, _ALLOWED_METRES = 1e-5, 5e-5


def confirm_building(plant: PlantView, layout: pl.DataFrame, floor: pl.DataFrame) -> None:
    """The floor has the plant's zones, and its building has the walls that the settings, outline or drawing give."""
    if shapes := shapes_of(plant["input.outline"], plant["input.drawn_shapes"]):
        _confirm_true_walls(shapes, floor, _ALLOWED_METRES / METRES[plant.settings.length_unit])
        walled = not {*own_floor(plant).rows()} - {*floor.rows()}
    else:
        sides = np.array([plant.settings.layout.width, plant.settings.layout.depth], float)
        walls = rectangles(floor.filter(kind="building"))
        placed = len(walls) > 0 and not (abs(walls[0] - np.outer([0, 1], sides)) > _ALLOWED).any()
        walled = bool(np.isnan(sides).all()) or placed
    if not walled or {*plant["input.zones"][floor.columns].rows()} - {*floor.rows()}:
        raise CheckFailed("The layout's floor lacks a zone or a wall of the plant.")


def _confirm_true_walls(shapes: list[Shape], floor: pl.DataFrame, allowed: float) -> None:
    """All that the floor leaves free is within the true walls, and clear of the true columns.

    So a unit that crosses either stands on a blocked zone or beyond the building, which `score_layout` reports.
    """

    def area(kind: str, margin: float) -> shapely.Geometry:
        corners = rectangles(floor.filter(kind=kind))
        return shapely.union_all(shapely.box(*(corners[:, 0] - margin).T, *(corners[:, 1] + margin).T))

    hall, solid = (
        shapely.union_all([shapely.Polygon(shape.points) for shape in shapes if shape.kind == kind])
        for kind in ("hall", "solid")
    )
    free = shapely.difference(area("building", -allowed), area("blocked", allowed))
    if not shapely.is_empty(free) and (not hall.covers(free) or solid.intersects(free)):
        raise CheckFailed("The layout's floor offers room beyond a wall of the plant, or on a column.")
