"""What `given/sequences` pins: the order of the parts that it lists, and the machines that it names."""

import polars as pl

from cellwright.factory.demand import LOT, LOT_STEP
from cellwright.factory.plans import unknown_names
from cellwright.factory.steps import STEP, step_options
from cellwright.schemas.errors import InputError, Problem
from cellwright.tasks import Context


def read_given(context: Context) -> pl.DataFrame:
    """A `sequences` table for the parts with demand. Rows without a period hold where the part has none of its own."""
    plan = context["given.sequences"]
    if plan.is_empty():
        return plan
    plan = plan.with_columns(pl.col("machine").replace(dict(context["units"].iter_rows())))
    _check_names(context, plan)
    lots = context["demand"].select(LOT)
    dated = plan.join(lots, on=LOT, how="semi")
    undated = plan.filter(pl.col("period").is_null()).drop("period")
    always = lots.join(dated, on=LOT, how="anti").join(undated, on="part")
    return pl.concat([dated, always], how="diagonal").sort(*LOT, "position")


def pinned_steps(steps: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
    """The steps in the given order, and no longer free. Those that it leaves out go last."""
    places = given.group_by(LOT_STEP).agg(pinned=pl.min("position"))
    steps = steps.with_row_index("row").join(places, on=LOT_STEP, how="left", maintain_order="left")
    unlisted = pl.col("pinned").is_null().all().over(LOT)
    steps = steps.with_columns(pl.col("row").min().over(LOT), pl.col("free") & unlisted)
    return steps.sort("row", "pinned", "position", nulls_last=True).drop("row", "pinned")


def pinned_options(options: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
    """The options less those that a named machine rules out. A machine that cannot do its step rules out none."""
    named = given.select(*LOT_STEP, "machine", named=True).unique()
    options = options.join(named, on=[*LOT_STEP, "machine"], how="left", maintain_order="left")
    return options.filter(pl.col("named").is_not_null() | ~pl.col("named").any().over(LOT_STEP)).drop("named")


def as_given(sequences: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
    """The given rows as they stand, faults included, with what they leave open taken from `sequences`."""
    chosen = given.join(sequences.select(*LOT_STEP, chosen="machine"), on=LOT_STEP, maintain_order="left")
    position = pl.int_range(1, pl.len() + 1).over(LOT)
    listed = chosen.select(*LOT_STEP, position=position, machine=pl.coalesce("machine", "chosen"))
    return pl.concat([sequences.join(given, on=LOT, how="anti"), listed], how="diagonal")


def _check_names(context: Context, plan: pl.DataFrame) -> None:
    options = step_options(context)
    machines = pl.concat([options["machine"], context["input.machines"]["machine"]]).drop_nulls()
    periods = context["demand"]["period"]
    problems = unknown_names(plan, "sequences", period=periods, part=options["part"], machine=machines)
    strays = plan.join(options, on="part", how="semi").join(options, on=STEP, how="anti").select(STEP)
    for part, step in sorted(strays.unique().iter_rows()):
        cause = f"{part} has no step {step}."
        problems.append(Problem(cause, "Name a step of its routing.", "given/sequences", column="step", value=step))
    if problems:
        raise InputError(problems)
