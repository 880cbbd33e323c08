"""The totals of a plant as read, for an engineer to compare with the ERP. The stages derive them alike."""

from dataclasses import dataclass

import polars as pl

from cellwright.factory.demand import BATCH_READS, LOAD_READS, LOT_STEP, part_demand, step_demand, step_loads
from cellwright.factory.orders import ORDERED_READS, pieces_ordered
from cellwright.factory.view import Declaration, PlantView
from cellwright.intake.checks import InputTables
from cellwright.intake.coverage import Coverage, coverage
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.measures import MINUTES
from cellwright.schemas.names import sort_rows
from cellwright.schemas.plant import Frames, Plant
from cellwright.schemas.settings import Settings

_DECLARED = Declaration("reconciliation", (*ORDERED_READS, *BATCH_READS, *LOAD_READS), ("demand",))


@dataclass(frozen=True)
class Reconciliation:
    """Sums over all periods.

    `work` is (machine, parts, pieces, hours, movable_hours), with setups, and with each step on its quickest machine;
    another machine could take the `movable_hours`. `trips` is (place, trips_out, trips_in) of a from-to chart.
    """

    ordered: float | None
    work: pl.DataFrame
    trips: pl.DataFrame
    coverage: Coverage | None


def reconcile(plant: Plant) -> Reconciliation:
    """The plant's totals."""
    an_hour = MINUTES["hours"] / MINUTES[plant.settings.time_unit]
    steps, time = quickest_steps(plant.tables, plant.settings), pl.col("time") / an_hour
    work = steps.group_by("machine").agg(
        parts=pl.col("part").n_unique(),
        pieces=pl.col("quantity").sum(),
        hours=time.sum(),
        movable_hours=time.filter("movable").sum(),
    )
    flows, orders = plant.table("input.flows"), plant.table("input.demand")
    ends = (
        flows.select(place=end, **{name: "trips"})
        for end, name in (("origin", "trips_out"), ("destination", "trips_in"))
    )
    trips = pl.concat(ends, how="diagonal").group_by("place").sum()
    ordered = float(orders["quantity"].sum()) if orders.height else None
    reach = coverage(InputTables(plant.tables, plant.settings))
    return Reconciliation(ordered, sort_rows(work, ["machine"]), sort_rows(trips, ["place"]), reach)


def quickest_steps(tables: Frames, settings: Settings) -> pl.DataFrame:
    """(period, part, step, machine, quantity, time, movable): each lot's first variant, on the quickest machines."""
    derived = dict(tables)
    if "input.routings" in tables:
        variant = pl.col("variant")
        derived["input.routings"] = tables["input.routings"].filter(variant.eq_missing(variant.first().over("part")))
    view = PlantView(_DECLARED, derived, settings)
    derived["demand"] = TABLES["demand"].conform(part_demand(view, pieces_ordered(view)))
    derived["step_demand"] = TABLES["step_demand"].conform(step_demand(view, derived["demand"]))
    loads = step_loads(view).drop_nulls("machine").with_columns(movable=pl.len().over(LOT_STEP) > 1)
    return loads.sort("time", maintain_order=True).unique(LOT_STEP, keep="first")
