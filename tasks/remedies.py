"""The work that the final routes take out of its cell, and the cures. It replaces what the allocation promised."""

from cellwright.factory.demand import LOT
from cellwright.tasks import Context, Outcome, Stage
from cellwright.tasks.cells.families import FAMILY_READS, FAMILY_SETTINGS, remedies_for


def run(context: Context) -> Outcome:
    """Without routes, the allocation still stands."""
    cells, families, routes = context["cells"], context["families"], context["routes"]
    if families.is_empty():
        return Outcome.skipped("There are no part families.")
    if routes.is_empty():
        work, trips = context["allocation"], None
    else:
        work, trips = routes.drop_nulls("step"), routes.select(*LOT, "trips", origin="from_unit", destination="unit")
    return Outcome("computed", {"remedies": remedies_for(context, cells, families, work, trips)})


STAGE = Stage(
    "remedies",
    reads=(*FAMILY_READS, "cells", "families", "allocation", "routes:quantity", "routes:trips", "routes:step"),
    settings=FAMILY_SETTINGS,
    writes=("remedies",),
    run=run,
)
