"""Confirms `staffing` against the routes, and finds the crews that are too small."""

import math
from collections.abc import Iterator

import polars as pl

from cellwright.checks.facts import above, confirm, confirmed_loads
from cellwright.factory.demand import LOT_STEP
from cellwright.factory.orders import in_period
from cellwright.factory.resources import period_time
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure, figure_at_least
from cellwright.schemas.names import sort_rows

_CREW = ["period", "crew"]
_WORK = pl.col("work")


def confirm_staffing(plant: PlantView, staffing: pl.DataFrame) -> tuple[Violation, ...]:
    """The crews whose people lack time, each in its worst period. A table that is wrong raises `CheckFailed`."""
    steps = confirmed_loads(plant).select(*LOT_STEP, "machine", "run_time", "charge_size", "charge_time", of="quantity")
    rows = plant["routes"].join(steps, on=[*LOT_STEP, "machine"]).join(plant["input.machines"], on="machine")
    charging = (pl.col("of") / pl.col("charge_size")).round(9).ceil() * pl.col("charge_time") / pl.col("of")
    running = pl.col("quantity") * (pl.col("run_time") + charging)
    needed = pl.col("work_time") - running + running * pl.coalesce("attended", 1.0)
    due = rows.drop_nulls("crew").group_by(_CREW).agg(due=needed.sum(), scale=pl.sum("work_time"))
    sums = staffing.group_by(_CREW).agg(_WORK.sum())
    both = due.join(sums, on=_CREW, how="full", coalesce=True).fill_null(0)
    confirm("A crew's work", both, (pl.col("due") - _WORK).abs() > TOLERANCE * pl.col("scale"))
    cells = _with_time(plant, staffing).drop_nulls("time")
    people, time = pl.col("people"), pl.col("time")
    confirm("A cell's people", cells, above(_WORK, people * time) | ((people - 1) * time >= _WORK))
    return tuple(_too_small(plant, _with_time(plant, sort_rows(sums, _CREW))))


def _with_time(plant: PlantView, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with their crew's `size`, and one person's `time`."""
    stated = plant["input.crews"].select("crew", "size", time="capacity")
    rows = rows.join(stated, on="crew", how="left", maintain_order="left")
    lengths = {period: period_time(plant, period) for period in rows["period"].unique()}
    return rows.with_columns(
        time=pl.coalesce("time", pl.col("period").replace_strict(lengths, return_dtype=pl.Float64))
    )


def _too_small(plant: PlantView, sums: pl.DataFrame) -> Iterator[Violation]:
    short = sums.filter(above(_WORK, pl.col("size") * pl.col("time")))
    short = short.sort(_WORK / pl.col("time"), descending=True, maintain_order=True)
    for period, crew, work, size, time in short.unique("crew", keep="first", maintain_order=True).iter_rows():
        lack, needed = work - size * time, math.ceil(work / time * (1 - TOLERANCE))
        longer = f", or crews.capacity to {figure_at_least(work / size)}" if size else ""
        fault = f"Crew {crew} lacks {figure(lack)} {plant.settings.time_unit}{in_period(period)}."
        yield Violation("crew", crew, lack, f"{fault} Set crews.size of {crew} to {needed}{longer}.")
