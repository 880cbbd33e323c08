"""What must hold of the building's shape, and of the closeness that is wished on its floor."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl
import shapely

from cellwright.intake.checks import Fault, InputTables
from cellwright.schemas.measures import METRES, figure
from cellwright.schemas.shapes import DRAWN_SHAPES, shapes_of

# The least and the most that a hall's longer side plausibly measures.
HALL_METRES = (3, 2000)


def floor_faults(tables: InputTables) -> Iterator[Fault]:
    """All that makes the outline or the drawn shapes unusable, and warnings."""
    outline, layout = tables.select("outline", "x", "y"), tables.settings.layout
    drawn = tables.select("drawn_shapes", *DRAWN_SHAPES.types)
    if outline.height and drawn.height:
        yield Fault("outline", {}, "Both this and layout.drawing give the building.", "Remove one of them.")
    elif outline.height and not any(column.has_nulls() for column in outline):
        yield from _outline_faults(outline, tables.settings.length_unit)
    elif drawn.height and not any(column.has_nulls() for column in drawn.drop("unit_metres")):
        yield from _shape_faults(DRAWN_SHAPES.conform(drawn))
    if (outline.height or drawn.height) and (layout.width or layout.depth):
        message = "This gives the building, so layout.width and layout.depth are not used."
        yield Fault("outline" if outline.height else "drawn_shapes", {}, message, "Remove them.", warning=True)


def _outline_faults(outline: pl.DataFrame, unit: str) -> Iterator[Fault]:
    corners, cure = outline.to_numpy(), "List the corners in their order around the building."
    if (count := outline.n_unique()) < 3:
        yield Fault("outline", {}, f"An outline needs at least 3 corners, and this has {count}.", cure)
    elif not shapely.MultiPoint(corners).convex_hull.area:
        yield Fault("outline", {}, "The outline's corners lie on one line, so it holds no floor.", cure)
    elif not (polygon := shapely.Polygon(corners)).is_valid:
        crossing = np.array(re.findall(r"-?\d[\d.e+-]*", shapely.is_valid_reason(polygon))[:2], float)
        x, y = corners[np.hypot(*(corners - crossing).T).argmin()].tolist()
        message = f"The outline crosses itself at x = {figure(crossing[0])}, y = {figure(crossing[1])}."
        yield Fault("outline", {"x": x, "y": y}, message, cure)
    elif not HALL_METRES[0] <= (side := np.ptp(corners, axis=0).max()) * METRES[unit] <= HALL_METRES[1]:
        message, cure = f"The building is {figure(side)} {unit} long.", "If not, put the unit in the headers: x (mm)."
        yield Fault("outline", {}, message, cure, warning=True)


def _shape_faults(drawn: pl.DataFrame) -> Iterator[Fault]:
    """The reader of drawings gives no such shapes, but an exported table may have been edited."""
    shapes, cure = shapes_of(drawn.clear(), drawn), "Remove this table, and name the DXF under layout.drawing."
    for kind, points in shapes:
        closed = kind in ("hall", "solid", "aisle")
        if len(set(points)) < 2 + closed or (closed and not shapely.Polygon(points).is_valid):
            yield Fault("drawn_shapes", {}, f"A shape of kind {kind} has too few corners, or crosses itself.", cure)
    if sum(shape.kind == "hall" for shape in shapes) != 1:
        yield Fault("drawn_shapes", {}, "Exactly one shape must be the hall.", cure)
