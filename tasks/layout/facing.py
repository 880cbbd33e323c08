"""The side of each unit at which loads come and go."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags
from cellwright.factory.floor.distances import facings
from cellwright.factory.floor.geometry import SLACK, Floor
from cellwright.factory.floor.tables import boxes_of, sides_of
from cellwright.factory.resources import with_catalogue
from cellwright.schemas.results.layout import SIDES
from cellwright.tasks import Context

ACCESS_READS = ("input.machines:access", "input.machines:width")


def access(context: Context, units: pl.DataFrame) -> pl.Series:
    """`machines.access` of each row."""
    return with_catalogue(context, units.select("machine"), "access")["access"].fill_null("any")


def faced(context: Context, layout: pl.DataFrame, floor: Floor) -> pl.DataFrame:
    """The layout with a `facing` for each unit that has none: of the sides that its machine allows, the easiest."""
    sides = sides_to_face(context, layout)
    names = [None if side < 0 else SIDES[side] for side in facings(floor, boxes_of(layout), sides)]
    return layout.with_columns(facing=pl.Series(names, dtype=pl.String))


def sides_to_face(context: Context, layout: pl.DataFrame) -> Flags:
    """[row, side]: the one that `facing` names, else those that the machine allows."""
    stated = sides_of(layout)
    return np.where(stated.all(axis=1, keepdims=True), allowed_sides(context, layout), stated)


def allowed_sides(context: Context, layout: pl.DataFrame) -> Flags:
    """A front is as long as the machine's width. Any side of a square may be that, if units may turn."""
    front = with_catalogue(context, layout.select("machine"), "width")["width"].to_numpy()[:, None]
    is_front = ~(np.abs(boxes_of(layout)[:, [2, 2, 3, 3]] - front) > SLACK)
    if not context.settings.layout.rotate:
        is_front[is_front.all(axis=1), 2:] = False
    return np.asarray(
        is_front | ~is_front.any(axis=1, keepdims=True) | (access(context, layout) != "front").to_numpy()[:, None]
    )
