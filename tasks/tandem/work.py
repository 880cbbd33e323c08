"""The units and the work of a plant as the tandem solvers see them, with what `given/` pins."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, ints, numbers
from cellwright.factory.demand import LOT_STEP, periods
from cellwright.factory.resources import with_size
from cellwright.factory.scaled_time import scaled_loads, with_longest_time
from cellwright.factory.steps import STEP
from cellwright.factory.trips import step_moves
from cellwright.schemas.names import in_order, rank
from cellwright.solvers.tandem.problem import TandemKinds, TandemWork
from cellwright.tasks import Context


@dataclass(frozen=True)
class TandemShop:
    """Row i of `units` is the solvers' unit i, and row i of `steps` their step i. `cells` names the given cells."""

    units: pl.DataFrame
    steps: pl.DataFrame
    periods: list[str]
    cells: list[str]
    kinds: TandemKinds
    work: TandemWork


def read_shop(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> TandemShop:
    """`cells` (unit, cell) and `allocation` (period, part, step, unit, quantity) are what the user pinned."""
    units, names = _units(context, cells, allocation), in_order(cells["cell"])
    sample = units.unique("kind", keep="first", maintain_order=True)
    kinds = TandemKinds(
        machine=tuple(sample["machine"]),
        count=np.bincount(units["kind"].to_numpy()),
        usable=floats(sample["usable"]),
        area=floats(sample["width"] * sample["depth"]),
        cell=numbers(sample["cell"], names),
    )
    steps = step_moves(context).with_row_index("index")
    work = _work(steps, _options(context, steps, sample, allocation))
    return TandemShop(units, steps, periods(context), names, kinds, work)


def _units(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """The units with their `kind`, kind by kind. A unit that the given allocation names is a kind of its own."""
    loaded = context["loading"].group_by("unit").agg("operation")
    units = with_size(context, with_longest_time(context, context["units"])).with_row_index("row")
    for more in (loaded, cells.select("unit", "cell")):
        units = units.join(more, on="unit", how="left", maintain_order="left")
    named = pl.when(pl.col("unit").is_in(allocation["unit"].implode())).then("unit").alias("named")
    first = pl.col("row").min().over("machine", "operation", "cell", "named")
    return units.with_columns(named).with_columns(kind=first.rank("dense") - 1).sort("kind", "row")


def _options(context: Context, steps: pl.DataFrame, sample: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """(index, kind, time, most), by step and then quickest first. `sample` has one unit of each kind.

    A step that the given allocation lists keeps only the units listed. Each may do at most its pinned share, or, if
    its quantity is left open, what the others leave.
    """
    loaded = sample.select("unit", "machine", "kind", "operation").explode("operation")
    options = scaled_loads(context, sample).join(loaded, on=["machine", "operation"])
    options = options.join(steps.select(*LOT_STEP, "index"), on=LOT_STEP)
    pins = allocation.with_columns(open=pl.col("quantity").is_null()).rename({"quantity": "pinned"})
    options = options.join(pins, on=[*LOT_STEP, "unit"], how="left")
    listed, pinned, is_open = pl.col("open").is_not_null(), pl.col("pinned"), pl.col("open")
    options = options.filter(listed | (~listed.any().over("index") & pl.col("possible"))).sort("index", "time", "kind")
    fixed = pinned.sum().over("index")
    whole = pl.when(is_open.any().over("index")).then("quantity").otherwise(fixed)
    most = (pl.when(is_open).then(whole - fixed).otherwise(pinned) / whole).fill_null(1.0).fill_nan(1.0)
    return options.select("index", "kind", "time", most=most).filter(pl.col("most") > 0)


def _work(steps: pl.DataFrame, options: pl.DataFrame) -> TandemWork:
    jobs = steps.filter(position=1)
    label = steps.select(pl.col("index").min().over(STEP).rank("dense") - 1).to_series()
    return TandemWork(
        period_count=jobs["period"].n_unique(),
        part_count=jobs["part"].n_unique(),
        period=ints(rank(jobs["period"])),
        part=ints(rank(jobs["part"])),
        trips_in=floats(jobs["trips_in"]),
        first_step=np.append(ints(jobs["index"]), steps.height),
        label=ints(label),
        trips_out=floats(steps["trips"]),
        first_option=np.searchsorted(ints(options["index"]), np.arange(steps.height + 1)),
        kind=ints(options["kind"]),
        time=floats(options["time"]),
        most=floats(options["most"]),
    )
