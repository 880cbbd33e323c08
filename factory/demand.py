"""The pieces and batches of each part and of each step, and the time that they take."""

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.steps import OPTION_READS, ORDER_READS, step_options, step_order
from cellwright.factory.view import PlantView
from cellwright.schemas.names import listing, rank

# A lot is a part's demand in one period.
LOT = ["period", "part"]
LOT_STEP = [*LOT, "step"]
BATCH_READS = (*ORDER_READS, "input.parts:batch_size", "input.parts:unit_load")
LOAD_READS = (*OPTION_READS, "demand:period", "step_demand")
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


def step_demand(plant: PlantView, demand: pl.DataFrame) -> pl.DataFrame:
    """The `step_demand` table. Every stage takes its quantities from there."""
    steps = demand.select(*LOT, "quantity").join(step_order(plant), on="part", maintain_order="left_right")
    steps = steps.with_columns(quantity=pieces_entering(plant, steps))
    steps = steps.join(plant["input.parts"], on="part", how="left", maintain_order="left")
    return steps.select(*LOT_STEP, "quantity", batches=_batches())


def pieces_entering(plant: PlantView, steps: pl.DataFrame) -> pl.Series:
    """The pieces that enter each of these steps. No step loses any, so they are the part's.

    `steps` has (period, part, step, position, quantity), in route order, where `quantity` is the part's demand.
    """
    return steps["quantity"]


def _batches() -> pl.Expr:
    return whole_loads(_QUANTITY, pl.coalesce("batch_size", _QUANTITY))


def with_step_demand(plant: PlantView, steps: pl.DataFrame) -> pl.DataFrame:
    """Rows of (part, step, ...) once for each lot, in their order, with (period, quantity, batches)."""
    rows = plant["demand"].select(LOT).join(steps, on="part", maintain_order="left_right")
    return rows.join(plant["step_demand"], on=LOT_STEP, maintain_order="left")


@derived_from(LOAD_READS)
def step_loads(plant: PlantView) -> pl.DataFrame:
    """`step_options` with (period, quantity, batches, time): the time that the step's pieces take on that machine.

    Setups are shared out with the pieces, so a unit that does a share of the pieces takes that share of the time.
    """
    time = _QUANTITY * pl.col("run_time") + pl.col("batches") * pl.col("setup_time")
    return with_step_demand(plant, step_options(plant)).with_columns(time=time)


def periods(plant: PlantView) -> list[str]:
    """The periods with demand, in order."""
    labels = plant["demand"]["period"].unique()
    return labels.gather(rank(labels).arg_sort()).to_list()
