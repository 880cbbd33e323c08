"""`given/floor` and `current/floor`: the hall, doors and aisles that an earlier run proposed, and that are to stay."""

from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.floor.building import building, has_walls
from cellwright.factory.floor.geometry import SLACK, Floor, apart, highs, lows
from cellwright.factory.floor.tables import boxes_of, floor_of
from cellwright.tasks import Context


def with_held(context: Context, held: pl.DataFrame) -> Floor:
    """The plant's building with what it lacks of this `floor` table. What its walls or zones now cut is left out."""
    floor = building(context)
    if held.is_empty():
        return floor
    if np.isinf(floor.high).all():
        walls = floor_of(held)
        floor = replace(floor, low=walls.low, high=walls.high) if np.isfinite(walls.high).all() else floor
    kinds = [kind for kind in ("input", "output") if not len(floor.boxes(kind))]
    names = [zone.name for zone in floor.zones]
    added = held.filter(pl.col("kind").is_in(["aisle", *kinds]), ~pl.col("name").is_in(names)).unique(
        ["kind", "name"], maintain_order=True
    )
    boxes = boxes_of(added)
    inside = ((lows(boxes) > np.subtract(floor.low, SLACK)) & (highs(boxes) < np.add(floor.high, SLACK))).all(axis=1)
    clear = (apart(boxes, floor.boxes("blocked")) > -100 * SLACK).all(axis=1)
    return replace(floor, zones=(*floor.zones, *floor_of(added.filter(np.asarray(inside & clear))).zones))


def proposes_aisles(context: Context, in_full: bool) -> bool:
    """Whether the design may get aisles that are not drawn. `in_full` says that every unit is pinned."""
    held = context["given.floor"] if context["given.floor"].height else context["current.floor"]
    settings, floor = context.settings.layout, with_held(context, held)
    if settings.aisle_width not in ("auto", None):
        return bool(settings.aisle_width)
    if floor.has_aisles:
        return not in_full
    plain = settings.weights == "flow" and settings.metric == "rectilinear" and settings.method in ("auto", "search")
    if not plain or settings.clearance == 0 or context.settings.transport.system == "tandem":
        return False
    if has_walls(context):
        return True
    # Where no unit of today's floor faces an aisle, it and the design are both measured without.
    today = context["current.layout"]
    return not (in_full or context["step_demand"].is_empty() or (today.height and not today["facing"].count()))
