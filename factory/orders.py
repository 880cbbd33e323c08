"""The demand table as pieces of each routed part and period, with products exploded by the bill of materials."""

import polars as pl

from cellwright.factory.assembly import USE_READS, component_uses
from cellwright.factory.steps import route_steps
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import InputError
from cellwright.schemas.names import listing, sort_rows
from cellwright.schemas.sums import total

ORDERED_READS = ("input.demand", *USE_READS)
ONE_PERIOD = "all"
_DATE = pl.col("period").str.to_date("%Y-%m-%d", strict=False)
DATE_BUCKETS = {
    "week": _DATE.dt.strftime("%G-W%V"),
    "month": _DATE.dt.strftime("%Y-%m"),
    "quarter": pl.format("{}-Q{}", _DATE.dt.year(), _DATE.dt.quarter()),
    "year": _DATE.dt.strftime("%Y"),
}


def pieces_ordered(plant: PlantView) -> pl.DataFrame:
    """(period, part, quantity): the finished pieces wanted. A part with none in a period has no row."""
    steps, orders = route_steps(plant), plant["input.demand"]
    routed = steps.filter(~pl.col("outside")).select("part").unique(maintain_order=True)
    if sent_out := set(steps["part"]) - set(routed["part"]):
        plant.assume("routings.wait_time", f"Parts that are made wholly outside are bought in: {listing(sent_out)}.")
    if orders.is_empty():
        plant.assume("demand", "There is no demand table, so one of each part is made.")
        return routed.with_columns(period=pl.lit(ONE_PERIOD), quantity=1.0)
    needed = _explode(by_period(plant, orders), component_uses(plant))
    if bought_in := set(needed["part"]) - set(steps["part"]) - set(plant["input.bom"]["product"]):
        plant.assume("routings", f"Parts without a routing are bought in: {listing(bought_in)}.")
    return needed.join(routed, on="part", how="semi").filter(pl.col("quantity") > 0)


def by_period(plant: PlantView, orders: pl.DataFrame) -> pl.DataFrame:
    """The orders (period, part, quantity) added up in the periods that the settings make of their labels."""
    settings = plant.settings.demand
    if settings.pool_periods:
        return _by_lot(orders.with_columns(period=pl.lit(ONE_PERIOD)))
    labels = orders.select("period").unique()
    dates = labels.select(_DATE).to_series().drop_nulls()
    bucket = settings.period or ("week" if len(dates) > 1 and dates.dt.weekday().n_unique() == 1 else "month")
    if len(dates) and settings.period is None:
        plant.assume("demand.period", f"Dated demand is added up by {bucket}.")
    labels = labels.with_columns(bucket=pl.coalesce(DATE_BUCKETS[bucket], "period", pl.lit(ONE_PERIOD)))
    bucketed = orders.join(labels, on="period", nulls_equal=True, maintain_order="left")
    return _by_lot(bucketed.select("part", "quantity", period="bucket"))


def _explode(orders: pl.DataFrame, bom: pl.DataFrame) -> pl.DataFrame:
    uses = bom.select("each", part="product", component="part")
    levels = [orders]
    while not levels[-1].is_empty():
        if len(levels) > bom.height + 1:
            raise InputError(f"The bom has a cycle that reaches {listing(levels[-1]['part'])}. Remove one of its rows.")
        below = levels[-1].join(uses, on="part", maintain_order="left_right")
        levels.append(_by_lot(below.select("period", part="component", quantity=pl.col("quantity") * pl.col("each"))))
    return _by_lot(pl.concat(levels))


def _by_lot(rows: pl.DataFrame) -> pl.DataFrame:
    return sort_rows(rows.group_by("period", "part").agg(total("quantity")), ["period", "part"])


def in_period(label: str) -> str:
    """For messages: ` in period March`, or nothing where demand has no periods."""
    return "" if label == ONE_PERIOD else f" in period {label}"
