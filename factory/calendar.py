"""The `calendar` table in the periods of the demand."""

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.orders import DATE_BUCKETS
from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total

CALENDAR_READS = ("input.calendar", "demand:period")


@derived_from(CALENDAR_READS)
def calendar_rows(plant: PlantView) -> pl.DataFrame:
    """(period, machine, capacity), for periods with demand. `machine` is null in a row for all machines.

    Dates are added up in the period that holds them, unless a row for that machine has the period's own label.
    """
    rows = plant["input.calendar"]
    if rows.is_empty():
        return rows.select("period", "machine", "capacity")
    labels = plant["demand"]["period"].unique().implode()
    period = pl.coalesce(
        pl.when(label.is_in(labels)).then(label) for label in (pl.col("period"), *DATE_BUCKETS.values())
    )
    rows = rows.with_columns(stated="period", period=period).with_columns(dated=pl.col("stated") != pl.col("period"))
    if len(plant["demand"]) and (unused := rows.filter(pl.col("period").is_null())["stated"].to_list()):
        plant.assume("calendar", f"Rows of calendar outside the periods with demand are not used: {listing(unused)}.")
    rows = rows.drop_nulls("period").filter(~pl.col("dated") | pl.col("dated").all().over("period", "machine"))
    if dated := rows.filter("dated")["period"].to_list():
        plant.assume("calendar", f"Dated rows of calendar add up to all the time of their period: {listing(dated)}.")
    return rows.group_by("period", "machine", maintain_order=True).agg(total("capacity"))
