"""The units and the work of a plant as the tandem solvers see them, with what `given/` pins."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, ints
from cellwright.factory.demand import periods, step_loads
from cellwright.factory.resources import with_size, with_usable_time
from cellwright.factory.steps import STEP
from cellwright.factory.trips import step_moves
from cellwright.schemas.errors import Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import in_order, rank
from cellwright.solvers.tandem.problem import FREE, Kinds, Work
from cellwright.tasks import Context

LOT = ["period", *STEP]


@dataclass(frozen=True)
class Shop:
    """Row i of `units` is the solvers' unit i, and row i of `steps` their step i. `cells` names the given cells."""

    units: pl.DataFrame
    steps: pl.DataFrame
    cells: list[str]
    kinds: Kinds
    work: Work


def read_shop(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> Shop:
    """`cells` (unit, cell) and `allocation` (period, part, step, unit, quantity) are what the user pinned."""
    units = _units(context, cells, allocation)
    names = in_order(cells["cell"])
    sample = units.unique("kind", keep="first", maintain_order=True)
    kinds = Kinds(
        machine=tuple(sample["machine"]),
        count=np.bincount(units["kind"].to_numpy()),
        usable=floats(sample["usable"]),
        utilization=floats(sample["utilization"]),
        area=floats(sample["width"] * sample["depth"]),
        cell=np.array([FREE if cell is None else names.index(cell) for cell in sample["cell"]], np.int64),
    )
    steps = step_moves(context).with_row_index("index")
    return Shop(units, steps, names, kinds, _work(context, steps, _options(context, steps, sample, allocation)))


def misallocations(context: Context, allocation: pl.DataFrame) -> list[Violation]:
    """Where `given/allocation` uses a unit that cannot do the step, or does not add up to the demand."""
    if allocation.is_empty():
        return []
    able = step_loads(context).join(context["loading"], on=["machine", "operation"])
    unable = allocation.join(able, on=[*LOT, "unit"], how="anti", maintain_order="left")
    violations = [
        Violation("capability", f"{unit}, step {step} of {part}", 1, f"{unit} is not loaded for step {step} of {part}. "
                  "Name a unit that is in given/allocation, or load this one in given/loading.")
        for part, step, unit in unable.select(*STEP, "unit").unique(maintain_order=True).iter_rows()
    ]  # fmt: skip
    totals = allocation.group_by(LOT, maintain_order=True).agg(
        given=pl.col("quantity").sum(), open=pl.col("quantity").has_nulls()
    )
    totals = totals.join(context["demand"], on=["period", "part"], maintain_order="left")
    off = (pl.col("given") - pl.col("quantity")) / pl.col("quantity")
    wrong = totals.filter((off > TOLERANCE) | (~pl.col("open") & (off < -TOLERANCE)))
    return violations + [
        Violation("demand", f"step {step} of {part}, period {period}", abs(given - wanted),
                  f"given/allocation has {figure(given)} pieces for this step. Make them {figure(wanted)}.")
        for period, part, step, given, wanted in wrong.select(*LOT, "given", "quantity").iter_rows()
    ]  # fmt: skip


def _units(context: Context, cells: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """The units with their `kind`, kind by kind. A unit that the given allocation names is a kind of its own."""
    loaded = context["loading"].group_by("unit").agg("operation")
    units = with_size(context, with_usable_time(context, context["units"])).with_row_index("row")
    for more in (loaded, cells.select("unit", "cell")):
        units = units.join(more, on="unit", how="left", maintain_order="left")
    named = pl.when(pl.col("unit").is_in(allocation["unit"].implode())).then("unit").alias("named")
    first = pl.col("row").min().over("machine", "operation", "cell", "named")
    return units.with_columns(named).with_columns(kind=first.rank("dense") - 1).sort("kind", "row")


def _options(context: Context, steps: pl.DataFrame, sample: pl.DataFrame, allocation: pl.DataFrame) -> pl.DataFrame:
    """(index, kind, time, most), by step and then quickest first. `sample` has one unit of each kind."""
    loaded = sample.select("unit", "machine", "kind", "operation").explode("operation")
    options = step_loads(context).join(loaded, on=["machine", "operation"]).join(steps.select(*LOT, "index"), on=LOT)
    pins = allocation.group_by(*LOT, "unit").agg(
        pinned=pl.col("quantity").sum(), open=pl.col("quantity").has_nulls().any()
    )
    options = options.join(pins, on=[*LOT, "unit"], how="left")
    listed, pinned, is_open = pl.col("open").is_not_null(), pl.col("pinned"), pl.col("open")
    options = options.filter(listed | ~listed.any().over("index")).sort("index", "time", "kind")
    fixed = pinned.sum().over("index")
    whole = pl.when(is_open.any().over("index")).then("quantity").otherwise(fixed)
    most = (pl.when(is_open).then(whole - fixed).otherwise(pinned) / whole).fill_null(1.0).fill_nan(1.0)
    return options.select("index", "kind", "time", most=most).filter(pl.col("most") > 0)


def _work(context: Context, steps: pl.DataFrame, options: pl.DataFrame) -> Work:
    starts = steps.filter(pl.struct("period", "part").is_first_distinct())
    demand = context["demand"].select("period", "part", trips_in="trips")
    jobs = starts.join(demand, on=["period", "part"], maintain_order="left")
    label = steps.select(pl.col("index").min().over(STEP).rank("dense") - 1).to_series()
    named = steps.filter(label.is_first_distinct()).select(pl.format("step {} of {}", "step", "part")).to_series()
    return Work(
        periods=tuple(periods(context)),
        parts=tuple(in_order(jobs["part"])),
        labels=tuple(named),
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
