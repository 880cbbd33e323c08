"""Lays out a request in the plant's shape. The layout and its baseline both come through here."""

from cellwright.factory.floor.building import BUILDING_READS, stands_on_sites
from cellwright.factory.floor.moves import DESIGN_MOVE_READS
from cellwright.factory.floor.tables import CLEARANCE_SETTINGS
from cellwright.factory.queues import QUEUE_SETTINGS
from cellwright.factory.resources import SIZE_READS, SIZE_SETTINGS
from cellwright.factory.travel import DISTANCE_READS, DISTANCE_SETTINGS
from cellwright.schemas.plant import Plant
from cellwright.tasks import LIMITS, Context
from cellwright.tasks.layout.facing import ACCESS_READS
from cellwright.tasks.layout.on_floor import on_floor
from cellwright.tasks.layout.on_sites import on_sites
from cellwright.tasks.layout.request import Arrangement, LayoutRequest

ARRANGE_READS = (
    *SIZE_READS,
    *DESIGN_MOVE_READS,
    *DISTANCE_READS,
    "tandem",
    "input.sites",
    *BUILDING_READS,
    *ACCESS_READS,
)
ARRANGE_SETTINGS = (*LIMITS, *SIZE_SETTINGS, *CLEARANCE_SETTINGS, *DISTANCE_SETTINGS, *QUEUE_SETTINGS, "layout")


def arrange(context: Context, request: LayoutRequest) -> Arrangement:
    """Place the units on sites, in a row or on the floor."""
    return (on_sites if stands_on_sites(context) else on_floor)(context, request, context.limits)


def unused_tables(plant: Plant) -> list[str]:
    """The result tables that this plant's layout can do without."""
    settings = plant.settings
    if settings.layout.weights == "flow":
        return ["dissimilarity"]
    cells_matter = settings.layout.keep_cells or settings.transport.system == "tandem"
    return [] if cells_matter else ["cells", "allocation"]
