"""The pieces and batches of each part and of each step, and the time that they take."""

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.steps import OPTION_READS, route_steps, step_options
from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing, rank

# A lot is a part's demand in one period.
LOT = ["period", "part"]
LOT_STEP = [*LOT, "step"]
SETUP_KEY = [*LOT_STEP, "machine"]
LOT_SIZE_READS = ("input.parts:batch_size", "input.parts:unit_load")
BATCH_READS = (*OPTION_READS, *LOT_SIZE_READS)
WHOLE_BATCH_READS = (*OPTION_READS, "demand:period", "step_demand")
LOAD_READS = (*WHOLE_BATCH_READS, "setups")
# Pieces that pass a whole number of batches or unit loads by no more than this share do not begin another.
ROUNDING_ERROR = 1e-12
_QUANTITY = pl.col("quantity")


def whole_loads(quantity: pl.Expr, size: pl.Expr) -> pl.Expr:
    """ceil(quantity / size), without counting a rounding error as one more."""
    return (quantity / size * (1 - ROUNDING_ERROR)).ceil().cast(pl.Int64)


def part_unit_load() -> pl.Expr:
    """A part's pieces per trip, from the columns of `parts`."""
    return pl.coalesce("unit_load", "batch_size", 1.0)


def part_demand(plant: PlantView, ordered: pl.DataFrame) -> pl.DataFrame:
    """The `demand` table of these (period, part, quantity)."""
    lots = ordered.join(plant["input.parts"], on="part", how="left")
    unbatched = lots.filter(pl.col("batch_size").is_null())
    if parts := unbatched["part"].to_list():
        plant.assume("parts.batch_size", f"Without a batch size, a period's demand is one batch: {listing(parts)}.")
    if parts := unbatched.filter(pl.col("unit_load").is_null())["part"].to_list():
        plant.assume("parts.unit_load", f"Without a unit load or batch size, each piece is one trip: {listing(parts)}.")
    return lots.select(*LOT, "quantity", batches=_batches(), trips=whole_loads(_QUANTITY, part_unit_load()))


def batch_sizes(plant: PlantView) -> pl.DataFrame:
    """`route_steps`, with the part's `batch_size` where the step has none. Null is a period's demand."""
    parts = plant["input.parts"].select("part", of_part="batch_size")
    steps = route_steps(plant).join(parts, on="part", how="left", maintain_order="left")
    return steps.with_columns(pl.coalesce("batch_size", "of_part")).drop("of_part")


def step_demand(plant: PlantView, demand: pl.DataFrame) -> pl.DataFrame:
    """The `step_demand` table. Every stage takes its quantities from there."""
    steps = demand.select(*LOT, "quantity").join(batch_sizes(plant), on="part", maintain_order="left_right")
    steps = steps.with_columns(quantity=pieces_entering(plant, steps))
    return steps.select(*LOT_STEP, "quantity", "outside", batches=_batches())


def pieces_entering(plant: PlantView, steps: pl.DataFrame) -> pl.Series:
    """The pieces that enter each of these steps. They are not rounded to whole pieces.

    `steps` has `route_steps` for each lot, in route order, with (period, quantity): the part's demand.
    """
    pieces = pl.when(gross=1).then(_QUANTITY).otherwise((_QUANTITY * pl.col("gross")).round_sig_figs(14))
    return steps.select(pieces).to_series()


def _batches() -> pl.Expr:
    return whole_loads(_QUANTITY, pl.coalesce("batch_size", _QUANTITY))


@derived_from(LOAD_READS)
def step_loads(plant: PlantView) -> pl.DataFrame:
    """`step_options` with (period, quantity, batches, time): the time that the step's pieces take on that machine.

    `batches` is the number of setups there, in which a batch that is divided among units counts once for each.
    """
    return with_setups(whole_batch_loads(plant), plant["setups"])


def with_setups(loads: pl.DataFrame, setups: pl.DataFrame) -> pl.DataFrame:
    """`whole_batch_loads` with the numbers of the table `setups`."""
    if setups.is_empty():
        return loads
    more = (pl.col("setups") - pl.col("batches")).fill_null(0)
    rows = loads.join(setups, on=SETUP_KEY, how="left", maintain_order="left")
    return rows.with_columns(pl.col("batches") + more, pl.col("time") + more * pl.col("setup_time")).drop("setups")


@derived_from(WHOLE_BATCH_READS)
def whole_batch_loads(plant: PlantView) -> pl.DataFrame:
    """`step_loads` if no batch were divided."""
    charging = whole_loads(_QUANTITY, pl.col("charge_size")) * pl.col("charge_time")
    time = _QUANTITY * pl.col("run_time") + pl.col("batches") * pl.col("setup_time") + charging
    rows = plant["demand"].select(LOT).join(step_options(plant), on="part", maintain_order="left_right")
    return rows.join(plant["step_demand"].drop("outside"), on=LOT_STEP, maintain_order="left").with_columns(time=time)


def periods(plant: PlantView) -> list[str]:
    """The periods with demand, in order."""
    labels = plant["demand"]["period"].unique()
    return labels.gather(rank(labels).arg_sort()).to_list()
