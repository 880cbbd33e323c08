"""The plant's one figure for lead time, and what its work in process costs."""

import polars as pl

from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing
from cellwright.schemas.sums import total

HOLDING_READS = ("input.parts:value", "demand:period")
HOLDING_SETTINGS = ("economics.holding_rate",)


def mean_lead_time(lead_times: pl.DataFrame, column: str = "lead_time", method: str = "queueing") -> float | None:
    """The mean of a column of `lead_times` over the pieces that go to the output station. None if any of them has none.

    Components count through the time that their assemblies wait for them.
    """
    rows = lead_times.filter(pl.col("output") > 0, method=method)
    if rows.is_empty() or rows[column].has_nulls():
        return None
    weighed, pieces = rows.with_columns(pl.col(column) * pl.col("output")).select(total(column), total("output")).row(0)
    return float(weighed / pieces)


def holding_cost(plant: PlantView, lead_times: pl.DataFrame) -> float | None:
    """What the work in process costs in the mean period. None without a rate and a value, or without a lead time."""
    rate, rows = plant.settings.economics.holding_rate, lead_times.filter(method="queueing")
    if rate is None or rows.is_empty():
        return None
    rows = rows.join(plant["input.parts"], on="part", how="left", maintain_order="left")
    if unvalued := rows.filter(pl.col("value").is_null())["part"].to_list():
        plant.assume("parts.value", f"Work in process costs nothing where a part has no value: {listing(unvalued)}.")
    if (rows := rows.drop_nulls("value")).is_empty() or rows["wip"].has_nulls():
        return None
    worth: float = rows.with_columns(pl.col("wip") * pl.col("value")).select(total("wip")).item()
    return worth * rate / plant["demand"]["period"].n_unique()
