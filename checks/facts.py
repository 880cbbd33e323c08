"""The facts that `factory/` derives, each confirmed against the plant's own tables by arithmetic of its own.

Solvers and evaluators start from the same facts, so a fault in one would fool both. Evaluators take them from here.
"""

import polars as pl

from cellwright.factory.demand import (
    LOAD_READS,
    LOT,
    LOT_STEP,
    SETUP_KEY,
    WHOLE_BATCH_READS,
    step_loads,
    whole_batch_loads,
)
from cellwright.factory.derived import derived_from
from cellwright.factory.resources import with_size
from cellwright.factory.steps import LOADED_READS, STEP, step_options, step_order
from cellwright.factory.trips import MOVE_READS, step_moves
from cellwright.factory.view import PlantView
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import METRES, TOLERANCE
from cellwright.schemas.names import rank

_QUANTITY = pl.col("quantity")


def above(value: pl.Expr, limit: pl.Expr) -> pl.Expr:
    """Whether the value passes the limit by more than a rounding error."""
    return value > limit * (1 + TOLERANCE) + 1e-9


def differs(value: pl.Expr, other: pl.Expr) -> pl.Expr:
    """Whether two values that are not negative differ by more than a rounding error."""
    return above(value, other) | above(other, value)


def confirm(what: str, rows: pl.DataFrame | pl.LazyFrame, wrong: pl.Expr) -> None:
    """Raise `CheckFailed` with the first row that is wrong, or in which a value to compare is missing."""
    if (faults := rows.lazy().filter(wrong.fill_null(True)).collect(engine="in-memory")).height:
        raise CheckFailed(f"{what} does not follow from the plant's tables: {faults.row(0, named=True)}")


def _stated_steps(plant: PlantView) -> pl.DataFrame:
    """(part, step, position, free, outside, scrap, step_batch) as the routings state them.

    A step is outside if it has a wait, no time of its own, and no way to be done in the plant.
    """
    rows = plant["input.routings"].join(step_options(plant), on=STEP, how="anti")
    untimed = pl.all_horizontal(pl.col("run_time", "setup_time", "charge_time").fill_null(0) == 0)
    confirm("An outside step", rows, pl.col("wait_time").is_null() | pl.col("machine").is_not_null() | ~untimed)
    steps = plant["input.routings"].group_by(STEP).agg(pl.max("scrap").fill_null(0), step_batch=pl.min("batch_size"))
    steps = steps.join(rows.select(*STEP, outside=True).unique(), on=STEP, how="left")
    return steps.join(step_order(plant), on=STEP, how="left").with_columns(pl.col("outside").fill_null(False))


def _consuming_steps(plant: PlantView) -> pl.DataFrame:
    """The bill, with each row's `step` filled in, and its `quantity` for the scrap at that step and after it."""
    steps, bom = _stated_steps(plant).rename({"part": "product"}), plant["input.bom"].with_row_index("row")
    named = bom.join(steps, on=["product", "step"], how="left").select("row", "product", at=pl.coalesce("position", 1))
    later = named.join(steps, on="product").filter(pl.col("position") >= pl.col("at"))
    first = pl.col("step", "outside").sort_by("position").first()
    found = later.group_by("row").agg(first, kept=(1 - pl.col("scrap")).product())
    return bom.drop("step").join(found, on="row", how="left").with_columns(_QUANTITY / pl.coalesce("kept", 1.0))


def confirm_demand(plant: PlantView, demand: pl.DataFrame) -> None:
    """Over all periods, each part's pieces are its orders and what the bill asks for. Batches and trips hold them."""
    wanted = uses = plant["input.demand"].lazy().group_by("part").agg(_QUANTITY.sum()).collect()
    bom = _consuming_steps(plant)
    while not uses.is_empty():
        uses = uses.select(product="part", made="quantity").join(bom, on="product")
        uses = uses.group_by("part").agg((_QUANTITY * pl.col("made")).sum())
        wanted = pl.concat([wanted, uses])
    parts = step_options(plant).lazy().select("part").unique()
    for name, rows in (("wanted", wanted), ("made", demand)):
        parts = parts.join(rows.lazy().group_by("part").agg(_QUANTITY.sum().alias(name)), on="part", how="left")
    unordered = float(wanted.is_empty())
    confirm("A part's demand", parts, differs(pl.col("wanted").fill_null(unordered), pl.col("made").fill_null(0)))
    wrong = _not_the_fewest("batches", _QUANTITY, pl.coalesce("batch_size", _QUANTITY))
    wrong |= _not_the_fewest("trips", _QUANTITY, pl.coalesce("unit_load", "batch_size", 1.0))
    confirm("A lot's size", demand.join(plant["input.parts"], on="part", how="left"), wrong)


def confirm_step_demand(plant: PlantView, demand: pl.DataFrame, step_demand: pl.DataFrame) -> None:
    """Every step of the routings has pieces. Those that it does not scrap are the next step's, or the part's demand."""
    steps = _stated_steps(plant)
    ascending = pl.col("position") == pl.col("number").rank().over("part")
    confirm("A step's place", steps.with_columns(number=rank(steps["step"])), ~(ascending | pl.col("free")))
    lots = demand.lazy().select(*LOT, demand="quantity").join(steps.lazy(), on="part")
    lots = lots.join(step_demand.lazy(), on=LOT_STEP, how="full").join(plant["input.parts"].lazy(), "part", "left")
    onward = _QUANTITY.shift(-1).over(LOT, order_by="position").fill_null(pl.col("demand"))
    wrong = differs(_QUANTITY * (1 - pl.col("scrap")), onward) | (pl.col("outside") != pl.col("outside_right"))
    wrong |= _not_the_fewest("batches", _QUANTITY, pl.coalesce("step_batch", "batch_size", _QUANTITY))
    confirm("A step's demand", lots, wrong)


def confirm_deliveries(plant: PlantView, step_demand: pl.DataFrame, deliveries: pl.DataFrame) -> None:
    """Each step in the plant gets what the bill asks for its pieces, through any sub-assemblies with no routing."""
    bom = plant["input.bom"].with_row_index("row").drop("step")
    bom = bom.join(_consuming_steps(plant).select("row", "step", "outside"), on="row")
    entering = step_demand.select("period", "step", product="part", pieces="quantity")
    uses = entering.join(bom.filter(outside=False), on=["product", "step"])
    key, unrouted, due = [*LOT, "product", "step"], bom.filter(pl.col("step").is_null()), [deliveries.clear()]
    while not uses.is_empty():
        due.append(uses.select(*key, _QUANTITY * pl.col("pieces")))
        above_them = due[-1].select("period", "product", "step", inner="part", pieces="quantity")
        uses = above_them.join(unrouted.select("part", "quantity", inner="product"), on="inner")
    wanted = pl.concat(due).join(step_options(plant), on="part", how="semi").group_by(key).agg(due=_QUANTITY.sum())
    both = wanted.join(deliveries, on=key, how="full", coalesce=True).fill_null(0)
    confirm("A delivery", both, differs(pl.col("due"), _QUANTITY))


def steps_in_plant(plant: PlantView) -> pl.DataFrame:
    """The rows of `step_demand` that machines must do."""
    return plant["step_demand"].filter(pl.col("outside").ne_missing(True)).drop("outside")


@derived_from(LOAD_READS)
def confirmed_loads(plant: PlantView) -> pl.DataFrame:
    """`step_loads`, which differ from `confirmed_whole_batches` only by the table `setups`."""
    loads, whole = step_loads(plant), confirmed_whole_batches(plant)
    if loads is not whole:
        due = whole.update(plant["setups"].rename({"setups": "batches"}), on=SETUP_KEY)
        due = due.with_columns(time=step_time(_QUANTITY), found=loads["time"], setups=loads["batches"])
        confirm(
            "A step's work", due, differs(pl.col("found"), pl.col("time")) | (pl.col("setups") != pl.col("batches"))
        )
    return loads


@derived_from(WHOLE_BATCH_READS)
def confirmed_whole_batches(plant: PlantView) -> pl.DataFrame:
    """`whole_batch_loads`, with times that the routings, capabilities or operations state, for `step_demand`."""
    loads, rows = whole_batch_loads(plant), plant["input.routings"].lazy()
    times = {"run": "run_time", "setup": "setup_time", "charge": "charge_time", "charged": "charge_size"}
    ways = loads.lazy().unique([*STEP, "machine"]).select(*STEP, "machine", **times)
    stated = ways.join(rows, on=STEP, suffix="_named")
    for table, key in (("capabilities", ["operation", "machine"]), ("operations", ["operation"])):
        stated = stated.join(plant[f"input.{table}"].lazy(), on=key, how="left", suffix=f"_{table}")
    run = pl.coalesce("run_time", "run_time_capabilities", "run_time_operations", 0.0)
    agrees = (pl.col("run") == run) & (pl.col("setup") == pl.col("setup_time").fill_null(0.0))
    agrees &= (pl.col("charge") == pl.coalesce("charge_time", 0.0)) & (
        pl.col("charged") == pl.coalesce("charge_size", 1)
    )
    agrees &= (pl.col("machine_named") == pl.col("machine")).fill_null(True)
    confirm("A step's time", stated, ~agrees.any().over(*STEP, "machine"))
    work = steps_in_plant(plant).lazy().join(loads.lazy().drop("quantity", "batches"), on=LOT_STEP, how="left")
    confirm("A step's work", work, differs(pl.col("time"), step_time(_QUANTITY)))
    return loads


def step_time(pieces: pl.Expr) -> pl.Expr:
    """The time that all these pieces of a step take, from its `batches` and the columns of `step_options`."""
    charges = (pieces / pl.col("charge_size")).round(9).ceil()
    return pieces * pl.col("run_time") + pl.col("batches") * pl.col("setup_time") + charges * pl.col("charge_time")


@derived_from(LOADED_READS)
def able_units(plant: PlantView) -> pl.DataFrame:
    """`step_options` with `unit`, in the order of the machines. A fault in `loaded_options` does not reach it."""
    return step_options(plant).join(plant["loading"], on=["machine", "operation"], maintain_order="left_right")


@derived_from(MOVE_READS)
def confirmed_moves(plant: PlantView) -> pl.DataFrame:
    """`step_moves`, whose trips are the fewest that carry the pieces at the unit loads of routings and parts."""
    moves = step_moves(plant)
    own = plant["input.routings"].lazy().group_by(STEP).agg(of_step=pl.min("unit_load"))
    parts = plant["input.parts"].lazy().select("part", of_part=pl.coalesce("unit_load", "batch_size"))
    rows = plant["step_demand"].lazy().join(step_order(plant).lazy().select(*STEP, place="position"), on=STEP)
    sent = pl.when("outside").then(_QUANTITY).shift(-1).over(LOT, order_by="place")
    rows = rows.with_columns(sent=sent).filter(pl.col("outside").ne_missing(True))
    rows = rows.join(moves.lazy().drop("quantity"), on=LOT_STEP, how="left")
    rows = rows.join(plant["demand"].lazy().select(*LOT, demand="quantity"), on=LOT)
    fed = plant["deliveries"].lazy().group_by("period", "step", part="product").agg(components=pl.len())
    rows = rows.join(own, on=STEP).join(parts, on="part", how="left").join(fed, on=LOT_STEP, how="left")
    leaving = _QUANTITY.shift(-1).over(LOT, order_by="position").fill_null(pl.col("demand"))
    size, size_in = pl.coalesce("of_step", "of_part", 1.0), pl.coalesce("of_part", 1.0)
    wrong = (pl.col("unit_load") != size) | _not_the_fewest("trips", leaving, size)
    wrong |= pl.col("sent").ne_missing(pl.col("sent_out")) | _not_the_fewest("trips_out", pl.coalesce("sent", 0), size)
    entering = _QUANTITY * pl.col("components").is_null()
    wrong_in = _not_the_fewest("loads_in", _QUANTITY, size_in) | _not_the_fewest("trips_in", entering, size_in)
    confirm("A move", rows, wrong | ((pl.col("position") == 1) & wrong_in))
    return moves


def confirmed_sizes(plant: PlantView, machines: pl.DataFrame) -> pl.DataFrame:
    """`with_size`: these rows, each with the (width, depth) of one unit of its machine."""
    found, side = with_size(plant, machines), 2 / METRES[plant.settings.length_unit]
    both = found.join(plant["input.machines"], on="machine", how="left")
    square = pl.when(pl.all_horizontal(pl.col("width_right", "depth_right").is_null())).then(pl.col("area") ** 0.5)
    wrong = (differs(pl.col(name), pl.coalesce(f"{name}_right", square, side)) for name in ("width", "depth"))
    confirm("A machine's size", both, pl.any_horizontal(wrong))
    return found


def _not_the_fewest(count: str, pieces: pl.Expr, size: pl.Expr) -> pl.Expr:
    """Whether so many lots of this size are too few for the pieces, or one of them is empty."""
    return above(pieces, pl.col(count) * size) | ((pl.col(count) - 1) * size >= pieces)
