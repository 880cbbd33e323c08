"""Confirms `purchases` against `selection` and the plant's work.

Where steps have alternatives, a shortfall must lie between the work that only its machine can do and all that it can.
"""

import polars as pl

from cellwright.checks.facts import above, confirm, confirmed_loads, differs
from cellwright.checks.time import confirmed_unit_time
from cellwright.factory.demand import LOT_STEP, periods
from cellwright.factory.view import PlantView
from cellwright.schemas.plant import Frames


def confirm_purchases(plant: PlantView, tables: Frames) -> None:
    """Raise `CheckFailed` unless the purchases add up, come in time, and have shortfalls that the work can explain."""
    purchases, selection = tables["purchases"], tables["selection"]
    sums = purchases.group_by("machine").agg(timed=pl.sum("units"), paid=pl.sum("cost"))
    sums = selection.join(sums, on="machine", how="full", coalesce=True).fill_null(0)
    wrong = (pl.col("bought") != pl.col("timed")) | differs(pl.col("cost"), pl.col("paid"))
    confirm("The sum of a machine's purchases", sums, wrong)
    if purchases.is_empty() or not (labels := periods(plant)):
        return
    confirm("A purchase's period", purchases.drop_nulls("period"), ~pl.col("period").is_in(labels))
    loads = confirmed_loads(plant).lazy().select(*LOT_STEP, "machine", "time").join(selection.lazy(), "machine", "semi")
    sole = pl.col("time") * (pl.len().over(LOT_STEP) == 1)
    work = loads.with_columns(sole=sole).group_by("period", "machine").agg(pl.sum("sole"), possible=pl.sum("time"))
    rows = selection.filter(pl.col("bought") > 0).select("machine", owned=pl.col("units") - pl.col("bought"))
    rows = rows.join(pl.DataFrame({"period": labels}), how="cross", maintain_order="left_right")
    rows = confirmed_unit_time(plant, rows).select(*rows.columns, usable="with_overtime")
    overtime = tables["overloads"].select("period", "machine", overtime="shortfall")
    for table in (purchases.drop("reason"), work.collect(), overtime):
        rows = rows.join(table, on=["period", "machine"], how="left", maintain_order="left")
    at_hand = pl.col("owned") + pl.col("units").cum_sum().over("machine")
    rows = rows.fill_null(0).with_columns(after=_time_of(at_hand), before=_time_of(at_hand - pl.col("units")))
    confirm("A purchase's period", rows, above(pl.col("sole"), pl.col("after") + pl.col("overtime")))
    work_done = pl.col("before") + pl.col("shortfall")
    wrong = above(pl.col("sole"), work_done) | ((pl.col("shortfall") > 0) & above(work_done, pl.col("possible")))
    confirm("A purchase's shortfall", rows.filter(pl.col("units") > 0), wrong)
    confirm("A purchase's reason", purchases, (pl.col("reason") == "time") & (pl.col("shortfall") <= 0))


def _time_of(units: pl.Expr) -> pl.Expr:
    return pl.when(units > 0).then(units * pl.col("usable")).otherwise(0.0)
