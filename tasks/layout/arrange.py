"""Lays out a brief in the plant's shape. The layout and its baseline both come through here."""

from cellwright.factory.floor.tables import CLEARANCE_SETTINGS
from cellwright.factory.resources import SIZE_READS, SIZE_SETTINGS
from cellwright.factory.travel import DISTANCE_READS, DISTANCE_SETTINGS
from cellwright.factory.trips import MOVE_READS, STATION_SETTINGS
from cellwright.schemas.plant import Plant
from cellwright.tasks import LIMITS, Context
from cellwright.tasks.layout.brief import Arrangement, Brief
from cellwright.tasks.layout.on_floor import on_floor
from cellwright.tasks.layout.on_sites import on_sites

ARRANGE_READS = (
    *SIZE_READS,
    *MOVE_READS,
    *DISTANCE_READS,
    *("units", "cells", "allocation", "dissimilarity:hamming", "tandem"),
    *("input.flows", "input.sites", "input.zones", "previous.routes:trips"),
)
ARRANGE_SETTINGS = (*LIMITS, *SIZE_SETTINGS, *CLEARANCE_SETTINGS, *STATION_SETTINGS, *DISTANCE_SETTINGS, "layout")


def arrange(context: Context, brief: Brief) -> Arrangement:
    return (on_sites if stands_on_sites(context) else on_floor)(context, brief, context.limits)


def stands_on_sites(context: Context) -> bool:
    """Whether units take the sites. In a tandem system the cells do."""
    shape, tandem = context.settings.layout.shape, context.settings.transport.system == "tandem"
    return not tandem and (shape == "sites" or (shape is None and not context["input.sites"].is_empty()))


def unused_tables(plant: Plant) -> list[str]:
    settings = plant.settings
    if settings.layout.weights == "flow":
        return ["dissimilarity"]
    cells_matter = settings.layout.keep_cells or settings.transport.system == "tandem"
    return [] if cells_matter else ["cells", "allocation"]
