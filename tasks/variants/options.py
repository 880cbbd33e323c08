"""The ways in which each part may be made, with the work of each as `factory/` derives it."""

import math

import numpy as np
import polars as pl

from cellwright.factory.arrays import floats, ints, numbers
from cellwright.factory.demand import BATCH_READS, LOT_STEP, part_demand, step_demand, step_loads
from cellwright.factory.money import MONEY_SETTINGS, present_worth
from cellwright.factory.orders import ORDERED_READS, pieces_ordered
from cellwright.factory.resources import with_catalogue, with_unit_time
from cellwright.factory.variants import VARIANT, with_variants
from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.catalog import RESULT_TABLES, TABLES
from cellwright.schemas.names import rank
from cellwright.schemas.plant import Frames
from cellwright.solvers.variants.problem import VariantProblem
from cellwright.tasks import Context
from cellwright.tasks.selection import problem as selection
from cellwright.tasks.selection import unit_limits

# What the stages `demand` and `selection` will see. Of that, the stage itself reads the input.
_PRICING = Declaration(
    "variants",
    (
        *ORDERED_READS,
        *BATCH_READS,
        *selection.READS,
        "demand",
        "input.parts",
        "input.machines",
        "input.flows:origin",
        "given.selection",
    ),
    (*selection.SETTINGS, "demand", "stations"),
)
READS = tuple(read for read in _PRICING.reads if read.partition(":")[0] not in RESULT_TABLES)
SETTINGS = (*_PRICING.settings, *MONEY_SETTINGS, "selection.budget", "selection.objective")
# The parts that may be divided, and the sizes of share that are tried for all their variants.
_MOST_DIVIDED, _MOST_SHARES = 10, 200


def as_made(context: Context, variants: pl.DataFrame) -> PlantView:
    """The plant with this choice, and the demand that follows. What it assumes is left for later stages to say."""
    tables = dict(with_variants({**_inputs(context), "variants": variants}))
    return _with_demand(context, tables, pieces_ordered(PlantView(_PRICING, tables, context.settings)))


def _inputs(context: Context) -> Frames:
    return {name: context[name] for name in _PRICING.columns if name not in RESULT_TABLES}


def _with_demand(context: Context, tables: dict[str, pl.DataFrame], ordered: pl.DataFrame) -> PlantView:
    plant = PlantView(_PRICING, tables, context.settings)
    tables["demand"] = TABLES["demand"].conform(part_demand(plant, ordered))
    tables["step_demand"] = TABLES["step_demand"].conform(step_demand(plant, tables["demand"]))
    return plant


def as_options(context: Context, options: pl.DataFrame, lots: pl.DataFrame) -> PlantView:
    """A plant in which each of the `options` (part, variant, share) is a part, whose name is its row's number.

    It has its share of the `lots` (period, part, quantity).
    """
    named = options.select(*VARIANT, "share", name=pl.int_range(pl.len()).cast(pl.String))
    tables = dict(_inputs(context))
    for table, key in (("input.routings", VARIANT), ("input.parts", ["part"])):
        rows = tables[table].join(named.select(*key, "name"), on=key, nulls_equal=True)
        tables[table] = TABLES[table].conform(rows.with_columns(part="name").drop("name"))
    ordered = lots.join(named, on="part").select("period", part="name", quantity=pl.col("quantity") * pl.col("share"))
    return _with_demand(context, tables, ordered)


def with_divisions(context: Context, options: pl.DataFrame, lots: pl.DataFrame) -> pl.DataFrame:
    """The options, and for the parts with the longest steps, each variant for some whole batches of their peak."""
    loads = step_loads(as_options(context, options, lots))
    times = loads.group_by(option=pl.col("part").cast(pl.UInt32)).agg(pl.max("time"))
    open_ones = options.with_row_index("option").filter(pl.len().over("group") > 1).join(times, on="option")
    largest = open_ones.sort("time", "option", descending=True)["part"].unique(maintain_order=True).head(_MOST_DIVIDED)
    peaks = lots.filter(pl.col("part").is_in(largest.implode())).group_by("part").agg(pl.max("quantity"))
    sizes, shares = max(2, _MOST_SHARES // max(1, open_ones["part"].is_in(largest.implode()).sum())), []
    batches = peaks.join(context["input.parts"], on="part", how="left").select("part", "quantity", "batch_size")
    for part, pieces, batch in batches.rows():
        step = (batch or 1) * math.ceil(pieces / (batch or 1) / sizes)
        whole = np.arange(step, pieces * (1 - 1e-9), step) / pieces
        shares += [(part, share) for share in np.unique(np.round([*whole, *(1 - whole)], 14))]
    divided = options.drop("share").join(pl.DataFrame(shares, options["part", "share"].schema, orient="row"), on="part")
    return pl.concat([options, divided], how="diagonal").sort(
        "group", "share", "variant", descending=[False, True, False]
    )


def variant_problem(
    context: Context, options: pl.DataFrame, lots: pl.DataFrame
) -> tuple[VariantProblem, pl.DataFrame, pl.DataFrame]:
    """The problem, its machines, and (period, step, machine) for its rows. Steps that no unit can do are left out."""
    plant = as_options(context, options, lots)
    machines = with_catalogue(plant, unit_limits(plant), "run_cost")
    names, periods = machines["machine"].to_list(), lots["period"].unique().sort().to_list()
    rows = step_loads(plant).filter(pl.col("machine").is_in(able_machines(plant).implode()))
    rows = rows.with_columns(option=pl.col("part").cast(pl.Int64)).sort("option", maintain_order=True)
    cells = machines.select("machine").join(pl.DataFrame({"period": periods}), how="cross", maintain_order="left_right")
    price, rates = pl.col("price"), machines["run_cost"]
    by_total = context.settings.selection.objective == "total_cost" and rates.count()
    today = context["current.variants"].with_columns(today=pl.col("share").fill_null(1.0)).drop("share").unique(VARIANT)
    known = options.join(today, on=VARIANT, how="left", maintain_order="left")
    is_today = ((pl.col("share") - pl.col("today")).abs() < 1e-9).fill_null(False)
    problem = VariantProblem(
        part=ints(options["group"].rle_id()),
        routing=ints(options.with_columns(rank(options["part"])).select(pl.struct(VARIANT).rank("dense")).to_series()),
        # A share that given/ fixes is a group by itself, and so is all that there is to make of that.
        share=floats(options.select(pl.col("share") / pl.max("share").over("group")).to_series()),
        is_change=known.select(~is_today & pl.col("today").is_not_null().any().over("part")).to_series().to_numpy(),
        option=ints(rows["option"]),
        job=ints(rows.select(pl.struct(LOT_STEP).rle_id()).to_series()),
        machine=numbers(rows["machine"], names),
        period=numbers(rows["period"], periods),
        time=floats(rows["time"]),
        usable=floats(with_unit_time(plant, cells)["with_overtime"]).reshape(len(names), len(periods)),
        least=ints(machines["least"]),
        most=floats(machines["most"].cast(pl.Float64).fill_null(math.inf)),
        free=floats(
            machines.select(pl.when(price > 0).then(pl.col("owned").fill_null(0)).otherwise(math.inf)).to_series()
        ),
        price=floats(machines["price"].fill_null(0.0)),
        rate=floats(rates.fill_null(0.0 if rates.count() else 1.0)),
        rate_weight=present_worth(context) / len(periods) if by_total else 0.0,
    )
    return problem, machines.select("machine"), rows.select("period", "step", "machine")


def able_machines(plant: PlantView) -> pl.Series:
    """The machines of which the plant can have a unit."""
    return unit_limits(plant).filter(pl.col("most").ne_missing(0))["machine"]
