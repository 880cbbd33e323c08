"""Every unit that works on a batch pays its own setup.

A batch goes whole to one unit. One that is too long for a unit's time in the period, overtime included, is divided
into the fewest shares that fit, each with a setup.
"""

import polars as pl

from cellwright.factory.demand import BATCH_READS, SETUP_KEY, batch_sizes, whole_loads
from cellwright.factory.resources import TIME_READS, TIME_SETTINGS, unit_times
from cellwright.factory.steps import STEP
from cellwright.factory.view import PlantView
from cellwright.schemas.measures import TOLERANCE
from cellwright.schemas.names import listing

SETUP_READS = (*BATCH_READS, *TIME_READS)
SETUP_SETTINGS = (*TIME_SETTINGS, "routing.share_setups")


def with_room(plant: PlantView, loads: pl.DataFrame) -> pl.DataFrame:
    """Rows of `step_loads`, with their `batch_size`, a unit's time `with_overtime`, and the `room` after a setup."""
    times = unit_times(plant, loads).select("period", "machine", "with_overtime")
    rows = loads.join(times, on=["period", "machine"], how="left", maintain_order="left")
    rows = rows.join(batch_sizes(plant).select(*STEP, "batch_size"), on=STEP, maintain_order="left")
    return rows.with_columns(room=pl.col("with_overtime") - pl.col("setup_time"))


def setups_for(pieces: pl.Expr) -> pl.Expr:
    """The setups that so many pieces take, in rows of `with_room`."""
    room, each = pl.col("room"), pl.col("run_time") + pl.col("charge_time") / pl.col("charge_size")
    size = pl.min_horizontal("batch_size", pieces)
    full = whole_loads(pieces, size) - 1

    def shares(batch: pl.Expr) -> pl.Expr:
        return whole_loads(batch * each, pl.when(room > 0).then(room * (1 + TOLERANCE / 10))).fill_null(1).clip(1)

    return full * shares(size) + shares(pieces - full * size)


def divided_batches(plant: PlantView, loads: pl.DataFrame) -> pl.DataFrame:
    """The `setups` table, from `whole_batch_loads`."""
    if plant.settings.routing.share_setups:
        return pl.DataFrame()
    shortest = unit_times(plant, loads.drop_nulls("machine")).filter(pl.col("with_overtime") > 0)
    long = loads.filter(pl.col("time") > min(shortest["with_overtime"], default=0), pl.col("machine").is_not_null())
    rows = with_room(plant, long).with_columns(setups=setups_for(pl.col("quantity")))
    rows = rows.filter(pl.col("with_overtime") > 0)
    if endless := rows.filter(pl.col("room") <= 0, pl.col("time") > pl.col("with_overtime"))["machine"].to_list():
        note = f"A setup alone takes all of a unit's time on {listing(endless)}, so its units are taken to share it."
        plant.assume("routings.setup_time", note, "warning")
    rows = rows.filter(pl.col("setups") > pl.col("batches"))
    if parts := rows.filter(pl.col("setup_time") > 0)["part"].to_list():
        note = f"A batch that is too long for one unit is divided, and each share has its own setup: {listing(parts)}."
        plant.assume("routing.share_setups", note)
    return rows.select(*SETUP_KEY, "setups")
