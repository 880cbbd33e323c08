"""The plant as routing sees it: the moves to make, who may do each step, and each resource's limits and costs."""

import polars as pl

from cellwright.checks.routing import Facts
from cellwright.factory.demand import part_unit_load
from cellwright.factory.resources import resources
from cellwright.factory.steps import STEP, step_options
from cellwright.factory.travel import Travel, busy_time
from cellwright.factory.trips import step_moves
from cellwright.tasks import Context

_LOT = ["period", "part"]


def read_facts(context: Context, travel: Travel) -> Facts:
    settings = context.settings
    tandem_times = context["tandem_times"].drop_nulls("vehicle")
    return Facts(
        _moves(context),
        step_options(context).drop("position", "free"),
        context["loading"].select("unit", "operation"),
        _points(context, travel),
        resources(context, tandem_times["vehicle"].n_unique()),
        busy_time(context, travel),
        tandem_times,
        (settings.stations.input, settings.stations.output),
        settings.routing.split,
        settings.routing.makespan,
        settings.routing.overhead_cost,
        settings.time_unit,
    )


def _points(context: Context, travel: Travel) -> pl.DataFrame:
    points = pl.DataFrame({"unit": travel.points}).with_row_index("index")
    for table, column in (("units", "machine"), ("cells", "cell")):
        points = points.join(context[table].select("unit", column), on="unit", how="left", maintain_order="left")
    points = points.join(context["tandem"].select("cell", "site"), on="cell", how="left", maintain_order="left")
    index, station = pl.col("index"), pl.col("machine").is_null()
    mates = ["machine"] if travel.by_machine else ["machine", "cell"]
    points = points.with_columns(
        pool=pl.when(station).then(index).otherwise(index.min().over(mates)),
        site=pl.when(station).then("unit").otherwise("site"),
    )
    # Tandem vehicles carry between sites, so a split within a cell makes no more trips.
    return points.with_columns(stop="pool" if context["tandem"].is_empty() else index.min().over("site"))


def _moves(context: Context) -> pl.DataFrame:
    """A row for the move to each step, in the order that sequencing chose, and one for the move out."""
    lots = context["demand"].with_row_index("lot").join(context["input.parts"], on="part", how="left")
    lots = lots.select(*_LOT, "lot", "batches", demand="quantity", first_load=part_unit_load())
    steps = step_moves(context).select("period", *STEP, "position", next_load="unit_load")
    steps = steps.update(context["sequences"].select("period", *STEP, "position"), on=["period", *STEP])
    if context["tandem"].is_empty():
        steps = steps.with_columns(kept_cell=pl.lit(None, pl.String))
    else:
        cells = context["allocation"].join(context["cells"], on="unit", maintain_order="left")
        kept = cells.group_by("period", *STEP).agg(kept_cell=pl.first("cell"))
        steps = steps.join(kept, on=["period", *STEP], how="left")
    leaving = steps.group_by(_LOT).agg(pl.col("position").max() + 1)
    moves = pl.concat([steps, leaving], how="diagonal").join(lots, on=_LOT).sort("lot", "position")
    # The move out has no next load, so each part's first move falls back on the part's own.
    unit_load = pl.coalesce(pl.col("next_load").shift(), "first_load")
    return moves.select(*_LOT, "position", "step", "demand", "batches", "kept_cell", unit_load=unit_load)
