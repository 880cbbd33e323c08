"""Assemblies: what each product consumes and at which step, and the pieces that leave the plant instead."""

import polars as pl

from cellwright.factory.demand import LOT
from cellwright.factory.steps import OPTION_READS, route_steps
from cellwright.factory.view import PlantView
from cellwright.schemas.sums import total

USE_READS = (*OPTION_READS, "input.bom")

# A rest of this share of a lot is what rounding leaves of the sums of its deliveries.
_DUST = 1e-9


def component_uses(plant: PlantView) -> pl.DataFrame:
    """(product, part, step, outside, each): the pieces that a finished product takes, its scrap included.

    `step` is the product's step that consumes them, and null if the product has no routing.
    """
    steps = route_steps(plant).rename({"part": "product"})
    firsts = steps.filter(position=1).select("product", first="step")
    uses = plant["input.bom"].join(firsts, on="product", how="left", maintain_order="left")
    uses = uses.with_columns(step=pl.when(pl.col("first").is_not_null()).then(pl.coalesce("step", "first")))
    uses = uses.join(steps, on=["product", "step"], how="left", maintain_order="left")
    return uses.select("product", "part", "step", "outside", each=pl.col("quantity") * pl.col("gross").fill_null(1.0))


def deliveries(plant: PlantView, demand: pl.DataFrame) -> pl.DataFrame:
    """The `deliveries` table. A sub-assembly without a routing passes its components on to the step that takes it."""
    uses, quantity = component_uses(plant), pl.col("quantity") * pl.col("each")
    unrouted = uses.filter(pl.col("step").is_null()).select("each", part="product", component="part")
    made = demand.select("period", "quantity", product="part").join(uses.filter(outside=False), on="product")
    levels = [made.select(*LOT, "product", "step", quantity)]
    while not levels[-1].is_empty():
        below = levels[-1].join(unrouted, on="part").with_columns(part="component")
        levels.append(below.select(*LOT, "product", "step", quantity))
    needed = pl.concat(levels).join(demand, on=LOT, how="semi").filter(pl.col("quantity") > 0)
    return needed.group_by(*LOT, "product", "step").agg(total("quantity"))


def shipped(plant: PlantView, period: str | None = None) -> pl.DataFrame:
    """(period, part, quantity) for each row of `demand`: the pieces that go to the output station, if any."""
    consumed = _in(period, plant["deliveries"]).group_by(LOT).agg(consumed=total("quantity"))
    lots = _in(period, plant["demand"]).join(consumed, on=LOT, how="left", maintain_order="left")
    rest = pl.col("quantity") - pl.col("consumed").fill_null(0.0)
    return lots.select(*LOT, quantity=pl.when(rest > _DUST * pl.col("quantity")).then(rest).otherwise(0.0))


def destinations(plant: PlantView, work: pl.DataFrame, period: str | None = None) -> pl.DataFrame:
    """(period, part, unit, quantity): where each lot's finished pieces go, if its assemblies are made as in `work`.

    That has (period, part, step, unit, quantity). The components of an assembly that it leaves out go to the output.
    With a `period`, only its lots are worked out.
    """
    takers = work.select("period", "step", "unit", product="part", pieces="quantity").filter(pl.col("pieces") > 0)
    wanted, output = _in(period, plant["deliveries"]), pl.lit(plant.settings.stations.output)
    sent = wanted.join(takers, on=["period", "product", "step"], how="left", maintain_order="left_right")
    share = (pl.col("pieces") / pl.col("pieces").sum().over(*LOT, "product", "step")).fill_null(1.0)
    sent = sent.select(*LOT, pl.coalesce("unit", output), pl.col("quantity") * share)
    rest = shipped(plant, period).filter(pl.col("quantity") > 0).select(*LOT, output.alias("unit"), "quantity")
    if wanted.is_empty():
        return rest
    return pl.concat([sent, rest]).group_by(*LOT, "unit", maintain_order=True).agg(total("quantity"))


def _in(period: str | None, table: pl.DataFrame) -> pl.DataFrame:
    return table if period is None else table.filter(period=period)
