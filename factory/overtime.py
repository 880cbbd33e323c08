"""Overtime in words, for the stages that rely on it."""

import polars as pl

from cellwright.factory.resources import with_catalogue, with_unit_time
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import MINUTES, figure
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total

OVERTIME_SETTINGS = ("time_unit", "currency")


def overtime_note(plant: PlantView, worked: pl.DataFrame) -> str:
    """The hours and the cost of (period, machine, work): the work that machines do beyond their regular time."""
    rows = with_catalogue(plant, with_unit_time(plant, worked.filter(pl.col("work") > 0)), "overtime_cost")
    rows = rows.with_columns(time=pl.col("work") / pl.col("share")).with_columns(
        cost=pl.col("time") * pl.col("overtime_cost")
    )
    time, cost = rows.select(total("time"), total("cost")).row(0)
    hours, money = (
        time * MINUTES[plant.settings.time_unit] / 60,
        f"{figure(cost)} {plant.settings.currency or ''}".strip(),
    )
    note = f"{figure(hours)} hours of overtime in all, on {listing(rows['machine'])} (period {listing(rows['period'])})"
    unpriced = rows.filter(pl.col("overtime_cost").is_null())["machine"]
    priced = f", which cost {money}" if len(unpriced) < rows.height else ""
    return f"{note}{priced}." + (f" No overtime_cost is given for {listing(unpriced)}." if len(unpriced) else "")
