"""Checks the formulas' rows of `lead_times` and `queue_times` against `routes` and the laws of any queue."""

import polars as pl

from cellwright.factory.demand import LOT
from cellwright.factory.resources import period_time
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.results.lead_times import WAITS

_QUEUE = ["period", "queue"]


def confirm_lead_times(plant: PlantView, lead_times: pl.DataFrame, queue_times: pl.DataFrame) -> None:
    """Raise `CheckFailed` at the first broken rule. `queue_times` also has `pace`: the period over a server's time."""
    length, time = period_time(plant), pl.col("lead_time")
    work = plant["routes"].filter(pl.col("work_time") > 0).select(*LOT, "work_time", queue=pl.coalesce("queue", "unit"))
    machines = queue_times.filter(kind="machine").join(
        plant["input.machines"].select("mtbf", "mttr", resource="machine"), on="resource", how="left"
    )
    queues = work.group_by(_QUEUE).agg(pl.sum("work_time")).join(machines, on=_QUEUE, how="left")
    down = (pl.col("mttr") / pl.col("mtbf")).fill_null(0.0)
    load = pl.col("work_time") * (1 + down) * pl.col("pace") / length / pl.col("servers")
    _require(queues, "queue", "the utilisation law", _close(pl.col("load"), load) | (pl.col("servers") == 0))
    _require(queue_times, "queue", "the limit of its time", pl.col("wait").is_null() | (pl.col("load") < 1))

    met = work.join(machines, on=_QUEUE).group_by(LOT).agg(endless=pl.col("wait").is_null().any())
    lots = plant["demand"].join(lead_times, on=LOT, how="left").join(met, on=LOT, how="left")
    _require(lots, "part", "the rule that every part has a row", pl.col("method").is_not_null())
    lots = lots.filter(time.is_not_null())
    rules = {
        "the limit of a queue on its route": ~pl.col("endless").fill_null(False),
        "the sum of work and waiting": _close(time, pl.col("work_time") + pl.col("wait_time")),
        "the sum of the waits": _close(pl.col("wait_time"), pl.sum_horizontal(WAITS)),
        "Little's law": _close(pl.col("wip"), pl.col("quantity") / length * time),
    }
    for rule, kept in rules.items():
        _require(lots, "part", rule, kept)
    if not queue_times["wait"].has_nulls() and len(lots) < len(lead_times):
        raise CheckFailed("Some part has no lead time, though no queue is overloaded.")


def _close(one: pl.Expr, other: pl.Expr) -> pl.Expr:
    return (one - other).abs() <= TOLERANCE * other.abs()


def _require(rows: pl.DataFrame, subject: str, rule: str, kept: pl.Expr) -> None:
    for period, name in rows.filter(~kept.fill_null(False)).select("period", subject).head(1).iter_rows():
        raise CheckFailed(f"The lead times of period {period} break {rule} at {name}.")
