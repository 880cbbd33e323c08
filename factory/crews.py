"""Crews: the time of their people, and the work that needs a person."""

import polars as pl

from cellwright.factory.demand import LOAD_READS, LOT_STEP, periods, step_loads
from cellwright.factory.resources import VEHICLE_READS, period_time
from cellwright.factory.view import PlantView

# With `TIME_SETTINGS`.
CREW_READS = (*LOAD_READS, *VEHICLE_READS, "input.machines:crew", "input.machines:attended", "input.crews")


def crews(plant: PlantView) -> pl.DataFrame:
    """(period, crew, size, capacity, cost) of the crews that machines name. Null is an open size, or an unknown time."""
    named = plant["input.machines"].select("crew").drop_nulls().unique(maintain_order=True)
    listed = named.join(plant["input.crews"], on="crew", how="left", maintain_order="left")
    lengths = [(period, period_time(plant, period)) for period in periods(plant)]
    rows = pl.DataFrame(lengths, {"period": pl.String, "length": pl.Float64}, orient="row").join(listed, how="cross")
    return rows.with_columns(capacity=pl.coalesce("capacity", "length")).drop("length")


def attended_work(plant: PlantView, routes: pl.DataFrame) -> pl.DataFrame:
    """(period, crew, unit, work): of the time in each row of `routes`, what a person must be there for."""
    running = (pl.col("time") - pl.col("batches") * pl.col("setup_time")) / pl.col("quantity")
    each = step_loads(plant).select(*LOT_STEP, "machine", running=running)
    rows = routes.join(plant["input.machines"].drop_nulls("crew"), on="machine", maintain_order="left")
    rows = rows.join(each, on=[*LOT_STEP, "machine"], maintain_order="left")
    alone = (1 - pl.col("attended").fill_null(1.0)) * pl.col("running") * pl.col("quantity")
    return rows.select("period", "crew", "unit", work=(pl.col("work_time") - alone).clip(0))
