"""Confirms the number of setups: one for each unit that works on a batch."""

import polars as pl

from cellwright.checks.facts import confirm, differs
from cellwright.checks.time import confirmed_unit_time
from cellwright.factory.demand import LOT_STEP, SETUP_KEY
from cellwright.factory.steps import STEP
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import TOLERANCE


def with_setups_due(plant: PlantView, rows: pl.DataFrame, pieces: pl.Expr) -> pl.DataFrame:
    """Rows with a period and the columns of `step_options`, with the `setups_due` for so many pieces."""
    sizes = plant["input.routings"].group_by(STEP).agg(of_step=pl.min("batch_size"))
    sizes = sizes.join(plant["input.parts"].select("part", of_part="batch_size"), on="part", how="left")
    timed = confirmed_unit_time(plant, rows).join(sizes, on=STEP, maintain_order="left")
    per_piece = pl.col("run_time") + pl.col("charge_time") / pl.col("charge_size")
    most = (pl.col("with_overtime") - pl.col("setup_time")) * (1 + TOLERANCE / 10) / per_piece
    size = pl.coalesce("of_step", "of_part", pieces)
    whole = (pieces / size * (1 + 1e-12)).floor()
    rest = pl.when(pieces - whole * size > 1e-12 * pieces).then(pieces - whole * size)
    of_whole, of_rest = (
        pl.when(most > 0).then(batch / most).fill_nan(1).fill_null(1).ceil().clip(1) for batch in (size, rest)
    )
    return rows.with_columns(timed.select(setups_due=whole * of_whole + rest.is_not_null() * of_rest))


def confirm_setups(plant: PlantView, loads: pl.DataFrame, setups: pl.DataFrame) -> None:
    """The table `setups` has each of these steps, timed with whole batches, that has a batch too long for a unit."""
    if plant.settings.routing.share_setups:
        confirm("A shared setup", setups, pl.lit(True))
        return
    times = confirmed_unit_time(plant, loads.select("period", "machine").drop_nulls().unique())
    long = loads.lazy().join(times.lazy().select("period", "machine", "with_overtime"), on=["period", "machine"])
    long = long.filter(pl.col("time") > pl.col("with_overtime"))
    rows = with_setups_due(plant, long.collect(), pl.col("quantity")).select(
        *LOT_STEP, "machine", "batches", "setups_due"
    )
    rows = rows.join(setups, on=SETUP_KEY, how="full", coalesce=True)
    confirm("A step's setups", rows, differs(pl.coalesce("setups", "batches"), pl.col("setups_due")))


def with_whole_setups(plant: PlantView, rows: pl.DataFrame, exempt: pl.DataFrame | None) -> pl.DataFrame:
    """Rows of the routing check, where each `line` with a share of a step has whole setups in its `load`.

    That is not so on the (period, unit) that are `exempt`.
    """
    key = [*LOT_STEP, "line"]
    if plant.settings.routing.share_setups or not rows["setup_time"].max():
        return rows
    split = rows.lazy().filter(
        pl.col("setup_time") > 0, pl.col("line").min().over(LOT_STEP) < pl.col("line").max().over(LOT_STEP)
    )
    if exempt is not None:
        split = split.join(exempt.lazy(), on=["period", "unit"], how="anti")
    times = pl.first("machine", "run_time", "setup_time", "charge_size", "charge_time", "batches", "pieces")
    if (shares := split.group_by(key).agg(times, pl.sum("quantity")).collect()).is_empty():
        return rows
    shares = with_setups_due(plant, shares, pl.col("quantity") * (1 - TOLERANCE))
    more = (pl.col("setups_due") / pl.col("quantity") - pl.col("batches") / pl.col("pieces")) * pl.col("setup_time")
    rows = rows.join(shares.select(*key, more=more), on=key, how="left", maintain_order="left")
    return rows.with_columns(pl.col("load") + pl.col("quantity") * pl.col("more").fill_null(0.0))
