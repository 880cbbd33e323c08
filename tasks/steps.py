"""The routings as every stage understands them: who can do each step, how long it takes, and the trips it makes.

Each function has a tuple beside it with what a stage must declare to call it.
"""

import heapq

import polars as pl

from cellwright.schemas.names import listing, rank, sort_rows
from cellwright.tasks.derived import derived_from
from cellwright.tasks.stage import Context

STEP = ["part", "step"]

ORDER_READS = ("input.routings:after", "input.parts:step_order")
OPTION_READS = (
    *ORDER_READS,
    "input.routings",
    "input.capabilities",
    "input.operations:run_time",
    "input.machines:machine",
)
LOAD_READS = (*OPTION_READS, "demand:quantity", "demand:batches")
MOVE_READS = (*ORDER_READS, "input.routings:unit_load", "input.parts:unit_load", "input.parts:batch_size", "demand")


def whole_loads(quantity: pl.Expr, size: pl.Expr) -> pl.Expr:
    """ceil(quantity / size), without counting a rounding error as one more."""
    return (quantity / size * (1 - 1e-12)).ceil().cast(pl.Int64)


def part_unit_load() -> pl.Expr:
    """A part's pieces per trip, from the columns of `parts`."""
    return pl.coalesce("unit_load", "batch_size", 1.0)


def precedences(context: Context) -> pl.DataFrame:
    """(part, step, earlier): the pairs that `after` names."""
    earlier = pl.col("after").str.split(";").list.eval(pl.element().str.strip_chars()).alias("earlier")
    pairs = context["input.routings"].drop_nulls("after").select(*STEP, earlier).explode("earlier")
    return pairs.filter(pl.col("earlier") != "").unique(maintain_order=True)


@derived_from(ORDER_READS)
def step_order(context: Context) -> pl.DataFrame:
    """(part, step, position, free): ascending steps, or for a free part the nearest order that `after` allows.

    For free parts this is provisional, and `sequences` has the last word.
    """
    free = context["input.parts"].select("part", free=pl.col("step_order") == "free")
    steps = context["input.routings"].select(STEP).unique(maintain_order=True)
    steps = steps.join(free, on="part", how="left", maintain_order="left").select(
        *STEP, position=pl.int_range(1, pl.len() + 1).over("part"), free=pl.col("free").fill_null(False)
    )
    pairs = precedences(context).join(steps.filter("free"), on=STEP, how="semi")
    if pairs.is_empty():
        return steps
    steps_of = steps.join(pairs, on="part", how="semi", maintain_order="left").partition_by("part", as_dict=True)
    reordered = [
        (part, step, position)
        for (part,), rules in pairs.partition_by("part", as_dict=True).items()
        for position, step in enumerate(_earliest_first(steps_of[part,]["step"].to_list(), rules), 1)
    ]
    positions = pl.DataFrame(reordered, [*STEP, "position"], orient="row")
    return sort_rows(steps.update(positions, on=STEP), ["part", "position"])


def _earliest_first(steps: list[str], rules: pl.DataFrame) -> list[str]:
    """A topological order. Steps on a cycle go last: sequencing explains the cycle."""
    index = {step: i for i, step in enumerate(steps)}
    waits = [0] * len(steps)
    followers: list[list[int]] = [[] for _ in steps]
    for step, earlier in rules.select("step", "earlier").iter_rows():
        waits[index[step]] += 1
        followers[index[earlier]].append(index[step])
    ready, order = [i for i, count in enumerate(waits) if not count], []
    while ready:
        order.append(heapq.heappop(ready))
        for follower in followers[order[-1]]:
            waits[follower] -= 1
            if not waits[follower]:
                heapq.heappush(ready, follower)
    return [steps[i] for i in (*order, *(i for i, count in enumerate(waits) if count))]


@derived_from(OPTION_READS)
def step_options(context: Context) -> pl.DataFrame:
    """(part, step, position, free, operation, machine, run_time, setup_time): each way to do each step.

    A step has one row per machine, its quickest. `machine` is null where no machine can do the step at all.
    """
    routings, capabilities = context["input.routings"], context["input.capabilities"]
    capable = capabilities.rename({"run_time": "machine_time"})
    named = routings.drop_nulls("machine").join(capable, on=["operation", "machine"], how="left")
    unnamed = routings.filter(pl.col("machine").is_null()).drop("machine").join(capable, on="operation", how="left")
    machines = context["input.machines"]["machine"]
    namesake = pl.col("operation").is_in(machines.implode()) | (capabilities.is_empty() and machines.is_empty())
    stands_in = pl.col("machine").is_null() & namesake
    if own := unnamed.filter(stands_in)["operation"].to_list():
        context.assume("capabilities", f"No capability is given for {listing(own)}: a machine of that name does it.")
    unnamed = unnamed.with_columns(machine=pl.when(stands_in).then("operation").otherwise("machine"))
    defaults = context["input.operations"].select("operation", default_time="run_time")
    options = pl.concat([named, unnamed], how="diagonal").join(defaults, on="operation", how="left")
    options = options.with_columns(run_time=pl.coalesce("run_time", "machine_time", "default_time"))
    options = options.filter(pl.col("machine").is_not_null() | pl.col("machine").is_null().all().over(STEP))
    if untimed := options.filter(pl.col("run_time").is_null())["part"].to_list():
        context.assume("routings.run_time", f"Steps without a run time take none: some of {listing(untimed)}.")
    options = options.join(step_order(context), on=STEP).select(
        *STEP,
        "position",
        "free",
        pl.coalesce("operation", pl.concat_str(STEP, separator="/")),
        "machine",
        pl.col("run_time", "setup_time").fill_null(0.0),
    )
    options = sort_rows(options, ["part", "position", "machine", "run_time", "setup_time", "operation"])
    return options.unique([*STEP, "machine"], keep="first", maintain_order=True)


@derived_from(LOAD_READS)
def step_loads(context: Context) -> pl.DataFrame:
    """`step_options` with (period, quantity, time): the time that the step's whole demand takes on that machine.

    Setups are shared out with the pieces, so a unit that does a share of the pieces takes that share of the time.
    """
    demand = context["demand"].select("period", "part", "quantity", "batches")
    time = pl.col("quantity") * pl.col("run_time") + pl.col("batches") * pl.col("setup_time")
    return demand.join(step_options(context), on="part", maintain_order="left_right").with_columns(time=time)


@derived_from(MOVE_READS)
def step_moves(context: Context) -> pl.DataFrame:
    """(period, part, step, position, free, quantity, unit_load, trips): the move out of each step.

    The move in from the input station makes `demand.trips`. Alternatives that differ count at their least unit load.
    """
    own = context["input.routings"].group_by(STEP).agg(step_load=pl.col("unit_load").min())
    steps = step_order(context).join(own, on=STEP, maintain_order="left")
    steps = steps.join(context["input.parts"], on="part", how="left", maintain_order="left")
    steps = steps.select(*STEP, "position", "free", unit_load=pl.coalesce("step_load", part_unit_load()))
    moves = context["demand"].select("period", "part", "quantity").join(steps, on="part", maintain_order="left_right")
    return moves.with_columns(trips=whole_loads(pl.col("quantity"), pl.col("unit_load")))


def periods(context: Context) -> list[str]:
    """The periods with demand, in order."""
    labels = context["demand"]["period"].unique()
    return labels.gather(rank(labels).arg_sort()).to_list()
