"""Distances and faults of any placement, from its `layout` and `floor` tables alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from cellwright.factory.arrays import Flags, Floats
from cellwright.factory.floor.distances import distances, distances_between_places
from cellwright.factory.floor.geometry import SLACK, Floor, Zone, highs, lows, points
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import METRES
from cellwright.schemas.results.layout import SIDES

BOX = ["x", "y", "width", "depth"]
CLEARANCE_SETTINGS = ("layout.clearance", "length_unit")
METRIC_SETTINGS = ("layout.metric", "layout.shape", "layout.aisle_width")


def clearance(plant: PlantView) -> float:
    """The least gap between two units."""
    if (gap := plant.settings.layout.clearance) is not None:
        return gap
    plant.assume("layout.clearance", "Units keep 1 m of clearance between them.")
    return 1 / METRES[plant.settings.length_unit]


def boxes_of(frame: pl.DataFrame) -> Floats:
    """[row, (x, y, width, depth)] of a table, with NaN for null."""
    return np.column_stack([frame[name].to_numpy() for name in BOX]).astype(float)


def has_moved(old: pl.DataFrame, new: pl.DataFrame) -> Flags:
    """For two layouts of the same units in the same order. A unit on a site has moved only if its site has changed."""
    displaced = (np.abs(boxes_of(old) - boxes_of(new)) > SLACK).any(axis=1)
    on_sites = (old["site"].is_not_null() & new["site"].is_not_null()).to_numpy()
    return np.where(on_sites, (old["site"] != new["site"]).fill_null(False).to_numpy(), displaced)


def floor_of(floor: pl.DataFrame) -> Floor:
    """A `floor` table, or a `zones` table, as the solvers see it."""
    rows = [
        Zone(row[0], row[1], row[2:]) for row in zip(*(floor[name] for name in ("name", "kind", *BOX)), strict=True)
    ]
    zones = tuple(row for row in rows if row.kind not in ("building", "cell"))
    building = np.array([row.box for row in rows if row.kind == "building"], float)
    if not len(building):
        return Floor(zones=zones)
    (left, bottom), (right, top) = lows(building[0]), highs(building[0])
    return Floor((left, bottom), (right, top), zones)


def doors(floor: Floor, stations: Sequence[str]) -> Floats:
    """Where the input station and the output station are, or NaN.

    Each is at the zone of its kind that has its name, else at the first. One station for both ends needs only one zone.
    """
    found = np.full((2, 2), np.nan)
    for end, (kind, station) in enumerate(zip(("input", "output"), stations, strict=True)):
        if zones := [zone for zone in floor.zones if zone.kind == kind]:
            found[end] = next((zone for zone in zones if zone.name == station), zones[0]).box[:2]
    return np.where(np.isnan(found), found[::-1], found) if stations[0] == stations[1] else found


def with_metric(plant: PlantView, floor: Floor) -> Floor:
    """The floor, with distances measured as the settings say."""
    settings = plant.settings.layout
    if settings.shape != "double_row":
        return replace(floor, metric=settings.metric)
    width = settings.aisle_width
    return replace(floor, metric="track", crossing=width if isinstance(width, float | int) else 0.0)


def sides_of(placed: pl.DataFrame) -> Flags:
    """[row, side]: the one that `facing` names, else all."""
    if "facing" not in placed.columns:
        return np.ones((placed.height, len(SIDES)), bool)
    facing = np.array([SIDES.index(side) if side else -1 for side in placed["facing"]], int)[:, None]
    return np.asarray((facing == np.arange(len(SIDES))) | (facing < 0))


def places_of(plant: PlantView, placed: pl.DataFrame, floor: Floor) -> tuple[Floats, Flags]:
    """The boxes and `sides_of` of the rows of `placed`, the input door and the output door."""
    ends = points(doors(floor, (plant.settings.stations.input, plant.settings.stations.output)))
    return np.concatenate([boxes_of(placed), ends]), np.concatenate([sides_of(placed), np.ones((2, len(SIDES)), bool)])


def floor_distances(plant: PlantView, placed: pl.DataFrame, floor: pl.DataFrame, *, vacant: bool = False) -> Floats:
    """[from, to] over the rows of `placed` (x, y, width, depth) and then the stations' distinct names.

    NaN stands where a station has no door. If `vacant`, the rows are only places at which a unit might stand.
    """
    plan, stations = with_metric(plant, floor_of(floor)), plant.settings.stations
    boxes, sides = places_of(plant, placed, plan)
    known = np.flatnonzero(~np.isnan(boxes[:, 0]))
    between = np.full((len(boxes), len(boxes)), np.nan)
    if len(known):
        found = distances_between_places(plan, boxes[known]) if vacant else distances(plan, boxes[known], sides[known])
        between[np.ix_(known, known)] = found
    if stations.input == stations.output:
        # Loads leave that one station by the input door, and reach it by the output door.
        return np.delete(between[:-1], -2, axis=1)
    return between
