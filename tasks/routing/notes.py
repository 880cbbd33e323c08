"""What the routes rest on: overtime, and setups that queues share."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from cellwright.factory.overtime import overtime_note
from cellwright.schemas.measures import figure
from cellwright.schemas.names import listing
from cellwright.tasks import Context
from cellwright.tasks.routing.plant import RoutingPlant
from cellwright.tasks.routing.switched_on import RoutedPeriod


def shared_setups(context: Context, plant: RoutingPlant, every: Sequence[RoutedPeriod]) -> pl.DataFrame:
    """(period, unit) of the queues that have no room for whole setups. The run is warned of them."""
    rows, lacking = [], []
    for period in (routed.period for routed in every):
        for place in np.flatnonzero(period.setups_lacking).tolist():
            rows += [(period.name, unit) for unit in plant.points["unit"].gather(plant.members[place])]
            lacking.append(period.setups_lacking[place])
    units = pl.DataFrame(rows, {"period": pl.String, "unit": pl.String}, orient="row")
    if rows:
        note = (
            f"Steps are split between queues, and {listing(units['unit'])} would lack {figure(math.fsum(lacking))} "
            f"{context.settings.time_unit} for whole setups (period {listing(units['period'])}). There, a share of "
            "the pieces has only that share of the setups. Give these machines more time, or set a batch size."
        )
        context.assume("routing.share_setups", note, "warning")
    return units


def note_overtime(context: Context, plant: RoutingPlant, every: Sequence[RoutedPeriod]) -> None:
    """The overtime that the routes take."""
    worked = [
        plant.by_place(routed.period.name).select(
            period=pl.lit(routed.period.name), machine="resource", work=routed.overtime
        )
        for routed in every
        if routed.overtime.any()
    ]
    if worked:
        context.assume("machines.overtime", f"The routes take {overtime_note(context, pl.concat(worked))}", "warning")
