"""The routings as every stage understands them: the order of the steps, who can do each, and its times.

Each function has a tuple beside it with what a stage must declare to call it.
"""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.view import PlantView
from cellwright.schemas.catalog import PART_ORDER
from cellwright.schemas.names import listing, natural_key, sort_rows

STEP = ["part", "step"]

ORDER_READS = ("input.routings:after", "input.parts:step_order", PART_ORDER)
OPTION_READS = (
    *ORDER_READS,
    "input.routings",
    "input.capabilities",
    "input.operations:run_time",
    "input.machines:machine",
)
LOADED_READS = (*OPTION_READS, "loading")
WEIGHT_READS = ("input.routings:part", "input.parts:weight")


def precedences(plant: PlantView) -> pl.DataFrame:
    """(part, step, earlier): the pairs that `after` names."""
    earlier = pl.col("after").str.split(";").list.eval(pl.element().str.strip_chars()).alias("earlier")
    pairs = plant["input.routings"].drop_nulls("after").select(*STEP, earlier).explode("earlier")
    return pairs.filter(pl.col("earlier") != "").unique(maintain_order=True)


@derived_from(ORDER_READS)
def step_order(plant: PlantView) -> pl.DataFrame:
    """(part, step, position, free): ascending steps, or for a free part the nearest order that `after` allows.

    For free parts this is provisional, and `sequences` has the last word.
    """
    free = plant["input.parts"].select("part", free=pl.col("step_order") == "free")
    steps = plant["input.routings"].select(STEP).unique(maintain_order=True)
    steps = steps.join(free, on="part", how="left", maintain_order="left").select(
        *STEP, position=pl.int_range(1, pl.len() + 1).over("part"), free=pl.col("free").fill_null(False)
    )
    pairs = precedences(plant).join(steps.filter("free"), on=STEP, how="semi")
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
    """A topological order. Steps on or behind a cycle go last: sequencing explains the cycle."""
    sorter = TopologicalSorter[str](dict.fromkeys(steps, ()))
    for step, earlier in rules.select("step", "earlier").iter_rows():
        sorter.add(step, earlier)
    with suppress(CycleError):
        sorter.prepare()
    order: list[str] = []
    ready: list[str] = []
    while ready := sorted([*ready, *sorter.get_ready()], key=natural_key):
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return list(dict.fromkeys([*order, *steps]))


def _only_waits(plant: PlantView) -> pl.Expr:
    """Whether a row of `routings` has a wait, and nothing else from which a machine or a time would follow."""
    timed = plant["input.operations"].drop_nulls("run_time")["operation"]
    in_house = pl.concat([plant["input.capabilities"]["operation"], plant["input.machines"]["machine"], timed])
    idle = pl.col("machine").is_null() & (pl.sum_horizontal("run_time", "setup_time", "charge_time") == 0)
    return pl.col("wait_time").is_not_null() & idle & ~pl.col("operation").is_in(in_house.implode()).fill_null(False)


@derived_from(OPTION_READS)
def route_steps(plant: PlantView) -> pl.DataFrame:
    """`step_order` with (outside, gross, batch_size, wait_time). Alternatives that differ count at their worst.

    A step is done `outside` if it only waits. `gross` pieces enter a step for each one that is finished.
    """
    rows = plant["input.routings"].with_columns(outside=_only_waits(plant))
    if either := rows.filter(pl.col("outside") & ~pl.col("outside").all().over(STEP))["part"].to_list():
        plant.assume("routings.wait_time", f"A step that a machine can do is never sent outside: {listing(either)}.")
    rows = rows.filter(~pl.col("outside") | pl.col("outside").all().over(STEP))
    facts = rows.group_by(STEP).agg(
        pl.first("outside"), pl.max("scrap", "wait_time").fill_null(0.0), pl.min("batch_size")
    )
    kept = (1 - pl.col("scrap")).cum_prod(reverse=True).over("part")
    return step_order(plant).join(facts, on=STEP, maintain_order="left").with_columns(gross=1 / kept).drop("scrap")


@derived_from(OPTION_READS)
def step_waits(plant: PlantView) -> pl.DataFrame:
    """(part, step, wait_before, wait_time) of the steps done in the plant, in route order.

    `wait_time` follows the step, with that of any outside steps after it. Only a part's first has a `wait_before`.
    """
    steps = route_steps(plant).with_columns(stretch=(~pl.col("outside")).cum_sum().over("part"))
    wait = pl.col("wait_time")
    before = wait.filter(stretch=0).sum().over("part") * (pl.col("stretch") == 1)
    steps = steps.with_columns(wait.sum().over("part", "stretch"), wait_before=before)
    return steps.filter(~pl.col("outside")).select(*STEP, "wait_before", "wait_time")


@derived_from(OPTION_READS)
def step_options(plant: PlantView) -> pl.DataFrame:
    """(part, step, position, free, operation, machine, run_time, setup_time, charge_size, charge_time).

    These are the ways to do each step in the plant: one row per machine, its quickest. `machine` is null where no
    machine can do the step at all. Without an oven, a charge is one piece and takes no time.
    """
    routings, capabilities = plant["input.routings"].filter(~_only_waits(plant)), plant["input.capabilities"]
    capable = capabilities.rename({"run_time": "machine_time"})
    named = routings.drop_nulls("machine").join(capable, on=["operation", "machine"], how="left")
    unnamed = routings.filter(pl.col("machine").is_null()).drop("machine").join(capable, on="operation", how="left")
    machines = plant["input.machines"]["machine"]
    namesake = pl.col("operation").is_in(machines.implode()) | (capabilities.is_empty() and machines.is_empty())
    stands_in = pl.col("machine").is_null() & namesake
    if own := unnamed.filter(stands_in)["operation"].to_list():
        plant.assume("capabilities", f"No capability is given for {listing(own)}: a machine of that name does it.")
    unnamed = unnamed.with_columns(machine=pl.when(stands_in).then("operation").otherwise("machine"))
    defaults = plant["input.operations"].select("operation", default_time="run_time")
    options = pl.concat([named, unnamed], how="diagonal").join(defaults, on="operation", how="left")
    options = options.with_columns(run_time=pl.coalesce("run_time", "machine_time", "default_time"))
    options = options.filter(pl.col("machine").is_not_null() | pl.col("machine").is_null().all().over(STEP))
    if untimed := options.filter(pl.coalesce("run_time", "charge_time").is_null())["part"].to_list():
        plant.assume("routings.run_time", f"Steps without a run time take none: some of {listing(untimed)}.")
    options = options.join(step_order(plant), on=STEP).select(
        *STEP,
        "position",
        "free",
        pl.coalesce("operation", pl.concat_str(STEP, separator="/")),
        "machine",
        pl.col("run_time", "setup_time").fill_null(0.0),
        pl.col("charge_size").fill_null(1.0),
        pl.col("charge_time").fill_null(0.0),
    )
    options = options.with_columns(each=pl.col("run_time") + pl.col("charge_time") / pl.col("charge_size"))
    options = sort_rows(options, ["part", "position", "machine", "each", "setup_time", "operation"])
    return options.unique([*STEP, "machine"], keep="first", maintain_order=True).drop("each")


@derived_from(LOADED_READS)
def loaded_options(plant: PlantView) -> pl.DataFrame:
    """`step_options` with `unit`: each unit that may do each step."""
    return step_options(plant).join(plant["loading"], on=["machine", "operation"], maintain_order="left_right")


def part_weights(plant: PlantView) -> pl.DataFrame:
    """(part, weight) of every routed part, with or without demand."""
    parts = plant["input.routings"].select("part").unique(maintain_order=True)
    parts = parts.join(plant["input.parts"], on="part", how="left", maintain_order="left")
    return parts.select("part", pl.col("weight").fill_null(1.0))
