"""The true shape of a building: the table that a drawing is read into, and its rows as lists of points."""

from typing import NamedTuple

import polars as pl

from cellwright.schemas.measures import METRES
from cellwright.schemas.table import Column, Table

# A door that the drawing names for one purpose, any other door, a gap in the wall, and a narrow way into another room.
# Each is a line along the wall.
DOOR_KINDS = ("input", "output", "door", "opening", "side_door")

# The blocked zones that stand for the true walls in `floor` have this name, and a number.
WALL = "Wall"

# The name and the metres of each unit that a DXF may state, by its code in $INSUNITS.
DXF_UNITS = {
    **{code: (unit, METRES[unit]) for code, unit in {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 10: "yd"}.items()},
    **{7: ("km", 1000.0), 13: ("microns", 1e-6), 14: ("dm", 0.1), 21: ("US survey feet", 1200 / 3937)},
}

DRAWN_SHAPES = Table(
    "drawn_shapes",
    "What was read from `layout.drawing`, in the plant's length unit: one row for each corner of each shape.",
    (
        Column("shape", "integer", "The shape's number.", required=True),
        Column("corner", "integer", "The corner's number along it.", required=True),
        Column(
            "kind",
            "text",
            "`hall`, `solid` (a column or wall in it) and `aisle` are closed. `wall` is only shown.",
            required=True,
            choices=("hall", "solid", *DOOR_KINDS, "aisle", "centre_line", "wall"),
        ),
        Column("x", "number", "The corner.", required=True, measure="length", least=None),
        Column("y", "number", "The corner.", required=True, measure="length", least=None),
        Column("unit_metres", "number", "The metres in one of the drawing's own units.", strictly=True),
    ),
    key=("shape", "corner"),
)


class Shape(NamedTuple):
    """One shape of `drawn_shapes`."""

    kind: str
    points: list[tuple[float, float]]


def shapes_of(outline: pl.DataFrame, drawn: pl.DataFrame) -> list[Shape]:
    """The shapes of the drawing, else the outline as a hall. Empty where the plant has neither."""
    if drawn.is_empty():
        return [Shape("hall", outline["x", "y"].rows())] if outline.height else []
    shapes = drawn.group_by("shape", maintain_order=True).agg(pl.first("kind"), "x", "y")
    return [Shape(kind, list(zip(xs, ys, strict=True))) for _, kind, xs, ys in shapes.iter_rows()]
