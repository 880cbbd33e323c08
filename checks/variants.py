"""Checks a choice of routings, and the machines that it is said to need."""

import polars as pl

from cellwright.checks import Score
from cellwright.checks.facts import above, confirm, confirmed_loads, differs
from cellwright.checks.time import confirmed_unit_time
from cellwright.factory.demand import LOT_STEP
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation


def confirm_variants(routings: pl.DataFrame, variants: pl.DataFrame) -> None:
    """Each part that has variants is made in full, and only by routings of its own."""
    offered = routings.select("part", "variant").drop_nulls().unique().with_columns(offered=True)
    rows = offered.join(variants, on=["part", "variant"], how="full", coalesce=True)
    confirm("A part's variant", rows, ~pl.col("offered") | differs(pl.col("share").sum().over("part"), pl.lit(1.0)))


def score_purchase(plant: PlantView, units: pl.DataFrame, shares: pl.DataFrame) -> Score:
    """The price of the `units` (machine, units), which must do the work of the `plant` as its variants make it.

    `shares` (period, part, step, machine, share) say who does each step. The times are looked up here, so a wrong share
    can fail a good choice, but cannot pass a bad one.
    """
    work = confirmed_loads(plant).join(shares, on=[*LOT_STEP, "machine"], how="left")
    confirm("A step's sharing", work, differs(pl.col("share").sum().over(LOT_STEP), pl.lit(1.0)))
    loads = work.filter(pl.col("share") > 0).group_by("machine", "period").agg((pl.col("time") * pl.col("share")).sum())
    loads = confirmed_unit_time(plant, loads).join(units, on="machine").sort("machine", "period")
    available = pl.when(pl.col("units") > 0).then(pl.col("units") * pl.col("with_overtime")).otherwise(0.0)
    short = loads.filter((pl.col("units") == 0) | above(pl.col("time"), available))
    violations = tuple(
        Violation("capacity", machine, lacking, f"{machine} cannot do its work in period {period}.")
        for machine, period, lacking in short.select("machine", "period", pl.col("time") - available).rows()
    )
    bought = (pl.col("units") - pl.col("owned").fill_null(0)).clip(0)
    return Score(
        units.join(plant["input.machines"], on="machine").select((bought * pl.col("price")).sum()).item(), violations
    )
