"""The building of the settings, zones, outline or drawing, and the `floor` table."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Floats
from cellwright.factory.floor.drawn import drawn_floor
from cellwright.factory.floor.geometry import Floor, Zone, highs, lows, spanning
from cellwright.factory.floor.tables import boxes_of, floor_of
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import TABLES

BUILDING_READS = ("input.zones", "input.outline", "input.drawn_shapes")
BUILDING_SETTINGS = (
    *("layout.width", "layout.depth", "layout.aisle_width"),
    *("length_unit", "stations.input", "stations.output"),
)


def stands_on_sites(plant: PlantView) -> bool:
    """Whether units take the sites. In a tandem system the cells do."""
    shape, tandem = plant.settings.layout.shape, plant.settings.transport.system == "tandem"
    return not tandem and (shape == "sites" or (shape is None and not plant["input.sites"].is_empty()))


def has_walls(plant: PlantView) -> bool:
    """Whether the building is an outline or a drawing, so that `layout.width` and `layout.depth` do not count."""
    return not (plant["input.outline"].is_empty() and plant["input.drawn_shapes"].is_empty())


def building(plant: PlantView) -> Floor:
    """The plant's walls and zones. Among zones, units keep to their side of the origin even without a wall."""
    if has_walls(plant):
        return drawn_floor(plant)
    settings = plant.settings.layout
    drawn = floor_of(plant["input.zones"])
    high = (settings.width or np.inf, settings.depth or np.inf)
    anchored = drawn.zones or settings.aisle_width not in (None, 0, "auto")
    low = np.where(np.isfinite(high), 0, drawn.boxes()[:, :2].min(axis=0, initial=0) if anchored else -np.inf)
    return Floor((low[0], low[1]), high, drawn.zones)


def floor_table(floor: Floor, boxes: Floats | None = None, cells: Iterable[Zone] = ()) -> pl.DataFrame:
    """A `floor` table. A building with only one side given is as long as the zones and `boxes` in it."""
    rows = [(zone.name, zone.kind, *zone.box) for zone in (*floor.zones, *cells)]
    walled = np.isfinite(floor.high)
    if walled.all() or (walled.any() and boxes is not None):
        things = floor.boxes() if boxes is None else np.concatenate([floor.boxes(), boxes])
        low = np.where(walled, floor.low, lows(things).min(axis=0, initial=0))
        margin = things[:, 2:].min(axis=1).max(initial=0) if floor.has_aisles and not walled.all() else 0
        high = np.where(walled, floor.high, highs(things).max(axis=0, initial=0) + margin)
        rows.append(("building", "building", *spanning(low, high)))
    return TABLES["floor"].conform(pl.DataFrame(rows, TABLES["floor"].types, orient="row"))


def own_floor(plant: PlantView) -> pl.DataFrame:
    """The plant's zones and building as a `floor` table, before anything is proposed."""
    return floor_table(building(plant))


def floor_around(plant: PlantView, floor: pl.DataFrame, layout: pl.DataFrame) -> pl.DataFrame:
    """The zones and aisles of a `floor` table, in the plant's building as another layout needs it."""
    return floor_table(standing_floor(plant, floor), boxes_of(layout))


def standing_floor(plant: PlantView, floor: pl.DataFrame) -> Floor:
    """The zones of a `floor` table within the plant's walls or, where it has none, within the hall proposed."""
    own, drawn = building(plant), floor_of(floor)
    return drawn if np.isinf(own.high).all() and np.isfinite(drawn.high).all() else replace(own, zones=drawn.zones)
