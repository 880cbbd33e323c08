"""Whether a `floor` table is the plant's building."""

import numpy as np
import polars as pl

from cellwright.checks.distances import rectangles
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed

# The length by which a wall may be out of place.
_ALLOWED = 1e-5


def confirm_building(plant: PlantView, layout: pl.DataFrame, floor: pl.DataFrame) -> None:
    """The floor has the plant's zones, and its building has the walls that the settings give."""
    sides = np.array([plant.settings.layout.width, plant.settings.layout.depth], float)
    walls = rectangles(floor.filter(kind="building"))
    walled = np.isnan(sides).all() or (len(walls) and not (abs(walls[0] - np.outer([0, 1], sides)) > _ALLOWED).any())
    if not walled or {*plant["input.zones"][floor.columns].rows()} - {*floor.rows()}:
        raise CheckFailed("The layout's floor lacks a zone or a wall of the plant.")
